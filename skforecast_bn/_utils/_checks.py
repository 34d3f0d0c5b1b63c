"""Checks of arguments, with errors that name the cause and the cure."""

import math
import sys
import warnings
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_MAX_STATES = 300  # Each count is a fit of its own, and far fewer are ever chosen.
_LIBRARY_MODULES = ("skforecast_bn.", "sklearn.", "joblib.")  # A warning points past their frames.


class DataWarning(UserWarning):
    """The data can be used, but something in it deserves a look."""


class QualityWarning(DataWarning):
    """The prices have a likely error, such as a bad tick."""


class UnitWarning(DataWarning):
    """The returns seem to be in another unit than the one named."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the line that called into the library."""
    frame = sys._getframe()
    stacklevel = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_LIBRARY_MODULES):
        frame = frame.f_back
        stacklevel += 1
    warnings.warn(message, category, stacklevel=stacklevel)


def check_int(name: str, value: Any, low: int = 1, high: int | None = None) -> int:
    """Return ``value`` if it is an integer from ``low`` to ``high``."""
    is_integer = isinstance(value, Integral) and not isinstance(value, bool)
    if is_integer and value >= low and (high is None or value <= high):
        return int(value)
    if high is None:
        raise ValueError(f"{name} must be an integer of at least {low}, got {value!r}.")
    raise ValueError(f"{name} must be an integer from {low} to {high}, got {value!r}.")


def check_count_or_aic(name: str, value: Any, most_name: str, most: int) -> range:
    """Return the counts to try: the one given, or 2 to ``most`` for "aic"."""
    if isinstance(value, str) and value == "aic":
        check_int(most_name, most, high=_MAX_STATES)
        return range(2, most + 1)
    check_int(most_name, most)
    if not isinstance(value, Integral) or int(value) < 2:
        raise ValueError(f"{name} must be 'aic' or an integer of at least 2, got {value!r}.")
    return range(int(value), int(value) + 1)


def check_real(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, closed: bool = False
) -> float:
    """Return ``value`` if it is finite and between the bounds, which count only if ``closed``."""
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        number = float(value)
        if low < number < high or (closed and number in (low, high)):
            return number
    raise ValueError(f"{name} must be {_describe_interval(low, high, closed)}, got {value!r}.")


def _describe_interval(low: float, high: float, closed: bool) -> str:
    """Write an interval in words, such as "a finite number above 0 and below 1"."""
    above, below = ("at least", "at most") if closed else ("above", "below")
    bounds = []
    if low > -math.inf:
        bounds.append(f"{above} {low:g}")
    if high < math.inf:
        bounds.append(f"{below} {high:g}")
    if not bounds:
        return "a finite number"
    return "a finite number " + " and ".join(bounds)


def check_pair(name: str, value: Any, low: float = 0) -> tuple[float, float]:
    """Return ``value`` if it is two finite numbers, the first above ``low``, the second above 0."""
    if not isinstance(value, tuple | list | np.ndarray) or len(value) != 2:
        raise ValueError(f"{name} must be a pair of numbers, got {value!r}.")
    first = check_real(f"{name}[0]", value[0], low=low)
    second = check_real(f"{name}[1]", value[1], low=0)
    return first, second


def check_choice(name: str, value: Any, choices: Collection[Any]) -> Any:
    """Return ``value`` if it is one of ``choices``."""
    is_single = value is None or np.isscalar(value)  # An array would be compared element-wise.
    if is_single and value in choices:
        return value
    listed = ", ".join(repr(choice) for choice in choices)
    raise ValueError(f"{name} must be one of {listed}; got {value!r}.")


def check_flag(name: str, value: Any) -> bool:
    """Return ``value`` if it is True or False."""
    return bool(check_choice(name, value, (True, False)))


def check_levels(name: str, values: Any) -> Floats:
    """Return ``values`` as an array if all are probabilities strictly between 0 and 1."""
    levels = np.atleast_1d(np.asarray(values))
    is_float_vector = levels.ndim == 1 and levels.size > 0 and levels.dtype.kind == "f"
    if not is_float_vector or not ((levels > 0) & (levels < 1)).all():
        raise ValueError(f"{name} must be numbers strictly between 0 and 1, got {values!r}.")
    return levels.astype(np.float64)


def label_text(label: Any) -> str:
    """Write an index label for a reader: a date at midnight loses its time."""
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return label.strftime("%Y-%m-%d")
    return str(label)


def make_rng(random_state: Any) -> np.random.Generator:
    """Make a generator from None, a seed, a ``Generator`` or a legacy ``RandomState``."""
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise ValueError(
            "random_state must be None, a non-negative integer or a numpy generator, "
            f"got {random_state!r}."
        ) from None
