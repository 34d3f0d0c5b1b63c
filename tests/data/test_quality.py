"""Bad prices are named, and kept out of the models. Real crashes are neither."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone

import skforecast_bn as lib
from benchmarks._simulate import dated, garch, prices_from
from skforecast_bn.data import Clock, check_panel

CLOSE = lib.load_sp500()["close"]
MODELS = [
    lib.BayesianNetworkForecaster(),
    lib.BayesianNetworkForecaster.published(),
    lib.GARCHForecaster(),
    lib.ARForecaster(),
]
UNITS = {
    "prices": lambda close: lib.log_returns(close),
    "percent": lambda close: lib.make_windows(100 * np.log(close).diff()),
    "decimal": lambda close: lib.make_windows(np.log(close).diff()),
    "simple": lambda close: lib.make_windows(close.pct_change()),
    "backtest": lambda close: lib.backtest_signals(close, ["buy"] * len(close)),
}


def changed(rows, factor=None):
    """Multiply the closes in some rows by a factor, or without one freeze them."""
    close = CLOSE.copy()
    if factor is None:
        close.iloc[rows] = close.iloc[rows.start - 1]
    else:
        close.iloc[rows] *= factor
    return close


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize(
    ("close", "message"),
    [
        (changed(slice(3500, 3501), 100), "jumps on 2012-11-30 and is back on 2012-12-03"),
        (changed(slice(3500, 3502), 0.85), "jumps on 2012-11-30 and is back on 2012-12-04"),
        (changed(slice(3500, 3510)), "not move for 10 days, from 2012-11-30 to 2012-12-13"),
        (changed(slice(3500, None), 2 / 3), "0.667 on 2012-11-30, which looks like an unadjusted"),
        (changed(slice(3500, None), 10), "10 on 2012-11-30, which looks like an unadjusted"),
        (CLOSE.drop(CLOSE.index[3500:3540]), "gap of 62 days from 2012-11-29"),
        ((CLOSE["2004":"2007"] / 30).round() * 30, "7.% of the returns from 2004-01-0. to"),
        (CLOSE * 0 + 5, "constant from 1999-01-0. to 2018-12-31"),
    ],
    ids=["tick", "long tick", "stale", "3-for-2", "reverse", "halt", "coarse", "constant"],
)
def test_each_error_is_named_with_its_date(unit, close, message):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        UNITS[unit](close)
    assert len(caught) == 1
    assert pd.Series([str(caught[0].message)]).str.contains(message).all()


@pytest.mark.filterwarnings("ignore::skforecast_bn.DataWarning")  # Tested above.
@pytest.mark.parametrize("model", MODELS, ids=["network", "published", "garch", "ar"])
@pytest.mark.parametrize("shuffle", [False, True])
@pytest.mark.parametrize(
    "close",
    [changed(slice(-20, -19), 100), changed(slice(900, 902), 0.1), changed(slice(2400, 2520))],
    ids=["late tick", "long tick", "stale"],
)
def test_a_bad_price_makes_no_parent_and_sets_no_tail(model, shuffle, close):
    figures = []
    for prices in (CLOSE, close):
        returns = lib.log_returns(prices)
        X, y = lib.make_windows(returns)
        order = np.random.default_rng(0).permutation(len(y)) if shuffle else slice(None)
        fitted = clone(model).fit(X.iloc[order], y.iloc[order])
        figures.append(fitted.forecast(returns, alpha=0.01).iloc[0, -2:])
        assert figures[-1].iloc[0] > 0
        if model is MODELS[0]:
            assert not fitted.parents_
    # The stale run hides the autumn of 2008, so models of constant variance lose some risk.
    np.testing.assert_allclose(figures[1], figures[0], rtol=0.25)


def test_a_feed_that_froze_keeps_its_risk():
    before = lib.log_returns(CLOSE[:-60])
    model = lib.BayesianNetworkForecaster().fit(*lib.make_windows(before))
    frozen = before.reindex(CLOSE.index[1:], fill_value=0)
    with pytest.warns(lib.DataWarning, match="does not move for 60 days"):
        after = model.forecast(frozen)["value_at_risk"]
    np.testing.assert_allclose(after, model.forecast(before)["value_at_risk"], rtol=0.05)


@given(st.integers(300, 700), st.booleans())
def test_cleaning_does_not_look_ahead(day, stale):
    clean = dated(garch(800))
    model = lib.GARCHForecaster().fit(*lib.make_windows(clean[:300], 100))
    spoilt = clean.copy()
    if stale:
        spoilt.iloc[day : day + 30] = 0
    else:
        spoilt.iloc[day : day + 2] = [60, -60]
    with pytest.warns(lib.DataWarning):
        X = lib.make_windows(spoilt, 100)[0]
    risk = model.value_at_risk(X)
    np.testing.assert_allclose(
        risk[: day - 99], model.value_at_risk(lib.make_windows(clean, 100)[0])[: day - 99]
    )
    alone = [model.value_at_risk(X.iloc[[k]])[0] for k in range(day - 100, day - 90)]
    np.testing.assert_allclose(risk[day - 100 : day - 90], alone)


@pytest.mark.parametrize("moves", [[-5, -23, 5, 9, -4], [-45, -6, 5, -7, 6], [-69, -12, 9, -8, 7]])
def test_a_crash_is_not_cleaned_and_stays_in_the_tail(moves):
    returns = garch(1500, seed=4)
    returns[700:705] = moves
    X, y = lib.make_windows(lib.log_returns(prices_from(returns)))
    model = lib.BayesianNetworkForecaster(scale=False, parents=[]).fit(X, y)
    assert model.value_at_risk(X[:1], 0.0004)[0] > -0.8 * min(moves)


def test_heavy_volume_tells_a_crash_from_a_split():
    prices = pd.DataFrame({"close": changed(slice(3500, None), 0.5), "volume": 1e6})
    with pytest.warns(lib.DataWarning, match="split"):
        lib.make_price_windows(prices)
    prices.iloc[3500, 1] = 9e6
    lib.make_price_windows(prices)


def test_heavy_tailed_noise_seldom_warns():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for seed in range(100):
            magnitudes = np.abs(garch(2000, seed, 0.12, 0.86))
            noise = np.random.default_rng(seed).standard_t(3, 2000)
            if seed % 2 == 0:
                noise = magnitudes * np.sign(noise)
            lib.make_windows(dated(noise))
    assert len(caught) <= 3


def test_clean_markets_seldom_warn(shared):
    files = [*(shared / "data").glob("*.csv"), *(shared / "data" / "bars").glob("*.csv")]
    files = [file for file in files if "close" in file.read_text()[:60]]
    warned = 0
    for file in files:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            lib.make_windows(lib.log_returns(lib.read_prices(file)["close"]))
        warned += bool(caught)
        assert not [w for w in caught if "split" in str(w.message)]
    assert warned <= len(files) / 10


def seven_day_panel():
    moves = np.random.default_rng(0).normal(0, 0.01, (800, 2))
    dates = pd.date_range("2020-01-01", periods=800)
    return pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), dates, ["coin", "other"])


def panel_warnings(closes):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_panel(closes)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize(("n_missing", "is_halt"), [(4, False), (5, True), (8, True), (20, True)])
def test_a_panel_finds_the_halts_that_one_series_does(n_missing, is_halt):
    closes = seven_day_panel()
    closes = closes.drop(closes.index[400 : 400 + n_missing])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        lib.log_returns(closes["coin"])
    assert len(caught) == int(is_halt)
    expected = [f"{asset}: {warning.message}" for asset in closes for warning in caught]
    assert panel_warnings(closes) == expected


def test_a_young_seven_day_asset_has_its_halt_in_a_five_day_panel():
    closes = seven_day_panel()
    closes.loc[closes.index.day_of_week > 4, "other"] = np.nan
    closes.iloc[:720, 0] = np.nan
    closes.iloc[750:758, 0] = np.nan
    closes = closes.dropna(how="all")
    assert not Clock(closes.index).step.weekends
    (message,) = panel_warnings(closes)
    assert message.startswith("coin: There is a gap of 9 days")


@pytest.mark.parametrize("is_filled", [False, True])
@pytest.mark.parametrize("frequency", ["B", "W-FRI", "W-SUN", "2W-FRI", "ME", "BME"])
def test_slower_assets_have_no_halt_in_a_seven_day_panel(frequency, is_filled):
    closes = seven_day_panel()
    priced = pd.date_range(closes.index[0], closes.index[-1], freq=frequency)
    if frequency == "B":
        priced = priced.difference(pd.date_range("2020-10-01", "2020-10-08"))  # A golden week.
    closes["other"] = closes["other"][priced]
    if is_filled:
        closes = closes.ffill()
    assert not [message for message in panel_warnings(closes) if "gap of" in message]
