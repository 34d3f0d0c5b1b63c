"""Rows of recent prices."""

from typing import Any

import pandas as pd

from skforecast_bn._validation import as_series, check_int
from skforecast_bn.data._reader import closing_prices
from skforecast_bn.data._windows import lag_matrix

EXTRAS = ("volume", "advances", "declines")


def make_price_windows(prices: Any, window: int = 160) -> pd.DataFrame:
    """Cut prices into rows that each hold one day and the days before it.

    Parameters
    ----------
    prices : DataFrame, Series or array-like
        Closes, oldest first, or a frame with ``close`` or ``adj_close``, which is preferred.
        Its ``volume``, ``advances`` and ``declines`` are taken too, and may have gaps.
    window : int, default=160
        Days in a row. An indicator over n days needs 2n.

    Returns
    -------
    DataFrame
        ``close_0`` (the row's own day), ``close_1`` (the day before), ..., then ``volume_0``, ...
        The first ``window`` - 1 days have no row.
    """
    window = check_int("window", window, low=2)
    series = {"close": read_close(prices, min_length=window)}
    for name in EXTRAS:
        if isinstance(prices, pd.DataFrame) and name in prices and prices[name].notna().any():
            series[name] = as_series(prices[name], name, allow_nan=True)
            if (series[name] < 0).any():
                raise ValueError(f"{name} contains a negative value. Correct it or set it to NaN.")
    blocks = [
        pd.DataFrame(
            lag_matrix(values.to_numpy(), window),
            index=values.index[window - 1 :],
            columns=[f"{name}_{k}" for k in range(window)],
            copy=False,
        )
        for name, values in series.items()
    ]
    return pd.concat(blocks, axis=1)


def read_close(prices: Any, min_length: int = 1) -> pd.Series:
    """Read closes from a series, or from a frame of prices."""
    if isinstance(prices, pd.DataFrame) and prices.shape[1] > 1:
        if not {"close", "adj_close"} & set(prices.columns):
            raise ValueError(f"prices needs a 'close' column, and has {list(prices.columns)}.")
        prices = closing_prices(prices)
    return as_series(prices, "close", min_length=min_length, positive=True)
