"""Stochastic volatility of two series, one of which may drive the other."""

from typing import Any, Self

import numpy as np

from skforecast_bn._utils import Floats, check_flag, check_pair, make_rng
from skforecast_bn.volatility._base import APPENDIX_PRIORS, VolatilityModel
from skforecast_bn.volatility._chains import Posterior
from skforecast_bn.volatility._model import Prior, read_prior


class BivariateStochasticVolatility(VolatilityModel):
    """Estimate two markets' stochastic volatility, with Granger causality from the second.

    With ``spillover``, the first log variance also takes φ₁₂·(h₂ - μ₂) from the day before. Pair
    equal dates, as ``pair_returns`` does: the model supplies the lag. This is the paper's model, in
    which shocks that reach both markets on one day also show as φ₁₂. To test for a lead, use
    ``VolatilitySpillover``.

    Parameters
    ----------
    spillover : bool, default=True
    spillover_prior : (float, float), default=(0, 0.5)
        Mean and standard deviation of a normal for φ₁₂.
    mu_prior, phi_prior, sigma_prior, initial
        For each series, as in ``StochasticVolatility``.
    n_draws, n_burn, n_chains, n_jobs, progress, random_state
        As in ``StochasticVolatility``.

    Attributes
    ----------
    draws_ : DataFrame
        ``mu_1``, ``mu_2``, ``phi_1``, ``phi_2``, ``phi_12`` (with ``spillover``), ``sigma_1`` and
        ``sigma_2``, indexed by chain and draw.
    volatility_ : DataFrame
    spillover_probability_ : float
        The posterior probability that φ₁₂ is positive, or NaN without ``spillover``.
    summary_, dic_, log_marginal_likelihood_, log_marginal_likelihood_error_, converged_
        As in ``StochasticVolatility``.
    """

    _n_series = 2

    def __init__(
        self,
        spillover: bool = True,
        *,
        spillover_prior: tuple[float, float] = (0, 0.5),
        mu_prior: tuple[float, float] | None = None,
        phi_prior: tuple[float, float] = (20, 1.5),
        sigma_prior: tuple[str, float, float] = ("gamma", 0.5, 0.5),
        initial: str = "stationary",
        n_draws: int = 2000,
        n_burn: int = 500,
        n_chains: int = 4,
        n_jobs: int | None = None,
        progress: bool = False,
        random_state: Any = 0,
    ) -> None:
        self.spillover = spillover
        self.spillover_prior = spillover_prior
        self.mu_prior = mu_prior
        self.phi_prior = phi_prior
        self.sigma_prior = sigma_prior
        self.initial = initial
        self.n_draws = n_draws
        self.n_burn = n_burn
        self.n_chains = n_chains
        self.n_jobs = n_jobs
        self.progress = progress
        self.random_state = random_state

    @classmethod
    def published(cls, **overrides: Any) -> Self:
        """Return the model with the priors of the paper's appendix, which suit decimal returns.

        Parameters
        ----------
        **overrides
            Parameters to set otherwise.

        Returns
        -------
        BivariateStochasticVolatility
        """
        paper: dict[str, Any] = APPENDIX_PRIORS | {"spillover_prior": (0.0, 10**0.5)}
        return cls(**paper | overrides)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : array-like of shape (n, 2)
            Returns on common days, which may have gaps. The second column drives the first.
        y : ignored

        Returns
        -------
        self
        """
        frame, returns = self._read_training(X, y)
        mean, spread = check_pair("spillover_prior", self.spillover_prior, low=-np.inf)
        prior = read_prior(self, returns, spillover_mean=mean, spillover_sd=spread)
        spillover, rng = check_flag("spillover", self.spillover), make_rng(self.random_state)
        names = ["mu_1", "mu_2", "phi_1", "phi_2", *["phi_12"] * spillover, "sigma_1", "sigma_2"]
        posterior = (self._sample if spillover else self._sample_apart)(returns, prior, rng)
        self._keep(frame, returns, posterior, names, prior, rng)
        positive = (self.draws_["phi_12"] > 0).mean() if spillover else np.nan
        self.spillover_probability_ = float(positive)
        return self

    def _sample_apart(self, returns: Floats, prior: Prior, rng: np.random.Generator) -> Posterior:
        """Without spillover the series are independent, and the simpler sampler serves each."""
        first = self._sample(returns[:1], prior, rng)
        second = self._sample(returns[1:], prior._replace(mu_mean=prior.mu_2_mean), rng)
        first.draws[..., 5:8] = second.draws[..., :3]
        return Posterior(
            first.draws,
            np.concatenate([first.log_variance, second.log_variance]),
            np.concatenate([first.log_variance_sd, second.log_variance_sd]),
            np.concatenate([first.volatility, second.volatility]),
            first.mean_deviance + second.mean_deviance,
        )
