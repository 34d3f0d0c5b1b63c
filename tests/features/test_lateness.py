"""An input that ends early is named, and its last value is not taken for a current one."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import skforecast_bn as lib

BARS = lib.load_sp500()["2010":]
RETURNS = lib.log_returns(BARS["close"])
VARIANCE = (100 * np.log(BARS["high"] / BARS["low"])) ** 2 / 2.77
INPUTS = {
    "implied": np.sqrt(252 * VARIANCE.ewm(alpha=0.2).mean()),
    "realized": VARIANCE,
    "market": lib.log_returns(lib.load_nasdaq()["close"]["2010":]),
    "prices": BARS,
}
# Another market, which trades on every American holiday.
WEEKDAYS = pd.bdate_range("2010-01-05", "2018-12-31")
ABROAD = pd.Series(np.random.default_rng(0).standard_normal(len(WEEKDAYS)), WEEKDAYS)


@given(st.sampled_from(list(INPUTS)), st.integers(2, 40), st.booleans())
def test_a_late_input_is_named_and_later_rows_do_without_it(keyword, missing, padded):
    whole = INPUTS[keyword]
    late = whole.iloc[:-missing]
    message = f"{keyword} ends on {late.index[-1]:%Y-%m-%d}, and the returns go on to 2018-12-31"
    with pytest.warns(lib.DataWarning, match=message):
        X, _ = lib.make_windows(
            RETURNS, 20, **{keyword: late.reindex(whole.index) if padded else late}
        )
    right, _ = lib.make_windows(RETURNS, 20, **{keyword: whole})
    served = len(X) - missing + 1
    pd.testing.assert_frame_equal(X.iloc[:served], right.iloc[:served])
    columns = X.filter(regex="implied|realized|variance|market|range|volume")
    assert columns.shape[1] >= 3
    assert (columns.iloc[served:] == 0).all(axis=None)


@pytest.mark.parametrize("keyword", list(INPUTS))
def test_a_forecast_names_an_input_that_is_one_day_late(keyword):
    inputs = {keyword: INPUTS[keyword]}
    model = lib.FactorGARCHForecaster().fit(*lib.make_windows(RETURNS, **inputs))
    model.forecast(RETURNS, **inputs)
    with pytest.warns(lib.DataWarning, match=f"{keyword} ends on 2018-12-28"):
        model.forecast(RETURNS, **{keyword: INPUTS[keyword].iloc[:-1]})


def test_bars_that_end_before_their_closes_are_named_as_such():
    prices = BARS.copy()
    prices.loc["2018-12-24":, ["high", "low", "volume"]] = np.nan
    with pytest.warns(lib.DataWarning, match="^The range and volume data in prices ends on"):
        lib.make_windows(RETURNS, 20, prices=prices)
    with pytest.warns(lib.DataWarning, match="^prices ends on 2018-12-21"):
        lib.make_windows(RETURNS, 20, prices=prices[:"2018-12-21"])


def test_an_old_return_of_another_market_does_not_move_the_mean():
    other = ABROAD.rename("other").copy()
    noise = np.random.default_rng(1).standard_normal(len(other))
    returns = (0.8 * other.shift() + noise).dropna()
    model = lib.ARForecaster().fit(*lib.make_windows(returns, 20, other))
    other.iloc[-4:] = 4.0
    assert model.forecast(returns, exog=other)["mean"].iloc[0] == pytest.approx(3.2, abs=0.5)
    with pytest.warns(lib.DataWarning, match="exog 'other' ends on 2018-12-26"):
        late = model.forecast(returns, exog=other.iloc[:-3])
    assert late["mean"].iloc[0] == pytest.approx(0, abs=0.3)


def test_the_other_markets_holidays_are_told_from_a_late_file():
    implied = INPUTS["implied"]
    model = lib.FactorGARCHForecaster().fit(*lib.make_windows(ABROAD[:"2014"], implied=implied))
    holidays = ABROAD["2015":"2018-11"].index.difference(implied.index)
    assert len(holidays) > 30
    for day in holidays:
        model.forecast(ABROAD[:day], implied=implied[:day], n_paths=100)
    with pytest.warns(lib.DataWarning, match="implied ends on 2018-03-13"):
        model.forecast(ABROAD[:"2018-03-14"], implied=implied[:"2018-03-13"])


@pytest.mark.parametrize(("target", "source"), [("W", "B"), ("B", "W"), ("W", "W"), ("B", "M")])
def test_lateness_goes_by_the_longer_step(target, source):
    steps = {"W": "W-FRI", "B": "B", "M": "BME"}
    returns = ABROAD[:"2018-12-12"].resample(steps[target]).sum()
    other = ABROAD[:"2018-12-12"].resample(steps[source]).sum().rename("other")
    lib.make_windows(returns, 20, other)
    with pytest.warns(lib.DataWarning, match="ends on 2018-08-31"):
        lib.make_windows(returns, 20, other[:"2018-08-31"])


def test_bars_within_a_day_that_end_early_are_named():
    hours = pd.period_range("2024-01-01", periods=600, freq="h")
    returns = ABROAD.iloc[:600].set_axis(hours)
    with pytest.warns(lib.DataWarning, match="market ends on 2024-01-25 19:00"):
        lib.make_windows(returns, 20, market=returns.iloc[:-4])


def test_an_undated_input_with_an_empty_end_is_named():
    implied = INPUTS["implied"].to_numpy()[1:].copy()
    implied[-5:] = np.nan
    with pytest.warns(lib.DataWarning, match=f"implied ends at row {len(implied) - 6}"):
        X, _ = lib.make_windows(RETURNS.to_numpy(), implied=implied)
    assert (X["size_implied"].iloc[-5:] == 0).tolist() == [False, True, True, True, True]


@pytest.mark.parametrize("factor", [1e-4, 1e4, 252])
def test_realised_variance_in_another_unit_is_named(factor):
    model = lib.HARForecaster().fit(*lib.make_windows(RETURNS, realized=VARIANCE))
    right = model.forecast(RETURNS, 3, realized=VARIANCE)["value_at_risk"]
    with pytest.warns(lib.DataWarning, match="realized .* in another unit"):
        found = model.forecast(RETURNS, 3, realized=factor * VARIANCE)["value_at_risk"]
    np.testing.assert_allclose(found, right, rtol=0.3 if factor == 252 else 1e-9)


@pytest.mark.parametrize("keyword", ["implied", "realized", "market"])
def test_the_unit_does_not_matter_to_the_volatility_factors(keyword):
    values = INPUTS[keyword]
    model = lib.FactorGARCHForecaster().fit(*lib.make_windows(RETURNS, **{keyword: values}))
    right = model.forecast(RETURNS, **{keyword: values})
    pd.testing.assert_frame_equal(model.forecast(RETURNS, **{keyword: values / 100}), right)
