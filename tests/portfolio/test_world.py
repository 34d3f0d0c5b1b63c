"""Currencies and closing times, in a simulated world whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.base import clone

import skforecast_bn as lib
from benchmarks._world import in_currency, simulated_world

WORLD = simulated_world(4200)
RETURNS = WORLD.returns
N_TRAIN = 3600
LONG = dict.fromkeys([*WORLD.assets.index.difference(["USDJPY", "EURUSD", "GBPUSD"])], 1.0)
EAST_WEST = {"tokyo0": 1.0, "tokyo1": 1.0, "new_york0": -1.0, "new_york1": -1.0}
Z99 = stats.norm.ppf(0.99)


@pytest.fixture(scope="module")
def model():
    return lib.PortfolioNetwork(assets=WORLD.assets, currency="USD").fit(RETURNS[:N_TRAIN])


def origins(count, rows_ahead=1):
    """Return test rows on which every market opens, as on the day before and the next weekdays."""
    whole = RETURNS.notna().all(axis=1)
    ordinary = whole | (RETURNS.index.day_of_week > 4)
    ahead = ordinary[::-1].rolling(rows_ahead).min()[::-1] == 1
    rows = np.flatnonzero(whole & whole.shift(fill_value=False) & ahead)
    rows = rows[rows > N_TRAIN]
    return rows[np.linspace(0, len(rows) - 1, count).astype(int)]


def test_the_edges_are_found_and_none_runs_backward(model):
    session = {x: name for name, assets in model.sessions_["assets"].items() for x in assets}
    strong = WORLD.edges[(WORLD.edges["correlation"].abs() > 0.2) & (WORLD.edges["lag"] == 1)]
    assert len(strong) >= 3
    for edge in strong.itertuples():
        parent = session[WORLD.markets[edge.parent][0]]
        assert all(parent in model.leads_[child] for child in WORLD.markets[edge.child]), edge
    assert model.leads_["loner"] == {}
    hours = model.sessions_["utc_hour"]
    for child, parents in model.parents_.items():
        assert all(hours[session[parent]] <= hours[session[child]] for parent in parents)


@pytest.mark.parametrize("base", ["USD", "JPY"])
@pytest.mark.parametrize("book", [LONG, EAST_WEST])
def test_one_days_value_at_risk_is_near_the_truth(model, book, base):
    model = (
        model if base == "USD" else clone(model).set_params(currency=base).fit(RETURNS[:N_TRAIN])
    )
    rows = origins(40)
    means, deviations = np.transpose([WORLD.true_moments(row, book, base) for row in rows])
    quantiles = model.predict_quantiles(RETURNS, book, [0.01, 0.5])[rows]
    assert quantiles[:, 0].mean() == pytest.approx(np.mean(means - Z99 * deviations), rel=0.05)
    assert np.std(quantiles[:, 1] - means) < 0.3 * np.std(means)
    risk = model.risk(RETURNS[: rows[0]], book)
    assert 100 * risk.value_at_risk == pytest.approx(-quantiles[0, 0], rel=0.03)
    assert 100 * risk.pending_loss == pytest.approx(-quantiles[0, 1], abs=0.1 * deviations[0])


@pytest.mark.parametrize("book", [LONG, EAST_WEST])
def test_several_days_value_at_risk_is_near_the_truth(model, book):
    rows = origins(12, 7)
    means, deviations = np.transpose([WORLD.true_moments(row, book, steps=7) for row in rows])
    steps = 7 if "coin" in book else 5
    found = [model.predict_total(RETURNS[:row], book, [0.01], steps)[0] for row in rows]
    assert np.mean(found) == pytest.approx(np.mean(means - Z99 * deviations), rel=0.05)


def test_a_market_that_was_shut_catches_up(model):
    tokyo = RETURNS["tokyo0"][RETURNS.index.day_of_week < 5]
    reopened = tokyo.index[tokyo.notna() & tokyo.shift().isna()][1:]
    rows = RETURNS.index.get_indexer(reopened[-40:])
    truth = [WORLD.true_moments(row, {"tokyo0": 1.0}, "JPY")[0] for row in rows]
    in_yen = clone(model).set_params(currency="JPY").fit(RETURNS[:N_TRAIN])
    found = in_yen.predict_quantiles(RETURNS, {"tokyo0": 1.0}, [0.5])[rows, 0]
    assert np.corrcoef(found, truth)[0, 1] > 0.9
    assert np.polyfit(found, truth, 1)[0] == pytest.approx(1, abs=0.25)


@settings(max_examples=8)
@given(row=st.integers(N_TRAIN, len(RETURNS) - 20), shock=st.sampled_from([-20.0, 0.0, np.nan]))
def test_a_later_price_changes_no_earlier_figure(model, row, shock):
    changed = RETURNS.copy()
    changed.iloc[row : row + 4, ::2] = shock
    before, after = (model.predict_quantiles(x[N_TRAIN:], LONG, [0.01]) for x in (RETURNS, changed))
    np.testing.assert_allclose(before[: row - N_TRAIN + 1], after[: row - N_TRAIN + 1], rtol=1e-9)
    assert not np.allclose(before, after, rtol=1e-9)


def test_a_fall_in_new_york_reaches_tokyos_next_day(model):
    past = RETURNS[: next(row for row in origins(9, 2) if RETURNS.index[row].day_of_week < 4)]
    scenario = dict.fromkeys(WORLD.markets["new_york"], -5.0)
    one, two = (model.risk(past, {"tokyo0": 100}, steps=n, given=scenario) for n in (1, 2))
    tomorrow = RETURNS["tokyo0"].shift(-1)
    new_york = RETURNS[WORLD.markets["new_york"]].mean(axis=1)
    slope = tomorrow.cov(new_york) / new_york.var()
    added = two.expected_returns["tokyo0"] - one.expected_returns["tokyo0"]
    assert added == pytest.approx(-5 * slope, rel=0.35)
    assert two.expected_loss - one.expected_loss == pytest.approx(-added, rel=0.3)
    assert one.expected_returns["new_york0"] == pytest.approx(-5)


def test_a_day_in_which_only_tokyo_has_closed_is_forecast_to_its_end(model):
    weekdays = RETURNS[RETURNS.index.day_of_week.isin([1, 2, 3, 4])].dropna()
    europe = weekdays[WORLD.markets["london"]].mean(axis=1)
    tokyo = WORLD.markets["tokyo"]
    book = dict.fromkeys([*WORLD.markets["london"], "tokyo0"], 100.0)
    model = clone(model).set_params(currency="GBP").fit(RETURNS[:N_TRAIN])
    row = origins(5)[2]
    risks = []
    for move in (0.01, -3.0):
        morning = RETURNS[: row + 1].copy()
        morning.iloc[-1] = np.nan
        morning.loc[morning.index[-1], tokyo] = move
        risks.append(model.risk(morning, book))
    calm, fall = risks
    assert "london0" in fall.still_open
    assert fall.last_prices == {}
    assert fall.expected_returns["tokyo0"] == 0
    earlier = RETURNS[WORLD.markets["new_york"]].mean(axis=1).shift()[weekdays.index].fillna(0)
    regressors = np.column_stack([weekdays[tokyo].mean(axis=1), earlier])
    slope = np.linalg.lstsq(regressors, europe)[0][0]
    assert (fall.expected_loss - calm.expected_loss) / 3 == pytest.approx(3 * slope, rel=0.3)
    assert fall.value_at_risk - fall.expected_loss > calm.value_at_risk - calm.expected_loss
    assert model.risk(morning, {"tokyo0": 100.0}).still_open == []


@pytest.mark.parametrize("base", ["USD", "JPY", "EUR"])
def test_a_books_returns_are_those_of_converted_prices(model, base):
    model = clone(model).set_params(currency=base).fit(RETURNS[:400])
    weights = pd.Series(LONG) * np.arange(len(LONG))
    converted = in_currency(RETURNS, WORLD.assets, base)[weights.index]
    np.testing.assert_allclose(model.book_returns(RETURNS, weights), converted @ weights, atol=1e-9)
    revalued = 100 * np.expm1(converted / 100) @ weights
    np.testing.assert_allclose(
        model.book_returns(RETURNS, weights, simple=True), revalued, atol=1e-9
    )


DAYS = pd.bdate_range(end="2024-06-26", periods=1500)
NOISE = pd.DataFrame(np.random.default_rng(0).standard_normal((1500, 3)), DAYS)
PLAIN = NOISE.set_axis(["toyota", "USDJPY", "EURUSD"], axis=1) * [1.0, 0.5, 0.5]
IN_YEN = {"toyota": {"currency": "JPY"}}


def test_foreign_cash_bears_the_currencys_risk_and_can_hedge_it():
    model = lib.PortfolioNetwork(assets=IN_YEN, currency="USD").fit(PLAIN)
    cash = model.risk(PLAIN, {"JPY": 100, "USD": 50})
    assert cash.value_at_risk == pytest.approx(0.5 * Z99, rel=0.15)
    assert cash.contributions["JPY"] == pytest.approx(cash.expected_shortfall)
    assert cash.currency_contributions["JPY"] == pytest.approx(cash.expected_shortfall)
    open_, hedged = (model.risk(PLAIN, {"toyota": 100, "JPY": x}) for x in (0, -100))
    share = open_.currency_contributions["JPY"] / open_.expected_shortfall
    assert share == pytest.approx(0.25 / 1.25, abs=0.07)
    assert abs(hedged.currency_contributions["JPY"]) < 0.02
    assert hedged.contributions.sum() == pytest.approx(hedged.expected_shortfall)


@pytest.mark.parametrize("name", ["JPYUSD", "USD/JPY", "JPY=X"])
def test_a_rate_in_any_spelling_gives_the_same_risk(name):
    expected = lib.PortfolioNetwork(assets=IN_YEN, currency="EUR").fit(PLAIN).risk(PLAIN, [1, 0, 0])
    other = PLAIN.rename(columns={"USDJPY": name})
    other[name] *= -1 if name == "JPYUSD" else 1
    found = lib.PortfolioNetwork(assets=IN_YEN, currency="EUR").fit(other).risk(other, [1, 0, 0])
    assert found.value_at_risk == pytest.approx(expected.value_at_risk, rel=0.03)
    assert found.value_at_risk == pytest.approx(Z99 * np.sqrt(1.5) / 100, rel=0.15)


@pytest.mark.parametrize(("rate", "move"), [("USDJPY", 3.0), ("JPY/USD", -3.0), ("EURJPY", 3.0)])
def test_a_scenario_moves_a_currency(rate, move):
    model = lib.PortfolioNetwork(assets=IN_YEN, currency="EUR" if "EUR" in rate else "USD")
    risk = model.fit(PLAIN).risk(PLAIN, {"JPY": 100}, given={rate: move})
    assert risk.expected_loss == pytest.approx(100 * (1 - np.exp(-0.03)), rel=0.02)
    assert risk.value_at_risk == pytest.approx(risk.expected_loss, rel=0.03)


def test_a_book_that_cannot_be_converted_is_refused():
    assets = IN_YEN | {"bp": {"currency": "GBX"}}
    returns = PLAIN.assign(bp=NOISE[0][::-1].to_numpy())
    with pytest.raises(ValueError, match=r"no rate between GBP and USD.*USDGBP or GBPUSD"):
        lib.PortfolioNetwork(assets=assets, currency="USD").fit(returns).risk(returns, {"bp": 1})
    model = lib.PortfolioNetwork(assets=assets).fit(returns)
    with pytest.raises(ValueError, match=r"in GBP, JPY\. Set currency="):
        model.risk(returns, {"bp": 1, "toyota": 1})
    alone = lib.PortfolioNetwork().fit(returns).risk(returns, {"bp": 1})
    assert model.risk(returns, {"bp": 1}).value_at_risk == alone.value_at_risk


def test_a_rate_that_moves_against_its_neighbour_is_questioned():
    returns = PLAIN.assign(GBPUSD=-0.7 * PLAIN["EURUSD"] + 0.3 * NOISE[0][::-1].to_numpy())
    with pytest.warns(lib.DataWarning, match="'EURUSD' and 'GBPUSD'.*upside down"):
        lib.PortfolioNetwork().fit(returns)


def test_an_exchanges_holidays_are_known_ahead():
    calendars = pytest.importorskip("exchange_calendars")
    assets = {"tokyo": {"exchange": "XTKS"}, "new_york": {"exchange": "XNYS"}}
    returns = NOISE[[0, 1]].set_axis(list(assets), axis=1)
    for name, listing in assets.items():
        sessions = calendars.get_calendar(listing["exchange"], "2018", "2025").sessions
        returns[name] = returns[name].where(DAYS.isin(sessions))
    model = lib.PortfolioNetwork(assets=assets).fit(returns[:"2023"].dropna(how="all"))
    past = returns[:"2024-05-02"].dropna(how="all")  # Tokyo is shut on the 3rd and the 6th.
    both = model.risk(past, {"tokyo": 100, "new_york": 100})
    assert both.shut == ["tokyo"]
    assert both.contributions["tokyo"] == 0
    assert both.value_at_risk == pytest.approx(Z99, rel=0.2)
    alone = model.risk(past, {"tokyo": 100})
    assert alone.shut == []
    assert alone.value_at_risk == pytest.approx(Z99, rel=0.25)
    quantiles = model.predict_quantiles(returns["2024-01-01":], {"tokyo": 1}, [0.01])[:, 0]
    np.testing.assert_array_equal(quantiles == 0, returns["tokyo"]["2024-01-01":].isna())


def test_a_saved_world_gives_the_same_figures(model, tmp_path):
    lib.save_model(model, tmp_path / "world")
    loaded = lib.load_model(tmp_path / "world")
    past = RETURNS[N_TRAIN : origins(3)[1]]
    assert (
        loaded.risk(past, LONG, steps=2).value_at_risk
        == model.risk(past, LONG, steps=2).value_at_risk
    )
    assert loaded.leads_ == model.leads_
