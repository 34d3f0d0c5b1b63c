"""Whether another series ends too early for the returns, or its market was only closed."""

import numpy as np
import pandas as pd

from skforecast_bn._utils import Ints, label_text, warn
from skforecast_bn.data import DAY, YEAR, Clock

_HISTORY = 8 * YEAR  # Long enough for each date to have fallen on a weekday several times.
_RECENT = 4 * YEAR  # Markets change their holidays.
_OPEN_WEEKDAY = 0.25  # A market trades on a weekday that has this share of its busiest one's rows.
_IRREGULAR = 1.0  # Closures a year that no rule foretold, as under a lunar calendar.
_LONGEST_WAIT = 1.5  # Steps. A weekly or monthly figure may come out some time after its period.
_RECENT_ROWS = 100  # Enough to show a series' usual waits, or that two series share their bars.
_FEWEST = 50  # Fewer returns show no calendar. Then only the limits on a value's age apply.
_MONDAY, _FRIDAY = 0, 4


def stale_rows(name: str, source: Clock, target: Clock, known_rows: int, latest: Ints) -> Ints:
    """Return the rows that lack a value since a series ends before the returns, and warn of them.

    The first ``known_rows`` of ``target`` have returns, and the rest are steps to come. ``latest``
    is the position in ``source`` of the last value that each row may know.
    """
    if not target.dated:  # The match by row number has warned.
        return np.flatnonzero(target.labels > source.labels[-1] + 1)
    returns = Clock(target.labels[:known_rows])
    last_served = _last_served(source, returns)
    if last_served is None:
        return np.empty(0, dtype=np.int64)
    at_end = latest == len(source.labels) - 1
    stale = np.flatnonzero(at_end & (np.arange(len(latest)) > last_served))
    if len(stale):
        warn(
            f"{name} ends on {label_text(source.dates[-1])}, and the returns go on to "
            f"{label_text(returns.dates[-1])}. Its last value is stale by then, so the later steps "
            "do without it. Unless its market was closed, bring it up to date."
        )
    return stale


def _last_served(source: Clock, returns: Clock) -> int | None:
    """Return the last row that the source is current for, or None if it is not late."""
    if not (source.step.known and returns.step.known):
        return None
    if source.step.intraday and returns.step.intraday and _share_bars(source, returns):
        first_missing = int(returns.instants.searchsorted(source.instants[-1], side="right"))
        return first_missing if first_missing < len(returns.labels) else None
    if source.step.length > DAY:
        due = _next_bar_due(source, returns)
    elif returns.step.length > DAY:
        # The last bar may be under way and dated at its end, so any day of it will do.
        due = source.days[-1] + DAY if source.days[-1] <= returns.days[-2] else None
    else:
        due = _first_missing_session(source, returns)
    if due is None or due > returns.days[-1]:
        return None
    if returns.step.length > DAY:  # The bar in which the value was due had opened before.
        return int(returns.days.searchsorted(due))
    return int(returns.days.searchsorted(due, side="right")) - 1


def _share_bars(source: Clock, returns: Clock) -> bool:
    """Whether, while it lasted, the source had a bar whenever the returns had one."""
    earlier = returns.instants[returns.instants <= source.instants[-1]][-_RECENT_ROWS:]
    return bool(earlier.normalize().nunique() > 1 and earlier.isin(source.instants).all())


def _next_bar_due(source: Clock, returns: Clock) -> pd.Timestamp:
    """Return the day by which a series of weekly or longer bars should have had another."""
    last_end = source.known_by(safe=True)[-1]
    if source.step.length <= returns.step.length:
        return last_end + returns.step.length / 2
    # A series that is dated only when it changes, such as a policy rate, has uneven waits.
    recent = source.days[-_RECENT_ROWS:]
    longest_seen = (recent[1:] - recent[:-1]).max()
    return last_end + max(_LONGEST_WAIT * source.step.length, longest_seen)


def _first_missing_session(source: Clock, returns: Clock) -> pd.Timestamp | None:
    """Return the first day of the returns on which the source should have had a value."""
    last = source.days[-1]
    if last >= returns.days[-1] or len(returns.labels) < _FEWEST:
        return None
    traded = returns.days.unique()
    if returns.step.intraday and not source.step.intraday:  # The last day has not closed yet.
        traded = traded[:-1]
    sessions = source.days.unique()
    counts = np.bincount(sessions[-_RECENT_ROWS:].day_of_week, minlength=7)
    open_weekdays = counts > _OPEN_WEEKDAY * counts.max()
    days = pd.date_range(max(sessions[0], last - _HISTORY).normalize(), returns.days[-1])
    days = days[open_weekdays[days.day_of_week]]
    closed = pd.Series(~days.isin(sessions), days)
    absent = closed.to_numpy() & days.isin(traded)
    start = max(last - _RECENT, sessions[0], traded[0])
    # A market without a holiday of its own in a year or more keeps the calendar of the returns.
    same_calendar = last - start >= YEAR and not absent[(days > start) & (days < last)].any()
    unexplained = days[absent] if same_calendar else days[absent & ~_usual_holidays(closed)]
    missing = unexplained[unexplained > last]
    surprises = np.sum((unexplained > start) & (unexplained < last))
    # Where closures often keep no rule, one missing session cannot be told from a holiday.
    irregular = not same_calendar and surprises > _IRREGULAR * max((last - start) / YEAR, 0)
    return missing[0] if len(missing) > int(irregular) else None


def _usual_holidays(closed: pd.Series) -> np.ndarray:
    """Say which days a market's own earlier years would have foretold as holidays."""
    days = closed.index

    on_date = _closed_before(closed, days.month, days.day)
    # A holiday that falls on a weekend is often kept on the Friday before or the Monday after.
    fixed = days[on_date & closed.to_numpy()].strftime("%m-%d")
    in_lieu = np.zeros(len(days), dtype=bool)
    for weekday, offset in ((_FRIDAY, 1), (_MONDAY, -1), (_MONDAY, -2)):
        weekend = (days + offset * DAY).strftime("%m-%d")
        in_lieu |= (days.day_of_week == weekday) & weekend.isin(fixed)
    # Christmas on a Monday says nothing of the last Monday in December.
    moving = closed & ~(on_date | in_lieu)
    nth_weekday = _closed_before(moving, days.month, days.day_of_week, (days.day - 1) // 7)
    weeks_left = (days.days_in_month - days.day) // 7
    last_weekday = _closed_before(moving, days.month, days.day_of_week, weeks_left)
    easters = {year: pd.Timestamp(year, 1, 1) + pd.offsets.Easter() for year in set(days.year)}
    by_easter = _closed_before(closed, (days - days.year.map(easters)).days)
    return on_date | in_lieu | nth_weekday | (last_weekday & (weeks_left == 0)) | by_easter


def _closed_before(closed: pd.Series, *keys: pd.Index) -> np.ndarray:
    """Say where the last two days with the same keys were closed, or the only one."""
    alike = closed.groupby(list(keys))
    return (alike.shift(1, fill_value=False) & alike.shift(2, fill_value=True)).to_numpy()
