"""How a forecaster reads its rows: which columns are what, in which unit, and with what faults."""

from abc import ABCMeta, abstractmethod
from typing import Any, Self
from urllib.parse import unquote

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted, check_X_y, validate_data

from skforecast_bn._utils import Floats, declare, warn
from skforecast_bn.base._cleaning import mend_rows
from skforecast_bn.base._columns import bare_names, find_columns, looks_scaled, take_columns
from skforecast_bn.base._priors import PRIORS
from skforecast_bn.base._regression import standardise
from skforecast_bn.base._rows import (
    MIN_ROWS,
    Rows,
    find_horizon,
    find_units,
    is_one_series,
    scattered_horizon,
)
from skforecast_bn.base._training import Training, clock_of, first_dates, in_order_of_time
from skforecast_bn.data import Cleaner, check_not_prices, check_returns, to_pandas
from skforecast_bn.features import factor_of_column


class WindowRegressor(RegressorMixin, BaseEstimator, metaclass=ABCMeta):
    """A regressor on windows of past returns.

    If ``_reads_factors``, its ``exog`` arrays end with the size columns. Others never see those.
    """

    n_exog: int
    _reads_lags = True
    _reads_factors = False
    _saved = declare(
        lag_columns="_lag_columns",
        exog_columns="_exog_columns",
        units="_units",
        scaled_exog="_scaled_exog",
        size_units="_size_units",
    )

    @abstractmethod
    def _fit(self, rows: Rows) -> None:
        """Estimate the model and keep its parameters."""

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Windows from ``make_windows``. Columns named ``lag_1``, ``lag_2``, ... are the series'
            past and other columns are exogenous. Without such names, all but the last ``n_exog``
            columns are lags, the most recent first.
        y : array-like of shape (n_rows,)
            The return that followed each window.

        Returns
        -------
        self
        """
        X, y = to_pandas(X), to_pandas(y)
        if isinstance(y, pd.DataFrame) and y.shape[1] == 1:
            y = y.iloc[:, 0]
        dates, stated = first_dates(y, X), getattr(y, "attrs", {})
        names, values = _names_of(X), _unframed(X)
        # scikit-learn would inspect 250 columns one by one, which costs more than many a fit.
        if names and _clean(values, 2) and _clean(np.asarray(y), 1) and len(values) == len(y):
            self.feature_names_in_, self.n_features_in_ = np.array(names, dtype=object), len(names)
            X = values
        else:
            validate_data(self, X, y, skip_check_array=True)
            X, y = check_X_y(values, y, dtype=np.float64, y_numeric=True, estimator=self)
        if len(X) < MIN_ROWS:
            raise ValueError(
                f"Too few rows: n_samples={len(X)}, and at least {MIN_ROWS} are needed. Give more "
                "data or a smaller window."
            )
        y = np.asarray(y, dtype=np.float64)
        self._find_columns(X, y, [unquote(name) for name in stated.get("after_lags", "").split()])
        lags = take_columns(X, self._lag_columns)
        horizon = find_horizon(lags[:, 0], y)
        self._units, in_order = find_units(lags, y, horizon)
        rows = Rows(*self._split(X), y, consecutive=in_order and horizon == 1)
        found, coverage = (horizon, 1.0) if horizon else scattered_horizon(rows.lags, y)
        self.horizon_ = found or stated.get("horizon", 1)
        if in_order:
            check_not_prices(y, "y")
        faults = Cleaner.of(y)
        if in_order or not np.ptp(y):
            check_returns(pd.Series(y, dates if in_order_of_time(dates) else None), faults=faults)
        self.training_ = Training.of_rows(dates, faults, dense=coverage > 0.5)
        self._scaled_exog = looks_scaled(self._split_factors(rows.exog)[0])
        self._fit(mend_rows(rows, faults))
        return self

    def _find_columns(self, X: Floats, y: Floats, stated: list[str]) -> None:
        names = getattr(self, "feature_names_in_", None)
        self._lag_columns, others, names = find_columns(names, X, y, self.n_exog, stated)
        self.window_, nodes = len(self._lag_columns), list(map(factor_of_column, names))
        sized = np.array([node is not None for node in nodes], dtype=bool)
        self.exog_names_ = [name for name, node in zip(names, nodes, strict=True) if node is None]
        self.size_names_ = [node for node in nodes if node and self._reads_factors]
        self._exog_columns = np.append(others[~sized], others[sized & self._reads_factors])
        self._size_units = None
        if looks_scaled(columns := X[:, others[sized & self._reads_factors]]):
            # The priors need the columns' own unit. Their usual spread comes near enough.
            usual = [PRIORS[name].spread if name in PRIORS else 1.0 for name in self.size_names_]
            self._size_units = usual / standardise(columns)[1]

    def _read(self, X: Any) -> tuple[Floats, Floats]:
        check_is_fitted(self)
        names = list(getattr(self, "feature_names_in_", ()))
        if not (names and _names_of(X) == names and _clean(values := _unframed(X), 2)):
            X = to_pandas(X)
            named = isinstance(X, pd.DataFrame) and "lag_1" in bare_names(names)
            if named and list(X.columns) != names and set(X.columns) == set(names):
                X = X[names]
            values = check_array(_unframed(X), dtype=np.float64, estimator=self, input_name="X")
            validate_data(self, X, reset=False, skip_check_array=True)
        lags, exog = self._split(values)
        # A model that reads no lags may be given any features, and only their names tell.
        returns = self._reads_lags or "lag_1" in bare_names(names)
        self.training_.check_windows(lags, clock_of(X), returns)
        return self._mended(lags), exog

    def _mended(self, lags: Floats) -> Floats:
        faults = self.training_.faults
        return lags if faults is None else faults.clean_windows(lags)

    def _split(self, X: Floats) -> tuple[Floats, Floats]:
        lags = take_columns(X, self._lag_columns)
        if self._units is not None:
            lags = lags * self._units[0] + self._units[1]
        exog = take_columns(X, self._exog_columns)
        if self._size_units is not None:
            exog = exog * np.append(np.ones(len(self.exog_names_)), self._size_units)
        return lags, exog

    def _split_factors(self, exog: Floats) -> tuple[Floats, Floats]:
        """Part the exogenous columns from the size columns."""
        return exog[:, : len(self.exog_names_)], exog[:, len(self.exog_names_) :]

    def _warn_without_factors(self, keyword: str) -> None:
        warn(
            f"Too few rows have the columns of {keyword}=, so this model goes by its returns "
            f"alone. Pass {keyword}= in make_windows()."
        )

    def _warn_short_window(self, reason: str) -> None:
        warn(
            f"The window of {self.window_} lags is too short for this model: {reason}. Raise "
            "window= in make_windows()."
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # The checks' columns are not a series' past.
        return tags


def _unframed(X: Any) -> Any:
    """Give a frame of floats as an array."""
    if not isinstance(X, pd.DataFrame):
        return X
    values = X.to_numpy()
    return values if values.dtype == np.float64 else X


def _names_of(X: Any) -> list[str]:
    """Return a frame's names, if they are distinct strings."""
    names = X.columns.to_numpy().tolist() if isinstance(X, pd.DataFrame) else []
    return names if set(map(type, names)) == {str} and len(set(names)) == len(names) else []


def _clean(values: Any, ndim: int) -> bool:
    """Whether this is an array that needs no conversion, and holds only finite numbers."""
    if not (isinstance(values, np.ndarray) and values.dtype == np.float64 and values.ndim == ndim):
        return False
    if ndim == 2 and values.size and is_one_series(values):
        values = np.append(values[0], values[:, 0])
    with np.errstate(all="ignore"):
        return bool(values.size and np.isfinite(values.sum()))
