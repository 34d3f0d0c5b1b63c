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
from skforecast_bn.volatility import _laplace
from skforecast_bn.volatility._spillover_posterior import PHI_PRIOR, SIGMA_PRIOR_SCALE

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

# A true value is ranked among this many evenly spaced draws, so it has one more possible rank.
N_RANKED_DRAWS = 39
# The chi-squared test puts the ranks into this many bins of equal width.
N_BINS = 10
# The sweeps that a chain spends on tuning.
N_BURN = 600
# This is added to a run's seed for its chain, so that the chain and the data have different ones.
CHAIN_SEED_OFFSET = 10**6
# The correlations are drawn within this bound, so that their matrices are not singular.
MAX_CORRELATION = 0.999


def draw_series_parameters(model, rng):
    """Draw one series' mu, phi and sigma from the model's prior."""
    mu = rng.normal(*model.mu_prior)
    phi = 2 * rng.beta(*model.phi_prior) - 1
    family, shape, rate = model.sigma_prior
    power = 0.5 if family == "gamma" else -0.5
    sigma = rng.gamma(shape, 1 / rate) ** power
    return {"mu": mu, "phi": phi, "sigma": sigma}


def simulate_univariate(model, n_days, rng):
    truth = draw_series_parameters(model, rng)
    if model.leverage:
        truth["rho"] = 2 * rng.beta(*model.rho_prior) - 1
    if model.distribution == "t":
        truth["nu"] = 2 + rng.exponential(1 / model.nu_prior)
    stationary = model.initial == "stationary"
    returns, _ = stochastic_volatility(n_days, rng, stationary=stationary, **truth)
    return truth, returns


def simulate_bivariate(model, n_days, rng):
    first = draw_series_parameters(model, rng)
    second = draw_series_parameters(model, rng)
    phi_12 = rng.normal(*model.spillover_prior)
    if not model.spillover:
        phi_12 = 0.0
    truth = {f"{name}_1": value for name, value in first.items()}
    truth |= {f"{name}_2": value for name, value in second.items()}
    truth["phi_12"] = phi_12

    stationary = model.initial == "stationary"
    leader, leader_deviations = stochastic_volatility(n_days, rng, stationary=stationary, **second)
    spillover = phi_12 * leader_deviations
    follower, _ = stochastic_volatility(
        n_days, rng, drive=spillover, stationary=stationary, **first
    )
    return truth, np.column_stack([follower, leader])


def draw_spillover_parameters(model, rng):
    """Draw the parameters of ``VolatilitySpillover`` from its prior, as an array."""
    while True:
        persistences = 2 * rng.beta(*PHI_PRIOR, 2) - 1
        leads = rng.normal(0, model.lead_sd, 2)
        if _laplace.is_stationary(persistences, leads):
            break
    parameters = np.empty(len(_laplace.PARAMETER_NAMES))
    parameters[_laplace.PERSISTENCES] = persistences
    parameters[_laplace.LEADS] = leads
    parameters[_laplace.MUS] = rng.normal(*model.mu_prior, 2)
    parameters[_laplace.SIGMAS] = np.abs(rng.normal(0, SIGMA_PRIOR_SCALE, 2))
    parameters[_laplace.CORRELATIONS] = rng.uniform(-MAX_CORRELATION, MAX_CORRELATION, 2)
    return parameters


def simulate_spillover(model, n_days, rng):
    parameters = draw_spillover_parameters(model, rng)
    truth = dict(zip(_laplace.PARAMETER_NAMES, parameters, strict=True))

    transition, shock_covariance = _laplace.dynamics(parameters)
    initial_covariance = _laplace.stationary_covariance(transition, shock_covariance)
    deviations = rng.multivariate_normal([0, 0], shock_covariance, n_days)
    deviations[0] = rng.multivariate_normal([0, 0], initial_covariance)
    for t in range(1, n_days):
        deviations[t] += transition @ deviations[t - 1]
    log_variance = deviations + parameters[_laplace.MUS]

    rho = truth["rho_returns"]
    return_shocks = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], n_days)
    return truth, np.exp(log_variance / 2) * return_shocks


def simulate(model, n_days, rng):
    """Return parameters from the model's prior, by name, and returns that follow them."""
    if isinstance(model, VolatilitySpillover):
        return simulate_spillover(model, n_days, rng)
    if isinstance(model, BivariateStochasticVolatility):
        return simulate_bivariate(model, n_days, rng)
    return simulate_univariate(model, n_days, rng)


def ranks_of_truth(model, n_days, n_draws, seed):
    """Simulate and fit one data set, and count the ranked draws below each true value."""
    truth, returns = simulate(model, n_days, np.random.default_rng(seed))
    chain_seed = seed + CHAIN_SEED_OFFSET
    model.set_params(n_chains=1, n_draws=n_draws, n_burn=N_BURN, random_state=chain_seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)  # One short chain is enough for a rank.
        model.fit(returns)
    thinning = n_draws // N_RANKED_DRAWS
    draws = model.draws_.iloc[::thinning].iloc[:N_RANKED_DRAWS]
    return {name: int((draws[name] < truth[name]).sum()) for name in draws}


def uniform_rank_p_value(ranks):
    bins = ranks * N_BINS // (N_RANKED_DRAWS + 1)
    return stats.chisquare(np.bincount(bins, minlength=N_BINS)).pvalue


def uniformity(model, n_runs, n_days=300, n_draws=1200, n_jobs=None):
    """Return each parameter's chi-squared p-value for uniform ranks."""
    jobs = (delayed(ranks_of_truth)(model, n_days, n_draws, seed) for seed in range(n_runs))
    ranks = pd.DataFrame(Parallel(n_jobs)(jobs))
    return ranks.apply(uniform_rank_p_value)


def main():
    names = sys.argv[1:] or list(MODELS)
    p_values = pd.concat({name: uniformity(MODELS[name], n_runs=400, n_jobs=-1) for name in names})
    print("p-values for uniform ranks, over 400 series of 300 days\n")
    print(p_values.unstack(sort=False).to_string(float_format="%.3f", na_rep=""))
    n_significant = (p_values < 0.05).sum()
    print(f"\nSmallest of {len(p_values)}: {p_values.min():.4f}. Under 0.05: {n_significant}.")


if __name__ == "__main__":
    main()
