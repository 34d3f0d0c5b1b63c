"""The compiled block sampler.

log y² is the log variance h plus noise, and the noise is taken as a mixture of ten normals.
Given each day's component the model is linear and Gaussian.
So each sweep moves φ, σ and ρ or φ₁₂ with h and μ integrated out by a Kalman filter, and then
draws μ and the whole path at once.

The Metropolis coordinates are atanh φ and log σ, then atanh ρ for one series, or the second
series' pair and φ₁₂/√(1 - φ₁) for two. That last form straightens the ridge between φ₁ and φ₁₂.

The components hold σ back. Two things keep the chain from diffusing: each component is mirrored in
its conditional distribution, and each direction of the walk is kept until a move is refused.
"""

import math

import numpy as np

from skforecast_bn._utils import Floats, Ints, kernel
from skforecast_bn.volatility._kalman_one import draw_one, filter_one
from skforecast_bn.volatility._kalman_two import draw_two, filter_two
from skforecast_bn.volatility._mixture import UNKNOWN, draw_components, draw_leveraged_components
from skforecast_bn.volatility._model import Prior
from skforecast_bn.volatility._tails import draw_leveraged_tails, draw_tails


@kernel
def run_sweeps(
    logs: Floats,
    signs: Floats,
    prior: Prior,
    theta: Floats,
    p: Floats,
    h: Floats,
    tails: Floats,
    components: np.ndarray,
    steps: Floats,
    nu_step: Floats,
    moves: Ints,
    draws: Floats,
    accepted: Floats,
    rng: np.random.Generator,
) -> None:
    """Advance the state from ``theta`` to ``nu_step`` in place, by one sweep a row of ``draws``.

    ``p`` and each row hold the ``Parameters``. ``moves`` lists the rows of ``steps`` that a sweep
    takes. ``accepted`` counts the accepted moves of each, and last those of ν.
    """
    n_series, n = logs.shape
    tables, trial = np.zeros((n_series, 4, n)), theta.copy()
    kept, levels = np.empty((2, 3 * n_series * n_series, n)), np.empty((2, 5))
    # Drawing the tails is dear, but with leverage ν moves so little that it needs every sweep.
    adjusted, tails_every = logs.copy(), 1 if prior.leverage else 2
    for sweep in range(len(draws)):
        if prior.student and sweep % tails_every == 0:
            state = logs[0], signs[0], h[0], p, tails, prior.nu_rate, nu_step, rng
            moved = draw_leveraged_tails(*state) if prior.leverage else draw_tails(*state)
            accepted[-1] += moved * tails_every
            for t in range(n):  # The tails were drawn without the components, which are now void.
                adjusted[0, t], components[0, t] = logs[0, t] - tails[t], UNKNOWN
        for k in range(n_series):
            if prior.leverage:
                draw_leveraged_components(
                    adjusted[k], signs[k], h[k], p, components[k], tables[k], rng
                )
            else:
                draw_components(adjusted[k], signs[k], h[k], components[k], tables[k], rng)
        current, now = -np.inf, 0
        for move in range(-1, len(moves)):  # The first pass scores the current point.
            step, size = steps[moves[move]], (move >= 0) * (0.5 + rng.random())
            for i in range(len(theta)):
                trial[i] = theta[i] + size * step[i]
            if n_series == 1:
                score = filter_one(trial, tables[0], prior, kept[1 - now], levels[1 - now])
            else:
                score = filter_two(trial, tables, prior, kept[1 - now], levels[1 - now])
            if move < 0 or (score < np.inf and score - current > -rng.standard_exponential()):
                current, now = score, 1 - now
                accepted[moves[move]] += move >= 0
                for i in range(len(theta)):
                    theta[i] = trial[i]
            else:
                for i in range(len(theta)):
                    step[i] = -step[i]
        p[1], p[2] = math.tanh(theta[0]), math.exp(theta[1])
        if n_series == 1:
            p[3] = math.tanh(theta[2]) if prior.leverage else 0.0
            draw_one(p, tables[0], kept[now], levels[now], h[0], rng)
        else:
            p[6], p[7], p[8] = (
                math.tanh(theta[2]),
                math.exp(theta[3]),
                theta[4] * math.sqrt(1 - p[1]),
            )
            draw_two(p, kept[now], levels[now], h, rng)
        for i in range(len(p)):
            draws[sweep, i] = p[i]
