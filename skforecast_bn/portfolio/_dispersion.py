"""Cross-sectional dispersion: how far the assets stray from their common component.

A day on which many of them stray is followed by more, sooner than each one's own volatility shows.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter
from scipy.stats import linregress

from skforecast_bn._utils import Floats, stored
from skforecast_bn.portfolio._correlations import CLIP, Correlations

MEMORY = 100  # Rows, after which the average has forgotten its start.
_DECAY = 0.8
_LOWEST_FACTOR = 0.5


@stored("dispersion")
@dataclass(frozen=True)
class Dispersion:
    """The usual dispersion, and how much of a recent excess over it carries over."""

    usual: float = 0.75
    slope: float = 0.0

    def factors(self, residuals: Floats, correlations: Correlations) -> Floats:
        """Return the factor on the assets' own volatility before each row, and after the last."""
        if not self.slope:
            return np.ones(len(residuals) + 1)
        excess = _measure(residuals, correlations) / self.usual - 1
        return np.maximum(1 + self.slope * _recent(excess), _LOWEST_FACTOR)


def fit_dispersion(residuals: Floats, correlations: Correlations) -> Dispersion:
    """Regress each row's dispersion on its recent average. An unclear slope is left out."""
    dispersion = _measure(residuals, correlations)
    known = ~np.isnan(dispersion)
    if known.sum() < MEMORY or np.ptp(dispersion[known]) < 1e-6:
        return Dispersion()
    usual = float(dispersion[known].mean())
    excess = dispersion / usual - 1
    fit = linregress(_recent(excess)[:-1][known], excess[known])
    clear = fit.slope > 2 * fit.stderr
    return Dispersion(usual, float(min(fit.slope, 1) * clear))


def _measure(residuals: Floats, correlations: Correlations) -> Floats:
    """Return each row's mean absolute residual about the common component, or NaN."""
    component = correlations.component
    covariances = correlations.target @ component
    slopes = covariances / (component @ covariances)
    own_variance = 1 - slopes * covariances
    priced = ~np.isnan(residuals)
    clipped = np.where(priced, np.clip(residuals, -2 * CLIP, 2 * CLIP), 0.0)
    common = clipped @ component / np.maximum(priced @ (component * slopes), 1e-12)
    usable = priced & (own_variance > 1e-3) & (priced.sum(axis=1) > 1)[:, None]
    own = (clipped - np.outer(common, slopes)) / np.sqrt(np.maximum(own_variance, 1e-3))
    total = np.sum(np.minimum(np.abs(own), CLIP) * usable, axis=1)
    counts = usable.sum(axis=1)
    return total / np.where(counts > 0, counts, np.nan)


def _recent(excess: Floats) -> Floats:
    """Average the excess before each row, and after the last."""
    return lfilter([1 - _DECAY], [1, -_DECAY], np.append(0.0, np.nan_to_num(excess)))
