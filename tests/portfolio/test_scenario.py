"""Scenarios against markets whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skforecast_bn as lib
from benchmarks._simulate import stocks

DAYS = pd.bdate_range("2010", periods=2500)
NEWS_RATE = 0.02
NEWS_MAGNITUDE = 4.0


def market_with_news(n, seed):
    random = np.random.default_rng(seed)
    turbulence = np.sqrt(4 / random.chisquare(6, (n, 1)))
    market = turbulence * random.standard_normal((n, 1))
    news = NEWS_MAGNITUDE * random.standard_t(5, (n, 10)) * (random.random((n, 10)) < NEWS_RATE)
    return market + turbulence * random.standard_normal((n, 10)) + news


@pytest.fixture(scope="module")
def fitted():
    returns = pd.DataFrame(market_with_news(2500, 0), DAYS).add_prefix("s")
    returns["index"] = returns.mean(axis=1)
    return lib.PortfolioNetwork().fit(returns), returns


OTHERS = {f"s{k}": 100 / 8 for k in range(2, 10)}


@pytest.mark.parametrize("move", [-2.0, -6.0, -12.0])
def test_one_stocks_fall_is_mostly_explained_away(fitted, move):
    model, returns = fitted
    world = market_with_news(1_000_000, 1)
    near = world[np.abs(world[:, 0] / move - 1) < 0.08]
    truth = 100 * np.expm1(near[:, 2:] / 100).mean(axis=1)
    risk = model.risk(returns, OTHERS, alpha=0.05, given={"s0": move})
    assert -risk.expected_loss == pytest.approx(truth.mean(), abs=0.45)
    assert 0.015 < np.mean(truth < -risk.value_at_risk) < 0.1
    assert risk.causes.loc["s0"].sum() == pytest.approx(1)
    assert risk.causes.loc["s0", "own_news"] > (0.8 if move < -10 else 0.5)


def test_a_second_fall_points_to_a_crash_and_a_calm_index_to_news(fitted):
    model, returns = fitted
    alone, both, calm = (
        model.risk(returns, OTHERS, given={"s0": -10.0} | more)
        for more in ({}, {"s1": -10.0}, {"index": -1.0})
    )
    assert both.expected_loss > 2.5 * alone.expected_loss
    probabilities = [risk.causes.loc["s0", "market"] for risk in (calm, alone, both)]
    assert probabilities[0] < 0.01 < probabilities[1] < 0.3 < probabilities[2]


@pytest.mark.parametrize("book", [OTHERS, {"s3": 50, "s4": 50}])
def test_an_indexs_fall_is_not_explained_away(fitted, book):
    model, returns = fitted
    assert model.risk(returns, book, given={"index": -6.0}).expected_loss == pytest.approx(
        5.8, rel=0.15
    )


def test_an_index_moves_a_stock_by_its_present_beta():
    random = np.random.default_rng(0)
    index = stats.t(6).rvs(2500, random_state=random)
    beta = np.where(np.arange(2500) < 2350, 0.5, 1.6)
    own = 0.7 * random.standard_normal((2500, 3))
    returns = pd.DataFrame((beta * index)[:, None] + own, DAYS).assign(index=index)
    returns.columns = ["a", "b", "c", "index"]
    risk = lib.PortfolioNetwork().fit(returns).risk(returns, {"a": 1, "b": 1}, given={"index": -4})
    np.testing.assert_allclose(risk.expected_returns[["a", "b", "c"]], -6.4, rtol=0.15)


def test_a_twin_shares_the_news(fitted):
    returns = fitted[1].assign(twin=fitted[1]["s0"] + 0.05 * np.cos(np.arange(2500) ** 2))
    model = lib.PortfolioNetwork().fit(returns)
    moves = model.risk(returns, OTHERS | {"twin": 10}, given={"s0": -12.0}).expected_returns
    assert moves["twin"] == pytest.approx(-12, rel=0.03)
    assert moves[list(OTHERS)].mean() > -3


def test_the_unheld_assets_are_inferred_too_and_a_still_one_tells_nothing(fitted):
    returns = fitted[1].assign(cash=0.0)
    model = lib.PortfolioNetwork().fit(returns)
    risk = model.risk(returns, {"s0": 100}, given={"s0": -12.0})
    assert risk.causes.isna().all(axis=None)
    assert -3 < risk.expected_returns["s5"] < -0.3
    usual = model.risk(returns, OTHERS).value_at_risk
    broken = model.risk(returns, OTHERS | {"cash": 100}, given={"cash": -3.0})
    assert broken.expected_loss == pytest.approx(100 * (1 - np.exp(-0.03)), abs=0.1)
    assert broken.value_at_risk - broken.expected_loss == pytest.approx(usual, rel=0.3)


def test_a_crash_raises_the_volatility_of_the_steps_after_it():
    returns = stocks(1500, 4)
    model = lib.PortfolioNetwork().fit(returns)
    calm, crash = (model.risk(returns, {"s0": 100}, steps=6, given={"s0": x}) for x in (0.1, -8))
    assert crash.expected_loss == pytest.approx(7.7, abs=0.5)
    widths = [risk.value_at_risk - risk.expected_loss for risk in (calm, crash)]
    assert widths[1] > 1.2 * widths[0]
