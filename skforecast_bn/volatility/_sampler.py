"""The compiled block sampler.

log y² is the log variance h plus noise, and the noise is taken as a mixture of ten normals (Omori,
Chib, Shephard and Nakajima, 2007). Given each day's component the model is linear and Gaussian.
So each sweep moves φ, σ and ρ or φ₁₂ with h and μ integrated out by a Kalman filter, and then
draws μ and the whole path at once.

The Metropolis coordinates are atanh φ and log σ, then atanh ρ for one series, or the second
series' pair and φ₁₂/√(1 - φ₁) for two. That last form straightens the ridge between φ₁ and φ₁₂.
"""

import math

import numpy as np
from scipy.special import softmax

from skforecast_bn._jit import kernel
from skforecast_bn._validation import Floats
from skforecast_bn.volatility._model import Prior

_WEIGHTS = np.array([609, 4775, 13057, 20674, 22715, 18842, 12047, 5591, 1575, 115]) / 1e5
_MEANS = (
    np.array([192677, 134744, 73504, 2266, -85173, -197278, -346788, -555246, -868384, -1465000])
    / 1e5
)
_VARIANCES = (
    np.array([11265, 17788, 26768, 40611, 62699, 98583, 157469, 254498, 416591, 733342]) / 1e5
)
_LOG_HEIGHTS = np.log(_WEIGHTS / np.sqrt(_VARIANCES))
_HALF_PRECISIONS = 0.5 / _VARIANCES
_SIZES = np.exp(_MEANS / 2 + _VARIANCES / 8)  # The mean of |ε| within each component.
# Rows of a series' working table: log y² less the component's mean, the component's variance (0
# on a missing day), and the line c - d·h that stands for the day's standardised return.
_VALUE, _NOISE, _SHOCK, _SHOCK_SLOPE = range(4)
_LOWEST_GAP, _CELLS_PER_UNIT, _CELLS = -30.0, 40, 2000


def _tabulate_components() -> Floats:
    """Return the components' cumulative probabilities on a grid of gaps between log y² and h."""
    gaps = _LOWEST_GAP + np.arange(_CELLS + 1)[:, None] / _CELLS_PER_UNIT
    return np.cumsum(
        softmax(_LOG_HEIGHTS - _HALF_PRECISIONS * (gaps - _MEANS) ** 2, axis=1), axis=1
    )


_CUMULATIVE = _tabulate_components()


@kernel
def _draw_components(
    logs: Floats, signs: Floats, h: Floats, p: Floats, table: Floats, rng: np.random.Generator
) -> None:
    mu, phi, sigma, rho = p[0], p[1], p[2], p[3]
    weights, spread = np.empty(10), 0.5 / (sigma * sigma * (1 - rho * rho))
    for t in range(len(h)):
        if signs[t] == 0:
            continue
        gap, cut, chosen = logs[t] - h[t], rng.random(), 0
        if rho == 0 or t + 1 == len(h):  # Interpolating the table saves ten exponentials.
            place = min(max((gap - _LOWEST_GAP) * _CELLS_PER_UNIT, 0.0), _CELLS - 1e-9)
            cell = int(place)
            for j in range(9):
                low = _CUMULATIVE[cell, j]
                chosen += low + (place - cell) * (_CUMULATIVE[cell + 1, j] - low) < cut
        else:
            step, pull = h[t + 1] - mu - phi * (h[t] - mu), signs[t] * rho * sigma
            top, total = -np.inf, 0.0
            for j in range(10):
                weights[j] = _LOG_HEIGHTS[j] - _HALF_PRECISIONS[j] * (gap - _MEANS[j]) ** 2
                weights[j] -= spread * (step - pull * _SIZES[j] * (1 + (gap - _MEANS[j]) / 2)) ** 2
                top = max(top, weights[j])
            for j in range(10):
                total += np.exp(np.float32(max(weights[j] - top, -60.0)))
                weights[j] = total
            for j in range(9):
                chosen += weights[j] < cut * total
        value, size = logs[t] - _MEANS[chosen], signs[t] * _SIZES[chosen]
        table[_VALUE, t], table[_NOISE, t] = value, _VARIANCES[chosen]
        table[_SHOCK, t], table[_SHOCK_SLOPE, t] = size * (1 + value / 2), size / 2


@kernel
def _log_prior(z: float, log_sigma: float, prior: Prior) -> float:
    """Return the prior of one series' atanh φ and log σ."""
    power = -2 * log_sigma if prior.inverse_gamma else 2 * log_sigma
    on_sigma = prior.sigma_shape * power - prior.sigma_rate * math.exp(power)
    return _log_beta(z, prior.phi_a, prior.phi_b) + on_sigma


@kernel
def _log_beta(z: float, a: float, b: float) -> float:
    return -a * math.log1p(math.exp(-2 * z)) - b * math.log1p(math.exp(2 * z))


@kernel
def _first_variance(phi: float, sigma: float, prior: Prior) -> float:
    return sigma * sigma / (1 - phi * phi if prior.stationary else 1.0)


@kernel
def _filter_one(theta: Floats, table: Floats, prior: Prior, kept: Floats, level: Floats) -> float:
    """Return the log posterior of ``theta``, keeping the filter's states and μ's posterior.

    The filtered mean of h is a + b·μ, which lets μ be integrated out at the end.
    """
    phi, sigma = math.tanh(theta[0]), math.exp(theta[1])
    pull = sigma * math.tanh(theta[2]) if prior.leverage else 0.0
    a, b, p = 0.0, 1.0, _first_variance(phi, sigma, prior)
    vv = vb = bb = log_det = 0.0
    product = 1.0
    for t in range(table.shape[1]):
        noise, variance = table[_NOISE, t], sigma * sigma
        if noise > 0:
            inverse, v = 1 / (p + noise), table[_VALUE, t] - a
            vv, vb, bb = vv + v * v * inverse, vb + v * b * inverse, bb + b * b * inverse
            product *= p + noise
            a, b, p = a + p * inverse * v, b * noise * inverse, p * noise * inverse
            variance -= pull * pull
        if t % 32 == 0:  # One log for many days.
            log_det, product = log_det + math.log(product), 1.0
        kept[0, t], kept[1, t], kept[2, t] = a, b, p
        slope = phi - pull * table[_SHOCK_SLOPE, t]
        a, b, p = (
            slope * a + pull * table[_SHOCK, t],
            slope * b + 1 - phi,
            slope * slope * p + variance,
        )
    precision = bb + prior.mu_sd**-2  # μ is measured from its prior mean.
    level[0], level[1] = vb / precision, precision
    total = -0.5 * (log_det + math.log(product * precision) + vv - vb * vb / precision)
    if prior.leverage:
        total += _log_beta(theta[2], prior.rho_a, prior.rho_b)
    return total + _log_prior(theta[0], theta[1], prior)


@kernel
def _draw_one(
    p: Floats, table: Floats, kept: Floats, level: Floats, h: Floats, rng: np.random.Generator
) -> None:
    mu = p[0] = level[0] + rng.standard_normal() / math.sqrt(level[1])
    phi, sigma, pull = p[1], p[2], p[2] * p[3]
    for t in range(len(h) - 1, -1, -1):
        mean, variance = kept[0, t] + kept[1, t] * mu, kept[2, t]
        if t + 1 < len(h):
            slope = phi - pull * table[_SHOCK_SLOPE, t]
            noise = sigma * sigma - (pull * pull if table[_NOISE, t] > 0 else 0.0)
            share = variance / (slope * slope * variance + noise)
            ahead = slope * mean + pull * table[_SHOCK, t] + (1 - phi) * mu
            mean, variance = mean + share * slope * (h[t + 1] - ahead), share * noise
        h[t] = mean + math.sqrt(variance) * rng.standard_normal()


@kernel
def _filter_two(theta: Floats, tables: Floats, prior: Prior, kept: Floats, level: Floats) -> float:
    """Do the same for two series. The state is h - μ, with mean a - b·μ₁ - c·μ₂."""
    f1, s1, f2, s2 = (
        math.tanh(theta[0]),
        math.exp(theta[1]),
        math.tanh(theta[2]),
        math.exp(theta[3]),
    )
    g = theta[4] * math.sqrt(1 - f1)
    p11, p12, p22 = _first_variance(f1, s1, prior), 0.0, _first_variance(f2, s2, prior)
    a1 = a2 = b1 = b2 = c1 = c2 = vv = vb = vc = bb = bc = cc = log_det = 0.0
    product = 1.0
    for t in range(tables.shape[2]):
        for k in range(2):
            noise = tables[k, _NOISE, t]
            if noise == 0:
                continue
            if k == 0:
                v, b, c, k1, k2, total = (
                    tables[0, _VALUE, t] - a1,
                    1 - b1,
                    -c1,
                    p11,
                    p12,
                    p11 + noise,
                )
            else:
                v, b, c, k1, k2, total = (
                    tables[1, _VALUE, t] - a2,
                    -b2,
                    1 - c2,
                    p12,
                    p22,
                    p22 + noise,
                )
            inverse = 1 / total
            product *= total
            u, d, e = v * inverse, b * inverse, c * inverse
            vv, vb, vc, bb, bc, cc = (
                vv + v * u,
                vb + b * u,
                vc + c * u,
                bb + b * d,
                bc + b * e,
                cc + c * e,
            )
            a1, a2, b1, b2, c1, c2 = (
                a1 + k1 * u,
                a2 + k2 * u,
                b1 + k1 * d,
                b2 + k2 * d,
                c1 + k1 * e,
                c2 + k2 * e,
            )
            p11, p12, p22 = (
                p11 - k1 * k1 * inverse,
                p12 - k1 * k2 * inverse,
                p22 - k2 * k2 * inverse,
            )
        if t % 16 == 0:
            log_det, product = log_det + math.log(product), 1.0
        kept[0, t], kept[1, t], kept[2, t], kept[3, t], kept[4, t], kept[5, t] = (
            a1,
            a2,
            b1,
            b2,
            c1,
            c2,
        )
        kept[6, t], kept[7, t], kept[8, t] = p11, p12, p22
        a1, a2, b1, b2, c1, c2 = (
            f1 * a1 + g * a2,
            f2 * a2,
            f1 * b1 + g * b2,
            f2 * b2,
            f1 * c1 + g * c2,
            f2 * c2,
        )
        p11 = f1 * f1 * p11 + 2 * f1 * g * p12 + g * g * p22 + s1 * s1
        p12, p22 = f2 * (f1 * p12 + g * p22), f2 * f2 * p22 + s2 * s2
    bb, cc = bb + prior.mu_sd**-2, cc + prior.mu_sd**-2
    det = bb * cc - bc * bc
    m1, m2 = (cc * vb - bc * vc) / det, (bb * vc - bc * vb) / det
    level[0], level[1], level[2], level[3], level[4] = m1, m2, cc / det, -bc / det, bb / det
    total = -0.5 * (log_det + math.log(product * det) + vv - m1 * vb - m2 * vc)
    total += 0.5 * (math.log(1 - f1) - ((g - prior.spillover_mean) / prior.spillover_sd) ** 2)
    return total + _log_prior(theta[0], theta[1], prior) + _log_prior(theta[2], theta[3], prior)


@kernel
def _normal_pair(
    v11: float, v12: float, v22: float, rng: np.random.Generator
) -> tuple[float, float]:
    first = math.sqrt(max(v11, 1e-300)) * rng.standard_normal()
    slope = v12 / max(v11, 1e-300)
    return first, slope * first + math.sqrt(max(v22 - slope * v12, 0.0)) * rng.standard_normal()


@kernel
def _draw_two(p: Floats, kept: Floats, level: Floats, h: Floats, rng: np.random.Generator) -> None:
    e1, e2 = _normal_pair(level[2], level[3], level[4], rng)
    mu1, mu2 = level[0] + e1, level[1] + e2
    p[0], p[5] = mu1, mu2
    x1 = x2 = 0.0
    for t in range(h.shape[1] - 1, -1, -1):
        m1 = kept[0, t] - kept[2, t] * mu1 - kept[4, t] * mu2
        m2 = kept[1, t] - kept[3, t] * mu1 - kept[5, t] * mu2
        p11, p12, p22 = kept[6, t], kept[7, t], kept[8, t]
        # Tomorrow's two states are two more noisy observations of today's.
        for k in range(2 if t + 1 < h.shape[1] else 0):
            z1, z2, seen, noise = (p[1], p[8], x1, p[2]) if k == 0 else (0.0, p[6], x2, p[7])
            k1, k2 = z1 * p11 + z2 * p12, z1 * p12 + z2 * p22
            inverse = 1 / (z1 * k1 + z2 * k2 + noise * noise)
            u = (seen - z1 * m1 - z2 * m2) * inverse
            m1, m2 = m1 + k1 * u, m2 + k2 * u
            p11, p12, p22 = (
                p11 - k1 * k1 * inverse,
                p12 - k1 * k2 * inverse,
                p22 - k2 * k2 * inverse,
            )
        e1, e2 = _normal_pair(p11, p12, p22, rng)
        x1, x2 = m1 + e1, m2 + e2
        h[0, t], h[1, t] = mu1 + x1, mu2 + x2


@kernel
def _draw_tails(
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
            nu_accepted += _draw_tails(
                logs[0], signs[0], h[0], p, tails, prior.nu_rate, nu_step, rng
            )
            for t in range(n):
                adjusted[0, t] = logs[0, t] - tails[t]
        for k in range(n_series):
            _draw_components(adjusted[k], signs[k], h[k], p, tables[k], rng)
        current, now = -np.inf, 0
        for move in range(n_moves + 1):  # The first pass scores the current point.
            for i in range(len(theta)):
                trial[i] = theta[i]
            for j in range(len(theta) if move else 0):
                noise = rng.standard_normal()
                for i in range(len(theta)):
                    trial[i] += proposal[i, j] * noise
            if n_series == 1:
                score = _filter_one(trial, tables[0], prior, kept[1 - now], levels[1 - now])
            else:
                score = _filter_two(trial, tables, prior, kept[1 - now], levels[1 - now])
            if not move or (score < np.inf and score - current > -rng.standard_exponential()):
                current, now, accepted = score, 1 - now, accepted + (move > 0)
                for i in range(len(theta)):
                    theta[i] = trial[i]
        p[1], p[2] = math.tanh(theta[0]), math.exp(theta[1])
        if n_series == 1:
            p[3] = math.tanh(theta[2]) if prior.leverage else 0.0
            _draw_one(p, tables[0], kept[now], levels[now], h[0], rng)
        else:
            p[6], p[7], p[8] = (
                math.tanh(theta[2]),
                math.exp(theta[3]),
                theta[4] * math.sqrt(1 - p[1]),
            )
            _draw_two(p, kept[now], levels[now], h, rng)
        for i in range(len(p)):
            draws[sweep, i] = p[i]
    return accepted / (n_moves * len(draws)), nu_accepted / len(draws)
