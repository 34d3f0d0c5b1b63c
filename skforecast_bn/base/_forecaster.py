"""The base class of the forecasters: quantiles, risk measures and forecasts of several steps."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skforecast_bn._utils import (
    Floats,
    check_choice,
    check_flag,
    check_int,
    check_levels,
    check_real,
    make_rng,
    warn,
)
from skforecast_bn.base._forecast_table import UNITS, price_quantiles, summarise_paths
from skforecast_bn.base._layout import default_exog_names
from skforecast_bn.base._predictive import Predictive, tail_quadrature
from skforecast_bn.base._simulation import SimulationStart, exog_paths, midpoints
from skforecast_bn.base._window_regressor import WindowRegressor
from skforecast_bn.data import Clock, ValidatedReturns, dates_of, following, validate_returns
from skforecast_bn.features import (
    Target,
    VolatilityInputs,
    exog_by_step,
    keyword_of_factor,
    validate_exog,
)

# The fewest paths that ``forecast`` accepts.
_MIN_PATHS = 100
# The AR(1) that simulates an exogenous column is fitted on at most this many recent rows.
_EXOG_HISTORY_ROWS = 1000

_BEHIND_A_SCALER = (
    "This model was fitted behind a scaler, so it cannot read other series in their own unit. Fit "
    "it without the scaler: it needs none."
)


class BaseForecaster(WindowRegressor):
    r"""Base class of the forecasters: regressors whose rows are windows of past returns.

    A subclass stores ``n_exog`` and implements two methods. ``_fit(rows)`` estimates the model
    from a ``Rows``. ``_predictive(lags, exog)`` returns a ``Predictive``, and must compute each
    row's distribution from that row alone. All else follows from the predictive quantile function
    :math:`Q`. At a tail probability :math:`\alpha`, the value at risk is

    .. math::

        \mathrm{VaR}_\alpha = -Q(\alpha)

    and the expected shortfall, which is computed by Gauss-Legendre quadrature, is

    .. math::

        \mathrm{ES}_\alpha = -\frac{1}{\alpha} \int_0^\alpha Q(p) \, dp

    Attributes
    ----------
    window_ : int
        The number of lag columns seen in ``fit``.
    exog_names_ : list of str
        The names of the exogenous columns.
    size_names_ : list of str
        The volatility factors whose columns, named ``size_...``, were in ``X``. It is empty for a
        model that uses no factors.
    horizon_ : int
        The number of steps from ``lag_1`` to the target, as far as the training rows show it.
    training_ : Training
        The ``step`` of the training data, its last date ``end``, and its ``unit``: the mean
        absolute return. The model warns of data with another step or unit, and of a forecast
        from before ``end``.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they all were strings.

    Notes
    -----
    A missing value in ``X`` or ``y`` is an error. Bad ticks, which are jumps that come straight
    back, and long runs of stale prices are cleaned out of the training rows. At prediction time
    each window is cleaned from its own values alone, so cleaning never looks ahead.

    Examples
    --------
    Filtered historical simulation, with the mean of the last 20 absolute returns as its filter:

    >>> import numpy as np
    >>> import skforecast_bn as bn
    >>> class HistoricalSimulation(bn.BaseForecaster):
    ...     def __init__(self, n_exog=0):
    ...         self.n_exog = n_exog
    ...
    ...     def _fit(self, rows):
    ...         self.residuals_ = rows.y / np.abs(rows.lags[:, :20]).mean(axis=1)
    ...
    ...     def _predictive(self, lags, exog):
    ...         volatility = np.abs(lags[:, :20]).mean(axis=1)
    ...         return bn.Predictive(
    ...             mean=volatility * self.residuals_.mean(),
    ...             quantile=lambda p: volatility[:, None] * np.quantile(self.residuals_, p),
    ...         )
    >>> returns = bn.log_returns(bn.load_sp500()["close"])
    >>> X, y = bn.make_windows(returns, window=20)
    >>> model = HistoricalSimulation().fit(X, y)
    >>> model.value_at_risk(X[-1:], alpha=0.01).round(1).tolist()
    [5.1]
    """

    # The hooks of a subclass. Beside ``_fit``, only ``_predictive`` is required.

    @abstractmethod
    def _predictive(self, lags: Floats, exog: Floats) -> Predictive:
        """Return each row's predictive distribution, from that row alone."""

    def _point(self, lags: Floats, exog: Floats) -> Floats:
        """Return each row's point forecast."""
        return self._predictive(lags, exog).mean

    def _simulate(self, start: SimulationStart) -> Iterator[tuple[float, Floats]]:
        """Yield each step's mean and one draw a path, by forecasting every path's window.

        A subclass may replace this by a faster recursion that gives the same paths.
        """
        levels = midpoints(start.n_paths)
        future_exog = exog_paths(start.exog_history, start.n_paths, start.rng)
        # Each path runs from the latest return back, so its draws fill it from right to left.
        paths = np.empty((start.n_paths, start.steps + self.window_))
        paths[:, start.steps :] = start.window
        for step in range(start.steps):
            latest = start.steps - step
            lags = paths[:, latest : latest + self.window_]
            factor_columns = np.tile(start.factor_columns[step], (start.n_paths, 1))
            exog = np.hstack([next(future_exog), factor_columns])
            predictive = self._predictive(lags, exog)
            shuffled_levels = levels[start.rng.permutation(start.n_paths)]
            paths[:, latest - 1] = predictive.quantile(shuffled_levels[:, None])[:, 0]
            yield float(predictive.mean.mean()), paths[:, latest - 1]

    def _needed_factors(self) -> list[str]:
        """Return the names of the factor columns that the fitted model uses."""
        return [name for name in getattr(self, "size_parents_", ()) if name in self.size_names_]

    def _forecast_attrs(self, lags: Floats, exog: Floats) -> dict[str, Any]:
        """Return the ``attrs`` of the table of ``forecast``, given the first step's row."""
        return {}

    # One step ahead

    def predict(self, X: Any) -> Floats:
        """Forecast the return that follows each row.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Windows with the columns that were seen in ``fit``.

        Returns
        -------
        ndarray of shape (n_rows,)
            The point forecasts, in the unit of the returns.
        """
        lags, exog = self._validate_rows(X)
        return self._point(lags, exog)

    def predict_quantiles(self, X: Any, quantiles: Any) -> Floats:
        """Forecast quantiles of the return that follows each row.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Windows with the columns that were seen in ``fit``.
        quantiles : array-like of shape (n_quantiles,)
            Levels strictly between 0 and 1.

        Returns
        -------
        ndarray of shape (n_rows, n_quantiles)
            In the unit of the returns.
        """
        levels = check_levels("quantiles", quantiles)
        lags, exog = self._validate_rows(X)
        return self._predictive(lags, exog).quantile(levels[None, :])

    def predict_volatility(self, X: Any) -> Floats:
        """Forecast the standard deviation of the return that follows each row.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Windows with the columns that were seen in ``fit``.

        Returns
        -------
        ndarray of shape (n_rows,)
            Per step, in the unit of the returns.
        """
        lags, exog = self._validate_rows(X)
        return self._predictive(lags, exog).standard_deviation()

    def predict_interval(self, X: Any, coverage: float = 0.9) -> Floats:
        """Forecast a central interval for the return that follows each row.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Windows with the columns that were seen in ``fit``.
        coverage : float, default=0.9
            The probability inside the interval.

        Returns
        -------
        ndarray of shape (n_rows, 2)
            The lower and the upper bounds, in the unit of the returns.
        """
        coverage = check_real("coverage", coverage, low=0, high=1)
        tail_probability = (1 - coverage) / 2
        return self.predict_quantiles(X, [tail_probability, 1 - tail_probability])

    def value_at_risk(self, X: Any, alpha: float = 0.05) -> Floats:
        """Forecast the loss that is exceeded with probability ``alpha``.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Windows with the columns that were seen in ``fit``.
        alpha : float, default=0.05
            The tail probability, below one half.

        Returns
        -------
        ndarray of shape (n_rows,)
            In the unit of the returns. A loss is positive.
        """
        alpha = _check_alpha(alpha)
        return -self.predict_quantiles(X, [alpha])[:, 0]

    def expected_shortfall(self, X: Any, alpha: float = 0.05) -> Floats:
        """Forecast the mean loss on the worst ``alpha`` of outcomes.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Windows with the columns that were seen in ``fit``.
        alpha : float, default=0.05
            The tail probability, below one half.

        Returns
        -------
        ndarray of shape (n_rows,)
            In the unit of the returns. A loss is positive.
        """
        levels, weights = tail_quadrature(_check_alpha(alpha))
        return -self.predict_quantiles(X, levels) @ weights

    # Several steps ahead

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
        prices: Any = None,
        implied: Any = None,
        realized: Any = None,
        market: Any = None,
        known: Any = None,
    ) -> pd.DataFrame:
        """Forecast the steps after the end of a series.

        The first step is exact. Later steps come from simulated paths, on which each draw enters
        the window of the next step.

        Parameters
        ----------
        returns : Series or array-like of shape (n,)
            The series so far, at least ``window_`` long, in the unit of the training targets.
        steps : int, default=1
            The number of steps to forecast.
        exog : Series or DataFrame, optional
            The exogenous series, as given to ``make_windows``. Past the first step, each column
            is simulated as an AR(1) with resampled shocks.
        next_date : date-like, optional
            The date of the first step. Only ``exog`` values known before it opens are used. By
            default the series' own pattern of dates goes on.
        quantiles : sequence of float, default=(0.05, 0.25, 0.5, 0.75, 0.95)
            The levels of the quantile columns, strictly between 0 and 1.
        alpha : float, default=0.05
            The tail probability of the value at risk and the expected shortfall.
        last_price : float, optional
            The price at the end of ``returns``. It adds price columns.
        unit : {"percent", "decimal", "simple"}, default="percent"
            Percent or decimal log returns, which add up, or simple returns as ``pct_change``
            gives them, which compound.
        n_paths : int, default=10000
            The number of simulated paths, at least 100.
        random_state : int, Generator or None, default=0
            The seed of the paths.
        dated : bool, default=False
            Index the steps by their dates, in place of 1, 2, ...
        exchange : str, optional
            An exchange whose holidays the dates skip, such as "XTKS". Needs the extra
            ``calendars``.
        prices, implied, realized, market, known : optional
            The inputs of the volatility factors, as given to ``make_windows``. Each step gets its
            own calendar and known values, and the effect of the other factors decays.

        Returns
        -------
        DataFrame
            One row for each step. ``mean`` and ``q0.05``, ... describe that step's return.
            ``cumulative_mean``, ``cumulative_q0.05``, ..., ``value_at_risk`` and
            ``expected_shortfall`` describe the whole return up to it. ``price_q0.05``, ...
            are quantiles of the price.
        """
        check_is_fitted(self)
        self._check_can_forecast(returns)
        steps = check_int("steps", steps)
        n_paths = check_int("n_paths", n_paths, low=_MIN_PATHS)
        levels = check_levels("quantiles", quantiles)
        alpha = _check_alpha(alpha)
        compound = check_choice("unit", unit, UNITS) == "simple"
        validated = validate_returns(returns, min_length=self.window_)
        series = validated.series
        clock = validated.clock
        if compound and series.min() < -1:
            raise ValueError("unit='simple' needs fractions, which cannot be below -1.")
        self.training_.check_history(series.to_numpy(), clock)

        future_dates = None
        aligns_by_date = clock.dated and (self.exog_names_ or self.size_names_)
        if check_flag("dated", dated) or exchange or aligns_by_date:
            future_dates = following(clock, steps, next_date, exchange)

        latest_first = series.to_numpy()[::-1]
        window = self._clean_windows(latest_first[None, : self.window_])
        exog_history = _recent_exog(exog, self.exog_names_, validated, future_dates)
        inputs = VolatilityInputs(prices, implied, realized, market, known)
        factor_columns = self._future_factor_columns(inputs, validated, future_dates, steps)

        start = SimulationStart(
            window, exog_history, factor_columns, steps, n_paths, make_rng(random_state)
        )
        paths = self._simulate(start)
        first_exog = np.hstack([exog_history[-1:], factor_columns[:1]])
        first_step = self._predictive(window, first_exog)
        table = summarise_paths(first_step, paths, levels, alpha, compound)
        if last_price is not None:
            table = table.join(price_quantiles(table, series, last_price, unit))
        if dated:
            table = table.set_axis(future_dates)
        table.attrs = self._forecast_attrs(window, first_exog)
        return table

    def _check_can_forecast(self, returns: Any) -> None:
        """Raise an error if this call or this model cannot go forward step by step."""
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
        if self.exog_names_ and (self._lag_unscaling is not None or self._exog_is_scaled):
            raise ValueError(_BEHIND_A_SCALER)

    def _future_factor_columns(
        self,
        inputs: VolatilityInputs,
        returns: ValidatedReturns,
        future_dates: pd.Index | None,
        steps: int,
    ) -> Floats:
        """Return the factor columns of each step, of shape (steps, len(size_names_)).

        The columns of an input that the fitted model does not use are left at zero.
        """
        self._warn_of_unfitted_inputs(inputs)
        factor_columns = np.zeros((steps, len(self.size_names_)))
        needed = self._needed_factors()
        if not needed:
            return factor_columns
        if self._factor_unscaling is not None:
            raise ValueError(_BEHIND_A_SCALER)

        keywords = [str(keyword_of_factor(name)) for name in needed]
        needed_inputs = VolatilityInputs(**{word: getattr(inputs, word) for word in keywords})
        clock = Clock(_extend_labels(returns.series.index, future_dates, steps))
        columns = needed_inputs.factor_columns(Target(returns, clock), self.window_)
        for name in needed:
            if name not in columns:
                raise ValueError(
                    f"This model reads {name}, so it needs {keyword_of_factor(name)}= as in its "
                    "fit, with the same columns and with dates if they had them."
                )
        for position, name in enumerate(self.size_names_):
            if name in columns:
                factor_columns[:, position] = columns[name][-steps:]
        return factor_columns

    def _warn_of_unfitted_inputs(self, inputs: VolatilityInputs) -> None:
        """Warn if a model that uses factors is given an input that it was not fitted with."""
        fitted = {keyword_of_factor(name) for name in self.size_names_}
        fitted.add("prices")  # They may have brought no column at all, as monthly closes do.
        unfitted = set(inputs.given()) - fitted
        if self._uses_factors and unfitted:
            warn(f"This model was fitted without {min(unfitted)}=, and so cannot use it.")


def _check_alpha(alpha: Any) -> float:
    """Return a tail probability if it lies strictly between 0 and one half."""
    return check_real("alpha", alpha, low=0, high=0.5)


def _extend_labels(labels: pd.Index, future_dates: pd.Index | None, steps: int) -> pd.Index:
    """Append the next dates to a series' labels, or the next numbers if it has no dates."""
    if future_dates is not None:
        return dates_of(labels).append(future_dates[:steps])
    if labels.dtype.kind not in "iu":
        raise ValueError("To be aligned with other series, the returns must have dates.")
    next_numbers = labels[-1] + np.arange(1, steps + 1)
    return labels.append(pd.Index(next_numbers))


def _recent_exog(
    exog: Any, names: list[str], returns: ValidatedReturns, future_dates: pd.Index | None
) -> Floats:
    """Return the recent rows of the exogenous columns, aligned as ``make_windows`` aligns them.

    The result has shape (n_recent, len(names)), and its last row is that of the first future step.
    """
    if not names:
        if exog is not None:
            raise ValueError("exog= was given, but this model was fitted without it.")
        return np.empty((1, 0))

    given = {}
    if exog is not None:
        given = validate_exog(exog, returns)
    if names == default_exog_names(len(given)):  # Fitted without names, so go by position.
        given = dict(zip(names, given.values(), strict=True))
    missing = [name for name in names if name not in given]
    if missing:
        raise ValueError(f"This model needs the exogenous columns {missing}. Pass them as exog=.")

    recent = returns.series.iloc[-_EXOG_HISTORY_ROWS:]
    recent_returns = ValidatedReturns(recent, Clock(recent.index), returns.labelled, len(recent))
    clock = Clock(_extend_labels(recent.index, future_dates, steps=1))
    columns = {name: given[name] for name in names}
    aligned = exog_by_step(columns, Target(recent_returns, clock))
    return pd.DataFrame(aligned).dropna().to_numpy()
