"""The distribution of a book's shocks, which are its standardised residuals.

Three quantile functions are averaged: Student's t, that of the N training residuals, and that of
the latest 1,000 of the n residuals that have been seen. At the level u,

    long_run(u) = t(u) + N / (N + 250) × (training(u) - t(u))
    quantile(u) = long_run(u) + 0.5 × min(n / 1000, 1) × (recent(u*) - long_run(u*))

where u* is u, kept between 0.005 and 0.995.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skforecast_bn._utils import Floats, Ints
from skforecast_bn.network import ResidualDistribution
from skforecast_bn.portfolio._numeric import TINY
from skforecast_bn.portfolio._student_t import t_quantile

# The number of training residuals that Student's t counts for.
_STUDENT_PRIOR_ROWS = 250
# The window of recent residuals.
_RECENT_ROWS = 1000
# Their weight, once the window is full.
_RECENT_WEIGHT = 0.5
# The level beyond which a thousand residuals say too little.
_LOWEST_RECENT_LEVEL = 0.005
# In standard deviations, so that one wrong price does not move the recent mean.
_LARGEST_RESIDUAL = 8.0
# The windows that are sorted at once, which bounds the memory.
_BATCH_ORIGINS = 2000

# The window of residuals whose autocorrelations give the variance ratio.
_RATIO_ROWS = 2500
# Later autocorrelations are all noise.
_MOST_LAGS = 10
# In standard deviations. It bounds what one residual adds to an autocorrelation.
_LARGEST_RESIDUAL_IN_RATIO = 4.0
# The prior is centred on 1. In training periods, ten-day ratios of stocks lie near 0.9.
_RATIO_PRIOR_DEVIATION = 0.1


@dataclass(frozen=True)
class ShockDistribution:
    """The distribution of a book's standardised residuals.

    Attributes
    ----------
    degrees_of_freedom : float
        Of Student's t, which is the prior.
    training_distribution : ResidualDistribution or None
        Of the training residuals, if the book has enough.
    n_training : int
        Their number.
    residuals : ndarray or None
        Those of the book's whole history. A forecast uses only the ones before its origin.
    """

    degrees_of_freedom: float
    training_distribution: ResidualDistribution | None = None
    n_training: int = 0
    residuals: Floats | None = None

    def quantiles(self, levels: Floats, n_seen: Ints) -> Floats:
        """Return quantiles of shape (n_origins, n_levels), after ``n_seen`` residuals at each."""
        long_run = self._long_run_quantiles(levels)
        if self.residuals is None:
            return np.tile(long_run, (len(n_seen), 1))

        inner_levels = np.clip(levels, _LOWEST_RECENT_LEVEL, 1 - _LOWEST_RECENT_LEVEL)
        recent = np.empty((len(n_seen), len(levels)))
        for first in range(0, len(n_seen), _BATCH_ORIGINS):
            batch = slice(first, first + _BATCH_ORIGINS)
            recent[batch] = _recent_quantiles(self.residuals, inner_levels, n_seen[batch])
        recent_weights = _RECENT_WEIGHT * np.minimum(n_seen / _RECENT_ROWS, 1)
        differences = recent - self._long_run_quantiles(inner_levels)
        return long_run + recent_weights[:, None] * differences

    def variance_ratio(self, steps: int) -> float:
        """Return the variance of a sum of so many shocks, over that of independent ones.

        Moves of many books are partly undone within days. With ρ the autocorrelations, the estimate
        is 1 + 2 Σ (1 - lag / steps) ρ(lag), and it is shrunk toward 1 by a normal prior.
        """
        if self.residuals is None or steps < 2:
            return 1.0
        recent = self.residuals[-_RATIO_ROWS:]
        recent = np.clip(recent, -_LARGEST_RESIDUAL_IN_RATIO, _LARGEST_RESIDUAL_IN_RATIO)
        recent = recent - recent.mean()

        lags = np.arange(1, min(steps, _MOST_LAGS + 1))
        lag_weights = 1 - lags / steps
        lagged_products = np.array([recent[lag:] @ recent[:-lag] for lag in lags])
        autocorrelations = lagged_products / max(recent @ recent, TINY)
        excess = 2 * lag_weights @ autocorrelations

        sampling_variance = 4 * np.sum(lag_weights**2) / len(recent)
        prior_variance = _RATIO_PRIOR_DEVIATION**2
        data_weight = prior_variance / (prior_variance + sampling_variance)
        return float(1 + data_weight * excess)

    def _long_run_quantiles(self, levels: Floats) -> Floats:
        """Return the training residuals' quantiles, shrunk toward those of Student's t."""
        prior = t_quantile(levels, self.degrees_of_freedom)
        if self.training_distribution is None:
            return prior
        data_weight = self.n_training / (self.n_training + _STUDENT_PRIOR_ROWS)
        return prior + data_weight * (self.training_distribution.at(levels) - prior)


def _recent_quantiles(residuals: Floats, levels: Floats, n_seen: Ints) -> Floats:
    """Return the quantiles, less the mean, of the window of residuals before each origin.

    The result has shape (n_origins, n_levels).
    """
    clipped = np.clip(residuals, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
    padded = np.append(np.full(_RECENT_ROWS, np.nan), clipped)
    # The padding of a window that is not yet full is sorted to its end.
    windows = np.sort(sliding_window_view(padded, _RECENT_ROWS)[n_seen], axis=1)
    windows[np.isnan(windows)] = 0.0
    counts = np.clip(n_seen, 1, _RECENT_ROWS)[:, None]
    means = windows.sum(axis=1, keepdims=True) / counts

    # The next value falls below the k-th smallest of n with the probability k / (n + 1).
    ranks = np.clip(levels * (counts + 1) - 1, 0, counts - 1)
    below = np.take_along_axis(windows, np.floor(ranks).astype(int), axis=1)
    above = np.take_along_axis(windows, np.ceil(ranks).astype(int), axis=1)
    fractions = ranks % 1
    return below + fractions * (above - below) - means
