"""The marginal likelihood, by importance sampling about the posterior."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp

from skforecast_bn._utils import Floats
from skforecast_bn.volatility._filter import run_filter
from skforecast_bn.volatility._model import Parameters, Prior

_DEGREES = 5


def log_marginal_likelihood(
    draws: pd.DataFrame, returns: Floats, prior: Prior, size: int, rng: np.random.Generator
) -> tuple[float, float]:
    """Return the estimate and its Monte Carlo error."""
    names = [str(name).removesuffix("_1") for name in draws]
    bounded = np.isin(names, ["phi", "phi_2", "rho"])
    positive, floors = np.isin(names, ["sigma", "sigma_2", "nu"]), 2.0 * np.equal(names, "nu")
    free = draws.to_numpy() - floors
    free[:, bounded], free[:, positive] = np.arctanh(free[:, bounded]), np.log(free[:, positive])
    covariance = np.cov(free.T) + 1e-9 * np.eye(len(names))
    proposal = stats.multivariate_t(free.mean(axis=0), covariance, df=_DEGREES)
    free = proposal.rvs(size, random_state=rng)
    values, usable = free.copy(), (np.abs(free[:, bounded | positive]) < 12).all(axis=1)
    values, free = values[usable], free[usable]  # Further out, the prior has no mass to speak of.
    values[:, bounded], values[:, positive] = np.tanh(free[:, bounded]), np.exp(free[:, positive])
    jacobian = np.log1p(-(values[:, bounded] ** 2)).sum(axis=1) + free[:, positive].sum(axis=1)
    table, state = pd.DataFrame(values + floors, columns=draws.columns), np.empty((1, 5))
    every = np.tile(Parameters(0, 0, 0), (len(table), 1))
    every[:, [Parameters._fields.index(name) for name in names]] = table
    rows = map(Parameters._make, every.tolist())
    likelihood = np.array([run_filter(returns, p, prior.stationary, state) for p in rows])
    weights = likelihood + prior.log_density(table) + jacobian - proposal.logpdf(free)
    weights = weights[np.isfinite(weights)]
    total = logsumexp(weights)
    error = np.sqrt(max(np.exp(2 * (weights - total)).sum() - 1 / size, 0))
    return float(total - np.log(size)), float(error)
