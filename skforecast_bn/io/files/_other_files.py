"""The files beside price files that were never meant to hold prices."""

import json
import re
from pathlib import PurePath
from typing import Any

from skforecast_bn.data.parsing import is_date, is_number, role_of
from skforecast_bn.io.files import _bytes, _workbooks
from skforecast_bn.io.files._encodings import decode
from skforecast_bn.io.files._header import is_record
from skforecast_bn.io.files._text_rows import TextTable, text_tables

_MIN_DATES = 3  # A note may give a date or two.
_MAX_BYTES = 2_000_000  # No note or list of assets is larger.
_PROBED_ROWS = 200  # Enough to show what a table is about.
_TOP_ROWS = 10  # A heading of tickers, or a row of dates, is looked for in these.
_PRICE_HEADER_ROWS = 3  # The header of a damaged price file is looked for in these.
_MAX_HEADING_LENGTH = 30  # Characters. A longer cell is part of a sentence.

_DOCUMENT_NAME = re.compile(r"read.?me|licen[cs]e|notes?\b|changelog|sources?\b", re.IGNORECASE)
_JSON_ERROR_KEY = re.compile(r'"[^"]*(error|message)[^"]*"\s*:', re.IGNORECASE)
_JSON_TEXT_OR_LONG_NUMBER = re.compile(r'"([^"]*)"|(\d{8,})')


def holds_no_prices(source: Any, name: str, encoding: str | None) -> bool:
    """Whether a file is a note, a list of assets or a file of positions.

    A price file that is empty or damaged gives False, so that its error reaches the user.
    """
    is_document = _DOCUMENT_NAME.match(PurePath(name).name) is not None
    try:
        content = _bytes.read_bytes(source)
        if len(content) > _MAX_BYTES:
            return False
        if not _workbooks.is_workbook(content):
            text = decode(content, encoding).strip()
            if text.startswith("<"):  # A server's page, saved in place of the prices.
                return False
            if text.startswith(("{", "[")) and not is_document:
                return _is_undated_json(text)
        tables = [_first_filled_rows(rows) for rows in text_tables(content, encoding)]
    except (ValueError, OSError, RecursionError):
        return False

    if any(map(_lists_assets, tables)):
        return True
    if any(map(_has_dated_rows, tables)):
        return False
    if is_document:
        return True
    has_one_line = all(len(rows) < 2 for rows in tables)
    is_failed_download = has_one_line and not name.lower().endswith(".txt")  # "404 Not Found"
    return not is_failed_download and not any(map(_has_price_header, tables))


def _first_filled_rows(rows: TextTable) -> TextTable:
    return [row for row in rows[:_PROBED_ROWS] if any(row)]


def _is_undated_json(text: str) -> bool:
    """Whether JSON is like ``{"source": "vendor"}``: not empty, no error, and hardly any date."""
    if _JSON_ERROR_KEY.search(text) or not json.loads(text):
        return False
    dates = set()
    for quoted, long_number in _JSON_TEXT_OR_LONG_NUMBER.findall(text):
        if long_number:  # It may be YYYYMMDD or a Unix time.
            dates.add(long_number)
        elif is_date(quoted):
            dates.add(quoted)
    return len(dates) < _MIN_DATES


def _lists_assets(rows: TextTable) -> bool:
    """Whether a column of tickers names another asset in most rows, as in "AAA,USD", "BBB,EUR"."""
    for index, header in enumerate(rows[:_TOP_ROWS]):
        columns = [column for column, name in enumerate(header) if role_of(name) == "ticker"]
        if not columns:
            continue
        body = [row for row in rows[index + 1 :] if len(row) == len(header)]
        has_many_tickers = any(_has_mostly_distinct_tickers(body, column) for column in columns)
        if has_many_tickers and not _is_closes_of_one_day(header, body):
            return True
    return False


def _has_mostly_distinct_tickers(body: TextTable, column: int) -> bool:
    tickers = [row[column] for row in body if not is_date(row[column])]
    are_prices = any("." in ticker and is_number(ticker) for ticker in tickers)
    return len(set(tickers)) > len(body) / 2 and not are_prices


def _is_closes_of_one_day(header: list[str], body: TextTable) -> bool:
    """Whether a table has a close and one date for all its rows, as an exchange's daily file."""
    if "close" not in map(role_of, header):
        return False
    for cells in zip(*body, strict=True):
        if len(set(cells)) == 1 and is_date(cells[0], numeric=True):
            return True
    return False


def _has_dated_rows(rows: TextTable) -> bool:
    """Whether most rows have a date and a number, or one row has many dates."""
    records = [row for row in rows if is_record(row)]
    starting_with_date = [row for row in records if is_date(row[0], numeric=True)]
    of_full_width = [row for row in records if len(row) == len(rows[-1])]
    n_records = len(starting_with_date or of_full_width)
    if n_records >= max(_MIN_DATES, len(rows) / 2):
        return True
    return any(sum(map(is_date, row)) >= _MIN_DATES for row in rows[:_TOP_ROWS])


def _has_price_header(rows: TextTable) -> bool:
    """Whether one of the first rows is like "Date,AAA" or "Name,Date,Close"."""
    for row in rows[:_PRICE_HEADER_ROWS]:
        if len(row) < 2 or max(map(len, row)) > _MAX_HEADING_LENGTH:
            continue
        roles = [role_of(cell) for cell in row]
        if roles[0] == "date" or ("date" in roles and "close" in roles):
            return True
    return False
