"""The random walk, which forecasts a return of zero."""

import numpy as np

from skforecast_bn._utils import check_flag
from skforecast_bn.base import Rows
from skforecast_bn.baselines._linear import LinearForecaster


class RandomWalkForecaster(LinearForecaster):
    r"""Forecast a return of zero, with normal residuals of constant variance.

    The return :math:`r_t` is

    .. math::

        r_t = c + u_t

    where the drift :math:`c` is zero or the mean of the training targets, and the residuals
    :math:`u_t` are independent and normal with standard deviation :math:`\sigma`. The values in
    ``X`` do not enter the forecast, but missing ones are refused.

    Parameters
    ----------
    drift : bool, default=False
        Whether to forecast the training mean in place of zero.
    n_exog : int, default=0
        How many of the last columns are exogenous, when ``X`` has no ``lag_1``. They are ignored.

    Attributes
    ----------
    intercept_ : float
        The drift :math:`c`, in the unit of the returns.
    lag_coef_ : ndarray of shape (0,)
        Empty, since no lag is used.
    exog_coef_ : ndarray of shape (n_exog,)
        Zeros.
    sigma_ : float
        :math:`\sigma`, the root mean square of the training residuals, in the unit of the returns.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> returns = bn.log_returns(bn.load_sp500()["close"]["2010":"2018"])
    >>> X, y = bn.make_windows(returns)
    >>> model = bn.RandomWalkForecaster().fit(X, y)
    >>> model.predict(X[-2:])
    array([0., 0.])
    >>> round(model.sigma_, 2)
    0.92
    """

    _uses_lags = False

    def __init__(self, drift: bool = False, *, n_exog: int = 0) -> None:
        self.drift = drift
        self.n_exog = n_exog

    def _fit(self, rows: Rows) -> None:
        if check_flag("drift", self.drift):
            self.intercept_ = float(rows.y.mean())
        else:
            self.intercept_ = 0.0
        self.lag_coef_ = np.empty(0)
        self.exog_coef_ = np.zeros(rows.exog.shape[1])
        residuals = rows.y - self.intercept_
        self.sigma_ = float(np.sqrt(np.mean(residuals**2)))
