import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier

import skforecast_bn as lib
from benchmarks._simulate import arma, irregular_cycle, prices_from
from skforecast_bn.timing._pruning import surviving_nodes, weakest_links
from skforecast_bn.timing._tree import Tree


def signals_for(close, **options):
    X = lib.make_price_windows(close)
    model = make_pipeline(lib.TechnicalIndicators(), lib.CARTTimingClassifier())
    return lib.walk_forward(model, X, lib.turning_points(close).loc[X.index], **options)["forecast"]


def test_turning_points_of_a_small_case():
    labels = lib.turning_points([5, 4, 3, 4, 6, 5, 7, 4, 2, 3, 4, 5], horizon=2)
    assert labels[labels != "hold"].dropna().to_dict() == {2: "buy", 6: "sell", 8: "buy"}
    assert labels.isna().tolist() == [False] * 10 + [True] * 2


@pytest.mark.filterwarnings("ignore:.*exactly zero")  # The prices are rounded to make ties.
@given(st.integers(0, 1000), st.integers(1, 15), st.sampled_from([0, 0.03]), st.integers(30, 299))
def test_labels_alternate_gain_and_see_only_their_horizon(seed, horizon, min_move, stop):
    close = prices_from(arma(300, seed=seed)).round(seed % 2)
    labels = lib.turning_points(close, horizon, min_move)
    turns = labels[labels.isin(["buy", "sell"])]
    assert (turns != turns.shift()).all()
    assert (close[turns.index].pct_change()[turns == "sell"].dropna() > min_move).all()
    earlier = lib.turning_points(close[:stop], horizon, min_move)
    assert earlier.dropna().equals(labels[: stop - horizon])


def test_changing_the_future_leaves_earlier_signals_unchanged():
    close = irregular_cycle(1300)
    changed = close.copy()
    changed.iloc[960:] = irregular_cycle(1300, seed=1).iloc[960:]
    first, second = (signals_for(prices, train_size=700, refit=100) for prices in (close, changed))
    assert first[: close.index[959]].equals(second[: close.index[959]])
    assert not first.equals(second)


def test_walk_forward_keeps_the_labels_gap_after_dropna():
    y = lib.turning_points(irregular_cycle(400), horizon=40).dropna()
    with pytest.raises(ValueError, match="a gap of 40 leave no training rows"):
        lib.walk_forward(DecisionTreeClassifier(), y.to_frame(), y, train_size=40)


def test_the_last_training_labels_are_not_used():
    close = irregular_cycle(900)
    X = lib.TechnicalIndicators().fit_transform(lib.make_price_windows(close))[:600]
    y = lib.turning_points(close).iloc[159:759]
    peeking = y.copy()
    peeking.iloc[-13:] = "buy"
    assert (
        lib.CARTTimingClassifier().fit(X, y).rules()
        == lib.CARTTimingClassifier().fit(X, peeking).rules()
    )


@pytest.mark.parametrize("period", [30, 60])
def test_a_planted_cycle_is_traded_at_a_profit(period):
    close = irregular_cycle(4000, period=period)
    result = lib.backtest_signals(close, signals_for(close, refit=None))
    assert result.p_value < 0.05
    assert result.equity["strategy"].iloc[-1] > result.equity["buy_and_hold"].iloc[-1]


def test_pruning_equals_scikit_learns():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((500, 3))
    y = np.digitize(X[:, 0] * X[:, 1] + rng.standard_normal(500), [-1, 1])
    options = {"max_depth": 6, "class_weight": "balanced", "random_state": 0}
    full = DecisionTreeClassifier(**options).fit(X, y)
    for alpha in (1e-4, 0.004, 0.008, 0.02, 1):
        expected = DecisionTreeClassifier(ccp_alpha=alpha, **options).fit(X, y).predict_proba(X)
        np.testing.assert_allclose(
            full.tree_.value[surviving_nodes(full.tree_, alpha)[full.apply(X)], 0], expected
        )


@pytest.mark.parametrize("seed", range(5))
def test_a_tree_grown_once_is_pruned_as_scikit_learn_prunes_it(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((400, 3))
    y = np.digitize(X[:, 0] * X[:, 1] + rng.standard_normal(400) / 4, [-0.5, 0.5])
    X[rng.random(X.shape) < 0.05] = np.nan
    model = lib.CARTTimingClassifier(max_depth=None, min_samples_leaf=3, carry=0, gap=0)
    peer = model._make_tree()
    path = peer.cost_complexity_pruning_path(X, y).ccp_alphas
    alphas = [link.alpha for link in weakest_links(peer.fit(X, y).tree_)]
    np.testing.assert_allclose(alphas, path[1:], atol=1e-15)

    for alpha in (0, 1e-4, 0.004, 0.008, 0.02, 1):
        model.set_params(ccp_alpha=alpha).fit(X, y)
        peer.set_params(ccp_alpha=alpha).fit(X, y)
        assert (model.n_leaves_, model.depth_) == (peer.get_n_leaves(), peer.get_depth())
        np.testing.assert_array_equal(model._tree.left, peer.tree_.children_left)
        np.testing.assert_array_equal(model._tree.threshold, peer.tree_.threshold)
        np.testing.assert_allclose(model.feature_importances_, peer.feature_importances_)
        np.testing.assert_allclose(model.predict_proba(X), peer.predict_proba(X))


def test_predictions_equal_scikit_learns_tree_with_missing_values():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((2000, 3))
    y = np.digitize(X.sum(axis=1) + rng.standard_normal(2000), [-1, 1])
    X[rng.random(X.shape) < 0.1] = np.nan
    ours = lib.CARTTimingClassifier(ccp_alpha=0.0).fit(X[:1500], y[:1500])
    theirs = DecisionTreeClassifier(max_depth=5, min_samples_leaf=20, class_weight="balanced")
    theirs.set_params(random_state=np.random.default_rng(0).integers(2**31))  # It breaks ties.
    np.testing.assert_allclose(
        ours.predict_proba(X), theirs.fit(X[:1500], y[:1500]).predict_proba(X)
    )


def test_noise_is_pruned_away_and_the_tie_holds():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((2000, 4))
    y = rng.choice(["buy", "hold", "sell"], 2000)
    model = lib.CARTTimingClassifier().fit(X, y)
    assert model.rules().startswith("hold always")
    assert set(model.predict(X)) == {"hold"}


def test_the_validation_loss_counts_a_class_that_training_has_not_seen():
    # The first fold has seen only "a", and gets every row wrong. The second gets them all right.
    y = np.repeat(["a", "b", "b"], 100)
    X = (y == "b")[:, None]
    model = lib.CARTTimingClassifier(n_splits=2).fit(X, y)
    wrong_and_certain = (1 - 0) ** 2 + (0 - 1) ** 2
    assert model.validation_loss_[model.ccp_alpha_] == pytest.approx(wrong_and_certain / 2)


def test_rules_read_as_the_tree_predicts():
    rsi = np.tile([10, 50, 90, 90, 10, np.nan], 100)
    y = pd.Series(rsi).map({10: "buy", 50: "hold", 90: "sell"}).where(~np.isnan(rsi), "sell")
    y[::7] = None
    model = lib.CARTTimingClassifier().fit(pd.DataFrame({"rsi": rsi}), y)
    assert model.rules().startswith("buy  if rsi <= 30  (")
    assert model.predict(pd.DataFrame({"rsi": [5, 55, np.nan]})).tolist() == ["buy", "hold", "sell"]


def assert_rules_agree_with_predictions(model, X):
    """Run each printed rule as a query, in which a missing value meets no bound."""
    predictions = model.predict(X)
    n_rules_met = np.zeros(len(X), dtype=int)
    for line in model.rules().splitlines():
        signal, premise = re.fullmatch(r"(\w+) +if (.+)  \(.+\)", line).groups()
        query = premise.replace(" is known", ".notna()").replace(" is missing", ".isna()")
        meets_rule = X.eval(query, engine="python").to_numpy()
        assert set(predictions[meets_rule]) <= {signal}, line
        # scikit-learn 1.6 can misplace one row while it grows a tree, and then give it a leaf.
        assert meets_rule.any() or "(1 steps" in line, line
        n_rules_met += meets_rule
    assert n_rules_met.max() == 1
    assert n_rules_met[X.notna().all(axis=1)].min() == 1


@pytest.mark.parametrize(("low", "high", "bound"), [(100, 300, "<="), (300, 100, ">")])
def test_rules_part_missing_values_from_a_bounded_feature(low, high, bound):
    # Two values in each group, since scikit-learn 1.6 parts no missing values from a single one.
    groups = np.repeat([10, 90, np.nan], [low, high, 100])
    X = pd.DataFrame({"rsi": groups + np.resize([-1, 1], len(groups))})
    y = np.repeat(["buy", "sell", "hold"], [low, high, 100])
    model = lib.CARTTimingClassifier(ccp_alpha=0.0, gap=0, balanced=False).fit(X, y)
    assert_rules_agree_with_predictions(model, X)
    assert f" if rsi {bound} 50 and rsi is known  (" in model.rules()
    assert "hold if rsi is missing  (" in model.rules()


@pytest.mark.parametrize("seed", range(10))
def test_rules_of_deep_trees_with_missing_values_agree_with_predictions(seed):
    rng = np.random.default_rng(seed)
    # Each cell of a grid has its own label, and the last row and column stand for missing values.
    cells = rng.integers(5, size=(1000, 2))
    y = rng.choice(["buy", "hold", "sell"], (5, 5))[cells[:, 0], cells[:, 1]]
    values = cells + rng.choice([0, 0.25], cells.shape)
    X = pd.DataFrame(np.where(cells == 4, np.nan, values), columns=["rsi", "rci"])
    model = lib.CARTTimingClassifier(None, 1, ccp_alpha=0.0, gap=0).fit(X, y)
    assert "is missing" in model.rules()
    assert_rules_agree_with_predictions(model, X)


@pytest.mark.parametrize(("threshold", "premise"), [(np.inf, "is known"), (50, "<= 50")])
def test_a_leaf_that_no_row_can_reach_has_no_rule(threshold, premise):
    X = pd.DataFrame({"rsi": np.repeat([10, 90, np.nan], 100)})
    model = lib.CARTTimingClassifier(gap=0).fit(X, np.repeat(["buy", "sell", "hold"], 100))
    # The root sends missing values to the right, and its left child looks for them again.
    model._tree = Tree(
        feature=np.array([0, 0, -2, -2, -2]),
        threshold=np.array([threshold, np.inf, -2, -2, -2]),
        left=np.array([1, 2, -1, -1, -1]),
        right=np.array([4, 3, -1, -1, -1]),
        missing_left=np.zeros(5, dtype=bool),
        class_shares=np.eye(3)[[0, 0, 0, 1, 2]],
        n_rows=np.array([300, 101, 100, 1, 199]),
    )
    assert_rules_agree_with_predictions(model, X)
    assert model.rules().startswith(f"buy  if rsi {premise}  (")
    assert "hold" not in model.rules()


@pytest.mark.filterwarnings("ignore:The returns are constant")
def test_flat_prices_give_a_clear_error():
    with pytest.raises(ValueError, match="one class"):
        signals_for(prices_from(np.zeros(600)))
