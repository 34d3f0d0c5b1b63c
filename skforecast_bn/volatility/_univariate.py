"""Stochastic volatility of one series."""

from typing import Any, Self

from skforecast_bn._utils import (
    check_choice,
    check_flag,
    check_pair,
    check_real,
    make_rng,
    showing_compilation,
    unfitted_on_failure,
)
from skforecast_bn.volatility._base import VolatilityModel
from skforecast_bn.volatility._model import APPENDIX_PRIORS, validate_prior


class StochasticVolatility(VolatilityModel):
    r"""Estimate the stochastic volatility of one series by Markov chain Monte Carlo.

    The return :math:`y_t` has mean zero and the log variance :math:`h_t`:

    .. math::

        y_t = \exp(h_t / 2) \sqrt{\lambda_t} \epsilon_t

    The log variance is an autoregression with the mean :math:`\mu`, the persistence :math:`\phi`
    and shocks of standard deviation :math:`\sigma`:

    .. math::

        h_{t+1} = \mu + \phi (h_t - \mu) + \sigma \eta_t

    The shocks :math:`\epsilon_t` and :math:`\eta_t` are standard normal. With ``leverage`` they
    have the correlation :math:`\rho`, and otherwise they are independent. For normal returns,
    :math:`\lambda_t = 1`. For Student's t with :math:`\nu` degrees of freedom, the
    :math:`\lambda_t` are independent draws of :math:`(\nu - 2) / \chi^2_\nu`, whose mean is 1.

    A missing return is skipped, while the log variance moves on. So is a zero, which says more
    about the tick size or a holiday than about volatility. A return counts as zero up to 0.00001
    times the 90% quantile of the non-zero absolute returns. Bad ticks give a warning and are
    cleaned.

    Parameters
    ----------
    distribution : {"normal", "t"}, default="normal"
        The distribution of the standardised return, which has variance 1 either way.
    leverage : bool, default=False
        Whether a return's shock is correlated with the shock to the next day's log variance.
    mu_prior : (float, float), optional
        The mean and the standard deviation of a normal prior for :math:`\mu`. By default the mean
        is the log of :math:`\pi / 2` times the squared mean absolute return, and the standard
        deviation is 5.
    phi_prior : (float, float), default=(20, 1.5)
        The two shapes of a beta prior for :math:`(\phi + 1) / 2`.
    sigma_prior : (str, float, float), default=("gamma", 0.5, 0.5)
        A family, a shape and a rate. "gamma" is a gamma prior for :math:`\sigma^2`, and
        "inverse_gamma" is one for :math:`1 / \sigma^2`.
    nu_prior : float, default=0.1
        The rate of an exponential prior for :math:`\nu - 2`.
    rho_prior : (float, float), default=(4, 4)
        The two shapes of a beta prior for :math:`(\rho + 1) / 2`.
    initial : {"stationary", "innovation"}, default="stationary"
        Whether the first log variance has the variance :math:`\sigma^2 / (1 - \phi^2)` about
        :math:`\mu`, or just :math:`\sigma^2`.
    n_draws : int, default=2000
        The number of sweeps that each chain keeps.
    n_burn : int, default=500
        The number of sweeps that each chain first spends on tuning, and discards.
    n_chains : int, default=4
        The number of chains.
    n_jobs : int, optional
        How many chains run at once. The result does not depend on it.
    progress : bool, default=False
        Whether to show a progress bar.
    random_state : int, Generator or None, default=0
        The seed of the chains.

    Attributes
    ----------
    draws_ : DataFrame
        The draws of ``mu``, ``phi`` and ``sigma``, and of ``rho`` and ``nu`` where the model has
        them, indexed by chain and draw. Only ``mu`` depends on the unit of the returns.
    summary_ : DataFrame
        For each parameter: the posterior ``mean`` and ``sd``, the 95% interval from ``q0.025`` to
        ``q0.975``, the mean's Monte Carlo error ``mcse``, the effective sample size ``ess``, and
        ``rhat``.
    volatility_ : Series
        The posterior mean of :math:`\exp(h_t / 2)` on each day, in the unit of the returns. It is
        smoothed: it has seen the days after.
    dic_ : float
        The deviance information criterion, conditional on the log variances: twice the mean
        deviance, less the deviance at their posterior mean. It is a poor guide between models,
        and its deviance leaves out leverage.
    log_marginal_likelihood_ : float
        The log evidence for the model. A difference between two models is a log Bayes factor.
    log_marginal_likelihood_error_ : float
        Its Monte Carlo standard error.
    converged_ : bool
        Whether every parameter has an R-hat of at most 1.05 and at least 100 effective draws. If
        False, ``fit`` warned.
    training_ : Training
        The ``step`` of the training data, its last date ``end``, and its ``unit``: the mean
        absolute return. The model warns when it is used against them.

    Notes
    -----
    With normal returns and no leverage, these are equations (1) and (2) of the source paper, a
    study of whether the S&P 500's volatility leads that of TOPIX. ``dic_`` follows its equations
    (8) and (9).

    References
    ----------
    Omori, Chib, Shephard and Nakajima, "Stochastic Volatility with Leverage: Fast and Efficient
    Likelihood Inference", 2007.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> returns = bn.log_returns(bn.load_sp500()["close"]["2016":"2018"])
    >>> model = bn.StochasticVolatility().fit(returns)
    >>> model.summary_["mean"].round(1).to_dict()
    {'mu': -1.0, 'phi': 0.9, 'sigma': 0.4}
    >>> model.forecast(returns)["volatility"].round(1).tolist()
    [1.6]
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
        """Return the model with the priors of the source paper, which suit decimal returns.

        They are those of :meth:`BivariateStochasticVolatility.published`.

        Parameters
        ----------
        **overrides
            Parameters to set otherwise.

        Returns
        -------
        StochasticVolatility
            An unfitted model.
        """
        options = APPENDIX_PRIORS | overrides
        return cls(**options)

    @unfitted_on_failure
    def fit(self, X: Any, y: Any = None) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : Series or array-like of shape (n,) or (n, 1)
            Returns, which are taken to have mean zero. They may have gaps.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted model.
        """
        frame, returns = self._validate_training_data(X, y)
        rho_a, rho_b = check_pair("rho_prior", self.rho_prior)
        distribution = check_choice("distribution", self.distribution, ("normal", "t"))
        prior = validate_prior(
            self,
            returns,
            student=distribution == "t",
            leverage=check_flag("leverage", self.leverage),
            nu_rate=check_real("nu_prior", self.nu_prior, low=0),
            rho_a=rho_a,
            rho_b=rho_b,
        )
        parameter_names = ["mu", "phi", "sigma"]
        if prior.leverage:
            parameter_names.append("rho")
        if prior.student:
            parameter_names.append("nu")

        rng = make_rng(self.random_state)
        posterior = self._sample(returns, prior, rng)
        with showing_compilation(self.progress):
            self._set_results(frame.index, returns, posterior, parameter_names, prior, rng)
        return self
