"""Cost-complexity pruning, chosen on later rows than the tree was grown on."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import TimeSeriesSplit
from sklearn.utils.class_weight import compute_sample_weight

from skforecast_bn._utils import Floats, Ints

_MOST_CANDIDATES = 30


def choose_alpha(
    tree: Any, X: Floats, y: np.ndarray, n_splits: int, gap: int
) -> dict[float, float]:
    """Return the validation Brier score of each pruning strength, strongest first."""
    path = np.unique(np.maximum(tree.cost_complexity_pruning_path(X, y).ccp_alphas, 0))
    # Each subtree is optimal over a range of strengths, and stands for its middle.
    alphas = np.append(np.sqrt(path[:-1] * path[1:]), 1.01 * path[-1])[::-1]
    alphas = alphas[
        np.unique(np.geomspace(1, len(alphas), _MOST_CANDIDATES).round().astype(int)) - 1
    ]
    losses = np.zeros(len(alphas))
    for train, test in TimeSeriesSplit(n_splits, gap=gap).split(X):
        grown = clone(tree).fit(X[train], y[train])
        leaves, truth = grown.apply(X[test]), y[test, None] == grown.classes_
        weights = compute_sample_weight("balanced" if tree.class_weight else None, y[test])
        for k, alpha in enumerate(alphas):
            probabilities = grown.tree_.value[surviving_nodes(grown.tree_, alpha)[leaves], 0]
            losses[k] += np.average(((probabilities - truth) ** 2).sum(axis=1), weights=weights)
    return dict(zip(alphas.tolist(), (losses / n_splits).tolist(), strict=True))


def surviving_nodes(tree: Any, alpha: float) -> Ints:
    """Map each node to the leaf that takes its rows after pruning. This saves refitting."""
    left, right = tree.children_left, tree.children_right
    cost = tree.impurity * tree.weighted_n_node_samples / tree.weighted_n_node_samples[0] + alpha
    inner = np.flatnonzero(left >= 0)
    cut = np.zeros(len(left), dtype=bool)
    for node in inner[::-1]:  # Children are numbered after their parent.
        below = cost[left[node]] + cost[right[node]]
        cut[node], cost[node] = cost[node] <= below, min(cost[node], below)
    target = np.arange(len(left))
    for node in inner:
        if cut[target[node]]:
            target[[left[node], right[node]]] = target[node]
    return target
