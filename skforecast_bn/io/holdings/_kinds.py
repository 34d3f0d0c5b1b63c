"""What each line holds, and whether it is long or short."""

import math
import re

from skforecast_bn.io.holdings import _words
from skforecast_bn.io.holdings._columns import Column
from skforecast_bn.io.holdings._lines import Line, Part
from skforecast_bn.io.holdings._money import USUAL_CODES
from skforecast_bn.io.holdings._roles import CLOSE, EXACT

_FUTURES_CODE = re.compile(r"/?[A-Z0-9]{1,4}[FGHJKMNQUVXZ]\d{1,2}")  # Root, month and year.


def ratio_of(line: Line) -> float:
    """Return value over quantity × price without its sign, or NaN if the line does not tell."""
    product = line.quantity * line.price
    return abs(line.value / product) if product else math.nan


def set_kinds(part: Part) -> None:
    """Tell cash, bonds, options and futures from other securities."""
    types = {line.type for line in part.lines}
    # Beside "Margin", or on every line, "Cash" is the type of the account.
    type_tells_cash = len(types) > 1 and not any("margin" in text for text in types)
    for line in part.lines:
        line.kind = _kind(line, part, type_tells_cash)


def _kind(line: Line, part: Part, type_tells_cash: bool) -> str:
    names = [_words.fold(line.id), _words.fold(line.name)]
    group = f"{line.type} {_words.fold(line.section)}".strip()
    ratio = ratio_of(line)
    is_plain = abs(ratio - 1) < CLOSE
    is_fund = any(map(_words.FUND.search, [*names, line.type]))
    is_like_a_share = is_plain or is_fund or line.is_known
    if _words.OPTION.search(line.type):
        return "option"
    if _words.FUTURE.search(line.type) and not is_fund:
        return "future"
    if any(map(_words.OPTION_NAME.search, names)) and not is_fund:
        return "option"
    if _is_cash(line, part, names, type_tells_cash):
        return "cash"
    if _words.OPTION.search(group) and not is_like_a_share:
        return "option"
    has_multiplier = line.multiplier > 1 or abs(line.notional) > 2 * abs(line.value) or ratio > 2
    if _FUTURES_CODE.fullmatch(line.id) and has_multiplier:
        return "future"
    is_dated_future = any(
        _words.FUTURE.search(name) and _words.EXPIRY.search(name) for name in names
    )
    if (is_dated_future or "futures" in group) and not (is_plain or is_fund):
        return "future"
    if any(map(_words.COUPON.search, names)) and not is_fund:
        return "bond"
    if _words.BOND.search(group) and not is_like_a_share:
        return "bond"
    return "security"


def _is_cash(line: Line, part: Part, names: list[str], type_tells_cash: bool) -> bool:
    at_par = line.price == 1 or abs(line.value - line.quantity) <= EXACT * abs(line.value)
    if line.price > 0 and not at_par:  # Cash has no market price, unless that is an exchange rate.
        is_currency = line.id.upper() in USUAL_CODES
        return not line.is_known and is_currency and bool(_words.MAYBE_CASH.search(line.type))
    if line.is_known and not at_par:
        return False
    if line.id.upper() in USUAL_CODES or any(map(_is_cash_name, names)):
        return True
    lacks_price = part.roles.price is not None and math.isnan(line.price)
    lacks_quantity = part.roles.quantity is not None and math.isnan(line.quantity)
    numbers_agree = at_par or (lacks_quantity and (lacks_price or part.roles.price is None))
    if numbers_agree and any(map(_words.MAYBE_CASH.search, [*names, _words.fold(line.section)])):
        return True
    return bool(_words.MAYBE_CASH.search(line.type)) and (numbers_agree or type_tells_cash)


def _is_cash_name(name: str) -> bool:
    """Whether a name is "Cash" or "JPY cash". "Cash Inc" is not."""
    match = _words.CASH.search(name)
    if match is None:
        return False
    short_words = set(re.findall(r"\b[a-z]{3}\b", name)) - {"and"}
    return all(word.upper() in USUAL_CODES for word in short_words)


def set_signs(part: Part) -> None:
    """Give the quantity, the value and the weight of each line one sign."""
    sides = [column for column in part.columns if _is_side(column, part)]
    for line in part.lines:
        # A future's value is its gain so far, which says nothing of its side.
        is_future = line.kind == "future" and not math.isnan(line.quantity)
        is_short = line.quantity < 0 or (line.value < 0 and not is_future)
        for column in sides:
            if _says_short(column, line):
                is_short = True
                by_column = f", by the column {column.heading}" if column.heading else ""
                line.readings.append(f"short{by_column}")
        if _words.SHORT_SECTION.search(_words.fold(line.section)) and line.kind != "cash":
            is_short = True
            line.readings.append(f"short, by the title {line.section}")
        if is_short:
            line.quantity = -abs(line.quantity)
            line.weight = -abs(line.weight)
            line.notional = -abs(line.notional)
            if not is_future:
                line.value = -abs(line.value)


def _is_side(column: Column, part: Part) -> bool:
    if column.is_numeric or column.role == "term" or column in (part.identifier, part.name):
        return False
    if column.role == "side":
        return True
    marks = {text.lower() for text in column.texts}
    if marks == {"l", "s"}:
        marked = [line for line in part.lines if line.row.at(column.at).text.lower() == "s"]
    else:
        marked = [
            x for x in part.lines if _words.SHORT.search(_words.fold(x.row.at(column.at).text))
        ]
    unsigned = [line for line in marked if not _is_negative(line)]
    signs_are_written = any(_is_negative(line) for line in part.lines if line.kind != "cash")
    if unsigned and (signs_are_written or marks == {"l", "s"}) and not part.table.is_typed:
        line = unsigned[0]
        raise ValueError(
            f"Is {line.id} on {line.place} a short sale? Its amount is positive, and "
            f"{column.heading!r} says {line.row.at(column.at).text!r}. Name that column Side if "
            "it is, or Term if it is not."
        )
    return bool(marked)


def _is_negative(line: Line) -> bool:
    return line.quantity < 0 or line.value < 0 or line.weight < 0


def _says_short(column: Column, line: Line) -> bool:
    cell = line.row.at(column.at)
    text = _words.fold(cell.text)
    if text in ("s", "-") or _words.SHORT.search(text):
        return text != "-" or "+" in column.texts
    is_unknown = not cell.is_blank and text != "+" and not _words.LONG.search(text)
    if column.role == "side" and is_unknown and line.kind != "cash":
        raise ValueError(
            f"{cell.text!r} under {column.heading!r} on {line.place} is neither long nor short."
        )
    return False
