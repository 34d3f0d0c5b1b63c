from collections import Counter, defaultdict
from fractions import Fraction
from math import factorial, log, prod

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.naive_bayes import CategoricalNB
from sklearn.pipeline import make_pipeline

from skforecast_bn import DataWarning, K2NetworkClassifier, WardDiscretizer, k2_score


def exact_k2(parents, child, n_states):
    """Return the logarithm of the paper's equation (18), computed in whole numbers."""
    table = defaultdict(Counter)
    for row, state in zip(map(tuple, parents), child, strict=True):
        table[row][state] += 1
    score = Fraction(1)
    for counts in table.values():
        score *= Fraction(factorial(n_states - 1), factorial(counts.total() + n_states - 1))
        score *= prod(factorial(count) for count in counts.values())
    return log(score.numerator) - log(score.denominator)


@given(st.integers(0, 10**6), st.integers(1, 150), st.integers(0, 25), st.integers(1, 9))
def test_score_equals_factorial_arithmetic(seed, n, p, n_states):
    rng = np.random.default_rng(seed)
    parents = rng.integers(rng.integers(1, 12), size=(n, p))
    child = rng.integers(n_states, size=n)
    expected = exact_k2(parents, child, n_states)
    assert k2_score(parents, child, n_states) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("parents", "child"), [([[0.5]], [0]), ([[0]], [2]), ([0], [0]), ([[0], [1]], [0])]
)
def test_bad_codes_are_refused(parents, child):
    with pytest.raises(ValueError, match="must"):
        k2_score(parents, child, 2)


@given(st.integers(0, 10**6))
def test_ordered_search_equals_the_papers_steps(seed):
    rng = np.random.default_rng(seed)
    X = rng.integers(3, size=(120, 6))
    y = (X[:, 1] + X[:, 4] + rng.integers(2, size=120)) // 2
    kept = []
    for k in range(6):
        if exact_k2(X[:, [*kept, k]], y, 3) > exact_k2(X[:, kept], y, 3):
            kept.append(k)
    model = K2NetworkClassifier(search="ordered", max_parents=6).fit(X, y)
    assert model.parents_ == [f"x{k}" for k in kept]
    assert model.k2_score_ == pytest.approx(exact_k2(X[:, kept], y, 3))


def test_tables_equal_counted_frequencies():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.choice(["u", "v", "w"], (3000, 4)), columns=list("abcd"))
    y = (X["b"] == "u").astype(int) + (X["d"] == "w") + (rng.random(3000) < 0.2)
    model = K2NetworkClassifier(smoothing=0).fit(X, y)
    assert sorted(model.parents_) == ["b", "d"]
    counted = pd.crosstab([X[name] for name in model.parents_], y, normalize="index")
    np.testing.assert_allclose(model.probability_table().loc[counted.index], counted)


def test_without_parents_the_table_is_one_row_of_class_frequencies():
    y = np.repeat([0, 1, 2], [10, 20, 70])
    model = K2NetworkClassifier(smoothing=0).fit(np.zeros((100, 1)), y)
    assert model.parents_ == []
    np.testing.assert_allclose(model.probability_table(), [[0.1, 0.2, 0.7]])


def test_naive_inference_equals_scikit_learns():
    rng = np.random.default_rng(0)
    X = rng.integers(3, size=(2000, 3))
    y = (X.sum(axis=1) + rng.integers(9, size=2000)) // 5
    model = K2NetworkClassifier(["x0", "x1", "x2"], "naive", smoothing=0).fit(X, y)
    expected = CategoricalNB(alpha=1e-10).fit(X, y).predict_proba(X)
    np.testing.assert_allclose(model.predict_proba(X), expected, atol=1e-8)


def test_an_unseen_configuration_backs_off():
    X = [[0, 0], [0, 1], [0, 1], [1, 0]]
    y = [0, 1, 1, 0]
    model = K2NetworkClassifier(["x0", "x1"], smoothing=0).fit(X, y)
    np.testing.assert_allclose(
        model.predict_proba([[1, 1], [0, 7], [7, 7]]), [[1, 0], [1 / 3, 2 / 3], [0.5, 0.5]]
    )


def test_behind_a_discretiser_in_a_parallel_search():
    X = np.random.default_rng(0).standard_normal((900, 3))
    pipeline = make_pipeline(WardDiscretizer(), K2NetworkClassifier())
    grid = {"warddiscretizer__n_bins": [2, 8]}
    y = X[:, 1] ** 2 > 0.5
    search = GridSearchCV(pipeline, grid, cv=TimeSeriesSplit(3), n_jobs=2).fit(X, y)
    assert search.best_estimator_[-1].parents_ == ["x1"]
    assert search.best_score_ > 0.85
    with pytest.warns(DataWarning, match="looks continuous"):
        K2NetworkClassifier().fit(X, X[:, 1] > 0)
