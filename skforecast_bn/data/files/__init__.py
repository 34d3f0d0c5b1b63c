"""From a file to a frame: bytes, cells, layout, values, frame. Each step runs once."""

from skforecast_bn.data.files._archive_sizes import check_members
from skforecast_bn.data.files._bytes import members, read_bytes, read_member
from skforecast_bn.data.files._date_column import date_readings
from skforecast_bn.data.files._dates import is_date
from skforecast_bn.data.files._encodings import decode
from skforecast_bn.data.files._names import VALUES, role_of
from skforecast_bn.data.files._numbers import (
    MISSING,
    clean,
    find_decimals,
    is_number,
    parse_numbers,
)
from skforecast_bn.data.files._other_files import holds_no_prices
from skforecast_bn.data.files._read import read_source
from skforecast_bn.data.files._request import Request, SeveralSeriesError
from skforecast_bn.data.files._sample import labels_rows
from skforecast_bn.data.files._several import judge
from skforecast_bn.data.files._tables import is_arrow, read_arrow
from skforecast_bn.data.files._text_rows import text_tables
from skforecast_bn.data.files._workbooks import is_workbook, read_sheets

__all__ = [
    "MISSING",
    "VALUES",
    "Request",
    "SeveralSeriesError",
    "check_members",
    "clean",
    "date_readings",
    "decode",
    "find_decimals",
    "holds_no_prices",
    "is_arrow",
    "is_date",
    "is_number",
    "is_workbook",
    "judge",
    "labels_rows",
    "members",
    "parse_numbers",
    "read_arrow",
    "read_bytes",
    "read_member",
    "read_sheets",
    "read_source",
    "role_of",
    "text_tables",
]
