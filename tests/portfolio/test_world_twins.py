"""Sessions and exchanges' holidays, against cases that are worked by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import skforecast_bn as lib
from skforecast_bn.data import Clock, Hours, Listing
from skforecast_bn.portfolio import _world
from skforecast_bn.portfolio._correlations import Settings
from skforecast_bn.portfolio._leads import Leads
from skforecast_bn.portfolio._panel import Panel
from skforecast_bn.portfolio._timeline import Timeline

SETTINGS = Settings(max_parents=6, parent_penalty=2.0, recent=None, decay=0.99, graph_weight=0.5)
TOKYO = Listing(hours=Hours("Asia/Tokyo", 15 * 60))
SEOUL = Listing(hours=Hours("Asia/Seoul", 15 * 60))
NEW_YORK = Listing(hours=Hours("America/New_York", 16 * 60))
# The last day is the first on which New York has summer time.
DATES = pd.date_range(end="2021-03-15", periods=140)


def noise(names, dates=DATES):
    returns = np.random.default_rng(0).standard_normal((len(dates), len(names)))
    return pd.DataFrame(returns, dates, list(names))


def fit(returns, listings):
    clock = Clock(returns.index)
    panel = Panel(returns.to_numpy(), Timeline.from_clock(clock, clock.step))
    return _world.fit_world(list(listings), list(listings.values()), "USD", panel, SETTINGS), panel


def test_each_kind_of_asset_finds_its_session():
    listings = {
        "ibm": NEW_YORK,
        "toyota": TOKYO,
        "samsung": SEOUL,
        "unstated": Listing(),
        "coin": Listing(),
        "USDJPY": Listing(currency="JPY"),
        "EURUSD": Listing(),
        "weekly": TOKYO,
        "four moves": TOKYO,
        "five moves": Listing("JPY", hours=TOKYO.hours),
    }
    returns = noise(listings)
    returns.loc[DATES.day_of_week > 4, returns.columns != "coin"] = np.nan
    returns.loc[DATES.day_of_week != 4, "weekly"] = np.nan
    returns.loc["2020-11-06":, "four moves"] = returns.loc["2020-11-07":, "five moves"] = np.nan
    returns.loc[:"2020-11-01", ["four moves", "five moves"]] = np.nan
    world, panel = fit(returns, listings)

    sessions = _world.describe_sessions(world.leads.sessions, list(listings), panel.timeline)
    assert list(sessions.itertuples(name=None)) == [
        ("15:00 Asia/Seoul", 6, ["toyota", "samsung", "five moves"]),
        ("EURUSD", 16, ["EURUSD"]),
        ("USDJPY", 16, ["USDJPY"]),
        ("16:00 America/New_York", 20, ["ibm", "unstated"]),
        ("24:00 UTC", 24, ["coin"]),
    ]
    assert world.closing_ranks(panel.timeline) == [2, 0, 0, 2, 3, 1, 1, 4, 4, 0]
    assert world.currencies == [None] * 9 + ["JPY"]


@pytest.mark.parametrize(
    ("listings", "freq", "n_sessions"),
    [
        ({"a": TOKYO, "b": NEW_YORK}, "D", 2),
        ({"a": TOKYO, "USDJPY": Listing()}, "D", 2),
        ({"a": TOKYO, "b": NEW_YORK}, "W", 0),
        ({"a": TOKYO, "b": NEW_YORK}, "12h", 0),
        ({"a": TOKYO, "b": SEOUL}, "D", 0),
        ({"a": TOKYO, "coin": Listing()}, "D", 0),
        ({"EURUSD": Listing(), "USDJPY": Listing()}, "D", 0),
    ],
)
def test_sessions_need_daily_rows_and_two_closing_times(listings, freq, n_sessions):
    world, _ = fit(noise(listings, pd.date_range("2021-01-04", periods=40, freq=freq)), listings)
    assert len(world.leads.sessions) == n_sessions


@pytest.mark.parametrize(("last_day", "joins"), [("2021-03-13", "ibm"), ("2021-03-14", "fixed")])
def test_an_asset_without_hours_joins_the_latest_close_of_the_last_day(last_day, joins):
    # Summer time takes New York's close from 21:00 to 20:00 UTC on 14 March.
    listings = {"ibm": NEW_YORK, "fixed": Listing(hours=Hours("UTC", 1230)), "other": Listing()}
    returns = noise(listings, pd.date_range(end=last_day, periods=40))
    returns.loc[returns.index.day_of_week > 4, "other"] = np.nan
    session_of = dict(zip(listings, fit(returns, listings)[0].leads.sessions.of_asset, strict=True))
    assert session_of["other"] == session_of[joins]


def new_years_days(exchange, first_year, last_year):
    """Stand for an exchange that is shut on 1 January, and another that is never shut."""
    years = range(first_year, last_year + 1) if exchange == "shuts" else []
    return np.array([f"{year}-01-01" for year in years], dtype="M8[D]").astype(np.int64)


@pytest.fixture
def world(monkeypatch):
    monkeypatch.setattr(_world, "exchange_hours", lambda exchange: TOKYO.hours)
    monkeypatch.setattr(_world, "exchange_holidays", new_years_days)
    listings = [Listing(exchange="shuts"), Listing(), Listing(exchange="never shuts")]
    return _world.World(listings, None, Leads.none(3))


def shut_days(world, model, rows, steps=0):
    """Return the dates of each asset's holidays."""
    schedules = world.with_holidays(model, rows, steps).schedules
    holidays = [[] if schedule.holidays is None else schedule.holidays for schedule in schedules]
    return [[str(np.datetime64(int(day), "D")) for day in days] for days in holidays]


@pytest.fixture(scope="module")
def model():
    """Prices that move on 1 January 2019, which is row 10, and stand still a year later."""
    returns = noise("abc", pd.date_range("2018-12-22", periods=520))
    returns.loc["2020-01-01"] = np.nan
    return lib.PortfolioNetwork().fit(returns)._model


def test_holidays_are_known_from_the_first_row_to_the_last_step(world, model):
    rows = model.history.timeline
    assert shut_days(world, model, rows[-2:]) == [["2019-01-01", "2020-01-01"], [], []]
    assert shut_days(world, model, rows[9:])[0][0] == "2018-01-01"
    # The rows end on 24 May 2020, and 1 January lies 159 weekdays later.
    assert shut_days(world, model, rows[-1:], steps=159)[0][-1] == "2021-01-01"
    eve = replace(rows[:2], days=np.array(["2020-05-24", "2020-12-31"], "M8[D]").astype(int))
    assert shut_days(world, model, eve, steps=1)[0][-1] == "2021-01-01"


@pytest.mark.parametrize(("n_rows", "keeps_them"), [(510, True), (511, False)])
def test_holidays_are_checked_on_the_last_500_training_rows(world, model, n_rows, keeps_them):
    history = model.history[:n_rows]
    returns = np.ones((n_rows, 3))
    returns[10] = 0
    # While its one quiet holiday is in view, an asset has moved on just half of them.
    model = replace(model, history=replace(history, returns=returns))
    assert bool(shut_days(world, model, history.timeline[-1:])[0]) == keeps_them


def test_there_are_no_holidays_without_dates_training_rows_or_calendars(world, model, monkeypatch):
    rows = model.history.timeline
    assert not any(shut_days(world, model, Timeline.undated(9)))
    assert not any(shut_days(world, replace(model, history=model.history[:0]), rows))
    monkeypatch.setattr(_world, "exchange_hours", lambda exchange: None)
    with pytest.warns(lib.DataWarning, match="takes holidays for trading days"):
        assert not any(shut_days(world, model, rows))
