"""The scikit-learn side of a forecaster: from the user's ``X`` to the arrays that a model uses."""

from abc import ABCMeta, abstractmethod
from typing import Any, Self
from urllib.parse import unquote

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skforecast_bn._utils import Floats, declare, unfitted_on_failure, warn
from skforecast_bn.base._factor_priors import FACTOR_PRIORS
from skforecast_bn.base._layout import (
    find_columns,
    find_horizon,
    find_lag_scaling,
    find_shuffled_horizon,
    looks_scaled,
    take_columns,
)
from skforecast_bn.base._least_squares import standardise
from skforecast_bn.base._rows import Rows, clean_rows
from skforecast_bn.base._training import Training, first_dates, in_time_order
from skforecast_bn.base._validation import (
    has_named_lags,
    validate_training_windows,
    validate_windows,
)
from skforecast_bn.data import Cleaner, check_not_prices, check_returns, to_pandas
from skforecast_bn.features import factor_of_column

# Rows count as thinned if at most this share of their targets is some row's ``lag_1``.
_THINNED_SHARE = 0.5


class WindowRegressor(RegressorMixin, BaseEstimator, metaclass=ABCMeta):
    """A regressor that turns ``X`` into two clean arrays, ``lags`` and ``exog``, for its subclass.

    ``fit`` learns the layout of ``X``: which columns are lags, the horizon, and whether a scaler
    stands in front. ``_validate_rows`` applies that layout at prediction time. Both undo the scaler
    and clean the windows of bad ticks and stale prices, so a model never sees ``X`` itself.

    A subclass may set two class attributes:

    - ``_uses_factors``: whether ``exog`` ends with the factor columns, those named ``size_...``.
      If it is False, they are left out.
    - ``_uses_lags``: False for a model that ignores the lags, and so may be given any features.
    """

    n_exog: int
    _uses_lags = True
    _uses_factors = False
    _saved = declare(
        lag_columns="_lag_columns",
        exog_columns="_exog_columns",
        units="_lag_unscaling",
        scaled_exog="_exog_is_scaled",
        size_units="_factor_unscaling",
    )

    @abstractmethod
    def _fit(self, rows: Rows) -> None:
        """Estimate the model and keep its parameters."""

    @unfitted_on_failure
    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Windows from ``make_windows``. Columns named ``lag_1``, ``lag_2``, ... are the series'
            past and other columns are exogenous. Without such names, all but the last ``n_exog``
            columns are lags, the most recent first. No value may be missing.
        y : array-like of shape (n_rows,)
            The return that followed each window, in any unit. Forecasts are in this unit.

        Returns
        -------
        self
            The fitted forecaster. If the fit fails, it is left unfitted.
        """
        X = to_pandas(X)
        y = to_pandas(y)
        if isinstance(y, pd.DataFrame) and y.shape[1] == 1:
            y = y.iloc[:, 0]
        dates = first_dates(y, X)
        # make_windows records on y what a transformer in front would hide in X.
        recorded = getattr(y, "attrs", {})
        X, y = validate_training_windows(self, X, y)

        names_after_lags = [unquote(name) for name in recorded.get("after_lags", "").split()]
        self._learn_columns(X, y, names_after_lags)
        given_lags = take_columns(X, self._lag_columns)
        horizon = find_horizon(given_lags[:, 0], y)
        self._lag_unscaling, in_sequence = find_lag_scaling(given_lags, y, horizon)
        lags, exog = self._unscaled_columns(X)
        rows = Rows(lags, exog, y, consecutive=in_sequence and horizon == 1)

        is_thinned = False
        if horizon is None:
            horizon, matched_share = find_shuffled_horizon(lags, y)
            is_thinned = matched_share <= _THINNED_SHARE
        self.horizon_ = horizon or recorded.get("horizon", 1)

        cleaner = Cleaner.of(y)
        _check_targets(y, dates, cleaner, in_sequence)
        exog_without_factors, _ = self._split_factors(exog)
        self._exog_is_scaled = looks_scaled(exog_without_factors)

        # A subclass may read training_ in _fit, so it is set first.
        self.training_: Training = Training.of_rows(dates, cleaner, is_thinned)
        self._fit(clean_rows(rows, cleaner))
        return self

    def _learn_columns(self, X: Floats, y: Floats, names_after_lags: list[str]) -> None:
        """Sort the columns of ``X`` into lags, exogenous columns and factor columns."""
        feature_names = getattr(self, "feature_names_in_", None)
        columns = find_columns(feature_names, X, y, self.n_exog, names_after_lags)
        self._lag_columns = columns.lags
        self.window_ = len(columns.lags)

        self.exog_names_: list[str] = []
        self.size_names_: list[str] = []
        exog_columns = []
        factor_columns = []
        for column, name in zip(columns.others, columns.other_names, strict=True):
            factor = factor_of_column(name)
            if factor is None:
                self.exog_names_.append(name)
                exog_columns.append(column)
            elif self._uses_factors:
                self.size_names_.append(factor)
                factor_columns.append(column)
        self._exog_columns = np.array(exog_columns + factor_columns, dtype=np.int64)
        self._factor_unscaling = _find_factor_unscaling(self.size_names_, X[:, factor_columns])

    def _validate_rows(self, X: Any) -> tuple[Floats, Floats]:
        """Validate the rows to predict from, and return their ``lags`` and ``exog``."""
        check_is_fitted(self)
        values, clock = validate_windows(self, X)
        lags, exog = self._unscaled_columns(values)
        # A model that ignores the lags may be given any features, and only their names tell.
        hold_returns = self._uses_lags or has_named_lags(self)
        self.training_.check_windows(lags, clock, hold_returns)
        return self._clean_windows(lags), exog

    def _unscaled_columns(self, X: Floats) -> tuple[Floats, Floats]:
        """Return ``lags`` and ``exog``, with any scaler undone on the lags and factor columns."""
        lags = take_columns(X, self._lag_columns)
        if self._lag_unscaling is not None:
            slopes, offsets = self._lag_unscaling
            lags = lags * slopes + offsets
        exog = take_columns(X, self._exog_columns)
        if self._factor_unscaling is not None:
            exog = exog * np.append(np.ones(len(self.exog_names_)), self._factor_unscaling)
        return lags, exog

    def _clean_windows(self, lags: Floats) -> Floats:
        """Clean each window from itself alone, by the thresholds of the training data."""
        cleaner = self.training_.cleaner
        if cleaner is None:  # A model that was saved in format 1 has no thresholds.
            return lags
        return cleaner.clean_windows(lags)

    def _split_factors(self, exog: Floats) -> tuple[Floats, Floats]:
        """Split ``exog`` into the exogenous columns and the factor columns."""
        n_exog = len(self.exog_names_)
        return exog[:, :n_exog], exog[:, n_exog:]

    def _warn_without_factors(self, keyword: str) -> None:
        """Warn that the columns of this keyword of ``make_windows`` are missing."""
        warn(
            f"Too few rows have the columns of {keyword}=, so this model goes by its returns "
            f"alone. Pass {keyword}= in make_windows()."
        )

    def _warn_short_window(self, reason: str) -> None:
        """Warn that the model's memory is longer than the window."""
        warn(
            f"The window of {self.window_} lags is too short for this model: {reason}. Raise "
            "window= in make_windows()."
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # The columns in scikit-learn's estimator checks are not a series' past.
        tags.regressor_tags.poor_score = True
        return tags


def _check_targets(y: Floats, dates: Any, cleaner: Cleaner, in_sequence: bool) -> None:
    """Warn of targets that look like prices, or of poor quality, as far as their order shows it."""
    if in_sequence:
        check_not_prices(y, "y")
    if in_sequence or np.ptp(y) == 0:
        if not in_time_order(dates):
            dates = None
        check_returns(pd.Series(y, index=dates), cleaner=cleaner)


def _find_factor_unscaling(names: list[str], columns: Floats) -> Floats | None:
    """Return multipliers that roughly undo a scaler on the factor columns, or None without one.

    The priors of the factors' weights assume the columns' own unit. Giving each column its usual
    standard deviation comes near enough.
    """
    if not looks_scaled(columns):
        return None
    usual_stds = np.ones(len(names))
    for position, name in enumerate(names):
        if name in FACTOR_PRIORS:
            usual_stds[position] = FACTOR_PRIORS[name].factor_std
    _, stds = standardise(columns)
    return usual_stds / stds
