"""The rows on which a book's forecast can be tested."""

import numpy as np
import pandas as pd

from skforecast_bn.data import Clock, Rates, exchange_holidays, listings_of
from skforecast_bn.portfolio import PortfolioNetwork

MOST_LEFT_OUT = 0.1  # Of the gross positions. So much may be missing from a test of the book.
_HALT = 6  # Rows without a price. The return that ends them is no single step's.
_LEAST_OPEN = 0.25  # Of the gross positions. With less, the day tests a corner of the book.


def shows_one_step(
    model: PortfolioNetwork, returns: pd.DataFrame, positions: pd.Series
) -> np.ndarray:
    """Say on which rows nearly all that was due to trade has a new price.

    A day without prices is no day without a loss. A holiday in an exchange's calendar is no such
    gap, because the forecast knew that the market would be shut.
    """
    moved = returns.fillna(0) != 0
    repeated = ~moved & ~moved.shift(fill_value=True)
    ends_a_halt = (~moved).rolling(_HALT).sum().shift() == _HALT
    unpriced = returns.isna() | repeated | ends_a_halt
    unpriced.loc[:, ~moved.any()] = False  # A money fund is priced though it never moves.

    listings = dict(zip(returns, listings_of(model.assets, list(returns)), strict=True))
    rates = Rates.among(returns.columns)
    has_holidays = Clock(returns.index).step.daily
    missing = np.zeros(len(returns))
    due = np.zeros(len(returns))
    gross = 0.0
    for name, amount in positions.abs().items():
        is_cash = name not in returns
        currency = name if is_cash else listings[name].currency
        legs = list(rates.legs(currency, model.currency_ or currency)) if currency else []
        shut = np.zeros(len(returns), dtype=bool)
        if is_cash:
            lacks_a_price = unpriced[legs].any(axis=1).to_numpy()
        elif moved[name].any() or legs:
            # A rate's own holiday is short. A rate that has stopped leaves the position unpriced.
            lacks_a_rate = ends_a_halt[legs].any(axis=1)
            lacks_a_price = (unpriced[name] | lacks_a_rate).to_numpy()
            if has_holidays:
                shut = _on_holiday(returns.index, listings[name].exchange) & lacks_a_price
        else:
            continue
        gross += amount
        due += amount * ~shut
        missing += amount * (lacks_a_price & ~shut)
    return np.asarray((missing <= MOST_LEFT_OUT * due) & (due >= _LEAST_OPEN * gross))


def _on_holiday(dates: pd.Index, exchange: str | None) -> np.ndarray:
    if exchange is None:
        return np.zeros(len(dates), dtype=bool)
    wall = Clock(dates).wall
    days = wall.to_numpy().astype("M8[D]").astype(np.int64)
    return np.isin(days, exchange_holidays(exchange, wall[0].year, wall[-1].year))
