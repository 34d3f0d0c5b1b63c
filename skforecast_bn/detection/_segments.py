"""Several breaks in a rate, and how much more the counts vary than Poisson counts would."""

import numpy as np
from scipy.linalg import solve_toeplitz
from scipy.special import xlogy

from skforecast_bn._utils import Floats

_MOST_LAGS = 20
_BREAK_COST = 3  # In parameters: a rate, and a position that was searched for.


def _best_cut(counts: Floats, min_size: int) -> tuple[float, int]:
    """Return the largest gain in Poisson log-likelihood from one cut, and the first part's size."""
    sizes, mean = np.arange(min_size, len(counts) - min_size + 1), counts.mean()
    if not len(sizes) or np.ptp(counts) == 0:
        return -np.inf, 0
    surplus = np.cumsum(counts - mean)[sizes - 1]
    gains = np.zeros(len(sizes))
    for days, excess in ((sizes, surplus), (len(counts) - sizes, -surplus)):
        relative = np.maximum(excess / (days * mean), -1)
        small = np.abs(relative) < 1e-4  # There the exact form would lose its digits.
        exact = xlogy(1 + relative, 1 + relative) - relative
        gains += days * mean * np.where(small, relative**2 / 2 * (1 - relative / 3), exact)
    return float(gains.max()), int(sizes[gains.argmax()])


def segmentations(counts: Floats, most: int, min_size: int) -> list[list[int]]:
    """Return the regimes' bounds for 0 to ``most`` breaks, by refitted binary segmentation."""
    found = [[0, len(counts)]]
    cuts: dict[tuple[int, int], tuple[float, int]] = {}

    def cut(start: int, stop: int) -> tuple[float, int]:
        if (start, stop) not in cuts:
            gain, size = _best_cut(counts[start:stop], min_size)
            cuts[start, stop] = gain, start + size
        return cuts[start, stop]

    for _ in range(most):
        gain, place = max(map(cut, found[-1][:-1], found[-1][1:]))
        if gain == -np.inf:
            break
        bounds = sorted([*found[-1], place])
        for k in [*range(1, len(bounds) - 1)] * 2:
            gain, place = cut(bounds[k - 1], bounds[k + 1])
            if gain > -np.inf:
                bounds[k] = place
        found.append(bounds)
    return found


def regime_means(values: Floats, bounds: list[int]) -> Floats:
    """Give each value its regime's mean."""
    sizes = np.diff(bounds)
    return np.repeat(np.add.reduceat(values, bounds[:-1]) / sizes, sizes)


def _autoregression(residuals: Floats, lag_cost: float) -> tuple[float, float]:
    """Return the criterion and the long-run variance of the best Yule-Walker autoregression."""
    n = len(residuals)
    lags = range(min(_MOST_LAGS, n // 10) + 1)
    covariance = np.array([residuals[k:] @ residuals[: n - k] for k in lags]) / n
    if covariance[0] < 1e-24:
        return -np.inf, 0.0
    fits = [(n * np.log(covariance[0]), covariance[0])]
    for order in lags[1:]:
        slopes = solve_toeplitz(covariance[:order], covariance[1 : order + 1])
        variance = covariance[0] - slopes @ covariance[1 : order + 1]
        # Fitted means bias the slopes down, by about this much.
        persistence = min(slopes.sum() + 2 * (1 + 3 * max(slopes.sum(), 0)) / n, 1 - 1 / n)
        fits.append((n * np.log(variance) + lag_cost * order, variance / (1 - persistence) ** 2))
    return min(fits)


def dispersion(relative: Floats, bounds: list[int]) -> float:
    """Return the long-run variance over the mean, within regimes, of counts whose mean is 1."""
    means = regime_means(relative, bounds)
    moving = means > 0
    pearson = (relative - means)[moving] / np.sqrt(means[moving])
    return max(_autoregression(pearson, lag_cost=3)[1], 1e-20)


def choose_breaks(
    relative: Floats, candidates: list[list[int]], known_dispersion: float | None
) -> list[int]:
    """Choose a segmentation by BIC. Unless the dispersion is known, an autoregression competes."""
    return min(candidates, key=lambda bounds: criterion(relative, bounds, known_dispersion))


def criterion(
    relative: Floats, bounds: list[int], known_dispersion: float | None, trend: Floats | None = None
) -> float:
    """Return the BIC of regimes, each a multiple of ``trend``, without the trend's own cost."""
    cost, trend = np.log(len(relative)), np.ones(len(relative)) if trend is None else trend
    if known_dispersion is None:
        roots, shape = np.sqrt(relative), np.sqrt(trend)
        fitted = shape * regime_means(roots, bounds) / regime_means(shape, bounds)
        misfit = _autoregression(roots - fitted, cost)[0]
    else:
        fitted = trend * regime_means(relative, bounds) / regime_means(trend, bounds)
        misfit = -2 * xlogy(relative, fitted).sum() / known_dispersion
    return float(misfit + _BREAK_COST * cost * len(bounds))
