"""The distribution of future returns, given a state of the filter."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtr

from skforecast_bn._utils import Floats
from skforecast_bn.volatility._filter import COVARIANCE, MEAN_1, MEAN_2, VARIANCE_1, VARIANCE_2
from skforecast_bn.volatility._model import Parameters

# Quantiles are tabulated at multiples of this standard deviation of h, and interpolated between
# them. The grid is fixed, so that no row's result depends on another row.
_SD_SPACING = 0.02
# A table has the asinh of the standardised return, from 0 to about 600,000, in steps of 0.025.
_ASINH_GRID = np.linspace(0, 14, 561)
# The Gauss-Hermite quadrature that integrates h out.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
# The floor on a tail probability, which keeps its normal score finite.
_MIN_PROBABILITY = 1e-300


class SimulatedDay(NamedTuple):
    """One day's volatility exp(h / 2) and return on each path, both of shape (2, n_paths)."""

    volatility: Floats
    returns: Floats


def standardised_quantiles(log_variance_sds: Floats, nu: float, levels: Floats) -> Floats:
    """Return quantiles of exp(h / 2)·ε for each row, where h is normal with mean zero.

    ``log_variance_sds`` has the standard deviation of h in each row. ε is normal or Student's t,
    with variance 1. ``levels`` has the shape (1, n_levels) or (n_rows, n_levels), and the result
    has the latter. The asinh of a quantile is interpolated linearly, both in the normal score of
    its level and in the standard deviation of h.
    """
    n_rows = len(log_variance_sds)
    normal_scores = np.broadcast_to(ndtri(levels), (n_rows, levels.shape[1]))
    lower_points, upper_weights = np.divmod(log_variance_sds / _SD_SPACING, 1)
    upper_points = lower_points + 1
    neighbours = ((lower_points, 1 - upper_weights), (upper_points, upper_weights))

    asinh_quantiles = np.zeros(normal_scores.shape)
    for point in np.union1d(lower_points, upper_points):
        table = _tabulate_normal_scores(point * _SD_SPACING, nu)
        for points, weights in neighbours:
            rows = points == point
            values = np.interp(np.abs(normal_scores[rows]), table, _ASINH_GRID)
            asinh_quantiles[rows] += weights[rows, None] * values
    return np.sign(normal_scores) * np.sinh(asinh_quantiles)  # The distribution is symmetric.


def _tabulate_normal_scores(log_variance_sd: float, nu: float) -> Floats:
    """Return Φ⁻¹(P(exp(h / 2)·ε < q)) for each q whose asinh is in ``_ASINH_GRID``."""
    shocks = np.sinh(_ASINH_GRID)[:, None] * np.exp(-log_variance_sd * _NODES / 2)
    if nu == np.inf:
        tails_given_h = ndtr(-shocks)
    else:
        t_values = shocks * np.sqrt(nu / (nu - 2))
        tails_given_h = stdtr(nu, -t_values)
    tails = tails_given_h @ _WEIGHTS / _WEIGHTS.sum()
    return -ndtri(np.maximum(tails, _MIN_PROBABILITY))


def simulate(
    parameters: Parameters, state: Floats, n_paths: int, rng: np.random.Generator
) -> Iterator[SimulatedDay]:
    """Yield one day after another, from the day that a state of the filter describes.

    Two series are always simulated. A model of one series ignores the second.
    """
    mu = np.array([[parameters.mu], [parameters.mu_2]])
    sigma = np.array([[parameters.sigma], [parameters.sigma_2]])
    transition = np.array([[parameters.phi, parameters.phi_12], [0, parameters.phi_2]])
    rho = parameters.rho
    nu = parameters.nu

    mean = state[[MEAN_1, MEAN_2]]
    covariance = np.array(
        [
            [state[VARIANCE_1], state[COVARIANCE]],
            [state[COVARIANCE], state[VARIANCE_2]],
        ]
    )
    deviations = rng.multivariate_normal(mean, covariance, n_paths, method="cholesky").T  # h - μ

    while True:
        return_shocks, volatility_shocks = rng.standard_normal((2, 2, n_paths))
        volatility = np.exp((deviations + mu) / 2)
        returns = volatility * return_shocks
        if nu < np.inf:
            mixing = (nu - 2) / rng.chisquare(nu, n_paths)
            returns *= np.sqrt(mixing)
        yield SimulatedDay(volatility, returns)

        volatility_shocks[0] = rho * return_shocks[0] + np.sqrt(1 - rho**2) * volatility_shocks[0]
        deviations = transition @ deviations + sigma * volatility_shocks
