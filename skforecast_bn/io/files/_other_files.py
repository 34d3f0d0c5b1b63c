"""The files beside price files that were never meant to hold prices."""

import json
import re
from pathlib import PurePath
from typing import Any

from skforecast_bn.data.parsing import is_date, is_number, role_of
from skforecast_bn.io.files import _bytes, _workbooks
from skforecast_bn.io.files._encodings import decode
from skforecast_bn.io.files._header import is_record
from skforecast_bn.io.files._text_rows import text_tables

_FEWEST_DATES = 3  # A note may give a date or two.
_LARGEST = 2_000_000  # Bytes. No note or list of assets is larger.
_ROWS = 200  # Rows enough to show what a table is about.
_LONGEST_HEADING = 30  # Characters. A longer cell is part of a sentence.
_DOCUMENT = re.compile(r"read.?me|licen[cs]e|notes?\b|changelog|sources?\b", re.IGNORECASE)


def holds_no_prices(source: Any, name: str, encoding: str | None) -> bool:
    """Whether a file is a note, a list of assets or a book. A damaged price file is none."""
    try:
        content = _bytes.read_bytes(source)
        if not content.strip() or len(content) > _LARGEST:
            return False
        is_document = _DOCUMENT.match(PurePath(name).name) is not None
        if not _workbooks.is_workbook(content):
            text = decode(content, encoding).strip()
            if text.startswith("<"):  # A server's page, saved in place of the prices.
                return False
            if text.startswith(("{", "[")) and not is_document:
                return _is_undated_json(text)
        tables = [_filled(rows) for rows in text_tables(content, encoding)]
    except (ValueError, OSError, RecursionError):
        return False
    if any(map(_lists_assets, tables)):
        return True
    if any(map(_has_dated_rows, tables)):
        return False
    if is_document:
        return True
    # One line in a table's file is what a failed download leaves.
    is_stub = all(len(rows) < 2 for rows in tables) and not name.lower().endswith(".txt")
    return not is_stub and not any(map(_has_price_header, tables))


def _filled(rows: list[list[str]]) -> list[list[str]]:
    return [row for row in rows[:_ROWS] if any(row)]


def _is_undated_json(text: str) -> bool:
    if re.search(r'(?i)"[^"]*(error|message)[^"]*"\s*:', text) or not json.loads(text):
        return False
    words = re.findall(r'"([^"]*)"|(\d{8,})', text)
    dates = {quoted or bare for quoted, bare in words if bare or is_date(quoted)}
    return len(dates) < _FEWEST_DATES


def _lists_assets(rows: list[list[str]]) -> bool:
    """Whether a column of tickers names another asset in most rows."""
    for top, header in enumerate(rows[:10]):
        for k, heading in enumerate(header):
            if role_of(heading) != "ticker":
                continue
            body = [row for row in rows[top + 1 :] if len(row) == len(header)]
            tickers = [row[k] for row in body if not is_date(row[k])]
            is_price = any("." in ticker and is_number(ticker) for ticker in tickers)
            one_day = any(_is_one_date(body, column) for column in range(len(header)))
            has_close = "close" in map(role_of, header)
            if len(set(tickers)) > len(body) / 2 and not is_price and not (one_day and has_close):
                return True
    return False


def _is_one_date(body: list[list[str]], column: int) -> bool:
    cells = {row[column] for row in body}
    return len(cells) == 1 and is_date(cells.pop(), numeric=True)


def _has_dated_rows(rows: list[list[str]]) -> bool:
    """Whether most rows have a date and a number, or one row has many dates."""
    records = [row for row in rows if is_record(row) and is_date(row[0], numeric=True)]
    records = records or [row for row in rows if is_record(row) and len(row) == len(rows[-1])]
    if len(records) >= max(_FEWEST_DATES, len(rows) / 2):
        return True
    return any(sum(map(is_date, row)) >= _FEWEST_DATES for row in rows[:10])


def _has_price_header(rows: list[list[str]]) -> bool:
    for row in rows[:3]:
        roles = {role_of(cell) for cell in row}
        is_header = len(row) > 1 and max(map(len, row)) <= _LONGEST_HEADING
        if is_header and (role_of(row[0]) == "date" or {"date", "close"} <= roles):
            return True
    return False
