"""The moving-average and ARMA forecasters."""

import warnings
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skforecast_bn.base import Rows, regress
from skforecast_bn.baselines import _arma_fit
from skforecast_bn.baselines._linear import (
    ROWS_PER_PARAMETER,
    LinearForecaster,
    check_enough_rows,
    read_order,
    reduce_rows,
    rewindow,
)

_SCREEN_WIDTH, _ROWS_WIDTH = 100, 250
_MOST_EXTRA_VARIANCE = 1.01


def select_arma(
    rows: Rows, orders: list[tuple[int, int]]
) -> tuple[_arma_fit.Arma, dict[tuple[int, int], float], bool]:
    """Screen orders on the rows, cut anew from the series where that is known."""
    series = rows.series()
    width = _ROWS_WIDTH if series is None else min(_SCREEN_WIDTH, len(series) // 4)
    sample = rewindow(rows, width)
    return _arma_fit.screen(reduce_rows(sample), len(sample.y), orders, series is not None)


class _ARMABase(LinearForecaster):
    order: Any
    max_order: int

    def _fit_orders(
        self, rows: Rows, orders: list[tuple[int, int]]
    ) -> dict[tuple[int, int], float]:
        check_enough_rows(len(rows.y), orders[0])
        most = len(rows.y) // ROWS_PER_PARAMETER
        orders = [order for order in orders if sum(order) <= min(most, self.window_)] or orders[:1]
        model, aic, self.converged_ = select_arma(rows, orders)
        series = rows.series()
        if series is not None and np.ptp(series) > 0 and orders[-1] != (0, 0):
            exact = _arma_fit.maximise_likelihood(series, model)
            model, self.converged_ = exact or model, exact is not None
            self.lag_coef_, excess = _arma_fit.best_predictor(model, self.window_)
            self.intercept_ = float(series.mean() * (1 - self.lag_coef_.sum()))
            self.exog_coef_ = np.empty(0)
        else:
            width = min(self.window_, _ROWS_WIDTH)
            weights = model.weights(width + _ROWS_WIDTH)
            self.lag_coef_, excess = weights[:width], 1 + np.sum(weights[width:] ** 2)
            rest = rows.y - rows.lags[:, :width] @ self.lag_coef_
            self.intercept_, self.exog_coef_, _ = regress(rows.exog, rest)
        self.ar_, self.ma_ = model.ar, model.ma
        self.sigma_ = float(np.sqrt(np.mean((rows.y - self._point(rows.lags, rows.exog)) ** 2)))
        if not self.converged_:
            warnings.warn(
                f"The fit of ARMA({len(model.ar)}, {len(model.ma)}) did not converge, so the best "
                "least-squares estimate is used. A lower order usually converges.",
                ConvergenceWarning,
                stacklevel=4,
            )
        if excess > _MOST_EXTRA_VARIANCE:
            self._warn_short_window(
                f"older lags would cut its error variance by {1 - 1 / excess:.0%}"
            )
        return aic


class MAForecaster(_ARMABase):
    """Forecast with a moving average of past errors, fitted as in ``ARMAForecaster``.

    Parameters
    ----------
    order : int or "aic", default="aic"
        Number of past errors, or "aic" to minimise ln σ² + 2q/T from 1 to ``max_order``.
    max_order : int, default=10
    n_exog : int, default=0
        How many of the last columns are exogenous, when ``X`` has no ``lag_1``.

    Attributes
    ----------
    order_ : int
    aic_ : dict of int to float
    ma_ : ndarray of shape (order_,)
    intercept_, lag_coef_, exog_coef_, sigma_, converged_
        As in ``ARMAForecaster``.
    """

    def __init__(self, order: int | str = "aic", *, max_order: int = 10, n_exog: int = 0) -> None:
        self.order = order
        self.max_order = max_order
        self.n_exog = n_exog

    def _fit(self, rows: Rows) -> None:
        counts = read_order(self.order, self.max_order, size=1) or range(1, self.max_order + 1)
        aic = self._fit_orders(rows, [(0, q) for q in counts])
        self.order_, self.aic_ = len(self.ma_), {q: value for (_, q), value in aic.items()}


class ARMAForecaster(_ARMABase):
    """Forecast with an ARMA model.

    Orders are screened by least squares, and the best is fitted on the exact likelihood.
    That needs the series, so rows that are shuffled, thinned or have exogenous columns keep the
    least-squares estimate.

    Parameters
    ----------
    order : (int, int) or "aic", default="aic"
        (p, q), or "aic" to minimise ln σ² + 2(p + q)/T with each from 1 to ``max_order``.
    max_order : int, default=10
    n_exog : int, default=0
        How many of the last columns are exogenous, when ``X`` has no ``lag_1``.

    Attributes
    ----------
    order_ : tuple of (int, int)
    aic_ : dict of tuple to float
        The AIC of each order in the screen.
    ar_ : ndarray of shape (p,)
    ma_ : ndarray of shape (q,)
    intercept_ : float
    lag_coef_ : ndarray
        The forecast's weight on each lag.
    exog_coef_ : ndarray of shape (n_exog,)
    sigma_ : float
    converged_ : bool
        If False, ``fit`` warned.
    """

    def __init__(
        self, order: tuple[int, int] | str = "aic", *, max_order: int = 10, n_exog: int = 0
    ) -> None:
        self.order = order
        self.max_order = max_order
        self.n_exog = n_exog

    def _fit(self, rows: Rows) -> None:
        fixed = read_order(self.order, self.max_order, size=2)
        counts = range(1, self.max_order + 1)
        orders = [(fixed[0], fixed[1])] if fixed else [(p, q) for p in counts for q in counts]
        self.aic_ = self._fit_orders(rows, orders)
        self.order_ = len(self.ar_), len(self.ma_)
