"""Series without a bubble or a crash, for critical values, and the paper's series with one."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from skforecast_bn._utils import Floats, check_int, check_real, make_rng, track
from skforecast_bn.detection._bsadf import Windows
from skforecast_bn.features import lag_matrix

NULLS = ("wild", "monte_carlo", "phillips_shi")
_BATCH = 25


def null_statistics(
    x: Floats,
    windows: Windows,
    null: str,
    n_simulations: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    progress: bool,
) -> np.ndarray:
    """Return BSADF sequences under the null, one a row. Each has a seed of its own."""
    draw = _step_sampler(np.diff(x), null, windows.lags)
    seeds = np.random.SeedSequence(int(rng.integers(2**63))).spawn(n_simulations)
    table = np.empty((n_simulations, len(x) - windows.warm_up), dtype=np.float32)

    def fill(start: int) -> None:
        for k in range(start, min(start + _BATCH, n_simulations)):
            steps = draw(np.random.default_rng(seeds[k]))
            table[k] = windows.statistics(np.append(0, np.cumsum(steps)))

    starts = range(0, n_simulations, _BATCH)
    run = Parallel(n_jobs, require="sharedmem", return_as="generator")
    list(track(run(map(delayed(fill), starts)), len(starts), "Simulating", progress))
    return table


def _step_sampler(steps: Floats, null: str, lags: int) -> Callable[[np.random.Generator], Floats]:
    n = len(steps)
    if null == "monte_carlo":
        return lambda rng: rng.standard_normal(n)
    if null == "wild":  # Signs keep each day's size, and so the pattern of volatility.
        return lambda rng: steps * (2 * rng.integers(2, size=n) - 1)
    from scipy.signal import lfilter

    rows = lag_matrix(steps, lags + 1)
    design = np.column_stack([np.ones(len(rows)), rows[:, 1:]])
    slopes = np.linalg.lstsq(design, rows[:, 0])[0]
    residuals, recursion = rows[:, 0] - design @ slopes, np.append(1, -slopes[1:])
    if np.abs(np.roots(recursion)).max(initial=0) >= 1:
        raise ValueError("The steps themselves are explosive, so set null='wild' or lags=0.")
    return lambda rng: lfilter([1], recursion, rng.choice(residuals, n) * rng.standard_normal(n))


def simulate_crash(
    n: int = 400,
    start: int = 201,
    length: int = 20,
    *,
    size: float = 0.004,
    epsilon: float = 0.1,
    sigma: float = 0.001,
    drift: float = 0.02,
    gamma: float = 1.0,
    random_state: Any = None,
) -> pd.Series:
    """Simulate log prices with a crash, by Phillips and Shi's model.

    Outside the crash a step is ``drift * n**-gamma`` plus noise. Inside it is ``-size * b`` plus
    noise, where b is uniform from ``-epsilon`` to 1. The defaults are the paper's example.

    Parameters
    ----------
    n : int, default=400
    start : int, default=201
        The first day of the crash, counted from 1.
    length : int, default=20
    size : float, default=0.004
    epsilon : float, default=0.1
    sigma : float, default=0.001
        Standard deviation of the noise.
    drift : float, default=0.02
    gamma : float, default=1.0
    random_state : int, Generator or None, optional

    Returns
    -------
    Series
        Log prices for days 1 to ``n``, from a price of 100 on day 0.
    """
    n, rng = check_int("n", n), make_rng(random_state)
    first = check_int("start", start, 1, n) - 1
    length = check_int("length", length, 0, n - first)
    steps = np.full(n, check_real("drift", drift) * n ** -check_real("gamma", gamma))
    shocks = rng.uniform(-check_real("epsilon", epsilon, -1, 1), 1, length)
    steps[first : first + length] = -check_real("size", size) * shocks
    steps += check_real("sigma", sigma, 0, closed=True) * rng.standard_normal(n)
    return pd.Series(np.log(100) + np.cumsum(steps), pd.RangeIndex(1, n + 1), name="log_price")
