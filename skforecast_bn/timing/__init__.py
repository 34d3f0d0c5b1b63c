"""Indicators, turning points, CART and the trading simulation."""

from skforecast_bn.timing._backtest import Backtest, backtest_signals, make_trading_scorer
from skforecast_bn.timing._classifier import CARTTimingClassifier
from skforecast_bn.timing._indicators import TechnicalIndicators
from skforecast_bn.timing._labels import turning_points
from skforecast_bn.timing._windows import make_price_windows

__all__ = [
    "Backtest",
    "CARTTimingClassifier",
    "TechnicalIndicators",
    "backtest_signals",
    "make_price_windows",
    "make_trading_scorer",
    "turning_points",
]
