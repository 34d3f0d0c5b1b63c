"""What a series' dates say: its step, when each step opened, and when each value was known.

Dates are often ambiguous: a weekly bar may carry its first day or its last. So the methods that
say when something happened take the argument ``safe``:

- With ``safe=True``, a value is known as late, and a step opens as early, as the dates allow.
  Series that are aligned by these times have no look-ahead, whatever the dates mean.
- With ``safe=False``, the dates are taken in the optimistic way. Comparing the two shows whether
  the ambiguity matters.

A clock looks only at labels, and never at values.
"""

from enum import Enum, auto
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn.data._labels import dates_of
from skforecast_bn.data._step import DAY, YEAR, Step, infer_step, trades_all_week

HOUR = pd.Timedelta(hours=1)

# As pandas numbers them.
MONDAY = 0
FRIDAY = 4
SATURDAY = 5
SUNDAY = 6

# The anchor of monthly bars is the part of the month in which they are dated, from 0 to 3.
MONTH_START = 0
MONTH_END = 3
_DAYS_IN_MONTH_PART = 8

# Steps in a year.
_TRADING_DAYS = 252  # The customary count of weekday sessions.
_TRADING_DAYS_TOLERANCE = 0.05  # A measured count that differs by less gives way to the custom.
_MIN_YEARS_TO_MEASURE = 0.5  # In a shorter series, one weekend more or less would sway the count.

# The hours of any exchange, in its own zone.
_EARLIEST_OPEN = 8 * HOUR
_LATEST_CLOSE = 18 * HOUR

# What the time of day of a daily or longer bar suggests.
_FIRST_CLOSING_STAMP = 13 * HOUR  # From here to the next, a local time is taken for the close.
_LAST_CLOSING_STAMP = 19 * HOUR
_CURRENCY_ROLLOVER = 17 * HOUR  # In New York. Currencies trade round the clock, and have no open.
_EASTERN_MIDNIGHT = 10 * HOUR  # In UTC, a later stamp may be the next day's midnight somewhere.
_LONDON_SUMMER_MIDNIGHT = 23 * HOUR  # In UTC. In winter the same stamps fall on midnight.
_MAX_SUMMER_SHARE = 0.8  # Summer time covers less than this share of the rows.
_MIN_TIMED_SHARE = 0.1  # If a smaller share of stamps has a time of day, they are plain dates.
_UTC_NAMES = ("UTC", "Etc/UTC", "GMT", "tzutc()")

# Gaps between rows.
_LONGEST_HOLIDAY_DAYS = 11  # Japan's in 2019. A longer gap hides sessions.
_DAILY_NEIGHBOURHOOD = 7  # Rows. If no gap among them is one day, that stretch is not daily.
_LONGEST_REGULAR_GAP = 1.5  # Steps. A longer gap between weekly or monthly bars hides a bar.
_LONGEST_PAUSE = 4 * HOUR  # A longer gap between intraday bars separates two sessions.
_MONTH_MARGIN = 3 * DAY  # A month may be longer than the mean, and a weekend may move its date.

# A gap is a halt if it is longer than any holiday, and longer than a few steps.
_HALT_WITH_WEEKENDS_CLOSED = 14 * DAY
_HALT_WITH_WEEKENDS_OPEN = 5 * DAY
_HALT_STEPS = 3.5


class Stamps(Enum):
    """What the timestamps of daily or longer bars stand for."""

    DATE = auto()  # Midnights, which are plain dates.
    CLOSE = auto()  # Closing times, in the market's own zone.
    SAME_DAY = auto()  # Some time on the session's own date.
    DAY_BEFORE = auto()  # The midnight of a market further east, which is the day before here.
    DAY_AFTER = auto()  # The close of a market further west, which is after midnight here.
    AMBIGUOUS = auto()  # A time whose date may be a day off.


class Clock:
    """The times of a series' rows.

    The properties are computed on first use and kept. So build one clock for a series, and pass
    it on.

    Parameters
    ----------
    labels : Index
        The labels of the rows, oldest first. They may hold dates in any form, or none.

    Attributes
    ----------
    labels : Index
        As given.
    dated : bool
        Whether the labels are dates. If not, only ``step``, ``per_year`` and ``halts`` apply.
    dates : DatetimeIndex or None
        The dates. A period stands at its last day if it is longer than a day, else at its start.
    periods : PeriodIndex or None
        The periods, if the labels are periods.
    zone : tzinfo or None
        The time zone of the dates.
    """

    def __init__(self, labels: pd.Index) -> None:
        dates = dates_of(labels)
        self.labels = labels
        self.periods: Any = None
        if isinstance(dates, pd.PeriodIndex):
            self.periods = dates
            dates = _dates_of_periods(dates)
        self.dates: Any = dates
        self.dated = dates is not None
        self.zone = dates.tz if self.dated else None

    # The times of the rows, and their step.

    @cached_property
    def local_times(self) -> pd.DatetimeIndex:
        """The local times, as a clock on the wall shows them, without a zone."""
        return self.dates.tz_localize(None).as_unit("us")

    @cached_property
    def instants(self) -> pd.DatetimeIndex:
        """The times in UTC, or the local times if there is no zone."""
        if self.zone is None:
            return self.local_times
        return self.dates.tz_convert(None).as_unit("us")

    @cached_property
    def time_of_day(self) -> pd.TimedeltaIndex:
        """Each row's local time since midnight."""
        return self.local_times - self.local_times.normalize()

    @cached_property
    def step(self) -> Step:
        """The usual step."""
        if not self.dated:
            return Step()
        return infer_step(self.local_times)

    @property
    def years(self) -> float:
        """The time from the first row to the last, in years."""
        return float((self.local_times[-1] - self.local_times[0]) / YEAR)

    @cached_property
    def per_year(self) -> float:
        """Steps in a year. Weekday sessions count as the customary 252, and so do undated rows."""
        step = self.step
        if not step.known:
            return _TRADING_DAYS
        measured = (len(self.local_times) - 1) / self.years
        sessions = YEAR / DAY if step.weekends else _TRADING_DAYS
        too_short = self.years < _MIN_YEARS_TO_MEASURE
        if step.intraday and too_short:
            _, bars_per_day = np.unique(self.local_times.normalize(), return_counts=True)
            return float(bars_per_day.max() * sessions)
        if step.daily and too_short:
            return sessions
        if step.weekday_sessions and abs(measured / sessions - 1) < _TRADING_DAYS_TOLERANCE:
            return sessions
        return measured

    def localise(self, wall: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Turn local times into instants that compare with ``instants``."""
        if self.zone is None:
            return wall
        return self.in_zone(wall).tz_convert(None)

    def in_zone(self, wall: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Give local times this clock's zone. An hour that occurs twice is taken as the second."""
        is_summer_time = np.zeros(len(wall), dtype=bool)
        return wall.tz_localize(self.zone, ambiguous=is_summer_time, nonexistent="shift_forward")

    def rows_until(self, date: Any) -> int:
        """Count the rows up to the end of a date, such as "2015" or "2015-06-30"."""
        dates = self.dates
        if self.stamps in (Stamps.DAY_BEFORE, Stamps.DAY_AFTER) and self.step.daily:
            dates = self.days
        _, stop = dates.slice_locs(end=date)
        return int(stop)

    def halts(self) -> np.ndarray:
        """Return the positions of the rows that follow a gap longer than any holiday."""
        if not self.step.known:
            return np.empty(0, dtype=np.int64)
        holiday = _HALT_WITH_WEEKENDS_OPEN if self.step.weekends else _HALT_WITH_WEEKENDS_CLOSED
        longest_gap = max(holiday, _HALT_STEPS * self.step.length)
        gaps = np.diff(self.local_times.to_numpy())
        return np.flatnonzero(gaps > longest_gap.to_timedelta64()) + 1

    def may_have_halts(self, rows: np.ndarray) -> bool:
        """Whether a clock of these rows alone could find ``halts``. This is quicker than one."""
        if not self.dated or len(rows) < 2:
            return False
        times = self.local_times.to_numpy()[rows]
        longest_gap = pd.Timedelta(np.diff(times).max())
        if longest_gap > _HALT_WITH_WEEKENDS_CLOSED:
            return True
        return bool(longest_gap > _HALT_WITH_WEEKENDS_OPEN and trades_all_week(times))

    # What the dates mean.

    @cached_property
    def stamps(self) -> Stamps:
        """What the timestamps of daily or longer bars stand for."""
        has_time = self.time_of_day > pd.Timedelta(0)
        timed_share = has_time.mean()
        if timed_share < _MIN_TIMED_SHARE:
            return Stamps.DATE
        usual_time = self.time_of_day[has_time].median()
        if timed_share < _MAX_SUMMER_SHARE and usual_time == _LONDON_SUMMER_MIDNIGHT:
            return Stamps.DAY_BEFORE
        if self.step.weekends:  # There is no weekend whose place could show a shift.
            return Stamps.AMBIGUOUS
        return self._stamps_by_weekdays(usual_time)

    def _stamps_by_weekdays(self, usual_time: pd.Timedelta) -> Stamps:
        """Classify the stamps of a market that closes at weekends.

        Its sessions run from Monday to Friday. So stamps from Sunday to Thursday are a day early,
        and stamps from Tuesday to Saturday are a day late.
        """
        weekdays = self.local_times.day_of_week
        is_late = self.time_of_day >= _EASTERN_MIDNIGHT
        late_counts = np.bincount(weekdays[is_late], minlength=7)
        early_counts = np.bincount(weekdays[~is_late], minlength=7)
        starts_on_sunday = self.step.daily and late_counts[SUNDAY] > late_counts[FRIDAY]

        in_market_zone = self.zone is None or str(self.zone) not in _UTC_NAMES
        if in_market_zone and _FIRST_CLOSING_STAMP <= usual_time <= _LAST_CLOSING_STAMP:
            if starts_on_sunday:
                return Stamps.AMBIGUOUS
            if usual_time == _CURRENCY_ROLLOVER and "New_York" in str(self.zone):
                return Stamps.SAME_DAY
            return Stamps.CLOSE

        if not self.step.daily:
            if is_late.any() and late_counts.argmax() != FRIDAY:
                return Stamps.AMBIGUOUS
            return Stamps.SAME_DAY

        if not is_late.any():
            if early_counts[SATURDAY] > early_counts[MONDAY]:
                return Stamps.DAY_AFTER
            return Stamps.SAME_DAY
        if starts_on_sunday and late_counts[SATURDAY] == 0:
            return Stamps.DAY_BEFORE
        if not starts_on_sunday and late_counts[FRIDAY] > 0:
            return Stamps.SAME_DAY
        return Stamps.AMBIGUOUS

    @cached_property
    def days(self) -> pd.DatetimeIndex:
        """Each row's date in its own market, as a midnight without a zone."""
        days = self.local_times.normalize()
        if self.step.intraday:
            return days
        if self.stamps is Stamps.DAY_AFTER:
            return days - DAY
        if self.stamps is Stamps.DAY_BEFORE:
            return days.where(self.time_of_day < _EASTERN_MIDNIGHT, days + DAY)
        return days

    @cached_property
    def anchor(self) -> int:
        """Where in its step a row is most often dated.

        This is a second of the step for intraday and daily bars, a part of the month from
        ``MONTH_START`` to ``MONTH_END`` for steps of whole months, and otherwise a weekday.
        """
        if self.step.intraday:
            offsets = self.time_of_day.total_seconds() % self.step.length.total_seconds()
        elif self.step.daily:
            offsets = self.time_of_day.total_seconds()
        elif self.step.months:
            offsets = (self.days.day - 1) // _DAYS_IN_MONTH_PART
        else:
            offsets = self.days.day_of_week
        distinct_offsets, counts = np.unique(offsets, return_counts=True)
        return int(distinct_offsets[counts.argmax()])

    @cached_property
    def unambiguous(self) -> bool:
        """Whether the dates show which stretch of time each row covers.

        Periods, daily dates, Fridays and month ends do. Any other date may be the start of its bar
        or the end.
        """
        if self.periods is not None:
            return True
        if self.step.intraday or self.stamps is Stamps.AMBIGUOUS:
            return False
        if self.step.months:
            return self.anchor == MONTH_END
        if self.step.unit == "week":
            return self.anchor == FRIDAY
        return self.step.daily

    def dated_like(self, other: "Clock") -> bool:
        """Whether both have the same step and put their dates at the same place in it."""
        same_step = self.step.length == other.step.length
        same_kind = (self.periods is None) == (other.periods is None)
        return bool(same_step and same_kind and self.anchor == other.anchor)

    # When a value was known. The safe answer is the later one.

    def known_by(self, safe: bool) -> pd.DatetimeIndex:
        """Return the local midnight by which each daily or longer bar was complete."""
        ends = self.days + DAY
        if self.unambiguous or not safe:
            return ends
        if not self.step.daily:
            ends = self._ends_if_dated_at_start()
        if self.stamps is Stamps.AMBIGUOUS:
            # A late stamp may be the midnight that begins the next day's session further east.
            ends = ends.where(self.time_of_day < _EASTERN_MIDNIGHT, ends + DAY)
        return ends

    def _ends_if_dated_at_start(self) -> pd.DatetimeIndex:
        """Return when each weekly or longer bar ends: a step later, or at the next bar's date."""
        if self.step.months:
            ends = self.days + pd.DateOffset(months=self.step.months)
            if self.anchor == MONTH_END:  # A step from 30 April ends on 31 May.
                ends += pd.offsets.MonthEnd(0)
        else:
            ends = self.days + self.step.length
        next_dates = self.days[1:].append(ends[-1:])
        return ends.where(ends < next_dates, next_dates)

    def known_at(self, safe: bool, exchange_hours: bool = False) -> pd.DatetimeIndex:
        """Return the instant by which each value was known.

        With ``exchange_hours``, plain dates of weekday sessions are known at an exchange's latest
        close, and not only at midnight.
        """
        if self.step.intraday:
            if safe or self.unambiguous:  # The stamp may be the bar's start. A period's is.
                return self.instants + self.step.length
            return self.instants

        ends = self.known_by(safe)
        if self.stamps is Stamps.DATE:
            if exchange_hours and self.step.weekday_sessions:
                ends = ends - DAY + _LATEST_CLOSE
            return self.localise(ends)

        # A stamp that begins its day is followed by a whole day of trading.
        known = self.instants + (ends - self.days)
        may_be_close = self.stamps is not Stamps.DAY_BEFORE
        if self.stamps is Stamps.CLOSE or (may_be_close and not safe):
            known = known - DAY
        return known + self._summer_time_margin(safe)

    # When a step opened. The safe answer is the earlier one.

    def opens_on(self, safe: bool) -> pd.DatetimeIndex:
        """Return the day of each daily or longer step's first session.

        That is the row's own date, or else the day after the date of the row before.
        """
        days = self.days
        before_first = days[0] - self.step.length
        if self.step.months:
            before_first -= _MONTH_MARGIN
        previous_days = days[:-1].insert(0, before_first)
        gap_days = pd.Series((days - previous_days) / DAY)

        if self.step.daily:
            # Among daily rows a short gap is a holiday. Any other gap hides sessions, which the
            # return across it includes.
            nearby_gaps = gap_days.rolling(_DAILY_NEIGHBOURHOOD, center=True, min_periods=1)
            among_daily_rows = nearby_gaps.min() <= 1
            opens_on_own_date = (among_daily_rows & (gap_days <= _LONGEST_HOLIDAY_DAYS)).to_numpy()
        elif safe or self.unambiguous:  # The date is the bar's last day, or may be.
            opens_on_own_date = np.zeros(len(days), dtype=bool)
        else:
            longest_gap_days = _LONGEST_REGULAR_GAP * self.step.length / DAY
            opens_on_own_date = (gap_days < longest_gap_days).to_numpy()

        first_days = days.where(opens_on_own_date, previous_days + DAY)
        if safe and self.stamps is Stamps.AMBIGUOUS:
            return first_days - DAY
        return first_days

    def opens_at(self, safe: bool, exchange_hours: bool = False) -> pd.DatetimeIndex:
        """Return the instant at which each step's first session opened.

        With ``exchange_hours``, plain dates of weekday sessions open at an exchange's earliest
        open, and not already at midnight.
        """
        if self.step.intraday:
            return self._intraday_opens(safe)

        first_days = self.opens_on(safe)
        if self.stamps is Stamps.CLOSE:
            return self.localise(first_days + _EARLIEST_OPEN)
        if self.stamps is Stamps.DATE:
            if exchange_hours and self.step.weekday_sessions:
                return self.localise(first_days + _EARLIEST_OPEN)
            return self.localise(first_days)

        opens = self.instants + (first_days - self.days)
        if safe and self.stamps in (Stamps.SAME_DAY, Stamps.DAY_AFTER):
            opens = opens - DAY  # The stamp may end a whole day of trading.
        return opens - self._summer_time_margin(safe)

    def _intraday_opens(self, safe: bool) -> pd.DatetimeIndex:
        """Return the instant at which each intraday step opened."""
        one_step_earlier = self.instants - self.step.length
        previous_stamps = self.instants[:-1].insert(0, one_step_earlier[0])
        # Within a session, a return reaches back across missing bars to the bar before.
        same_session = one_step_earlier - previous_stamps < _LONGEST_PAUSE
        opens = previous_stamps.where(same_session, one_step_earlier)
        if self.unambiguous or not safe:  # The stamp is taken as the bar's start.
            return opens + self.step.length
        return opens

    def _summer_time_margin(self, safe: bool) -> pd.Timedelta:
        """Return the hour by which summer time, in a zone that is not named, may move a day."""
        zone_is_lost = self.stamps in (Stamps.AMBIGUOUS, Stamps.DAY_BEFORE)
        if safe and zone_is_lost and self.step.weekends:
            return HOUR
        return 0 * HOUR


def _dates_of_periods(periods: pd.PeriodIndex) -> pd.DatetimeIndex:
    """Return the last days of periods that are longer than a day, and the starts of others."""
    starts = periods.start_time
    ends = periods.end_time
    if len(periods) and ends[0] - starts[0] > DAY:
        return ends.normalize()
    return starts
