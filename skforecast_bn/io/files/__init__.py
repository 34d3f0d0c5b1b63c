"""From a file to a frame of prices. ``_read`` runs these steps, each of them once.

1. Bytes: ``_bytes`` reads and unpacks the content, within the ``_limits``.
2. Cells: ``_cells`` makes a ``Grid`` of text, a workbook, JSON, Parquet or a data frame.
3. Layout: ``_header`` and ``_sample`` examine the first rows, and ``_layout`` and ``_roles`` decide
   from them what each column holds.
4. Values: ``_values`` reads the dates and the numbers of all rows.
5. Frame: ``_frame`` sorts the rows, and checks the columns' roles against all their numbers.

A step that drops or infers something appends a sentence to the list ``notes``. The caller turns
the notes into warnings.
"""

from skforecast_bn.io.files._archive_sizes import check_archive_size
from skforecast_bn.io.files._arrow import is_arrow, read_arrow
from skforecast_bn.io.files._bytes import members, read_bytes, read_member
from skforecast_bn.io.files._encodings import decode
from skforecast_bn.io.files._other_files import holds_no_prices
from skforecast_bn.io.files._read import read_source
from skforecast_bn.io.files._request import Request, SeveralSeriesError
from skforecast_bn.io.files._text_rows import text_tables
from skforecast_bn.io.files._workbooks import is_workbook, read_sheets

__all__ = [
    "Request",
    "SeveralSeriesError",
    "check_archive_size",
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
