"""A smooth trend in a rate, weighed against breaks.

The counts here have shape (n,), and have been divided by their mean. A trend is a factor on the
rate, with the same shape and a mean of 1. Its logarithm is a polynomial in time.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from skforecast_bn._utils import Floats
from skforecast_bn.detection._segments import (
    binary_segmentations,
    fit_regime_levels,
    segmentation_bic,
)

# The log trend is at most a cubic.
_HIGHEST_DEGREE = 3
# A shorter series gets no trend.
_FEWEST_ROWS = 30
# Rounds in which breaks are sought around the trend, and the trend around the breaks.
_N_ALTERNATIONS = 2
# The most Newton steps in the fit of one trend.
_MOST_NEWTON_STEPS = 20
# The fit ends when a step changes no coefficient by this much.
_NEWTON_TOLERANCE = 1e-3
# A longer step is shortened to this change in a coefficient, so that it cannot overshoot far.
_LONGEST_STEP = 1
# Coefficients stay within this distance of zero, which keeps the trend finite and positive.
_COEFFICIENT_BOUND = 8
# The fitted total of a regime of zeros is raised to this, so that it can divide.
_SMALLEST_TOTAL = 1e-300


@dataclass(frozen=True)
class _Model:
    """A trend, the bounds of the regimes, and the BIC of both together."""

    trend: Floats
    bounds: list[int]
    bic: float


def select_trend(
    counts: Floats, segmentations: list[list[int]], min_size: int, dispersion: float | None
) -> tuple[Floats, float]:
    """Return the trend of the model with the lowest BIC, and the log odds of a trend alone.

    The models have a trend, breaks, both or neither. ``segmentations`` are those that were found
    without a trend, for 0, 1, ... breaks. The log odds are those of the best trend without a break
    against the best model: half the difference of their BICs, and so at most 0.
    """
    n_obs = len(counts)
    flat = np.ones(n_obs)
    if n_obs < _FEWEST_ROWS or np.ptp(counts) == 0:
        return flat, -np.inf

    # One row for each Legendre polynomial but the constant, which the regimes' levels supply.
    basis: np.ndarray = legvander(np.linspace(-1, 1, n_obs), _HIGHEST_DEGREE).T[1:]
    parameter_cost = np.log(n_obs)
    no_breaks = segmentations[0]
    max_breaks = len(segmentations) - 1

    def fit_model(degree: int, bounds: list[int]) -> _Model:
        trend = flat
        if degree > 0:
            trend = _fit_trend(counts, basis[:degree], bounds)
        bic = segmentation_bic(counts, bounds, dispersion, trend) + parameter_cost * degree
        return _Model(trend, bounds, bic)

    def fit_with_breaks(degree: int, without_breaks: _Model) -> list[_Model]:
        models = [without_breaks]
        models += [fit_model(degree, bounds) for bounds in segmentations[1:]]
        for _ in range(_N_ALTERNATIONS):
            detrended = counts / _lowest_bic(models).trend
            for bounds in binary_segmentations(detrended, max_breaks, min_size):
                if all(bounds != model.bounds for model in models):
                    models.append(fit_model(degree, bounds))
        return models

    degrees = range(1, _HIGHEST_DEGREE + 1)
    trend_alone = {degree: fit_model(degree, no_breaks) for degree in degrees}
    best_degree = min(degrees, key=lambda degree: trend_alone[degree].bic)

    candidates = list(trend_alone.values())
    candidates += [fit_model(0, bounds) for bounds in segmentations]
    # Breaks are combined with a straight trend, and with the degree that does best alone.
    for degree in sorted({1, best_degree}):
        candidates += fit_with_breaks(degree, trend_alone[degree])

    chosen = _lowest_bic(candidates)
    trend_alone_bic = trend_alone[best_degree].bic
    if trend_alone_bic == -np.inf:  # A trend alone fits exactly, so no model is better.
        return chosen.trend, 0.0
    return chosen.trend, (chosen.bic - trend_alone_bic) / 2


def _lowest_bic(models: list[_Model]) -> _Model:
    """Return the best model, or the first of several that tie."""
    return min(models, key=lambda model: model.bic)


def _fit_trend(counts: Floats, basis: Floats, bounds: list[int]) -> Floats:
    """Fit a Poisson regression with a level for each regime by Newton's method. Return its trend.

    The rate is level[regime] * exp(coefficients @ basis), where ``basis`` has shape (degree, n).
    Given the coefficients the levels have a closed form, so the steps are on the profile
    likelihood. With the fitted rates f and the basis columns b:

        score       = sum of b * (count - f)
        information = sum of f * b b' - sum over regimes of (sum of f * b)(sum of f * b)' / sum of f
    """
    coefficients = np.zeros(len(basis))
    trend = np.ones(len(counts))
    regime_starts = bounds[:-1]
    for _ in range(_MOST_NEWTON_STEPS):
        fitted = fit_regime_levels(counts, trend, bounds)
        weighted_basis = basis * fitted
        regime_sums = np.add.reduceat(weighted_basis, regime_starts, axis=1)
        regime_totals = np.maximum(np.add.reduceat(fitted, regime_starts), _SMALLEST_TOTAL)
        information = weighted_basis @ basis.T - regime_sums / regime_totals @ regime_sums.T
        score = basis @ (counts - fitted)

        step = np.linalg.lstsq(information, score)[0]
        step_length = np.abs(step).max()
        coefficients += step / max(step_length / _LONGEST_STEP, 1)
        coefficients = np.clip(coefficients, -_COEFFICIENT_BOUND, _COEFFICIENT_BOUND)
        trend = np.exp(coefficients @ basis)
        if step_length < _NEWTON_TOLERANCE:
            break
    return trend / trend.mean()
