"""What each line holds, and whether it is long or short."""

import math
import re

from skforecast_bn.io.holdings import _words
from skforecast_bn.io.holdings._columns import Column
from skforecast_bn.io.holdings._lines import HoldingsTable, Line
from skforecast_bn.io.holdings._money import is_usual_code
from skforecast_bn.io.holdings._roles import QUOTE_TOLERANCE, ROUNDING_TOLERANCE

# A root, the letter of a month and a year, as ESM5. Some tickers of shares have this form too.
_FUTURES_CODE = re.compile(r"/?[A-Z0-9]{1,4}[FGHJKMNQUVXZ]\d{1,2}")
# Such a code is a future's if the notional is over so many values, or the value over so many times
# quantity × price. For a share, both ratios are 1.
_MIN_FUTURES_RATIO = 2
_THREE_LETTER_WORD = re.compile(r"\b[a-z]{3}\b")


# Kinds.


def set_kinds(table: HoldingsTable) -> None:
    """Tell cash, bonds, options and futures from other securities."""
    types = {_words.normalise(line.type_text) for line in table.lines}
    # Beside "Margin", or on every line, "Cash" is the type of the account and not of the asset.
    types_are_of_assets = len(types) > 1 and not any("margin" in text for text in types)
    for line in table.lines:
        line.kind = _kind_of(line, table, types_are_of_assets)


def _kind_of(line: Line, table: HoldingsTable, types_are_of_assets: bool) -> str:
    """Return a line's kind by the first rule that applies.

    The line's own type and name count for more than its group, which may hold shares too. A fund
    is a security, whatever it invests in.
    """
    group = f"{line.type_text} {line.section}"
    is_fund = _words.FUND.occur_in(line.id, line.name, line.type_text)
    is_priced_per_unit = abs(line.implied_factor - 1) < QUOTE_TOLERANCE
    is_like_a_share = is_priced_per_unit or is_fund or line.is_known

    if _words.OPTION.occur_in(line.type_text):
        return "option"
    if _words.FUTURE.occur_in(line.type_text) and not is_fund:
        return "future"
    if _words.OPTION_CONTRACT.occur_in(line.id, line.name) and not is_fund:
        return "option"
    if _is_cash(line, table, types_are_of_assets):
        return "cash"
    if _words.OPTION.occur_in(group) and not is_like_a_share:
        return "option"
    if _FUTURES_CODE.fullmatch(line.id) and _has_multiplier(line):
        return "future"
    is_called_a_future = _has_name_of_dated_future(line) or "futures" in _words.normalise(group)
    if is_called_a_future and not is_priced_per_unit and not is_fund:
        return "future"
    if _words.COUPON.occur_in(line.id, line.name) and not is_fund:
        return "bond"
    if _words.BOND.occur_in(group) and not is_like_a_share:
        return "bond"
    return "security"


def _has_multiplier(line: Line) -> bool:
    """Return whether a line states a contract's multiplier, or its numbers imply one."""
    return (
        line.multiplier > 1
        or abs(line.notional) > _MIN_FUTURES_RATIO * abs(line.value)
        or line.implied_factor > _MIN_FUTURES_RATIO
    )


def _has_name_of_dated_future(line: Line) -> bool:
    """Return whether a line is named like "E-mini Jun 25". "Future plc" has no expiry."""
    return any(
        _words.FUTURE.occur_in(name) and _words.EXPIRY.occur_in(name)
        for name in (line.id, line.name)
    )


def _is_cash(line: Line, table: HoldingsTable, types_are_of_assets: bool) -> bool:
    """Return whether a line is cash. The vaguer its words, the more its numbers must agree."""
    is_named_by_currency = is_usual_code(line.id)
    type_mentions_cash = _words.MAYBE_CASH.occur_in(line.type_text)
    value_is_quantity = abs(line.value - line.quantity) <= ROUNDING_TOLERANCE * abs(line.value)
    is_at_par = line.price == 1 or value_is_quantity

    if not is_at_par:
        if line.is_known:
            return False
        if line.price > 0:  # Cash has no market price, unless that is an exchange rate.
            return is_named_by_currency and type_mentions_cash
    if is_named_by_currency or _is_name_of_cash(line.id) or _is_name_of_cash(line.name):
        return True

    has_value_alone = table.lacks_quantity(line) and math.isnan(line.price)
    if is_at_par or has_value_alone:
        return type_mentions_cash or _words.MAYBE_CASH.occur_in(line.id, line.name, line.section)
    return type_mentions_cash and types_are_of_assets


def _is_name_of_cash(name: str) -> bool:
    """Return whether a name is like "Cash" or "JPY cash". "Cash Inc" is not."""
    if not _words.CASH.occur_in(name):
        return False
    short_words = _THREE_LETTER_WORD.findall(_words.normalise(name))
    return all(word == "and" or is_usual_code(word) for word in short_words)


# Sides.


def set_sides(table: HoldingsTable) -> None:
    """Make all the amounts of a line negative if a minus, a column or a title says it is short."""
    side_columns = [column for column in table.columns if _is_side_column(column, table)]
    for line in table.lines:
        # A future's value is its gain so far, which says nothing of its side.
        value_is_gain = line.kind == "future" and not math.isnan(line.quantity)
        has_minus = line.quantity < 0 or (line.value < 0 and not value_is_gain)
        short_readings = _short_readings(line, side_columns)
        line.readings += short_readings
        if has_minus or short_readings:
            line.quantity = -abs(line.quantity)
            line.weight = -abs(line.weight)
            line.notional = -abs(line.notional)
            if not value_is_gain:
                line.value = -abs(line.value)


def _short_readings(line: Line, side_columns: list[Column]) -> list[str]:
    """Return a phrase for each column or title that marks a line as short."""
    readings = []
    for column in side_columns:
        if not _says_short(column, line):
            continue
        if column.heading:
            readings.append(f"short, by the column {column.heading}")
        else:
            readings.append("short")
    if _words.SHORT_SECTION.occur_in(line.section) and line.kind != "cash":
        readings.append(f"short, by the title {line.section}")
    return readings


def _is_side_column(column: Column, table: HoldingsTable) -> bool:
    """Return whether a column says which lines are short, by its heading or by its content.

    Under an unknown heading, "Short" may also be a holding period. So a positive amount that is
    marked so is questioned if other amounts have a minus, or if the marks are just L and S.
    """
    names_holdings = column in (table.identifier_column, table.name_column)
    if column.is_numeric or column.role == "term" or names_holdings:
        return False
    if column.role == "side":
        return True

    has_only_initials = {text.lower() for text in column.texts} == {"l", "s"}
    if has_only_initials:
        marked = [line for line in table.lines if column.cell_in(line.row).text.lower() == "s"]
    else:
        marked = [
            line for line in table.lines if _words.SHORT.occur_in(column.cell_in(line.row).text)
        ]

    marked_but_positive = [line for line in marked if not _is_negative(line)]
    file_writes_minus = any(_is_negative(line) for line in table.lines if line.kind != "cash")
    is_ambiguous = (file_writes_minus or has_only_initials) and not table.raw.is_typed
    if marked_but_positive and is_ambiguous:
        line = marked_but_positive[0]
        raise ValueError(
            f"Is {line.id} on {line.place} a short sale? Its amount is positive, and "
            f"{column.heading!r} says {column.cell_in(line.row).text!r}. Name that column Side if "
            "it is, or Term if it is not."
        )
    return bool(marked)


def _is_negative(line: Line) -> bool:
    return line.quantity < 0 or line.value < 0 or line.weight < 0


def _says_short(column: Column, line: Line) -> bool:
    """Return whether a column of sides marks a line as short. Refuse a mark that is no side."""
    cell = column.cell_in(line.row)
    mark = _words.normalise(cell.text)
    if mark == "-":  # Unless other lines have a plus, this stands for no value.
        return "+" in column.texts
    if mark == "s" or _words.SHORT.occur_in(cell.text):
        return True
    is_long = cell.is_blank or mark == "+" or _words.LONG.occur_in(cell.text)
    if not is_long and column.role == "side" and line.kind != "cash":
        raise ValueError(
            f"{cell.text!r} under {column.heading!r} on {line.place} is neither long nor short."
        )
    return False
