"""Stochastic volatility as a forecaster."""

import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from skforecast_bn._utils import DataWarning, Floats, QualityWarning, declare
from skforecast_bn.base import (
    BaseForecaster,
    Predictive,
    Rows,
    SimulationStart,
    exog_paths,
    regress,
)
from skforecast_bn.volatility._filter import MEAN_1, VARIANCE_1, filter_windows
from skforecast_bn.volatility._model import Parameters, zero_threshold, zeros_to_nan
from skforecast_bn.volatility._predictive import simulate, standardised_quantiles
from skforecast_bn.volatility._univariate import StochasticVolatility

# Windows that do not follow each other are joined by a window's length of missing days, up to this.
_MAX_GAP_DAYS = 100
# The filter needs about this many lags, and a fit on fewer warns.
_MIN_LAGS = 30


class StochasticVolatilityForecaster(BaseForecaster):
    r"""Forecast with a constant mean and stochastic volatility, filtered through each row.

    With the row's exogenous values :math:`x_t`, the return :math:`r_t` is

    .. math::

        r_t = c + b^\top x_t + s \exp(h_t / 2) z_t

    The standardised residual :math:`z_t` is normal or Student's t, with variance 1. The log
    variance :math:`h_t` has the mean :math:`\mu`, the persistence :math:`\phi` and standard normal
    shocks :math:`\eta_t` times :math:`\sigma`:

    .. math::

        h_{t+1} = \mu + \phi (h_t - \mu) + \sigma \eta_t

    The mean is fitted by least squares. The volatility is that of a :class:`StochasticVolatility`
    with its default priors, fitted to the returns less their mean. Past exogenous values are in no
    row, so that model sees whole returns. The constant :math:`s` corrects for this: it is the
    standard deviation of the mean's residuals over that of the returns, and 1 without exogenous
    columns.

    A forecast fixes the parameters at their posterior mean, and filters :math:`h_t` through the
    row's window, from its stationary distribution. Zero returns are skipped, and missing values
    are refused. If the training rows do not form one series, evenly spaced ones are fitted as
    separate stretches of it.

    Parameters
    ----------
    distribution : {"t", "normal"}, default="t"
        The distribution of :math:`z_t`.
    leverage : bool, default=True
        Whether a return's shock is correlated with :math:`\eta_t`.
    n_draws : int, default=1500
        The number of sweeps that each chain keeps.
    n_burn : int, default=400
        The number of sweeps that each chain first spends on tuning, and discards.
    n_chains : int, default=2
        The number of chains.
    n_jobs : int, optional
        How many chains run at once. The result does not depend on it.
    random_state : int, Generator or None, default=0
        The seed of the chains.
    n_exog : int, default=0
        How many of the last columns are exogenous, when ``X`` has no ``lag_1``. They enter the
        mean.

    Attributes
    ----------
    summary_ : DataFrame
        Each parameter's posterior and diagnostics, as in :class:`StochasticVolatility`.
    converged_ : bool
        Whether the chains converged, as in :class:`StochasticVolatility`. If False, ``fit`` warned.
    intercept_ : float
        :math:`c`, in the unit of the returns.
    exog_coef_ : ndarray of shape (n_exog,)
        :math:`b`, in units of return per unit of each exogenous column.

    References
    ----------
    Omori, Chib, Shephard and Nakajima, "Stochastic Volatility with Leverage: Fast and Efficient
    Likelihood Inference", 2007.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> returns = bn.log_returns(bn.load_sp500()["close"]["2016":"2018"])
    >>> X, y = bn.make_windows(returns, window=100)
    >>> model = bn.StochasticVolatilityForecaster("normal", leverage=False).fit(X, y)
    >>> model.value_at_risk(X[-1:], alpha=0.05).round()
    array([3.])
    """

    _saved = declare(
        centre="_mean_return",
        floors="_zero_thresholds",
        share="_residual_std_ratio",  # s
    )

    def __init__(
        self,
        distribution: str = "t",
        leverage: bool = True,
        *,
        n_draws: int = 1500,
        n_burn: int = 400,
        n_chains: int = 2,
        n_jobs: int | None = None,
        random_state: Any = 0,
        n_exog: int = 0,
    ) -> None:
        self.distribution = distribution
        self.leverage = leverage
        self.n_draws = n_draws
        self.n_burn = n_burn
        self.n_chains = n_chains
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.n_exog = n_exog

    @property
    def _parameters(self) -> Parameters:
        """The parameters at their posterior mean, at which all forecasts are made."""
        return Parameters.from_mapping(self.summary_["mean"])

    def _fit(self, rows: Rows) -> None:
        self.intercept_, self.exog_coef_, residuals = regress(rows.exog, rows.y)
        self._mean_return = float(rows.y.mean())
        self._zero_thresholds = np.array([zero_threshold(rows.y)])
        self._residual_std_ratio = float(residuals.std() / rows.y.std())

        options = self.get_params()
        del options["n_exog"]
        series = self._centred(_training_series(rows)[None])[0]
        with warnings.catch_warnings():
            # The rows have had both of these checks.
            warnings.filterwarnings("ignore", "The values of X look like", DataWarning)
            warnings.simplefilter("ignore", QualityWarning)
            model = StochasticVolatility(**options).fit(series)
        self.summary_ = model.summary_
        self.converged_ = model.converged_
        if self.window_ < _MIN_LAGS:
            self._warn_short_window(f"its filter needs about {_MIN_LAGS}")

    def _centred(self, returns: Floats) -> Floats:
        """Mark the zeros in rows of returns as missing, and subtract the training mean."""
        return zeros_to_nan(returns, self._zero_thresholds) - self._mean_return

    def _filter(self, lags: Floats) -> Floats:
        """Return the filter's state for the day that follows each row: (n_rows, 5)."""
        windows = self._centred(lags[:, ::-1])
        windows[windows == 0] = np.nan  # A return that equals the mean has no logarithm either.
        return filter_windows(windows, self._parameters)

    def _point(self, lags: Floats, exog: Floats) -> Floats:
        return self.intercept_ + exog @ self.exog_coef_

    def _predictive(self, lags: Floats, exog: Floats) -> Predictive:
        """Return each row's distribution, with the filter's normal log variance integrated out."""
        mean = self._point(lags, exog)
        parameters = self._parameters
        states = self._filter(lags)
        log_variance_mean = parameters.mu + states[:, MEAN_1]
        log_variance_variance = states[:, VARIANCE_1]
        median_volatility = self._residual_std_ratio * np.exp(log_variance_mean / 2)

        def quantile(levels: Floats) -> Floats:
            log_variance_sd = np.sqrt(log_variance_variance)
            standardised = standardised_quantiles(log_variance_sd, parameters.nu, levels)
            return mean[:, None] + median_volatility[:, None] * standardised

        def standard_deviation() -> Floats:
            return median_volatility * np.exp(log_variance_variance / 4)

        return Predictive(mean, quantile, spread=standard_deviation)

    def _simulate(self, start: SimulationStart) -> Iterator[tuple[float, Floats]]:
        """Yield each step's mean, and its simulated returns of shape (n_paths,)."""
        # Simulating the hidden volatility is exact, and spares filtering every path at every step.
        state = self._filter(start.window)[0]
        days = simulate(self._parameters, state, start.n_paths, start.rng)
        exog_steps = exog_paths(start.exog_history, start.n_paths, start.rng)
        for day in islice(days, start.steps):
            mean = self._point(start.window, next(exog_steps))
            yield float(mean.mean()), mean + self._residual_std_ratio * day.returns[0]


def _training_series(rows: Rows) -> Floats:
    """Return the series that the rows form, or else some of the rows with gaps between them."""
    if rows.consecutive:
        return np.append(rows.lags[0, ::-1], rows.y)

    # About as many days as there are rows, so that the posterior is about as wide as it should be.
    n_rows, n_lags = rows.lags.shape
    n_stretches = min(n_rows, n_rows // n_lags + 2)
    chosen = np.linspace(0, n_rows - 1, n_stretches).astype(int)
    gaps = np.full((n_stretches, min(_MAX_GAP_DAYS, n_lags)), np.nan)
    return np.column_stack([rows.lags[chosen, ::-1], rows.y[chosen], gaps]).ravel()
