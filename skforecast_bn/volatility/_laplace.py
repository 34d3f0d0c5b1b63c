"""Two series whose returns and volatility shocks are correlated, with the paths integrated out.

The posterior of the paths is nearly normal, and its precision is block tridiagonal. Newton's
method finds its mode, and Laplace's formula gives the likelihood.
"""

import math

import numpy as np

from skforecast_bn._utils import Floats, kernel

NAMES = "mu_1 mu_2 phi_1 phi_2 phi_12 phi_21 sigma_1 sigma_2 rho_returns rho_volatility".split()
_MOST_STEPS = 60
_ROUGH, _FINE = 1e-3, 1e-8  # Of the last step. Only numerical derivatives need the fine one.


def dynamics(p: Floats) -> tuple[Floats, Floats]:
    """Return the log variances' matrix of slopes, and the covariance of their shocks."""
    shared = p[6] * p[7] * p[9]
    return np.array([[p[2], p[4]], [p[5], p[3]]]), np.array(
        [[p[6] ** 2, shared], [shared, p[7] ** 2]]
    )


def is_stationary(p: Floats) -> np.ndarray:
    """Whether both roots of the slopes' matrix lie inside the unit circle."""
    determinant = p[2] * p[3] - p[4] * p[5]
    return (np.abs(determinant) < 1) & (np.abs(p[2] + p[3]) < 1 + determinant)


def stationary_covariance(slopes: Floats, shocks: Floats) -> Floats:
    """Return the long-run covariance of the log variances."""
    (a, b), (c, d) = slopes.tolist()
    system = [
        [1 - a * a, -2 * a * b, -b * b],
        [-a * c, 1 - a * d - b * c, -b * d],
        [-c * c, -2 * c * d, 1 - d * d],
    ]
    first, shared, second = np.linalg.solve(system, shocks.ravel()[[0, 1, 3]])
    return np.array([[first, shared], [shared, second]])


def log_likelihood(returns: Floats, p: Floats, h: Floats, work: Floats, rough: bool) -> float:
    """Move ``h`` to the paths' mode, and return the log likelihood. ``work`` has five rows."""
    slopes, shocks = dynamics(p)
    start = stationary_covariance(slopes, shocks)
    sizes = [m[0, 0] * m[1, 1] - m[0, 1] ** 2 for m in (start, shocks)]
    if min(sizes) <= 0:
        return -np.inf
    precisions = np.linalg.inv([start, shocks])
    total = _newton(
        returns,
        p[:2],
        slopes,
        precisions[0],
        precisions[1],
        p[8],
        h,
        work,
        _ROUGH if rough else _FINE,
    )
    return total - (math.log(sizes[0]) + (h.shape[1] - 1) * math.log(sizes[1])) / 2


def path_variances(p: Floats, work: Floats) -> Floats:
    """Return the paths' posterior variances, from what ``log_likelihood`` left in ``work``."""
    slopes, shocks = dynamics(p)
    link, inverses = np.linalg.solve(shocks, slopes), work[[0, 1, 1, 2]].T.reshape(-1, 2, 2)
    gains, covariances = inverses @ link.T, inverses.copy()
    for t in range(len(inverses) - 2, -1, -1):
        covariances[t] += gains[t] @ covariances[t + 1] @ gains[t].T
    return np.array([covariances[:, 0, 0], covariances[:, 1, 1]])


@kernel
def _newton(
    y: Floats,
    mu: Floats,
    f: Floats,
    first: Floats,
    q: Floats,
    rho: float,
    h: Floats,
    work: Floats,
    tolerance: float,
) -> float:
    n, stiffness = y.shape[1], 0.0
    q11, q12, q22 = q[0, 0], q[0, 1], q[1, 1]
    f11, f12, f21, f22 = f[0, 0], f[0, 1], f[1, 0], f[1, 1]
    b11, b12 = q11 * f11 + q12 * f21, q11 * f12 + q12 * f22  # The block that links two steps.
    b21, b22 = q12 * f11 + q22 * f21, q12 * f12 + q22 * f22
    e11, e12, e22 = f11 * b11 + f21 * b21, f11 * b12 + f21 * b22, f12 * b12 + f22 * b22
    both, log_both = 1 / (1 - rho * rho), math.log(1 - rho * rho)
    for _ in range(_MOST_STEPS):
        cost, product, definite = 0.0, 1.0, True
        d11, d12, d22 = first[0, 0], first[0, 1], first[1, 1]
        x1, x2 = h[0, 0] - mu[0], h[1, 0] - mu[1]
        g1, g2 = -d11 * x1 - d12 * x2, -d12 * x1 - d22 * x2
        cost -= g1 * x1 + g2 * x2
        for t in range(n):
            seen_1, seen_2 = not math.isnan(y[0, t]), not math.isnan(y[1, t])
            a = y[0, t] * math.exp(-h[0, t] / 2) if seen_1 else 0.0
            b = y[1, t] * math.exp(-h[1, t] / 2) if seen_2 else 0.0
            c = both if seen_1 and seen_2 else 1.0
            aa, bb, ab = c * a * a, c * b * b, c * rho * a * b
            cost += aa + bb - 2 * ab + seen_1 * h[0, t] + seen_2 * h[1, t]
            cost += (seen_1 + seen_2) * 1.8378770664093453 + (seen_1 and seen_2) * log_both
            g1, g2 = g1 + (aa - ab - seen_1) / 2, g2 + (bb - ab - seen_2) / 2
            extra = stiffness * abs(ab)
            d11, d22 = d11 + (2 * aa - ab) / 4 + extra, d22 + (2 * bb - ab) / 4 + extra
            d12, u1, u2 = d12 - ab / 4, 0.0, 0.0
            if t + 1 < n:
                x1, x2 = h[0, t] - mu[0], h[1, t] - mu[1]
                r1 = h[0, t + 1] - mu[0] - f11 * x1 - f12 * x2
                r2 = h[1, t + 1] - mu[1] - f21 * x1 - f22 * x2
                u1, u2 = q11 * r1 + q12 * r2, q12 * r1 + q22 * r2
                cost += r1 * u1 + r2 * u2
                g1, g2 = g1 + f11 * u1 + f21 * u2, g2 + f12 * u1 + f22 * u2
                d11, d12, d22 = d11 + e11, d12 + e12, d22 + e22
            size = d11 * d22 - d12 * d12
            if not (size > 0 and d11 > 0):
                definite = False
                break
            i11, i12, i22 = d22 / size, -d12 / size, d11 / size
            s1, s2 = i11 * g1 + i12 * g2, i12 * g1 + i22 * g2
            work[0, t], work[1, t], work[2, t], work[3, t], work[4, t] = i11, i12, i22, s1, s2
            product *= size
            if t % 8 == 7:  # One log for many steps.
                cost, product = cost + math.log(product), 1.0
            k11, k12 = b11 * i11 + b12 * i12, b11 * i12 + b12 * i22
            k21, k22 = b21 * i11 + b22 * i12, b21 * i12 + b22 * i22
            d11, d12 = q11 - k11 * b11 - k12 * b12, q12 - k11 * b21 - k12 * b22
            d22 = q22 - k21 * b21 - k22 * b22
            g1, g2 = b11 * s1 + b12 * s2 - u1, b21 * s1 + b22 * s2 - u2
        if not definite:  # Far from the mode, the curvature is made safe for one step.
            if stiffness:
                break
            stiffness = 0.5
            continue
        s1 = s2 = largest = 0.0
        for t in range(n - 1, -1, -1):
            v1, v2 = b11 * s1 + b21 * s2, b12 * s1 + b22 * s2
            s1 = work[3, t] = work[3, t] + work[0, t] * v1 + work[1, t] * v2
            s2 = work[4, t] = work[4, t] + work[1, t] * v1 + work[2, t] * v2
            largest = max(largest, abs(s1), abs(s2))
        share = 1 / max(largest / 1.5, 1.0)
        for t in range(n):
            h[0, t], h[1, t] = h[0, t] + share * work[3, t], h[1, t] + share * work[4, t]
        if largest < tolerance and not stiffness:
            return -(cost + math.log(product)) / 2
        stiffness = 0.0
    return -np.inf
