"""The model of ``VolatilitySpillover``, and its likelihood with the paths integrated out.

For the two series' returns y and log variances h,

    y[t] = exp(h[t] / 2)·ε[t]
    h[t+1] - μ = Φ·(h[t] - μ) + η[t],    Φ = [[φ₁, φ₁₂], [φ₂₁, φ₂]].

The two ε are standard normal with the correlation ``rho_returns``. The two η are normal with the
standard deviations σ₁ and σ₂ and the correlation ``rho_volatility``. The first h has the stationary
distribution.

The posterior of the paths is nearly normal, and its precision is block tridiagonal. Newton's method
finds its mode, and Laplace's formula gives the likelihood.
"""

import math

import numpy as np

from skforecast_bn._utils import Floats, kernel

# The entries of an array of parameters, and their positions.
PARAMETER_NAMES = [
    "mu_1",
    "mu_2",
    "phi_1",
    "phi_2",
    "phi_12",
    "phi_21",
    "sigma_1",
    "sigma_2",
    "rho_returns",
    "rho_volatility",
]
MUS = slice(0, 2)
PERSISTENCES = slice(2, 4)
LEADS = slice(4, 6)
SIGMAS = slice(6, 8)
CORRELATIONS = slice(8, 10)

# Rows of a workspace. For each day: the inverse of its pivot block, and its Newton step.
_INVERSE_11 = 0
_INVERSE_12 = 1
_INVERSE_22 = 2
_STEP_1 = 3
_STEP_2 = 4
_N_WORKSPACE_ROWS = 5

# Newton's method has converged when no h moves by more than the tolerance. Only numerical
# derivatives of the likelihood need the fine one.
_TOLERANCE = 1e-3
_FINE_TOLERANCE = 1e-8
# The likelihood is -inf if it has not converged after this many steps.
_MAX_NEWTON_STEPS = 60
# A step is shortened until no h moves by more than this.
_MAX_STEP = 1.5
# Far from the mode, the returns' cross term can make the Hessian indefinite. This share of that
# term's absolute value, added to the diagonal, makes it positive definite.
_SAFE_DAMPING = 0.5
# One logarithm serves this many days. The product of their determinants stays in a float's range.
_DAYS_PER_LOG = 8
_LOG_2_PI = math.log(2 * math.pi)


def dynamics(parameters: Floats) -> tuple[Floats, Floats]:
    """Return the transition matrix Φ and the covariance of the shocks η, both of shape (2, 2)."""
    phi_1, phi_2 = parameters[PERSISTENCES]
    phi_12, phi_21 = parameters[LEADS]
    sigma_1, sigma_2 = parameters[SIGMAS]
    _, rho_volatility = parameters[CORRELATIONS]
    covariance = sigma_1 * sigma_2 * rho_volatility
    transition = np.array([[phi_1, phi_12], [phi_21, phi_2]])
    shock_covariance = np.array([[sigma_1**2, covariance], [covariance, sigma_2**2]])
    return transition, shock_covariance


def is_stationary(persistences: Floats, leads: Floats) -> np.ndarray:
    """Return whether both eigenvalues of Φ lie inside the unit circle.

    The arguments are (φ₁, φ₂) and (φ₁₂, φ₂₁), of shape (2,), or (2, n) for n matrices.
    """
    phi_1, phi_2 = persistences
    phi_12, phi_21 = leads
    determinant = phi_1 * phi_2 - phi_12 * phi_21
    trace = phi_1 + phi_2
    return (np.abs(determinant) < 1) & (np.abs(trace) < 1 + determinant)


def stationary_covariance(transition: Floats, shock_covariance: Floats) -> Floats:
    """Return the long-run covariance V of h, which solves V - Φ·V·Φ' = the shocks' covariance."""
    (phi_1, phi_12), (phi_21, phi_2) = transition.tolist()
    # One equation for each of the entries 11, 12 and 22.
    system = [
        [1 - phi_1 * phi_1, -2 * phi_1 * phi_12, -phi_12 * phi_12],
        [-phi_1 * phi_21, 1 - phi_1 * phi_2 - phi_12 * phi_21, -phi_12 * phi_2],
        [-phi_21 * phi_21, -2 * phi_21 * phi_2, 1 - phi_2 * phi_2],
    ]
    right_side = [shock_covariance[0, 0], shock_covariance[0, 1], shock_covariance[1, 1]]
    variance_1, covariance, variance_2 = np.linalg.solve(system, right_side)
    return np.array([[variance_1, covariance], [covariance, variance_2]])


def make_workspace(n_days: int) -> Floats:
    """Return the array in which ``log_likelihood`` factorises the paths' precision."""
    return np.empty((_N_WORKSPACE_ROWS, n_days))


def log_likelihood(
    returns: Floats, parameters: Floats, log_variance: Floats, workspace: Floats, fine: bool = False
) -> float:
    """Return Laplace's approximation of log p(y | parameters), or -inf if it fails.

    With the mode ĥ of the paths, and the Hessian H of -log p(y, h) there, it is

        log p(y, ĥ) + n_days·log 2π - log det H / 2.

    The search starts from ``log_variance``, of shape (2, n_days), and leaves the mode in it.
    ``fine`` asks for the precision that numerical derivatives need.
    """
    transition, shock_covariance = dynamics(parameters)
    initial_covariance = stationary_covariance(transition, shock_covariance)
    initial_determinant = _determinant(initial_covariance)
    shock_determinant = _determinant(shock_covariance)
    if min(initial_determinant, shock_determinant) <= 0:
        return -np.inf
    initial_precision, shock_precision = np.linalg.inv([initial_covariance, shock_covariance])
    rho_returns, _ = parameters[CORRELATIONS]
    tolerance = _FINE_TOLERANCE if fine else _TOLERANCE

    log_density = _find_mode(
        returns,
        parameters[MUS],
        transition,
        initial_precision,
        shock_precision,
        rho_returns,
        log_variance,
        workspace,
        tolerance,
    )
    n_transitions = log_variance.shape[1] - 1
    log_determinant = math.log(initial_determinant) + n_transitions * math.log(shock_determinant)
    return log_density - log_determinant / 2


def _determinant(covariance: Floats) -> float:
    """Return the determinant of a symmetric 2 × 2 matrix."""
    return covariance[0, 0] * covariance[1, 1] - covariance[0, 1] ** 2


def path_covariances(parameters: Floats, workspace: Floats) -> Floats:
    """Return the posterior covariance of each day's h, of shape (n_days, 2, 2).

    ``log_likelihood`` must have left its factorisation for these parameters in ``workspace``. In
    the terms of ``_find_mode``, the last day has C = D⁻¹, and the days before it have

        C[t] = D[t]⁻¹ + G·C[t+1]·G',    G = D[t]⁻¹·B'.
    """
    transition, shock_covariance = dynamics(parameters)
    coupling = np.linalg.solve(shock_covariance, transition)
    entries = workspace[[_INVERSE_11, _INVERSE_12, _INVERSE_12, _INVERSE_22]]
    inverse_pivots = entries.T.reshape(-1, 2, 2)
    gains = inverse_pivots @ coupling.T
    covariances = inverse_pivots.copy()
    for t in range(len(covariances) - 2, -1, -1):
        covariances[t] += gains[t] @ covariances[t + 1] @ gains[t].T
    return covariances


@kernel
def _find_mode(
    returns: Floats,
    mu: Floats,
    transition: Floats,
    initial_precision: Floats,
    shock_precision: Floats,
    rho: float,
    log_variance: Floats,
    workspace: Floats,
    tolerance: float,
) -> float:
    """Move ``log_variance`` to the paths' mode by Newton's method, and return -deviance / 2.

    Write x = h - μ, z = y·exp(-h / 2), and Q for the shocks' precision. The deviance is
    -2·log p(y, h) + log det H, without the determinants and the 2π of h's own distribution:

        x[0]'·(initial precision)·x[0] + Σ η'·Q·η + log det H
        + Σ ((z₁² + z₂² - 2ρ·z₁·z₂) / (1 - ρ²) + h₁ + h₂ + 2·log 2π + log(1 - ρ²)).

    A day with one return has z² + h + log 2π as its last term, and a day with none has nothing.

    A Newton step s solves H·s = g, where g is the gradient of log p(y, h). H is block tridiagonal,
    with -B = -Q·Φ below its diagonal. A forward pass eliminates one day after another, and a
    backward pass gives the step:

        D[t+1] = H[t+1, t+1] - B·D[t]⁻¹·B',    g[t+1] ← g[t+1] + B·D[t]⁻¹·g[t]
        s[t] = D[t]⁻¹·(g[t] + B'·s[t+1]),    log det H = Σ log det D[t].

    The 2 × 2 algebra is written out in scalars, so that the loops allocate no arrays. Return -inf
    if the search fails.
    """
    n_days = returns.shape[1]
    phi_1 = transition[0, 0]
    phi_12 = transition[0, 1]
    phi_21 = transition[1, 0]
    phi_2 = transition[1, 1]
    precision_11 = shock_precision[0, 0]  # Q
    precision_12 = shock_precision[0, 1]
    precision_22 = shock_precision[1, 1]
    coupling_11 = precision_11 * phi_1 + precision_12 * phi_21  # B = Q·Φ
    coupling_12 = precision_11 * phi_12 + precision_12 * phi_2
    coupling_21 = precision_12 * phi_1 + precision_22 * phi_21
    coupling_22 = precision_12 * phi_12 + precision_22 * phi_2
    next_day_11 = phi_1 * coupling_11 + phi_21 * coupling_21  # Φ'·Q·Φ, the next day's part of H.
    next_day_12 = phi_1 * coupling_12 + phi_21 * coupling_22
    next_day_22 = phi_12 * coupling_12 + phi_2 * coupling_22
    pair_weight = 1 / (1 - rho * rho)
    pair_log_determinant = math.log(1 - rho * rho)

    damping = 0.0
    for _ in range(_MAX_NEWTON_STEPS):
        # ---- The forward pass. It starts with the distribution of the first day's h.
        pivot_11 = initial_precision[0, 0]  # D
        pivot_12 = initial_precision[0, 1]
        pivot_22 = initial_precision[1, 1]
        x_1 = log_variance[0, 0] - mu[0]
        x_2 = log_variance[1, 0] - mu[1]
        gradient_1 = -pivot_11 * x_1 - pivot_12 * x_2
        gradient_2 = -pivot_12 * x_1 - pivot_22 * x_2
        deviance = -(gradient_1 * x_1 + gradient_2 * x_2)
        determinant_product = 1.0  # Of the latest pivots, which are not yet in the deviance.
        is_positive_definite = True

        for t in range(n_days):
            # Add the day's returns. A series has a count of 1 or 0 of them.
            h_1 = log_variance[0, t]
            h_2 = log_variance[1, t]
            z_1 = z_2 = count_1 = count_2 = 0.0
            if not math.isnan(returns[0, t]):
                z_1 = returns[0, t] * math.exp(-h_1 / 2)
                count_1 = 1.0
            if not math.isnan(returns[1, t]):
                z_2 = returns[1, t] * math.exp(-h_2 / 2)
                count_2 = 1.0
            weight = 1.0
            constant = (count_1 + count_2) * _LOG_2_PI
            if count_1 + count_2 == 2:
                weight = pair_weight
                constant += pair_log_determinant
            square_1 = weight * z_1 * z_1
            square_2 = weight * z_2 * z_2
            cross = weight * rho * z_1 * z_2
            deviance += square_1 + square_2 - 2 * cross + count_1 * h_1 + count_2 * h_2
            deviance += constant
            gradient_1 += (square_1 - cross - count_1) / 2
            gradient_2 += (square_2 - cross - count_2) / 2
            ridge = damping * abs(cross)
            pivot_11 = pivot_11 + (2 * square_1 - cross) / 4 + ridge
            pivot_22 = pivot_22 + (2 * square_2 - cross) / 4 + ridge
            pivot_12 -= cross / 4

            # Add the transition to the next day.
            weighted_shock_1 = weighted_shock_2 = 0.0  # Q·η
            if t + 1 < n_days:
                x_1 = h_1 - mu[0]
                x_2 = h_2 - mu[1]
                shock_1 = log_variance[0, t + 1] - mu[0] - phi_1 * x_1 - phi_12 * x_2
                shock_2 = log_variance[1, t + 1] - mu[1] - phi_21 * x_1 - phi_2 * x_2
                weighted_shock_1 = precision_11 * shock_1 + precision_12 * shock_2
                weighted_shock_2 = precision_12 * shock_1 + precision_22 * shock_2
                deviance += shock_1 * weighted_shock_1 + shock_2 * weighted_shock_2
                gradient_1 = gradient_1 + phi_1 * weighted_shock_1 + phi_21 * weighted_shock_2
                gradient_2 = gradient_2 + phi_12 * weighted_shock_1 + phi_2 * weighted_shock_2
                pivot_11 += next_day_11
                pivot_12 += next_day_12
                pivot_22 += next_day_22

            # Invert the pivot, and keep D⁻¹ and D⁻¹·g for the backward pass.
            determinant = pivot_11 * pivot_22 - pivot_12 * pivot_12
            if not (determinant > 0 and pivot_11 > 0):
                is_positive_definite = False
                break
            inverse_11 = pivot_22 / determinant
            inverse_12 = -pivot_12 / determinant
            inverse_22 = pivot_11 / determinant
            solved_1 = inverse_11 * gradient_1 + inverse_12 * gradient_2
            solved_2 = inverse_12 * gradient_1 + inverse_22 * gradient_2
            workspace[_INVERSE_11, t] = inverse_11
            workspace[_INVERSE_12, t] = inverse_12
            workspace[_INVERSE_22, t] = inverse_22
            workspace[_STEP_1, t] = solved_1
            workspace[_STEP_2, t] = solved_2
            determinant_product *= determinant
            if t % _DAYS_PER_LOG == _DAYS_PER_LOG - 1:
                deviance += math.log(determinant_product)
                determinant_product = 1.0

            # Eliminate day t, which starts the pivot and the gradient of day t + 1.
            gain_11 = coupling_11 * inverse_11 + coupling_12 * inverse_12  # B·D⁻¹
            gain_12 = coupling_11 * inverse_12 + coupling_12 * inverse_22
            gain_21 = coupling_21 * inverse_11 + coupling_22 * inverse_12
            gain_22 = coupling_21 * inverse_12 + coupling_22 * inverse_22
            pivot_11 = precision_11 - gain_11 * coupling_11 - gain_12 * coupling_12
            pivot_12 = precision_12 - gain_11 * coupling_21 - gain_12 * coupling_22
            pivot_22 = precision_22 - gain_21 * coupling_21 - gain_22 * coupling_22
            gradient_1 = coupling_11 * solved_1 + coupling_12 * solved_2 - weighted_shock_1
            gradient_2 = coupling_21 * solved_1 + coupling_22 * solved_2 - weighted_shock_2

        if not is_positive_definite:  # Repeat the pass with damping, for this step alone.
            if damping > 0:
                break
            damping = _SAFE_DAMPING
            continue

        # ---- The backward pass.
        step_1 = step_2 = largest_step = 0.0
        for t in range(n_days - 1, -1, -1):
            carried_1 = coupling_11 * step_1 + coupling_21 * step_2  # B'·s[t+1]
            carried_2 = coupling_12 * step_1 + coupling_22 * step_2
            inverse_11 = workspace[_INVERSE_11, t]
            inverse_12 = workspace[_INVERSE_12, t]
            inverse_22 = workspace[_INVERSE_22, t]
            step_1 = workspace[_STEP_1, t] + inverse_11 * carried_1 + inverse_12 * carried_2
            step_2 = workspace[_STEP_2, t] + inverse_12 * carried_1 + inverse_22 * carried_2
            workspace[_STEP_1, t] = step_1
            workspace[_STEP_2, t] = step_2
            largest_step = max(largest_step, abs(step_1), abs(step_2))

        # ---- The step.
        step_share = 1 / max(largest_step / _MAX_STEP, 1.0)
        for t in range(n_days):
            log_variance[0, t] += step_share * workspace[_STEP_1, t]
            log_variance[1, t] += step_share * workspace[_STEP_2, t]
        if largest_step < tolerance and damping == 0:
            return -(deviance + math.log(determinant_product)) / 2
        damping = 0.0
    return -np.inf
