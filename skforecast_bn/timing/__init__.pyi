from ._backtest import (
    Backtest,
    backtest_positions,
    backtest_signals,
    make_trading_scorer,
)
from ._classifier import CARTTimingClassifier
from ._indicators import TechnicalIndicators
from ._labels import turning_points
from ._signals import align
from ._windows import make_price_windows, validate_close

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
