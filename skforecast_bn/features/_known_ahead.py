"""Volatility factors from values that the user knows ahead, such as the dates of events.

This is the one input of which a step gets the value dated inside the step itself. The library
cannot check that it was known in time: the user says so by passing it as ``known``.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, Ints
from skforecast_bn.data import DAY, Clock, as_frame, as_series, dates_of, to_pandas
from skforecast_bn.features._averages import exponential_average, lagged

KNOWN_PREFIX = "known_"
_GAP_FILL_DECAY = 0.999  # Close to 1, so that a gap gets the long-run mean of the earlier values.


def known_columns(known: Any, clock: Clock) -> dict[str, Floats]:
    """Give each step the values that are dated inside it. A list of dates marks events."""
    columns = {}
    for name, series in _validate_known(known).items():
        source = Clock(series.index)
        if source.dated != clock.dated:
            raise ValueError(f"known {name!r} and the returns must both have dates, or neither.")
        by_step = _values_by_step(series, source, clock)
        if _is_full_record(series.to_numpy(), source, clock):
            # A date that it lacks is a gap, and gets the mean of the steps before.
            earlier_mean = lagged(exponential_average(by_step, _GAP_FILL_DECAY))
            column = np.where(np.isnan(by_step), earlier_mean, by_step)
        else:
            # A date that it lacks had no event.
            column = np.where(np.isnan(by_step), 0, by_step)
        columns[KNOWN_PREFIX + name] = column
    return columns


def _validate_known(known: Any) -> dict[str, pd.Series]:
    """Return the user's ``known`` as named series, which may have gaps."""
    known = to_pandas(known)
    if isinstance(known, Mapping):
        columns: dict[str, pd.Series] = {}
        for name, values in known.items():
            _check_name_is_new(str(name), columns)
            validated = _validate_known(values)
            columns[str(name)] = next(iter(validated.values()))
        return columns

    if isinstance(known, pd.DataFrame) and known.shape[1] == 1:
        known = known.iloc[:, 0]
    event_dates = _as_event_dates(known)
    if event_dates is not None:
        return {"event": pd.Series(1.0, event_dates.unique().sort_values())}

    given: dict[str, pd.Series] = {}
    for number, (label, values) in enumerate(as_frame(known, "known").items(), start=1):
        name = label if isinstance(label, str) else f"value_{number}"
        _check_name_is_new(name, given)
        given[name] = values
    columns = {}
    for name, values in given.items():
        columns[name] = as_series(values, f"known {name!r}", allow_nan=True)
    for name, series in columns.items():
        if series.isna().all():
            raise ValueError(f"known {name!r} has no value.")
    return columns


def _check_name_is_new(name: str, columns: Mapping[str, pd.Series]) -> None:
    if name in columns:
        raise ValueError(f"The known column name {name!r} is repeated. Rename one of the columns.")


def _as_event_dates(known: Any) -> pd.Index | None:
    """Return the dates if the values themselves are dates. Numbers never count as dates here."""
    if np.ndim(known) != 1:
        return None
    values = pd.Index(known)
    if values.dtype.kind in "fiub":
        return None
    return dates_of(values)


def _values_by_step(series: pd.Series, source: Clock, target: Clock) -> Floats:
    """Return the mean of the values in each step, or the maximum of flags, or NaN if none."""
    if target.step.intraday and not source.step.intraday:  # A day's value holds all that day.
        by_day = series.groupby(source.days).mean()
        return by_day.reindex(target.days).to_numpy()

    n_steps = len(target.labels)
    values = series.to_numpy()
    steps = _containing_steps(source, target)
    is_inside = (steps >= 0) & (steps < n_steps)
    groups = pd.Series(values[is_inside]).groupby(steps[is_inside])
    by_step = groups.max() if _are_flags(values[~np.isnan(values)]) else groups.mean()
    return by_step.reindex(range(n_steps)).to_numpy()


def _containing_steps(source: Clock, target: Clock) -> Ints:
    """Return the step that each date falls in. A closed day belongs to the next session.

    A date before the first step gets -1, and a date after the last gets the number of steps.
    """
    if not target.dated:
        return target.labels.get_indexer(source.labels)
    if not target.step.intraday:
        step_ends = target.known_by(safe=not target.step.daily) - DAY
        dates = source.days
    elif (source.zone is None) == (target.zone is None):
        step_ends = target.instants
        dates = source.instants
    else:
        step_ends = target.local_times
        dates = source.local_times
    first_step_start = step_ends[0] - target.step.length
    return np.where(dates > first_step_start, step_ends.searchsorted(dates), -1)


def _is_full_record(values: Floats, source: Clock, target: Clock) -> bool:
    """Whether a series is meant to have a value for every step, and is not a list of events.

    Flags of 0 and 1 are a list of events, unless NaN among them marks gaps.
    """
    varies = np.ptp(values[~np.isnan(values)]) > 0
    is_frequent = source.step.length <= max(target.step.length, DAY)
    return bool(varies and is_frequent and not _are_flags(values))


def _are_flags(values: Floats) -> bool:
    """Whether every value is 0 or 1."""
    return bool(np.isin(values, (0, 1)).all())
