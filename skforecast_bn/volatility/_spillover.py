"""Whether either of two markets' volatility leads the other's."""

from typing import Any, Self

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import logsumexp

from skforecast_bn._utils import check_pair, check_real, make_rng, track
from skforecast_bn.volatility._base import SampledModel, summarise, warn_unless_converged
from skforecast_bn.volatility._laplace import NAMES, dynamics, path_variances
from skforecast_bn.volatility._leads import Target, Walker, run_chain, survey

_COPY, _MU_SD = 0.9995, 2.0
_MODELS = {
    "both": (True, True),
    "phi_12": (True, False),
    "phi_21": (False, True),
    "neither": (False, False),
}


class VolatilitySpillover(SampledModel):
    """Weigh whether either market's volatility leads, beyond what the two share on the day.

    The log variances follow a vector autoregression, in which φ₁₂ carries the second market's to
    the first and φ₂₁ the reverse. The returns are correlated, and so are the volatility shocks.
    Each lead is weighed against both models without it, one of which has the opposite edge.

    Parameters
    ----------
    lead_sd : float, default=0.1
        Standard deviation of the normal prior on φ₁₂ and φ₂₁.
    mu_prior : (float, float), optional
        Mean and standard deviation of a normal for each μ. The default is centred on the data.
    n_draws, n_burn, n_chains, n_jobs, progress, random_state
        As in ``StochasticVolatility``. The evidence of each model rests on ``n_chains * n_burn``
        points, which also tune the chains.

    Attributes
    ----------
    leads_ : DataFrame
        For ``phi_12`` and ``phi_21``: the ``leader`` and the ``follower``, the ``log_bayes_factor``
        for a positive slope against none, and the slope's ``probability`` of being positive.
    models_ : DataFrame
        The ``dic`` and ``log_marginal_likelihood`` with ``both`` edges, one, or ``neither``. The
        other attributes describe the model with both.
    draws_ : DataFrame
        ``mu_1``, ``mu_2``, ``phi_1``, ``phi_2``, ``phi_12``, ``phi_21``, ``sigma_1``, ``sigma_2``,
        ``rho_returns`` and ``rho_volatility``, indexed by chain and draw.
    volatility_ : DataFrame
    next_volatility_ : Series
    dic_ : float
        With the paths integrated out.
    summary_, log_marginal_likelihood_, converged_
        As in ``StochasticVolatility``.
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

    def fit(self, X: Any, y: Any = None) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : array-like of shape (n, 2)
            Returns on common days, as from ``pair_returns``. They may have gaps.
        y : ignored

        Returns
        -------
        self
        """
        frame, returns = self._read_training(X, y)
        if abs(frame.corr().iloc[0, 1]) > _COPY:
            raise ValueError("The two series move as one, so neither can lead the other.")
        levels = 2 * np.log(np.nanmean(np.abs(returns), axis=1)) + np.log(np.pi / 2)
        mu_sd = _MU_SD
        if self.mu_prior is not None:
            levels[:], mu_sd = check_pair("mu_prior", self.mu_prior, low=-np.inf)
        lead_sd = check_real("lead_sd", self.lead_sd, 0, 10)
        (n_chains, n_burn, n_draws), self._names = self._sizes(), list(frame.columns)
        seed = np.random.SeedSequence(int(make_rng(self.random_state).integers(2**63)))
        rngs = map(np.random.default_rng, seed.spawn(len(_MODELS) + n_chains))
        targets = [Target(returns, levels, mu_sd, lead_sd, edges) for edges in _MODELS.values()]
        run = Parallel(self.n_jobs, require="sharedmem", return_as="generator")
        jobs = [delayed(survey)(target, n_chains * n_burn, next(rngs)) for target in targets]
        surveys = list(track(run(jobs), len(jobs), "Weighing", self.progress))
        jobs = [delayed(run_chain)(surveys[0], n_draws, rng) for rng in rngs]
        draws = np.concatenate(list(track(run(jobs), len(jobs), "Sampling", self.progress)))
        index = pd.MultiIndex.from_product(
            [range(n_chains), range(n_draws)], names=["chain", "draw"]
        )
        self.draws_ = pd.DataFrame(draws, index, NAMES)
        self.summary_ = summarise(self.draws_)
        self.converged_ = warn_unless_converged(self.summary_, self.n_draws, self.n_burn)
        self._keep_paths(surveys[0].walker, frame.index)

        evidence, edges = np.array([s.log_evidence for s in surveys]), np.array([*_MODELS.values()])
        # A lead is a positive slope, which has half of the prior's mass.
        positive = np.log([2 * s.positive() for s in surveys])
        self.dic_, self.log_marginal_likelihood_ = surveys[0].dic, surveys[0].log_evidence
        self.models_ = pd.DataFrame(
            {"dic": [s.dic for s in surveys], "log_marginal_likelihood": evidence},
            pd.Index(_MODELS, name="model"),
        )
        self.leads_ = pd.DataFrame(
            {
                "leader": self._names[::-1],
                "follower": self._names,
                "log_bayes_factor": [
                    logsumexp(evidence[has] + positive[has, k]) - logsumexp(evidence[~has])
                    for k, has in enumerate(edges.T)
                ],
                "probability": (draws[:, 4:6] > 0).mean(axis=0),
            },
            pd.Index(NAMES[4:6], name="edge"),
        )
        return self

    def _keep_paths(self, walker: Walker, index: pd.Index) -> None:
        p = walker.target.parameters(walker.at)
        variances, (slopes, shocks) = path_variances(p, walker.work), dynamics(p)
        self._log_variance = np.array([walker.h, np.sqrt(variances)])
        self.volatility_ = self._by_series(np.exp(walker.h / 2 + variances / 8), index)
        last = walker.work[[0, 1, 1, 2], -1].reshape(2, 2)
        ahead = p[:2] + slopes @ (walker.h[:, -1] - p[:2])
        spread = np.diag(slopes @ last @ slopes.T + shocks)
        self.next_volatility_ = pd.Series(np.exp(ahead / 2 + spread / 4), self._names)
