"""The rows on which a book's one-step forecast can be tested."""

import numpy as np
import pandas as pd

from skforecast_bn.data import Clock, Rates, exchange_holidays, listings_of
from skforecast_bn.portfolio import PortfolioNetwork

# This share of the gross positions may be missing from a test of the book.
MAX_UNTESTED_SHARE = 0.1
# With a smaller share of the gross positions due to trade, a row tests only a corner of the book.
_MIN_OPEN_SHARE = 0.25
# So many rows without a new price are a halt. The return that ends it is no single step's.
_HALT_ROWS = 6


def find_testable_rows(
    model: PortfolioNetwork, returns: pd.DataFrame, positions: pd.Series
) -> np.ndarray:
    """Return for each row whether nearly all that was due to trade has a new price.

    A day without prices is no day without a loss. A holiday in an exchange's calendar is no such
    gap, because the forecast knew that the market would be shut. In absolute amounts of money, a
    row is testable if::

        unpriced <= MAX_UNTESTED_SHARE * due   and   due >= _MIN_OPEN_SHARE * gross

    where ``gross`` is all the positions that can move, ``due`` is those not on holiday, and
    ``unpriced`` is those that are due and have no new price. The result has shape (n_rows,).
    """
    n_rows = len(returns)
    moved = returns.fillna(0) != 0
    ever_moved = moved.any()
    is_stale = ~moved & ~moved.shift(fill_value=True)  # A single zero return may be real.
    ends_a_halt = (~moved).rolling(_HALT_ROWS).sum().shift() == _HALT_ROWS
    is_unpriced = returns.isna() | is_stale | ends_a_halt
    is_unpriced.loc[:, ~ever_moved] = False  # A money fund is priced though it never moves.

    assets = list(returns.columns)
    listings = dict(zip(assets, listings_of(model.assets, assets), strict=True))
    rates = Rates.among(returns.columns)
    is_daily = Clock(returns.index).step.daily

    gross = 0.0
    due = np.zeros(n_rows)
    unpriced = np.zeros(n_rows)
    for name, amount in positions.abs().items():
        is_cash = name not in returns  # Cash is named by its currency, and has no column.
        currency = name if is_cash else listings[name].currency
        rate_columns = []
        if currency:
            rate_columns = list(rates.legs(currency, model.currency_ or currency))

        on_holiday = np.zeros(n_rows, dtype=bool)
        if is_cash:
            lacks_a_price = is_unpriced[rate_columns].any(axis=1).to_numpy()
        elif ever_moved[name] or rate_columns:
            # A rate's own holiday is short. A rate that has stopped leaves the position unpriced.
            lacks_a_rate = ends_a_halt[rate_columns].any(axis=1)
            lacks_a_price = (is_unpriced[name] | lacks_a_rate).to_numpy()
            if is_daily:
                on_holiday = _is_holiday(returns.index, listings[name].exchange) & lacks_a_price
        else:  # A money fund in the book's currency has no risk to test.
            continue
        gross += amount
        due[~on_holiday] += amount
        unpriced[lacks_a_price & ~on_holiday] += amount

    nearly_all_priced = unpriced <= MAX_UNTESTED_SHARE * due
    enough_open = due >= _MIN_OPEN_SHARE * gross
    return nearly_all_priced & enough_open


def _is_holiday(dates: pd.Index, exchange: str | None) -> np.ndarray:
    """Return for each date whether it is a holiday of the exchange, if one is known."""
    if exchange is None:
        return np.zeros(len(dates), dtype=bool)
    local_dates = Clock(dates).local_times
    days_since_1970 = local_dates.to_numpy().astype("datetime64[D]").astype(np.int64)
    holidays = exchange_holidays(exchange, local_dates[0].year, local_dates[-1].year)
    return np.isin(days_since_1970, holidays)
