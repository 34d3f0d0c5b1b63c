"""What a series' dates say: its step, when each step opened, and when each value was known.

Dates often leave room for doubt: a weekly bar may carry its first day or its last. So each moment
has a safe reading, which holds whichever is meant, and a hopeful one.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn.data._labels import dates_of
from skforecast_bn.data._step import DAY, YEAR, Step, infer_step

HOUR = pd.Timedelta(hours=1)
TRADING_DAYS = 252
_MONDAY, _FRIDAY, _SATURDAY, _SUNDAY = 0, 4, 5, 6
_EARLIEST_OPEN, _LATEST_CLOSE = 8 * HOUR, 18 * HOUR  # Of any exchange, in its own zone.
_CLOSING_TIMES = 13 * HOUR, 19 * HOUR
_EASTERN_MIDNIGHT = 10 * HOUR  # In UTC, a later stamp may be the next day's midnight somewhere.
_LONGEST_HOLIDAY = 11 * DAY  # Japan's in 2019. A longer gap hides sessions.
_LONGEST_PAUSE = 4 * HOUR  # A longer gap between bars parts two sessions.


class Clock:
    """The clock of labels that are in order. Without dates, ``dates`` is None."""

    def __init__(self, labels: pd.Index) -> None:
        self.labels = labels
        found = dates_of(labels)
        self.periods = found if isinstance(found, pd.PeriodIndex) else None
        if self.periods is not None:
            starts, ends = self.periods.start_time, self.periods.end_time
            found = ends.normalize() if len(ends) and ends[0] - starts[0] > DAY else starts
        self.dates: Any = found
        self.dated = found is not None
        self.zone = None if found is None else found.tz

    @cached_property
    def wall(self) -> pd.DatetimeIndex:
        """The local times."""
        return self.dates.tz_localize(None).as_unit("us")

    @cached_property
    def instants(self) -> pd.DatetimeIndex:
        """The times in UTC, or the local times if there is no zone."""
        return self.wall if self.zone is None else self.dates.tz_convert(None).as_unit("us")

    @cached_property
    def step(self) -> Step:
        """The usual step."""
        return infer_step(self.wall) if self.dated else Step()

    @property
    def years(self) -> float:
        """The time from the first row to the last."""
        return float((self.wall[-1] - self.wall[0]) / YEAR)

    @cached_property
    def per_year(self) -> float:
        """Steps in a year. Weekday sessions count as the customary 252, and so do undated rows."""
        step = self.step
        if not step.known:
            return TRADING_DAYS
        measured = (len(self.wall) - 1) / self.years
        sessions = YEAR / DAY if step.weekends else TRADING_DAYS
        short = self.years < 0.5  # Then one weekend more or less would sway the count.
        if step.intraday and short:
            return float(np.unique(self.wall.normalize(), return_counts=True)[1].max() * sessions)
        if step.daily and (short or (not step.weekends and abs(measured / sessions - 1) < 0.05)):
            return sessions
        return measured

    @cached_property
    def time_of_day(self) -> pd.TimedeltaIndex:
        """Each stamp's time since midnight."""
        return self.wall - self.wall.normalize()

    @cached_property
    def stamps(self) -> str:
        """What the stamps of daily or longer bars are.

        "date": midnights. "close": closing times in the market's own zone. "eve": the next day's
        midnight further east. "night": a close further west, after midnight here. "same": some
        time on the right date. "unsure": a time whose date may be a day off.
        """
        times, weekday = self.time_of_day, self.wall.day_of_week
        timed, late = times > pd.Timedelta(0), times >= _EASTERN_MIDNIGHT
        if timed.mean() < 0.1:
            return "date"
        usual = times[timed].median()
        evenings = np.bincount(weekday[late], minlength=7)
        mornings = np.bincount(weekday[~late], minlength=7)
        sundays = self.step.daily and evenings[_SUNDAY] > evenings[_FRIDAY]
        own_zone = self.zone is None or str(self.zone) not in ("UTC", "Etc/UTC", "GMT", "tzutc()")
        if timed.mean() < 0.8 and usual == 23 * HOUR:  # London's midnight, in summer.
            return "eve"
        if self.step.weekends:
            return "unsure"
        if own_zone and _CLOSING_TIMES[0] <= usual <= _CLOSING_TIMES[1]:
            if sundays:
                return "unsure"
            # Currencies trade round the clock, and roll over at this hour.
            return "same" if usual == 17 * HOUR and "New_York" in str(self.zone) else "close"
        if not self.step.daily:
            return "unsure" if late.any() and evenings.argmax() != _FRIDAY else "same"
        if late.any() and not sundays:
            return "same" if evenings[_FRIDAY] > 0 else "unsure"
        if late.any():
            return "unsure" if evenings[_SATURDAY] else "eve"
        return "night" if mornings[_SATURDAY] > mornings[_MONDAY] else "same"

    @cached_property
    def days(self) -> pd.DatetimeIndex:
        """Each row's date in its own market."""
        days = self.wall.normalize()
        if self.step.intraday or self.stamps not in ("eve", "night"):
            return days
        if self.stamps == "night":
            return days - DAY
        return days.where(self.time_of_day < _EASTERN_MIDNIGHT, days + DAY)

    @cached_property
    def anchor(self) -> int:
        """Where in its step a row is dated: a second, a weekday, or a week of the month."""
        if self.step.intraday:
            places = self.time_of_day.total_seconds() % self.step.length.total_seconds()
        elif self.step.daily:
            places = self.time_of_day.total_seconds()
        elif self.step.months:  # 0 is the month's first week, and 3 its last.
            places = np.minimum((self.days.day - 1) // 8, 3)
        else:
            places = self.days.day_of_week
        values, counts = np.unique(places, return_counts=True)
        return int(values[counts.argmax()])

    @cached_property
    def settled(self) -> bool:
        """Whether the dates show which stretch of time each row covers."""
        if self.periods is not None:
            return True
        if self.step.intraday or self.stamps == "unsure":
            return False
        if self.step.months:
            return self.anchor == 3
        return self.step.daily or (self.step.unit == "week" and self.anchor == _FRIDAY)

    def dated_like(self, other: "Clock") -> bool:
        """Whether both have the same step and put their dates at the same place in it."""
        same_step = self.step.length == other.step.length
        same_kind = (self.periods is None) == (other.periods is None)
        return bool(same_step and same_kind and self.anchor == other.anchor)

    def known_by(self, safe: bool) -> pd.DatetimeIndex:
        """Return the midnight by which each daily or longer bar was complete."""
        ends = self.days + DAY
        if self.settled or not safe:
            return ends
        if not self.step.daily:  # The date may be the bar's first day.
            months = self.step.months
            ends = self.days + (pd.DateOffset(months=months) if months else self.step.length)
            if months and self.anchor == 3:  # A step from 30 April ends on 31 May.
                ends += pd.offsets.MonthEnd(0)
            following = self.days[1:].append(ends[-1:])
            ends = ends.where(ends < following, following)
        late = (self.stamps == "unsure") & (self.time_of_day >= _EASTERN_MIDNIGHT)
        return ends.where(~late, ends + DAY)

    def opens_on(self, safe: bool) -> pd.DatetimeIndex:
        """Return the day of each daily or longer step's first session."""
        days, length = self.days, self.step.length
        previous = days[:-1].insert(0, days[0] - length - DAY * (3 if self.step.months else 0))
        gaps = pd.Series((days - previous) / DAY)
        if self.step.daily:  # A gap between daily rows is a holiday. Elsewhere rows are missing.
            daily = gaps.rolling(7, center=True, min_periods=1).min() <= 1
            own_day = (daily & (gaps <= _LONGEST_HOLIDAY / DAY)).to_numpy()
        else:
            own_day = (gaps < 1.5 * length / DAY).to_numpy() & (not safe and not self.settled)
        first = days.where(own_day, previous + DAY)
        return first - DAY if safe and self.stamps == "unsure" else first

    def known_at(self, safe: bool, sessions: bool = False) -> pd.DatetimeIndex:
        """Return the instant by which each value was known.

        With ``sessions``, a market that rests at weekends is taken to keep an exchange's hours.
        """
        if self.step.intraday:
            return self.instants + self.step.length * int(safe or self.settled)
        ends = self.known_by(safe)
        if self.stamps == "date":
            early = sessions and self.step.daily and not self.step.weekends
            return self.localise(ends - (DAY - _LATEST_CLOSE) * int(early))
        at_end = self.stamps == "close" or (self.stamps != "eve" and not safe)
        return self.instants + (ends - self.days) - DAY * int(at_end) + self._slack(safe)

    def opens_at(self, safe: bool, sessions: bool = False) -> pd.DatetimeIndex:
        """Return the instant at which each step's first session opened."""
        if self.step.intraday:
            starts = self.instants - self.step.length
            previous = self.instants[:-1].insert(0, starts[0])
            starts = previous.where(starts - previous < _LONGEST_PAUSE, starts)
            return starts + self.step.length * int(self.settled or not safe)
        first = self.opens_on(safe)
        if self.stamps in ("date", "close"):
            late = sessions and self.step.daily and not self.step.weekends
            return self.localise(first + _EARLIEST_OPEN * int(late or self.stamps == "close"))
        at_end = safe and self.stamps in ("same", "night")
        return self.instants + (first - self.days) - DAY * int(at_end) - self._slack(safe)

    def _slack(self, safe: bool) -> pd.Timedelta:
        """Allow for summer time in a zone that the stamps no longer name."""
        return HOUR * int(safe and self.stamps in ("unsure", "eve") and self.step.weekends)

    def localise(self, wall: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Turn local times into instants that compare with ``instants``."""
        return wall if self.zone is None else self.in_zone(wall).tz_convert(None)

    def in_zone(self, wall: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Give local times this clock's zone."""
        winter = np.zeros(len(wall), dtype=bool)
        return wall.tz_localize(self.zone, ambiguous=winter, nonexistent="shift_forward")

    def rows_until(self, date: Any) -> int:
        """Count the rows up to the end of a date, such as "2015" or "2015-06-30"."""
        dates = self.days if self.stamps in ("eve", "night") and self.step.daily else self.dates
        return int(dates.slice_locs(end=date)[1])

    def halts(self) -> np.ndarray:
        """Return the positions of the rows that follow a gap longer than any holiday."""
        if not self.step.known:
            return np.empty(0, dtype=np.int64)
        longest = max((5 if self.step.weekends else 14) * DAY, 3.5 * self.step.length)
        return np.flatnonzero(np.diff(self.wall.to_numpy()) > longest.to_timedelta64()) + 1
