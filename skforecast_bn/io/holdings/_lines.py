"""A table's rows, sorted into holdings, totals and the rest."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from skforecast_bn.io.holdings import _words
from skforecast_bn.io.holdings._cells import Cell, Row
from skforecast_bn.io.holdings._columns import Column, currency_columns, name_columns
from skforecast_bn.io.holdings._money import is_currency, sign_in
from skforecast_bn.io.holdings._roles import Roles
from skforecast_bn.io.holdings._tables import Table, no_amount, unreadable

_LARGEST_WEIGHT = 3.0  # Bare numbers below this are weights: nobody asks the risk of three dollars.
_LONGEST_TITLE = 60  # Characters. A longer line is a notice.
_CODE_THEN_NAME = re.compile(r"(\d{3}[0-9A-Z]\d{0,2})\s+(.*[^\x00-\u024f].*)")  # As in East Asia.
_NAME_THEN_CODE = re.compile(r"(.+?)\s*\(([\w.:-]+)\)")


@dataclass(eq=False)
class Line:
    """A row with an amount. What the file does not say is NaN, None or empty."""

    row: Row
    place: str
    id: str
    name: str = ""
    quantity: float = math.nan
    price: float = math.nan
    value: float = math.nan
    weight: float = math.nan
    notional: float = math.nan
    multiplier: float = math.nan
    rate: float = math.nan
    value_rounding: float = 0.0
    price_rounding: float = 0.0
    quantity_rounding: float = 0.0
    sign: str = ""
    price_sign: str = ""
    listed_currency: str = ""
    value_currency: str = ""
    currency: str | None = None
    price_currency: str | None = None
    kind: str = "security"
    section: str = ""
    type: str = ""
    is_known: bool = False
    readings: list[str] = field(default_factory=list)
    texts: dict[str, str] = field(default_factory=dict)


@dataclass
class Part:
    """What one table holds. ``lines`` has the totals too, until they are told apart."""

    table: Table
    columns: list[Column]
    roles: Roles
    identifier: Column
    name: Column | None
    lines: list[Line] = field(default_factory=list)
    totals: list[Line] = field(default_factory=list)
    outside: list[Row] = field(default_factory=list)
    skipped: list[tuple[int, str, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def skip(self, row: Row, why: str) -> None:
        """Record a row that is no holding."""
        self.skipped.append((row.line, row.text, why))


def read_part(table: Table, columns: list[Column], roles: Roles, known: Collection[str]) -> Part:
    """Make a line of each row that has an amount, and account for every other row."""
    identifier, name = name_columns(columns, known)
    if identifier is None:
        raise ValueError("No column names the holdings. Add one with the heading 'ticker'.")
    part = Part(table, columns, roles, identifier, name)
    currencies = currency_columns(columns)
    lots = _lot_column(columns)
    titles = sorted(table.titles.items(), reverse=True)
    section = ""
    after_break = True
    for k, row in enumerate(table.rows):
        while titles and titles[-1][0] < row.line:
            title = titles.pop()[1]
            section = title if len(table.titles) > 1 else ""
        if not row.texts:
            after_break = True
        elif lots is not None and _words.fold(row.at(lots.at).text) == "lot":
            part.skip(row, "a lot of the line above")
        elif _is_record(part, row, after_break, known):
            line = _line(part, k, currencies, known)
            line.section = section
            part.lines.append(line)
            after_break = False
        else:
            _check_no_holding(part, row, after_break, known)
            if len(row.texts) == 1 and len(row.text) <= _LONGEST_TITLE:
                section = row.text
                after_break = True
    _settle_units(part)
    return part


def _lot_column(columns: list[Column]) -> Column | None:
    """Return the column that marks some rows as the lots of others."""
    for column in columns:
        marks = {text.lower() for text in column.texts}
        if "lot" in marks and marks & {"summary", "position"}:
            return column
    return None


def _label(part: Part, row: Row) -> str:
    """Return a row's identifier, or else its name, or else its first words."""
    for column in (part.identifier, part.name):
        if column is not None:
            cell = row.at(column.at)
            if not cell.is_blank or cell.text.isalpha():  # NA and NAN are tickers.
                return cell.text
    words = [cell.text for cell in row.cells if cell.is_words and not is_currency(cell.text)]
    totals = [text for text in words if _words.MAYBE_TOTAL.search(_words.fold(text))]
    identifiers = [row.at(c.at).text for c in part.columns if c.role in _words.NAMES]
    return next(filter(None, [*totals, *identifiers, *words]), "")


def _looks_held(label: str, known: Collection[str]) -> bool:
    is_code = _words.TICKER.fullmatch(label) or _words.ISIN.fullmatch(label)
    return label.lower() in known or bool(is_code and not _words.TOTAL.search(label.lower()))


def _is_record(part: Part, row: Row, after_break: bool, known: Collection[str]) -> bool:
    """Whether a row has an amount where the table's amounts are."""
    if len(row.texts) == 1 and part.lines == [] and not row.at(part.identifier.at).text:
        return False
    columns = part.roles.amounts
    if not any(row.at(column.at).is_amount for column in columns):
        return False
    label = _label(part, row)
    is_cut_short = len(row.cells) <= max(column.at for column in columns)
    if label.endswith(":") and after_break and part.lines and len(columns) > 1:
        return False
    if is_cut_short and _words.MAYBE_TOTAL.search(_words.fold(label)):
        return _looks_held(label, known)
    if any(cell.text for cell in row.cells[len(part.table.headings) :]):
        raise unreadable(row, part.table.place(row))
    return True


def _check_no_holding(part: Part, row: Row, after_break: bool, known: Collection[str]) -> None:
    """Skip a row without an amount, unless it seems to be a holding."""
    roles = part.roles
    label = _label(part, row)
    place = part.table.place(row)
    has_price = roles.price is not None and row.at(roles.price.at).is_amount
    has_words = any(row.at(column.at).is_words for column in roles.amounts)
    is_total = bool(_words.MAYBE_TOTAL.search(_words.fold(row.texts[0])))
    is_short_list = len(part.table.headings) <= 3 and len(label) <= _LONGEST_TITLE
    is_footer = after_break and len(row.cells) < len(part.table.headings) and is_currency(label)
    is_code = _looks_held(label, known) and not is_footer
    in_the_midst = not after_break and not is_total and not label.endswith(":")
    is_full = len(row.texts) > 1 and len(row.cells) >= len(part.table.headings)
    seems_held = label.lower() in known or (is_code and (len(row.texts) > 1 or is_short_list))
    seems_held = seems_held or (in_the_midst and is_short_list and bool(label))
    if has_words and (seems_held or has_price or (in_the_midst and is_full)):
        raise unreadable(row, place)
    if has_price:
        part.skip(row, "a price without a quantity")
        return
    if seems_held:
        raise no_amount(label)
    if in_the_midst and (is_code or is_full):
        part.warnings.append(f"{label!r} on {place} has no amount, and was left out.")
    part.outside.append(row)
    part.skip(
        row, "a title" if len(row.texts) == 1 and len(label) <= _LONGEST_TITLE else "a notice"
    )


def _line(part: Part, k: int, currencies: list[Column], known: Collection[str]) -> Line:
    roles = part.roles
    row = part.table.rows[k]
    line = Line(row, part.table.place(row), _label(part, row))
    if part.name is not None:
        line.name = row.at(part.name.at).text
    _split_code_from_name(line, known)
    line.is_known = line.id.lower() in known or line.name.lower() in known
    for role in ("quantity", "price", "value", "weight", "notional", "multiplier", "rate"):
        column = getattr(roles, role)
        if column is not None:
            setattr(line, role, float(column.numbers[k]))
    money = roles.value or roles.bare
    if money is not None:
        line.value = float(money.numbers[k])
        line.value_rounding = float(money.rounding[k])
        line.sign = money.cells[k].sign or sign_in(money.heading)
    if roles.price is not None:
        in_pence = _words.PENCE.search(_words.fold(roles.price.heading))
        headed = "GBX" if in_pence else sign_in(roles.price.heading)
        line.price_sign = roles.price.cells[k].sign or headed
        line.price_rounding = float(roles.price.rounding[k])
    if roles.quantity is not None:
        line.quantity_rounding = float(roles.quantity.rounding[k])
    _check_numbers(part, line, k)
    _read_currencies(line, roles, currencies)
    used = [part.identifier, part.name, *currencies]
    for column in part.columns:
        cell = column.cells[k]
        if column.heading and column.texts and not column.is_numeric and column not in used:
            line.texts.setdefault(column.heading, "" if cell.is_blank else cell.text)
        if column.role == "type":
            line.type = f"{line.type} {_words.fold(cell.text)}".strip()
    return line


def _check_numbers(part: Part, line: Line, k: int) -> None:
    """Refuse an amount that is written but cannot be read."""
    for column in part.roles.amounts:
        cell = column.cells[k]
        if cell.is_amount and math.isnan(column.numbers[k]):
            raise ValueError(
                f"{cell.text!r} on {line.place} is no number with the decimal mark "
                f"{column.decimal!r}."
            )
        if cell.is_words and cell.text != line.id and re.search(r"\d", cell.text):
            raise ValueError(
                f"{cell.text!r} under {column.heading!r} on {line.place} is no number."
            )


def _split_code_from_name(line: Line, known: Collection[str]) -> None:
    if line.id.lower() in known:
        return
    code_first = _CODE_THEN_NAME.fullmatch(line.id)
    code_last = _NAME_THEN_CODE.fullmatch(line.id)
    if code_first:
        line.id, line.name = code_first.groups()
    elif code_last and (code_last[2].lower() in known or _words.ISIN.fullmatch(code_last[2])):
        line.name, line.id = code_last.groups()


def _read_currencies(line: Line, roles: Roles, currencies: list[Column]) -> None:
    """Note the currency in which the holding is listed, and the value's own if it has a column."""
    if not currencies:
        return

    def beside(amounts: Column | None) -> Column | None:
        if amounts is None:
            return None
        # Where the first currency follows a number, each belongs to the number before it.
        follows = line.row.at(max(currencies[0].at - 1, 0)).is_amount
        wanted = amounts.at + 1 if follows else amounts.at - 1
        return next((column for column in currencies if column.at == wanted), None)

    def text_in(column: Column | None) -> str:
        cell = Cell() if column is None else line.row.at(column.at)
        return "" if cell.is_blank else cell.text

    of_account = [c for c in currencies if re.search("account|base|konto", c.heading.lower())]
    of_listing = [column for column in currencies if column not in of_account]
    line.listed_currency = text_in(beside(roles.price) or (of_listing or currencies)[0])
    if len(currencies) > 1:
        line.value_currency = text_in(beside(roles.value))


def _settle_units(part: Part) -> None:
    """Turn weights into fractions, and follow a unit that is written in the cell."""
    roles = part.roles
    untotalled = [line for line in part.lines if not _words.TOTAL.search(_words.fold(line.id))]
    if roles.weight is not None:
        divisor = _weight_divisor(roles.weight.heading, [line.weight for line in untotalled])
        _warn_of_small_percentages(part, roles.weight, divisor)
        for line in part.lines:
            line.weight /= 100 if line.row.at(roles.weight.at).unit == "%" else divisor
    main = roles.amounts[0]
    if len(roles.amounts) > 1:
        return
    role = "quantity" if main is roles.quantity else "weight" if main is roles.weight else "value"
    bare = [line.value for line in untotalled if not line.row.at(main.at).unit]
    sizes = [abs(line.value) for line in untotalled]
    are_weights = main is roles.bare and bool(bare) and max(sizes) < _LARGEST_WEIGHT
    for line in part.lines:
        cell = line.row.at(main.at)
        number = getattr(line, role)
        setattr(line, role, math.nan)
        if cell.unit == "shares":
            line.quantity = number
        elif cell.unit == "%" and role != "weight":
            line.weight = number / 100
        elif are_weights and not cell.sign:
            line.weight = number
        else:
            setattr(line, role, number)


def _warn_of_small_percentages(part: Part, weights: Column, divisor: float) -> None:
    """Warn where a heading says percent, and the numbers were too small to be read so."""
    is_only_amount = part.roles.amounts == [weights]
    if divisor > 1 or weights.is_percent or "%" not in weights.heading or not is_only_amount:
        return
    if np.nanmax(np.abs(weights.numbers)) > 1:
        part.warnings.append(
            f"The weights under {weights.heading!r} are small, and were read as fractions: 1.5 is "
            "150%. If they are percentages, write each with a % sign."
        )


def _weight_divisor(heading: str, weights: list[float]) -> float:
    if _words.BASIS_POINTS.search(_words.fold(heading)):
        return 10_000
    sizes = np.abs(np.nan_to_num(weights))
    says_percent = bool(re.search("%|percent|pct", heading.lower()))
    too_large = sizes.sum() if says_percent else sizes.max(initial=0)
    return 100 if too_large > _LARGEST_WEIGHT else 1
