"""A table's rows, sorted into lines with an amount, titles and notices."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from skforecast_bn.io.holdings import _words
from skforecast_bn.io.holdings._cells import Row
from skforecast_bn.io.holdings._columns import (
    Column,
    currency_columns,
    find_name_columns,
    text_columns,
)
from skforecast_bn.io.holdings._money import PENCE, find_currency_sign, is_currency
from skforecast_bn.io.holdings._roles import Roles
from skforecast_bn.io.holdings._tables import Table, no_amount_error, unreadable_row_error

_MAX_WEIGHT = 3.0  # Bare numbers below this are weights: nobody asks the risk of three dollars.
_MAX_TITLE_LENGTH = 60  # In characters. A longer line is a notice.
_MAX_COLUMNS_OF_PLAIN_LIST = 3  # In so narrow a table, a name alone is a holding without an amount.
_PERCENT = 100
_BASIS_POINTS = 10_000

# "7203 トヨタ自動車", as in East Asia: the name is not in Latin letters.
_CODE_THEN_NAME = re.compile(r"(?P<code>\d{3}[0-9A-Z]\d{0,2})\s+(?P<name>.*[^\x00-\u024f].*)")
# "Apple Inc (AAPL)".
_NAME_THEN_CODE = re.compile(r"(?P<name>.+?)\s*\((?P<code>[\w.:-]+)\)")
_HEADING_OF_ACCOUNT_CURRENCY = re.compile("account|base|konto")
_HEADING_IN_PERCENT = re.compile("%|percent|pct")


@dataclass(eq=False)
class Line:
    """A row with an amount: a holding or a total. What the file does not say is NaN, None or ""."""

    row: Row
    place: str  # Where the row is, for a message.
    id: str
    name: str = ""
    is_known: bool = False  # Whether the id or the name is that of a known asset.
    kind: str = "security"

    quantity: float = math.nan
    price: float = math.nan
    value: float = math.nan
    weight: float = math.nan
    notional: float = math.nan
    multiplier: float = math.nan
    exchange_rate: float = math.nan

    # Half a unit of each number's last digit.
    quantity_rounding: float = 0.0
    price_rounding: float = 0.0
    value_rounding: float = 0.0

    # Currencies as the file writes them.
    value_sign: str = ""  # Beside the value, or in its heading.
    price_sign: str = ""  # Beside the price, or in its heading.
    listing_currency_text: str = ""  # In the column of currencies.
    value_currency_text: str = ""  # In a column of currencies that belongs to the value.

    # The codes that follow from those.
    value_currency: str | None = None
    price_currency: str | None = None

    section: str = ""  # The title under which the line stands.
    type_text: str = ""  # The line's text under headings such as "Type" and "Asset class".
    other_texts: dict[str, str] = field(default_factory=dict)  # By heading.
    readings: list[str] = field(default_factory=list)  # How the line was read, for the user.

    @property
    def implied_factor(self) -> float:
        """The absolute value of value / (quantity × price), or NaN if the line does not tell."""
        product = self.quantity * self.price
        if product == 0:
            return math.nan
        return abs(self.value / product)


class SkippedRow(NamedTuple):
    """A row that is no holding, and why."""

    number: int
    text: str
    reason: str


@dataclass
class HoldingsTable:
    """A table of holdings, with the role of its columns and the fate of its rows.

    Attributes
    ----------
    raw : Table
        The headings and the rows.
    columns : list of Column
        All the columns.
    roles : Roles
        The columns of amounts.
    identifier_column, name_column : Column
        The columns that name the holdings. The second may be None.
    lines, totals : list of Line
        The holdings, and the file's sums of them. ``lines`` has both until they are told apart.
    loose_rows : list of Row
        Titles and notices, in which a total may be stated.
    skipped : list of SkippedRow
        The rows that are no holdings.
    warnings : list of str
        What the user must be told.
    """

    raw: Table
    columns: list[Column]
    roles: Roles
    identifier_column: Column
    name_column: Column | None
    lines: list[Line] = field(default_factory=list)
    totals: list[Line] = field(default_factory=list)
    loose_rows: list[Row] = field(default_factory=list)
    skipped: list[SkippedRow] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def skip(self, row: Row, reason: str) -> None:
        """Record a row that is no holding."""
        self.skipped.append(SkippedRow(row.number, row.text, reason))

    def lacks_quantity(self, line: Line) -> bool:
        """Return whether the table has quantities and this line has none, as cash and totals do."""
        return self.roles.quantity is not None and math.isnan(line.quantity)


def all_lines(tables: list[HoldingsTable]) -> list[Line]:
    """Return the lines of all the tables, in order."""
    return [line for table in tables for line in table.lines]


def read_lines(
    raw: Table, columns: list[Column], roles: Roles, known_assets: Collection[str]
) -> HoldingsTable:
    """Make a line of each row that has an amount, and account for every other row."""
    identifier_column, name_column = find_name_columns(columns, known_assets)
    table = HoldingsTable(raw, columns, roles, identifier_column, name_column)
    currencies = currency_columns(columns)
    lot_column = _find_lot_column(columns)

    # The titles above a repeated header divide the table into sections. A single one does not.
    headers_ahead = []  # Their line numbers, with the next one last.
    if len(raw.titles) > 1:
        headers_ahead = sorted(raw.titles, reverse=True)
    section = ""
    after_break = True  # Whether no line has come since the start, a blank row or a title.
    for index, row in enumerate(raw.rows):
        while headers_ahead and headers_ahead[-1] < row.number:
            section = raw.titles[headers_ahead.pop()]

        if not row.texts:
            after_break = True
        elif lot_column is not None and _words.normalise(lot_column.cell_in(row).text) == "lot":
            table.skip(row, "a lot of the line above")
        elif _is_line(table, row, after_break, known_assets):
            line = _make_line(table, index, currencies, known_assets)
            line.section = section
            table.lines.append(line)
            after_break = False
        else:
            _skip_row_without_amount(table, row, after_break, known_assets)
            if len(row.texts) == 1 and len(row.text) <= _MAX_TITLE_LENGTH:
                section = row.text
                after_break = True

    if roles.weight is not None:
        _convert_weights_to_fractions(table, roles.weight)
    if len(roles.amounts) == 1:
        _apply_units_of_cells(table, roles.amounts[0])
    return table


# Which rows are lines.


def _find_lot_column(columns: list[Column]) -> Column | None:
    """Return the column that marks some rows as "Lot", and those that sum them as "Summary"."""
    for column in columns:
        marks = {text.lower() for text in column.texts}
        if "lot" in marks and marks & {"summary", "position"}:
            return column
    return None


def _row_label(table: HoldingsTable, row: Row) -> str:
    """Return a row's identifier, or else its name, or else the best of its other texts."""
    for column in (table.identifier_column, table.name_column):
        if column is not None:
            cell = column.cell_in(row)
            if not cell.is_blank or cell.text.isalpha():  # NA and NAN are tickers.
                return cell.text

    words = [cell.text for cell in row.cells if cell.is_words and not is_currency(cell.text)]
    words_for_total = [text for text in words if _words.MAYBE_TOTAL.occur_in(text)]
    other_identifiers = [
        column.cell_in(row).text for column in table.columns if column.role in _words.NAME_ROLES
    ]
    for text in words_for_total + other_identifiers + words:
        if text:
            return text
    return ""


def _looks_like_asset(label: str, known_assets: Collection[str]) -> bool:
    """Return whether a label is a known asset, or has the form of a ticker or an ISIN."""
    if label.lower() in known_assets:
        return True
    is_code = bool(_words.TICKER.fullmatch(label) or _words.ISIN.fullmatch(label))
    return is_code and not _words.TOTAL.occur_in(label.lower())


def _is_line(
    table: HoldingsTable, row: Row, after_break: bool, known_assets: Collection[str]
) -> bool:
    """Return whether a row has an amount where the table's amounts are, and is no footer."""
    amount_columns = table.roles.amounts
    if not any(column.cell_in(row).is_amount for column in amount_columns):
        return False

    is_lone_number = len(row.texts) == 1 and not table.identifier_column.cell_in(row).text
    if is_lone_number and not table.lines:
        return False

    label = _row_label(table, row)
    # "Buying power:, 410.25", set apart below a table that has several columns of amounts.
    is_labelled_footer = label.endswith(":") and after_break and bool(table.lines)
    if is_labelled_footer and len(amount_columns) > 1:
        return False

    # "Total, 9650.25" under a wider table: its number is not in the column that it sums.
    is_cut_short = len(row.cells) <= max(column.position for column in amount_columns)
    if is_cut_short and _words.MAYBE_TOTAL.occur_in(label):
        return _looks_like_asset(label, known_assets)

    cells_beyond_header = row.cells[len(table.raw.headings) :]
    if any(cell.text for cell in cells_beyond_header):
        raise unreadable_row_error(row, table.raw.place(row))
    return True


def _skip_row_without_amount(
    table: HoldingsTable, row: Row, after_break: bool, known_assets: Collection[str]
) -> None:
    """Record a row as a title or a notice. Refuse it if it seems to be a holding."""
    roles = table.roles
    label = _row_label(table, row)
    place = table.raw.place(row)
    n_columns = len(table.raw.headings)
    has_several_texts = len(row.texts) > 1
    has_every_column = len(row.cells) >= n_columns

    # Where the row stands, and how much of the table's form it has.
    is_total = _words.MAYBE_TOTAL.occur_in(row.texts[0])
    is_among_lines = not after_break and not is_total and not label.endswith(":")
    is_full_row = has_several_texts and has_every_column
    is_in_plain_list = n_columns <= _MAX_COLUMNS_OF_PLAIN_LIST and len(label) <= _MAX_TITLE_LENGTH

    # Whether it names a holding. "USD" on a short row below the table has a ticker's form only.
    is_currency_footer = after_break and not has_every_column and is_currency(label)
    has_asset_label = _looks_like_asset(label, known_assets) and not is_currency_footer
    seems_held = (
        label.lower() in known_assets
        or (has_asset_label and (has_several_texts or is_in_plain_list))
        or (is_among_lines and is_in_plain_list and bool(label))
    )

    has_price = roles.price is not None and roles.price.cell_in(row).is_amount
    has_words_for_amount = any(column.cell_in(row).is_words for column in roles.amounts)
    if has_words_for_amount and (seems_held or has_price or (is_among_lines and is_full_row)):
        raise unreadable_row_error(row, place)
    if has_price:
        table.skip(row, "a price without a quantity")
        return
    if seems_held:
        raise no_amount_error(label)

    if is_among_lines and (has_asset_label or is_full_row):
        table.warnings.append(f"{label!r} on {place} has no amount, and was left out.")
    table.loose_rows.append(row)
    if has_several_texts or len(label) > _MAX_TITLE_LENGTH:
        table.skip(row, "a notice")
    else:
        table.skip(row, "a title")


# What a line holds.


def _make_line(
    table: HoldingsTable, index: int, currencies: list[Column], known_assets: Collection[str]
) -> Line:
    """Make a line of the table's row at ``index``. ``currencies`` are the columns of them."""
    row = table.raw.rows[index]
    line = Line(row, table.raw.place(row), id=_row_label(table, row))
    if table.name_column is not None:
        line.name = table.name_column.cell_in(row).text
    _split_code_from_name(line, known_assets)
    line.is_known = line.id.lower() in known_assets or line.name.lower() in known_assets

    _check_amounts_are_numbers(line, table.roles, index)
    _read_numbers(line, table.roles, index)
    _read_currency_signs(line, table.roles)
    if currencies:
        _read_currency_columns(line, table.roles, currencies)

    already_read = [table.identifier_column, table.name_column, *currencies]
    for column in text_columns(table.columns):
        if column.heading and column not in already_read:
            line.other_texts.setdefault(column.heading, column.cell_in(row).text_unless_blank)
    types = [column.cell_in(row).text for column in table.columns if column.role == "type"]
    line.type_text = " ".join(types)
    return line


def _split_code_from_name(line: Line, known_assets: Collection[str]) -> None:
    """Split an id that holds both a code and a name."""
    if line.id.lower() in known_assets:
        return
    match = _CODE_THEN_NAME.fullmatch(line.id)
    if match is None:
        match = _NAME_THEN_CODE.fullmatch(line.id)
        if match is None:
            return
        # Brackets may hold something else, as in "Cash (EUR)".
        is_code = match["code"].lower() in known_assets or _words.ISIN.fullmatch(match["code"])
        if not is_code:
            return
    line.id = match["code"]
    line.name = match["name"]


def _check_amounts_are_numbers(line: Line, roles: Roles, index: int) -> None:
    """Refuse an amount that is written but cannot be read."""
    for column in roles.amounts:
        cell = column.cells[index]
        if cell.is_amount and math.isnan(column.numbers[index]):
            raise ValueError(
                f"{cell.text!r} on {line.place} is no number with the decimal mark "
                f"{column.decimal!r}."
            )
        is_garbled_number = cell.is_words and cell.text != line.id and re.search(r"\d", cell.text)
        if is_garbled_number:
            raise ValueError(
                f"{cell.text!r} under {column.heading!r} on {line.place} is no number."
            )


def _read_numbers(line: Line, roles: Roles, index: int) -> None:
    """Copy a row's numbers to its line. A bare amount is a value until its unit is settled."""

    def number_in(column: Column | None) -> float:
        if column is None:
            return math.nan
        return float(column.numbers[index])

    def rounding_in(column: Column | None) -> float:
        if column is None:
            return 0.0
        return float(column.rounding[index])

    line.quantity = number_in(roles.quantity)
    line.price = number_in(roles.price)
    line.value = number_in(roles.money)
    line.weight = number_in(roles.weight)
    line.notional = number_in(roles.notional)
    line.multiplier = number_in(roles.multiplier)
    line.exchange_rate = number_in(roles.rate)
    line.quantity_rounding = rounding_in(roles.quantity)
    line.price_rounding = rounding_in(roles.price)
    line.value_rounding = rounding_in(roles.money)


def _read_currency_signs(line: Line, roles: Roles) -> None:
    """Note the currency signs of the value and the price: in the cell, or else in the heading."""
    if roles.money is not None:
        sign_in_cell = roles.money.cell_in(line.row).currency_sign
        line.value_sign = sign_in_cell or find_currency_sign(roles.money.heading)
    if roles.price is not None:
        sign_in_cell = roles.price.cell_in(line.row).currency_sign
        line.price_sign = sign_in_cell or _currency_of_price_heading(roles.price.heading)


def _currency_of_price_heading(heading: str) -> str:
    if _words.IN_PENCE.occur_in(heading):
        return PENCE
    return find_currency_sign(heading)


def _read_currency_columns(line: Line, roles: Roles, currencies: list[Column]) -> None:
    """Note the currency in which the holding is listed, and the value's own if it has a column."""
    listing_column = _currency_column_beside(roles.price, line.row, currencies)
    if listing_column is None:
        listing_column = _first_listing_currency_column(currencies)
    line.listing_currency_text = listing_column.cell_in(line.row).text_unless_blank

    if len(currencies) > 1:
        value_column = _currency_column_beside(roles.value, line.row, currencies)
        if value_column is not None:
            line.value_currency_text = value_column.cell_in(line.row).text_unless_blank


def _currency_column_beside(
    amounts: Column | None, row: Row, currencies: list[Column]
) -> Column | None:
    """Return the column of currencies that belongs to a column of amounts, if there is one.

    Where the first currency follows a number, as in "84.35,USD", each belongs to the number before
    it. Otherwise each belongs to the number after it.
    """
    if amounts is None:
        return None
    before_first_currency = row.cell(max(currencies[0].position - 1, 0))
    offset = 1 if before_first_currency.is_amount else -1
    for column in currencies:
        if column.position == amounts.position + offset:
            return column
    return None


def _first_listing_currency_column(currencies: list[Column]) -> Column:
    """Return the first column of currencies that is not the account's, or else the first."""
    for column in currencies:
        if not _HEADING_OF_ACCOUNT_CURRENCY.search(column.heading.lower()):
            return column
    return currencies[0]


# The units of amounts.


def _lines_not_named_total(table: HoldingsTable) -> list[Line]:
    return [line for line in table.lines if not _words.TOTAL.occur_in(line.id)]


def _convert_weights_to_fractions(table: HoldingsTable, column: Column) -> None:
    """Divide the weights that are in percent or in basis points."""
    weights = [line.weight for line in _lines_not_named_total(table)]
    divisor = _weight_divisor(column.heading, weights)
    if divisor == 1 and table.roles.amounts == [column]:
        _warn_if_fractions_may_be_percent(table, column)
    for line in table.lines:
        if column.cell_in(line.row).unit == "%":
            line.weight /= _PERCENT
        else:
            line.weight /= divisor


def _weight_divisor(heading: str, weights: list[float]) -> float:
    """Return what turns weights without a % sign into fractions: 1, 100 or 10,000.

    Weights are in percent if one is too large for a fraction. Under a heading that says percent,
    it is enough that their absolute sum is.
    """
    if _words.IN_BASIS_POINTS.occur_in(heading):
        return _BASIS_POINTS
    magnitudes = np.abs(np.nan_to_num(weights))
    if _HEADING_IN_PERCENT.search(heading.lower()):
        are_percent = magnitudes.sum() > _MAX_WEIGHT
    else:
        are_percent = magnitudes.max(initial=0) > _MAX_WEIGHT
    if are_percent:
        return _PERCENT
    return 1


def _warn_if_fractions_may_be_percent(table: HoldingsTable, column: Column) -> None:
    """Warn of a weight over 1 that was read as a fraction under a heading such as "Weight %"."""
    only_heading_says_percent = "%" in column.heading and not column.is_percent
    if only_heading_says_percent and np.nanmax(np.abs(column.numbers)) > 1:
        table.warnings.append(
            f"The weights under {column.heading!r} are small, and were read as fractions: 1.5 is "
            "150%. If they are percentages, write each with a % sign."
        )


def _apply_units_of_cells(table: HoldingsTable, column: Column) -> None:
    """In a table's only column of amounts, let "300 shares" and "60%" overrule the heading."""
    roles = table.roles
    bare_numbers_are_weights = column is roles.bare and _are_small_enough_for_weights(table, column)
    for line in table.lines:
        cell = column.cell_in(line.row)
        if column is roles.quantity:
            if cell.unit == "%":
                line.weight = line.quantity / _PERCENT
                line.quantity = math.nan
        elif column is roles.weight:
            if cell.unit == "shares":
                line.quantity = line.weight
                line.weight = math.nan
        elif cell.unit == "shares":
            line.quantity = line.value
            line.value = math.nan
        elif cell.unit == "%":
            line.weight = line.value / _PERCENT
            line.value = math.nan
        elif bare_numbers_are_weights and not cell.currency_sign:
            line.weight = line.value
            line.value = math.nan


def _are_small_enough_for_weights(table: HoldingsTable, column: Column) -> bool:
    """Return whether some amounts have no unit, and all the amounts are small."""
    lines = _lines_not_named_total(table)
    if all(column.cell_in(line.row).unit for line in lines):
        return False
    return max(abs(line.value) for line in lines) < _MAX_WEIGHT
