"""A monitor that is given a row again ends as one that saw the final values at once."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skforecast_bn as lib

DAYS = pd.bdate_range("2001-01-01", periods=300)
RETURNS = pd.Series(np.random.default_rng(0).standard_normal(300), DAYS)
MONITORS = {
    "cusum": (lib.CusumMonitor, {}, RETURNS),
    "psy": (lib.PSYMonitor, {"max_window": 50}, RETURNS.cumsum() / 100),
}
STORED = sorted((Path(__file__).parents[1] / "persistence/stored").glob("*/*_monitor.skops"))
pytestmark = pytest.mark.filterwarnings("ignore:.*(split|bad tick|failed quote)")


@pytest.fixture(params=MONITORS)
def case(request):
    kind, options, final = MONITORS[request.param]
    return kind(300, **options), final, kind(300, **options).fit(final)


@pytest.mark.parametrize("row", [50, 200, 279])
def test_a_revised_row_replaces_the_one_seen(case, row):
    monitor, final, right = case
    early = final[:280].copy()
    early.iloc[row] += 3 * final.diff().std()
    monitor.fit(early)
    with pytest.warns(lib.DataWarning, match=f"{DAYS[row]:%Y-%m-%d} was revised"):
        monitor.partial_fit(final[row:])
    np.testing.assert_allclose(monitor.scores_, right.scores_)
    assert monitor.state_ == right.state_


def test_a_late_row_takes_its_place(case):
    monitor, final, right = case
    monitor.fit(final.drop(DAYS[250]))
    with pytest.warns(lib.DataWarning, match=f"{DAYS[250]:%Y-%m-%d} was missing"):
        monitor.partial_fit(final[240:])
    np.testing.assert_allclose(monitor.scores_, right.scores_)


def test_rounding_is_no_revision(case, recwarn):
    monitor, final, right = case
    monitor.fit(final).partial_fit(final.round(6))
    np.testing.assert_array_equal(monitor.scores_, right.scores_)
    assert not recwarn.list


def test_a_close_raises_the_alarm_that_the_morning_did_not_and_a_correction_ends_it():
    monitor = lib.CusumMonitor(300).fit(RETURNS[:-1])
    assert not monitor.update(-0.5, DAYS[-1] + pd.Timedelta(hours=10))
    with pytest.warns(lib.DataWarning, match="revised from -0.5 to -25"):
        assert monitor.update(-25.0, DAYS[-1])
    assert monitor.state_ == "up"
    with pytest.warns(lib.DataWarning, match="revised from -25 to -0.25"):
        assert not monitor.update(-0.25, DAYS[-1])
    assert monitor.state_ != "up"
    assert len(monitor.scores_) == 300


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_monitor_saved_in_an_earlier_format_takes_a_revision(path):
    monitor = lib.load_model(path)
    before = monitor.scores_.copy()
    last_value = monitor._values[-1]
    with pytest.warns(lib.DataWarning, match="was revised"):
        monitor.update(last_value - 8 * np.diff(monitor._values).std(), before.index[-1])
    np.testing.assert_allclose(monitor.scores_[:-1], before[:-1], rtol=1e-6)
    assert monitor.scores_.iloc[-1] != before.iloc[-1]
