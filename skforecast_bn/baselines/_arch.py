"""The ARCH forecaster."""

import numpy as np
from scipy.optimize import nnls

from skforecast_bn._utils import Floats
from skforecast_bn.base import Rows, regress
from skforecast_bn.baselines._orders import (
    MIN_ROWS_PER_PARAMETER,
    aic_per_observation,
    check_enough_rows,
    validate_order_pair,
    with_lags,
)
from skforecast_bn.baselines._variance import VarianceForecaster
from skforecast_bn.baselines._variance_model import Specification

# The order that is fitted when the window or the rows are too few for any search.
_SMALLEST_ORDER = (1, 1)
# The limit on the iterations of non-negative least squares.
_MAX_NNLS_ITERATIONS = 200


class ARCHForecaster(VarianceForecaster):
    r"""Forecast with an AR(p) mean, an ARCH(q) variance and normal residuals.

    The return :math:`r_t` follows equations (10) to (12) of Zuo, Harada and Kita, with a term for
    the row's exogenous values :math:`x_t`:

    .. math::

        r_t = c + \sum_{i=1}^{p} a_i r_{t-i} + b^\top x_t + u_t

    The residual :math:`u_t` is normal with mean zero and the conditional variance

    .. math::

        \sigma_t^2 = \omega + \sum_{j=1}^{q} \alpha_j u_{t-j}^2

    The order is given, or minimises their equation (13) over :math:`T` residuals:

    .. math::

        \mathrm{AIC} = \ln \left( \frac{1}{T} \sum_t (\sigma_t^2 - u_t^2)^2 \right)
        + \frac{2 (p + q)}{T}

    Orders are screened by least squares on one common sample. Only the best is fitted by maximum
    likelihood, as in :class:`GARCHForecaster`. Missing values are refused.

    Parameters
    ----------
    order : (int, int) or "aic", default="aic"
        :math:`(p, q)`, or "aic" to choose them. :math:`q` is at least 1. A :math:`p` above the
        window is cut to the window, with a warning.
    max_order : int, default=10
        "aic" tries each of :math:`p` and :math:`q` from 1 to this, but to at most half the window
        and an eighth of the rows.
    n_exog : int, default=0
        How many of the last columns are exogenous, when ``X`` has no ``lag_1``.

    Attributes
    ----------
    order_ : tuple of (int, int)
        The order :math:`(p, q)` that was fitted.
    aic_ : dict of tuple to float
        The AIC of each order in the screen. It is empty for a fixed order.
    intercept_ : float
        :math:`c`, in the unit of the returns.
    lag_coef_ : ndarray of shape (p,)
        The coefficients :math:`a_i`, the most recent lag first.
    exog_coef_ : ndarray of shape (n_exog,)
        :math:`b`, in units of return per unit of each exogenous column.
    omega_ : float
        :math:`\omega`, in the squared unit of the returns.
    alpha_ : ndarray of shape (q,)
        The weights :math:`\alpha_j` of the past squared residuals.
    gamma_, beta_ : ndarray of shape (0,)
        Empty, since the model has neither term.
    distribution_params_ : dict
        Empty, since the normal distribution has no further parameter.
    converged_ : bool
        Whether the optimiser converged. If False, ``fit`` warned.

    References
    ----------
    Zuo, Harada and Kita, "Improvement of Stock Price Forecast Using Bayesian Network", 2011,
    section 2.1.4.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> returns = bn.log_returns(bn.load_sp500()["close"]["2010":"2018"])
    >>> X, y = bn.make_windows(returns)
    >>> model = bn.ARCHForecaster(order=(1, 2)).fit(X, y)
    >>> model.alpha_.round(1)
    array([0.2, 0.3])
    >>> model.predict_volatility(X[-2:]).round(1)
    array([2.8, 0.8])
    """

    def __init__(
        self, order: tuple[int, int] | str = "aic", *, max_order: int = 10, n_exog: int = 0
    ) -> None:
        self.order = order
        self.max_order = max_order
        self.n_exog = n_exog

    def _fit(self, rows: Rows) -> None:
        fixed_order = validate_order_pair(self.order, self.max_order)
        n_rows = len(rows.y)
        if fixed_order is None:
            max_coefficients = min(self.window_, n_rows // MIN_ROWS_PER_PARAMETER)
            self.aic_ = _screen_orders(rows, min(self.max_order, max_coefficients // 2))
            self.order_ = min(self.aic_, key=self.aic_.__getitem__, default=_SMALLEST_ORDER)
        else:
            self.aic_ = {}
            self.order_ = self._feasible_order(fixed_order, n_rows)

        p, q = self.order_
        self._fit_model(rows, Specification(ar=p, arch=q, gjr=0, garch=0, distribution="normal"))

    def _feasible_order(self, order: tuple[int, int], n_rows: int) -> tuple[int, int]:
        """Check a fixed order, and cut the order of its mean to the window."""
        p, q = order
        if q < 1:
            raise ValueError(f"order needs at least one squared error, got {self.order!r}.")
        feasible_p = min(p, self.window_)
        check_enough_rows(n_rows, feasible_p + q)
        if p > self.window_:
            self._warn_short_window(f"its mean's order {p} was cut to {self.window_}")
        return feasible_p, q


def _screen_orders(rows: Rows, max_order: int) -> dict[tuple[int, int], float]:
    """Return the AIC of each (p, q) up to ``max_order``: equation (13) of Zuo, Harada and Kita.

    The mean is fitted by least squares. Its squared residual is then regressed on a constant and
    on the q squared residuals before it, with coefficients that may not be negative.
    """
    if max_order == 0:
        return {}
    sample = with_lags(rows, 2 * max_order)
    n_rows = len(sample.y)
    # The regressions run on standardised returns. The mean square of a difference of variances
    # goes with the fourth power of their unit.
    unit = sample.y.std() or 1.0
    unit_correction = 4 * float(np.log(unit))

    aic = {}
    for p in range(1, max_order + 1):
        residuals, past_residuals = _ar_residuals(sample, p, max_order)
        columns = np.column_stack([np.ones(n_rows), past_residuals / unit, residuals / unit])
        # The triangular factor gives the same least squares as the rows do, and is small.
        triangle = np.asarray(np.linalg.qr(columns**2, "r"))
        target = triangle[:, -1]
        for q in range(1, max_order + 1):
            _, error_norm = nnls(triangle[:, : q + 1], target, maxiter=_MAX_NNLS_ITERATIONS)
            aic[p, q] = aic_per_observation(error_norm**2 / n_rows, p + q, n_rows) + unit_correction
    return aic


def _ar_residuals(rows: Rows, order: int, n_past: int) -> tuple[Floats, Floats]:
    """Fit an autoregression, and return the residuals of the targets and of the latest lags.

    They have the shapes (n_rows,) and (n_rows, n_past). Past exogenous values are in no row, so
    the past residuals take them at their mean.
    """
    regressors = np.column_stack([rows.lags[:, :order], rows.exog])
    intercept, coefficients, residuals = regress(regressors, rows.y)
    mean_exog_term = rows.exog.mean(axis=0) @ coefficients[order:]
    past_residuals = rows.lags[:, :n_past] - intercept - mean_exog_term
    for lag, coefficient in enumerate(coefficients[:order], 1):
        past_residuals -= coefficient * rows.lags[:, lag : lag + n_past]
    return residuals, past_residuals
