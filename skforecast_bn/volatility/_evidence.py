"""The marginal likelihood, by importance sampling about the posterior."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp

from skforecast_bn._utils import Floats
from skforecast_bn.volatility._filter import N_STATE_ENTRIES, run_filter
from skforecast_bn.volatility._model import Parameters, Prior, field_name

# The degrees of freedom of the proposal. Heavy tails keep the importance weights from blowing up.
_PROPOSAL_DF = 5
# This is added to each variance of the proposal, so that its covariance is invertible.
_RIDGE = 1e-9
# A point with an atanh or a log beyond this gets no weight: the prior has next to no mass there.
_MAX_COORDINATE = 12
# A point costs a pass of the filter. There are as many as filter this number of returns in all,
# within the two limits.
_FILTERED_RETURNS = 1_000_000
_MIN_POINTS = 200
_MAX_POINTS = 2000


class _Coordinates:
    """Unbounded coordinates of the parameters: atanh φ, atanh ρ, log σ and log(ν - 2).

    μ and φ₁₂ are their own coordinates. Arrays have the shape (n_points, n_parameters).
    """

    def __init__(self, fields: list[str]) -> None:
        self.is_atanh = np.isin(fields, ["phi", "phi_2", "rho"])
        self.is_log = np.isin(fields, ["sigma", "sigma_2", "nu"])
        self.shifts = np.where(np.equal(fields, "nu"), 2.0, 0.0)

    def from_parameters(self, parameters: Floats) -> Floats:
        """Return the coordinates of parameters."""
        points = parameters - self.shifts
        points[:, self.is_atanh] = np.arctanh(points[:, self.is_atanh])
        points[:, self.is_log] = np.log(points[:, self.is_log])
        return points

    def to_parameters(self, points: Floats) -> Floats:
        """Return the parameters at coordinates."""
        parameters = points.copy()
        parameters[:, self.is_atanh] = np.tanh(points[:, self.is_atanh])
        parameters[:, self.is_log] = np.exp(points[:, self.is_log])
        return parameters + self.shifts

    def log_jacobian(self, points: Floats) -> Floats:
        """Return the log determinant of the derivative of ``to_parameters`` at each point."""
        atanh_terms = np.log1p(-(np.tanh(points[:, self.is_atanh]) ** 2))
        return atanh_terms.sum(axis=1) + points[:, self.is_log].sum(axis=1)

    def is_in_range(self, points: Floats) -> np.ndarray | np.bool_:
        """Return whether each point's transformed coordinates are within ``_MAX_COORDINATE``."""
        transformed = points[:, self.is_atanh | self.is_log]
        return (np.abs(transformed) < _MAX_COORDINATE).all(axis=1)


def log_marginal_likelihood(
    draws: pd.DataFrame, returns: Floats, prior: Prior, rng: np.random.Generator
) -> tuple[float, float]:
    """Return an estimate of log p(y), and its Monte Carlo error.

    N points θ are drawn from a multivariate t distribution q, with the mean of the posterior draws'
    coordinates and their covariance as its scale matrix. With the filter's likelihood,

        w = p(y | θ)·p(θ) / q(θ),    estimate = log(Σ w / N),    error² = Σ w² / (Σ w)² - 1 / N.
    """
    n_points = int(np.clip(_FILTERED_RETURNS // returns.size, _MIN_POINTS, _MAX_POINTS))
    fields = [field_name(name) for name in draws]
    coordinates = _Coordinates(fields)

    posterior_points = coordinates.from_parameters(draws.to_numpy())
    covariance = np.cov(posterior_points.T) + _RIDGE * np.eye(len(fields))
    proposal = stats.multivariate_t(posterior_points.mean(axis=0), covariance, df=_PROPOSAL_DF)
    points = proposal.rvs(n_points, random_state=rng)
    points = points[coordinates.is_in_range(points)]
    values = coordinates.to_parameters(points)

    log_likelihoods = np.empty(len(values))
    last_state = np.empty((1, N_STATE_ENTRIES))
    for point, row in enumerate(values.tolist()):
        parameters = Parameters(**dict(zip(fields, row, strict=True)))
        log_likelihoods[point] = run_filter(returns, parameters, prior.stationary, last_state)
    log_priors = prior.log_density(pd.DataFrame(values, columns=draws.columns))
    log_jacobians = coordinates.log_jacobian(points)
    log_weights = log_likelihoods + log_priors + log_jacobians - proposal.logpdf(points)
    log_weights = log_weights[np.isfinite(log_weights)]

    log_total = logsumexp(log_weights)
    squared_shares = np.exp(2 * (log_weights - log_total))
    error = np.sqrt(max(squared_shares.sum() - 1 / n_points, 0))
    return float(log_total - np.log(n_points)), float(error)
