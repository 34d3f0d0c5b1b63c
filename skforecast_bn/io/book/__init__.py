"""From holdings and prices to a book: positions as money in one currency.

There are three steps:

1. ``match_holdings`` matches each holding to its prices (``_lines``, ``_identifiers``).
2. ``Market.of`` finds the exchange rates (``_rate_names``, ``_rate_levels``), and each asset's
   currency and closing time (``_assumptions``, ``_tickers``).
3. ``open_book`` settles the currency of each line (``_positions``), values it (``_valuation``),
   and chooses the series that the model is fitted on (``_series``). It returns a ``Book``.
"""

from skforecast_bn.io.book._book import Book, open_book
from skforecast_bn.io.book._identifiers import AssetDirectory, find_asset
from skforecast_bn.io.book._lines import Holding, HoldingOverrides, match_holdings
from skforecast_bn.io.book._market import Market
from skforecast_bn.io.book._positions import currencies_written
from skforecast_bn.io.book._valuation import LONG_WEEKEND

__all__ = [
    "LONG_WEEKEND",
    "AssetDirectory",
    "Book",
    "Holding",
    "HoldingOverrides",
    "Market",
    "currencies_written",
    "find_asset",
    "match_holdings",
    "open_book",
]
