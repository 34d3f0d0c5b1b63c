"""Rows that hold all that their forecast may know."""

from typing import Any

import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from skforecast_bn._validation import Floats, check_int
from skforecast_bn.data._clock import Clock
from skforecast_bn.data._exog import align_exog, exog_columns
from skforecast_bn.data._returns import as_returns

DEFAULT_WINDOW = 250


def make_windows(
    returns: Any, window: int | None = None, exog: Any = None, horizon: int = 1
) -> tuple[pd.DataFrame, pd.Series]:
    """Cut a series into rows of past returns, and the return that followed each.

    Parameters
    ----------
    returns : Series or array-like of shape (n,)
        Returns, oldest first, in any unit.
    window : int, optional
        Past returns in a row. The default is 250, or a quarter of a shorter series.
    exog : Series, DataFrame or dict of Series, optional
        Other series, each with its own calendar and step. A row gets the latest value that was
        known before the first step that the row has not seen opened. That step is its target
        when ``horizon`` is 1. Rows before the first such value are dropped.
    horizon : int, default=1
        How many steps after ``lag_1`` the target lies.

    Returns
    -------
    X : DataFrame of shape (n_rows, window + n_exog)
        ``lag_1`` (the most recent) to ``lag_<window>``, then the exogenous columns. The lags are
        a read-only view that takes no more memory than the series: copy ``X`` to edit it.
    y : Series of shape (n_rows,)
        The targets. ``X`` and ``y`` carry the targets' dates.
    """
    series = as_returns(returns, min_length=2)
    values = series.to_numpy()
    horizon = check_int("horizon", horizon)
    if window is None:
        window = max(1, min(DEFAULT_WINDOW, len(series) // 4))
    window = check_int("window", window)
    if len(series) < window + horizon:
        raise ValueError(
            f"Too few rows: {len(series)} returns cannot fill a window of {window} and a horizon "
            f"of {horizon}. Give more data or a smaller window."
        )
    y = series.iloc[window + horizon - 1 :].copy()
    X = pd.DataFrame(
        lag_matrix(values[:-horizon], window), index=y.index, columns=lag_names(window), copy=False
    )
    if horizon > 1:  # Shuffled and scaled rows would no longer show it.
        y.attrs["horizon"] = horizon
    if exog is None:
        return X, y
    known = align_exog(exog_columns(exog, returns, series.index), Clock(series.index), values)
    known = known.iloc[window : window + len(y)]
    for name in known:
        X[name] = known[name].to_numpy()
    first = int(known.isna().any(axis=1).sum())
    if first == len(y):
        raise ValueError("exog starts too late for any row. Check that the two series overlap.")
    return X.iloc[first:], y.iloc[first:]


def lag_names(window: int) -> list[str]:
    """Name the lag columns, most recent first."""
    return [f"lag_{k}" for k in range(1, window + 1)]


def lag_matrix(values: Floats, window: int) -> Floats:
    """View every run of ``window`` values as a row, most recent first."""
    # Reversing the series once keeps each row contiguous in memory.
    return sliding_window_view(values[::-1].copy(), window)[::-1]
