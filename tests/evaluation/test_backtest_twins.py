"""The backtest of risk figures at the edges of its documented rules."""

import numpy as np
import pytest
from scipy import stats

import skforecast_bn as lib
from skforecast_bn.evaluation import _risk_tests


@pytest.mark.parametrize(
    ("function", "highest"),
    [
        (lambda alpha: lib.backtest_risk(np.zeros(9), 1.0, alpha=alpha), 0.5),
        (lambda alpha: lib.kupiec_test([0, 1], alpha), 1),
        (lambda alpha: lib.christoffersen_test([0, 1], alpha), 1),
    ],
)
def test_a_tail_probability_lies_strictly_between_its_bounds(function, highest):
    function(0.001)
    function(highest - 0.001)
    for alpha in (0, highest):
        with pytest.raises(ValueError, match=f"alpha must be .* above 0 and below {highest},"):
            function(alpha)


@pytest.mark.parametrize("misses", [[], [0, 2], [-1, 1], [0.5]])
def test_misses_are_true_or_false(misses):
    with pytest.raises(ValueError, match="misses"):
        lib.kupiec_test(misses, 0.1)


def test_coverage_tests_worked_by_hand():
    assert lib.kupiec_test([True], 0.1).statistic == pytest.approx(-2 * np.log(0.1))
    assert lib.christoffersen_test([True], 0.1).statistic == pytest.approx(-2 * np.log(0.1))
    # Each of the four transitions comes once, so only the rate, 2 in 5, can count against them.
    misses = [0, 0, 1, 1, 0]
    assert lib.christoffersen_test(misses, 0.4) == pytest.approx((0, 1))
    for n_rows in range(3, 40):
        misses = np.arange(n_rows) < n_rows // 3
        alpha = np.nextafter(misses.mean(), 1)  # The observed rate, but for rounding.
        assert 0 <= lib.kupiec_test(misses, alpha).statistic < 1e-12


def test_figures_are_refused_only_if_more_than_half_have_the_wrong_sign():
    actual = np.zeros(10)
    assert lib.backtest_risk(actual, np.repeat([-0.1, 0.1], 5)).recent_exceptions == 5
    assert lib.backtest_risk(actual, 0.0).recent_exceptions == 0
    with pytest.raises(ValueError, match="change its sign"):
        lib.backtest_risk(actual, np.repeat([-0.1, 0.1], [6, 4]))


@pytest.mark.parametrize(
    ("value_at_risk", "shortfall", "is_refused"),
    [
        (0.3, 0.3, False),
        (0.3, 0.3 - 1e-12, False),
        (0.3, 0.3 - 1e-6, True),
        (0.3, np.repeat([0.2, 0.4], 5), False),
        (0.3, np.repeat([0.2, 0.4], [6, 4]), True),
        (0.0, 0.0, True),
    ],
)
def test_a_shortfall_is_mostly_a_loss_of_at_least_the_value_at_risk(
    value_at_risk, shortfall, is_refused
):
    if is_refused:
        with pytest.raises(ValueError, match="must be a positive loss"):
            lib.backtest_risk(np.zeros(10), value_at_risk, shortfall)
    else:
        assert lib.backtest_risk(np.zeros(10), value_at_risk, shortfall).shortfall_p > 0.5


@pytest.mark.parametrize("move", [0.002, 40.0])
def test_figures_25_times_from_those_of_normal_outcomes_are_in_another_unit(move):
    actual = np.resize([move, -move], 20)
    normal_figure = move * stats.norm.isf(0.01)
    for ratio in (1 / 24.9, 24.9):
        lib.backtest_risk(actual, ratio * normal_figure)
    for ratio in (1 / 25.1, 25.1):
        with pytest.warns(lib.DataWarning, match="one unit for both"):
            lib.backtest_risk(actual, ratio * normal_figure)
    assert lib.backtest_risk(actual, 0.0).recent_exceptions == 10


def test_the_zone_of_a_short_sample_counts_its_own_rows():
    # At 1%, P(X <= 1) is 0.9999 for 2 rows, 0.9524 for 35, and 0.9497 for 36.
    for n_rows, zone in [(2, "red"), (3, "yellow"), (35, "yellow"), (36, "green")]:
        actual = np.append(-2.0, np.zeros(n_rows - 1))
        assert lib.backtest_risk(actual, 1.0).zone == zone


@pytest.mark.parametrize(("n_rows", "is_simulated"), [(1200, True), (1201, False)])
def test_p_values_are_simulated_up_to_300_expected_exceptions(n_rows, is_simulated):
    test = lib.backtest_risk(np.full(n_rows, -2.0), 1.0, 1.5, alpha=0.25)
    expected = 1 / 4001 if is_simulated else 0
    assert list(test.p_values.values()) == pytest.approx([expected] * 4, abs=1e-12)


@pytest.mark.parametrize(("n_rows", "alpha"), [(1, 0.4), (20, 0.01), (250, 0.01), (900, 0.1)])
def test_simulated_samples_lose_no_exception(n_rows, alpha):
    rows = _risk_tests._simulate_exception_rows(n_rows, alpha, np.random.default_rng(0))
    assert (rows[:, -1] >= n_rows).all()
    counts = (rows < n_rows).sum(axis=1)
    law = stats.binom(n_rows, alpha)
    assert counts.mean() == pytest.approx(law.mean(), abs=4 * law.std() / np.sqrt(4000))


@pytest.mark.parametrize("uncertain_row", [0, 1, 2])
def test_the_shortfall_p_value_of_three_rows_is_near_the_exact_one(uncertain_row):
    # Where the two figures are equal, an exception adds 1. On the other row it adds 0.2 + 0.8 E.
    shortfall = np.ones(3)
    shortfall[uncertain_row] = 5
    excess = stats.genpareto(0.1, scale=0.9)
    counts = np.arange(3)
    for loss in (2.0, 4.5, 5.5, 12.0):
        actual = np.zeros(3)
        actual[uncertain_row] = -loss
        missing = loss / 5 - counts
        beyond = 0.6 * (missing < 0) + 0.4 * excess.sf((missing - 0.2) / 0.8)
        expected = stats.binom.pmf(counts, 2, 0.4) @ beyond
        found = _risk_tests._shortfall_p_value(-actual, np.ones(3), shortfall, 0.4)
        assert found == pytest.approx(expected, abs=0.02)


def test_the_shortfall_test_takes_every_row_whose_shortfall_is_a_loss():
    rng = np.random.default_rng(0)
    loss = 0.1 * rng.standard_normal(3100)
    value_at_risk = np.full(3100, 0.128)
    shortfall = np.full(3100, 0.175)
    value_at_risk[:2] = -0.6
    shortfall[:2] = 0, -0.5
    variance = 3098 * 0.1 * (0.9 + (1 - 0.128 / 0.175) ** 2 / 0.8)
    statistic = loss[2:][loss[2:] > 0.128].sum() / 0.175
    found = lib.backtest_risk(-loss, value_at_risk, shortfall, alpha=0.1).shortfall_p
    assert found == pytest.approx(stats.norm.sf(statistic, 309.8, np.sqrt(variance)))


def test_a_statistic_just_beyond_rounding_is_no_tie():
    simulated = 2 + np.array([-1e-8, -1e-10, 1e-10, 1e-8, 1e-8])
    assert _risk_tests._monte_carlo_p_value(simulated, 2.0) == pytest.approx((2 + 1 + 1) / 6)
