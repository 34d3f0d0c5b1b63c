"""The dates that come after a series, by its own pattern or by an exchange's calendar."""

from collections.abc import Iterator
from itertools import count, islice
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Ints, label_text
from skforecast_bn.data._clock import MONTH_END, MONTH_START, SATURDAY, Clock
from skforecast_bn.data._step import DAY, YEAR

# Trading days.
_RECENT_SESSIONS = 60  # These show a market's present week, and the usual time of its stamps.
_MIN_WEEKDAY_SHARE = 0.25  # A weekday is open with more than this share of the busiest one's rows.
_MIN_SPAN_FOR_WEEKDAYS = 14 * DAY  # A shorter series does not show which weekdays are closed.
_HOLIDAY_HISTORY = 8 * YEAR  # Long enough for each date to have fallen on a weekday several times.
_MIN_HOLIDAY_CLOSURES = 3  # A date is a holiday if the market was always closed, and this often.
_DATE_CODES_PER_MONTH = 32  # A date of the year has the code 32 * month + day.
_N_DATE_CODES = 13 * _DATE_CODES_PER_MONTH
_CALENDAR_MARGIN = 31 * DAY  # An exchange's calendar starts this early, so that it has a session.

# Intraday bars.
_SESSIONS_FOR_BAR_TIMES = 10  # These show the times of day at which a session has a bar.
_MIN_BAR_SHARE = 0.3  # A time is usual with more than this share of the most common one's bars.
_SPAN_FOR_WEEKDAY_HOURS = 28 * DAY  # Four of each weekday show its first and last bar.


def following(clock: Clock, steps: int, first: Any = None, exchange: str | None = None) -> pd.Index:
    """Return the dates of the steps after a series' last row.

    Parameters
    ----------
    clock : Clock
        The clock of the series.
    steps : int
        How many dates to return.
    first : date-like, optional
        The first of them, if the user knows it. The rest follow from there.
    exchange : str, optional
        A code of exchange_calendars, whose sessions replace the series' own pattern of days.

    Returns
    -------
    DatetimeIndex or PeriodIndex
        Dates of the same kind, and in the same zone, as those of the series.
    """
    if not clock.step.known:
        raise ValueError("The returns have no dates, so the steps ahead have none. Date them.")
    if clock.periods is not None:
        return _following_periods(clock, steps, first, exchange)

    last = clock.local_times[-1] if clock.step.intraday else clock.days[-1]
    dates = []
    if first is not None:
        last = _validate_first_date(clock, first, last)
        dates.append(last)
    dates.extend(islice(_steps_after(clock, last, exchange), steps - len(dates)))

    wall = pd.DatetimeIndex(dates)
    if not clock.step.intraday:
        wall += _usual_stamp_offset(clock)
    return clock.in_zone(wall.rename("date"))


def _following_periods(
    clock: Clock, steps: int, first: Any, exchange: str | None
) -> pd.PeriodIndex:
    """Return the periods after a series that is labelled by periods."""
    dates = following(Clock(clock.dates), steps, first, exchange)
    frequency = clock.periods.freq
    if clock.step.length <= DAY:
        return dates.to_period(frequency)
    # A period's last day need not look like the end of a bar, so long periods are counted on.
    start = clock.periods[-1] + 1 if first is None else dates[0]
    return pd.period_range(start, periods=steps, freq=frequency, name="date")


def _steps_after(clock: Clock, last: pd.Timestamp, exchange: str | None) -> Iterator[pd.Timestamp]:
    """Return an endless iterator over the local times of the steps after ``last``."""
    if clock.step.intraday:
        # The session of the last bar may have more bars to come.
        sessions = _sessions_after(clock, last.normalize() - DAY, exchange)
        return _intraday_bars_after(clock, last, sessions)
    if clock.step.daily:
        return _sessions_after(clock, last, exchange)
    if clock.step.months:
        return _months_after(clock, last)
    return _fixed_steps_after(clock, last)


def _usual_stamp_offset(clock: Clock) -> pd.Timedelta:
    """Return how long after its date's midnight a recent row is most often stamped."""
    offsets = clock.local_times - clock.days
    return offsets[-_RECENT_SESSIONS:].value_counts().index[0]


def _validate_first_date(clock: Clock, first: Any, last: pd.Timestamp) -> pd.Timestamp:
    """Return the user's ``next_date`` as a local time, which must come after ``last``."""
    try:
        date = first.end_time.normalize() if isinstance(first, pd.Period) else pd.Timestamp(first)
    except (TypeError, ValueError):
        raise ValueError(f"next_date={first!r} is not a date such as 2015-06-30.") from None
    # A midnight stands for its date in any zone, so only other times are converted.
    if date.tz is not None and clock.zone is not None and date != date.normalize():
        date = date.tz_convert(clock.zone)
    date = date.tz_localize(None)
    if not clock.step.intraday:
        date = date.normalize()
    elif date == date.normalize():
        date += _usual_bar_times(clock)[0]
    if date <= last:
        raise ValueError(f"next_date must come after the last return, {label_text(last)}.")
    return date


def _sessions_after(
    clock: Clock, last: pd.Timestamp, exchange: str | None
) -> Iterator[pd.Timestamp]:
    """Return an endless iterator over the trading days after ``last``."""
    if exchange is None:
        return _own_sessions_after(clock, last)
    return _exchange_sessions_after(exchange, last)


def _own_sessions_after(clock: Clock, last: pd.Timestamp) -> Iterator[pd.Timestamp]:
    """Yield the days on the series' own weekdays, without those on which it never traded."""
    sessions = clock.days.unique()
    is_open_weekday = _open_weekdays(sessions)
    is_holiday = _fixed_holidays(sessions, is_open_weekday)
    day = last
    while True:
        day += DAY
        if is_open_weekday[day.day_of_week] and not is_holiday[_date_code(day)]:
            yield day


def _open_weekdays(sessions: pd.DatetimeIndex) -> np.ndarray:
    """Return whether the market trades on each weekday, Monday first. The shape is (7,)."""
    counts = np.bincount(sessions[-_RECENT_SESSIONS:].day_of_week, minlength=7)
    is_open = counts > _MIN_WEEKDAY_SHARE * counts.max()
    if sessions[-1] - sessions[0] < _MIN_SPAN_FOR_WEEKDAYS:
        is_open[:SATURDAY] = True
        is_open[SATURDAY:] = counts[SATURDAY] > 0
    return is_open


def _fixed_holidays(sessions: pd.DatetimeIndex, is_open_weekday: np.ndarray) -> np.ndarray:
    """Return whether each date of the year, by its code, has always been a holiday."""
    start = max(sessions[0], sessions[-1] - _HOLIDAY_HISTORY).normalize()
    days = pd.date_range(start, sessions[-1])
    days = days[is_open_weekday[days.day_of_week]]
    codes = _date_code(days)
    traded = days.isin(sessions)
    times_open = np.bincount(codes[traded], minlength=_N_DATE_CODES)
    times_closed = np.bincount(codes[~traded], minlength=_N_DATE_CODES)
    return (times_open == 0) & (times_closed >= _MIN_HOLIDAY_CLOSURES)


def _date_code(dates: pd.Timestamp | pd.DatetimeIndex) -> Ints:
    """Return a number for the month and the day, which is the same in every year."""
    return _DATE_CODES_PER_MONTH * dates.month + dates.day


def _exchange_sessions_after(exchange: str, last: pd.Timestamp) -> Iterator[pd.Timestamp]:
    """Yield an exchange's trading days."""
    try:
        import exchange_calendars
    except ImportError:
        raise ValueError(
            "exchange needs exchange_calendars. Install this package with its extra 'calendars'."
        ) from None
    if exchange not in exchange_calendars.get_calendar_names():
        raise ValueError(f"exchange={exchange!r} is not a known code, such as XNYS, XLON or XTKS.")
    start = last + DAY
    while True:
        # To the year's end only: some calendars are known no further ahead than that.
        end = start + pd.offsets.YearEnd(0)
        try:
            calendar = exchange_calendars.get_calendar(exchange, start - _CALENDAR_MARGIN, end)
        except ValueError:
            raise ValueError(
                f"The holidays of exchange={exchange!r} are not known for {start.year}."
            ) from None
        yield from calendar.sessions[calendar.sessions >= start]
        start = end + DAY


def _usual_bar_times(clock: Clock) -> pd.TimedeltaIndex:
    """Return the times of day at which a usual session has a bar."""
    sessions = clock.days.unique()
    recent_sessions = sessions[-_SESSIONS_FOR_BAR_TIMES:]
    counts = clock.time_of_day[clock.days >= recent_sessions[0]].value_counts()
    times = counts.index[counts > _MIN_BAR_SHARE * counts.max()].sort_values()
    if len(sessions) == 1:  # The session may not be over.
        return pd.timedelta_range(times[0], DAY, freq=clock.step.length, closed="left")
    return times


def _intraday_bars_after(
    clock: Clock, last: pd.Timestamp, sessions: Iterator[pd.Timestamp]
) -> Iterator[pd.Timestamp]:
    """Yield the usual bars of each session, as far as they come after ``last``."""
    usual_times = _usual_bar_times(clock)
    is_recent = clock.days >= clock.days[-1] - _SPAN_FOR_WEEKDAY_HOURS
    recent_times = clock.time_of_day[is_recent]
    recent_weekdays = clock.days[is_recent].day_of_week
    for session in sessions:
        bars = session + usual_times
        # A market that trades round the clock opens late on Sunday and closes early on Friday.
        # So a weekday that has been seen more than once keeps its own hours.
        weekday_times = recent_times[recent_weekdays == session.day_of_week]
        if weekday_times.duplicated().any():
            in_hours = (usual_times >= weekday_times.min()) & (usual_times <= weekday_times.max())
            bars = bars[in_hours]
        yield from bars[bars > last]


def _fixed_steps_after(clock: Clock, last: pd.Timestamp) -> Iterator[pd.Timestamp]:
    """Yield dates that are a fixed number of days or weeks apart."""
    if clock.step.unit == "week":
        # A holiday may have moved the last date. Its usual weekday is at most three days away.
        days_to_usual_weekday = (clock.anchor - last.day_of_week + 3) % 7 - 3
        last += days_to_usual_weekday * DAY
    for n_steps in count(1):
        yield last + n_steps * clock.step.length


def _months_after(clock: Clock, last: pd.Timestamp) -> Iterator[pd.Timestamp]:
    """Yield dates that are whole months apart, at the series' own place in the month."""
    business_days_only = (clock.days.day_of_week < SATURDAY).all()
    for n_steps in count(1):
        date = last + pd.DateOffset(months=n_steps * clock.step.months)
        if clock.anchor == MONTH_END:
            date += pd.offsets.MonthEnd(0)
            if business_days_only:
                date = pd.offsets.BDay().rollback(date)
        elif clock.anchor == MONTH_START:
            date = date.replace(day=int(clock.days.day.min()))
            if business_days_only:
                date = pd.offsets.BDay().rollforward(date)
        yield date
