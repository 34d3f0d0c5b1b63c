"""Two markets on their common days."""

from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import check_int
from skforecast_bn.data import as_frame, as_series, log_returns, match_steps

# The longest lag must leave this many pairs of returns. Two are always perfectly correlated.
_MIN_PAIRS = 3


def pair_returns(first: Any, second: Any) -> pd.DataFrame:
    """Give two markets' percent log returns between the steps in which both traded.

    Prices are matched before they are differenced, so both returns in a row span the same time.

    Parameters
    ----------
    first, second : Series or DataFrame
        Dated closes. Daily ones are matched by their own local date, whatever their time zone,
        weekly and monthly ones by their week or month, and shorter ones by their time. Beside
        longer bars, daily closes are taken at the end of each bar. Missing closes are dropped.

    Returns
    -------
    DataFrame of shape (n, 2)
        Under the series' names, or ``first`` and ``second`` if those do not differ.

    Examples
    --------
    The second market was closed on the third day, so both returns span that day.

    >>> import pandas as pd
    >>> import skforecast_bn as bn
    >>> days = pd.bdate_range("2024-01-08", periods=4)
    >>> tokyo = pd.Series([100.0, 101.0, 103.0, 102.0], days, name="tokyo")
    >>> london = pd.Series([50.0, 51.0, 50.5], days.delete(2), name="london")
    >>> bn.pair_returns(tokyo, london).round(2).to_numpy()
    array([[ 1.  ,  1.98],
           [ 0.99, -0.99]])
    """
    first = as_series(first, "first", positive=True, allow_nan=True).dropna()
    second = as_series(second, "second", positive=True, allow_nan=True).dropna()
    closes = match_steps({"first": first, "second": second})
    if len(closes) < 2:
        raise ValueError(f"The two series have {len(closes)} dates in common. Check their dates.")
    names = [first.name, second.name]
    if None not in names and first.name != second.name:
        closes = closes.set_axis(names, axis=1)
    return log_returns(closes)


def lagged_correlations(returns: Any, max_lags: int = 1) -> pd.DataFrame:
    """Correlate two markets' returns on the same and on earlier steps.

    Parameters
    ----------
    returns : array-like of shape (n, 2)
        Returns on common steps, as from :func:`pair_returns`. A pair with a missing value is left
        out.
    max_lags : int, default=1
        The longest lag, in steps.

    Returns
    -------
    DataFrame of shape (max_lags + 1, max_lags + 1)
        Pearson's correlations. The rows are the first market at t, t-1, ..., and the columns are
        the second.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> nasdaq = bn.load_nasdaq()["close"]["2016":"2018"].rename("nasdaq")
    >>> sp500 = bn.load_sp500()["close"]["2016":"2018"].rename("sp500")
    >>> bn.lagged_correlations(bn.pair_returns(nasdaq, sp500)).round(2)
                sp500 t  sp500 t-1
    nasdaq t       0.94      -0.07
    nasdaq t-1    -0.03       0.94
    """
    frame = as_frame(returns, "returns")
    if frame.shape[1] != 2:
        raise ValueError(f"returns must have two columns, got {frame.shape[1]}.")
    max_lags = check_int("max_lags", max_lags, low=0)
    min_length = max_lags + _MIN_PAIRS
    first = as_series(frame.iloc[:, 0], "returns", min_length=min_length, allow_nan=True)
    second = as_series(frame.iloc[:, 1], "returns", min_length=min_length, allow_nan=True)

    correlations = np.empty((max_lags + 1, max_lags + 1))
    for first_lag in range(max_lags + 1):
        for second_lag in range(max_lags + 1):
            correlations[first_lag, second_lag] = first.corr(second.shift(second_lag - first_lag))

    first_name, second_name = frame.columns
    index = _lag_labels(first_name, max_lags)
    columns = _lag_labels(second_name, max_lags)
    return pd.DataFrame(correlations, index=index, columns=columns)


def _lag_labels(name: Any, max_lags: int) -> list[str]:
    """Return "name t", "name t-1", ... up to the longest lag."""
    return [f"{name} t"] + [f"{name} t-{lag}" for lag in range(1, max_lags + 1)]
