"""A book's risk depends on what it holds, on the time that returns span, and on its own past."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import skforecast_bn as lib
from benchmarks._simulate import garch, stocks

STOCKS = stocks(700, 4)[:-2]  # Up to a Wednesday.
BOOK = {"s0": 5e5, "s1": 3e5, "s2": -2e5, "s3": 1e5}
EVERY_DAY = pd.date_range(STOCKS.index[0] - pd.Timedelta(days=200), STOCKS.index[-1])
Z99 = stats.norm.ppf(0.99)


def prices(returns):
    return 100 * np.exp(returns.cumsum() / 100)


def noise(index, seed=0, volatility=1.0):
    return pd.Series(volatility * np.random.default_rng(seed).standard_normal(len(index)), index)


def risk_of(closes, positions, **options):
    returns = lib.log_returns(closes)
    return lib.PortfolioNetwork().fit(returns).risk(returns, positions, **options)


def figures(returns):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Too few returns to fit|.*: There is a gap")
        model = lib.PortfolioNetwork().fit(returns)
    risks = [model.risk(returns, BOOK, **x) for x in ({}, {"steps": 3}, {"given": {"s1": -6}})]
    quantiles = pd.DataFrame(model.predict_quantiles(returns, BOOK, [0.01]), returns.index)
    totals = [(x.value_at_risk, x.expected_shortfall, x.contributions["s0"]) for x in risks]
    return np.array(totals), quantiles.loc[STOCKS.index, 0]


@st.composite
def unheld_columns(draw):
    dates = EVERY_DAY[draw(st.integers(0, 900)) :][: draw(st.integers(5, 1300))]
    column = noise(dates, draw(st.integers(0, 9)), draw(st.sampled_from([0.0, 0.2, 5.0])))
    if column.any():
        column = column.add(draw(st.sampled_from([0, 2])) * STOCKS["s0"], fill_value=0)[dates]
    weekdays = dates.day_of_week
    calendars = weekdays < 7, weekdays < 5, ~weekdays.isin([4, 5]), dates.is_month_end
    return column[draw(st.sampled_from(calendars))]


@pytest.fixture(scope="module")
def alone():
    return figures(STOCKS)


@settings(max_examples=12)
@given(columns=st.lists(unheld_columns(), max_size=3), random=st.randoms())
def test_other_columns_and_their_order_change_nothing(alone, columns, random):
    extra = [column.rename(f"x{k}") for k, column in enumerate(columns)]
    panel = pd.concat([STOCKS, *extra], axis=1, sort=True)
    totals, quantiles = figures(panel[random.sample(list(panel), panel.shape[1])])
    np.testing.assert_allclose(quantiles, alone[1], rtol=1e-6)
    np.testing.assert_allclose(totals[[0, 2]], alone[0][[0, 2]], rtol=1e-6)
    # Over several steps, the order of the columns decides which random numbers each one gets.
    np.testing.assert_allclose(totals[1], alone[0][1], rtol=0.03)


def test_a_money_fund_adds_no_risk():
    closes = prices(STOCKS)
    with_fund = risk_of(closes.assign(fund=1.0), BOOK | {"fund": 4e5})
    assert with_fund.value_at_risk == pytest.approx(risk_of(closes, BOOK).value_at_risk, rel=0.01)
    assert abs(with_fund.contributions["fund"]) < 1e-3
    assert abs(risk_of(closes.assign(fund=1.0), {"fund": 4e5}, steps=3).value_at_risk) < 1e-3


DAYS = pd.bdate_range(end="2024-06-28", periods=4000)


@pytest.mark.parametrize("filled", [False, True])
@pytest.mark.parametrize("period", ["W", "M"])
def test_a_fund_that_is_priced_less_often_has_a_days_risk_and_its_correlation(period, filled):
    market = noise(DAYS)
    closes = prices(pd.DataFrame({"stock": market, "fund": 0.8 * market + 0.6 * noise(DAYS, 1)}))
    fund = closes["fund"].groupby(DAYS.to_period(period)).tail(1).reindex(DAYS)
    returns = lib.log_returns(closes.assign(fund=fund.ffill() if filled else fund))
    model = lib.PortfolioNetwork().fit(returns)
    assert model.risk(returns, {"fund": 100}).value_at_risk == pytest.approx(Z99, rel=0.2)
    assert model.covariance_[0, 1] == pytest.approx(0.8, abs=0.2)
    move = model.risk(returns, {"fund": 100}, given={"stock": -3.0}).expected_returns["fund"]
    assert move == pytest.approx(-2.4, rel=0.2)


def test_prices_that_are_missing_at_random_do_not_raise_the_risk():
    closes = prices(pd.DataFrame({"a": noise(DAYS), "b": noise(DAYS, 1)}))
    missing = np.random.default_rng(2).random(len(DAYS)) < 0.35
    missing[-2:] = False
    closes.loc[missing, "a"] = np.nan
    assert risk_of(closes, {"a": 100}).value_at_risk == pytest.approx(Z99, rel=0.1)


@pytest.mark.filterwarnings("ignore:.*There is a gap")
def test_the_return_across_a_halt_is_no_crash():
    closes = prices(pd.DataFrame({"a": noise(DAYS), "b": noise(DAYS, 1)}))
    closes.iloc[-3:, 0] = closes.iloc[-104, 0] * 0.85 * np.array([1, 1.01, 1])
    closes.iloc[-103:-3, 0] = np.nan
    assert risk_of(closes, {"a": 100}).value_at_risk == pytest.approx(Z99, rel=0.15)


@pytest.mark.parametrize(("steps", "trading_days"), [(2, 0), (3, 1), (7, 5)])
def test_a_closed_market_does_not_move_along_a_path(steps, trading_days):
    coin = noise(pd.date_range(DAYS[0], DAYS[-1]), 1)
    closes = pd.concat({"stock": prices(noise(DAYS)), "coin": prices(coin)}, axis=1, sort=True)
    found = risk_of(closes, {"stock": 100, "coin": 1e-6}, steps=steps).value_at_risk
    assert found == pytest.approx(Z99 * np.sqrt(trading_days), rel=0.12, abs=1e-4)
    found = risk_of(closes, {"stock": 100, "coin": 100}, steps=steps).value_at_risk
    assert found == pytest.approx(Z99 * np.sqrt(trading_days + steps), rel=0.12)


@pytest.mark.parametrize(
    ("end", "steps", "open_days"), [("06-26", 1, 0), ("06-21", 1, 1), ("06-21", 2, 2)]
)
def test_a_weekday_fund_hedges_its_coin_except_at_weekends(end, steps, open_days):
    coin = prices(noise(pd.date_range(DAYS[-1500], f"2024-{end}"), volatility=3))
    fund = (coin * np.exp(noise(coin.index, 1, 0.001)))[coin.index.day_of_week < 5]
    closes = pd.DataFrame({"coin": coin, "fund": fund})
    found = risk_of(closes, {"coin": -100, "fund": 100}, steps=steps).value_at_risk
    assert found == pytest.approx(Z99 * np.sqrt(2 * 0.1**2 + 9 * open_days), rel=0.2)


def test_bars_within_a_day_know_the_night():
    hours = pd.DatetimeIndex([d + pd.Timedelta(hours=h) for d in DAYS[:400] for h in range(10, 17)])
    returns = (noise(hours, volatility=0.3) * np.where(hours.hour == 10, 3, 1)).to_frame("a")
    model = lib.PortfolioNetwork().fit(returns)
    overnight = model.risk(returns, [100]).value_at_risk
    quantiles = model.predict_quantiles(returns, [1], [0.01])[-700:, 0].reshape(-1, 7)
    assert overnight == pytest.approx(0.9 * Z99, rel=0.15)
    np.testing.assert_allclose(-quantiles.mean(axis=0)[:2], [0.9 * Z99, 0.3 * Z99], rtol=0.1)


def tracking_funds(leverage, n=1500):
    index = 0.012 * garch(n, gamma=0.1, alpha=0.03)
    simple = pd.DataFrame({"index": index, "fund": leverage * index}, DAYS[-n:])
    simple["fund"] += noise(simple.index, volatility=0.0002)
    return 100 * (1 + simple).cumprod()


@pytest.mark.parametrize("leverage", [-1, -3, 3])
def test_a_fund_hedged_by_its_index_risks_only_its_tracking_error(leverage):
    closes = tracking_funds(leverage)
    book = {"index": -leverage * 1e6, "fund": 1e6}
    for scenario in (None, {"index": -7.0}):
        risk = risk_of(closes, book, given=scenario)
        assert 0.8 < risk.value_at_risk / (Z99 * 200) < (4 if scenario else 1.25)
        assert risk.contributions.sum() == pytest.approx(risk.expected_shortfall)
    moved = np.expm1(risk.expected_returns / 100)
    assert moved["fund"] == pytest.approx(leverage * moved["index"], rel=0.01)


def test_an_inverse_fund_that_is_kept_for_days_decays():
    closes = tracking_funds(-1)
    returns = lib.log_returns(closes)
    model = lib.PortfolioNetwork().fit(returns)
    index = np.random.default_rng(0).standard_t(7, (100_000, 10)) * np.sqrt(5 / 7)
    index *= np.sqrt(model.covariance_[0, 0]) / 100
    tracking = np.random.default_rng(1).normal(0, 0.0002 * 10**0.5, len(index))
    profits = 1e6 * ((1 + index).prod(axis=1) + (1 - index).prod(axis=1) - 2 + tracking)
    found = model.risk(returns, [1e6, 1e6], steps=10).value_at_risk
    assert found == pytest.approx(-np.quantile(profits, 0.01), rel=0.35)


def test_a_hedge_that_starts_after_the_training_learns_from_its_own_returns():
    returns = lib.log_returns(tracking_funds(-1))
    returns.iloc[:1200, 1] = np.nan
    with pytest.warns(lib.DataWarning, match="Too few returns"):
        model = lib.PortfolioNetwork().fit(returns[:1000])
    assert model.risk(returns, [1e6, 1e6]).value_at_risk == pytest.approx(Z99 * 200, rel=0.3)


@pytest.mark.parametrize("dated", [True, False])
def test_new_rows_go_on_from_the_end_of_training(dated):
    returns = STOCKS.copy()
    returns.iloc[590:600] *= 4
    returns = returns if dated else returns.to_numpy()
    model = lib.PortfolioNetwork(recent=0.7).fit(returns[:600])
    weights = [1, 2, -1, 0]
    whole = model.predict_quantiles(returns, weights, [0.01, 0.9])
    for start in (550, 600):
        later = model.predict_quantiles(returns[start:], weights, [0.01, 0.9])
        np.testing.assert_allclose(later, whole[start:], rtol=1e-9)
    np.testing.assert_allclose(model.predict_covariances(returns[600:])[0], model.covariance_)
    few, every = (model.risk(x, weights).value_at_risk for x in (returns[600:603], returns[:603]))
    assert few == pytest.approx(every)


def test_rows_that_start_long_after_the_training_are_pointed_out():
    model = lib.PortfolioNetwork().fit(STOCKS[:500])
    with pytest.warns(lib.DataWarning, match="none that lead up to that day"):
        model.predict_covariances(STOCKS[600:])
    assert np.isnan(model.predict_quantiles(STOCKS[600:], BOOK, [0.01])).sum() == 30


def test_a_list_follows_the_columns_that_come_with_it():
    model = lib.PortfolioNetwork().fit(STOCKS)
    turned = STOCKS[STOCKS.columns[::-1]]
    amounts = list(BOOK.values())[::-1]
    assert model.risk(turned, amounts).value_at_risk == model.risk(STOCKS, BOOK).value_at_risk
    np.testing.assert_array_equal(
        model.predict_quantiles(turned, amounts, [0.1]),
        model.predict_quantiles(STOCKS, BOOK, [0.1]),
    )


@pytest.mark.parametrize("filled", [False, True])
def test_a_held_asset_whose_prices_stop_is_named_with_its_date(filled):
    returns = STOCKS.copy()
    returns.iloc[-8:, 1] = 0.0 if filled else np.nan
    model = lib.PortfolioNetwork().fit(STOCKS[:-20])
    with pytest.warns(lib.DataWarning, match=f"s1 after {STOCKS.index[-9]:%Y-%m-%d}"):
        assert model.risk(returns, BOOK).last_prices == {"s1": STOCKS.index[-9]}
    assert model.risk(returns, {"s0": 1.0}).last_prices == {}


def test_a_failed_last_quote_is_named():
    returns = STOCKS.copy()
    returns.iloc[-1, 0] = -425
    with pytest.warns(lib.DataWarning, match="s0.*2024-06-26.*failed quote"):
        lib.PortfolioNetwork().fit(STOCKS[:-1]).risk(returns, BOOK)


def test_one_assets_bad_tick_leaves_the_books_history_once_it_has_come_back():
    returns = stocks(700, 12)
    model = lib.PortfolioNetwork().fit(returns[:600])
    with_tick = returns.copy()
    with_tick.iloc[[650, 651], 0] += [-50, 50]
    pending = with_tick.copy()
    pending.iloc[651, 0] = 0.1
    clean, ticked, real = (
        model.predict_quantiles(x, np.ones(12), [0.01])[:, 0] for x in (returns, with_tick, pending)
    )
    np.testing.assert_allclose(ticked[:652], real[:652], rtol=1e-12)
    assert ticked[651] < 1.1 * clean[651]
    assert ticked[652] > 0.85 * real[652]
    np.testing.assert_allclose(ticked[652:], clean[652:], rtol=0.1)


@pytest.mark.parametrize("weights", [[1, 1, 1, 1], [1, -1, 1, -1], [-1, -2, 0, 0]])
def test_the_levels_hold_in_a_market_with_fat_tails_and_clusters(weights):
    returns = stocks(9000, 4, seed=3, news_rate=0.004)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lib.DataWarning)  # Two jumps may look like a tick.
        model = lib.PortfolioNetwork().fit(returns[:1500])
    levels = np.array([0.01, 0.1, 0.9, 0.99])
    quantiles = model.predict_quantiles(returns[1500:], weights, levels)
    below = np.mean((returns[1500:] @ weights).to_numpy()[:, None] < quantiles, axis=0)
    # Half of each forecast's distribution is from the training rows, whose chance error persists.
    errors = np.sqrt(levels * (1 - levels) * (1 / 7500 + 0.25 / 1500))
    assert (np.abs(below - levels) < 3 * errors).all()


def test_a_monthly_fund_among_daily_rows_has_a_months_mean_and_risk_in_21_steps():
    noise = np.random.default_rng(0).standard_normal(180)
    monthly = 0.5 + (noise - noise.mean()) / noise.std()
    days = pd.bdate_range("2005", periods=21 * 180)
    returns = pd.DataFrame({"fund": monthly}, days[20::21]).reindex(days)
    risk = lib.PortfolioNetwork().fit(returns).risk(returns, {"fund": 100}, steps=21)
    assert -risk.expected_loss == pytest.approx(0.5, abs=0.15)
    assert risk.value_at_risk == pytest.approx(2.326 - 0.5, rel=0.25)
