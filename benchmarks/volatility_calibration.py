"""Simulation-based calibration of the volatility samplers (Talts and others, 2018).

Parameters are drawn from the prior and data from the model. If the sampler is right, each true
value's rank among the posterior draws is uniform. Arguments choose among the ``MODELS``.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from benchmarks._simulate import stochastic_volatility
from skforecast_bn import (
    BivariateStochasticVolatility,
    DataWarning,
    StochasticVolatility,
    VolatilitySpillover,
)
from skforecast_bn.volatility import _laplace, _leads

PRIORS = {"mu_prior": (0.0, 1.0), "sigma_prior": ("gamma", 2.0, 20.0)}
APPENDIX = {
    "mu_prior": (0.0, 1.0),
    "sigma_prior": ("inverse_gamma", 2.5, 0.025),
    "initial": "innovation",
}
MODELS = {
    "normal": StochasticVolatility(**PRIORS),
    "t": StochasticVolatility("t", **PRIORS),
    "leverage": StochasticVolatility(leverage=True, **PRIORS),
    "t, leverage": StochasticVolatility("t", leverage=True, **PRIORS),
    "appendix": StochasticVolatility(**APPENDIX),
    "two": BivariateStochasticVolatility(spillover=False, **PRIORS),
    "two, spillover": BivariateStochasticVolatility(spillover_prior=(0, 0.1), **PRIORS),
    "two, spillover, appendix": BivariateStochasticVolatility(spillover_prior=(0, 0.1), **APPENDIX),
    "two, same-day correlations": VolatilitySpillover(mu_prior=(0.0, 2.0)),
}
BINS = 10


def draw_parameters(model, rng):
    family, shape, rate = model.sigma_prior
    return {
        "mu": rng.normal(*model.mu_prior),
        "phi": 2 * rng.beta(*model.phi_prior) - 1,
        "sigma": rng.gamma(shape, 1 / rate) ** (0.5 if family == "gamma" else -0.5),
    }


def correlated_pair(model, n, rng):
    p = np.full(10, 9.0)
    while not _laplace.is_stationary(p):
        p[2:6] = *(2 * rng.beta(*_leads.PHI_SHAPES, 2) - 1), *rng.normal(0, model.lead_sd, 2)
    p[:2], p[6:8] = rng.normal(0, model.mu_prior[1], 2), np.abs(rng.normal(0, _leads.SIGMA_SD, 2))
    p[8:] = rng.uniform(-0.999, 0.999, 2)
    slopes, shocks = _laplace.dynamics(p)
    x = rng.multivariate_normal([0, 0], shocks, n)
    x[0] = rng.multivariate_normal([0, 0], _laplace.stationary_covariance(slopes, shocks))
    for t in range(1, n):
        x[t] += slopes @ x[t - 1]
    errors = rng.multivariate_normal([0, 0], [[1, p[8]], [p[8], 1]], n)
    return dict(zip(_laplace.NAMES, p, strict=True)), np.exp((x + p[:2]) / 2) * errors


def simulate(model, n, rng):
    if isinstance(model, VolatilitySpillover):
        return correlated_pair(model, n, rng)
    stationary = model.initial == "stationary"
    truth = draw_parameters(model, rng)
    if isinstance(model, StochasticVolatility):
        if model.leverage:
            truth["rho"] = 2 * rng.beta(*model.rho_prior) - 1
        if model.distribution == "t":
            truth["nu"] = 2 + rng.exponential(1 / model.nu_prior)
        returns = stochastic_volatility(n, rng, stationary=stationary, **truth)[0]
    else:
        second, link = (
            draw_parameters(model, rng),
            rng.normal(*model.spillover_prior) * model.spillover,
        )
        driver, x = stochastic_volatility(n, rng, stationary=stationary, **second)
        driven = stochastic_volatility(n, rng, drive=link * x, stationary=stationary, **truth)[0]
        returns = np.column_stack([driven, driver])
        truth = {f"{k}_{i}": v for i, one in ((1, truth), (2, second)) for k, v in one.items()}
        truth["phi_12"] = link
    return truth, returns


def one_run(model, n, n_draws, seed):
    truth, returns = simulate(model, n, np.random.default_rng(seed))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)  # One short chain is enough for a rank.
        model.set_params(n_chains=1, n_draws=n_draws, n_burn=600, random_state=seed + 10**6)
        draws = model.fit(returns).draws_.iloc[:: n_draws // 39].iloc[:39]
    return {name: int((draws[name] < truth[name]).sum()) for name in draws}


def uniformity(model, runs, n=300, n_draws=1200, n_jobs=None):
    """Return each parameter's chi-squared p-value for uniform ranks."""
    jobs = (delayed(one_run)(model, n, n_draws, seed) for seed in range(runs))
    bins = pd.DataFrame(Parallel(n_jobs)(jobs)) * BINS // 40
    return bins.apply(lambda column: stats.chisquare(np.bincount(column, minlength=BINS)).pvalue)


if __name__ == "__main__":
    wanted = sys.argv[1:] or MODELS
    table = pd.concat({name: uniformity(MODELS[name], 400, n_jobs=-1) for name in wanted})
    print("p-values for uniform ranks, over 400 series of 300 days\n")
    print(table.unstack(sort=False).to_string(float_format="%.3f", na_rep=""))
    print(f"\nSmallest of {len(table)}: {table.min():.4f}. Under 0.05: {(table < 0.05).sum()}.")
