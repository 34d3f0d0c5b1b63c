"""The cells of a small table of words, such as a list of assets."""

import csv
import io
import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

from skforecast_bn.io.files import _bytes, _workbooks
from skforecast_bn.io.files._encodings import decode

TextTable = list[list[str]]

_SEPARATORS = ",;\t| "
_JSON_RECORDS_START = re.compile(r"\s*(\[\s*)?\{")
# Spreadsheets keep 0700 as text by writing ="0700", '0700' or '0700.
_FORCED_TEXT = re.compile(r'="(.*)"|\'(.*)\'|\'(.*)')


def text_tables(source: Any, encoding: str | None) -> Iterator[TextTable]:
    """Yield each way to read a file as rows of text: sheet by sheet, or separator by separator."""
    content = _bytes.read_bytes(source)
    if _workbooks.is_workbook(content):
        for sheet in _workbooks.read_sheets(content, None).values():
            yield [_row_as_text(row) for row in sheet]
        return
    text = decode(content, encoding)
    if _JSON_RECORDS_START.match(text):
        yield _json_rows(json.loads(text))
        return
    for separator in _SEPARATORS:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            rows = [_row_as_text(row) for row in reader]
        except csv.Error as error:
            raise ValueError(f"The file is not a table: {error}.") from None
        if not _has_unclosed_quotation(rows, separator):
            yield rows


def _has_unclosed_quotation(rows: TextTable, separator: str) -> bool:
    """Whether a row's last cell has swallowed later lines, with their separators."""
    last_cells = [row[-1] for row in rows if row]
    return any("\n" in cell and separator in cell for cell in last_cells)


def _row_as_text(row: list[Any]) -> list[str]:
    return [_cell_as_text(cell) for cell in row]


def _cell_as_text(cell: Any) -> str:
    if cell is None:
        return ""
    if isinstance(cell, float) and cell.is_integer():  # A workbook stores 7203 as a number.
        return str(int(cell))
    text = str(cell).replace("\u200b", "").replace("\ufeff", "").strip()
    forced = _FORCED_TEXT.fullmatch(text)
    if forced is None:
        return text
    return "".join(forced.groups(default=""))


def _json_rows(content: Any) -> TextTable:
    """Make a header and rows of a list of records, or of an object with a record for each asset."""
    records = list(content.values()) if isinstance(content, dict) else content
    if not all(isinstance(record, dict) for record in records):
        raise ValueError('Each asset needs a record of its own, such as {"currency": "JPY"}.')
    if isinstance(content, dict):
        records = [{"asset": name} | record for name, record in content.items()]
    header = list(dict.fromkeys(chain.from_iterable(records)))
    rows = [header]
    for record in records:
        rows.append([_cell_as_text(record.get(key)) for key in header])
    return rows
