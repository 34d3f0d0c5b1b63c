"""The front door, the clock, quality checks, price files, samples, returns and windows."""

from skforecast_bn._validation import DataWarning
from skforecast_bn.data._assets_file import read_asset_table
from skforecast_bn.data._averages import LONG_DECAY, LONGEST_WINDOW
from skforecast_bn.data._book import LONG_WEEKEND, Book, open_book
from skforecast_bn.data._calendar import following
from skforecast_bn.data._clock import Clock
from skforecast_bn.data._currencies import Rates, check_currency, currency_of, pair_of
from skforecast_bn.data._door import (
    as_array,
    as_frame,
    as_prices,
    as_series,
    closing_prices,
    has_labels,
    one_column,
    price_columns,
    to_pandas,
)
from skforecast_bn.data._exog import LAG_NAME, RESERVED_NAME, align_exog, exog_columns
from skforecast_bn.data._faults import Faults
from skforecast_bn.data._identifiers import Directory
from skforecast_bn.data._labels import check_order, dates_of, same_dates
from skforecast_bn.data._lines import Choices, Holding, text_columns
from skforecast_bn.data._listings import (
    RATE_HOURS,
    Hours,
    Listing,
    exchange_holidays,
    exchange_hours,
    listings_of,
    stated_fields,
    with_rate_hours,
)
from skforecast_bn.data._market import Market
from skforecast_bn.data._matching import match_steps
from skforecast_bn.data._panel import (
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
from skforecast_bn.data._positions import (
    currencies_written,
    find_asset,
    lines_of,
    read_lines,
    read_positions,
)
from skforecast_bn.data._prices import read_columns, read_frames, read_prices
from skforecast_bn.data._quality import check_not_prices, check_panel, check_prices, check_returns
from skforecast_bn.data._returns import as_returns, log_returns, panel_returns
from skforecast_bn.data._rhythms import is_known_ahead
from skforecast_bn.data._samples import load_nasdaq, load_sp500
from skforecast_bn.data._size import SizeInputs, size_node, source_of
from skforecast_bn.data._step import Step
from skforecast_bn.data._suspects import Suspect, find_suspects
from skforecast_bn.data._windows import lag_matrix, lag_names, make_windows
from skforecast_bn.data.files import Request, SeveralSeriesError
from skforecast_bn.data.holdings import read_holdings

__all__ = [
    "LAG_NAME",
    "LONGEST_WINDOW",
    "LONG_DECAY",
    "LONG_WEEKEND",
    "RATE_HOURS",
    "RESERVED_NAME",
    "Book",
    "Choices",
    "Clock",
    "DataWarning",
    "Directory",
    "Faults",
    "Holding",
    "Hours",
    "Listing",
    "Market",
    "Rates",
    "Request",
    "SeveralSeriesError",
    "SizeInputs",
    "Step",
    "Suspect",
    "align_exog",
    "as_array",
    "as_frame",
    "as_prices",
    "as_returns",
    "as_series",
    "check_currency",
    "check_not_prices",
    "check_order",
    "check_panel",
    "check_prices",
    "check_returns",
    "closing_prices",
    "currencies_written",
    "currency_of",
    "dates_of",
    "exchange_holidays",
    "exchange_hours",
    "exog_columns",
    "find_asset",
    "find_suspects",
    "following",
    "has_labels",
    "is_known_ahead",
    "lag_matrix",
    "lag_names",
    "lines_of",
    "listings_of",
    "load_nasdaq",
    "load_sp500",
    "log_returns",
    "make_windows",
    "match_steps",
    "note_other_files",
    "one_column",
    "open_book",
    "pair_of",
    "panel_returns",
    "price_columns",
    "price_files",
    "read_asset_table",
    "read_assets",
    "read_columns",
    "read_frames",
    "read_holdings",
    "read_if_prices",
    "read_lines",
    "read_panel",
    "read_positions",
    "read_prices",
    "same_dates",
    "side_by_side",
    "size_node",
    "source_of",
    "stated_fields",
    "stem_of",
    "text_columns",
    "to_pandas",
    "unread_files",
    "volumes_of",
    "with_rate_hours",
]
