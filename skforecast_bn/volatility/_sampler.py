"""The compiled block sampler.

log y² is the log variance h plus noise, and the noise is taken as a mixture of ten normals. Given
each day's component, the model is linear and Gaussian. So a sweep has four steps:

1. With Student's t, draw ν and each day's mixing variable (``_student_t``).
2. Draw each day's component (``_mixture``).
3. Move φ, σ, and ρ or the second series' parameters, by Metropolis steps, with h and μ integrated
   out by a Kalman filter (``_kalman_one``, ``_kalman_two``).
4. Draw μ and the whole path of h at once, from that filter's results.

The components let σ move only a little in a sweep. Two things keep the chain from diffusing: each
component is mirrored in its conditional distribution, and each Metropolis step keeps its direction
until it is refused.

The draws are not reweighted for the mixture's error, so they follow the posterior of the mixture
model, which approximates that of the exact one.
"""

import math
from typing import NamedTuple

import numpy as np

from skforecast_bn._utils import Floats, Ints, kernel
from skforecast_bn.volatility._kalman_one import N_FILTERED_ROWS_ONE, draw_path_one, filter_one
from skforecast_bn.volatility._kalman_two import (
    N_FILTERED_ROWS_TWO,
    N_MU_POSTERIOR_ENTRIES,
    draw_paths_two,
    filter_two,
)
from skforecast_bn.volatility._mixture import (
    N_LINEAR_MODEL_ROWS,
    NO_COMPONENT,
    draw_components,
    draw_components_with_leverage,
)
from skforecast_bn.volatility._model import (
    ATANH_PHI,
    ATANH_PHI_2,
    ATANH_RHO,
    LOG_SIGMA,
    LOG_SIGMA_2,
    PHI,
    PHI_2,
    PHI_12,
    RHO,
    SCALED_PHI_12,
    SIGMA,
    SIGMA_2,
    Prior,
)
from skforecast_bn.volatility._student_t import draw_mixing, draw_mixing_with_leverage

# Drawing the mixing variables is slow, so it is done once in this many sweeps. With leverage, ν
# moves so little that it needs every sweep.
_SWEEPS_PER_MIXING_DRAW = 2


class Workspace(NamedTuple):
    """The working arrays of ``run_sweeps``. Making them inside it would add to its compilation."""

    trial: Floats  # The coordinates that a Metropolis step proposes.
    gaussian_log_squares: Floats  # log y² - log λ
    linear_models: Floats
    # The filter's results have two slots: one for the current point, and one for a trial.
    filtered: Floats
    mu_posteriors: Floats


def new_workspace(log_squares: Floats, n_coordinates: int) -> Workspace:
    """Return the working arrays for ``log_squares``, of shape (n_series, n_days)."""
    n_series, n_days = log_squares.shape
    n_filtered_rows = N_FILTERED_ROWS_ONE if n_series == 1 else N_FILTERED_ROWS_TWO
    return Workspace(
        trial=np.empty(n_coordinates),
        gaussian_log_squares=log_squares.copy(),
        linear_models=np.zeros((n_series, N_LINEAR_MODEL_ROWS, n_days)),
        filtered=np.empty((2, n_filtered_rows, n_days)),
        mu_posteriors=np.empty((2, N_MU_POSTERIOR_ENTRIES)),
    )


def model_form(n_series: int, prior: Prior) -> list[bool | None]:
    """Return the last five arguments of ``run_sweeps``: True where each applies, or else None.

    numba leaves out a branch under ``if argument is not None`` when the argument is None, and it
    leaves out no other. So each alternative has its own argument, and a fit compiles only the
    kernels that its model runs.
    """
    conditions = [n_series == 1, n_series == 2, prior.student, prior.leverage, not prior.leverage]
    return [True if applies else None for applies in conditions]


@kernel
def run_sweeps(
    log_squares: Floats,
    signs: Floats,
    prior: Prior,
    coordinates: Floats,
    parameters: Floats,
    log_variance: Floats,
    log_mixing: Floats,
    components: np.ndarray,
    steps: Floats,
    nu_step: Floats,
    schedule: Ints,
    draws: Floats,
    n_accepted: Floats,
    rng: np.random.Generator,
    workspace: Workspace,
    one_series: bool | None,
    two_series: bool | None,
    student: bool | None,
    with_leverage: bool | None,
    without_leverage: bool | None,
) -> float:
    """Run one sweep for each row of ``draws``, and change the chain's state in place.

    Parameters
    ----------
    log_squares, signs : ndarray of shape (n_series, n_days)
        log y² less μ's prior mean, and the sign of y. Both are 0 on a missing day.
    prior : Prior
        The model's options and priors.
    coordinates : ndarray of shape (n_coordinates,)
        State: the unbounded coordinates that the Metropolis steps move.
    parameters : ndarray of shape (9,)
        State: the fields of ``Parameters``, with each μ less its prior mean.
    log_variance : ndarray of shape (n_series, n_days)
        State: h less μ's prior mean.
    log_mixing : ndarray of shape (n_days,)
        State: the log of each day's mixing variable of Student's t.
    components : ndarray of shape (n_series, n_days)
        State: each day's mixture component.
    steps : ndarray of shape (n_coordinates, n_coordinates)
        State: a Metropolis step in each row. It is taken times a uniform number from 0.5 to 1.5,
        and reversed when it is refused.
    nu_step : ndarray of shape (1,)
        State: the step in log(ν - 2).
    schedule : ndarray of int
        The rows of ``steps`` that a sweep takes, in order.
    draws : ndarray of shape (n_sweeps, 9)
        Output: ``parameters`` after each sweep.
    n_accepted : ndarray of shape (n_coordinates,)
        Output: how often each row of ``steps`` was accepted is added to it.
    rng : Generator
        The chain's random numbers.
    workspace : Workspace
        Working arrays, from ``new_workspace``.
    one_series, two_series, student, with_leverage, without_leverage : True or None
        The form of the model, from ``model_form``.

    Returns
    -------
    float
        The acceptance rate of ν's steps, summed over the sweeps.
    """
    n_series, n_days = log_squares.shape
    n_coordinates = len(coordinates)
    trial, gaussian_log_squares, linear_models, filtered, mu_posteriors = workspace
    sweeps_per_mixing_draw = 1 if prior.leverage else _SWEEPS_PER_MIXING_DRAW
    nu_acceptance = 0.0

    for sweep in range(len(draws)):
        # 1. Student's t, which only a single series has.
        if student is not None and sweep % sweeps_per_mixing_draw == 0:
            arguments = (
                log_squares[0],
                signs[0],
                log_variance[0],
                parameters,
                log_mixing,
                prior.nu_rate,
                nu_step,
                rng,
            )
            if with_leverage is not None:
                acceptance_rate = draw_mixing_with_leverage(*arguments)
            if without_leverage is not None:
                acceptance_rate = draw_mixing(*arguments)
            nu_acceptance += acceptance_rate * sweeps_per_mixing_draw
            for t in range(n_days):
                gaussian_log_squares[0, t] = log_squares[0, t] - log_mixing[t]
                # λ was drawn with the components integrated out, so the old ones are void.
                components[0, t] = NO_COMPONENT

        # 2. The mixture components.
        for series in range(n_series):
            if with_leverage is not None:
                draw_components_with_leverage(
                    gaussian_log_squares[series],
                    signs[series],
                    log_variance[series],
                    parameters,
                    components[series],
                    linear_models[series],
                    rng,
                )
            if without_leverage is not None:
                draw_components(
                    gaussian_log_squares[series],
                    signs[series],
                    log_variance[series],
                    components[series],
                    linear_models[series],
                    rng,
                )

        # 3. The Metropolis steps. Turn -1 is no move: its step of length zero evaluates the current
        # point under the new components, which gives the density that the moves must compete with.
        log_density = -np.inf
        current_slot = 0
        for turn in range(-1, len(schedule)):
            is_move = turn >= 0
            step = steps[schedule[turn]]
            length = 0.5 + rng.random()
            if not is_move:
                length = 0.0
            for i in range(n_coordinates):
                trial[i] = coordinates[i] + length * step[i]

            trial_slot = 1 - current_slot
            if one_series is not None:
                trial_log_density = filter_one(
                    trial, linear_models[0], prior, filtered[trial_slot], mu_posteriors[trial_slot]
                )
            if two_series is not None:
                trial_log_density = filter_two(
                    trial, linear_models, prior, filtered[trial_slot], mu_posteriors[trial_slot]
                )

            is_accepted = not is_move
            if is_move and trial_log_density < np.inf:  # This also refuses NaN.
                log_uniform = -rng.standard_exponential()
                is_accepted = trial_log_density - log_density > log_uniform
            if is_accepted:
                log_density = trial_log_density
                current_slot = trial_slot
                for i in range(n_coordinates):
                    coordinates[i] = trial[i]
                if is_move:
                    n_accepted[schedule[turn]] += 1
            else:
                for i in range(n_coordinates):
                    step[i] = -step[i]

        # 4. μ and the path.
        parameters[PHI] = math.tanh(coordinates[ATANH_PHI])
        parameters[SIGMA] = math.exp(coordinates[LOG_SIGMA])
        if one_series is not None:
            if prior.leverage:
                parameters[RHO] = math.tanh(coordinates[ATANH_RHO])
            draw_path_one(
                parameters,
                linear_models[0],
                filtered[current_slot],
                mu_posteriors[current_slot],
                log_variance[0],
                rng,
            )
        if two_series is not None:
            parameters[PHI_2] = math.tanh(coordinates[ATANH_PHI_2])
            parameters[SIGMA_2] = math.exp(coordinates[LOG_SIGMA_2])
            parameters[PHI_12] = coordinates[SCALED_PHI_12] * math.sqrt(1 - parameters[PHI])
            draw_paths_two(
                parameters, filtered[current_slot], mu_posteriors[current_slot], log_variance, rng
            )

        for i in range(len(parameters)):
            draws[sweep, i] = parameters[i]
    return nu_acceptance
