"""Simulated paths into the future, and their summary."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, UnitWarning, check_real, warn
from skforecast_bn.base._predictive import Predictive, quantile_name, tail_quadrature
from skforecast_bn.data import Clock, dates_of
from skforecast_bn.features import align_exog, exog_columns

UNITS = {"percent": 100.0, "decimal": 1.0, "simple": 1.0}
_EXOG_HISTORY = 1000
_YEARLY_SPREADS = 0.008, 5.0  # Hardly any market moves by less or more in a year.


@dataclass(frozen=True)
class Start:
    """The last window, the recent exogenous rows, and the size columns of each step ahead."""

    window: Floats
    history: Floats
    sizes: Floats
    steps: int
    n_paths: int
    rng: np.random.Generator


def midpoints(n: int) -> Floats:
    """Return the midpoints of n equal strata of (0, 1). Shuffled, they are a step's draws."""
    return (np.arange(n) + 0.5) / n


def continued(labels: pd.Index, ahead: pd.Index | None, steps: int) -> pd.Index:
    """Append the next dates to a series' labels, or the next numbers if it has no dates."""
    if ahead is not None:
        return dates_of(labels).append(ahead[:steps])
    if labels.dtype.kind not in "iu":
        raise ValueError("To be aligned with other series, the returns must have dates.")
    return labels.append(pd.Index(labels[-1] + np.arange(1, steps + 1)))


def exog_history(
    exog: Any, names: list[str], returns: Any, series: pd.Series, ahead: pd.Index | None
) -> Floats:
    """Return recent exogenous rows as ``make_windows`` aligns them; the last is the next step's.

    ``series`` is ``returns`` once read, and ``ahead`` the next dates, if it has dates.
    """
    if not names:
        if exog is not None:
            raise ValueError("exog= was given, but this model was fitted without it.")
        return np.empty((1, 0))
    columns = {} if exog is None else exog_columns(exog, returns, series.index)
    if names == [f"exog_{k}" for k in range(1, len(columns) + 1)]:
        columns = dict(zip(names, columns.values(), strict=True))
    if missing := [name for name in names if name not in columns]:
        raise ValueError(f"This model needs the exogenous columns {missing}. Pass them as exog=.")
    recent = series.iloc[-_EXOG_HISTORY:]
    labels = continued(recent.index, ahead, 1)
    aligned = align_exog({name: columns[name] for name in names}, Clock(labels), recent.to_numpy())
    return aligned.dropna().to_numpy()


def exog_paths(history: Floats, n_paths: int, rng: np.random.Generator) -> Iterator[Floats]:
    """Yield each step's exogenous values: the known ones, then an AR(1) with resampled shocks."""
    current = np.repeat(history[-1:], n_paths, axis=0)
    mean = history.mean(axis=0)
    before, after = history[:-1] - mean, history[1:] - mean
    slope = np.clip((before * after).sum(axis=0) / ((before**2).sum(axis=0) + 1e-300), -1, 1)
    shocks = after - slope * before
    while True:
        yield current
        if shocks.size:
            current = mean + slope * (current - mean) + rng.choice(shocks, n_paths)


def summarise(
    first: Predictive,
    paths: Iterator[tuple[float, Floats]],
    levels: Floats,
    alpha: float,
    compound: bool,
) -> pd.DataFrame:
    """Tabulate each step of the paths, with the exact distribution for the first."""
    rows: list[list[float]] = []
    total: Any = 0.0
    total_mean = 0.0
    for mean, draws in paths:
        # A simple return of -1 loses everything, and no later one brings it back.
        total = np.maximum((1 + total) * (1 + draws), 0) - 1 if compound else total + draws
        if rows:
            ordered = np.sort(total)  # One sort is quicker than numpy's selection of quantiles.
            single, summed = _quantiles(np.sort(draws), levels), _quantiles(ordered, levels)
            cutoff = _quantiles(ordered, np.array([alpha]))[0]
            beyond = cutoff - ordered[: int(alpha * len(ordered)) + 1]
            shortfall = cutoff - np.maximum(beyond, 0).sum() / (alpha * len(ordered))
        else:
            tail, weights = tail_quadrature(alpha)
            mean = float(first.mean[0])
            single = summed = first.quantile(levels[None, :])[0]
            cutoff = first.quantile(np.array([[alpha]]))[0, 0]
            shortfall = first.quantile(tail[None, :])[0] @ weights
        total_mean = total.mean() if compound and rows else total_mean + mean
        rows.append([mean, *single, total_mean, *summed, -cutoff, -shortfall])
    names = ["mean", *map(quantile_name, levels)]
    columns = [*names, *(f"cumulative_{n}" for n in names), "value_at_risk", "expected_shortfall"]
    return pd.DataFrame(rows, index=pd.RangeIndex(1, len(rows) + 1, name="step"), columns=columns)


def _quantiles(ordered: Floats, levels: Floats) -> Floats:
    below, share = np.divmod(levels * (len(ordered) - 1), 1)
    low, high = ordered[below.astype(int)], ordered[below.astype(int) + 1]
    return low + share * (high - low)


def prices(table: pd.DataFrame, returns: pd.Series, last_price: Any, unit: str) -> pd.DataFrame:
    """Turn quantiles of the cumulative return into quantiles of the price."""
    if np.ndim(last_price) and np.size(last_price) == 1:  # The last row of a one-column frame.
        last_price = np.asarray(last_price).item()
    last_price, clock = check_real("last_price", last_price, low=0), Clock(returns.index)
    spread = returns.std() / UNITS[unit]
    low, high = np.divide(_YEARLY_SPREADS, np.sqrt(clock.per_year))
    if 0 < spread < low or spread > high:
        warn(
            f"With unit={unit!r}, these returns move by {spread:.3%} a {clock.step.noun}. If they "
            "are in another unit, the prices are wrong: set unit.",
            UnitWarning,
        )
    growth = table.filter(like="cumulative_q") / UNITS[unit]
    levels = last_price * ((1 + growth).clip(lower=0) if unit == "simple" else np.exp(growth))
    return levels.rename(columns=lambda name: name.replace("cumulative", "price"))
