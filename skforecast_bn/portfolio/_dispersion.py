"""Cross-sectional dispersion: how far the assets stray from their common component.

A day on which many of them stray is followed by more, sooner than each one's own volatility shows.
With d(t) the mean absolute specific residual of row t,

    excess(t) = d(t) / usual d - 1
    average(t + 1) = 0.8 × average(t) + 0.2 × excess(t)
    factor(t) = max(1 + slope × average(t), 0.5)

The factor multiplies the specific volatility of every asset.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import linregress

from skforecast_bn._utils import Floats, stored
from skforecast_bn.portfolio._correlations import LARGEST_RESIDUAL, Correlations
from skforecast_bn.portfolio._numeric import past_average

# After so many rows the average has forgotten its start. The fit needs as many.
DISPERSION_MEMORY = 100
# The weight that the average keeps from one row to the next.
_DECAY = 0.8
# A calm stretch can at most halve the specific volatility.
_LOWEST_FACTOR = 0.5
# In standard errors. A smaller slope is set to zero.
_SIGNIFICANT_SLOPE = 2
# A dispersion that varies by less is constant, and has no slope.
_LEAST_RANGE = 1e-6
# The bound on a residual before its common part is taken out. What is left is bounded again.
_LARGEST_TOTAL_RESIDUAL = 2 * LARGEST_RESIDUAL
# An asset with less specific variance is the common component itself, and is left out.
_LEAST_SPECIFIC_VARIANCE = 1e-3
# The floor of the priced assets' share of the component, for a row without prices.
_LEAST_PRICED_SHARE = 1e-12


@stored("dispersion")
@dataclass(frozen=True)
class Dispersion:
    """The mean dispersion in training, and the share of a recent excess that carries over."""

    usual: float = 0.75
    slope: float = 0.0

    def factors(self, residuals: Floats, correlations: Correlations) -> Floats:
        """Return the factor before each row and after the last, in shape (n_rows + 1,)."""
        if not self.slope:
            return np.ones(len(residuals) + 1)
        excess = _measure_dispersion(residuals, correlations) / self.usual - 1
        average_excess = past_average(np.nan_to_num(excess), _DECAY)
        return np.maximum(1 + self.slope * average_excess, _LOWEST_FACTOR)


def fit_dispersion(residuals: Floats, correlations: Correlations) -> Dispersion:
    """Regress each row's excess dispersion on its past average. The slope is at most 1."""
    dispersion = _measure_dispersion(residuals, correlations)
    is_known = ~np.isnan(dispersion)
    if is_known.sum() < DISPERSION_MEMORY or np.ptp(dispersion[is_known]) < _LEAST_RANGE:
        return Dispersion()

    usual = float(dispersion[is_known].mean())
    excess = dispersion / usual - 1
    average_excess = past_average(np.nan_to_num(excess), _DECAY)[:-1]
    regression = linregress(average_excess[is_known], excess[is_known])
    if regression.slope > _SIGNIFICANT_SLOPE * regression.stderr:
        return Dispersion(usual, slope=float(min(regression.slope, 1)))
    return Dispersion(usual, slope=0.0)


def _measure_dispersion(residuals: Floats, correlations: Correlations) -> Floats:
    """Return each row's mean absolute specific residual, or NaN if it has under two prices.

    ``residuals`` has shape (n_rows, n_assets). An asset's specific residual is z - beta × v'z, over
    its standard deviation, where v is the principal component and beta is from the training period.
    """
    component = correlations.component
    with_component = correlations.target @ component
    betas = with_component / (component @ with_component)
    specific_variances = 1 - betas * with_component
    specific_deviations = np.sqrt(np.maximum(specific_variances, _LEAST_SPECIFIC_VARIANCE))

    priced = ~np.isnan(residuals)
    clipped = np.clip(residuals, -_LARGEST_TOTAL_RESIDUAL, _LARGEST_TOTAL_RESIDUAL)
    clipped[~priced] = 0.0
    priced_share = np.maximum(priced @ (component * betas), _LEAST_PRICED_SHARE)
    common_moves = clipped @ component / priced_share
    specific_residuals = (clipped - np.outer(common_moves, betas)) / specific_deviations

    has_cross_section = priced.sum(axis=1) > 1
    is_usable = (
        priced & (specific_variances > _LEAST_SPECIFIC_VARIANCE) & has_cross_section[:, None]
    )
    magnitudes = np.minimum(np.abs(specific_residuals), LARGEST_RESIDUAL)
    n_usable = is_usable.sum(axis=1)
    return np.sum(magnitudes * is_usable, axis=1) / np.where(n_usable > 0, n_usable, np.nan)
