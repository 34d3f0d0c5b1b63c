"""Returns from prices."""

from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._validation import as_series


def log_returns(prices: Any) -> Any:
    """Turn prices into percent log returns, 100 × the log difference.

    Parameters
    ----------
    prices : Series, DataFrame or array-like of shape (n,) or (n, k)
        Positive prices, oldest first, with none missing.

    Returns
    -------
    Series, DataFrame or ndarray
        The same kind of object, one row shorter. A return has the date of its later price.
    """
    if isinstance(prices, pd.DataFrame):
        columns = [_returns(column, f"prices[{name!r}]") for name, column in prices.items()]
        return pd.concat(columns, axis=1)
    if isinstance(prices, pd.Series):
        return _returns(prices, "prices")
    if np.ndim(prices) == 2:
        return log_returns(pd.DataFrame(prices)).to_numpy(copy=True)
    return _returns(prices, "prices").to_numpy(copy=True)


def _returns(prices: Any, name: str) -> pd.Series:
    series = as_series(prices, name, min_length=2, positive=True)
    return 100 * np.log(series).diff().iloc[1:]
