"""The zero forecast."""

import numpy as np

from skforecast_bn._utils import check_flag
from skforecast_bn.base import Rows
from skforecast_bn.baselines._linear import LinearForecaster


class RandomWalkForecaster(LinearForecaster):
    """Forecast a return of zero, with normal errors of constant size.

    Parameters
    ----------
    drift : bool, default=False
        Forecast the training mean in place of zero.
    n_exog : int, default=0
        How many of the last columns are exogenous, when ``X`` has no ``lag_1``. They are ignored.

    Attributes
    ----------
    intercept_ : float
    sigma_ : float
        Root mean squared training error.
    """

    _reads_lags = False

    def __init__(self, drift: bool = False, *, n_exog: int = 0) -> None:
        self.drift = drift
        self.n_exog = n_exog

    def _fit(self, rows: Rows) -> None:
        self.intercept_ = float(rows.y.mean()) if check_flag("drift", self.drift) else 0.0
        self.lag_coef_, self.exog_coef_ = np.empty(0), np.zeros(rows.exog.shape[1])
        self.sigma_ = float(np.sqrt(np.mean((rows.y - self.intercept_) ** 2)))
