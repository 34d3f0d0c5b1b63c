"""A fitted tree as plain arrays.

scikit-learn changes how it stores its trees between versions, and a saved model must outlive that.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skforecast_bn._utils import Floats, Ints, stored


@stored("tree")
@dataclass(frozen=True)
class Tree:
    """One entry a node. A leaf's children are -1. ``shares`` has one column a class."""

    feature: Ints
    threshold: Floats
    left: Ints
    right: Ints
    missing_left: np.ndarray
    shares: Floats
    days: Ints

    @classmethod
    def copy_of(cls, fitted: Any, classes: np.ndarray) -> "Tree":
        """Copy a ``DecisionTreeClassifier``. A class that it never saw gets a share of zero."""
        tree = fitted.tree_
        return cls(
            np.array(tree.feature),
            np.array(tree.threshold),
            np.array(tree.children_left),
            np.array(tree.children_right),
            np.array(tree.missing_go_to_left, dtype=bool),
            tree.value[:, 0] @ (fitted.classes_[:, None] == classes),
            np.array(tree.n_node_samples),
        )

    def leaves(self, X: np.ndarray) -> Ints:
        """Return each row's leaf."""
        nodes = np.zeros(len(X), dtype=np.int64)
        for _ in self.left:
            rows = np.flatnonzero(self.left[nodes] >= 0)
            if not len(rows):
                break
            at = nodes[rows]
            values = X[rows, self.feature[at]].astype(np.float32)  # The tree was grown on these.
            left = np.where(np.isnan(values), self.missing_left[at], values <= self.threshold[at])
            nodes[rows] = np.where(left, self.left[at], self.right[at])
        return nodes
