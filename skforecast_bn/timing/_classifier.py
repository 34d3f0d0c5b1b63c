"""Buy and sell signals from a pruned classification tree."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from skforecast_bn._utils import Floats, check_flag, check_int, check_real, declare, make_rng
from skforecast_bn.base import Training, clock_of
from skforecast_bn.data import to_pandas
from skforecast_bn.timing._labels import DEFAULT_HORIZON, HOLD, SIGNALS, carry_forward
from skforecast_bn.timing._pruning import choose_alpha
from skforecast_bn.timing._tree import Tree


class CARTTimingClassifier(ClassifierMixin, BaseEstimator):
    """Learn buy and sell days with scikit-learn's tree.

    Accuracy on turning points says nothing about trading, since a trough is a recent low by
    construction. Judge the signals with ``backtest_signals``.

    Parameters
    ----------
    max_depth : int or None, default=5
    min_samples_leaf : int, default=20
    ccp_alpha : float or "cv", default="cv"
        Strength of cost-complexity pruning, or "cv" for the best Brier score in time-ordered
        validation. With too few rows for that, the tree is not pruned.
    carry : int, default=26
        Steps after a turning point that are trained on with its label, up to the next one. Buying
        a little late still pays, while a tree that learns the trough alone buys at every new low
        on the way down. It applies only where "buy" and "sell" alternate.
    balanced : bool, default=True
        Give each class the same total weight. Turning points are rare.
    n_splits : int, default=4
    gap : int, optional
        How many steps the labels look ahead. That many rows are left out before each validation
        period, and at the end of the training rows, so that no label has seen what follows them.
        The default is the horizon that ``turning_points`` recorded, or else 13 for its labels.
    random_state : int, Generator or None, default=0
        Breaks ties between splits.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    n_leaves_, depth_ : int
    ccp_alpha_ : float
    validation_loss_ : dict of float to float
        The Brier score of each pruning strength that was tried.
    feature_importances_ : ndarray of shape (n_features,)
    training_ : Training
        The rows' ``step`` and last date ``end``.

    References
    ----------
    Takahashi, "金融時系列分析と逐次分析法" (Financial time series and sequential analysis).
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
        """
        paper: dict[str, Any] = {"carry": 0}
        return cls(**paper | overrides)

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
        """
        X, y = to_pandas(X), _one_column(y)
        self.training_ = Training.of(clock_of(y, X))
        X, y, gap = self._read_training(X, y)
        self.classes_ = np.unique(y)
        if len(self.classes_) < 2:
            raise ValueError(
                f"The training labels are all of one class, {y.tolist()[0]!r}, so there is nothing "
                "to learn. Give a longer period, or a smaller horizon or min_move."
            )
        y = carry_forward(y, check_int("carry", self.carry, low=0))
        tree = DecisionTreeClassifier(
            max_depth=None if self.max_depth is None else check_int("max_depth", self.max_depth),
            min_samples_leaf=check_int("min_samples_leaf", self.min_samples_leaf),
            class_weight="balanced" if check_flag("balanced", self.balanced) else None,
            random_state=int(make_rng(self.random_state).integers(2**31)),
        )
        n_splits = check_int("n_splits", self.n_splits, low=2)
        self.validation_loss_: dict[float, float] = {}
        if self.ccp_alpha != "cv":
            self.ccp_alpha_ = check_real("ccp_alpha, unless 'cv',", self.ccp_alpha, 0, closed=True)
        else:
            if len(y) // (n_splits + 1) > gap + 2 * self.min_samples_leaf:
                self.validation_loss_ = choose_alpha(tree, X, y, n_splits, gap)
            losses = self.validation_loss_
            self.ccp_alpha_ = min(losses, key=losses.__getitem__, default=0.0)
        self._tree = Tree.copy_of(
            tree.set_params(ccp_alpha=self.ccp_alpha_).fit(X, y), self.classes_
        )
        self.n_leaves_, self.depth_ = int(tree.get_n_leaves()), int(tree.get_depth())
        self.feature_importances_ = tree.feature_importances_
        return self

    def _read_training(self, X: Any, y: Any) -> tuple[Floats, np.ndarray, int]:
        horizon, known, timing = getattr(y, "attrs", {}).get("horizon"), None, False
        if y is not None and np.asarray(y).dtype.kind in "OU" and np.asarray(y).ndim == 1:
            if isinstance(X, pd.DataFrame) and isinstance(y, pd.Series) and len(X) != len(y):
                raise ValueError("X and y differ in length. Select the labels with y.loc[X.index].")
            y = np.asarray(y, dtype=object if pd.isna(np.asarray(y, object)).any() else None)
            known = ~pd.isna(y)
            if not known.any():
                raise ValueError("Every label is missing. Give more rows than the horizon.")
            y = np.where(known, y, y[known][0])
            timing = set(y) <= set(SIGNALS)
        X, y = validate_data(self, X, y, ensure_all_finite="allow-nan")
        check_classification_targets(y)
        default = horizon or (DEFAULT_HORIZON if timing else 0)
        gap = default if self.gap is None else check_int("gap", self.gap, low=0)
        if len(y) <= gap:
            raise ValueError(f"Too few rows: n_samples={len(y)}, and the gap takes {gap}.")
        keep = np.arange(len(y)) < len(y) - gap
        keep &= True if known is None else known
        if not keep.any():
            raise ValueError("Every label before the gap is missing.")
        return X[keep], y[keep], gap

    def predict_proba(self, X: Any) -> Floats:
        """Give each class's share of the training weight in each row's leaf.

        With ``balanced``, these are the probabilities if all classes were equally common.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)

        Returns
        -------
        ndarray of shape (n_rows, n_classes)
        """
        check_is_fitted(self)
        X = validate_data(self, to_pandas(X), ensure_all_finite="allow-nan", reset=False)
        return self._tree.shares[self._tree.leaves(X)]

    def predict(self, X: Any) -> np.ndarray:
        """Give each row's signal. A tie, as in a tree pruned to its root, is "hold".

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)

        Returns
        -------
        ndarray of shape (n_rows,)
        """
        return self._decide(self.predict_proba(X))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Give the accuracy on the rows that have a label. It says nothing about trading.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
        y : array-like of shape (n_rows,)
        sample_weight : array-like of shape (n_rows,), optional

        Returns
        -------
        float
        """
        y = np.ravel(_one_column(y))
        known = ~pd.isna(y)
        weights = None if sample_weight is None else np.asarray(sample_weight)[known]
        return float(accuracy_score(y[known], self.predict(X)[known], sample_weight=weights))

    def _decide(self, probabilities: Floats) -> np.ndarray:
        best = probabilities.argmax(axis=1)
        if HOLD in (classes := self.classes_.tolist()):
            top = np.sort(probabilities, axis=1)
            best[top[:, -1] - top[:, -2] < 1e-9] = classes.index(HOLD)
        return self.classes_[best]

    def rules(self, feature_names: Sequence[str] | None = None) -> str:
        """Write the tree as one rule a leaf.

        Parameters
        ----------
        feature_names : sequence of str, optional
            Such as ``pipeline[:-1].get_feature_names_out()``, if ``fit`` saw no names.

        Returns
        -------
        str
        """
        nodes, noun = self.describe_nodes(feature_names), self.training_.step.noun

        def walk(node: int, conditions: list[str]) -> Iterator[tuple[Any, str]]:
            row = nodes.loc[node]
            if row["left"] < 0:
                when = f"if {' and '.join(conditions)}" if conditions else "always"
                yield row["signal"], f"{when}  ({row['days']} {noun}s, weight {row['weight']:.0%})"
                return
            for side, sign in (("left", "<="), ("right", ">")):
                test = f"{row['feature']} {sign} {row['threshold']:.4g}"
                if np.isinf(row["threshold"]):
                    test = f"{row['feature']} is {'known' if side == 'left' else 'missing'}"
                kept = [c for c in conditions if not c.startswith(f"{row['feature']} {sign} ")]
                yield from walk(row[side], [*kept, test])

        leaves = sorted(walk(0, []), key=lambda leaf: (leaf[0] == HOLD, str(leaf[0])))
        return "\n".join(f"{signal!s:<4} {text}" for signal, text in leaves)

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
            numbered = [f"x{k}" for k in range(self.n_features_in_)]
            feature_names = getattr(self, "feature_names_in_", numbered)
        if len(feature_names) != self.n_features_in_:
            raise ValueError(f"feature_names must hold {self.n_features_in_} names.")
        tree = self._tree
        return pd.DataFrame(
            {
                "feature": [feature_names[k] if k >= 0 else "" for k in tree.feature],
                "threshold": tree.threshold,
                "left": tree.left,
                "right": tree.right,
                "missing": np.where(tree.missing_left, "left", "right"),
                "signal": self._decide(tree.shares),
                "weight": tree.shares.max(axis=1),
                "days": tree.days,
            }
        ).rename_axis("node")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _one_column(y: Any) -> Any:
    y = to_pandas(y)
    return y.iloc[:, 0] if isinstance(y, pd.DataFrame) and y.shape[1] == 1 else y
