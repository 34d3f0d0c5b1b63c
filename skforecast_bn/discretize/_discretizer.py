"""Ward's discretisation as a scikit-learn transformer."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from skforecast_bn._utils import Floats, check_count_or_aic, check_int, unfitted_on_failure
from skforecast_bn.data import to_pandas
from skforecast_bn.discretize._ward import Bins, WardTree

# The residual variance counts as at least this share of the target's mean square. Exact fits then
# tie, and the fewest bins win.
_MIN_RELATIVE_VARIANCE = 1e-20
# The floor under the argument of a logarithm.
_TINY = np.finfo(float).tiny


class WardDiscretizer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    r"""Cut each feature into ordinal bins by Ward's clustering.

    Each distinct value starts as a cluster. At each turn, the two clusters :math:`C_i` and
    :math:`C_j` are merged that least raise the sum of squares, as in equations (25) and (26) of
    Zuo, Harada and Kita:

    .. math::

        D(C_i, C_j) = E(C_i \cup C_j) - E(C_i) - E(C_j)

    Here :math:`E(C)` is the sum of the squared distances of the values in :math:`C` from their
    mean. The last :math:`L` clusters are the bins.

    With ``n_bins="aic"``, :math:`L` minimises an AIC per row, of :math:`T` rows. For a numeric
    target it is that of equation (22), where :math:`\sigma^2` is the mean squared residual of the
    target about its mean in each bin:

    .. math::

        \mathrm{AIC} = \ln \sigma^2 + \frac{2L}{T}

    For a target of :math:`K` labels that are not numbers, let :math:`p_t` be the share of the rows
    in the bin of row :math:`t` that have its label:

    .. math::

        \mathrm{AIC} = -\frac{2}{T} \sum_{t=1}^{T} \ln p_t + \frac{2L(K-1)}{T}

    Without a target it is that of the histogram, whose bin :math:`l` has the width :math:`w_l` and
    the share :math:`q_l` of the rows:

    .. math::

        \mathrm{AIC} = -2 \sum_{l=1}^{L} q_l \ln \frac{q_l}{w_l} + \frac{4(L-1)}{T}

    Parameters
    ----------
    n_bins : int or "aic", default="aic"
        The number of bins of each feature, or "aic" to choose from 2 to ``max_bins``. A feature
        never gets more bins than it has distinct values.
    max_bins : int, default=10
        The most bins that the AIC may choose.

    Attributes
    ----------
    n_bins_ : ndarray of shape (n_features,)
        The number of bins of each feature.
    bin_edges_ : ndarray of arrays, of shape (n_features,)
        For each feature, in its unit: the training minimum, the points midway between clusters,
        and the maximum. A value on an edge is in the lower bin, and one outside the training range
        is in the nearest bin.
    centroids_ : ndarray of arrays, of shape (n_features,)
        For each feature, the mean of each bin.
    aic_ : list of dict of int to float
        For each feature, the AIC of each number of bins that was tried. The dicts are empty if
        ``n_bins`` is a number.
    n_features_in_ : int
        The number of features seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they all were strings.

    Notes
    -----
    A missing value is an error.

    References
    ----------
    Ward, "Hierarchical Grouping to Optimize an Objective Function", 1963.

    Zuo, Harada and Kita, "Improvement of Stock Price Forecast Using Bayesian Network", 2011.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> discretizer = bn.WardDiscretizer(n_bins=3).fit([[0], [1], [10], [12], [30]])
    >>> discretizer.bin_edges_[0].tolist()
    [0.0, 5.5, 21.0, 30.0]
    >>> codes = discretizer.transform([[-4], [9], [25]])
    >>> codes.tolist()
    [[0.0], [1.0], [2.0]]
    >>> discretizer.inverse_transform(codes).tolist()
    [[0.5], [11.0], [30.0]]
    """

    def __init__(self, n_bins: int | str = "aic", max_bins: int = 10) -> None:
        self.n_bins = n_bins
        self.max_bins = max_bins

    @unfitted_on_failure
    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the bins of each feature.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The numbers to cluster, one feature at a time.
        y : array-like of shape (n_samples,), optional
            A target, used only to choose the number of bins.

        Returns
        -------
        self
            The fitted discretiser.
        """
        max_bins = check_int("max_bins", self.max_bins, low=2)
        n_bins_to_try = check_count_or_aic("n_bins", self.n_bins, "max_bins", max_bins)
        if y is None:
            X = validate_data(self, to_pandas(X), dtype=np.float64)
        else:
            X, y = validate_data(self, to_pandas(X), y, dtype=np.float64)

        n_features = X.shape[1]
        self.bin_edges_ = np.empty(n_features, dtype=object)
        self.centroids_ = np.empty(n_features, dtype=object)
        self.aic_: list[dict[int, float]] = []
        for feature, values in enumerate(X.T):
            tree = WardTree(values)
            if self.n_bins == "aic":
                bins, aic = _choose_by_aic(tree, n_bins_to_try, values, y)
            else:
                bins = tree.cut(n_bins_to_try[0])
                aic = {}
            self.bin_edges_[feature] = _all_edges(bins, tree)
            self.centroids_[feature] = bins.centroids
            self.aic_.append(aic)
        self.n_bins_: np.ndarray = np.array([len(centroids) for centroids in self.centroids_])
        return self

    def transform(self, X: Any) -> Floats:
        """Replace each value by the number of its bin.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Numbers with the features that were seen in ``fit``.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            Whole numbers as floats. The lowest bin is 0.
        """
        check_is_fitted(self)
        X = validate_data(self, to_pandas(X), dtype=np.float64, reset=False)
        codes = np.empty(X.shape)
        for feature, edges in enumerate(self.bin_edges_):
            inner_edges = edges[1:-1]
            codes[:, feature] = np.searchsorted(inner_edges, X[:, feature])
        return codes

    def inverse_transform(self, X: Any) -> Floats:
        """Replace each bin number by the mean of its bin.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Bin numbers, as ``transform`` gives them.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            In the units of the features.
        """
        check_is_fitted(self)
        codes = check_array(X, dtype=np.float64)
        if codes.shape[1] != self.n_features_in_:
            raise ValueError(f"X has {codes.shape[1]} features, not {self.n_features_in_}.")
        if ((codes < 0) | (codes >= self.n_bins_) | (codes % 1 != 0)).any():
            raise ValueError("X must hold bin numbers: whole numbers from 0 to n_bins_ - 1.")
        values = np.empty(codes.shape)
        for feature, centroids in enumerate(self.centroids_):
            values[:, feature] = centroids[codes[:, feature].astype(np.intp)]
        return values


def _all_edges(bins: Bins, tree: WardTree) -> Floats:
    """Return the sample's minimum, the inner edges, and the sample's maximum."""
    return np.concatenate([tree.sorted_values[:1], bins.edges, tree.sorted_values[-1:]])


def _choose_by_aic(
    tree: WardTree, n_bins_to_try: range, values: Floats, y: np.ndarray | None
) -> tuple[Bins, dict[int, float]]:
    """Return the bins with the lowest AIC, and the AIC of each number of bins."""
    aic = {}
    for n_bins in n_bins_to_try:
        bins = tree.cut(n_bins)
        if len(bins) in aic:  # There are no more distinct values to part.
            break
        if y is None:
            aic[len(bins)] = _histogram_aic(bins, tree)
        elif y.dtype.kind in "fiub":
            aic[len(bins)] = _regression_aic(bins, values, y.astype(np.float64))
        else:
            aic[len(bins)] = _classification_aic(bins, values, y)
    best_n_bins = min(aic, key=lambda n_bins: aic[n_bins])
    return tree.cut(best_n_bins), aic


def _regression_aic(bins: Bins, values: Floats, y: Floats) -> float:
    """Return ln σ² + 2L/T, equation (22), for the forecast of ``y`` by its mean in each bin."""
    codes = bins.encode(values).astype(np.intp)
    bin_means = np.bincount(codes, weights=y) / bins.counts
    residuals = y - bin_means[codes]
    variance = max(np.mean(residuals**2), _MIN_RELATIVE_VARIANCE * np.mean(y**2), _TINY)
    return float(np.log(variance) + 2 * len(bins) / len(y))


def _classification_aic(bins: Bins, values: Floats, y: np.ndarray) -> float:
    """Return the AIC per row for the forecast of labels by their frequencies in each bin."""
    codes = bins.encode(values).astype(np.intp)
    classes, labels = np.unique(y, return_inverse=True)
    cells = codes * len(classes) + labels
    probabilities = np.bincount(cells)[cells] / bins.counts[codes]
    n_parameters = len(bins) * (len(classes) - 1)
    return float(-2 * np.log(probabilities).mean() + 2 * n_parameters / len(y))


def _histogram_aic(bins: Bins, tree: WardTree) -> float:
    """Return the AIC per row of the histogram as an estimate of the sample's density."""
    n_rows = len(tree.sorted_values)
    shares = bins.counts / n_rows
    widths = np.diff(_all_edges(bins, tree))
    log_densities = np.log(shares) - np.log(np.maximum(widths, _TINY))
    n_parameters = 2 * (len(bins) - 1)  # Each bin after the first has a probability and an edge.
    return float(-2 * shares @ log_densities + 2 * n_parameters / n_rows)
