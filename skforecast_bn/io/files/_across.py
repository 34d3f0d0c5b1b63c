"""Tables with their dates across the top, and a row for each asset."""

import re
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

from skforecast_bn.data.parsing import clean, is_date, is_number, role_of
from skforecast_bn.io.files._header import Row

_TITLE_ROWS = 8  # The dates stand in one of the first rows.
_FEWEST_DATES = 3  # A title may name a first and a last date.
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\.0)?")


def _is_day(cell: Any) -> bool:
    return is_date(cell) or _COMPACT.fullmatch(str(cell)) is not None


def row_of_dates(head: Sequence[Row]) -> int | None:
    """Return the row that holds the dates, if they run across the table."""
    for k, row in enumerate(head[:_TITLE_ROWS]):
        if len(row) < _FEWEST_DATES:
            continue
        middle = len(row) // 2
        if not _is_day(row[middle]):
            if row[middle] and is_number(row[middle]):  # The body has begun.
                return None
            continue
        days = [_is_day(cell) for cell in row if clean(cell)]
        run = days[days.index(True) :]
        below = [cell for later in head[k + 1 : k + 4] for cell in later[middle : middle + 1]]
        if sum(run) >= max(_FEWEST_DATES, 0.8 * len(run)) and not any(map(_is_day, below)):
            return k
    return None


def turned(rows: Sequence[Row], top: int) -> list[Row]:
    """Give the table a row for each date. ``top`` is the row of the dates."""
    first = next(k for k, cell in enumerate(rows[top]) if _is_day(cell))
    # A footnote has a label and nothing else.
    assets = [row for row in rows[top + 1 :] if len(row) > first and any(map(clean, row))]
    columns = [list(column) for column in zip_longest(rows[top], *assets, fillvalue="")]
    labels = columns[:first]
    if not labels:
        raise ValueError("The dates run across the top, and no column names the rows. Add one.")
    distinct = [label for label in labels if len(set(label[1:])) == len(assets)]
    tickers = [label for label in distinct if role_of(label[0]) == "ticker"]
    words = [label for label in distinct if not all(map(is_number, label[1:]))]
    # Where no column tells the rows apart, two do: a ticker and a field.
    headers = (tickers or words or distinct)[:1] or labels[-2:]
    return [*(["Date", *header[1:]] for header in headers), *columns[first:]]
