"""Returns: computed from prices, or validated as the user made them."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats
from skforecast_bn.data._clock import Clock
from skforecast_bn.data._labels import check_order
from skforecast_bn.data._quality import check_not_prices, check_panel, check_prices, check_returns
from skforecast_bn.data._validation import (
    as_frame,
    as_prices,
    as_series,
    check_values,
    has_close,
    has_labels,
    price_columns,
    to_pandas,
)
from skforecast_bn.data.parsing import is_row_label, judge

_PROBED_ROWS = 250  # Enough to show what a column holds.


@dataclass(frozen=True)
class ValidatedReturns:
    """A series of returns that has passed validation, with all that later steps need of it.

    Attributes
    ----------
    series : Series of shape (n_returns,)
        Finite floats, oldest first, under the user's labels.
    clock : Clock
        The clock of those labels.
    labelled : bool
        Whether the labels are the user's own, and not the positions in an array.
    n_given : int
        How many rows the user gave, with the missing values at the start that were dropped.
    """

    series: pd.Series
    clock: Clock
    labelled: bool
    n_given: int


def validate_returns(
    values: Any, name: str = "returns", *, min_length: int = 1
) -> ValidatedReturns:
    """Validate a series of returns, build its clock, and warn of likely errors in the data.

    Missing values at the start, as ``pct_change`` and ``diff`` leave them, are dropped.
    """
    given = as_series(values, name, allow_nan=True)
    first_present = int(given.notna().to_numpy().argmax())
    series = given.iloc[first_present:]
    if first_present > 0:  # A dropped label, such as a heading, may have hidden the dates.
        check_order(series.index, name)
    check_values(series, name, min_length=min_length)

    clock = Clock(series.index)
    check_not_prices(series.to_numpy(), name)
    check_returns(series, clock=clock)
    labelled = clock.dated or isinstance(values, pd.Series | pd.DataFrame)
    return ValidatedReturns(series, clock, labelled, n_given=len(given))


def as_returns(values: Any, name: str = "returns", *, min_length: int = 1) -> pd.Series:
    """Return the series of ``validate_returns``, for a caller that needs no clock."""
    return validate_returns(values, name, min_length=min_length).series


def log_returns(prices: Any) -> Any:
    r"""Turn prices into percent log returns.

    The return of row :math:`t` comes from its price :math:`P_t` and the price before it:

    .. math::

        r_t = 100 (\ln P_t - \ln P_{t-1})

    Parameters
    ----------
    prices : Series, DataFrame or array-like of shape (n,) or (n, k)
        Positive prices, oldest first. Likely errors, such as bad ticks, give a warning. Only a
        panel of several assets may have gaps: they stay NaN, and the next return reaches across
        them.

    Returns
    -------
    Series, DataFrame or ndarray
        One row shorter: pandas' object where the rows have labels or dates, and else an array.
        A return has the date of its later price.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> bn.log_returns([100, 110, 99]).round(2).tolist()
    [9.53, -10.54]
    >>> returns = bn.log_returns(bn.load_sp500()["close"])
    >>> print(f"{returns.idxmin():%Y-%m-%d} {returns.min():.2f}")
    2008-10-15 -9.47
    """
    labelled = has_labels(prices)
    prices = to_pandas(prices)
    if np.ndim(prices) == 2:
        returns = _returns_of_table(prices)
    else:
        close = as_series(prices, "prices", min_length=2, positive=True)
        check_prices(close.to_frame("close"))
        returns = _percent_log_differences(close)
    if labelled:
        return returns
    return returns.to_numpy(copy=True)


def panel_returns(closes: pd.DataFrame) -> pd.DataFrame:
    """Do what ``log_returns`` does for closes that have been validated and checked already."""
    return _percent_log_differences(closes)


def _percent_log_differences(prices: Any) -> Any:
    """Return 100 * (log price - last earlier log price), and NaN where the price is missing."""
    differences = np.log(prices).ffill().diff()
    return 100 * differences.where(prices.notna()).iloc[1:]


def _returns_of_table(prices: Any) -> pd.DataFrame:
    """Return the returns of each column, for one asset's bars or for a panel of assets."""
    frame = _without_row_labels(as_frame(prices, "prices"))
    is_one_asset = _is_one_asset(frame)
    is_panel = frame.shape[1] > 1 and not is_one_asset
    columns = [
        as_series(column, f"prices[{label!r}]", min_length=2, positive=True, allow_nan=is_panel)
        for label, column in frame.items()
    ]
    if is_one_asset:
        check_prices(as_prices(frame))
    else:
        _check_closes(columns)
    return pd.concat([_percent_log_differences(column) for column in columns], axis=1)


def _without_row_labels(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop columns such as Year, Month and the row numbers that another library has kept."""
    holds_labels = [
        is_row_label(str(label), partial(_first_numbers, frame, position))
        for position, label in enumerate(frame.columns)
    ]
    if all(holds_labels) or not any(holds_labels):
        return frame
    return frame.loc[:, np.logical_not(holds_labels)]


def _first_numbers(frame: pd.DataFrame, position: int) -> Floats:
    """Return the first cells of a column as floats, with NaN for those that are not numbers."""
    numbers = pd.to_numeric(frame.iloc[:_PROBED_ROWS, position], errors="coerce")
    return numbers.to_numpy(float, na_value=np.nan)


def _is_one_asset(frame: pd.DataFrame) -> bool:
    """Whether a column is called the close, and the numbers of the others fit its asset."""
    try:
        label_by_role = price_columns(frame, "prices")
    except ValueError:  # Several tickers, each of which gets its returns.
        return False
    if not has_close(label_by_role):
        return False
    role_by_label = {label: role for role, label in label_by_role.items()}
    roles = {position: role_by_label.get(label) for position, label in enumerate(frame.columns)}
    verdict = judge(roles, partial(_first_numbers, frame))
    return not verdict.several


def _check_closes(columns: list[pd.Series]) -> None:
    """Warn of likely errors in columns that are each one asset's close. Volumes are left out."""
    closes = [
        column for column in columns if "volume" not in price_columns(column.to_frame(), "prices")
    ]
    if len(closes) > 1:
        check_panel(pd.concat(closes, axis=1))
    elif closes:
        check_prices(closes[0].dropna().to_frame("close"))
