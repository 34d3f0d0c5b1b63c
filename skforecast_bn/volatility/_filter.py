"""The log variance given the past alone, and the likelihood with the log variance integrated out.

Each day's exact update is taken by quadrature about its mode, and summarised as a normal
distribution. That uses no random numbers, so a forecast is a function of its row.
"""

import math

import numpy as np

from skforecast_bn._utils import Floats, kernel
from skforecast_bn.volatility._model import Parameters

# Entries of a state: the moments of x = h - μ for both series. One series leaves the second's at
# those of the default parameters.
MEAN_1 = 0
MEAN_2 = 1
VARIANCE_1 = 2
COVARIANCE = 3
VARIANCE_2 = 4
N_STATE_ENTRIES = 5

# Gauss-Hermite quadrature. The nodes are -outer, -inner, 0, inner and outer. The log weights are
# for an integral over the real line, divided by sqrt(2π).
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_LOG_WEIGHTS = np.log(_WEIGHTS) + _NODES**2 / 2 - np.log(2 * np.pi) / 2
_INNER_NODE = float(_NODES[3])
_OUTER_NODE = float(_NODES[4])

# With normal shocks, the search for the mode starts no further than this below log y². From
# further below, it would need many steps after a crash.
_MAX_START_BELOW = 4
# The limits on the number of Newton steps, and on the length of one.
_MAX_NEWTON_STEPS = 50
_MAX_STEP = 1.0
# The search ends with a step whose square is below this share of the posterior variance. The
# quadrature needs only a point near the mode.
_STEP_TOLERANCE = 0.05
# The floor on the updated variance, as a share of the variance that the curvature implies.
_MIN_VARIANCE_SHARE = 1e-6


@kernel
def _update(
    y: float, prior_mean: float, prior_variance: float, nu: float
) -> tuple[float, float, float, float, float, float]:
    """Update a normal distribution of h on one return y.

    With s = y² / exp(h), the posterior density of h is in proportion to

        exp(-(h + misfit + (h - prior_mean)² / prior_variance) / 2),

    where the misfit is s for a normal shock, and (ν + 1)·log(1 + s / (ν - 2)) for Student's t.
    Newton's method finds the mode, and five nodes about it give the integrals.

    Return the log density of y without the constant of the shock's distribution; the mean and the
    variance of h; and the mean and the variance of the normal shock ε, and its covariance with h.
    """
    log_square = 2 * math.log(abs(y))
    is_student = nu < np.inf

    mode = prior_mean
    if not is_student:
        mode = max(prior_mean, log_square - _MAX_START_BELOW)
    curvature = 1 / prior_variance
    for _ in range(_MAX_NEWTON_STEPS):
        square = math.exp(log_square - mode)
        # The misfit's first derivative by -h, and its second.
        misfit_slope = square
        misfit_curvature = square
        if is_student:
            misfit_slope = (nu + 1) * square / (nu - 2 + square)
            misfit_curvature = misfit_slope * (1 - misfit_slope / (nu + 1))
        gradient = (misfit_slope - 1) / 2 - (mode - prior_mean) / prior_variance
        curvature = 1 / prior_variance + misfit_curvature / 2
        step = gradient / curvature
        mode += min(max(step, -_MAX_STEP), _MAX_STEP)
        if step * step * curvature < _STEP_TOLERANCE:
            break
    sd = 1 / math.sqrt(curvature)

    # |y| / exp(h / 2) at each node is that at the mode times a factor. The nodes lie in pairs about
    # the mode, so three exponentials serve all five.
    magnitude_at_mode = math.exp((log_square - mode) / 2)
    outer_factor = math.exp(sd * _OUTER_NODE / 2)
    inner_factor = math.exp(sd * _INNER_NODE / 2)
    factors = (outer_factor, inner_factor, 1.0, 1 / inner_factor, 1 / outer_factor)

    # Weighted sums over the nodes, of the offset h - mode and of |ε|.
    first_log_weight = 0.0  # The weights are relative to the first, to stay in a float's range.
    total_weight = 0.0
    offset_sum = offset_square_sum = 0.0
    shock_sum = shock_square_sum = shock_offset_sum = 0.0
    for node in range(len(_NODES)):
        offset = sd * _NODES[node]
        log_variance = mode + offset
        shock = magnitude_at_mode * factors[node]
        shock_square = shock * shock
        misfit = shock_square
        if is_student:
            misfit = (nu + 1) * math.log1p(shock_square / (nu - 2))
            # The mixing variable λ takes part of the return: ε² = s / λ. These are the mean of ε²
            # given s, and an approximation to that of |ε|.
            shock_square *= (nu + 1) / (nu - 2 + shock_square)
            shock = math.sqrt(shock_square * (1 - 0.5 / (nu + 1)))
        prior_misfit = (log_variance - prior_mean) ** 2 / prior_variance
        log_weight = _LOG_WEIGHTS[node] - (log_variance + misfit + prior_misfit) / 2
        if node == 0:
            first_log_weight = log_weight
        weight = math.exp(log_weight - first_log_weight)

        total_weight += weight
        offset_sum += weight * offset
        offset_square_sum += weight * offset * offset
        shock_sum += weight * shock
        shock_square_sum += weight * shock_square
        shock_offset_sum += weight * shock * offset

    log_density = first_log_weight + math.log(total_weight * sd / math.sqrt(prior_variance))
    mean_offset = offset_sum / total_weight
    variance = offset_square_sum / total_weight - mean_offset * mean_offset
    mean_magnitude = shock_sum / total_weight
    shock_variance = shock_square_sum / total_weight - mean_magnitude * mean_magnitude
    magnitude_covariance = shock_offset_sum / total_weight - mean_magnitude * mean_offset
    sign = math.copysign(1.0, y)
    return (
        log_density,
        mode + mean_offset,
        max(variance, _MIN_VARIANCE_SHARE / curvature),
        sign * mean_magnitude,
        max(shock_variance, 0.0),
        sign * magnitude_covariance,
    )


@kernel
def run_filter(returns: Floats, parameters: Parameters, stationary: bool, states: Floats) -> float:
    """Return the log likelihood of one or two series, and fill ``states``.

    ``states`` has the shape (n_days + 1, 5), and row t gets the moments of x = h - μ on day t given
    the days before it. If it has a single row, that gets the day after the last. ``stationary``
    says whether the first day has the variance σ² / (1 - φ²), or just σ².

    Let x have the mean m and the covariance P. A return of series k changes the mean of that
    series by Δm and lowers its variance by ΔP. The other series follows by regression:

        K = P[:, k] / P[k, k],    m ← m + K·Δm,    P ← P - K·K'·ΔP.

    The next day has the moments of

        x₁ ← φ·x₁ + φ₁₂·x₂ + ρσ·ε + N(0, σ²·(1 - ρ²)),    x₂ ← φ₂·x₂ + N(0, σ₂²),

    where ε has the moments that the day's update gave it. Only a single series has leverage.
    """
    n_series, n_days = returns.shape
    phi = parameters.phi
    phi_2 = parameters.phi_2
    phi_12 = parameters.phi_12
    nu = parameters.nu
    leverage = parameters.sigma * parameters.rho

    log_constant = -math.log(2 * math.pi) / 2
    if nu < np.inf:
        log_constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2)
        log_constant -= math.log(math.pi * (nu - 2)) / 2

    mean_1 = mean_2 = covariance = 0.0
    variance_1 = parameters.sigma**2
    variance_2 = parameters.sigma_2**2
    if stationary:
        variance_1 /= 1 - phi**2
        variance_2 /= 1 - phi_2**2

    log_likelihood = 0.0
    for t in range(n_days + 1):
        state = states[min(t, len(states) - 1)]
        state[MEAN_1] = mean_1
        state[MEAN_2] = mean_2
        state[VARIANCE_1] = variance_1
        state[COVARIANCE] = covariance
        state[VARIANCE_2] = variance_2
        if t == n_days:
            break

        # Update on day t. On a missing day, ε stays standard normal.
        shock_mean = 0.0
        shock_variance = 1.0
        shock_covariance = 0.0
        for series in range(n_series):
            if math.isnan(returns[series, t]):
                continue
            if series == 0:
                prior_mean = parameters.mu + mean_1
                prior_variance = variance_1
                gain_1 = 1.0
                gain_2 = covariance / variance_1
            else:
                prior_mean = parameters.mu_2 + mean_2
                prior_variance = variance_2
                gain_1 = covariance / variance_2
                gain_2 = 1.0
            log_density, mean, variance, shock_mean, shock_variance, shock_covariance = _update(
                returns[series, t], prior_mean, prior_variance, nu
            )
            mean_change = mean - prior_mean
            variance_drop = prior_variance - variance
            mean_1 += gain_1 * mean_change
            mean_2 += gain_2 * mean_change
            variance_1 -= gain_1 * gain_1 * variance_drop
            covariance -= gain_1 * gain_2 * variance_drop
            variance_2 -= gain_2 * gain_2 * variance_drop
            log_likelihood += log_density + log_constant

        # Predict day t + 1. The first series goes first, since it needs the second's old values.
        mean_1 = phi * mean_1 + phi_12 * mean_2 + leverage * shock_mean
        mean_2 *= phi_2
        variance_1 = (
            phi**2 * variance_1
            + 2 * phi * (phi_12 * covariance + leverage * shock_covariance)
            + phi_12**2 * variance_2
        )
        variance_1 += parameters.sigma**2 + leverage * leverage * (shock_variance - 1)
        covariance = phi_2 * (phi * covariance + phi_12 * variance_2)
        variance_2 = phi_2**2 * variance_2 + parameters.sigma_2**2
    return log_likelihood


@kernel
def filter_windows(windows: Floats, parameters: Parameters) -> Floats:
    """Return the state that follows each window of one series, of shape (n_rows, 5).

    ``windows`` has the shape (n_rows, n_days), with the oldest return first. Each is filtered from
    the stationary distribution.
    """
    states = np.empty((len(windows), N_STATE_ENTRIES))
    for row in range(len(windows)):
        run_filter(windows[row : row + 1], parameters, True, states[row : row + 1])
    return states
