"""The autoregression."""

import numpy as np

from skforecast_bn.base import Rows, regress
from skforecast_bn.baselines._linear import (
    ROWS_PER_PARAMETER,
    LinearForecaster,
    check_enough_rows,
    paper_aic,
    read_order,
    reduce_rows,
    rewindow,
)


class ARForecaster(LinearForecaster):
    """Forecast with an autoregression, fitted by statsmodels' least squares.

    Parameters
    ----------
    order : int or "aic", default="aic"
        Number of lags, or "aic" to minimise ln σ² + 2p/T from 1 to ``max_order``.
    max_order : int, default=10
    n_exog : int, default=0
        How many of the last columns are exogenous, when ``X`` has no ``lag_1``.

    Attributes
    ----------
    order_ : int
    aic_ : dict of int to float
        The AIC of each order that was tried.
    intercept_ : float
    lag_coef_ : ndarray of shape (order_,)
    exog_coef_ : ndarray of shape (n_exog,)
    sigma_ : float
    """

    def __init__(self, order: int | str = "aic", *, max_order: int = 10, n_exog: int = 0) -> None:
        self.order = order
        self.max_order = max_order
        self.n_exog = n_exog

    def _fit(self, rows: Rows) -> None:
        fixed = read_order(self.order, self.max_order, size=1)
        self.aic_: dict[int, float] = {}
        if fixed is None:
            most = min(self.max_order, self.window_, len(rows.y) // ROWS_PER_PARAMETER)
            for p in range(1, most + 1):
                sample = rewindow(rows, p)  # As in the paper, each order uses all its residuals.
                variance = reduce_rows(sample)[-1, -1] ** 2 / len(sample.y)
                self.aic_[p] = paper_aic(variance, p, len(sample.y) + p)
            self.order_ = min(self.aic_, key=self.aic_.__getitem__)
        else:
            self.order_ = min(fixed[0], self.window_)
            check_enough_rows(len(rows.y), (self.order_,))
            if fixed[0] > self.window_:
                self._warn_short_window(f"order {fixed[0]} was cut to {self.order_}")
        sample = rewindow(rows, self.order_) if self.order_ else rows
        design = np.column_stack([sample.lags[:, : self.order_], sample.exog])
        self.intercept_, slopes, residuals = regress(design, sample.y)
        self.lag_coef_, self.exog_coef_ = slopes[: self.order_], slopes[self.order_ :]
        self.sigma_ = float(residuals.std())
