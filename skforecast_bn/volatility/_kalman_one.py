"""One series given its components: the Kalman filter, and a draw of the path."""

import math

import numpy as np

from skforecast_bn._jit import kernel
from skforecast_bn._validation import Floats
from skforecast_bn.volatility._mixture import NOISE, SHOCK, SHOCK_SLOPE, VALUE
from skforecast_bn.volatility._model import Prior


@kernel
def log_prior(z: float, log_sigma: float, prior: Prior) -> float:
    """Return the prior of one series' atanh φ and log σ."""
    power = -2 * log_sigma if prior.inverse_gamma else 2 * log_sigma
    on_sigma = prior.sigma_shape * power - prior.sigma_rate * math.exp(power)
    return _log_beta(z, prior.phi_a, prior.phi_b) + on_sigma


@kernel
def _log_beta(z: float, a: float, b: float) -> float:
    return -a * math.log1p(math.exp(-2 * z)) - b * math.log1p(math.exp(2 * z))


@kernel
def first_variance(phi: float, sigma: float, prior: Prior) -> float:
    """Return the variance of the first log variance."""
    return sigma * sigma / (1 - phi * phi if prior.stationary else 1.0)


@kernel
def filter_one(theta: Floats, table: Floats, prior: Prior, kept: Floats, level: Floats) -> float:
    """Return the log posterior of ``theta``, keeping the filter's states and μ's posterior.

    The filtered mean of h is a + b·μ, which lets μ be integrated out at the end.
    """
    phi, sigma = math.tanh(theta[0]), math.exp(theta[1])
    pull = sigma * math.tanh(theta[2]) if prior.leverage else 0.0
    a, b, p = 0.0, 1.0, first_variance(phi, sigma, prior)
    vv = vb = bb = log_det = 0.0
    product = 1.0
    for t in range(table.shape[1]):
        noise, variance = table[NOISE, t], sigma * sigma
        if noise > 0:
            inverse, v = 1 / (p + noise), table[VALUE, t] - a
            vv, vb, bb = vv + v * v * inverse, vb + v * b * inverse, bb + b * b * inverse
            product *= p + noise
            a, b, p = a + p * inverse * v, b * noise * inverse, p * noise * inverse
            variance -= pull * pull
        if t % 32 == 0:  # One log for many days.
            log_det, product = log_det + math.log(product), 1.0
        kept[0, t], kept[1, t], kept[2, t] = a, b, p
        slope = phi - pull * table[SHOCK_SLOPE, t]
        a, b, p = (
            slope * a + pull * table[SHOCK, t],
            slope * b + 1 - phi,
            slope * slope * p + variance,
        )
    precision = bb + prior.mu_sd**-2  # μ is measured from its prior mean.
    level[0], level[1] = vb / precision, precision
    total = -0.5 * (log_det + math.log(product * precision) + vv - vb * vb / precision)
    if prior.leverage:
        total += _log_beta(theta[2], prior.rho_a, prior.rho_b)
    return total + log_prior(theta[0], theta[1], prior)


@kernel
def draw_one(
    p: Floats, table: Floats, kept: Floats, level: Floats, h: Floats, rng: np.random.Generator
) -> None:
    """Draw μ, and then the path backward from the filter's states."""
    mu = p[0] = level[0] + rng.standard_normal() / math.sqrt(level[1])
    phi, sigma, pull = p[1], p[2], p[2] * p[3]
    for t in range(len(h) - 1, -1, -1):
        mean, variance = kept[0, t] + kept[1, t] * mu, kept[2, t]
        if t + 1 < len(h):
            slope = phi - pull * table[SHOCK_SLOPE, t]
            noise = sigma * sigma - (pull * pull if table[NOISE, t] > 0 else 0.0)
            share = variance / (slope * slope * variance + noise)
            ahead = slope * mean + pull * table[SHOCK, t] + (1 - phi) * mu
            mean, variance = mean + share * slope * (h[t + 1] - ahead), share * noise
        h[t] = mean + math.sqrt(variance) * rng.standard_normal()
