"""Paths, scenarios and changes in risk where markets close in turn, against invariants."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skforecast_bn as lib
from skforecast_bn.portfolio import _forecast, _paths
from skforecast_bn.portfolio._given import GivenMove, infer_book_scenario
from skforecast_bn.portfolio._horizon import plan_horizon
from skforecast_bn.portfolio._network import fitted_state
from skforecast_bn.portfolio._news import NewsModel
from skforecast_bn.portfolio._scenario import MarketPosterior, Scenario, infer_scenario
from skforecast_bn.portfolio._spans import Spans

CLOSES = {"east0": "06:00", "east1": "06:00", "west0": "20:00", "west1": "20:00"}
ASSETS = {name: {"timezone": "UTC", "close": close} for name, close in CLOSES.items()}
EAST = {"east0": 3.0, "east1": 1.0}
BOTH = {"east0": 3.0, "west0": 2.0, "west1": -1.0}


def two_markets():
    rng = np.random.default_rng(0)
    east, west = rng.standard_t(6, (2, 200))
    moves = np.repeat([east + 0.8 * np.roll(west, 1), west + 0.6 * east], 2, axis=0).T
    returns = 0.2 + moves * [1, 1.5, 0.8, 2] + 0.6 * rng.standard_normal((200, 4))
    return pd.DataFrame(returns, pd.bdate_range(end="2024-06-25", periods=200), list(CLOSES))


RETURNS = two_markets()
# The same rows, before the west has closed on the last day.
MORNING = RETURNS.copy()
MORNING.iloc[-1, 2:] = np.nan


@pytest.fixture(scope="module")
def model():
    return lib.PortfolioNetwork(assets=ASSETS, recent=0).fit(RETURNS[:190])


def inputs_of(model, returns, positions, steps):
    fitted = fitted_state(model)
    past = fitted.decompose(returns)
    book = fitted.validate_book(positions, "positions")
    sessions = fitted.world.leads.sessions
    horizon = plan_horizon(past.innovations, fitted.model.schedules, sessions, book, [], steps)
    return _forecast._simulation_inputs(fitted.model, past, book, horizon)


def log_totals(inputs, scenario=None):
    """Return the percent log returns along paths that always have the same random numbers."""
    return 100 * np.log1p(_paths.draw_paths(inputs, scenario, np.random.default_rng(0)).returns)


def scenario_of(intercepts, own_deviations=(0, 0, 0, 0)):
    """Fix the percent moves of two assets and then the news of two sessions."""
    point = MarketPosterior(np.zeros(1), np.ones(1), np.ones(1))
    zeros = np.zeros(4)
    return Scenario(point, np.array(intercepts), zeros, zeros, np.array(own_deviations), zeros)


@pytest.mark.parametrize(
    "is_open", [[True], [False], [True, True, True], [False, True, True], [False, False, False]]
)
def test_a_pending_move_arrives_once_when_its_market_opens(model, is_open):
    inputs = inputs_of(model, RETURNS, EAST, len(is_open))
    inputs.horizon.is_open[:, 0] = is_open
    pending = inputs.past.pending.copy()
    pending[-1] += [7, -4, 2, 3]
    moved = replace(inputs, past=replace(inputs.past, pending=pending))
    added = log_totals(moved) - log_totals(inputs)
    assert_allclose(added.T - [7 * any(is_open), -4], 0, atol=1e-9)

    before, after = (_paths.draw_one_step(case).returns for case in (inputs, moved))
    added = 100 * np.log((1 + after) / (1 + before))
    assert_allclose(added.T - [7 * is_open[0], -4], 0, atol=1e-9)


@pytest.mark.parametrize(("scenario_step", "arrives"), [(0, True), (1, True), (2, False)])
def test_a_scenarios_news_reaches_the_east_on_the_step_after_it(model, scenario_step, arrives):
    inputs = inputs_of(model, RETURNS, EAST, 3)
    inputs = replace(inputs, horizon=replace(inputs.horizon, scenario_step=scenario_step))
    slopes = inputs.past.next_slopes[:2, 1]
    assert (slopes > 0.1).all()
    without_news = log_totals(inputs, scenario_of([-2.0, 1, 0, 0]))
    with_news = log_totals(inputs, scenario_of([-2.0, 1, 5, -3], [9, 9, 4, 1.5]))
    news = (with_news - without_news) / slopes[:, None]
    if arrives:
        assert_allclose(news[0], news[1], atol=1e-9)
        assert stats.kstest(news[0], stats.norm(-3, 1.5).cdf).statistic < 0.01
    else:
        assert_allclose(news, 0, atol=1e-9)


def test_a_scenario_of_one_step_has_the_distribution_of_its_equation(model):
    inputs = inputs_of(model, RETURNS, EAST, 1)
    posterior = MarketPosterior(np.array([-2.0, 1]), np.array([4.0, 1]), np.array([0.3, 0.7]))
    scenario = replace(
        scenario_of([-2.0, 1, 0, 0]),
        posterior=posterior,
        market_slopes=np.array([3.0, 0, 0, 0]),
        book_loadings=np.array([0.5, 0, 0, 0]),
    )
    on_a_lattice = _paths.draw_scenario(scenario, inputs.book, inputs.past, inputs.horizon)
    along_paths = _paths.draw_paths(inputs, scenario, np.random.default_rng(0))
    for draws in (on_a_lattice, along_paths):
        moves = 100 * ((1 + draws.returns[0]) / np.exp(inputs.past.pending[-1, 0] / 100) - 1)
        for move in (-10, -8, -6.5, 0.5, 2):
            expected = 0.3 * stats.norm.cdf(move, -8, 1) + 0.7 * stats.norm.cdf(move, 1, 0.5)
            assert draws.weights @ (moves < move) == pytest.approx(expected, abs=3e-4)


@pytest.mark.parametrize("given", [None, {"west0": -3.0}])
@pytest.mark.parametrize("steps", [1, 2])
def test_only_several_steps_take_random_numbers(model, steps, given):
    first, second = (
        model.risk(RETURNS, BOTH, steps=steps, given=given, random_state=seed) for seed in (0, 1)
    )
    assert (first.value_at_risk == second.value_at_risk) == (steps == 1)


def test_one_step_is_a_grid_of_4000_shocks(model):
    assert _paths.draw_one_step(inputs_of(model, RETURNS, BOTH, 1)).returns.shape == (3, 4000)


def test_the_rest_of_a_day_is_drawn_given_the_news_of_its_morning(model):
    inputs = inputs_of(model, MORNING, BOTH, 2)
    weights = np.array([3, 2, -1]) / 6
    parts = inputs.past.innovations.returns[:, [0, 2, 3]] * weights
    news_model = NewsModel(inputs.past.news, parts, inputs.next_volatility)
    is_western, is_known = np.array([False, True, True]), np.array([True, False])
    shocks = np.array([-2.0, 0.5, 1])

    # Only the west's share of the book's variance is left, and less what the east has told.
    exposures = weights * np.sqrt(np.diag(inputs.covariance))
    western, target = exposures * is_western, inputs.model.correlations.target
    share = western @ target @ western / (exposures @ target @ exposures)
    volatility = inputs.next_volatility * np.sqrt(share)
    volatility *= news_model.rest_of_day_factor(is_western, is_known)
    innovations = _paths._StepSampler(inputs, None).draw_innovations(0, shocks)
    expected = share * inputs.book_forecast.mean + volatility * shocks
    assert_allclose(100 * np.log1p(weights @ innovations), expected)
    assert_allclose(innovations[0], 0)

    # The same random numbers leave the same remainder, so a difference shows the slopes.
    later_factor = np.sqrt(2 * inputs.book_forecast.shocks.variance_ratio(2) - 1)
    today = news_model.regress_on_book(is_western, is_known)[0]
    tomorrow = news_model.regress_on_book(np.ones(3, bool), np.zeros(2, bool))[0]
    own_model, history = inputs.book_forecast.volatility_model, inputs.book_returns
    morning_shocks = np.array([-3.0, 0.1, 2])
    errors = own_model.volatility(history)[-1] * morning_shocks
    after = [own_model.volatility(np.append(history, own_model.mean + e))[-1] for e in errors]
    path_factors = np.array(after) / own_model.volatility(history)[-1]
    samplers = [_paths._StepSampler(inputs, np.random.default_rng(0)) for _ in range(2)]
    added = samplers[0].draw_news(0, shocks) - samplers[1].draw_news(0, 0 * shocks)
    assert_allclose(added, np.outer(today, shocks), atol=1e-9)
    for sampler in samplers:
        sampler.update_volatility(morning_shocks)
    added = samplers[0].draw_news(1, shocks) - samplers[1].draw_news(1, 0 * shocks)
    assert_allclose(added, np.outer(tomorrow, shocks * path_factors * later_factor), rtol=1e-6)


def test_each_assets_mean_and_variance_follow_its_span(model):
    inputs = inputs_of(model, RETURNS, BOTH, 1)
    shared, backlog = np.array([2.0, 0, 0.5]), np.array([1.0, 0, 0])
    horizon = replace(inputs.horizon, spans=Spans(shared[None], backlog[None]))
    weights = inputs.book.weights
    covariance = inputs.covariance * np.sqrt(np.outer(shared + backlog, shared + backlog))
    shocks = np.array([-2.0, 0, 1])
    found = _paths._StepSampler(replace(inputs, horizon=horizon), None).draw_innovations(0, shocks)

    book = 100 * np.log1p(weights @ found)
    ratio = (book[2] - book[1]) / np.sqrt(weights @ covariance @ weights)
    slopes = ratio * covariance @ weights / np.sqrt(weights @ covariance @ weights)
    assets = np.expm1(((inputs.model.means * shared)[:, None] + np.outer(slopes, shocks)) / 100)
    # What is left is one correction, shared out by volatility and by the sign of the position.
    per_volatility = (found - assets)[[0, 2]] / np.sqrt(np.diag(covariance))[[0, 2], None]
    assert_allclose(per_volatility[0], -per_volatility[1])
    assert_allclose(found[1], 0)


def test_wild_shocks_are_bounded(model):
    inputs = inputs_of(model, RETURNS, {"east0": 1}, 1)
    sampler = _paths._StepSampler(inputs, None)
    assert_allclose(sampler.draw_innovations(0, np.array([1e6, -1e6])), [[np.exp(3) - 1, -1]])
    assert_allclose(sampler.implied_shocks(np.array([[50.0, -1]])), [30, -30])
    hedge = _paths._StepSampler(inputs_of(model, RETURNS, BOTH, 1), None)
    assert hedge.draw_innovations(0, np.array([-1e3])).min() == -1


def test_paths_can_be_drawn_for_exact_copies(model):
    inputs = inputs_of(model, RETURNS, EAST, 1)
    sampler = _paths._StepSampler(
        replace(inputs, covariance=np.full((2, 2), 2.0)), np.random.default_rng(0)
    )
    first, second = sampler.draw_innovations(0, np.linspace(-2, 2, 9))
    assert_allclose(first, second, atol=2e-3)


def test_moves_that_are_mostly_undone_leave_the_later_steps_no_variance(model):
    inputs = inputs_of(model, RETURNS, EAST, 2)
    shocks = replace(inputs.book_forecast.shocks, residuals=np.tile([1.0, -1], 500))
    inputs = replace(inputs, book_forecast=replace(inputs.book_forecast, shocks=shocks))
    assert_allclose(_paths._autocorrelation_factors(inputs), [1, 0])


def test_a_book_without_a_model_of_its_own_moves_as_its_riskiest_position_does(model):
    inputs = inputs_of(model, RETURNS, {"east0": 1.5, "east1": 1, "west1": -2}, 2)
    inputs = replace(inputs, book_forecast=replace(inputs.book_forecast, volatility_model=None))
    assert_allclose(inputs.volatility_by_step(), [inputs.next_volatility] * 2)
    sampler = _paths._StepSampler(inputs, np.random.default_rng(0))
    sampler.update_volatility(np.array([-4.0]))
    found = 100 * np.log1p(inputs.book.weights @ sampler.draw_innovations(1, np.ones(1)))

    riskiest = inputs.model.marginals[2].volatility_model
    usual = riskiest.volatility(np.empty(0))[0]
    growth = riskiest.volatility(np.array([riskiest.mean - 4 * usual]))[-1] / usual
    later_factor = np.sqrt(2 * inputs.book_forecast.shocks.variance_ratio(2) - 1)
    expected = inputs.book_forecast.mean + inputs.next_volatility * growth * later_factor
    assert_allclose(found, expected, rtol=1e-6)


@pytest.fixture(scope="module")
def stock_and_coin():
    days = pd.date_range(RETURNS.index[0], RETURNS.index[-1])
    coin = 4 * np.random.default_rng(0).standard_normal(len(days))
    returns = RETURNS[["east0"]].reindex(days).assign(coin=coin)
    return lib.PortfolioNetwork(recent=0).fit(returns[:"2024-06-21"]), returns


def test_a_saturdays_quantile_is_the_value_at_risk_of_friday_night(stock_and_coin):
    model, returns = stock_and_coin
    quantile = model.predict_quantiles(returns[:"2024-06-22"], [3, 1], [0.01], simple=True)[-1, 0]
    risk = model.risk(returns[:"2024-06-21"], [3, 1])
    assert risk.shut == ["east0"]
    assert quantile == pytest.approx(-100 * risk.value_at_risk, rel=0.01)


def test_a_rows_quantiles_hold_the_pending_moves_of_the_assets_that_are_due(stock_and_coin):
    model, returns = stock_and_coin
    fitted = fitted_state(model)
    book = fitted.validate_book([3, -1], "weights", revalued=False)
    past = fitted.decompose(returns)
    pending = np.random.default_rng(1).standard_normal(past.pending.shape)
    without, with_pending = (
        _forecast.forecast_quantiles(fitted.model, case, 9, book, np.array([0.1]))[:, 0]
        for case in (past, replace(past, pending=pending))
    )
    expected = 3 * pending[:-1, 0] * (returns.index.day_of_week < 5) - pending[:-1, 1]
    assert_allclose(with_pending - without, expected[-9:])


def test_a_books_scenario_is_that_of_its_own_columns_and_the_news(model):
    inputs = inputs_of(model, RETURNS, {"east1": 3, "west1": -1}, 1)
    past, assets = inputs.past, fitted_state(model).model
    spans = Spans(np.array([[2.0, 1]]), np.array([[2.0, 0]]))
    horizon = replace(inputs.horizon, spans=spans)
    # The given move is that of east0, turned over. The scenario sets what is not pending of it.
    found = infer_book_scenario(assets, past, inputs.book, horizon, [GivenMove({0: -1}, 4.0)])
    innovation = -4 - past.pending[-1, 0]
    assert abs(innovation + 4) > 0.1

    relevant = np.array([0, 1, 3])
    weights = np.array([0, 0.75, 0, -0.25])
    panel = past.innovations
    marginals = [assets.marginals[asset] for asset in relevant]
    among_three = infer_scenario(
        marginals, panel.select(relevant), {0: innovation}, weights[relevant], past.news
    )
    among_all = infer_scenario(assets.marginals, panel, {0: innovation}, weights, past.news)
    expected = np.insert(among_three.means[:3], 2, among_all.means[2])
    assert_allclose(found.expected_innovations, 100 * np.log1p(expected / 100))
    assert_allclose(found.expected_news, among_three.means[3:])
    kept = [1, 2, 3, 4]
    assert_allclose(found.scenario.means, among_three.means[kept])
    assert_allclose(found.scenario.book_loadings, among_three.book_loadings[kept] * [2, 1, 1, 1])


@pytest.mark.parametrize(
    ("given", "as_columns"),
    [
        ({"EURJPY": 3.0}, {"euro_in_yen": 3.0}),
        ({"EURGBP": 1.0, "stock": -2.0}, {"euro_in_pounds": 1.0, "stock": -2.0}),
        ({"EURJPY": 3.0, "EURGBP": 1.0}, {"euro_in_yen": 3.0, "euro_in_pounds": 1.0}),
    ],
)
def test_a_given_cross_rate_acts_as_a_column_of_its_own_would(given, as_columns):
    rng = np.random.default_rng(0)
    moves = rng.standard_t(6, (150, 1)) * [1, -0.3, 0.5, 0.4] + 0.5 * rng.standard_t(6, (150, 4))
    returns = pd.DataFrame(moves, columns=["stock", "USDJPY", "EURUSD", "GBPUSD"])
    returns = returns.assign(
        euro_in_yen=returns["EURUSD"] + returns["USDJPY"],
        euro_in_pounds=returns["EURUSD"] - returns["GBPUSD"],
    )
    model = lib.PortfolioNetwork(recent=0).fit(returns)
    positions = {"stock": 5, "USDJPY": 1, "EURUSD": -2, "GBPUSD": 3}
    found, expected = (model.risk(returns, positions, given=moves) for moves in (given, as_columns))
    assert found.value_at_risk == pytest.approx(expected.value_at_risk, rel=1e-5)
    assert_allclose(found.expected_returns[:4], expected.expected_returns[:4], rtol=1e-5)
    assert_allclose(found.causes, expected.causes, atol=1e-5)


def test_a_mornings_forecast_is_judged_on_the_rest_of_its_day(model):
    positions = pd.Series(BOTH)
    morning = model.risk(MORNING, positions)
    assert morning.still_open == ["west0", "west1"]
    evening = lib.BookAnalysis(model, RETURNS, positions)
    assert evening.risk.still_open == []
    change = evening.change_since(RETURNS.index[-1], positions, still_open=morning.still_open)
    gains = positions * np.expm1(RETURNS.iloc[-1] / 100)
    assert change.total == pytest.approx(evening.risk.value_at_risk - morning.value_at_risk)
    assert change.steps == 1
    assert change.loss == pytest.approx(-gains[["west0", "west1"]].sum())

    # What is pending counts among the prices, beside what the prices did to the positions.
    trade = gains[["west0", "west1"]]
    repricing = evening.after_trade(trade).loc["change", "value_at_risk"]
    assert change.prices == pytest.approx(
        repricing + evening.risk.pending_loss - morning.pending_loss
    )


@pytest.mark.parametrize(("n_since", "has_passed"), [(1, False), (2, True)])
def test_a_step_whose_day_is_not_over_is_not_yet_judged(model, n_since, has_passed):
    change = lib.BookAnalysis(model, MORNING, BOTH).change_since(RETURNS.index[-1 - n_since], BOTH)
    assert change.steps == n_since
    assert np.isfinite(change.loss) == has_passed
