import numpy as np
import pytest
from scipy import special, stats

import skforecast_bn as lib
from benchmarks._simulate import two_markets
from benchmarks.volatility_calibration import uniformity
from skforecast_bn.volatility import _laplace

# The chains are short, to be quick.
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
QUICK = {"n_draws": 300, "n_burn": 400, "n_chains": 2}


def particle_log_likelihood(returns, parameters, n_particles=20_000):
    """Return the log likelihood of returns of shape (n_days, 2). The first may be missing."""
    rng = np.random.default_rng(0)
    transition, shock_covariance = _laplace.dynamics(parameters)
    initial_covariance = _laplace.stationary_covariance(transition, shock_covariance)
    rho, _ = parameters[_laplace.CORRELATIONS]
    pair_distribution = stats.multivariate_normal([0, 0], [[1, rho], [rho, 1]])

    particles = rng.multivariate_normal([0, 0], initial_covariance, n_particles)
    log_likelihood = 0.0
    for day in returns:
        log_variance = particles + parameters[_laplace.MUS]
        shocks = day * np.exp(-log_variance / 2)
        if np.isnan(day[0]):
            log_weights = stats.norm.logpdf(shocks[:, 1]) - log_variance[:, 1] / 2
        else:
            log_weights = pair_distribution.logpdf(shocks) - log_variance.sum(axis=1) / 2
        log_likelihood += special.logsumexp(log_weights, b=1 / n_particles)

        survivors = rng.choice(particles, n_particles, p=special.softmax(log_weights))
        particles = survivors @ transition.T
        particles += rng.multivariate_normal([0, 0], shock_covariance, n_particles)
    return log_likelihood


def test_the_likelihood_agrees_with_a_particle_filter():
    values = {
        "mu_1": 0.1,
        "mu_2": -0.2,
        "phi_1": 0.85,
        "phi_2": 0.95,
        "phi_12": 0.1,
        "phi_21": -0.02,
        "sigma_1": 0.2,
        "sigma_2": 0.25,
        "rho_returns": 0.7,
        "rho_volatility": 0.6,
    }
    parameters = np.array([values[name] for name in _laplace.PARAMETER_NAMES])
    n_days = 150
    returns = two_markets(n_days, seed=0)
    returns[5, 0] = np.nan

    start = np.zeros((2, n_days))
    workspace = _laplace.make_workspace(n_days)
    log_likelihood = _laplace.log_likelihood(returns.T.copy(), parameters, start, workspace)
    assert log_likelihood == pytest.approx(particle_log_likelihood(returns, parameters), abs=0.4)


def test_shared_shocks_are_no_lead():
    pair = two_markets(1500, seed=2, lead=0, returns=0.8, shocks=0.8)
    model = lib.VolatilitySpillover(**QUICK).fit(pair)
    assert model.leads_["log_bayes_factor"].max() < 1
    correlations = model.summary_.loc[["rho_returns", "rho_volatility"], "mean"]
    assert correlations.tolist() == pytest.approx([0.8, 0.8], abs=0.15)


def test_a_lead_is_found_in_its_own_direction():
    pair = two_markets(2500, seed=0, lead=0.1, returns=0.3, shocks=0.3)
    forward = lib.VolatilitySpillover(**QUICK).fit(pair).leads_["log_bayes_factor"]
    swapped = lib.VolatilitySpillover(**QUICK).fit(pair[:, ::-1]).leads_["log_bayes_factor"]
    assert forward["phi_12"] > np.log(10) > forward["phi_21"]
    np.testing.assert_allclose(forward, swapped[::-1], atol=0.7)


def test_ranks_of_the_truth_are_uniform():
    model = lib.VolatilitySpillover(mu_prior=(0, 2))
    p_values = uniformity(model, n_runs=20, n_days=150, n_draws=400)
    assert p_values.min() > 0.001


def test_a_copy_is_refused():
    series = two_markets(200, seed=0)[:, 0]
    with pytest.raises(ValueError, match="move as one"):
        lib.VolatilitySpillover().fit(np.column_stack([series, series]))


def test_a_prior_far_from_the_data_still_finds_its_volatility():
    pair = two_markets(300, seed=0)
    options = {"mu_prior": (0, 2), "n_draws": 20, "n_burn": 120, "n_chains": 1}
    near = lib.VolatilitySpillover(**options).fit(pair)
    far = lib.VolatilitySpillover(**options).fit(pair * 1e12)
    np.testing.assert_allclose(far.volatility_.mean() / 1e12, near.volatility_.mean(), rtol=0.3)
