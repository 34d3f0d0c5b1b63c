"""Chains of the block sampler: their start, their tuning, and what is kept of their paths."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy.special import gammaln

from skforecast_bn._utils import Floats, showing_compilation, track
from skforecast_bn.volatility._mixture import NO_COMPONENT
from skforecast_bn.volatility._model import (
    ATANH_PHI,
    ATANH_PHI_2,
    ATANH_RHO,
    LOG_SIGMA,
    LOG_SIGMA_2,
    MEAN_LOG_SQUARED_NORMAL,
    MU,
    MU_2,
    NU,
    SCALED_PHI_12,
    Parameters,
    Prior,
)
from skforecast_bn.volatility._sampler import model_form, new_workspace, run_sweeps

# One path in this many sweeps enters the averages. Neighbouring paths differ little.
_SWEEPS_PER_PATH = 8
# The kept draws are made in this many rounds, and progress is reported after each.
_N_ROUNDS = 10

# ---- The start

# The coordinates start about φ = 0.95 and σ = 0.22, and ρ and φ₁₂ about zero.
_START_ATANH_PHI = 1.8
_START_LOG_SIGMA = -1.5
# Each chain's start is moved at random by this standard deviation, so that the chains differ.
_START_SD = 0.3
# The first draws of ν and of the components use these values, before any coordinate has moved.
_FIRST_PHI = 0.9
_FIRST_SIGMA = 0.2
_FIRST_NU = 10.0
# A first step is this over the root of the number of days, as a posterior narrows, up to a cap.
_FIRST_STEP = 5
_MAX_FIRST_STEP = 0.5
_FIRST_NU_STEP = 15
_MAX_FIRST_NU_STEP = 1.0

# ---- The tuning

# The steps are tuned after each batch of this many sweeps.
_SWEEPS_PER_BATCH = 20
# Their lengths are tuned toward this acceptance rate.
_TARGET_ACCEPTANCE = 0.5
# After k batches, a log length changes by _TUNING_RATE / sqrt(1 + k / _TUNING_DECAY_BATCHES) times
# the acceptance rate's distance from its target.
_TUNING_RATE = 2
_TUNING_DECAY_BATCHES = 3
# The cap on the step in log(ν - 2).
_MAX_NU_STEP = 2
# The steps' directions are tuned from this sweep on, and until this share of the burn-in. The
# rest of it tunes their lengths alone.
_FIRST_DIRECTION_SWEEP = 100
_LAST_DIRECTION_SHARE = 0.8
# This share of each variance, after this floor is added to it, keeps the covariance invertible.
_RIDGE = 0.02
_VARIANCE_FLOOR = 1e-6


class ChainLengths(NamedTuple):
    """How many chains are run, and how many sweeps each spends on tuning and then keeps."""

    n_chains: int
    n_burn: int
    n_draws: int


@dataclass(frozen=True)
class Posterior:
    """The draws of the parameters, and averages over the paths.

    ``draws`` has the shape (n_chains, n_draws, 9), with the fields of ``Parameters``. The next
    three have the shape (n_series, n_days): the posterior mean and standard deviation of h, and the
    posterior mean of exp(h / 2).
    """

    draws: Floats
    log_variance: Floats
    log_variance_sd: Floats
    volatility: Floats
    mean_deviance: float


class _Walk(NamedTuple):
    """The Metropolis walk of one form of the model.

    ``start`` has the coordinates' starting values. ``order`` lists them from the slowest to mix.
    Step k moves the k-th of those, and the later ones as they usually move with it. ``schedule``
    lists the steps that a sweep takes, with the slowest twice.
    """

    start: list[float]
    order: list[int]
    schedule: list[int]


_ONE_SERIES_WALK = _Walk(
    start=[_START_ATANH_PHI, _START_LOG_SIGMA],
    order=[LOG_SIGMA, ATANH_PHI],
    schedule=[0, 0, 1],
)
_LEVERAGE_WALK = _Walk(
    start=[_START_ATANH_PHI, _START_LOG_SIGMA, 0.0],
    order=[LOG_SIGMA, ATANH_RHO, ATANH_PHI],
    schedule=[0, 0, 1, 2],
)
_TWO_SERIES_WALK = _Walk(
    start=[_START_ATANH_PHI, _START_LOG_SIGMA, _START_ATANH_PHI, _START_LOG_SIGMA, 0.0],
    order=[LOG_SIGMA, LOG_SIGMA_2, SCALED_PHI_12, ATANH_PHI, ATANH_PHI_2],
    schedule=[0, 1, 2, 3, 4, 0],
)


class _Batch(NamedTuple):
    """The draws of some sweeps, and the acceptance rate of each step and of ν's step."""

    draws: Floats
    acceptance: Floats
    nu_acceptance: float


def log_squared(returns: Floats) -> Floats:
    """Return log y², which is NaN on a missing day."""
    return 2 * np.log(np.abs(returns))


def deviance(log_squares: Floats, log_variance: Floats, nu: float) -> float:
    """Return -2·log p(y | h, ν), which is equation (9) of the source paper.

    Both arrays have the shape (n_series, n_days). With s = y² / exp(h), each observed day adds

        normal:  h + s + log 2π
        t:       h + (ν + 1)·log(1 + s / (ν - 2)) + log(π·(ν - 2)) + 2·log(Γ(ν/2) / Γ((ν + 1)/2)).

    It leaves out leverage, under which h[t+1] also tells of y[t].
    """
    is_observed = ~np.isnan(log_squares)
    squares = np.exp((log_squares - log_variance)[is_observed])
    if nu == np.inf:
        misfit = squares.sum()
        constant = np.log(2 * np.pi)
    else:
        misfit = (nu + 1) * np.log1p(squares / (nu - 2)).sum()
        constant = np.log(np.pi * (nu - 2)) + 2 * (gammaln(nu / 2) - gammaln((nu + 1) / 2))
    return float(log_variance[is_observed].sum() + misfit + len(squares) * constant)


def _prior_means(prior: Prior, n_series: int) -> Floats:
    """Return the prior means of μ, from which the sampler measures h and μ: (n_series, 1)."""
    return np.array([[prior.mu_mean], [prior.mu_2_mean]])[:n_series]


class _Chain:
    """One chain: its data, its state as ``run_sweeps`` describes it, and its results."""

    def __init__(self, returns: Floats, prior: Prior, rng: np.random.Generator) -> None:
        n_series, n_days = returns.shape
        self.prior = prior
        self.rng = rng
        if n_series == 2:
            self.walk = _TWO_SERIES_WALK
        elif prior.leverage:
            self.walk = _LEVERAGE_WALK
        else:
            self.walk = _ONE_SERIES_WALK
        self.schedule = np.array(self.walk.schedule)
        n_coordinates = len(self.walk.start)

        # The data.
        self.prior_means = _prior_means(prior, n_series)
        self.log_squares = log_squared(returns)
        self.centred_log_squares = np.nan_to_num(self.log_squares - self.prior_means)
        self.signs = np.nan_to_num(np.sign(returns))

        # The state. Each path starts flat, at the level of the data.
        mean_log_squares = np.nanmean(self.log_squares, axis=1, keepdims=True)
        levels = mean_log_squares - MEAN_LOG_SQUARED_NORMAL - self.prior_means
        nu = _FIRST_NU if prior.student else np.inf
        self.parameters = np.array(Parameters(levels[0, 0], _FIRST_PHI, _FIRST_SIGMA, nu=nu))
        self.coordinates = self.walk.start + _START_SD * rng.standard_normal(n_coordinates)
        self.log_variance = np.repeat(levels, n_days, axis=1)
        self.log_mixing = np.zeros(n_days)
        self.components = np.full((n_series, n_days), NO_COMPONENT, dtype=np.int8)
        step_length = min(_MAX_FIRST_STEP, _FIRST_STEP / np.sqrt(n_days))
        self.steps = np.eye(n_coordinates)[self.walk.order] * step_length
        self.nu_step = np.array([min(_MAX_FIRST_NU_STEP, _FIRST_NU_STEP / np.sqrt(n_days))])

        # The results. Only sums of the paths are kept, and a deviance for each path in them.
        self.draws: list[Floats] = []
        self.deviances: list[float] = []
        self.log_variance_sum = np.zeros((n_series, n_days))
        self.squared_log_variance_sum = np.zeros((n_series, n_days))
        self.volatility_sum = np.zeros((n_series, n_days))

    def burn_in(self, n_sweeps: int) -> None:
        """Tune the steps, which then stay fixed so that tuning cannot bias the kept draws."""
        history: list[Floats] = []
        for n_done in range(0, n_sweeps, _SWEEPS_PER_BATCH):
            batch = self._run(min(_SWEEPS_PER_BATCH, n_sweeps - n_done))
            self._tune_lengths(batch, n_earlier_batches=len(history))
            history.append(self._coordinates_of(batch.draws)[:, self.walk.order])
            if _FIRST_DIRECTION_SWEEP <= n_done < _LAST_DIRECTION_SHARE * n_sweeps:
                last_two_thirds = history[len(history) // 3 :]
                self._tune_directions(np.concatenate(last_two_thirds))

    def sample(self, n_sweeps: int) -> None:
        """Keep the parameters of every sweep, and add a path to the sums after each batch."""
        for n_done in range(0, n_sweeps, _SWEEPS_PER_PATH):
            batch = self._run(min(_SWEEPS_PER_PATH, n_sweeps - n_done))
            self.draws.append(batch.draws)
            self.log_variance_sum += self.log_variance
            self.squared_log_variance_sum += self.log_variance**2
            self.volatility_sum += np.exp(self.log_variance / 2)
            log_variance = self.log_variance + self.prior_means
            self.deviances.append(deviance(self.log_squares, log_variance, self.parameters[NU]))

    def _run(self, n_sweeps: int) -> _Batch:
        """Advance the chain by some sweeps."""
        draws = np.empty((n_sweeps, len(self.parameters)))
        n_accepted = np.zeros(len(self.steps))
        nu_acceptance = run_sweeps(
            self.centred_log_squares,
            self.signs,
            self.prior,
            self.coordinates,
            self.parameters,
            self.log_variance,
            self.log_mixing,
            self.components,
            self.steps,
            self.nu_step,
            self.schedule,
            draws,
            n_accepted,
            self.rng,
            new_workspace(self.centred_log_squares, len(self.coordinates)),
            *model_form(len(self.signs), self.prior),
        )
        tries_per_sweep = np.bincount(self.schedule)
        return _Batch(draws, n_accepted / n_sweeps / tries_per_sweep, nu_acceptance / n_sweeps)

    def _tune_lengths(self, batch: _Batch, n_earlier_batches: int) -> None:
        """Lengthen the steps that are accepted too often, and shorten the others."""
        rate = _TUNING_RATE / np.sqrt(1 + n_earlier_batches / _TUNING_DECAY_BATCHES)
        factors = np.exp(rate * (batch.acceptance - _TARGET_ACCEPTANCE))
        self.steps *= factors[:, None]
        nu_factor = np.exp(rate * (batch.nu_acceptance - _TARGET_ACCEPTANCE))
        self.nu_step = np.clip(self.nu_step * nu_factor, -_MAX_NU_STEP, _MAX_NU_STEP)

    def _tune_directions(self, history: Floats) -> None:
        """Point step k along column k of the Cholesky factor of the coordinates' covariance.

        ``history`` has the shape (n_sweeps, n_coordinates), with its columns in the walk's order.
        Each step keeps its length in its own coordinate.
        """
        covariance = np.cov(history.T)
        ridge = _RIDGE * np.diag(np.diag(covariance) + _VARIANCE_FLOOR)
        cholesky = np.linalg.cholesky(covariance + ridge)
        directions = cholesky / np.diag(cholesky)
        lengths = np.diag(self.steps[:, self.walk.order])
        self.steps[:, self.walk.order] = (directions * lengths).T

    def _coordinates_of(self, draws: Floats) -> Floats:
        """Return the coordinates of draws of the parameters: (n_sweeps, n_coordinates)."""
        parameters = Parameters._make(draws.T)
        coordinates = np.empty((len(draws), len(self.coordinates)))
        coordinates[:, ATANH_PHI] = np.arctanh(parameters.phi)
        coordinates[:, LOG_SIGMA] = np.log(parameters.sigma)
        if self.walk is _LEVERAGE_WALK:
            coordinates[:, ATANH_RHO] = np.arctanh(parameters.rho)
        elif self.walk is _TWO_SERIES_WALK:
            coordinates[:, ATANH_PHI_2] = np.arctanh(parameters.phi_2)
            coordinates[:, LOG_SIGMA_2] = np.log(parameters.sigma_2)
            coordinates[:, SCALED_PHI_12] = parameters.phi_12 / np.sqrt(1 - parameters.phi)
        return coordinates


def independent_generators(rng: np.random.Generator, count: int) -> list[np.random.Generator]:
    """Return a generator for each job, so that no result depends on how the jobs are run."""
    seeds = np.random.SeedSequence(int(rng.integers(2**63))).spawn(count)
    return [np.random.default_rng(seed) for seed in seeds]


def sample_posterior(
    returns: Floats,
    prior: Prior,
    lengths: ChainLengths,
    rng: np.random.Generator,
    n_jobs: int | None,
    progress: bool,
) -> Posterior:
    """Run the chains on one series, or on two with spillover, and pool their results."""
    generators = independent_generators(rng, lengths.n_chains)
    chains = [_Chain(returns, prior, generator) for generator in generators]

    rounds = [(_Chain.burn_in, lengths.n_burn)]
    round_ends = np.linspace(0, lengths.n_draws, _N_ROUNDS + 1).astype(int)
    for n_sweeps in np.diff(round_ends):
        rounds.append((_Chain.sample, n_sweeps))
    with showing_compilation(progress), Parallel(n_jobs, require="sharedmem") as parallel:
        for advance, n_sweeps in track(rounds, len(rounds), "Sampling", progress):
            parallel(delayed(advance)(chain, n_sweeps) for chain in chains)
    return _pool(chains, prior)


def _pool(chains: list[_Chain], prior: Prior) -> Posterior:
    """Join the chains' results, and add μ's prior mean back to h and μ."""
    draws = np.array([np.concatenate(chain.draws) for chain in chains])
    draws[..., MU] += prior.mu_mean
    draws[..., MU_2] += prior.mu_2_mean

    deviances = np.concatenate([chain.deviances for chain in chains])
    n_paths = len(deviances)
    mean = np.sum([chain.log_variance_sum for chain in chains], axis=0) / n_paths
    mean_square = np.sum([chain.squared_log_variance_sum for chain in chains], axis=0) / n_paths
    volatility = np.sum([chain.volatility_sum for chain in chains], axis=0) / n_paths
    prior_means = _prior_means(prior, n_series=len(mean))
    return Posterior(
        draws=draws,
        log_variance=mean + prior_means,
        log_variance_sd=np.sqrt(np.maximum(mean_square - mean**2, 0)),
        volatility=volatility * np.exp(prior_means / 2),
        mean_deviance=deviances.mean(),
    )
