"""The log variance given the past alone, and the likelihood with it integrated out.

Each day's exact update is taken by quadrature about its mode, and summarised as a normal. That
makes no use of random numbers, so a forecast is a function of its row.
"""

import math

import numpy as np

from skforecast_bn._utils import Floats, kernel
from skforecast_bn.volatility._model import Parameters

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_LOG_WEIGHTS = np.log(_WEIGHTS) + _NODES**2 / 2 - np.log(2 * np.pi) / 2


@kernel
def _observe(
    y: float, mean: float, variance: float, nu: float
) -> tuple[float, float, float, float, float, float]:
    """Update h on one return.

    Return the log density without its constant, the mean and variance of h, and the normal
    shock's mean, variance and covariance with h.
    """
    log_square, heavy = 2 * math.log(abs(y)), nu < np.inf
    mode = mean if heavy else max(mean, log_square - 4)
    curvature = 1 / variance
    for _ in range(50):
        square = math.exp(log_square - mode)
        pull = (nu + 1) * square / (nu - 2 + square) if heavy else square
        curvature = 1 / variance + (pull * (1 - pull / (nu + 1)) if heavy else pull) / 2
        step = ((pull - 1) / 2 - (mode - mean) / variance) / curvature
        mode += min(max(step, -1.0), 1.0)
        if step * step * curvature < 0.05:
            break
    width, top = 1 / math.sqrt(curvature), 0.0
    total = first = second = shock = shock_square = cross = 0.0
    # The nodes lie in pairs about the mode, so three exponentials serve all five.
    central = math.exp((log_square - mode) / 2)
    far, near = math.exp(width * _NODES[4] / 2), math.exp(width * _NODES[3] / 2)
    factors = far, near, 1.0, 1 / near, 1 / far
    for k in range(len(_NODES)):
        gap = width * _NODES[k]
        h = mode + gap
        size = central * factors[k]
        square = size * size
        cost = (nu + 1) * math.log1p(square / (nu - 2)) if heavy else square
        height = _LOG_WEIGHTS[k] - (h + cost + (h - mean) ** 2 / variance) / 2
        top = height if k == 0 else top
        weight = math.exp(height - top)
        if heavy:  # The day's variance factor takes part of the return's size.
            square *= (nu + 1) / (nu - 2 + square)
            size = math.sqrt(square * (1 - 0.5 / (nu + 1)))
        total, first, second = total + weight, first + weight * gap, second + weight * gap * gap
        shock, shock_square = shock + weight * size, shock_square + weight * square
        cross += weight * size * gap
    first, shock, sign = first / total, shock / total, math.copysign(1.0, y)
    return (
        top + math.log(total * width / math.sqrt(variance)),
        mode + first,
        max(second / total - first * first, 1e-6 / curvature),
        sign * shock,
        max(shock_square / total - shock * shock, 0.0),
        sign * (cross / total - shock * first),
    )


@kernel
def run_filter(returns: Floats, p: Parameters, stationary: bool, states: Floats) -> float:
    """Return the log likelihood of one or two series, with NaN for a missing day.

    Row t of ``states`` gets the means and the covariances (11, 12, 22) of h - μ on day t given
    the days before it. It has one row more than there are days, or just one for the day after.
    """
    n_series, n = returns.shape
    m1 = m2 = p12 = total = 0.0
    p11 = p.sigma**2 / (1 - p.phi**2 if stationary else 1.0)
    p22 = p.sigma_2**2 / (1 - p.phi_2**2 if stationary else 1.0)
    constant = -math.log(2 * math.pi) / 2
    if p.nu < np.inf:
        constant = math.lgamma((p.nu + 1) / 2) - math.lgamma(p.nu / 2)
        constant -= math.log(math.pi * (p.nu - 2)) / 2
    for t in range(n + 1):
        row = states[min(t, len(states) - 1)]
        row[0], row[1], row[2], row[3], row[4] = m1, m2, p11, p12, p22
        if t == n:
            break
        shock, shock_variance, cross = 0.0, 1.0, 0.0
        for k in range(n_series):
            if math.isnan(returns[k, t]):
                continue
            before, spread = (p.mu + m1, p11) if k == 0 else (p.mu_2 + m2, p22)
            density, after, left, shock, shock_variance, cross = _observe(
                returns[k, t], before, spread, p.nu
            )
            k1, k2 = (1.0, p12 / p11) if k == 0 else (p12 / p22, 1.0)
            m1, m2, drop = m1 + k1 * (after - before), m2 + k2 * (after - before), spread - left
            p11, p12, p22 = p11 - k1 * k1 * drop, p12 - k1 * k2 * drop, p22 - k2 * k2 * drop
            total += density + constant
        pull = p.sigma * p.rho
        m1, m2 = p.phi * m1 + p.phi_12 * m2 + pull * shock, p.phi_2 * m2
        p11 = p.phi**2 * p11 + 2 * p.phi * (p.phi_12 * p12 + pull * cross) + p.phi_12**2 * p22
        p11 += p.sigma**2 + pull * pull * (shock_variance - 1)
        p12, p22 = p.phi_2 * (p.phi * p12 + p.phi_12 * p22), p.phi_2**2 * p22 + p.sigma_2**2
    return total


@kernel
def filter_rows(windows: Floats, p: Parameters) -> Floats:
    """Return the state after each row of one series' returns, oldest first."""
    states = np.empty((len(windows), 5))
    for i in range(len(windows)):
        run_filter(windows[i : i + 1], p, True, states[i : i + 1])
    return states
