"""Prices together with what is known of their currencies, hours and exchange rates."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from skforecast_bn.data import (
    Rates,
    closing_prices,
    find_suspects,
    major_currency,
    pair_of,
    panel_returns,
    stated_fields,
)
from skforecast_bn.io.book._assumptions import Assumption, make_assumptions
from skforecast_bn.io.book._identifiers import find_asset
from skforecast_bn.io.book._rate_names import RateNames, find_rate_names

_N_LAST_CLOSES = 5  # Closes among which a failed quote is looked for.
_SUSPECT_RATIO = 2  # It is looked for only if the highest of them is over so many times the lowest.


class NamedSeries(NamedTuple):
    """The asset or exchange rate that a user's name means, and the series that it rests on."""

    name: str
    series: list[str]


def are_comparable(
    first: pd.Timestamp | pd.DatetimeIndex, second: pd.Timestamp | pd.DatetimeIndex
) -> bool:
    """Return whether dates can be compared: both have a time zone, or neither has."""
    return (first.tz is None) == (second.tz is None)


@dataclass(frozen=True)
class Market:
    """The prices of each series, and what is assumed of it. Make one with ``Market.of``.

    Attributes
    ----------
    prices : dict of DataFrame
        The prices of each series. Every exchange rate is named by its pair.
    assumptions : dict of Assumption
        The currency and the hours of each series.
    rate_names : RateNames
        The exchange rates that had other names in the files.
    described : DataFrame or None
        The assets file, with all its columns.
    has_levels : bool
        False if the files held returns, so that the level of a price means nothing.
    has_currencies : bool
        False if nothing at all told of a currency or of hours.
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
        """Find the exchange rates among some series, and work out the assumptions.

        ``files`` gives the file of each series that shares one. ``currencies`` are those that the
        book is known to use.
        """
        stated = stated_fields(described)
        currencies_in_use = set(currencies)
        for assumption in make_assumptions(prices, stated).values():
            if assumption.currency:
                currencies_in_use.add(major_currency(assumption.currency))

        rate_names = RateNames()
        if currencies_in_use and has_levels:
            listed_securities = [name for name in prices if "exchange" in stated.get(name, {})]
            rate_names = find_rate_names(prices, files, currencies_in_use, listed_securities)
        renamed_prices = rate_names.rename(prices)
        # What the assets file says of a column such as JPY holds for its pair.
        stated |= {pair: stated[name] for name, pair in rate_names.pairs.items() if name in stated}

        return cls(
            prices=renamed_prices,
            assumptions=make_assumptions(renamed_prices, stated),
            rate_names=rate_names,
            described=described,
            has_levels=has_levels,
            has_currencies=bool(currencies_in_use) or any(stated.values()),
        )

    @property
    def securities(self) -> list[str]:
        """The series that are no exchange rates."""
        return [name for name in self.prices if pair_of(name) is None]

    def legs(self, source: str, target: str) -> dict[str, int]:
        """Return the rates that convert ``source`` to ``target``, each with its power of 1 or -1.

        If there are none, the error also says why a series with either code could not be used.
        """
        try:
            legs = Rates.among(self.prices).legs(source, target)
        except ValueError as error:
            reasons = [
                reason
                for name, reason in self.rate_names.unusable.items()
                if name.upper() in (source, target)
            ]
            message = str(error)
            if reasons:
                message += f" {reasons[-1]}"
            raise ValueError(message) from None
        return {str(name): power for name, power in legs.items()}

    def find(self, name: str, what: str) -> NamedSeries:
        """Return the asset or the rate that a name means, and the series that it rests on.

        ``what`` is the option that gave the name, for a message.
        """
        pair = pair_of(name)
        if pair is not None:
            legs = self.legs(pair.base, pair.quote)
            series = list(legs)
            is_inverse_or_cross = list(legs.values()) != [1]
            if is_inverse_or_cross:
                return NamedSeries(pair.base + pair.quote, series)
            return NamedSeries(series[0], series)

        for name_in_file, rate in self.rate_names.pairs.items():
            if name_in_file.lower() == name.lower():
                base_currency = rate[:3]
                raise ValueError(
                    f"{what} names {name!r}, which could move either way. Name the pair, {rate}, "
                    f"which rises when {base_currency} gains."
                )
        asset = find_asset(name, self.prices, what)
        return NamedSeries(asset, [asset])

    def last_price(self, name: str, end: pd.Timestamp | None = None) -> float:
        """Return the last close, up to ``end``, that is no failed quote."""
        frame = self.prices[name]
        closes = frame.get("close", closing_prices(frame))
        if end is not None and are_comparable(closes.index, end):
            closes = closes[:end]
        if closes.empty:
            raise ValueError(f"{name} starts after the positions' prices end. Give earlier rates.")

        last_closes = closes.to_numpy()[-_N_LAST_CLOSES:]
        if last_closes.max() > _SUSPECT_RATIO * last_closes.min():
            suspects = find_suspects(panel_returns(closes.to_frame()))
            failed_dates = [suspect.date for suspect in suspects if suspect.kind == "quote"]
            if failed_dates:
                closes = closes[closes.index < failed_dates[0]]
        return float(closes.iloc[-1])
