"""The dates that come after a series."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import label_text
from skforecast_bn.data._clock import Clock
from skforecast_bn.data._step import DAY, YEAR

_RECENT_SESSIONS = 60
_HOLIDAY_YEARS, _HOLIDAY_PROOFS = 8, 3  # A date is a holiday if it was always closed, this often.


def following(clock: Clock, steps: int, first: Any = None, exchange: str | None = None) -> pd.Index:
    """Return the next ``steps`` dates, from ``first`` if it is given."""
    if not clock.step.known:
        raise ValueError("The returns have no dates, so the steps ahead have none. Date them.")
    if clock.periods is not None:
        found = following(Clock(clock.dates), steps, first, exchange)
        if clock.step.length > DAY:  # A period's last day need not look like the end of a bar.
            start = clock.periods[-1] + 1 if first is None else found[0]
            return pd.period_range(start, periods=steps, freq=clock.periods.freq, name="date")
        return found.to_period(clock.periods.freq)
    last = clock.wall[-1] if clock.step.intraday else clock.days[-1]
    dates = []
    if first is not None:
        dates = [last := _read_first(clock, first, last)]
    if clock.step.intraday:
        rest = _bars(clock, last, _sessions(clock, last.normalize() - DAY, exchange))
    elif clock.step.daily:
        rest = _sessions(clock, last, exchange)
    else:
        rest = _long_steps(clock, last)
    wall = pd.DatetimeIndex([*dates, *islice(rest, steps - len(dates))], name="date")
    if not clock.step.intraday:  # Stamp them as the series stamps its own.
        wall += (clock.wall - clock.days)[-_RECENT_SESSIONS:].value_counts().index[0]
    return clock.in_zone(wall.rename("date"))


def _read_first(clock: Clock, first: Any, last: pd.Timestamp) -> pd.Timestamp:
    try:
        date = first.end_time.normalize() if isinstance(first, pd.Period) else pd.Timestamp(first)
    except (TypeError, ValueError):
        raise ValueError(f"next_date={first!r} is not a date such as 2015-06-30.") from None
    if date.tz is not None and clock.zone is not None and date != date.normalize():
        date = date.tz_convert(clock.zone)
    date = date.tz_localize(None)
    if not clock.step.intraday:
        date = date.normalize()
    elif date == date.normalize():
        date += _times_of_day(clock)[0]
    if date <= last:
        raise ValueError(f"next_date must come after the last return, {label_text(last)}.")
    return date


def _sessions(clock: Clock, after: pd.Timestamp, exchange: str | None) -> Iterator[pd.Timestamp]:
    """Yield the trading days: the exchange's, or those of the series' own week and year."""
    if exchange is not None:
        yield from _exchange_sessions(exchange, after)
    days = clock.days.unique()
    seen = np.bincount(days[-_RECENT_SESSIONS:].day_of_week, minlength=7)
    week = seen > 0.25 * seen.max()
    if days[-1] - days[0] < 14 * DAY:  # Too short to show which weekdays are closed.
        week[:5], week[5:] = True, seen[5] > 0
    past = pd.date_range(max(days[0], days[-1] - _HOLIDAY_YEARS * YEAR).normalize(), days[-1])
    past = past[week[past.day_of_week]]
    key, traded = 32 * past.month + past.day, past.isin(days)
    opened, closed = (np.bincount(key[rows], minlength=13 * 32) for rows in (traded, ~traded))
    holiday = (opened == 0) & (closed >= _HOLIDAY_PROOFS)
    while True:
        after += DAY
        if week[after.day_of_week] and not holiday[32 * after.month + after.day]:
            yield after


def _exchange_sessions(exchange: str, after: pd.Timestamp) -> Iterator[pd.Timestamp]:
    try:
        import exchange_calendars
    except ImportError:
        raise ValueError(
            "exchange needs exchange_calendars. Install this package with its extra 'calendars'."
        ) from None
    if exchange not in exchange_calendars.get_calendar_names():
        raise ValueError(f"exchange={exchange!r} is not a known code, such as XNYS, XLON or XTKS.")
    while True:
        # To the year's end only: some calendars are known no further ahead than that.
        start, end = after + DAY, after + DAY + pd.offsets.YearEnd(0)
        try:
            calendar = exchange_calendars.get_calendar(exchange, start - 31 * DAY, end)
        except ValueError:
            raise ValueError(
                f"The holidays of exchange={exchange!r} are not known for {start.year}."
            ) from None
        yield from calendar.sessions[calendar.sessions >= start]
        after = end


def _times_of_day(clock: Clock) -> pd.TimedeltaIndex:
    """Return the times at which a usual session has a bar."""
    recent = clock.days >= clock.days.unique()[-10:][0]
    counts = clock.time_of_day[recent].value_counts()
    times = counts.index[counts > 0.3 * counts.max()].sort_values()
    if len(clock.days.unique()) == 1:  # The session may not be over.
        return pd.timedelta_range(times[0], DAY, freq=clock.step.length, closed="left")
    return times


def _bars(clock: Clock, last: pd.Timestamp, days: Iterator[pd.Timestamp]) -> Iterator[pd.Timestamp]:
    usual = _times_of_day(clock)
    recent = clock.days >= clock.days[-1] - 28 * DAY
    times, weekdays = clock.time_of_day[recent], clock.days[recent].day_of_week
    for day in days:
        # A market that trades round the clock opens late on Sunday and closes early on Friday.
        own = times[weekdays == day.day_of_week]
        stamps = day + usual
        if own.duplicated().any():
            stamps = stamps[(usual >= own.min()) & (usual <= own.max())]
        yield from stamps[stamps > last]


def _long_steps(clock: Clock, last: pd.Timestamp) -> Iterator[pd.Timestamp]:
    step, days = clock.step, clock.days
    weekdays_only = (days.day_of_week < 5).all()
    if step.unit == "week":  # A holiday may have moved the last date off its weekday.
        last += ((clock.anchor - last.day_of_week + 3) % 7 - 3) * DAY
    start, count = last, 0
    while True:
        count += 1
        if not step.months:
            yield start + count * step.length
            continue
        date = start + pd.DateOffset(months=count * step.months)
        if clock.anchor == 3:
            date += pd.offsets.MonthEnd(0)
            date = pd.offsets.BDay().rollback(date) if weekdays_only else date
        elif clock.anchor == 0:
            date = date.replace(day=int(days.day.min()))
            date = pd.offsets.BDay().rollforward(date) if weekdays_only else date
        yield date
