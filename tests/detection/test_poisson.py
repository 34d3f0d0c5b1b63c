import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import gammaln, softmax

import skforecast_bn as lib
from benchmarks._simulate import overdispersed_counts
from skforecast_bn import PoissonChangePoint


@given(st.lists(st.integers(0, 5000) | st.just(0), min_size=10, max_size=40).filter(any))
def test_published_equals_the_papers_formula(counts):
    def marginal(part):
        return gammaln(0.01 + sum(part)) - (0.01 + sum(part)) * np.log(0.01 + len(part))

    ks = np.arange(1, len(counts) + 1)
    expected = softmax([marginal(counts[:k]) + marginal(counts[k:]) for k in ks])
    model = PoissonChangePoint.published().fit(counts)
    np.testing.assert_allclose(model.posterior_, expected, atol=1e-8)
    assert model.rates_[0] == pytest.approx(expected @ ((0.01 + np.cumsum(counts)) / (0.01 + ks)))


def test_gibbs_agrees_with_the_exact_posterior():
    counts = np.random.default_rng(0).poisson(np.repeat([3, 6], [60, 40]))
    model = PoissonChangePoint.published(n_draws=30_000).fit(counts)
    shares = np.bincount(model.draws_["change_point"] - 1, minlength=100) / 30_000
    np.testing.assert_allclose(shares, model.posterior_, atol=0.015)
    rates = model.draws_[["rate_1", "rate_2"]]
    np.testing.assert_allclose(rates.mean(), model.rates_, rtol=0.005)
    np.testing.assert_allclose(rates.quantile([0.025, 0.975]).T, model.rate_intervals_, rtol=0.01)
    assert (lib.geweke(model.draws_).z.abs() < 3.5).all()


def test_the_papers_ana_posterior(shared):
    volume = lib.read_prices(shared / "data" / "ana_9202.csv")["volume"]["2018-01-04":"2023-06-23"]
    model = PoissonChangePoint.published(n_draws=20_000).fit(volume / 1e6)
    expected = [0.0548, 0.1697, 0.4595, 0.2053, 0.0927, 0.0022]
    assert model.posterior_.iloc[516:522].round(4).tolist() == expected
    assert model.change_point_ == pd.Timestamp("2020-02-21")
    assert model.rates_.round(3).tolist() == [1.087, 3.915]
    assert np.mean(model.draws_["change_point"] == 519) == pytest.approx(0.4595, abs=0.02)


@pytest.mark.parametrize("unit", [1e-6, 1e6, 1e250])
def test_the_default_does_not_depend_on_the_unit(unit):
    counts = overdispersed_counts(np.repeat([100, 130], 150))
    plain, scaled = (PoissonChangePoint().fit(counts * k) for k in (1, unit))
    np.testing.assert_allclose(scaled.posterior_, plain.posterior_, atol=1e-9)
    np.testing.assert_allclose(scaled.rates_ / unit, plain.rates_)


@pytest.mark.parametrize("correlation", [0, 0.6])
def test_coverage_and_false_alarms_under_overdispersion(correlation):
    covered = []
    alarms = []
    for seed in range(150):
        changed, steady = (
            PoissonChangePoint().fit(
                overdispersed_counts(np.repeat([100, rate], [160, 240]), seed, 20, correlation)
            )
            for rate in (150, 100)
        )
        covered.append(159 in changed.credible_set())
        alarms.append(len(steady.breaks_))
    assert np.mean(covered) >= 0.88
    assert np.mean(alarms) <= 0.1


@pytest.mark.parametrize("options", [{}, {"dispersion": 20}])
@pytest.mark.parametrize("rates", [[100], [100, 200], [100, 220, 100, 40]])
def test_the_number_of_breaks_is_chosen_from_the_data(rates, options):
    model = PoissonChangePoint("bic", **options).fit(overdispersed_counts(np.repeat(rates, 200)))
    np.testing.assert_allclose(
        model.breaks_["date"].astype(int), 200 * np.arange(1, len(rates)) - 1, atol=8
    )
    assert len(rates) == 1 or model.rates_ == pytest.approx(rates, rel=0.15)


@pytest.mark.parametrize("make", [PoissonChangePoint, PoissonChangePoint.published])
@pytest.mark.parametrize("rates", [(0, 5), (5, 0), (1e15, 1e15 + 1e8)])
def test_zeros_and_huge_counts(make, rates):
    counts = stats.poisson.rvs(np.repeat(rates, [40, 60]), random_state=1)
    model = make(n_draws=50).fit(counts)
    # The paper's prior has mean 1. At 1e15 it charges more for a second rate than a break gains.
    assert model.change_point_ == (99 if model.prior and rates[0] > 1e9 else 39)
    assert np.isfinite(
        [*model.posterior_, *model.rate_intervals_.flat, *model.draws_.to_numpy().flat]
    ).all()


def test_constant_counts_have_no_break():
    model = PoissonChangePoint().fit(np.full(100, 7))
    assert model.change_probability_ < 0.01
    assert model.breaks_.empty


@pytest.mark.parametrize(
    ("counts", "message"), [([-1] + [1] * 20, "Negative"), ([0] * 20, "zero"), ([1, 2], "Too few")]
)
def test_bad_counts_are_named(counts, message):
    with pytest.raises(ValueError, match=message):
        PoissonChangePoint().fit(counts)
