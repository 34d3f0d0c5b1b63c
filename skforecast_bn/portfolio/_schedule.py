"""When an asset trades, and so how much time each of its returns spans.

A *trading step* is a day or a bar in which the asset's value moves, whether or not it is priced.
A *closure* is a day of its weekend, or a night between bars. A return's *span* is its variance in
units of one trading step's. If it missed d trading steps and crossed c closures,

    span = 1 + holiday_weight × min(d, 5) + max(d - 5, 0) + closure_weight × c

The trading steps and the two weights are learnt from the asset's own column of returns.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from skforecast_bn._utils import Floats, Ints, stored
from skforecast_bn.portfolio._numeric import Flags
from skforecast_bn.portfolio._timeline import EPOCH_WEEKDAY, Timeline

# In trading steps. A longer gap is a halt, and the market's news goes on in it.
LONGEST_HOLIDAY = 5
# Fewer changes of price show neither a pattern nor a volatility.
FEWEST_MOVES = 5

_MONDAY_TO_FRIDAY = np.arange(7) < 5
# A weekday or a time of day with fewer moves than this share of the busiest one's is closed.
_LEAST_OPEN_SHARE = 0.25
# Exchanges change their week, so only the latest days with a move show it.
_RECENT_DAYS = 500
# A weekly price, or a series of a few days, has fewer weekdays and shows no whole week.
_FEWEST_WEEKDAYS = 4
# An asset that usually misses this many trading steps is priced weekly or monthly.
_FEWEST_MISSED_IF_INFREQUENT = 2

# A missed step adds about 0.3 of a step's variance if it was a holiday, and 1 if only the price
# was missing. The prior's standard deviation lets a few dozen gaps tell which.
_HOLIDAY_PRIOR_MEAN = 0.3
_HOLIDAY_PRIOR_DEVIATION = 0.3
# In standard errors. Most weekends add nothing, so the evidence for an effect must be strong.
_SIGNIFICANT_CLOSURE = 4.0
# A closure's weight within this many standard errors of 1 is set to 1.
_FULL_CLOSURE_TOLERANCE = 3.0
# The window of returns about each one that shows how large it was likely to be.
_LOCAL_ROWS = 41
# In local mean absolute returns. The cap limits what one outlier adds to a weight.
_LARGEST_RELATIVE_MOVE = 8.0
# The floor of a local mean absolute return, for a stretch without moves.
_LEAST_LOCAL_MOVE = 1e-12
# The floor of a standard error, for returns that all have the same magnitude.
_LEAST_STANDARD_ERROR = 1e-6


class Elapsed(NamedTuple):
    """The trading steps and the closures from 1970 up to and including each row."""

    trading_steps: Ints
    closures: Ints


class Gaps(NamedTuple):
    """The trading steps missed and the closures crossed since the last price before each row."""

    missed: Ints
    closures: Ints


@stored("schedule")
@dataclass(frozen=True)
class Schedule:
    """An asset's trading steps, and what the time between two of its prices adds to the variance.

    Attributes
    ----------
    weekdays : ndarray of shape (7,)
        Whether it trades on each day of the week, from Monday.
    slots : ndarray of shape (slots_per_day,)
        Whether it trades in each bar of a day.
    usually_missed : int
        The trading steps between two prices: 0 for a daily stock, about 20 for a monthly fund.
    holiday_weight : float
        The variance that a missed trading step adds, as a share of one step's.
    closure_weight : float
        The variance that a closure adds, as a share of one step's.
    holidays : ndarray or None
        The sorted days on which its exchange is due to be shut. They count as missed steps.
    """

    weekdays: Flags
    slots: Flags
    usually_missed: int = 0
    holiday_weight: float = _HOLIDAY_PRIOR_MEAN
    closure_weight: float = 0.0
    holidays: Ints | None = None

    @property
    def is_infrequent(self) -> bool:
        """Whether it moves more often than it is priced. A zero return is then a stale price."""
        return self.usually_missed > 0

    @property
    def key(self) -> bytes:
        """A key that is equal for schedules with the same trading steps and holidays."""
        key = self.weekdays.tobytes() + self.slots.tobytes()
        if self.holidays is not None:
            key += self.holidays.tobytes()
        return key

    def is_open(self, timeline: Timeline) -> Flags:
        """Flag the rows on which the asset is due to trade."""
        in_trading_week = self._in_trading_week(timeline)
        if self.holidays is None or not timeline.calendar:
            return in_trading_week
        # The -1 stands for the next holiday of a row that comes after the last one.
        next_holiday = np.append(self.holidays, -1)[np.searchsorted(self.holidays, timeline.days)]
        return in_trading_week & (next_holiday != timeline.days)

    def has_new_price(self, returns: Floats, timeline: Timeline) -> Flags:
        """Flag the rows with a new price, as against an empty cell or the last price again."""
        is_present = ~np.isnan(returns)
        is_zero = returns == 0
        if self.is_infrequent:
            return is_present & ~is_zero
        if not is_zero.any():
            return is_present
        is_stale = is_zero & ~self._in_trading_week(timeline)
        return is_present & ~is_stale

    def elapsed(self, timeline: Timeline) -> Elapsed:
        """Count the trading steps and the closures from 1970 up to and including each row."""
        if not timeline.calendar:
            return Elapsed(timeline.days, np.zeros(len(timeline), dtype=np.int64))

        weeks, weekdays = np.divmod(timeline.days + EPOCH_WEEKDAY, 7)
        open_days_before_weekday = np.append(0, np.cumsum(self.weekdays))
        earlier_open_days = weeks * self.weekdays.sum() + open_days_before_weekday[weekdays]
        steps_today = np.cumsum(self.slots)[timeline.slots] * self.weekdays[weekdays]
        trading_steps = earlier_open_days * self.slots.sum() + steps_today
        if timeline.slots_per_day == 1:  # Every other day is a closure.
            return Elapsed(trading_steps, timeline.days - trading_steps)
        # A night comes before each day's first bar.
        nights = earlier_open_days + np.minimum(steps_today, 1)
        return Elapsed(trading_steps, nights)

    def gaps(self, priced: Flags, timeline: Timeline) -> Gaps:
        """Measure the gap from the last ``priced`` row before each row up to that row."""
        rows = np.arange(len(timeline))
        last_priced = np.maximum.accumulate(np.where(priced, rows, -1))
        previous = np.append(-1, last_priced[:-1])

        elapsed = self.elapsed(timeline)
        missed = np.maximum(elapsed.trading_steps - elapsed.trading_steps[previous] - 1, 0)
        closures = elapsed.closures - elapsed.closures[previous]

        # The price before the first return has no row, so that gap is taken as a usual one.
        before_first_return = previous < 0
        missed[before_first_return] = self.usually_missed
        closures[before_first_return] = 0
        return Gaps(missed, closures)

    def span(self, gaps: Gaps) -> Floats:
        """Return the span of a return across each gap, by the formula at the top of this module."""
        holiday_steps = np.minimum(gaps.missed, LONGEST_HOLIDAY)
        halted_steps = gaps.missed - holiday_steps
        return (
            1.0
            + self.holiday_weight * holiday_steps
            + halted_steps
            + self.closure_weight * gaps.closures
        )

    def _in_trading_week(self, timeline: Timeline) -> Flags:
        """Flag the rows at a weekday and a time at which the asset trades, holidays aside."""
        if not timeline.calendar:
            return np.ones(len(timeline), dtype=bool)
        return self.weekdays[timeline.weekdays] & self.slots[timeline.slots]


def due_to_trade(timeline: Timeline, schedules: list[Schedule]) -> Flags:
    """Flag the assets that are due to trade on each row, in shape (n_rows, n_assets)."""
    distinct = {schedule.key: schedule for schedule in schedules}
    is_open = {key: schedule.is_open(timeline) for key, schedule in distinct.items()}
    return np.column_stack([is_open[schedule.key] for schedule in schedules])


def next_trading_rows(timeline: Timeline, schedules: list[Schedule], n_rows: int) -> Timeline:
    """Return the first ``n_rows`` rows after a timeline on which any of these assets trades."""
    distinct = {schedule.key: schedule for schedule in schedules}.values()
    rows = timeline[:0]
    day = timeline.days[-1]
    first_slot = timeline.slots[-1] + 1
    while len(rows) < n_rows:
        slots = np.arange(first_slot, timeline.slots_per_day)
        candidates = replace(timeline, days=np.full(len(slots), day), slots=slots)
        any_open = np.any([schedule.is_open(candidates) for schedule in distinct], axis=0)
        rows = rows.followed_by(candidates[any_open])
        day += 1
        first_slot = 0
    return rows[:n_rows]


def fit_schedule(returns: Floats, timeline: Timeline) -> Schedule:
    """Learn an asset's trading steps and both weights, from returns of shape (n_rows,)."""
    schedule = find_trading_steps(returns, timeline)
    n_moves = np.count_nonzero(np.nan_to_num(returns))
    if schedule.is_infrequent or n_moves < FEWEST_MOVES:
        return schedule
    priced = schedule.has_new_price(returns, timeline)
    gaps = schedule.gaps(priced, timeline)
    return _fit_gap_weights(schedule, returns[priced], gaps.missed[priced], gaps.closures[priced])


def find_trading_steps(returns: Floats, timeline: Timeline) -> Schedule:
    """Learn when an asset trades and how often it is priced. The weights are not estimated."""
    moved = np.nan_to_num(returns) != 0
    every_slot = np.ones(timeline.slots_per_day, dtype=bool)
    schedule = Schedule(_MONDAY_TO_FRIDAY, every_slot)
    if moved.sum() < FEWEST_MOVES:
        return schedule
    if timeline.calendar:
        schedule = _find_trading_week(timeline[moved])

    usually_missed = _median_missed(schedule, moved, timeline)
    if usually_missed >= _FEWEST_MISSED_IF_INFREQUENT:
        # Month ends fall on any day, and do not show the trading week.
        schedule = replace(schedule, weekdays=_MONDAY_TO_FRIDAY)
        usually_missed = max(_median_missed(schedule, moved, timeline), 1)
        return replace(schedule, usually_missed=usually_missed, holiday_weight=1.0)

    repeated = (returns == 0) & schedule.is_open(timeline)
    if usually_missed >= 1 and repeated.sum() > moved.sum():
        return replace(schedule, usually_missed=usually_missed, holiday_weight=1.0)
    return schedule


def _median_missed(schedule: Schedule, moved: Flags, timeline: Timeline) -> int:
    """Return the usual number of trading steps between two changes of the price."""
    # The median, since one long stale stretch is an error in the data and not a way of pricing.
    missed = schedule.gaps(moved, timeline).missed
    return int(np.median(missed[moved]))


def _find_trading_week(moves: Timeline) -> Schedule:
    """Find the weekdays and the times of day at which the price has lately moved."""
    starts_a_day = np.diff(moves.days, prepend=-np.inf) > 0
    recent_days = moves.days[starts_a_day][-_RECENT_DAYS:]
    recent_moves = moves[moves.days >= recent_days[0]]

    moves_by_weekday = np.bincount(recent_moves.weekdays, minlength=7)
    weekdays = moves_by_weekday > _LEAST_OPEN_SHARE * moves_by_weekday.max()
    if weekdays.sum() < _FEWEST_WEEKDAYS:
        weekdays = weekdays | _MONDAY_TO_FRIDAY

    moves_by_slot = np.bincount(recent_moves.slots, minlength=moves.slots_per_day)
    slots = moves_by_slot > _LEAST_OPEN_SHARE * moves_by_slot.max()
    return Schedule(weekdays, slots)


def _fit_gap_weights(schedule: Schedule, returns: Floats, missed: Ints, closures: Ints) -> Schedule:
    """Estimate the two weights from how much larger the returns across gaps were than the others.

    The three arrays have one value for each new price. The closure's weight is 0 unless it is
    significant. The holiday's weight is its posterior mean under a normal prior.
    """
    magnitudes = np.abs(returns)
    local_magnitudes = np.maximum(uniform_filter1d(magnitudes, _LOCAL_ROWS), _LEAST_LOCAL_MOVE)
    relative_moves = np.minimum(magnitudes / local_magnitudes, _LARGEST_RELATIVE_MOVE)
    ordinary_moves = relative_moves[(missed == 0) & (closures == 0)]
    if len(ordinary_moves) < FEWEST_MOVES or not ordinary_moves.any():
        return schedule

    after_closure = (missed == 0) & (closures > 0)
    closure_weight, standard_error = _added_variance(
        relative_moves[after_closure], closures[after_closure], ordinary_moves
    )
    if closure_weight < _SIGNIFICANT_CLOSURE * standard_error:
        closure_weight = 0.0
    elif abs(closure_weight - 1) < _FULL_CLOSURE_TOLERANCE * standard_error:
        closure_weight = 1.0  # The asset follows something that never closes, such as a coin.

    after_holiday = (missed > 0) & (missed <= LONGEST_HOLIDAY)
    if closure_weight != 0:  # A long weekend would mix the two effects.
        after_holiday &= closures == 0
    estimate, standard_error = _added_variance(
        relative_moves[after_holiday], missed[after_holiday], ordinary_moves
    )
    prior_variance = _HOLIDAY_PRIOR_DEVIATION**2
    data_weight = prior_variance / (prior_variance + standard_error**2)
    posterior_mean = _HOLIDAY_PRIOR_MEAN + data_weight * (estimate - _HOLIDAY_PRIOR_MEAN)
    holiday_weight = float(np.clip(posterior_mean, 0, 1))
    return replace(schedule, holiday_weight=holiday_weight, closure_weight=float(closure_weight))


def _added_variance(moves: Floats, lengths: Ints, ordinary_moves: Floats) -> tuple[float, float]:
    """Return the variance that each unit of a gap's length adds, and its standard error.

    ``moves`` are the absolute returns across gaps of these ``lengths``. The estimate is

        ((mean(moves) / mean(ordinary_moves))² - 1) / mean(lengths)

    and its standard error is by the delta method.
    """
    if not len(moves):
        return 0.0, np.inf
    ordinary_mean = ordinary_moves.mean()
    variance_ratio = (moves.mean() / ordinary_mean) ** 2
    error_of_one = 2 * max(variance_ratio, 1) * ordinary_moves.std() / ordinary_mean
    standard_error = max(error_of_one / np.sqrt(len(moves)), _LEAST_STANDARD_ERROR)
    mean_length = lengths.mean()
    return (variance_ratio - 1) / mean_length, standard_error / mean_length
