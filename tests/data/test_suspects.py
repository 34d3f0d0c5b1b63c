"""Splits and failed quotes are found. Real crashes and slowly priced columns are left alone."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import skforecast_bn as lib
from skforecast_bn.data import check_prices, find_suspects

ROWS = 600
DATES = pd.bdate_range(end="2024-06-28", periods=ROWS)


def market(seed=0):
    """Return percent log returns of six stocks that share one factor."""
    random = np.random.default_rng(seed)
    values = 0.8 * random.standard_normal((ROWS, 1)) + 0.7 * random.standard_normal((ROWS, 6))
    return pd.DataFrame(values, DATES, list("ABCDEF"))


def prices(returns):
    return 100 * np.exp(returns.cumsum() / 100)


def warnings_of(call, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments)
    return [str(warning.message) for warning in caught]


@given(
    st.integers(0, 1000),
    st.integers(30, ROWS - 1),
    st.sampled_from([1 / 2, 1 / 3, 1 / 4, 1 / 20, 1 / 100, 2, 10, 100]),
    st.sampled_from([0, -3, -5]),
)
def test_a_split_is_found_and_its_true_return_is_recovered(seed, row, ratio, market_move):
    true = market(seed)
    true.iloc[row] += market_move - true.iloc[row].mean()
    shown = true.copy()
    shown.iloc[row, 0] += 100 * np.log(ratio)
    (suspect,) = find_suspects(shown)
    assert (suspect.asset, suspect.date, suspect.kind) == ("A", DATES[row], "split")
    assert suspect.corrected == pytest.approx(true.iloc[row, 0])
    assert suspect.factor == pytest.approx(ratio * np.exp(true.iloc[row, 0] / 100))


def test_splits_on_one_day_do_not_vouch_for_each_other():
    returns = market()
    returns.iloc[300, :2] -= 100 * np.log([2, 3])
    returns.iloc[100, 2] -= 100 * np.log(12)
    returns.iloc[:50, 0] = np.nan
    undated = returns.reset_index(drop=True)
    assert [(x.asset, x.date) for x in find_suspects(undated)] == [
        ("C", 100),
        ("A", 300),
        ("B", 300),
    ]
    assert [x.asset for x in find_suspects(undated, assets=["B", "D"])] == ["B"]


@pytest.mark.parametrize("ratio", [1 / 70, 70, 1e-5])
@pytest.mark.parametrize("wrong", [1, 2, 3])
def test_a_failed_last_quote_is_named(ratio, wrong):
    closes = prices(market())
    closes.iloc[-wrong:, 1] *= ratio
    (suspect,) = find_suspects(100 * np.log(closes).diff())
    assert (suspect.asset, suspect.date, suspect.kind) == ("B", DATES[-wrong], "quote")
    assert np.isnan(suspect.corrected)
    date = f"{DATES[-wrong]:%Y-%m-%d}"
    (note,) = warnings_of(lib.log_returns, closes)
    assert note.startswith("B: ")
    notes = [note, *warnings_of(lib.log_returns, closes["B"])]
    notes += warnings_of(lib.make_windows, 100 * np.log(closes["B"]).diff())
    notes += warnings_of(lib.make_windows, closes["B"].pct_change())
    assert [date in note and "failed quote" in note for note in notes] == [True] * 4


@pytest.mark.parametrize("fall", [0.2, 0.25, 0.4, 0.45])
def test_a_real_fall_on_the_last_day_is_not_suspect(fall):
    returns = market()
    returns.iloc[-1, 0] = 100 * np.log(1 - fall)
    assert find_suspects(returns) == []


@pytest.mark.parametrize("row", [300, -1])
def test_peers_and_volume_tell_a_crash_from_a_split(row):
    returns = market()
    returns.iloc[row, 0] = 100 * np.log(0.5)
    volume = pd.Series(1e6, DATES)
    volume.iloc[row] = 2e6
    assert len(find_suspects(returns, {"A": volume})) == 1
    volume.iloc[row] = 2e7
    assert find_suspects(returns, {"A": volume}) == []
    returns.iloc[row, 1:] = [-25, -18, -12, -9, -20]
    assert find_suspects(returns, assets=["A"]) == []


def test_a_split_inside_the_adjusted_close_is_named():
    close = prices(market())["A"] * np.where(DATES < "2024-06-24", 4, 1)
    adjusted = close * np.exp(-0.005 * (np.arange(ROWS)[::-1] // 63))
    (note,) = warnings_of(check_prices, pd.DataFrame({"close": close, "adj_close": adjusted}))
    assert "on 2024-06-24, which looks like an unadjusted split" in note
    assert "The adjusted close has it too" in note


@pytest.mark.parametrize("period", ["W", "M"])
@pytest.mark.parametrize("filled", [False, True])
@pytest.mark.parametrize("coin", [False, True])
def test_columns_that_are_priced_less_often_give_no_warning(period, filled, coin):
    closes = prices(market())
    closes["A"] = closes["A"].where(~DATES.to_period(period).duplicated(keep="last"))
    closes["money"] = 1.0
    closes = closes.drop(pd.to_datetime(["2023-12-25", "2023-12-26", "2024-03-29", "2024-04-01"]))
    if coin:
        closes = closes.asfreq("D")
        closes["coin"] = prices(np.random.default_rng(1).normal(0, 4, len(closes)))
    assert warnings_of(lib.log_returns, closes.ffill() if filled else closes) == []


@pytest.mark.parametrize("coin", [False, True])
def test_a_frozen_feed_in_a_panel_is_still_named(coin):
    closes = prices(market())
    closes.iloc[-30:, 0] = np.nan
    (note,) = warnings_of(lib.log_returns, (closes.asfreq("D") if coin else closes).ffill())
    assert note.startswith("A: The price does not move for 30 days")


def test_real_crashes_are_not_called_splits(shared):
    def read(name):
        return pd.read_csv(shared / "data" / name, index_col=0, parse_dates=True)

    assert find_suspects(100 * np.log(read("panels/dow30.csv")).diff()) == []
    ftse = 100 * np.log(read("panels/ftse100.csv")).diff()
    banks = ["RBS.L", "LLOY.L", "BARC.L", "AV.L", "LGEN.L"]
    for end in ("2008-10-07", "2009-01-19", "2009-02-13", "2009-03-05", "2015-12-31"):
        found = find_suspects(ftse["2007":end], assets=banks)
        # That jump of 3-for-2 comes out of calm, and the file does not adjust for it.
        assert [(x.asset, f"{x.date:%Y-%m-%d}") for x in found] == [("RBS.L", "2007-05-08")]
    apple = read("bars/aapl.csv")
    returns = 100 * np.log(apple[["close"]]).diff()
    assert find_suspects(returns, {"close": apple["volume"]}) == []
