"""Checks of arguments and series, with errors that name the cause and the cure."""

import math
import warnings
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


class DataWarning(UserWarning):
    """The data can be used, but something in it deserves a look."""


def check_int(name: str, value: Any, low: int = 1, high: int | None = None) -> int:
    """Return ``value`` if it is an integer from ``low`` to ``high``."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or value < low or (high is not None and value > high):
        span = f"of at least {low}" if high is None else f"from {low} to {high}"
        raise ValueError(f"{name} must be an integer {span}, got {value!r}.")
    return int(value)


def check_count_or_aic(name: str, value: Any, most: int) -> range:
    """Return the counts to try: the one given, or 2 to ``most`` for "aic"."""
    if isinstance(value, str) and value == "aic":
        return range(2, most + 1)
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
    bounds = [f"{'at least' if closed else 'above'} {low:g}"] if low > -math.inf else []
    bounds += [f"{'at most' if closed else 'below'} {high:g}"] if high < math.inf else []
    span = f"a finite number {' and '.join(bounds)}".rstrip()
    raise ValueError(f"{name} must be {span}, got {value!r}.")


def check_pair(name: str, value: Any, low: float = 0) -> tuple[float, float]:
    """Return ``value`` if it is two finite numbers, the first above ``low``, the second above 0."""
    if not isinstance(value, tuple | list | np.ndarray) or len(value) != 2:
        raise ValueError(f"{name} must be a pair of numbers, got {value!r}.")
    return check_real(f"{name}[0]", value[0], low), check_real(f"{name}[1]", value[1], 0)


def check_choice(name: str, value: Any, choices: Collection[Any]) -> Any:
    """Return ``value`` if it is one of ``choices``."""
    if not (value is None or np.isscalar(value)) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return value


def check_flag(name: str, value: Any) -> bool:
    """Return ``value`` if it is True or False."""
    return bool(check_choice(name, value, (True, False)))


def check_levels(name: str, values: Any) -> Floats:
    """Return ``values`` as an array if all are probabilities strictly between 0 and 1."""
    levels = np.atleast_1d(np.asarray(values))
    usable = levels.ndim == 1 and levels.size > 0 and levels.dtype.kind == "f"
    if not usable or not ((levels > 0) & (levels < 1)).all():
        raise ValueError(f"{name} must be numbers strictly between 0 and 1, got {values!r}.")
    return levels.astype(np.float64)


def label_text(label: Any) -> str:
    """Write an index label for a reader: a date at midnight loses its time."""
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return label.strftime("%Y-%m-%d")
    return str(label)


def check_order(index: pd.Index, name: str) -> None:
    """Refuse dates that are missing, repeated or not oldest first."""
    if index.inferred_type == "date":
        index = pd.DatetimeIndex(index)
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return
    if index.hasnans:
        raise ValueError(f"{name} has a missing date (NaT). Drop that row.")
    if not index.is_unique:
        date = label_text(index[index.duplicated()][0])
        raise ValueError(f"{name} has a repeated date, {date}. Keep one row for each date.")
    if not index.is_monotonic_increasing:
        date = label_text(index[1:][index[1:] < index[:-1]][0])
        raise ValueError(
            f"The dates of {name} are not sorted oldest first (see {date}). Call sort_index()."
        )


def as_series(
    values: Any, name: str, *, min_length: int = 1, positive: bool = False, allow_nan: bool = False
) -> pd.Series:
    """Read one series in time order as floats, with its labels (0, 1, ... for an array).

    The result may share the caller's memory.
    """
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if not isinstance(values, pd.Series):
        array = np.asarray(values)
        if array.ndim != 1 and array.shape[1:] != (1,):
            raise ValueError(
                f"{name} must be one series, got shape {array.shape}. Select one column."
            )
        values = pd.Series(array.ravel(), copy=False)
    if values.dtype.kind in "cmM":
        raise ValueError(f"{name} must hold real numbers, got {values.dtype}.")
    try:
        plain = values.dtype == np.float64
        numbers = values.to_numpy() if plain else values.to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers: {error}.") from None
    check_order(values.index, name)
    if len(numbers) < min_length:
        raise ValueError(
            f"Too few rows: {name} has {len(numbers)}, and at least {min_length} are needed."
        )
    for bad, what, cure in (
        (np.isnan(numbers) & (not allow_nan), "NaN", "Drop missing values with dropna()."),
        (np.isinf(numbers), "infinity", "Drop or correct that value."),
        ((numbers <= 0) & positive, "a non-positive value", "Prices must be positive."),
    ):
        if bad.any():
            where = label_text(values.index[bad.argmax()])
            raise ValueError(f"{name} contains {what} at {where} ({bad.sum()} in all). {cure}")
    return values if plain else pd.Series(numbers, index=values.index, name=values.name)


def as_array(values: Any, name: str, *, min_length: int = 1) -> Floats:
    """Do what ``as_series`` does where labels are not wanted, sparing a clean array the detour."""
    clean = isinstance(values, np.ndarray) and values.dtype == np.float64 and values.ndim == 1
    if clean and len(values) >= min_length and np.isfinite(values).all():
        return np.asarray(values)
    return as_series(values, name, min_length=min_length).to_numpy()


def warn_if_prices(values: Floats, name: str) -> None:
    """Warn when supposed returns are all positive and move like a level."""
    if (
        len(values) >= 20
        and 0 < values.min() < values.max()
        and np.diff(values).std() < 0.6 * values.std()
    ):
        warnings.warn(
            f"The values of {name} look like prices, not returns: all are positive and each is "
            "close to the one before. Convert prices with log_returns().",
            DataWarning,
            stacklevel=3,
        )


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
