"""Student-t errors, as a variance factor for each step."""

import math

import numpy as np

from skforecast_bn._utils import Floats, kernel

_BLOCK = 8  # Steps to one logarithm. Their product stays within a float's range.
_NU_MOVES = 3


@kernel
def _log_posterior(nu: float, squares: Floats, count: int, rate: float) -> float:
    """Return the density of log(ν - 2), with the variance factors integrated out."""
    total, inverse = 0.0, 1 / (nu - 2)
    for start in range(0, len(squares), _BLOCK):
        product = 1.0
        for t in range(np.uint64(start), np.uint64(min(start + _BLOCK, len(squares)))):
            product *= 1 + squares[t] * inverse
        total += math.log(product)
    constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(nu - 2) / 2
    return count * constant - (nu + 1) / 2 * total + math.log(nu - 2) - rate * nu


@kernel
def draw_tails(
    logs: Floats,
    signs: Floats,
    h: Floats,
    p: Floats,
    tails: Floats,
    rate: float,
    step: Floats,
    rng: np.random.Generator,
) -> float:
    """Move ν, and then draw each step's log variance factor. Return the share of accepted moves."""
    squares, count, accepted = np.zeros(len(h)), 0, 0
    for t in range(len(h)):
        if signs[t]:
            squares[t], count = math.exp(logs[t] - h[t]), count + 1
    current = _log_posterior(p[4], squares, count, rate)
    for _ in range(_NU_MOVES):
        new = 2 + (p[4] - 2) * math.exp(step[0] * (0.5 + rng.random()))
        score = _log_posterior(new, squares, count, rate)
        if score - current > -rng.standard_exponential():
            p[4], current, accepted = new, score, accepted + 1
        else:
            step[0] = -step[0]
    nu = p[4]
    for t in range(len(h)):  # In a loop of their own, the draws hold nothing else up.
        tails[t] = 2 * rng.standard_gamma((nu + 1) / 2)
    for t in range(len(h)):
        tails[t] = math.log((nu - 2 + squares[t]) / tails[t]) * abs(signs[t])
    return accepted / _NU_MOVES


@kernel
def draw_leveraged_tails(
    logs: Floats,
    signs: Floats,
    h: Floats,
    p: Floats,
    tails: Floats,
    rate: float,
    step: Floats,
    rng: np.random.Generator,
) -> float:
    """Do the same where leverage ties each factor to the next log variance.

    ν carries the factors with it, keeping their place in their conditional distributions, which
    mixes almost as well as integrating them out.
    """
    n, nu, rho = len(h), p[4], p[3]
    new = 2 + (nu - 2) * math.exp(step[0] * (0.5 + rng.random()))
    stretch, spread = math.sqrt((nu + 1) / (new + 1)), 0.5 / (1 - rho * rho)
    squares, shocks, moved = np.empty(n), np.empty(n), np.empty(n)
    gain, count = math.log((new - 2) / (nu - 2)) - rate * (new - nu), 0
    for t in range(n):
        if signs[t] == 0:
            continue
        square = squares[t] = math.exp(logs[t] - h[t])
        place = tails[t] - math.log((nu - 2 + square) / nu)
        moved[t] = math.log((new - 2 + square) / new) + stretch * place
        before, after = math.exp(-tails[t]), math.exp(-moved[t])
        gain += ((nu + 1) * tails[t] + (nu - 2 + square) * before) / 2
        gain -= ((new + 1) * moved[t] + (new - 2 + square) * after) / 2
        if t + 1 < n:
            shocks[t] = signs[t] * (h[t + 1] - p[0] - p[1] * (h[t] - p[0])) / p[2]
            gain += spread * (shocks[t] - rho * math.sqrt(square * before)) ** 2
            gain -= spread * (shocks[t] - rho * math.sqrt(square * after)) ** 2
        count += 1
    gain += count * (new / 2 * math.log(new / 2 - 1) - math.lgamma(new / 2) + math.log(stretch))
    gain -= count * (nu / 2 * math.log(nu / 2 - 1) - math.lgamma(nu / 2))
    accepted = math.log(rng.random()) < gain
    nu = p[4] = new if accepted else nu
    step[0] = step[0] if accepted else -step[0]
    for t in range(n):
        if signs[t] == 0:
            continue
        current = moved[t] if accepted else tails[t]
        inverse = 2 * rng.standard_gamma((nu + 1) / 2) / (nu - 2 + squares[t])
        tails[t] = -math.log(inverse)
        if t + 1 < n:
            cost = (shocks[t] - rho * math.sqrt(squares[t] * inverse)) ** 2
            cost -= (shocks[t] - rho * math.sqrt(squares[t] * math.exp(-current))) ** 2
            if rng.standard_exponential() < spread * cost:
                tails[t] = current
    return 1.0 * accepted
