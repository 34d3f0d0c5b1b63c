"""A fitted tree as plain arrays.

scikit-learn changes how it stores its trees between versions, and a saved model must outlive that.
"""

from dataclasses import dataclass

import numpy as np
from sklearn.tree import DecisionTreeClassifier

from skforecast_bn._utils import Floats, Ints, declare, stored

ROOT = 0
# What a leaf holds, as in scikit-learn's trees.
_NO_CHILD = -1
_UNDEFINED = -2  # Its feature and its threshold.


@stored("tree")
@dataclass(frozen=True)
class Tree:
    """The nodes of a classification tree.

    Attributes
    ----------
    feature : ndarray of shape (n_nodes,)
        The column that each node splits on. It is negative at a leaf.
    threshold : ndarray of shape (n_nodes,)
        A value at or below it goes left. An infinite one parts known values from missing ones.
    left, right : ndarray of shape (n_nodes,)
        The children, which are -1 at a leaf.
    missing_left : ndarray of bool, of shape (n_nodes,)
        Whether a missing value goes left.
    class_shares : ndarray of shape (n_nodes, n_classes)
        Each class's share of the training weight in the node.
    n_rows : ndarray of shape (n_nodes,)
        The number of training rows in the node.
    """

    feature: Ints
    threshold: Floats
    left: Ints
    right: Ints
    missing_left: np.ndarray
    class_shares: Floats
    n_rows: Ints

    _saved = declare(shares="class_shares", days="n_rows")

    @classmethod
    def copy_of(
        cls, fitted: DecisionTreeClassifier, is_split: np.ndarray, n_classes: int
    ) -> "Tree":
        """Copy a fitted tree with only the splits that ``is_split`` marks among its nodes.

        The tree's labels are the classes' numbers. A class that it never saw gets a share of zero.
        """
        nodes = fitted.tree_
        left = nodes.children_left
        right = nodes.children_right
        is_kept = np.zeros(nodes.node_count, dtype=bool)
        is_kept[ROOT] = True
        is_kept[left[is_split]] = True
        is_kept[right[is_split]] = True
        new_number = np.cumsum(is_kept) - 1

        class_shares = np.zeros((nodes.node_count, n_classes))
        class_shares[:, fitted.classes_] = nodes.value[:, 0]
        missing_left = is_split & nodes.missing_go_to_left.astype(bool)
        return cls(
            feature=np.where(is_split, nodes.feature, _UNDEFINED)[is_kept],
            threshold=np.where(is_split, nodes.threshold, _UNDEFINED)[is_kept],
            left=np.where(is_split, new_number[left], _NO_CHILD)[is_kept],
            right=np.where(is_split, new_number[right], _NO_CHILD)[is_kept],
            missing_left=missing_left[is_kept],
            class_shares=class_shares[is_kept],
            n_rows=nodes.n_node_samples[is_kept],
        )

    def n_leaves(self) -> int:
        """Count the leaves."""
        return int(np.count_nonzero(self.left == _NO_CHILD))

    def depth(self) -> int:
        """Count the splits on the longest path from the root to a leaf."""
        depths = np.zeros(len(self.left), dtype=np.int64)
        for node in np.flatnonzero(self.left >= 0):  # Children are numbered after their parent.
            depths[[self.left[node], self.right[node]]] = depths[node] + 1
        return int(depths.max())

    def leaves(self, X: np.ndarray) -> Ints:
        """Return the leaf of each row of ``X``, moving all the rows down one level at a time."""
        node_of_row = np.full(len(X), ROOT, dtype=np.int64)
        for _ in range(len(self.left)):  # No path is longer than the number of nodes.
            rows = np.flatnonzero(self.left[node_of_row] >= 0)
            if len(rows) == 0:
                break
            nodes = node_of_row[rows]
            # scikit-learn grew the tree on values in single precision.
            values = X[rows, self.feature[nodes]].astype(np.float32)
            at_or_below = values <= self.threshold[nodes]
            goes_left = np.where(np.isnan(values), self.missing_left[nodes], at_or_below)
            node_of_row[rows] = np.where(goes_left, self.left[nodes], self.right[nodes])
        return node_of_row
