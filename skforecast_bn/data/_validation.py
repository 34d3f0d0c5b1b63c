"""Validation: whatever a user hands in becomes a checked pandas object here.

Labels stay as the user has them, and ``Clock`` interprets their dates. A column of dates becomes
the index. In every function, ``name`` is what error messages call the input.
"""

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, label_text
from skforecast_bn.data._labels import (
    check_order,
    dates_of,
    list_tickers,
    refuse_several_tickers,
    same_dates,
)
from skforecast_bn.data.parsing import VALUES, role_of

_DATE_ROLES = ("date", "weak date", "time")
_CLOSE_ROLES = ("close", "adj_close")
_LIBRARIES_WITHOUT_CONVERSION = ("pandas", "numpy", "builtins", "scipy")
_MAX_LISTED_COLUMNS = 12  # Keeps the message about a wide table short.


# Containers.


def to_pandas(values: Any) -> Any:
    """Give any data frame or series as pandas', indexed by its dates. Leave the rest as it is."""
    if _library_of(values) not in _LIBRARIES_WITHOUT_CONVERSION:
        values = _from_other_library(values)
    if not isinstance(values, pd.DataFrame) or values.shape[1] < 2:
        return values
    if isinstance(values.index, pd.DatetimeIndex | pd.PeriodIndex):
        return values
    return _with_date_column_as_index(values)


def has_labels(values: Any) -> bool:
    """Whether the rows of this input are named by anything but their position."""
    if isinstance(values, pd.Series | pd.DataFrame):
        return True
    index = getattr(to_pandas(values), "index", None)
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def _library_of(values: Any) -> str:
    return type(values).__module__.partition(".")[0]


def _from_other_library(values: Any) -> Any:
    """Convert a table or a column of Dask, Arrow, polars and the like."""
    import narwhals

    # These know the pandas frame that they stand for, with its index.
    library = _library_of(values)
    if library in ("dask", "dask_expr") and hasattr(values, "index"):
        return values.compute()
    if library == "pyarrow":
        schema = getattr(values, "schema", None)
        if getattr(schema, "pandas_metadata", None):
            return values.to_pandas()
    if isinstance(values, pd.Series | pd.DataFrame):  # Another library's subclass.
        return values

    table = narwhals.from_native(values, pass_through=True, allow_series=True)
    if isinstance(table, narwhals.LazyFrame):
        table = table.collect()
    if isinstance(table, narwhals.DataFrame):
        return pd.DataFrame({name: _from_narwhals(table[name]) for name in table.columns})
    if isinstance(table, narwhals.Series):
        return _from_narwhals(table)
    return values


def _from_narwhals(column: Any) -> pd.Series:
    """Convert one column. numpy gives its times in UTC, so their zone is put back."""
    series = pd.Series(column.to_numpy(), name=column.name or None)
    zone = getattr(column.dtype, "time_zone", None)
    if zone:
        return series.dt.tz_localize("UTC").dt.tz_convert(zone)
    return series


def _with_date_column_as_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Make the first column of dates the index, unless the index holds dates already."""
    for position, dtype in enumerate(frame.dtypes.tolist()):
        if dtype.kind in "fb":
            continue
        label = frame.columns[position]
        name = label[0] if isinstance(label, tuple) else label
        if dtype.kind in "iu":  # Volumes can look like Unix times, so the name must be clear.
            may_hold_dates = role_of(name) == "date"
        else:
            may_hold_dates = dtype.kind == "M" or position == 0 or role_of(name) in _DATE_ROLES
        if not may_hold_dates:
            continue
        dates = dates_of(pd.Index(frame.iloc[:, position]))
        if dates is not None and dates_of(frame.index) is None:
            other_columns = np.arange(frame.shape[1]) != position
            return frame.iloc[:, other_columns].set_axis(dates.rename(name))
    return frame


# Tables.


def as_frame(values: Any, name: str) -> pd.DataFrame:
    """Validate a table whose rows are in time order.

    A column that names the one ticker, or that repeats the dates of the index, is dropped.
    """
    values = to_pandas(values)
    if isinstance(values, pd.DataFrame):
        frame = values
    elif isinstance(values, pd.Series):
        frame = values.to_frame()
    else:
        array = np.asarray(values)
        if array.ndim not in (1, 2):
            raise ValueError(f"{name} must be a series or a table, got shape {array.shape}.")
        frame = pd.DataFrame(array)
    if frame.shape[1] > 1:
        frame = _without_label_columns(frame, name)
    check_order(frame.index, name)
    return frame


def _without_label_columns(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """Drop a column of one ticker, and a copy of the index. Refuse a column of several tickers."""
    keep = np.ones(frame.shape[1], dtype=bool)
    for position, (label, dtype) in enumerate(frame.dtypes.items()):
        if dtype.kind == "f":
            continue
        if role_of(label) == "ticker":
            column = frame.iloc[:, position]
            if dtype.kind in "iu" and _are_whole_prices(column):
                continue
            refuse_several_tickers(column, name)
            keep[position] = False
        elif dtype.kind == "M":
            dates = pd.Index(frame.iloc[:, position])
            keep[position] = not same_dates(dates, frame.index)
    if keep.all():
        return frame
    return frame.iloc[:, keep]


def _are_whole_prices(column: pd.Series) -> bool:
    """Whether integers under a heading such as Stock change from date to date, as no code does."""
    one_row_per_date = isinstance(column.index, pd.DatetimeIndex) and column.index.is_unique
    most_codes = max(2, len(column) ** 0.5)
    return one_row_per_date and column.nunique() > most_codes


# Prices.


def price_columns(frame: pd.DataFrame, name: str) -> dict[str, Hashable]:
    """Find the labels of the close, the volume and so on, in any spelling, by their roles."""
    labels_by_role: dict[str, list[Hashable]] = {}
    for label in frame.columns:
        role = _price_role(label)
        if role is not None:
            labels_by_role.setdefault(role, []).append(label)
    for role in _CLOSE_ROLES:
        closes = labels_by_role.get(role, [])
        if len(closes) > 1:
            raise ValueError(
                f"{name} holds the closes of several tickers ({list_tickers(closes)}). Select one."
            )
    return {role: labels[0] for role, labels in labels_by_role.items()}


def _price_role(label: Hashable) -> str | None:
    """Return the role, such as "close", that a column's label or one of its levels names."""
    levels = label if isinstance(label, tuple) else (label,)
    roles = [role_of(level) for level in levels if isinstance(level, str)]
    # A ticker may itself be called OPEN or LOW, so the volume and the close are tried first.
    for role in reversed(VALUES):
        if role in roles:
            return role
    return None


def has_close(roles: Collection[Hashable]) -> bool:
    """Whether the close or the adjusted close is among these roles."""
    return any(role in roles for role in _CLOSE_ROLES)


def as_prices(values: Any, name: str = "prices") -> pd.DataFrame:
    """Validate one asset's prices, and give the columns the names that ``read_prices`` gives."""
    frame = as_frame(values, name)
    labels = price_columns(frame, name) if frame.shape[1] > 1 else {"close": frame.columns[0]}
    if not has_close(labels):
        listed = list(frame.columns)[:_MAX_LISTED_COLUMNS]
        raise ValueError(f"{name} needs a 'close' column, and has {listed}.")
    columns = {role: _to_floats(frame[labels[role]], role) for role in VALUES if role in labels}
    return pd.DataFrame(columns, frame.index)


def closing_prices(prices: pd.DataFrame) -> pd.Series:
    """Return the adjusted close where it is complete, and else the close."""
    if "adj_close" not in prices:
        return prices["close"]
    if "close" in prices and prices["adj_close"].isna().any():
        return prices["close"]
    return prices["adj_close"]


# Single series.


def as_series(
    values: Any, name: str, *, min_length: int = 1, positive: bool = False, allow_nan: bool = False
) -> pd.Series:
    """Validate one series in time order, as floats with its labels (0, 1, ... for an array).

    Of a frame of prices, that is the close. The result may share the caller's memory.
    """
    series = one_column(values, name)
    if series.dtype != np.float64:
        series = pd.Series(_to_floats(series, name), index=series.index, name=series.name)
    check_values(series, name, min_length=min_length, positive=positive, allow_nan=allow_nan)
    return series


def check_values(
    series: pd.Series,
    name: str,
    *,
    min_length: int = 1,
    positive: bool = False,
    allow_nan: bool = False,
) -> None:
    """Refuse a series of floats that is too short, or that holds a value which it may not."""
    numbers = series.to_numpy()
    if len(numbers) < min_length:
        raise ValueError(
            f"Too few rows: {name} has {len(numbers)}, and at least {min_length} are needed."
        )

    def refuse(is_bad: np.ndarray, description: str, advice: str) -> None:
        if is_bad.any():
            first_bad = label_text(series.index[is_bad.argmax()])
            raise ValueError(
                f"{name} contains {description} at {first_bad} ({is_bad.sum()} in all). {advice}"
            )

    if not allow_nan:
        advice = "Drop or fill the missing values. In pandas, call dropna()."
        refuse(np.isnan(numbers), "NaN", advice)
    refuse(np.isinf(numbers), "infinity", "Drop or correct that value.")
    if positive:
        refuse(numbers <= 0, "a non-positive value", "Prices must be positive.")


def as_array(values: Any, name: str, *, min_length: int = 1) -> Floats:
    """Validate as ``as_series`` does, and drop the labels. A valid array skips pandas."""
    is_vector = isinstance(values, np.ndarray) and values.dtype == np.float64 and values.ndim == 1
    if is_vector and len(values) >= min_length and np.isfinite(values).all():
        return np.asarray(values)
    return as_series(values, name, min_length=min_length).to_numpy()


def one_column(values: Any, name: str) -> pd.Series:
    """Validate one series in time order, whose values may have any type."""
    values = to_pandas(values)
    if isinstance(values, pd.Series):
        check_order(values.index, name)
        return values
    if isinstance(values, pd.DataFrame):
        frame = as_frame(values, name)
        if frame.shape[1] == 1:
            return frame.iloc[:, 0]
        if has_close(price_columns(frame, name)):
            return closing_prices(as_prices(frame, name))
        shape = frame.shape
    else:
        array = np.asarray(values)
        if array.ndim == 1 or array.shape[1:] == (1,):
            return pd.Series(array.ravel(), copy=False)
        shape = array.shape
    raise ValueError(f"{name} must be one series, got shape {shape}. Select one column.")


def _to_floats(series: pd.Series, name: str) -> Floats:
    if series.dtype == np.float64:
        return series.to_numpy()
    if series.dtype.kind in "cmM":  # Complex numbers, durations and dates.
        raise ValueError(f"{name} must hold real numbers, got {series.dtype}.")
    try:
        return series.to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers: {error}.") from None
