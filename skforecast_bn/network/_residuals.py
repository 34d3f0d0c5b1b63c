"""The shape of what the network leaves unexplained: the training sample, with tails that go on."""

from dataclasses import dataclass

import numpy as np

from skforecast_bn._utils import Floats, stored
from skforecast_bn.discretize import Bins

# Levels at which the quantile function is kept, crowded toward the tails.
_LEVELS = np.sin(np.linspace(0, np.pi / 2, 513)) ** 2
_FAR = np.geomspace(1e-12, 2e-3, 130)
_FAR_LEVELS = np.concatenate(
    [[0], _FAR, _LEVELS[(_LEVELS > 2e-3) & (_LEVELS < 1 - 2e-3)], 1 - _FAR[::-1], [1]]
)
# The prior of a tail's shape, and of its mean excess over the sample's mean absolute deviation,
# which counts as so many excesses. ``benchmarks.size_priors`` measures them.
_SHAPE, _SHAPE_SPREAD = 0.15, 0.08
_EXCESS, _EXCESS_WEIGHT = 0.75, 30
_SHAPES = np.linspace(0.01, 0.45, 45)


@stored("shape")
@dataclass(frozen=True)
class ResidualDistribution:
    """A quantile function of fixed size. Without ``tails``, it ends at the sample's extremes."""

    knots: Floats
    tails: bool = False

    def quantiles(self, probabilities: Floats, states: Bins, levels: Floats) -> Floats:
        """Return quantiles of the training sample, reweighted to each row's state probabilities."""
        share = states.counts / states.counts.sum()
        marginal = np.zeros((len(probabilities), levels.shape[1]))
        below = np.cumsum(probabilities, axis=1) - probabilities
        for k in np.flatnonzero(share):
            inside = (levels - below[:, k, None]) / np.maximum(probabilities[:, k, None], 1e-300)
            marginal += share[k] * np.clip(inside, 0, 1)
        return self.at(marginal)

    def at(self, levels: Floats) -> Floats:
        """Return quantiles of the training sample as it is."""
        return np.interp(levels, _FAR_LEVELS if self.tails else _LEVELS, self.knots)


def fit_residual_distribution(child: Floats, tails: bool) -> ResidualDistribution:
    """Compress a sample to its quantile function."""
    ordered, levels = np.sort(child), _FAR_LEVELS if tails else _LEVELS
    knots = np.interp(levels * len(child) - 0.5, np.arange(len(child)), ordered)
    if tails:
        spread = float(np.abs(ordered - ordered[len(child) // 2]).mean())
        knots = _with_tail(knots, levels, ordered, spread)
        knots = -_with_tail(-knots[::-1], levels, -ordered[::-1], spread)[::-1]
    return ResidualDistribution(knots, tails)


def _with_tail(knots: Floats, levels: Floats, ordered: Floats, spread: float) -> Floats:
    """Lower the lowest knots to a generalised Pareto tail, where that lies beyond them."""
    count = int(np.clip(2 * np.sqrt(len(ordered)), 1, 0.1 * len(ordered)))
    start, share = ordered[count], (count + 0.5) / len(ordered)
    excesses = start - ordered[:count]
    mean = (excesses.sum() + _EXCESS_WEIGHT * _EXCESS * spread) / (count + _EXCESS_WEIGHT)
    if not mean > 0:
        return knots
    widths = mean * (1 - _SHAPES)
    fits = -count * np.log(widths) - (1 + 1 / _SHAPES) * np.log1p(
        np.outer(_SHAPES / widths, excesses)
    ).sum(axis=1)
    fits -= ((_SHAPES - _SHAPE) / _SHAPE_SPREAD) ** 2 / 2
    shape = float(np.average(_SHAPES, weights=np.exp(fits - fits.max())))

    def tail(level: Floats | float) -> Floats:
        return start - mean * (1 - shape) / shape * (
            (share / np.maximum(level, _FAR[0])) ** shape - 1
        )

    # A crash in the sample stays where it was, and the tail goes on from there.
    last = 0.5 / len(ordered)
    sample = knots + np.minimum(tail(levels) - tail(last), 0)
    return np.where(levels < share, np.minimum(sample, tail(levels)), knots)
