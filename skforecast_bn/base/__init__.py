"""What the estimators share: validation of their input, and the base class of the forecasters.

``BaseForecaster`` in ``_forecaster.py`` is the place to start. Its parent ``WindowRegressor`` turns
``X`` into arrays of lags and other columns, and it turns a subclass's one-step distribution into
quantiles, risk measures and forecasts of several steps.
"""

from skforecast_bn.base._factor_priors import FACTOR_PRIORS
from skforecast_bn.base._forecaster import BaseForecaster
from skforecast_bn.base._layout import bare_names, find_horizon
from skforecast_bn.base._least_squares import regress, standardise
from skforecast_bn.base._predictive import Predictive, quantile_name, tail_quadrature
from skforecast_bn.base._rows import Rows
from skforecast_bn.base._simulation import RunningSum, Start, exog_paths, midpoints
from skforecast_bn.base._training import OTHER_UNIT, Training, clock_of
from skforecast_bn.base._validation import MIN_LENGTH, read_series
from skforecast_bn.base._volatility_factors import VolatilityFactors, column_nodes, fit_factor

__all__ = [
    "FACTOR_PRIORS",
    "MIN_LENGTH",
    "OTHER_UNIT",
    "BaseForecaster",
    "Predictive",
    "Rows",
    "RunningSum",
    "Start",
    "Training",
    "VolatilityFactors",
    "bare_names",
    "clock_of",
    "column_nodes",
    "exog_paths",
    "find_horizon",
    "fit_factor",
    "midpoints",
    "quantile_name",
    "read_series",
    "regress",
    "standardise",
    "tail_quadrature",
]
