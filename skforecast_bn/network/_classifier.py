"""A classifier on discrete features, whose parents the K2 score chooses."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from skforecast_bn._utils import Floats, Ints, declare, unfitted_on_failure, warn
from skforecast_bn.data import to_pandas
from skforecast_bn.network._k2 import log_k2
from skforecast_bn.network._settings import SearchSettings
from skforecast_bn.network._tables import fit_table

# A feature of floats looks continuous if its distinct values are more than this many, and more
# than this share of the rows.
_MAX_CATEGORIES = 100
_MAX_CATEGORY_SHARE = 0.5


class K2NetworkClassifier(ClassifierMixin, BaseEstimator):
    r"""Predict a class from the discrete features that the K2 score picks as its parents.

    A feature becomes a parent if it raises the logarithm of the K2 score, equation (18) of Zuo,
    Harada and Kita, by more than ``parent_penalty``:

    .. math::

        K2 = \prod_{j=1}^{M} \frac{(L-1)!}{(N_j + L - 1)!} \prod_{k=1}^{L} N_{jk}!

    There are :math:`L` classes, and the parents' values form :math:`M` configurations.
    :math:`N_{jk}` counts the rows with configuration :math:`j` and class :math:`k`, and
    :math:`N_j` is its sum over :math:`k`.

    With joint inference, each parent in turn refines the probability of class :math:`k`:

    .. math::

        P_i(k) = \frac{n_{ik} + \alpha P_{i-1}(k)}{n_i + \alpha}

    Here :math:`n_i` counts the training rows that match the first :math:`i` parents,
    :math:`n_{ik}` those of them in class :math:`k`, :math:`\alpha` is ``smoothing``, and
    :math:`P_0` holds the frequencies of the classes. If no row matches, :math:`P_i` is
    :math:`P_{i-1}`.

    With naive inference, as in equations (16) and (17), let :math:`Q_i` be that estimate from
    parent :math:`i` alone. The probability of class :math:`k` is then

    .. math::

        P(k) \propto P_0(k) \prod_i \frac{Q_i(k)}{P_0(k)}

    Parameters
    ----------
    parents : "k2" or list of str, default="k2"
        Search for parents, or use these columns. An array's columns are "x0", "x1", ...
    inference : {"joint", "naive"}, default="joint"
        One table over all parents, or naive Bayes on them. The search scores the joint table in
        either case.
    search : {"greedy", "ordered"}, default="greedy"
        Add the best feature at each turn, or pass once through the columns in order, as in
        section 3.3 of the paper.
    max_parents : int, default=4
        The most parents that the search may add.
    parent_penalty : float, default=0.0
        How much a parent must raise the log score.
    smoothing : float, default=1.0
        The weight, in rows, of the estimate without the last parent.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The class labels, sorted.
    parents_ : list of str
        The features in the table, in the order in which they were added.
    k2_score_ : float
        The log K2 score of those parents on the training data.
    n_features_in_ : int
        The number of features seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they all were strings.

    See Also
    --------
    WardDiscretizer : Turns continuous features into discrete ones.

    Notes
    -----
    A missing value in training is an error: give it a category of its own. At prediction time, a
    value that was not seen in training matches no row.

    References
    ----------
    Cooper and Herskovits, "A Bayesian Method for the Induction of Probabilistic Networks from
    Data", 1992.

    Zuo, Harada and Kita, "Improvement of Stock Price Forecast Using Bayesian Network", 2011.

    Examples
    --------
    >>> import numpy as np
    >>> import skforecast_bn as bn
    >>> X = np.random.default_rng(0).integers(3, size=(300, 4))
    >>> y = np.where(X[:, 1] + X[:, 3] > 2, "up", "down")
    >>> classifier = bn.K2NetworkClassifier().fit(X, y)
    >>> sorted(classifier.parents_)
    ['x1', 'x3']
    >>> classifier.predict([[0, 2, 0, 2], [2, 0, 2, 0]]).tolist()
    ['up', 'down']
    """

    _saved = declare(columns="_parent_columns", categories="_parent_categories", table="_table")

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

    @unfitted_on_failure
    def fit(self, X: Any, y: Any) -> Self:
        """Choose the parents and count their table.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Numbers or strings. Each distinct value is a category.
        y : array-like of shape (n_samples,)
            The class of each row.

        Returns
        -------
        self
            The fitted classifier.
        """
        X, y = validate_data(self, to_pandas(X), y, dtype=None)
        check_classification_targets(y)
        default_names = [f"x{column}" for column in range(X.shape[1])]
        names = list(getattr(self, "feature_names_in_", default_names))
        settings = SearchSettings.from_estimator(self, names)
        self.classes_, child = np.unique(y, return_inverse=True)

        codes = {}
        categories = {}
        most_categories = max(_MAX_CATEGORIES, _MAX_CATEGORY_SHARE * len(X))
        for name, values in zip(names, X.T, strict=True):
            codes[name], categories[name] = _find_categories(values)
            if X.dtype.kind == "f" and len(categories[name]) > most_categories:
                warn(
                    f"Feature {name!r} looks continuous, and each of its values is taken as a "
                    "category. Put a WardDiscretizer in front."
                )

        self.parents_, self._table = fit_table(codes, child, len(self.classes_), settings)
        self._parent_columns = [names.index(name) for name in self.parents_]
        self._parent_categories = [categories[name] for name in self.parents_]
        self.k2_score_: float = log_k2(self._table.counts)
        return self

    def predict_proba(self, X: Any) -> Floats:
        """Return the probability of each class.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows with the features that were seen in ``fit``.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            The columns are in the order of ``classes_``.
        """
        check_is_fitted(self)
        X = validate_data(self, to_pandas(X), dtype=None, reset=False)
        parent_codes = []
        for column, categories in zip(self._parent_columns, self._parent_categories, strict=True):
            parent_codes.append(_encode(X[:, column], categories))
        return self._table.lookup(parent_codes, len(X)).by_row()

    def predict(self, X: Any) -> np.ndarray:
        """Return the most probable class.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Rows with the features that were seen in ``fit``.

        Returns
        -------
        ndarray of shape (n_samples,)
            Labels from ``classes_``.
        """
        most_probable = self.predict_proba(X).argmax(axis=1)
        return self.classes_[most_probable]

    def probability_table(self) -> pd.DataFrame:
        """Return each class's probability under each parent configuration seen in training.

        Returns
        -------
        DataFrame of shape (n_configurations, n_classes)
            Indexed by the values of ``parents_``.
        """
        check_is_fitted(self)
        table = self._table.to_frame(self.parents_, self._parent_categories)
        return table.set_axis(self.classes_, axis=1)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True
        return tags


def _find_categories(values: np.ndarray) -> tuple[Ints, np.ndarray]:
    """Return each value's code, and the sorted distinct values that the codes refer to."""
    try:
        codes, categories = pd.factorize(values, sort=True)
    except TypeError:
        raise TypeError("Each value of the X argument must be a string or a number.") from None
    if codes.min() < 0:
        raise ValueError("X contains a missing value. Give it a category of its own.")
    return codes, categories


def _encode(values: np.ndarray, categories: np.ndarray) -> Ints:
    """Return each value's position among the categories, or one past them if it is unseen."""
    codes = pd.Index(categories).get_indexer(values)
    return np.where(codes < 0, len(categories), codes)
