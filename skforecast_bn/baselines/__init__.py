"""The baseline forecasters: the random walk, AR, MA, ARMA, ARCH, GARCH and HAR."""

from skforecast_bn.baselines._ar import ARForecaster
from skforecast_bn.baselines._arch import ARCHForecaster
from skforecast_bn.baselines._arma import ARMAForecaster, MAForecaster
from skforecast_bn.baselines._factor_garch import FactorGARCHForecaster
from skforecast_bn.baselines._garch import GARCHForecaster
from skforecast_bn.baselines._har import HARForecaster
from skforecast_bn.baselines._random_walk import RandomWalkForecaster

__all__ = [
    "ARCHForecaster",
    "ARForecaster",
    "ARMAForecaster",
    "FactorGARCHForecaster",
    "GARCHForecaster",
    "HARForecaster",
    "MAForecaster",
    "RandomWalkForecaster",
]
