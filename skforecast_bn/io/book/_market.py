"""Prices together with what is known of their currencies, hours and exchange rates."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import pandas as pd

from skforecast_bn.data import (
    Rates,
    closing_prices,
    find_suspects,
    pair_of,
    panel_returns,
    stated_fields,
)
from skforecast_bn.io.book._assumptions import Assumption, assume
from skforecast_bn.io.book._positions import find_asset, major
from skforecast_bn.io.book._rate_names import RateNames, find_rate_names

_LAST_FEW = 5  # Closes among which a failed quote is looked for.


@dataclass(frozen=True)
class Market:
    """Each series' prices, with every rate under its pair, and what is assumed of each.

    ``described`` is the assets file with all its columns. ``has_levels`` is False if the files held
    returns. ``has_currencies`` is False if nothing at all told of a currency or of hours.
    """

    prices: dict[str, pd.DataFrame]
    assumptions: dict[str, Assumption]
    rate_names: RateNames
    described: pd.DataFrame | None
    has_levels: bool
    has_currencies: bool

    @classmethod
    def of(
        cls,
        prices: Mapping[str, pd.DataFrame],
        files: Mapping[str, str],
        described: pd.DataFrame | None,
        currencies: Collection[str],
        has_levels: bool,
    ) -> "Market":
        """Work out the assumptions. ``currencies`` are those that the book is known to use."""
        stated = stated_fields(described)
        assumptions = assume(prices, stated)
        in_use = {major(known.currency) for known in assumptions.values() if known.currency}
        in_use |= set(currencies)
        rate_names = RateNames()
        if in_use and has_levels:
            securities = [name for name in prices if "exchange" in stated.get(name, {})]
            rate_names = find_rate_names(prices, files, in_use, securities)
        renamed = rate_names.apply(prices)
        stated |= {pair: stated[name] for name, pair in rate_names.pairs.items() if name in stated}
        has_currencies = bool(in_use) or any(stated.values())
        assumptions = assume(renamed, stated)
        return cls(renamed, assumptions, rate_names, described, has_levels, has_currencies)

    @property
    def securities(self) -> list[str]:
        """The series that are no exchange rates."""
        return [name for name in self.prices if pair_of(name) is None]

    def legs(self, source: str, target: str) -> dict[str, int]:
        """Return the rates that convert an amount, each with its power, or name what is missing."""
        try:
            legs = Rates.among(self.prices).legs(source, target)
        except ValueError as error:
            unusable = self.rate_names.unusable
            reasons = [unusable[name] for name in unusable if name.upper() in (source, target)]
            raise ValueError(" ".join([str(error), *reasons[-1:]])) from None
        return {str(name): power for name, power in legs.items()}

    def find(self, name: str, what: str) -> tuple[str, list[str]]:
        """Return the asset or the rate that a name means, and the series that it rests on."""
        pair = pair_of(name)
        if pair is not None:
            legs = self.legs(*pair)
            is_a_series = list(legs.values()) == [1]
            return next(iter(legs)) if is_a_series else "".join(pair), list(legs)
        for code, rate in self.rate_names.pairs.items():
            if code.lower() == name.lower():
                raise ValueError(
                    f"{what} names {name!r}, which could move either way. Name the pair, {rate}, "
                    f"which rises when {rate[:3]} gains."
                )
        asset = find_asset(name, self.prices, what)
        return asset, [asset]

    def last_price(self, name: str, end: pd.Timestamp | None = None) -> float:
        """Return the last close, up to ``end``, that is no failed quote."""
        frame = self.prices[name]
        closes = frame.get("close", closing_prices(frame))
        if end is not None and (closes.index.tz is None) == (end.tz is None):
            closes = closes[:end]
        if closes.empty:
            raise ValueError(f"{name} starts after the positions' prices end. Give earlier rates.")
        last_few = closes.to_numpy()[-_LAST_FEW:]
        if last_few.max() > 2 * last_few.min():
            suspects = find_suspects(panel_returns(closes.to_frame()))
            failed = [suspect.date for suspect in suspects if suspect.kind == "quote"]
            if failed:
                closes = closes[closes.index < failed[0]]
        return float(closes.iloc[-1])
