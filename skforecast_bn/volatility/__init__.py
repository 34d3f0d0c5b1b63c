"""Stochastic volatility."""

from skforecast_bn.volatility._bivariate import BivariateStochasticVolatility
from skforecast_bn.volatility._forecaster import StochasticVolatilityForecaster
from skforecast_bn.volatility._pairs import lagged_correlations, pair_returns
from skforecast_bn.volatility._spillover import VolatilitySpillover
from skforecast_bn.volatility._univariate import StochasticVolatility

__all__ = [
    "BivariateStochasticVolatility",
    "StochasticVolatility",
    "StochasticVolatilityForecaster",
    "VolatilitySpillover",
    "lagged_correlations",
    "pair_returns",
]
