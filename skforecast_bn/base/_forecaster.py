"""What all forecasters share."""

import warnings
from abc import ABCMeta, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted, check_X_y, validate_data

from skforecast_bn._validation import (
    DataWarning,
    Floats,
    as_series,
    check_int,
    check_levels,
    check_real,
    make_rng,
    warn_if_prices,
)
from skforecast_bn.base import _paths
from skforecast_bn.base._rows import Rows, find_columns, find_horizon, find_units, take_columns

MIN_ROWS = 10


@dataclass(frozen=True)
class Predictive:
    """The forecast distributions of n rows.

    ``quantile`` maps levels of shape (1, k) or (n, k) to values of shape (n, k).
    """

    mean: Floats
    quantile: Callable[[Floats], Floats]


class BaseForecaster(RegressorMixin, BaseEstimator, metaclass=ABCMeta):
    """Base class of the forecasters: regressors whose rows are windows of past returns.

    A subclass stores ``n_exog``, and implements ``_fit`` and ``_predictive``.

    Attributes
    ----------
    window_ : int
        Number of lag columns seen in ``fit``.
    exog_names_ : list of str
        Names of the other columns.
    horizon_ : int
        Steps from ``lag_1`` to the target, as far as the training rows show it.
    """

    n_exog: int

    @abstractmethod
    def _fit(self, rows: Rows) -> None:
        """Estimate the model and keep its parameters."""

    @abstractmethod
    def _predictive(self, lags: Floats, exog: Floats) -> Predictive:
        """Return each row's forecast distribution, from that row alone."""

    def _point(self, lags: Floats, exog: Floats) -> Floats:
        return self._predictive(lags, exog).mean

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
        validate_data(self, X, y, skip_check_array=True)
        X, y = check_X_y(_unframed(X), y, dtype=np.float64, y_numeric=True, estimator=self)
        if len(X) < MIN_ROWS:
            raise ValueError(
                f"Too few rows: n_samples={len(X)}, and at least {MIN_ROWS} are needed. Give more "
                "data or a smaller window."
            )
        y = np.asarray(y, dtype=np.float64)
        self._lag_columns, self._exog_columns, self.exog_names_ = find_columns(
            getattr(self, "feature_names_in_", None), X.shape[1], self.n_exog
        )
        self.window_ = len(self._lag_columns)
        lags = take_columns(X, self._lag_columns)
        horizon = find_horizon(lags[:, 0], y)
        self._units, in_order = find_units(lags, y, horizon)
        self.horizon_ = horizon or 1
        if in_order:
            warn_if_prices(y, "y")
        self._fit(Rows(*self._split(X), y, consecutive=in_order and horizon == 1))
        return self

    def predict(self, X: Any) -> Floats:
        """Forecast the return that follows each row.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)

        Returns
        -------
        ndarray of shape (n_rows,)
        """
        return self._point(*self._read(X))

    def predict_quantiles(self, X: Any, quantiles: Any) -> Floats:
        """Forecast quantiles of the return that follows each row.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
        quantiles : array-like of shape (n_quantiles,)
            Levels strictly between 0 and 1.

        Returns
        -------
        ndarray of shape (n_rows, n_quantiles)
        """
        levels = check_levels("quantiles", quantiles)
        return self._predictive(*self._read(X)).quantile(levels[None, :])

    def predict_interval(self, X: Any, coverage: float = 0.9) -> Floats:
        """Forecast a central interval for the return that follows each row.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
        coverage : float, default=0.9
            Probability inside the interval.

        Returns
        -------
        ndarray of shape (n_rows, 2)
            Lower and upper bounds.
        """
        tail = (1 - check_real("coverage", coverage, 0, 1)) / 2
        return self.predict_quantiles(X, [tail, 1 - tail])

    def value_at_risk(self, X: Any, alpha: float = 0.05) -> Floats:
        """Forecast the loss that is exceeded with probability ``alpha``.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
        alpha : float, default=0.05
            Tail probability, below one half.

        Returns
        -------
        ndarray of shape (n_rows,)
            In the unit of the returns. A loss is positive.
        """
        return -self.predict_quantiles(X, [check_real("alpha", alpha, 0, 0.5)])[:, 0]

    def expected_shortfall(self, X: Any, alpha: float = 0.05) -> Floats:
        """Forecast the mean loss on the worst ``alpha`` of outcomes.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
        alpha : float, default=0.05
            Tail probability, below one half.

        Returns
        -------
        ndarray of shape (n_rows,)
            In the unit of the returns. A loss is positive.
        """
        levels, weights = _paths.tail_quadrature(check_real("alpha", alpha, 0, 0.5))
        return -self.predict_quantiles(X, levels) @ weights

    def forecast(
        self,
        returns: Any,
        steps: int = 1,
        *,
        exog: Any = None,
        next_date: Any = None,
        quantiles: Sequence[float] = (0.05, 0.25, 0.5, 0.75, 0.95),
        alpha: float = 0.05,
        last_price: float | None = None,
        unit: str = "percent",
        n_paths: int = 10_000,
        random_state: Any = 0,
    ) -> pd.DataFrame:
        """Forecast the steps after the end of a series.

        The first step is exact. Later steps come from simulated paths, each fed its own draws.

        Parameters
        ----------
        returns : Series or array-like of shape (n,)
            The series so far, at least ``window_`` long, in the unit of the training targets.
        steps : int, default=1
        exog : Series or DataFrame, optional
            The exogenous series, as given to ``make_windows``. Past the first step, each column
            is simulated as an AR(1) with resampled shocks.
        next_date : date-like, optional
            Date of the first step. Only ``exog`` values dated before it are used. The default
            is the next weekday, or the next day for a series that trades at weekends.
        quantiles : sequence of float, default=(0.05, 0.25, 0.5, 0.75, 0.95)
        alpha : float, default=0.05
            Tail probability of the value at risk and the expected shortfall.
        last_price : float, optional
            The price at the end of ``returns``. It adds price columns.
        unit : {"percent", "decimal"}, default="percent"
            Unit of the log returns, which matters for prices alone.
        n_paths : int, default=10000
        random_state : int, Generator or None, default=0

        Returns
        -------
        DataFrame
            One row a step. ``mean`` and ``q0.05``, ... describe that step's return.
            ``cumulative_mean``, ``cumulative_q0.05``, ..., ``value_at_risk`` and
            ``expected_shortfall`` describe the sum of returns up to it. ``price_q0.05``, ...
            are quantiles of the price.
        """
        check_is_fitted(self)
        if self.horizon_ != 1:
            raise ValueError(
                f"forecast() steps one period at a time, but this model was fitted with "
                f"horizon={self.horizon_}. Use predict(), or fit on windows with horizon=1."
            )
        if self.exog_names_ and self._units is not None:
            raise ValueError(
                "This model was fitted behind a scaler, so it cannot read exog in its own unit. "
                "Fit it without the scaler: it needs none."
            )
        steps, n_paths = check_int("steps", steps), check_int("n_paths", n_paths, low=100)
        levels, alpha = check_levels("quantiles", quantiles), check_real("alpha", alpha, 0, 0.5)
        series = as_series(returns, "returns", min_length=self.window_)
        warn_if_prices(series.to_numpy(), "returns")
        window = series.to_numpy()[::-1][None, : self.window_]
        history = _paths.exog_history(exog, self.exog_names_, series.index, next_date)
        rng = make_rng(random_state)
        later = self._simulate(window, history, steps, n_paths, rng)
        table = _paths.summarise(self._predictive(window, history[-1:]), later, levels, alpha)
        if last_price is not None:
            table = table.join(_paths.prices(table, series, last_price, unit))
        return table

    def _simulate(
        self, window: Floats, history: Floats, steps: int, n_paths: int, rng: np.random.Generator
    ) -> Iterator[tuple[float, Floats]]:
        """Yield each step's mean and one draw a path."""
        past = np.empty((n_paths, steps + self.window_))
        past[:, steps:] = window
        exog_paths = _paths.exog_paths(history, n_paths, rng)
        for start, exog in zip(range(steps, 0, -1), exog_paths, strict=False):
            step = self._predictive(past[:, start : start + self.window_], exog)
            past[:, start - 1] = step.quantile(_paths.stratified(n_paths, rng)[:, None])[:, 0]
            yield float(step.mean.mean()), past[:, start - 1]

    def _read(self, X: Any) -> tuple[Floats, Floats]:
        check_is_fitted(self)
        names = list(getattr(self, "feature_names_in_", ()))
        named = isinstance(X, pd.DataFrame) and "lag_1" in names
        if named and list(X.columns) != names and set(X.columns) == set(names):
            X = X[names]
        values = check_array(_unframed(X), dtype=np.float64, estimator=self, input_name="X")
        validate_data(self, X, reset=False, skip_check_array=True)
        return self._split(values)

    def _split(self, X: Floats) -> tuple[Floats, Floats]:
        lags = take_columns(X, self._lag_columns)
        if self._units is not None:
            lags = lags * self._units[0] + self._units[1]
        return lags, take_columns(X, self._exog_columns)

    def _warn_short_window(self, reason: str) -> None:
        warnings.warn(
            f"The window of {self.window_} lags is too short for {type(self).__name__}: {reason}. "
            "Pass a larger window to make_windows().",
            DataWarning,
            stacklevel=4,
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # The checks' columns are not a series' past.
        return tags


def _unframed(X: Any) -> Any:
    """Give a frame of floats as an array. scikit-learn would inspect its 250 columns one by one."""
    return X.to_numpy() if isinstance(X, pd.DataFrame) and (X.dtypes == np.float64).all() else X
