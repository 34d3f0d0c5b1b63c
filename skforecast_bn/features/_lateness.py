"""Whether another series ends too early for the returns, or its market was only closed.

Only dates are used here, and the outcome can only take a value away from a step.
"""

import numpy as np
import pandas as pd

from skforecast_bn._utils import Ints, label_text, warn
from skforecast_bn.data import DAY, YEAR, Clock
from skforecast_bn.features._holidays import is_open_weekday, is_predictable_holiday
from skforecast_bn.features._series import Source, Target

_RECENT_ROWS = 100  # Enough to show a series' usual waits, or that two series share their bars.
_LONGEST_WAIT = 1.5  # Steps. A weekly or monthly figure may come out some time after its period.

# A market's calendar.
_MIN_RETURNS = 50  # Fewer returns show no calendar. Then only the limits on a value's age apply.
_HOLIDAY_HISTORY = 8 * YEAR  # Long enough for each date to have fallen on a weekday several times.
_RECENT_HISTORY = 4 * YEAR  # Markets change their holidays.
_MAX_IRREGULAR_CLOSURES = 1.0  # A year. With more, as under a lunar calendar, no rule holds.


def steps_after_early_end(source: Source, target: Target, latest: Ints) -> Ints:
    """Return the steps that lack a value because the source ends too early, and warn of them.

    ``latest`` is the position in the source of the last value that each step may know.
    """
    if not target.clock.dated:  # The match by row number has warned.
        return np.flatnonzero(target.clock.labels > source.clock.labels[-1] + 1)

    # Only the observed returns can show that the source is late. The steps ahead cannot.
    observed = target.returns.clock
    last_current_step = _last_current_step(source.clock, observed)
    if last_current_step is None:
        return np.empty(0, dtype=np.int64)
    has_last_value = latest == len(source.values) - 1
    is_later = np.arange(target.n_steps) > last_current_step
    late_steps = np.flatnonzero(has_last_value & is_later)
    if len(late_steps):
        warn(
            f"{source.name} ends on {label_text(source.clock.dates[-1])}, and the returns go on to "
            f"{label_text(observed.dates[-1])}. Its last value is stale by then, so the later "
            "steps do without it. Unless its market was closed, bring it up to date."
        )
    return late_steps


def _last_current_step(source: Clock, returns: Clock) -> int | None:
    """Return the last step for which the source is up to date, or None if it is not late."""
    if not (source.step.known and returns.step.known):
        return None
    if source.step.intraday and returns.step.intraday and _share_bars(source, returns):
        # The first bar that the source lacks still has the bar before it to use.
        first_missing = int(returns.instants.searchsorted(source.instants[-1], side="right"))
        if first_missing == len(returns.labels):
            return None
        return first_missing

    due = _day_next_value_was_due(source, returns)
    if due is None or due > returns.days[-1]:
        return None
    if returns.step.length > DAY:  # The bar in which the value was due had opened before.
        return int(returns.days.searchsorted(due))
    return int(returns.days.searchsorted(due, side="right")) - 1


def _share_bars(source: Clock, returns: Clock) -> bool:
    """Whether, while it lasted, the source had a bar whenever the returns had one."""
    bars_until_end = returns.instants[returns.instants <= source.instants[-1]]
    recent_bars = bars_until_end[-_RECENT_ROWS:]
    span_several_days = recent_bars.normalize().nunique() > 1
    return bool(span_several_days and recent_bars.isin(source.instants).all())


def _day_next_value_was_due(source: Clock, returns: Clock) -> pd.Timestamp | None:
    """Return the day on which the source should have had another value, if there is one."""
    if source.step.length > DAY:
        return _day_next_bar_was_due(source, returns)
    if returns.step.length <= DAY:
        return _first_missing_session(source, returns)
    # The last bar of the returns may be under way and dated at its end, so any day of it will do.
    if source.days[-1] > returns.days[-2]:
        return None
    return source.days[-1] + DAY


def _day_next_bar_was_due(source: Clock, returns: Clock) -> pd.Timestamp:
    """Return the day by which a series of weekly or longer bars should have had another."""
    last_bar_end = source.known_by(safe=True)[-1]
    if source.step.length <= returns.step.length:
        return last_bar_end + returns.step.length / 2
    # A series that is dated only when it changes, such as a policy rate, has uneven waits.
    recent_days = source.days[-_RECENT_ROWS:]
    longest_wait_seen = (recent_days[1:] - recent_days[:-1]).max()
    return last_bar_end + max(_LONGEST_WAIT * source.step.length, longest_wait_seen)


def _first_missing_session(source: Clock, returns: Clock) -> pd.Timestamp | None:
    """Return the first day after the source's end on which it should have had a value.

    That is a day on which the returns traded, and that the source's past does not show to be one
    of its holidays.
    """
    source_end = source.days[-1]
    if source_end >= returns.days[-1] or len(returns.labels) < _MIN_RETURNS:
        return None
    return_sessions = returns.days.unique()
    if returns.step.intraday and not source.step.intraday:  # The last day has not closed yet.
        return_sessions = return_sessions[:-1]
    source_sessions = source.days.unique()

    days = _trading_weekdays(source_sessions, until=returns.days[-1])
    is_closed = ~days.isin(source_sessions)
    is_absent = is_closed & days.isin(return_sessions)
    recent_start = max(source_end - _RECENT_HISTORY, source_sessions[0], return_sessions[0])
    is_recent = (days > recent_start) & (days < source_end)
    recent_years = max((source_end - recent_start) / YEAR, 0)

    n_tolerated = 0
    # A market without a holiday of its own in a year or more keeps the calendar of the returns.
    if recent_years >= 1 and not is_absent[is_recent].any():
        is_unexplained = is_absent
    else:
        is_holiday = is_predictable_holiday(pd.Series(is_closed, days), hindsight=True)
        is_unexplained = is_absent & ~is_holiday
        # Where closures often keep no rule, one missing session cannot be told from a holiday.
        if is_unexplained[is_recent].sum() > _MAX_IRREGULAR_CLOSURES * recent_years:
            n_tolerated = 1

    missing_sessions = days[is_unexplained & (days > source_end)]
    if len(missing_sessions) > n_tolerated:
        return missing_sessions[0]
    return None


def _trading_weekdays(sessions: pd.DatetimeIndex, until: pd.Timestamp) -> pd.DatetimeIndex:
    """Return all the days on a market's weekdays, from some years before its end to ``until``."""
    counts = np.bincount(sessions[-_RECENT_ROWS:].day_of_week, minlength=7)
    start = max(sessions[0], sessions[-1] - _HOLIDAY_HISTORY).normalize()
    days = pd.date_range(start, until)
    return days[is_open_weekday(counts)[days.day_of_week]]
