"""Technical indicators as a row-wise transformer."""

import re
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from skforecast_bn._utils import (
    Floats,
    Ints,
    check_choice,
    check_int,
    declare,
    unfitted_on_failure,
    warn,
)
from skforecast_bn.base import Training, clock_of
from skforecast_bn.data import to_pandas
from skforecast_bn.timing._formulas import FAMILIES, STATISTICS, indicator_statistics
from skforecast_bn.timing._windows import OPTIONAL_FIELDS

# Rows at a time, so that their copies stay in the processor's cache.
_BLOCK = 1024
_FIELDS = ("close", *OPTIONAL_FIELDS)
_BREADTH_FIELDS = ("advances", "declines")


class TechnicalIndicators(TransformerMixin, BaseEstimator):
    r"""Compute each row's technical indicators from that row alone.

    For each period :math:`n` there is each indicator over the last :math:`n` steps, and the mean
    and the sample standard deviation of its last :math:`n` values. All are in percent. Below,
    :math:`P` is the latest close, and sums, means and extremes run over those :math:`n` steps.

    ``rci`` is 100 times Spearman's correlation of the close with time, where ties take their mean
    rank. ``rsi`` compares the sum :math:`G` of the rises in the close with the sum :math:`L` of its
    falls. These are plain sums, without Wilder's smoothing:

    .. math::

        \mathrm{RSI} = 100 \frac{G}{G + L}

    ``price_position`` places the close between the lowest, :math:`P_{\min}`, and the highest,
    :math:`P_{\max}`:

    .. math::

        \mathrm{position} = 100 \frac{P - P_{\min}}{P_{\max} - P_{\min}}

    ``price_deviation`` compares it with the mean close :math:`\bar{P}`:

    .. math::

        \mathrm{deviation} = 100 \frac{P - \bar{P}}{\bar{P}}

    ``volume_ratio`` needs ``volume``. With the volumes :math:`U`, :math:`D` and :math:`S` of the
    steps on which the close rose, fell and stayed the same, it is

    .. math::

        \mathrm{VR} = 100 \frac{U + S / 2}{U + D + S}

    ``advance_decline`` is 100 times the sum of ``advances`` over the sum of ``declines``. Without
    those two columns, ``up_day_share`` takes its place: the percentage of steps that rose.

    Where a denominator is zero, ``rci`` is 0, ``advance_decline`` is NaN, and ``rsi``,
    ``price_position`` and ``volume_ratio`` are 50. An indicator that needs a missing volume,
    advance or decline is NaN. A missing close among the last :math:`2n` makes all of that period's
    indicators NaN.

    Parameters
    ----------
    periods : sequence of int, default=(13, 26, 52)
        The periods :math:`n`, in steps. Each needs a window of :math:`2n` steps. A longer period is
        cut to half the window, with a warning.
    statistics : sequence of {"value", "mean", "std"}, default=("value", "mean", "std")
        What to give of each indicator: its latest value, its mean, its standard deviation.

    Attributes
    ----------
    families_ : list of str
        The indicators that the columns allow.
    periods_ : list of int
        The periods in use, after any were cut and repeats were dropped.
    training_ : Training
        The rows' ``step`` and last date ``end``.

    See Also
    --------
    make_price_windows : Builds the rows that this transformer takes.

    References
    ----------
    Takahashi, "金融時系列分析と逐次分析法" (Financial time series and sequential analysis), section
    3.2. It names the indicators without formulas, and these are the usual Japanese ones.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> X = bn.make_price_windows([100.0, 101.0, 104.0, 103.0, 105.0, 106.0], window=6)
    >>> indicators = bn.TechnicalIndicators(periods=[3], statistics=["value"]).fit(X)
    >>> indicators.get_feature_names_out().tolist()
    ['rci_3', 'rsi_3', 'price_position_3', 'price_deviation_3', 'up_day_share_3']
    >>> indicators.transform(X).round(1).tolist()
    [[100.0, 75.0, 100.0, 1.3, 66.7]]
    """

    _saved = declare(statistics="_statistics", columns="_columns")

    def __init__(
        self, periods: Sequence[int] = (13, 26, 52), statistics: Sequence[str] = STATISTICS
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
            An unfitted transformer.
        """
        paper: dict[str, Any] = {"statistics": ("mean", "std")}
        parameters = paper | overrides
        return cls(**parameters)

    @unfitted_on_failure
    def fit(self, X: Any, y: Any = None) -> Self:
        """Find which columns there are. Nothing is learned from their values.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            From ``make_price_windows``. Without its names, all columns are closes, latest first.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted transformer.
        """
        X = to_pandas(X)
        self.training_ = Training.of(clock_of(X))
        self._validate(X, reset=True, ensure_min_features=2)
        periods = [
            check_int("Each period", period, low=2) for period in np.ravel(self.periods).tolist()
        ]
        self._statistics = [
            check_choice("Each statistic", statistic, STATISTICS)
            for statistic in np.ravel(self.statistics).tolist()
        ]
        if not periods or not self._statistics:
            raise ValueError("periods and statistics must each hold at least one entry.")

        feature_names = getattr(self, "feature_names_in_", ())
        self._columns = _find_columns(feature_names, self.n_features_in_)
        window = min(len(columns) for columns in self._columns.values())
        longest_allowed = window // 2
        if max(periods) > longest_allowed:
            warn(
                f"A period of {max(periods)} needs a window of {2 * max(periods)} steps, so with "
                f"{window} it is cut to {longest_allowed}. Raise window= in make_price_windows()."
            )
        cut_periods = [min(period, longest_allowed) for period in periods]
        self.periods_ = list(dict.fromkeys(cut_periods))
        self.families_ = _available_families(self._columns)
        return self

    def transform(self, X: Any) -> Floats:
        """Compute the indicators. One that needs a missing value is NaN.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Rows with the columns that ``fit`` saw, in any order of time.

        Returns
        -------
        ndarray of shape (n_rows, n_indicators)
            In the order of ``get_feature_names_out``: by period, then family, then statistic.
        """
        check_is_fitted(self)
        X = to_pandas(X)
        self.training_.check_step(clock_of(X))
        X = self._validate(X, reset=False)
        starts = range(0, len(X), _BLOCK)
        blocks = [self._transform_block(X[start : start + _BLOCK]) for start in starts]
        return np.concatenate(blocks)

    def _validate(self, X: Any, reset: bool, **checks: Any) -> Floats:
        """Return ``X`` as floats, and record its columns or compare them with those of ``fit``."""
        checks |= {"dtype": np.float64, "ensure_all_finite": "allow-nan"}
        is_frame_of_floats = isinstance(X, pd.DataFrame) and set(X.dtypes) == {np.dtype(np.float64)}
        if not is_frame_of_floats:
            return validate_data(self, X, reset=reset, **checks)
        # scikit-learn examines a frame column by column, which is slow for hundreds of columns.
        validate_data(self, X, reset=reset, skip_check_array=True)
        return check_array(X.to_numpy(), estimator=self, input_name="X", **checks)

    def _transform_block(self, X: Floats) -> Floats:
        """Return the indicators of some validated rows, with shape (n_rows, n_indicators)."""
        close = self._field_windows(X, "close")
        volume = self._field_windows(X, "volume")
        advances = self._field_windows(X, "advances")
        declines = self._field_windows(X, "declines")
        follows_previous = _follows_previous_row([close, volume, advances, declines])

        families = [FAMILIES.index(name) for name in self.families_]
        statistics = [STATISTICS.index(name) for name in self._statistics]
        out = np.empty((len(X), len(self.periods_), len(families), len(statistics)))
        for position, period in enumerate(self.periods_):
            table = indicator_statistics(
                close, volume, advances, declines, follows_previous, period
            )
            by_family = table.transpose(0, 2, 1)
            out[:, position] = by_family[:, families][:, :, statistics]
            lacks_a_close = np.isnan(close[:, : 2 * period].sum(axis=1))
            out[lacks_a_close, position] = np.nan
        return out.reshape(len(X), -1)

    def _field_windows(self, X: Floats, field: str) -> Floats:
        """Copy the columns of a field that the longest period needs, or none if it is not used."""
        is_used = field in self._columns
        if field in _BREADTH_FIELDS:  # One of the two is of no use alone.
            is_used = "advance_decline" in self.families_
        if not is_used:
            return np.empty((len(X), 0))
        columns = self._columns[field][: 2 * max(self.periods_)]
        return np.ascontiguousarray(X[:, columns])

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the indicators, such as ``rsi_13``, ``rsi_13_mean`` and ``rsi_13_std``.

        Parameters
        ----------
        input_features : array-like of str, optional
            Only checked against the columns seen in ``fit``.

        Returns
        -------
        ndarray of str
            One name for each column of ``transform``.
        """
        check_is_fitted(self)
        if input_features is not None:
            self._check_input_features(input_features)
        names = []
        for period in self.periods_:
            for family in self.families_:
                for statistic in self._statistics:
                    name = f"{family}_{period}_{statistic}"
                    names.append(name.removesuffix("_value"))
        return np.array(names, dtype=object)

    def _check_input_features(self, input_features: Any) -> None:
        """Refuse names that are not those of the columns seen in ``fit``."""
        fitted_names = getattr(self, "feature_names_in_", None)
        if fitted_names is not None and list(input_features) != list(fitted_names):
            raise ValueError("input_features is not equal to feature_names_in_.")
        if len(input_features) != self.n_features_in_:
            raise ValueError(f"input_features should have length equal to {self.n_features_in_}.")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _find_columns(names: Sequence[str], n_features: int) -> dict[str, Ints]:
    """Return the positions of each field's columns, latest first.

    If no name is one that ``make_price_windows`` gives, all the columns are closes.
    """
    if "close" in names:
        raise ValueError("X is a table of prices. Cut it into rows with make_price_windows().")
    position_of = {name: position for position, name in enumerate(names)}
    columns = {}
    for field in _FIELDS:
        present = [name for name in names if re.fullmatch(rf"{field}_\d+", name)]
        if not present:
            continue
        window = max(len(present), 2)  # A change needs two steps.
        expected = [f"{field}_{lag}" for lag in range(window)]
        for name in expected:
            if name not in position_of:
                raise ValueError(f"X has no {name}. Build it with make_price_windows().")
        columns[field] = np.array([position_of[name] for name in expected])

    if not columns:
        return {"close": np.arange(n_features)}
    if "close" not in columns:
        raise ValueError("X has no close_0. Build it with make_price_windows().")
    return columns


def _available_families(columns: dict[str, Ints]) -> list[str]:
    """Return the indicators that these fields allow."""
    families = list(FAMILIES)
    if all(field in columns for field in _BREADTH_FIELDS):
        families.remove("up_day_share")  # It only stands in for the advance-decline ratio.
    else:
        families.remove("advance_decline")
    if "volume" not in columns:
        families.remove("volume_ratio")
    return families


def _follows_previous_row(fields: list[Floats]) -> np.ndarray:
    """Mark the rows that are the row before them one step on, in every field.

    Each field has shape (n_rows, n_steps), and the result has shape (n_rows,).
    """
    follows = np.ones(len(fields[0]), dtype=bool)
    follows[0] = False
    for windows in fields:
        bits = windows.view(np.int64)  # So that NaN equals NaN.
        follows[1:] &= (bits[1:, 1:] == bits[:-1, :-1]).all(axis=1)
    return follows
