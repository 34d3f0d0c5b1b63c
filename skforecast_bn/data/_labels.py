"""The dates in an index, however they are stored, and their order."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import label_text
from skforecast_bn.data.parsing import candidate_dates, is_date

_ISO = re.compile(r"\d{4}-\d\d(-\d\d([ T].*)?)?")
_OFFSET = r"(?<=:\d\d)(\.\d+)? ?(Z|[-+]\d\d(:?\d\d)?)$"
_DIGITS = {6: "%Y%m", 8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_UNIX_SECONDS = 3e8, 4.2e9  # From 1979 to 2103. No row is numbered so high.


def dates_of(index: pd.Index) -> Any:
    """Return the labels as a DatetimeIndex or a PeriodIndex, or None if they are not dates."""
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index
    if isinstance(index, pd.RangeIndex) or not len(index):
        return None
    if isinstance(index, pd.MultiIndex):
        levels = (dates_of(index.get_level_values(k)) for k in range(index.nlevels))
        return next((dates for dates in levels if dates is not None), None)
    if index.dtype.kind in "iu":
        return None if index.hasnans else _from_numbers(index.to_numpy(np.int64))
    if index.dtype.kind == "f":
        return None
    cells = index.to_numpy(dtype=object)
    first = next((cell for cell in cells if not pd.isna(cell)), None)
    try:
        if isinstance(first, pd.Period):
            return pd.PeriodIndex(cells)
        if isinstance(first, datetime.date | np.datetime64):
            return _from_objects(cells)
    except (TypeError, ValueError):
        return None
    return _from_text(pd.Series(cells, dtype=object), first) if isinstance(first, str) else None


def same_dates(one: pd.Index, other: pd.Index) -> bool:
    """Whether both hold the same dates, however they are stored."""
    first, second = dates_of(one), dates_of(other)
    if first is None or second is None:
        return False
    if isinstance(first, pd.DatetimeIndex) and isinstance(second, pd.DatetimeIndex):
        # pandas 2.2 takes equal dates in two units for different.
        first, second = first.as_unit("us"), second.as_unit("us")
    return bool(first.equals(second))


def _from_numbers(numbers: np.ndarray) -> pd.DatetimeIndex | None:
    low, high = str(numbers.min()), str(numbers.max())
    if len(low) == len(high) and len(low) in _DIGITS and low[:2] >= "17" and high[:2] <= "21":
        dates = pd.to_datetime(numbers.astype(str), format=_DIGITS[len(low)], errors="coerce")
        if not dates.hasnans:
            return dates
    for unit, factor in (("s", 1), ("ms", 10**3), ("us", 10**6), ("ns", 10**9)):
        if _UNIX_SECONDS[0] < int(low) / factor and int(high) / factor < _UNIX_SECONDS[1]:
            return pd.to_datetime(numbers, unit=unit, utc=True)
    return None


def _from_objects(cells: np.ndarray) -> pd.DatetimeIndex:
    try:
        return pd.DatetimeIndex(cells)
    except (TypeError, ValueError):  # The offset changes with summer time.
        wall = pd.DatetimeIndex([cell.replace(tzinfo=None) for cell in cells])
        return wall if wall.is_normalized else pd.to_datetime(cells, utc=True)


def _from_text(cells: pd.Series, first: str) -> pd.DatetimeIndex | None:
    if _ISO.fullmatch(first):
        zoned = re.search(_OFFSET, first) is not None
        local = cells.str.replace(_OFFSET, "", regex=True) if zoned else cells
        dates = pd.DatetimeIndex(pd.to_datetime(local, format="ISO8601", errors="coerce"))
        if zoned and not dates.dropna().is_normalized:
            return pd.DatetimeIndex(
                pd.to_datetime(cells, format="ISO8601", errors="coerce", utc=True)
            )
        return dates
    if not is_date(first, numeric=len(first) in _DIGITS):
        return None
    # Where day or month could come first, the true reading steps most evenly.
    best = min(candidate_dates(cells), key=_unevenness)
    return best if best.notna().mean() > 0.5 else None


def _unevenness(dates: pd.DatetimeIndex) -> tuple[int, int, float]:
    steps = np.diff(dates.dropna().asi8).astype(float)
    turns = int(min((steps > 0).sum(), (steps < 0).sum()))
    spread = np.abs(steps).std() / (np.abs(steps).mean() or 1) if len(steps) else 0.0
    return int(dates.isna().sum()), turns, float(spread)


def check_order(index: pd.Index, name: str) -> None:
    """Refuse dates that are missing, repeated or not oldest first, and stacked tickers."""
    dates = dates_of(index)
    if dates is None:
        return
    if isinstance(index, pd.MultiIndex):
        for level in map(index.get_level_values, range(index.nlevels)):
            if dates_of(level) is None:
                refuse_several_tickers(level, name)
    if dates.hasnans:
        raise ValueError(
            f"{name} has a missing or unreadable date, {index[dates.isna()][0]}. Drop that row."
        )
    if not dates.is_unique:
        raise ValueError(
            f"{name} has a repeated date, {label_text(dates[dates.duplicated()][0])}. Keep one row "
            "for each date, and if several tickers are stacked, select one."
        )
    if not dates.is_monotonic_increasing:
        date = label_text(dates[1:][dates[1:] < dates[:-1]][0])
        cure = "Call sort_index()." if dates is index else "Make them dates, and call sort_index()."
        raise ValueError(
            f"The dates of {name} are not sorted oldest first (see {date}). "
            + ("Reverse the rows with [::-1]." if dates.is_monotonic_decreasing else cure)
        )


def refuse_several_tickers(tickers: pd.Index | pd.Series, name: str) -> None:
    """Refuse rows or columns that belong to more than one ticker."""
    distinct = [str(ticker) for ticker in tickers.dropna().unique() if ticker != ""]
    if len(distinct) > 1:
        listed = ", ".join(distinct[:4]) + ", ..." * (len(distinct) > 4)
        raise ValueError(f"{name} holds {len(distinct)} tickers ({listed}). Select one.")
