"""The best days to buy and to sell, in hindsight."""

from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import check_int, check_real
from skforecast_bn.timing._windows import validate_close

BUY = "buy"
HOLD = "hold"
SELL = "sell"
SIGNALS = (BUY, HOLD, SELL)
# Steps that a label looks ahead. It equals the shortest period of the paper's indicators.
DEFAULT_HORIZON = 13


def turning_points(close: Any, horizon: int = DEFAULT_HORIZON, min_move: float = 0.0) -> pd.Series:
    """Label troughs "buy" and peaks "sell", in turn, looking ``horizon`` steps ahead and no more.

    A trough is the lowest close from ``horizon`` steps before it, or from the last peak if that is
    later, to ``horizon`` steps after it. A peak is the highest in the same way. Of equal closes the
    last is the turning point, so a flat stretch has none.

    Parameters
    ----------
    close : Series, DataFrame or array-like of shape (n,)
        Closing prices, oldest first, or a frame of prices that has them.
    horizon : int, default=13
        The number of steps that a label looks ahead, and at most back.
    min_move : float, default=0.0
        A trough counts only if the price rises by more than this share within the horizon. So
        each sale is more than this above the purchase before it.

    Returns
    -------
    Series
        "buy", "hold" or "sell", and missing for the last ``horizon`` steps. Its ``attrs`` record
        the horizon, so that training can leave out the rows whose labels have seen a test period.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> close = [103, 102, 101, 102, 104, 103, 102, 103]
    >>> bn.turning_points(close, horizon=2).tolist()
    ['hold', 'hold', 'buy', 'hold', 'sell', 'hold', nan, nan]
    """
    horizon = check_int("horizon", horizon)
    min_move = check_real("min_move", min_move, low=0, closed=True)
    series, _ = validate_close(close)
    prices = series.to_numpy()

    # A rolling window on the reversed series, shifted by one, covers the steps after each close.
    windows_ahead = series[::-1].rolling(horizon)
    highest_ahead = windows_ahead.max().shift().to_numpy()[::-1]
    lowest_ahead = windows_ahead.min().shift().to_numpy()[::-1]
    may_be_trough = (prices < lowest_ahead) & (highest_ahead > prices * (1 + min_move))
    may_be_peak = prices > highest_ahead

    labels = np.full(len(prices), HOLD, dtype=object)
    last_turn = 0
    last_label = None
    for row in np.flatnonzero(may_be_trough | may_be_peak).tolist():
        label = BUY if may_be_trough[row] else SELL
        if label == last_label:
            continue
        if last_label is None and row < horizon:  # The first needs a whole horizon behind it.
            continue
        recent = prices[max(last_turn, row - horizon) : row + 1]
        extreme = recent.min() if label == BUY else recent.max()
        if prices[row] == extreme:
            labels[row] = label
            last_turn = row
            last_label = label
    labels[-horizon:] = np.nan

    result = pd.Series(labels, index=series.index, name="signal", dtype=object)
    result.attrs["horizon"] = horizon
    return result


def carry_forward(labels: np.ndarray, n_steps: int) -> np.ndarray:
    """Extend each turning point's label over the next ``n_steps``, or up to the next one.

    Labels that are not alternating "buy" and "sell" among "hold" are left alone.
    """
    if n_steps == 0 or not set(labels.tolist()) <= set(SIGNALS):
        return labels
    is_turn = labels != HOLD
    turns = labels[is_turn]
    if (turns[1:] == turns[:-1]).any():
        return labels
    rows = np.arange(len(labels))
    latest_turn = np.maximum.accumulate(np.where(is_turn, rows, 0))
    return np.where(rows - latest_turn <= n_steps, labels[latest_turn], labels)
