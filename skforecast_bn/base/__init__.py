"""What all forecasters share: the reading of columns, quantiles, and steps ahead."""

from skforecast_bn.base._columns import bare_names
from skforecast_bn.base._factor import Factor, column_nodes, fit_factor
from skforecast_bn.base._forecaster import BaseForecaster
from skforecast_bn.base._paths import Start, exog_paths, midpoints
from skforecast_bn.base._predictive import Predictive, quantile_name, tail_quadrature
from skforecast_bn.base._priors import PRIORS
from skforecast_bn.base._regression import regress, standardise
from skforecast_bn.base._rows import Rows, find_horizon
from skforecast_bn.base._running import RunningSum
from skforecast_bn.base._series import MIN_LENGTH, read_series
from skforecast_bn.base._training import OTHER_UNIT, Training, clock_of

__all__ = [
    "MIN_LENGTH",
    "OTHER_UNIT",
    "PRIORS",
    "BaseForecaster",
    "Factor",
    "Predictive",
    "Rows",
    "RunningSum",
    "Start",
    "Training",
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
