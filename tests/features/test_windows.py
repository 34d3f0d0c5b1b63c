import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import skforecast_bn as lib
from benchmarks._simulate import arma, dated
from skforecast_bn.data import Clock


def test_log_returns_keep_the_kind_of_input():
    prices = dated([100.0, 110.0, 99.0], "close")
    expected = 100 * np.log([1.1, 0.9])
    pd.testing.assert_series_equal(
        lib.log_returns(prices), pd.Series(expected, prices.index[1:], name="close")
    )
    np.testing.assert_allclose(lib.log_returns([100, 110, 99]), expected)
    np.testing.assert_allclose(
        lib.log_returns(pd.concat([prices] * 2, axis=1)).iloc[:, 1], expected
    )


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        (dated([1, np.nan, 2]), "NaN at 1990-01-02"),
        (dated([1, np.inf, 2]), "infinity"),
        (dated([1, 0, 2]), "non-positive"),
        (dated([1, 2, 3])[::-1], "not sorted"),
        (dated([1, 2, 3]).iloc[[0, 1, 1]], "repeated date"),
        ([1], "Too few rows"),
        (["a", "b"], "numbers"),
    ],
)
def test_bad_prices_are_named(prices, message):
    with pytest.raises(ValueError, match=message):
        lib.log_returns(prices)


@pytest.mark.parametrize("load", [lib.load_sp500, lib.load_nasdaq])
def test_samples_equal_those_of_arch(load):
    from arch.data import nasdaq, sp500

    original = (sp500 if load is lib.load_sp500 else nasdaq).load()
    assert list(load()) == ["open", "high", "low", "close", "adj_close", "volume"]
    assert list(load().index) == list(original.index)
    np.testing.assert_array_equal(load(), original)


@given(st.integers(1, 8), st.integers(1, 4))
def test_windows_equal_shifted_copies(window, horizon):
    returns = dated(arma(30))
    X, y = lib.make_windows(returns, window, horizon=horizon)
    shifted = {f"lag_{k}": returns.shift(k + horizon - 1) for k in range(1, window + 1)}
    pd.testing.assert_frame_equal(X, pd.DataFrame(shifted).dropna(), check_freq=False)
    pd.testing.assert_series_equal(y, returns[X.index], check_freq=False)


def test_the_default_window_fits_the_series():
    assert [lib.make_windows(arma(n))[0].shape[1] for n in (100, 5000)] == [25, 250]
    with pytest.raises(ValueError, match="Too few rows"):
        lib.make_windows(arma(10), 10)
    with pytest.warns(lib.DataWarning, match="look like prices"):
        lib.make_windows(lib.load_sp500()["close"])


def test_windows_take_no_more_memory_than_a_few_series():
    returns = arma(200_000)
    tracemalloc.start()
    lib.make_windows(returns)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * returns.nbytes


@given(st.sets(st.integers(1, 39), min_size=25), st.integers(1, 3))
def test_exog_is_the_latest_value_before_the_first_unseen_day(days, horizon):
    returns = dated(arma(40))
    other = dated(np.arange(40.0), "other").iloc[sorted(days)]
    X, _ = lib.make_windows(returns, 2, other, horizon)
    for date, value in X["other"].items():
        unseen = returns.index.get_loc(date) - horizon + 1
        assert value == max(day for day in days if day < unseen)
    assert len(X) == 40 - max(2, min(days) + 1) - horizon + 1


def stamped(zone, hour=0):
    series = dated(np.arange(10.0) - 3)
    return series.set_axis((series.index + pd.Timedelta(hours=hour)).tz_localize(zone))


@pytest.mark.parametrize(
    ("target", "other", "age"),
    [
        (("America/New_York",), ("Europe/London",), 1),  # Midnight in London is no closing time.
        (("Asia/Tokyo",), (None,), 1),
        (("America/New_York", 16), ("Asia/Tokyo", 15), 0),
        (("Asia/Tokyo", 15), ("America/New_York", 16), 1),
        (("America/New_York", 16), ("America/New_York",), 1),
        ((None, 16), (None,), 1),
    ],
)
def test_time_zones_give_no_look_ahead(target, other, age):
    X, y = lib.make_windows(stamped(*target), 2, stamped(*other))
    np.testing.assert_array_equal(X["exog"], y - age)


def test_a_monthly_value_is_known_when_its_month_ends():
    monthly = pd.Series([1.0, 2.0, 3.0], pd.period_range("1990-01", periods=3, freq="M"))
    X, _ = lib.make_windows(dated(arma(50)), 2, monthly)
    assert (X["exog"] == X.index.month - 1).all()


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (pd.Series(1.0, pd.date_range("1990", periods=300, freq="h", tz="UTC")), "time zone"),
        (np.arange(10.0), "DatetimeIndex"),
        (stamped(None).rename("lag_1"), "reserved"),
        (stamped(None).shift(500, "D"), "overlap"),
    ],
)
def test_unusable_exog_is_refused(other, message):
    with pytest.raises(ValueError, match=message):
        lib.make_windows(stamped(None), 2, other)


def test_stale_exog_warns():
    with pytest.warns(lib.DataWarning, match="stale"):
        lib.make_windows(dated(arma(100)), 2, stamped(None))


@pytest.fixture
def clock_lengths(monkeypatch):
    """Record the number of labels of each clock that is built."""
    lengths = []
    build = Clock.__init__

    def build_and_record(clock, labels):
        lengths.append(len(labels))
        build(clock, labels)

    monkeypatch.setattr(Clock, "__init__", build_and_record)
    return lengths


@pytest.mark.parametrize("as_text", [False, True])
def test_each_series_gets_one_clock(clock_lengths, as_text):
    bars = lib.load_sp500().iloc[-300:]
    if as_text:
        bars.index = bars.index.strftime("%Y-%m-%d")
    moves = 100 * np.log(bars["close"]).diff()

    # Each series has a length of its own, by which its clock is recognised.
    lib.make_windows(
        moves.iloc[-200:],
        exog={"first": moves.iloc[-210:], "second": moves.iloc[-220:]},
        prices=bars,  # The series' own bars are matched by label, and need no clock.
        implied=bars["high"].iloc[-230:],
        realized=moves.iloc[-240:] ** 2,
        market=moves.iloc[-250:],
        known=moves.iloc[-260:],
    )
    assert clock_lengths == [200, 210, 220, 230, 240, 250, 260]


def test_each_undated_series_gets_one_clock(clock_lengths):
    returns = arma(100)
    lib.make_windows(returns, exog=returns, implied=np.abs(returns))
    assert clock_lengths == [100, 100, 100]


@pytest.mark.parametrize(
    ("name", "keyword"),
    [("size_implied", "implied"), ("size_holiday", "prices"), ("size_known_level", "known")],
)
def test_an_exog_column_may_not_have_the_name_of_a_factor_column(name, keyword):
    returns = dated(arma(100))
    level = dated(np.linspace(10, 20, 100), "close" if keyword == "prices" else "level")
    with pytest.raises(ValueError, match=f"exog column name '{name}' .* {keyword}= "):
        lib.make_windows(returns, 2, exog={name: returns}, **{keyword: level})


@pytest.mark.parametrize("labels", [["event", "event"], ["value_2", 0]])
def test_known_columns_may_not_share_a_name(labels):
    returns = dated(arma(100))
    known = pd.concat([returns, -returns], axis=1).set_axis(labels, axis=1)
    with pytest.raises(ValueError, match=f"known column name '{labels[0]}' is repeated"):
        lib.make_windows(returns, 2, known=known)
    with pytest.raises(ValueError, match="known column name '1' is repeated"):
        lib.make_windows(returns, 2, known={1: returns, "1": -returns})
