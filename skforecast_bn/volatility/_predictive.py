"""Returns ahead, given the filtered state."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr, ndtri, stdtr

from skforecast_bn._utils import Floats
from skforecast_bn.volatility._model import Parameters

_SPREAD_STEP = 0.02


def standard_quantiles(spreads: Floats, nu: float, levels: Floats) -> Floats:
    """Return quantiles of exp(h/2)·ε for each row, where h is normal about 0 with that spread."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(21)
    points = np.linspace(0, 14, 561)  # asinh of the size.
    scores = np.broadcast_to(ndtri(levels), (len(spreads), levels.shape[1]))
    # The table is on a fixed grid of spreads, so that no row's result depends on another row.
    below, share = np.divmod(spreads / _SPREAD_STEP, 1)
    result = np.zeros(scores.shape)
    for k in np.union1d(below, below + 1):
        sizes = np.sinh(points)[:, None] * np.exp(-k * _SPREAD_STEP * nodes / 2)
        tail = ndtr(-sizes) if nu == np.inf else stdtr(nu, -sizes * np.sqrt(nu / (nu - 2)))
        table = -ndtri(np.maximum(tail @ weights / weights.sum(), 1e-300))
        for rows, weight in ((below == k, 1 - share), (below + 1 == k, share)):
            result[rows] += weight[rows, None] * np.interp(np.abs(scores[rows]), table, points)
    return np.sign(scores) * np.sinh(result)


def simulate(
    p: Parameters, state: Floats, n_paths: int, rng: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """Yield each day's volatilities and returns, of shape (2, n_paths), from a filter state."""
    covariance = state[[2, 3, 3, 4]].reshape(2, 2)
    x = rng.multivariate_normal(state[:2], covariance, n_paths, method="cholesky").T
    transition = np.array([[p.phi, p.phi_12], [0, p.phi_2]])
    while True:
        shocks, steps = rng.standard_normal((2, 2, n_paths))
        volatility = np.exp((x + np.array([[p.mu], [p.mu_2]])) / 2)
        tails = 1 if p.nu == np.inf else np.sqrt((p.nu - 2) / rng.chisquare(p.nu, n_paths))
        yield volatility, volatility * shocks * tails
        steps[0] = p.rho * shocks[0] + np.sqrt(1 - p.rho**2) * steps[0]
        x = transition @ x + [[p.sigma], [p.sigma_2]] * steps
