"""Where the table starts among the first rows of a file, and what its columns are called.

A record is a row with a date and a number. Rows and columns are counted from 0.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise, zip_longest
from typing import Any

from skforecast_bn.data.parsing import (
    clean,
    is_closing_role,
    is_date,
    is_number,
    role_of,
    split_ticker,
)

Row = Sequence[Any]

MAX_DATE_COLUMNS = 30  # A row's date is looked for among so many cells.
_MAX_HEADER_ROWS = 3
_MAX_TITLE_RECORDS = 5  # A title may hold a date and a number, but no more titles than this do.
_PROBED_HEADINGS = 60  # Cells enough to show whether a wide row is a header.


@dataclass(frozen=True)
class Header:
    """What stands above a table's body.

    Attributes
    ----------
    start : int
        The first row of the body.
    names : list of str
        The columns' names. The list is empty if the file has no header.
    tickers : list of str
        The columns' tickers, if a second row gives them.
    """

    start: int
    names: list[str]
    tickers: list[str] = field(default_factory=list)

    def written_name(self, column: int) -> str:
        """Return a column's name, or "" if it has none."""
        if column >= len(self.names):
            return ""
        return self.names[column]

    def name(self, column: int) -> str:
        """Name a column for the user, by its number if it has no name."""
        return self.written_name(column) or f"column {column + 1}"

    def names_of(self, columns: Sequence[int]) -> list[str]:
        """Name several columns for the user."""
        return [self.name(column) for column in columns]


def is_record(row: Row) -> bool:
    """Whether a row has a date and, in another cell, a number."""
    date_column = _first_date_column(row)
    if date_column is None:
        return False
    return any(is_number(cell) for column, cell in enumerate(row) if column != date_column)


def _first_date_column(row: Row) -> int | None:
    """Return the first cell that is spelt as a date, or else the first number that may be one."""
    for numeric in (False, True):
        for column, cell in enumerate(row[:MAX_DATE_COLUMNS]):
            if is_date(cell, numeric):
                return column
    return None


def count_filled(row: Row) -> int:
    """Count the cells that hold anything."""
    return len([cell for cell in row if clean(cell)])


def pad(row: Row, width: int) -> list[Any]:
    """Cut a row to a width, or fill it up with empty cells."""
    return [*row[:width], *[""] * (width - len(row))]


def _as_text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():  # A workbook stores 7203 as a number.
        return str(int(cell))
    return str(cell).strip()


def _row_as_text(row: Row) -> list[str]:
    return [_as_text(cell) for cell in row]


def _starts_with_date(row: Row) -> bool:
    return len(row) > 0 and is_date(row[0])


def find_header(head: Sequence[Row]) -> Header:
    """Skip the titles among a file's first rows, and read one header row, several or none."""
    record_rows = _find_record_rows(head)
    if not record_rows:  # A list of dates.
        first_date = next(index for index, row in enumerate(head) if _starts_with_date(row))
        return Header(start=first_date, names=[])
    first_record = record_rows[0]
    header = _read_fields_and_tickers(head, first_record)
    if header is not None:
        return header

    names_row = _row_with_most_known_names(head, record_rows)
    if names_row is None:
        names_row = _row_of_unknown_names(head, first_record)
    if names_row is None:
        # The table may start with dates whose values are missing.
        dated_rows = [index for index in range(first_record) if _starts_with_date(head[index])]
        return Header(start=min(dated_rows, default=first_record), names=[])
    first_record = next(index for index in record_rows if index > names_row)
    return _read_header_rows(head, names_row, first_record)


def _find_record_rows(head: Sequence[Row]) -> list[int]:
    """Return the rows with a date and a number, but not a header such as Date,7203,1925."""
    records = [index for index, row in enumerate(head) if is_record(row)]
    headers = [index for index in records if role_of(head[index][0]) in ("date", "ticker")]
    if len(headers) > _MAX_HEADER_ROWS:  # These are the rows of an asset called Stock.
        return records
    return [index for index in records if index not in headers] or records


def _row_with_most_known_names(head: Sequence[Row], record_rows: list[int]) -> int | None:
    """Return the row whose cells name the most roles. Of equal rows, the lowest wins."""
    rows_in_reach = record_rows[: _MAX_TITLE_RECORDS + 1]
    best_row = None
    most_known = 1
    for index in range(rows_in_reach[-1]):
        if index in rows_in_reach:
            continue
        n_known = _count_known_names(head[index])
        if n_known >= most_known:
            best_row = index
            most_known = n_known
    if best_row is None or count_filled(head[best_row]) < 2:  # A title such as Price.
        return None
    return best_row


def _count_known_names(row: Row) -> int:
    """Count the distinct roles that a row names. AAA.Close and BBB.Close are two.

    "Date,Close,Date,Close" counts once for each block, and so outweighs the blocks' titles, even
    if those are assets called Index, LOW and Open.
    """
    meanings = [role_of(cell) or split_ticker(cell) for cell in row[:_PROBED_HEADINGS]]
    n_blocks = max(meanings.count("date"), 1)
    return n_blocks * len(set(meanings) - {None})


def _row_of_unknown_names(head: Sequence[Row], first_record: int) -> int | None:
    """Return a row just above the table that has text over all its columns, or all but one."""
    filled_rows = [index for index in range(first_record) if count_filled(head[index])]
    candidates = [
        index
        for index in filled_rows[-_MAX_HEADER_ROWS:]
        if not any(map(is_date, head[index][:_PROBED_HEADINGS]))
    ]
    min_names = count_filled(head[first_record]) - 1
    for index in reversed(candidates):
        if count_filled(head[index]) >= min_names:
            return index

    # Merged cells leave gaps in both of two rows, which together name the columns.
    upper = first_record - 2
    lower = first_record - 1
    if candidates[-2:] != [upper, lower]:
        return None
    named = [cells for cells in zip(head[upper], head[lower], strict=False) if count_filled(cells)]
    if len(named) >= min_names:
        return upper
    return None


def _read_fields_and_tickers(head: Sequence[Row], first_record: int) -> Header | None:
    """Read a row of fields and a row of tickers, in either order, or return None.

    The upper row may have merged cells, and the dates' name may have a row of its own::

            ,Close,   ,Volume,
            ,AAA  ,BBB,AAA   ,BBB
        Date,     ,   ,      ,
    """
    named_rows = [index for index in range(first_record) if count_filled(head[index][1:3])]
    if len(named_rows) < 2:
        return None
    upper_row, lower_row = named_rows[-2:]
    width = max(len(head[upper_row]), len(head[lower_row]))
    upper = pad(_row_as_text(head[upper_row]), width)
    lower = pad(_row_as_text(head[lower_row]), width)
    if any(map(is_date, upper[:3] + lower[:3])):
        return None

    value_columns = [
        column for column in range(1, width) if lower[column] and role_of(lower[column]) != "time"
    ]
    # A merged cell keeps its text in its first column.
    for previous, column in pairwise(value_columns):
        upper[column] = upper[column] or upper[previous]

    # A ticker may be called Value, so a row that says Close has the first claim to the fields.
    arrangements = [(upper, lower), (lower, upper)]
    if _names_a_close(lower[1:]) and not _names_a_close(upper[1:]):
        arrangements.reverse()
    for fields, tickers in arrangements:
        if role_of(fields[0]) == "ticker":
            continue
        if not _are_fields_of_tickers(fields, tickers, value_columns):
            continue
        names = [_name_of_dates(head[upper_row:first_record]), *lower[1:]]
        column_tickers = [""] * width
        for column in value_columns:
            names[column] = fields[column]
            column_tickers[column] = tickers[column]
        return Header(first_record, names, column_tickers)
    return None


def _names_a_close(cells: Sequence[str]) -> bool:
    return any(role_of(cell) == "close" for cell in cells)


def _name_of_dates(header_rows: Sequence[Row]) -> str:
    """Return the lowest first cell that is a word for the date, or else ""."""
    for row in reversed(header_rows):
        if row and role_of(_as_text(row[0])) in ("date", "weak date"):
            return _as_text(row[0])
    return ""


def _are_fields_of_tickers(fields: list[str], tickers: list[str], columns: list[int]) -> bool:
    """Whether there are several tickers, each with the same close and no field twice."""
    pairs = {(tickers[column], fields[column]) for column in columns}
    distinct_tickers = {tickers[column] for column in columns}
    if len(pairs) < len(columns) or len(distinct_tickers) < 2 or "" in distinct_tickers:
        return False
    n_tickers_with = Counter(fields[column] for column in columns)
    shared_fields = [name for name, n in n_tickers_with.items() if n == len(distinct_tickers)]
    return any(is_closing_role(role_of(name)) for name in shared_fields)


def _read_header_rows(head: Sequence[Row], names_row: int, first_record: int) -> Header:
    """Read the row of names, together with the row above it and those down to the first record."""
    names = _row_as_text(head[names_row])
    tickers: list[str] = []
    index_name = ""
    start = names_row + 1

    if names_row > 0 and count_filled(head[names_row - 1]):
        above = _row_as_text(head[names_row - 1])
        is_title = above[0] and count_filled(above) <= 2
        if _is_row_of_tickers(above, names):
            tickers = ["", *above[1:]]
        elif not is_title:
            names = _qualify_weak_closes(above, names)

    for index in range(names_row + 1, first_record):
        row = _row_as_text(head[index])
        if not count_filled(row):
            continue
        if _is_row_of_tickers(row, names):
            tickers = ["", *row[1:]]
        elif any(is_date(cell) or is_number(cell) for cell in row):  # An incomplete record.
            continue
        elif not row[0]:
            names = _join_stacked_names(names, row)
        elif count_filled(row) == 1:  # pandas prints the name of the index in a row of its own.
            index_name = row[0]
        start = index + 1

    if not _lacks_cell_for_row_labels(names, head[first_record]):
        return Header(start, [index_name or names[0], *names[1:]], tickers)
    if tickers:
        tickers = ["", *tickers]
    return Header(start, [index_name, *names], tickers)


def _is_row_of_tickers(row: list[str], names: list[str]) -> bool:
    """Whether a row is like "Ticker,AAA,AAA" or ",AAA,AAA" beside the names "Date,Open,Close"."""
    covers_all_names = len(row) == len(names) and count_filled(row[1:]) == len(row) - 1
    if not covers_all_names:
        return False
    if row[0]:
        return role_of(row[0]) == "ticker"
    names_are_fields = all(names[1:]) and any(is_closing_role(role_of(name)) for name in names[1:])
    return names_are_fields and not _names_a_close(row)


def _qualify_weak_closes(above: list[str], names: list[str]) -> list[str]:
    """Join a word such as "Price" with the one above it, since "Real Price" is no plain price."""
    qualified = []
    for qualifier, name in zip(pad(above, len(names)), names, strict=True):
        if qualifier and role_of(name) == "weak close" and not role_of(qualifier):
            qualified.append(f"{qualifier} {name}")
        else:
            qualified.append(name)
    return qualified


def _join_stacked_names(upper: list[str], lower: list[str]) -> list[str]:
    """Join two header rows. A merged cell's text stands over the empty cells to its right."""
    names = []
    merged_text = ""
    for top, bottom in zip_longest(upper, lower, fillvalue=""):
        merged_text = top or merged_text
        if role_of(top) or not bottom:
            names.append(top)
        else:
            names.append(f"{merged_text} {bottom}".strip())
    return names


def _lacks_cell_for_row_labels(names: list[str], record: Row) -> bool:
    """Whether the header is one cell short, as R and pandas write "Close" over "2020-01-02,5"."""
    record_width = 1 + max(column for column, cell in enumerate(record) if clean(cell))
    header_width = 1 + max((column for column, name in enumerate(names) if name), default=0)
    if record_width != header_width + 1 or not names[0] or role_of(names[0]) == "weak date":
        return False
    label = record[0]
    names_the_date = any(role_of(name) in ("date", "time") for name in names)
    is_unnamed_date = is_date(label) and not names_the_date
    is_row_number = str(label).strip().isdecimal() and not is_date(label, numeric=True)
    return is_unnamed_date or is_row_number
