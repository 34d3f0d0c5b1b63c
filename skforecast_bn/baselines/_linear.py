"""The base class of the baselines whose mean is linear in the lags."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from skforecast_bn._utils import Floats
from skforecast_bn.base import (
    BaseForecaster,
    Predictive,
    RunningSum,
    SimulationStart,
    exog_paths,
    midpoints,
)


class LinearForecaster(BaseForecaster):
    """Base class of the forecasters with a linear mean.

    The mean is ``intercept_ + lags @ lag_coef_ + exog @ exog_coef_``. Unless a subclass models the
    variance, the residuals are normal with standard deviation ``sigma_``.
    """

    intercept_: float
    lag_coef_: Floats
    exog_coef_: Floats
    sigma_: float

    def _point(self, lags: Floats, exog: Floats) -> Floats:
        """Return the conditional mean of each row."""
        lag_term = lags[:, : len(self.lag_coef_)] @ self.lag_coef_
        return self.intercept_ + lag_term + exog @ self.exog_coef_

    def _predictive(self, lags: Floats, exog: Floats) -> Predictive:
        """Return a normal distribution about each row's mean."""
        mean = self._point(lags, exog)

        def quantile(levels: Floats) -> Floats:
            return mean[:, None] + self.sigma_ * ndtri(levels)

        return Predictive(mean, quantile, spread=lambda: np.full(len(mean), self.sigma_))

    def _lag_coef_recursion(self) -> Floats:
        """Return c such that later lag weights follow w[k] = c[0]·w[k-1] + c[1]·w[k-2] + ...

        It only makes a simulation faster, and is empty where the weights follow no recursion.
        """
        return np.empty(0)

    def _simulate(self, start: SimulationStart) -> Iterator[tuple[float, Floats]]:
        """Yield each step's mean, and its simulated returns of shape (n_paths,)."""
        # Every step shuffles the same evenly spaced quantiles among the paths.
        residuals = self.sigma_ * ndtri(midpoints(start.n_paths))
        recursion = self._lag_coef_recursion()
        lag_term = RunningSum(self.lag_coef_, start.window[0], start.steps, recursion)
        exog_steps = exog_paths(start.exog_history, start.n_paths, start.rng)
        for _ in range(start.steps):
            exog = next(exog_steps)
            mean = self.intercept_ + lag_term.value + exog @ self.exog_coef_
            returns = mean + residuals[start.rng.permutation(start.n_paths)]
            yield float(mean.mean()), returns
            lag_term.push(returns)
