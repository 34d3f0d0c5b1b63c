import json
import re

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning

import skforecast_bn as lib
from benchmarks._simulate import dated, stochastic_volatility
from benchmarks.volatility_calibration import MODELS, uniformity
from skforecast_bn import BivariateStochasticVolatility as Bivariate
from skforecast_bn import StochasticVolatility

RETURNS, TRUE_LOG_VARIANCE = stochastic_volatility(1500, np.random.default_rng(0), phi=0.97)
QUICK = {"n_draws": 1200, "n_burn": 300, "n_chains": 2}


@pytest.fixture(scope="module")
def model():
    return StochasticVolatility(**QUICK).fit(dated(RETURNS))


@pytest.fixture(scope="module")
def paired(shared):
    return pd.read_csv(shared / "data" / "topix_sp500_476.csv", index_col=0, parse_dates=True)


def assert_within_monte_carlo_error(model, posterior):
    for theirs in posterior:
        if theirs["param"].startswith(("itau", "deviance")):
            continue
        name = re.sub(r"\d+", r"_\g<0>", theirs["param"])  # Their phi12 is our phi_12.
        ours = model.summary_.loc[name]
        standard_error = np.hypot(ours["mcse"], theirs["mcse"])
        assert abs(ours["mean"] - theirs["mean"]) < 4 * standard_error


@pytest.mark.parametrize(("key", "spillover"), [("B-BSV", False), ("GC-BSV", True)])
def test_published_agrees_with_jags(paired, reference, key, spillover):
    jags = json.loads((reference / "jags_bsv.json").read_text())[key]
    model = Bivariate.published(spillover=spillover).fit(paired)
    assert_within_monte_carlo_error(model, jags["posterior"])
    assert model.dic_ == pytest.approx(jags["DIC"], abs=3)


def test_univariate_agrees_with_stochvol(paired, reference):
    stochvol = json.loads((reference / "stochvol_topix476.json").read_text())
    model = StochasticVolatility(mu_prior=(0, 5)).fit(paired["topix"])
    assert_within_monte_carlo_error(model, stochvol["posterior"])


@pytest.mark.parametrize("name", ["normal", "t, leverage", "two, spillover"])
def test_ranks_of_the_truth_are_uniform(name, monkeypatch):
    # The ranks do not need the marginal likelihood, so it gets its fewest points.
    monkeypatch.setattr("skforecast_bn.volatility._evidence._FILTERED_RETURNS", 0)
    p_values = uniformity(MODELS[name], n_runs=60, n_days=120, n_draws=400)
    assert p_values.min() > 0.002


def test_bands_hold_the_true_volatility(model):
    bands = model.volatility_bands(0.9)
    truth = np.exp(TRUE_LOG_VARIANCE / 2)
    is_inside = (bands["lower"] < truth) & (truth < bands["upper"])
    assert is_inside.mean() == pytest.approx(0.9, abs=0.06)
    assert np.corrcoef(model.volatility_, truth)[0, 1] > 0.8
    np.testing.assert_array_equal(model.posterior_arrays()["phi"][1], model.draws_["phi"][1])


def test_units_and_threads_change_nothing(model):
    decimal = StochasticVolatility(n_jobs=2, **QUICK).fit(dated(RETURNS) / 128)
    np.testing.assert_allclose(decimal.draws_["phi"], model.draws_["phi"], atol=1e-6)
    np.testing.assert_allclose(128 * decimal.volatility_, model.volatility_, rtol=1e-6)


@pytest.mark.parametrize("value", [0.0, np.nan])
@pytest.mark.filterwarnings("ignore:The price does not move")
def test_zeros_gaps_and_a_crash_leave_the_persistence(model, value):
    returns = np.where(np.random.default_rng(1).random(1500) < 0.1, value, RETURNS)
    returns[300:320] = value
    returns[700] = -20
    damaged = StochasticVolatility(**QUICK | {"n_draws": 4000}).fit(returns)
    assert damaged.summary_["mean"]["phi"] == pytest.approx(model.summary_["mean"]["phi"], abs=0.02)
    assert np.isfinite([*damaged.volatility_, damaged.dic_, damaged.log_marginal_likelihood_]).all()


@pytest.mark.parametrize("phi_12", [0, 0.3])
def test_the_bayes_factor_follows_the_truth(phi_12):
    rng = np.random.default_rng(2)
    leader, leader_deviations = stochastic_volatility(1000, rng)
    follower, _ = stochastic_volatility(1000, rng, phi=0.8, drive=phi_12 * leader_deviations)
    pair = np.column_stack([follower, leader])
    with_spillover = Bivariate(spillover=True, n_draws=1500).fit(pair)
    without = Bivariate(spillover=False, n_draws=1500).fit(pair)

    log_bayes_factor = with_spillover.log_marginal_likelihood_ - without.log_marginal_likelihood_
    if phi_12 == 0:
        assert log_bayes_factor < 0
    else:
        assert log_bayes_factor > 5
    assert list(with_spillover.forecast(pair, 2).columns.unique(0)) == [0, 1]


def test_the_bayes_factor_equals_savage_and_dickeys(paired):
    prior_sd = 0.03
    options = {"spillover_prior": (0, prior_sd), "n_draws": 4000}
    with_spillover = Bivariate(spillover=True, **options).fit(paired)
    without = Bivariate(spillover=False, **options).fit(paired)
    log_bayes_factor = with_spillover.log_marginal_likelihood_ - without.log_marginal_likelihood_

    half_width = 0.004
    is_near_zero = with_spillover.draws_["phi_12"].abs() < half_width
    posterior_density = is_near_zero.mean() / (2 * half_width)
    prior_density = 1 / (prior_sd * np.sqrt(2 * np.pi))
    assert log_bayes_factor == pytest.approx(np.log(prior_density / posterior_density), abs=0.3)


def test_short_chains_warn_and_say_what_to_change():
    with pytest.warns(ConvergenceWarning, match="Raise n_draws to"):
        assert not StochasticVolatility(n_draws=30, n_burn=0).fit(RETURNS).converged_


@pytest.mark.parametrize(
    ("model", "returns", "message"),
    [
        (StochasticVolatility(), np.zeros(200), "constant"),
        (StochasticVolatility(), np.full(200, 0.3), "constant"),
        (StochasticVolatility(), RETURNS[:5], "Too few rows"),
        (StochasticVolatility(), np.append(np.zeros(200), RETURNS[:3]), "non-zero"),
        (StochasticVolatility(sigma_prior=(1, 1)), RETURNS, "sigma_prior"),
        (StochasticVolatility(mu_prior=(0, 0)), RETURNS, "mu_prior"),
        (Bivariate(), RETURNS, "2 columns"),
    ],
    ids=range(7),
)
def test_mistakes_are_named(model, returns, message):
    with pytest.raises(ValueError, match=message):
        model.fit(returns)


def test_pairs_match_prices_before_differencing():
    first = dated([100.0, 110, 121, 100], "a")
    second = dated([50.0, 60, 70, 80], "b")
    pair = lib.pair_returns(first.tz_localize("Asia/Tokyo"), second.drop(second.index[1]))
    np.testing.assert_allclose(pair.iloc[0], 100 * np.log([1.21, 1.4]))


def test_the_papers_lagged_correlations(paired):
    printed = [[0.093, 0.414], [-0.058, 0.093]]
    np.testing.assert_allclose(lib.lagged_correlations(paired), printed, atol=0.0015)
