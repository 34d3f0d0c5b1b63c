"""Markets without a change: GJR-GARCH with t errors, fitted to the past and simulated."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from skforecast_bn._utils import Floats, hessian, kernel

_LONGEST_FIT = 10_000
_PATHS, _BURN_IN = 40, 500
_EVENTS, _MOST_STEPS = 120, 1_000_000  # So many simulated alarms measure their rate to a tenth.
# A wide prior about a daily stock index, on: the logits of persistence, of the shocks' share of it
# and of the falls' share of those; the log of ν - 2; and the log of the long-run variance.
_MEANS = np.array([3.7, -2.5, -0.5, 1.5, 0.0])
_SPREADS = np.array([1.2, 0.8, 1.5, 0.7, 0.7])


def _parameters(free: Floats) -> tuple[float, float, float, float, float]:
    persistence, shocks, falls = expit(free[:3]).tolist()
    news, (nu, level) = persistence * shocks, np.exp(free[3:].clip(-8, 8)).tolist()
    return (
        level * (1 - persistence),
        news * (1 - falls),
        2 * news * falls,
        persistence - news,
        2 + nu,
    )


@kernel
def _misfit(x: Floats, omega: float, alpha: float, gamma: float, beta: float, nu: float) -> float:
    variance, total = 1.0, 0.0
    for value in x:
        square = value * value
        total += math.log(variance) + (nu + 1) * math.log1p(square / (variance * (nu - 2)))
        variance = omega + (alpha + gamma * (value < 0)) * square + beta * variance
    constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(nu - 2) / 2
    return total / 2 - len(x) * constant


@kernel
def _path(shocks: Floats, omega: float, alpha: float, gamma: float, beta: float) -> Floats:
    variance, out = 1.0, np.empty(len(shocks))
    for t in range(len(shocks)):
        value = out[t] = math.sqrt(variance) * shocks[t]
        variance = omega + (alpha + gamma * (value < 0)) * value * value + beta * variance
    return out


def simulate_like(steps: Floats, arl: float, rng: np.random.Generator, lead: int = 0) -> Floats:
    """Simulate paths, one a row, that cluster as ``steps`` do. ``lead`` more steps start each.

    Each path has its own draw of the parameters, so that a threshold allows for their uncertainty.
    """
    steps = steps[steps != 0][-_LONGEST_FIT:]
    unit = np.abs(steps - steps.mean()).mean() / 0.75 or 1.0
    x = (steps - steps.mean()) / unit

    def loss(free: Floats) -> float:
        return _misfit(x, *_parameters(free)) + float(np.sum(((free - _MEANS) / _SPREADS) ** 2)) / 2

    mode = minimize(loss, _MEANS, method="L-BFGS-B", bounds=[(-9, 9)] * 5).x
    values, vectors = np.linalg.eigh(hessian(loss, mode, 0.02))
    root = vectors / np.sqrt(np.maximum(values, _SPREADS.max() ** -2))
    length = int(np.clip(_EVENTS * arl, 40_000, _MOST_STEPS)) // _PATHS + lead
    paths = np.empty((_PATHS, length))
    for path in paths:
        *recursion, nu = _parameters(mode + root @ rng.standard_normal(5))
        shocks = rng.standard_t(nu, _BURN_IN + length) * math.sqrt(1 - 2 / nu)
        path[:] = _path(shocks, *recursion)[_BURN_IN:] + steps.mean() / unit
    return paths


def find_threshold(count: Callable[[float], int], wanted: float, low: float, high: float) -> float:
    """Find where ``count`` falls to ``wanted``. A rate too low to simulate is extrapolated."""
    if wanted < 10:
        near, far = (find_threshold(count, target, low, high) for target in (40, 10))
        return float(far * (far / near) ** (np.log(10 / wanted) / np.log(4)))
    # Under a very low threshold all alarms merge into few, so the search comes from above.
    while high > low and count(high / 1.5) < wanted:
        high /= 1.5
    low = high / 1.5
    for _ in range(6):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if count(middle) > wanted else (low, middle)
    return math.sqrt(low * high)
