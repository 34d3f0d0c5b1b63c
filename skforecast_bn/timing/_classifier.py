"""Buy and sell signals from a pruned classification tree."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from skforecast_bn._utils import (
    Floats,
    check_flag,
    check_int,
    check_real,
    declare,
    make_rng,
    unfitted_on_failure,
)
from skforecast_bn.base import Training, clock_of
from skforecast_bn.data import to_pandas
from skforecast_bn.timing._labels import DEFAULT_HORIZON, HOLD, SIGNALS, carry_forward
from skforecast_bn.timing._pruning import impurity_importances, kept_splits, validation_losses
from skforecast_bn.timing._tree import ROOT, Tree

# Two probabilities that are closer than this differ only by rounding, and tie.
_TIE_TOLERANCE = 1e-9


class _Condition(NamedTuple):
    """One clause of a rule, such as "rsi <= 30" or "rsi is missing"."""

    feature: str
    relation: str
    value: str

    def __str__(self) -> str:
        return f"{self.feature} {self.relation} {self.value}"


class _Rule(NamedTuple):
    """One leaf of the tree, in words."""

    signal: Any
    text: str


class CARTTimingClassifier(ClassifierMixin, BaseEstimator):
    r"""Learn buy and sell days with scikit-learn's classification tree.

    Let :math:`p_{mk}` be the share of class :math:`k` in the training weight of node :math:`m`.
    Each split most reduces the weighted Gini impurity

    .. math::

        G_m = 1 - \sum_k p_{mk}^2

    The tree is then pruned to the subtree :math:`T` with the lowest cost

    .. math::

        C(T) = \sum_{m \in T} (w_m G_m + \alpha)

    where the sum is over its leaves, :math:`w_m` is a leaf's share of all the training weight, and
    :math:`\alpha` is the strength of the pruning. A row's probabilities are the :math:`p_{mk}` of
    its leaf. By default :math:`\alpha` has the lowest mean Brier score in time-ordered validation.
    With :math:`o_k` equal to 1 for the true class and 0 for the others, a row in leaf :math:`m`
    scores

    .. math::

        B = \sum_k (p_{mk} - o_k)^2

    Features may be missing, and each split sends the missing values to one side. A row whose text
    label is missing is left out of the training.

    Accuracy on turning points says nothing about trading, since a trough is a recent low by
    construction. Judge the signals with ``backtest_signals``.

    Parameters
    ----------
    max_depth : int or None, default=5
        The most splits from the root to a leaf. None sets no limit.
    min_samples_leaf : int, default=20
        The fewest training rows in a leaf.
    ccp_alpha : float or "cv", default="cv"
        The strength :math:`\alpha` of the pruning, or "cv" to choose it by validation. With too
        few rows for that, the tree is not pruned.
    carry : int, default=26
        Steps after a turning point that are trained on with its label, up to the next one. Buying
        a little late still pays, while a tree that learns the trough alone buys at every new low
        on the way down. It applies only where "buy" and "sell" alternate.
    balanced : bool, default=True
        Give each class the same total weight, in training and in validation. Turning points are
        rare.
    n_splits : int, default=4
        The number of validation periods.
    gap : int, optional
        How many steps the labels look ahead. That many rows are left out before each validation
        period, and at the end of the training rows, so that no label has seen what follows them.
        The default is the horizon that ``turning_points`` recorded. Without one, it is 13 for the
        labels "buy", "hold" and "sell", and 0 for others.
    random_state : int, Generator or None, default=0
        Breaks ties between splits.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels, sorted as the columns of ``predict_proba``.
    n_leaves_ : int
        The number of leaves after pruning.
    depth_ : int
        The most splits from the root to a leaf, after pruning.
    ccp_alpha_ : float
        The strength :math:`\alpha`, as given or chosen. Of equal scores the strongest wins.
    validation_loss_ : dict of float to float
        The Brier score of each pruning strength that was tried.
    feature_importances_ : ndarray of shape (n_features,)
        Each feature's share of the reduction in impurity.
    training_ : Training
        The rows' ``step`` and last date ``end``.

    See Also
    --------
    TechnicalIndicators : The paper's features.
    turning_points : The labels.

    References
    ----------
    Takahashi, "金融時系列分析と逐次分析法" (Financial time series and sequential analysis), section
    3, which has no equations.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> close = bn.load_sp500()["close"].loc["2010":"2015"]
    >>> windows = bn.make_price_windows(close)
    >>> indicators = bn.TechnicalIndicators(periods=[13], statistics=["value"])
    >>> X = indicators.set_output(transform="pandas").fit_transform(windows)
    >>> y = bn.turning_points(close).loc[X.index]
    >>> model = bn.CARTTimingClassifier(max_depth=1).fit(X.loc[:"2014"], y.loc[:"2014"])
    >>> print(model.rules())
    sell if price_position_13 <= 68.26  (480 days, weight 54%)
    hold if price_position_13 > 68.26  (606 days, weight 46%)
    >>> model.predict(X.loc["2015"])[:3].tolist()
    ['hold', 'sell', 'sell']
    """

    _saved = declare(tree="_tree")

    def __init__(
        self,
        max_depth: int | None = 5,
        min_samples_leaf: int = 20,
        ccp_alpha: float | str = "cv",
        *,
        carry: int = 26,
        balanced: bool = True,
        n_splits: int = 4,
        gap: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.max_depth = max_depth
        self.min_samples_leaf = min_samples_leaf
        self.ccp_alpha = ccp_alpha
        self.carry = carry
        self.balanced = balanced
        self.n_splits = n_splits
        self.gap = gap
        self.random_state = random_state

    @classmethod
    def published(cls, **overrides: Any) -> Self:
        """Return the paper's tree, which learns the turning points themselves.

        Parameters
        ----------
        **overrides
            Parameters to set otherwise.

        Returns
        -------
        CARTTimingClassifier
            An unfitted classifier.
        """
        paper: dict[str, Any] = {"carry": 0}
        parameters = paper | overrides
        return cls(**parameters)

    @unfitted_on_failure
    def fit(self, X: Any, y: Any) -> Self:
        """Grow and prune the tree.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Rows in time order. Values may be missing.
        y : array-like of shape (n_rows,)
            Labels. A row whose text label is missing is left out.

        Returns
        -------
        self
            The fitted classifier.
        """
        X = to_pandas(X)
        y = _squeeze_labels(y)
        self.training_ = Training.of(clock_of(y, X))
        X, y, gap = self._validate_training_rows(X, y)
        self.classes_ = np.unique(y)
        if len(self.classes_) < 2:
            raise ValueError(
                f"The training labels are all of one class, {y.tolist()[0]!r}, so there is nothing "
                "to learn. Give a longer period, or a smaller horizon or min_move."
            )
        y = carry_forward(y, check_int("carry", self.carry, low=0))
        # scikit-learn sorts the labels several times in each fit, which is slow for text.
        class_numbers = np.searchsorted(self.classes_, y)

        unpruned = self._make_tree().fit(X, class_numbers)
        self.ccp_alpha_, self.validation_loss_ = self._choose_pruning(
            unpruned, X, class_numbers, gap
        )
        is_split = kept_splits(unpruned.tree_, self.ccp_alpha_)

        self._tree = Tree.copy_of(unpruned, is_split, len(self.classes_))
        self.n_leaves_ = self._tree.n_leaves()
        self.depth_ = self._tree.depth()
        self.feature_importances_ = impurity_importances(unpruned.tree_, is_split)
        return self

    def _validate_training_rows(self, X: Any, y: Any) -> tuple[Floats, np.ndarray, int]:
        """Return the rows that have a label and come before the gap, their labels, and the gap."""
        horizon = getattr(y, "attrs", {}).get("horizon")
        has_label = None
        if _is_text(y):
            if isinstance(X, pd.DataFrame) and isinstance(y, pd.Series) and len(X) != len(y):
                raise ValueError("X and y differ in length. Select the labels with y.loc[X.index].")
            y, has_label = _fill_missing_labels(y)
            if not horizon and set(y) <= set(SIGNALS):
                horizon = DEFAULT_HORIZON
        X, y = validate_data(self, X, y, ensure_all_finite="allow-nan")
        check_classification_targets(y)

        gap = horizon or 0
        if self.gap is not None:
            gap = check_int("gap", self.gap, low=0)
        if len(y) <= gap:
            raise ValueError(f"Too few rows: n_samples={len(y)}, and the gap takes {gap}.")
        keep = np.arange(len(y)) < len(y) - gap
        if has_label is not None:
            keep &= has_label
        if not keep.any():
            raise ValueError("Every label before the gap is missing.")
        return X[keep], y[keep], gap

    def _make_tree(self) -> DecisionTreeClassifier:
        """Validate the options of growth, and return an unfitted tree without pruning."""
        max_depth = None
        if self.max_depth is not None:
            max_depth = check_int("max_depth", self.max_depth)
        min_samples_leaf = check_int("min_samples_leaf", self.min_samples_leaf)
        class_weight = "balanced" if check_flag("balanced", self.balanced) else None
        seed = int(make_rng(self.random_state).integers(2**31))
        return DecisionTreeClassifier(
            max_depth=max_depth,
            min_samples_leaf=min_samples_leaf,
            class_weight=class_weight,
            random_state=seed,
        )

    def _choose_pruning(
        self, tree: DecisionTreeClassifier, X: Floats, y: np.ndarray, gap: int
    ) -> tuple[float, dict[float, float]]:
        """Return the strength of the pruning, and the validation loss of each that was tried."""
        n_splits = check_int("n_splits", self.n_splits, low=2)
        if self.ccp_alpha != "cv":
            alpha = check_real("ccp_alpha, unless 'cv',", self.ccp_alpha, 0, closed=True)
            return alpha, {}

        # The first fold trains on about this many rows, and needs enough for two leaves.
        n_first_rows = len(y) // (n_splits + 1) - gap
        if n_first_rows <= 2 * self.min_samples_leaf:
            return 0.0, {}
        losses = validation_losses(tree, X, y, n_splits, gap)
        best_alpha = min(losses, key=lambda alpha: losses[alpha])
        return best_alpha, losses

    def predict_proba(self, X: Any) -> Floats:
        """Give each class's share of the training weight in each row's leaf.

        With ``balanced``, these are the probabilities if all classes were equally common.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Rows with the features that ``fit`` saw. Values may be missing.

        Returns
        -------
        ndarray of shape (n_rows, n_classes)
            The shares, in the order of ``classes_``.
        """
        check_is_fitted(self)
        X = validate_data(self, to_pandas(X), ensure_all_finite="allow-nan", reset=False)
        leaves = self._tree.leaves(X)
        return self._tree.class_shares[leaves]

    def predict(self, X: Any) -> np.ndarray:
        """Give each row's signal. A tie, as in a tree pruned to its root, is "hold".

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Rows with the features that ``fit`` saw. Values may be missing.

        Returns
        -------
        ndarray of shape (n_rows,)
            The class with the largest share in each row's leaf.
        """
        return self._most_probable(self.predict_proba(X))

    def _most_probable(self, probabilities: Floats) -> np.ndarray:
        """Return each row's most probable class. A tie is "hold", if that is one of the classes."""
        choices = probabilities.argmax(axis=1)
        classes = self.classes_.tolist()
        if HOLD in classes:
            ascending = np.sort(probabilities, axis=1)
            lead = ascending[:, -1] - ascending[:, -2]
            choices[lead < _TIE_TOLERANCE] = classes.index(HOLD)
        return self.classes_[choices]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Give the accuracy on the rows that have a label. It says nothing about trading.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Rows with the features that ``fit`` saw.
        y : array-like of shape (n_rows,)
            The true labels, which may be missing.
        sample_weight : array-like of shape (n_rows,), optional
            Each row's weight. By default they are equal.

        Returns
        -------
        float
            The weighted share of the labels that are predicted.
        """
        labels = np.ravel(_squeeze_labels(y))
        has_label = ~pd.isna(labels)
        weights = None
        if sample_weight is not None:
            weights = np.asarray(sample_weight)[has_label]
        predictions = self.predict(X)[has_label]
        return float(accuracy_score(labels[has_label], predictions, sample_weight=weights))

    def rules(self, feature_names: Sequence[str] | None = None) -> str:
        """Write the tree as one rule a leaf.

        A rule names missing values only where a split parts them from all the known ones. At any
        other split they take the side that ``describe_nodes`` gives, and count among its rows.

        Parameters
        ----------
        feature_names : sequence of str, optional
            Such as ``pipeline[:-1].get_feature_names_out()``, if ``fit`` saw no names.

        Returns
        -------
        str
            One line for each leaf: its signal, its conditions, its number of training rows, and
            the signal's share of their weight. The rules for "hold" come last.
        """
        nodes = self.describe_nodes(feature_names)
        rules = list(_leaf_rules(nodes, ROOT, [], set(), self.training_.step.noun))
        rules.sort(key=lambda rule: (rule.signal == HOLD, str(rule.signal)))
        return "\n".join(f"{rule.signal!s:<4} {rule.text}" for rule in rules)

    def describe_nodes(self, feature_names: Sequence[str] | None = None) -> pd.DataFrame:
        """Tabulate the tree.

        Parameters
        ----------
        feature_names : sequence of str, optional
            As in ``rules``.

        Returns
        -------
        DataFrame
            For each node: its ``feature`` and ``threshold``, its ``left`` (at or below) and
            ``right`` child or -1, the side that ``missing`` values take, its ``signal``, that
            signal's ``weight``, and its training rows, under ``days``.
        """
        check_is_fitted(self)
        if feature_names is None:
            numbered = [f"x{column}" for column in range(self.n_features_in_)]
            feature_names = getattr(self, "feature_names_in_", numbered)
        if len(feature_names) != self.n_features_in_:
            raise ValueError(f"feature_names must hold {self.n_features_in_} names.")

        tree = self._tree
        split_features = [feature_names[column] if column >= 0 else "" for column in tree.feature]
        table = pd.DataFrame(
            {
                "feature": split_features,
                "threshold": tree.threshold,
                "left": tree.left,
                "right": tree.right,
                "missing": np.where(tree.missing_left, "left", "right"),
                "signal": self._most_probable(tree.class_shares),
                "weight": tree.class_shares.max(axis=1),
                "days": tree.n_rows,
            }
        )
        return table.rename_axis("node")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _squeeze_labels(y: Any) -> Any:
    """Turn a frame with one column into a Series, and leave other labels as they are."""
    y = to_pandas(y)
    if isinstance(y, pd.DataFrame) and y.shape[1] == 1:
        return y.iloc[:, 0]
    return y


def _is_text(y: Any) -> bool:
    """Whether the labels are one column of strings, or of objects that may be strings."""
    labels = np.asarray(y)
    return labels.ndim == 1 and labels.dtype.kind in "OU"


def _fill_missing_labels(y: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return text labels with a stand-in for each missing one, and a mask of the real ones.

    The stand-in, which is the first real label, lets scikit-learn validate all the rows.
    """
    labels = np.asarray(y, dtype=object)
    has_label = ~pd.isna(labels)
    if not has_label.any():
        raise ValueError("Every label is missing. Give more rows than the horizon.")
    if has_label.all():
        return np.asarray(y), has_label
    stand_in = labels[has_label][0]
    return np.where(has_label, labels, stand_in), has_label


def _leaf_rules(
    nodes: pd.DataFrame, node: int, conditions: list[_Condition], known: set[str], step_noun: str
) -> Iterator[_Rule]:
    """Yield the rule of each leaf under a node, given the ``conditions`` that lead to the node.

    ``nodes`` is the table of ``describe_nodes``. ``known`` holds the features whose missing values
    an earlier split sent the other way, and ``step_noun`` is a word such as "day".
    """
    row = nodes.loc[node]
    is_leaf = row["left"] < 0
    if is_leaf:
        premise = "always"
        if conditions:
            premise = "if " + " and ".join(str(condition) for condition in conditions)
        support = f"{row['days']} {step_noun}s, weight {row['weight']:.0%}"
        yield _Rule(row["signal"], f"{premise}  ({support})")
        return

    feature = row["feature"]
    if np.isinf(row["threshold"]) and feature in known:
        # scikit-learn 1.6 can train on a missing value on the wrong side of a split, and then
        # give it a leaf that no row can reach.
        yield from _leaf_rules(nodes, row["left"], conditions, known, step_noun)
        return

    for side in ("left", "right"):
        narrowed = _add_split(conditions, feature, row["threshold"], side)
        known_below = known
        if side != row["missing"]:
            known_below = known | {feature}
        yield from _leaf_rules(nodes, row[side], narrowed, known_below, step_noun)


def _add_split(
    conditions: list[_Condition], feature: str, threshold: float, side: str
) -> list[_Condition]:
    """Return the conditions that hold on one side of a split, without those that it replaces."""
    parts_missing_values = np.isinf(threshold)
    if parts_missing_values and side == "left":
        return [*conditions, _Condition(feature, "is", "known")]
    if parts_missing_values:
        # A missing value meets no bound. The earlier splits on its feature only sent it this way.
        kept = [earlier for earlier in conditions if earlier.feature != feature]
        return [*kept, _Condition(feature, "is", "missing")]

    relation = "<=" if side == "left" else ">"
    # A later bound on the same side of the same feature is tighter, and replaces the earlier.
    kept = [
        earlier
        for earlier in conditions
        if earlier.feature != feature or earlier.relation != relation
    ]
    return [*kept, _Condition(feature, relation, f"{threshold:.4g}")]
