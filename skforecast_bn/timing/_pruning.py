"""Cost-complexity pruning, chosen on later rows than the tree was grown on.

Pruning with strength alpha keeps the subtree that minimises

    sum over its leaves of (share of the training weight * impurity + alpha)
"""

from typing import Any, NamedTuple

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


class _Link(NamedTuple):
    """A split node, and the strength of pruning at which it becomes a leaf."""

    node: int
    alpha: float


def validation_losses(
    tree: DecisionTreeClassifier, X: Floats, y: np.ndarray, n_splits: int, gap: int
) -> dict[float, float]:
    """Return the validation Brier score of each pruning strength, strongest first.

    ``tree`` is grown on all the rows and not pruned. Each fold grows a clone of it.

    A row's score is the sum over the classes of (probability - outcome)**2. It is averaged within
    each time-ordered fold, with balanced weights if the tree has them, and then over the folds.
    """
    alphas = _candidate_alphas(tree.tree_)
    total_losses = np.zeros(len(alphas))
    for train, test in TimeSeriesSplit(n_splits, gap=gap).split(X):
        unpruned = clone(tree).fit(X[train], y[train])
        unpruned_leaves = unpruned.apply(X[test])
        outcomes = (y[test, None] == unpruned.classes_).astype(float)
        # A class that the fold's training rows lack has a probability of 0, so it adds 1.
        is_of_unseen_class = ~np.isin(y[test], unpruned.classes_)
        weights = compute_sample_weight(tree.class_weight, y[test])
        for candidate, alpha in enumerate(alphas):
            leaves = surviving_nodes(unpruned.tree_, alpha)[unpruned_leaves]
            probabilities = unpruned.tree_.value[leaves, 0]
            brier_scores = ((probabilities - outcomes) ** 2).sum(axis=1) + is_of_unseen_class
            total_losses[candidate] += np.average(brier_scores, weights=weights)
    mean_losses = total_losses / n_splits
    return dict(zip(alphas.tolist(), mean_losses.tolist(), strict=True))


def _candidate_alphas(nodes: Any) -> Floats:
    """Return strengths for the subtrees of the tree grown on all the rows, strongest first."""
    path = [0.0] + [link.alpha for link in weakest_links(nodes)]
    breakpoints = np.unique(np.maximum(path, 0))
    # Each subtree is optimal between two breakpoints, and their geometric mean stands for it.
    midpoints = np.sqrt(breakpoints[:-1] * breakpoints[1:])
    alphas = np.append(midpoints, _BEYOND_THE_ROOT * breakpoints[-1])[::-1]
    # Geometric spacing keeps all of the smallest subtrees, and ever fewer of the larger ones.
    ranks = np.geomspace(1, len(alphas), _MOST_CANDIDATES).round().astype(int)
    return alphas[np.unique(ranks) - 1]


def weakest_links(nodes: Any) -> list[_Link]:
    """Return the split nodes in the order in which ever stronger pruning makes leaves of them.

    ``nodes`` is the ``tree_`` of a fitted scikit-learn tree. A node's risk is its share of the
    training weight times its impurity. The next link is the node with the least

        alpha = (its risk - the summed risk of the leaves below it) / (those leaves' number - 1)

    These are the alphas of scikit-learn's ``cost_complexity_pruning_path``. That method, and a fit
    with ``ccp_alpha``, would each grow the tree again, and growing takes nearly all of the time.
    """
    left = nodes.children_left
    right = nodes.children_right
    weights = nodes.weighted_n_node_samples
    risk = weights * nodes.impurity / weights[ROOT]
    is_split = left >= 0

    ancestors: dict[int, list[int]] = {ROOT: []}
    for node in np.flatnonzero(is_split).tolist():  # Children are numbered after their parent.
        ancestors[left[node]] = [*ancestors[node], node]
        ancestors[right[node]] = [*ancestors[node], node]

    risk_below = np.zeros(len(left))
    n_leaves_below = np.zeros(len(left), dtype=np.int64)
    for leaf in np.flatnonzero(~is_split).tolist():
        risk_below[ancestors[leaf]] += risk[leaf]
        n_leaves_below[ancestors[leaf]] += 1

    links = []
    while is_split[ROOT]:
        candidates = np.flatnonzero(is_split)
        added_risks = risk[candidates] - risk_below[candidates]
        n_leaves_saved = n_leaves_below[candidates] - 1
        alphas = added_risks / n_leaves_saved
        weakest = alphas.argmin()
        node = int(candidates[weakest])
        links.append(_Link(node, float(alphas[weakest])))

        risk_below[ancestors[node]] += added_risks[weakest]
        n_leaves_below[ancestors[node]] -= n_leaves_saved[weakest]
        _remove_splits(nodes, node, is_split)
    return links


def kept_splits(nodes: Any, alpha: float) -> np.ndarray:
    """Mark the nodes that are still split after pruning. A strength of zero prunes nothing."""
    is_split = nodes.children_left >= 0
    if alpha == 0:
        return is_split
    for link in weakest_links(nodes):
        if link.alpha > alpha:
            break
        _remove_splits(nodes, link.node, is_split)
    return is_split


def _remove_splits(nodes: Any, top: int, is_split: np.ndarray) -> None:
    """Clear ``is_split`` at a node and at all those below it."""
    waiting = [top]
    while waiting:
        node = waiting.pop()
        if is_split[node]:
            is_split[node] = False
            waiting += [nodes.children_left[node], nodes.children_right[node]]


def impurity_importances(nodes: Any, is_split: np.ndarray) -> Floats:
    """Return each feature's share of the reduction in impurity that the marked splits make."""
    splits = np.flatnonzero(is_split)
    risk = nodes.weighted_n_node_samples * nodes.impurity
    reductions = (
        risk[splits] - risk[nodes.children_left[splits]] - risk[nodes.children_right[splits]]
    )
    importances = np.zeros(nodes.n_features)
    np.add.at(importances, nodes.feature[splits], reductions)
    total = importances.sum()
    if total <= 0:
        return importances
    return importances / total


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
