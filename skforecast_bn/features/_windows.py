"""Rows that hold all that their forecast may know."""

from typing import Any
from urllib.parse import quote

import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from skforecast_bn._utils import Floats, check_int
from skforecast_bn.data import Clock, as_returns
from skforecast_bn.features._exog import align_exog, exog_columns
from skforecast_bn.features._volatility_inputs import PREFIX, VolatilityInputs

DEFAULT_WINDOW = 250


def make_windows(
    returns: Any,
    window: int | None = None,
    exog: Any = None,
    horizon: int = 1,
    *,
    prices: Any = None,
    implied: Any = None,
    realized: Any = None,
    market: Any = None,
    known: Any = None,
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
    prices : DataFrame or Series, optional
        The series' own prices. They bring the calendar, and the range and the volume where the
        frame has them. This and the next four add columns for the size of the move, named
        ``size_...``, which only the network and its two rivals read. Any may have gaps.
    implied : Series, optional
        A volatility index, such as the VIX.
    realized : Series, optional
        The series' realised variance of each step.
    market : Series, optional
        Another market's returns.
    known : Series, DataFrame, dict or list of dates, optional
        Values that are known ahead, such as event days, dated by the day that they apply to.

    Returns
    -------
    X : DataFrame of shape (n_rows, n_features)
        ``lag_1`` (the most recent) to ``lag_<window>``, then the exogenous and the size columns.
        The lags are a read-only view that takes no more memory than the series: copy ``X`` to edit
        it.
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
    clock, extra = Clock(series.index), dict[str, Floats]()
    if exog is not None:
        aligned = align_exog(exog_columns(exog, returns, series.index), clock, values)
        extra = {name: column.to_numpy() for name, column in aligned.items()}
    if (inputs := VolatilityInputs(prices, implied, realized, market, known)).given():
        sizes = inputs.columns(returns, series, clock, window, horizon)
        extra |= {PREFIX + name: column for name, column in sizes.items()}
        y.attrs["after_lags"] = " ".join(map(quote, extra))  # A scaler would drop the names.
    if not extra:
        return X, y
    added = pd.DataFrame({name: x[window : window + len(y)] for name, x in extra.items()}, y.index)
    for name, column in added.items():  # Joining the frames would copy the lags.
        X[name] = column.to_numpy()
    first = int(added.isna().any(axis=1).sum())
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
