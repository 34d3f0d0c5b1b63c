import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks._simulate import arma, garch
from skforecast_bn import PSYDetector, bsadf, simulate_crash


def adf(x, lags, rule=None):
    """Return the t statistic of one window by least squares, with the lags that a rule chooses."""
    differences = np.diff(x)
    target = differences[lags:]
    n_rows = len(target)
    lag_cost = 2 if rule == "aic" else np.log(n_rows)
    candidates = range(lags + 1) if rule else [lags]
    fits = []
    for n_lags in candidates:
        lagged = [differences[lags - lag : -lag] for lag in range(1, n_lags + 1)]
        design = np.column_stack([x[lags:-1], np.ones(n_rows), *lagged])
        slopes, (residual_squares,) = np.linalg.lstsq(design, target)[:2]
        variance = residual_squares / (n_rows - n_lags - 2)
        standard_error = np.sqrt(variance * np.linalg.inv(design.T @ design)[0, 0])
        criterion = n_rows * np.log(residual_squares) + n_lags * lag_cost
        fits.append((criterion, slopes[0] / standard_error))
    _, statistic = min(fits)
    return statistic


@given(
    st.integers(0, 1000),
    st.integers(0, 2),
    st.sampled_from([None, "aic", "bic"]),
    st.sampled_from([14, 99]),
)
def test_bsadf_equals_a_regression_on_every_window(seed, lags, rule, longest):
    x = np.cumsum(arma(32, [0.5], seed=seed))
    expected = []
    for end in range(32):
        lengths = range(9, min(longest, end - lags) + 1)
        statistics = [adf(x[end - n_rows - lags : end + 1], lags, rule) for n_rows in lengths]
        expected.append(max(statistics, default=np.nan))
    ours = bsadf(x, 9, rule or lags, max_lags=lags, max_window=longest)
    np.testing.assert_allclose(ours, expected, atol=1e-8)


@pytest.mark.parametrize("lags", [0, 1])
def test_a_high_level_costs_no_precision(lags):
    x = np.cumsum(np.round(arma(700) * 2**20) / 2**20)  # Exact in a float at either level.
    np.testing.assert_allclose(bsadf(2.0**24 + x, lags=lags), bsadf(x, lags=lags), atol=1e-10)
    last = max(adf(x[start:], lags) for start in range(700 - 54 - lags))
    assert bsadf(1e-150 * x, lags=lags)[-1] == pytest.approx(last)


def test_reference_sequences_and_the_price_dividend_ratio(shared):
    expected = json.loads((shared / "reference" / "bsadf.json").read_text())
    for lags in (0, 1):
        y = np.array(expected["y"])
        for x in (y, y + 1e7 * np.diff(y).std()):
            np.testing.assert_allclose(
                bsadf(x, 24, lags)[24 + lags :], expected[f"lag{lags}"]["bsadf"], rtol=0, atol=1e-8
            )
        assert PSYDetector(24, lags, n_simulations=19).fit(y).sadf_ == pytest.approx(
            expected[f"lag{lags}"]["sadf"]
        )
    ratio = pd.read_csv(shared / "data" / "sp500_price_dividend.csv", index_col=0)["pd_ratio"]
    detector = PSYDetector(null="monte_carlo", n_simulations=199).fit(ratio)
    assert [detector.sadf_, detector.gsadf_] == pytest.approx([3.443243, 4.206874], abs=1e-6)
    assert ((detector.episodes_["start"] < "1999") & (detector.episodes_["end"] > "1999")).any()


@pytest.mark.parametrize("lags", [0, 1, "bic"])
def test_flat_and_straight_stretches_give_ordinary_values(lags):
    steps = np.concatenate(
        [np.zeros(40), arma(60), np.zeros(40), arma(60, seed=1), np.full(40, 0.1)]
    )
    values = bsadf(100 + np.cumsum(steps), lags=lags)[35:]
    assert np.abs(values).max() < 100


def test_monte_carlo_threshold_equals_the_reference(reference):
    expected = pd.read_csv(reference / "psy_critical_values.csv", index_col="T").loc[200]
    detector = PSYDetector(null="monte_carlo", n_simulations=3999).fit(np.cumsum(arma(200)))
    assert detector.min_window_ == expected["min_rows"]
    assert detector.threshold_ == pytest.approx(expected["gsadf95"], abs=0.08)


def test_size_under_garch_noise():
    fits = (
        PSYDetector(n_simulations=39, random_state=s).fit(np.cumsum(garch(150, s, 0.15, 0.8)))
        for s in range(400)
    )
    assert 0.02 <= np.mean([fit.p_value_ <= 0.05 for fit in fits]) <= 0.08


def test_phillips_shi_controls_the_size_within_its_horizon():
    alarms = []
    for seed in range(300):
        x = np.cumsum(arma(200, [0.3], seed=seed))
        detector = PSYDetector.published(lags=1, n_simulations=19, random_state=seed).fit(x)
        alarms.append(detector.bsadf_.dropna().iloc[:24].max() > detector.threshold_)
    assert 0.01 <= np.mean(alarms) <= 0.08


@pytest.mark.parametrize(("sign", "kind"), [(1, "crash"), (-1, "rise")])
def test_the_papers_crash_is_found_and_dated(sign, kind):
    found = []
    for seed in range(20):
        episodes = (
            PSYDetector(n_simulations=99).fit(sign * simulate_crash(random_state=seed)).episodes_
        )
        found.append((episodes["start"].between(195, 220) & (episodes["kind"] == kind)).any())
    assert sum(found) >= 15


@pytest.mark.parametrize("null", ["wild", "monte_carlo", "phillips_shi"])
def test_results_do_not_depend_on_n_jobs(null):
    one, two = (
        PSYDetector(null=null, n_simulations=99, n_jobs=k).fit(simulate_crash(random_state=0))
        for k in (1, 2)
    )
    assert one.critical_values_.equals(two.critical_values_)
    assert (one.threshold_, one.p_value_) == (two.threshold_, two.p_value_)


@pytest.mark.parametrize("lags", [0, "aic"])
def test_monitoring_equals_the_batch_and_never_looks_ahead(lags):
    x = simulate_crash(random_state=0).to_numpy()
    detector = PSYDetector(lags=lags, n_simulations=39).fit(x[:180])
    streamed = [(detector.update(value), detector.statistic_) for value in x[180:230]]
    assert (
        streamed
        == list(zip(detector.predict(x), detector.decision_function(x), strict=True))[180:230]
    )
    assert any(alarm for alarm, _ in streamed)
    changed = detector.decision_function(np.append(x[:300], 1e6 * x[300:]))
    np.testing.assert_array_equal(changed[:300], detector.decision_function(x)[:300])


def test_a_long_series_is_refused_unless_the_window_is_bounded():
    x = np.cumsum(arma(100_000))
    for call in (bsadf, PSYDetector().fit):
        with pytest.raises(ValueError, match=r"limit is \d0,000. Set max_window"):
            call(x)
    assert np.isfinite(bsadf(x, max_window=100)[19:]).all()
    with pytest.raises(ValueError, match="Too few rows"):
        bsadf(x[:20], 20)
