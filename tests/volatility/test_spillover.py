import numpy as np
import pytest
from scipy import special, stats

import skforecast_bn as lib
from benchmarks._simulate import two_markets
from benchmarks.volatility_calibration import uniformity
from skforecast_bn.volatility._laplace import dynamics, log_likelihood, stationary_covariance

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
QUICK = {"n_draws": 300, "n_burn": 400, "n_chains": 2}


def test_the_likelihood_agrees_with_a_particle_filter():
    p = np.array([0.1, -0.2, 0.85, 0.95, 0.1, -0.02, 0.2, 0.25, 0.7, 0.6])
    returns, random = two_markets(150, 0), np.random.default_rng(0)
    returns[5, 0] = np.nan
    (slopes, shocks), total = dynamics(p), 0.0
    x = random.multivariate_normal([0, 0], stationary_covariance(slopes, shocks), 20_000)
    law = stats.multivariate_normal([0, 0], [[1, p[8]], [p[8], 1]])
    for row in returns:
        h = x + p[:2]
        z, seen = row * np.exp(-h / 2), ~np.isnan(row)
        fits = (law.logpdf(z) if seen.all() else stats.norm.logpdf(z[:, 1])) - h @ seen / 2
        total += special.logsumexp(fits, b=1 / len(x))
        x = random.choice(x, len(x), p=special.softmax(fits)) @ slopes.T
        x += random.multivariate_normal([0, 0], shocks, len(x))
    ours = log_likelihood(returns.T.copy(), p, np.zeros((2, 150)), np.empty((5, 150)), True)
    assert ours == pytest.approx(total, abs=0.4)


def test_shared_shocks_are_no_lead():
    model = lib.VolatilitySpillover(**QUICK).fit(two_markets(1500, 2, 0, 0.8, 0.8))
    assert model.leads_["log_bayes_factor"].max() < 1
    assert model.summary_["mean"][-2:].tolist() == pytest.approx([0.8, 0.8], abs=0.15)


def test_a_lead_is_found_in_its_own_direction():
    pair = two_markets(2500, 0, 0.1, 0.3, 0.3)
    forward, reverse = (
        lib.VolatilitySpillover(**QUICK).fit(x).leads_ for x in (pair, pair[:, ::-1])
    )
    assert (
        forward["log_bayes_factor"]["phi_12"] > np.log(10) > forward["log_bayes_factor"]["phi_21"]
    )
    np.testing.assert_allclose(
        forward["log_bayes_factor"], reverse["log_bayes_factor"][::-1], atol=0.7
    )


def test_ranks_are_uniform():
    assert (
        uniformity(lib.VolatilitySpillover(mu_prior=(0, 2)), 20, n=150, n_draws=400).min() > 0.001
    )


def test_a_copy_is_refused():
    with pytest.raises(ValueError, match="move as one"):
        lib.VolatilitySpillover().fit(two_markets(200, 0)[:, [0, 0]])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_prior_far_from_the_data_still_finds_its_volatility():
    pair = two_markets(300, 0)
    near, far = (
        lib.VolatilitySpillover(mu_prior=(0, 2), n_draws=20, n_burn=120, n_chains=1).fit(
            pair * unit
        )
        for unit in (1, 1e12)
    )
    np.testing.assert_allclose(far.volatility_.mean() / 1e12, near.volatility_.mean(), rtol=0.3)
