"""Validation, the clock, quality checks, returns and samples."""

from typing import TYPE_CHECKING, Any

from skforecast_bn._utils import DataWarning
from skforecast_bn.data._calendar import following
from skforecast_bn.data._cleaning import Cleaner
from skforecast_bn.data._clock import FRIDAY, HOUR, MONDAY, Clock, Stamps
from skforecast_bn.data._currencies import (
    CURRENCY_SIGNS,
    Rates,
    check_currency,
    currency_of,
    major_currency,
    pair_of,
    standard_code,
)
from skforecast_bn.data._labels import check_order, dates_of, same_dates
from skforecast_bn.data._listings import (
    FIELDS,
    RATE_HOURS,
    Hours,
    Listing,
    exchange_holidays,
    exchange_hours,
    listings_of,
    stated_fields,
    with_rate_hours,
)
from skforecast_bn.data._matching import match_steps
from skforecast_bn.data._quality import check_not_prices, check_panel, check_prices, check_returns
from skforecast_bn.data._returns import (
    ValidatedReturns,
    as_returns,
    log_returns,
    panel_returns,
    validate_returns,
)
from skforecast_bn.data._samples import load_nasdaq, load_sp500
from skforecast_bn.data._step import DAY, YEAR, Step
from skforecast_bn.data._suspects import Suspect, find_suspects
from skforecast_bn.data._validation import (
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

__all__ = [
    "CURRENCY_SIGNS",
    "DAY",
    "FIELDS",
    "FRIDAY",
    "HOUR",
    "MONDAY",
    "RATE_HOURS",
    "YEAR",
    "Cleaner",
    "Clock",
    "DataWarning",
    "Hours",
    "Listing",
    "Rates",
    "Stamps",
    "Step",
    "Suspect",
    "ValidatedReturns",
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
    "currency_of",
    "dates_of",
    "exchange_holidays",
    "exchange_hours",
    "find_suspects",
    "following",
    "has_labels",
    "listings_of",
    "load_nasdaq",
    "load_sp500",
    "log_returns",
    "major_currency",
    "make_windows",
    "match_steps",
    "one_column",
    "pair_of",
    "panel_returns",
    "price_columns",
    "read_holdings",
    "read_panel",
    "read_prices",
    "same_dates",
    "standard_code",
    "stated_fields",
    "to_pandas",
    "validate_returns",
    "with_rate_hours",
]

# These public names live in packages that are built on this one. Programs import them from here
# too, so they are fetched on first use.
if TYPE_CHECKING:
    from skforecast_bn import make_windows, read_holdings, read_panel, read_prices
else:

    def __getattr__(name: str) -> Any:
        import skforecast_bn

        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(skforecast_bn, name)
