import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

import skforecast_bn as lib
from benchmarks._simulate import garch, linked_assets
from skforecast_bn.network import fit_marginal_model
from skforecast_bn.portfolio._correlations import Settings, fit_correlations
from skforecast_bn.portfolio._imputation import GaussianImputer
from skforecast_bn.portfolio._numeric import to_correlation

RETURNS = linked_assets(900, 5, 6)[0].mul(np.abs(garch(900)) ** 0.1, axis=0)
HOLED = RETURNS.copy()
HOLED.iloc[:300, 1] = HOLED.iloc[::23, 2] = np.nan
BOOK = {"a0": 1e5, "a1": -4e4, "a2": 7e4}


@pytest.fixture(scope="module")
def model():
    return lib.PortfolioNetwork(recent=0.7).fit(HOLED[:600])


@pytest.mark.parametrize("degrees", [None, 5])
def test_a_known_network_is_recovered(degrees):
    errors = []
    found = []
    wrong = []
    for seed in range(4):
        returns, edges, covariance = linked_assets(4000, 8, degrees, seed)
        fitted = lib.PortfolioNetwork().fit(returns)
        ours = {frozenset((a, b)) for a, parents in fitted.parents_.items() for b in parents}
        found.append(len(ours & edges) / len(edges))
        wrong.append(len(ours - edges) / len(edges))
        money = np.random.default_rng(seed).uniform(-50, 100, 8)
        distribution = stats.t(degrees, scale=np.sqrt(1 - 2 / degrees)) if degrees else stats.norm
        true_value = np.sqrt(money @ covariance @ money) * distribution.ppf(0.99) / 100
        means = fitted.risk(returns, money, given={"a0": -3.0}).expected_returns
        truth = -3 * covariance[0] / covariance[0, 0]
        value = fitted.risk(returns, money).value_at_risk
        errors.append([value / true_value - 1, np.abs(means - truth).sum() / np.abs(truth).sum()])
    assert np.mean(found) > 0.95
    assert np.mean(wrong) < 0.4  # Two parents of one child may be joined.
    assert (np.abs(np.mean(errors, axis=0)) < 0.05).all()


@settings(max_examples=8, deadline=None, derandomize=True)
@given(row=st.integers(200, 890), shock=st.sampled_from([-40.0, 0.0, 9.0, np.nan]))
def test_the_future_changes_no_earlier_figure(model, row, shock):
    changed = HOLED.copy()
    changed.iloc[row : row + 8] = shock * np.cos(np.pi * np.arange(8))[:, None]
    before, after = (model.predict_quantiles(x, BOOK, [0.01, 0.5]) for x in (HOLED, changed))
    np.testing.assert_allclose(before[: row + 1], after[: row + 1], rtol=1e-12)
    assert np.isnan(before[:330]).all()
    assert np.isfinite(before[330:]).all()
    assert not np.allclose(before[-1], after[-1], rtol=1e-12, atol=0)


def test_risk_agrees_with_the_quantiles_and_with_the_covariances(model):
    quantile = model.predict_quantiles(HOLED, BOOK, [0.01])[-1, 0] / 100
    value = model.risk(HOLED[:-1], BOOK).value_at_risk
    assert value == pytest.approx(-quantile, rel=0.03)
    revalued = model.predict_quantiles(HOLED, BOOK, [0.01], simple=True)[-1, 0] / 100
    assert value == pytest.approx(-revalued, rel=1e-3)
    np.testing.assert_allclose(
        model.covariance_, model.predict_covariances(HOLED[:601])[-1], rtol=1e-3
    )


def test_the_graph_equals_one_regression_at_a_time():
    fitted = fit_correlations((RETURNS / RETURNS.std()).to_numpy(), Settings(2, 0, 0, 0.99, 1))
    slopes = np.zeros((5, 5))
    error_variances = np.ones(5)
    for child, row in enumerate(fitted.graph.parents):
        parents = row[row >= 0]
        among_parents = fitted.target[np.ix_(parents, parents)]
        slopes[child, parents] = np.linalg.solve(among_parents, fitted.target[child, parents])
        error_variances[child] -= slopes[child] @ fitted.target[child]
    root = np.linalg.inv(np.eye(5) - slopes) * np.sqrt(error_variances)
    np.testing.assert_allclose(
        fitted.graph.implied_covariance(fitted.target), root @ root.T, atol=1e-6
    )


@pytest.mark.parametrize("max_parents", [0, 1, 3])
def test_a_books_variance_equals_that_from_the_whole_matrices(max_parents):
    residuals = (HOLED / HOLED.std()).to_numpy()
    fitted = fit_correlations(residuals, Settings(max_parents, 0, 0.7, 0.99, 0.5))
    exposures = np.random.default_rng(0).standard_normal((41, 5))
    slow = []
    for row, forecast in zip(exposures, fitted.forecasts(residuals, 860), strict=True):
        slow.append([(row @ forecast.loadings) ** 2, row @ forecast.specific @ row])
    np.testing.assert_allclose(
        fitted.book_variances(residuals, exposures), np.transpose(slow), 1e-6
    )


def test_the_recent_correlations_equal_a_plain_recursion():
    residuals = np.clip((RETURNS / RETURNS.std()).to_numpy(), -3, 3)
    fitted = fit_correlations(residuals, Settings(4, 0, 0.7, 0.99, 1e-9))
    average = fitted.target
    for row in residuals:
        average = 0.99 * average + 0.01 * np.outer(row, row)
    loadings, specific = list(fitted.forecasts(residuals, 880))[-1]
    expected = to_correlation(0.3 * fitted.target + 0.7 * average)
    np.testing.assert_allclose(np.outer(loadings, loadings) + specific, expected, atol=1e-8)


def test_missing_residuals_get_their_conditional_mean_and_covariance():
    correlation = RETURNS.corr().to_numpy()
    values = (HOLED / HOLED.std()).to_numpy()[280:330].copy()
    values[-1] = np.nan
    weights = np.linspace(1, 2, len(values))
    expected = values.copy()
    expected_moments = np.zeros((5, 5))
    for row, weight in zip(expected, weights, strict=True):
        missing = np.isnan(row)
        cross = correlation[np.ix_(~missing, missing)]
        slopes = np.linalg.solve(correlation[np.ix_(~missing, ~missing)], cross)
        row[missing] = row[~missing] @ slopes
        block = np.ix_(missing, missing)
        expected_moments[block] += weight * (correlation[block] - cross.T @ slopes)

    moments = np.zeros((5, 5))
    filled = GaussianImputer(correlation, ridge=0.0).fill(values, weights, moments)
    np.testing.assert_allclose(filled, expected, atol=1e-10)
    np.testing.assert_allclose(moments, expected_moments, atol=1e-10)


@pytest.mark.parametrize("steps", [1, 10])
@pytest.mark.parametrize("scenario", [None, {"a4": -5.0}])
def test_contributions_add_up(model, steps, scenario):
    risk = model.risk(HOLED, BOOK, steps=steps, given=scenario)
    assert risk.contributions.sum() == pytest.approx(risk.expected_shortfall)
    assert risk.expected_shortfall > risk.value_at_risk > 0
    assert risk.contributions["a1"] < 0 == risk.contributions["a3"]


def test_risk_grows_with_the_root_of_time_in_a_steady_market():
    returns = linked_assets(3000, 3)[0]
    fitted = lib.PortfolioNetwork().fit(returns)
    one, nine = (fitted.risk(returns, [1, 1, 1], steps=n).value_at_risk for n in (1, 9))
    assert nine / one == pytest.approx(3, rel=0.1)


def test_a_scenario_revalues_exactly_and_widens_the_rest(model):
    fixed = model.risk(HOLED, {"a0": 1000}, given={"a0": -20.0})
    assert fixed.value_at_risk == pytest.approx(1000 * (1 - np.exp(-0.2)))
    mild, wild = (model.risk(HOLED, {"a2": 1e3}, given={"a0": x}) for x in (-0.5, -8.0))
    assert wild.expected_returns["a0"] == -8
    assert wild.value_at_risk - wild.expected_loss > 2 * (mild.value_at_risk - mild.expected_loss)


def test_copies_and_more_assets_than_rows():
    twins = RETURNS.assign(copy=RETURNS["a0"])
    fitted = lib.PortfolioNetwork(recent=0.7).fit(twins)
    assert fitted.risk(twins, {"a0": 1e6, "copy": -1e6}).expected_shortfall < 100
    assert np.isfinite(fitted.score(twins[-50:]))
    with pytest.raises(ValueError, match="cannot happen"):
        fitted.risk(twins, BOOK, given={"a0": 1, "copy": -1})
    wide = linked_assets(60, 90)[0]
    assert np.linalg.eigvalsh(lib.PortfolioNetwork().fit(wide).covariance_).min() > 1e-3


def test_a_late_listing_keeps_its_correlation():
    returns, _, covariance = linked_assets(2000, 4)
    returns.iloc[:1850, 1] = np.nan
    found = lib.PortfolioNetwork(recent=0.7).fit(returns).covariance_
    assert to_correlation(found)[0, 1] == pytest.approx(to_correlation(covariance)[0, 1], abs=0.15)


def test_a_search_prefers_moving_correlations_where_they_move():
    noise = np.random.default_rng(0).standard_normal((1500, 2))
    rho = 0.8 * np.sin(np.arange(1500) / 150)
    returns = np.c_[noise[:, 0], rho * noise[:, 0] + np.sqrt(1 - rho**2) * noise[:, 1]]
    search = GridSearchCV(lib.PortfolioNetwork(), {"recent": [0, 0.7]}, cv=TimeSeriesSplit(2))
    assert search.fit(returns).best_params_ == {"recent": 0.7}
    assert lib.PortfolioNetwork().fit(returns).recent_ == 0.7


def test_bad_input_is_named(model):
    with pytest.raises(ValueError, match=r"'a9', which has no prices"):
        model.risk(HOLED, {"a9": 1})
    with pytest.raises(ValueError, match="given names 'index'"):
        model.risk(HOLED, BOOK, given={"index": -5})
    with pytest.raises(ValueError, match="hardly overlap"):
        lib.PortfolioNetwork().fit(pd.DataFrame({"a": RETURNS.a0[:455], "b": RETURNS.a1[450:]}))
    with pytest.raises(ValueError, match="2,001 assets, and the limit is 2,000"):
        lib.PortfolioNetwork().fit(np.ones((20, 2001)))
    with pytest.warns(lib.DataWarning, match="close at different hours.*understates"):
        lib.PortfolioNetwork().fit(RETURNS.assign(a1=RETURNS["a1"].shift()))
    with pytest.warns(lib.DataWarning, match="fractions"):
        lib.PortfolioNetwork().fit(RETURNS / 100).risk(RETURNS / 100, BOOK)
    with pytest.warns(lib.DataWarning, match="own future"):
        model.risk(HOLED[:500], BOOK)


def test_a_marginal_model_has_the_forecasters_volatility_window_by_window():
    returns = garch(700)
    marginal = fit_marginal_model(returns)
    lags = lib.make_windows(returns, 250)[0].to_numpy()
    slow = marginal.from_terms(marginal.terms(lags, lags[:, :0]), lags[:, 0])
    np.testing.assert_allclose(marginal.volatility(returns)[250:-1], slow, rtol=1e-9)


def test_an_asset_listed_after_the_training_period_is_forecast_once_it_has_a_history():
    late = RETURNS[["a0", "a1", "a2"]].assign(a1=RETURNS["a1"][650:])
    with pytest.warns(lib.DataWarning, match="Too few returns to fit: 'a1'"):
        fitted = lib.PortfolioNetwork().fit(late[:600])
    assert np.isfinite(fitted.predict_quantiles(late, BOOK, [0.01])).sum() == 900 - 680
    whole = lib.PortfolioNetwork().fit(RETURNS).risk(RETURNS, {"a1": 1e4}).value_at_risk
    assert fitted.risk(late, {"a1": 1e4}).value_at_risk == pytest.approx(whole, rel=0.3)


def test_prices_in_place_of_returns_are_pointed_out(model):
    with pytest.warns(lib.DataWarning, match="look like prices"):
        model.risk(100 * np.exp(RETURNS.cumsum() / 100), BOOK)
