"""Stochastic volatility of one series."""

from typing import Any, Self

from skforecast_bn._utils import check_choice, check_flag, check_pair, check_real, make_rng
from skforecast_bn.volatility._base import APPENDIX_PRIORS, VolatilityModel
from skforecast_bn.volatility._model import read_prior


class StochasticVolatility(VolatilityModel):
    """Estimate y = exp(h/2)·ε, where the log variance h is an AR(1) about μ, by MCMC.

    A missing return is skipped, and so is an exact zero, which says more about the tick size or
    a holiday than about volatility.

    Parameters
    ----------
    distribution : {"normal", "t"}, default="normal"
        Of ε, which has unit variance either way.
    leverage : bool, default=False
        Let ε be correlated, by ρ, with the next day's shock to h.
    mu_prior : (float, float), optional
        Mean and standard deviation of a normal. The default is 5 about the data's log variance.
    phi_prior : (float, float), default=(20, 1.5)
        A beta distribution for (φ + 1)/2.
    sigma_prior : (str, float, float), default=("gamma", 0.5, 0.5)
        Shape and rate of a gamma distribution for σ², or for 1/σ² with "inverse_gamma".
    nu_prior : float, default=0.1
        Rate of an exponential distribution for ν - 2.
    rho_prior : (float, float), default=(4, 4)
        A beta distribution for (ρ + 1)/2.
    initial : {"stationary", "innovation"}, default="stationary"
        Whether the first h has the variance of h, or just σ².
    n_draws, n_burn : int, default=2000 and 500
        Sweeps that each chain keeps, and that it first spends on tuning.
    n_chains : int, default=4
    n_jobs : int, optional
        Chains to run at once. The result does not depend on it.
    progress : bool, default=False
    random_state : int, Generator or None, default=0

    Attributes
    ----------
    draws_ : DataFrame
        ``mu``, ``phi``, ``sigma``, and ``rho`` and ``nu`` where used, indexed by chain and draw.
    summary_ : DataFrame
        For each: mean, sd, 95% interval, Monte Carlo error, effective sample size and R-hat.
    volatility_ : Series
        The posterior mean of exp(h/2) on each day, given all the days.
    dic_ : float
        The paper's DIC, conditional on h. It is a poor guide between models.
    log_marginal_likelihood_, log_marginal_likelihood_error_ : float
        The evidence for the model, and its Monte Carlo error. Differences are log Bayes factors.
    converged_ : bool
        If False, ``fit`` warned.
    training_ : Training
        As for the forecasters.

    References
    ----------
    Omori, Chib, Shephard and Nakajima, "Stochastic Volatility with Leverage: Fast and Efficient
    Likelihood Inference", 2007.
    """

    _n_series = 1

    def __init__(
        self,
        distribution: str = "normal",
        leverage: bool = False,
        *,
        mu_prior: tuple[float, float] | None = None,
        phi_prior: tuple[float, float] = (20, 1.5),
        sigma_prior: tuple[str, float, float] = ("gamma", 0.5, 0.5),
        nu_prior: float = 0.1,
        rho_prior: tuple[float, float] = (4, 4),
        initial: str = "stationary",
        n_draws: int = 2000,
        n_burn: int = 500,
        n_chains: int = 4,
        n_jobs: int | None = None,
        progress: bool = False,
        random_state: Any = 0,
    ) -> None:
        self.distribution = distribution
        self.leverage = leverage
        self.mu_prior = mu_prior
        self.phi_prior = phi_prior
        self.sigma_prior = sigma_prior
        self.nu_prior = nu_prior
        self.rho_prior = rho_prior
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
        StochasticVolatility
        """
        return cls(**APPENDIX_PRIORS | overrides)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : Series or array-like of shape (n,) or (n, 1)
            Returns, which are taken to have mean zero.
        y : ignored

        Returns
        -------
        self
        """
        frame, returns = self._read_training(X, y)
        rho_a, rho_b = check_pair("rho_prior", self.rho_prior)
        prior = read_prior(
            self,
            returns,
            student=check_choice("distribution", self.distribution, ("normal", "t")) == "t",
            leverage=check_flag("leverage", self.leverage),
            nu_rate=check_real("nu_prior", self.nu_prior, low=0),
            rho_a=rho_a,
            rho_b=rho_b,
        )
        names = ["mu", "phi", "sigma", *["rho"] * prior.leverage, *["nu"] * prior.student]
        rng = make_rng(self.random_state)
        self._keep(frame, returns, self._sample(returns, prior, rng), names, prior, rng)
        return self
