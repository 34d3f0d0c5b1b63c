"""Returns: from prices, or as the user made them."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats
from skforecast_bn.data._quality import check_not_prices, check_panel, check_prices, check_returns
from skforecast_bn.data._validation import (
    as_frame,
    as_prices,
    as_series,
    has_labels,
    price_columns,
    to_pandas,
)
from skforecast_bn.data.parsing import judge, labels_rows

_PROBED_ROWS = 250  # Enough to show what a column holds.


def log_returns(prices: Any) -> Any:
    """Turn prices into percent log returns, 100 × the log difference.

    Parameters
    ----------
    prices : Series, DataFrame or array-like of shape (n,) or (n, k)
        Positive prices, oldest first. Faults such as bad ticks give a warning. Only a panel of
        several assets may have gaps: they stay NaN, and the next return reaches across them.

    Returns
    -------
    Series, DataFrame or ndarray
        One row shorter: pandas' object where the rows have labels or dates, and else an array.
        A return has the date of its later price.
    """
    labelled, prices = has_labels(prices), to_pandas(prices)
    if np.ndim(prices) == 2:
        frame = _without_row_labels(as_frame(prices, "prices"))
        one_asset = _is_one_asset(frame)
        panel = frame.shape[1] > 1 and not one_asset
        columns = [
            as_series(column, f"prices[{name!r}]", min_length=2, positive=True, allow_nan=panel)
            for name, column in frame.items()
        ]
        _check_columns(frame, columns, one_asset)
        returns = pd.concat(map(_differences, columns), axis=1)
    else:
        series = as_series(prices, "prices", min_length=2, positive=True)
        check_prices(series.to_frame("close"))
        returns = _differences(series)
    return returns if labelled else returns.to_numpy(copy=True)


def panel_returns(closes: pd.DataFrame) -> pd.DataFrame:
    """Do what ``log_returns`` does for closes that have been validated and checked already."""
    return _differences(closes)


def _differences(prices: Any) -> Any:
    return 100 * np.log(prices).ffill().diff().where(prices.notna()).iloc[1:]


def _without_row_labels(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop columns such as Year, Month and the row numbers that another library has kept."""
    labels = [
        labels_rows(str(name), partial(_first_numbers, frame, k))
        for k, name in enumerate(frame.columns)
    ]
    if all(labels) or not any(labels):
        return frame
    return frame.loc[:, np.logical_not(labels)]


def _first_numbers(frame: pd.DataFrame, column: int) -> Floats:
    numbers = pd.to_numeric(frame.iloc[:_PROBED_ROWS, column], errors="coerce")
    return numbers.to_numpy(float, na_value=np.nan)


def _is_one_asset(frame: pd.DataFrame) -> bool:
    """Whether a column is called the close, and the numbers of the others fit its asset."""
    try:
        named = price_columns(frame, "prices")
    except ValueError:  # Several tickers, each of which gets its returns.
        return False
    if not named.keys() & {"close", "adj_close"}:
        return False
    role_by_label = {label: role for role, label in named.items()}
    roles = {k: role_by_label.get(label) for k, label in enumerate(frame.columns)}
    return not judge(roles, partial(_first_numbers, frame)).several


def _check_columns(frame: pd.DataFrame, columns: list[pd.Series], one_asset: bool) -> None:
    if one_asset:
        check_prices(as_prices(frame))
        return
    columns = [c for c in columns if "volume" not in price_columns(c.to_frame(), "prices")]
    if len(columns) > 1:
        check_panel(pd.concat(columns, axis=1))
    elif columns:
        check_prices(columns[0].dropna().to_frame("close"))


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
