"""The tables of a sheet: each header with the rows below it, or a typed list without one."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from skforecast_bn.io.holdings import _words
from skforecast_bn.io.holdings._cells import Cell, Row, make_cell
from skforecast_bn.io.holdings._money import is_currency
from skforecast_bn.io.holdings._sheets import Sheet

_MAX_ROWS_TO_NUMBERS = 12  # Rows of titles and blanks may part a header from its first numbers.
_N_ROWS_UNDER_HEADER = 3  # So many rows with numbers show which cells of a header stand over one.
_MAX_ROWS_TO_TITLE = 2  # A title stands right above its header, or above one blank row.
# With so many cells that have a role, and so many over numbers, a row needs no word for an amount.
_MIN_HEADINGS_OF_WIDE_HEADER = 3
_HEADINGS_OF_NAMES = ("ticker", "symbol", "name", "asset", "code")

_TYPED_HEADINGS = ("", "", "", "")  # The name, the amount, the currency and the side.
_TYPED_SIDES = ("long", "short", "buy", "sell")
_HEADER_OF_UNNAMED_SERIES = ["", "0"]  # As pandas writes it.
_GROUP_OF_THOUSANDS = re.compile(r"\d{3}(\.\d+)?\D*")  # The end of "60,000" or of "(5,000.25)".


@dataclass
class Table:
    """The rows under one header, which the file may repeat.

    Attributes
    ----------
    sheet : Sheet
        The sheet that holds the table.
    headings : tuple of str
        The texts of the header. They are empty in a typed list.
    rows : list of Row
        The rows under every repetition of the header.
    titles : dict
        By the line number of each repetition, the title above it or "".
    is_typed : bool
        Whether the table is a list of names and amounts without a header.
    """

    sheet: Sheet
    headings: tuple[str, ...]
    rows: list[Row] = field(default_factory=list)
    titles: dict[int, str] = field(default_factory=dict)
    is_typed: bool = False

    def place(self, row: Row) -> str:
        """Say where a row is, for a message."""
        if self.sheet.name:
            return f"row {row.number} of the sheet {self.sheet.name!r}"
        return f"line {row.number}"

    @property
    def labels(self) -> list[str]:
        """All the texts that say what the table is: its headings, titles and sheet's name."""
        return [*self.headings, *self.titles.values(), self.sheet.name]


class Layout(NamedTuple):
    """A sheet's tables, and its rows that belong to none: a preamble, and the tables' titles."""

    tables: list[Table]
    loose_rows: list[Row]


def no_amount_error(name: str) -> ValueError:
    """Return the error for a holding without an amount."""
    return ValueError(f"{name!r} has no amount. Give it one, or remove its line.")


def unreadable_row_error(row: Row, place: str) -> ValueError:
    """Return the error for a row that does not fit its table."""
    return ValueError(
        f"Cannot read {row.text!r} as a name and one amount, on {place}. Correct it, or give the "
        "file a header such as 'ticker,value'."
    )


def find_tables(sheet: Sheet, known_assets: Collection[str]) -> Layout:
    """Divide a sheet into tables. Rows under equal headers form one table."""
    tables: dict[tuple[str, ...], Table] = {}
    loose_rows: list[Row] = []
    table = None
    for index, row in enumerate(sheet.rows):
        texts = tuple(cell.text for cell in row.cells)
        if texts in tables or _is_header(sheet.rows, index, is_first=table is None):
            title = _title_above(sheet.rows, index)
            # Until this header was seen, its title passed for a row of the table before.
            if table is not None and title in table.rows[-_MAX_ROWS_TO_TITLE:]:
                table.rows.remove(title)
                loose_rows.append(title)
            table = tables.setdefault(texts, Table(sheet, texts))
            table.titles[row.number] = title.text if title else ""
        elif table is None:
            loose_rows.append(row)
        elif len(table.headings) == 2:
            table.rows.append(_rejoin_thousands(row, sheet))
        else:
            table.rows.append(row)

    if not tables:
        return _read_typed_list(sheet, known_assets)
    for row in loose_rows:
        if row.first_text.lower() in known_assets and not row.has_amount:
            raise no_amount_error(row.first_text)
    return Layout(list(tables.values()), loose_rows)


# Headers.


def _is_header(rows: list[Row], index: int, is_first: bool) -> bool:
    """Return whether a row is a header: it has words where the next rows have numbers.

    ``is_first`` says that the sheet has no header above this row.
    """
    row = rows[index]
    if not _has_form_of_header(row):
        return False
    next_rows = rows[index + 1 : index + 1 + _MAX_ROWS_TO_NUMBERS]
    records = [next_row for next_row in next_rows if next_row.has_amount][:_N_ROWS_UNDER_HEADER]
    words_over_numbers = _words_over_numbers(row, records)
    if not words_over_numbers:
        return False

    if any(map(_names_amount_or_price, words_over_numbers)):
        return True

    n_with_role = sum(_words.role_of(text) != _words.NO_ROLE for text in row.texts)
    # "AAPL,MSFT" above "0.6,0.4".
    is_names_above_amounts = len(records) == 1 and records[0].has_only_amounts and n_with_role == 0
    if is_names_above_amounts:
        return False
    if min(len(words_over_numbers), n_with_role) >= _MIN_HEADINGS_OF_WIDE_HEADER:
        return True

    spans_the_records = len(row.texts) >= len(records[0].texts)
    if is_first and spans_the_records:
        if n_with_role > 0 and not _words.TICKER.fullmatch(row.first_text):
            return True
        if row.first_text.lower() in _HEADINGS_OF_NAMES:  # "SYMBOL" has the form of a ticker.
            return True

    # Inside a table, words in place of numbers are more likely a wrong line than a new header.
    follows_a_break = is_first or len(rows[index - 1].texts) <= 1
    return follows_a_break and len(words_over_numbers) > 1


def _has_form_of_header(row: Row) -> bool:
    """Return whether a row has no number, and two texts or more, or is a Series' ",weight"."""
    if row.has_amount:
        return False
    is_header_of_series = len(row.cells) == 2 and not row.first_text and len(row.texts) == 1
    return is_header_of_series or len(row.texts) >= 2


def _words_over_numbers(row: Row, records: list[Row]) -> set[str]:
    """Return the texts of a row's cells under which some record has a number."""
    texts = set()
    for position, cell in enumerate(row.cells):
        if cell.is_words and any(record.cell(position).is_amount for record in records):
            texts.add(cell.text)
    return texts


def _names_amount_or_price(text: str) -> bool:
    """Return whether a text is a heading such as "Quantity". "USD" alone may be a line's cell."""
    if is_currency(text):
        return False
    role = _words.role_of(text)
    return role == "price" or role in _words.AMOUNT_ROLES


def _title_above(rows: list[Row], index: int) -> Row | None:
    """Return the row with a single text that stands just above a header, if there is one."""
    start = max(index - _MAX_ROWS_TO_TITLE, 0)
    filled_rows = [row for row in rows[start:index] if row.texts]
    if filled_rows and len(filled_rows[-1].texts) == 1:
        return filled_rows[-1]
    return None


def _rejoin_thousands(row: Row, sheet: Sheet) -> Row:
    """Join an amount that unquoted commas have split: "AAPL,60,000" has two cells, not three."""
    amount_pieces = row.texts[1:]
    if sheet.separator != "," or len(amount_pieces) < 2:
        return row
    if not all(map(_GROUP_OF_THOUSANDS.fullmatch, amount_pieces[1:])):
        return row
    amount = make_cell(",".join(amount_pieces))
    return Row(row.number, (row.cells[0], amount))


# Typed lists.


def _read_typed_list(sheet: Sheet, known_assets: Collection[str]) -> Layout:
    """Read a sheet without a header as one table, with a name and an amount on each line."""
    rows = [row for row in sheet.rows if row.texts]
    if rows and [cell.text for cell in rows[0].cells] == _HEADER_OF_UNNAMED_SERIES:
        rows = rows[1:]
    rows = [_strip_empty_cells(row) for row in rows]
    if _is_names_above_amounts(rows):
        rows = _transpose(names=rows[0], amounts=rows[1])
    if not any(map(_has_amount_after_name, rows)):  # The amounts may come first: "60000;AAPL".
        rows = [Row(row.number, row.cells[::-1]) for row in rows]

    with_amounts = [index for index, row in enumerate(rows) if _has_amount_after_name(row)]
    if not with_amounts:
        return Layout([], rows)
    start = with_amounts[0]
    preamble = rows[:start]
    _check_preamble(preamble, known_assets)

    table = Table(sheet, _TYPED_HEADINGS, is_typed=True)
    for row in rows[start:]:
        whole_row = _rejoin_thousands(row, sheet)
        table.rows.append(_order_typed_cells(whole_row, table))
    return Layout([table], preamble)


def _strip_empty_cells(row: Row) -> Row:
    """Drop the empty cells at both ends of a row."""
    filled = [position for position, cell in enumerate(row.cells) if cell.text]
    return Row(row.number, row.cells[filled[0] : filled[-1] + 1])


def _is_names_above_amounts(rows: list[Row]) -> bool:
    """Return whether the list runs across the page: "AAPL,MSFT" above "0.6,0.4"."""
    if len(rows) != 2:
        return False
    names, amounts = rows
    have_same_width = len(names.cells) == len(amounts.cells)
    return have_same_width and names.cell(1).is_words and amounts.has_only_amounts


def _transpose(names: Row, amounts: Row) -> list[Row]:
    """Make a row of each name and the amount below it."""
    pairs = zip(names.cells, amounts.cells, strict=True)
    return [Row(amounts.number, pair) for pair in pairs]


def _has_amount_after_name(row: Row) -> bool:
    return any(cell.is_amount for cell in row.cells[1:])


def _check_preamble(preamble: list[Row], known_assets: Collection[str]) -> None:
    """Refuse a row above the first amount that may be a holding, and so is no title."""
    for row in preamble:
        for name in (row.text, row.first_text):
            if name.lower() in known_assets:
                raise no_amount_error(name)
    if preamble and len(preamble[-1].cells) > 1:
        name = preamble[-1].first_text
        raise ValueError(f"{name!r} has no amount. If it is a header, name a ticker.")


def _order_typed_cells(row: Row, table: Table) -> Row:
    """Put a typed line's cells in the order of name, amount, currency and side.

    After its name, a line must have one amount, at most one currency and one side, and no more.
    """
    name = row.cells[0]
    details = [cell for cell in row.cells[1:] if cell.text]
    amounts = [cell for cell in details if cell.is_amount]
    currencies = [cell for cell in details if is_currency(cell.text)]
    sides = [cell for cell in details if cell.text.lower() in _TYPED_SIDES]
    n_understood = len(amounts) + min(len(currencies), 1) + min(len(sides), 1)
    if len(amounts) != 1 or n_understood != len(details):
        raise unreadable_row_error(row, table.place(row))
    currency = currencies[0] if currencies else Cell()
    return Row(row.number, (name, amounts[0], currency, *sides))
