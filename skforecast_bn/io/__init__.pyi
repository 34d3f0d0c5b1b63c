from ._assets_file import read_asset_table
from ._panel import (
    asset_name_of_file,
    note_other_files,
    price_files,
    read_assets,
    read_if_prices,
    read_panel,
    side_by_side,
    unread_files,
    volumes_of,
)
from ._prices import label_of, read_columns, read_frames, read_prices
from .book import (
    LONG_WEEKEND,
    AssetDirectory,
    Book,
    Holding,
    HoldingOverrides,
    Market,
    currencies_written,
    find_asset,
    match_holdings,
    open_book,
)
from .files import Request, check_archive_size
from .holdings import read_holdings

__all__ = [
    "LONG_WEEKEND",
    "AssetDirectory",
    "Book",
    "Holding",
    "HoldingOverrides",
    "Market",
    "Request",
    "asset_name_of_file",
    "check_archive_size",
    "currencies_written",
    "find_asset",
    "label_of",
    "match_holdings",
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
    "unread_files",
    "volumes_of",
]
