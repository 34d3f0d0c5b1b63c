"""A backtest says when its inputs do not line up, or when the figures have seen their own day."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import skforecast_bn as lib

DATES = pd.bdate_range("2015-01-01", periods=1500)


def market(seed):
    """Return fat-tailed GJR-GARCH returns with known event days, and their true volatility."""
    shocks = np.random.default_rng(seed).standard_t(5, len(DATES)) / np.sqrt(5 / 3)
    variance = np.ones(len(DATES))
    for k, shock in enumerate(shocks[:-1]):
        variance[k + 1] = 0.02 + variance[k] * (0.9 + (0.02 + 0.12 * (shock < 0)) * shock**2)
    events = np.where(np.arange(len(DATES)) % 63 == 0, 3, 1)
    volatility = pd.Series(np.sqrt(variance) * events, DATES)
    return volatility * shocks, volatility


def ewma(returns):
    return 2.33 * np.sqrt((returns**2).ewm(alpha=0.06).mean())


def leveraged(returns):
    return 2.6 * np.sqrt((2 * returns.clip(upper=0) ** 2).ewm(alpha=0.08).mean() + 0.1)


def historical(returns):
    return -returns.rolling(250).quantile(0.01)


RETURNS = market(0)[0]
LIMITS = ewma(RETURNS).shift().bfill()
RIGHT = lib.backtest_risk(RETURNS.to_numpy(), LIMITS.to_numpy())


@given(st.integers(0, 10_000), st.sampled_from([ewma, leveraged, historical]))
def test_figures_dated_at_their_origin_are_named_and_the_advice_cures_it(seed, model):
    returns, volatility = market(seed)
    with pytest.warns(lib.DataWarning, match=r"seen the step .* shift\(1\)"):
        lib.backtest_risk(returns, model(returns))
    lib.backtest_risk(returns, model(returns).shift(1))
    lib.backtest_risk(returns, 2.6 * volatility)  # It rightly knows the event days ahead.


def test_as_many_rows_numbered_apart_are_paired_in_order():
    actual = RETURNS.set_axis(range(1, len(DATES) + 1))
    with pytest.warns(lib.DataWarning, match="numbered 1 to 1500, .* paired in order"):
        test = lib.backtest_risk(actual, LIMITS.reset_index(drop=True))
    np.testing.assert_array_equal(test.exceptions, RIGHT.exceptions)


def test_a_part_that_lost_its_numbers_is_named():
    actual = RETURNS.reset_index(drop=True)
    limits = LIMITS.reset_index(drop=True)
    assert lib.backtest_risk(actual, limits[500:]).rows == 1000
    with pytest.warns(lib.DataWarning, match="matched by number"):
        lib.backtest_risk(actual, limits[500:].reset_index(drop=True))


@pytest.mark.parametrize(
    "dates",
    [
        DATES.tz_localize("Asia/Tokyo"),
        DATES.tz_localize("Asia/Tokyo").tz_convert("UTC"),
        (DATES + pd.Timedelta(hours=16)).tz_localize("America/New_York"),
        DATES.to_period("D"),
    ],
    ids=["zone", "utc", "close", "periods"],
)
def test_daily_rows_are_matched_by_their_local_date(dates):
    test = lib.backtest_risk(RETURNS, LIMITS.set_axis(dates))
    assert test.rows == len(DATES)
    np.testing.assert_array_equal(test.exceptions, RIGHT.exceptions)


@pytest.mark.parametrize(
    ("actual", "limits", "message"),
    [
        (RETURNS[:800], LIMITS[780:], "overlap in only 20 rows"),
        (RETURNS, LIMITS.drop(DATES[100:103]), r"3 rows of actual \(the first is 2015-05-21"),
        (RETURNS.drop(DATES[100]), LIMITS, "1 row of value_at_risk"),
        (RETURNS.resample("W-FRI").sum(), pd.Series(5.0, DATES), "the same step"),
    ],
    ids=["overlap", "outcomes", "figures", "weekly"],
)
def test_rows_that_the_match_drops_are_named(actual, limits, message):
    with pytest.warns(lib.DataWarning, match=message):
        lib.backtest_risk(actual, limits)


def test_one_series_may_span_more_than_the_other():
    assert lib.backtest_risk(RETURNS[300:600], LIMITS).rows == 300
    assert lib.backtest_risk(RETURNS[:-1], LIMITS[1000:]).rows == 499


def test_labels_that_cannot_be_compared_are_refused():
    with pytest.raises(ValueError, match="Only one of actual and value_at_risk has dates"):
        lib.backtest_risk(RETURNS, LIMITS.reset_index(drop=True))
    hours = pd.date_range("2024-01-01", periods=len(DATES), freq="h")
    with pytest.raises(ValueError, match="has a time zone"):
        lib.backtest_risk(RETURNS.set_axis(hours), LIMITS.set_axis(hours.tz_localize("UTC")))
