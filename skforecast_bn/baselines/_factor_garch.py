"""GJR-GARCH, times a log-linear function of the volatility factors."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from skforecast_bn._utils import Floats, declare
from skforecast_bn.base import Predictive, Rows, SimulationStart, factors_from_columns, fit_factors
from skforecast_bn.baselines._orders import TINY
from skforecast_bn.baselines._variance import VarianceForecaster
from skforecast_bn.baselines._variance_model import Specification, fit_distribution
from skforecast_bn.features import LONG_DECAY, LONGEST_WINDOW

_GJR_GARCH = Specification(ar=0, arch=1, gjr=1, garch=1, distribution="skewt")
# The floor on the long-run volatility over GARCH's. It keeps the log of a flat window finite.
_MIN_LONG_RUN_RATIO = 1e-3


class FactorGARCHForecaster(VarianceForecaster):
    r"""Forecast with GJR-GARCH and a skewed t, times a log-linear function of volatility factors.

    It is the network's rival on equal terms. It uses the factor columns of ``make_windows`` under
    the same priors, and selects none of them. So it shows what the data gives without the network.

    With the row's exogenous values :math:`x_t`, the return :math:`r_t` is

    .. math::

        r_t = c + b^\top x_t + \sigma_t m_t z_t

    The standardised residuals :math:`z_t` are independent and skewed t, with mean 0 and variance 1.
    The variance follows GJR-GARCH(1, 1) in the residuals :math:`u_t = \sigma_t m_t z_t`:

    .. math::

        \sigma_t^2 = \omega + \alpha u_{t-1}^2 + \gamma u_{t-1}^2 I(u_{t-1} < 0)
        + \beta \sigma_{t-1}^2

    where :math:`I` is 1 if its condition holds, and else 0. The multiplier is

    .. math::

        m_t = \exp \left( w_0 + \sum_k w_k f_{k,t} \right)

    Each :math:`f_{k,t}` is a volatility factor less its training mean, with extreme values clipped.
    A factor that measures a level, such as implied volatility, is taken relative to
    :math:`\sigma_t`. A factor that is missing from a row counts as 0, and missing returns are
    refused. Without factor columns, :math:`m_t` is 1.

    The fit has three steps. GJR-GARCH is fitted as in :class:`GARCHForecaster`. The weights
    :math:`w_k` are then fitted to the absolute values of :math:`u_t / \sigma_t`. Last, :math:`w_0`
    and the skewed t are fitted by maximum likelihood to what remains.

    Parameters
    ----------
    n_exog : int, default=0
        How many of the last columns are exogenous, when ``X`` has no ``lag_1``. They enter the
        mean.

    Attributes
    ----------
    size_parents_ : dict of str to float
        The weight :math:`w_k` of each volatility factor: the change in log volatility per unit.
    intercept_ : float
        :math:`c`, in the unit of the returns.
    lag_coef_ : ndarray of shape (0,)
        Empty, since no lag enters the mean.
    exog_coef_ : ndarray of shape (n_exog,)
        :math:`b`, in units of return per unit of each exogenous column.
    omega_ : float
        :math:`\omega`, in the squared unit of the returns.
    alpha_, gamma_, beta_ : ndarray of shape (1,)
        The weights :math:`\alpha`, :math:`\gamma` and :math:`\beta`.
    distribution_params_ : dict of str to float
        The degrees of freedom ``eta`` and the skew ``lambda`` of the skewed t.
    converged_ : bool
        Whether the fit of GJR-GARCH converged. If False, ``fit`` warned.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> prices = bn.load_sp500()["2010":"2018"]
    >>> returns = bn.log_returns(prices["close"])
    >>> X, y = bn.make_windows(returns, prices=prices)
    >>> model = bn.FactorGARCHForecaster().fit(X, y)
    >>> round(model.size_parents_["recent_ranges"], 1)
    0.4
    >>> model.predict_volatility(X[-1:]).round(1)
    array([1.7])
    """

    _saved = declare(factor="_multiplier")
    _uses_factors = True

    def __init__(self, *, n_exog: int = 0) -> None:
        self.n_exog = n_exog

    def _fit(self, rows: Rows) -> None:
        exog, factor_columns = self._split_factors(rows.exog)
        self._fit_model(replace(rows, exog=exog), _GJR_GARCH)

        garch_volatility = self._garch_volatility(rows.lags) + TINY
        standardised = (rows.y - self._point(rows.lags, rows.exog)) / garch_volatility
        magnitudes = np.abs(standardised)
        mean_magnitude = magnitudes.mean() or 1
        factors = self._volatility_factors(rows.lags, factor_columns, garch_volatility)
        multiplier = fit_factors(factors, magnitudes / mean_magnitude)
        self.size_parents_ = dict(zip(multiplier.names, multiplier.weights.tolist(), strict=True))

        if multiplier.names and self._residual_std > 0:
            remaining_std = self._refit_distribution(standardised / multiplier(factors))
            intercept = multiplier.intercept + float(np.log(remaining_std))
        else:
            intercept = 0.0
        self._multiplier = replace(multiplier, intercept=intercept)

    def _refit_distribution(self, standardised: Floats) -> float:
        """Refit the skewed t to these residuals, and return its standard deviation."""
        parameters = self._parameters
        std, refitted = fit_distribution(
            self._specification.distribution, standardised, start=parameters.distribution
        )
        self._parameter_vector = parameters._replace(distribution=refitted).to_vector()
        self._set_variance_attributes()
        return std

    def _volatility_factors(
        self, lags: Floats, factor_columns: Floats, garch_volatility: Floats
    ) -> dict[str, Floats]:
        """Return each volatility factor by name, with the levels relative to GARCH's volatility.

        A level's column is a log ratio to its own long-run average. Adding the log of the returns'
        long-run mean absolute residual over GARCH's volatility makes it relative to the latter.
        """
        n_lags = min(lags.shape[1], LONGEST_WINDOW)
        weights = LONG_DECAY ** np.arange(n_lags)
        long_run_average = np.abs(lags[:, :n_lags] - self._past_intercept) @ weights / weights.sum()
        ratio = np.maximum(long_run_average / (garch_volatility + TINY), _MIN_LONG_RUN_RATIO)
        return factors_from_columns(self.size_names_, factor_columns, np.log(ratio))

    def _point(self, lags: Floats, exog: Floats) -> Floats:
        mean_exog, _ = self._split_factors(exog)
        return super()._point(lags, mean_exog)

    def _predictive(self, lags: Floats, exog: Floats) -> Predictive:
        _, factor_columns = self._split_factors(exog)
        garch_volatility = self._garch_volatility(lags)
        factors = self._volatility_factors(lags, factor_columns, garch_volatility)
        volatility = garch_volatility * self._multiplier(factors)
        return self._distribution_with(self._point(lags, exog), volatility)

    def _simulate(self, start: SimulationStart) -> Iterator[tuple[float, Floats]]:
        garch_volatility = self._garch_volatility(start.window)
        factors = self._volatility_factors(start.window, start.factor_columns, garch_volatility)
        log_multipliers = self._multiplier.intercept + self._multiplier.ahead(factors)
        return self._simulate_paths(start, np.exp(log_multipliers))
