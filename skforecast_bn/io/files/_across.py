"""Tables with their dates across the top, and a row for each asset.

::

    Ticker,2020-01-02,2020-01-03,2020-01-06
    AAA   ,10.5      ,10.7      ,10.6
"""

import re
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

from skforecast_bn.data.parsing import clean, is_date, is_number, role_of
from skforecast_bn.io.files._header import Row

_SEARCHED_ROWS = 8  # The dates stand in one of the first rows.
_MIN_DATES = 3  # A title may name a first and a last date.
_MIN_DATE_SHARE = 0.8  # Of the row's cells from its first date on. A total may follow the dates.
_ROWS_CHECKED_BELOW = 3  # Another date in these shows that the dates run down after all.
_YYYYMMDD = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\.0)?")


def _is_day(cell: Any) -> bool:
    """Whether a cell is a date. Of bare numbers, only YYYYMMDD is unlike enough to a price."""
    return is_date(cell) or _YYYYMMDD.fullmatch(str(cell)) is not None


def find_row_of_dates(head: Sequence[Row]) -> int | None:
    """Return the row that holds the dates, if they run across the table."""
    for index, row in enumerate(head[:_SEARCHED_ROWS]):
        if len(row) < _MIN_DATES:
            continue
        middle = len(row) // 2
        if not _is_day(row[middle]):
            if row[middle] and is_number(row[middle]):  # The body has begun.
                return None
            continue
        rows_below = head[index + 1 : index + 1 + _ROWS_CHECKED_BELOW]
        cells_below = [below[middle] for below in rows_below if len(below) > middle]
        if _is_mostly_days(row) and not any(map(_is_day, cells_below)):
            return index
    return None


def _is_mostly_days(row: Row) -> bool:
    """Whether a row that has a date holds little else from there on."""
    is_day = [_is_day(cell) for cell in row if clean(cell)]
    n_cells = len(is_day) - is_day.index(True)
    return is_day.count(True) >= max(_MIN_DATES, _MIN_DATE_SHARE * n_cells)


def transpose(rows: Sequence[Row], row_of_dates: int) -> list[Row]:
    """Give the table a row for each date, under a header of the assets' names."""
    dates = rows[row_of_dates]
    n_labels = next(column for column, cell in enumerate(dates) if _is_day(cell))
    if n_labels == 0:
        raise ValueError("The dates run across the top, and no column names the rows. Add one.")
    # A footnote has a label and nothing else.
    assets = [
        row for row in rows[row_of_dates + 1 :] if len(row) > n_labels and any(map(clean, row))
    ]
    columns: list[Row] = [list(column) for column in zip_longest(dates, *assets, fillvalue="")]
    header: list[Row] = [["Date", *labels[1:]] for labels in _naming_columns(columns[:n_labels])]
    return header + columns[n_labels:]


def _naming_columns(label_columns: list[Row]) -> list[Row]:
    """Choose the column that names the assets. Each column is its heading and then its labels."""
    unique = [column for column in label_columns if len(set(column[1:])) == len(column) - 1]
    if not unique:  # Where no column tells the rows apart, two do: a ticker and a field.
        return label_columns[-2:]
    tickers = [column for column in unique if role_of(column[0]) == "ticker"]
    words = [column for column in unique if not all(map(is_number, column[1:]))]
    preferred = tickers or words or unique
    return preferred[:1]
