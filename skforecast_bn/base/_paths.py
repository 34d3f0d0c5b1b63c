"""Simulated paths into the future, and their summary."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skforecast_bn._validation import DataWarning, Floats, check_choice, check_real
from skforecast_bn.data._exog import align_exog, exog_frame

if TYPE_CHECKING:
    from skforecast_bn.base._forecaster import Predictive

_UNITS = {"percent": 100.0, "decimal": 1.0}
_EXOG_HISTORY = 1000


def quantile_name(level: float) -> str:
    """Name the column of a quantile."""
    return f"q{level:.10g}"


@cache
def tail_quadrature(alpha: float) -> tuple[Floats, Floats]:
    """Return levels and weights that average a quantile function over (0, alpha)."""
    nodes, weights = np.polynomial.legendre.leggauss(64)
    t = (nodes + 1) / 2
    # The cube crowds the levels toward 0, where a heavy tail is steep.
    return alpha * t**3, 1.5 * t**2 * weights


def stratified(n: int, rng: np.random.Generator) -> Floats:
    """Return the midpoints of n equal strata of (0, 1), shuffled."""
    return (rng.permutation(n) + 0.5) / n


def exog_history(exog: Any, names: list[str], dates: pd.Index, next_date: Any) -> Floats:
    """Return recent exogenous rows as ``make_windows`` aligns them; the last is the next step's."""
    if not names:
        if exog is not None:
            raise ValueError("exog was given, but this model was fitted without it.")
        return np.empty((1, 0))
    frame = pd.DataFrame() if exog is None else exog_frame(exog)
    unnamed = names == [f"exog_{k}" for k in range(1, len(names) + 1)]
    if unnamed and frame.shape[1] == len(names):
        frame = frame.set_axis(names, axis=1)
    if missing := [name for name in names if name not in frame]:
        raise ValueError(f"This model needs the exogenous columns {missing}. Pass them as exog.")
    targets = dates[-_EXOG_HISTORY:].append(pd.Index([_following(dates, next_date)]))
    return align_exog(frame[names], targets).dropna().to_numpy()


def _following(dates: pd.Index, next_date: Any) -> Any:
    if isinstance(dates, pd.PeriodIndex) or dates.dtype.kind in "iu":
        return dates[-1] + 1
    if not isinstance(dates, pd.DatetimeIndex):
        raise ValueError("To be aligned with exog, returns must have a DatetimeIndex.")
    if next_date is not None:
        date = pd.Timestamp(next_date)
        date = date.tz_localize(dates.tz) if date.tz is None else date.tz_convert(dates.tz)
        if date <= dates[-1]:
            raise ValueError(f"next_date must come after the last return, {dates[-1]}.")
        return date
    recent = dates[-30:]
    shortest = (recent[1:] - recent[:-1]).min()
    if shortest < pd.Timedelta(hours=20):
        return dates[-1] + shortest
    return dates[-1] + (
        pd.DateOffset(days=1) if recent.day_of_week.max() > 4 else pd.offsets.BDay()
    )


def exog_paths(history: Floats, n_paths: int, rng: np.random.Generator) -> Iterator[Floats]:
    """Yield each step's exogenous values: the known ones, then an AR(1) with resampled shocks."""
    current = np.repeat(history[-1:], n_paths, axis=0)
    mean = history.mean(axis=0)
    before, after = history[:-1] - mean, history[1:] - mean
    slope = np.clip((before * after).sum(axis=0) / ((before**2).sum(axis=0) + 1e-300), -1, 1)
    shocks = after - slope * before
    while True:
        yield current
        if len(shocks):
            current = mean + slope * (current - mean) + rng.choice(shocks, n_paths)


def summarise(
    first: Predictive, paths: Iterator[tuple[float, Floats]], levels: Floats, alpha: float
) -> pd.DataFrame:
    """Tabulate each step of the paths, with the exact distribution for the first."""
    rows: list[list[float]] = []
    total: Any = 0.0
    total_mean = 0.0
    for mean, draws in paths:
        total = total + draws
        if rows:
            single, summed = np.quantile(draws, levels), np.quantile(total, levels)
            cutoff = np.quantile(total, alpha)
            shortfall = cutoff - np.maximum(cutoff - total, 0).mean() / alpha
        else:
            tail, weights = tail_quadrature(alpha)
            mean = float(first.mean[0])
            single = summed = first.quantile(levels[None, :])[0]
            cutoff = first.quantile(np.array([[alpha]]))[0, 0]
            shortfall = first.quantile(tail[None, :])[0] @ weights
        total_mean += mean
        rows.append([mean, *single, total_mean, *summed, -cutoff, -shortfall])
    names = ["mean", *map(quantile_name, levels)]
    columns = [*names, *(f"cumulative_{n}" for n in names), "value_at_risk", "expected_shortfall"]
    return pd.DataFrame(rows, index=pd.RangeIndex(1, len(rows) + 1, name="step"), columns=columns)


def prices(table: pd.DataFrame, returns: pd.Series, last_price: float, unit: str) -> pd.DataFrame:
    """Turn quantiles of the cumulative return into quantiles of the price."""
    last_price = check_real("last_price", last_price, low=0)
    divisor = _UNITS[check_choice("unit", unit, _UNITS)]
    spread = returns.std() / divisor
    if 0 < spread < 5e-4 or spread > 0.3:
        warnings.warn(
            f"With unit={unit!r}, these returns move by {spread:.3%} a step. If they are in the "
            "other unit, the prices are wrong: set unit.",
            DataWarning,
            stacklevel=3,
        )
    levels = last_price * np.exp(table.filter(like="cumulative_q") / divisor)
    return levels.rename(columns=lambda name: name.replace("cumulative", "price"))
