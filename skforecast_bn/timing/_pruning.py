"""Cost-complexity pruning, chosen on later rows than the tree was grown on.

Pruning with strength alpha keeps the subtree that minimises

    sum over its leaves of (share of the training weight * impurity + alpha)
"""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import TimeSeriesSplit
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.class_weight import compute_sample_weight

from skforecast_bn._utils import Floats, Ints
from skforecast_bn.timing._tree import ROOT

# The most strengths that are validated. Each costs a pass over the tree in every fold.
_MOST_CANDIDATES = 30
# The strongest candidate is this multiple of the strength that just leaves the root alone.
_BEYOND_THE_ROOT = 1.01


def validation_losses(
    tree: DecisionTreeClassifier, X: Floats, y: np.ndarray, n_splits: int, gap: int
) -> dict[float, float]:
    """Return the validation Brier score of each pruning strength, strongest first.

    A row's score is the sum over the classes of (probability - outcome)**2. It is averaged within
    each time-ordered fold, with balanced weights if the tree has them, and then over the folds.

    A class that a fold's training rows lack is left out of its sum. That lowers the score of every
    strength by the same amount, so it does not change which is best.
    """
    alphas = _candidate_alphas(tree, X, y)
    total_losses = np.zeros(len(alphas))
    for train, test in TimeSeriesSplit(n_splits, gap=gap).split(X):
        unpruned = clone(tree).fit(X[train], y[train])
        unpruned_leaves = unpruned.apply(X[test])
        outcomes = (y[test, None] == unpruned.classes_).astype(float)
        weights = compute_sample_weight(tree.class_weight, y[test])
        for candidate, alpha in enumerate(alphas):
            leaves = surviving_nodes(unpruned.tree_, alpha)[unpruned_leaves]
            probabilities = unpruned.tree_.value[leaves, 0]
            brier_scores = ((probabilities - outcomes) ** 2).sum(axis=1)
            total_losses[candidate] += np.average(brier_scores, weights=weights)
    mean_losses = total_losses / n_splits
    return dict(zip(alphas.tolist(), mean_losses.tolist(), strict=True))


def _candidate_alphas(tree: DecisionTreeClassifier, X: Floats, y: np.ndarray) -> Floats:
    """Return strengths for the subtrees of the tree grown on all the rows, strongest first."""
    path = tree.cost_complexity_pruning_path(X, y)
    breakpoints = np.unique(np.maximum(path.ccp_alphas, 0))
    # Each subtree is optimal between two breakpoints, and their geometric mean stands for it.
    midpoints = np.sqrt(breakpoints[:-1] * breakpoints[1:])
    alphas = np.append(midpoints, _BEYOND_THE_ROOT * breakpoints[-1])[::-1]
    # Geometric spacing keeps all of the smallest subtrees, and ever fewer of the larger ones.
    ranks = np.geomspace(1, len(alphas), _MOST_CANDIDATES).round().astype(int)
    return alphas[np.unique(ranks) - 1]


def surviving_nodes(nodes: Any, alpha: float) -> Ints:
    """Map each node to the one that takes its rows after pruning. This saves refitting.

    ``nodes`` is the ``tree_`` of a fitted scikit-learn tree. From the leaves up:

        cost[node] = min(cost of the node as a leaf, cost[left child] + cost[right child])

    A node for which the first is no higher becomes a leaf, and takes the rows of all below it.
    """
    left = nodes.children_left
    right = nodes.children_right
    weights = nodes.weighted_n_node_samples
    cost = nodes.impurity * weights / weights[ROOT] + alpha
    split_nodes = np.flatnonzero(left >= 0)

    becomes_leaf = np.zeros(len(left), dtype=bool)
    for node in split_nodes[::-1]:  # Children are numbered after their parent.
        subtree_cost = cost[left[node]] + cost[right[node]]
        if cost[node] <= subtree_cost:
            becomes_leaf[node] = True
        else:
            cost[node] = subtree_cost

    survivor = np.arange(len(left))
    for node in split_nodes:
        if becomes_leaf[survivor[node]]:
            survivor[left[node]] = survivor[node]
            survivor[right[node]] = survivor[node]
    return survivor
