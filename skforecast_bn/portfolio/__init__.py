"""The same-day network over many assets, and its risk."""

from skforecast_bn.portfolio._input import check_size
from skforecast_bn.portfolio._network import PortfolioNetwork
from skforecast_bn.portfolio._risk import Risk

__all__ = ["PortfolioNetwork", "Risk", "check_size"]
