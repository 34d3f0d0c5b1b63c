"""The GARCH forecaster."""

from skforecast_bn._utils import check_choice, check_flag, check_int
from skforecast_bn.base import Rows
from skforecast_bn.baselines._orders import check_enough_rows
from skforecast_bn.baselines._variance import VarianceForecaster
from skforecast_bn.baselines._variance_model import DISTRIBUTIONS, Specification


class GARCHForecaster(VarianceForecaster):
    r"""Forecast with a constant mean and a GARCH or GJR-GARCH variance.

    With the row's exogenous values :math:`x_t`, the return :math:`r_t` is

    .. math::

        r_t = c + b^\top x_t + u_t

    The residual is :math:`u_t = \sigma_t z_t`, where the standardised residuals :math:`z_t` are
    independent with mean 0 and variance 1. The conditional variance is

    .. math::

        \sigma_t^2 = \omega + \sum_{i=1}^{p} \alpha_i u_{t-i}^2
        + \gamma u_{t-1}^2 I(u_{t-1} < 0) + \sum_{j=1}^{q} \beta_j \sigma_{t-j}^2

    where :math:`I` is 1 if its condition holds, and else 0.

    A forecast uses its own row alone: the recursion starts at the training variance, and runs
    through that row's window. ``fit`` warns if the window is too short for the model's memory.
    Past exogenous values are in no row, so past residuals take them at their training mean.

    If the training rows form one series, the package arch fits it by maximum likelihood. Rows that
    are shuffled, thinned or have exogenous columns do not form one. The same likelihood is then
    maximised row by row, with the mean from least squares, as it is when arch's fit fails. Missing
    values are refused.

    Parameters
    ----------
    order : (int, int), default=(1, 1)
        The numbers :math:`p \geq 1` of past squared residuals and :math:`q \geq 0` of past
        variances.
    distribution : {"t", "normal", "skewt"}, default="t"
        The distribution of :math:`z_t`: Student's t, the normal, or Hansen's skewed t.
    gjr : bool, default=False
        Whether to include :math:`\gamma`, which lets a fall raise the variance more than a rise.
    n_exog : int, default=0
        How many of the last columns are exogenous, when ``X`` has no ``lag_1``. They enter the
        mean.

    Attributes
    ----------
    order_ : tuple of (int, int)
        The order :math:`(p, q)`.
    intercept_ : float
        :math:`c`, in the unit of the returns.
    lag_coef_ : ndarray of shape (0,)
        Empty, since no lag enters the mean.
    exog_coef_ : ndarray of shape (n_exog,)
        :math:`b`, in units of return per unit of each exogenous column.
    omega_ : float
        :math:`\omega`, in the squared unit of the returns.
    alpha_ : ndarray of shape (p,)
        The weights :math:`\alpha_i` of the past squared residuals.
    gamma_ : ndarray of shape (1,) or (0,)
        The extra weight :math:`\gamma` of a negative residual. It is empty without ``gjr``.
    beta_ : ndarray of shape (q,)
        The weights :math:`\beta_j` of the past variances.
    distribution_params_ : dict of str to float
        The degrees of freedom ``nu`` of the t, or the degrees of freedom ``eta`` and the skew
        ``lambda`` of the skewed t. It is empty for the normal.
    converged_ : bool
        Whether the optimiser converged. If False, ``fit`` warned.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> returns = bn.log_returns(bn.load_sp500()["close"]["2010":"2018"])
    >>> X, y = bn.make_windows(returns)
    >>> model = bn.GARCHForecaster().fit(X, y)
    >>> model.alpha_.round(2), model.beta_.round(2)
    (array([0.17]), array([0.83]))
    >>> model.value_at_risk(X[-1:], alpha=0.01).round(1)
    array([5.6])
    """

    def __init__(
        self,
        order: tuple[int, int] = (1, 1),
        distribution: str = "t",
        gjr: bool = False,
        *,
        n_exog: int = 0,
    ) -> None:
        self.order = order
        self.distribution = distribution
        self.gjr = gjr
        self.n_exog = n_exog

    def _fit(self, rows: Rows) -> None:
        if not isinstance(self.order, tuple | list) or len(self.order) != 2:
            raise ValueError(f"order must be a pair of integers, got {self.order!r}.")
        p = check_int("order[0]", self.order[0])
        q = check_int("order[1]", self.order[1], low=0)
        self.order_ = (p, q)
        check_enough_rows(len(rows.y), p + q)
        distribution = check_choice("distribution", self.distribution, DISTRIBUTIONS)
        gjr_order = 1 if check_flag("gjr", self.gjr) else 0
        specification = Specification(
            ar=0, arch=p, gjr=gjr_order, garch=q, distribution=distribution
        )
        self._fit_model(rows, specification)
