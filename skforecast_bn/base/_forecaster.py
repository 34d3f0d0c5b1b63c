"""What all forecasters share."""

from abc import ABCMeta, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted, check_X_y, validate_data

from skforecast_bn._state import declare
from skforecast_bn._validation import (
    Floats,
    check_choice,
    check_flag,
    check_int,
    check_levels,
    check_real,
    make_rng,
    warn,
)
from skforecast_bn.base import _paths
from skforecast_bn.base._columns import bare_names, find_columns, looks_scaled, take_columns
from skforecast_bn.base._mending import mend_rows
from skforecast_bn.base._predictive import Predictive, tail_quadrature
from skforecast_bn.base._rows import MIN_ROWS, Rows, find_horizon, find_units, scattered_horizon
from skforecast_bn.base._training import Training, clock_of, first_dates, in_order_of_time
from skforecast_bn.data import (
    Clock,
    Faults,
    as_returns,
    check_not_prices,
    check_returns,
    following,
    to_pandas,
)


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
    training_ : Training
        The ``step`` of the training data, its last date ``end``, and its ``unit``: the mean size
        of a return. The model warns when it is used against them.
    """

    n_exog: int

    _saved = declare(
        lag_columns="_lag_columns",
        exog_columns="_exog_columns",
        units="_units",
        scaled_exog="_scaled_exog",
    )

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
        X, y = to_pandas(X), to_pandas(y)
        if isinstance(y, pd.DataFrame) and y.shape[1] == 1:
            y = y.iloc[:, 0]
        dates, stated = first_dates(y, X), getattr(y, "attrs", {}).get("horizon")
        validate_data(self, X, y, skip_check_array=True)
        X, y = check_X_y(_unframed(X), y, dtype=np.float64, y_numeric=True, estimator=self)
        if len(X) < MIN_ROWS:
            raise ValueError(
                f"Too few rows: n_samples={len(X)}, and at least {MIN_ROWS} are needed. Give more "
                "data or a smaller window."
            )
        y = np.asarray(y, dtype=np.float64)
        self._lag_columns, self._exog_columns, self.exog_names_ = find_columns(
            getattr(self, "feature_names_in_", None), X, y, self.n_exog
        )
        self.window_ = len(self._lag_columns)
        lags = take_columns(X, self._lag_columns)
        horizon = find_horizon(lags[:, 0], y)
        self._units, in_order = find_units(lags, y, horizon)
        rows = Rows(*self._split(X), y, consecutive=in_order and horizon == 1)
        found, coverage = (horizon, 1.0) if horizon else scattered_horizon(rows.lags, y)
        self.horizon_ = found or stated or 1
        if in_order:
            check_not_prices(y, "y")
        faults = Faults.of(y)
        if in_order or not np.ptp(y):
            check_returns(pd.Series(y, dates if in_order_of_time(dates) else None), faults=faults)
        self.training_ = Training.of_rows(dates, faults, dense=coverage > 0.5)
        self._scaled_exog = looks_scaled(rows.exog)
        self._fit(mend_rows(rows, faults))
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
        levels, weights = tail_quadrature(check_real("alpha", alpha, 0, 0.5))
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
        dated: bool = False,
        exchange: str | None = None,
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
            Date of the first step. Only ``exog`` values known before it opens are used. By default
            the series' own pattern goes on.
        quantiles : sequence of float, default=(0.05, 0.25, 0.5, 0.75, 0.95)
        alpha : float, default=0.05
            Tail probability of the value at risk and the expected shortfall.
        last_price : float, optional
            The price at the end of ``returns``. It adds price columns.
        unit : {"percent", "decimal", "simple"}, default="percent"
            Percent or decimal log returns, which add up, or simple returns as ``pct_change``
            gives them, which compound.
        n_paths : int, default=10000
        random_state : int, Generator or None, default=0
        dated : bool, default=False
            Index the steps by their dates, in place of 1, 2, ...
        exchange : str, optional
            An exchange whose holidays the dates skip, such as "XTKS". Needs the extra
            ``calendars``.

        Returns
        -------
        DataFrame
            One row a step. ``mean`` and ``q0.05``, ... describe that step's return.
            ``cumulative_mean``, ``cumulative_q0.05``, ..., ``value_at_risk`` and
            ``expected_shortfall`` describe the whole return up to it. ``price_q0.05``, ...
            are quantiles of the price.
        """
        check_is_fitted(self)
        self._check_can_step(returns)
        steps, n_paths = check_int("steps", steps), check_int("n_paths", n_paths, low=100)
        levels, alpha = check_levels("quantiles", quantiles), check_real("alpha", alpha, 0, 0.5)
        compound = check_choice("unit", unit, _paths.UNITS) == "simple"
        series = as_returns(returns, min_length=self.window_)
        if compound and series.min() < -1:
            raise ValueError("unit='simple' needs fractions, which cannot be below -1.")
        clock = Clock(series.index)
        self.training_.check_history(series.to_numpy(), clock)
        wanted = check_flag("dated", dated) or exchange or (self.exog_names_ and clock.dated)
        ahead = following(clock, steps, next_date, exchange) if wanted else None
        window = self._mended(series.to_numpy()[::-1][None, : self.window_])
        history = _paths.exog_history(exog, self.exog_names_, returns, series, ahead)
        later = self._simulate(window, history, steps, n_paths, make_rng(random_state))
        first = self._predictive(window, history[-1:])
        table = _paths.summarise(first, later, levels, alpha, compound)
        if last_price is not None:
            table = table.join(_paths.prices(table, series, last_price, unit))
        return table.set_axis(ahead) if dated else table

    def _check_can_step(self, returns: Any) -> None:
        if np.isscalar(returns):
            raise ValueError(
                f"forecast() takes the returns so far, then the number of steps: "
                f"forecast(returns, steps={returns!r})."
            )
        if self.horizon_ != 1:
            raise ValueError(
                f"This model was fitted with horizon={self.horizon_}, and a forecast goes one step "
                "at a time. Fit it with a horizon of 1. For the one step that it knows, use "
                "predict()."
            )
        if self.exog_names_ and (self._units is not None or self._scaled_exog):
            raise ValueError(
                "This model was fitted behind a scaler, so it cannot read exog in its own unit. "
                "Fit it without the scaler: it needs none."
            )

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
        X, names = to_pandas(X), list(getattr(self, "feature_names_in_", ()))
        named = isinstance(X, pd.DataFrame) and "lag_1" in bare_names(names)
        if named and list(X.columns) != names and set(X.columns) == set(names):
            X = X[names]
        values = check_array(_unframed(X), dtype=np.float64, estimator=self, input_name="X")
        validate_data(self, X, reset=False, skip_check_array=True)
        lags, exog = self._split(values)
        self.training_.check_windows(lags, clock_of(X))
        return self._mended(lags), exog

    def _mended(self, lags: Floats) -> Floats:
        faults = self.training_.faults
        return lags if faults is None else faults.mend_windows(lags)

    def _split(self, X: Floats) -> tuple[Floats, Floats]:
        lags = take_columns(X, self._lag_columns)
        if self._units is not None:
            lags = lags * self._units[0] + self._units[1]
        return lags, take_columns(X, self._exog_columns)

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
    """Give a frame of floats as an array. scikit-learn would inspect its 250 columns one by one."""
    return X.to_numpy() if isinstance(X, pd.DataFrame) and (X.dtypes == np.float64).all() else X
