"""Trades, changes in risk and replays, against the formulas in the notes of BookAnalysis."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skforecast_bn as lib
from skforecast_bn.portfolio._analysis import _correlation_effect
from skforecast_bn.portfolio._replay import ReplayHistory
from skforecast_bn.portfolio._valuation import make_book

NAMES = pd.Index(list("abcd"))
POSITIONS = pd.Series([500.0, 300, -40, 15], NAMES)


def market():
    rng = np.random.default_rng(0)
    returns = 0.2 + rng.standard_t(6, (400, 1)) + rng.standard_t(6, (400, 4))
    return pd.DataFrame(returns, pd.bdate_range("2020-01-01", periods=400), NAMES)


RETURNS = market()


@pytest.fixture(scope="module")
def model():
    return lib.PortfolioNetwork(recent=0.7).fit(RETURNS[:350])


@pytest.fixture(scope="module")
def book(model):
    return lib.BookAnalysis(model, RETURNS, POSITIONS)


def figures_of(model, risk, positions):
    """Return the value at risk and the shortfall of other positions."""

    def implied(amounts):
        return np.sqrt(amounts @ risk.covariance @ amounts) / 100

    multiple = positions @ POSITIONS / (POSITIONS @ POSITIONS)
    difference = positions - multiple * POSITIONS
    change = implied(difference) / (multiple * risk.volatility)
    if multiple <= 0 or change > 0.25:
        own = model.risk(RETURNS, positions)
        return np.array([own.value_at_risk, own.expected_shortfall])
    factor = implied(positions) / risk.volatility
    factor *= (risk.volatility / implied(POSITIONS)) ** (1 / (1 + change**2))
    expected_loss = multiple * risk.expected_loss - difference @ risk.expected_returns / 100
    beyond = np.array([risk.value_at_risk, risk.expected_shortfall]) - risk.expected_loss
    return expected_loss + factor * beyond


@pytest.mark.parametrize("trade", [{"d": 120}, {"d": 200}, {"a": 600, "b": 200}, {"a": -1500}])
def test_a_trade_is_scaled_or_forecast_as_documented(model, book, trade):
    after = figures_of(model, book.risk, POSITIONS.add(pd.Series(trade), fill_value=0))
    before = [book.risk.value_at_risk, book.risk.expected_shortfall]
    assert_allclose(book.after_trade(trade), [before, after, after - before])


def test_closing_each_position_is_scaled_or_forecast_as_documented(model, book):
    before = [book.risk.value_at_risk, book.risk.expected_shortfall]
    after = [figures_of(model, book.risk, POSITIONS.mask(name == NAMES, 0)) for name in NAMES]
    assert_allclose(book.if_closed(), np.subtract(after, before))


def test_the_opposite_book_gets_a_forecast_of_its_own(model, book):
    expected = model.risk(RETURNS, -POSITIONS / 2).value_at_risk
    after = book.after_trade(-1.5 * POSITIONS).loc["after", "value_at_risk"]
    assert after == pytest.approx(expected)


def test_the_order_of_the_columns_changes_no_replay(model, book):
    turned = lib.BookAnalysis(model, RETURNS[NAMES[::-1]], POSITIONS)
    period = "2020-03", "2020-04"
    pd.testing.assert_series_equal(turned.replay(*period).losses, book.replay(*period).losses)


def test_a_position_that_is_new_since_an_earlier_forecast_counts_as_a_trade(book):
    change = book.change_since(RETURNS.index[-1], POSITIONS.drop("d"))
    assert change.positions == pytest.approx(-book.if_closed().loc["d", "value_at_risk"])


def test_a_change_in_risk_is_split_as_documented(model, book):
    earlier = POSITIONS + np.array([20, -30, 5, 10])
    then = model.risk(RETURNS[:-3], earlier)
    repriced = earlier * np.exp(RETURNS[-3:].sum() / 100)
    at_todays_prices = figures_of(model, book.risk, repriced)[0]
    at_earlier_prices = figures_of(model, book.risk, earlier)[0]
    exposures = earlier * np.sqrt(np.diag(then.covariance) / np.diag(book.risk.covariance))
    ratio = exposures @ book.risk.covariance @ exposures / (earlier @ then.covariance @ earlier)
    correlations = (then.value_at_risk - then.expected_loss) * (np.sqrt(ratio) - 1)

    change = book.change_since(RETURNS.index[-4], earlier)
    assert change.total == pytest.approx(book.risk.value_at_risk - then.value_at_risk)
    assert change.positions == pytest.approx(book.risk.value_at_risk - at_todays_prices)
    assert change.prices == pytest.approx(at_todays_prices - at_earlier_prices)
    assert change.correlations == pytest.approx(correlations)
    rest = at_earlier_prices - then.value_at_risk - correlations
    assert change.volatilities == pytest.approx(rest)
    assert change.steps == 3
    assert change.profit == pytest.approx((repriced - earlier).sum())
    assert change.loss == pytest.approx(-earlier @ np.expm1(RETURNS.iloc[-3] / 100))
    assert not book.change_since(RETURNS.index[-4], earlier, change.loss).exceeded
    assert not book.check_limit(book.risk.value_at_risk).breached


def test_a_book_of_small_amounts_has_the_same_answers_in_proportion(model, book):
    small = lib.BookAnalysis(model, RETURNS, POSITIONS / 1e4)
    assert_allclose(1e4 * small.if_closed(), book.if_closed(), rtol=1e-5)
    earlier = POSITIONS + np.array([20, -30, 5, 10])
    found = small.change_since(RETURNS.index[-4], earlier / 1e4).correlations
    assert 1e4 * found == pytest.approx(book.change_since(RETURNS.index[-4], earlier).correlations)


def test_the_defaults_are_one_step_at_one_percent_and_the_seed_zero(model, book):
    assert book.risk.value_at_risk == model.risk(RETURNS, POSITIONS, 0.01, 1).value_at_risk
    seeded = model.risk(RETURNS, POSITIONS, 0.01, 2, random_state=0)
    found = lib.BookAnalysis(model, RETURNS, POSITIONS, steps=2).risk
    assert found.value_at_risk == seeded.value_at_risk


def test_only_the_four_largest_closings_get_a_forecast_of_their_own():
    noise = np.random.default_rng(0).standard_normal((150, 6))
    returns = pd.DataFrame(noise, columns=list("abcdef"))
    model = lib.PortfolioNetwork(recent=0).fit(returns)
    positions = pd.Series([90.0, 130, 100, 120, 80, 110], returns.columns)
    book = lib.BookAnalysis(model, returns, positions)
    found = book.risk.value_at_risk + book.if_closed()["value_at_risk"]
    own = [model.risk(returns, positions.drop(name)).value_at_risk for name in positions.index]
    assert found.index[np.isclose(found, own, rtol=1e-9)].tolist() == list("bcdf")


def test_a_book_that_is_closed_has_no_risk_and_one_that_is_resized_has_its_multiple(model, book):
    before = np.array([book.risk.value_at_risk, book.risk.expected_shortfall])
    for multiple in (0, 0.001, 0.5, 3):
        after = book.after_trade((multiple - 1) * POSITIONS).loc["after"]
        assert_allclose(after, multiple * before, atol=1e-12)
    alone = lib.BookAnalysis(model, RETURNS, {"b": 100})
    expected = [[-alone.risk.value_at_risk, -alone.risk.expected_shortfall]]
    assert_allclose(alone.if_closed(), expected)


def test_a_small_trade_in_a_new_asset_is_scaled_by_the_covariance_of_all(model):
    held = POSITIONS.drop("d")
    book = lib.BookAnalysis(model, RETURNS, held)
    risk = book.risk
    covariance = model.risk(RETURNS, POSITIONS).covariance / 100**2
    today = held.reindex(NAMES, fill_value=0)
    change = 15 * np.sqrt(covariance.loc["d", "d"]) / risk.volatility
    factor = np.sqrt(POSITIONS @ covariance @ POSITIONS) / risk.volatility
    factor *= (risk.volatility / np.sqrt(today @ covariance @ today)) ** (1 / (1 + change**2))
    expected_loss = risk.expected_loss - 0.15 * risk.expected_returns["d"]
    expected = expected_loss + factor * (risk.value_at_risk - risk.expected_loss)
    assert book.after_trade({"d": 15}).loc["after", "value_at_risk"] == pytest.approx(expected)


def test_a_limit_may_be_any_positive_amount_or_share(book):
    value = book.risk.value_at_risk
    assert book.check_limit(0.5) == lib.RiskLimit(0.5, value, value / 0.5, True)
    assert book.check_limit(400, of=0.5) == lib.RiskLimit(200, value, value / 200, False)
    for name, arguments in [("limit", (0,)), ("limit", (-0.5,)), ("of", (1, 0)), ("of", (1, -0.5))]:
        with pytest.raises(ValueError, match=f"{name} must be"):
            book.check_limit(*arguments)


def test_an_asset_that_is_split_among_groups_shares_its_contribution_by_its_amounts(book):
    lines = pd.DataFrame(
        {"group": ["x", "y", "x", "", "y", "y"], "position": [20.0, 480, 300, -40, 15, 7]},
        ["a", "a", "b", "c", "d", "unheld"],
    )
    a, b, c, d = book.risk.contributions
    expected = np.array([0.96 * a + d, 0.04 * a + b, c])
    found = book.subtotals(lines)
    assert found.index.tolist() == ["y", "x", "(none)"]
    assert_allclose(found["position"], [502, 320, -40])
    assert_allclose(found["contribution"], expected)
    assert_allclose(found["share"], expected / expected.sum())
    for groups in ({"a": "x", "c": "x"}, pd.Series({"a": "x", "c": "x"})):
        assert_allclose(book.subtotals(groups)["contribution"], [a + c, b + d])
    with pytest.raises(ValueError, match="groups must be a dict or a Series"):
        book.subtotals(["x", "y", "x", "y"])


@pytest.mark.parametrize("n_since", [0, 1, 2, 3])
def test_an_earlier_forecast_is_judged_once_all_its_steps_have_passed(model, n_since):
    book = lib.BookAnalysis(model, RETURNS, POSITIONS, steps=2)
    change = book.change_since(RETURNS.index[-1 - n_since], POSITIONS, value_at_risk=-1e3)
    assert change.steps == n_since
    assert change.total == pytest.approx(book.risk.value_at_risk + 1e3)
    if n_since < 2:
        assert np.isnan(change.loss)
        assert change.exceeded is None
    else:
        growth = np.exp(RETURNS[-n_since:][:2].sum() / 100)
        assert change.loss == pytest.approx(POSITIONS @ (1 - growth))
        assert change.exceeded is True


@pytest.mark.parametrize("date", ["2019-12-31", "2021-07-14", "2021-07-13 12:00"])
def test_an_earlier_forecast_must_lie_within_the_rows(book, date):
    with pytest.raises(ValueError, match="the returns run from 2020-01-01 to 2021-07-13"):
        book.change_since(date, POSITIONS)


def test_rows_without_dates_are_named_by_their_numbers():
    returns = RETURNS[:100].reset_index(drop=True)
    book = lib.BookAnalysis(lib.PortfolioNetwork(recent=0).fit(returns), returns, POSITIONS)
    assert [book.change_since(row, POSITIONS).steps for row in (97, 99)] == [2, 0]
    growth = np.exp(returns[10:13].sum() / 100)
    assert book.replay(10, 12).loss == pytest.approx(POSITIONS @ (1 - growth))


def test_the_worst_replays_are_three_of_ten_steps_by_default(book):
    assert [len(replay.path) for replay in book.worst_replays()] == [10, 10, 10]


def test_a_replay_fills_long_gaps_by_regression_and_keeps_their_totals():
    returns = RETURNS[:80].copy()
    returns.iloc[:5, 0] = returns.iloc[20:31, 1] = returns.iloc[40:50, 2] = np.nan
    returns.iloc[65:, 3] = returns.iloc[28:39, 0] = np.nan
    absent = {0: [*range(5), *range(28, 39)], 1: range(20, 31), 3: range(65, 80)}
    ends_a_gap = {5: 0, 39: 0, 31: 1}
    covariance = RETURNS.cov().to_numpy()
    covariance = covariance + 1e-4 * np.diag(np.diag(covariance))
    moves = returns.fillna(0).to_numpy().copy()
    for row in range(80):
        missing = [asset for asset, rows in absent.items() if row in rows]
        known = [asset for asset in range(4) if asset not in [*missing, ends_a_gap.get(row)]]
        slopes = covariance[np.ix_(missing, known)] @ np.linalg.inv(
            covariance[np.ix_(known, known)]
        )
        moves[row, missing] = slopes @ moves[row, known]
    moves[31, 1] -= moves[20:31, 1].sum()
    moves[39, 0] -= moves[28:39, 0].sum()

    positions = make_book(POSITIONS.to_numpy(), {}, NAMES, [None] * 4, None, revalued=True)
    history = ReplayHistory(returns, RETURNS.cov().to_numpy(), positions)
    periods = {
        (0, 80): "ad",
        (5, 20): "",
        (4, 21): "ab",
        (31, 45): "ab",
        (40, 65): "",
        (32, 66): "ad",
    }
    for (first, stop), filled in periods.items():
        losses = -POSITIONS.to_numpy() * np.expm1(moves[first:stop].cumsum(axis=0) / 100)
        replay = history.replay(first, stop)
        assert_allclose(replay.path, losses.sum(axis=1))
        assert_allclose(replay.losses, losses[-1])
        assert (replay.start, replay.end) == (returns.index[first], returns.index[stop - 1])
        assert replay.filled == list(filled)

    # The worst periods: none that overlap, and none with over three quarters of the book filled in.
    candidates = [history.replay(first, first + 3) for first in range(78)]
    expected = []
    for replay in sorted(candidates, key=lambda replay: -replay.loss):
        is_known = POSITIONS[replay.filled].abs().sum() <= 0.75 * POSITIONS.abs().sum()
        is_apart = all(replay.end < other.start or replay.start > other.end for other in expected)
        if replay.loss > 0 and is_known and is_apart:
            expected.append(replay)
    for count in (2, 80):
        starts = [replay.start for replay in history.worst(count, 3)]
        assert starts == [replay.start for replay in expected[:count]]


def history_of(returns, amounts):
    """Return the replays of uncorrelated assets, whose absent moves are filled in with zeros."""
    names = NAMES[: len(amounts)]
    book = make_book(np.array(amounts, float), {}, names, [None] * len(names), None, revalued=True)
    return ReplayHistory(pd.DataFrame(returns, columns=names), np.eye(len(names)), book)


@pytest.mark.parametrize(
    ("returns", "starts"),
    [
        ([-5, -4, -3, 2, -0.2, -0.1, 9], [0, 2, 4]),
        ([-1, -5, -4, 9, 0, 0], [1]),
        ([-1, -1, -5, -4, -2, -1], [2, 4, 0]),
        ([1, 0, 0, 2], []),
        ([-1], []),
    ],
)
def test_the_worst_periods_are_losses_that_may_touch_but_not_overlap(returns, starts):
    assert [replay.start for replay in history_of(returns, [1]).worst(5, 2)] == starts


@pytest.mark.parametrize(("amounts", "start"), [([1, 3], 0), ([1, 3.1], 5), ([1, -3.1], 5)])
def test_a_worst_period_has_at_most_three_quarters_of_the_book_filled_in(amounts, start):
    returns = np.zeros((8, 2))
    returns[[0, 5], 0] = -9, -1
    returns[:3, 1] = np.nan
    assert history_of(returns, amounts).worst(1, 1)[0].start == start


def test_a_rate_that_only_converts_weighs_in_the_share_that_is_filled_in():
    names = pd.Index(["paris", "EURUSD"])
    book = make_book(np.array([1.0, 0]), {}, names, ["EUR", None], "USD", revalued=True)
    returns = pd.DataFrame({"paris": [-9.0, 0, 0, -1], "EURUSD": [np.nan, np.nan, 0, 0]})
    worst = ReplayHistory(returns, np.eye(2), book).worst(1, 1)[0]
    assert (worst.start, worst.filled) == (0, ["EURUSD"])


@pytest.mark.parametrize("gap", [slice(0, 1), slice(1, 12), slice(8, 19)])
def test_an_absence_next_to_the_first_or_the_last_row_is_filled_in(gap):
    returns = RETURNS.iloc[:20, :2].copy()
    returns.iloc[gap, 1] = np.nan
    book = make_book(np.array([0, 1.0]), {}, NAMES[:2], [None] * 2, None, revalued=True)
    history = ReplayHistory(returns, np.array([[1, 1], [1, 4]]), book)
    # The slope of b on a is 1. A gap between two prices keeps its real total.
    first = history.replay(gap.start, gap.start + 1)
    assert first.loss == pytest.approx(-np.expm1(returns.iloc[gap.start, 0] / 100), rel=1e-3)
    assert first.filled == ["b"]
    total = returns["b"].sum() + (returns.iloc[0, 0] if gap.start == 0 else 0)
    assert history.replay(0, 20).loss == pytest.approx(-np.expm1(total / 100), rel=1e-3)


def test_a_period_needs_a_price_of_some_asset_at_both_of_its_ends():
    returns = np.ones((30, 2))
    returns[10:21] = np.nan
    history = history_of(returns, [1, 2])
    for first, stop, n_moves in [(5, 10, 5), (10, 22, 1), (21, 25, 4)]:
        assert history.replay(first, stop).loss == pytest.approx(-3 * np.expm1(n_moves / 100))
    for first, stop in [(5, 11), (5, 21), (11, 25), (20, 25)]:
        with pytest.raises(ValueError, match="starts or ends where no asset had a price"):
            history.replay(first, stop)


def test_a_position_that_was_shut_keeps_its_earlier_covariances():
    names = NAMES[:3]
    earlier = pd.DataFrame([[4.0, 1, 1], [1, 1, 0], [1, 0, 9]], names, names)
    today = pd.DataFrame([[1.0, 0.8, 0], [0.8, 1, 0], [0, 0, 0]], names, names)
    risk = lib.Risk(11.0, 12.0, None, None, expected_loss=1.0, covariance=earlier)
    # Only the covariance of a and b changes, from 1 to 0.8 × 2 × 1.
    expected = 10 * (np.sqrt((18 + 2 * 0.6) / 18) - 1)
    assert _correlation_effect(pd.Series(1.0, names), risk, today) == pytest.approx(expected)


def test_a_position_that_has_opened_since_adds_no_correlations():
    names = NAMES[:2]
    earlier = pd.DataFrame([[4.0, 0], [0, 0]], names, names)
    today = pd.DataFrame([[1.0, 0.8], [0.8, 1]], names, names)
    risk = lib.Risk(11.0, 12.0, None, None, expected_loss=1.0, covariance=earlier)
    assert _correlation_effect(pd.Series(1.0, names), risk, today) == 0
