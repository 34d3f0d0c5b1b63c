"""Series without a bubble or a crash, for critical values, and the paper's series with one."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from skforecast_bn._utils import Floats, check_int, check_real, make_rng, showing_compilation, track
from skforecast_bn.detection._bsadf import AdfWindows
from skforecast_bn.features import lag_matrix

NULLS = ("wild", "monte_carlo", "phillips_shi")
# Simulations in one job of a thread, and in one step of the progress bar.
_BATCH = 25
# The first statistics have few windows, so they cost little, and their critical values are often
# negative. This many are computed without a floor, which mostly spares a second pass.
_N_WITHOUT_FLOOR = 96
# The price on day 0 of the paper's example.
_INITIAL_PRICE = 100

# Draws the differences of one series under the null.
_Sampler = Callable[[np.random.Generator], Floats]


def simulate_null_bsadf(
    levels: Floats,
    windows: AdfWindows,
    null: str,
    n_simulations: int,
    n_largest: int,
    observed_gsadf: float,
    rng: np.random.Generator,
    n_jobs: int | None,
    progress: bool,
) -> np.ndarray:
    """Return BSADF sequences under the null, with shape (n_simulations, n_obs - warm_up).

    The table serves to compare each row's maximum with ``observed_gsadf``, and to find the
    ``n_largest`` values of each column or of the rows' maxima. A statistic that can change none of
    those may be -inf.

    Each simulation has a seed of its own, so the result does not depend on ``n_jobs``. It is in
    single precision, which halves its memory.
    """
    draw_differences = _make_sampler(np.diff(levels), null, windows.lags)
    root_seed = np.random.SeedSequence(int(rng.integers(2**63)))
    seeds = root_seed.spawn(n_simulations)
    n_positions = len(levels) - windows.warm_up
    statistics = np.full((n_simulations, n_positions), -np.inf, dtype=np.float32)

    def simulate_batch(start: int, floors: Floats) -> None:
        stop = min(start + _BATCH, n_simulations)
        for simulation in range(start, stop):
            differences = draw_differences(np.random.default_rng(seeds[simulation]))
            path = np.append(0, np.cumsum(differences))[: windows.warm_up + len(floors)]
            row = statistics[simulation, : len(floors)]
            np.maximum(row, windows.bsadf_above(path, floors), out=row)

    def simulate_above(floors: Floats, description: str) -> None:
        starts = range(0, n_simulations, _BATCH)
        parallel = Parallel(n_jobs, require="sharedmem", return_as="generator")
        with showing_compilation(progress):
            batches = parallel(delayed(simulate_batch)(start, floors) for start in starts)
            for _ in track(batches, len(starts), description, progress):
                pass  # Each batch fills its own rows, so there is only its end to wait for.

    # Most statistics are negative, and most critical values positive. With lags a floor saves
    # nothing, and the p-value of a GSADF that is not positive needs the negative statistics too.
    if windows.lags or observed_gsadf <= 0:
        simulate_above(np.full(n_positions, -np.inf), "Simulating")
        return statistics
    floors = np.zeros(n_positions)
    floors[:_N_WITHOUT_FLOOR] = -np.inf
    simulate_above(floors, "Simulating")

    # Where too few were positive, the same series are run again without a floor.
    has_too_few = np.count_nonzero(statistics > 0, axis=0) < n_largest
    has_too_few[:_N_WITHOUT_FLOOR] = False
    if has_too_few.any():
        floors = np.where(has_too_few, -np.inf, np.inf)
        last_needed = np.flatnonzero(has_too_few)[-1]
        simulate_above(floors[: last_needed + 1], "Refining")
    return statistics


def _make_sampler(differences: Floats, null: str, lags: int) -> _Sampler:
    """Return a function that draws as many differences as were observed, under this null."""
    if null == "monte_carlo":
        return partial(_draw_normal, len(differences))
    if null == "wild":
        return partial(_draw_signs, differences)
    return _phillips_shi_sampler(differences, lags)


def _draw_normal(n_differences: int, rng: np.random.Generator) -> Floats:
    """Draw the differences of a Gaussian random walk."""
    return rng.standard_normal(n_differences)


def _draw_signs(differences: Floats, rng: np.random.Generator) -> Floats:
    """Give each difference a random sign. That keeps the pattern of volatility."""
    signs = 2 * rng.integers(2, size=len(differences)) - 1
    return differences * signs


def _phillips_shi_sampler(differences: Floats, lags: int) -> _Sampler:
    """Fit an autoregression to the differences, and return Phillips and Shi's bootstrap of it.

    A draw resamples the residuals, multiplies each by its own standard normal, and runs the
    autoregression on them without its intercept:

        difference[t] = sum over j of slope[j] * difference[t - j] + residual * normal
    """
    from scipy.signal import lfilter

    rows = lag_matrix(differences, lags + 1)
    current = rows[:, 0]
    design = np.column_stack([np.ones(len(rows)), rows[:, 1:]])
    coefficients = np.linalg.lstsq(design, current)[0]
    residuals = current - design @ coefficients

    slopes = coefficients[1:]
    lag_polynomial = np.append(1, -slopes)
    largest_root = np.abs(np.roots(lag_polynomial)).max(initial=0)
    if largest_root >= 1:
        raise ValueError("The steps themselves are explosive, so set null='wild' or lags=0.")

    def draw(rng: np.random.Generator) -> Floats:
        resampled = rng.choice(residuals, len(differences))
        multipliers = rng.standard_normal(len(differences))
        return lfilter([1], lag_polynomial, resampled * multipliers)

    return draw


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
    r"""Simulate log prices with a crash, by Phillips and Shi's model.

    Outside the crash, the log price :math:`p_t` is a random walk with a small drift:

    .. math::

        p_t = p_{t-1} + k n^{-\gamma} + \sigma z_t

    During the crash, a random fall takes the place of the drift:

    .. math::

        p_t = p_{t-1} - L b_t + \sigma z_t

    The :math:`z_t` are standard normal, the :math:`b_t` are uniform from :math:`-\epsilon` to 1,
    and all are independent. The defaults are the paper's example, which leaves :math:`\gamma` open.

    Parameters
    ----------
    n : int, default=400
        The number of days.
    start : int, default=201
        The first day of the crash, counted from 1.
    length : int, default=20
        The number of days in the crash. 0 gives a series without one.
    size : float, default=0.004
        The largest daily fall :math:`L` of the log price, before the noise.
    epsilon : float, default=0.1
        The largest daily rise during the crash, :math:`\epsilon`, as a share of ``size``.
    sigma : float, default=0.001
        The standard deviation :math:`\sigma` of the daily noise in the log price.
    drift : float, default=0.02
        The constant :math:`k` of the drift.
    gamma : float, default=1.0
        The power :math:`\gamma` by which the drift shrinks with the number of days.
    random_state : int, Generator or None, optional
        Seeds the draws.

    Returns
    -------
    Series
        Log prices for days 1 to ``n``, from a price of 100 on day 0.

    References
    ----------
    Phillips and Shi, "Detecting Financial Collapse and Ballooning Sovereign Risk", 2019.

    "市場価格急変予兆の検出について" (On detecting signs of sudden price changes). The model is
    equations (2) and (4), and the example is (10).

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> log_prices = bn.simulate_crash(random_state=0)
    >>> print(round(log_prices.loc[220] - log_prices.loc[200], 3))
    -0.048
    """
    n = check_int("n", n)
    rng = make_rng(random_state)
    first_row = check_int("start", start, 1, n) - 1
    length = check_int("length", length, 0, n - first_row)
    drift = check_real("drift", drift)
    gamma = check_real("gamma", gamma)
    epsilon = check_real("epsilon", epsilon, -1, 1)
    largest_fall = check_real("size", size)
    sigma = check_real("sigma", sigma, 0, closed=True)

    differences = np.full(n, drift * n**-gamma)
    shocks = rng.uniform(-epsilon, 1, length)
    differences[first_row : first_row + length] = -largest_fall * shocks
    differences += sigma * rng.standard_normal(n)
    log_prices = np.log(_INITIAL_PRICE) + np.cumsum(differences)
    return pd.Series(log_prices, index=pd.RangeIndex(1, n + 1), name="log_price")
