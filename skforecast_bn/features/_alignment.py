"""Which value of another series each step may know. This is the guard against look-ahead.

There is one rule: a step gets the last value that was known when the step opened. The clocks say
when that was, and ``_last_known_before`` applies the rule. Where dates are ambiguous, the safe
times are used, so an error makes a value older and never newer.

The one exception is two series that are dated alike. They are taken to mean the same by their
dates, unless their values show that a step would then see itself.

Throughout, ``latest`` has one entry for each step of the target: a position in the source, or
``NO_VALUE``.
"""

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, Ints, label_text, warn
from skforecast_bn.data import DAY, HOUR, Clock, Stamps
from skforecast_bn.features._series import Source, Target

NO_VALUE = -1  # The position before the first. It marks a step that has no value to use.

_LONGEST_SESSION = 9 * HOUR  # A session is taken to open at most this long before its close.
_LAST_CLOSE_UTC = 22 * HOUR  # By then every exchange has closed for the day.

# A correlation with the returns shows that a value covers their own step if it is significant.
_MIN_ROWS_FOR_CORRELATION = 8  # With fewer rows the test is not made.
_STANDARD_ERRORS = 4  # The threshold is this many times 1 / sqrt(n), within the next two bounds.
_LOWEST_THRESHOLD = 0.3  # In a long series, a real but weak lead must not count.
_HIGHEST_THRESHOLD = 0.7  # In a short series, the threshold must stay within reach.


def latest_known(source: Source, target: Target) -> Ints:
    """Return the position of the last value that was known before each step opened."""
    if not len(source.values):
        latest = np.full(target.n_steps, NO_VALUE)
    elif source.clock.dated and target.clock.dated:
        latest = _latest_by_dates(source, target)
    elif _is_numbered(source.clock) and _is_numbered(target.clock):
        # The last row number that is strictly below the step's own.
        latest = source.clock.labels.searchsorted(target.clock.labels, side="left") - 1
    else:
        raise ValueError(
            f"{source.name} and the returns must both have dates, such as a DatetimeIndex, or both "
            "be numbered in order."
        )
    if latest[-1] == NO_VALUE:
        raise ValueError(
            f"{source.name} has no value dated before any target. The last target is "
            f"{label_text(target.clock.labels[-1])}: check that the two series overlap."
        )
    return latest


def values_at(values: Floats, latest: Ints) -> Floats:
    """Return the value at each position, and NaN for ``NO_VALUE``."""
    return np.append(values, np.nan)[latest]  # NO_VALUE indexes the NaN at the end.


def _is_numbered(clock: Clock) -> bool:
    """Whether the labels are row numbers in order, and not dates."""
    if clock.dated:
        return False
    return bool(clock.labels.dtype.kind in "iu" and clock.labels.is_monotonic_increasing)


def _latest_by_dates(source: Source, target: Target) -> Ints:
    """Align two dated series, and warn if ambiguous dates cost any step a newer value."""
    safe = _latest_by_clocks(source.clock, target.clock, known_safely=True, opens_safely=True)

    both_ambiguous = not source.clock.unambiguous and not target.clock.unambiguous
    if both_ambiguous and source.clock.dated_like(target.clock):
        # Both dates are taken as the starts of their bars. If both are really the ends, a step
        # gets the same bar: the one before its own.
        alike = _latest_by_clocks(
            source.clock, target.clock, known_safely=not source.clock.step.daily, opens_safely=False
        )
        if not _reveals_own_step(source.values, alike, target.returns.series.to_numpy()):
            return alike

    # The optimistic alignment decides only whether to warn. No step gets its values.
    optimistic = _optimistic_latest(source.clock, target.clock)
    _warn_of_ambiguous_dates(source, target.clock, is_affected=safe != optimistic)
    return safe


def _last_known_before(known: pd.DatetimeIndex, opens: pd.DatetimeIndex) -> Ints:
    """Return, for each time in ``opens``, the last position i with known[i] <= that time."""
    # A value counts as known only once all the values before it are.
    known_in_order = np.maximum.accumulate(known.as_unit("us").asi8)
    return np.searchsorted(known_in_order, opens.as_unit("us").asi8, side="right") - 1


def _latest_by_clocks(source: Clock, target: Clock, known_safely: bool, opens_safely: bool) -> Ints:
    """Apply the rule by instants where times of day matter, and by local dates otherwise.

    The two flags are the clocks' ``safe``: for when the source was known, and for when the target
    opened.
    """
    zones_compare = (source.zone is None) == (target.zone is None)
    if source.step.intraday and not zones_compare:
        raise ValueError(
            "Only one of the two series has a time zone, so their times cannot be compared. Give "
            "both a zone, or neither."
        )
    any_intraday = source.step.intraday or target.step.intraday
    if zones_compare and (any_intraday or _both_stamped_at_close(source, target)):
        return _last_known_before(source.known_at(known_safely), target.opens_at(opens_safely))

    if target.step.intraday:  # The source is daily or longer, and only one of them has a zone.
        if source.zone is None:
            known = _known_in_any_zone(source, target, known_safely)
        else:
            known = source.known_by(known_safely)
        return _last_known_before(known, target.opens_at(opens_safely))

    return _latest_by_local_dates(source, target, known_safely, opens_safely)


def _latest_by_local_dates(
    source: Clock, target: Clock, known_safely: bool, opens_safely: bool
) -> Ints:
    """Give each daily or longer step the last bar that had ended before its first day."""
    first_days = target.opens_on(opens_safely)
    latest = _last_known_before(source.known_by(known_safely), first_days)
    any_never_closes = source.step.weekends or target.step.weekends
    any_has_zone = source.zone is not None or target.zone is not None
    if not (any_never_closes and any_has_zone):
        return latest

    # A day of a market that never closes overlaps two days of a market in another zone. So the
    # value must be known by the instants too, and the older of the two answers is taken.
    if source.zone is None:
        known = _known_in_any_zone(source, target, known_safely)
    else:
        known = source.known_at(known_safely, exchange_hours=True)
    opens = first_days
    if target.zone is not None:
        opens = target.opens_at(opens_safely, exchange_hours=True)
    return np.minimum(latest, _last_known_before(known, opens))


def _known_in_any_zone(source: Clock, target: Clock, safe: bool) -> pd.DatetimeIndex:
    """Return the instants by which a source without a zone was known to a target with one.

    It may be a market far to the west. So its day ends at the later of the target's midnight and,
    in UTC, the last close of any exchange, or midnight if it does not keep weekday sessions.
    """
    midnights = source.known_by(safe)
    end_in_target_zone = target.localise(midnights)
    end_in_utc = midnights
    if source.step.weekday_sessions:
        end_in_utc = midnights - DAY + _LAST_CLOSE_UTC
    return end_in_target_zone.where(end_in_target_zone > end_in_utc, end_in_utc)


def _both_stamped_at_close(source: Clock, target: Clock) -> bool:
    return source.stamps is Stamps.CLOSE and target.stamps is Stamps.CLOSE


def _reveals_own_step(values: Floats, latest: Ints, returns: Floats) -> bool:
    """Whether the values that the steps would get move with the returns as only their own can.

    That is so if they are significantly correlated with the returns, and more so than the values
    one later. The test uses the whole sample, but all it can do is to choose the safe alignment.
    """
    latest = latest[: len(returns)]
    is_next_value = np.diff(latest, prepend=NO_VALUE) == 1  # Elsewhere a market has been closed.
    has_neighbours = (latest >= 1) & (latest + 1 < len(values))
    is_usable = is_next_value & has_neighbours
    positions = latest[is_usable]
    returns = returns[is_usable]
    if len(returns) < _MIN_ROWS_FOR_CORRELATION or not np.ptp(returns):
        return False

    correlation = _correlation_with_returns(values, positions, returns)
    correlation_one_later = _correlation_with_returns(values, positions + 1, returns)
    threshold = _STANDARD_ERRORS / np.sqrt(len(returns))
    threshold = np.clip(threshold, _LOWEST_THRESHOLD, _HIGHEST_THRESHOLD)
    return bool(correlation > max(correlation_one_later, threshold))


def _correlation_with_returns(values: Floats, positions: Ints, returns: Floats) -> float:
    """Return the larger absolute correlation with the returns: of the values, or of their changes.

    The other series may be returns, or a level whose change is a return.
    """
    levels = values[positions]
    changes = levels - values[positions - 1]
    largest = 0.0
    for candidate in (levels, changes):
        if np.ptp(candidate):
            largest = max(largest, abs(np.corrcoef(candidate, returns)[0, 1]))
    return largest


def _optimistic_latest(source: Clock, target: Clock) -> Ints:
    """Return the newest value that each step could have had, were the dates not ambiguous."""
    latest = _latest_by_clocks(source, target, known_safely=False, opens_safely=False)
    both_may_be_closes = _may_be_daily_closes(source) and _may_be_daily_closes(target)
    if not both_may_be_closes or _both_stamped_at_close(source, target):
        return latest
    if_both_closes = _last_known_before(source.instants, target.instants - _LONGEST_SESSION)
    return np.maximum(latest, if_both_closes)


def _may_be_daily_closes(clock: Clock) -> bool:
    """Whether the stamps may be the instants of daily closes."""
    if clock.zone is None or not clock.step.daily:
        return False
    return clock.stamps in (Stamps.SAME_DAY, Stamps.CLOSE)


def _warn_of_ambiguous_dates(source: Source, target: Clock, is_affected: np.ndarray) -> None:
    if not is_affected.any():
        return
    if target.unambiguous:
        ambiguous_series = source.name
    elif source.clock.unambiguous:
        ambiguous_series = "the returns"
    else:
        ambiguous_series = f"{source.name} and the returns"
    first_affected = label_text(target.labels[is_affected.argmax()])
    warn(
        f"The dates of {ambiguous_series} do not show whether a bar starts or ends at its date. So "
        f"that no row sees its own step, {is_affected.sum():,} rows from {first_affected} got an "
        f"older value of {source.name} than they might have had. Periods, plain daily dates and a "
        "week's or month's last trading day leave no doubt."
    )
