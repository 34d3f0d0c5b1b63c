"""Rows of recent prices."""

from typing import Any

import pandas as pd

from skforecast_bn._utils import check_int
from skforecast_bn.data import Clock, as_prices, as_series, check_prices, closing_prices
from skforecast_bn.features import lag_matrix

# The columns beside the close that some indicators need.
OPTIONAL_FIELDS = ("volume", "advances", "declines")


def make_price_windows(prices: Any, window: int = 160) -> pd.DataFrame:
    """Cut prices into rows that each hold one step and the steps before it.

    A row holds all that its indicators may know, so rows can be split without a look ahead.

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
        The first ``window - 1`` steps have no row. Copy the frame before you change its values.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> bn.make_price_windows([10.0, 10.2, 10.1, 10.4], window=3)
       close_0  close_1  close_2
    2     10.1     10.2     10.0
    3     10.4     10.1     10.2
    """
    window = check_int("window", window, low=2)
    close, _ = validate_close(prices, min_length=window)
    frame = as_prices(prices)

    fields = {"close": close}
    for name in OPTIONAL_FIELDS:
        if name not in frame or frame[name].isna().all():
            continue
        values = as_series(frame[name], name, allow_nan=True)
        if (values < 0).any():
            raise ValueError(f"{name} contains a negative value. Correct it or set it to NaN.")
        fields[name] = values

    index = close.index[window - 1 :]
    blocks = []
    for name, values in fields.items():
        lagged = lag_matrix(values.to_numpy(), window)
        columns = [f"{name}_{lag}" for lag in range(window)]
        blocks.append(pd.DataFrame(lagged, index=index, columns=columns, copy=False))
    return pd.concat(blocks, axis=1)


def validate_close(prices: Any, min_length: int = 1) -> tuple[pd.Series, Clock]:
    """Validate a series or a frame of prices, and return its closes and their clock.

    Outliers and stale prices get a warning.
    """
    frame = as_prices(prices)
    close = as_series(closing_prices(frame), "close", min_length=min_length, positive=True)
    check_prices(frame)
    clock = Clock(close.index)
    if isinstance(prices, pd.DataFrame):
        # A frame with a column of dates keeps its own labels, to match what is selected from it.
        close = close.set_axis(prices.index)
    return close, clock
