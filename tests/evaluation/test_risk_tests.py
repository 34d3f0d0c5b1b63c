import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skforecast_bn as lib
from skforecast_bn.evaluation._risk_tests import _exception_statistics

DISTRIBUTION = stats.t(5)
LIMIT = DISTRIBUTION.ppf(0.99)
SHORTFALL = DISTRIBUTION.expect(lb=LIMIT, conditional=True)


def rejections(n, factor, runs):
    random = np.random.default_rng(n)
    rates = []
    for _ in range(runs):
        volatility = np.exp(np.sin(np.arange(n) / 50))
        figures = factor * volatility * LIMIT, factor * volatility * SHORTFALL
        test = lib.backtest_risk(volatility * random.standard_t(5, n), *figures)
        rates.append([p < 0.05 for p in test.p_values.values()])
    return np.mean(rates, axis=0)


@pytest.mark.parametrize("n", [500, 2000])
def test_each_test_has_its_size(n):
    np.testing.assert_allclose(rejections(n, 1, 400), 0.05, atol=0.03)


def test_each_test_rejects_risk_that_is_30_percent_too_low():
    assert rejections(2000, 0.7, 40).min() > 0.9


def test_the_statistics_equal_the_plain_tests():
    misses = np.random.default_rng(0).random(300) < 0.2
    exception_rows = np.append(np.flatnonzero(misses), 300)[None]
    statistics = _exception_statistics(exception_rows, 300, 0.15)
    ours = [statistics.kupiec.item(), statistics.christoffersen.item()]
    plain = [test(misses, 0.15).statistic for test in (lib.kupiec_test, lib.christoffersen_test)]
    np.testing.assert_allclose(ours, plain)


def test_clusters_at_the_right_rate_are_found():
    actual = np.zeros(2000)
    actual[900:960:3] = -2
    test = lib.backtest_risk(actual, 1.0)
    assert test.duration_p < 0.01 < 0.5 < test.kupiec_p


@pytest.mark.parametrize(
    ("count", "zone"), [(4, "green"), (5, "yellow"), (9, "yellow"), (10, "red")]
)
def test_the_traffic_light(count, zone):
    actual = pd.Series(0.0, pd.bdate_range("2020-01-01", periods=400))
    actual.iloc[:30] = actual.iloc[-count:] = -2
    test = lib.backtest_risk(actual, pd.Series(1.0, actual.index[20:]))
    assert (test.zone, test.rows) == (zone, 380)
    assert test.exceptions.index[-count:].equals(actual.index[-count:])


def test_quantiles_in_place_of_losses_are_refused():
    with pytest.raises(ValueError, match="change its sign"):
        lib.backtest_risk(np.zeros(9), -np.ones(9))


def test_compare_gives_the_models_own_figures():
    X, y = lib.make_windows(np.random.default_rng(0).standard_t(5, 600))
    frame = lib.compare({"g": lib.GARCHForecaster()}, X, y, alpha=0.01, return_forecasts=True)[1][
        "g"
    ]
    own = lib.GARCHForecaster().fit(X[:270], y[:270]).expected_shortfall(X[270:], 0.01)
    np.testing.assert_allclose(frame["expected_shortfall"], own, rtol=0.005)


@pytest.mark.parametrize("factor", [0.01, 100])
def test_figures_in_another_unit_are_pointed_out(factor):
    with pytest.warns(lib.DataWarning, match="one unit for both"):
        lib.backtest_risk(DISTRIBUTION.rvs(500, random_state=0), np.full(500, factor * LIMIT))


def test_a_row_that_forecasts_a_gain_in_its_tail_is_left_out_of_the_shortfall_test():
    mean = np.zeros(1000)
    mean[400] = 6.0  # As for Tokyo, the day after a leap in New York.
    actual = mean + np.random.default_rng(0).standard_normal(1000)
    value_at_risk = 2.326 - mean
    shortfall = 2.665 - mean
    whole = lib.backtest_risk(actual, value_at_risk, shortfall)
    rest = lib.backtest_risk(*np.delete([actual, value_at_risk, shortfall], 400, axis=1))
    assert whole.rows == 1000
    assert whole.shortfall_p == rest.shortfall_p
    with pytest.raises(ValueError, match="must be a positive loss"):
        lib.backtest_risk(actual, value_at_risk, -shortfall)
