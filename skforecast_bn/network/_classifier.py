"""A classifier on discrete features, whose parents K2 chooses."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from skforecast_bn._utils import Floats, Ints, declare, warn
from skforecast_bn.data import to_pandas
from skforecast_bn.network._k2 import log_k2
from skforecast_bn.network._options import Rules
from skforecast_bn.network._tables import fit_table


class K2NetworkClassifier(ClassifierMixin, BaseEstimator):
    """Predict a class from the discrete features that the K2 score picks as its parents.

    Parameters
    ----------
    parents : "k2" or list of str, default="k2"
        Search for parents, or use these columns. An array's columns are "x0", "x1", ...
    inference : {"joint", "naive"}, default="joint"
        One table over all parents, or naive Bayes on them.
    search : {"greedy", "ordered"}, default="greedy"
        Add the best feature at each turn, or pass once through the columns in order.
    max_parents : int, default=4
    parent_penalty : float, default=0.0
        How much a parent must raise the log score.
    smoothing : float, default=1.0
        Rows of weight given to the estimate without the last parent. An unseen configuration
        or value gets that estimate.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    parents_ : list of str
    k2_score_ : float
    """

    _saved = declare(columns="_columns", categories="_categories", table="_table")

    def __init__(
        self,
        parents: str | Sequence[str] = "k2",
        inference: str = "joint",
        search: str = "greedy",
        max_parents: int = 4,
        parent_penalty: float = 0.0,
        smoothing: float = 1.0,
    ) -> None:
        self.parents = parents
        self.inference = inference
        self.search = search
        self.max_parents = max_parents
        self.parent_penalty = parent_penalty
        self.smoothing = smoothing

    def fit(self, X: Any, y: Any) -> Self:
        """Choose the parents and count their table.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Numbers or strings. Each distinct value is a category.
        y : array-like of shape (n_samples,)

        Returns
        -------
        self
        """
        X, y = validate_data(self, to_pandas(X), y, dtype=None)
        check_classification_targets(y)
        names = list(getattr(self, "feature_names_in_", (f"x{k}" for k in range(X.shape[1]))))
        rules = Rules.read(self, names)
        self.classes_, child = np.unique(y, return_inverse=True)
        nodes, categories = {}, {}
        for name, column in zip(names, X.T, strict=True):
            nodes[name], categories[name] = _factorize(column)
            if X.dtype.kind == "f" and len(categories[name]) > max(100, len(X) / 2):
                warn(
                    f"Feature {name!r} looks continuous, and each of its values is taken as a "
                    "category. Put a WardDiscretizer in front."
                )
        self.parents_, self._table = fit_table(nodes, child, len(self.classes_), rules)
        self._columns = [names.index(name) for name in self.parents_]
        self._categories = [categories[name] for name in self.parents_]
        self.k2_score_ = log_k2(self._table.counts)
        return self

    def predict_proba(self, X: Any) -> Floats:
        """Give each class's probability.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
        """
        check_is_fitted(self)
        X = validate_data(self, to_pandas(X), dtype=None, reset=False)
        parents = [
            # The code of an unseen value, -1, wraps round to one past the known ones.
            pd.Index(known).get_indexer(X[:, column]) % (len(known) + 1)
            for column, known in zip(self._columns, self._categories, strict=True)
        ]
        probabilities, places = self._table.lookup(parents, len(X))
        return probabilities[places]

    def predict(self, X: Any) -> np.ndarray:
        """Give the most probable class.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def probability_table(self) -> pd.DataFrame:
        """Show each class's probability under each parent configuration seen in training.

        Returns
        -------
        DataFrame of shape (n_configurations, n_classes)
        """
        check_is_fitted(self)
        frame = self._table.to_frame(self.parents_, self._categories)
        return frame.set_axis(self.classes_, axis=1)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True
        return tags


def _factorize(column: np.ndarray) -> tuple[Ints, np.ndarray]:
    try:
        codes, categories = pd.factorize(column, sort=True)
    except TypeError:
        raise TypeError("Each value of the X argument must be a string or a number.") from None
    if codes.min() < 0:
        raise ValueError("X contains a missing value. Give it a category of its own.")
    return codes, categories
