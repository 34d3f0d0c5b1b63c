"""Student-t errors, as a variance factor for each step."""

import math

import numpy as np

from skforecast_bn._jit import kernel
from skforecast_bn._validation import Floats


@kernel
def draw_tails(
    logs: Floats,
    signs: Floats,
    h: Floats,
    p: Floats,
    tails: Floats,
    rate: float,
    step: float,
    rng: np.random.Generator,
) -> bool:
    """Move ν, and then each day's log variance factor. Return whether ν moved.

    ν carries the factors with it, keeping their place in their conditional distributions, which
    mixes almost as well as integrating them out.
    """
    n, nu, rho = len(h), p[4], p[3]
    new = 2 + (nu - 2) * math.exp(step * rng.standard_normal())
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
        if rho != 0 and t + 1 < n:
            shocks[t] = signs[t] * (h[t + 1] - p[0] - p[1] * (h[t] - p[0])) / p[2]
            gain += spread * (shocks[t] - rho * math.sqrt(square * before)) ** 2
            gain -= spread * (shocks[t] - rho * math.sqrt(square * after)) ** 2
        count += 1
    gain += count * (new / 2 * math.log(new / 2 - 1) - math.lgamma(new / 2) + math.log(stretch))
    gain -= count * (nu / 2 * math.log(nu / 2 - 1) - math.lgamma(nu / 2))
    accepted = math.log(rng.random()) < gain
    nu = p[4] = new if accepted else nu
    for t in range(n):
        if signs[t] == 0:
            continue
        current = moved[t] if accepted else tails[t]
        inverse = 2 * rng.standard_gamma((nu + 1) / 2) / (nu - 2 + squares[t])
        tails[t] = -math.log(inverse)
        if rho != 0 and t + 1 < n:
            cost = (shocks[t] - rho * math.sqrt(squares[t] * inverse)) ** 2
            cost -= (shocks[t] - rho * math.sqrt(squares[t] * math.exp(-current))) ** 2
            if rng.standard_exponential() < spread * cost:
                tails[t] = current
    return accepted
