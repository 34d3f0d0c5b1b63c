"""What all forecasters share."""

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
from skforecast_bn.base import _paths
from skforecast_bn.base._paths import Start
from skforecast_bn.base._predictive import Predictive, tail_quadrature
from skforecast_bn.base._validation import WindowRegressor
from skforecast_bn.data import Clock, as_returns, following
from skforecast_bn.features import VolatilityInputs, source_of

_BEHIND_A_SCALER = (
    "This model was fitted behind a scaler, so it cannot read other series in their own unit. Fit "
    "it without the scaler: it needs none."
)


class BaseForecaster(WindowRegressor):
    """Base class of the forecasters: regressors whose rows are windows of past returns.

    A subclass stores ``n_exog``, and implements ``_fit`` and ``_predictive``.

    Attributes
    ----------
    window_ : int
        Number of lag columns seen in ``fit``.
    exog_names_ : list of str
        Names of the other columns, but for the size columns.
    size_names_ : list of str
        The size columns that it may read.
    horizon_ : int
        Steps from ``lag_1`` to the target, as far as the training rows show it.
    training_ : Training
        The ``step`` of the training data, its last date ``end``, and its ``unit``: the mean size
        of a return. The model warns when it is used against them.
    """

    @abstractmethod
    def _predictive(self, lags: Floats, exog: Floats) -> Predictive:
        """Return each row's forecast distribution, from that row alone."""

    def _point(self, lags: Floats, exog: Floats) -> Floats:
        return self._predictive(lags, exog).mean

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

    def predict_volatility(self, X: Any) -> Floats:
        """Forecast the standard deviation of the return that follows each row.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)

        Returns
        -------
        ndarray of shape (n_rows,)
            Per step, in the unit of the returns.
        """
        return self._predictive(*self._read(X)).standard_deviation()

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
        prices: Any = None,
        implied: Any = None,
        realized: Any = None,
        market: Any = None,
        known: Any = None,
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
        prices, implied, realized, market, known : optional
            As given to ``make_windows``. Each step gets its own calendar and known values, and
            the effect of the rest fades.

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
        inputs = VolatilityInputs(prices, implied, realized, market, known)
        uses_dates = clock.dated and (self.exog_names_ or self.size_names_)
        wanted = check_flag("dated", dated) or exchange or uses_dates
        ahead = following(clock, steps, next_date, exchange) if wanted else None
        window = self._mended(series.to_numpy()[::-1][None, : self.window_])
        history = _paths.exog_history(exog, self.exog_names_, returns, series, ahead)
        sizes = self._sizes_ahead(inputs, returns, series, ahead, steps)
        later = self._simulate(
            Start(window, history, sizes, steps, n_paths, make_rng(random_state))
        )
        first = self._predictive(window, row := np.hstack([history[-1:], sizes[:1]]))
        table = _paths.summarise(first, later, levels, alpha, compound)
        if last_price is not None:
            table = table.join(_paths.prices(table, series, last_price, unit))
        table = table.set_axis(ahead) if dated else table
        table.attrs = self._notes(window, row)
        return table

    def _notes(self, window: Floats, exog: Floats) -> dict[str, Any]:
        """Return what the model has to add about the first step."""
        return {}

    def _needed_factors(self) -> list[str]:
        """Name the size columns that the fitted model reads."""
        return [name for name in getattr(self, "size_parents_", ()) if name in self.size_names_]

    def _sizes_ahead(
        self, inputs: VolatilityInputs, returns: Any, series: pd.Series, ahead: Any, steps: int
    ) -> Floats:
        """Return the size columns of each step, as far as the fitted model reads them."""
        needed, columns = self._needed_factors(), {}
        # Prices may bring no column at all, as with monthly closes.
        unseen = set(inputs.given()) - {"prices", *map(source_of, self.size_names_)}
        if self._reads_factors and unseen:
            warn(f"This model was fitted without {min(unseen)}=, and so cannot use it.")
        if needed:
            if self._size_units is not None:
                raise ValueError(_BEHIND_A_SCALER)
            used = VolatilityInputs(
                **{s: getattr(inputs, s) for s in map(str, map(source_of, needed))}
            )
            clock = Clock(_paths.continued(series.index, ahead, steps))
            columns = used.columns(returns, series, clock, self.window_)
        if missing := [name for name in needed if name not in columns]:
            raise ValueError(
                f"This model reads {missing[0]}, so it needs {source_of(missing[0])}= as in its "
                "fit, with the same columns and with dates if they had them."
            )
        table = [columns[n][-steps:] if n in columns else np.zeros(steps) for n in self.size_names_]
        return np.reshape(table, (-1, steps)).T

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
            raise ValueError(_BEHIND_A_SCALER)

    def _simulate(self, start: Start) -> Iterator[tuple[float, Floats]]:
        """Yield each step's mean and one draw a path, by forecasting every path's window."""
        steps, n_paths, levels = start.steps, start.n_paths, _paths.midpoints(start.n_paths)
        past = np.empty((n_paths, steps + self.window_))
        past[:, steps:] = start.window
        exogs = _paths.exog_paths(start.history, n_paths, start.rng)
        for now, sizes, exog in zip(range(steps, 0, -1), start.sizes, exogs, strict=False):
            row = np.hstack([exog, np.tile(sizes, (n_paths, 1))])
            step = self._predictive(past[:, now : now + self.window_], row)
            past[:, now - 1] = step.quantile(levels[start.rng.permutation(n_paths), None])[:, 0]
            yield float(step.mean.mean()), past[:, now - 1]
