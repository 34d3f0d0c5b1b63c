"""A fitted tree as plain arrays.

scikit-learn changes how it stores its trees between versions, and a saved model must outlive that.
"""

from dataclasses import dataclass

import numpy as np
from sklearn.tree import DecisionTreeClassifier

from skforecast_bn._utils import Floats, Ints, declare, stored

ROOT = 0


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
    def copy_of(cls, fitted: DecisionTreeClassifier, classes: np.ndarray) -> "Tree":
        """Copy a fitted tree. Of ``classes``, one that it never saw gets a share of zero."""
        nodes = fitted.tree_
        class_shares = np.zeros((nodes.node_count, len(classes)))
        was_seen = np.isin(classes, fitted.classes_)  # Both are sorted.
        class_shares[:, was_seen] = nodes.value[:, 0]
        return cls(
            feature=np.array(nodes.feature),
            threshold=np.array(nodes.threshold),
            left=np.array(nodes.children_left),
            right=np.array(nodes.children_right),
            missing_left=np.array(nodes.missing_go_to_left, dtype=bool),
            class_shares=class_shares,
            n_rows=np.array(nodes.n_node_samples),
        )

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
