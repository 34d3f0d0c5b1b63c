"""A table's cells behind one interface, whether they are held as text, as rows or as a frame."""

import csv
import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import pandas as pd

from skforecast_bn.data.parsing import MISSING, is_date
from skforecast_bn.io.files import _limits
from skforecast_bn.io.files._bytes import count_character
from skforecast_bn.io.files._header import Row, pad

HEAD_ROWS = 150  # The layout is found from so many rows, so the table must start within them.

_NA_SPELLINGS = sorted(MISSING | {text.upper() for text in MISSING} | {"NaN"})
# More columns of prices leave no room for a ticker called NA, and one list for all is faster.
_MAX_COLUMNS_WITH_OWN_NA = 50
# Text with more separators than this multiple of the table's cells, plus the spare, is irregular.
_MAX_SEPARATORS_PER_CELL = 4
_SPARE_SEPARATORS = 10_000
_LEADING_CELLS = 3  # A line inside a quotation is a row of the table if one of these is a date.


@dataclass(frozen=True)
class Grid:
    """The cells of one table. Of ``rows``, ``text`` and ``table``, one holds all of them.

    Attributes
    ----------
    head : sequence of rows
        The first rows, with any titles and the header.
    rows : sequence of rows
        All rows, of a sheet or of a table that was rearranged.
    text : str
        All lines of delimited text.
    separator : str
        What parts the cells, if they came from text.
    table : DataFrame or None
        The rows below the header, with numbered columns, if the source was a table already.
    from_1904 : bool
        Whether serial dates count from 1904.
    title : str
        The name of the sheet, or the title above a block.
    """

    head: Sequence[Row]
    rows: Sequence[Row] = ()
    text: str = ""
    separator: str = ""
    table: pd.DataFrame | None = None
    from_1904: bool = False
    title: str = ""

    def with_rows(self, rows: Sequence[Row], n_head_rows: int = HEAD_ROWS) -> "Grid":
        """Return a grid of other rows from the same source."""
        return replace(self, head=rows[:n_head_rows], rows=rows, text="", table=None)

    def all_rows(self) -> Sequence[Row]:
        """Return every row, the header's too. This is slow, and serves unusual layouts alone."""
        if self.table is not None:
            return [*self._header_rows(self.table), *rows_of(self.table)]
        if not self.text:
            return self.rows
        _limits.check_shape(count_character(self.text, "\n"), max(map(len, self.head)))
        return [row for _, row in self._read_with_csv()]

    def body(
        self, start: int, width: int, number_columns: Sequence[int], decimal: str
    ) -> pd.DataFrame:
        """Return the rows from ``start`` on, indexed by their line numbers, which count from 1.

        The frame has at least ``width`` numbered columns, and a last one for any cells beyond
        them. The ``number_columns`` of text come as numbers if all their cells are plain numbers
        under the mark ``decimal``.
        """
        if self.table is not None:
            first_line = len(self._header_rows(self.table)) + 1
            table = self.table.set_axis(pd.RangeIndex(first_line, first_line + len(self.table)))
            n_columns = max(width, table.shape[1]) + 1
            return table.loc[start + 1 :].reindex(columns=range(n_columns))
        if not self.text:
            _limits.check_shape(len(self.rows), width)
            return _frame_of_lines(enumerate(self.rows[start:], start + 1), width)

        n_lines = count_character(self.text, "\n")
        if not self.text.endswith("\n"):
            n_lines += 1
        _limits.check_shape(n_lines, width)
        if self._suits_pandas(start, width, n_lines):
            frame = self._read_with_pandas(start, width, number_columns, decimal)
            # With a line break inside a cell, the rows' numbers would not be the lines'.
            if frame is not None and len(frame) == n_lines - start:
                return frame.set_axis(pd.RangeIndex(start + 1, n_lines + 1))
        return _frame_of_lines(islice(self._read_with_csv(), start, None), width)

    def _header_rows(self, table: pd.DataFrame) -> Sequence[Row]:
        """Return the rows of ``head`` that stand above those of the frame."""
        n_body_rows = min(len(table), HEAD_ROWS)
        return self.head[: len(self.head) - n_body_rows]

    def _suits_pandas(self, start: int, width: int, n_lines: int) -> bool:
        """Whether the text has no overlong line, and each row above the body is one line."""
        # pandas would hold every cell of an overlong line in memory before it noticed.
        max_separators = _MAX_SEPARATORS_PER_CELL * (width + 1) * n_lines + _SPARE_SEPARATORS
        if count_character(self.text, self.separator) >= max_separators:
            return False
        return not any("\n" in "".join(row) for row in self.head[:start])

    def _read_with_pandas(
        self, start: int, width: int, number_columns: Sequence[int], decimal: str
    ) -> pd.DataFrame | None:
        """Read the body quickly, or return None if pandas cannot."""
        columns = range(width + 1)
        numeric = set(number_columns)
        text_columns = [column for column in columns if column not in numeric]
        na_values: Any = _NA_SPELLINGS
        if len(numeric) <= _MAX_COLUMNS_WITH_OWN_NA:
            na_values = dict.fromkeys(columns, _NA_SPELLINGS)
            na_values.update({column: [""] for column in text_columns})
        if decimal == self.separator:
            decimal = "."

        with warnings.catch_warnings():
            warnings.simplefilter("error")  # pandas only warns when it cuts a long first row.
            try:
                return pd.read_csv(
                    _TextFile(self.text),
                    sep=self.separator,
                    decimal=decimal,
                    header=None,
                    names=columns,
                    index_col=False,
                    skiprows=start,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    keep_default_na=False,
                    na_values=na_values,
                    dtype=dict.fromkeys(text_columns, object),
                )
            except pd.errors.DtypeWarning:  # Text appears far down a column of numbers.
                return self._read_with_pandas(start, width, (), decimal)
            except (ValueError, OverflowError, pd.errors.ParserWarning):
                return None

    def _read_with_csv(self) -> Iterator[tuple[int, Row]]:
        """Yield each row with the number of its first line. This is slow, but takes any text."""
        reader = csv_reader(self.text, self.separator)
        line = 1
        try:
            for row in reader:
                if _has_swallowed_rows(row, self.separator):
                    raise csv.Error
                yield line, row
                line = reader.line_num + 1
        except csv.Error:
            raise ValueError(f"Line {line} has a quotation mark that is never closed.") from None


class _TextFile(io.TextIOBase):
    """A text as a file. ``StringIO`` would copy all of it, at four bytes a character."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._position = 0

    def read(self, size: int | None = -1, /) -> str:
        start = self._position
        if size is None or size < 0:
            self._position = len(self._text)
        else:
            self._position = start + size
        return self._text[start : self._position]


def csv_reader(text: str, separator: str) -> Any:
    """Return the standard library's reader of the rows of a text."""
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)


def rows_of(table: pd.DataFrame) -> list[Row]:
    """Return a frame's cells as rows, with "" for a missing value."""
    cells = table.astype(object)
    return list(cells.where(cells.notna(), "").to_numpy().tolist())


def _has_swallowed_rows(row: Row, separator: str) -> bool:
    """Whether a quoted cell runs on over later lines that start with a date."""
    for cell in row:
        if "\n" not in cell:
            continue
        for line in cell.split("\n")[1:]:
            if any(map(is_date, line.split(separator)[:_LEADING_CELLS])):
                return True
    return False


def _frame_of_lines(numbered_rows: Iterable[tuple[int, Row]], width: int) -> pd.DataFrame:
    """Make a frame of ``width`` columns, and one more in which any further cells are joined."""
    lines = []
    rows = []
    for line, row in numbered_rows:
        overflow = "".join(map(str, row[width:]))
        lines.append(line)
        rows.append([*pad(row, width), overflow])
    return pd.DataFrame(rows, index=lines, columns=range(width + 1), dtype=object)
