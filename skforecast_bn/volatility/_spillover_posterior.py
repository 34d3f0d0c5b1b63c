"""The posterior of ``VolatilitySpillover``'s model with or without each lead, and its evidence.

A point is an array of coordinates, in the order of ``PARAMETER_NAMES``. It has log σ in place of σ
and atanh ρ in place of ρ, and it omits a lead that the model leaves out.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from skforecast_bn._utils import Floats, hessian
from skforecast_bn.volatility._laplace import (
    CORRELATIONS,
    LEADS,
    MUS,
    PARAMETER_NAMES,
    PERSISTENCES,
    SIGMAS,
    is_stationary,
    log_likelihood,
    make_workspace,
)
from skforecast_bn.volatility._model import MEAN_LOG_SQUARED_NORMAL

# ---- The priors

# The two shapes of the beta distribution of (φ + 1) / 2, as in the source paper.
PHI_PRIOR = (20.0, 1.5)
# The scale of the half-normal distribution of σ.
SIGMA_PRIOR_SCALE = 0.5
# Positions in a point, from its end, since the leads before them may be left out.
_LOG_SIGMAS = slice(-4, -2)
_LOG_SIGMAS_AND_ATANH_RHOS = slice(-4, None)
# The prior is zero where a log σ or an atanh ρ is beyond this.
_MAX_COORDINATE = 6
# They are clipped to this before they are transformed, so that a far point does not overflow.
_CLIP_COORDINATE = 9
# The prior's mass in the stationary region is estimated from this many draws, with a fixed seed.
_N_PRIOR_DRAWS = 20_000

# ---- The search for the mode

# It starts at this persistence and this log σ, with no lead.
_START_PHI = 0.95
_START_LOG_SIGMA = -1.5
# The cap on the returns' correlation at the start, which keeps its atanh finite.
_MAX_START_CORRELATION = 0.99
# A rough posterior standard deviation of each coordinate. The search measures steps in these.
_ROUGH_SDS = {
    "mu_1": 0.2,
    "mu_2": 0.2,
    "phi_1": 0.02,
    "phi_2": 0.02,
    "phi_12": 0.02,
    "phi_21": 0.02,
    "sigma_1": 0.15,
    "sigma_2": 0.15,
    "rho_returns": 0.03,
    "rho_volatility": 0.2,
}
# The loss at a point of zero density, since the optimiser needs a finite one.
_MAX_LOSS = 1e9
# The optimiser's tolerances are loose, since the proposal is refitted afterwards.
_BFGS_OPTIONS = {"eps": 1e-4, "maxiter": 50, "gtol": 0.05, "xrtol": 1e-3}
# The step of the differences for the curvature at the mode.
_HESSIAN_STEP = 0.01
# The cap on an entry of that curvature, which is huge if a difference meets zero density.
_MAX_CURVATURE = 1e4
# The floor on the curvature in any direction, which limits the width of the first proposal.
_MIN_CURVATURE = 0.1

# ---- Sampling

# The degrees of freedom of the proposal. Heavy tails keep the importance weights from blowing up.
_PROPOSAL_DF = 8.0
# Importance sampling refits the proposal after each of this many stages.
_N_STAGES = 6
# A stage has at least this many points, however short the burn-in is.
_MIN_POINTS_PER_STAGE = 20
# In a refit, the last proposal counts for this many effective points.
_LAST_PROPOSAL_POINTS = 15
# One step of a chain in this many is a random walk. The others are independent proposals.
_STEPS_PER_RANDOM_WALK = 3
# A random-walk step is a draw's distance from the proposal's centre, times a share in this range.
_MIN_WALK_SHARE = 0.2
_MAX_WALK_SHARE = 0.8


class Leads(NamedTuple):
    """Whether a model has each of the two leads."""

    phi_12: bool
    phi_21: bool


@dataclass(frozen=True)
class LeadModel:
    """One of the models that are compared: its returns, its priors, and which leads it has."""

    returns: Floats
    mu_means: Floats
    mu_sd: float
    lead_sd: float
    leads: Leads

    @cached_property
    def is_free(self) -> np.ndarray:
        """Whether each of ``PARAMETER_NAMES`` has a coordinate."""
        is_free = np.full(len(PARAMETER_NAMES), True)
        is_free[LEADS] = self.leads
        return is_free

    @cached_property
    def data_levels(self) -> Floats:
        """Each series' mean log variance. Searches start here, since the prior may be far off."""
        return np.nanmean(np.log(self.returns**2), axis=1) - MEAN_LOG_SQUARED_NORMAL

    def parameters_at(self, points: Floats) -> Floats:
        """Return the parameters at one point, or at each row. A lead that is left out is zero."""
        parameters = np.zeros((*points.shape[:-1], len(PARAMETER_NAMES)))
        parameters[..., self.is_free] = points
        log_sigmas = parameters[..., SIGMAS].clip(-_CLIP_COORDINATE, _CLIP_COORDINATE)
        atanh_rhos = parameters[..., CORRELATIONS].clip(-_CLIP_COORDINATE, _CLIP_COORDINATE)
        parameters[..., SIGMAS] = np.exp(log_sigmas)
        parameters[..., CORRELATIONS] = np.tanh(atanh_rhos)
        return parameters

    def log_prior(self, point: Floats, parameters: Floats) -> float:
        """Return the log prior density of a point, whose ``parameters`` are given too.

        μ and the leads are normal, σ is half-normal, (φ + 1) / 2 is beta, and each ρ is uniform.
        The prior is restricted to stationary models.
        """
        persistences = parameters[PERSISTENCES]
        leads = parameters[LEADS]
        phi_1, phi_2 = persistences
        if max(abs(phi_1), abs(phi_2)) >= 1 or not is_stationary(persistences, leads):
            return -np.inf
        if np.abs(point[_LOG_SIGMAS_AND_ATANH_RHOS]).max() > _MAX_COORDINATE:
            return -np.inf

        a, b = PHI_PRIOR
        beta_terms = (a - 1) * np.log((1 + persistences) / 2)
        beta_terms += (b - 1) * np.log((1 - persistences) / 2)
        z_scores = np.concatenate(
            [
                (parameters[MUS] - self.mu_means) / self.mu_sd,
                leads / self.lead_sd,
                parameters[SIGMAS] / SIGMA_PRIOR_SCALE,
            ]
        )
        log_sigma_1, log_sigma_2 = point[_LOG_SIGMAS]
        log_jacobian = log_sigma_1 + log_sigma_2 + np.log1p(-(parameters[CORRELATIONS] ** 2)).sum()
        log_density = beta_terms.sum() + (log_jacobian - z_scores @ z_scores / 2)
        return float(log_density - self._log_normaliser)

    @cached_property
    def _log_normaliser(self) -> float:
        """The log of the integral of the density in ``log_prior``. The evidence depends on it."""
        # A half-normal has the normaliser of a normal with half its scale.
        normal_sds = [self.mu_sd, SIGMA_PRIOR_SCALE / 2] * 2
        normal_sds += [self.lead_sd for is_included in self.leads if is_included]
        log_normaliser = np.log(np.sqrt(2 * np.pi) * np.array(normal_sds)).sum()
        log_normaliser += np.log(self._stationary_probability())
        log_normaliser += 2 * special.betaln(*PHI_PRIOR)
        # Each of the two φ and the two ρ ranges over an interval of length 2.
        return float(log_normaliser + 4 * math.log(2))

    def _stationary_probability(self) -> float:
        """Estimate the probability that the unrestricted prior gives a stationary model."""
        rng = np.random.default_rng(0)
        a, b = PHI_PRIOR
        persistences = 2 * rng.beta(a, b, (2, _N_PRIOR_DRAWS)) - 1
        leads = self.lead_sd * rng.standard_normal((2, _N_PRIOR_DRAWS))
        leads[~self.is_free[LEADS]] = 0
        return is_stationary(persistences, leads).mean()


class Evaluation(NamedTuple):
    """A point's log posterior density without its constant, and its log likelihood."""

    log_density: float
    log_likelihood: float


_IMPOSSIBLE = Evaluation(log_density=-np.inf, log_likelihood=-np.inf)


class Walker:
    """A current point of a model's posterior, and the mode of the paths at that point.

    The search for the paths' mode at any other point starts from that mode, and so is short.
    """

    def __init__(self, model: LeadModel) -> None:
        n_days = model.returns.shape[1]
        self.model = model
        self.point = np.zeros(model.is_free.sum())
        self.current = _IMPOSSIBLE
        self.log_variance = np.repeat(model.data_levels[:, None], n_days, axis=1)
        self.workspace = make_workspace(n_days)

    def evaluate(self, point: Floats, move_above: float, fine: bool = False) -> Evaluation:
        """Evaluate a point, and move to it if its log density is above ``move_above``."""
        parameters = self.model.parameters_at(point)
        log_prior = self.model.log_prior(point, parameters)
        if log_prior == -np.inf:
            return _IMPOSSIBLE
        log_variance = self.log_variance.copy()
        point_log_likelihood = log_likelihood(
            self.model.returns, parameters, log_variance, self.workspace, fine
        )
        if not math.isfinite(point_log_likelihood):
            return _IMPOSSIBLE

        evaluation = Evaluation(log_prior + point_log_likelihood, point_log_likelihood)
        if evaluation.log_density > move_above:
            self.point = point.copy()
            self.current = evaluation
            self.log_variance = log_variance
        return evaluation

    def move_to(self, point: Floats) -> bool:
        """Move to a point unless its density is zero, and return whether that was done."""
        return self.evaluate(point, move_above=-np.inf).log_density > -np.inf


@dataclass(frozen=True)
class Proposal:
    """A multivariate t distribution, whose scale matrix is ``root @ root.T``."""

    centre: Floats
    root: Floats

    def draw(self, n_points: int, rng: np.random.Generator) -> Floats:
        """Draw points, of shape (n_points, n_coordinates)."""
        mixing = np.sqrt(_PROPOSAL_DF / rng.chisquare(_PROPOSAL_DF, (n_points, 1)))
        normals = rng.standard_normal((n_points, len(self.centre))) @ self.root.T
        return self.centre + mixing * normals

    def log_density(self, points: Floats) -> Floats:
        """Return the log density of each row."""
        dimension = len(self.centre)
        exponent = (_PROPOSAL_DF + dimension) / 2
        _, log_determinant = np.linalg.slogdet(self.root)
        log_constant = special.gammaln(exponent) - special.gammaln(_PROPOSAL_DF / 2)
        log_constant -= dimension / 2 * math.log(math.pi * _PROPOSAL_DF) + log_determinant
        standardised = np.linalg.solve(self.root, (points - self.centre).T)
        squared_distances = (standardised**2).sum(axis=0)
        return log_constant - exponent * np.log1p(squared_distances / _PROPOSAL_DF)

    def refitted(self, points: Floats, weights: Floats) -> "Proposal":
        """Return the proposal, moved toward the mean and the covariance of weighted points.

        The points get the share n / (n + 15), where n = 1 / Σ weight² is their effective number.
        """
        # A few lucky points must not decide the next proposal, so the largest weights are capped.
        n_capped = int(np.sqrt(len(weights)))
        cap = np.sort(weights)[-n_capped]
        if cap > 0:
            weights = np.minimum(weights, cap)
        weights = weights / weights.sum()

        share = 1 / (1 + _LAST_PROPOSAL_POINTS * weights @ weights)
        deviations = points - weights @ points
        centre = share * weights @ points + (1 - share) * self.centre
        covariance = share * (deviations.T * weights) @ deviations
        covariance += (1 - share) * self.root @ self.root.T
        return Proposal(centre, np.linalg.cholesky(covariance))


@dataclass(frozen=True)
class ImportanceSample:
    """A model's weighted points, and what follows from them.

    ``points`` has a row for each of the ``weights``, which sum to 1. ``proposal`` is fitted to
    them. ``walker`` stands at their mean, or at the best point if the mean has zero density.
    """

    points: Floats
    weights: Floats
    proposal: Proposal
    log_evidence: float
    dic: float
    walker: Walker

    def positive_lead_probabilities(self) -> Floats:
        """Return the posterior probabilities that φ₁₂ and φ₂₁ are positive.

        They are at least 1 / n_points, since the sample cannot show a smaller one.
        """
        leads = self.walker.model.parameters_at(self.points)[:, LEADS]
        is_positive = leads > 0
        return np.maximum(self.weights @ is_positive, 1 / len(self.points))


def sample_by_importance(
    model: LeadModel, n_points: int, rng: np.random.Generator
) -> ImportanceSample:
    """Sample a posterior by importance, refitting the proposal in stages.

    A point's weight is its prior times its likelihood, over the mean density of all the proposals
    so far. The evidence is the mean weight. This follows Cornuet and others, "Adaptive Multiple
    Importance Sampling", 2012.
    """
    points_per_stage = max(n_points // _N_STAGES, _MIN_POINTS_PER_STAGE)
    walker = Walker(model)
    proposal = _proposal_at_mode(walker)
    proposals = []
    batches = []
    evaluations = []
    for _ in range(_N_STAGES):
        batch = proposal.draw(points_per_stage, rng)
        proposals.append(proposal)
        batches.append(batch)
        for point in batch:
            evaluations.append(walker.evaluate(point, move_above=np.inf))  # It stays at the mode.

        points = np.concatenate(batches)
        log_densities, log_likelihoods = np.transpose(evaluations)
        log_weights = log_densities - _log_mean_density(proposals, points)
        if np.isinf(log_weights).all():
            raise ValueError(
                "The model cannot fit these series. Check them for outliers and stale prices."
            )
        weights = special.softmax(log_weights)
        proposal = proposal.refitted(points, weights)

    if not walker.move_to(weights @ points):
        walker.move_to(points[log_densities.argmax()])
    # The DIC is twice the mean deviance less the deviance at the mean: equation (8) of the source
    # paper, here with the paths integrated out.
    has_weight = weights > 0
    mean_deviance = -2 * (weights[has_weight] @ log_likelihoods[has_weight])
    deviance_at_mean = -2 * walker.current.log_likelihood
    return ImportanceSample(
        points=points,
        weights=weights,
        proposal=proposal,
        log_evidence=float(special.logsumexp(log_weights) - np.log(len(points))),
        dic=float(2 * mean_deviance - deviance_at_mean),
        walker=walker,
    )


def _log_mean_density(proposals: list[Proposal], points: Floats) -> Floats:
    """Return the log density of each point under an even mixture of the proposals."""
    log_densities = [proposal.log_density(points) for proposal in proposals]
    return special.logsumexp(log_densities, axis=0, b=1 / len(proposals))


def _proposal_at_mode(walker: Walker) -> Proposal:
    """Move the walker to the posterior's mode, and return a proposal with the curvature there."""
    model = walker.model
    start = _starting_point(model)
    rough_sds = np.array([_ROUGH_SDS[name] for name in PARAMETER_NAMES])[model.is_free]

    def loss(step: Floats) -> float:
        point = start + step * rough_sds
        evaluation = walker.evaluate(point, move_above=walker.current.log_density, fine=True)
        return min(-evaluation.log_density, _MAX_LOSS)

    result = optimize.minimize(loss, np.zeros(len(start)), method="BFGS", options=_BFGS_OPTIONS)
    curvature = hessian(loss, result.x, _HESSIAN_STEP).clip(-_MAX_CURVATURE, _MAX_CURVATURE)
    eigenvalues, directions = np.linalg.eigh(curvature)
    precisions = np.maximum(np.abs(eigenvalues), _MIN_CURVATURE)
    return Proposal(walker.point, root=rough_sds[:, None] * directions / np.sqrt(precisions))


def _starting_point(model: LeadModel) -> Floats:
    """Return the point at which the search for the mode starts."""
    # The signs do not depend on volatility. For normal shocks, ρ = sin(π/2 · their mean product).
    signs_1, signs_2 = np.nan_to_num(np.sign(model.returns))
    rho = np.sin(np.pi / 2 * np.mean(signs_1 * signs_2))
    rho = np.clip(rho, -_MAX_START_CORRELATION, _MAX_START_CORRELATION)

    start = np.zeros(len(PARAMETER_NAMES))
    start[MUS] = model.data_levels
    start[PERSISTENCES] = _START_PHI
    start[SIGMAS] = _START_LOG_SIGMA
    atanh_rho_returns = np.arctanh(rho)
    atanh_rho_volatility = abs(rho)  # A rough guess, which is positive for either sign of ρ.
    start[CORRELATIONS] = [atanh_rho_returns, atanh_rho_volatility]
    return start[model.is_free]


def run_chain(sample: ImportanceSample, n_draws: int, rng: np.random.Generator) -> Floats:
    """Return a Metropolis-Hastings chain of the parameters, of shape (n_draws, 10).

    It starts at a point that is drawn by its importance weight, and so needs no burn-in. It mixes
    independent proposals with the steps of a random walk.
    """
    proposal = sample.proposal
    walker = Walker(sample.walker.model)
    walker.log_variance = sample.walker.log_variance
    walker.move_to(rng.choice(sample.points, p=sample.weights))

    candidates = proposal.draw(n_draws, rng)
    log_proposal_densities = proposal.log_density(candidates)
    points = np.empty_like(candidates)
    for draw, candidate in enumerate(candidates):
        log_uniform = -rng.standard_exponential()
        threshold = walker.current.log_density + log_uniform
        if draw % _STEPS_PER_RANDOM_WALK == 0:
            share = rng.uniform(_MIN_WALK_SHARE, _MAX_WALK_SHARE)
            trial = walker.point + share * (candidate - proposal.centre)
        else:
            trial = candidate
            # Hastings' correction, for a proposal that is not symmetric.
            threshold += log_proposal_densities[draw]
            threshold -= proposal.log_density(walker.point[None])[0]
        walker.evaluate(trial, move_above=threshold)
        points[draw] = walker.point
    return walker.model.parameters_at(points)
