"""A row with a horizon above 1 knows only the closures that its own past foretells."""

import numpy as np
import pandas as pd
import pytest

import skforecast_bn as lib

CLOSE = lib.load_sp500()["close"]
RETURNS = lib.log_returns(CLOSE)


def closures(returns, horizon):
    """Return the calendar days and the business days that each row counts before its target."""
    X, _ = lib.make_windows(returns, 2, horizon=horizon, prices=CLOSE)
    return np.exp(X[["size_days_closed", "size_holiday"]]).round().astype(int)


@pytest.mark.parametrize(
    ("date", "next_step", "three_steps"),
    [
        ("2001-09-17", [7, 5], [3, 1]),  # After 11 September, which leaves an ordinary Monday.
        ("2012-10-31", [5, 3], [1, 1]),  # After Hurricane Sandy.
        ("2018-12-06", [2, 2], [1, 1]),  # After a day of mourning.
        ("1999-11-26", [2, 2], [1, 1]),  # After the sample's first Thanksgiving.
        ("2000-11-24", [2, 2], [2, 2]),  # After its second.
        ("2015-04-06", [4, 2], [4, 2]),  # After Good Friday.
        ("2015-07-06", [4, 2], [4, 2]),  # After a 4 July that was observed on the Friday.
    ],
)
def test_only_the_next_step_knows_an_unscheduled_closure(date, next_step, three_steps):
    assert closures(RETURNS, 1).loc[date].tolist() == next_step
    assert closures(RETURNS, 3).loc[date].tolist() == three_steps


@pytest.mark.parametrize("horizon", [2, 5])
@pytest.mark.parametrize("n_closed", [1, 2, 3, 4, 8])
@pytest.mark.parametrize("target", ["2010-03-22", "2010-03-23", "2010-03-25"])
def test_a_closure_that_a_row_has_not_seen_does_not_change_it(target, n_closed, horizon):
    row = RETURNS.index.get_loc(target)
    interrupted = RETURNS.drop(RETURNS.index[row - n_closed : row])
    expected = closures(RETURNS, horizon).loc[target]
    assert closures(interrupted, horizon).loc[target].equals(expected)


@pytest.mark.parametrize("end", ["1999-07-06", "1999-12-27", "2000-12-26", "2004-12-27"])
def test_later_years_teach_a_row_no_holiday(end):
    early = closures(RETURNS[:end], 3)
    pd.testing.assert_frame_equal(early, closures(RETURNS, 3)[:end])


def test_a_long_horizon_does_not_learn_from_the_year_that_it_skips():
    # The row stands before the first Thanksgiving.
    assert closures(RETURNS, 300).loc["2000-11-24"].tolist() == [1, 1]


def test_a_week_from_sunday_to_thursday_is_foreseen():
    dates = pd.bdate_range("2015", periods=200, freq="C", weekmask="Sun Mon Tue Wed Thu")
    returns = RETURNS.iloc[:200].set_axis(dates)
    next_step = closures(returns, 1)["2015-02":]
    pd.testing.assert_frame_equal(closures(returns, 3)["2015-02":], next_step)
    # An unscheduled closure on a Sunday is no weekend there.
    interrupted = returns.drop(pd.Timestamp("2015-06-07"))
    assert closures(interrupted, 3).loc["2015-06-08"].tolist() == [1, 1]
