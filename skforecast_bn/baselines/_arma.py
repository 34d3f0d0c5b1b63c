"""The moving-average and ARMA forecasters."""

from itertools import product

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skforecast_bn._utils import Floats, warn
from skforecast_bn.base import Rows, regress
from skforecast_bn.baselines import _arma_fit
from skforecast_bn.baselines._arma_fit import Arma, Order, Screening
from skforecast_bn.baselines._linear import LinearForecaster
from skforecast_bn.baselines._orders import (
    MIN_ROWS_PER_PARAMETER,
    check_enough_rows,
    gram_factor,
    validate_order,
    validate_order_pair,
    with_lags,
)

# Where the rows form one series, orders are screened on this many lags. More lags would follow a
# slow moving average further, and leave fewer rows.
_SCREENING_LAGS = 100
# A short series is screened on fewer: it has at least this many returns for each lag.
_MIN_RETURNS_PER_LAG = 4
# Where the rows do not form one series, the screen and the forecast use at most this many lags.
_MAX_ROW_LAGS = 250
# A fit warns if the window's end raises the variance of the forecast error by more than this ratio.
_MAX_VARIANCE_RATIO = 1.01


class _ARMABase(LinearForecaster):
    """Base class of ``MAForecaster`` and ``ARMAForecaster``."""

    def _fit_best_order(self, rows: Rows, orders: list[Order]) -> dict[Order, float]:
        """Fit the best of the orders, which start with the smallest, and return each one's AIC."""
        screening = _screen_orders(rows, self._feasible_orders(orders, len(rows.y)))
        model = screening.model
        self.converged_ = screening.converged

        series = rows.series()
        has_coefficients = len(model.ar) + len(model.ma) > 0
        if series is not None and np.ptp(series) > 0 and has_coefficients:
            exact_model = _arma_fit.maximise_likelihood(series, model)
            self.converged_ = exact_model is not None
            if exact_model is not None:
                model = exact_model
            variance_ratio = self._set_best_predictor(model, series)
        else:
            variance_ratio = self._set_truncated_predictor(model, rows)

        self.ar_ = model.ar
        self.ma_ = model.ma
        residuals = rows.y - self._point(rows.lags, rows.exog)
        self.sigma_ = float(np.sqrt(np.mean(residuals**2)))

        if not self.converged_:
            warn(
                f"The fit of ARMA({len(model.ar)}, {len(model.ma)}) did not converge, so the best "
                "least-squares estimate is used. A lower order usually converges.",
                ConvergenceWarning,
            )
        if variance_ratio > _MAX_VARIANCE_RATIO:
            self._warn_short_window(
                f"older lags would cut its error variance by {1 - 1 / variance_ratio:.0%}"
            )
        return screening.aic

    def _feasible_orders(self, orders: list[Order], n_rows: int) -> list[Order]:
        """Return the orders that the rows and the window can support, or else the smallest."""
        smallest = orders[0]
        check_enough_rows(n_rows, sum(smallest))
        max_coefficients = min(n_rows // MIN_ROWS_PER_PARAMETER, self.window_)
        feasible = [order for order in orders if sum(order) <= max_coefficients]
        return feasible or [smallest]

    def _set_best_predictor(self, model: Arma, series: Floats) -> float:
        """Set the coefficients of the best linear forecast from a window of lags.

        Return the variance of its error, as a multiple of that from an endless past.
        """
        self.lag_coef_, variance_ratio = _arma_fit.best_predictor(model, self.window_)
        self.intercept_ = float(series.mean() * (1 - self.lag_coef_.sum()))
        self.exog_coef_ = np.empty(0)
        return variance_ratio

    def _set_truncated_predictor(self, model: Arma, rows: Rows) -> float:
        """Set the coefficients of the model's autoregressive form, cut off at the window's end.

        The intercept and the exogenous coefficients are fitted to what the lags leave. Return the
        approximate variance of the error, as a multiple of that from an endless past: 1 plus the
        squares of the weights that were cut off.
        """
        n_lags = min(self.window_, _MAX_ROW_LAGS)
        weights = model.lag_weights(n_lags + _MAX_ROW_LAGS)
        self.lag_coef_ = weights[:n_lags]
        unexplained = rows.y - rows.lags[:, :n_lags] @ self.lag_coef_
        self.intercept_, self.exog_coef_, _ = regress(rows.exog, unexplained)
        return 1 + np.sum(weights[n_lags:] ** 2)

    def _lag_coef_recursion(self) -> Floats:
        return -self.ma_


def _screen_orders(rows: Rows, orders: list[Order]) -> Screening:
    """Compare the orders by least squares. Only a model of one series must be stationary."""
    series = rows.series()
    if series is None:
        n_lags = _MAX_ROW_LAGS
    else:
        n_lags = min(_SCREENING_LAGS, len(series) // _MIN_RETURNS_PER_LAG)
    sample = with_lags(rows, n_lags)
    factor = gram_factor(sample)
    problem = _arma_fit.LeastSquares(
        lags=factor[:, :-1],
        target=factor[:, -1],
        n_rows=len(sample.y),
        stationary=series is not None,
    )
    return _arma_fit.screen(problem, orders)


class MAForecaster(_ARMABase):
    r"""Forecast with a moving average of past residuals.

    The return :math:`r_t` follows equation (4) of Zuo, Harada and Kita:

    .. math::

        r_t = \beta_0 + \sum_{j=1}^{q} \beta_j u_{t-j} + u_t

    The residuals :math:`u_t` are independent and normal with standard deviation :math:`\sigma`.
    The order :math:`q` is given, or minimises their equation (5):

    .. math::

        \mathrm{AIC} = \ln \hat{\sigma}^2 + \frac{2 q}{T}

    Here :math:`\hat{\sigma}^2` is the mean square of :math:`T` least-squares residuals, on a sample
    that all orders share. The fit, the forecast and the exogenous columns are as in
    :class:`ARMAForecaster`. Missing values are refused.

    Parameters
    ----------
    order : int or "aic", default="aic"
        The number of past residuals :math:`q`, or "aic" to choose it.
    max_order : int, default=10
        "aic" tries the orders from 1 to this, as far as the window allows and there are four rows
        for each coefficient.
    n_exog : int, default=0
        How many of the last columns are exogenous, when ``X`` has no ``lag_1``.

    Attributes
    ----------
    order_ : int
        The order :math:`q` that was fitted.
    aic_ : dict of int to float
        The AIC of each order in the screen.
    ma_ : ndarray of shape (q,)
        The coefficients :math:`\beta_1` to :math:`\beta_q`.
    ar_ : ndarray of shape (0,)
        Empty, since the model has no autoregressive term.
    intercept_ : float
        The constant of the forecast, in the unit of the returns. It is not :math:`\beta_0`, since
        the forecast is written in past returns.
    lag_coef_ : ndarray of shape (n_lags,)
        The forecast's weight on each lag, the most recent first.
    exog_coef_ : ndarray of shape (n_exog,)
        Its slopes on the exogenous columns, in units of return per unit of each.
    sigma_ : float
        :math:`\sigma`, the root mean square of the training residuals, in the unit of the returns.
    converged_ : bool
        Whether the fit converged. If False, ``fit`` warned.

    References
    ----------
    Zuo, Harada and Kita, "Improvement of Stock Price Forecast Using Bayesian Network", 2011,
    section 2.1.2.

    Examples
    --------
    >>> import numpy as np
    >>> import skforecast_bn as bn
    >>> noise = np.random.default_rng(0).standard_normal(3000)
    >>> X, y = bn.make_windows(noise[1:] + 0.5 * noise[:-1], window=20)
    >>> bn.MAForecaster(order=1).fit(X, y).ma_.round(1)
    array([0.5])
    """

    def __init__(self, order: int | str = "aic", *, max_order: int = 10, n_exog: int = 0) -> None:
        self.order = order
        self.max_order = max_order
        self.n_exog = n_exog

    def _fit(self, rows: Rows) -> None:
        fixed_order = validate_order(self.order, self.max_order)
        if fixed_order is None:
            orders = [(0, q) for q in range(1, self.max_order + 1)]
        else:
            orders = [(0, fixed_order)]
        aic = self._fit_best_order(rows, orders)
        self.order_ = len(self.ma_)
        self.aic_ = {q: value for (_, q), value in aic.items()}


class ARMAForecaster(_ARMABase):
    r"""Forecast with an ARMA model.

    The return :math:`r_t` follows equation (7) of Zuo, Harada and Kita, with a constant :math:`c`:

    .. math::

        r_t = c + \sum_{i=1}^{p} \alpha_i r_{t-i} + \sum_{j=1}^{q} \beta_j u_{t-j} + u_t

    The residuals :math:`u_t` are independent and normal with standard deviation :math:`\sigma`.
    The order is given, or minimises their equation (8):

    .. math::

        \mathrm{AIC} = \ln \hat{\sigma}^2 + \frac{2 (p + q)}{T}

    Here :math:`\hat{\sigma}^2` is the mean square of :math:`T` least-squares residuals, on a sample
    that all orders share. A row holds no past residuals, so the forecast is written in its lags
    and its exogenous values :math:`x_t`:

    .. math::

        \hat{r}_t = w_0 + \sum_{k \geq 1} w_k r_{t-k} + b^\top x_t

    If the training rows form one series, the best order is fitted on the exact likelihood, and the
    weights :math:`w_k` give the model's best linear forecast from the window. Rows that are
    shuffled, thinned or have exogenous columns do not form one. They keep the least-squares
    estimate, the weights are those of the model's autoregressive form up to lag 250, and
    :math:`w_0` and :math:`b` are fitted to what the lags leave. Missing values are refused.

    Parameters
    ----------
    order : (int, int) or "aic", default="aic"
        :math:`(p, q)`, or "aic" to choose them.
    max_order : int, default=10
        "aic" tries each of :math:`p` and :math:`q` from 1 to this, as far as :math:`p + q` is
        within the window and there are four rows for each coefficient.
    n_exog : int, default=0
        How many of the last columns are exogenous, when ``X`` has no ``lag_1``.

    Attributes
    ----------
    order_ : tuple of (int, int)
        The order :math:`(p, q)` that was fitted.
    aic_ : dict of tuple to float
        The AIC of each order in the screen.
    ar_ : ndarray of shape (p,)
        The coefficients :math:`\alpha_i`.
    ma_ : ndarray of shape (q,)
        The coefficients :math:`\beta_j`.
    intercept_ : float
        :math:`w_0`, in the unit of the returns.
    lag_coef_ : ndarray of shape (n_lags,)
        The weights :math:`w_k`, the most recent lag first.
    exog_coef_ : ndarray of shape (n_exog,)
        :math:`b`, in units of return per unit of each exogenous column.
    sigma_ : float
        :math:`\sigma`, the root mean square of the training residuals, in the unit of the returns.
    converged_ : bool
        Whether the fit converged. If False, ``fit`` warned.

    References
    ----------
    Zuo, Harada and Kita, "Improvement of Stock Price Forecast Using Bayesian Network", 2011,
    section 2.1.3.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> import skforecast_bn as bn
    >>> noise = np.random.default_rng(0).standard_normal(3000)
    >>> series = lfilter([1, 0.3], [1, -0.6], noise)
    >>> X, y = bn.make_windows(series, window=20)
    >>> model = bn.ARMAForecaster(order=(1, 1)).fit(X, y)
    >>> model.ar_.round(1), model.ma_.round(1)
    (array([0.6]), array([0.3]))
    """

    def __init__(
        self, order: tuple[int, int] | str = "aic", *, max_order: int = 10, n_exog: int = 0
    ) -> None:
        self.order = order
        self.max_order = max_order
        self.n_exog = n_exog

    def _fit(self, rows: Rows) -> None:
        fixed_order = validate_order_pair(self.order, self.max_order)
        if fixed_order is None:
            counts = range(1, self.max_order + 1)
            orders = list(product(counts, counts))
        else:
            orders = [fixed_order]
        self.aic_ = self._fit_best_order(rows, orders)
        self.order_ = (len(self.ar_), len(self.ma_))
