"""Several breaks in a rate, and how much more the counts vary than Poisson counts would.

A segmentation is a list of bounds: 0, the first row of each later regime, and the number of rows.
The counts here have shape (n,), and have been divided by their mean.
"""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_toeplitz
from scipy.special import xlogy

from skforecast_bn._utils import Floats, Ints

# What BIC charges for a break, in parameters: a rate, and a position that was searched for.
_BREAK_COST = 3
# Passes in which each break is placed again between its neighbours, after a new one is added.
_N_REFINEMENTS = 2
# For a smaller relative excess the exact gain loses its digits, and its Taylor series is used.
_SMALL_EXCESS = 1e-4
# The highest order of an autoregression of the residuals.
_MOST_LAGS = 20
# A short series gets at most one lag for this many rows.
_ROWS_PER_LAG = 10
# What a lag costs when the dispersion is estimated. AIC charges 2, so this takes fewer lags.
_DISPERSION_LAG_COST = 3
# Residuals with a lower variance are rounding errors, and the fit counts as exact.
_EXACT_FIT_VARIANCE = 1e-24
# The dispersion is kept above this, so that counts can be divided by it after an exact fit.
_SMALLEST_DISPERSION = 1e-20


class _Cut(NamedTuple):
    """The best place for a break in a stretch. Cuts compare by their gain."""

    gain: float  # In Poisson log likelihood. It is -inf if the stretch cannot be cut.
    row: int  # The first row after the break.


class _Autoregression(NamedTuple):
    """A fit to the residuals. Fits compare by their criterion."""

    criterion: float
    long_run_variance: float


def binary_segmentations(counts: Floats, max_breaks: int, min_size: int) -> list[list[int]]:
    """Return a segmentation for each number of breaks from 0 to ``max_breaks``.

    Each adds the best cut of any regime to the one before, and then places every break again
    between its neighbours. The list ends early if no regime can be cut.
    """

    @cache
    def best_cut(start: int, stop: int) -> _Cut:
        return _best_cut(counts, start, stop, min_size)

    segmentations = [[0, len(counts)]]
    for _ in range(max_breaks):
        previous = segmentations[-1]
        new_cut = max(best_cut(start, stop) for start, stop in pairwise(previous))
        if new_cut.gain == -np.inf:
            break
        bounds = sorted([*previous, new_cut.row])
        for _ in range(_N_REFINEMENTS):
            for inner in range(1, len(bounds) - 1):
                cut = best_cut(bounds[inner - 1], bounds[inner + 1])
                if cut.gain > -np.inf:
                    bounds[inner] = cut.row
        segmentations.append(bounds)
    return segmentations


def _best_cut(counts: Floats, start: int, stop: int, min_size: int) -> _Cut:
    """Find the cut of ``counts[start:stop]`` that raises the Poisson log likelihood most."""
    stretch = counts[start:stop]
    n_before = np.arange(min_size, len(stretch) - min_size + 1)
    if len(n_before) == 0 or np.ptp(stretch) == 0:
        return _Cut(-np.inf, start)

    mean = stretch.mean()
    surplus_before = np.cumsum(stretch - mean)[n_before - 1]
    gains = _likelihood_gain(n_before, surplus_before, mean)
    gains += _likelihood_gain(len(stretch) - n_before, -surplus_before, mean)
    best = gains.argmax()
    return _Cut(float(gains[best]), start + int(n_before[best]))


def _likelihood_gain(n_rows: Ints, surplus: Floats, mean: float) -> Floats:
    """Return the gain in Poisson log likelihood when some rows get a rate of their own.

    At the rate ``mean`` their expected total is E = n_rows * mean, and they exceed it by
    ``surplus``. With r = surplus / E, the gain is E * ((1 + r) * log(1 + r) - r). All the arrays
    have one entry for each possible cut.
    """
    expected = n_rows * mean
    excess = np.maximum(surplus / expected, -1)  # Rounding must not make a total negative.
    exact = xlogy(1 + excess, 1 + excess) - excess
    taylor_series = excess**2 / 2 * (1 - excess / 3)
    return expected * np.where(np.abs(excess) < _SMALL_EXCESS, taylor_series, exact)


def _regime_means(values: Floats, bounds: list[int]) -> Floats:
    """Give each value its regime's mean."""
    lengths = np.diff(bounds)
    totals = np.add.reduceat(values, bounds[:-1])
    return np.repeat(totals / lengths, lengths)


def fit_regime_levels(values: Floats, trend: Floats, bounds: list[int]) -> Floats:
    """Return fitted values: in each regime, the multiple of ``trend`` that has the same mean."""
    return trend * _regime_means(values, bounds) / _regime_means(trend, bounds)


def _best_autoregression(residuals: Floats, lag_cost: float) -> _Autoregression:
    """Return the Yule-Walker autoregression with the lowest n * log(variance) + lag_cost * order.

    The variance is that of the innovations. The long-run variance is that over
    (1 - persistence)**2, where the persistence is the sum of the slopes, corrected for its bias.
    """
    n_obs = len(residuals)
    max_order = min(_MOST_LAGS, n_obs // _ROWS_PER_LAG)
    products = [residuals[lag:] @ residuals[: n_obs - lag] for lag in range(max_order + 1)]
    autocovariances = np.array(products) / n_obs
    variance = autocovariances[0]
    if variance < _EXACT_FIT_VARIANCE:
        return _Autoregression(criterion=-np.inf, long_run_variance=0.0)

    fits = [_Autoregression(criterion=n_obs * np.log(variance), long_run_variance=variance)]
    for order in range(1, max_order + 1):
        with_lags = autocovariances[1 : order + 1]
        slopes = solve_toeplitz(autocovariances[:order], with_lags)
        innovation_variance = variance - slopes @ with_lags
        # Fitted means bias the slopes down, by about this much.
        bias = 2 * (1 + 3 * max(slopes.sum(), 0)) / n_obs
        persistence = min(slopes.sum() + bias, 1 - 1 / n_obs)
        fit = _Autoregression(
            criterion=n_obs * np.log(innovation_variance) + lag_cost * order,
            long_run_variance=innovation_variance / (1 - persistence) ** 2,
        )
        fits.append(fit)
    return min(fits)


def estimate_dispersion(counts: Floats, bounds: list[int]) -> float:
    """Return the long-run variance of the Pearson residuals, (count - mean) / sqrt(mean).

    The mean is each regime's own. A regime whose counts are all zero is left out.
    """
    means = _regime_means(counts, bounds)
    positive = means > 0
    pearson_residuals = (counts - means)[positive] / np.sqrt(means[positive])
    fit = _best_autoregression(pearson_residuals, _DISPERSION_LAG_COST)
    return max(fit.long_run_variance, _SMALLEST_DISPERSION)


def segmentation_bic(
    counts: Floats, bounds: list[int], dispersion: float | None, trend: Floats
) -> float:
    """Return the BIC of regimes that are each a multiple of ``trend``, without the trend's cost.

    With a known ``dispersion``, the misfit is -2 * sum(count * log(fitted)) / dispersion.
    Otherwise it is the BIC of the best autoregression of the residuals of the counts' square roots,
    so that autocorrelation competes with the breaks. Each break adds 3 * log(n). So do the series'
    two ends, which every segmentation has, so that they change no comparison.
    """
    parameter_cost = np.log(len(counts))
    if dispersion is None:
        roots = np.sqrt(counts)
        fitted_roots = fit_regime_levels(roots, np.sqrt(trend), bounds)
        misfit = _best_autoregression(roots - fitted_roots, parameter_cost).criterion
    else:
        fitted = fit_regime_levels(counts, trend, bounds)
        misfit = -2 * xlogy(counts, fitted).sum() / dispersion
    return float(misfit + _BREAK_COST * parameter_cost * len(bounds))


def choose_segmentation(
    counts: Floats, candidates: list[list[int]], dispersion: float | None
) -> list[int]:
    """Return the candidate with the lowest BIC, without a trend."""
    flat = np.ones(len(counts))
    return min(candidates, key=lambda bounds: segmentation_bic(counts, bounds, dispersion, flat))
