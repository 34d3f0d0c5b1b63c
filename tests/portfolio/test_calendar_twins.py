"""Spans, schedules and marginals, against counts on the calendar and the documented formulas."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skforecast_bn as lib
from skforecast_bn.data import Clock
from skforecast_bn.network import fit_marginal_model
from skforecast_bn.portfolio import (
    _given,
    _horizon,
    _marginals,
    _schedule,
    _spans,
    _world,
    check_period,
)
from skforecast_bn.portfolio._panel import Panel
from skforecast_bn.portfolio._schedule import (
    Schedule,
    find_trading_steps,
    fit_schedule,
    next_trading_rows,
)
from skforecast_bn.portfolio._timeline import Timeline

WEEKDAYS = np.arange(7) < 5
STOCK = Schedule(WEEKDAYS, np.array([True]), holiday_weight=0.4, closure_weight=0.1)


def timeline_of(dates):
    clock = Clock(dates)
    return Timeline.from_clock(clock, clock.step)


def gap(previous, date):
    """Count the weekdays that were missed, and the days of a weekend that were crossed."""
    missed = int(np.busday_count(previous.date(), date.date())) - 1
    return missed, (date - previous).days - missed - 1


def span(previous, date):
    missed, closures = gap(previous, date)
    return 1 + 0.4 * min(missed, 5) + max(missed - 5, 0) + 0.1 * closures


def test_spans_equal_counts_on_the_calendar():
    dates = pd.bdate_range("2021-01-04", periods=50).delete([20, 21])
    returns = np.ones((48, 3))
    returns[[0, 3, 9, 10, 47], 0] = returns[25:33, 1] = returns[5, 1:] = returns[5, 0] = np.nan
    returns[43:, 1] = returns[42:, 2] = np.nan
    returns[42:, 0] = [1, 1, 1, 1, np.nan, 1]
    panel = Panel(returns, timeline_of(dates))
    realised = _spans.realised_spans(panel, [STOCK] * 3)
    expected = _spans.expected_spans(panel, [STOCK] * 3)
    for row, asset in product(range(48), range(3)):
        own_rows = np.flatnonzero(~np.isnan(returns[:row, asset]))
        if not len(own_rows):
            assert realised.total[row, asset] == 1
            continue
        last_own = dates[own_rows[-1]]
        last_any = dates[np.flatnonzero(~np.isnan(returns[:row]).all(axis=1))[-1]]
        total = span(last_own, dates[row])
        assert realised.total[row, asset] == pytest.approx(total)
        assert realised.shared[row, asset] == pytest.approx(span(last_any, dates[row]))
        is_halted = gap(last_own, dates[row])[0] > 5
        assert expected.total[row, asset] == pytest.approx(1 if is_halted else total)

    # The last row is a Friday. One market is shut on Tuesday, and one from Wednesday on.
    future = next_trading_rows(panel.timeline, [STOCK], 3)
    is_open = np.array([[1, 1, 1], [0, 1, 1], [1, 1, 0]], dtype=bool)
    coming = _spans.future_spans(panel, [STOCK] * 3, future, is_open)
    assert_allclose(coming.shared, [[1.2, 1.2, 1.2], [0.4, 1, 1], [1, 1, 0]])
    assert_allclose(coming.backlog, [[0, 5 * 0.4 + 2 * 0.1, 0], [0, 0, 0], [0, 0, 0]])


def test_bars_count_missed_hours_and_nights():
    every_hour = pd.date_range("2021-01-04", periods=24 * 20, freq="h")
    bars = every_hour[(every_hour.day_of_week < 5) & every_hour.hour.isin(range(10, 14))]
    kept = np.delete(np.arange(len(bars)), [5, 11, 12, 19, 20, 21, 22, 23])
    timeline = timeline_of(bars[kept])
    schedule = find_trading_steps(np.ones(len(kept)), timeline)
    assert np.flatnonzero(schedule.slots).tolist() == [10, 11, 12, 13]
    gaps = schedule.gaps(np.ones(len(kept), dtype=bool), timeline)
    assert gaps.missed.tolist() == [0, *(np.diff(kept) - 1)]
    assert gaps.closures.tolist() == [0, *np.diff(kept // 4)]
    following = next_trading_rows(timeline[:3], [schedule], 20)
    assert following.times.tolist() == timeline_of(bars).times[3:23].tolist()


@pytest.mark.parametrize("freq", ["D", "W-MON", "MS", "QS", "30min"])
def test_a_timeline_counts_steps_and_gives_its_dates_back(freq):
    dates = pd.date_range("2021-01-01", periods=60, freq=freq)
    timeline = timeline_of(dates)
    assert set(np.diff(timeline.times)) == {1}
    assert [timeline.label(row, Clock(dates).step) for row in range(60)] == list(dates)
    assert timeline[:20].union(timeline[10:]).times.tolist() == timeline.times.tolist()
    if freq != "30min":
        longest = 11 if freq == "D" else 1
        assert not timeline[4 + longest :].starts_long_after(timeline[:5])
        assert timeline[5 + longest :].starts_long_after(timeline[:5])


def gap_weights(returns, dates):
    missed, closures = np.transpose([(0, 0), *map(gap, dates[:-1], dates[1:])])
    local = np.convolve(np.pad(abs(returns), 20, "symmetric"), np.ones(41) / 41, "valid")
    moves = np.minimum(abs(returns) / local, 8)
    ordinary = moves[(missed == 0) & (closures == 0)]

    def estimate(rows, lengths):
        ratio = (moves[rows].mean() / ordinary.mean()) ** 2
        error = 2 * max(ratio, 1) * ordinary.std() / ordinary.mean() / np.sqrt(rows.sum())
        return np.array([ratio - 1, error]) / lengths[rows].mean()

    closure, error = estimate((missed == 0) & (closures > 0), closures)
    if closure < 4 * error:
        closure = 0
    elif abs(closure - 1) < 3 * error:
        closure = 1
    holiday, error = estimate((missed > 0) & (missed <= 5) & (closure * closures == 0), missed)
    holiday = np.average([0.3, holiday], weights=[0.3**-2, error**-2])
    return np.clip(holiday, 0, 1), closure


def test_the_weights_of_holidays_and_weekends_equal_their_estimators():
    rng = np.random.default_rng(0)
    is_kept = rng.random(900) > 0.15
    is_kept[299:307] = is_kept[399:406] = True
    is_kept[300:306] = is_kept[400:405] = False
    dates = pd.bdate_range("2010-01-04", periods=900)[is_kept]
    missed, closures = np.transpose([(0, 0), *map(gap, dates[:-1], dates[1:])])
    noise = rng.standard_normal(len(dates))
    noise[100] = 30
    closure_weights = []
    for holiday, weekend in [*product([0.5], np.arange(0, 0.9, 0.06)), (4, 0), (0, 4), (-0.15, 0)]:
        returns = noise * np.sqrt(1 + holiday * missed + weekend * closures)
        schedule = fit_schedule(returns, timeline_of(dates))
        expected = gap_weights(returns, dates)
        assert (schedule.holiday_weight, schedule.closure_weight) == pytest.approx(expected)
        closure_weights.append(schedule.closure_weight)
    assert {0, 1} < set(closure_weights)


@pytest.mark.parametrize(
    ("period", "filler", "missed"),
    [(1, np.nan, 0), (2, np.nan, 0), (3, np.nan, 2), (5, 0.0, 4), (21, np.nan, 20)],
)
def test_how_often_an_asset_is_priced_is_found(period, filler, missed):
    timeline = timeline_of(pd.bdate_range("2020-01-06", periods=300))
    returns = np.where(np.arange(300) % period == 0, 1.0, filler)
    schedule = find_trading_steps(returns, timeline)
    assert schedule.usually_missed == missed
    assert schedule.holiday_weight == (1 if missed else 0.3)
    assert schedule.closure_weight == 0
    assert schedule.weekdays.tolist() == WEEKDAYS.tolist()
    assert schedule.has_new_price(returns, timeline).sum() == len(range(0, 300, period))


def test_a_price_that_mostly_repeats_is_stale_unless_it_has_hardly_moved():
    returns = np.append(np.tile([1.0, 0], 20), 0)
    undated = Timeline.undated(41)
    schedule = find_trading_steps(returns, undated)
    assert (schedule.usually_missed, schedule.holiday_weight) == (1, 1)
    assert not find_trading_steps(returns[:40], undated[:40]).is_infrequent
    for n_moves in (4, 5):
        few = returns * (np.arange(41) < 2 * n_moves)
        assert find_trading_steps(few, undated).is_infrequent == (n_moves == 5)


@pytest.mark.parametrize(
    ("recent", "week"),
    [("1111001", "1111001"), ("0111010", "0111010"), ("1111111", "1111111")],
)
def test_the_trading_week_is_that_of_the_last_500_days_with_a_move(recent, week):
    dates = pd.date_range("2000-01-03", periods=3000)
    moves = np.array([int(flag) for flag in recent])[dates.day_of_week]
    moves[:2000] = dates.day_of_week[:2000] < 5
    returns = np.where(moves, 1.0, np.nan)
    schedule = find_trading_steps(returns, timeline_of(dates))
    assert "".join(map(str, schedule.weekdays.astype(int))) == week


@pytest.mark.parametrize(("n_saturdays", "is_open"), [(10, False), (11, True)])
def test_a_weekday_is_open_with_over_a_quarter_of_the_busiest_ones_moves(n_saturdays, is_open):
    dates = pd.date_range("2021-01-04", periods=7 * 40)
    returns = (dates.day_of_week < 5).astype(float)
    returns[5 : 7 * n_saturdays : 7] = 1
    timeline = timeline_of(dates)
    schedule = find_trading_steps(returns, timeline)
    assert schedule.weekdays[5] == is_open
    assert schedule.has_new_price(returns, timeline).sum() == 200 + (40 if is_open else 10)


@pytest.mark.parametrize(("period", "mean"), [(1, 0.02), (1, 0.5), (5, 1.0)])
def test_a_marginal_is_fitted_to_returns_per_step(period, mean):
    rng = np.random.default_rng(0)
    returns = np.where(np.arange(600) % period == 0, mean + rng.standard_normal(600), np.nan)
    returns[300:310] = np.nan
    timeline = Timeline.undated(600)
    marginal = _marginals.fit_marginal(returns, timeline)
    rows = np.flatnonzero(~np.isnan(returns))
    missed = np.diff(rows, prepend=-period) - 1
    spans = 1 + marginal.schedule.holiday_weight * np.minimum(missed, 5) + np.maximum(missed - 5, 0)
    per_step = returns[rows] / np.sqrt(spans)
    model = fit_marginal_model(per_step, period)
    t_squared = len(rows) * model.mean**2 / model.usual_volatility**2
    shrunk = model.mean * max(len(rows) / (len(rows) + 1000), 1 - 9 / t_squared)
    assert marginal.mean == pytest.approx(shrunk / np.sqrt(spans).mean())

    panel = Panel(returns[:, None], timeline)
    volatility, residuals = _marginals.standardise([marginal], panel)
    assert_allclose(volatility[[*rows, 600], 0], model.volatility(per_step))
    assert_allclose(residuals[rows, 0], (per_step - model.mean) / volatility[rows, 0])
    assert_allclose(_marginals.standardise([marginal], panel, 50).volatility, volatility[-51:])
    assert_allclose(_marginals.standardise([marginal], panel, 700).residuals, residuals)


def test_a_short_history_borrows_from_the_upper_quartile_of_the_daily_assets():
    noise = np.random.default_rng(0).standard_normal(100)
    timeline = Timeline.undated(100)
    fitted = [_marginals.fit_marginal(size * noise, timeline) for size in (3, 1, 9, 4, 5, 2, 7, 6)]
    fitted[2] = replace(fitted[2], schedule=replace(STOCK, usually_missed=4))
    young, grown = (
        _marginals.fit_marginal(np.where(np.arange(100) < count, noise, np.nan), timeline)
        for count in (29, 30)
    )
    assert (young.borrowed, grown.borrowed) == (True, False)
    lent = _marginals.lend_to_short_histories([young, *fitted])[0]
    assert lent.volatility_model is fitted[7].volatility_model
    assert lent.mean == fitted[7].mean
    # Of five, the upper quartile is the second riskiest.
    assert _marginals.lend_to_short_histories([young, *fitted[3:]])[0].mean == fitted[7].mean


def test_both_returns_of_a_bad_tick_become_half_of_what_they_leave():
    returns = np.random.default_rng(0).standard_normal((300, 2))
    marginals = [_marginals.fit_marginal(column, Timeline.undated(300)) for column in returns.T]
    returns[[100, 101], 1] = 70, -69
    cleaned = _marginals.without_bad_ticks(Panel(returns, Timeline.undated(300)), marginals)
    returns[[100, 101], 1] = 0.5
    assert_allclose(cleaned.returns, returns)


@pytest.mark.parametrize(("n_training", "most_new"), [(200, 50), (600, 125)])
@pytest.mark.parametrize("dated", [True, False])
def test_a_refit_is_due_after_a_quarter_more_rows_or_125(n_training, most_new, dated):
    returns = pd.DataFrame(np.random.default_rng(0).standard_normal((800, 2)))
    if dated:
        returns.index = pd.bdate_range("2020-01-01", periods=800)
    model = lib.PortfolioNetwork().fit(returns[:n_training])
    assert model.refit_due(returns[: n_training + most_new]) is None
    assert str(most_new + 1) in model.refit_due(returns[: n_training + most_new + 1])


@pytest.mark.parametrize(("shares", "n_rows"), [([0.75, -0.25], 3), ([0.76, 0.24], 5)])
def test_a_holiday_of_over_three_quarters_of_the_book_is_no_step(shares, n_rows):
    timeline = timeline_of(pd.bdate_range("2021-01-04", periods=30))
    on_holiday = replace(STOCK, holidays=timeline.days[[21, 22]])
    assert np.flatnonzero(~on_holiday.is_open(timeline)).tolist() == [21, 22]
    rows = _horizon._rows_for_steps(timeline[:20], [on_holiday, STOCK], np.array(shares), 3)
    assert rows.days.tolist() == timeline.days[20 : 20 + n_rows].tolist()


def test_an_asset_keeps_its_holidays_if_it_moved_on_at_most_half_of_them():
    timeline = timeline_of(pd.bdate_range("2021-01-04", periods=30))
    returns = np.ones((30, 3))
    returns[[0, 10, 20, 29]] = [[0, 1, 1], [np.nan, 1, 1], [0, 0, 1], [0, np.nan, 0]]
    holidays = np.array([0, 1, *timeline.days[[0, 10, 20, 29]], 99_998, 99_999])
    keeping = _world._keeping_holidays(np.arange(3), holidays, Panel(returns, timeline))
    assert keeping.tolist() == [0, 1]


def test_a_cross_rate_moves_between_the_rows_on_which_both_legs_have_a_price():
    returns = np.array([[1, 2], [3, np.nan], [5, 7], [np.nan, 11], [13, 17]])
    panel = Panel(returns, Timeline.undated(5))
    cross = _given._cross_returns(panel, np.array([0, 1]), np.array([1, -1]))
    assert_allclose(cross, [1 - 2, np.nan, 3 + 5 - 7, np.nan, 13 - 11 - 17])


def test_undated_rows_are_placed_in_the_history_by_their_first_five():
    returns = np.random.default_rng(0).standard_normal((40, 2))
    returns[3:7] = returns[20:24]
    history = Panel(returns[:30], Timeline.undated(30))
    for start in (0, 20, 28, 30):
        later = returns[start:].copy()
        later[5:] += 1
        joined = Panel(later, Timeline.undated(40 - start)).preceded_by(history)
        assert_allclose(joined.returns, np.vstack([returns[:start], later]))


def test_a_period_may_reach_a_long_weekend_and_a_step_beyond_the_rows():
    dates = pd.bdate_range("2021-01-11", "2021-02-19")
    assert check_period(dates, "2021-01-06", "2021-02-24") == (0, 30)
    assert check_period(dates, "2021-01-12", "2021-01-12") == (1, 2)
    for period in [("2021-01-05", "2021-02-24"), ("2021-01-06", "2021-02-25")]:
        with pytest.raises(ValueError, match="run from 2021-01-11 to 2021-02-19"):
            check_period(dates, *period)
    with pytest.raises(ValueError, match="No row lies"):
        check_period(dates, "2021-01-16", "2021-01-17")


def test_only_timelines_that_count_time_alike_are_comparable():
    dated = [pd.date_range("2021-01-04", periods=60, freq=freq) for freq in ("h", "D", "W")]
    timelines = [*map(timeline_of, dated), Timeline.undated(60)]
    for first, second in product(timelines, repeat=2):
        assert first.is_comparable_with(second) == (first is second)


def test_a_holiday_is_shut_but_a_zero_on_it_is_a_price_and_one_on_a_weekend_is_not():
    timeline = timeline_of(pd.date_range("1969-12-29", periods=14))
    schedule = replace(STOCK, holidays=timeline.days[[1]])
    assert np.flatnonzero(~schedule.is_open(timeline[3:])).tolist() == [2, 3, 9, 10]
    returns = np.array([1, 0, 0, np.nan, 1, 0, 2, 1, 1, 1, 1, 1, np.nan, 0])
    assert np.flatnonzero(~schedule.has_new_price(returns, timeline)).tolist() == [3, 5, 12, 13]
    # Rows without a calendar have neither weekends nor holidays.
    assert replace(STOCK, holidays=np.array([2])).is_open(Timeline.undated(14)).all()


def test_a_price_on_a_closed_day_misses_no_step():
    timeline = timeline_of(pd.date_range("2021-01-04", periods=10))
    priced = np.array([0, 0, 1, 1, 1, 1, 0, 0, 1, 1], dtype=bool)
    gaps = replace(STOCK, usually_missed=3).gaps(priced, timeline)
    assert gaps.missed.tolist() == [3, 3, 3, 0, 0, 0, 0, 0, 1, 0]
    assert gaps.closures.tolist() == [0, 0, 0, 0, 0, 1, 1, 1, 1, 0]


def test_two_bars_a_day_have_nights_and_not_weekend_days():
    bars = pd.date_range("2021-01-04", periods=28, freq="12h")
    timeline = timeline_of(bars[bars.day_of_week < 5])
    gaps = Schedule(WEEKDAYS, np.array([True, True])).gaps(np.ones(20, dtype=bool), timeline)
    assert gaps.closures.tolist() == [0, 0] + [1, 0] * 9
    assert not gaps.missed.any()


@pytest.mark.parametrize(("n_late", "is_open"), [(5, False), (6, True)])
def test_a_time_of_day_is_open_with_over_a_quarter_of_the_busiest_ones_moves(n_late, is_open):
    bars = pd.date_range("2021-01-04", periods=4 * 20, freq="6h")
    returns = np.tile([0.0, 1, 1, 0], 20)
    returns[3 : 4 * n_late : 4] = 1
    assert find_trading_steps(returns, timeline_of(bars)).slots.tolist() == [0, 1, 1, is_open]


@pytest.mark.parametrize("bars_per_day", [1, 2])
@pytest.mark.parametrize(("n_later_days", "is_open"), [(474, True), (475, False)])
def test_a_saturday_counts_until_500_days_with_a_move_have_passed(
    bars_per_day, n_later_days, is_open
):
    # 25 Saturdays in a row would not be a quarter of the moves of a weekday, and 26 would.
    saturdays = pd.date_range("2020-01-04", periods=26, freq="7D")
    mondays = pd.date_range("2020-06-29", periods=100, freq="7D")
    others = pd.bdate_range(
        "2020-06-30", periods=n_later_days - 100, freq="C", weekmask="Tue Wed Thu Fri"
    )
    days = saturdays.union(mondays).union(others).to_numpy().astype("M8[D]").astype(int)
    slots = np.tile(np.arange(bars_per_day), len(days))
    timeline = Timeline(np.repeat(days, bars_per_day), slots, bars_per_day, True, True)
    assert _schedule._find_trading_week(timeline).weekdays[5] == is_open


@pytest.mark.parametrize(("seen", "week"), [("0110010", "1111110"), ("0110011", "0110011")])
def test_moves_on_under_four_weekdays_show_no_whole_week(seen, week):
    dates = pd.date_range("2021-01-04", periods=70)
    returns = np.array([float(flag) for flag in seen])[dates.day_of_week]
    schedule = find_trading_steps(np.where(returns, 1, np.nan), timeline_of(dates))
    assert "".join(map(str, schedule.weekdays.astype(int))) == week


def test_a_price_every_third_calendar_day_is_infrequent_in_a_week_of_five_days():
    timeline = timeline_of(pd.date_range("2021-01-04", periods=210))
    returns = np.where(np.arange(210) % 3 == 0, 1.0, np.nan)
    schedule = fit_schedule(returns, timeline)
    assert schedule.weekdays.tolist() == WEEKDAYS.tolist()
    assert (schedule.usually_missed, schedule.holiday_weight) == (1, 1)


def test_a_daily_price_that_stood_still_for_long_is_still_daily():
    returns = np.append(np.ones(20), np.zeros(40))
    assert not find_trading_steps(returns, Timeline.undated(60)).is_infrequent


def test_a_weekend_of_one_day_has_its_weight_and_no_holiday_leaves_the_prior():
    dates = pd.date_range("2010-01-04", periods=1400)
    dates = dates[dates.day_of_week < 6]
    returns = np.where(dates.day_of_week == 0, np.sqrt(1.5), 1) * (-1) ** np.arange(1200)
    schedule = fit_schedule(returns, timeline_of(dates))
    assert schedule.closure_weight == pytest.approx(0.5, abs=0.005)
    assert schedule.holiday_weight == 0.3


@pytest.mark.parametrize(("n_ordinary", "is_fitted"), [(4, False), (5, True)])
def test_the_weights_need_five_ordinary_returns(n_ordinary, is_fitted):
    returns = np.array([*[1.0] * n_ordinary, np.nan, 9])
    schedule = fit_schedule(returns, Timeline.undated(len(returns)))
    assert (schedule.holiday_weight > 0.3) == is_fitted


@pytest.mark.parametrize(("n_moves", "is_fitted"), [(4, False), (5, True)])
def test_the_weights_need_five_moves(n_moves, is_fitted):
    returns = np.array([*[1.0] * n_moves, 0, np.nan, 0])
    schedule = fit_schedule(returns, Timeline.undated(len(returns)))
    assert (schedule.holiday_weight < 0.3) == is_fitted


def test_a_price_that_moves_only_across_gaps_leaves_the_prior():
    missed = np.tile([0, 1], 10)
    schedule = _schedule._fit_gap_weights(STOCK, missed * 1.0, missed, np.zeros(20, dtype=int))
    assert (schedule.holiday_weight, schedule.closure_weight) == (0.4, 0.1)


def test_schedules_with_other_holidays_are_told_apart():
    timeline = timeline_of(pd.bdate_range("2021-01-04", periods=20))
    first, second = (replace(STOCK, holidays=timeline.days[[row]]) for row in (3, 7))
    is_due = _schedule.due_to_trade(timeline, [first, STOCK, second])
    assert np.argwhere(~is_due).tolist() == [[3, 0], [7, 2]]


def test_a_weekly_fund_is_expected_to_move_by_one_step_and_has_no_backlog():
    timeline = timeline_of(pd.bdate_range("2021-01-04", periods=13))
    returns = np.ones((13, 2))
    returns[np.arange(13) % 5 > 0, 1] = np.nan
    panel = Panel(returns, timeline)
    schedules = [STOCK, Schedule(WEEKDAYS, np.array([True]), 4, 1.0)]
    assert_allclose(_spans.realised_spans(panel, schedules).total[[0, 5, 7], 1], [5, 5, 2])
    assert_allclose(_spans.expected_spans(panel, schedules).total[:, 1], 1)
    future = next_trading_rows(timeline, schedules, 2)
    assert_allclose(_spans.future_spans(panel, schedules, future, np.ones((2, 2), bool)).total, 1)


def test_a_stock_beside_a_coin_moves_on_the_weekend_only_if_it_is_priced_after_it():
    timeline = timeline_of(pd.date_range("2021-01-04", periods=16))
    returns = np.ones((16, 2))
    returns[[5, 6, 12, 13], 0] = np.nan
    panel = Panel(returns, timeline)
    schedules = [STOCK, Schedule(np.ones(7, dtype=bool), np.array([True]))]
    expected = _spans.expected_spans(panel, schedules)[11:15]
    assert_allclose(expected.shared[:, 0], [1, 0, 0, 1])
    assert_allclose(expected.backlog[:, 0], [0, 0, 0, 2 * 0.1])
    for n_steps, spans in [(2, [0, 0]), (3, [0.1, 0.1, 1])]:
        future = timeline[12 : 12 + n_steps]
        is_open = panel.priced[12 : 12 + n_steps]
        coming = _spans.future_spans(panel[:12], schedules, future, is_open)
        assert_allclose(coming.total, np.transpose([spans, np.ones(n_steps)]))
    # A scenario may set a price on a Saturday, which misses no step.
    forced = _spans.future_spans(panel[:12], schedules, timeline[12:13], np.ones((1, 2), bool))
    assert_allclose(forced.total, [[1.1, 1]])


@pytest.mark.parametrize("freq", ["W-WED", "W-SUN"])
def test_a_week_is_labelled_by_its_monday(freq):
    dates = pd.date_range("2021-01-01", periods=20, freq=freq)
    labels = [timeline_of(dates).label(row, Clock(dates).step) for row in range(20)]
    assert labels == list(dates.to_period("W").start_time)
    assert Timeline.undated(20).label(7, Clock(dates).step) == 7


def test_a_timeline_numbers_weekdays_and_bars_as_pandas_does():
    bars = pd.date_range("2021-01-06", periods=60, freq="5h")
    timeline = timeline_of(bars)
    assert timeline.weekdays.tolist() == bars.day_of_week.tolist()
    assert timeline.slots.tolist() == (bars.hour // 5).tolist()
    assert (timeline.slots_per_day, timeline.calendar, timeline.dated) == (5, True, True)
    undated = Timeline.from_clock(Clock(pd.RangeIndex(3)), Clock(bars).step)
    assert (undated.times.tolist(), undated.calendar, undated.dated) == ([0, 1, 2], False, False)


@pytest.mark.parametrize(("first_row", "n_earlier"), [(0, 0), (7, 7), (30, 20), (31, 0)])
def test_dated_rows_follow_the_history_unless_over_eleven_days_lie_between(first_row, n_earlier):
    timeline = timeline_of(pd.date_range("2021-01-04", periods=40))
    whole = Panel(np.arange(80.0).reshape(40, 2), timeline)
    joined = whole[first_row:].preceded_by(whole[:20])
    rows = [*range(n_earlier), *range(first_row, 40)]
    assert_allclose(joined.returns, whole.returns[rows])
    assert joined.timeline.days.tolist() == timeline.days[rows].tolist()
    undated = Panel(whole.returns[first_row:], Timeline.undated(40 - first_row))
    assert len(undated.preceded_by(whole[:20])) == 40 - first_row


def test_a_panel_starts_with_another_only_at_the_same_times_and_returns():
    returns = np.array([[1, np.nan], [np.nan, np.nan], [3, 4], [np.nan, 5], [np.nan, np.nan]])
    panel = Panel(returns, Timeline.undated(5))
    assert panel.starts_with(panel[:3])
    assert not panel.starts_with(Panel(returns[:3], panel.timeline[1:4]))
    assert not panel.starts_with(Panel(returns[:3] + 1, panel.timeline[:3]))
    assert len(panel[:3].preceded_by(panel)) == 3


@pytest.mark.parametrize(("n_rows", "needed"), [(21, 10), (40, 20), (70, 30)])
def test_an_asset_borrows_under_30_steps_or_half_of_the_rows(n_rows, needed):
    noise = np.random.default_rng(0).standard_normal(n_rows)
    for n_returns in (0, needed - 1, needed):
        returns = np.where(np.arange(n_rows) < n_returns, noise, np.nan)
        marginal = _marginals.fit_marginal(returns, Timeline.undated(n_rows))
        assert marginal.borrowed == (n_returns < needed)
    assert marginal.fewest_returns == 30
    assert replace(marginal, schedule=replace(STOCK, usually_missed=1)).fewest_returns == 5


def test_a_panel_selects_its_columns_and_counts_its_traded_rows():
    returns = np.array([[1, 2, 3], [np.nan] * 3, [np.nan] * 3, [np.nan, 5, 6], [7, np.nan, np.nan]])
    panel = Panel(returns, Timeline.undated(5))
    assert panel.count_traded_rows_to_end(4).tolist() == [2, 2, 2, 1]
    assert panel.without_empty_rows().timeline.days.tolist() == [0, 3, 4]
    assert_allclose(panel[3:].select(np.arange(2)).returns, [[np.nan, 5], [7, np.nan]])


def test_a_night_is_crossed_at_the_first_bar_of_an_assets_own_day():
    timeline = timeline_of(pd.date_range("2021-01-07", periods=4 * 5, freq="6h"))
    schedule = Schedule(WEEKDAYS, np.array([False, True, True, False]))
    gaps = schedule.gaps(np.arange(20) == 0, timeline)
    # From Thursday's midnight on. A weekend is one night.
    assert gaps.closures.tolist() == [0] + [1] * 4 + [2] * 12 + [3] * 3
    assert gaps.missed.tolist() == [0, 0, 1, 1, 1, 2] + [3] * 11 + [4, 5, 5]


@pytest.mark.parametrize(("size", "weight"), [(0.5, 0), (np.sqrt(1.6), 0.6), (2, 1)])
def test_a_holidays_weight_is_what_it_adds_kept_between_none_and_a_whole_step(size, weight):
    returns = np.tile([1, -1, 1, np.nan, -size], 200)
    schedule = fit_schedule(returns, Timeline.undated(1000))
    # Each return is one of the 41 in its own local mean, which takes a little off a large one.
    assert schedule.holiday_weight == pytest.approx(weight, abs=0.025)


def test_small_returns_across_gaps_are_no_surer_than_ordinary_ones():
    ordinary, across_gaps = np.array([1.0, 3] * 10), np.array([0.5, 1, 1, 1.5])
    # The ordinary ones have a mean of 2 and a deviation of 1, and these are half their size.
    estimate, error = _schedule._added_variance(across_gaps, np.full(4, 3), ordinary)
    assert (estimate, error) == pytest.approx(((1 / 4 - 1) / 3, 2 * (1 / 2) / np.sqrt(4) / 3))


def test_a_long_stale_stretch_leaves_the_weight_of_holidays_readable():
    returns = np.append(np.zeros(50), np.tile([1, -1, 1, np.nan, -3], 200))
    assert fit_schedule(returns, Timeline.undated(1050)).holiday_weight == 1
