"""The autoregression."""

import numpy as np

from skforecast_bn.base import Rows, regress
from skforecast_bn.baselines._linear import LinearForecaster
from skforecast_bn.baselines._orders import (
    MIN_ROWS_PER_PARAMETER,
    aic_per_observation,
    check_enough_rows,
    gram_factor,
    validate_order,
    with_lags,
)


class ARForecaster(LinearForecaster):
    r"""Forecast with an autoregression, fitted by least squares.

    The return :math:`r_t` follows equation (1) of Zuo, Harada and Kita, with a term for the row's
    exogenous values :math:`x_t`:

    .. math::

        r_t = \alpha_0 + \sum_{i=1}^{p} \alpha_i r_{t-i} + b^\top x_t + u_t

    The residuals :math:`u_t` are independent and normal with standard deviation :math:`\sigma`.
    The order :math:`p` is given, or minimises their equation (2):

    .. math::

        \mathrm{AIC} = \ln \sigma^2 + \frac{2 p}{T}

    Here :math:`\sigma^2` is the mean square of the :math:`T - p` residuals, their equation (3).

    If the training rows are consecutive and have no exogenous columns, the fit uses the whole
    series of :math:`T` returns that they form, with the lags of the first row. Otherwise it uses
    the rows as they are. Missing values are refused.

    Parameters
    ----------
    order : int or "aic", default="aic"
        The number of lags :math:`p`, or "aic" to choose it. An order above the window is cut to
        the window, with a warning.
    max_order : int, default=10
        "aic" tries the orders from 1 to this, as far as the window allows and there are four rows
        for each lag.
    n_exog : int, default=0
        How many of the last columns are exogenous, when ``X`` has no ``lag_1``.

    Attributes
    ----------
    order_ : int
        The order :math:`p` that was fitted.
    aic_ : dict of int to float
        The AIC of each order that was tried. It is empty for a fixed order.
    intercept_ : float
        :math:`\alpha_0`, in the unit of the returns.
    lag_coef_ : ndarray of shape (p,)
        The coefficients :math:`\alpha_i`, the most recent lag first.
    exog_coef_ : ndarray of shape (n_exog,)
        :math:`b`, in units of return per unit of each exogenous column.
    sigma_ : float
        :math:`\sigma`, in the unit of the returns.

    References
    ----------
    Zuo, Harada and Kita, "Improvement of Stock Price Forecast Using Bayesian Network", 2011,
    section 2.1.1.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> returns = bn.log_returns(bn.load_sp500()["close"]["2010":"2018"])
    >>> X, y = bn.make_windows(returns)
    >>> bn.ARForecaster().fit(X, y).order_
    5
    >>> bn.ARForecaster(order=1).fit(X, y).lag_coef_.round(2)
    array([-0.04])
    """

    def __init__(self, order: int | str = "aic", *, max_order: int = 10, n_exog: int = 0) -> None:
        self.order = order
        self.max_order = max_order
        self.n_exog = n_exog

    def _fit(self, rows: Rows) -> None:
        fixed_order = validate_order(self.order, self.max_order)
        n_rows = len(rows.y)
        if fixed_order is None:
            max_order = min(self.max_order, self.window_, n_rows // MIN_ROWS_PER_PARAMETER)
            self.aic_ = {order: _aic(rows, order) for order in range(1, max_order + 1)}
            self.order_ = min(self.aic_, key=lambda order: self.aic_[order])
        else:
            self.aic_ = {}
            self.order_ = min(fixed_order, self.window_)
            check_enough_rows(n_rows, self.order_)
            if fixed_order > self.window_:
                self._warn_short_window(f"order {fixed_order} was cut to {self.order_}")

        if self.order_ > 0:
            rows = with_lags(rows, self.order_)
        regressors = np.column_stack([rows.lags[:, : self.order_], rows.exog])
        self.intercept_, coefficients, residuals = regress(regressors, rows.y)
        self.lag_coef_ = coefficients[: self.order_]
        self.exog_coef_ = coefficients[self.order_ :]
        self.sigma_ = float(residuals.std())


def _aic(rows: Rows, order: int) -> float:
    """Return the AIC of one order: equations (2) and (3) of Zuo, Harada and Kita."""
    sample = with_lags(rows, order)  # As in the paper, each order uses all its residuals.
    n_residuals = len(sample.y)
    sum_of_squares = gram_factor(sample)[-1, -1] ** 2
    return aic_per_observation(sum_of_squares / n_residuals, order, n_residuals + order)
