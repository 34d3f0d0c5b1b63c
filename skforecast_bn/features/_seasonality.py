"""Size columns that are known ahead: the calendar, the series' rhythms, and events."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats
from skforecast_bn.data import DAY, Clock, as_frame, as_series, dates_of, to_pandas
from skforecast_bn.features._averages import average, before

_QUARTER = 91  # Days. Whole weeks, since a company keeps to its weekday.
_SURPRISE = 2.5  # Usual moves. A larger one may be news that comes back.
# How many steps a slot's own record needs before it counts for half, by how much slots differ.
_WEEKDAY_DOUBT, _SEVEN_DAY_DOUBT, _HOUR_DOUBT = 400, 30, 8
_AHEAD = ("days_closed", "holiday", "year_end", "new_year", "season", "earnings")


def is_known_ahead(node: str) -> bool:
    """Whether a node's value is known for every step to come."""
    return node in _AHEAD or node.startswith("known_")


def calendar_columns(clock: Clock) -> dict[str, Floats]:
    """Return how long a daily market has been closed, and the turn of the year."""
    if not (clock.dated and clock.step.daily):
        return {}
    days, month, day = clock.days.to_numpy().astype("M8[D]"), clock.days.month, clock.days.day
    columns = {
        "year_end": ((month == 12) & (day >= 22)).astype(float),
        "new_year": ((month == 1) & (day <= 7)).astype(float),
    }
    if not clock.step.weekends:
        closed = np.append(1, np.diff(days).astype(int)).clip(1, 7)
        missed = np.append(1, np.busday_count(days[:-1], days[1:])).clip(1, 5)
        columns |= {"days_closed": np.log(closed), "holiday": np.log(missed)}
    return columns


def rhythm_columns(clock: Clock, surprises: Floats) -> dict[str, Floats]:
    """Return what the series has done at this hour or weekday, and at this point of the quarter."""
    step, sizes, columns = clock.step, np.abs(surprises), {}
    if clock.dated and step.length <= DAY:
        columns["season"] = _season(clock, np.minimum(sizes, 6))
    if clock.dated and DAY <= step.length <= 7 * DAY:
        columns["earnings"] = _earnings(clock, np.nan_to_num(sizes - _SURPRISE).clip(0, 4))
    return columns


def _season(clock: Clock, sizes: Floats) -> Floats:
    slots = clock.days.day_of_week.to_numpy()
    doubt = _SEVEN_DAY_DOUBT if clock.step.weekends else _WEEKDAY_DOUBT
    if clock.step.intraday:
        width = max(clock.step.length, DAY / 96)
        slots, doubt = (clock.time_of_day // width).to_numpy(copy=True), _HOUR_DOUBT
        # The first bar after a pause holds all that happened during it.
        slots[1:][np.diff(clock.wall.to_numpy()) > 4 * width.to_timedelta64()] = -1
    seen = ~np.isnan(sizes)
    overall = before(np.cumsum(np.where(seen, sizes, 0)) / np.maximum(np.cumsum(seen), 1))
    parts = pd.DataFrame({"total": np.where(seen, sizes, 0), "count": seen.astype(float)})
    total, count = (parts.groupby(slots).cumsum() - parts).to_numpy().T
    with np.errstate(all="ignore"):
        return np.log((total / overall + doubt) / (count + doubt))


def _earnings(clock: Clock, news: Floats) -> Floats:
    day = ((clock.days - clock.days[0]) // DAY).to_numpy()
    by_day = np.zeros(day[-1] + 5)
    by_day[day] = news
    by_day = np.convolve(by_day, [0.3, 0.5, 1, 0.5, 0.3], "same")
    total, weights = np.zeros(len(day)), np.ones(len(day))
    for quarter in range(1, 13):
        then = day - _QUARTER * quarter
        weight = 0.9**quarter * (1 if quarter % 4 else 1.5) * (then >= 0)
        total, weights = total + weight * by_day[then.clip(0)], weights + weight
    return total / weights


def known_columns(known: Any, clock: Clock) -> dict[str, Floats]:
    """Give each step the values that are dated inside it. A list of dates marks events."""
    columns = {}
    for name, series in _read_known(known).items():
        source = Clock(series.index)
        if source.dated != clock.dated:
            raise ValueError(f"known {name!r} and the returns must both have dates, or neither.")
        values = series.to_numpy()
        if clock.step.intraday and not source.step.intraday:  # A day's value holds all that day.
            by_step = series.groupby(source.days).mean().reindex(clock.days).to_numpy()
        else:
            places = _steps_of(source, clock)
            inside = (places >= 0) & (places < len(clock.labels))
            grouped = pd.Series(values[inside]).groupby(places[inside])
            flags = np.isin(values[~np.isnan(values)], (0, 1)).all()
            by_step = (grouped.max() if flags else grouped.mean()).reindex(range(len(clock.labels)))
            by_step = by_step.to_numpy()
        # A date that a list of events lacks had no event. One that a full record lacks is a gap.
        full = np.ptp(values[~np.isnan(values)]) > 0 and source.step.length <= max(
            clock.step.length, DAY
        )
        usual = before(average(by_step, 0.999)) if full and not np.isin(values, (0, 1)).all() else 0
        columns[f"known_{name}"] = np.where(np.isnan(by_step), usual, by_step)
    return columns


def _read_known(known: Any) -> dict[str, pd.Series]:
    known = to_pandas(known)
    if isinstance(known, Mapping):
        return {str(name): next(iter(_read_known(part).values())) for name, part in known.items()}
    if isinstance(known, pd.DataFrame) and known.shape[1] == 1:
        known = known.iloc[:, 0]
    if not isinstance(known, pd.DataFrame):
        cells = pd.Index(known) if np.ndim(known) == 1 else pd.Index([])
        dates = dates_of(cells) if cells.dtype.kind not in "fiub" else None
        if dates is not None:
            return {"event": pd.Series(1.0, dates.unique().sort_values())}
    given = as_frame(known, "known").items()
    named = {
        name if isinstance(name, str) else f"value_{k}": x for k, (name, x) in enumerate(given, 1)
    }
    series = {name: as_series(x, f"known {name!r}", allow_nan=True) for name, x in named.items()}
    if empty := [name for name, x in series.items() if x.isna().all()]:
        raise ValueError(f"known {empty[0]!r} has no value.")
    return series


def _steps_of(source: Clock, clock: Clock) -> np.ndarray:
    """Return the step that each date falls in. A closed day belongs to the next session."""
    if not clock.dated:
        return clock.labels.get_indexer(source.labels)
    if clock.step.intraday:
        comparable = (source.zone is None) == (clock.zone is None)
        ends, dates = (c.instants if comparable else c.wall for c in (clock, source))
    else:
        ends, dates = clock.known_by(safe=not clock.step.daily) - DAY, source.days
    places = ends.searchsorted(dates)
    return np.where(dates > ends[0] - clock.step.length, places, -1)
