"""When an asset trades, and so how much time each of its returns spans.

A *session* is a step in which the asset's value moves, whether or not it is priced. A return's
*span* is its variance in units of one session's.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from skforecast_bn._utils import Floats, Ints, stored
from skforecast_bn.data import Clock, Step

Flags = NDArray[np.bool_]
LONGEST_HOLIDAY = 5  # Sessions. A longer gap is a halt, and the market's news goes on in it.
FEWEST_MOVES = 5  # Fewer changes of price show neither a pattern nor a volatility.
_LONGEST_HOLIDAY_DAYS = 11  # Japan's in 2019, with its weekends.
_DAY = pd.Timedelta(days=1)
_MONDAY_TO_FRIDAY = np.arange(7) < 5
_EPOCH_WEEKDAY = 3  # Day 0, 1 January 1970, was a Thursday.
_RARE = 0.25  # Of the busiest weekday's count. A weekday with fewer moves is a closed one.
_RECENT_MOVES = 500  # Exchanges change their week, so only these show it.
# A missed session adds about 0.3 of a session's variance if it was a holiday, and 1 if only the
# price was missing. The prior lets a few dozen gaps tell which.
_HOLIDAY_PRIOR = 0.3
_HOLIDAY_PRIOR_DEVIATION = 0.3
_CLEAR_EFFECT = 4.0  # Standard errors. Most weekends add nothing, so the evidence must be strong.
_LOCAL_ROWS = 41  # The returns about each one that show how large it was likely to be.


@stored("timeline")
@dataclass(frozen=True)
class Timeline:
    """Each row's day, counted from 1970, and its slot in that day.

    Daily rows have one slot a day. Weeks, months and undated rows know no ``calendar``, and
    ``days`` simply counts them.
    """

    days: Ints
    slots: Ints
    slots_per_day: int = 1
    calendar: bool = False
    dated: bool = False

    @classmethod
    def undated(cls, n_rows: int) -> Self:
        """Count rows that have no dates."""
        return cls(np.arange(n_rows), np.zeros(n_rows, dtype=np.int64))

    @classmethod
    def of(cls, clock: Clock, step: Step) -> Self:
        """Place rows that are ``step`` apart, save for gaps."""
        if not (clock.dated and step.known):
            return cls.undated(len(clock.labels))
        dates = clock.wall if step.intraday else clock.days
        days = dates.to_numpy().astype("M8[D]").astype(np.int64)
        if step.intraday:
            slots = np.asarray(clock.time_of_day // step.length, dtype=np.int64)
            return cls(days, slots, int(np.ceil(_DAY / step.length)), calendar=True, dated=True)
        if step.months:
            days = dates.to_numpy().astype("M8[M]").astype(np.int64) // step.months
        elif not step.daily:
            days = (days + _EPOCH_WEEKDAY) // step.length.days
        return cls(days, np.zeros_like(days), calendar=step.daily, dated=True)

    def __len__(self) -> int:
        return len(self.days)

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        return replace(self, days=self.days[rows], slots=self.slots[rows])

    @property
    def kind(self) -> tuple[int, bool, bool]:
        """What two timelines must share to be compared."""
        return self.slots_per_day, self.calendar, self.dated

    @property
    def ticks(self) -> Ints:
        """Each row's time, in slots since 1970."""
        return self.days * self.slots_per_day + self.slots

    @property
    def weekdays(self) -> Ints:
        """Each row's day of the week, with 0 for Monday."""
        return (self.days + _EPOCH_WEEKDAY) % 7

    def label(self, row: int, step: Step) -> pd.Timestamp | int:
        """Return the start of a row's step, or its number if it has no date."""
        if not self.dated:
            return row
        count = int(self.days[row])
        if step.months:
            return pd.Timestamp(np.datetime64(count * step.months, "M"))
        if not self.calendar:
            count = count * step.length.days - _EPOCH_WEEKDAY
        return pd.Timestamp(np.datetime64(count, "D")) + int(self.slots[row]) * step.length

    def joined(self, later: "Timeline") -> Self:
        """Add later rows."""
        days = np.append(self.days, later.days)
        return replace(self, days=days, slots=np.append(self.slots, later.slots))

    def merged(self, other: "Timeline") -> Self:
        """Return the rows that either has, in order."""
        days, slots = np.divmod(np.union1d(self.ticks, other.ticks), self.slots_per_day)
        return replace(self, days=days, slots=slots)

    def follows_a_halt(self, earlier: "Timeline") -> bool:
        """Whether more time lies between ``earlier`` and these rows than a holiday explains."""
        longest = _LONGEST_HOLIDAY_DAYS if self.calendar else 1
        return bool(self.days[0] - earlier.days[-1] > longest)

    def ahead(self, schedules: list["Schedule"], steps: int) -> Self:
        """Return the next ``steps`` steps in which any of these schedules has a session."""
        distinct = list({schedule.pattern: schedule for schedule in schedules}.values())
        found = self[:0]
        day = self.days[-1]
        first_slot = self.slots[-1] + 1
        while len(found) < steps:
            slots = np.arange(first_slot, self.slots_per_day)
            candidates = replace(self, days=np.full(len(slots), day), slots=slots)
            is_open = np.any([schedule.is_open(candidates) for schedule in distinct], axis=0)
            found = found.joined(candidates[is_open])
            day += 1
            first_slot = 0
        return found[:steps]


@stored("schedule")
@dataclass(frozen=True)
class Schedule:
    """An asset's sessions, and what the time between two of its prices adds to the variance.

    ``weekdays`` and ``slots`` flag its sessions. A *closure* is a day of its weekend, or a night
    between bars. A return that missed d sessions and crossed c closures has the span

        1 + holiday_weight × d + closure_weight × c

    where sessions past a holiday's length count in full. ``usually_missed`` is about 20 for a
    monthly fund, and 0 for an asset that is priced in every session. ``holidays`` are days on which
    its exchange is due to be shut. They count as missed sessions.
    """

    weekdays: Flags
    slots: Flags
    usually_missed: int = 0
    holiday_weight: float = _HOLIDAY_PRIOR
    closure_weight: float = 0.0
    holidays: Ints | None = None

    @property
    def slow(self) -> bool:
        """Whether it moves more often than it is priced. A zero return is then a repeated price."""
        return self.usually_missed > 0

    @property
    def pattern(self) -> bytes:
        """A key that is equal for schedules with the same sessions."""
        holidays = b"" if self.holidays is None else self.holidays.tobytes()
        return self.weekdays.tobytes() + self.slots.tobytes() + holidays

    def is_open(self, timeline: Timeline) -> Flags:
        """Say on which rows the asset is due to trade."""
        in_week = self._in_week(timeline)
        if self.holidays is None or not timeline.calendar:
            return in_week
        places = np.searchsorted(self.holidays, timeline.days)
        return in_week & (np.append(self.holidays, -1)[places] != timeline.days)

    def _in_week(self, timeline: Timeline) -> Flags:
        if not timeline.calendar:
            return np.ones(len(timeline), dtype=bool)
        return self.weekdays[timeline.weekdays] & self.slots[timeline.slots]

    def priced(self, returns: Floats, timeline: Timeline) -> Flags:
        """Say which rows have a new price, and not an empty cell or the last price again."""
        present = ~np.isnan(returns)
        zero = returns == 0
        if self.slow:
            return present & ~zero
        if zero.any():
            return present & ~(zero & ~self._in_week(timeline))
        return present

    def counters(self, timeline: Timeline) -> tuple[Ints, Ints]:
        """Count the sessions and the closures from 1970 up to and including each row."""
        if not timeline.calendar:
            return timeline.days, np.zeros(len(timeline), dtype=np.int64)
        weeks, weekdays = np.divmod(timeline.days + _EPOCH_WEEKDAY, 7)
        open_before = np.append(0, np.cumsum(self.weekdays))
        whole_days = weeks * self.weekdays.sum() + open_before[weekdays]
        today = np.cumsum(self.slots)[timeline.slots] * self.weekdays[weekdays]
        sessions = whole_days * self.slots.sum() + today
        if timeline.slots_per_day == 1:
            return sessions, timeline.days - sessions
        return sessions, whole_days + (today > 0)

    def gaps(self, priced: Flags, timeline: Timeline) -> tuple[Ints, Ints]:
        """Count the missed sessions and the closures since the last price before each row."""
        rows = np.arange(len(timeline))
        last_priced = np.maximum.accumulate(np.where(priced, rows, -1))
        previous = np.append(-1, last_priced[:-1])
        listed = previous >= 0
        sessions, closures = self.counters(timeline)
        missed = np.maximum(sessions - sessions[previous] - 1, 0)
        # The price before the first return has no row, so that gap is taken as a usual one.
        missed[~listed] = self.usually_missed
        return missed, (closures - closures[previous]) * listed

    def span(self, missed: Ints, closures: Ints) -> Floats:
        """Return the span of a return across such a gap."""
        holiday = np.minimum(missed, LONGEST_HOLIDAY)
        halt = missed - holiday
        return 1.0 + self.holiday_weight * holiday + halt + self.closure_weight * closures


def fit_schedule(returns: Floats, timeline: Timeline) -> Schedule:
    """Learn an asset's schedule from the rows on which its price changed."""
    moved = np.nan_to_num(returns) != 0
    every_slot = np.ones(timeline.slots_per_day, dtype=bool)
    schedule = Schedule(_MONDAY_TO_FRIDAY, every_slot)
    if moved.sum() < FEWEST_MOVES:
        return schedule
    if timeline.calendar:
        schedule = _usual_sessions(timeline[moved])
    # The median, since one long stale stretch is a fault of the data and not a way of pricing.
    usually_missed = int(np.median(schedule.gaps(moved, timeline)[0][moved]))
    if usually_missed >= 2:  # Month ends fall on any day, and do not show the trading week.
        schedule = replace(schedule, weekdays=_MONDAY_TO_FRIDAY)
        usually_missed = max(int(np.median(schedule.gaps(moved, timeline)[0][moved])), 1)
        return replace(schedule, usually_missed=usually_missed, holiday_weight=1.0)
    repeats = (returns == 0) & schedule.is_open(timeline)
    if usually_missed >= 1 and repeats.sum() > moved.sum():
        return replace(schedule, usually_missed=usually_missed, holiday_weight=1.0)
    priced = schedule.priced(returns, timeline)
    missed, closures = schedule.gaps(priced, timeline)
    return _with_weights(schedule, returns[priced], missed[priced], closures[priced])


def _usual_sessions(moves: Timeline) -> Schedule:
    """Find the weekdays and the times of day at which the price moves."""
    days = moves.days[np.diff(moves.days, prepend=-np.inf) > 0]
    recent = moves[moves.days >= days[-_RECENT_MOVES:][0]]
    by_weekday = np.bincount(recent.weekdays, minlength=7)
    by_slot = np.bincount(recent.slots, minlength=moves.slots_per_day)
    weekdays = by_weekday > _RARE * by_weekday.max()
    if weekdays.sum() < 4:  # A weekly price, or a series of a few days, shows no whole week.
        weekdays = weekdays | _MONDAY_TO_FRIDAY
    return Schedule(weekdays, by_slot > _RARE * by_slot.max())


def _with_weights(schedule: Schedule, returns: Floats, missed: Ints, closures: Ints) -> Schedule:
    """Measure how much larger the returns across weekends and holidays were than the others."""
    sizes = np.abs(returns)
    local = uniform_filter1d(sizes, _LOCAL_ROWS)
    relative = np.minimum(sizes / np.maximum(local, 1e-12), 8.0)
    ordinary = relative[(missed == 0) & (closures == 0)]
    if len(ordinary) < FEWEST_MOVES or not ordinary.any():
        return schedule

    def added_variance(rows: Flags, lengths: Ints) -> tuple[float, float]:
        """Return the variance that each unit of length adds, and its standard error."""
        if not rows.any():
            return 0.0, np.inf
        ratio = (relative[rows].mean() / ordinary.mean()) ** 2
        error = 2 * max(ratio, 1) * ordinary.std() / ordinary.mean() / np.sqrt(rows.sum())
        return (ratio - 1) / lengths[rows].mean(), max(error, 1e-6) / lengths[rows].mean()

    closure, error = added_variance((missed == 0) & (closures > 0), closures)
    if closure < _CLEAR_EFFECT * error:
        closure = 0.0
    elif abs(closure - 1) < 3 * error:  # It follows something that never closes, such as a coin.
        closure = 1.0
    holidays = (missed > 0) & (missed <= LONGEST_HOLIDAY) & ((closures == 0) | (closure == 0))
    holiday, error = added_variance(holidays, missed)
    trust = _HOLIDAY_PRIOR_DEVIATION**2 / (_HOLIDAY_PRIOR_DEVIATION**2 + error**2)
    holiday = _HOLIDAY_PRIOR + trust * (holiday - _HOLIDAY_PRIOR)
    return replace(
        schedule, holiday_weight=float(np.clip(holiday, 0, 1)), closure_weight=float(closure)
    )
