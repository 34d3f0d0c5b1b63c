"""Technical indicators as a row-wise transformer."""

import re
import warnings
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skforecast_bn._utils import DataWarning, Floats, Ints, check_choice, check_int, declare
from skforecast_bn.base import Training, clock_of
from skforecast_bn.data import to_pandas
from skforecast_bn.timing._formulas import FAMILIES, row_statistics
from skforecast_bn.timing._windows import EXTRAS

_STATISTICS = ("value", "mean", "std")
_BLOCK = 1024  # Rows at a time, so that their copies stay in the processor's cache.
_FIELDS = ("close", *EXTRAS)


class TechnicalIndicators(TransformerMixin, BaseEstimator):
    """Compute each row's technical indicators from that row alone.

    For each period n there is each indicator over n steps, and its mean and sample standard
    deviation over the last n steps. ``docs/timing.md`` gives the formulas.

    Parameters
    ----------
    periods : sequence of int, default=(13, 26, 52)
        A period of n steps needs a window of 2n. A longer one is cut, with a warning.
    statistics : sequence of {"value", "mean", "std"}, default=("value", "mean", "std")

    Attributes
    ----------
    families_ : list of str
        The indicators that the columns allow.
    periods_ : list of int
    training_ : Training
        The rows' ``step`` and last date ``end``.

    References
    ----------
    Takahashi, "金融時系列分析と逐次分析法" (Financial time series and sequential analysis).
    """

    _saved = declare(statistics="_statistics", columns="_columns")

    def __init__(
        self, periods: Sequence[int] = (13, 26, 52), statistics: Sequence[str] = _STATISTICS
    ) -> None:
        self.periods = periods
        self.statistics = statistics

    @classmethod
    def published(cls, **overrides: Any) -> Self:
        """Return the paper's features: the moving averages and standard deviations alone.

        Parameters
        ----------
        **overrides
            Parameters to set otherwise.

        Returns
        -------
        TechnicalIndicators
        """
        paper: dict[str, Any] = {"statistics": ("mean", "std")}
        return cls(**paper | overrides)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find which columns there are. Nothing is learned from their values.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            From ``make_price_windows``. Without its names, all columns are closes, latest first.
        y : ignored

        Returns
        -------
        self
        """
        X = to_pandas(X)
        self.training_ = Training.of(clock_of(X))
        validate_data(
            self, X, dtype=np.float64, ensure_all_finite="allow-nan", ensure_min_features=2
        )
        periods = [check_int("Each period", n, low=2) for n in np.ravel(self.periods).tolist()]
        statistics = np.ravel(self.statistics).tolist()
        self._statistics = [check_choice("Each statistic", s, _STATISTICS) for s in statistics]
        if not periods or not statistics:
            raise ValueError("periods and statistics must each hold at least one entry.")
        self._columns = _find_columns(getattr(self, "feature_names_in_", ()), self.n_features_in_)
        window = min(len(columns) for columns in self._columns.values())
        if 2 * max(periods) > window:
            warnings.warn(
                f"A period of {max(periods)} needs a window of {2 * max(periods)} steps, so with "
                f"{window} it is cut to {window // 2}. Raise window= in make_price_windows().",
                DataWarning,
                stacklevel=2,
            )
        self.periods_ = list(dict.fromkeys(min(n, window // 2) for n in periods))
        breadth = {"advances", "declines"} <= self._columns.keys()
        absent = {"up_day_share" if breadth else "advance_decline"}
        absent |= set() if "volume" in self._columns else {"volume_ratio"}
        self.families_ = [family for family in FAMILIES if family not in absent]
        return self

    def transform(self, X: Any) -> Floats:
        """Compute the indicators. One that needs a missing value is NaN.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)

        Returns
        -------
        ndarray of shape (n_rows, n_indicators)
        """
        check_is_fitted(self)
        X = to_pandas(X)
        self.training_.check_step(clock_of(X))
        X = validate_data(self, X, dtype=np.float64, ensure_all_finite="allow-nan", reset=False)
        starts = range(0, len(X), _BLOCK)
        return np.concatenate([self._transform_block(X[k : k + _BLOCK]) for k in starts])

    def _transform_block(self, X: Floats) -> Floats:
        used = set(_FIELDS if "advance_decline" in self.families_ else _FIELDS[:2])
        blocks, follows = [], np.arange(len(X)) > 0
        for field in _FIELDS:
            columns = self._columns[field].tolist() if field in used & self._columns.keys() else []
            block = np.ascontiguousarray(X[:, columns[: 2 * max(self.periods_)]])
            bits = block.view(np.int64)  # So that NaN equals NaN.
            follows[1:] &= (bits[1:, 1:] == bits[:-1, :-1]).all(axis=1)
            blocks.append(block)
        statistics = [_STATISTICS.index(name) for name in self._statistics]
        families = [FAMILIES.index(name) for name in self.families_]
        close, volume, ups, downs = blocks
        out = np.empty((len(X), len(self.periods_), len(families), len(statistics)))
        for k, n in enumerate(self.periods_):
            table = row_statistics(close, volume, ups, downs, follows, n)
            out[:, k] = table.transpose(0, 2, 1)[:, families][:, :, statistics]
            out[np.isnan(close[:, : 2 * n].sum(axis=1)), k] = np.nan
        return out.reshape(len(X), -1)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the indicators, such as ``rsi_13``, ``rsi_13_mean`` and ``rsi_13_std``.

        Parameters
        ----------
        input_features : array-like of str, optional
            Only checked against the columns seen in ``fit``.

        Returns
        -------
        ndarray of str
        """
        check_is_fitted(self)
        if input_features is not None:
            if list(input_features) != list(getattr(self, "feature_names_in_", input_features)):
                raise ValueError("input_features is not equal to feature_names_in_.")
            if len(input_features) != self.n_features_in_:
                raise ValueError(
                    f"input_features should have length equal to {self.n_features_in_}."
                )
        names = [
            f"{family}_{n}_{statistic}".removesuffix("_value")
            for n in self.periods_
            for family in self.families_
            for statistic in self._statistics
        ]
        return np.array(names, dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _find_columns(names: Sequence[str], n_features: int) -> dict[str, Ints]:
    if "close" in names:
        raise ValueError("X is a table of prices. Cut it into rows with make_price_windows().")
    position = {name: k for k, name in enumerate(names)}
    columns = {}
    for field in _FIELDS:
        count = sum(bool(re.fullmatch(rf"{field}_\d+", name)) for name in names)
        wanted = [f"{field}_{k}" for k in range(max(count, 2))] if count else []
        if missing := [name for name in wanted if name not in position]:
            raise ValueError(f"X has no {missing[0]}. Build it with make_price_windows().")
        if wanted:
            columns[field] = np.array([position[name] for name in wanted])
    if columns and "close" not in columns:
        raise ValueError("X has no close_0. Build it with make_price_windows().")
    return columns or {"close": np.arange(n_features)}
