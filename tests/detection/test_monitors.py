import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import skforecast_bn as lib
from benchmarks._simulate import gjr
from benchmarks.monitor_study import NOISES, alarm_ratios

DAYS = pd.bdate_range("2001-01-01", periods=900)
RETURNS = pd.Series(gjr(900, 1, 0.05, 0, 0.85), DAYS)
RETURNS.iloc[600:625] = 5 * RETURNS.iloc[600:625] - 3
MONITORS = {
    "cusum": (lambda: lib.CusumMonitor(300), lambda r: r, "alarms_"),
    "psy": (lambda: lib.PSYMonitor(300, max_window=100), lambda r: r.cumsum() / 100, "alerts_"),
}
pytestmark = pytest.mark.filterwarnings("ignore:.*(split|bad tick)")


@pytest.mark.parametrize("name", MONITORS)
def test_a_stream_saved_and_resumed_equals_one_pass(name, tmp_path):
    make, to_input, events = MONITORS[name]
    x = to_input(RETURNS)
    whole = make().fit(x)
    resumed = make().fit(x[:470])
    lib.save_model(resumed, tmp_path / "m.skops")
    resumed = lib.load_model(tmp_path / "m.skops")
    began = [date for date, value in x[470:640].items() if resumed.update(value, date)]
    resumed.partial_fit(x[500:])
    pd.testing.assert_frame_equal(getattr(resumed, events), getattr(whole, events))
    np.testing.assert_allclose(resumed.scores_, whole.scores_)
    assert any(DAYS[600] <= date <= DAYS[624] for date in began)


@pytest.mark.parametrize("name", MONITORS)
@settings(max_examples=4, deadline=None, derandomize=True)
@given(row=st.integers(130, 880))
def test_the_future_changes_no_earlier_score(name, row):
    make, to_input, _ = MONITORS[name]
    changed = RETURNS.where(DAYS[row] > DAYS, -3 * RETURNS)
    before, after = (make().fit(to_input(x)).scores_ for x in (RETURNS, changed))
    np.testing.assert_allclose(before[:row], after[:row], rtol=1e-9)
    assert before[120:].notna().all()
    assert not np.allclose(before[row:], after[row:])


def test_false_alarms_come_near_the_rate_asked_for():
    runs = [alarm_ratios(k, noise, 400, 3000) for k, noise in enumerate(NOISES.values())]
    assert pd.DataFrame(runs).mean().between(0.6, 1.6).all()


def test_a_crash_just_after_another_alarm_is_seen():
    volatility = np.repeat([1, 0.3, 5, 1], [600, 150, 25, 100])
    monitor = lib.CusumMonitor(1000).fit(volatility * np.random.default_rng(0).standard_normal(875))
    assert monitor.alarms_["regime"].tolist()[:2] == ["down", "up"]
    assert 750 <= monitor.alarms_["date"][1] < 775


@pytest.mark.parametrize("growth", [0.0, 0.1])
def test_a_trend_is_no_break_and_hides_none(growth):
    noise = lfilter([0.8], [1, -0.6], np.random.default_rng(0).standard_normal(2500))
    volume = 1e6 * np.exp(0.3 * noise + growth * np.arange(2500) / 250)
    for model in (lib.PoissonChangePoint(), lib.PoissonChangePoint("bic")):
        assert model.fit(volume).breaks_.empty
        assert np.log(model.trend_.iloc[-1] / model.trend_[0]) == pytest.approx(
            10 * growth, abs=0.15
        )
        (row,) = model.fit(volume * np.repeat([1, 2], [1700, 800])).breaks_.itertuples()
        assert abs(row.date - 1700) < 15
        assert row.rate_after / row.rate_before == pytest.approx(2, rel=0.15)


def test_a_rate_that_cannot_be_held_is_named():
    with pytest.warns(lib.DataWarning, match="alarms run into each other"):
        lib.CusumMonitor(10).fit(RETURNS[:100])


@pytest.mark.parametrize("name", MONITORS)
def test_a_stream_that_changes_its_unit_or_skips_months_is_pointed_out(name):
    make, to_input, _ = MONITORS[name]
    x = to_input(RETURNS)
    with pytest.warns(lib.DataWarning, match="times larger"):
        make().fit(x[:100]).partial_fit(100 * x[100:200])
    with pytest.warns(lib.DataWarning, match="long after the last one seen, on 2001-03-09"):
        make().fit(x[:50]).partial_fit(x[300:320])


@pytest.mark.parametrize("model", [lib.PSYMonitor(300), lib.PSYDetector(n_simulations=19)])
def test_returns_in_place_of_log_prices_are_pointed_out(model):
    with pytest.warns(lib.DataWarning, match="look like returns"):
        model.fit(RETURNS[:110])
