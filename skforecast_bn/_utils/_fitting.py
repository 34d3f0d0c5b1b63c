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
            for name in _fitted_attributes(estimator):
                delattr(estimator, name)
            raise

    return cast(_Fit, guarded_fit)


def _fitted_attributes(estimator: Any) -> set[str]:
    """Name the attributes by which scikit-learn takes an estimator for fitted."""
    names = {name for name in vars(estimator) if name.endswith("_") and not name.startswith("__")}
    # A subclass may have a parameter such as lambda_.
    return names - set(estimator.get_params(deep=False))
