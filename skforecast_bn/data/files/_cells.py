"""A file's cells, from delimited text or a workbook, behind one interface."""

import csv
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import pandas as pd

from skforecast_bn.data.files import _bytes
from skforecast_bn.data.files._dates import is_date
from skforecast_bn.data.files._layout import Row, is_record
from skforecast_bn.data.files._numbers import MISSING

_HEAD_ROWS, _HEAD_CHARACTERS = 150, 2_000_000
_SEPARATORS = ";\t,| "
_NA_SPELLINGS = sorted({form for text in MISSING for form in (text, text.upper())} | {"NaN"})
_WRAPPED = re.compile(r'"(?:[^"]|"")*"')
NO_TABLE = (
    f"No table of dates and prices starts in the first {_HEAD_ROWS} lines. Each row needs a date "
    "and a number, parted by commas, semicolons, tabs, bars or spaces."
)


@dataclass(frozen=True)
class Grid:
    """The first rows of a table, and either its text or all its rows."""

    head: Sequence[Row]
    rows: Sequence[Row] = ()
    text: str = ""
    separator: str = ""

    def body(self, start: int, width: int, numbers: Sequence[int], decimal: str) -> pd.DataFrame:
        """Return the rows from ``start``, by line number, with one last column for any overflow.

        Columns in ``numbers`` come as numbers if all their cells are plain ones.
        """
        if not self.text:
            return _frame(enumerate(self.rows[start:], start + 1), len(self.rows), width)
        n_lines = self.text.count("\n") + (not self.text.endswith("\n"))
        _bytes.check_shape(n_lines, width)
        if not any("\n" in cell for row in self.head[:start] for cell in row):
            frame = self._read_fast(start, width, numbers, decimal)
            if frame is not None and len(frame) == n_lines - start:
                return frame.set_axis(pd.RangeIndex(start + 1, n_lines + 1))
        return _frame(islice(self._read_slowly(), start, None), n_lines, width)

    def _read_fast(
        self, start: int, width: int, numbers: Sequence[int], decimal: str
    ) -> pd.DataFrame | None:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # pandas only warns when it cuts a long first row.
            try:
                return pd.read_csv(
                    io.BytesIO(self.text.encode(errors="replace")),
                    sep=self.separator,
                    decimal=decimal if decimal != self.separator else ".",
                    header=None,
                    names=range(width + 1),
                    index_col=False,
                    skiprows=start,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    keep_default_na=False,
                    na_values={
                        k: _NA_SPELLINGS if k in numbers else [""] for k in range(width + 1)
                    },
                    dtype={k: object for k in range(width + 1) if k not in numbers},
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


def _frame(rows: Any, n_rows: int, width: int) -> pd.DataFrame:
    _bytes.check_shape(n_rows, width)
    cells = {
        line: [*row[:width], *[""] * (width - len(row)), "".join(map(str, row[width:]))]
        for line, row in rows
    }
    return pd.DataFrame(list(cells.values()), list(cells), range(width + 1), dtype=object)


def _reader(text: str, separator: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)


def open_grid(
    content: bytes, encoding: str | None, sheet: str | None, need_numbers: bool = True
) -> Grid:
    """Find the sheet or the separator under which the content is a table."""
    if _bytes.is_workbook(content):
        sheets = _bytes.read_sheets(content, sheet)
        tables = [name for name, rows in sheets.items() if any(map(is_record, rows[:_HEAD_ROWS]))]
        if len(tables) > 1:
            raise ValueError(f"Several sheets hold prices. Set sheet= to one of {tables}.")
        if not tables:
            raise ValueError(NO_TABLE)
        return Grid(sheets[tables[0]][:_HEAD_ROWS], rows=sheets[tables[0]])
    _bytes.check_shape(content.count(b"\n"), 1)
    text = _bytes.decode(content, encoding)
    if (
        text[:200]
        .lstrip()[:9]
        .lower()
        .startswith(("<!doctype", "<html", "<?xml", "<table", "{", "[{"))
    ):
        raise ValueError("The file is HTML, XML or JSON, not a table. Save it as CSV or Excel.")
    # A spreadsheet that took each line for one cell has quoted it. Titles alone do not count.
    if all(map(_WRAPPED.fullmatch, text[:20_000].splitlines()[:-1] or [""])):
        text = re.sub(r'(?m)^"|"$', "", text).replace('""', '"')
    sample = "".join(islice(io.StringIO(text[:_HEAD_CHARACTERS]), _HEAD_ROWS))
    heads = {mark: _head(_unalign(sample) if mark == " " else sample, mark) for mark in _SEPARATORS}
    counts = {mark: sum(map(is_record, head)) for mark, head in heads.items()}
    if not need_numbers and not any(counts.values()):
        counts = {mark: sum(is_date(row[0]) for row in head if row) for mark, head in heads.items()}
    # Spaces and commas also occur inside cells, so a rarer separator wins unless it fits far worse.
    separator = next(mark for mark in _SEPARATORS if counts[mark] >= 0.8 * max(counts.values()))
    if not counts[separator]:
        raise ValueError(NO_TABLE)
    return Grid(
        heads[separator], text=_unalign(text) if separator == " " else text, separator=separator
    )


def _unalign(text: str) -> str:
    """Reduce columns aligned by spaces to single spaces, keeping two-word names whole."""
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
