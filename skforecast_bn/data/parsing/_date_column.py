"""A whole column of dates, read in the one way that all its cells bear out."""

import datetime
import re

import numpy as np
import pandas as pd

from skforecast_bn.data.parsing._dates import Kind, is_date, parse_cell
from skforecast_bn.data.parsing._numbers import clean

DATE_ORDERS = ("dmy", "mdy", "ymd")
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?")
_REPUBLIC, _BUDDHIST = 1911, -543  # Added to the years of Taiwan and of Thailand.
_FROM_1904 = np.timedelta64(1462, "D")
_DAY, _HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)
_LATEST_SECOND = 4.2e9  # In 2103. A larger Unix time is in a smaller unit.
_FEWEST_FOR_RHYTHM = 14


def parse_dates(
    cells: pd.Series,
    date_order: str | None,
    timezone: str | None,
    from_1904: bool,
    chinese: bool,
    notes: list[str],
) -> pd.DatetimeIndex:
    """Read a column of dates, with NaT where a cell is none. Daily data loses its times."""
    local, instants = _read_times(cells, date_order, from_1904, chinese, notes)
    if instants is not None and timezone is not None:
        try:
            instants = instants.tz_convert(timezone)
        except (KeyError, ValueError, TypeError, OSError):
            raise ValueError(f"timezone={timezone!r} is not a zone such as 'Asia/Tokyo'.") from None
        local = instants.tz_localize(None)
    seen = local.dropna().unique() if not local.is_monotonic_increasing else local
    days = seen.normalize()
    if (
        np.count_nonzero(seen[1:] != seen[:-1]) > 1.1 * np.count_nonzero(days[1:] != days[:-1])
        and len(seen) > 1.1 * days.nunique()
    ):
        return local if instants is None else instants
    return _market_days(local, instants is not None, notes)


def _read_times(
    cells: pd.Series, order: str | None, from_1904: bool, chinese: bool, notes: list[str]
) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex | None]:
    """Return the times as they are written, and as instants if all have a zone."""
    if cells.dtype.kind == "M":
        dates = pd.DatetimeIndex(cells).as_unit("us")
        return dates.tz_localize(None), None if dates.tz is None else dates
    head = cells.iloc[:20].dropna()
    if len(head) and all(isinstance(cell, str) and _ISO.fullmatch(cell) for cell in head):
        if (fast := _parse_iso(cells, head.iloc[0])) is not None:
            return fast, None
    elif (unix := _parse_unix(cells, head)) is not None:
        return unix, unix.tz_localize("UTC")
    codes, distinct, parts = _parse_distinct(cells)
    fields = parts[:, :4].astype(np.int64)
    serials = fields[:, 0] == Kind.SERIAL
    _settle(fields, order, chinese)
    days = _choose_order(fields, distinct, order, notes) + serials * from_1904 * _FROM_1904
    local = pd.DatetimeIndex((days + (parts[:, 4] * 1e6).round().astype("m8[us]"))[codes])
    offsets = parts[codes, 5]
    if np.isnan(offsets[local.notna()]).any() or local.isna().all():
        return local, None
    return local, (local - pd.to_timedelta(offsets, unit="s")).tz_localize("UTC")


def _parse_distinct(cells: pd.Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each cell's code, the distinct cells, and their parts, with a blank one last."""
    codes, distinct = pd.factorize(cells.to_numpy(dtype=object))
    blank = Kind.KNOWN, 0, 0, 0, 0.0, np.nan
    parts = np.array([*(parse_cell(clean(cell)) or blank for cell in distinct), blank], dtype=float)
    return codes, distinct, parts


def candidate_dates(cells: pd.Series) -> list[pd.DatetimeIndex]:
    """Read local times under each order of day, month and year."""
    codes, _, parts = _parse_distinct(cells)
    fields, times = parts[:, :4].astype(np.int64), (parts[:, 4] * 1e6).round().astype("m8[us]")
    _settle(fields, None, chinese=False)
    return [pd.DatetimeIndex((_days(fields, order) + times)[codes]) for order in DATE_ORDERS]


def _parse_iso(cells: pd.Series, example: str) -> pd.DatetimeIndex | None:
    """Parse at pandas' speed, unless that leaves a date unread."""
    clock = "%H:%M:%S.%f"[: {10: 0, 16: 5, 19: 8}.get(len(example), 11)]
    spelling = f"%Y-%m-%d{example[10:11]}{clock}"
    repeats = cells.iloc[:20].duplicated().any()
    dates = pd.DatetimeIndex(pd.to_datetime(cells, format=spelling, errors="coerce", cache=repeats))
    unread = cells[dates.isna()].dropna() if dates.hasnans else ()
    if any(is_date(cell, numeric=True) for cell in unread) or example[:2] > "23":
        return None
    return dates.as_unit("us")


def _parse_unix(cells: pd.Series, head: pd.Series) -> pd.DatetimeIndex | None:
    """Read numbers as Unix times. One unit serves all, since near 1970 digits say nothing."""
    numbers = pd.to_numeric(head, errors="coerce").astype(float)
    if not len(head) or numbers.isna().mean() > 0.2:
        return None
    numbers = pd.to_numeric(cells, errors="coerce").to_numpy(float)
    numbers = np.where(np.abs(numbers) < 4e18, numbers, np.nan)
    seen = numbers[~np.isnan(numbers)]
    if not len(seen) or not (np.mean(seen < 0) > 0.01 or np.quantile(seen, 0.9) >= 1e8):
        return None
    probe = [f"{number:.0f}" for number in seen[:: max(len(seen) // 50, 1)]]
    if all(
        re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d([0-5]\d){0,2}", t) for t in probe
    ):
        return None  # A date and a time without any marks.
    largest = np.quantile(np.abs(seen), 0.9)
    per_second = next(factor for factor in (1, 1e3, 1e6, 1e9) if largest < _LATEST_SECOND * factor)
    micros = np.where(
        np.abs(numbers) < 2 * _LATEST_SECOND * per_second, numbers * (1e6 / per_second), np.nan
    )
    times = np.nan_to_num(micros).round().astype(np.int64).astype("M8[us]")
    return pd.DatetimeIndex(np.where(np.isnan(micros), np.datetime64("NaT", "us"), times))


def _market_days(local: pd.DatetimeIndex, zoned: bool, notes: list[str]) -> pd.DatetimeIndex:
    """Date daily bars. One that is stamped on the evening before its session gets the next day."""
    days = local.normalize()
    times, weekdays = local - days, days.day_of_week
    late = (times >= (10 if zoned else 20) * _HOUR) & (local.minute % 30 == 0)
    if not late.any():
        return days
    # Daylight saving moves a midnight into the evening for some weeks or months of the year.
    midnights = (times == 0 * _HOUR).sum() > 0.2 * local.notna().sum() and (
        times[late] >= 22 * _HOUR
    ).all()
    sundays = (weekdays[late] == 6).sum() > (weekdays[late] == 4).sum() + 1 and (
        weekdays[late] < 4
    ).any()
    if sundays and not midnights:
        notes.append(
            "The bars are stamped in the evening from Sunday to Thursday, as when a market's "
            "midnight is given in another zone. Each was dated the next day."
            + " Set timezone= to the market's to confirm that."
            * zoned
        )
    return days.where(~late, days + _DAY) if sundays or midnights else days


def _settle(parts: np.ndarray, date_order: str | None, chinese: bool) -> None:
    """Decide from the whole column what "202001", "Jan 20", "1901.1" and "99/07/12" mean."""
    kinds = parts[:, 0]
    digits, named = kinds == Kind.SIX_DIGITS, kinds == Kind.MONTH_AND_NUMBER
    _, century, year, month = parts[digits].T
    if date_order is None and (np.isin(century, (17, 18, 19, 20)) & (month <= 12)).all():
        parts[digits] = np.column_stack(
            [0 * month + Kind.KNOWN, 100 * century + year, month, 0 * month + 1]
        )
    if 2 * np.count_nonzero(np.diff(parts[named, 2]) == 0) >= named.sum() > 0:
        raise ValueError("The dates seem to have a month and a day but no year. Add the year.")
    # As a number, October's 1901.10 loses its zero. Then the other months have two digits.
    short = kinds == Kind.ONE_DIGIT_MONTH
    if (parts[short, 2] == 1).all() and (kinds == Kind.TWO_DIGIT_MONTH).any():
        padded = (kinds == Kind.TWO_DIGIT_MONTH) & (parts[:, 2] < 10)
        parts[short, 2] = 10 if padded.any() else 1
    two_digits = (kinds == Kind.OPEN) & (parts[:, 1] > 60)
    if (kinds == Kind.REPUBLIC).any() or (chinese and two_digits.any()):
        republic = (kinds == Kind.REPUBLIC) | two_digits
        parts[republic, 0], parts[republic, 1] = Kind.KNOWN, parts[republic, 1] + _REPUBLIC
    kinds[named | np.isin(kinds, (Kind.ONE_DIGIT_MONTH, Kind.TWO_DIGIT_MONTH, Kind.SERIAL))] = (
        Kind.KNOWN
    )


def _choose_order(
    parts: np.ndarray, cells: np.ndarray, date_order: str | None, notes: list[str]
) -> np.ndarray:
    """Return the days under the one order of fields that the column allows."""
    kinds = parts[:, 0]
    if (kinds == Kind.KNOWN).all():
        return _days(parts, "ymd")
    readings = {order: _days(parts, order) for order in DATE_ORDERS}
    valid = {order: np.count_nonzero(~np.isnat(days)) for order, days in readings.items()}
    example = cells[np.flatnonzero(kinds != Kind.KNOWN)[0]]
    if date_order is not None:
        best = max(valid, key=valid.__getitem__)
        if valid[date_order] < 0.8 * valid[best]:
            raise ValueError(
                f"The dates do not fit date_order={date_order!r}. Set date_order= to {best!r}."
            )
        return readings[date_order]
    possible: list[str] = []
    for order in (order for order in readings if valid[order] == max(valid.values())):
        if not any(np.array_equal(readings[order], readings[o], equal_nan=True) for o in possible):
            possible.append(order)
    ranked = sorted(possible, key=lambda order: _disorder(readings[order]))
    if len(ranked) > 1:
        (turns, spread), (more_turns, more_spread) = (_disorder(readings[o]) for o in ranked[:2])
        even = valid[ranked[0]] >= _FEWEST_FOR_RHYTHM and more_spread > 3 * spread + 0.5
        if not (more_turns > 3 * turns or even) and not (kinds == Kind.NAMED).any():
            raise ValueError(
                f"The dates are ambiguous: is the day or the month first in {example!r}? Set "
                f"date_order= to {' or '.join(map(repr, possible))}."
            )
        if {"dmy", "mdy"} <= set(possible):
            notes.append(
                f"Dates such as {example!r} were read as {ranked[0]!r}, the only order of day and "
                "month under which the rows step evenly. Set date_order= to confirm it."
            )
    return readings[ranked[0]]


def _disorder(days: np.ndarray) -> tuple[int, float]:
    """Return how often the dates turn back, and how much their steps vary."""
    steps = np.diff(days[~np.isnat(days)]).astype(np.int64)
    sizes = np.abs(steps[steps != 0])
    spread = float(sizes.std() / sizes.mean()) if len(sizes) else 0.0
    return int(min((steps > 0).sum(), (steps < 0).sum())), spread


def _days(parts: np.ndarray, order: str) -> np.ndarray:
    kind, a, b, c = (parts[:, k] for k in range(4))
    year_first = (kind == Kind.KNOWN) | ((order == "ymd") & (kind != Kind.YEAR_LAST))
    month_first = ~year_first & (order == "mdy") & (kind != Kind.NAMED)
    year, month = np.where(year_first, a, c), np.where(month_first, a, b)
    day = np.select([year_first, month_first], [c, b], a)
    # Prices lie in the past, so a two-digit year is the latest such year up to the next one.
    latest = datetime.date.today().year + 1
    year = np.where(year < 100, latest - (latest - year) % 100, year)
    year = np.where((year > 2440) & (year + _BUDDHIST <= latest), year + _BUDDHIST, year)
    start = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = start.astype("M8[D]") + (day - 1).astype("m8[D]")
    valid = (month >= 1) & (month <= 12) & (days.astype("M8[M]") == start)
    valid &= (year >= 1000) & (year < 2262) & ((kind != Kind.YEAR_LAST) | (order != "ymd"))
    return np.where(valid, days, np.datetime64("NaT", "D"))
