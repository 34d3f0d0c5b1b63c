"""From holdings and prices to a book: positions as money in one currency."""

from skforecast_bn.io.book._book import LONG_WEEKEND, Book, open_book
from skforecast_bn.io.book._identifiers import Directory
from skforecast_bn.io.book._lines import Choices, Holding
from skforecast_bn.io.book._market import Market
from skforecast_bn.io.book._positions import (
    currencies_written,
    find_asset,
    lines_of,
)

__all__ = [
    "LONG_WEEKEND",
    "Book",
    "Choices",
    "Directory",
    "Holding",
    "Market",
    "currencies_written",
    "find_asset",
    "lines_of",
    "open_book",
]
