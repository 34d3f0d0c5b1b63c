"""Indicators, turning points, CART and the trading simulation."""

from skforecast_bn.timing._backtest import (
    Backtest,
    backtest_positions,
    backtest_signals,
    make_trading_scorer,
)
from skforecast_bn.timing._classifier import CARTTimingClassifier
from skforecast_bn.timing._indicators import TechnicalIndicators
from skforecast_bn.timing._labels import turning_points
from skforecast_bn.timing._signals import align
from skforecast_bn.timing._windows import make_price_windows, validate_close

__all__ = [
    "Backtest",
    "CARTTimingClassifier",
    "TechnicalIndicators",
    "align",
    "backtest_positions",
    "backtest_signals",
    "make_price_windows",
    "make_trading_scorer",
    "turning_points",
    "validate_close",
]
