"""Whether either of two markets' volatility leads the other's."""

from typing import Any, Self

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import logsumexp

from skforecast_bn._utils import (
    check_real,
    make_rng,
    showing_compilation,
    track,
    unfitted_on_failure,
)
from skforecast_bn.volatility._base import SampledModel
from skforecast_bn.volatility._chains import independent_generators
from skforecast_bn.volatility._laplace import MUS, PARAMETER_NAMES, dynamics, path_covariances
from skforecast_bn.volatility._model import validate_mu_prior
from skforecast_bn.volatility._spillover_posterior import (
    ImportanceSample,
    LeadModel,
    Leads,
    Walker,
    run_chain,
    sample_by_importance,
)
from skforecast_bn.volatility._summary import check_convergence, summarise, tabulate_draws

# Two series whose returns have a larger absolute correlation are refused as copies.
_MAX_CORRELATION = 0.9995
# The standard deviation of μ's default prior.
_DEFAULT_MU_SD = 2.0
# ``lead_sd`` must be below this.
_MAX_LEAD_SD = 10
# The models that are compared, by their names in ``models_``.
_MODELS = {
    "both": Leads(phi_12=True, phi_21=True),
    "phi_12": Leads(phi_12=True, phi_21=False),
    "phi_21": Leads(phi_12=False, phi_21=True),
    "neither": Leads(phi_12=False, phi_21=False),
}


class VolatilitySpillover(SampledModel):
    r"""Weigh whether either market's volatility leads, beyond what the two share on the day.

    The return :math:`y_{i,t}` of series :math:`i` has mean zero and the log variance
    :math:`h_{i,t}`:

    .. math::

        y_{i,t} = \exp(h_{i,t} / 2) \epsilon_{i,t}

    The log variances follow a stationary vector autoregression, with the means :math:`\mu_i`, the
    persistences :math:`\phi_i` and shocks of standard deviation :math:`\sigma_i`. The lead
    :math:`\phi_{12}` carries the second market's to the first, and :math:`\phi_{21}` the reverse:

    .. math::

        h_{1,t+1} = \mu_1 + \phi_1 (h_{1,t} - \mu_1) + \phi_{12} (h_{2,t} - \mu_2)
        + \sigma_1 \eta_{1,t}

    .. math::

        h_{2,t+1} = \mu_2 + \phi_2 (h_{2,t} - \mu_2) + \phi_{21} (h_{1,t} - \mu_1)
        + \sigma_2 \eta_{2,t}

    All shocks are standard normal. The two :math:`\epsilon_{i,t}` of a day have the correlation
    ``rho_returns``, and the two :math:`\eta_{i,t}` have ``rho_volatility``. The priors are normal
    for :math:`\mu_i` and the leads, half-normal with scale 0.5 for :math:`\sigma_i`, Beta(20, 1.5)
    for :math:`(\phi_i + 1) / 2`, and uniform for the correlations. They are restricted to
    stationary models, and the first log variances have the stationary distribution. The log
    variances are integrated out by Laplace's approximation.

    Four models are weighed: with both leads, with either one, and with neither. Let :math:`Z_m` be
    the marginal likelihood of model :math:`m`, and :math:`P_m` its posterior probability that a
    given lead is positive. That lead's Bayes factor is

    .. math::

        B = \frac{\sum_{m \in A} 2 P_m Z_m}{\sum_{m \notin A} Z_m}

    where :math:`A` holds the two models that have the lead. So a lead is also weighed against the
    model that has only the opposite one.

    A missing or zero return is skipped as in :class:`StochasticVolatility`, and the other series'
    return on that day is still used.

    Parameters
    ----------
    lead_sd : float, default=0.1
        The standard deviation of the normal prior about zero for each lead.
    mu_prior : (float, float), optional
        The mean and the standard deviation of a normal prior for each :math:`\mu_i`. By default it
        is centred on each series' data as in :class:`StochasticVolatility`, with a standard
        deviation of 2.
    n_draws : int, default=2000
        The number of draws in each chain of the model with both leads.
    n_burn : int, default=500
        The evidence of each model rests on about ``n_chains * n_burn`` importance-sampled points,
        and at least 120. They also tune and start the chains.
    n_chains : int, default=4
        The number of chains.
    n_jobs : int, optional
        How many models or chains run at once. The result does not depend on it.
    progress : bool, default=False
        Whether to show progress bars.
    random_state : int, Generator or None, default=0
        The seed of the sampling.

    Attributes
    ----------
    leads_ : DataFrame
        For ``phi_12`` and ``phi_21``: the ``leader`` and the ``follower``, the ``log_bayes_factor``
        :math:`\ln B`, and the lead's ``probability`` of being positive in the model with both.
    models_ : DataFrame
        The ``dic`` and the ``log_marginal_likelihood`` of the models ``both``, ``phi_12``,
        ``phi_21`` and ``neither``. The attributes below describe the model with both.
    draws_ : DataFrame
        The draws of ``mu_1``, ``mu_2``, ``phi_1``, ``phi_2``, ``phi_12``, ``phi_21``, ``sigma_1``,
        ``sigma_2``, ``rho_returns`` and ``rho_volatility``, indexed by chain and draw.
    summary_ : DataFrame
        Each parameter's posterior and diagnostics, as in :class:`StochasticVolatility`.
    volatility_ : DataFrame
        The mean of :math:`\exp(h_{i,t} / 2)` on each day, in the unit of the returns, with the
        parameters fixed at the centre of their posterior. It is smoothed: it has seen the days
        after.
    next_volatility_ : Series
        The standard deviation of each series' return on the day after the last, at the same
        parameters and in the same unit.
    dic_ : float
        The deviance information criterion, with the log variances integrated out.
    log_marginal_likelihood_ : float
        The log evidence :math:`\ln Z_m`.
    converged_ : bool
        Whether the chains converged, as in :class:`StochasticVolatility`. If False, ``fit`` warned.
    training_ : Training
        The step, the last date and the unit of the first series.

    References
    ----------
    Cornuet and others, "Adaptive Multiple Importance Sampling", 2012.

    Examples
    --------
    In this simulation the second series leads the first. That lead is found at odds above 10 to 1,
    and its reverse is not.

    >>> import numpy as np
    >>> import skforecast_bn as bn
    >>> rng = np.random.default_rng(0)
    >>> transition = np.array([[0.8, 0.2], [0.0, 0.9]])
    >>> h = np.zeros((500, 2))
    >>> for t in range(1, 500):
    ...     h[t] = transition @ h[t - 1] + 0.7 * rng.standard_normal(2)
    >>> returns = np.exp(h / 2) * rng.standard_normal((500, 2))
    >>> model = bn.VolatilitySpillover(n_draws=1500, n_burn=400, n_chains=2).fit(returns)
    >>> (model.leads_["log_bayes_factor"] > np.log(10)).to_dict()
    {'phi_12': True, 'phi_21': False}
    """

    _n_series = 2

    def __init__(
        self,
        lead_sd: float = 0.1,
        *,
        mu_prior: tuple[float, float] | None = None,
        n_draws: int = 2000,
        n_burn: int = 500,
        n_chains: int = 4,
        n_jobs: int | None = None,
        progress: bool = False,
        random_state: Any = 0,
    ) -> None:
        self.lead_sd = lead_sd
        self.mu_prior = mu_prior
        self.n_draws = n_draws
        self.n_burn = n_burn
        self.n_chains = n_chains
        self.n_jobs = n_jobs
        self.progress = progress
        self.random_state = random_state

    @unfitted_on_failure
    def fit(self, X: Any, y: Any = None) -> Self:
        """Weigh the four models, and sample the posterior of the one with both leads.

        Parameters
        ----------
        X : array-like of shape (n, 2)
            Returns on common days, as from :func:`pair_returns`. They may have gaps.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted model.
        """
        frame, returns = self._validate_training_data(X, y)
        correlation = frame.corr().iloc[0, 1]
        if abs(correlation) > _MAX_CORRELATION:
            raise ValueError("The two series move as one, so neither can lead the other.")
        mu_means, mu_sd = validate_mu_prior(self.mu_prior, returns, _DEFAULT_MU_SD)
        lead_sd = check_real("lead_sd", self.lead_sd, 0, _MAX_LEAD_SD)
        n_chains, n_burn, n_draws = self._validate_chain_lengths()
        generators = independent_generators(make_rng(self.random_state), len(_MODELS) + n_chains)
        model_generators = generators[: len(_MODELS)]
        chain_generators = generators[len(_MODELS) :]

        jobs = []
        for leads, rng in zip(_MODELS.values(), model_generators, strict=True):
            model = LeadModel(returns, mu_means, mu_sd, lead_sd, leads)
            jobs.append(delayed(sample_by_importance)(model, n_chains * n_burn, rng))
        samples = dict(zip(_MODELS, self._run_jobs(jobs, "Weighing"), strict=True))
        full_sample = samples["both"]

        jobs = [delayed(run_chain)(full_sample, n_draws, rng) for rng in chain_generators]
        draws = np.array(self._run_jobs(jobs, "Sampling"))
        self.draws_ = tabulate_draws(draws, PARAMETER_NAMES)
        self.summary_ = summarise(self.draws_)

        self._set_volatility(full_sample.walker, frame.index)
        self.dic_ = full_sample.dic
        self.log_marginal_likelihood_ = full_sample.log_evidence
        self.models_ = _tabulate_models(samples)
        self.leads_ = self._tabulate_leads(samples)
        self.converged_ = check_convergence(self.summary_, self.n_draws, self.n_burn)
        return self

    def _run_jobs(self, jobs: list[Any], label: str) -> list[Any]:
        """Run joblib's delayed calls in threads, and return their results in order."""
        parallel = Parallel(self.n_jobs, require="sharedmem", return_as="generator")
        with showing_compilation(self.progress):
            return list(track(parallel(jobs), len(jobs), label, self.progress))

    def _set_volatility(self, walker: Walker, index: pd.Index) -> None:
        """Set the smoothed and the next volatility, from the paths at the walker's point.

        For a normal h with the mean m and the variance v, the mean of exp(h / 2) is
        exp(m / 2 + v / 8), and the return's standard deviation is exp(m / 2 + v / 4).

        The walker's latest evaluation must be at its point, since its workspace is read.
        """
        parameters = walker.model.parameters_at(walker.point)
        means = walker.log_variance
        covariances = path_covariances(parameters, walker.workspace)
        variances = np.array([covariances[:, 0, 0], covariances[:, 1, 1]])
        self._log_variance_moments = np.array([means, np.sqrt(variances)])
        self.volatility_ = self._label_volatility(np.exp(means / 2 + variances / 8), index)

        mu = parameters[MUS]
        transition, shock_covariance = dynamics(parameters)
        next_mean = mu + transition @ (means[:, -1] - mu)
        next_covariance = transition @ covariances[-1] @ transition.T + shock_covariance
        next_volatility = np.exp(next_mean / 2 + np.diag(next_covariance) / 4)
        self.next_volatility_ = pd.Series(next_volatility, index=self._series_names)

    def _tabulate_leads(self, samples: dict[str, ImportanceSample]) -> pd.DataFrame:
        """Return the table ``leads_``."""
        first, second = self._series_names
        names = list(Leads._fields)
        is_positive = self.draws_[names].to_numpy() > 0
        columns = {
            "leader": [second, first],
            "follower": [first, second],
            "log_bayes_factor": [_log_bayes_factor(samples, lead) for lead in range(len(names))],
            "probability": is_positive.mean(axis=0),
        }
        return pd.DataFrame(columns, index=pd.Index(names, name="edge"))


def _tabulate_models(samples: dict[str, ImportanceSample]) -> pd.DataFrame:
    """Return the table ``models_``."""
    columns = {
        "dic": [sample.dic for sample in samples.values()],
        "log_marginal_likelihood": [sample.log_evidence for sample in samples.values()],
    }
    return pd.DataFrame(columns, index=pd.Index(list(samples), name="model"))


def _log_bayes_factor(samples: dict[str, ImportanceSample], lead: int) -> float:
    """Return the log Bayes factor for a positive lead against none. ``lead`` indexes ``Leads``."""
    with_positive_lead = []
    without_lead = []
    for name, sample in samples.items():
        if _MODELS[name][lead]:
            # Half of the prior's mass is on a positive lead, so restricting it doubles its density.
            # That holds among stationary models too: turning both leads' signs keeps stationarity.
            probability = sample.positive_lead_probabilities()[lead]
            with_positive_lead.append(sample.log_evidence + np.log(2 * probability))
        else:
            without_lead.append(sample.log_evidence)
    return logsumexp(with_positive_lead) - logsumexp(without_lead)
