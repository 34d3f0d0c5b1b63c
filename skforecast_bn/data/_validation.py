"""The front door: whatever a user hands in becomes a checked pandas object here.

Labels stay as the user has them, and ``Clock`` reads their dates. A column of dates becomes the
index.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, label_text
from skforecast_bn.data._labels import check_order, dates_of, refuse_several_tickers, same_dates
from skforecast_bn.data.parsing import VALUES, role_of

_DATE_ROLES = ("date", "weak date", "time")


def to_pandas(values: Any) -> Any:
    """Give any data frame or series as pandas', indexed by its dates. Leave the rest as it is."""
    if type(values).__module__.partition(".")[0] not in ("pandas", "numpy", "builtins", "scipy"):
        values = _from_other_library(values)
    if not isinstance(values, pd.DataFrame) or values.shape[1] < 2:
        return values
    if isinstance(values.index, pd.DatetimeIndex | pd.PeriodIndex):
        return values
    dtypes = values.dtypes.tolist()
    for k in [k for k, dtype in enumerate(dtypes) if dtype.kind not in "fb"]:
        label, dtype = values.columns[k], dtypes[k]
        name = label[0] if isinstance(label, tuple) else label
        if dtype.kind in "iu" and role_of(name) != "date":
            continue
        if dtype.kind == "M" or k == 0 or role_of(name) in _DATE_ROLES:
            dates = dates_of(pd.Index(values.iloc[:, k]))
            if dates is not None and dates_of(values.index) is None:
                rest = np.arange(values.shape[1]) != k
                return values.iloc[:, rest].set_axis(dates.rename(name))
    return values


def _from_other_library(values: Any) -> Any:
    import narwhals

    # These know the pandas frame that they stand for, with its index.
    library = type(values).__module__.partition(".")[0]
    if library in ("dask", "dask_expr") and hasattr(values, "index"):
        return values.compute()
    if library == "pyarrow" and getattr(getattr(values, "schema", None), "pandas_metadata", None):
        return values.to_pandas()
    table = narwhals.from_native(values, pass_through=True, allow_series=True)
    if isinstance(table, narwhals.LazyFrame):
        table = table.collect()
    if isinstance(values, pd.Series | pd.DataFrame):
        return values

    def column(series: Any) -> pd.Series:
        cells = pd.Series(series.to_numpy(), name=series.name or None)
        zone = getattr(series.dtype, "time_zone", None)
        return cells.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else cells

    if isinstance(table, narwhals.DataFrame):
        return pd.DataFrame({name: column(table[name]) for name in table.columns})
    return column(table) if isinstance(table, narwhals.Series) else values


def has_labels(values: Any) -> bool:
    """Whether the rows of this input are named by anything but their position."""
    if isinstance(values, pd.Series | pd.DataFrame):
        return True
    index = getattr(to_pandas(values), "index", None)
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def as_frame(values: Any, name: str) -> pd.DataFrame:
    """Read a table whose rows are in time order. One ticker's name and level are dropped."""
    values = to_pandas(values)
    if isinstance(values, pd.Series):
        values = values.to_frame()
    frame = values if isinstance(values, pd.DataFrame) else pd.DataFrame(_rows(values, name))
    keep = np.ones(frame.shape[1], dtype=bool)
    for k, (label, dtype) in enumerate(frame.dtypes.items()):
        if dtype.kind != "f" and role_of(label) == "ticker" and frame.shape[1] > 1:
            if dtype.kind in "iu" and _are_whole_prices(frame.iloc[:, k]):
                continue
            refuse_several_tickers(frame.iloc[:, k], name)
            keep[k] = False
        elif dtype.kind == "M" and frame.shape[1] > 1:  # A copy of the index.
            keep[k] = not same_dates(pd.Index(frame.iloc[:, k]), frame.index)
    check_order(frame.index, name)
    return frame if keep.all() else frame.iloc[:, keep]


def _are_whole_prices(column: pd.Series) -> bool:
    """Whether numbers under a word such as Stock change from date to date, as no code does."""
    dated = isinstance(column.index, pd.DatetimeIndex) and column.index.is_unique
    return dated and column.nunique() > max(2, len(column) ** 0.5)


def _rows(values: Any, name: str) -> np.ndarray:
    array = np.asarray(values)
    if array.ndim not in (1, 2):
        raise ValueError(f"{name} must be a series or a table, got shape {array.shape}.")
    return array


def price_columns(frame: pd.DataFrame, name: str) -> dict[str, Hashable]:
    """Find which columns are the close, the volume and so on, in any spelling."""
    found: dict[str, list[Hashable]] = {}
    for label in frame.columns:
        parts = label if isinstance(label, tuple) else (label,)
        roles = [role_of(part) for part in parts if isinstance(part, str)]
        # A ticker may itself be called OPEN or LOW, so a close or a volume comes first.
        role = min((r for r in roles if r in VALUES), key=VALUES[::-1].index, default=None)
        if role is not None:
            found.setdefault(role, []).append(label)
    for role in ("close", "adj_close"):
        if len(labels := found.get(role, [])) > 1:
            listed = ", ".join(map(str, labels[:4])) + ", ..." * (len(labels) > 4)
            raise ValueError(f"{name} holds the closes of several tickers ({listed}). Select one.")
    return {role: labels[0] for role, labels in found.items()}


def as_prices(values: Any, name: str = "prices") -> pd.DataFrame:
    """Read one asset's prices, under the names that ``read_prices`` gives."""
    frame = as_frame(values, name)
    columns = price_columns(frame, name) if frame.shape[1] > 1 else {"close": frame.columns[0]}
    if not columns.keys() & {"close", "adj_close"}:
        raise ValueError(f"{name} needs a 'close' column, and has {list(frame.columns)[:12]}.")
    return pd.DataFrame(
        {role: _numbers(frame[columns[role]], role) for role in VALUES if role in columns},
        frame.index,
    )


def closing_prices(prices: pd.DataFrame) -> pd.Series:
    """Return the adjusted close where it is complete, and else the close."""
    adjusted = "adj_close" in prices and (
        "close" not in prices or prices["adj_close"].notna().all()
    )
    return prices["adj_close" if adjusted else "close"]


def as_series(
    values: Any, name: str, *, min_length: int = 1, positive: bool = False, allow_nan: bool = False
) -> pd.Series:
    """Read one series in time order as floats, with its labels (0, 1, ... for an array).

    Of a frame of prices, that is the close. The result may share the caller's memory.
    """
    series = one_column(values, name)
    numbers = _numbers(series, name)
    if len(numbers) < min_length:
        raise ValueError(
            f"Too few rows: {name} has {len(numbers)}, and at least {min_length} are needed."
        )
    for bad, what, cure in (
        (
            np.isnan(numbers) & (not allow_nan),
            "NaN",
            "Drop or fill the missing values. In pandas, call dropna().",
        ),
        (np.isinf(numbers), "infinity", "Drop or correct that value."),
        ((numbers <= 0) & positive, "a non-positive value", "Prices must be positive."),
    ):
        if bad.any():
            where = label_text(series.index[bad.argmax()])
            raise ValueError(f"{name} contains {what} at {where} ({bad.sum()} in all). {cure}")
    plain = series.dtype == np.float64
    return series if plain else pd.Series(numbers, index=series.index, name=series.name)


def one_column(values: Any, name: str) -> pd.Series:
    """Read one series of any type of value, in time order."""
    values = to_pandas(values)
    if isinstance(values, pd.Series):
        check_order(values.index, name)
        return values
    if not isinstance(values, pd.DataFrame):
        array = np.asarray(values)
        if array.ndim != 1 and array.shape[1:] != (1,):
            raise ValueError(
                f"{name} must be one series, got shape {array.shape}. Select one column."
            )
        return pd.Series(array.ravel(), copy=False)
    frame = as_frame(values, name)
    if frame.shape[1] == 1:
        return frame.iloc[:, 0]
    if price_columns(frame, name).keys() & {"close", "adj_close"}:
        return closing_prices(as_prices(frame, name))
    raise ValueError(f"{name} must be one series, got shape {frame.shape}. Select one column.")


def _numbers(series: pd.Series, name: str) -> Floats:
    if series.dtype == np.float64:
        return series.to_numpy()
    if series.dtype.kind in "cmM":
        raise ValueError(f"{name} must hold real numbers, got {series.dtype}.")
    try:
        return series.to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers: {error}.") from None


def as_array(values: Any, name: str, *, min_length: int = 1) -> Floats:
    """Do what ``as_series`` does where labels are not wanted, sparing a clean array the detour."""
    clean = isinstance(values, np.ndarray) and values.dtype == np.float64 and values.ndim == 1
    if clean and len(values) >= min_length and np.isfinite(values).all():
        return np.asarray(values)
    return as_series(values, name, min_length=min_length).to_numpy()
