import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster.hierarchy import fcluster, linkage
from sklearn.metrics import adjusted_rand_score

from skforecast_bn import WardDiscretizer


@given(st.integers(0, 10**6), st.integers(12, 600), st.integers(2, 30), st.sampled_from([1, 3, 50]))
def test_partition_equals_scipys(seed, n, n_bins, tails):
    x = np.random.default_rng(seed).standard_t(tails, (n, 1))
    expected = fcluster(linkage(x, "ward"), min(n_bins, n // 2), "maxclust")
    codes = WardDiscretizer(min(n_bins, n // 2)).fit_transform(x)
    assert adjusted_rand_score(expected, codes[:, 0]) == 1


@given(st.integers(0, 10**6))
def test_ties_weigh_as_often_as_they_occur(seed):
    rng = np.random.default_rng(seed)
    x = rng.choice(rng.standard_normal(20), (200, 1))
    expected = fcluster(linkage(x, "ward"), 5, "maxclust")
    assert adjusted_rand_score(expected, WardDiscretizer(5).fit_transform(x)[:, 0]) == 1


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_edges_centroids_and_values_out_of_range(unit):
    model = WardDiscretizer(3).fit(unit * np.array([[0], [1], [10], [12], [30.0]]))
    np.testing.assert_allclose(model.bin_edges_[0] / unit, [0, 5.5, 21, 30])
    codes = model.transform(unit * np.array([[-99], [11], [99]]))
    np.testing.assert_allclose(model.inverse_transform(codes)[:, 0] / unit, [0.5, 11, 30])


def test_bins_are_no_more_than_the_distinct_values():
    X = np.column_stack([np.ones(30), np.arange(30) % 3])
    assert WardDiscretizer(5).fit(X).n_bins_.tolist() == [1, 3]
    assert WardDiscretizer().fit(X).n_bins_[0] == 1


@pytest.mark.parametrize("labels", [False, True])
def test_aic_finds_the_clusters_that_matter_to_the_target(labels):
    rng = np.random.default_rng(1)
    group = rng.integers(4, size=2000)
    x = (10 * group + rng.standard_normal(2000))[:, None]
    y = np.array(list("abcd"))[group] if labels else group % 2 + rng.standard_normal(2000)
    assert WardDiscretizer().fit(x, y).n_bins_[0] == 4


def test_aic_without_a_target_does_not_always_take_the_most_bins():
    rng = np.random.default_rng(0)
    counts = [WardDiscretizer().fit(rng.random((500, 1))).n_bins_[0] for _ in range(20)]
    assert np.median(counts) <= 3 < WardDiscretizer().fit(rng.normal(size=(5000, 1))).n_bins_[0]


@pytest.mark.parametrize(
    "options", [{"n_bins": 1}, {"n_bins": "bic"}, {"n_bins": 2.5}, {"max_bins": 1}]
)
def test_impossible_parameters(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        WardDiscretizer(**options).fit([[1], [2]])


def test_too_many_bins_are_refused_under_their_own_name():
    with pytest.raises(ValueError, match="max_bins must be an integer from 1 to 300"):
        WardDiscretizer(max_bins=400).fit([[1], [2]])
