"""From bytes to cells to tables, and on to prices, a panel or holdings."""

from skforecast_bn.io._assets_file import read_asset_table
from skforecast_bn.io._panel import (
    note_other_files,
    price_files,
    read_assets,
    read_if_prices,
    read_panel,
    side_by_side,
    stem_of,
    unread_files,
    volumes_of,
)
from skforecast_bn.io._prices import label_of, read_columns, read_frames, read_prices
from skforecast_bn.io.book import (
    LONG_WEEKEND,
    Book,
    Choices,
    Directory,
    Holding,
    Market,
    currencies_written,
    find_asset,
    lines_of,
    open_book,
)
from skforecast_bn.io.files import Request, check_members
from skforecast_bn.io.holdings import read_holdings

__all__ = [
    "LONG_WEEKEND",
    "Book",
    "Choices",
    "Directory",
    "Holding",
    "Market",
    "Request",
    "check_members",
    "currencies_written",
    "find_asset",
    "label_of",
    "lines_of",
    "note_other_files",
    "open_book",
    "price_files",
    "read_asset_table",
    "read_assets",
    "read_columns",
    "read_frames",
    "read_holdings",
    "read_if_prices",
    "read_panel",
    "read_prices",
    "side_by_side",
    "stem_of",
    "unread_files",
    "volumes_of",
]
