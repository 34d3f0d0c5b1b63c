"""A whole column of dates, read in the one way that all its cells bear out."""

import calendar
import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats
from skforecast_bn.data.parsing._dates import (
    REPUBLIC_YEAR_ZERO,
    DateKind,
    ParsedDate,
    is_date,
    parse_date,
)
from skforecast_bn.data.parsing._numbers import clean

DATE_ORDERS = ("dmy", "mdy", "ymd")

_PROBED_CELLS = 20  # The first cells choose between the ISO, the Unix and the general parser.
_NO_DATE = ParsedDate(DateKind.KNOWN, 0, 0, 0)  # No month has the number 0.

# ISO dates.
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?")
_ISO_TIME_FORMATS = {
    len("2020-01-02"): "",
    len("2020-01-02 09:30"): "%H:%M",
    len("2020-01-02 09:30:00"): "%H:%M:%S",
}
_LAST_ISO_CENTURY = "23"  # A later year, such as 2563, may be Thai, which pandas does not know.

# Unix times.
_MAX_NON_NUMERIC_SHARE = 0.2  # With more text among the first cells, the column is not of numbers.
_MAX_UNIX_NUMBER = 4e18  # Larger numbers are no times, even in nanoseconds.
_MIN_UNIX_SECONDS = 1e8  # In 1973. A smaller number may be a serial or YYYYMMDD.
_MAX_UNIX_SECONDS = 4.2e9  # In 2103. A larger Unix time is in a smaller unit.
_MIN_NEGATIVE_SHARE = 0.01  # Of the numbers that write dates, only Unix times can be negative.
_UPPER_QUANTILE = 0.9  # Stands for the largest number, so that a stray cell decides nothing.
_UNITS_PER_SECOND = (1, 1e3, 1e6, 1e9)
_PROBED_NUMBERS = 50  # Taken evenly from the column, to tell 202001020930 from a Unix time.
_JOINED_DATE_AND_TIME = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d([0-5]\d){0,2}")

# Years.
_MIN_YEAR = 1000
_MAX_YEAR = 2261  # The last whole year of pandas' timestamps in nanoseconds.
_BUDDHIST_YEARS_AHEAD = 543  # Thailand's 2563 is 2020.
_MIN_BUDDHIST_YEAR = 2441  # This is 1898.
_MIN_TWO_DIGIT_REPUBLIC_YEAR = 61  # This is 1972. A smaller first field is read as in any file.
_CENTURIES = (17, 18, 19, 20)  # The first two digits of a YYYYMM.
_DAYS_FROM_1900_TO_1904 = np.timedelta64(1462, "D")  # Between the two epochs of workbooks.

# The order of day, month and year.
_MIN_FIT_OF_GIVEN_ORDER = 0.8  # It must read this share of the dates that the best order reads.
_CLEAR_RATIO = 3  # A rival order is ruled out if it is so many times as irregular.
_CLEAR_VARIATION = 0.5  # And by this much more, since the best order's steps may not vary at all.
_MIN_DATES_FOR_EVEN_STEPS = 14  # Fewer dates may step evenly under the wrong order.

# Times of day.
_INTRADAY_RATIO = 1.1  # Intraday data has more distinct times than this for each day.
# From these times on, a daily bar's stamp may be the next day's midnight in a zone further east.
_EARLIEST_SHIFT_WITH_ZONE = pd.Timedelta(hours=10)
_EARLIEST_SHIFT_WITHOUT_ZONE = pd.Timedelta(hours=20)
_EARLIEST_DAYLIGHT_SHIFT = pd.Timedelta(hours=22)
_MIN_MIDNIGHT_SHARE = 0.2  # Daylight saving leaves more than this share of the stamps at midnight.


class _Times(NamedTuple):
    """A column's times as they are written, and as instants if all of them have a zone."""

    local: pd.DatetimeIndex
    instants: pd.DatetimeIndex | None = None


@dataclass
class _DistinctDates:
    """The distinct cells of a column, each parsed once.

    The arrays from ``kind`` on are the fields of ``ParsedDate``, with an entry for each of
    ``cells`` and a last one that is no date. ``codes`` gives each row's entry, and is -1 for an
    empty row.
    """

    codes: np.ndarray
    cells: np.ndarray
    kind: np.ndarray
    first: np.ndarray
    second: np.ndarray
    third: np.ndarray
    time_of_day: np.ndarray
    utc_offset: Floats

    def times_by_row(self, days: np.ndarray) -> pd.DatetimeIndex:
        """Add each entry's time to its day, and return the result for each row."""
        times = days + self.time_of_day
        return pd.DatetimeIndex(times[self.codes])


def parse_dates(
    cells: pd.Series,
    date_order: str | None,
    timezone: str | None,
    from_1904: bool,
    taiwanese: bool,
    notes: list[str],
) -> pd.DatetimeIndex:
    """Read a column of dates. Daily data loses its times, and intraday data keeps them.

    Parameters
    ----------
    cells : Series
        The column, as text, numbers or timestamps.
    date_order : {"dmy", "mdy", "ymd"} or None
        The order of the fields, if the user has given it.
    timezone : str or None
        The market's zone, to which times with a zone are converted.
    from_1904 : bool
        Whether a workbook's serial numbers count from 1904.
    taiwanese : bool
        Whether the headings are Traditional Chinese, so that 99/07/12 is in the year 2010.
    notes : list of str
        Gets a note on whatever was inferred.

    Returns
    -------
    DatetimeIndex
        The date of each cell, or NaT where a cell is none.
    """
    local, instants = _parse_times(cells, date_order, from_1904, taiwanese, notes)
    if instants is not None and timezone is not None:
        try:
            instants = instants.tz_convert(timezone)
        except (KeyError, ValueError, TypeError, OSError):
            raise ValueError(f"timezone={timezone!r} is not a zone such as 'Asia/Tokyo'.") from None
        local = instants.tz_localize(None)
    if not _is_intraday(local):
        return _session_dates(local, has_zone=instants is not None, notes=notes)
    if instants is None:
        return local
    return instants


def candidate_dates(cells: pd.Series) -> list[pd.DatetimeIndex]:
    """Read local times under each of the ``DATE_ORDERS``."""
    dates = _parse_distinct(cells)
    _settle_kinds(dates, date_order=None, taiwanese=False)
    return [dates.times_by_row(_days_under(dates, order)) for order in DATE_ORDERS]


def _parse_times(
    cells: pd.Series, date_order: str | None, from_1904: bool, taiwanese: bool, notes: list[str]
) -> _Times:
    """Read the cells with the fastest parser that fits them."""
    if cells.dtype.kind == "M":
        timestamps = pd.DatetimeIndex(cells).as_unit("us")
        if timestamps.tz is None:
            return _Times(timestamps)
        return _Times(timestamps.tz_localize(None), instants=timestamps)

    first_cells = cells.iloc[:_PROBED_CELLS].dropna()
    if _are_iso_dates(first_cells):
        local = _parse_iso(cells, example=first_cells.iloc[0])
        if local is not None:
            return _Times(local)
    elif _are_mostly_numbers(first_cells):
        local = _parse_unix(cells)
        if local is not None:
            return _Times(local, instants=local.tz_localize("UTC"))
    return _parse_any_spelling(cells, date_order, from_1904, taiwanese, notes)


def _are_iso_dates(cells: pd.Series) -> bool:
    return len(cells) > 0 and all(isinstance(cell, str) and _ISO.fullmatch(cell) for cell in cells)


def _are_mostly_numbers(cells: pd.Series) -> bool:
    numbers = pd.to_numeric(cells, errors="coerce").astype(float)
    return len(cells) > 0 and numbers.isna().mean() <= _MAX_NON_NUMERIC_SHARE


def _parse_iso(cells: pd.Series, example: str) -> pd.DatetimeIndex | None:
    """Parse cells like ``example`` at pandas' speed. Return None if that leaves a date unread."""
    separator = example[10:11]  # A space or a T, if there is a time.
    time_format = _ISO_TIME_FORMATS.get(len(example), "%H:%M:%S.%f")
    has_repeats = cells.iloc[:_PROBED_CELLS].duplicated().any()
    parsed = pd.to_datetime(
        cells, format=f"%Y-%m-%d{separator}{time_format}", errors="coerce", cache=has_repeats
    )
    dates = pd.DatetimeIndex(parsed)
    if dates.hasnans:
        unread = cells[dates.isna()].dropna()
        if any(is_date(cell, numeric=True) for cell in unread):
            return None
    if example[:2] > _LAST_ISO_CENTURY:
        return None
    return dates.as_unit("us")


def _parse_unix(cells: pd.Series) -> pd.DatetimeIndex | None:
    """Read numbers as Unix times, or return None if they are none.

    One unit serves the whole column, since near 1970 the count of digits does not show it.
    """
    numbers = pd.to_numeric(cells, errors="coerce").to_numpy(float)
    numbers = np.where(np.abs(numbers) < _MAX_UNIX_NUMBER, numbers, np.nan)
    present = numbers[~np.isnan(numbers)]
    if not _are_unix_times(present):
        return None

    largest = np.quantile(np.abs(present), _UPPER_QUANTILE)
    units_per_second = next(
        units for units in _UNITS_PER_SECOND if largest < _MAX_UNIX_SECONDS * units
    )
    in_range = np.abs(numbers) < 2 * _MAX_UNIX_SECONDS * units_per_second
    microseconds = np.where(in_range, numbers * (1e6 / units_per_second), 0)
    times = microseconds.round().astype(np.int64).astype("M8[us]")
    return pd.DatetimeIndex(np.where(in_range, times, np.datetime64("NaT", "us")))


def _are_unix_times(numbers: Floats) -> bool:
    """Whether numbers are large or negative, and are not all like 202001020930."""
    if len(numbers) == 0:
        return False
    reaches_before_1970 = np.mean(numbers < 0) > _MIN_NEGATIVE_SHARE
    if not reaches_before_1970 and np.quantile(numbers, _UPPER_QUANTILE) < _MIN_UNIX_SECONDS:
        return False
    stride = max(len(numbers) // _PROBED_NUMBERS, 1)
    return not all(_JOINED_DATE_AND_TIME.fullmatch(f"{number:.0f}") for number in numbers[::stride])


def _parse_any_spelling(
    cells: pd.Series, date_order: str | None, from_1904: bool, taiwanese: bool, notes: list[str]
) -> _Times:
    """Parse each distinct cell, and then settle from the column what the cells leave open."""
    dates = _parse_distinct(cells)
    is_serial = dates.kind == DateKind.SERIAL
    _settle_kinds(dates, date_order, taiwanese)
    days = _days_under_best_order(dates, date_order, notes)
    if from_1904:
        days = np.where(is_serial, days + _DAYS_FROM_1900_TO_1904, days)
    local = dates.times_by_row(days)

    utc_offsets = dates.utc_offset[dates.codes]
    some_lack_a_zone = np.isnan(utc_offsets[local.notna()]).any()
    if some_lack_a_zone or local.isna().all():
        return _Times(local)
    utc = local - pd.to_timedelta(utc_offsets, unit="s")
    return _Times(local, instants=utc.tz_localize("UTC"))


def _parse_distinct(cells: pd.Series) -> _DistinctDates:
    codes, distinct_cells = pd.factorize(cells.to_numpy(dtype=object))
    parsed = [parse_date(clean(cell)) or _NO_DATE for cell in distinct_cells]
    parsed.append(_NO_DATE)
    kind, first, second, third, seconds, utc_offset = np.array(parsed, dtype=float).T
    return _DistinctDates(
        codes=codes,
        cells=distinct_cells,
        kind=kind.astype(np.int64),
        first=first.astype(np.int64),
        second=second.astype(np.int64),
        third=third.astype(np.int64),
        time_of_day=(seconds * 1e6).round().astype("m8[us]"),
        utc_offset=utc_offset,
    )


def _settle_kinds(dates: _DistinctDates, date_order: str | None, taiwanese: bool) -> None:
    """Decide in place what "202001", "Jan 20", "1901.1" and "99/07/12" mean in this column.

    After this, only the order of the fields may be unknown.
    """
    if date_order is None:
        _settle_six_digit_months(dates)
    _refuse_days_without_a_year(dates)
    _restore_october(dates)
    _convert_republic_years(dates, taiwanese)
    settled_kinds = (
        DateKind.MONTH_AND_NUMBER,
        DateKind.ONE_DIGIT_MONTH,
        DateKind.TWO_DIGIT_MONTH,
        DateKind.SERIAL,
    )
    dates.kind[np.isin(dates.kind, settled_kinds)] = DateKind.KNOWN


def _settle_six_digit_months(dates: _DistinctDates) -> None:
    """Read six digits as YYYYMM, if all such cells can be read so."""
    six_digits = dates.kind == DateKind.SIX_DIGITS
    century = dates.first[six_digits]
    year_of_century = dates.second[six_digits]
    month = dates.third[six_digits]
    if np.isin(century, _CENTURIES).all() and (month <= 12).all():
        dates.kind[six_digits] = DateKind.KNOWN
        dates.first[six_digits] = 100 * century + year_of_century
        dates.second[six_digits] = month
        dates.third[six_digits] = 1


def _refuse_days_without_a_year(dates: _DistinctDates) -> None:
    """Refuse "Jan 06, Jan 07, Jan 08". In monthly data, "Jan 06" is followed by "Feb 06"."""
    months = dates.second[dates.kind == DateKind.MONTH_AND_NUMBER]
    n_repeats = np.count_nonzero(np.diff(months) == 0)
    if len(months) > 0 and n_repeats >= len(months) / 2:
        raise ValueError("The dates seem to have a month and a day but no year. Add the year.")


def _restore_october(dates: _DistinctDates) -> None:
    """Read 1901.1 as October beside months like 1901.09, since a number loses its last zero."""
    one_digit = dates.kind == DateKind.ONE_DIGIT_MONTH
    has_leading_zero = (dates.kind == DateKind.TWO_DIGIT_MONTH) & (dates.second < 10)
    if has_leading_zero.any() and (dates.second[one_digit] == 1).all():
        dates.second[one_digit] = 10


def _convert_republic_years(dates: _DistinctDates, taiwanese: bool) -> None:
    """Convert 109/01/02, and also 99/07/12 if it stands beside that or under Taiwan's headings."""
    is_republic = dates.kind == DateKind.REPUBLIC
    if not (taiwanese or is_republic.any()):
        return
    is_republic |= (dates.kind == DateKind.ANY_ORDER) & (
        dates.first >= _MIN_TWO_DIGIT_REPUBLIC_YEAR
    )
    dates.kind[is_republic] = DateKind.KNOWN
    dates.first[is_republic] += REPUBLIC_YEAR_ZERO


def _days_under_best_order(
    dates: _DistinctDates, date_order: str | None, notes: list[str]
) -> np.ndarray:
    """Return the days under the given order of fields, or the one that the column allows."""
    if (dates.kind == DateKind.KNOWN).all():
        return _days_under(dates, "ymd")
    days = {order: _days_under(dates, order) for order in DATE_ORDERS}
    n_valid = {order: int(np.count_nonzero(~np.isnat(days[order]))) for order in DATE_ORDERS}
    best_order = max(n_valid, key=n_valid.__getitem__)

    if date_order is not None:
        if n_valid[date_order] < _MIN_FIT_OF_GIVEN_ORDER * n_valid[best_order]:
            raise ValueError(
                f"The dates do not fit date_order={date_order!r}. Set date_order= to "
                f"{best_order!r}."
            )
        return days[date_order]

    # The orders that read the most cells. Of orders that give the same days, the first is kept.
    rivals: dict[str, np.ndarray] = {}
    for order in DATE_ORDERS:
        is_repeat = any(np.array_equal(days[order], x, equal_nan=True) for x in rivals.values())
        if n_valid[order] == n_valid[best_order] and not is_repeat:
            rivals[order] = days[order]
    if len(rivals) > 1:
        best_order = _most_regular_order(dates, rivals, n_valid[best_order], notes)
    return days[best_order]


def _most_regular_order(
    dates: _DistinctDates, rivals: Mapping[str, np.ndarray], n_valid: int, notes: list[str]
) -> str:
    """Choose the order whose days run most regularly, and refuse if none clearly does."""
    irregularity = {order: _irregularity(days) for order, days in rivals.items()}
    ranked = sorted(rivals, key=irregularity.__getitem__)
    best_order = ranked[0]
    best = irregularity[best_order]
    runner_up = irregularity[ranked[1]]

    reverses_less = runner_up.n_reversals > _CLEAR_RATIO * best.n_reversals
    steps_more_evenly = (
        n_valid >= _MIN_DATES_FOR_EVEN_STEPS
        and runner_up.step_variation > _CLEAR_RATIO * best.step_variation + _CLEAR_VARIATION
    )
    names_the_month = (dates.kind == DateKind.MONTH_IN_MIDDLE).any()
    example = dates.cells[np.argmax(dates.kind != DateKind.KNOWN)]
    if not (reverses_less or steps_more_evenly or names_the_month):
        options = " or ".join(map(repr, rivals))
        raise ValueError(
            f"The dates are ambiguous: is the day or the month first in {example!r}? Set "
            f"date_order= to {options}."
        )
    if "dmy" in rivals and "mdy" in rivals:
        notes.append(
            f"Dates such as {example!r} were read as {best_order!r}, the only order of day and "
            "month under which the rows step evenly. Set date_order= to confirm it."
        )
    return best_order


class _Irregularity(NamedTuple):
    """How far dates are from a regular sequence. The first field is compared first."""

    n_reversals: int  # The steps that go against the direction of the majority.
    step_variation: float  # The standard deviation of the steps' lengths, over their mean.


def _irregularity(days: np.ndarray) -> _Irregularity:
    steps = np.diff(days[~np.isnat(days)]).astype(np.int64)
    n_reversals = int(min((steps > 0).sum(), (steps < 0).sum()))
    lengths = np.abs(steps[steps != 0])
    if len(lengths) == 0:
        return _Irregularity(n_reversals, step_variation=0.0)
    return _Irregularity(n_reversals, step_variation=float(lengths.std() / lengths.mean()))


def _days_under(dates: _DistinctDates, order: str) -> np.ndarray:
    """Return each entry's day under an order of the fields, or NaT if there is no such day."""
    ends_with_year = dates.kind == DateKind.YEAR_LAST
    year_first = dates.kind == DateKind.KNOWN
    if order == "ymd":
        year_first |= ~ends_with_year
    month_first = np.zeros_like(year_first)
    if order == "mdy":
        month_first = ~year_first & (dates.kind != DateKind.MONTH_IN_MIDDLE)

    year = _full_years(np.where(year_first, dates.first, dates.third))
    month = np.where(month_first, dates.first, dates.second)
    day = np.select([year_first, month_first], [dates.third, dates.second], default=dates.first)
    months_since_1970 = (year - 1970) * 12 + month - 1
    calendar_month = months_since_1970.astype("M8[M]")
    days = calendar_month.astype("M8[D]") + (day - 1).astype("m8[D]")

    is_valid = (month >= 1) & (month <= 12)
    is_valid &= days.astype("M8[M]") == calendar_month  # 30 February has run on into March.
    is_valid &= (year >= _MIN_YEAR) & (year <= _MAX_YEAR)
    if order == "ymd":
        is_valid &= ~ends_with_year
    return np.where(is_valid, days, np.datetime64("NaT", "D"))


def _full_years(years: np.ndarray) -> np.ndarray:
    """Give two-digit years their century, and convert Thai years."""
    # Prices lie in the past, so a two-digit year is the latest such year up to the next one.
    next_year = datetime.date.today().year + 1
    with_century = next_year - (next_year - years) % 100
    years = np.where(years < 100, with_century, years)
    from_buddhist = years - _BUDDHIST_YEARS_AHEAD
    is_buddhist = (years >= _MIN_BUDDHIST_YEAR) & (from_buddhist <= next_year)
    return np.where(is_buddhist, from_buddhist, years)


def _is_intraday(times: pd.DatetimeIndex) -> bool:
    """Whether days have several different times. A long file repeats one time for each ticker."""
    if not times.is_monotonic_increasing:
        times = times.dropna().unique()
    days = times.normalize()
    n_time_changes = np.count_nonzero(times[1:] != times[:-1])
    n_day_changes = np.count_nonzero(days[1:] != days[:-1])
    if n_time_changes <= _INTRADAY_RATIO * n_day_changes:
        return False
    return bool(len(times) > _INTRADAY_RATIO * days.nunique())


def _session_dates(local: pd.DatetimeIndex, has_zone: bool, notes: list[str]) -> pd.DatetimeIndex:
    """Date daily bars. One that is stamped on the evening before its session gets the next day."""
    days = local.normalize()
    time_of_day = local - days
    earliest_shift = _EARLIEST_SHIFT_WITH_ZONE if has_zone else _EARLIEST_SHIFT_WITHOUT_ZONE
    # Zones differ by whole or half hours.
    is_late = (time_of_day >= earliest_shift) & (local.minute % 30 == 0)
    if not is_late.any():
        return days

    if not _is_daylight_saving_shift(time_of_day, is_late):
        if not _runs_from_sunday_to_thursday(days[is_late]):
            return days
        note = (
            "The bars are stamped in the evening from Sunday to Thursday, as when a market's "
            "midnight is given in another zone. Each was dated the next day."
        )
        if has_zone:
            note += " Set timezone= to the market's to confirm that."
        notes.append(note)
    return days.where(~is_late, days + pd.Timedelta(days=1))


def _is_daylight_saving_shift(time_of_day: pd.TimedeltaIndex, is_late: np.ndarray) -> bool:
    """Whether bars are stamped at midnight, and at 23:00 for a part of the year."""
    n_midnights = (time_of_day == pd.Timedelta(0)).sum()
    if n_midnights <= _MIN_MIDNIGHT_SHARE * time_of_day.notna().sum():
        return False
    return bool((time_of_day[is_late] >= _EARLIEST_DAYLIGHT_SHIFT).all())


def _runs_from_sunday_to_thursday(days: pd.DatetimeIndex) -> bool:
    """Whether the days are a working week that is one day early. Weekly bars on Sundays are not."""
    weekdays = days.day_of_week
    n_sundays = (weekdays == calendar.SUNDAY).sum()
    n_fridays = (weekdays == calendar.FRIDAY).sum()
    return bool(n_sundays > n_fridays + 1 and (weekdays < calendar.FRIDAY).any())
