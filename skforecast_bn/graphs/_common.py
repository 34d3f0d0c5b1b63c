"""What both exports need: the fitted network, names for its nodes, and the optional library."""

from collections.abc import Container
from importlib import import_module
from types import ModuleType
from typing import Any

from sklearn.utils.validation import check_is_fitted

from skforecast_bn.evaluation import unwrap
from skforecast_bn.network import BayesianNetworkForecaster, K2NetworkClassifier
from skforecast_bn.portfolio import PortfolioNetwork

Network = BayesianNetworkForecaster | K2NetworkClassifier | PortfolioNetwork


def fitted_network(model: Any) -> Network:
    """Return the network that a model is, or that ends its pipeline or search."""
    network, _ = unwrap(model, None)
    if not isinstance(network, Network):
        raise ValueError(
            "model must be a fitted BayesianNetworkForecaster, K2NetworkClassifier or "
            f"PortfolioNetwork, or a fitted pipeline or search that ends in one. Got "
            f"{type(network).__name__}."
        )
    check_is_fitted(network)
    return network


def free_name(name: str, taken: Container[Any]) -> str:
    """Return a name for a node of ours, with underscores added if a user's column has it."""
    while name in taken:
        name += "_"
    return name


def child_name(network: BayesianNetworkForecaster | K2NetworkClassifier) -> str:
    """Name the node that a network predicts."""
    if isinstance(network, K2NetworkClassifier):
        return free_name("class", network.parents_)
    return free_name("return", network.exog_names_)


def import_extra(module: str) -> ModuleType:
    """Import a module of the extra ``graphs``, or say how to install it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise ImportError(
            f"This export needs {error.name}. In a clone of skforecast_bn, install the extra with "
            'pip install ".[graphs]".'
        ) from error
