"""Stochastic volatility of two series, one of which may drive the other."""

from typing import Any, Self

import numpy as np

from skforecast_bn._utils import (
    Floats,
    check_flag,
    check_pair,
    make_rng,
    showing_compilation,
    unfitted_on_failure,
)
from skforecast_bn.volatility._base import VolatilityModel
from skforecast_bn.volatility._chains import Posterior
from skforecast_bn.volatility._model import (
    APPENDIX_PRIORS,
    MU,
    MU_2,
    PHI,
    PHI_2,
    SIGMA,
    SIGMA_2,
    Prior,
    validate_prior,
)

# The code of the source paper's appendix gives φ₁₂ a mean of 0 and a variance of 10.
_APPENDIX_SPILLOVER_PRIOR = (0.0, 10**0.5)


class BivariateStochasticVolatility(VolatilityModel):
    r"""Estimate two markets' stochastic volatility, with Granger causality from the second.

    The return :math:`y_{i,t}` of series :math:`i` has mean zero and the log variance
    :math:`h_{i,t}`:

    .. math::

        y_{i,t} = \exp(h_{i,t} / 2) \epsilon_{i,t}

    Each log variance has the mean :math:`\mu_i`, the persistence :math:`\phi_i` and shocks of
    standard deviation :math:`\sigma_i`. The first also follows the second's of the day before, by
    the spillover :math:`\phi_{12}`:

    .. math::

        h_{1,t+1} = \mu_1 + \phi_1 (h_{1,t} - \mu_1) + \phi_{12} (h_{2,t} - \mu_2)
        + \sigma_1 \eta_{1,t}

    .. math::

        h_{2,t+1} = \mu_2 + \phi_2 (h_{2,t} - \mu_2) + \sigma_2 \eta_{2,t}

    All the shocks :math:`\epsilon_{i,t}` and :math:`\eta_{i,t}` are independent and standard
    normal. So a shock that reaches both markets on one day also shows as :math:`\phi_{12}`. To test
    for a lead, use :class:`VolatilitySpillover`.

    Pair equal dates, as :func:`pair_returns` does: the model supplies the lag. A missing or zero
    return is skipped as in :class:`StochasticVolatility`, and the other series' return on that day
    is still used.

    Parameters
    ----------
    spillover : bool, default=True
        Whether the model has :math:`\phi_{12}`. Without it, the two series are independent.
    spillover_prior : (float, float), default=(0, 0.5)
        The mean and the standard deviation of a normal prior for :math:`\phi_{12}`.
    mu_prior : (float, float), optional
        The mean and the standard deviation of a normal prior for each :math:`\mu_i`. By default it
        is centred on each series' data, as in :class:`StochasticVolatility`.
    phi_prior : (float, float), default=(20, 1.5)
        The two shapes of a beta prior for each :math:`(\phi_i + 1) / 2`.
    sigma_prior : (str, float, float), default=("gamma", 0.5, 0.5)
        A family, a shape and a rate. "gamma" is a gamma prior for each :math:`\sigma_i^2`, and
        "inverse_gamma" is one for each :math:`1 / \sigma_i^2`.
    initial : {"stationary", "innovation"}, default="stationary"
        Whether each first log variance has the variance :math:`\sigma_i^2 / (1 - \phi_i^2)`, or
        just :math:`\sigma_i^2`. The two are independent either way.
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
        The draws of ``mu_1``, ``mu_2``, ``phi_1``, ``phi_2``, ``phi_12`` (with ``spillover``),
        ``sigma_1`` and ``sigma_2``, indexed by chain and draw.
    summary_ : DataFrame
        Each parameter's posterior and diagnostics, as in :class:`StochasticVolatility`.
    volatility_ : DataFrame
        The posterior mean of :math:`\exp(h_{i,t} / 2)` on each day, in the unit of the returns. It
        is smoothed: it has seen the days after.
    spillover_probability_ : float
        The posterior probability that :math:`\phi_{12}` is positive, or NaN without ``spillover``.
    dic_ : float
        The deviance information criterion, conditional on the log variances. It is a poor guide
        between models.
    log_marginal_likelihood_ : float
        The log evidence for the model. A difference between two models is a log Bayes factor.
    log_marginal_likelihood_error_ : float
        Its Monte Carlo standard error.
    converged_ : bool
        Whether the chains converged, as in :class:`StochasticVolatility`. If False, ``fit`` warned.
    training_ : Training
        The step, the last date and the unit of the first series.

    Notes
    -----
    These are the models GC-BSV and, without ``spillover``, B-BSV in section 3.3 of the source
    paper, a study of whether the S&P 500's volatility leads that of TOPIX. ``dic_`` follows its
    equations (8) and (9).

    References
    ----------
    Omori, Chib, Shephard and Nakajima, "Stochastic Volatility with Leverage: Fast and Efficient
    Likelihood Inference", 2007, for the sampler's mixture.

    Examples
    --------
    These two indices share most of their shocks on the day, which this model takes for spillover.

    >>> import skforecast_bn as bn
    >>> nasdaq = bn.load_nasdaq()["close"]["2018":"2018"].rename("nasdaq")
    >>> sp500 = bn.load_sp500()["close"]["2018":"2018"].rename("sp500")
    >>> model = bn.BivariateStochasticVolatility().fit(bn.pair_returns(nasdaq, sp500))
    >>> round(model.spillover_probability_, 1)
    1.0
    >>> list(model.volatility_.columns)
    ['nasdaq', 'sp500']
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
        r"""Return the model with the priors of the source paper, which suit decimal returns.

        They follow the code in its appendix. Each :math:`\mu_i` is normal about 0 with variance 25,
        and :math:`\phi_{12}` with variance 10. Each :math:`1 / \sigma_i^2` is gamma with shape 2.5
        and rate 0.025. Each first log variance has the variance :math:`\sigma_i^2`.

        Parameters
        ----------
        **overrides
            Parameters to set otherwise.

        Returns
        -------
        BivariateStochasticVolatility
            An unfitted model.
        """
        options = dict(APPENDIX_PRIORS)
        options["spillover_prior"] = _APPENDIX_SPILLOVER_PRIOR
        options.update(overrides)
        return cls(**options)

    @unfitted_on_failure
    def fit(self, X: Any, y: Any = None) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : array-like of shape (n, 2)
            Returns on common days, which may have gaps. The second column drives the first.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted model.
        """
        frame, returns = self._validate_training_data(X, y)
        mean, sd = check_pair("spillover_prior", self.spillover_prior, low=-np.inf)
        prior = validate_prior(self, returns, spillover_mean=mean, spillover_sd=sd)
        has_spillover = check_flag("spillover", self.spillover)
        rng = make_rng(self.random_state)

        parameter_names = ["mu_1", "mu_2", "phi_1", "phi_2", "phi_12", "sigma_1", "sigma_2"]
        if has_spillover:
            posterior = self._sample(returns, prior, rng)
        else:
            posterior = self._sample_separately(returns, prior, rng)
            parameter_names.remove("phi_12")
        with showing_compilation(self.progress):
            self._set_results(frame.index, returns, posterior, parameter_names, prior, rng)

        self.spillover_probability_ = np.nan
        if has_spillover:
            self.spillover_probability_ = float((self.draws_["phi_12"] > 0).mean())
        return self

    def _sample_separately(
        self, returns: Floats, prior: Prior, rng: np.random.Generator
    ) -> Posterior:
        """Sample each of two independent series with the simpler sampler, and join the results."""
        first = self._sample(returns[:1], prior, rng)
        second = self._sample(returns[1:], prior._replace(mu_mean=prior.mu_2_mean), rng)
        draws = first.draws
        draws[..., [MU_2, PHI_2, SIGMA_2]] = second.draws[..., [MU, PHI, SIGMA]]
        return Posterior(
            draws=draws,
            log_variance=np.concatenate([first.log_variance, second.log_variance]),
            log_variance_sd=np.concatenate([first.log_variance_sd, second.log_variance_sd]),
            volatility=np.concatenate([first.volatility, second.volatility]),
            mean_deviance=first.mean_deviance + second.mean_deviance,
        )
