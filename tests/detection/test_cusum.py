import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks._simulate import arma, dated
from skforecast_bn import CusumDetector, cusum_arl

REFERENCE = arma(500)


def test_run_lengths_equal_spcs(reference):
    table = pd.read_csv(reference / "cusum_arl.csv")
    ours = [cusum_arl(row.k, row.h, row.mu) for row in table.itertuples()]
    np.testing.assert_allclose(ours, table["spc"], rtol=0, atol=1e-6)


def test_the_papers_examples():
    assert cusum_arl(0, 6, -0.4, "siegmund") == pytest.approx(944.06, abs=0.01)
    assert cusum_arl(0, 6, 0.4, "siegmund") == pytest.approx(14.80, abs=0.01)
    assert cusum_arl(0, 6, 0.4, "wald") == pytest.approx((np.exp(-4.8) + 3.8) / 0.32)
    assert cusum_arl(0, 6, 0, "wald") == 36
    reversal = CusumDetector(direction="reversal", shift=0.4, std=1, threshold=4.8).fit(REFERENCE)
    assert reversal.arl_ == pytest.approx(940.013, abs=1e-3)
    assert reversal.decision_function([1.0, 2.0]) == pytest.approx([0.8, 2.4])
    variance = CusumDetector("variance", direction="up", threshold=4).fit(REFERENCE)
    assert variance.arl_ == pytest.approx(714.892, rel=1e-3)
    mixture = CusumDetector("student", mixture=(2, 2), regimes={"wild": (2, 8)}, threshold=3)
    assert mixture.fit(REFERENCE).arl_ == pytest.approx(176.6, abs=1.5)


@pytest.mark.parametrize(
    "options",
    [
        {"direction": "up"},
        {"shift": 0.4},
        {"method": "siegmund"},
        {"change": "variance"},
        {"change": "variance", "direction": "down", "ratio": 1.3},
        {"change": "student"},
        {"change": "student", "regimes": {"a": (2, 8), "b": (3, 6), "c": (4, 1)}},
    ],
    ids=str,
)
def test_simulated_run_lengths_are_the_ones_asked_for(options):
    rng = np.random.default_rng(1)
    x = 3 + rng.standard_t(5 if options.get("change") == "student" else 1e9, 1_000_000)
    detector = CusumDetector(arl=300, **options).fit(x[:100_000])
    assert 1 / detector.predict(x).mean() == pytest.approx(300, rel=0.1)


def test_the_mixture_is_fitted_by_maximum_likelihood():
    x = 0.01 * np.random.default_rng(0).standard_t(4, 2000)
    detector = CusumDetector("student").fit(x)
    assert [detector.df_, detector.mean_, detector.scale_] == pytest.approx(
        stats.t.fit(x), rel=0.01, abs=1e-5
    )


def test_an_alarm_gives_its_date_regime_and_start():
    x = dated([0, 0.2, -1, 2.5, 2.5, 0, -3, -3, 0])
    alarms = CusumDetector(mean=0, std=1, threshold=3.5).fit(REFERENCE).alarms(x)
    assert alarms.to_numpy().tolist() == [
        [x.index[4], "up", x.index[3], pytest.approx(4)],
        [x.index[7], "down", x.index[6], pytest.approx(5)],
    ]


def test_the_nearest_of_several_regimes_is_named():
    rng = np.random.default_rng(0)
    regimes = {"calm": 0.3 * rng.standard_t(5, 300), "wild": 3 * rng.standard_t(5, 300)}
    detector = CusumDetector("student", regimes=regimes).fit(rng.standard_t(5, 300))
    assert [detector.alarms(x)["regime"][0] for x in regimes.values()] == list(regimes)


@pytest.mark.parametrize("change", ["mean", "variance", "student"])
@given(seed=st.integers(0, 1000), stop=st.integers(1, 99))
def test_streaming_equals_the_batch_and_never_looks_ahead(change, seed, stop):
    detector = CusumDetector(change, threshold=3).fit(REFERENCE)
    x = 2 * arma(100, seed=seed)
    streamed = [(detector.update(value), detector.statistic_) for value in x]
    assert [alarm for alarm, _ in streamed] == detector.predict(x).tolist()
    np.testing.assert_allclose(
        [level for _, level in streamed], detector.decision_function(x), atol=1e-12
    )
    assert detector.last_alarm_ == pytest.approx(detector.alarms(x).iloc[-1].to_dict())
    changed = np.append(x[:stop], 1e300 * x[stop:])
    np.testing.assert_array_equal(
        detector.decision_function(changed)[:stop], detector.decision_function(x)[:stop]
    )
    assert np.isfinite(detector.decision_function(changed)).all()


@pytest.mark.parametrize(
    ("options", "x", "message"),
    [
        ({}, np.ones(50), "constant"),
        ({}, [1.0, 2.0], "Too few rows"),
        ({}, [*REFERENCE, np.nan], "NaN at 500"),
        ({"arl": 2, "shift": 5}, REFERENCE, "too short"),
        ({"change": "level"}, REFERENCE, "change"),
        ({"change": "variance", "method": "siegmund"}, REFERENCE, "needs change='mean'"),
        ({"change": "student", "regimes": {"a": (1, -1)}}, REFERENCE, "regime 'a'"),
    ],
    ids=range(7),
)
def test_mistakes_are_named(options, x, message):
    with pytest.raises(ValueError, match=message):
        CusumDetector(**options).fit(x)
