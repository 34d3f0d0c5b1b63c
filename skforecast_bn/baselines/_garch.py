"""The GARCH forecaster."""

from skforecast_bn._utils import check_choice, check_flag, check_int
from skforecast_bn.base import Rows
from skforecast_bn.baselines._linear import check_enough_rows
from skforecast_bn.baselines._variance import DISTRIBUTIONS, Shape, VarianceForecaster


class GARCHForecaster(VarianceForecaster):
    """Forecast with a constant mean and a GARCH variance, fitted by arch.

    Each row's variance is filtered from the training variance through that row's window alone.
    Rows that are shuffled, thinned or have exogenous columns do not spell out a series for arch,
    so they are fitted one by one on the same likelihood, with the mean from least squares.

    Parameters
    ----------
    order : (int, int), default=(1, 1)
        Numbers of past squared errors and of past variances.
    distribution : {"t", "normal", "skewt"}, default="t"
    gjr : bool, default=False
        Let a fall raise the variance more than a rise does.
    n_exog : int, default=0
        How many of the last columns are exogenous, when ``X`` has no ``lag_1``. They enter the
        mean.

    Attributes
    ----------
    order_ : tuple of (int, int)
    intercept_ : float
    lag_coef_, exog_coef_ : ndarray
        Slopes of the mean.
    omega_ : float
    alpha_, gamma_, beta_ : ndarray
        Weights of squared errors, squared falls and past variances.
    distribution_params_ : dict of str to float
    converged_ : bool
        If False, ``fit`` warned.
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
        p, q = self.order_ = (
            check_int("order[0]", self.order[0]),
            check_int("order[1]", self.order[1], low=0),
        )
        check_enough_rows(len(rows.y), self.order_)
        distribution = check_choice("distribution", self.distribution, DISTRIBUTIONS)
        self._fit_shape(rows, Shape(0, p, int(check_flag("gjr", self.gjr)), q, distribution))
