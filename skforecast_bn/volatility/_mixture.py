"""The noise of log y² as a mixture of ten normals (Omori, Chib, Shephard and Nakajima, 2007)."""

import numpy as np
from scipy.special import softmax

from skforecast_bn._utils import Floats, kernel

_WEIGHTS = np.array([609, 4775, 13057, 20674, 22715, 18842, 12047, 5591, 1575, 115]) / 1e5
_MEANS = (
    np.array([192677, 134744, 73504, 2266, -85173, -197278, -346788, -555246, -868384, -1465000])
    / 1e5
)
_VARIANCES = (
    np.array([11265, 17788, 26768, 40611, 62699, 98583, 157469, 254498, 416591, 733342]) / 1e5
)
_LOG_HEIGHTS = np.log(_WEIGHTS / np.sqrt(_VARIANCES))
_HALF_PRECISIONS = 0.5 / _VARIANCES
_SIZES = np.exp(_MEANS / 2 + _VARIANCES / 8)  # The mean of |ε| within each component.
# Rows of a series' working table: log y² less the component's mean, the component's variance (0
# on a missing day), and the line c - d·h that stands for the day's standardised return.
VALUE, NOISE, SHOCK, SHOCK_SLOPE = range(4)
_LOWEST_GAP, _CELLS_PER_UNIT, _CELLS = -30.0, 40, 2000
_BUCKETS = 2**6
UNKNOWN = 10  # In place of a component: the next one is drawn afresh, and not mirrored.
_BELOW_ONE = 1 - 1e-12


def _tabulate_components() -> tuple[Floats, np.ndarray]:
    """Tabulate the cumulative probabilities by the gap log y² - h, and where to start a search."""
    gaps = _LOWEST_GAP + np.arange(_CELLS + 1)[:, None] / _CELLS_PER_UNIT
    sums = np.cumsum(
        softmax(_LOG_HEIGHTS - _HALF_PRECISIONS * (gaps - _MEANS) ** 2, axis=1), axis=1
    )
    sums[:, -1] = 1
    starts = (sums[:, None, :] < np.arange(_BUCKETS)[:, None] / _BUCKETS).sum(axis=2)
    return np.pad(sums, ((0, 0), (1, 0))).ravel(), starts.astype(np.uint8).ravel()


_CUMULATIVE, _STARTS = _tabulate_components()


@kernel
def draw_components(
    logs: Floats,
    signs: Floats,
    h: Floats,
    components: np.ndarray,
    table: Floats,
    rng: np.random.Generator,
) -> None:
    """Mirror each step's component, and fill the series' working table from it.

    A uniform point within the old component's share of the probability is reflected about a half.
    """
    values, noises = table[VALUE], table[NOISE]
    for t in range(len(h)):  # In a loop of their own, the draws hold nothing else up.
        values[t] = rng.random()
    for t in range(np.uint64(len(h))):
        cut, place = values[t], (logs[t] - h[t] - _LOWEST_GAP) * _CELLS_PER_UNIT
        place = place if place > 0 else 0.0
        # The draw's far digits pick one of the two nearest cells, as often as it is near.
        digits = np.int64(cut * 2.0**46)
        cell = np.int64((place if place < _CELLS else _CELLS) + (digits & 0xFFFFF) * 2.0**-20)
        if components[t] != UNKNOWN:
            old = np.uint64(11 * cell + components[t])
            low, high = _CUMULATIVE[old], _CUMULATIVE[old + np.uint64(1)]
            cut = min(max(1 - low - cut * (high - low), 0.0), _BELOW_ONE)
        chosen = np.int64(_STARTS[np.uint64(cell * _BUCKETS + np.int64(cut * _BUCKETS))])
        while _CUMULATIVE[np.uint64(11 * cell + chosen + 1)] < cut:
            chosen += 1
        components[t] = chosen
        values[t] = logs[t] - _MEANS[np.uint64(chosen)]
        noises[t] = _VARIANCES[np.uint64(chosen)] * abs(signs[t])


@kernel
def draw_leveraged_components(
    logs: Floats,
    signs: Floats,
    h: Floats,
    p: Floats,
    components: np.ndarray,
    table: Floats,
    rng: np.random.Generator,
) -> None:
    """Do the same where the next log variance also tells of a step's component."""
    mu, phi, sigma, rho = p[0], p[1], p[2], p[3]
    weights, spread = np.empty(10), 0.5 / (sigma * sigma * (1 - rho * rho))
    for t in range(len(h)):
        if signs[t] == 0:
            continue
        gap, cut, chosen, step, pull = logs[t] - h[t], rng.random(), 0, 0.0, 0.0
        if t + 1 < len(h):
            step, pull = h[t + 1] - mu - phi * (h[t] - mu), signs[t] * rho * sigma
        top, total = -np.inf, 0.0
        for j in range(10):
            weights[j] = _LOG_HEIGHTS[j] - _HALF_PRECISIONS[j] * (gap - _MEANS[j]) ** 2
            weights[j] -= spread * (step - pull * _SIZES[j] * (1 + (gap - _MEANS[j]) / 2)) ** 2
            top = max(top, weights[j])
        for j in range(10):
            total += np.exp(np.float32(max(weights[j] - top, -60.0)))
            weights[j] = total
        old, low, high = np.int64(components[t]), 0.0, total
        if old != UNKNOWN:
            low, high = weights[old - 1] * (old > 0), weights[old]
        cut = total - low - cut * (high - low)
        for j in range(9):
            chosen += weights[j] < cut
        components[t] = chosen
        value, size = logs[t] - _MEANS[chosen], signs[t] * _SIZES[chosen]
        table[VALUE, t], table[NOISE, t] = value, _VARIANCES[chosen]
        table[SHOCK, t], table[SHOCK_SLOPE, t] = size * (1 + value / 2), size / 2
