"""Exogenous columns: the latest known value of other series, for each step of a market."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, Ints, label_text, warn
from skforecast_bn.data import DAY, Clock, ValidatedReturns, as_frame, has_labels, to_pandas
from skforecast_bn.features._alignment import NO_VALUE, latest_known, values_at
from skforecast_bn.features._lateness import steps_after_early_end
from skforecast_bn.features._series import Source, Target, validate_other_series

LAG_NAME = re.compile(r"lag_([1-9]\d*)")
_RESERVED_NAME = re.compile(r"(lag|error)_\d+")

# A value is still used, but with a warning, if it is older than both of these.
_STALE_AGE = 21 * DAY  # Well beyond any holiday.
_STALE_STEPS = 5  # Of the series with the longer step.


def validate_exog(exog: Any, returns: ValidatedReturns) -> dict[str, pd.Series]:
    """Validate exogenous data as series with usable names, each on its own calendar."""
    labelled = has_labels(exog)
    exog = to_pandas(exog)
    if isinstance(exog, Mapping):
        labelled = all(has_labels(values) for values in exog.values())
        given = list(exog.items())
    elif isinstance(exog, pd.Series):
        given = [("exog" if exog.name is None else exog.name, exog)]
    else:
        given = list(as_frame(exog, "exog").items())

    columns = {}
    for number, (label, values) in enumerate(given, start=1):
        name = label if isinstance(label, str) else f"exog_{number}"
        if _RESERVED_NAME.fullmatch(name) or name in columns:
            raise ValueError(
                f"The exog column name {name!r} is repeated or reserved for lags and errors. "
                "Rename it."
            )
        columns[name] = validate_other_series(values, f"exog {name!r}", labelled, returns)
    return columns


def exog_by_step(columns: Mapping[str, pd.Series], target: Target) -> dict[str, Floats]:
    """Give each step the latest value of each series that was known before the step opened.

    A step before the first such value gets NaN. Where a series has ended too early, a step gets a
    forecast of it in place of its last value.
    """
    aligned = {}
    for name, series in columns.items():
        source = Source.of(f"exog {name!r}", series)
        aligned[name] = _align(source, target)
    return aligned


def _align(source: Source, target: Target) -> Floats:
    """Return one exogenous column, of shape (n_steps,)."""
    latest = latest_known(source, target)
    column = values_at(source.values, latest)

    late_steps = steps_after_early_end(source, target, latest)
    if len(late_steps):
        # These steps opened after the source's last value was known, so they may use all of it.
        step_ratio = target.clock.step.length / source.clock.step.length
        horizons = np.arange(1, len(late_steps) + 1) * step_ratio
        column[late_steps] = _ar1_forecast(source.values, horizons)
        latest[late_steps] = NO_VALUE  # They have had their warning.
    if target.clock.dated:
        _warn_if_stale(source, target.clock, latest)
    return column


def _ar1_forecast(values: Floats, horizons: Floats) -> Floats:
    """Return mean + (last value - mean) * persistence**horizon, for each horizon.

    The persistence is the least-squares AR(1) coefficient, clipped to [0, 1]. So a level stays,
    and a return falls to its mean.
    """
    mean = values.mean()
    deviations = values - mean
    previous = deviations[:-1]
    persistence = 0.0
    if previous.any():
        persistence = previous @ deviations[1:] / (previous @ previous)
    return mean + deviations[-1] * np.clip(persistence, 0, 1) ** horizons


def _warn_if_stale(source: Source, target: Clock, latest: Ints) -> None:
    """Warn of steps whose value is very old, as in a long gap of the source."""
    ages = target.local_times - source.clock.local_times[latest]
    longer_step = max(source.clock.step.length, target.step.length)
    oldest_allowed = max(_STALE_AGE, _STALE_STEPS * longer_step)
    is_stale = (ages > oldest_allowed) & (latest != NO_VALUE)
    if is_stale.any():
        first_stale = label_text(target.labels[is_stale][0])
        warn(
            f"{source.name} is stale for {is_stale.sum()} rows from {first_stale}: its latest "
            f"value is up to {ages[is_stale].max().days} days old. Trim the returns to its span."
        )


# The same two steps, for a caller that holds no ValidatedReturns.
