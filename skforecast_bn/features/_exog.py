"""Other series, aligned to a market's steps without look-ahead."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, Ints, label_text, warn
from skforecast_bn.data import DAY, HOUR, Clock, as_frame, as_series, has_labels, to_pandas
from skforecast_bn.features._lateness import stale_rows

LAG_NAME = re.compile(r"lag_([1-9]\d*)")
RESERVED_NAME = re.compile(r"(lag|error)_\d+")
_STALE_DAYS, _STALE_STEPS = 21, 5
_LONGEST_SESSION = 9 * HOUR
_LAST_CLOSE = 22 * HOUR  # In UTC. By then every exchange has closed for the day.


def exog_columns(exog: Any, returns: Any, labels: pd.Index) -> dict[str, pd.Series]:
    """Read exogenous data as series with usable names, each on its own calendar.

    ``returns`` is the target as the user gave it, and ``labels`` its labels.
    """
    exog, labelled = to_pandas(exog), has_labels(exog)
    if isinstance(exog, Mapping):
        given, labelled = list(exog.items()), all(map(has_labels, exog.values()))
    elif isinstance(exog, pd.Series):
        given = [("exog" if exog.name is None else exog.name, exog)]
    else:
        given = list(as_frame(exog, "exog").items())
    names = [n if isinstance(n, str) else f"exog_{k}" for k, (n, _) in enumerate(given, 1)]
    columns = {}
    for name, (_, values) in zip(names, given, strict=True):
        if RESERVED_NAME.fullmatch(name) or name in columns:
            raise ValueError(
                f"The exog column name {name!r} is repeated or reserved for lags and errors. "
                "Rename it."
            )
        series = as_series(values, f"exog {name!r}", allow_nan=True)
        if not (Clock(series.index).dated or Clock(labels).dated):
            series = match_undated(
                f"exog {name!r}", series, labelled and has_labels(returns), returns, labels
            )
        columns[name] = series.dropna()
    return columns


def match_undated(
    name: str, series: pd.Series, labelled: bool, returns: Any, labels: pd.Index
) -> pd.Series:
    """Match a series without dates to the returns: by row number, or else row for row."""
    present = np.flatnonzero(series.notna())
    same_end = not labelled or series.index[-1] == labels[-1]
    if same_end and len(present) and present[-1] < len(series) - 1:
        warn(
            f"{name} ends at row {series.index[present[-1]]}, and is missing from there on. Its "
            "last value goes stale, so the later steps do without it."
        )
    if labelled:
        if series.index[-1] != labels[-1]:
            warn(
                f"{name} ends at row {series.index[-1]} and the returns at {labels[-1]}. "
                "They were matched by row number, and if equal numbers are not equal times, a row "
                "may see its future. Give both their dates."
            )
        return series
    length = len(to_pandas(returns))
    if len(series) != length:
        raise ValueError(
            f"{name} has {len(series)} values and the returns {length}, and there are no "
            "dates to match them by. Give both their dates, or the same rows."
        )
    return series.iloc[-len(labels) :].set_axis(labels)


def align_exog(columns: Mapping[str, pd.Series], target: Clock, returns: Floats) -> pd.DataFrame:
    """Give each step the latest value known before it opened, or NaN if there is none.

    ``returns`` are the steps' own, as far as they are known. Where a series has ended too early,
    a step gets what was to be expected of it, in place of its last value.
    """
    aligned = {}
    for name, series in columns.items():
        label = f"exog {name!r}"
        source = Clock(series.index)
        values = series.to_numpy()
        latest = latest_known(series, label, target, returns)
        aligned[name] = np.where(latest >= 0, values[latest], np.nan)
        stale = stale_rows(label, source, target, len(returns), latest)
        if len(stale):
            missed_steps = np.arange(1, len(stale) + 1) * (target.step.length / source.step.length)
            aligned[name][stale] = _expected(values, missed_steps)
            latest[stale] = -1  # These rows have had their warning.
        if target.dated:
            _warn_if_stale(label, source, target, latest)
    return pd.DataFrame(aligned, index=target.labels)


def _expected(values: Floats, steps: Floats) -> Floats:
    """Forecast a series as an AR(1), so that a level stays and a return falls to its mean."""
    deviations = values - values.mean()
    earlier = deviations[:-1]
    persistence = earlier @ deviations[1:] / (earlier @ earlier) if earlier.any() else 0.0
    return values.mean() + deviations[-1] * np.clip(persistence, 0, 1) ** steps


def latest_known(series: pd.Series, name: str, target: Clock, returns: Floats) -> Ints:
    """Return the position of the last value known before each step opened, or -1."""
    source = Clock(series.index)
    if series.empty:
        latest = np.full(len(target.labels), -1)
    elif source.dated and target.dated:
        latest = _by_dates(name, source, series.to_numpy(), target, returns)
    elif not (source.dated or target.dated) and all(map(_numbered, (source, target))):
        latest = source.labels.searchsorted(target.labels) - 1
    else:
        raise ValueError(
            f"{name} and the returns must both have dates, such as a DatetimeIndex, or both be "
            "numbered in order."
        )
    if latest[-1] < 0:
        raise ValueError(
            f"{name} has no value dated before any target. The last target is "
            f"{label_text(target.labels[-1])}: check that the two series overlap."
        )
    return latest


def _numbered(clock: Clock) -> bool:
    return bool(clock.labels.dtype.kind in "iu" and clock.labels.is_monotonic_increasing)


def _by_dates(name: str, source: Clock, values: Floats, target: Clock, returns: Floats) -> Ints:
    safe, hopeful = (_latest(source, target, flag, flag) for flag in (True, False))
    if not (source.settled or target.settled) and source.dated_like(target):
        # Two series that are dated alike mean the same by their dates, whichever that is.
        alike = _latest(source, target, not source.step.daily, False)
        if not _holds_own_step(values, alike, returns):
            return alike
    unsure = safe != np.maximum(hopeful, _if_closes(source, target))
    if unsure.any():
        who = (
            name
            if target.settled
            else "the returns"
            if source.settled
            else f"{name} and the returns"
        )
        warn(
            f"The dates of {who} do not show whether a bar starts or ends at its date. So that no "
            f"row sees its own step, {unsure.sum():,} rows from "
            f"{label_text(target.labels[unsure.argmax()])} got an older value of {name} than they "
            "might have had. Periods, plain daily dates and a week's or month's last trading day "
            "leave no doubt."
        )
    return safe


def _latest(source: Clock, target: Clock, known_safely: bool, opens_safely: bool) -> Ints:
    comparable = (source.zone is None) == (target.zone is None)
    if source.step.intraday and not comparable:
        raise ValueError(
            "Only one of the two series has a time zone, so their times cannot be compared. Give "
            "both a zone, or neither."
        )
    timed = source.step.intraday or target.step.intraday
    if comparable and (timed or source.stamps == target.stamps == "close"):
        return _search(source.known_at(known_safely), target.opens_at(opens_safely))
    known = source.known_by(known_safely)
    if source.zone is None and target.zone is not None:  # It may be a market far to the west.
        rests = source.step.daily and not source.step.weekends
        anywhere = known - (DAY - _LAST_CLOSE) * int(rests)
        known_at = target.localise(known).where(target.localise(known) > anywhere, anywhere)
    else:
        known_at = known if timed else source.known_at(known_safely, sessions=True)
    if timed:
        return _search(known_at, target.opens_at(opens_safely))
    first_day = target.opens_on(opens_safely)
    latest = _search(known, first_day)
    if (source.step.weekends or target.step.weekends) and (source.zone or target.zone):
        # A day of a market that never closes overlaps two days of a market in another zone.
        opens = first_day if target.zone is None else target.opens_at(opens_safely, sessions=True)
        return np.minimum(latest, _search(known_at, opens))
    return latest


def _search(known: pd.DatetimeIndex, opens: pd.DatetimeIndex) -> Ints:
    moments = np.maximum.accumulate(known.as_unit("us").asi8)
    return np.searchsorted(moments, opens.as_unit("us").asi8, side="right") - 1


def _if_closes(source: Clock, target: Clock) -> Ints | int:
    """Return what a row could have had if daily stamps of unclear meaning were closing times."""
    unclear = all(c.step.daily and c.stamps in ("same", "close") for c in (source, target))
    if (
        not unclear
        or source.stamps == target.stamps == "close"
        or not (source.zone and target.zone)
    ):
        return -1
    return _search(source.instants, target.instants - _LONGEST_SESSION)


def _holds_own_step(values: Floats, latest: Ints, returns: Floats) -> bool:
    """Whether the values that the rows would get move with the returns as only their own can."""
    latest = latest[: len(returns)]
    fresh = np.diff(latest, prepend=-1) == 1  # Elsewhere one of the markets has been closed.
    rows = fresh & (latest >= 1) & (latest + 1 < len(values))
    if rows.sum() < 8 or not np.ptp(returns[rows]):
        return False
    strength = []
    for places in (latest[rows], latest[rows] + 1):
        # The other series may be returns, or a level whose change is one.
        forms = values[places], values[places] - values[places - 1]
        strength.append(
            [abs(np.corrcoef(x, returns[rows])[0, 1]) if np.ptp(x) else 0 for x in forms]
        )
    return bool(max(strength[0]) > max(*strength[1], np.clip(4 / np.sqrt(rows.sum()), 0.3, 0.7)))


def _warn_if_stale(name: str, source: Clock, target: Clock, latest: Ints) -> None:
    age = target.wall - source.wall[latest]
    longest = max(_STALE_DAYS * DAY, _STALE_STEPS * max(source.step.length, target.step.length))
    stale = (age > longest) & (latest >= 0)
    if stale.any():
        warn(
            f"{name} is stale for {stale.sum()} rows from {label_text(target.labels[stale][0])}: "
            f"its latest value is up to {age[stale].max().days} days old. Trim the returns to its "
            "span."
        )
