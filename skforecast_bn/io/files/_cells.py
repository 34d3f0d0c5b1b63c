"""A file's cells, from delimited text, a workbook or a table, behind one interface."""

import csv
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import pandas as pd

from skforecast_bn._utils import choices
from skforecast_bn.data.parsing import MISSING, is_date
from skforecast_bn.io.files import _bytes, _tables, _workbooks
from skforecast_bn.io.files._across import row_of_dates, turned
from skforecast_bn.io.files._encodings import decode
from skforecast_bn.io.files._header import Row, is_record
from skforecast_bn.io.files._request import Request

HEAD_ROWS, _HEAD_CHARACTERS = 150, 2_000_000
_WIDE = 50  # So many prices in a row leave no room for a ticker called NA, and one list is faster.
_SEPARATORS = ";\t,| "
_NA_SPELLINGS = sorted({form for text in MISSING for form in (text, text.upper())} | {"NaN"})
_WRAPPED = re.compile(r'"(?:[^"]|"")*"')
NO_TABLE = (
    f"No table of dates and prices starts in the first {HEAD_ROWS} lines. Each row needs a date "
    "and a number, parted by commas, semicolons, tabs, bars or spaces."
)


@dataclass(frozen=True)
class Grid:
    """The first rows of a table, and its text, all its rows, or its body as a frame."""

    head: Sequence[Row]
    rows: Sequence[Row] = ()
    text: str = ""
    separator: str = ""
    table: pd.DataFrame | None = None
    from_1904: bool = False
    title: str = ""

    def all_rows(self) -> Sequence[Row]:
        """Return every row, the header's too. This is slow, and serves unusual layouts alone."""
        if self.table is not None:
            above = len(self.head) - min(len(self.table), HEAD_ROWS)
            return [*self.head[:above], *_rows_of(self.table)]
        if not self.text:
            return self.rows
        _bytes.check_shape(_bytes.count(self.text, "\n"), max(map(len, self.head)))
        return [row for _, row in self._read_slowly()]

    def body(self, start: int, width: int, numbers: Sequence[int], decimal: str) -> pd.DataFrame:
        """Return the rows from ``start``, by line number, with one last column for any overflow.

        Columns in ``numbers`` come as numbers if all their cells are plain ones.
        """
        if self.table is not None:
            above = len(self.head) - min(len(self.table), HEAD_ROWS)
            table = self.table.set_axis(pd.RangeIndex(above + 1, above + 1 + len(self.table)))
            return table.loc[start + 1 :].reindex(columns=range(max(width, table.shape[1]) + 1))
        if not self.text:
            return _frame(enumerate(self.rows[start:], start + 1), len(self.rows), width)
        n_lines = _bytes.count(self.text, "\n") + (not self.text.endswith("\n"))
        _bytes.check_shape(n_lines, width)
        # pandas would hold every cell of an overlong line in memory before it noticed.
        regular = _bytes.count(self.text, self.separator) < 4 * (width + 1) * n_lines + 10_000
        if regular and not any("\n" in cell for row in self.head[:start] for cell in row):
            frame = self._read_fast(start, width, numbers, decimal)
            if frame is not None and len(frame) == n_lines - start:
                return frame.set_axis(pd.RangeIndex(start + 1, n_lines + 1))
        return _frame(islice(self._read_slowly(), start, None), n_lines, width)

    def _read_fast(
        self, start: int, width: int, numbers: Sequence[int], decimal: str
    ) -> pd.DataFrame | None:
        wanted = set(numbers)
        missing = {k: _NA_SPELLINGS if k in wanted else [""] for k in range(width + 1)}
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # pandas only warns when it cuts a long first row.
            try:
                return pd.read_csv(
                    _Slices(self.text),
                    sep=self.separator,
                    decimal=decimal if decimal != self.separator else ".",
                    header=None,
                    names=range(width + 1),
                    index_col=False,
                    skiprows=start,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    keep_default_na=False,
                    na_values=_NA_SPELLINGS if len(wanted) > _WIDE else missing,
                    dtype={k: object for k in range(width + 1) if k not in wanted},
                )
            except pd.errors.DtypeWarning:  # Text appears far down a column of numbers.
                return self._read_fast(start, width, (), decimal)
            except (ValueError, OverflowError, pd.errors.ParserWarning):
                return None

    def _read_slowly(self) -> Iterator[tuple[int, Row]]:
        reader, line = _reader(self.text, self.separator), 1
        try:
            for row in reader:
                inner = [part for cell in row if "\n" in cell for part in cell.split("\n")[1:]]
                if any(is_date(c) for part in inner for c in part.split(self.separator)[:3]):
                    raise csv.Error
                yield line, row
                line = reader.line_num + 1
        except csv.Error:
            raise ValueError(f"Line {line} has a quotation mark that is never closed.") from None


class _Slices(io.TextIOBase):
    """A text as a file. ``StringIO`` would copy all of it, at four bytes a character."""

    def __init__(self, text: str) -> None:
        self._text, self._at = text, 0

    def read(self, size: int | None = -1, /) -> str:
        start = self._at
        self._at = len(self._text) if size is None or size < 0 else start + size
        return self._text[start : self._at]


def _frame(rows: Any, n_rows: int, width: int) -> pd.DataFrame:
    _bytes.check_shape(n_rows, width)
    cells = {
        line: [*row[:width], *[""] * (width - len(row)), "".join(map(str, row[width:]))]
        for line, row in rows
    }
    return pd.DataFrame(list(cells.values()), list(cells), range(width + 1), dtype=object)


def _reader(text: str, separator: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)


def open_grids(source: Any, request: Request, notes: list[str]) -> list[Grid]:
    """Find the table in a source, or that of each sheet, with its dates running down."""
    return [_dates_down(grid) for grid in _find_grids(source, request, notes)]


def _dates_down(grid: Grid) -> Grid:
    top = row_of_dates(grid.head)
    if top is None:
        return grid
    rows = turned(grid.all_rows(), top)
    return replace(grid, head=rows[:HEAD_ROWS], rows=rows, text="", table=None)


def _count_records(head: Sequence[Row]) -> int:
    """Count the dates that have a number, whichever way they run."""
    top = row_of_dates(head)
    return sum(map(is_record, head)) if top is None else len(head[top])


def _rows_of(table: pd.DataFrame) -> list[Row]:
    cells = table.astype(object)
    return list(cells.where(cells.notna(), "").to_numpy().tolist())


def _find_grids(source: Any, request: Request, notes: list[str]) -> list[Grid]:
    if isinstance(source, pd.DataFrame):
        return [_table_grid(source)]
    content, sheet = _bytes.read_bytes(source), request.sheet
    if names := _bytes.members(content):
        content, sheet = (
            _bytes.read_member(content, names, sheet),
            None if sheet in names else sheet,
        )
    if _workbooks.is_workbook(content):
        return _sheet_grids(content, sheet, request, notes)
    if _tables.is_arrow(content):
        return [_table_grid(_tables.read_arrow(content))]
    text = decode(content, request.encoding)
    start = text[:200].lstrip()[:9].lower()
    if start.startswith(("<!doctype", "<html", "<?xml", "<table")):
        raise ValueError("The file is HTML or XML, not a table. Save it as CSV or Excel.")
    if re.match(r"\{|\[\s*([\[{\]]|$)", start):
        table = _tables.read_json(text)
        if table.attrs.get("empty") and request.wanted == "all":
            notes.append(
                f"Left out {choices(table.attrs['empty'])}, for which the file has no price."
            )
        return [_table_grid(table)]
    return [_text_grid(text, request.wanted != "columns")]


def _table_grid(table: pd.DataFrame) -> Grid:
    _bytes.check_shape(*table.shape)
    header, body = _tables.header_and_body(table)
    rows = _rows_of(body.iloc[:HEAD_ROWS])
    if not any(map(is_record, rows)) and row_of_dates([*header, *rows]) is None:
        raise ValueError("The table has no row with both a date and a number.")
    return Grid([*header, *rows], table=body)


def _sheet_grids(
    content: bytes, sheet: str | None, request: Request, notes: list[str]
) -> list[Grid]:
    sheets = _workbooks.read_sheets(content, sheet)
    counts = {name: _count_records(rows[:HEAD_ROWS]) for name, rows in sheets.items()}
    most = max(counts.values())
    # A sheet of contents or notes has a dated line or two.
    tables = [name for name, count in counts.items() if count and (count > 2 or 2 * count > most)]
    if not tables:
        raise ValueError(NO_TABLE)
    if len(tables) > 1 and request.ticker in tables:
        tables = [str(request.ticker)]
    if len(tables) > 1 and request.wanted != "all":
        raise ValueError(f"Several sheets hold prices. Set sheet= to one of {choices(tables)}.")
    others = [name for name in sheets if name not in tables and sheets[name]]
    # Beside one table, only a sheet that begins as that one does is likely to be an asset's.
    if len(tables) == 1:
        others = [name for name in others if sheets[name][0] == sheets[tables[0]][0]]
    if others and request.wanted == "all":
        notes.append(f"Left out the sheets without a table of prices: {choices(others)}.")
    from_1904 = _workbooks.counts_from_1904(content)
    return [
        Grid(sheets[name][:HEAD_ROWS], rows=sheets[name], from_1904=from_1904, title=name)
        for name in tables
    ]


def _text_grid(text: str, need_numbers: bool) -> Grid:
    lines = text[:20_000].splitlines()[:-1] or [""]
    # A spreadsheet that took each line for one cell has quoted it, or padded it with its own
    # separator. Titles alone do not count.
    if all(map(_WRAPPED.fullmatch, lines)):
        text = re.sub(r'(?m)^"|"$', "", text).replace('""', '"')
    elif all(line.endswith(";") and ";" not in line.rstrip(";") for line in lines):
        text = re.sub(r"(?m)(?<!;);+$", "", text)
    sample = "".join(islice(io.StringIO(text[:_HEAD_CHARACTERS]), HEAD_ROWS))
    marks = [mark for mark in _SEPARATORS if mark in sample] or [","]
    heads = {mark: _head(_unalign(sample) if mark == " " else sample, mark) for mark in marks}
    counts = {mark: _count_records(head) for mark, head in heads.items()}
    if not need_numbers and not any(counts.values()):
        counts = {mark: sum(is_date(row[0]) for row in head if row) for mark, head in heads.items()}
    # Spaces and commas also occur inside cells, so a rarer separator wins unless it fits far worse.
    separator = next(mark for mark in marks if counts[mark] >= 0.8 * max(counts.values()))
    if not counts[separator]:
        raise ValueError(NO_TABLE)
    return Grid(
        heads[separator], text=_unalign(text) if separator == " " else text, separator=separator
    )


def _unalign(text: str) -> str:
    """Reduce columns aligned by spaces to single spaces, keeping names and timestamps whole."""
    if not re.search(r"(?im)^[^\d\n]*\btime\b", text[:2000]):  # Else the time is a column.
        text = re.sub(r"(?<=\d{4}-\d\d-\d\d) (?=\d\d:\d\d)", "_", text)
    first, newline, rest = text.partition("\n")
    names, row = re.split(r"\s{2,}", first.strip()), "".join(rest.split("\n", 3)[2:3]).split()
    if len(first.split()) > len(row) >= len(names) >= len(row) - 1:
        text = " ".join(name.replace(" ", "_") for name in names) + newline + rest
    text = re.sub(r"(?im)\b(adj\.?|adjusted) (close)", r"\1_\2", re.sub(r"[ \t]+", " ", text))
    return re.sub(r"(?m)^ | $", "", text)


def _head(sample: str, separator: str) -> list[Row]:
    rows: list[Row] = []
    try:
        for row in _reader(sample, separator):
            rows.append(row)
    except csv.Error:  # The rows before an overlong cell still show the layout.
        pass
    return rows
