"""The steps that a forecast covers, against cases that are worked by hand on the calendar."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skforecast_bn.data import Hours
from skforecast_bn.portfolio._horizon import _rows_for_steps, plan_horizon
from skforecast_bn.portfolio._leads import Decomposition
from skforecast_bn.portfolio._panel import Panel
from skforecast_bn.portfolio._schedule import Schedule
from skforecast_bn.portfolio._sessions import Sessions
from skforecast_bn.portfolio._timeline import Timeline
from skforecast_bn.portfolio._valuation import BookPositions

NAMES = pd.Index(["east", "west", "coin", "fund"])
STOCK = Schedule(np.arange(7) < 5, np.array([True]), holiday_weight=0.4, closure_weight=0.1)
COIN = Schedule(np.ones(7, dtype=bool), np.array([True]))
HOURS = [Hours("UTC", 360), Hours("UTC", 1200), Hours("UTC", 1440)]
SESSIONS = Sessions(["east", "west", "coin"], HOURS, np.array([0, 1, 2, -1]))
TOGETHER = Sessions.none(4)
# The last training day, and the first days after it.
FRIDAY = int(np.datetime64("2021-01-15").astype(int))
MONDAY, TUESDAY = FRIDAY + 3, FRIDAY + 4


def history(last_day=FRIDAY, **missing_rows):
    """Give every asset a price on its trading days, except on so many of the last rows."""
    days = np.arange(FRIDAY - 18, last_day + 1)
    returns = np.ones((len(days), 4))
    returns[np.ix_(~np.is_busday(days.astype("M8[D]")), [0, 1, 3])] = np.nan
    for name, n_rows in missing_rows.items():
        returns[-n_rows:, NAMES.get_loc(name)] = np.nan
    return Panel(returns, Timeline(days, np.zeros_like(days), calendar=True, dated=True))


def plan(panel, sessions, held, steps, given=(), **holidays):
    schedules = [
        replace(schedule, holidays=np.array(holidays[name])) if name in holidays else schedule
        for name, schedule in zip(NAMES, [STOCK, STOCK, COIN, STOCK], strict=True)
    ]
    n_held = len(held)
    book = BookPositions(
        columns=NAMES.get_indexer(held),
        shares=np.full(n_held, 1 / n_held),
        currencies=[],
        currency_index=np.full(n_held, -1),
        cash=np.empty(0),
        conversions=np.empty((0, n_held)),
        signed_gross=1.0,
        revalued=True,
    )
    given_assets = [NAMES.get_loc(name) for name in given]
    return plan_horizon(panel, schedules, sessions, book, given_assets, steps)


def who_trades(horizon):
    """Spell each step by the initials of the assets that trade in it."""
    return ["".join(name[0] for name in NAMES[is_open]) for is_open in horizon.is_open]


def test_a_weekend_is_among_the_rows_only_where_other_closes_are_news():
    together = plan(history(), TOGETHER, ["east"], 2)
    assert who_trades(together) == ["ewcf", "ewcf"]
    assert_allclose(together.spans.total[:, 0], [1.2, 1])
    apart = plan(history(), SESSIONS, ["east"], 2)
    assert who_trades(apart) == ["c", "c", "ewcf", "ewcf"]
    assert_allclose(apart.spans.total[:, 0], [0.1, 0.1, 1, 1])
    for horizon in (together, apart):
        assert not horizon.starts_within_a_day
        assert not horizon.counts_rest_of_day
        assert not horizon.priced_today.any()
        assert horizon.scenario_step == 0


@pytest.mark.parametrize("sessions", [TOGETHER, SESSIONS])
def test_rows_without_any_price_are_not_the_past(sessions):
    horizon = plan(history(MONDAY, east=3, west=3, coin=3, fund=3), sessions, ["east", "coin"], 3)
    assert who_trades(horizon) == ["c", "c", "ewcf"]


@pytest.mark.parametrize(
    ("sessions", "held", "given", "steps", "scenario_step"),
    [
        (TOGETHER, "east", ["coin"], ["ewcf"], 0),
        (TOGETHER, "coin", ["east"], ["c", "ewcf"], 1),
        (SESSIONS, "east", ["coin"], ["c", "c", "ewcf"], 0),
        (SESSIONS, "coin", ["coin", "east"], ["c", "c", "ewcf"], 2),
    ],
)
def test_a_scenario_waits_for_its_assets(sessions, held, given, steps, scenario_step):
    horizon = plan(history(), sessions, [held], 1, given)
    assert who_trades(horizon) == steps
    assert horizon.scenario_step == scenario_step


def test_a_given_asset_trades_in_its_step_even_on_its_holiday():
    horizon = plan(
        history(), TOGETHER, ["east"], 1, ["east", "west"], east=[MONDAY], west=[TUESDAY]
    )
    assert who_trades(horizon) == ["ewcf"]
    assert_allclose(horizon.spans.total, [[1 + 0.4 + 2 * 0.1]])


@pytest.mark.parametrize(("steps", "n_holidays"), [(1, 11), (6, 16)])
def test_a_long_holiday_of_half_the_gross_is_a_step_and_of_most_of_it_is_none(steps, n_holidays):
    holidays = np.busday_offset("2021-01-18", np.arange(n_holidays)).astype(int)
    half = plan(history(), TOGETHER, ["east", "west"], steps, east=holidays)
    assert who_trades(half) == ["wcf"] * steps
    schedules = [replace(STOCK, holidays=holidays), STOCK]
    rows = _rows_for_steps(history().timeline, schedules, np.array([-0.4, 0.1]), steps)
    assert len(rows) == n_holidays + steps


MORNING = history(west=1, coin=1, fund=1)


@pytest.mark.parametrize(
    ("held", "given", "n_steps", "steps", "scenario_step"),
    [
        (["west"], [], 1, ["wc"], 0),
        (["west"], [], 2, ["wc", "c", "c", "ewcf"], 0),
        (["east"], [], 1, ["wc", "c", "c", "ewcf"], 0),
        (["west"], ["coin"], 1, ["wc"], 0),
        (["west"], ["east", "coin"], 1, ["wc", "c", "c", "ewcf"], 3),
    ],
)
def test_the_rest_of_a_day_is_a_step_if_a_position_is_still_open(
    held, given, n_steps, steps, scenario_step
):
    horizon = plan(MORNING, SESSIONS, held, n_steps, given, west=[FRIDAY + 100])
    assert who_trades(horizon) == steps
    assert horizon.scenario_step == scenario_step
    assert horizon.starts_within_a_day
    assert horizon.counts_rest_of_day == (held == ["west"])
    assert horizon.session_closed_today.tolist() == [True, False, False]


def test_a_market_that_has_closed_today_has_caught_up_already():
    panel = history(west=2, coin=1, fund=1)
    panel.returns[-2, 0] = np.nan
    horizon = plan(panel, SESSIONS, ["east", "west"], 2)
    assert_allclose(horizon.spans.shared, [[0, 1], [0.1, 0.1], [0.1, 0.1], [1, 1]])
    assert_allclose(horizon.spans.backlog, [[0, 0.4], [0, 0], [0, 0], [0, 0]])


@pytest.mark.parametrize(
    ("panel", "holidays", "still_open"),
    [
        (history(west=4, coin=1), {}, "wc"),
        (history(west=5, coin=1), {}, "c"),
        (history(west=1, coin=1), {"west": [FRIDAY]}, "c"),
        (history(east=1, coin=1), {}, "c"),
        (history(west=1), {}, None),
        (history(east=1, west=1, coin=1), {}, None),
    ],
)
def test_a_market_is_awaited_if_it_is_due_later_and_traded_in_five_rows(
    panel, holidays, still_open
):
    horizon = plan(panel, SESSIONS, ["coin"], 1, **holidays)
    assert horizon.counts_rest_of_day == (still_open is not None)
    assert who_trades(horizon) == [still_open or "c"]


def test_a_session_that_closes_at_the_same_instant_is_not_later():
    tied = replace(SESSIONS, hours=[HOURS[0], HOURS[0], HOURS[2]])
    horizon = plan(MORNING, tied, ["coin"], 1)
    assert who_trades(horizon) == ["c"]
    assert horizon.closes_later[0].tolist() == [[0, 0, 1], [0, 0, 1], [0, 0, 0]]


def test_a_shut_market_gathers_the_news_of_those_that_are_open():
    panel = history()
    horizon = plan(panel, SESSIONS, ["coin"], 5, west=[MONDAY])
    assert who_trades(horizon) == ["c", "c", "ecf", "ewcf", "ewcf"]
    slopes = np.array([[0, 0.2, 0.3], [0.5, 0, 0.7], [1.1, 1.3, 0], [0, 0, 0]])
    pending = np.array([[9, 9, 9, 9], [8, 8, 8, 8], [0.1, 0.2, 0.3, 0]])
    past = Decomposition(panel, pending, np.empty((len(panel), 3)), slopes)
    news = np.array([[2.0, 3, 5], [7, 11, 13], [17, 19, 23], [29, 31, 37], [41, 43, 47]])
    # What closed earlier on a day on which an asset trades is in its innovation already.
    east = 0.1 + 3 + 0.3 * (5 + 13 + 23 + 37) + 0.2 * 31
    west = 0.2 + 2 + 0.7 * (5 + 13 + 23 + 37) + 0.5 * 17
    assert_allclose(horizon.total_returns(past, np.ones((5, 4)), news), [east, west, 0.3 + 5, 3])


def test_a_market_that_has_closed_today_has_seen_the_earlier_closes_of_that_day():
    horizon = plan(history(coin=1), SESSIONS, ["coin"], 2)
    assert who_trades(horizon) == ["c", "c"]
    horizon = replace(horizon, session_is_open=np.ones((2, 3), dtype=bool))
    news = np.array([2.0, 3, 5])
    west = np.array([1])
    assert horizon.pending_from_news(0, west, np.ones((4, 3)), news) == 5
    assert horizon.pending_from_news(1, west, np.ones((4, 3)), news) == 2 + 3 + 5
