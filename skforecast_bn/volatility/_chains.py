"""Chains of the sampler: their start, their tuning, and what is kept of their paths."""

from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed
from scipy.special import gammaln

from skforecast_bn._utils import Floats, track
from skforecast_bn.volatility._mixture import UNKNOWN
from skforecast_bn.volatility._model import Parameters, Prior
from skforecast_bn.volatility._sampler import run_sweeps

_PATH_EVERY = 8  # Sweeps between the paths that enter the averages. Neighbours differ little.
_TUNE_EVERY = 20
_ROUNDS = 10  # Progress is reported this many times.
# By dimension: the coordinates from the slowest to mix, and the steps that a sweep takes. Step k
# moves the k-th of those coordinates, and the later ones as they usually go with it.
_ORDERS = {2: [1, 0], 3: [1, 2, 0], 5: [1, 3, 4, 0, 2]}
_MOVES = {2: [0, 0, 1], 3: [0, 0, 1, 2], 5: [0, 1, 2, 3, 4, 0]}
_ACCEPTED = 0.5


@dataclass(frozen=True)
class Posterior:
    """Draws of shape (chains, draws, Parameters), and averages of the paths, one row a series."""

    draws: Floats
    log_variance: Floats
    log_variance_sd: Floats
    volatility: Floats
    mean_deviance: float


def deviance(logs: Floats, h: Floats, nu: float) -> float:
    """Return -2 log p(y | h) from log y², which is NaN on a missing day."""
    seen = ~np.isnan(logs)
    squares, total = np.exp((logs - h)[seen]), h[seen].sum()
    if nu == np.inf:
        return float(total + squares.sum() + len(squares) * np.log(2 * np.pi))
    constant = np.log(np.pi * (nu - 2)) + 2 * (gammaln(nu / 2) - gammaln((nu + 1) / 2))
    return float(total + (nu + 1) * np.log1p(squares / (nu - 2)).sum() + len(squares) * constant)


class _Chain:
    def __init__(self, returns: Floats, prior: Prior, rng: np.random.Generator) -> None:
        n_series, n = returns.shape
        self.prior, self.rng = prior, rng
        # The sampler measures h from μ's prior mean.
        self.centres = np.array([[prior.mu_mean], [prior.mu_2_mean]])[:n_series]
        self.raw_logs = 2 * np.log(np.abs(returns))
        self.logs = np.nan_to_num(self.raw_logs - self.centres)
        self.signs = np.nan_to_num(np.sign(returns))
        start = [1.8, -1.5, 1.8, -1.5, 0] if n_series == 2 else [1.8, -1.5, 0][: 2 + prior.leverage]
        self.theta = start + 0.3 * rng.standard_normal(len(start))
        level = np.nanmean(self.raw_logs, axis=1, keepdims=True) + 1.27 - self.centres
        self.h, self.tails = np.repeat(level, n, axis=1), np.zeros(n)
        self.p = np.array(Parameters(level[0, 0], 0.9, 0.2, nu=10.0 if prior.student else np.inf))
        self.components = np.full((n_series, n), UNKNOWN, dtype=np.int8)
        self.order, self.moves = _ORDERS[len(start)], np.array(_MOVES[len(start)])
        self.steps = np.eye(len(start))[self.order] * min(0.5, 5 / np.sqrt(n))
        self.nu_step = np.array([min(1.0, 15 / np.sqrt(n))])
        self.draws: list[Floats] = []
        self.sums = np.zeros((3, n_series, n))
        self.deviances: list[float] = []

    def _sweep(self, count: int) -> tuple[Floats, Floats]:
        """Return the draws, and how many moves each step and then ν made in a sweep."""
        draws, accepted = np.empty((count, len(self.p))), np.zeros(len(self.theta) + 1)
        state = self.theta, self.p, self.h, self.tails, self.components, self.steps
        rest = self.nu_step, self.moves, draws, accepted, self.rng
        run_sweeps(self.logs, self.signs, self.prior, *state, *rest)
        return draws, accepted / count

    def burn_in(self, count: int) -> None:
        """Tune the steps, which then stay fixed so that the kept draws are exact."""
        visited, order = list[Floats](), self.order
        for done in range(0, count, _TUNE_EVERY):
            draws, rates = self._sweep(min(_TUNE_EVERY, count - done))
            pace = 2 / np.sqrt(1 + len(visited) / 3)
            self.steps *= np.exp(pace * (rates[:-1] / np.bincount(self.moves) - _ACCEPTED))[:, None]
            self.nu_step = np.clip(self.nu_step * np.exp(pace * (rates[-1] - _ACCEPTED)), -2, 2)
            visited.append(_coordinates(draws, len(order))[:, order])
            if 100 <= done < 0.8 * count:
                covariance = np.cov(np.concatenate(visited[len(visited) // 3 :]).T)
                root = np.linalg.cholesky(covariance + 0.02 * np.diag(np.diag(covariance) + 1e-6))
                self.steps[:, order] = (root / np.diag(root) * np.diag(self.steps[:, order])).T

    def sample(self, count: int) -> None:
        for done in range(0, count, _PATH_EVERY):
            self.draws.append(self._sweep(min(_PATH_EVERY, count - done))[0])
            self.sums += self.h, self.h**2, np.exp(self.h / 2)
            self.deviances.append(deviance(self.raw_logs, self.h + self.centres, self.p[4]))


def _coordinates(draws: Floats, size: int) -> Floats:
    p = Parameters(*draws.T)
    second = [np.arctanh(p.phi_2), np.log(p.sigma_2), p.phi_12 / np.sqrt(1 - p.phi)]
    rest = second if size == 5 else [np.arctanh(p.rho)]
    return np.column_stack([np.arctanh(p.phi), np.log(p.sigma), *rest][:size])


def sample_posterior(
    returns: Floats,
    prior: Prior,
    sizes: tuple[int, int, int],
    rng: np.random.Generator,
    n_jobs: int | None,
    progress: bool,
) -> Posterior:
    """Run ``sizes`` = (chains, burn-in, draws) on one series, or on two with spillover."""
    n_chains, n_burn, n_draws = sizes
    seeds = np.random.SeedSequence(int(rng.integers(2**63))).spawn(n_chains)
    chains = [_Chain(returns, prior, np.random.default_rng(seed)) for seed in seeds]
    counts = np.diff(np.linspace(0, n_draws, _ROUNDS + 1).astype(int))
    rounds = [(_Chain.burn_in, n_burn), *((_Chain.sample, count) for count in counts)]
    with Parallel(n_jobs, require="sharedmem") as run:
        for method, count in track(rounds, len(rounds), "Sampling", progress):
            run(delayed(method)(chain, count) for chain in chains)
    deviances = np.concatenate([chain.deviances for chain in chains])
    mean, square, volatility = np.sum([chain.sums for chain in chains], axis=0) / len(deviances)
    draws = np.array([np.concatenate(chain.draws) for chain in chains])
    draws[..., 0] += prior.mu_mean
    draws[..., 5] += prior.mu_2_mean
    centres, spread = chains[0].centres, np.sqrt(np.maximum(square - mean**2, 0))
    return Posterior(
        draws, mean + centres, spread, volatility * np.exp(centres / 2), deviances.mean()
    )
