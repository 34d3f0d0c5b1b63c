"""Stochastic volatility as a forecaster."""

import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from skforecast_bn._utils import DataWarning, Floats, QualityWarning, declare
from skforecast_bn.base import BaseForecaster, Predictive, Rows, Start, exog_paths, regress
from skforecast_bn.volatility._filter import filter_rows
from skforecast_bn.volatility._model import Parameters, blank_zeros, zero_floors
from skforecast_bn.volatility._predictive import simulate, standard_quantiles
from skforecast_bn.volatility._univariate import StochasticVolatility

_GAP = 100  # Missing days put between windows that do not follow each other.
_FEWEST_LAGS = 30


class StochasticVolatilityForecaster(BaseForecaster):
    """Forecast with a constant mean and stochastic volatility, filtered through each row.

    The parameters are fixed at their posterior mean. Rows that do not spell out one series are
    fitted as separate stretches of it.

    Parameters
    ----------
    distribution : {"t", "normal"}, default="t"
    leverage : bool, default=True
    n_draws, n_burn : int, default=1500 and 400
    n_chains : int, default=2
    n_jobs : int, optional
    random_state : int, Generator or None, default=0
        These are as in ``StochasticVolatility``.
    n_exog : int, default=0
        How many of the last columns are exogenous, when ``X`` has no ``lag_1``. They enter the
        mean.

    Attributes
    ----------
    summary_ : DataFrame
        The posterior, as in ``StochasticVolatility``.
    converged_ : bool
    intercept_ : float
    exog_coef_ : ndarray of shape (n_exog,)
    """

    _saved = declare(centre="_centre", floors="_floors", share="_share")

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

    def _fit(self, rows: Rows) -> None:
        self.intercept_, self.exog_coef_, residuals = regress(rows.exog, rows.y)
        self._centre, self._floors = float(rows.y.mean()), zero_floors(rows.y[:, None])
        # Past exogenous values are in no row, so the filter sees whole returns. This is the share
        # of their size that the exogenous columns leave.
        self._share = float(residuals.std() / rows.y.std())
        options = {name: value for name, value in self.get_params().items() if name != "n_exog"}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The values of X look like", DataWarning)
            warnings.simplefilter("ignore", QualityWarning)  # The rows have had their check.
            model = StochasticVolatility(**options).fit(self._centred(_spell_out(rows)))
        self.summary_, self.converged_ = model.summary_, model.converged_
        if self.window_ < _FEWEST_LAGS:
            self._warn_short_window(f"its filter needs about {_FEWEST_LAGS}")

    def _centred(self, returns: Floats) -> Floats:
        return blank_zeros(returns.T, self._floors) - self._centre

    def _states(self, lags: Floats) -> tuple[Parameters, Floats]:
        parameters, windows = Parameters.read(self.summary_["mean"]), self._centred(lags[:, ::-1])
        windows[windows == 0] = np.nan
        return parameters, filter_rows(windows, parameters)

    def _point(self, lags: Floats, exog: Floats) -> Floats:
        return self.intercept_ + exog @ self.exog_coef_

    def _predictive(self, lags: Floats, exog: Floats) -> Predictive:
        mean, (p, states) = self._point(lags, exog), self._states(lags)
        size, spread = self._share * np.exp((p.mu + states[:, :1]) / 2), np.sqrt(states[:, 2])
        return Predictive(
            mean,
            lambda u: mean[:, None] + size * standard_quantiles(spread, p.nu, u),
            lambda: size[:, 0] * np.exp(states[:, 2] / 4),
        )

    def _simulate(self, start: Start) -> Iterator[tuple[float, Floats]]:
        # Simulating the hidden volatility is exact, and spares filtering every path at every step.
        (p, states), n_paths, rng = self._states(start.window), start.n_paths, start.rng
        paths = islice(simulate(p, states[0], n_paths, rng), start.steps)
        for (_, returns), exog in zip(paths, exog_paths(start.history, n_paths, rng), strict=False):
            mean = self._point(start.window, exog)
            yield float(mean.mean()), mean + self._share * returns[0]


def _spell_out(rows: Rows) -> Floats:
    if rows.consecutive:
        return np.append(rows.lags[0, ::-1], rows.y)
    n_rows, width = rows.lags.shape
    # As many days as there are rows, so that the posterior is about as wide as it should be.
    chosen = np.linspace(0, n_rows - 1, min(n_rows, n_rows // width + 2)).astype(int)
    gaps = np.full((len(chosen), min(_GAP, width)), np.nan)
    return np.column_stack([rows.lags[chosen, ::-1], rows.y[chosen], gaps]).ravel()
