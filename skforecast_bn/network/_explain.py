"""Why a forecast is as wide as it is."""

import numpy as np
from scipy.special import exprel

from skforecast_bn._utils import Floats
from skforecast_bn.network._chain import Network


def size_shares(network: Network, lags: Floats, exog: Floats) -> dict[str, Floats]:
    """Share out each row's size among the usual size and the factors that multiply it."""
    terms, nodes = network.measure(lags, exog)
    logs = {"recent_errors": np.log(network.scale.mix(terms) / network.scale.usual)}
    if network.size is not None:
        logs["recent_errors"] += network.size.intercept
        logs |= network.size.effects(nodes)
    total = np.sum(list(logs.values()), axis=0)
    # Each factor gets the excess over the usual size in proportion to its log.
    return {"usual": np.exp(-total)} | {name: x * exprel(-total) for name, x in logs.items()}
