"""Rows of recent prices."""

from typing import Any

import pandas as pd

from skforecast_bn._utils import check_int
from skforecast_bn.data import Clock, as_prices, as_series, check_prices, closing_prices
from skforecast_bn.features import lag_matrix

EXTRAS = ("volume", "advances", "declines")


def make_price_windows(prices: Any, window: int = 160) -> pd.DataFrame:
    """Cut prices into rows that each hold one step and the steps before it.

    Parameters
    ----------
    prices : DataFrame, Series or array-like
        Closes, oldest first, or a frame with ``close`` or ``adj_close``, which is preferred, in
        any spelling. Its ``volume``, ``advances`` and ``declines`` are taken too, and may have
        gaps.
    window : int, default=160
        Steps in a row. An indicator over n steps needs 2n.

    Returns
    -------
    DataFrame
        ``close_0`` (the row's own step), ``close_1`` (the one before), ..., then ``volume_0``, ...
        The first ``window`` - 1 steps have no row.
    """
    window = check_int("window", window, low=2)
    close, frame = read_close(prices, min_length=window)[0], as_prices(prices)
    series = {"close": close}
    for name in EXTRAS:
        if name in frame and frame[name].notna().any():
            series[name] = as_series(frame[name], name, allow_nan=True)
            if (series[name] < 0).any():
                raise ValueError(f"{name} contains a negative value. Correct it or set it to NaN.")
    blocks = [
        pd.DataFrame(
            lag_matrix(values.to_numpy(), window),
            index=close.index[window - 1 :],
            columns=[f"{name}_{k}" for k in range(window)],
            copy=False,
        )
        for name, values in series.items()
    ]
    return pd.concat(blocks, axis=1)


def read_close(prices: Any, min_length: int = 1) -> tuple[pd.Series, Clock]:
    """Read closes and their clock from a series or a frame of prices, and warn of their faults."""
    frame = as_prices(prices)
    close = as_series(closing_prices(frame), "close", min_length=min_length, positive=True)
    check_prices(frame)
    clock = Clock(close.index)
    # A frame with a column of dates keeps its own labels, to match what is selected from it.
    return (close.set_axis(prices.index) if isinstance(prices, pd.DataFrame) else close), clock
