from ._ar import ARForecaster
from ._arch import ARCHForecaster
from ._arma import ARMAForecaster, MAForecaster
from ._factor_garch import FactorGARCHForecaster
from ._garch import GARCHForecaster
from ._har import HARForecaster
from ._random_walk import RandomWalkForecaster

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
