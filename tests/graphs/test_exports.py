"""pgmpy and networkx, given our exports, reach our results."""

import math
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

import skforecast_bn as lib

networkx = pytest.importorskip("networkx")
with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # pgmpy imports a module that it has deprecated.
    inference = pytest.importorskip("pgmpy.inference")
    scores = pytest.importorskip("pgmpy.structure_score")

Network = lib.BayesianNetworkForecaster


def categories(n_rows, seed=0):
    """Return three features of unequal cardinality, and a class that depends on two of them."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "trend": rng.choice(["down", "flat", "up"], n_rows, p=[0.2, 0.5, 0.3]),
            "noise": rng.choice(["a", "b"], n_rows),
            "volume": rng.choice(["dry", "heavy", "light", "usual"], n_rows),
        }
    )
    level = (X["trend"] == "up") * 1.5 + (X["volume"] == "heavy") + rng.normal(0, 0.6, n_rows)
    return X, np.array(["sell", "hold", "buy"])[np.digitize(level, [0.2, 1.2])]


def moving_average(n_rows=3000):
    noise = np.random.default_rng(0).standard_normal(n_rows + 1)
    return noise[1:] + 0.9 * noise[:-1]


def inferred(exported, child, evidence):
    engine = inference.VariableElimination(exported)
    rows = evidence.to_dict("records") or [{}] * len(evidence)
    return np.array([engine.query([child], row, show_progress=False).values for row in rows])


@settings(max_examples=12)
@given(
    st.integers(25, 400),
    st.sampled_from(["joint", "naive"]),
    st.sampled_from([0.0, 1.0]),
    st.permutations(["trend", "noise", "volume"]),
)
def test_pgmpy_infers_the_classifiers_probabilities(n_rows, rule, smoothing, parents):
    X, y = categories(n_rows)
    model = lib.K2NetworkClassifier(parents, rule, smoothing=smoothing).fit(X, y)
    exported = lib.to_pgmpy(model)
    assert exported.check_model()
    assert exported.get_cpds("class").state_names["class"] == list(model.classes_)
    # With few rows, most of these configurations were never seen.
    every = pd.MultiIndex.from_product([X[name].unique() for name in X], names=list(X))
    queries = every.to_frame(index=False)
    expected = model.predict_proba(queries)
    np.testing.assert_allclose(inferred(exported, "class", queries), expected, atol=1e-12)


@pytest.mark.parametrize(
    "options",
    [{}, {"inference": "naive"}, {"parents": []}, {"bin_edges": [-1, 0, 1, 50], "max_parents": 2}],
)
def test_pgmpy_infers_the_published_networks_probabilities(options):
    X, y = lib.make_windows(moving_average(), 30)
    model = Network.published(**options).fit(X[:2000], y[:2000])
    later = X[2000:2040]
    found = inferred(lib.to_pgmpy(model), "return", model.parent_states(later))
    np.testing.assert_allclose(found, model.predict_state_proba(later), atol=1e-12)


def test_parent_states_are_the_bins_of_the_lags_and_of_the_first_stages_errors():
    X, y = lib.make_windows(moving_average(), 30)
    model = Network.published(parents=["lag_1", "error_1"]).fit(X, y)
    first_stage = Network.published(parents=["lag_1"], error_nodes=False).fit(X, y)
    errors = first_stage.predict(X) - y
    states = model.parent_states(X)
    assert states.index.equals(X.index)
    lag_states = np.searchsorted(model.parent_edges_["lag_1"], X["lag_1"])
    error_states = np.searchsorted(model.parent_edges_["error_1"], errors[:-1])
    np.testing.assert_array_equal(states["lag_1"], lag_states)
    np.testing.assert_array_equal(states["error_1"][1:], error_states)


def test_a_query_without_evidence_averages_over_the_parents_frequencies():
    X, y = categories(5000)
    model = lib.K2NetworkClassifier(["trend"]).fit(X, y)
    found = inferred(lib.to_pgmpy(model), "class", pd.DataFrame(index=[0]))[0]
    np.testing.assert_allclose(found, pd.Series(y).value_counts(True).sort_index(), atol=1e-3)


def test_pgmpys_k2_score_of_the_classifiers_parents_is_ours():
    X, y = categories(2000)
    model = lib.K2NetworkClassifier().fit(X, y)
    parents = tuple(lib.to_pgmpy(model).get_parents("class"))
    assert set(parents) == {"trend", "volume"}
    theirs = scores.K2(X.assign(**{"class": y}).astype(object)).local_score("class", parents)
    assert theirs == pytest.approx(model.k2_score_, abs=1e-8)


def test_pgmpys_k2_score_of_the_published_networks_parents_is_ours():
    X, y = lib.make_windows(moving_average(), 30)
    model = Network.published(n_states=3, max_parents=2, error_nodes=False).fit(X, y)
    states = model.parent_states(X).assign(**{"return": np.searchsorted(model.bin_edges_, y)})
    parents = tuple(lib.to_pgmpy(model).get_parents("return"))
    assert len(model.probability_table()) == 3 ** len(parents) == 9
    theirs = scores.K2(states).local_score("return", parents)
    assert theirs == pytest.approx(model.k2_score_, abs=1e-8)


def test_on_a_sparse_table_the_k2_scores_differ_only_by_pgmpys_term_for_unseen_configurations():
    X, y = categories(30)
    model = lib.K2NetworkClassifier(list(X)).fit(X, y)
    n_unseen = X.nunique().prod() - len(model.probability_table())
    assert n_unseen > 0
    theirs = scores.K2(X.assign(**{"class": y}).astype(object)).local_score("class", tuple(X))
    # An unseen configuration adds nothing to Cooper and Herskovits' score. pgmpy 1.1.2 adds this.
    surplus = n_unseen * math.lgamma(len(model.classes_))
    assert round(theirs - model.k2_score_, 8) in (0, round(surplus, 8))


def test_a_model_that_no_table_expresses_is_refused_with_advice_that_works():
    X, y = lib.make_windows(moving_average())
    with pytest.raises(ValueError, match="has a conditional volatility and linear edges from"):
        lib.to_pgmpy(Network().fit(X, y))
    with pytest.raises(ValueError, match=r"which has linear edges from .* scale=False and linear="):
        lib.to_pgmpy(Network(scale=False).fit(X, y))
    assert lib.to_pgmpy(Network(scale=False, linear=False).fit(X, y)).check_model()
    with pytest.raises(ValueError, match=r"cannot express a PortfolioNetwork.*to_networkx"):
        lib.to_pgmpy(lib.PortfolioNetwork().fit(X[["lag_1", "lag_9"]]))


def test_a_table_too_large_for_memory_is_refused():
    X, y = lib.make_windows(moving_average(), 30)
    model = Network.published(n_states=10, parents=list(X)[:8], error_nodes=False).fit(X, y)
    with pytest.raises(ValueError, match="1,000,000,000 cells for these 8 parents"):
        lib.to_pgmpy(model)


@pytest.mark.parametrize("export", [lib.to_networkx, lib.to_pgmpy])
def test_exports_take_a_pipeline_and_refuse_what_is_no_fitted_network(export):
    X, y = lib.make_windows(moving_average(), 3)
    pipeline = make_pipeline(lib.WardDiscretizer(3), lib.K2NetworkClassifier(max_parents=1))
    assert list(export(pipeline.fit(X, y > 0)).edges) == [("x0", "class")]
    with pytest.raises(NotFittedError):
        export(Network())
    with pytest.raises(ValueError, match="Got ARForecaster"):
        export(lib.ARForecaster(1).fit(X, y))


@pytest.mark.parametrize("export", [lib.to_networkx, lib.to_pgmpy])
def test_a_feature_called_class_stays_apart_from_the_child(export):
    X, y = categories(500)
    model = lib.K2NetworkClassifier(["class"]).fit(X.rename(columns={"trend": "class"}), y)
    assert list(export(model).edges) == [("class", "class_")]


def test_a_missing_extra_is_named(monkeypatch):
    model = lib.K2NetworkClassifier().fit(*categories(100))
    monkeypatch.setitem(sys.modules, "networkx", None)
    with pytest.raises(ImportError, match=r'needs networkx.*pip install "\.\[graphs\]"'):
        lib.to_networkx(model)


def test_the_forecasters_graph_shows_the_planted_slope_and_the_volatility(tmp_path):
    rng = np.random.default_rng(0)
    other = pd.Series(rng.standard_normal(3000), name="volatility")
    before = other.shift(fill_value=0)
    returns = 0.5 * before + (0.5 + before.abs()) * rng.standard_normal(3000)
    model = Network().fit(*lib.make_windows(returns, exog=other))
    graph = lib.to_networkx(model)
    assert graph.edges["volatility", "return"]["slope"] == pytest.approx(0.5, abs=0.1)
    assert graph.nodes["volatility_"]["kind"] == "volatility"
    causes = {"recent_errors", "volatility", *model.size_parents_}
    assert set(graph.predecessors("volatility_")) == causes
    networkx.write_graphml(graph, tmp_path / "graph.xml")
    assert dict(networkx.read_graphml(tmp_path / "graph.xml").edges) == dict(graph.edges)


def test_a_switch_gives_a_slope_for_each_regime():
    noise = np.random.default_rng(0).standard_normal(4000)
    returns = np.zeros(4000)
    for day in range(1, 4000):
        returns[day] = -0.6 * abs(returns[day - 1]) + noise[day]
    edge = lib.to_networkx(Network().fit(*lib.make_windows(returns))).edges["lag_1", "return"]
    assert edge["switches"]
    assert (edge["slope_1"], edge["slope_2"]) == pytest.approx((0.6, -0.6), abs=0.15)


def test_a_worlds_graph_has_its_same_day_edges_and_its_leads_and_no_circle():
    noise = np.random.default_rng(0).standard_normal((1000, 3))
    returns = pd.DataFrame(noise, pd.bdate_range("2020", periods=1000), ["apple", "intel", "sony"])
    returns["sony"] += 0.5 * returns["apple"].shift(fill_value=0)
    returns["intel"] += returns["apple"]
    new_york = {"timezone": "America/New_York", "close": "16:00"}
    tokyo = {"timezone": "Asia/Tokyo", "close": "15:00"}
    assets = {"apple": new_york, "intel": new_york, "sony": tokyo}
    graph = lib.to_networkx(lib.PortfolioNetwork(assets=assets).fit(returns))
    assert networkx.is_directed_acyclic_graph(graph)
    assert graph.to_undirected().has_edge("apple", "intel")
    (news,) = graph.predecessors("sony")
    assert graph.nodes[news]["kind"] == "news"
    assert graph.edges[news, "sony"]["slope"] > 0.2
