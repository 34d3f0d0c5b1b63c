"""What all forecasters share: the reading of columns, quantiles, and steps ahead."""

from skforecast_bn.base._forecaster import BaseForecaster, Predictive
from skforecast_bn.base._rows import Rows

__all__ = ["BaseForecaster", "Predictive", "Rows"]
