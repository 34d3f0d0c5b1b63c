"""The shortcuts in the simulated thresholds give what the full computations give."""

import numpy as np
import pytest

import skforecast_bn as bn
from skforecast_bn.detection import _cusum_monitor as cusum
from skforecast_bn.detection import _psy_monitor
from skforecast_bn.detection._bsadf import AdfWindows


def full_bsadf_above(self, levels, floors):
    return self.bsadf(levels, len(levels) - len(floors))


def walk(kind, n=900):
    rng = np.random.default_rng(1)
    steps = rng.standard_t(3, n)
    if kind == "flat stretches":
        steps[100:300] = 0
        steps[rng.random(n) < 0.4] = 0
    if kind == "trend":
        steps += 2
    if kind == "falling volatility":
        steps *= np.geomspace(300, 1, n)
    return steps.cumsum()


@pytest.mark.parametrize("kind", ["plain", "flat stretches", "trend", "falling volatility"])
@pytest.mark.parametrize(("shortest", "longest"), [(5, 20), (20, 333), (70, 2**62)])
@pytest.mark.parametrize("floor", [-np.inf, 0.0, 0.5, 1.9])
def test_screening_keeps_every_statistic_above_the_floor(kind, shortest, longest, floor):
    windows = AdfWindows(shortest, longest, 0, 0)
    levels = walk(kind)
    full = windows.bsadf(levels)
    screened = windows.bsadf_above(levels, np.full(len(full), floor))
    np.testing.assert_allclose(np.maximum(screened, floor), np.maximum(full, floor), atol=1e-7)


@pytest.mark.parametrize(
    "options", [{}, {"alpha": 0.5}, {"control_window": 3}, {"null": "monte_carlo"}]
)
def test_the_test_has_the_critical_values_of_the_full_simulation(options, monkeypatch):
    levels = 4 + np.random.default_rng(2).normal(0, 0.01, 400).cumsum()
    screened = bn.PSYDetector(n_simulations=99, **options).fit(levels)
    monkeypatch.setattr(AdfWindows, "bsadf_above", full_bsadf_above)
    full = bn.PSYDetector(n_simulations=99, **options).fit(levels)
    assert screened.p_value_ == full.p_value_
    assert screened.threshold_ == pytest.approx(full.threshold_)
    np.testing.assert_allclose(screened.critical_values_, full.critical_values_, atol=1e-6)


@pytest.mark.parametrize("arl", [100, 2000])
def test_the_monitor_has_the_threshold_of_the_full_simulation(arl, monkeypatch):
    levels = 4 + np.random.default_rng(2).normal(0, 0.01, 130).cumsum()
    screened = bn.PSYMonitor(arl, max_window=100).fit(levels)
    monkeypatch.setattr(AdfWindows, "bsadf_above", full_bsadf_above)
    monkeypatch.setattr(_psy_monitor, "_SCREENING_FLOOR", 0.0)
    assert screened.threshold_ == bn.PSYMonitor(arl, max_window=100).fit(levels).threshold_


@pytest.mark.parametrize("factor", [0.2, 1, 2])
def test_excursions_hold_all_the_events(factor):
    magnitudes = np.abs(np.random.default_rng(3).standard_t(3, 50_000)).astype(np.float32)
    log_ratios = cusum._log_likelihood_ratios(magnitudes, np.array([1.6, 2.5, 4.0]))
    thresholds = factor * np.array([4.0, 3.0, 3.5])
    excursions = [cusum._Excursions.of_chart(row) for row in log_ratios]
    starts, stops = cusum._stretches_with_alarms(excursions, thresholds)
    n_events = cusum._count_events(log_ratios, thresholds, np.array([0]), np.array([50_000]))
    assert n_events > 0
    assert cusum._count_events(log_ratios, thresholds, starts, stops) == n_events
