"""One series given its mixture components: the Kalman filter, and a draw of the path.

With the rows of the linear model that ``_mixture`` fills, the state-space form is

    observation[t] = h[t] + N(0, noise_variance[t])
    h[t+1] = (φ - ρσ·shock_slope[t])·h[t] + (1 - φ)·μ + ρσ·shock_intercept[t] + N(0, σ²·(1 - ρ²)).

A missing day has no observation, and its transition is that of ρ = 0. Both h and μ are measured
from μ's prior mean.
"""

import math

import numpy as np

from skforecast_bn._utils import Floats, kernel
from skforecast_bn.volatility._mixture import (
    NOISE_VARIANCE,
    OBSERVATION,
    SHOCK_INTERCEPT,
    SHOCK_SLOPE,
)
from skforecast_bn.volatility._model import (
    ATANH_PHI,
    ATANH_RHO,
    LOG_SIGMA,
    MU,
    PHI,
    RHO,
    SIGMA,
    Prior,
)

# Rows of ``filtered``. Given μ and the days up to t, h[t] is normal with the mean
# constant + loading·μ.
_CONSTANT = 0
_LOADING = 1
_VARIANCE = 2
N_FILTERED_ROWS_ONE = 3

# Entries of ``mu_posterior``, which describes a normal distribution.
_MU_MEAN = 0
_MU_PRECISION = 1

# One logarithm serves this many days. The product of their variances stays within a float's range.
_DAYS_PER_LOG = 64


@kernel
def log_prior(atanh_phi: float, log_sigma: float, prior: Prior) -> float:
    """Return the log prior density of one series' atanh φ and log σ, without its constant.

    If g = σ² or 1 / σ² is gamma, log σ has a density in proportion to g^shape·exp(-rate·g).
    """
    log_gamma_variable = 2 * log_sigma
    if prior.inverse_gamma:
        log_gamma_variable = -log_gamma_variable
    sigma_term = prior.sigma_shape * log_gamma_variable
    sigma_term -= prior.sigma_rate * math.exp(log_gamma_variable)
    return _log_beta_density(atanh_phi, prior.phi_a, prior.phi_b) + sigma_term


@kernel
def _log_beta_density(z: float, a: float, b: float) -> float:
    """Return a·log u + b·log(1 - u): the log density of z, if u = (tanh z + 1) / 2 is beta."""
    return -a * math.log1p(math.exp(-2 * z)) - b * math.log1p(math.exp(2 * z))


@kernel
def initial_variance(phi: float, sigma: float, prior: Prior) -> float:
    """Return the variance of the first day's h."""
    if prior.stationary:
        return sigma * sigma / (1 - phi * phi)
    return sigma * sigma


@kernel
def filter_one(
    coordinates: Floats, linear_model: Floats, prior: Prior, filtered: Floats, mu_posterior: Floats
) -> float:
    """Return the log posterior density of ``coordinates``, with h and μ integrated out.

    The density omits its constant. The filter also fills ``filtered``, of shape (3, n_days), and
    ``mu_posterior``, for ``draw_path_one``.

    Before a day, h is normal with the mean a + b·μ (``constant`` and ``loading``) and the variance
    P. With the noise variance R, the day's update is

        v = observation - a,    F = P + R,    K = P / F
        a ← (1 - K)·a + K·observation,    b ← (1 - K)·b,    P ← K·R.

    The forecast error v - b·μ is linear in μ, so μ is integrated out at the end. With
    s = Σ b·v / F, and the precision Q = Σ b² / F + 1 / (μ's prior variance), μ is N(s / Q, 1 / Q):

        log likelihood = -(Σ log F + log Q + Σ v² / F - s² / Q) / 2.
    """
    phi = math.tanh(coordinates[ATANH_PHI])
    sigma = math.exp(coordinates[LOG_SIGMA])
    leverage = 0.0  # ρσ
    if prior.leverage:
        leverage = sigma * math.tanh(coordinates[ATANH_RHO])

    observations = linear_model[OBSERVATION]
    noise_variances = linear_model[NOISE_VARIANCE]
    filtered_constants = filtered[_CONSTANT]
    filtered_loadings = filtered[_LOADING]
    filtered_variances = filtered[_VARIANCE]
    n_days = len(observations)

    constant = 0.0
    loading = 1.0
    # P is kept as a fraction, so that no day waits for the division of the day before. The
    # denominator is then the product of the days' F.
    numerator = initial_variance(phi, sigma, prior)
    denominator = 1.0
    log_determinant = 0.0  # Σ log F
    sum_of_squares = 0.0  # Σ v² / F
    mu_score = 0.0  # Σ b·v / F
    mu_information = 0.0  # Σ b² / F

    for block_start in range(0, n_days, _DAYS_PER_LOG):
        block_end = min(block_start + _DAYS_PER_LOG, n_days)
        for t in range(np.uint64(block_start), np.uint64(block_end)):
            # Update on day t.
            noise_variance = noise_variances[t]
            transition_variance = sigma * sigma
            if noise_variance > 0:
                next_denominator = numerator + noise_variance * denominator
                reciprocal = 1 / next_denominator
                error = observations[t] - constant
                error_precision = denominator * reciprocal  # 1 / F
                gain = numerator * reciprocal

                weighted_error = error * error_precision
                sum_of_squares += error * weighted_error
                mu_score += loading * weighted_error
                mu_information += loading * loading * error_precision

                one_minus_gain = noise_variance * error_precision
                constant = constant * one_minus_gain + gain * observations[t]
                loading *= one_minus_gain
                numerator *= noise_variance
                denominator = next_denominator
                filtered_variances[t] = gain * noise_variance
                transition_variance -= leverage * leverage
            else:
                filtered_variances[t] = numerator / denominator
            filtered_constants[t] = constant
            filtered_loadings[t] = loading

            # Predict day t + 1.
            slope = phi
            intercept = 0.0
            if prior.leverage:
                slope = phi - leverage * linear_model[SHOCK_SLOPE, t]
                intercept = leverage * linear_model[SHOCK_INTERCEPT, t]
            constant = slope * constant + intercept
            loading = slope * loading + (1 - phi)
            numerator = slope * slope * numerator + transition_variance * denominator

        log_determinant += math.log(denominator)
        numerator /= denominator
        denominator = 1.0

    mu_precision = mu_information + prior.mu_sd**-2
    mu_posterior[_MU_MEAN] = mu_score / mu_precision
    mu_posterior[_MU_PRECISION] = mu_precision
    log_determinant += math.log(mu_precision)
    explained_by_mu = mu_score * mu_score / mu_precision
    log_density = -0.5 * (log_determinant + sum_of_squares - explained_by_mu)

    if prior.leverage:
        log_density += _log_beta_density(coordinates[ATANH_RHO], prior.rho_a, prior.rho_b)
    return log_density + log_prior(coordinates[ATANH_PHI], coordinates[LOG_SIGMA], prior)


@kernel
def draw_path_one(
    parameters: Floats,
    linear_model: Floats,
    filtered: Floats,
    mu_posterior: Floats,
    log_variance: Floats,
    rng: np.random.Generator,
) -> None:
    """Draw μ into ``parameters``, and then the path into ``log_variance``, from its end backward.

    Let h[t] have the filtered mean m and variance P, and let h[t+1] = slope·h[t] + intercept +
    N(0, W). Given h[t+1], h[t] is normal with

        gain = P·slope / (slope²·P + W)
        mean = m + gain·(h[t+1] - slope·m - intercept)
        variance = P·W / (slope²·P + W).
    """
    n_days = len(log_variance)
    mu = mu_posterior[_MU_MEAN] + rng.standard_normal() / math.sqrt(mu_posterior[_MU_PRECISION])
    parameters[MU] = mu
    phi = parameters[PHI]
    sigma = parameters[SIGMA]
    leverage = sigma * parameters[RHO]
    # The random numbers are faster in a loop of their own. They wait in the path's array.
    for t in range(n_days):
        log_variance[t] = rng.standard_normal()

    next_value = 0.0
    gain = 0.0  # The last day has no next day.
    for days_from_end in range(n_days):
        t = n_days - 1 - days_from_end
        mean = filtered[_CONSTANT, t] + filtered[_LOADING, t] * mu
        variance = filtered[_VARIANCE, t]
        if days_from_end > 0:
            slope = phi
            intercept = (1 - phi) * mu
            transition_variance = sigma * sigma
            if leverage != 0 and linear_model[NOISE_VARIANCE, t] > 0:
                slope -= leverage * linear_model[SHOCK_SLOPE, t]
                intercept += leverage * linear_model[SHOCK_INTERCEPT, t]
                transition_variance -= leverage * leverage
            variance_ratio = variance / (slope * slope * variance + transition_variance)
            gain = variance_ratio * slope
            variance = variance_ratio * transition_variance
            mean -= gain * (slope * mean + intercept)
        # The term in h[t+1] comes last, so that only one product and one sum wait for it.
        standard_normal = log_variance[t]
        next_value = (mean + math.sqrt(variance) * standard_normal) + gain * next_value
        log_variance[t] = next_value
