"""Steps, the dates ahead, and what a row may know."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import skforecast_bn as lib
from benchmarks._simulate import arma
from skforecast_bn.data import Clock

HOUR = pd.Timedelta(hours=1)
GRID = pd.date_range("2019-01-01", "2021-07-01", freq="h", tz="UTC")
WALK = pd.Series(np.random.default_rng(0).standard_normal(len(GRID)).cumsum() / 10, GRID)
ZONES = "America/New_York", "Europe/London", "Europe/Berlin", "Asia/Tokyo"
CLOSE = lib.load_sp500()["close"]
SP500 = lib.log_returns(CLOSE)
NASDAQ = lib.load_nasdaq()["close"]


@cache
def bars(zone, every_day, step, holidays):
    """Return each bar's true ``opens`` and ``closes``, and its return on the one walk."""
    hours = pd.DataFrame({"opens": GRID[48:-48].tz_convert(zone)})
    local = hours["opens"].dt.tz_localize(None)
    if not every_day:
        closed = (local.dt.day_of_week > 4) | (local.dt.day_of_year % 41 == holidays)
        trading = ~closed & local.dt.hour.between(9, 15)
        hours = hours[trading]
        local = local[trading]
    key = hours["opens"] if step == "h" else local.dt.to_period(step)
    table = hours.groupby(key)["opens"].agg(opens="first", closes="last").iloc[1:-1]
    table["closes"] += HOUR
    return table.assign(value=WALK[table["closes"]].diff().to_numpy()).iloc[1:]


def labels(table, step, dating, stamp):
    if dating == "period" and step != "h":
        return table.index
    moments = pd.DatetimeIndex(table["opens" if dating == "start" else "closes"])
    if step != "h" and "midnight" in stamp:
        if dating != "start":  # A close at midnight belongs to the day before.
            moments -= HOUR
        moments = moments.normalize()
    return moments.tz_convert("UTC") if "UTC" in stamp else moments


@st.composite
def markets(draw, zone=None):
    """Draw a market's bars under some way of dating them. Given a zone, its labels have none."""
    every_day = draw(st.booleans())
    step = draw(st.sampled_from("hDWM"))
    dating = draw(st.sampled_from(["start", "end", "period"]))
    stamps = ["midnight", "midnight in UTC"]
    if not every_day:
        stamps += ["time", "time in UTC"]
    stamp = draw(st.sampled_from(stamps))
    naive = zone is not None
    if naive:
        stamp = stamp.removesuffix(" in UTC")
    else:
        zone = draw(st.sampled_from(ZONES))
    if every_day and not naive and (step in "WM" or dating == "period"):
        zone = "UTC"  # Such labels cannot show that a market trades round the clock.
    table = bars(zone, every_day, step, draw(st.integers(0, 2)))
    index = labels(table, step, dating, stamp)
    if naive and not isinstance(index, pd.PeriodIndex):
        index = index.tz_localize(None)
    return table.set_axis(index)


@st.composite
def pairs(draw):
    zone = draw(st.sampled_from([None, None, "Asia/Tokyo"]))  # Without zones, both are local.
    return draw(markets(zone)), draw(markets(zone))


@settings(max_examples=200)
@given(pairs())
def test_no_row_holds_any_part_of_its_own_step(pair):
    target, other = pair
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The dates of .* do not show")
        try:
            X, _ = lib.make_windows(target["value"], 2, other["value"].rename("other"))
        except ValueError as error:
            refusal = str(error)
        else:
            refusal = None
    if refusal:
        assert "time zone" in refusal
        assert isinstance(target.index, pd.PeriodIndex)
        return
    used = other.set_index("value").loc[X["other"]]
    opens, closes = (c.dt.tz_convert(None).to_numpy() for c in (target["opens"], used["closes"]))
    wait = opens[-len(X) :] - closes
    assert wait.min() >= np.timedelta64(0)
    # Nor is safety bought with values that are needlessly old.
    lengths = sum((t["closes"].diff().median() for t in pair), pd.Timedelta(0))
    assert np.median(wait) <= 2 * lengths + 72 * HOUR


def weekly(close, rule="W-FRI", **options):
    return lib.log_returns(close.resample(rule, **options).last().dropna())


def test_a_weekly_row_gets_the_previous_weeks_last_day():
    X, _ = lib.make_windows(weekly(NASDAQ), exog=SP500.rename("x"))
    np.testing.assert_array_equal(X["x"], SP500.asof(X.index - pd.Timedelta(days=7)))


def test_a_bar_dated_at_its_start_is_used_once_it_has_ended():
    mondays = weekly(CLOSE, "W-MON", label="left", closed="left").rename("x")
    with pytest.warns(lib.DataWarning, match="starts or ends"):
        X, _ = lib.make_windows(lib.log_returns(NASDAQ), exog=mondays)
    assert set(X.loc["2018-12-10":"2018-12-14", "x"]) == {mondays["2018-12-03"]}


@pytest.mark.parametrize("rule", ["W-FRI", "W-SUN", "W-MON", "MS", "ME", "QE"])
def test_series_that_are_dated_alike_give_the_bar_before(rule):
    other = weekly(CLOSE, rule).rename("x")
    X, _ = lib.make_windows(weekly(NASDAQ, rule), 4, other)
    np.testing.assert_array_equal(X["x"], other.shift()[X.index])


def test_numbers_that_contradict_alike_dates_win():
    starts = weekly(CLOSE, "W-SUN", label="left").rename("x")
    with pytest.warns(lib.DataWarning, match="starts or ends"):
        X, y = lib.make_windows(weekly(NASDAQ, "W-SUN"), 4, starts)
    assert abs(X["x"].corr(y)) < 0.1


def stamped(series, zone, hour, utc):
    dates = (series.index + hour * HOUR).tz_localize(zone)
    return series.set_axis(dates.tz_convert("UTC") if utc else dates)


@pytest.mark.parametrize("utc", [False, True])
@pytest.mark.parametrize("hours", [(0, 0), (15, 16), (9, 9.5), (0, 16), (15, 0)])
def test_the_previous_us_close_reaches_tokyo(hours, utc):
    tokyo = lib.log_returns(NASDAQ)
    us = SP500.rename("x")
    target = stamped(tokyo, "Asia/Tokyo", hours[0], utc)
    X, _ = lib.make_windows(target, exog=stamped(us, "America/New_York", hours[1], utc))
    np.testing.assert_array_equal(X["x"], us.shift()[-len(X) :])


def test_a_close_during_the_session_is_not_known_before_it():
    london = stamped(SP500, "Europe/London", 16.5, False).rename("x")
    X, _ = lib.make_windows(stamped(SP500, "America/New_York", 16, False), exog=london)
    np.testing.assert_array_equal(X["x"], X["lag_1"])


def test_undated_series_need_the_same_rows():
    values = arma(100)
    with pytest.raises(ValueError, match="no dates to match"):
        lib.make_windows(values, 2, values[5:])
    X, _ = lib.make_windows(pd.Series(values, range(1, 101)), 2, values)
    np.testing.assert_array_equal(X["exog_1"], X["lag_1"])
    with pytest.warns(lib.DataWarning, match="matched by row number"):
        lib.make_windows(pd.Series(values), 2, pd.Series(values[5:]))


@pytest.mark.parametrize("zone", ZONES)
def test_pairs_keep_their_local_days_in_utc(zone):
    expected = lib.pair_returns(CLOSE, NASDAQ)
    paired = lib.pair_returns(stamped(CLOSE, zone, 0, True), stamped(NASDAQ, ZONES[0], 16, True))
    pd.testing.assert_frame_equal(paired, expected, check_index_type=False)


def test_pairs_of_longer_and_shorter_bars():
    fridays = CLOSE["2002":"2017"].resample("W-FRI").last()
    expected = lib.pair_returns(fridays, NASDAQ.resample("W-FRI").last())
    np.testing.assert_allclose(lib.pair_returns(fridays, NASDAQ), expected)
    np.testing.assert_allclose(
        lib.pair_returns(fridays, NASDAQ.resample("W").last().to_period()), expected
    )
    with pytest.raises(ValueError, match="starts or ends"):
        lib.pair_returns(CLOSE.resample("MS").last(), NASDAQ)
    minutes = CLOSE.set_axis(pd.date_range("2020", periods=len(CLOSE), freq="min", tz="UTC"))
    paired = lib.pair_returns(minutes, minutes.tz_convert("Asia/Tokyo"))
    np.testing.assert_array_equal(paired["first"], paired["second"])


def session_bars():
    times = pd.date_range("2024-03-04", "2024-03-09", freq="5min", tz="America/New_York")
    return times[times.indexer_between_time("09:35", "16:00")]


@pytest.mark.parametrize(
    ("dates", "step", "per_year", "ahead"),
    [
        (CLOSE.index[:-1], "1 day", 252, "2018-12-31 2019-01-02 2019-01-03"),
        (pd.date_range("2020", "2021-01-01"), "1 day, seven days a week", 365.25, "2021-01-02"),
        (pd.bdate_range("2020", "2020-01-10"), "1 day", 252, "2020-01-13 2020-01-14"),
        (pd.date_range("2019", "2021-01-01", freq="W-FRI"), "1 week", 52.18, "2021-01-08"),
        (pd.date_range("2019", "2021-01-31", freq="ME"), "1 month", 12, "2021-02-28 2021-03-31"),
        (pd.date_range("2019", "2021-01-31", freq="BME"), "1 month", 12, "2021-02-26 2021-03-31"),
        (pd.date_range("2019", "2021-01-31", freq="MS"), "1 month", 12, "2021-02-01"),
        (pd.period_range("2015", "2021-03", freq="Q"), "1 quarter", 4, "2021Q2 2021Q3"),
        (session_bars(), "5 minutes", 78 * 252, "2024-03-11T09:35 2024-03-11T09:40"),
    ],
)
def test_steps_and_the_dates_ahead(dates, step, per_year, ahead):
    clock = Clock(dates)
    assert (str(clock.step), clock.per_year) == (step, pytest.approx(per_year, rel=0.005))
    model = lib.RandomWalkForecaster().fit(*lib.make_windows(arma(50), 2))
    returns = pd.Series(arma(len(dates)), dates)
    table = model.forecast(returns, len(ahead.split()), n_paths=100, dated=True)
    if isinstance(dates, pd.PeriodIndex):
        expected = [pd.Period(text) for text in ahead.split()]
    else:
        expected = [pd.Timestamp(text, tz=dates.tz) for text in ahead.split()]
    assert list(table.index) == expected


def test_an_exchange_brings_its_holidays():
    returns = SP500[:"2018-04-26"]
    model = lib.RandomWalkForecaster().fit(*lib.make_windows(returns))
    table = model.forecast(returns, 200, n_paths=100, dated=True, exchange="XTKS")
    assert list(table.index.strftime("%m-%d")[:4]) == ["04-27", "05-01", "05-02", "05-07"]
    assert table["2018-12-29":].index[0] == pd.Timestamp("2019-01-04")
    with pytest.raises(ValueError, match="not a known code"):
        model.forecast(returns, dated=True, exchange="Tokyo")
    with pytest.raises(ValueError, match="no dates"):
        model.forecast(returns.to_numpy(), dated=True)
