"""The cells of a small table of words, such as a list of assets."""

import csv
import io
import json
import re
from collections.abc import Iterator
from typing import Any

from skforecast_bn.io.files import _bytes, _workbooks
from skforecast_bn.io.files._encodings import decode

_SEPARATORS = ",;\t| "


def text_tables(source: Any, encoding: str | None) -> Iterator[list[list[str]]]:
    """Yield each way to read a file as rows of text: sheet by sheet, or separator by separator."""
    content = _bytes.read_bytes(source)
    if _workbooks.is_workbook(content):
        for rows in _workbooks.read_sheets(content, None).values():
            yield [[_text(cell) for cell in row] for row in rows]
        return
    text = decode(content, encoding)
    if re.match(r"\s*(\[\s*)?\{", text):
        yield _json_rows(json.loads(text))
        return
    for separator in _SEPARATORS:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            rows = [[_text(cell) for cell in row] for row in reader]
        except csv.Error as error:
            raise ValueError(f"The file is not a table: {error}.") from None
        if any("\n" in cell and separator in cell for row in rows for cell in row[-1:]):
            continue  # A quotation mark that is never closed has swallowed the later lines.
        yield rows


def _text(cell: Any) -> str:
    if cell is None:
        return ""
    if isinstance(cell, float) and cell.is_integer():  # A workbook stores 7203 as a number.
        return str(int(cell))
    text = str(cell).replace("\u200b", "").replace("\ufeff", "").strip()
    forced = re.fullmatch(r'="(.*)"|\'(.*)\'|\'(.*)', text)  # Spreadsheets' ways to force text.
    return text if forced is None else forced[forced.lastindex or 0]


def _json_rows(content: Any) -> list[list[str]]:
    records = list(content.values()) if isinstance(content, dict) else content
    if not all(isinstance(record, dict) for record in records):
        raise ValueError('Each asset needs a record of its own, such as {"currency": "JPY"}.')
    if isinstance(content, dict):
        records = [{"asset": name} | record for name, record in content.items()]
    header = list(dict.fromkeys(key for record in records for key in record))
    return [header, *([_text(record.get(key)) for key in header] for record in records)]
