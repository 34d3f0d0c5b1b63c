"""The inference of a horizon and of a leak, against slow twins and planted cases."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.signal import lfilter

from skforecast_bn.evaluation import _targets
from skforecast_bn.evaluation._targets import Targets, inspect_targets

SIZES = [29, 30, 60, 120, 170, 400]


def capped_scores(values):
    capped = np.clip((values - values.mean()) / values.std(), -4, 4)
    return (capped - capped.mean()) / capped.std()


def correlogram(earlier, later):
    n_rows = len(earlier)
    sums = np.correlate(capped_scores(later), capped_scores(earlier), "full")
    return sums[n_rows - 1 :][: n_rows // 3] / n_rows


def sums_ahead(returns, span):
    """Return for each row the sum of the next ``span`` returns."""
    return np.convolve(returns[1:], np.ones(span), "valid")


def test_an_overlap_needs_persistence_and_changes_that_reverse_beyond_chance():
    rng = np.random.default_rng(0)
    outcomes = set()
    for n_rows, span, noise in product(SIZES, [2, 3, 5], np.linspace(0, 1.2, 12)):
        target = sums_ahead(rng.standard_normal(n_rows + span), span)
        target += noise * rng.standard_normal(n_rows)
        reversals = -correlogram(np.diff(target), np.diff(target))
        reversals[:2] = 0
        threshold = np.median([0.25, 4 / np.sqrt(n_rows), 0.4])
        is_persistent = correlogram(target, target)[1] >= 0.3
        expected = 1
        if n_rows >= 30 and is_persistent and reversals.max() > threshold:
            expected = reversals.argmax()
        assert _targets._span_of_overlapping_sums(target) == expected
        outcomes.add(expected)
    assert outcomes >= {1, 2, 3, 5}


def test_a_target_is_known_once_the_last_return_that_moves_it_has_come():
    rng = np.random.default_rng(0)
    outcomes = set()
    for n_rows, ar, noise in product(SIZES, [-0.45, 0, 0.25, 0.45], np.linspace(0, 1.5, 8)):
        returns = lfilter([1], [1, -ar], rng.standard_normal(n_rows + 4))
        target = sums_ahead(returns, 4) + noise * rng.standard_normal(n_rows)
        latest = returns[:n_rows]
        correlations = correlogram(np.diff(target), latest[1:])
        is_clear = (correlations > 0.4) & (correlations * np.sqrt(n_rows) > 5)
        expected = 1
        if n_rows >= 30 and abs(correlogram(latest, latest)[1]) <= 0.3:
            expected = max([1, *np.flatnonzero(is_clear)])
        assert _targets._rows_until_last_return(latest, target) == expected
        outcomes.add(expected)
    assert outcomes >= {1, 4}


RETURNS = np.random.default_rng(1).standard_normal(304)
NOISE = np.random.default_rng(2).standard_normal((300, 2))


@pytest.mark.parametrize(
    ("rows", "horizon"),
    [
        (RETURNS[:300], 4),
        (np.column_stack([RETURNS[:300], NOISE]), 4),
        (pd.DataFrame({"name": "a", "latest": RETURNS[:300], "noise": NOISE[:, 0]}), 4),
        (pd.DataFrame({"noise": NOISE[:, 0], "lag_1": RETURNS[:300]}), 4),
        (np.column_stack([NOISE, RETURNS[:300]]), 1),
        (np.append(np.nan, RETURNS[1:300]), 1),
        (pd.DataFrame({"name": ["a"] * 300}), 1),
        (sparse.csr_array(NOISE), 1),
    ],
)
def test_the_latest_return_is_lag_1_or_the_first_column_of_numbers(rows, horizon):
    target = pd.Series(RETURNS[4:] + 0.3 * NOISE[:, 1] ** 3 / 4)
    assert inspect_targets(rows, target) == Targets(horizon)


def test_a_declared_horizon_counts_where_the_rows_show_none():
    target = pd.Series(RETURNS[:300])
    labels = pd.Series(["up", None, "down", "up", None, None])
    assert inspect_targets(None, labels).horizon == 3
    target.attrs["horizon"] = labels.attrs["horizon"] = 7
    assert inspect_targets(NOISE, target).horizon == 7
    assert inspect_targets(None, labels).horizon == 8


@pytest.mark.parametrize(
    ("span", "horizon", "n_overlapped"), [(2, 1, None), (3, 1, 2), (6, 5, 5), (6, 6, None)]
)
def test_windows_of_sums_are_flawed_if_lag_1_holds_part_of_the_target(span, horizon, n_overlapped):
    sums = sums_ahead(RETURNS, span)
    found = inspect_targets(sums[:-horizon, None], pd.Series(sums[horizon:]))
    assert found.horizon == horizon
    if n_overlapped is None:
        assert found.flaw is None
    else:
        assert found.flaw.startswith(f"each target overlaps the {n_overlapped} before it")


def flaw_of(column, target):
    return inspect_targets(pd.DataFrame({"x": column}), pd.Series(target)).flaw


def test_a_leak_is_a_correlation_above_97_percent_on_30_rows_or_more():
    target = RETURNS[:300]
    assert flaw_of(target[:30], target[:30]) == "the column 'x' of X holds the target"
    for noise, leaks in [(0.2, True), (0.3, False)]:
        column = target + noise * NOISE[:, 0]
        assert (np.corrcoef(column, target)[0, 1] > 0.97) == leaks
        assert (flaw_of(column, target) is not None) == leaks


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_leak_is_found_in_any_unit_and_through_gaps(unit):
    target = unit * RETURNS[:300]
    column = target.copy()
    column[[0, 100, 200]] = np.nan, np.inf, -np.inf
    rows = pd.DataFrame({"empty": np.nan, "x": column})
    assert inspect_targets(rows, pd.Series(target)).flaw == "the column 'x' of X holds the target"


def test_the_last_value_of_a_slow_series_is_no_leak():
    walk = np.cumsum(RETURNS + 0.3)
    assert np.corrcoef(walk[:-1], walk[1:])[0, 1] > 0.99
    assert flaw_of(walk[:-1], walk[1:]) is None


@pytest.mark.parametrize(("row", "leaks"), [(-5001, True), (-5000, False)])
def test_only_the_last_5000_rows_are_searched_for_a_leak(row, leaks):
    target = np.random.default_rng(0).standard_normal(5010)
    column = target.copy()
    column[row] = 1e4
    assert (flaw_of(column, target) is not None) == leaks


def test_a_price_leaks_by_its_growth_where_its_changes_do_not_show_it():
    simple_returns = 0.3 * np.tanh(RETURNS[:300]) + 0.05
    price = 0.01 * np.cumprod(1 + simple_returns)
    assert abs(np.corrcoef(np.diff(price), simple_returns[1:])[0, 1]) < 0.9
    rows = pd.DataFrame({"noise": NOISE[:, 0], "zero": 0.0, "price": price})
    flaw = inspect_targets(rows, pd.Series(simple_returns)).flaw
    assert flaw == "the column 'price' of X holds the level that the target leads to"
