"""A table's columns: their numbers or texts, and those that name and describe a holding."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats
from skforecast_bn.data.parsing import find_decimals, is_date, parse_numbers
from skforecast_bn.io.holdings import _words
from skforecast_bn.io.holdings._cells import Cell, Row
from skforecast_bn.io.holdings._money import USUAL_CODES, is_currency
from skforecast_bn.io.holdings._tables import Table

_MOST = 0.8  # The share of its cells that make a column one of ISINs or tickers.
_NEVER_AMOUNTS = ("ticker", "isin", "register", "code", "currency", "side", "type")


@dataclass(eq=False)
class Column:
    """One column, with an entry for each row of its table.

    ``numbers`` is NaN where a cell holds none. ``rounding`` is half a unit of each number's last
    digit. ``doubt`` is a number whose decimal mark the file does not show.
    """

    at: int
    heading: str
    role: str
    cells: list[Cell]
    texts: list[str]
    is_numeric: bool
    numbers: Floats = field(default_factory=lambda: np.empty(0))
    rounding: Floats = field(default_factory=lambda: np.empty(0))
    decimal: str = "."
    doubt: str | None = None

    def share(self, pattern: re.Pattern[str]) -> float:
        """Return the share of the texts that a pattern matches whole."""
        return sum(bool(pattern.fullmatch(text)) for text in self.texts) / max(len(self.texts), 1)

    @property
    def is_percent(self) -> bool:
        """Whether all the numbers are written with a % sign."""
        return all(cell.unit == "%" for cell in self.cells if cell.is_amount)

    @property
    def is_dates(self) -> bool:
        """Whether the column holds dates."""
        return not self.is_numeric and bool(self.texts) and all(map(is_date, self.texts[:3]))


def read_columns(table: Table, decimal: str | None) -> list[Column]:
    """Return all the columns of a table, with their numbers read."""
    records = _records(table.rows)
    columns = [_column(table, at, records) for at in range(len(table.headings))]
    _find_numeric_names(table, columns)
    numeric = [column for column in columns if column.is_numeric]
    written = {
        column.at: [cell.number for cell in column.cells if cell.is_amount] for column in numeric
    }
    presumed = _presumed_marks(table.sheet.separator)
    marks, _ = find_decimals(written, presumed)
    for column in numeric:
        column.decimal = decimal or marks[column.at] or "."
        if decimal is None and marks[column.at] is None:
            _, column.doubt = find_decimals(written, presumed, [column.at])
        scale = _words.scale_of(column.heading) if column.role != "price" else 1.0
        column.numbers = scale * numbers_of(column.cells, column.decimal)
        column.rounding = scale * np.array([_rounding(c, column.decimal) for c in column.cells])
    return columns


def _find_numeric_names(table: Table, columns: list[Column]) -> None:
    """Take a column of numbers for the names if no other has any, as with codes such as 7203."""
    unnamed = [column for column in columns if column.texts and column.role in ("", *_words.NAMES)]
    others = [column for column in columns if column.texts and column.role not in ("term", "side")]
    has_names = any(not column.is_numeric for column in others)
    if not unnamed or (has_names and not table.is_typed):
        return
    with_letters = [c for c in unnamed if any(re.search(r"[^\W\d]", text) for text in c.texts)]
    names = unnamed[0] if table.is_typed or not with_letters else with_letters[0]
    names.is_numeric = False


def numbers_of(cells: list[Cell], decimal: str) -> Floats:
    """Return the cells' numbers, with NaN where there is none under this decimal mark."""
    written = ["" if cell.number is None else cell.number for cell in cells]
    numbers, _ = parse_numbers(pd.Series(written, dtype=object), decimal)
    return numbers


def _records(rows: list[Row]) -> list[Row]:
    """Return the rows that show what a column holds, which titles and footers do not."""
    with_amounts = [row for row in rows if row.has_amount and len(row.texts) > 1]
    widest = max((len(row.texts) for row in with_amounts), default=0)
    return [row for row in with_amounts if 2 * len(row.texts) >= widest]


def _column(table: Table, at: int, records: list[Row]) -> Column:
    heading = table.headings[at]
    role = _words.role_of(heading)
    filled = [row.at(at) for row in records if not row.at(at).is_blank]
    if not filled and role in ("", *_words.NAMES):  # NA and NAN are tickers too.
        filled = [row.at(at) for row in records if row.at(at).text.isalpha()]
    n_amounts = sum(cell.is_amount for cell in filled)
    is_numeric = n_amounts > 0 and 2 * n_amounts >= len(filled)
    is_label = role in ("name", "account") and all(
        cell.text.isalnum() or cell.is_words for cell in filled
    )
    if role in _NEVER_AMOUNTS or is_label:
        is_numeric = False
    cells = [row.at(at) for row in table.rows]
    return Column(at, heading, role, cells, [cell.text for cell in filled], is_numeric)


def _presumed_marks(separator: str) -> dict[str, str]:
    """Return the decimal mark of a file whose only mark is the key, where custom settles it."""
    if separator == ";":
        return {}
    if separator == ",":
        return {",": ".", ".": "."}
    return {",": "."}


def _rounding(cell: Cell, decimal: str) -> float:
    if isinstance(cell.number, str):
        fraction = cell.number.partition(decimal)[2]
    else:
        fraction = cell.text.partition(".")[2]
    return 0.5 * 10.0 ** -sum(map(str.isdigit, fraction))


def currency_columns(columns: list[Column]) -> list[Column]:
    """Return the columns that give currencies, by their heading or their content."""
    found = []
    for column in columns:
        if column.is_numeric or not column.texts or column.role in _words.NAMES:
            continue
        all_usual = all(text.upper() in USUAL_CODES for text in column.texts)
        unheaded = not column.heading and column.at > 0 and all(map(is_currency, column.texts))
        if column.role == "currency" or unheaded or (all_usual and column.at > 0):
            found.append(column)
    return found


def name_columns(
    columns: list[Column], known: Collection[str]
) -> tuple[Column | None, Column | None]:
    """Return the column of identifiers, and that of names. They may be the same."""
    currencies = currency_columns(columns)
    texts = [column for column in columns if column.texts and not column.is_numeric]
    candidates = [
        column
        for column in texts
        if column not in currencies
        and column.role not in ("side", "term")
        and (column.role in _words.NAMES or not column.is_dates)
    ]
    if not candidates:
        return None, None

    has_identifiers = any(column.role in _words.NAMES for column in candidates)

    def n_known(column: Column) -> int:
        # A sector or a country may share its name with a series of prices, such as Energy.
        if has_identifiers and column.role not in _words.NAMES and not column.share(_words.TICKER):
            return 0
        return len({text.lower() for text in column.texts if text.lower() in known})

    def as_identifier(column: Column) -> tuple[int, int, int]:
        return n_known(column), _rank_as_identifier(column), len(set(column.texts))

    def as_name(column: Column) -> tuple[bool, int, int]:
        return column.role == "name", len(set(column.texts)), sum(map(len, column.texts))

    identifier = max(candidates, key=as_identifier)
    names = [column for column in candidates if _may_be_names(column)]
    return identifier, max(names, key=as_name, default=None)


def _varies(column: Column) -> bool:
    return len(column.texts) == 1 or 2 * len(set(column.texts)) > len(column.texts)


def _may_be_names(column: Column) -> bool:
    if column.role == "name":
        return True
    has_phrases = any(" " in text for text in column.texts)
    return bool(column.heading) and column.role in ("", "value") and _varies(column) and has_phrases


def _rank_as_identifier(column: Column) -> int:
    """Rank a column by how likely it is that files of prices go by its texts."""
    n_rows = sum(bool(cell.text) for cell in column.cells)
    is_unnamed = column.role in ("", *_words.VALUES)
    from_best_to_worst = [
        column.role == "ticker",
        column.share(_words.ISIN) >= _MOST,
        column.role == "code" and _varies(column),
        is_unnamed and column.at == 0 and _varies(column) and column.share(_words.TICKER) >= _MOST,
        column.role == "name" and _varies(column),
        column.role in _words.NAMES,
        is_unnamed and _varies(column) and n_rows > 1 and column.share(_words.TICKER) >= _MOST,
        is_unnamed and _varies(column),
        is_unnamed,
    ]
    return -from_best_to_worst.index(True) if any(from_best_to_worst) else -len(from_best_to_worst)
