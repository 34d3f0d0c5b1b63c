"""The rows of a source: delimited or typed text, JSON, a workbook or a frame."""

import csv
import io
import json
import re
from collections.abc import Iterable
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
from skforecast_bn.io.holdings._cells import Cell, Row, cell_of
from skforecast_bn.io.holdings._formats import read_formats
from skforecast_bn.io.holdings._money import USUAL_CODES

MOST_CELLS = 2_000_000  # Several times the holdings of the broadest bond fund.
_SAMPLE_LINES = 200  # Enough to pass any preamble, when the separator is sought.
_ALIGNED = "  "
_SEPARATORS = ("\t", ";", "|", ",", "=", ":", _ALIGNED, " ")  # The rarest inside a cell first.
_NEARLY_AS_GOOD = 0.6  # A rarer separator wins if it reads this share of what the best one does.
_CODES = "|".join(USUAL_CODES)
_BEFORE_AMOUNT = re.compile(
    rf"\s+(?=(?:(?:{_CODES}) )?[-+($€£¥]*[\d.,' ]*\d\S*"
    rf"(?: (?:shares?|shs?|units?|[%€]|{_CODES}))?$)",
    re.IGNORECASE,
)
_COMMA_OUTSIDE_NUMBER = re.compile(r"\D,|^[-\w.]+,|,\s")
_COMMENT = re.compile(r"^\s*#(?![,;\t|]|N/A).*|(?<=[\d%])\s+# (?!.*[,;\t]\d).*")
_WRAPPED = re.compile(r'"(?:[^"]|"")*"')


@dataclass(frozen=True)
class Sheet:
    """Rows, with the name of their sheet or the separator of their text."""

    rows: list[Row]
    name: str = ""
    separator: str = ""


def open_sheets(source: Any, sheet: str | None, encoding: str | None) -> list[Sheet]:
    """Return the wanted sheet, or all that are visible. Other sources are one sheet."""
    if isinstance(source, pd.Series):
        source = source.to_frame()
    if isinstance(source, pd.DataFrame):
        return [_frame_sheet(source)]
    content = read_bytes(source)
    names = members(content)
    if names:
        content = read_member(content, names, sheet)
        if sheet in names:
            sheet = None
    if is_workbook(content):
        return _workbook_sheets(content, sheet)
    if sheet is not None:
        raise ValueError(f"There is no sheet {sheet!r}: the file is no workbook. Leave out sheet=.")
    if is_arrow(content):
        return [_frame_sheet(read_arrow(content))]
    text = decode(content, encoding)
    if re.match(r"\s*<(!doctype|html|\?xml|table)", text, re.IGNORECASE):
        raise ValueError("The file is HTML or XML, not a table. Save it as CSV or Excel.")
    if re.match(r"\s*(\[\s*)?\{", text):
        return [_json_sheet(text)]
    return [_text_sheet(text)]


def _rows(numbered: Iterable[tuple[int, Iterable[Any]]]) -> list[Row]:
    rows = []
    n_cells = 0
    for line, contents in numbered:
        listed = list(contents)
        n_cells += max(len(listed), 1)
        if n_cells > MOST_CELLS:
            raise ValueError(f"The holdings are over the limit of {MOST_CELLS:,} cells.")
        rows.append(Row(line, tuple(map(cell_of, listed))))
    return rows


def _frame_sheet(frame: pd.DataFrame) -> Sheet:
    only_counts_rows = frame.index.name is None and frame.index.dtype.kind in "iu"
    if not only_counts_rows or frame.shape[1] == 1:
        labels = [name or "" for name in frame.index.names]
        frame = frame.rename_axis(labels).reset_index(names=labels, allow_duplicates=True)
    headings = [name if isinstance(name, str) else "" for name in frame.columns]
    body = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return Sheet(_rows(enumerate([headings, *body])))


def _workbook_sheets(content: bytes, wanted: str | None) -> list[Sheet]:
    values = read_sheets(content, wanted)
    formats = read_formats(content)
    sheets = []
    for name, rows in values.items():
        if name in formats.hidden and wanted is None:
            continue
        for row, column in formats.percent.get(name, ()):
            stored = rows[row][column : column + 1] if row < len(rows) else []
            if stored and isinstance(stored[0], int | float):
                percent = 100.0 * stored[0]
                rows[row][column] = Cell(f"{percent:.12g}%", percent, unit="%")
        sheets.append(Sheet(_rows(enumerate(rows, 1)), name))
    return sheets


def _json_sheet(text: str) -> Sheet:
    try:
        # An object becomes a tuple of pairs, since a dict would lose a name that recurs.
        content = json.loads(text, object_pairs_hook=tuple)
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"The file is not valid JSON ({error}).") from None
    if isinstance(content, tuple):
        lists = [(key, value) for key, value in content if isinstance(value, list)]
        if len(lists) > 1:
            raise ValueError("The JSON holds several lists. Keep only that of the holdings.")
        if lists:
            beside = [Row(0, (cell_of(key), cell_of(value))) for key, value in content]
            amounts = [row for row in beside if row.at(1).is_amount]
            return Sheet(amounts + _record_rows(lists[0][1]))
        if not all(isinstance(value, tuple) for _, value in content):
            return Sheet(_rows(enumerate(content, 1)))
        content = [(("id", name), *record) for name, record in content]
    return Sheet(_record_rows(content))


def _record_rows(records: list[Any]) -> list[Row]:
    if not all(isinstance(record, tuple) for record in records):
        raise ValueError("The list must hold records alone, each with a ticker and an amount.")
    headings = list(dict.fromkeys(key for record in records for key, _ in record))
    body = [list(map(dict(record).get, headings)) for record in records]
    return _rows(enumerate([headings, *body]))


def _text_sheet(text: str) -> Sheet:
    lines = [_COMMENT.sub("", line) for line in text.split("\n")]
    # A spreadsheet that took each line for one cell has quoted it, or padded it.
    filled = [line for line in lines if line.strip()]
    if all(map(_WRAPPED.fullmatch, filled)):
        lines = [line[1:-1].replace('""', '"') for line in lines]
    elif all(line.endswith(";") and ";" not in line.rstrip(";") for line in filled):
        lines = [line.rstrip(";") for line in lines]
    sample = lines[:_SAMPLE_LINES]
    counts = {separator: _lines_read(sample, separator) for separator in _SEPARATORS}
    needed = _NEARLY_AS_GOOD * max(counts.values())
    separator = next(mark for mark, count in counts.items() if count >= needed)
    rows = _rows(_split(lines, separator))
    _check_quotes(rows, separator)
    return Sheet(rows, separator=separator)


def _lines_read(lines: list[str], separator: str) -> int:
    """Count the lines that a separator parts into several cells, an amount among them."""
    rows = [row for row in _rows(_split(lines, separator)) if len(row.texts) > 1]
    has_header = bool(rows) and not re.search(r"\d", rows[0].text)
    if separator == "," and not has_header:  # A comma between digits may belong to the amount.
        rows = [row for row in rows if _COMMA_OUTSIDE_NUMBER.search(lines[row.line - 1])]
    if separator == _ALIGNED and not has_header:
        return 0
    if separator == " ":  # The end of a delimited line, or of a notice, is no typed amount.
        rows = [row for row in rows if not re.search(r'[;\t|"]|,\S', row.at(0).text)]
    return sum(row.has_amount for row in rows)


def _split(lines: list[str], separator: str) -> Iterable[tuple[int, list[str]]]:
    if separator == _ALIGNED:
        for number, line in enumerate(lines, 1):
            yield number, re.split(r"\s{2,}", line.strip())
    elif separator == " ":
        for number, line in enumerate(lines, 1):
            parts = _BEFORE_AMOUNT.split(line.strip(), maxsplit=1)
            yield number, parts if len(parts) > 1 else line.split()
    else:
        text = io.StringIO("\n".join(lines))
        reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
        number = 1
        try:
            for cells in reader:
                yield number, cells
                number = reader.line_num + 1
        except csv.Error as error:
            raise ValueError(f"The file is not a table: {error}.") from None


def _check_quotes(rows: list[Row], separator: str) -> None:
    """Refuse a cell that has swallowed later lines of the table."""
    swallowed = re.compile(rf"(?m)\n.*{re.escape(separator)} ?[-+$(]*\d[\d.,]*\W*$")
    for row in rows:
        if any(swallowed.search(text) for text in row.texts if "\n" in text):
            raise ValueError(f"Line {row.line} has a quotation mark that is never closed.")
