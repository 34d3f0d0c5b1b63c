"""The ARCH forecaster."""

import numpy as np
from scipy.optimize import nnls

from skforecast_bn.base import Rows, regress
from skforecast_bn.baselines._linear import (
    ROWS_PER_PARAMETER,
    check_enough_rows,
    paper_aic,
    read_order,
    rewindow,
)
from skforecast_bn.baselines._variance import Shape, VarianceForecaster


class ARCHForecaster(VarianceForecaster):
    """Forecast with an AR(p) mean and an ARCH(q) variance, with normal errors, fitted by arch.

    Parameters
    ----------
    order : (int, int) or "aic", default="aic"
        (p, q), or "aic" to minimise ln σ² + 2(p + q)/T with each from 1 to ``max_order``. As in
        Zuo, Harada and Kita, σ² is the mean squared gap between the variance and the squared
        error. Orders are screened by least squares, and only the best is fitted in full.
    max_order : int, default=10
    n_exog : int, default=0
        How many of the last columns are exogenous, when ``X`` has no ``lag_1``.

    Attributes
    ----------
    order_ : tuple of (int, int)
    aic_ : dict of tuple to float
        The AIC of each order in the screen.
    intercept_, lag_coef_, exog_coef_, omega_, alpha_, converged_
        As in ``GARCHForecaster``.
    """

    def __init__(
        self, order: tuple[int, int] | str = "aic", *, max_order: int = 10, n_exog: int = 0
    ) -> None:
        self.order = order
        self.max_order = max_order
        self.n_exog = n_exog

    def _fit(self, rows: Rows) -> None:
        fixed = read_order(self.order, self.max_order, size=2)
        self.aic_: dict[tuple[int, int], float] = {}
        if fixed is None:
            most = min(self.window_, len(rows.y) // ROWS_PER_PARAMETER) // 2
            self.aic_ = _screen(rows, min(self.max_order, most)) if most else {}
            self.order_ = min(self.aic_, key=self.aic_.__getitem__, default=(1, 1))
        elif fixed[1] < 1:
            raise ValueError(f"order needs at least one squared error, got {self.order!r}.")
        else:
            self.order_ = min(fixed[0], self.window_), fixed[1]
            check_enough_rows(len(rows.y), self.order_)
            if fixed[0] > self.window_:
                self._warn_short_window(f"its mean's order {fixed[0]} was cut to {self.window_}")
        self._fit_shape(rows, Shape(*self.order_, 0, 0, "normal"))


def _screen(rows: Rows, most: int) -> dict[tuple[int, int], float]:
    sample = rewindow(rows, 2 * most)
    lags, n_rows, unit = sample.lags, len(sample.y), sample.y.std() or 1.0
    aic = {}
    for p in range(1, most + 1):
        intercept, slopes, residuals = regress(
            np.column_stack([lags[:, :p], sample.exog]), sample.y
        )
        errors = lags[:, :most] - intercept - sample.exog.mean(axis=0) @ slopes[p:]
        for k in range(1, p + 1):
            errors -= slopes[k - 1] * lags[:, k : k + most]
        squares = np.column_stack([np.full(n_rows, unit), errors, residuals]) / unit
        root = np.asarray(np.linalg.qr(squares**2, "r"))
        for q in range(1, most + 1):
            gap = nnls(root[:, : q + 1], root[:, -1], maxiter=200)[1]
            aic[p, q] = paper_aic(gap**2 / n_rows, p + q, n_rows) + 4 * float(np.log(unit))
    return aic
