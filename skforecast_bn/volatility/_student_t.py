"""Student's t as a scale mixture of normals: the draws of ν and of each day's mixing variable.

The return is y = exp(h / 2)·sqrt(λ)·ε, with the mixing variable λ = (ν - 2) / χ²(ν). Write
s = y² / exp(h) for the squared standardised return. Given s, and without leverage,

    λ = (ν - 2 + s) / χ²(ν + 1).

A Metropolis step for ν adds ``nu_step[0]`` times a uniform number from 0.5 to 1.5 to log(ν - 2).
A refused step reverses the sign of ``nu_step[0]``. The arrays of days have the shape (n_days,), and
``signs`` is 0 on a missing day.
"""

import math

import numpy as np

from skforecast_bn._utils import Floats, kernel
from skforecast_bn.volatility._model import MU, NU, PHI, RHO, SIGMA

# One logarithm serves this many days. The product of their terms stays within a float's range.
_DAYS_PER_LOG = 8
# Metropolis steps for ν before each draw of the mixing variables, without leverage.
_N_NU_STEPS = 3


@kernel
def _nu_log_posterior(nu: float, squares: Floats, n_observed: int, prior_rate: float) -> float:
    """Return the log posterior density of log(ν - 2), with λ integrated out and no constant.

    For n observed days, and with s = 0 on the others, it is

        n·log(Γ((ν + 1) / 2) / Γ(ν / 2) / sqrt(ν - 2)) - (ν + 1) / 2 · Σ log(1 + s / (ν - 2))
        + log(ν - 2) - rate·ν.
    """
    n_days = len(squares)
    reciprocal = 1 / (nu - 2)
    sum_of_logs = 0.0
    for block_start in range(0, n_days, _DAYS_PER_LOG):
        block_end = min(block_start + _DAYS_PER_LOG, n_days)
        product = 1.0
        for t in range(np.uint64(block_start), np.uint64(block_end)):
            product *= 1 + squares[t] * reciprocal
        sum_of_logs += math.log(product)
    log_constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(nu - 2) / 2
    log_likelihood = n_observed * log_constant - (nu + 1) / 2 * sum_of_logs
    return log_likelihood + math.log(nu - 2) - prior_rate * nu


@kernel
def draw_mixing(
    log_squares: Floats,
    signs: Floats,
    log_variance: Floats,
    parameters: Floats,
    log_mixing: Floats,
    prior_rate: float,
    nu_step: Floats,
    rng: np.random.Generator,
) -> float:
    """Move ν with λ integrated out, and then draw each day's log λ into ``log_mixing``.

    This is for the model without leverage. Return the share of ν's steps that were accepted.
    """
    n_days = len(log_variance)
    squares = np.zeros(n_days)
    # For a plain 0, numba would compile the posterior a second time.
    n_observed = int(np.int64(0))
    for t in range(n_days):
        if signs[t] != 0:
            squares[t] = math.exp(log_squares[t] - log_variance[t])
            n_observed += 1

    nu = parameters[NU]
    log_density = _nu_log_posterior(nu, squares, n_observed, prior_rate)
    n_accepted = 0
    for _ in range(_N_NU_STEPS):
        trial_nu = 2 + (nu - 2) * math.exp(nu_step[0] * (0.5 + rng.random()))
        trial_log_density = _nu_log_posterior(trial_nu, squares, n_observed, prior_rate)
        log_uniform = -rng.standard_exponential()
        if trial_log_density - log_density > log_uniform:
            nu = trial_nu
            log_density = trial_log_density
            n_accepted += 1
        else:
            nu_step[0] = -nu_step[0]
    parameters[NU] = nu

    # The random numbers are faster in a loop of their own. They wait in the result's array.
    for t in range(n_days):
        log_mixing[t] = 2 * rng.standard_gamma((nu + 1) / 2)
    for t in range(n_days):
        chi_squared = log_mixing[t]
        log_mixing[t] = math.log((nu - 2 + squares[t]) / chi_squared) * abs(signs[t])
    return n_accepted / _N_NU_STEPS


@kernel
def draw_mixing_with_leverage(
    log_squares: Floats,
    signs: Floats,
    log_variance: Floats,
    parameters: Floats,
    log_mixing: Floats,
    prior_rate: float,
    nu_step: Floats,
    rng: np.random.Generator,
) -> float:
    """Move ν and every log λ together, and then update each log λ alone.

    Leverage ties λ to the next day's shock η, so it cannot be integrated out. Given ν and h, a
    day's log λ and η have the log density

        ν/2·log(ν/2 - 1) - log Γ(ν/2) - ((ν + 1)·log λ + (ν - 2 + s) / λ) / 2
        - (sign(y)·η - ρ·sqrt(s / λ))² / (2·(1 - ρ²)).

    The step from ν to ν' keeps each log λ at about the same quantile of its conditional
    distribution, which mixes almost as well as integrating it out:

        log λ' - log((ν' - 2 + s) / ν') = stretch·(log λ - log((ν - 2 + s) / ν)),

    where stretch = sqrt((ν + 1) / (ν' + 1)) is also each day's Jacobian. Each λ is then proposed
    from its distribution without leverage, and accepted by the density's last term.

    Return 1 if ν's step was accepted, and else 0.
    """
    n_days = len(log_variance)
    mu = parameters[MU]
    phi = parameters[PHI]
    sigma = parameters[SIGMA]
    rho = parameters[RHO]
    nu = parameters[NU]
    half_precision = 0.5 / (1 - rho * rho)
    squares = np.empty(n_days)  # s
    signed_shocks = np.empty(n_days)  # sign(y)·η
    trial_log_mixing = np.empty(n_days)

    # The joint step. Its log acceptance ratio starts with the prior of log(ν - 2).
    trial_nu = 2 + (nu - 2) * math.exp(nu_step[0] * (0.5 + rng.random()))
    stretch = math.sqrt((nu + 1) / (trial_nu + 1))
    log_ratio = math.log((trial_nu - 2) / (nu - 2)) - prior_rate * (trial_nu - nu)
    n_observed = 0
    for t in range(n_days):
        if signs[t] == 0:
            continue
        n_observed += 1
        square = math.exp(log_squares[t] - log_variance[t])
        squares[t] = square
        deviation = log_mixing[t] - math.log((nu - 2 + square) / nu)
        trial_log_mixing[t] = math.log((trial_nu - 2 + square) / trial_nu) + stretch * deviation
        inverse = math.exp(-log_mixing[t])  # 1 / λ
        trial_inverse = math.exp(-trial_log_mixing[t])
        log_ratio += ((nu + 1) * log_mixing[t] + (nu - 2 + square) * inverse) / 2
        log_ratio -= (
            (trial_nu + 1) * trial_log_mixing[t] + (trial_nu - 2 + square) * trial_inverse
        ) / 2
        if t + 1 < n_days:
            innovation = log_variance[t + 1] - mu - phi * (log_variance[t] - mu)
            shock = signs[t] * innovation / sigma
            signed_shocks[t] = shock
            log_ratio += half_precision * (shock - rho * math.sqrt(square * inverse)) ** 2
            log_ratio -= half_precision * (shock - rho * math.sqrt(square * trial_inverse)) ** 2
    log_constant = nu / 2 * math.log(nu / 2 - 1) - math.lgamma(nu / 2)
    trial_log_constant = trial_nu / 2 * math.log(trial_nu / 2 - 1) - math.lgamma(trial_nu / 2)
    log_ratio += n_observed * (trial_log_constant + math.log(stretch))
    log_ratio -= n_observed * log_constant

    is_accepted = math.log(rng.random()) < log_ratio
    if is_accepted:
        nu = trial_nu
        parameters[NU] = nu
    else:
        nu_step[0] = -nu_step[0]

    # Each day's own step.
    for t in range(n_days):
        if signs[t] == 0:
            continue
        current = trial_log_mixing[t] if is_accepted else log_mixing[t]
        chi_squared = 2 * rng.standard_gamma((nu + 1) / 2)
        trial_inverse = chi_squared / (nu - 2 + squares[t])
        log_mixing[t] = -math.log(trial_inverse)
        if t + 1 < n_days:
            trial_residual = signed_shocks[t] - rho * math.sqrt(squares[t] * trial_inverse)
            residual = signed_shocks[t] - rho * math.sqrt(squares[t] * math.exp(-current))
            log_density_lost = half_precision * (trial_residual**2 - residual**2)
            if rng.standard_exponential() < log_density_lost:  # The proposal is refused.
                log_mixing[t] = current
    return 1.0 if is_accepted else 0.0
