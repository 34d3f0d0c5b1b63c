"""A table's columns: their numbers or texts, and those that name and describe a holding."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats
from skforecast_bn.data.parsing import find_decimal_marks, is_date, parse_numbers
from skforecast_bn.io.holdings import _words
from skforecast_bn.io.holdings._cells import Cell, Row
from skforecast_bn.io.holdings._money import is_currency, is_usual_code
from skforecast_bn.io.holdings._tables import Table

_MIN_SHARE_OF_CODES = 0.8  # The share of its cells that makes a column one of ISINs or tickers.
_N_DATES_TESTED = 3  # A column holds dates if it starts with so many.
# Digits under these headings are codes, and never amounts.
_TEXT_ROLES = ("ticker", "isin", "register", "code", "currency", "side", "type")
# "Long" and "Short" under these headings name no holding.
_LONG_OR_SHORT_ROLES = ("side", "term")
_NAME_OR_NO_ROLE = (_words.NO_ROLE, *_words.NAME_ROLES)
_LETTER = re.compile(r"[^\W\d]")


@dataclass(eq=False)
class Column:
    """One column of a table.

    Attributes
    ----------
    position : int
        Its place in the table, from 0.
    heading : str
        The text above it.
    role : str
        The role that the heading proposes.
    cells : list of Cell
        Its cell in each row of the table.
    texts : list of str
        The texts of the cells that are not blank, without those of titles and footers.
    is_numeric : bool
        Whether it holds amounts. The attributes below are set only if it does.
    numbers : ndarray of shape (n_rows,)
        The number in each cell times the heading's unit, or NaN.
    rounding : ndarray of shape (n_rows,)
        The largest rounding error of each number: half a unit of its last digit.
    decimal : {".", ","}
        The decimal mark.
    ambiguous_number : str or None
        A number such as "5.000", if the file does not show the decimal mark.
    """

    position: int
    heading: str
    role: str
    cells: list[Cell]
    texts: list[str]
    is_numeric: bool
    numbers: Floats = field(default_factory=lambda: np.empty(0))
    rounding: Floats = field(default_factory=lambda: np.empty(0))
    decimal: str = "."
    ambiguous_number: str | None = None

    def cell_in(self, row: Row) -> Cell:
        """Return this column's cell in a row."""
        return row.cell(self.position)

    def share_matching(self, pattern: re.Pattern[str]) -> float:
        """Return the share of the texts that a pattern matches whole, or 0 without texts."""
        if not self.texts:
            return 0.0
        matches = [text for text in self.texts if pattern.fullmatch(text)]
        return len(matches) / len(self.texts)

    @property
    def is_text(self) -> bool:
        """Whether the column holds something, and not amounts."""
        return bool(self.texts) and not self.is_numeric

    @property
    def is_dates(self) -> bool:
        """Whether the column holds dates."""
        return self.is_text and all(map(is_date, self.texts[:_N_DATES_TESTED]))

    @property
    def is_percent(self) -> bool:
        """Whether all the numbers are written with a % sign."""
        return all(cell.unit == "%" for cell in self.cells if cell.is_amount)

    @property
    def has_currency_signs(self) -> bool:
        """Whether any number is written with a currency's sign or code."""
        return any(cell.currency_sign for cell in self.cells)


def numeric_columns(columns: list[Column]) -> list[Column]:
    """Return the columns that hold amounts."""
    return [column for column in columns if column.is_numeric]


def text_columns(columns: list[Column]) -> list[Column]:
    """Return the columns that hold something other than amounts."""
    return [column for column in columns if column.is_text]


def first_with_role(columns: list[Column], *roles: str) -> Column | None:
    """Return the first column with the first of the roles that any column has."""
    for role in roles:
        for column in columns:
            if column.role == role:
                return column
    return None


# Numbers or texts.


def read_columns(table: Table, decimal: str | None) -> list[Column]:
    """Return all the columns of a table, with their numbers read."""
    records = _full_records(table.rows)
    columns = [_make_column(table, position, records) for position in range(len(table.headings))]
    numeric_names = _numeric_column_of_names(table, columns)
    if numeric_names is not None:
        numeric_names.is_numeric = False

    numeric = numeric_columns(columns)
    _set_decimal_marks(numeric, table.sheet.separator, decimal)
    for column in numeric:
        unit = 1.0 if column.role == "price" else _words.unit_of(column.heading)
        rounding = [_rounding_error(cell, column.decimal) for cell in column.cells]
        column.numbers = unit * parse_cells(column.cells, column.decimal)
        column.rounding = unit * np.array(rounding)
    return columns


def parse_cells(cells: list[Cell], decimal: str) -> Floats:
    """Return the number in each cell, with NaN where there is none under this decimal mark."""
    written = ["" if cell.number is None else cell.number for cell in cells]
    numbers, _ = parse_numbers(pd.Series(written, dtype=object), decimal)
    return numbers


def _full_records(rows: list[Row]) -> list[Row]:
    """Return the rows that show what a column holds, which titles and footers do not.

    They have an amount, and fill at least half as many cells as the fullest such row.
    """
    records = [row for row in rows if row.has_amount and len(row.texts) > 1]
    max_filled = max((len(row.texts) for row in records), default=0)
    return [row for row in records if len(row.texts) >= max_filled / 2]


def _make_column(table: Table, position: int, records: list[Row]) -> Column:
    heading = table.headings[position]
    role = _words.role_of(heading)
    record_cells = [row.cell(position) for row in records]
    filled_cells = [cell for cell in record_cells if not cell.is_blank]
    if not filled_cells and role in _NAME_OR_NO_ROLE:  # NA and NAN are tickers too.
        filled_cells = [cell for cell in record_cells if cell.text.isalpha()]
    return Column(
        position=position,
        heading=heading,
        role=role,
        cells=[row.cell(position) for row in table.rows],
        texts=[cell.text for cell in filled_cells],
        is_numeric=_holds_amounts(filled_cells, role),
    )


def _holds_amounts(filled_cells: list[Cell], role: str) -> bool:
    """Return whether at least half of a column's cells are numbers, and these are no labels."""
    if role in _TEXT_ROLES:
        return False
    # Under "Account", 1234567 is a label, but 1,234.50 is money.
    are_labels = role in ("name", "account") and all(
        cell.text.isalnum() or cell.is_words for cell in filled_cells
    )
    if are_labels:
        return False
    n_amounts = sum(cell.is_amount for cell in filled_cells)
    return n_amounts > 0 and n_amounts >= len(filled_cells) / 2


def _numeric_column_of_names(table: Table, columns: list[Column]) -> Column | None:
    """Return the column that must give the names even if it holds numbers, such as the code 7203.

    That is the first column of a typed list. Another table needs one only if it has no text.
    """
    candidates = [column for column in columns if column.texts and column.role in _NAME_OR_NO_ROLE]
    if not candidates:
        return None
    if table.is_typed:
        return candidates[0]
    if any(column.role not in _LONG_OR_SHORT_ROLES for column in text_columns(columns)):
        return None
    for column in candidates:
        if any(map(_LETTER.search, column.texts)):  # "3M" was taken for three million.
            return column
    return candidates[0]


def _set_decimal_marks(numeric: list[Column], separator: str, stated_mark: str | None) -> None:
    """Give each column the stated decimal mark, or else that which the file's numbers show."""
    if stated_mark is not None:
        for column in numeric:
            column.decimal = stated_mark
        return

    written_numbers = {}
    for column in numeric:
        written_numbers[column.position] = [cell.number for cell in column.cells if cell.is_amount]
    customary_marks = _customary_decimal_marks(separator)
    marks, _ = find_decimal_marks(written_numbers, customary_marks)
    for column in numeric:
        mark = marks[column.position]
        if mark is None:
            _, example = find_decimal_marks(written_numbers, customary_marks, [column.position])
            column.ambiguous_number = example
        else:
            column.decimal = mark


def _customary_decimal_marks(separator: str) -> dict[str, str]:
    """Return the decimal mark of a file whose only mark is the key, where custom settles it.

    So "5,000" is five thousand, unless semicolons part the cells. "5.000" is five where commas do.
    """
    if separator == ";":
        return {}
    if separator == ",":
        return {",": ".", ".": "."}
    return {",": "."}


def _rounding_error(cell: Cell, decimal: str) -> float:
    """Return half a unit of a number's last digit: 0.005 for 84.35."""
    if isinstance(cell.number, str):
        _, _, fraction = cell.number.partition(decimal)
    else:
        _, _, fraction = cell.text.partition(".")
    n_decimals = sum(character.isdigit() for character in fraction)
    return 0.5 * 10.0**-n_decimals


# The columns of currencies.


def currency_columns(columns: list[Column]) -> list[Column]:
    """Return the columns that give currencies, by their heading or their content."""
    return [column for column in text_columns(columns) if _holds_currencies(column)]


def _holds_currencies(column: Column) -> bool:
    if column.role == "currency":
        return True
    # As the name of a holding, "USD" is cash.
    if column.role in _words.NAME_ROLES or column.position == 0:
        return False
    if all(map(is_usual_code, column.texts)):
        return True
    return not column.heading and all(map(is_currency, column.texts))


# The columns of identifiers and names.


class NameColumns(NamedTuple):
    """The column of identifiers, and that of names if there is one. They may be the same."""

    identifier: Column
    name: Column | None


def find_name_columns(columns: list[Column], known_assets: Collection[str]) -> NameColumns:
    """Choose the column by which holdings are matched to prices, and that of their full names."""
    currencies = currency_columns(columns)
    candidates = [
        column
        for column in text_columns(columns)
        if column not in currencies and _may_name_holdings(column)
    ]
    if not candidates:
        raise ValueError("No column names the holdings. Add one with the heading 'ticker'.")
    identifier = _choose_identifier(candidates, known_assets)
    full_names = [column for column in candidates if _holds_full_names(column)]
    name = max(full_names, key=_merit_as_name, default=None)
    return NameColumns(identifier, name)


def _may_name_holdings(column: Column) -> bool:
    if column.role in _words.NAME_ROLES:
        return True
    return column.role not in _LONG_OR_SHORT_ROLES and not column.is_dates


def _choose_identifier(candidates: list[Column], known_assets: Collection[str]) -> Column:
    """Return the column with most known assets, then the best rank, then most distinct texts."""
    any_headed_as_names = any(column.role in _words.NAME_ROLES for column in candidates)

    def count_known_assets(column: Column) -> int:
        # A sector or a country may share its name with a series of prices, such as Energy.
        is_description = (
            any_headed_as_names
            and column.role not in _words.NAME_ROLES
            and column.share_matching(_words.TICKER) == 0
        )
        if is_description:
            return 0
        return len({text.lower() for text in column.texts if text.lower() in known_assets})

    def merit(column: Column) -> tuple[int, int, int]:
        return count_known_assets(column), -_rank_as_identifier(column), _count_distinct(column)

    return max(candidates, key=merit)


def _rank_as_identifier(column: Column) -> int:
    """Rank a column by how likely it is that files of prices go by its texts. 0 is the best."""
    # Over a column of text, a heading such as "Position" proposes no amount.
    has_vague_heading = column.role == _words.NO_ROLE or column.role in _words.VALUE_ROLES
    varies = _is_mostly_distinct(column)
    holds_isins = column.share_matching(_words.ISIN) >= _MIN_SHARE_OF_CODES
    holds_tickers = varies and column.share_matching(_words.TICKER) >= _MIN_SHARE_OF_CODES
    has_several_rows = len([cell for cell in column.cells if cell.text]) > 1
    from_best_to_worst = [
        column.role == "ticker",
        holds_isins,
        column.role == "code" and varies,
        has_vague_heading and holds_tickers and column.position == 0,
        column.role == "name" and varies,
        column.role in _words.NAME_ROLES,
        has_vague_heading and holds_tickers and has_several_rows,
        has_vague_heading and varies,
        has_vague_heading,
    ]
    for rank, applies in enumerate(from_best_to_worst):
        if applies:
            return rank
    return len(from_best_to_worst)


def _holds_full_names(column: Column) -> bool:
    """Return whether a column is headed as names, or has varied phrases such as "Alder Inc"."""
    if column.role == "name":
        return True
    has_vague_heading = bool(column.heading) and column.role in (_words.NO_ROLE, "value")
    has_phrases = any(" " in text for text in column.texts)
    return has_vague_heading and has_phrases and _is_mostly_distinct(column)


def _merit_as_name(column: Column) -> tuple[bool, int, int]:
    """Order columns by their heading, then by their distinct texts, then by their length."""
    n_characters = sum(map(len, column.texts))
    return column.role == "name", _count_distinct(column), n_characters


def _count_distinct(column: Column) -> int:
    return len(set(column.texts))


def _is_mostly_distinct(column: Column) -> bool:
    """Return whether the texts differ from row to row, as names do and sectors do not."""
    return _count_distinct(column) > len(column.texts) / 2
