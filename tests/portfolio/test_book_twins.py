"""The book's node, its shocks and its paths, against slow twins of the documented formulas."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import softmax
from statsmodels.tsa.stattools import acf

import skforecast_bn as lib
from skforecast_bn.network import fit_marginal_model
from skforecast_bn.portfolio import _book_node, _forecast, _paths, _risk
from skforecast_bn.portfolio._book_history import BookHistory, BookSpans
from skforecast_bn.portfolio._horizon import plan_horizon
from skforecast_bn.portfolio._network import fitted_state
from skforecast_bn.portfolio._shocks import ShockDistribution
from skforecast_bn.portfolio._spans import Spans

LEVELS = np.array([0.001, 0.01, 0.3, 0.9, 0.999])


def market(n_rows):
    rng = np.random.default_rng(0)
    volatility = np.exp(0.5 * np.sin(np.arange(n_rows) / 25))[:, None]
    common = np.outer(rng.standard_t(5, n_rows), [1, 0.8, 1.3])
    returns = 0.05 + volatility * (common + 0.7 * rng.standard_t(5, (n_rows, 3)))
    returns[[200, 450]] = [[-13], [12]]
    return returns


RETURNS = market(700)


@pytest.fixture(scope="module")
def model():
    return lib.PortfolioNetwork(recent=0.5).fit(RETURNS[:600])


def student(levels, degrees):
    return stats.t.ppf(levels, degrees) / stats.t.std(degrees)


def shock_quantiles(levels, degrees, training, n_training, seen):
    def long_run(u):
        return (n_training * training.at(u) + 250 * student(u, degrees)) / (n_training + 250)

    if not len(seen):
        return long_run(levels)
    inner = np.clip(levels, 0.005, 0.995)
    window = np.clip(seen[-1000:], -8, 8)
    recent = np.quantile(window - window.mean(), inner, method="weibull")
    return long_run(levels) + len(window) / 2000 * (recent - long_run(inner))


def test_the_shocks_blend_student_the_training_and_the_recent_residuals():
    residuals = 1.5 * np.random.default_rng(0).standard_t(2.5, 2100)
    training = fit_marginal_model(residuals).residual_distribution(residuals, np.ones(2100))
    found = ShockDistribution(5.0, training, 400, residuals).quantiles(LEVELS, np.arange(2101))
    for n_seen in (0, 1, 2, 50, 999, 1000, 1001, 1999, 2000, 2100):
        expected = shock_quantiles(LEVELS, 5.0, training, 400, residuals[:n_seen])
        assert_allclose(found[n_seen], expected)
    assert_allclose(ShockDistribution(5.0).quantiles(LEVELS, [7]), [student(LEVELS, 5.0)])
    assert ShockDistribution(5.0).variance_ratio(10) == 1


@pytest.mark.parametrize("steps", [1, 2, 5, 30])
def test_the_variance_ratio_comes_from_shrunk_autocorrelations(steps):
    noise = np.random.default_rng(0).standard_t(3, 2601)
    residuals = noise[1:] - 0.2 * noise[:-1]
    autocorrelations = acf(np.clip(residuals[-2500:], -4, 4), nlags=10)[1:]
    weights = 2 * np.maximum(1 - np.arange(1, 11) / steps, 0)
    shrinkage = 0.1**2 / (0.1**2 + weights @ weights / 2500)
    ratio = ShockDistribution(5.0, residuals=residuals).variance_ratio(steps)
    assert ratio == pytest.approx(1 + shrinkage * weights @ autocorrelations, rel=1e-10)


def trend_of(residuals):
    trend = [0.0]
    for residual in residuals:
        trend.append(0.9 * trend[-1] + 0.1 * np.clip(residual, -4, 4))
    return np.array(trend)


def trend_slope(residuals, common_share):
    """Regress with one more row, which stands for the prior."""
    magnitudes = np.minimum(abs(residuals), 8)
    excess = magnitudes / magnitudes.mean() - 1
    noise = max(excess.std(), 0.75)
    design = np.append(trend_of(residuals)[:-1] / noise, 1 / 0.1)
    response = np.append(excess / noise, -0.25 * common_share / 0.1)
    return design @ response / (design @ design)


def test_the_trends_slope_on_residuals_of_nearly_one_size():
    residuals = np.random.default_rng(0).uniform(-1, 1, 200)
    assert _book_node._fit_trend_slope(residuals, 0.6) == pytest.approx(trend_slope(residuals, 0.6))


def own_weight(common_share, errors, implied, own):
    grid = np.arange(11) / 10
    prior = stats.norm.pdf(grid, 0.25 + 0.75 * common_share, 0.15)
    prior = 0.97 * prior / prior.sum() + 0.03 * (grid == 1)
    log_posterior = np.log(prior)
    for place, weight in enumerate(grid):
        volatility = implied ** (1 - weight) * own**weight
        sizes = abs(errors) / volatility
        sizes[sizes > 8] = 8 + 8 * np.log(sizes[sizes > 8] / 8)
        log_posterior[place] += np.sum(stats.laplace.logpdf(sizes, scale=0.75) - np.log(volatility))
    return softmax(log_posterior) @ grid


@pytest.mark.parametrize("amounts", [[2, 1, 1], [3, -2, -0.5], [-2, -1, 0.5]])
def test_a_books_quantiles_equal_the_documented_node(model, amounts):
    gross = np.abs(amounts).sum() * np.sign(sum(amounts))
    weights = np.array(amounts) / gross
    book = RETURNS @ weights
    fitted = model._model
    own_model = fit_marginal_model(book[:600])
    errors = book - own_model.mean
    own = own_model.volatility(book)[:-1]
    residuals = errors / own

    eigenvalues, eigenvectors = np.linalg.eigh(fitted.correlations.target)
    variances = eigenvalues * (weights * fitted.usual_volatility @ eigenvectors) ** 2
    slope = trend_slope(residuals[:600], variances[-1] / variances.sum())
    factors = np.exp(slope * trend_of(residuals)[:-1])
    training = own_model.residual_distribution(book[:600], factors[:600])
    own *= factors

    implied = np.sqrt(model.predict_covariances(RETURNS) @ weights @ weights)
    past = fitted_state(model).decompose(pd.DataFrame(RETURNS))
    common = fitted.filter(past.innovations, 700).book_variances(weights).common
    t_squared = 600 * (own_model.mean / own_model.usual_volatility) ** 2
    mean = own_model.mean * max(600 / 1600, 1 - 9 / t_squared)

    found = model.predict_quantiles(RETURNS, amounts, LEVELS)
    assert np.isnan(found[:30]).all()
    for row in (30, 249, 250, 251, 460, 699):
        year = slice(max(row - 250, 0), row)
        share = common[row] / implied[row] ** 2
        weight = own_weight(share, errors[year], implied[year], own[year])
        volatility = implied[row] ** (1 - weight) * own[row] ** weight
        levels = LEVELS if gross > 0 else 1 - LEVELS
        seen = (errors / own)[:row]
        shocks = shock_quantiles(levels, model.degrees_of_freedom_, training, 600, seen)
        assert_allclose(found[row], gross * (mean + volatility * shocks), rtol=1e-6)
    assert_allclose(model.predict_quantiles(RETURNS[600:], amounts, LEVELS), found[600:], rtol=1e-6)


def node_of(model, returns, amounts):
    fitted = fitted_state(model)
    panel = fitted.decompose(pd.DataFrame(returns)).innovations
    book = fitted.validate_book(amounts, "weights", revalued=False)
    held, panel = fitted.model.restricted_to(book.columns), panel.select(book.columns)
    return _book_node.BookNode(book, held, panel, held.filter(panel, len(panel)))


@pytest.mark.parametrize("n_training", [20, 40, 499, 500])
def test_a_young_books_model_is_fitted_again_whenever_its_history_doubles(n_training):
    returns = market(3850)
    node = node_of(lib.PortfolioNetwork(recent=0).fit(returns[:n_training]), returns, [1, 1, 1])
    counts = (30, 60, 120, 240, 480, 960, 1920) if n_training < 500 else ()
    reached = [[count for count in counts if count <= seen] for seen in range(3851)]
    assert node.n_fitted.tolist() == [max([n_training, *counts]) for counts in reached]


@pytest.mark.parametrize(("n_rows", "n_fitted"), [(30, 30), (119, 60), (120, 120)])
def test_a_young_books_risk_is_from_its_latest_fit(n_rows, n_fitted):
    model = lib.PortfolioNetwork(recent=0).fit(RETURNS[:20])
    book = 100 * np.log1p(np.expm1(RETURNS / 100) @ [3, 2, -1] / 6)
    own_model = fit_marginal_model(book[:n_fitted])
    forecast = simulation_inputs(model, 1, RETURNS[:n_rows]).book_forecast
    assert_allclose(forecast.volatility_model.volatility(book), own_model.volatility(book), 1e-5)


def test_rows_that_do_not_go_on_from_the_training_leave_the_books_fit_as_it_was():
    returns = pd.DataFrame(RETURNS, pd.bdate_range("2020-01-01", periods=700))
    model = lib.PortfolioNetwork(recent=0).fit(returns[:100])
    book = RETURNS @ [0.5, 0.25, 0.25]
    node = node_of(model, returns[500:], [2, 1, 1])
    # The first fit is on the training rows, and the next on the rows that were given.
    for rows in (book[:100], book[500:620]):
        found = node.forecast(len(rows)).volatility_model
        assert_allclose(found.volatility(book), fit_marginal_model(rows).volatility(book), 1e-5)


def test_a_book_that_is_priced_every_fourth_row_has_a_quarter_of_a_returns_mean():
    returns = np.full((400, 1), np.nan)
    returns[3::4, 0] = 8 + np.random.default_rng(0).standard_normal(100)
    node = node_of(lib.PortfolioNetwork().fit(returns), returns, [1])
    assert node.forecast(node.n_fitted[-1]).mean == pytest.approx(8 / 4, rel=0.03)


def test_a_calm_book_has_its_own_shocks_and_one_that_never_moves_has_students():
    returns = np.column_stack([RETURNS[:, 0], RETURNS[:, 0], RETURNS[:, 1] / 100])[:150]
    model = lib.PortfolioNetwork(recent=0).fit(returns)
    prior = student(LEVELS, model._model.restricted_to(np.arange(2)).degrees_of_freedom)
    still = node_of(model, returns, [1, -1, 0]).forecast(150)
    assert_allclose(still.shocks.quantiles(LEVELS, np.array([0])), [prior])

    calm = node_of(model, returns, [0, 0, 1]).forecast(150)
    own_model = fit_marginal_model(returns[:, 2])
    residuals = (returns[:, 2] - own_model.mean) / own_model.volatility(returns[:, 2])[:-1]
    own_median = calm.shocks.training_distribution.at(np.array([0.5]))
    assert own_median == pytest.approx(np.median(residuals), abs=0.05)


def test_a_row_with_closed_markets_has_the_variance_of_those_that_move():
    correlation = np.array([[1, 0.8], [0.8, 1]])
    shared = np.array([[1.0, 1], [2, 2], [1, 0], [1, 1], [3, 1]])
    backlog = np.array([[0.0, 0], [0, 0], [0, 0], [0, 0.5], [0, 0]])
    for exposures in (np.array([2.0, 0.5]), np.array([1.5, -2.0])):
        spans = BookSpans.from_asset_spans(Spans(shared, backlog), exposures, correlation)
        for row in range(5):
            parts = exposures * np.sqrt([shared[row], backlog[row]])
            actual = sum(part @ correlation @ part for part in parts)
            span = np.average(shared[row], weights=abs(exposures) * (shared[row] > 0))
            whole = span * exposures @ correlation @ exposures
            share = min(actual / whole, 1)
            variance = 9 * span * share + max(actual - whole, 0)
            assert spans.volatility(3.0)[row] == pytest.approx(np.sqrt(variance))
            assert spans.mean(0.3)[row] == pytest.approx(0.3 * share)


@pytest.mark.parametrize("n_rows", [2, 3])
def test_each_row_may_have_exposures_of_its_own(n_rows):
    correlation = np.array([[1, 0.5], [0.5, 1]])
    shared = np.array([[1.0, 1], [1, 0], [0, 1]])[:n_rows]
    exposures = np.array([[1.0, 1], [1, 2], [3, 1]])[:n_rows]
    spans = BookSpans.from_asset_spans(Spans(shared, 0 * shared), exposures, correlation)
    assert_allclose(spans.variance_ratio, [1, 1 / (1 + 2 + 4), 1 / (9 + 3 + 1)][:n_rows])


def simulation_inputs(model, steps, returns=RETURNS):
    fitted = fitted_state(model)
    past = fitted.decompose(pd.DataFrame(returns))
    book = fitted.validate_book([3, 2, -1], "positions")
    sessions = fitted.world.leads.sessions
    horizon = plan_horizon(past.innovations, fitted.model.schedules, sessions, book, [], steps)
    return _forecast._simulation_inputs(fitted.model, past, book, horizon)


def test_one_steps_figures_are_integrals_of_the_quantile_function(model):
    levels = (np.arange(5000) + 0.5) / 5000
    amounts = [3, 2, -1]
    every = np.concatenate([[0.05], 0.05 * levels, levels])
    inputs = simulation_inputs(model, 1)
    log_returns = inputs.book_forecast.mean + inputs.next_volatility * inputs.shock_quantiles(every)
    losses = -6 * np.expm1(log_returns / 100)
    risk = model.risk(RETURNS, amounts, alpha=0.05)
    assert risk.value_at_risk == pytest.approx(losses[0], rel=1e-4)
    assert risk.expected_shortfall == pytest.approx(losses[1:5001].mean(), rel=1e-3)
    assert risk.expected_loss == pytest.approx(losses[5001:].mean(), abs=1e-4)
    assert risk.volatility == pytest.approx(losses[5001:].std(), rel=0.01)
    assert_allclose(risk.covariance, inputs.covariance)
    assert_allclose(risk.expected_returns, model.location_)


def test_weighted_quantiles_and_the_tail_equal_those_of_a_plain_sample():
    values = np.random.default_rng(0).standard_normal(10)
    weights = np.full(10, 0.1)
    expected = np.quantile(values, LEVELS, method="hazen")
    assert_allclose(_risk.weighted_quantiles(values, weights, LEVELS), expected)
    draws, tail_weights = _risk._lower_tail(values, weights, 0.25)
    assert_allclose(values[draws] @ tail_weights, np.sort(np.repeat(values, 2))[:5].mean())


@pytest.mark.parametrize("ratio", [0.5, 1.5, 3])
def test_a_steps_assets_have_their_covariance_and_add_up_to_the_book(model, ratio):
    inputs = simulation_inputs(model, 2)
    weights, covariance = inputs.book.weights, inputs.covariance
    implied = np.sqrt(weights @ covariance @ weights)
    forecast = replace(inputs.book_forecast, volatility=np.array([ratio * implied]))
    inputs = replace(inputs, book_forecast=forecast)
    shocks = np.random.default_rng(0).standard_normal(40_000)
    widening = np.clip(ratio, 1, 2)
    volatility = widening * np.sqrt(np.diag(covariance))

    # Without random numbers, each asset is its regression on the shock, and a correction.
    slopes = min(ratio, 1) * widening * covariance @ weights / implied
    assets = np.expm1((inputs.model.means[:, None] + np.outer(slopes, shocks)) / 100)
    book = np.expm1((forecast.mean + ratio * implied * shocks) / 100)
    shares = np.sign(weights) * volatility / (abs(weights) @ volatility)
    assets += np.outer(shares, book - weights @ assets)
    means = _paths._StepSampler(inputs, None).draw_innovations(0, shocks)
    assert_allclose(means, assets, atol=1e-12)

    drawn = _paths._StepSampler(inputs, np.random.default_rng(1)).draw_innovations(0, shocks)
    assert_allclose(weights @ drawn, book, atol=1e-9)
    correction = np.eye(3) - np.outer(shares, weights)
    remainder = correction @ (widening**2 * covariance - np.outer(slopes, slopes)) @ correction.T
    assert_allclose(np.cov(100 * (drawn - means)), remainder, atol=0.03 * remainder.max())


def test_a_paths_book_follows_its_volatility_model_step_by_step(model):
    inputs = simulation_inputs(model, 4)
    own_model = inputs.book_forecast.volatility_model
    shocks = np.array([[-3.0, 1, 0.5, -1], [0.2, 0.1, 2, 1]])
    sampler = _paths._StepSampler(inputs, np.random.default_rng(0))
    found = np.empty((2, 4))
    for step in range(4):
        innovations = sampler.draw_innovations(step, shocks[:, step])
        found[:, step] = 100 * np.log1p(inputs.book.weights @ innovations)
        implied_shocks = sampler.implied_shocks(innovations)
        assert_allclose(implied_shocks, found[:, step] / inputs.next_volatility)
        sampler.update_volatility(shocks[:, step])

    later_factor = np.sqrt((4 * inputs.book_forecast.shocks.variance_ratio(4) - 1) / 3)
    correction = inputs.next_volatility / own_model.volatility(inputs.book_returns)[-1]
    for path, step in product(range(2), range(4)):
        history = inputs.book_returns
        for shock in shocks[path, :step]:
            history = np.append(history, own_model.mean + own_model.volatility(history)[-1] * shock)
        volatility = own_model.volatility(history)[-1] * correction ** (0.95**step)
        volatility *= later_factor if step else 1
        expected = inputs.book_forecast.mean + volatility * shocks[path, step]
        assert found[path, step] == pytest.approx(expected, rel=1e-6)


def test_the_lattice_of_levels_integrates_polynomials():
    even, golden = _paths._even_levels(4000), _paths._golden_levels(4000)
    assert even.mean() == pytest.approx(0.5)
    assert_allclose(np.diff(golden) % 1, 2 / (1 + np.sqrt(5)))
    assert np.mean(even * golden**2) == pytest.approx(1 / 6, abs=1e-3)
    levels, weights = _paths._crowd_toward_tails(even)
    assert np.average(levels**3, weights=weights) == pytest.approx(1 / 4, abs=1e-7)
    assert [_paths._count_paths(n) for n in (1, 100, 1000)] == [25_000, 20_000, 4_000]


def test_a_books_history_keeps_a_bad_tick_until_it_has_come_back(model):
    returns = RETURNS.copy()
    returns[[650, 651], 1] = 90, -88
    returns[660, 0] = np.nan  # This row shows some other book.
    fitted = fitted_state(model)
    book = fitted.validate_book([4, 1, 1], "weights", revalued=False)
    history = BookHistory(book, fitted.model, fitted.decompose(pd.DataFrame(returns)).innovations)
    assert history.rows.tolist() == [*range(660), *range(661, 700)]
    as_given = returns[:660] @ book.weights
    returns[[650, 651], 1] = 1
    cleaned = returns[:660] @ book.weights
    assert_allclose(history.returns[:660], as_given)
    assert_allclose(history.as_known_after(651), as_given[:651])
    assert_allclose(history.as_known_after(652), cleaned[:652])

    exposures = book.weights * fitted.model.usual_volatility
    backlog = fitted.model.schedules[0].holiday_weight * exposures[0] ** 2
    span = 1 + backlog / (exposures @ fitted.model.correlations.target @ exposures)
    assert history.returns[660] == pytest.approx(returns[661] @ book.weights / np.sqrt(span))

    own_model = fit_marginal_model(cleaned)
    known = [as_given[:650], as_given[:651], cleaned[:652], cleaned[:653]]
    expected = [own_model.volatility(values)[-1] for values in known]
    assert_allclose(history.volatility(own_model)[650:654], expected)


def test_a_bad_tick_after_a_holiday_is_cleaned_over_its_span(model):
    returns = RETURNS.copy()
    returns[[650, 651], 1] = 90, -88
    returns[649] = np.nan
    fitted = fitted_state(model)
    book = fitted.validate_book([4, 1, 1], "weights", revalued=False)
    ticked = fitted.decompose(pd.DataFrame(returns.copy())).innovations
    returns[[650, 651], 1] = 1
    clean = fitted.decompose(pd.DataFrame(returns.copy())).innovations
    expected = BookHistory(book, fitted.model, clean).returns
    assert abs(expected[649]) < abs(returns[650] @ book.weights)
    assert_allclose(BookHistory(book, fitted.model, ticked).cleaned_returns, expected)


def test_a_book_with_under_30_returns_has_the_assets_volatility_and_students_t():
    returns = RETURNS[:29]
    model = lib.PortfolioNetwork().fit(returns)
    fitted = fitted_state(model)
    panel = fitted.model.history
    book = fitted.validate_book([2, 1, 1], "weights")
    node = _book_node.BookNode(book, fitted.model, panel, fitted.model.filter(panel, 29))
    forecast = node.forecast(29)
    assert forecast.mean == pytest.approx(book.weights @ model.location_)
    variance = book.weights @ model.covariance_ @ book.weights
    assert forecast.volatility[-1] == pytest.approx(np.sqrt(variance))
    shocks = forecast.shocks.quantiles(LEVELS, [29])
    assert_allclose(shocks, [student(LEVELS, model.degrees_of_freedom_)])


def test_a_books_returns_and_its_simple_quantiles_are_those_of_money(model):
    amounts = np.array([3, 2, -1])
    assert_allclose(model.book_returns(RETURNS, amounts), RETURNS @ amounts)
    in_money = 100 * np.expm1(RETURNS / 100) @ amounts
    assert_allclose(model.book_returns(RETURNS, amounts, simple=True), in_money)
    quantile = model.predict_quantiles(RETURNS, amounts, [0.01], simple=True)[-1, 0]
    risk = model.risk(RETURNS[:-1], amounts)
    assert quantile == pytest.approx(-100 * risk.value_at_risk, rel=1e-3)
    alone = model.risk(RETURNS, [2, 0, 0], steps=3)
    total = model.predict_total(RETURNS, [2, 0, 0], [0.01], steps=3)
    assert_allclose(total, 200 * np.log1p(-alone.value_at_risk / 2), rtol=1e-5)
    assert_allclose(alone.expected_returns, 3 * model.location_)
    assert_allclose(alone.covariance, 3 * model.risk(RETURNS, [2, 0, 0]).covariance)


@pytest.mark.parametrize("size", [0.01, -0.01])
def test_a_books_quantiles_are_in_proportion_to_its_size(model, size):
    amounts = np.sign(size) * np.array([3, 2, -1])
    large = model.predict_quantiles(RETURNS[690:], amounts, LEVELS)
    small = model.predict_quantiles(RETURNS[690:], abs(size) * amounts, LEVELS)
    assert_allclose(small, abs(size) * large, rtol=1e-5)
