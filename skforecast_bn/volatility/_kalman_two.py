"""Two series given their components: the Kalman filter, and a draw of the paths."""

import math

import numpy as np

from skforecast_bn._utils import Floats, kernel
from skforecast_bn.volatility._kalman_one import first_variance, log_prior
from skforecast_bn.volatility._mixture import NOISE, VALUE
from skforecast_bn.volatility._model import Prior


@kernel
def filter_two(theta: Floats, tables: Floats, prior: Prior, kept: Floats, level: Floats) -> float:
    """Do what ``filter_one`` does. The state is h - μ, with mean a - b·μ₁ - c·μ₂."""
    f1, s1, f2, s2 = (
        math.tanh(theta[0]),
        math.exp(theta[1]),
        math.tanh(theta[2]),
        math.exp(theta[3]),
    )
    g = theta[4] * math.sqrt(1 - f1)
    p11, p12, p22 = first_variance(f1, s1, prior), 0.0, first_variance(f2, s2, prior)
    a1 = a2 = b1 = b2 = c1 = c2 = vv = vb = vc = bb = bc = cc = log_det = 0.0
    product = 1.0
    for t in range(tables.shape[2]):
        for k in range(2):
            noise = tables[k, NOISE, t]
            if noise == 0:
                continue
            if k == 0:
                v, b, c, k1, k2, total = (
                    tables[0, VALUE, t] - a1,
                    1 - b1,
                    -c1,
                    p11,
                    p12,
                    p11 + noise,
                )
            else:
                v, b, c, k1, k2, total = (
                    tables[1, VALUE, t] - a2,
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
    return total + log_prior(theta[0], theta[1], prior) + log_prior(theta[2], theta[3], prior)


@kernel
def _normal_pair(
    v11: float, v12: float, v22: float, rng: np.random.Generator
) -> tuple[float, float]:
    first = math.sqrt(max(v11, 1e-300)) * rng.standard_normal()
    slope = v12 / max(v11, 1e-300)
    return first, slope * first + math.sqrt(max(v22 - slope * v12, 0.0)) * rng.standard_normal()


@kernel
def draw_two(p: Floats, kept: Floats, level: Floats, h: Floats, rng: np.random.Generator) -> None:
    """Draw both means, and then the paths backward from the filter's states."""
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
