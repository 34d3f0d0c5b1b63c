"""Simulation-based calibration of the volatility samplers (Talts and others, 2018).

Parameters are drawn from the prior and data from the model. If the sampler is right, each true
value's rank among the posterior draws is uniform.
"""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from benchmarks._simulate import stochastic_volatility
from skforecast_bn import BivariateStochasticVolatility, StochasticVolatility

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
}
BINS = 10


def draw_parameters(model, rng):
    family, shape, rate = model.sigma_prior
    return {
        "mu": rng.normal(*model.mu_prior),
        "phi": 2 * rng.beta(*model.phi_prior) - 1,
        "sigma": rng.gamma(shape, 1 / rate) ** (0.5 if family == "gamma" else -0.5),
    }


def one_run(model, n, n_draws, seed):
    rng, stationary = np.random.default_rng(seed), model.initial == "stationary"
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
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # One short chain is enough for a rank.
        model.set_params(n_chains=1, n_draws=n_draws, n_burn=300, random_state=seed + 10**6)
        draws = model.fit(returns).draws_.iloc[:: n_draws // 39].iloc[:39]
    return {name: int((draws[name] < truth[name]).sum()) for name in draws}


def uniformity(model, runs, n=300, n_draws=1200, n_jobs=None):
    """Return each parameter's chi-squared p-value for uniform ranks."""
    jobs = (delayed(one_run)(model, n, n_draws, seed) for seed in range(runs))
    bins = pd.DataFrame(Parallel(n_jobs)(jobs)) * BINS // 40
    return bins.apply(lambda column: stats.chisquare(np.bincount(column, minlength=BINS)).pvalue)


if __name__ == "__main__":
    table = pd.concat({name: uniformity(model, 400, n_jobs=-1) for name, model in MODELS.items()})
    print("p-values for uniform ranks, over 400 series of 300 days\n")
    print(table.unstack(sort=False).to_string(float_format="%.3f", na_rep=""))
    print(f"\nSmallest of {len(table)}: {table.min():.4f}. Under 0.05: {(table < 0.05).sum()}.")
