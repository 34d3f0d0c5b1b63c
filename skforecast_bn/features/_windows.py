"""Rows that hold all that their forecast may know.

Number the returns from 0. The row whose first unseen step is t holds

- the returns of the steps t - 1 back to t - window, as its lags;
- entry t of every other column, which uses what was known before step t opened.

Its target is the return of step t + horizon - 1. The first row has t = window.
"""

from collections.abc import Mapping
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from skforecast_bn._utils import Floats, check_int
from skforecast_bn.data import validate_returns
from skforecast_bn.features._exog import exog_by_step, validate_exog
from skforecast_bn.features._series import Target
from skforecast_bn.features._volatility_inputs import (
    FACTOR_PREFIX,
    VolatilityInputs,
    keyword_of_factor,
)

# The commands and ``forecast_many`` refuse a shorter series before they fit a forecaster to it.
FEWEST_RETURNS = 40
_DEFAULT_WINDOW = 250  # About a year of sessions.
_MIN_WINDOWS_IN_SERIES = 4  # The default window leaves three quarters of a short series as rows.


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

    A row holds only what was known before the first step that it has not seen opened. That step
    is its target when ``horizon`` is 1. So the rows can be split, scaled and scored with the usual
    tools of scikit-learn.

    Parameters
    ----------
    returns : Series or array-like of shape (n,)
        Returns, oldest first, in any unit. Missing values at the start are dropped, and any others
        are refused.
    window : int, optional
        Past returns in a row. The default is 250, or a quarter of a shorter series.
    exog : Series, DataFrame or dict of Series, optional
        Other series, each with its own calendar and step. A row gets the latest value that it may
        know. Rows before the first such value are dropped.
    horizon : int, default=1
        How many steps after ``lag_1`` the target lies.
    prices : DataFrame or Series, optional
        The series' own prices. They bring the calendar, and the range and the volume where the
        frame has them. This and the next four add the columns of the volatility factors, named
        ``size_...``, which only the network, ``FactorGARCHForecaster`` and ``HARForecaster`` read.
        Any may have gaps, and a column is 0 where its input is missing.
    implied : Series, optional
        A volatility index, such as the VIX.
    realized : Series, optional
        The series' realised variance of each step.
    market : Series, optional
        Another market's returns.
    known : Series, DataFrame, dict or list of dates, optional
        Values that are known ahead, such as event days, dated by the day that they apply to. A row
        gets the value of its target's own step.

    Returns
    -------
    X : DataFrame of shape (n_rows, n_features)
        ``lag_1`` (the most recent) to ``lag_<window>``, then the exogenous and the factor columns.
        The lags are a read-only view that takes no more memory than the series: copy ``X`` to edit
        it.
    y : Series of shape (n_rows,)
        The targets. ``X`` and ``y`` carry the targets' dates.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> X, y = bn.make_windows([0.1, -0.2, 0.3, -0.4, 0.5], window=2)
    >>> X.assign(target=y)
       lag_1  lag_2  target
    2   -0.2    0.1     0.3
    3    0.3   -0.2    -0.4
    4   -0.4    0.3     0.5

    The row for a Monday gets another market's return of the Friday before:

    >>> nasdaq = bn.log_returns(bn.load_nasdaq()["close"])
    >>> sp500 = bn.log_returns(bn.load_sp500()["close"])
    >>> X, y = bn.make_windows(nasdaq, window=2, exog={"sp500": sp500})
    >>> bool(X.loc["2018-12-31", "sp500"] == sp500["2018-12-28"])
    True
    """
    validated = validate_returns(returns, min_length=2)
    horizon = check_int("horizon", horizon)
    window = _validate_window(window, horizon, n_returns=len(validated.series))
    X, y = _lags_and_targets(validated.series, window, horizon)

    target = Target(validated, validated.clock)
    columns: dict[str, Floats] = {}
    if exog is not None:
        columns |= exog_by_step(validate_exog(exog, validated), target)
    inputs = VolatilityInputs(prices, implied, realized, market, known)
    if inputs.given():
        for factor, column in inputs.factor_columns(target, window, horizon).items():
            name = FACTOR_PREFIX + factor
            if name in columns:
                raise ValueError(
                    f"The exog column name {name!r} is also that of a volatility factor that "
                    f"{keyword_of_factor(factor)}= brings. Rename the exog column."
                )
            columns[name] = column
        # A scaler would drop the names from X, so y carries them to the model.
        y.attrs["after_lags"] = " ".join(quote(name) for name in columns)
    if not columns:
        return X, y
    return _add_columns(X, y, columns, window)


def _validate_window(window: int | None, horizon: int, n_returns: int) -> int:
    """Return the window, or its default, if the returns fill at least one row."""
    if window is None:
        window = max(1, min(_DEFAULT_WINDOW, n_returns // _MIN_WINDOWS_IN_SERIES))
    window = check_int("window", window)
    if n_returns < window + horizon:
        raise ValueError(
            f"Too few rows: {n_returns} returns cannot fill a window of {window} and a horizon "
            f"of {horizon}. Give more data or a smaller window."
        )
    return window


def _lags_and_targets(
    returns: pd.Series, window: int, horizon: int
) -> tuple[pd.DataFrame, pd.Series]:
    """Return the lags of each row, and the return ``horizon`` steps after its latest lag."""
    y = returns.iloc[window + horizon - 1 :].copy()
    lags = lag_matrix(returns.to_numpy()[:-horizon], window)
    X = pd.DataFrame(lags, index=y.index, columns=lag_names(window), copy=False)
    if horizon > 1:  # Shuffled and scaled rows would no longer show it.
        y.attrs["horizon"] = horizon
    return X, y


def _add_columns(
    X: pd.DataFrame, y: pd.Series, columns: Mapping[str, Floats], window: int
) -> tuple[pd.DataFrame, pd.Series]:
    """Give each row the entries of its first unseen step, and drop the rows that lack one."""
    first_unseen_steps = slice(window, window + len(y))
    is_incomplete = np.zeros(len(y), dtype=bool)
    for name, column in columns.items():
        entries = column[first_unseen_steps]
        X[name] = entries  # One at a time, since joining frames would copy the lags.
        is_incomplete |= np.isnan(entries)
    # Only exog is ever missing, and only before its first value.
    n_dropped = int(is_incomplete.sum())
    if n_dropped == len(y):
        raise ValueError("exog starts too late for any row. Check that the two series overlap.")
    return X.iloc[n_dropped:], y.iloc[n_dropped:]


def lag_names(window: int) -> list[str]:
    """Name the lag columns, most recent first."""
    return [f"lag_{lag}" for lag in range(1, window + 1)]


def lag_matrix(values: Floats, window: int) -> Floats:
    """View every run of ``window`` values as a row, most recent first.

    The shape is (len(values) - window + 1, window), and the oldest run is the first row.
    """
    # Reversing the series once keeps each row contiguous in memory.
    newest_first = values[::-1].copy()
    return sliding_window_view(newest_first, window)[::-1]
