"""The posterior of two markets' volatility with or without each lead, and its evidence."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from skforecast_bn._utils import Floats, hessian
from skforecast_bn.volatility._laplace import is_stationary, log_likelihood

PHI_SHAPES, SIGMA_SD = (20.0, 1.5), 0.5
_ROUGH_SPREADS = np.array([0.2, 0.2, 0.02, 0.02, 0.02, 0.02, 0.15, 0.15, 0.03, 0.2])
_DEGREES, _STAGES, _WALK_EVERY = 8.0, 6, 3


@dataclass(frozen=True)
class Target:
    """The posterior over μ, the slopes, log σ and atanh ρ. ``edges`` says if φ₁₂ and φ₂₁ are in."""

    returns: Floats
    levels: Floats
    mu_sd: float
    lead_sd: float
    edges: tuple[bool, bool]

    @cached_property
    def used(self) -> np.ndarray:
        """Which of ``NAMES`` are free."""
        return np.array([True] * 4 + [*self.edges] + [True] * 4)

    @cached_property
    def seen_levels(self) -> Floats:
        """The data's mean log variances, where searches start, since the prior may be far off."""
        return np.nanmean(np.log(self.returns**2), axis=1) + 1.27  # The mean of log ε² is -1.27.

    def parameters(self, free: Floats) -> Floats:
        """Turn coordinates into the values of ``NAMES``."""
        p = np.zeros((*free.shape[:-1], len(self.used)))
        p[..., self.used] = free
        p[..., 6:8], p[..., 8:] = np.exp(p[..., 6:8].clip(-9, 9)), np.tanh(p[..., 8:].clip(-9, 9))
        return p

    def log_prior(self, free: Floats, p: Floats) -> float:
        """Return the density of the coordinates. Each ρ is uniform."""
        if max(abs(p[2]), abs(p[3])) >= 1 or np.abs(free[-4:]).max() > 6 or not is_stationary(p):
            return -np.inf
        (a, b), leads = PHI_SHAPES, p[4:6] / self.lead_sd
        scores = np.concatenate([(p[:2] - self.levels) / self.mu_sd, leads, p[6:8] / SIGMA_SD])
        total = ((a - 1) * np.log((1 + p[2:4]) / 2) + (b - 1) * np.log((1 - p[2:4]) / 2)).sum()
        total += free[-4] + free[-3] + np.log1p(-(p[8:] ** 2)).sum() - scores @ scores / 2
        return float(total - self._log_constant)

    @cached_property
    def _log_constant(self) -> float:
        rng, slopes = np.random.default_rng(0), np.empty((6, 20_000))
        slopes[2:4] = 2 * rng.beta(*PHI_SHAPES, (2, 20_000)) - 1
        slopes[4:] = self.lead_sd * rng.standard_normal((2, 20_000)) * self.used[4:6, None]
        spreads = np.array([self.mu_sd, SIGMA_SD / 2] * 2 + [self.lead_sd] * sum(self.edges))
        normals = np.log(np.sqrt(2 * np.pi) * spreads).sum() + np.log(is_stationary(slopes).mean())
        return float(normals + 2 * special.betaln(*PHI_SHAPES) + 4 * math.log(2))


class Walker:
    """A point of the posterior, with the paths' mode there, from which the next one is sought."""

    def __init__(self, target: Target) -> None:
        self.target, n = target, target.returns.shape[1]
        self.h, self.work = np.repeat(target.seen_levels[:, None], n, axis=1), np.empty((5, n))
        self.at, self.density, self.likelihood = np.zeros(target.used.sum()), -np.inf, -np.inf

    def consider(
        self, free: Floats, needed: float = -np.inf, rough: bool = True
    ) -> tuple[float, float]:
        """Return a point's log density and likelihood. Go there if the first beats ``needed``."""
        p, h = self.target.parameters(free), self.h.copy()
        if (prior := self.target.log_prior(free, p)) == -np.inf:
            return -np.inf, -np.inf
        if not math.isfinite(fit := log_likelihood(self.target.returns, p, h, self.work, rough)):
            return -np.inf, -np.inf
        if prior + fit > needed:
            self.at, self.h, self.density, self.likelihood = free.copy(), h, prior + fit, fit
        return prior + fit, fit


@dataclass(frozen=True)
class Proposal:
    """A multivariate t."""

    centre: Floats
    root: Floats

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw points, one a row."""
        sizes = np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (count, 1)))
        return self.centre + sizes * (rng.standard_normal((count, len(self.root))) @ self.root.T)

    def log_density(self, points: Floats) -> Floats:
        """Return each row's log density."""
        k, scores = len(self.root), np.linalg.solve(self.root, (points - self.centre).T)
        constant = special.gammaln((_DEGREES + k) / 2) - special.gammaln(_DEGREES / 2)
        constant -= k / 2 * math.log(math.pi * _DEGREES) + np.linalg.slogdet(self.root)[1]
        return constant - (_DEGREES + k) / 2 * np.log1p((scores**2).sum(axis=0) / _DEGREES)


@dataclass(frozen=True)
class Survey:
    """A posterior's weighted points, the t that fits them, and a walker at their mean."""

    points: Floats
    weights: Floats
    proposal: Proposal
    log_evidence: float
    dic: float
    walker: Walker

    def positive(self) -> Floats:
        """Return the probabilities that φ₁₂ and φ₂₁ are positive, as far as the points can tell."""
        slopes = self.walker.target.parameters(self.points)[:, 4:6]
        return np.maximum(self.weights @ (slopes > 0), 1 / len(slopes))


def survey(target: Target, budget: int, rng: np.random.Generator) -> Survey:
    """Sample by importance, refitting the proposal in stages.

    After Cornuet and others, "Adaptive Multiple Importance Sampling", 2012.
    """
    walker = Walker(target)
    proposal, used, batches, values = _about_the_mode(walker), [], [], []
    for _ in range(_STAGES):
        used.append(proposal)
        batches.append(proposal.draw(max(budget // _STAGES, 20), rng))
        values += [walker.consider(point, np.inf) for point in batches[-1]]
        points, (densities, fits) = np.concatenate(batches), np.transpose(values)
        mixture = special.logsumexp([q.log_density(points) for q in used], 0, 1 / len(used))
        if np.isinf(logs := densities - mixture).all():
            raise ValueError("The model cannot fit these series. Check them for faults.")
        weights = special.softmax(logs)
        # A few lucky points must not decide the next proposal.
        capped = np.minimum(weights, np.sort(weights)[-int(np.sqrt(len(weights)))] or 1)
        capped /= capped.sum()
        share, gaps = 1 / (1 + 15 * capped @ capped), points - capped @ points
        covariance = (
            share * (gaps.T * capped) @ gaps + (1 - share) * proposal.root @ proposal.root.T
        )
        centre = share * capped @ points + (1 - share) * proposal.centre
        proposal = Proposal(centre, np.linalg.cholesky(covariance))
    if walker.consider(weights @ points)[0] == -np.inf:
        walker.consider(points[densities.argmax()])
    dic = 2 * walker.likelihood - 4 * weights[weights > 0] @ fits[weights > 0]
    evidence = special.logsumexp(logs) - np.log(len(logs))
    return Survey(points, weights, proposal, float(evidence), float(dic), walker)


def _about_the_mode(walker: Walker) -> Proposal:
    target = walker.target
    signs, spreads = np.nan_to_num(np.sign(target.returns)), _ROUGH_SPREADS[target.used]
    rho = np.clip(np.sin(np.pi / 2 * np.mean(signs[0] * signs[1])), -0.99, 0.99)
    start = np.array([*target.seen_levels, 0.95, 0.95, 0, 0, -1.5, -1.5, np.arctanh(rho), abs(rho)])

    def loss(step: Floats) -> float:
        return min(
            -walker.consider(start[target.used] + step * spreads, walker.density, False)[0], 1e9
        )

    options = {"eps": 1e-4, "maxiter": 50, "gtol": 0.05, "xrtol": 1e-3}
    found = optimize.minimize(loss, np.zeros(len(spreads)), method="BFGS", options=options)
    values, vectors = np.linalg.eigh(hessian(loss, found.x, 0.01).clip(-1e4, 1e4))
    return Proposal(
        walker.at, spreads[:, None] * vectors / np.sqrt(np.maximum(np.abs(values), 0.1))
    )


def run_chain(found: Survey, count: int, rng: np.random.Generator) -> Floats:
    """Start at a weighted point, and mix independent proposals with a random walk."""
    walker, proposal = Walker(found.walker.target), found.proposal
    walker.h = found.walker.h
    walker.consider(rng.choice(found.points, p=found.weights))
    draws = proposal.draw(count, rng)
    for k, height in enumerate(proposal.log_density(draws)):
        needed = walker.density - rng.standard_exponential()
        if k % _WALK_EVERY:
            walker.consider(draws[k], needed + height - proposal.log_density(walker.at[None])[0])
        else:
            walker.consider(
                walker.at + rng.uniform(0.2, 0.8) * (draws[k] - proposal.centre), needed
            )
        draws[k] = walker.at
    return walker.target.parameters(draws)
