"""Fitted networks as the objects of networkx and pgmpy."""

from skforecast_bn.graphs._networkx import to_networkx
from skforecast_bn.graphs._pgmpy import to_pgmpy

__all__ = ["to_networkx", "to_pgmpy"]
