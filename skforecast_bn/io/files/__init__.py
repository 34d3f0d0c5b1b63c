"""From a file to a frame: bytes, cells, layout, values, frame. Each step runs once."""

from skforecast_bn.io.files._archive_sizes import check_members
from skforecast_bn.io.files._bytes import members, read_bytes, read_member
from skforecast_bn.io.files._encodings import decode
from skforecast_bn.io.files._other_files import holds_no_prices
from skforecast_bn.io.files._read import read_source
from skforecast_bn.io.files._request import Request, SeveralSeriesError
from skforecast_bn.io.files._tables import is_arrow, read_arrow
from skforecast_bn.io.files._text_rows import text_tables
from skforecast_bn.io.files._workbooks import is_workbook, read_sheets

__all__ = [
    "Request",
    "SeveralSeriesError",
    "check_members",
    "decode",
    "holds_no_prices",
    "is_arrow",
    "is_workbook",
    "members",
    "read_arrow",
    "read_bytes",
    "read_member",
    "read_sheets",
    "read_source",
    "text_tables",
]
