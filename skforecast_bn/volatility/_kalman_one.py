"""One series given its components: the Kalman filter, and a draw of the path."""

import math

import numpy as np

from skforecast_bn._utils import Floats, kernel
from skforecast_bn.volatility._mixture import NOISE, SHOCK, SHOCK_SLOPE, VALUE
from skforecast_bn.volatility._model import Prior

_BLOCK = 64  # Steps to one logarithm. Their product stays within a float's range.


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
    # The variance is kept as top / bottom. Then no step waits for the division of the one before,
    # and the bottom is the product of the forecast variances.
    a, b, top, bottom = 0.0, 1.0, first_variance(phi, sigma, prior), 1.0
    vv = vb = bb = log_det = 0.0
    values, noises, means, slopes, variances = table[VALUE], table[NOISE], kept[0], kept[1], kept[2]
    for start in range(0, len(values), _BLOCK):
        for t in range(np.uint64(start), np.uint64(min(start + _BLOCK, len(values)))):
            noise, variance = noises[t], sigma * sigma
            if noise > 0:
                total = top + noise * bottom
                share, v = 1 / total, values[t] - a
                inverse, gain = bottom * share, top * share
                vv, vb, bb = vv + v * (v * inverse), vb + b * (v * inverse), bb + b * b * inverse
                a, b = a * (noise * inverse) + gain * values[t], b * (noise * inverse)
                top, bottom, variances[t] = top * noise, total, gain * noise
                variance -= pull * pull
            else:
                variances[t] = top / bottom
            means[t], slopes[t], slope, push = a, b, phi, 0.0
            if prior.leverage:
                slope, push = phi - pull * table[SHOCK_SLOPE, t], pull * table[SHOCK, t]
            a, b, top = (
                slope * a + push,
                slope * b + (1 - phi),
                slope * slope * top + variance * bottom,
            )
        log_det, top, bottom = log_det + math.log(bottom), top / bottom, 1.0
    precision = bb + prior.mu_sd**-2  # μ is measured from its prior mean.
    level[0], level[1] = vb / precision, precision
    total = -0.5 * (log_det + math.log(precision) + vv - vb * vb / precision)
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
    for t in range(len(h)):  # In a loop of their own, the draws hold nothing else up.
        h[t] = rng.standard_normal()
    later = link = 0.0
    for back in range(len(h)):
        t = len(h) - 1 - back
        mean, variance = kept[0, t] + kept[1, t] * mu, kept[2, t]
        if back:
            slope, noise, push = phi, sigma * sigma, (1 - phi) * mu
            if pull != 0 and table[NOISE, t] > 0:
                slope, noise = phi - pull * table[SHOCK_SLOPE, t], noise - pull * pull
                push += pull * table[SHOCK, t]
            share = variance / (slope * slope * variance + noise)
            link, variance = share * slope, share * noise
            mean -= link * (slope * mean + push)
        later = h[t] = (mean + math.sqrt(variance) * h[t]) + link * later
