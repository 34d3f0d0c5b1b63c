"""What is left of an estimator when its fit fails."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

_Fit = TypeVar("_Fit", bound=Callable[..., Any])


def unfitted_on_failure(fit: _Fit) -> _Fit:
    """Make a ``fit`` that fails or is interrupted leave its estimator unfitted.

    The estimator would otherwise answer from a mixture of this fit and an earlier one.
    """

    @wraps(fit)
    def guarded_fit(estimator: Any, /, *args: Any, **kwargs: Any) -> Any:
        try:
            return fit(estimator, *args, **kwargs)
        except BaseException:
            fitted_names = [name for name in vars(estimator) if _is_fitted_name(name)]
            for name in fitted_names:
                delattr(estimator, name)
            raise

    return cast(_Fit, guarded_fit)


def _is_fitted_name(name: str) -> bool:
    """Whether an attribute of this name makes scikit-learn take an estimator for fitted."""
    return name.endswith("_") and not name.startswith("__")
