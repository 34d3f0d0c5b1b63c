"""The worth of each position, as money in the book's currency."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from skforecast_bn.data import check_currency, major_currency, pair_of
from skforecast_bn.io.book._market import Market, are_comparable
from skforecast_bn.io.book._positions import Position

LONG_WEEKEND = pd.Timedelta(days=4)  # Prices that stop longer before the others' have ended.


class Exposure(NamedTuple):
    """Money in the book's currency that bears the risk of an asset, or of a foreign currency.

    ``name`` is the asset, or the code of the currency.
    """

    name: str
    money: float


def valuation_date(market: Market, assets: Sequence[str]) -> pd.Timestamp | None:
    """Return the last date of some assets' prices if other series run on, and otherwise None.

    No exchange rate after that date is used to value them.
    """
    ends = [market.prices[name].index[-1] for name in assets]
    if not ends or not all(are_comparable(end, ends[0]) for end in ends):
        return None
    last_date = max(ends)
    for frame in market.prices.values():
        end = frame.index[-1]
        if are_comparable(end, last_date) and end - last_date > LONG_WEEKEND:
            return last_date
    return None


class Valuer:
    """Turn positions into money in the book's currency, and record the rates that this takes.

    Parameters
    ----------
    market : Market
        The prices and the exchange rates.
    currency : str or None
        The book's currency. Without one, nothing is converted.
    book_value : float
        The money that weights are shares of.
    date : Timestamp or None
        The last date from which an exchange rate may be taken.

    Attributes
    ----------
    conversions : dict
        The worth of one unit of each currency that was converted, in the book's.
    rates_used : list of str
        The series that those were computed from.
    """

    def __init__(
        self, market: Market, currency: str | None, book_value: float, date: pd.Timestamp | None
    ) -> None:
        self.market = market
        self.currency = currency
        self.book_value = book_value
        self.date = date
        self.conversions: dict[str, float] = {}
        self.rates_used: list[str] = []

    def exposure(self, position: Position) -> Exposure | None:
        """Value a position, unless it is cash in the book's currency or is not modelled."""
        name = position.asset
        if name is None:
            name = self._foreign_cash_currency(position)
        if name is None:
            return None
        if position.kind == "shares":
            return Exposure(name, self._worth_of_shares(name, position.amount))
        return Exposure(name, self._worth_of_money_or_weight(position))

    def worth_without_exposure(self, position: Position) -> float:
        """Value cash in the book's currency, or what is not modelled. NaN stands for unknown."""
        if position.kind == "shares":
            return math.nan
        try:
            return self._worth_of_money_or_weight(position)
        except ValueError:  # A missing rate need not stop a book that bears none of its risk.
            return math.nan

    def _foreign_cash_currency(self, position: Position) -> str | None:
        """Return the currency of a position without an asset, if it is foreign cash."""
        if not position.is_modelled or position.currency is None:
            return None
        currency = major_currency(position.currency)
        if currency == self.currency:
            return None
        if currency in self.market.prices:
            raise ValueError(f"{currency} is both cash and a series of prices. Rename the series.")
        return currency

    def _worth_of_money_or_weight(self, position: Position) -> float:
        if position.kind == "weight":
            return position.amount * self.book_value
        return position.amount * self._worth_of_one_unit(position.amount_currency)

    def _worth_of_shares(self, asset: str, n_shares: float) -> float:
        """Return shares × last price × the worth of one unit of the price's currency."""
        if not self.market.has_levels:
            raise ValueError(
                "Shares need prices, and the files hold returns. Give money or weights."
            )
        pair = pair_of(asset)
        price_currency = self.market.assumptions[asset].currency if pair is None else pair.quote
        local_value = n_shares * self.market.last_price(asset)
        return local_value * self._worth_of_one_unit(price_currency)

    def _worth_of_one_unit(self, code: str | None) -> float:
        """Return the worth of one unit of a currency, or one minor unit, in the book's currency."""
        if code is None or self.currency is None:
            return 1.0
        unit = check_currency("A currency", code)
        if unit.currency == self.currency:
            return unit.worth
        if unit.currency not in self.conversions:
            self._record_conversion(unit.currency, self.currency)
        return unit.worth * self.conversions[unit.currency]

    def _record_conversion(self, source: str, target: str) -> None:
        """Multiply the last rates that lead from one currency to another, each to its power."""
        legs = self.market.legs(source, target)
        if not self.market.has_levels:
            raise ValueError(
                f"Amounts in {source} need the last rate, and the files hold returns. Give "
                f"weights, or money in {target}."
            )
        factors = [self.market.last_price(rate, self.date) ** power for rate, power in legs.items()]
        self.conversions[source] = math.prod(factors)
        self.rates_used += legs
