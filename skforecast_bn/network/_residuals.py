"""The distribution of the standardised residuals: the training sample, with fitted tails."""

from dataclasses import dataclass

import numpy as np

from skforecast_bn._utils import Floats, declare, stored
from skforecast_bn.discretize import Bins

# The quantile function is kept at fixed levels, so that a model does not grow with its sample.
# A saved model holds only the quantiles, so these levels must never change.
_LEVELS = np.sin(np.linspace(0, np.pi / 2, 513)) ** 2  # They are crowded toward 0 and 1.
# With fitted tails, the outermost levels give way to geometrically spaced ones.
_LOWEST_LEVEL = 1e-12
_TAIL_LEVEL = 2e-3
_TAIL_LEVELS = np.geomspace(_LOWEST_LEVEL, _TAIL_LEVEL, 130)
_INNER_LEVELS = _LEVELS[(_LEVELS > _TAIL_LEVEL) & (_LEVELS < 1 - _TAIL_LEVEL)]
_LEVELS_WITH_TAILS = np.concatenate([[0], _TAIL_LEVELS, _INNER_LEVELS, 1 - _TAIL_LEVELS[::-1], [1]])

# A tail is fitted to the most extreme values: this many times the root of the sample size, but no
# more than this share of the sample.
_TAIL_COUNT_FACTOR = 2
_MAX_TAIL_SHARE = 0.1
# The normal prior of a tail's shape parameter. ``benchmarks.size_priors`` measures the tails.
_PRIOR_SHAPE_MEAN = 0.15
_PRIOR_SHAPE_STD = 0.08
# The shapes over which its posterior is averaged. Below 0.5, a tail has a finite variance.
_SHAPE_GRID = np.linspace(0.01, 0.45, 45)
# The prior of a tail's mean excess, over the sample's mean absolute deviation, and the number of
# observed excesses that it counts as.
_PRIOR_MEAN_EXCESS = 0.75
_PRIOR_EXCESS_COUNT = 30

# The floor under a state's probability where it is a divisor.
_TINY = 1e-300


@stored("shape")
@dataclass(frozen=True)
class ResidualDistribution:
    """A distribution, held as its quantiles at fixed levels and interpolated between them.

    Attributes
    ----------
    knots : ndarray of shape (n_levels,)
        The quantiles.
    has_tails : bool
        Whether they go on past the sample. If not, they end at the sample's extremes.
    """

    knots: Floats
    has_tails: bool = False

    _saved = declare(tails="has_tails")

    def at(self, levels: Floats) -> Floats:
        """Return the quantiles at these levels."""
        return np.interp(levels, _knot_levels(self.has_tails), self.knots)

    def conditional_quantiles(self, probabilities: Floats, states: Bins, levels: Floats) -> Floats:
        """Return quantiles after reweighting the states to each row's probabilities.

        Within a state the distribution stays as it is. So a level that lies some fraction of the
        way through a state's probability maps to the same fraction of that state's share of the
        training sample.

        ``probabilities`` has shape (n_rows, n_states), and ``levels`` (1, n_levels) or
        (n_rows, n_levels). The result has shape (n_rows, n_levels).
        """
        training_shares = states.counts / states.counts.sum()
        probabilities_below = np.cumsum(probabilities, axis=1) - probabilities
        unconditional_levels = np.zeros((len(probabilities), levels.shape[1]))
        for state in np.flatnonzero(training_shares):
            probability = np.maximum(probabilities[:, state, None], _TINY)
            fraction = (levels - probabilities_below[:, state, None]) / probability
            unconditional_levels += training_shares[state] * np.clip(fraction, 0, 1)
        return self.at(unconditional_levels)


def _knot_levels(has_tails: bool) -> Floats:
    """Return the levels at which the quantiles are kept."""
    if has_tails:
        return _LEVELS_WITH_TAILS
    return _LEVELS


def fit_residual_distribution(residuals: Floats, tails: bool) -> ResidualDistribution:
    """Compress a sample to its quantiles, and with ``tails`` extend both its ends."""
    n_rows = len(residuals)
    sample = np.sort(residuals)
    # The value of rank i, counted from 0, is the quantile at the level (i + 0.5) / n.
    ranks = _knot_levels(tails) * n_rows - 0.5
    knots = np.interp(ranks, np.arange(n_rows), sample)
    if not tails:
        return ResidualDistribution(knots, has_tails=False)

    median = sample[n_rows // 2]
    mean_absolute_deviation = float(np.abs(sample - median).mean())
    knots = _extend_lower_tail(knots, sample, mean_absolute_deviation)
    # The upper tail is the lower tail of the mirror image, since the levels are symmetric.
    mirrored_knots = _extend_lower_tail(_mirror(knots), _mirror(sample), mean_absolute_deviation)
    return ResidualDistribution(_mirror(mirrored_knots), has_tails=True)


def _mirror(sorted_values: Floats) -> Floats:
    """Return the negated values, in rising order."""
    return -sorted_values[::-1]


@dataclass(frozen=True)
class _ParetoTail:
    """A generalised Pareto distribution for the values below a threshold.

    Attributes
    ----------
    threshold : float
        The value at which the tail starts.
    probability : float
        The probability of a value below it.
    mean_excess : float
        The mean distance of such a value from it.
    shape : float
        The shape parameter. The scale parameter is mean_excess * (1 - shape).
    """

    threshold: float
    probability: float
    mean_excess: float
    shape: float

    def quantile(self, levels: Floats | float) -> Floats:
        """Return threshold - scale / shape * ((probability / level)^shape - 1)."""
        scale = self.mean_excess * (1 - self.shape)
        rarity = self.probability / np.maximum(levels, _LOWEST_LEVEL)
        return self.threshold - scale / self.shape * (rarity**self.shape - 1)


def _extend_lower_tail(knots: Floats, sample: Floats, mean_absolute_deviation: float) -> Floats:
    """Lower the lowest knots to a generalised Pareto tail, wherever that lies below them."""
    tail = _fit_lower_tail(sample, mean_absolute_deviation)
    if tail is None:
        return knots
    tail_quantiles = tail.quantile(_LEVELS_WITH_TAILS)

    # A crash in the sample stays where it was, and beyond it the quantiles fall as the tail's do.
    level_of_minimum = 0.5 / len(sample)
    fall_beyond_minimum = np.minimum(tail_quantiles - tail.quantile(level_of_minimum), 0)
    extended_knots = knots + fall_beyond_minimum

    is_in_tail = tail.probability > _LEVELS_WITH_TAILS
    return np.where(is_in_tail, np.minimum(extended_knots, tail_quantiles), knots)


def _fit_lower_tail(sample: Floats, mean_absolute_deviation: float) -> _ParetoTail | None:
    """Fit the lower tail of a sorted sample, or return None if the sample is constant."""
    n_rows = len(sample)
    n_excesses = int(min(_TAIL_COUNT_FACTOR * np.sqrt(n_rows), _MAX_TAIL_SHARE * n_rows))
    threshold = sample[n_excesses]
    excesses = threshold - sample[:n_excesses]

    prior_total = _PRIOR_EXCESS_COUNT * _PRIOR_MEAN_EXCESS * mean_absolute_deviation
    mean_excess = (excesses.sum() + prior_total) / (n_excesses + _PRIOR_EXCESS_COUNT)
    if not mean_excess > 0:
        return None
    return _ParetoTail(
        threshold=threshold,
        probability=(n_excesses + 0.5) / n_rows,
        mean_excess=mean_excess,
        shape=_posterior_mean_shape(excesses, mean_excess),
    )


def _posterior_mean_shape(excesses: Floats, mean_excess: float) -> float:
    """Return the posterior mean of the shape parameter, with the mean excess held fixed.

    The log density of an excess x is -log(scale) - (1 + 1 / shape) * log(1 + shape * x / scale).
    """
    scales = mean_excess * (1 - _SHAPE_GRID)
    log_terms = np.log1p(np.outer(_SHAPE_GRID / scales, excesses)).sum(axis=1)
    log_likelihood = -len(excesses) * np.log(scales) - (1 + 1 / _SHAPE_GRID) * log_terms
    log_prior = -(((_SHAPE_GRID - _PRIOR_SHAPE_MEAN) / _PRIOR_SHAPE_STD) ** 2) / 2
    log_posterior = log_likelihood + log_prior
    return float(np.average(_SHAPE_GRID, weights=np.exp(log_posterior - log_posterior.max())))
