"""How people write dates, numbers and the names of columns, in a file or in a frame."""

from skforecast_bn.data.parsing import evidence
from skforecast_bn.data.parsing._date_column import DATE_ORDERS, candidate_dates, parse_dates
from skforecast_bn.data.parsing._dates import is_date, is_time
from skforecast_bn.data.parsing._months import month_of
from skforecast_bn.data.parsing._names import (
    BAR,
    CLOSES,
    PRICE_ROLES,
    PRICES,
    VALUES,
    is_closing_role,
    is_derived,
    is_return,
    role_of,
    split_ticker,
    writes_decimal_comma,
)
from skforecast_bn.data.parsing._numbers import (
    MISSING,
    clean,
    convert_whole_numbers,
    find_decimal_marks,
    is_number,
    parse_numbers,
)
from skforecast_bn.data.parsing._row_labels import DATE_PARTS, is_row_label
from skforecast_bn.data.parsing._several import PROBED_COLUMNS, Verdict, judge, non_price_columns

__all__ = [
    "BAR",
    "CLOSES",
    "DATE_ORDERS",
    "DATE_PARTS",
    "MISSING",
    "PRICES",
    "PRICE_ROLES",
    "PROBED_COLUMNS",
    "VALUES",
    "Verdict",
    "candidate_dates",
    "clean",
    "convert_whole_numbers",
    "evidence",
    "find_decimal_marks",
    "is_closing_role",
    "is_date",
    "is_derived",
    "is_number",
    "is_return",
    "is_row_label",
    "is_time",
    "judge",
    "month_of",
    "non_price_columns",
    "parse_dates",
    "parse_numbers",
    "role_of",
    "split_ticker",
    "writes_decimal_comma",
]
