"""Ward's discretisation as a transformer."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from skforecast_bn._utils import Floats, check_count_or_aic, check_int
from skforecast_bn.data import to_pandas
from skforecast_bn.discretize._ward import Bins, WardTree


class WardDiscretizer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Cut each feature into ordinal bins by Ward's clustering.

    Parameters
    ----------
    n_bins : int or "aic", default="aic"
        Bins for each feature, or "aic" to choose from 2 to ``max_bins``. Given a numeric ``y``,
        the AIC is ln σ² + 2L/T, where σ² is the mean squared residual of ``y`` about its mean in
        each of the L bins. Given labels it uses their likelihood in each bin, and without ``y``
        the histogram's. A feature never gets more bins than it has distinct values.
    max_bins : int, default=10

    Attributes
    ----------
    n_bins_ : ndarray of shape (n_features,)
    bin_edges_ : ndarray of arrays, of shape (n_features,)
        The training minimum, the points midway between clusters, and the maximum. A value on an
        edge is in the lower bin, and one outside the training range is in the nearest bin.
    centroids_ : ndarray of arrays, of shape (n_features,)
        The mean of each bin.
    aic_ : list of dict
        For each feature, the AIC of each bin count that was tried.

    References
    ----------
    Ward, "Hierarchical Grouping to Optimize an Objective Function", 1963.
    """

    def __init__(self, n_bins: int | str = "aic", max_bins: int = 10) -> None:
        self.n_bins = n_bins
        self.max_bins = max_bins

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the bins.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        y : array-like of shape (n_samples,), optional
            A target, used only to choose the number of bins.

        Returns
        -------
        self
        """
        counts = check_count_or_aic("n_bins", self.n_bins, check_int("max_bins", self.max_bins, 2))
        if y is None:
            X = validate_data(self, to_pandas(X), dtype=np.float64)
        else:
            X, y = validate_data(self, to_pandas(X), y, dtype=np.float64)
        self.bin_edges_ = np.empty(X.shape[1], dtype=object)
        self.centroids_ = np.empty(X.shape[1], dtype=object)
        self.aic_: list[dict[int, float]] = []
        for k, column in enumerate(X.T):
            tree = WardTree(column)
            cuts = {len(bins): bins for bins in map(tree.cut, counts)}
            aic = {
                size: _histogram_aic(bins, tree.sorted) if y is None else _aic(bins, column, y)
                for size, bins in cuts.items()
                if self.n_bins == "aic"
            }
            best = cuts[min(aic, key=aic.__getitem__) if aic else min(cuts)]
            self.bin_edges_[k] = np.concatenate([tree.sorted[:1], best.edges, tree.sorted[-1:]])
            self.centroids_[k] = best.centroids
            self.aic_.append(aic)
        self.n_bins_ = np.array([len(centroids) for centroids in self.centroids_])
        return self

    def transform(self, X: Any) -> Floats:
        """Replace each value by the number of its bin, from 0.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_features)
        """
        check_is_fitted(self)
        X = validate_data(self, to_pandas(X), dtype=np.float64, reset=False)
        codes = np.empty(X.shape)
        for k, edges in enumerate(self.bin_edges_):
            codes[:, k] = np.searchsorted(edges[1:-1], X[:, k])
        return codes

    def inverse_transform(self, X: Any) -> Floats:
        """Replace each bin number by the mean of its bin.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_features)
        """
        check_is_fitted(self)
        codes = check_array(X, dtype=np.float64)
        if codes.shape[1] != self.n_features_in_:
            raise ValueError(f"X has {codes.shape[1]} features, not {self.n_features_in_}.")
        if ((codes < 0) | (codes >= self.n_bins_) | (codes % 1 != 0)).any():
            raise ValueError("X must hold bin numbers: whole numbers from 0 to n_bins_ - 1.")
        columns = zip(self.centroids_, codes.astype(np.intp).T, strict=True)
        return np.column_stack([centroids[column] for centroids, column in columns])


def _aic(bins: Bins, values: Floats, y: np.ndarray) -> float:
    codes = bins.encode(values).astype(np.intp)
    if y.dtype.kind in "fiub":
        y = y.astype(np.float64)
        residuals = y - (np.bincount(codes, y) / bins.counts)[codes]
        # The floor makes exact fits tie, so that the fewest bins win.
        variance = max(np.mean(residuals**2), 1e-20 * np.mean(y**2), np.finfo(float).tiny)
        return float(np.log(variance) + 2 * len(bins) / len(y))
    classes, labels = np.unique(y, return_inverse=True)
    cells = codes * len(classes) + labels
    likelihood = np.log(np.bincount(cells)[cells] / bins.counts[codes]).mean()
    return float(-2 * likelihood + 2 * len(bins) * (len(classes) - 1) / len(y))


def _histogram_aic(bins: Bins, ordered: Floats) -> float:
    widths = np.diff(np.concatenate([ordered[:1], bins.edges, ordered[-1:]]))
    share = bins.counts / len(ordered)
    log_density = np.log(share) - np.log(np.maximum(widths, np.finfo(float).tiny))
    # Each bin after the first fits a probability and an edge.
    return float(-2 * share @ log_density + 4 * (len(bins) - 1) / len(ordered))
