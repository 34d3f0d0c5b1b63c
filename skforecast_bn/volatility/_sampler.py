"""The compiled block sampler.

log y² is the log variance h plus noise, and the noise is taken as a mixture of ten normals.
Given each day's component the model is linear and Gaussian.
So each sweep moves φ, σ and ρ or φ₁₂ with h and μ integrated out by a Kalman filter, and then
draws μ and the whole path at once.

The Metropolis coordinates are atanh φ and log σ, then atanh ρ for one series, or the second
series' pair and φ₁₂/√(1 - φ₁) for two. That last form straightens the ridge between φ₁ and φ₁₂.
"""

import math

import numpy as np

from skforecast_bn._jit import kernel
from skforecast_bn._validation import Floats
from skforecast_bn.volatility._kalman_one import draw_one, filter_one
from skforecast_bn.volatility._kalman_two import draw_two, filter_two
from skforecast_bn.volatility._mixture import draw_components, draw_leveraged_components
from skforecast_bn.volatility._model import Prior
from skforecast_bn.volatility._tails import draw_tails

_DEGREES, _WALKS = 5.0, 0.3


@kernel
def _height(theta: Floats, fitted: Floats) -> float:
    """Return the log density of the t whose centre and lower root are the rows of ``fitted``."""
    scores, total = np.empty(len(theta)), 0.0
    for i in range(len(theta)):
        left = theta[i] - fitted[0, i]
        for j in range(i):
            left -= fitted[1 + i, j] * scores[j]
        scores[i] = left / fitted[1 + i, i]
        total += scores[i] * scores[i]
    return -(_DEGREES + len(theta)) / 2 * math.log1p(total / _DEGREES)


@kernel
def run_sweeps(
    logs: Floats,
    signs: Floats,
    prior: Prior,
    theta: Floats,
    p: Floats,
    h: Floats,
    tails: Floats,
    proposal: Floats,
    fitted: Floats,
    n_moves: int,
    nu_step: float,
    draws: Floats,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Advance ``theta``, ``p``, ``h`` and ``tails`` in place, by one sweep a row of ``draws``.

    ``p`` and each row hold the ``Parameters``. Return the two acceptance rates.
    """
    n_series, n = logs.shape
    tables, trial = np.zeros((n_series, 4, n)), theta.copy()
    kept, levels = np.empty((2, 3 * n_series * n_series, n)), np.empty((2, 5))
    adjusted = logs.copy()
    accepted = nu_accepted = 0
    for sweep in range(len(draws)):
        if prior.student:
            nu_accepted += draw_tails(
                logs[0], signs[0], h[0], p, tails, prior.nu_rate, nu_step, rng
            )
            for t in range(n):
                adjusted[0, t] = logs[0, t] - tails[t]
        for k in range(n_series):
            if prior.leverage:
                draw_leveraged_components(adjusted[k], signs[k], h[k], p, tables[k], rng)
            else:
                draw_components(adjusted[k], signs[k], h[k], tables[k], rng)
        current, now = -np.inf, 0
        for move in range(n_moves + 1):  # The first pass scores the current point.
            for i in range(len(theta)):
                trial[i] = theta[i]
            # Once tuned, most moves draw afresh from a t that was fitted to the posterior.
            fresh = len(fitted) > 0 and move > 0 and (move < n_moves or rng.random() > _WALKS)
            size = math.sqrt(_DEGREES / rng.chisquare(_DEGREES)) if fresh else 1.0
            for i in range(len(theta) if fresh else 0):
                trial[i] = fitted[0, i]
            for j in range(len(theta) if move else 0):
                noise = size * rng.standard_normal()
                for i in range(len(theta)):
                    trial[i] += (fitted[1 + i, j] if fresh else proposal[i, j]) * noise
            balance = _height(theta, fitted) - _height(trial, fitted) if fresh else 0.0
            if n_series == 1:
                score = filter_one(trial, tables[0], prior, kept[1 - now], levels[1 - now])
            else:
                score = filter_two(trial, tables, prior, kept[1 - now], levels[1 - now])
            if not move or (
                score < np.inf and score - current + balance > -rng.standard_exponential()
            ):
                current, now, accepted = score, 1 - now, accepted + (move > 0)
                for i in range(len(theta)):
                    theta[i] = trial[i]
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
    return accepted / (n_moves * len(draws)), nu_accepted / len(draws)
