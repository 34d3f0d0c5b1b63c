"""Two markets on their common days."""

from typing import Any

import pandas as pd

from skforecast_bn._validation import as_series, check_int
from skforecast_bn.data import log_returns


def pair_returns(first: pd.Series, second: pd.Series) -> pd.DataFrame:
    """Give two markets' percent log returns between the days on which both traded.

    Prices are matched before they are differenced, so both returns in a row span the same days.

    Parameters
    ----------
    first, second : Series
        Daily closes. Each is matched by its own local date, whatever its time zone.

    Returns
    -------
    DataFrame of shape (n, 2)
        Under the series' names, or ``first`` and ``second`` if those do not differ.
    """
    closes = {}
    for name, prices in (("first", first), ("second", second)):
        series = as_series(prices, name, positive=True, allow_nan=True).dropna()
        if not isinstance(series.index, pd.DatetimeIndex):
            raise ValueError(f"{name} needs a DatetimeIndex, so that its days can be matched.")
        days = series.index.tz_localize(None).normalize()
        if not days.is_unique:
            raise ValueError(f"{name} has several prices on one day. Keep each day's last.")
        closes[name] = series.set_axis(days)
    names = [series.name for series in closes.values()]
    paired = pd.concat(closes, axis=1, join="inner")
    if len(paired) < 2:
        raise ValueError(f"The two series have {len(paired)} days in common. Check their dates.")
    return log_returns(
        paired if None in names or names[0] == names[1] else paired.set_axis(names, axis=1)
    )


def lagged_correlations(returns: Any, max_lags: int = 1) -> pd.DataFrame:
    """Correlate two markets' returns on the same and on earlier days.

    Parameters
    ----------
    returns : array-like of shape (n, 2)
    max_lags : int, default=1

    Returns
    -------
    DataFrame
        Rows are the first market at t, t-1, ..., and columns are the second.
    """
    frame = pd.DataFrame(returns)
    if frame.shape[1] != 2:
        raise ValueError(f"returns must have two columns, got {frame.shape[1]}.")
    lags = range(check_int("max_lags", max_lags, low=0) + 1)
    first, second = (
        as_series(column, "returns", min_length=max_lags + 3, allow_nan=True)
        for _, column in frame.items()
    )
    index, columns = ([f"{name} t{-k or ''}" for k in lags] for name in frame.columns)
    return pd.DataFrame(
        [[first.corr(second.shift(j - i)) for j in lags] for i in lags], index, columns
    )
