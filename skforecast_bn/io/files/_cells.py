"""The grids of cells in a source: delimited text, a workbook, JSON, Parquet, Feather or a frame."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from skforecast_bn._utils import choices
from skforecast_bn.io.files import _bytes, _limits, _workbooks
from skforecast_bn.io.files._across import find_row_of_dates, transpose
from skforecast_bn.io.files._arrow import is_arrow, read_arrow
from skforecast_bn.io.files._delimited import NO_TABLE, count_records, text_grid
from skforecast_bn.io.files._encodings import decode
from skforecast_bn.io.files._grid import HEAD_ROWS, Grid, rows_of
from skforecast_bn.io.files._header import Row, is_record
from skforecast_bn.io.files._json import read_json
from skforecast_bn.io.files._request import Request

_MARKUP_STARTS = ("<!doctype", "<html", "<?xml", "<table")
_JSON_START = re.compile(r"\{|\[\s*([\[{\]]|$)")  # Not a heading like [Date].
_SIGNATURE_CHARACTERS = max(map(len, _MARKUP_STARTS))
_MAX_LEADING_SPACES = 200  # Before the characters that show markup or JSON.
_MAX_RECORDS_OF_NOTES = 2  # A sheet of contents or notes has a dated line or two.


def open_grids(source: Any, request: Request, notes: list[str]) -> list[Grid]:
    """Find the table in a source, or that of each sheet, with its dates running down."""
    return [_with_dates_down(grid) for grid in _find_grids(source, request, notes)]


def _with_dates_down(grid: Grid) -> Grid:
    row_of_dates = find_row_of_dates(grid.head)
    if row_of_dates is None:
        return grid
    return grid.with_rows(transpose(grid.all_rows(), row_of_dates))


def _find_grids(source: Any, request: Request, notes: list[str]) -> list[Grid]:
    """Choose the way to read a source by its content."""
    if isinstance(source, pd.DataFrame):
        return [_frame_grid(source)]
    content = _bytes.read_bytes(source)
    sheet = request.sheet
    archived_files = _bytes.members(content)
    if archived_files:
        content = _bytes.read_member(content, archived_files, sheet)
        if sheet in archived_files:  # The option has named the file, and so names no sheet in it.
            sheet = None
    if _workbooks.is_workbook(content):
        return _sheet_grids(content, sheet, request, notes)
    if is_arrow(content):
        return [_frame_grid(read_arrow(content))]

    text = decode(content, request.encoding)
    signature = text[:_MAX_LEADING_SPACES].lstrip()[:_SIGNATURE_CHARACTERS].lower()
    if signature.startswith(_MARKUP_STARTS):
        raise ValueError("The file is HTML or XML, not a table. Save it as CSV or Excel.")
    if _JSON_START.match(signature):
        return [_json_grid(text, request, notes)]
    return [text_grid(text, need_numbers=request.wanted != "columns")]


def _json_grid(text: str, request: Request, notes: list[str]) -> Grid:
    table = read_json(text)
    empty_tickers = table.attrs.get("empty")
    if empty_tickers and request.wanted == "all":
        notes.append(f"Left out {choices(empty_tickers)}, for which the file has no price.")
    return _frame_grid(table)


def _sheet_grids(
    content: bytes, sheet: str | None, request: Request, notes: list[str]
) -> list[Grid]:
    """Return a grid for each sheet of prices that is wanted."""
    sheets = _workbooks.read_sheets(content, sheet)
    price_sheets = _find_price_sheets(sheets)
    if request.ticker in price_sheets:
        price_sheets = [str(request.ticker)]
    if request.wanted == "all":
        _note_other_sheets(sheets, price_sheets, notes)
    elif len(price_sheets) > 1:
        raise ValueError(
            f"Several sheets hold prices. Set sheet= to one of {choices(price_sheets)}."
        )
    from_1904 = _workbooks.counts_from_1904(content)
    return [
        Grid(sheets[name][:HEAD_ROWS], rows=sheets[name], from_1904=from_1904, title=name)
        for name in price_sheets
    ]


def _find_price_sheets(sheets: Mapping[str, Sequence[Row]]) -> list[str]:
    """Name the sheets with more records than notes have, or with over half of the most."""
    n_records = {name: count_records(rows[:HEAD_ROWS]) for name, rows in sheets.items()}
    too_few = min(_MAX_RECORDS_OF_NOTES, max(n_records.values()) / 2)
    price_sheets = [name for name in sheets if n_records[name] > too_few]
    if not price_sheets:
        raise ValueError(NO_TABLE)
    return price_sheets


def _note_other_sheets(
    sheets: Mapping[str, Sequence[Row]], price_sheets: list[str], notes: list[str]
) -> None:
    others = [name for name, rows in sheets.items() if rows and name not in price_sheets]
    # Beside one table, only a sheet that begins as that one does is likely to be an asset's.
    if len(price_sheets) == 1:
        first_row = sheets[price_sheets[0]][0]
        others = [name for name in others if sheets[name][0] == first_row]
    if others:
        notes.append(f"Left out the sheets without a table of prices: {choices(others)}.")


def _frame_grid(frame: pd.DataFrame) -> Grid:
    """Lay a data frame out as its CSV file would be, with its index in the first columns."""
    n_rows, n_columns = frame.shape
    _limits.check_shape(n_rows, n_columns)
    index_levels = _index_levels(frame)
    columns = index_levels + [frame.iloc[:, position] for position in range(n_columns)]
    body = pd.DataFrame(dict(enumerate(map(_plain_column, columns))))

    first_rows = rows_of(body.iloc[:HEAD_ROWS])
    head = _frame_header(frame.columns, index_levels) + first_rows
    if not any(map(is_record, first_rows)) and find_row_of_dates(head) is None:
        raise ValueError("The table has no row with both a date and a number.")
    return Grid(head, table=body)


def _merely_counts(labels: pd.Index) -> bool:
    """Whether the labels of rows or columns are 0, 1, 2 and so on."""
    return labels.nlevels == 1 and labels.equals(pd.RangeIndex(len(labels)))


def _index_levels(frame: pd.DataFrame) -> list[Any]:
    if _merely_counts(frame.index):
        return []
    return [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]


def _frame_header(headings: pd.Index, index_levels: list[pd.Index]) -> list[Row]:
    """Return the header rows that pandas would write, or none for unnamed columns."""
    if _merely_counts(headings):
        return []
    index_names = ["" if level.name is None else str(level.name) for level in index_levels]
    if headings.nlevels == 1:
        return [index_names + [str(heading) for heading in headings]]
    rows: list[Row] = []
    for level in range(headings.nlevels):
        names = [str(heading) for heading in headings.get_level_values(level)]
        rows.append([""] * len(index_names) + names)
    if any(index_names):
        rows.append(index_names + [""] * len(headings))
    return rows


def _plain_column(values: pd.Series | pd.Index) -> pd.Series:
    """Give numbers and timestamps their usual types, and all else as Python's numbers or text."""
    column = pd.Series(values).reset_index(drop=True)
    if column.dtype.kind in "iu" and not column.hasnans:
        return column.astype("int64")
    if column.dtype.kind in "fiu":
        return column.astype(float)
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.end_time.dt.normalize()
    # Arrow's date32 and date64 have the kind of timestamps too, and are read as text.
    is_arrow_date = "date" in str(column.dtype).replace("datetime", "")
    if column.dtype.kind == "M" and not is_arrow_date:
        return pd.Series(pd.DatetimeIndex(column))
    cells = column.astype(object)
    return cells.where(cells.notna(), "").map(_number_or_text)


def _number_or_text(cell: Any) -> Any:
    if type(cell) in (str, int, float):
        return cell
    return str(cell)
