"""Returns: from prices, or as the user made them."""

from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn.data._door import (
    as_frame,
    as_prices,
    as_series,
    has_labels,
    price_columns,
    to_pandas,
)
from skforecast_bn.data._quality import check_not_prices, check_prices, check_returns


def log_returns(prices: Any) -> Any:
    """Turn prices into percent log returns, 100 × the log difference.

    Parameters
    ----------
    prices : Series, DataFrame or array-like of shape (n,) or (n, k)
        Positive prices, oldest first, with none missing. Faults such as bad ticks give a warning.

    Returns
    -------
    Series, DataFrame or ndarray
        One row shorter: pandas' object where the rows have labels or dates, and else an array.
        A return has the date of its later price.
    """
    labelled, prices = has_labels(prices), to_pandas(prices)
    if np.ndim(prices) == 2:
        frame = as_frame(prices, "prices")
        columns = [
            as_series(column, f"prices[{name!r}]", min_length=2, positive=True)
            for name, column in frame.items()
        ]
        _check_columns(frame, columns)
        returns = pd.concat(map(_differences, columns), axis=1)
    else:
        series = as_series(prices, "prices", min_length=2, positive=True)
        check_prices(series.to_frame("close"))
        returns = _differences(series)
    return returns if labelled else returns.to_numpy(copy=True)


def _differences(prices: pd.Series) -> pd.Series:
    return 100 * np.log(prices).diff().iloc[1:]


def _check_columns(frame: pd.DataFrame, columns: list[pd.Series]) -> None:
    try:
        one_asset = price_columns(frame, "prices").keys() & {"close", "adj_close"}
    except ValueError:  # Several tickers, each of which gets its returns.
        one_asset = set()
    if one_asset:
        check_prices(as_prices(frame))
        return
    for column in columns:
        if "volume" not in price_columns(column.to_frame(), "prices"):
            check_prices(column.to_frame("close"), f"{column.name}: " * (len(columns) > 1))


def as_returns(values: Any, name: str = "returns", *, min_length: int = 1) -> pd.Series:
    """Read a series of returns, and warn of its faults.

    Missing values at the start, as ``pct_change`` and ``diff`` leave them, are dropped.
    """
    series = as_series(values, name, allow_nan=True)
    start = int(series.notna().to_numpy().argmax())
    series = as_series(series.iloc[start:], name, min_length=min_length)
    check_not_prices(series.to_numpy(), name)
    check_returns(series)
    return series
