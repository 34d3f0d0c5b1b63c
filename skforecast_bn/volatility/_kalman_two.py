"""Two series given their mixture components: the Kalman filter, and a draw of the paths.

The state is x = h - μ for each series. With the rows of the linear models that ``_mixture`` fills,

    observation₁[t] = μ₁ + x₁[t] + N(0, noise_variance₁[t])
    observation₂[t] = μ₂ + x₂[t] + N(0, noise_variance₂[t])
    x₁[t+1] = φ₁·x₁[t] + φ₁₂·x₂[t] + N(0, σ₁²)
    x₂[t+1] = φ₂·x₂[t] + N(0, σ₂²).

A missing day has no observation. Each h and μ is measured from μ's prior mean. The 2 × 2 algebra is
written out in scalars, so that the loops allocate no arrays.
"""

import math

import numpy as np

from skforecast_bn._utils import Floats, kernel
from skforecast_bn.volatility._kalman_one import initial_variance, log_prior
from skforecast_bn.volatility._mixture import NOISE_VARIANCE, OBSERVATION
from skforecast_bn.volatility._model import (
    ATANH_PHI,
    ATANH_PHI_2,
    LOG_SIGMA,
    LOG_SIGMA_2,
    MU,
    MU_2,
    PHI,
    PHI_2,
    PHI_12,
    SCALED_PHI_12,
    SIGMA,
    SIGMA_2,
    Prior,
)

# Rows of ``filtered``. Given μ₁, μ₂ and the days up to t, x[t] is normal. The mean of x₁ is
# x1_constant - x1_on_mu1·μ₁ - x1_on_mu2·μ₂, and that of x₂ has the same form.
_X1_CONSTANT = 0
_X2_CONSTANT = 1
_X1_ON_MU1 = 2
_X2_ON_MU1 = 3
_X1_ON_MU2 = 4
_X2_ON_MU2 = 5
_VARIANCE_1 = 6
_COVARIANCE = 7
_VARIANCE_2 = 8
N_FILTERED_ROWS_TWO = 9

# Entries of ``mu_posterior``, which describes the normal distribution of μ₁ and μ₂.
_MU1_MEAN = 0
_MU2_MEAN = 1
_MU1_VARIANCE = 2
_MU_COVARIANCE = 3
_MU2_VARIANCE = 4
N_MU_POSTERIOR_ENTRIES = 5

# One logarithm serves this many days. The product of their variances stays within a float's range.
_DAYS_PER_LOG = 16
# The floor on a variance that rounding may have made zero or negative.
_MIN_VARIANCE = 1e-300


@kernel
def filter_two(
    coordinates: Floats, linear_models: Floats, prior: Prior, filtered: Floats, mu_posterior: Floats
) -> float:
    """Return the log posterior density of ``coordinates``, with h and μ integrated out.

    The density omits its constant. ``linear_models`` has the shape (2, 4, n_days). The filter also
    fills ``filtered``, of shape (9, n_days), and ``mu_posterior``, for ``draw_paths_two``.

    Before an observation, x is normal with the mean a - B·μ and the covariance P. The two series
    are observed one after the other. For series k with the noise variance R, the forecast error is
    v - d'·μ, and the update is

        v = observation - a[k],    d = (unit vector k) - B[k, :],    c = P[:, k],    F = c[k] + R
        a ← a + c·v / F,    B ← B + c·d' / F,    P ← P - c·c' / F.

    With the transition matrix T, the next day has T·a, T·B and T·P·T' + diag(σ₁², σ₂²).

    μ is integrated out at the end. With s = Σ d·v / F, and the precision Q = Σ d·d' / F +
    I / (μ's prior variance), μ is N(Q⁻¹·s, Q⁻¹):

        log likelihood = -(Σ log F + log det Q + Σ v² / F - s'·Q⁻¹·s) / 2.
    """
    phi_1 = math.tanh(coordinates[ATANH_PHI])
    sigma_1 = math.exp(coordinates[LOG_SIGMA])
    phi_2 = math.tanh(coordinates[ATANH_PHI_2])
    sigma_2 = math.exp(coordinates[LOG_SIGMA_2])
    phi_12 = coordinates[SCALED_PHI_12] * math.sqrt(1 - phi_1)

    x1_constant = x2_constant = 0.0  # a
    x1_on_mu1 = x2_on_mu1 = x1_on_mu2 = x2_on_mu2 = 0.0  # B
    variance_1 = initial_variance(phi_1, sigma_1, prior)  # P
    covariance = 0.0
    variance_2 = initial_variance(phi_2, sigma_2, prior)
    sum_of_squares = 0.0  # Σ v² / F
    mu1_score = mu2_score = 0.0  # s
    mu_precision_11 = mu_precision_12 = mu_precision_22 = 0.0  # Q
    log_determinant = 0.0  # Σ log F, but for the latest F, which are in the product.
    variance_product = 1.0

    for t in range(linear_models.shape[2]):
        # Update on day t.
        for series in range(2):
            noise_variance = linear_models[series, NOISE_VARIANCE, t]
            if noise_variance == 0:
                continue
            if series == 0:
                error = linear_models[0, OBSERVATION, t] - x1_constant
                error_on_mu1 = 1 - x1_on_mu1
                error_on_mu2 = -x1_on_mu2
                x1_with_error = variance_1  # c, the covariances of x with the error.
                x2_with_error = covariance
                error_variance = variance_1 + noise_variance
            else:
                error = linear_models[1, OBSERVATION, t] - x2_constant
                error_on_mu1 = -x2_on_mu1
                error_on_mu2 = 1 - x2_on_mu2
                x1_with_error = covariance
                x2_with_error = variance_2
                error_variance = variance_2 + noise_variance
            error_precision = 1 / error_variance
            weighted_error = error * error_precision
            weighted_on_mu1 = error_on_mu1 * error_precision
            weighted_on_mu2 = error_on_mu2 * error_precision

            variance_product *= error_variance
            sum_of_squares += error * weighted_error
            mu1_score += error_on_mu1 * weighted_error
            mu2_score += error_on_mu2 * weighted_error
            mu_precision_11 += error_on_mu1 * weighted_on_mu1
            mu_precision_12 += error_on_mu1 * weighted_on_mu2
            mu_precision_22 += error_on_mu2 * weighted_on_mu2

            x1_constant += x1_with_error * weighted_error
            x2_constant += x2_with_error * weighted_error
            x1_on_mu1 += x1_with_error * weighted_on_mu1
            x2_on_mu1 += x2_with_error * weighted_on_mu1
            x1_on_mu2 += x1_with_error * weighted_on_mu2
            x2_on_mu2 += x2_with_error * weighted_on_mu2
            variance_1 -= x1_with_error * x1_with_error * error_precision
            covariance -= x1_with_error * x2_with_error * error_precision
            variance_2 -= x2_with_error * x2_with_error * error_precision

        if t % _DAYS_PER_LOG == 0:
            log_determinant += math.log(variance_product)
            variance_product = 1.0
        filtered[_X1_CONSTANT, t] = x1_constant
        filtered[_X2_CONSTANT, t] = x2_constant
        filtered[_X1_ON_MU1, t] = x1_on_mu1
        filtered[_X2_ON_MU1, t] = x2_on_mu1
        filtered[_X1_ON_MU2, t] = x1_on_mu2
        filtered[_X2_ON_MU2, t] = x2_on_mu2
        filtered[_VARIANCE_1, t] = variance_1
        filtered[_COVARIANCE, t] = covariance
        filtered[_VARIANCE_2, t] = variance_2

        # Predict day t + 1. The first series goes first, since it needs the second's old values.
        x1_constant = phi_1 * x1_constant + phi_12 * x2_constant
        x1_on_mu1 = phi_1 * x1_on_mu1 + phi_12 * x2_on_mu1
        x1_on_mu2 = phi_1 * x1_on_mu2 + phi_12 * x2_on_mu2
        x2_constant *= phi_2
        x2_on_mu1 *= phi_2
        x2_on_mu2 *= phi_2
        variance_1 = (
            phi_1 * phi_1 * variance_1
            + 2 * phi_1 * phi_12 * covariance
            + phi_12 * phi_12 * variance_2
            + sigma_1 * sigma_1
        )
        covariance = phi_2 * (phi_1 * covariance + phi_12 * variance_2)
        variance_2 = phi_2 * phi_2 * variance_2 + sigma_2 * sigma_2

    prior_precision = prior.mu_sd**-2
    mu_precision_11 += prior_precision
    mu_precision_22 += prior_precision
    mu_determinant = mu_precision_11 * mu_precision_22 - mu_precision_12 * mu_precision_12
    mu1_mean = (mu_precision_22 * mu1_score - mu_precision_12 * mu2_score) / mu_determinant
    mu2_mean = (mu_precision_11 * mu2_score - mu_precision_12 * mu1_score) / mu_determinant
    mu_posterior[_MU1_MEAN] = mu1_mean
    mu_posterior[_MU2_MEAN] = mu2_mean
    mu_posterior[_MU1_VARIANCE] = mu_precision_22 / mu_determinant
    mu_posterior[_MU_COVARIANCE] = -mu_precision_12 / mu_determinant
    mu_posterior[_MU2_VARIANCE] = mu_precision_11 / mu_determinant

    log_determinant += math.log(variance_product * mu_determinant)
    deviance = log_determinant + sum_of_squares - mu1_mean * mu1_score - mu2_mean * mu2_score
    log_density = -0.5 * deviance
    # φ₁₂ has a normal prior, and its coordinate has the Jacobian sqrt(1 - φ₁).
    spillover_z_score = (phi_12 - prior.spillover_mean) / prior.spillover_sd
    log_density += 0.5 * (math.log(1 - phi_1) - spillover_z_score**2)
    log_density += log_prior(coordinates[ATANH_PHI], coordinates[LOG_SIGMA], prior)
    log_density += log_prior(coordinates[ATANH_PHI_2], coordinates[LOG_SIGMA_2], prior)
    return log_density


@kernel
def _draw_normal_pair(
    variance_1: float, covariance: float, variance_2: float, rng: np.random.Generator
) -> tuple[float, float]:
    """Draw two correlated normal values with mean zero: the first, then the second given it."""
    safe_variance_1 = max(variance_1, _MIN_VARIANCE)
    first = math.sqrt(safe_variance_1) * rng.standard_normal()
    slope = covariance / safe_variance_1
    conditional_variance = max(variance_2 - slope * covariance, 0.0)
    second = slope * first + math.sqrt(conditional_variance) * rng.standard_normal()
    return first, second


@kernel
def draw_paths_two(
    parameters: Floats,
    filtered: Floats,
    mu_posterior: Floats,
    log_variance: Floats,
    rng: np.random.Generator,
) -> None:
    """Draw μ₁ and μ₂ into ``parameters``, then the paths into ``log_variance``, backward.

    Let x[t] have the filtered mean m and covariance P. Each entry of x[t+1], which is already
    drawn, is one more noisy observation z'·x[t] + N(0, σ²), where z is its row of the transition
    matrix. So x[t] is drawn after two more updates:

        c = P·z,    F = z'·c + σ²
        m ← m + c·(entry of x[t+1] - z'·m) / F,    P ← P - c·c' / F.
    """
    n_days = log_variance.shape[1]
    deviation_1, deviation_2 = _draw_normal_pair(
        mu_posterior[_MU1_VARIANCE], mu_posterior[_MU_COVARIANCE], mu_posterior[_MU2_VARIANCE], rng
    )
    mu_1 = mu_posterior[_MU1_MEAN] + deviation_1
    mu_2 = mu_posterior[_MU2_MEAN] + deviation_2
    parameters[MU] = mu_1
    parameters[MU_2] = mu_2

    next_x1 = next_x2 = 0.0
    for t in range(n_days - 1, -1, -1):
        mean_1 = filtered[_X1_CONSTANT, t] - filtered[_X1_ON_MU1, t] * mu_1
        mean_1 -= filtered[_X1_ON_MU2, t] * mu_2
        mean_2 = filtered[_X2_CONSTANT, t] - filtered[_X2_ON_MU1, t] * mu_1
        mean_2 -= filtered[_X2_ON_MU2, t] * mu_2
        variance_1 = filtered[_VARIANCE_1, t]
        covariance = filtered[_COVARIANCE, t]
        variance_2 = filtered[_VARIANCE_2, t]

        if t + 1 < n_days:
            for series in range(2):
                if series == 0:
                    observed = next_x1
                    slope_1 = parameters[PHI]
                    slope_2 = parameters[PHI_12]
                    sigma = parameters[SIGMA]
                else:
                    observed = next_x2
                    slope_1 = 0.0
                    slope_2 = parameters[PHI_2]
                    sigma = parameters[SIGMA_2]
                x1_with_error = slope_1 * variance_1 + slope_2 * covariance
                x2_with_error = slope_1 * covariance + slope_2 * variance_2
                error_variance = slope_1 * x1_with_error + slope_2 * x2_with_error + sigma * sigma
                error_precision = 1 / error_variance
                weighted_error = (observed - slope_1 * mean_1 - slope_2 * mean_2) * error_precision
                mean_1 += x1_with_error * weighted_error
                mean_2 += x2_with_error * weighted_error
                variance_1 -= x1_with_error * x1_with_error * error_precision
                covariance -= x1_with_error * x2_with_error * error_precision
                variance_2 -= x2_with_error * x2_with_error * error_precision

        deviation_1, deviation_2 = _draw_normal_pair(variance_1, covariance, variance_2, rng)
        next_x1 = mean_1 + deviation_1
        next_x2 = mean_2 + deviation_2
        log_variance[0, t] = mu_1 + next_x1
        log_variance[1, t] = mu_2 + next_x2
