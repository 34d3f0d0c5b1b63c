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


@pytest.mark.parametrize("sign", [1, -1])
def test_foreign_positions_are_valued_as_converted_prices(sign):
    names = pd.Index(["home", "paris", "tokyo", "EURUSD", "USDJPY"])
    amounts = sign * np.array([5.0, 3, -2, 0, 0])
    book = make_book(amounts, {"EUR": 4.0}, names, ["USD", "EUR", "JPY", None, None], "USD", True)
    returns = np.random.default_rng(0).uniform(-0.3, 0.3, (5, 20))
    home, paris, tokyo, euro, yen = 1 + returns
    growth = np.array([home, paris * euro, tokyo / yen, euro])
    money = np.array([*amounts[:3], 4])
    assert book.signed_gross == 14 * sign
    assert_allclose(book.position_returns(returns, names), growth - 1)
    assert_allclose(book.signed_gross * book.simple_return(returns), money @ (growth - 1))
    log_returns = 100 * np.log1p(returns)
    expected = 100 * np.log1p(money @ (growth - 1) / (14 * sign))
    assert_allclose(book.log_returns(log_returns.T), expected)
    assert_allclose(book.signed_gross * book.weights @ log_returns, 100 * money @ np.log(growth))
    assert_allclose(
        book.position_covariance(np.cov(log_returns), names), np.cov(100 * np.log(growth))
    )


def test_a_position_that_was_shut_keeps_its_earlier_covariances():
    names = NAMES[:3]
    earlier = pd.DataFrame([[4.0, 1, 1], [1, 1, 0], [1, 0, 9]], names, names)
    today = pd.DataFrame([[1.0, 0.8, 0], [0.8, 1, 0], [0, 0, 0]], names, names)
    risk = lib.Risk(11.0, 12.0, None, None, expected_loss=1.0, covariance=earlier)
    # Only the covariance of a and b changes, from 1 to 0.8 × 2 × 1.
    expected = 10 * (np.sqrt((18 + 2 * 0.6) / 18) - 1)
    assert _correlation_effect(pd.Series(1.0, names), risk, today) == pytest.approx(expected)


def test_a_neutral_book_is_modelled_as_a_long_one():
    book = make_book(np.array([0.3, -0.1, -0.2, 0]), {}, NAMES, [None] * 4, None, revalued=True)
    assert book.signed_gross == pytest.approx(0.6)
