"""The same-day network over many assets, and its risk."""

from skforecast_bn.portfolio._analysis import BookAnalysis, RiskChange, RiskLimit, check_period
from skforecast_bn.portfolio._input import check_asset_count
from skforecast_bn.portfolio._network import PortfolioNetwork
from skforecast_bn.portfolio._replay import Replay
from skforecast_bn.portfolio._risk import Risk

__all__ = [
    "BookAnalysis",
    "PortfolioNetwork",
    "Replay",
    "Risk",
    "RiskChange",
    "RiskLimit",
    "check_asset_count",
    "check_period",
]
