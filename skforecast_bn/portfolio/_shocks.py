"""The distribution of a book's shocks: its training residuals', and its latest thousand's."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skforecast_bn._utils import Floats, Ints
from skforecast_bn.network import ResidualDistribution
from skforecast_bn.portfolio._tails import t_quantile

_RECENT_ROWS = 1000
_RECENT_WEIGHT = 0.5
_RECENT_REACH = 0.005  # The level beyond which a thousand residuals say too little.
_SHAPE_PRIOR_ROWS = 250  # What Student's t counts for, against the book's training residuals.
_LARGEST_RESIDUAL = 8.0  # Standard deviations, so that one wrong price does not move the mean.
_RATIO_ROWS = 2500
_MOST_LAGS = 10  # Later autocorrelations are all noise.
_LARGEST_IN_RATIO = 4.0
_RATIO_PRIOR_DEVIATION = 0.1  # In training periods, ten-day ratios of stocks lie near 0.9.
_SORTED_AT_ONCE = 2000


@dataclass(frozen=True)
class Shocks:
    """The distribution of a book's standardised residuals.

    Student's t with ``degrees`` is the prior, and ``shape`` that of ``n_training`` residuals.
    ``residuals`` are those of the rows that were given, of which a forecast sees the earlier ones.
    """

    degrees: float
    shape: ResidualDistribution | None = None
    n_training: int = 0
    residuals: Floats | None = None

    def quantiles(self, levels: Floats, n_seen: Ints) -> Floats:
        """Return an array of shape (n_forecasts, n_levels), each after ``n_seen`` residuals."""
        usual = self._usual(levels)
        if self.residuals is None:
            return np.tile(usual, (len(n_seen), 1))
        inner = np.clip(levels, _RECENT_REACH, 1 - _RECENT_REACH)
        batches = np.split(n_seen, range(_SORTED_AT_ONCE, len(n_seen), _SORTED_AT_ONCE))
        recent = np.vstack([_recent_quantiles(self.residuals, inner, each) for each in batches])
        weight = _RECENT_WEIGHT * np.minimum(n_seen / _RECENT_ROWS, 1)
        return usual + weight[:, None] * (recent - self._usual(inner))

    def variance_ratio(self, steps: int) -> float:
        """Return the variance of a sum of so many shocks, over that of independent ones.

        Moves of many books are partly undone within days. The estimate is pulled toward 1.
        """
        if self.residuals is None or steps < 2:
            return 1.0
        recent = np.clip(self.residuals[-_RATIO_ROWS:], -_LARGEST_IN_RATIO, _LARGEST_IN_RATIO)
        recent = recent - recent.mean()
        lags = np.arange(1, min(steps, _MOST_LAGS + 1))
        products = np.array([recent[lag:] @ recent[:-lag] for lag in lags])
        excess = 2 * (1 - lags / steps) @ products / max(recent @ recent, 1e-300)
        error_variance = 4 * np.sum((1 - lags / steps) ** 2) / len(recent)
        trust = _RATIO_PRIOR_DEVIATION**2 / (_RATIO_PRIOR_DEVIATION**2 + error_variance)
        return float(1 + trust * excess)

    def _usual(self, levels: Floats) -> Floats:
        prior = t_quantile(levels, self.degrees)
        if self.shape is None:
            return prior
        weight = self.n_training / (self.n_training + _SHAPE_PRIOR_ROWS)
        return prior + weight * (self.shape.at(levels) - prior)


def _recent_quantiles(residuals: Floats, levels: Floats, n_seen: Ints) -> Floats:
    """Return quantiles of the last residuals before each forecast, about their mean."""
    bounded = np.clip(residuals, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
    padded = np.append(np.full(_RECENT_ROWS, np.nan), bounded)
    ordered = np.sort(sliding_window_view(padded, _RECENT_ROWS)[n_seen], axis=1)  # NaN goes last.
    ordered = np.where(np.isnan(ordered), 0.0, ordered)
    counts = np.clip(n_seen, 1, _RECENT_ROWS)[:, None]
    # The k-th smallest of n values is undercut by the next with the chance k / (n + 1).
    places = np.clip(levels * (counts + 1) - 1, 0, counts - 1)
    below = np.take_along_axis(ordered, np.floor(places).astype(int), axis=1)
    above = np.take_along_axis(ordered, np.ceil(places).astype(int), axis=1)
    return below + places % 1 * (above - below) - ordered.sum(axis=1, keepdims=True) / counts
