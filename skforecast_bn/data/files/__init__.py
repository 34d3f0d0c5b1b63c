"""From a file to a frame: bytes, cells, layout, values, frame. Each step runs once."""

from skforecast_bn.data.files._archive_sizes import check_members
from skforecast_bn.data.files._bytes import members, read_bytes, read_member
from skforecast_bn.data.files._date_column import date_readings
from skforecast_bn.data.files._dates import is_date
from skforecast_bn.data.files._holdings import Holding, read_holdings
from skforecast_bn.data.files._names import VALUES, role_of
from skforecast_bn.data.files._numbers import MISSING, clean
from skforecast_bn.data.files._read import read_source
from skforecast_bn.data.files._request import Request, SeveralSeriesError
from skforecast_bn.data.files._text_rows import text_tables

__all__ = [
    "MISSING",
    "VALUES",
    "Holding",
    "Request",
    "SeveralSeriesError",
    "check_members",
    "clean",
    "date_readings",
    "is_date",
    "members",
    "read_bytes",
    "read_holdings",
    "read_member",
    "read_source",
    "role_of",
    "text_tables",
]
