"""The dates in an index, however they are stored, and the check of their order."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skforecast_bn._utils import label_text
from skforecast_bn.data.parsing import candidate_dates, is_date

_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([ T].*)?)?")
_UTC_OFFSET = r"(?<=:\d\d)(\.\d+)? ?(Z|[-+]\d\d(:?\d\d)?)$"
_MIN_PARSED_SHARE = 0.5  # Text is taken for dates only if more than this share of it parses.

# Dates that are written as one number, such as 20150630.
_FORMAT_BY_DIGITS = {6: "%Y%m", 8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_FIRST_CENTURY = "17"  # The first two digits of a plausible year lie from here to the next.
_LAST_CENTURY = "21"

# Unix times.
_EARLIEST_UNIX_SECONDS = 3e8  # In 1979. No row is numbered so high.
_LATEST_UNIX_SECONDS = 4.2e9  # In 2103.
_UNITS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}

_MAX_LISTED_TICKERS = 4  # Enough for the user to recognise them in a message.


def dates_of(index: pd.Index) -> Any:
    """Return the labels as a DatetimeIndex or a PeriodIndex, or None if they are not dates."""
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index
    if isinstance(index, pd.RangeIndex) or not len(index):
        return None
    if isinstance(index, pd.MultiIndex):
        return _dates_of_first_dated_level(index)
    if index.dtype.kind == "f":
        return None
    if index.dtype.kind in "iu":
        if index.hasnans:
            return None
        return _dates_from_integers(index.to_numpy(np.int64))

    labels = index.to_numpy(dtype=object)
    first_label = next((label for label in labels if not pd.isna(label)), None)
    if isinstance(first_label, str):
        return _dates_from_text(pd.Series(labels, dtype=object), first_label)
    try:
        if isinstance(first_label, pd.Period):
            return pd.PeriodIndex(labels)
        if isinstance(first_label, datetime.date | np.datetime64):
            return _dates_from_objects(labels)
    except (TypeError, ValueError):  # The later labels are of another kind.
        return None
    return None


def same_dates(one: pd.Index, other: pd.Index) -> bool:
    """Whether both hold the same dates, however they are stored."""
    dates = dates_of(one)
    other_dates = dates_of(other)
    if dates is None or other_dates is None:
        return False
    if isinstance(dates, pd.DatetimeIndex) and isinstance(other_dates, pd.DatetimeIndex):
        # pandas 2.2 takes equal dates in two units for different.
        dates = dates.as_unit("us")
        other_dates = other_dates.as_unit("us")
    return bool(dates.equals(other_dates))


def _dates_of_first_dated_level(index: pd.MultiIndex) -> Any:
    for level in range(index.nlevels):
        dates = dates_of(index.get_level_values(level))
        if dates is not None:
            return dates
    return None


def _dates_from_integers(numbers: np.ndarray) -> pd.DatetimeIndex | None:
    """Parse numbers such as 20150630, or Unix times. Return None for row numbers."""
    lowest = int(numbers.min())
    highest = int(numbers.max())

    date_format = _format_of_digits(str(lowest), str(highest))
    if date_format is not None:
        dates = pd.to_datetime(numbers.astype(str), format=date_format, errors="coerce")
        if not dates.hasnans:
            return dates

    for unit, per_second in _UNITS_PER_SECOND.items():
        earliest = lowest / per_second
        latest = highest / per_second
        if earliest > _EARLIEST_UNIX_SECONDS and latest < _LATEST_UNIX_SECONDS:
            return pd.to_datetime(numbers, unit=unit, utc=True)
    return None


def _format_of_digits(lowest: str, highest: str) -> str | None:
    """Return the date format that the numbers from ``lowest`` to ``highest`` may have."""
    if len(lowest) != len(highest):
        return None
    if lowest[:2] < _FIRST_CENTURY or highest[:2] > _LAST_CENTURY:
        return None
    return _FORMAT_BY_DIGITS.get(len(lowest))


def _dates_from_objects(labels: np.ndarray) -> pd.DatetimeIndex:
    """Convert date and time objects, whose offset from UTC may change with summer time."""
    try:
        return pd.DatetimeIndex(labels)
    except (TypeError, ValueError):
        local_times = pd.DatetimeIndex([label.replace(tzinfo=None) for label in labels])
        if local_times.is_normalized:  # Midnights are plain dates, and need no zone.
            return local_times
        return pd.to_datetime(labels, utc=True)


def _dates_from_text(texts: pd.Series, first_text: str) -> pd.DatetimeIndex | None:
    """Parse text in the format of its first label. Return None if it does not hold dates."""
    if _ISO_DATE.fullmatch(first_text):
        return _dates_from_iso_text(texts, first_text)
    if not is_date(first_text, numeric=len(first_text) in _FORMAT_BY_DIGITS):
        return None
    # Where the day or the month could come first, the true order gives the most even steps.
    dates = min(candidate_dates(texts), key=_irregularity)
    if dates.notna().mean() > _MIN_PARSED_SHARE:
        return dates
    return None


def _dates_from_iso_text(texts: pd.Series, first_text: str) -> pd.DatetimeIndex:
    """Parse ISO 8601 text. Times with an offset go to UTC, but midnights stay plain dates."""
    if re.search(_UTC_OFFSET, first_text) is None:
        return _parse_iso(texts)
    local_times = _parse_iso(texts.str.replace(_UTC_OFFSET, "", regex=True))
    if local_times.dropna().is_normalized:
        return local_times
    return _parse_iso(texts, utc=True)


def _parse_iso(texts: pd.Series, utc: bool = False) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=utc))


class _Irregularity(NamedTuple):
    """How unlike a series' dates some parsed dates are. The fields compare in this order."""

    n_unparsed: int
    n_steps_against_order: int
    step_variation: float  # The standard deviation of the steps' lengths over their mean.


def _irregularity(dates: pd.DatetimeIndex) -> _Irregularity:
    steps = np.diff(dates.dropna().asi8).astype(float)
    n_against_order = int(min((steps > 0).sum(), (steps < 0).sum()))
    lengths = np.abs(steps)
    variation = 0.0
    if lengths.any():
        variation = float(lengths.std() / lengths.mean())
    return _Irregularity(int(dates.isna().sum()), n_against_order, variation)


def check_order(index: pd.Index, name: str) -> None:
    """Refuse dates that are missing, repeated or not oldest first, and stacked tickers."""
    dates = dates_of(index)
    if dates is None:
        return
    if isinstance(index, pd.MultiIndex):
        for level in range(index.nlevels):
            labels = index.get_level_values(level)
            if dates_of(labels) is None:
                refuse_several_tickers(labels, name)
    if dates.hasnans:
        unreadable = index[dates.isna()][0]
        raise ValueError(f"{name} has a missing or unreadable date, {unreadable}. Drop that row.")
    if not dates.is_unique:
        repeated = label_text(dates[dates.duplicated()][0])
        raise ValueError(
            f"{name} has a repeated date, {repeated}. Keep one row for each date, and if several "
            "tickers are stacked, select one."
        )
    if dates.is_monotonic_increasing:
        return
    if dates.is_monotonic_decreasing:
        advice = "Reverse the rows with [::-1]."
    elif dates is index:
        advice = "Call sort_index()."
    else:  # Text would be sorted by its letters.
        advice = "Make them dates, and call sort_index()."
    goes_back = dates[1:] < dates[:-1]
    misplaced = label_text(dates[1:][goes_back][0])
    raise ValueError(f"The dates of {name} are not sorted oldest first (see {misplaced}). {advice}")


def refuse_several_tickers(tickers: pd.Index | pd.Series, name: str) -> None:
    """Refuse rows or columns that belong to more than one ticker."""
    distinct = [ticker for ticker in tickers.dropna().unique() if ticker != ""]
    if len(distinct) > 1:
        raise ValueError(
            f"{name} holds {len(distinct)} tickers ({list_tickers(distinct)}). Select one."
        )


def list_tickers(tickers: list[Any]) -> str:
    """Write the first few tickers for a message."""
    listed = ", ".join(str(ticker) for ticker in tickers[:_MAX_LISTED_TICKERS])
    if len(tickers) > _MAX_LISTED_TICKERS:
        listed += ", ..."
    return listed
