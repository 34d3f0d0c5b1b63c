"""The best days to buy and to sell, in hindsight."""

from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import check_int, check_real
from skforecast_bn.timing._windows import read_close

BUY, HOLD, SELL = SIGNALS = ("buy", "hold", "sell")
DEFAULT_HORIZON = 13


def turning_points(close: Any, horizon: int = DEFAULT_HORIZON, min_move: float = 0.0) -> pd.Series:
    """Label troughs "buy" and peaks "sell", in turn, looking ``horizon`` steps ahead and no more.

    A trough is the lowest close from ``horizon`` steps before it, or from the last peak if that is
    later, to ``horizon`` steps after it. A peak is the highest in the same way.

    Parameters
    ----------
    close : Series, DataFrame or array-like of shape (n,)
    horizon : int, default=13
    min_move : float, default=0.0
        A trough counts only if the price rises by more than this share within the horizon. So
        each sale is more than this above the purchase before it.

    Returns
    -------
    Series
        "buy", "hold" or "sell", and missing for the last ``horizon`` steps.
    """
    horizon = check_int("horizon", horizon)
    min_move = check_real("min_move", min_move, low=0, closed=True)
    series = read_close(close)[0]
    values = series.to_numpy()
    ahead = series[::-1].rolling(horizon)
    highest, lowest = (a.shift().to_numpy()[::-1] for a in (ahead.max(), ahead.min()))
    # Of equal closes the last is the turn, so that a flat stretch has none.
    troughs = (values < lowest) & (highest > values * (1 + min_move))
    labels = np.full(len(values), HOLD, dtype=object)
    last, previous = 0, None
    for day in np.flatnonzero(troughs | (values > highest)).tolist():
        label = BUY if troughs[day] else SELL
        if label == previous or (previous is None and day < horizon):
            continue
        before = values[max(last, day - horizon) : day + 1]
        if values[day] == (before.min() if label == BUY else before.max()):
            labels[day], last, previous = label, day, label
    labels[-horizon:] = np.nan
    result = pd.Series(labels, index=series.index, name="signal", dtype=object)
    result.attrs["horizon"] = horizon
    return result


def carry_forward(labels: np.ndarray, days: int) -> np.ndarray:
    """Extend each turning point over the next ``days``. Other kinds of label are left alone."""
    if not days or not set(labels.tolist()) <= set(SIGNALS):
        return labels
    turns = labels != HOLD
    if (labels[turns][1:] == labels[turns][:-1]).any():
        return labels
    rows = np.arange(len(labels))
    latest = np.maximum.accumulate(np.where(turns, rows, 0))
    return np.where(rows - latest <= days, labels[latest], labels)
