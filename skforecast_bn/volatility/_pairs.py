"""Two markets on their common days."""

from typing import Any

import pandas as pd

from skforecast_bn._utils import check_int
from skforecast_bn.data import as_frame, as_series, log_returns, match_steps


def pair_returns(first: Any, second: Any) -> pd.DataFrame:
    """Give two markets' percent log returns between the steps in which both traded.

    Prices are matched before they are differenced, so both returns in a row span the same time.

    Parameters
    ----------
    first, second : Series or DataFrame
        Dated closes. Daily ones are matched by their own local date, whatever their time zone,
        weekly and monthly ones by their week or month, and shorter ones by their time. Beside
        longer bars, daily closes are taken at the end of each bar.

    Returns
    -------
    DataFrame of shape (n, 2)
        Under the series' names, or ``first`` and ``second`` if those do not differ.
    """
    closes = {
        name: as_series(prices, name, positive=True, allow_nan=True).dropna()
        for name, prices in (("first", first), ("second", second))
    }
    names = [series.name for series in closes.values()]
    paired = match_steps(closes)
    if len(paired) < 2:
        raise ValueError(f"The two series have {len(paired)} dates in common. Check their dates.")
    return log_returns(
        paired if None in names or names[0] == names[1] else paired.set_axis(names, axis=1)
    )


def lagged_correlations(returns: Any, max_lags: int = 1) -> pd.DataFrame:
    """Correlate two markets' returns on the same and on earlier steps.

    Parameters
    ----------
    returns : array-like of shape (n, 2)
    max_lags : int, default=1

    Returns
    -------
    DataFrame
        Rows are the first market at t, t-1, ..., and columns are the second.
    """
    frame = as_frame(returns, "returns")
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
