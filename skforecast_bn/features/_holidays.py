"""The days on which a market's own earlier dates show that it will be closed."""

import numpy as np
import pandas as pd

from skforecast_bn._utils import Ints
from skforecast_bn.data import DAY, FRIDAY, MONDAY

_MIN_WEEKDAY_SHARE = 0.25  # A weekday is open with more than this share of the busiest one's rows.
_WEEK_SESSIONS = 100  # The latest sessions, which show a market's present week.
_MIN_WEEK_SESSIONS = 10  # Fewer show no week, which is then taken as Monday to Friday.
# Every rule for a holiday looks back at least this far, which is the least time between Easters.
_HOLIDAY_NOTICE = 350 * DAY

# A holiday that falls on a weekend is often observed on the Friday before or the Monday after.
# These are the weekday on which it is observed, and the days from there to the holiday itself.
_OBSERVED_HOLIDAYS = ((FRIDAY, 1), (MONDAY, -1), (MONDAY, -2))


def unforeseen_closures(sessions: pd.DatetimeIndex, horizon: int) -> pd.DatetimeIndex:
    """Return the closed days that were not foreseeable ``horizon`` steps before the next session.

    A closure is foreseeable if the sessions up to then show it to be a weekend or a holiday.
    Holidays are learnt for Monday to Friday only.
    """
    days = pd.date_range(sessions[0], sessions[-1])
    is_closed = pd.Series(~days.isin(sessions), days)
    closed_days = days[is_closed.to_numpy()]
    last_seen = (sessions.searchsorted(closed_days) - horizon).clip(0)

    is_open = _open_weekdays_so_far(sessions)
    is_weekend = ~is_open[last_seen, closed_days.day_of_week]

    is_weekday_closed = is_closed[days.day_of_week <= FRIDAY]
    holidays = is_weekday_closed.index[is_predictable_holiday(is_weekday_closed, hindsight=False)]
    has_seen_precedents = closed_days - sessions[last_seen] <= _HOLIDAY_NOTICE
    is_holiday = closed_days.isin(holidays) & has_seen_precedents
    return closed_days[~(is_weekend | is_holiday)]


def _open_weekdays_so_far(sessions: pd.DatetimeIndex) -> np.ndarray:
    """Say on which weekdays the market traded as of each session. The shape is (n_sessions, 7)."""
    weekdays = np.arange(7)
    is_on_weekday = pd.DataFrame(sessions.day_of_week.to_numpy()[:, np.newaxis] == weekdays)
    counts = is_on_weekday.rolling(_WEEK_SESSIONS, min_periods=1).sum().to_numpy(dtype=np.int64)
    is_open = is_open_weekday(counts)
    is_open[: _MIN_WEEK_SESSIONS - 1] = weekdays <= FRIDAY
    return is_open


def is_open_weekday(counts: Ints) -> np.ndarray:
    """Say which weekdays a market trades on, from its sessions on each. The shape is (..., 7)."""
    return counts > _MIN_WEEKDAY_SHARE * counts.max(axis=-1, keepdims=True)


def is_predictable_holiday(is_closed: pd.Series, *, hindsight: bool) -> np.ndarray:
    """Say which days a market's own earlier years would have foretold as holidays.

    ``is_closed`` is indexed by day. The rules are a fixed date, the weekday on which such a date
    is observed, the nth or the last weekday of a month, and a fixed distance from Easter.

    With ``hindsight``, a fixed date that only later years show to be a holiday also explains the
    earlier weekdays on which it was observed. That suits a caller for whom those years are past.
    """
    days = is_closed.index
    on_fixed_date = _was_closed_before(is_closed, days.month, days.day)

    fixed_holidays = days[on_fixed_date & is_closed.to_numpy()]
    first_confirmed = fixed_holidays.to_series().groupby(fixed_holidays.strftime("%m-%d")).min()
    is_observed = np.zeros(len(days), dtype=bool)
    for weekday, days_to_holiday in _OBSERVED_HOLIDAYS:
        weekend_dates = (days + days_to_holiday * DAY).strftime("%m-%d")
        confirmed_on = pd.DatetimeIndex(first_confirmed.reindex(weekend_dates))
        is_confirmed = confirmed_on.notna() if hindsight else confirmed_on < days
        is_observed |= (days.day_of_week == weekday) & is_confirmed

    # Christmas on a Monday says nothing of the last Monday in December.
    other_closures = is_closed & ~(on_fixed_date | is_observed)
    weeks_passed = (days.day - 1) // 7
    weeks_left = (days.days_in_month - days.day) // 7
    on_nth_weekday = _was_closed_before(other_closures, days.month, days.day_of_week, weeks_passed)
    on_last_weekday = _was_closed_before(other_closures, days.month, days.day_of_week, weeks_left)
    on_last_weekday = on_last_weekday & (weeks_left == 0)

    easters = {year: pd.Timestamp(year, 1, 1) + pd.offsets.Easter() for year in set(days.year)}
    days_from_easter = (days - days.year.map(easters)).days
    around_easter = _was_closed_before(is_closed, days_from_easter)

    return on_fixed_date | is_observed | on_nth_weekday | on_last_weekday | around_easter


def _was_closed_before(is_closed: pd.Series, *keys: pd.Index) -> np.ndarray:
    """Say where the last two earlier days with the same keys were closed, or the only one was."""
    like_days = is_closed.groupby(list(keys))
    last_time = like_days.shift(1, fill_value=False)
    time_before_last = like_days.shift(2, fill_value=True)
    return (last_time & time_before_last).to_numpy()
