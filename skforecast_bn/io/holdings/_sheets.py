"""The rows of a source: delimited or typed text, JSON, a workbook or a frame."""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from skforecast_bn.io.files import (
    decode,
    is_arrow,
    is_workbook,
    members,
    read_arrow,
    read_bytes,
    read_member,
    read_sheets,
)
from skforecast_bn.io.holdings._cells import Cell, Row, make_cell
from skforecast_bn.io.holdings._formats import Address, read_formats
from skforecast_bn.io.holdings._money import USUAL_CODES

_MAX_CELLS = 2_000_000  # Several times the holdings of the broadest bond fund.
_N_SAMPLE_LINES = 200  # Enough to pass any preamble, when the separator is sought.

_ALIGNED = "  "  # Stands for columns that are lined up with two spaces or more.
_TYPED = " "  # Stands for lines such as "BRK B 5000", which are split before the amount.
_SEPARATORS = ("\t", ";", "|", ",", "=", ":", _ALIGNED, _TYPED)  # The rarest inside a cell first.
# A rarer separator wins if it splits this share of the lines that the best one splits.
_NEARLY_AS_GOOD = 0.6

_START_OF_MARKUP = re.compile(r"\s*<(!doctype|html|\?xml|table)", re.IGNORECASE)
_START_OF_JSON = re.compile(r"\s*(\[\s*)?\{")
_COMMENT = re.compile(
    r"^\s*#(?![,;\t|]|N/A).*"  # A whole line, unless "#" is a heading or starts "#N/A".
    r"|(?<=[\d%])\s+# (?!.*[,;\t]\d).*"  # After an amount, unless more amounts follow.
)
_QUOTED_LINE = re.compile(r'"(?:[^"]|"")*"')
_ANY_USUAL_CODE = "|".join(USUAL_CODES)
# The space before an amount that ends the line, as "USD 5,000", "(5 000)" or "300 shares" do.
_SPACE_BEFORE_AMOUNT = re.compile(
    rf"\s+(?=(?:(?:{_ANY_USUAL_CODE}) )?[-+($€£¥]*[\d.,' ]*\d\S*"
    rf"(?: (?:shares?|shs?|units?|[%€]|{_ANY_USUAL_CODE}))?$)",
    re.IGNORECASE,
)
# The comma in "AAPL,500" and "7203,500", but not that in "AAPL 60,000".
_COMMA_OUTSIDE_NUMBER = re.compile(r"\D,|^[-\w.]+,|,\s")
_OTHER_DELIMITER = re.compile(r'[;\t|"]|,\S')


@dataclass(frozen=True)
class Sheet:
    """Rows, with the name of their sheet or the separator of their text."""

    rows: list[Row]
    name: str = ""
    separator: str = ""


def open_sheets(source: Any, sheet_name: str | None, encoding: str | None) -> list[Sheet]:
    """Return the named sheet of a workbook, or all that are visible. Other sources are one."""
    if isinstance(source, pd.Series):
        source = source.to_frame()
    if isinstance(source, pd.DataFrame):
        return [_sheet_from_frame(source)]

    content = read_bytes(source)
    archive_members = members(content)
    if archive_members:
        content = read_member(content, archive_members, sheet_name)
        if sheet_name in archive_members:  # It named a file in the archive, and so no sheet.
            sheet_name = None

    if is_workbook(content):
        return _sheets_from_workbook(content, sheet_name)
    if sheet_name is not None:
        raise ValueError(
            f"There is no sheet {sheet_name!r}: the file is no workbook. Leave out sheet=."
        )
    if is_arrow(content):
        return [_sheet_from_frame(read_arrow(content))]

    text = decode(content, encoding)
    if _START_OF_MARKUP.match(text):
        raise ValueError("The file is HTML or XML, not a table. Save it as CSV or Excel.")
    if _START_OF_JSON.match(text):
        return [_sheet_from_json(text)]
    return [_sheet_from_text(text)]


def _make_rows(numbered_lines: Iterable[tuple[int, Iterable[Any]]]) -> list[Row]:
    """Make a row of each line's number and contents, within the limit on cells."""
    rows = []
    n_cells = 0
    for number, line in numbered_lines:
        contents = list(line)
        n_cells += max(len(contents), 1)
        if n_cells > _MAX_CELLS:
            raise ValueError(f"The holdings are over the limit of {_MAX_CELLS:,} cells.")
        cells = tuple(map(make_cell, contents))
        rows.append(Row(number, cells))
    return rows


def _header_and_records(headings: list[str], records: list[list[Any]]) -> list[Row]:
    """Make rows in which the header is number 0, so that the records count from 1."""
    return _make_rows(enumerate([headings, *records]))


# Frames and workbooks.


def _sheet_from_frame(frame: pd.DataFrame) -> Sheet:
    index_only_counts_rows = frame.index.name is None and frame.index.dtype.kind in "iu"
    # Beside a single column, whole numbers in the index are the names, as the code 7203 is.
    if not index_only_counts_rows or frame.shape[1] == 1:
        labels = [name or "" for name in frame.index.names]
        frame = frame.rename_axis(labels).reset_index(names=labels, allow_duplicates=True)
    headings = [name if isinstance(name, str) else "" for name in frame.columns]
    contents = frame.astype(object).where(frame.notna(), None)
    records = contents.to_numpy().tolist()
    return Sheet(_header_and_records(headings, records))


def _sheets_from_workbook(content: bytes, sheet_name: str | None) -> list[Sheet]:
    values_by_sheet = read_sheets(content, sheet_name)
    formats = read_formats(content)
    sheets = []
    for name, values in values_by_sheet.items():
        if name in formats.hidden_sheets and sheet_name is None:
            continue
        _show_in_percent(values, formats.percent_cells.get(name, ()))
        rows = _make_rows(enumerate(values, start=1))
        sheets.append(Sheet(rows, name))
    return sheets


def _show_in_percent(values: list[list[Any]], addresses: Iterable[Address]) -> None:
    """Replace the fractions that are stored at some addresses with what is shown: 0.6 by 60%."""
    for row, column in addresses:
        if row >= len(values) or column >= len(values[row]):
            continue
        fraction = values[row][column]
        if isinstance(fraction, int | float):
            percent = 100.0 * fraction
            values[row][column] = Cell(f"{percent:.12g}%", percent, unit="%")


# JSON. An object is read as a tuple of (key, value) pairs, since a dict would lose a key that
# recurs.


def _sheet_from_json(text: str) -> Sheet:
    try:
        content = json.loads(text, object_pairs_hook=tuple)
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"The file is not valid JSON ({error}).") from None
    if _is_json_object(content):
        return Sheet(_rows_from_json_object(content))
    return Sheet(_rows_from_json_records(content))


def _is_json_object(content: Any) -> bool:
    return isinstance(content, tuple)


def _rows_from_json_object(pairs: tuple[tuple[str, Any], ...]) -> list[Row]:
    lists = [value for _, value in pairs if isinstance(value, list)]
    if len(lists) > 1:
        raise ValueError("The JSON holds several lists. Keep only that of the holdings.")

    # {"total": 900, "positions": [...]}: the numbers beside the list go above its header.
    if lists:
        rows_above = []
        for key, value in pairs:
            value_cell = make_cell(value)
            if value_cell.is_amount:
                rows_above.append(Row(0, (make_cell(key), value_cell)))
        return rows_above + _rows_from_json_records(lists[0])

    # {"AAPL": {"shares": 300}, ...}
    if all(_is_json_object(value) for _, value in pairs):
        records = [(("id", name), *record) for name, record in pairs]
        return _rows_from_json_records(records)

    # {"AAPL": 60000, ...}
    return _make_rows(enumerate(pairs, start=1))


def _rows_from_json_records(records: list[Any]) -> list[Row]:
    """Make a table of objects such as ``{"ticker": "AAPL", "weight": 0.6}``."""
    if not all(map(_is_json_object, records)):
        raise ValueError("The list must hold records alone, each with a ticker and an amount.")
    values_by_key = [dict(record) for record in records]
    all_keys = [key for values in values_by_key for key in values]
    headings = list(dict.fromkeys(all_keys))
    body = []
    for values in values_by_key:
        body.append([values.get(heading) for heading in headings])
    return _header_and_records(headings, body)


# Text.


def _sheet_from_text(text: str) -> Sheet:
    lines = [_COMMENT.sub("", line) for line in text.split("\n")]
    lines = _unwrap_lines(lines)
    separator = _find_separator(lines[:_N_SAMPLE_LINES])
    rows = _make_rows(_split_lines(lines, separator))
    _check_quotes_are_closed(rows, separator)
    return Sheet(rows, separator=separator)


def _unwrap_lines(lines: list[str]) -> list[str]:
    """Undo what a spreadsheet does that took each line for one cell: quote it, or pad it with ;."""
    filled_lines = [line for line in lines if line.strip()]
    if all(map(_QUOTED_LINE.fullmatch, filled_lines)):
        return [line[1:-1].replace('""', '"') for line in lines]
    if all(map(_is_padded_with_semicolons, filled_lines)):
        return [line.rstrip(";") for line in lines]
    return lines


def _is_padded_with_semicolons(line: str) -> bool:
    """Return whether a line has semicolons at its end and nowhere else: "AAPL,500;;"."""
    return line.endswith(";") and ";" not in line.rstrip(";")


def _find_separator(lines: list[str]) -> str:
    """Return the rarest separator that splits nearly as many lines as the best one."""
    n_split = {separator: _count_split_lines(lines, separator) for separator in _SEPARATORS}
    n_needed = _NEARLY_AS_GOOD * max(n_split.values())
    good_separators = [separator for separator in _SEPARATORS if n_split[separator] >= n_needed]
    return good_separators[0]


def _count_split_lines(lines: list[str], separator: str) -> int:
    """Count the lines that a separator splits into several cells, with an amount among them."""
    rows = _make_rows(_split_lines(lines, separator))
    rows = [row for row in rows if len(row.texts) > 1]
    has_header = bool(rows) and not re.search(r"\d", rows[0].text)
    if separator == _ALIGNED and not has_header:
        return 0
    if separator == "," and not has_header:  # A comma between digits may belong to the amount.
        rows = [row for row in rows if _COMMA_OUTSIDE_NUMBER.search(lines[row.number - 1])]
    if separator == _TYPED:  # The end of a delimited line, or of a notice, is no typed amount.
        rows = [row for row in rows if not _OTHER_DELIMITER.search(row.first_text)]
    return sum(row.has_amount for row in rows)


def _split_lines(lines: list[str], separator: str) -> Iterable[tuple[int, list[str]]]:
    """Return each line's number, from 1, with the texts of its cells."""
    if separator == _ALIGNED:
        return enumerate(map(_split_aligned_line, lines), start=1)
    if separator == _TYPED:
        return enumerate(map(_split_typed_line, lines), start=1)
    return _split_delimited_lines(lines, separator)


def _split_aligned_line(line: str) -> list[str]:
    return re.split(r"\s{2,}", line.strip())


def _split_typed_line(line: str) -> list[str]:
    """Split "BRK B 300 shares" into a name and an amount, and any other line into its words."""
    name_and_amount = _SPACE_BEFORE_AMOUNT.split(line.strip(), maxsplit=1)
    if len(name_and_amount) > 1:
        return name_and_amount
    return line.split()


def _split_delimited_lines(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each record with the number of its first line. A quoted cell may span several."""
    text = io.StringIO("\n".join(lines))
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"The file is not a table: {error}.") from None


def _check_quotes_are_closed(rows: list[Row], separator: str) -> None:
    """Refuse a cell that holds later lines of the table, which end in a separator and a number."""
    later_record = re.compile(rf"(?m)\n.*{re.escape(separator)} ?[-+$(]*\d[\d.,]*\W*$")
    for row in rows:
        for text in row.texts:
            if "\n" in text and later_record.search(text):
                raise ValueError(f"Line {row.number} has a quotation mark that is never closed.")
