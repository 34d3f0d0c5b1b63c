"""News and pending moves, against a twin that walks through the closes one at a time."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import skforecast_bn as lib
from skforecast_bn.data import Clock, Hours
from skforecast_bn.portfolio import _leads, _paths
from skforecast_bn.portfolio._forecast import _simulation_inputs
from skforecast_bn.portfolio._horizon import plan_horizon
from skforecast_bn.portfolio._network import fitted_state
from skforecast_bn.portfolio._news import NewsModel
from skforecast_bn.portfolio._panel import Panel
from skforecast_bn.portfolio._sessions import Sessions
from skforecast_bn.portfolio._timeline import Timeline
from skforecast_bn.portfolio._world import describe_leads

N_ROWS = 260
SESSION_OF = np.array([0, 0, 0, 1, 1])
MEMBERS = [np.array([0, 1, 2]), np.array([3, 4])]
SESSIONS = Sessions(["east", "west"], [Hours("UTC", 360), Hours("UTC", 1200)], SESSION_OF)


def two_markets():
    rng = np.random.default_rng(0)
    east, west = rng.standard_t(5, (2, N_ROWS))
    moves = np.column_stack([east + 0.7 * np.roll(west, 1), west + 0.6 * east])
    returns = moves[:, SESSION_OF] * [1, 1.4, 0.8, 1, 2] + 0.5 * rng.standard_normal((N_ROWS, 5))
    returns[60, 0], returns[70, 3] = 40, -30
    returns[[30, 31], :3] = returns[50, 3:] = returns[80, 1] = returns[90, 1:3] = np.nan
    returns[100:112, 4] = returns[:180, 2] = np.nan
    returns[120, 3:] = 0
    return pd.DataFrame(returns, pd.bdate_range("2020-01-01", periods=N_ROWS))


FRAME = two_markets()
CLOCK = Clock(FRAME.index)
PANEL = Panel(FRAME.to_numpy(), Timeline.from_clock(CLOCK, CLOCK.step))


class Twin:
    """The scaled returns, and each member's last price, row by row."""

    def __init__(self):
        returns = FRAME.to_numpy().copy()
        self.usual = np.nanmean(np.minimum(abs(returns), 15 * np.nanmean(abs(returns), 0)), 0)
        returns[120, 3:] = np.nan
        self.priced = ~np.isnan(returns)
        average = self.usual.copy()
        recent = [self.usual]
        last = [np.full(5, -1)]
        for row, values in enumerate(returns):
            updated = 0.9 * average + 0.1 * np.minimum(abs(values), 15 * self.usual)
            average = np.where(self.priced[row], updated, average)
            recent.append(0.2 * self.usual + 0.8 * average)
            last.append(np.where(self.priced[row], row, last[-1]))
        recent = np.array(recent)
        self.last = np.array(last)
        self.follows = (self.last >= 0) & (np.arange(N_ROWS + 1)[:, None] - self.last <= 10)
        self.units = np.sqrt(recent * self.usual)
        clipped = np.clip(returns, -5 * recent[:-1], 5 * recent[:-1])
        self.scaled = np.nan_to_num(clipped / self.units[:-1])
        self.precisions = self.priced * self.usual / recent[:-1]

    def since(self, news, session, last_row, row, same_day=True):
        """Sum each session's news between two closes of one session."""
        closes = news.ravel()
        first = 2 * max(last_row, 0) + session + 1
        stop = 2 * row + session * same_day
        totals = np.zeros(2)
        for close in range(first, stop):
            totals[close % 2] += closes[close]
        return totals

    def common_move(self, leads, session, row, values):
        members = MEMBERS[session]
        is_open = self.priced[row, members]
        shares = leads.news_weights[members] * leads.slopes[members, session]
        divisor = shares[is_open].sum() + min(shares[~is_open].sum(), shares.mean())
        return (leads.news_weights[members] * values[members])[is_open].sum() / divisor

    def news(self, leads):
        news = np.zeros((N_ROWS, 2))
        for _, session in product(range(4), range(2)):
            before = news.copy()
            for row in range(N_ROWS):
                surprises = self.scaled[row].copy()
                for asset in MEMBERS[session]:
                    if self.follows[row, asset]:
                        missed = self.since(before, session, self.last[row, asset], row)
                        surprises[asset] -= leads.slopes[asset] @ missed
                news[row, session] = self.common_move(leads, session, row, surprises)
        return news


@pytest.fixture(scope="module")
def twin():
    return Twin()


@pytest.fixture
def leads():
    return _leads.fit_leads(SESSIONS, PANEL, max_parents=6, penalty=2.0)


def test_the_slopes_equal_three_rounds_of_weighted_least_squares(twin, leads):
    weights = np.zeros(5)
    slopes = np.zeros((5, 2))
    for session, members in enumerate(MEMBERS):
        values = (twin.scaled * np.sqrt(twin.precisions))[:, members]
        priced = twin.priced[:, members]
        deviations = np.sqrt(np.mean(values**2, axis=0, where=priced))
        standardised = np.clip(values / deviations, -3, 3)
        component = abs(np.linalg.svd(standardised, full_matrices=False)[2][0])
        common = standardised @ component
        loadings = common @ values / (common**2 @ priced)
        weights[members] = component / deviations
        slopes[members, session] = loadings / loadings.mean()
    expected = replace(leads, news_weights=weights, slopes=slopes)

    def slope_on_other_session(news, asset, response, loading):
        session = SESSION_OF[asset]
        rows = range(N_ROWS)
        missed = np.array([twin.since(news, session, twin.last[row, asset], row) for row in rows])
        row_weights = twin.precisions[:, asset] * twin.follows[:-1, asset]
        response = response - loading * missed[:, session]
        return sm.WLS(response, missed[:, 1 - session], row_weights).fit().params[0]

    for _ in range(3):
        news = twin.news(expected)
        for asset in (0, 1, 3, 4):
            session = SESSION_OF[asset]
            own = twin.scaled[:, asset], slopes[asset, session]
            slopes[asset, 1 - session] = slope_on_other_session(news, asset, *own)
        # The young asset follows its session.
        common = [twin.common_move(expected, 0, row, twin.scaled[row]) for row in range(N_ROWS)]
        slopes[2, 1] = slopes[2, 0] * slope_on_other_session(news, 0, np.array(common), 1)
    assert_allclose(leads.usual_volatility, twin.usual)
    assert_allclose(leads.news_weights, weights, rtol=1e-6)
    assert_allclose(leads.slopes, slopes, rtol=1e-6)
    percent_slope = slopes[1, 1] * twin.usual[1] / twin.usual[3:].mean()
    assert describe_leads(leads, list(range(5)))[1] == {"west": pytest.approx(percent_slope)}


def test_pending_moves_equal_the_documented_sum_with_its_drift(twin, leads):
    news = twin.news(leads)
    pending = np.zeros((N_ROWS + 1, 5))
    next_slopes = leads.slopes.copy()
    for session, members in enumerate(MEMBERS):
        other = 1 - session
        last = twin.last[:, members].max(axis=1)
        missed = np.array([twin.since(news, session, last[t], t)[other] for t in range(N_ROWS)])
        precisions = (twin.precisions * twin.follows[:-1])[:, members]
        weights = precisions.sum(axis=1) / np.maximum(twin.priced[:, members].sum(axis=1), 1)
        for row in range(N_ROWS + 1):
            recent = 0.002 * 0.998 ** np.arange(row)[::-1] * weights[:row] * missed[:row]
            drift = recent @ news[:row, session]
            drift /= recent @ missed[:row] + np.mean(weights * missed**2)
            known = twin.since(news, session, last[row], row, same_day=False)[other]
            for asset in members[twin.follows[row, members]]:
                own = twin.since(news, session, twin.last[row, asset], row, same_day=False)
                move = leads.slopes[asset] @ own + leads.slopes[asset, session] * drift * known
                pending[row, asset] = twin.units[row, asset] * move
        next_slopes[members, other] += leads.slopes[members, session] * drift

    found = leads.decompose(PANEL)
    assert_allclose(found.news[1:], news[1:], atol=1e-6)
    assert_allclose(found.pending, pending, atol=1e-6)
    assert_allclose(found.next_slopes, twin.units[-1, :, None] * next_slopes, atol=1e-6)
    innovations = np.where(twin.priced, FRAME - pending[:-1], np.nan)
    assert_allclose(found.innovations.returns, innovations, atol=1e-6)


@pytest.mark.parametrize("book_volatility", [0.1, 1.5, 30])
def test_the_news_model_equals_weighted_covariances(book_volatility):
    rng = np.random.default_rng(0)
    news = rng.standard_t(5, (1010, 3)) @ rng.random((3, 3))
    parts = 0.3 * news + 0.2 * rng.standard_normal((1010, 3))
    parts[990, 1], parts[995, 0] = 30, np.nan
    model = NewsModel(news, parts, book_volatility)

    news, parts = news[10:], np.nan_to_num(parts[10:])
    variance = 0.0
    volatility = np.empty(1000)
    for row, values in enumerate(news / news.std(axis=0)):
        variance = 0.94 * variance + 0.06 * np.mean(values**2)
        volatility[row] = np.sqrt(0.1 + variance)
    rows = np.hstack([news, parts]) / volatility[:, None]
    book = rows[:, 3:].sum(axis=1)
    rows /= np.maximum(abs(book) / (5 * book.std()), 1)[:, None]
    products = rows[:, :, None] * rows[:, None, :]
    covariance = np.average(products, axis=0, weights=0.995 ** np.arange(1000)[::-1])
    covariance *= volatility[-1] ** 2
    covariance *= np.clip(book_volatility**2 / covariance[3:, 3:].sum(), 1 / 4, 4)

    is_moving = np.array([False, True, True])
    for known in ([], [0], [0, 1]):
        among_known = covariance[np.ix_(known, known)]
        given = covariance - covariance[:, known] @ np.linalg.inv(among_known) @ covariance[known]
        slopes = given[:3, 4:].sum(axis=1) / np.sqrt(given[4:, 4:].sum())
        is_known = np.isin(range(3), known)
        found, root = model.regress_on_book(is_moving, is_known)
        assert_allclose(found, slopes, atol=1e-6)
        assert_allclose(root @ root.T, covariance[:3, :3] - np.outer(slopes, slopes), atol=1e-6)
        length = news[-1, known] @ np.linalg.inv(among_known) @ news[-1, known]
        left = given[4:, 4:].sum() / covariance[4:, 4:].sum() * (4 + length) / (4 + len(known))
        assert model.rest_of_day_factor(is_moving, is_known) == pytest.approx(np.sqrt(left))
    assert model.rest_of_day_factor(np.zeros(3, dtype=bool), is_known) == 1


@pytest.fixture(scope="module")
def model():
    returns = FRAME.clip(-9, 9)
    assets = {asset: {"timezone": "UTC", "close": "06:00"} for asset in (0, 1, 2)}
    assets |= {asset: {"timezone": "UTC", "close": "20:00"} for asset in (3, 4)}
    with pytest.warns(lib.DataWarning, match="gap of 17 days"):
        return lib.PortfolioNetwork(assets=assets).fit(returns), returns


@pytest.mark.parametrize("day_is_over", [True, False])
def test_each_steps_news_reaches_the_markets_that_closed_before_it(model, day_is_over):
    model, returns = model
    returns = returns.copy()
    if not day_is_over:
        returns.iloc[-1, 3:] = np.nan
    fitted = fitted_state(model)
    past = fitted.decompose(returns)
    book = fitted.validate_book([1, 1, 1, 1, 1], "positions")
    sessions = fitted.world.leads.sessions
    horizon = plan_horizon(past.innovations, fitted.model.schedules, sessions, book, [], 3)
    innovations = np.arange(15.0).reshape(3, 5)
    news = np.array([[1.0, 2], [3, 5], [7, 11]])

    expected = past.pending[-1] + innovations.sum(axis=0)
    expected[:3] += past.next_slopes[:3, 1] * (2 + 5)
    if not day_is_over:
        expected[:3] -= innovations[0, :3]
    assert_allclose(horizon.total_returns(past, innovations, news), expected)
    assert horizon.counts_rest_of_day != day_is_over
    assert horizon.spans.total[0].tolist() == [day_is_over] * 3 + [1, 1]
    assert model.sessions_["utc_hour"].tolist() == [6, 20]


def world_inputs(model, returns, steps):
    fitted = fitted_state(model)
    past = fitted.decompose(returns)
    book = fitted.validate_book([1, 1, 0, 0, 0], "positions")
    sessions = fitted.world.leads.sessions
    horizon = plan_horizon(past.innovations, fitted.model.schedules, sessions, book, [], steps)
    return _simulation_inputs(fitted.model, past, book, horizon)


def test_drawn_news_is_its_regression_on_the_shock_and_a_students_remainder(model):
    inputs = world_inputs(*model, steps=2)
    inputs = replace(inputs, model=replace(inputs.model, degrees_of_freedom=3.0))
    past = inputs.past
    news_model = NewsModel(past.news, past.innovations.returns[:, :2] / 2, inputs.next_volatility)
    slopes, root = news_model.regress_on_book(np.ones(2, dtype=bool), np.zeros(2, dtype=bool))
    shocks = np.random.default_rng(0).standard_normal(100_000)
    sampler = _paths._StepSampler(inputs, np.random.default_rng(1))
    later_factor = np.sqrt(2 * inputs.book_forecast.shocks.variance_ratio(2) - 1)
    for step, factor in enumerate([1, later_factor]):
        news = sampler.draw_news(step, shocks) / factor
        remainder = np.linalg.solve(root, news - np.outer(slopes, shocks))
        assert stats.kstest(remainder.ravel(), stats.t(5, scale=0.6**0.5).cdf).statistic < 0.004


def test_a_path_compounds_its_innovations_with_the_news_of_the_step_before(model):
    inputs = world_inputs(*model, steps=2)
    rng = np.random.default_rng(0)
    shocks = inputs.shock_quantiles((np.arange(25_000) + 0.5) / 25_000)
    sampler = _paths._StepSampler(inputs, rng)
    growth = np.exp(inputs.past.pending[-1, :2, None] / 100)
    for step in range(2):
        shuffled = shocks[rng.permutation(25_000)]
        news = sampler.draw_news(step, shuffled)
        growth = growth * (1 + sampler.draw_innovations(step, shuffled))
        sampler.update_volatility(shuffled)
        if step == 0:
            growth *= np.exp(np.outer(inputs.past.next_slopes[:2, 1], news[1]) / 100)
    draws = _paths.draw_paths(inputs, None, np.random.default_rng(0))
    assert_allclose(draws.returns, growth - 1, atol=1e-12)
    assert_allclose(draws.weights, 1 / 25_000)


def test_a_given_move_is_made_exactly_and_its_news_reaches_the_next_step(model):
    model, returns = model
    first = model.risk(returns, {0: 1.0, 3: 1.0}, given={3: -4.0})
    assert first.expected_returns[3] == pytest.approx(-4)
    assert first.contributions[3] == pytest.approx(1 - np.exp(-0.04))
    pending = fitted_state(model).decompose(returns).pending[-1]
    assert_allclose(first.pending_returns, pending)
    assert first.pending_loss == pytest.approx(-np.expm1(pending[[0, 3]] / 100).sum())
    # The mean over the paths agrees with the expected return, which takes no random numbers.
    both = model.risk(returns, {0: 1.0}, steps=2, given={3: -4.0})
    mean_log_return = 100 * (np.log1p(-both.expected_loss) - both.volatility**2 / 2)
    assert mean_log_return == pytest.approx(both.expected_returns[0], abs=0.06)


class ThreeCloses:
    """Two markets whose news is given, and a third of three assets that closes after both."""

    def __init__(self, slopes, n_young=200, young_loading=1.0, closures=()):
        rng = np.random.default_rng(0)
        self.news = rng.standard_normal((200, 3))
        returns = rng.standard_normal((200, 5))
        returns[:, 2:] += self.news[:, :2] @ np.transpose(slopes)
        returns[:-n_young, 4] = np.nan
        for row, member in closures:
            returns[row, 2 + member] = np.nan
        hours = [Hours("UTC", minutes) for minutes in (300, 700, 1200)]
        sessions = Sessions(["a", "b", "c"], hours, np.array([0, 1, 2, 2, 2]))
        own_slopes = np.eye(3)[sessions.of_asset]
        own_slopes[4, 2] = young_loading
        weights = np.array([1, 1, 1, 1, 0.0])
        self.leads = _leads.Leads(sessions, np.ones(5), weights, own_slopes, np.empty(0))
        panel = Panel(returns, PANEL.timeline[:200])
        self.market = _leads._make_markets(sessions, np.ones(5), panel)[2]
        self.common_moves = self.market.scaled_returns[:, :2].mean(axis=1)

    def fit(self, max_parents, penalty):
        """Return the third market's slopes on the other two."""
        totals = np.vstack([np.zeros(3), self.news.cumsum(axis=0)])
        return _leads._fit_slopes(self.market, self.leads, totals, max_parents, penalty)[:, :2]

    def regress(self, member, parents, response=None):
        """Regress on the same day's news, from the member's second return on."""
        if response is None:
            response = self.market.scaled_returns[:, member]
        rows = np.flatnonzero(self.market.priced[:, member])[1:]
        weights = self.market.precisions[rows, member]
        return sm.WLS(response[rows], self.news[rows][:, parents], weights).fit()


def test_a_session_is_led_if_half_its_rows_gain_the_penalty():
    world = ThreeCloses([[0, 0.4]] * 3)
    # A row is worth half an independent one, and the session pays no cost of BIC's.
    gain = -199 / 4 * np.log(1 - world.regress(0, [1], world.common_moves).rsquared)
    assert not world.fit(6, gain + 0.001).any()
    expected = [[0, world.regress(member, [1]).params[0]] for member in range(3)]
    assert_allclose(world.fit(6, gain - 0.001), expected)


def test_a_member_has_a_further_parent_if_that_gains_the_penalty_and_bics_cost():
    world = ThreeCloses([[0.6, 1.5], [-0.6, 1.5], [0, 1.5]])
    one, both = world.regress(1, [1]), world.regress(1, [0, 1])
    gain = (both.llf - one.llf) / 2 - np.log(199) / 2
    assert_allclose(world.fit(2, gain - 0.001)[1], both.params)
    assert_allclose(world.fit(2, gain + 0.001)[1], [0, *one.params])
    assert_allclose(world.fit(1, gain - 0.001)[1], [0, *one.params])
    assert not world.fit(0, 0).any()


@pytest.mark.parametrize(("loading", "multiple"), [(0.5, 0.5), (2.5, 2), (-2.5, -2)])
def test_under_100_returns_a_member_follows_its_session_by_its_bounded_loading(loading, multiple):
    # A member's first return has no price before it, and does not count.
    young, grown = (ThreeCloses([[0, 1]] * 3, n_young, loading) for n_young in (100, 101))
    of_session = young.regress(0, [1], young.common_moves).params[0]
    assert_allclose(young.fit(1, 2.0)[2], [0, multiple * of_session])
    assert_allclose(grown.fit(1, 2.0)[2], [0, *grown.regress(2, [1]).params])


def test_an_asset_in_no_session_has_no_pending_move_and_changes_no_other(leads):
    sessions = replace(SESSIONS, of_asset=np.append(-1, SESSION_OF))
    panel = replace(PANEL, returns=np.column_stack([np.arange(N_ROWS), PANEL.returns]))
    found = _leads.fit_leads(sessions, panel, 6, 2.0).decompose(panel)
    assert not found.pending[:, 0].any()
    assert_allclose(found.pending[:, 1:], leads.decompose(PANEL).pending)
    assert_allclose(found.innovations.returns[:, 0], np.arange(N_ROWS))


def test_nothing_is_pending_without_sessions_or_without_dates(leads):
    undated = replace(PANEL, timeline=Timeline.undated(N_ROWS))
    for found in (_leads.Leads.none(5).decompose(PANEL), leads.decompose(undated)):
        np.testing.assert_array_equal(found.pending, np.zeros((N_ROWS + 1, 5)))
        np.testing.assert_array_equal(found.innovations.returns, PANEL.returns)
        assert found.n_sessions == 0
        assert found.next_slopes.shape == (5, 0)


def test_what_a_member_missed_of_its_own_session_is_taken_off_before_the_regression():
    world = ThreeCloses([[0, 1]] * 3, n_young=50, closures=[(20, 0), (60, 1), (90, 1)])
    # The member with the most returns stands for the session. On row 21 it catches up on row 20.
    missed = world.news[:, 1].copy()
    missed[21] += missed[20]
    common_moves = world.common_moves.copy()
    common_moves[21] -= world.news[20, 2]
    common_moves[[60, 90]] *= 2 / (1 + 2 / 3)  # The absent member counts as one of mean weight.
    regression = sm.WLS(common_moves[1:], missed[1:], world.market.precisions[1:, 0]).fit()
    assert_allclose(world.fit(1, 2.0)[2], [0, *regression.params])


def test_only_the_other_sessions_with_a_slope_are_described(leads):
    slopes = np.array([[1, 0], [1, -1], [1, 1], [0, 1], [0.5, 1]])
    leads = replace(leads, slopes=slopes, usual_volatility=np.array([1.0, 2, 6, 3, 5]))
    expected = {
        "a": {},
        "b": {"west": -2 / 4},
        "c": {"west": 6 / 4},
        "d": {},
        "e": {"east": 2.5 / 3},
    }
    assert describe_leads(leads, list("abcde")) == expected
