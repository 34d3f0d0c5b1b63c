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
from skforecast_bn.base._simulation import RunningSum, SimulationStart, exog_paths, midpoints
from skforecast_bn.base._training import OTHER_UNIT_RATIO, Training, clock_of
from skforecast_bn.base._validation import MIN_SERIES_LENGTH, validate_series
from skforecast_bn.base._volatility_factors import (
    VolatilityFactors,
    factors_from_columns,
    fit_factors,
)

__all__ = [
    "FACTOR_PRIORS",
    "MIN_SERIES_LENGTH",
    "OTHER_UNIT_RATIO",
    "BaseForecaster",
    "Predictive",
    "Rows",
    "RunningSum",
    "SimulationStart",
    "Training",
    "VolatilityFactors",
    "bare_names",
    "clock_of",
    "exog_paths",
    "factors_from_columns",
    "find_horizon",
    "fit_factors",
    "midpoints",
    "quantile_name",
    "regress",
    "standardise",
    "tail_quadrature",
    "validate_series",
]
