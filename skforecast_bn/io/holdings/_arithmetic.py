"""Each line's own check: quantity × price = value, or a reason why not.

The reason is the line's *reading*, such as "price per 100" or "converted at 0.9191". It also
settles the currencies of the price and the value.
"""

import math
import re

from skforecast_bn.data import CURRENCY_SIGNS
from skforecast_bn.io.holdings import _words
from skforecast_bn.io.holdings._lines import HoldingsTable, Line
from skforecast_bn.io.holdings._money import (
    FILS,
    PENCE,
    currency_code,
    find_currency_sign,
    is_currency,
    is_minor_unit,
    is_shared_sign,
    is_usual_code,
    major_or_none,
    unit_worth,
)
from skforecast_bn.io.holdings._roles import (
    PER_HUNDRED,
    PER_OPTION_CONTRACT,
    PER_TEN_THOUSAND,
    PER_UNIT,
    QUOTE_TOLERANCE,
    ROUNDING_TOLERANCE,
)

AMOUNT_ALONE = "amount alone"
_MULTIPLIES_OUT = "quantity × price = value"
_PRICE_PER_HUNDRED = "price per 100"

_ACCRUED_INTEREST_TOLERANCE = 0.08  # A bond's value may include up to a year's coupon.
_MIN_BOND_PRICE = 40  # Per 100 of face value, short of default.
_MAX_BOND_PRICE = 160  # Per 100 of face value. A higher price is not taken for a bond's.
_BOND_LOT = 1000  # A quantity that is a multiple of this may be a face value.
_MIN_IMPLIED_MULTIPLIER = 2  # A future's value must be so many times quantity × price to imply one.
_MULTIPLIER_TOLERANCE = 1e-5  # How near a whole number that multiplier must be, relatively.
_MAX_PEERS = 200  # Lines among which a shared factor is sought.
_MIN_SHARING_LINES = 2  # A factor on one line among many may be a slip.
_WEIGHT_ROUNDING = 0.00005  # Weights are rounded to two decimals of a percent.
# The relative gap between a weight and the share of its value, within which no rate lies between.
_WEIGHT_TOLERANCE = QUOTE_TOLERANCE / 4
_EAST_ASIAN_CHARACTER = re.compile("[\u3040-\u9fff]")


def check_lines(table: HoldingsTable) -> None:
    """Explain each line's value, or ask about the first that its own numbers contradict."""
    for line in table.lines:
        _set_currencies(line)
    priced_lines = [line for line in table.lines if _can_be_multiplied_out(line)]
    peers = priced_lines[:_MAX_PEERS]
    account_currency = _account_currency(priced_lines)

    unexplained = []
    for line in table.lines:
        reading = _explain(line, table, peers, account_currency)
        if reading is None:
            unexplained.append(line)
            reading = f"{AMOUNT_ALONE}: quantity × price differs"
        line.readings.insert(0, reading)

    if _weights_show_one_currency(table.lines):
        _keep_currencies_as_text(table.lines)
    if table.roles.is_stated:
        # The user chose the values, so a quantity that contradicts its value is dropped.
        for line in unexplained:
            line.quantity = math.nan
    elif unexplained:
        _question_unexplained(table, unexplained, priced_lines)


def _can_be_multiplied_out(line: Line) -> bool:
    """Return whether a line has a quantity, a price and a value that should be their product."""
    return line.kind != "future" and not math.isnan(line.implied_factor)


def _explain(
    line: Line, table: HoldingsTable, peers: list[Line], account_currency: str | None
) -> str | None:
    """Return a line's reading, or None if nothing explains its value."""
    if line.kind == "future":
        return _explain_future(line)
    if _can_be_multiplied_out(line):
        by_convention = _explain_by_convention(line, table, peers)
        return by_convention or _explain_by_exchange_rate(line, peers, account_currency)
    if not math.isnan(line.value):
        return AMOUNT_ALONE
    if not math.isnan(line.quantity):
        return "quantity alone"
    return "weight alone"


def _fits(line: Line, factor: float, tolerance: float = ROUNDING_TOLERANCE) -> bool:
    """Return whether quantity × price × factor = value, but for rounding and a relative gap."""
    implied_value = abs(line.quantity * line.price * factor)
    if implied_value == 0 or math.isnan(implied_value):
        return False
    # A whole quantity or price is taken as exact.
    if not line.price.is_integer():
        tolerance += line.price_rounding / abs(line.price)
    if not line.quantity.is_integer():
        tolerance += line.quantity_rounding / abs(line.quantity)
    gap = abs(implied_value - abs(line.value))
    return gap <= tolerance * implied_value + line.value_rounding


def _is_power_of_ten(factor: float) -> bool:
    """Return whether a positive factor is what a slipped digit or decimal mark would give."""
    exponent = math.log10(factor)
    return abs(exponent - round(exponent)) < ROUNDING_TOLERANCE


# Currencies.


def _set_currencies(line: Line) -> None:
    """Turn the signs and codes that a line has into the currencies of its price and value."""
    for text in (line.listing_currency_text, line.value_currency_text):
        if text and not is_currency(text):
            raise ValueError(
                f"{text!r} on {line.place} is not a currency. Write its code, such as USD or JPY."
            )
    listing_code = currency_code(line.listing_currency_text)
    value_code = currency_code(line.value_currency_text) or listing_code
    line.price_currency = _currency_of_sign(line.price_sign, listing_code)
    line.value_currency = _currency_of_sign(line.value_sign, value_code)
    if line.value_sign:
        return

    if line.kind == "cash" and line.value_currency is None:
        code_in_name = find_currency_sign(line.id)  # As in "JPY cash".
        if is_usual_code(code_in_name):
            line.value_currency = currency_code(code_in_name)
    if is_shared_sign(line.listing_currency_text):  # The book may know which currency is meant.
        line.value_sign = line.listing_currency_text


def _currency_of_sign(sign: str, code_in_column: str | None) -> str | None:
    """Return the code of a sign. A column's code settles a shared one: $ beside CAD is CAD."""
    if not sign:
        return code_in_column
    if code_in_column is not None and is_shared_sign(sign) and _uses_sign(code_in_column, sign):
        return code_in_column
    return currency_code(sign)


def _uses_sign(code: str, sign: str) -> bool:
    from babel.numbers import get_currency_symbol

    return code in CURRENCY_SIGNS[sign.lower()] or get_currency_symbol(code, "en").endswith(sign)


def _account_currency(priced_lines: list[Line]) -> str | None:
    """Return the currency of the lines that need no conversion, if they all have the same."""
    unconverted = [
        line for line in priced_lines if _fits(line, PER_UNIT) or _fits(line, PER_HUNDRED)
    ]
    codes = {major_or_none(line.price_currency) for line in unconverted}
    if len(codes) == 1:
        return codes.pop()
    return None


def _weights_show_one_currency(lines: list[Line]) -> bool:
    """Return whether values beside several currencies are still proportional to the weights.

    Then they are all in one currency, and the column gives that of each listing, as funds do.
    """
    weighted_lines = [
        line
        for line in lines
        if line.weight > 0 and line.value > 0 and line.value_currency and not line.value_sign
    ]
    if len({line.value_currency for line in weighted_lines}) < 2:
        return False
    largest = max(weighted_lines, key=lambda line: line.weight)
    portfolio_value = largest.value / largest.weight
    for line in weighted_lines:
        gap = abs(line.value / portfolio_value - line.weight)
        if gap - _WEIGHT_TOLERANCE * line.weight > _WEIGHT_ROUNDING:
            return False
    return True


def _keep_currencies_as_text(lines: list[Line]) -> None:
    """Move currencies that are not those of the amounts to a text column."""
    for line in lines:
        line.value_currency = None
        line.price_currency = None
        line.other_texts.setdefault("listing currency", line.listing_currency_text)


# Futures.


def _explain_future(line: Line) -> str:
    """Set a missing notional to quantity × price × multiplier, and return the reading."""
    is_priced_abroad = line.price_currency not in (None, line.value_currency)
    if math.isnan(line.notional) and not is_priced_abroad:
        line.notional = line.quantity * line.price * _futures_multiplier(line)
    if math.isnan(line.notional):
        return "future, of unknown notional"
    return f"future, notional {line.notional:,.0f}"


def _futures_multiplier(line: Line) -> float:
    """Return the stated multiplier, or else the whole number that the value implies, or NaN."""
    if not math.isnan(line.multiplier):
        return line.multiplier
    factor = line.implied_factor
    if factor >= _MIN_IMPLIED_MULTIPLIER:
        whole_number = round(factor)
        if abs(factor - whole_number) < _MULTIPLIER_TOLERANCE * factor:
            return whole_number
    return math.nan


# Conventions of quoting.


def _explain_by_convention(line: Line, table: HoldingsTable, peers: list[Line]) -> str | None:
    """Explain a value by the way its price is quoted, or return None."""
    if _fits(line, PER_UNIT):
        return _MULTIPLIES_OUT
    if _has_two_currencies(line):
        return None
    if line.kind == "cash":
        return AMOUNT_ALONE
    if _fits(line, line.multiplier, QUOTE_TOLERANCE):
        return f"× {line.multiplier:g}"

    fits_contract = _fits(line, PER_OPTION_CONTRACT, QUOTE_TOLERANCE)
    if fits_contract and (line.kind == "option" or _is_shared_factor(PER_OPTION_CONTRACT, peers)):
        return "× 100"

    if line.price_currency == FILS:
        return _explain_price_in_fils(line)

    if _fits(line, PER_HUNDRED, _ACCRUED_INTEREST_TOLERANCE):
        reading = _explain_price_in_hundredths(line, peers)
        if reading is not None:
            return reading

    if _fits(line, PER_TEN_THOUSAND) and (
        _looks_japanese(line, table) or _is_shared_factor(PER_TEN_THOUSAND, peers)
    ):
        return "price per 10,000"

    return _explain_by_moved_quote(line)


def _has_two_currencies(line: Line) -> bool:
    """Return whether the price and the value are known to be in different currencies."""
    if line.price_currency is None or line.value_currency is None:
        return False
    return major_or_none(line.price_currency) != major_or_none(line.value_currency)


def _is_shared_factor(factor: float, peers: list[Line]) -> bool:
    """Return whether a factor fits several lines or the only one, and so is the file's habit."""
    n_fitting = sum(_fits(peer, factor) for peer in peers)
    return n_fitting >= min(_MIN_SHARING_LINES, len(peers))


def _looks_japanese(line: Line, table: HoldingsTable) -> bool:
    texts = [line.id, line.name, *table.raw.headings]
    return line.value_currency == "JPY" or any(map(_EAST_ASIAN_CHARACTER.search, texts))


def _explain_price_in_fils(line: Line) -> str | None:
    """Explain the value of a line that is priced in fils as one in dinars, or nearly in fils."""
    if _fits(line, unit_worth(FILS), QUOTE_TOLERANCE):
        line.value_currency = major_or_none(FILS)
        return "price in fils"
    return _explain_by_moved_quote(line)


def _explain_by_moved_quote(line: Line) -> str | None:
    """Explain a value that is near quantity × price, in the same unit, or return None."""
    if _fits(line, PER_UNIT, QUOTE_TOLERANCE) and line.price_currency == line.value_currency:
        return f"{_MULTIPLIES_OUT}, within {QUOTE_TOLERANCE:.0%}"
    return None


def _explain_price_in_hundredths(line: Line, peers: list[Line]) -> str | None:
    """Explain a value near quantity × price / 100 as a bond's, or by a price in pence or cents."""
    is_british = major_or_none(line.value_currency) == "GBP" or line.id.upper().endswith(".L")
    may_be_minor_unit = is_british or is_minor_unit(line.price_currency)

    if line.kind == "bond" or (_looks_like_bond(line) and not may_be_minor_unit):
        line.kind = "bond"
        line.value_currency = major_or_none(line.value_currency)
        return _PRICE_PER_HUNDRED

    if may_be_minor_unit and _fits(line, PER_HUNDRED, QUOTE_TOLERANCE):
        if not is_minor_unit(line.price_currency):
            line.price_currency = PENCE
        line.value_currency = major_or_none(line.value_currency or line.price_currency)
        if line.price_currency == PENCE:
            return "price in pence"
        return "price in cents"

    if _fits(line, PER_HUNDRED) and _is_shared_factor(PER_HUNDRED, peers):
        return _PRICE_PER_HUNDRED
    return None


def _looks_like_bond(line: Line) -> bool:
    """Return whether a line has numbers such as 20,000 at 99.50, or a name such as "Treasury"."""
    is_round_lot = line.quantity % _BOND_LOT == 0
    if is_round_lot and _MIN_BOND_PRICE < line.price < _MAX_BOND_PRICE:
        return True
    names = f"{line.id} {line.name}"
    return _words.BOND.occur_in(names) and not _words.FUND.occur_in(names)


# Exchange rates.


def _explain_by_exchange_rate(
    line: Line, peers: list[Line], account_currency: str | None
) -> str | None:
    """Explain a value as converted from the currency of its price, or return None.

    The rate that the line implies must be stated in the file, or borne out by other lines.
    """
    rate = _implied_rate(line)
    if rate == 0:
        return None
    price_currency = major_or_none(line.price_currency)
    names_value_currency = bool(line.value_sign or line.value_currency_text)
    value_currency = line.value_currency if names_value_currency else account_currency

    # How far the rate of each line that is priced in the same currency lies from this one.
    same_currency = [peer for peer in peers if major_or_none(peer.price_currency) == price_currency]
    rate_gaps = [abs(_implied_rate(peer) / rate - 1) for peer in same_currency]
    n_equal = sum(gap < ROUNDING_TOLERANCE for gap in rate_gaps)
    n_near = sum(gap < QUOTE_TOLERANCE for gap in rate_gaps)

    if price_currency is None:
        is_foreign = False
    elif value_currency is None:  # Then one lone currency among the prices proves no conversion.
        is_foreign = len(same_currency) < len(peers)
    else:
        is_foreign = price_currency != major_or_none(value_currency)
    # For a price that is known to be foreign, it is enough that half of the rates are near.
    n_needed = max(len(same_currency) / 2, min(_MIN_SHARING_LINES, len(same_currency)))
    is_usual_rate = is_foreign and n_near >= n_needed
    is_repeated_rate = not _is_power_of_ten(rate) and n_equal >= _MIN_SHARING_LINES
    if not (_is_stated_rate(rate, line) or is_usual_rate or is_repeated_rate):
        return None

    line.value_currency = value_currency
    if value_currency == price_currency:  # A converted price cannot be in the value's currency.
        line.price_currency = None
    return f"converted at {rate:.5g}"


def _implied_rate(line: Line) -> float:
    """Return the exchange rate that a line implies, for one whole unit of its price's currency."""
    rate = line.implied_factor
    if line.multiplier > 0:
        rate /= line.multiplier
    elif line.kind == "option":
        rate /= PER_OPTION_CONTRACT
    if line.kind == "bond":
        return rate / PER_HUNDRED
    return rate / unit_worth(line.price_currency)


def _is_stated_rate(rate: float, line: Line) -> bool:
    """Return whether a rate is near that in the file's column of rates, either way up."""
    stated_rate = line.exchange_rate
    if stated_rate > 0 and abs(rate / stated_rate - 1) < QUOTE_TOLERANCE:
        return True
    return abs(rate * stated_rate - 1) < QUOTE_TOLERANCE


# Lines that contradict themselves.


def _question_unexplained(
    table: HoldingsTable, unexplained: list[Line], priced_lines: list[Line]
) -> None:
    """Ask whether the value or the quantity is right, or warn if a conversion is likely."""
    value_column = table.roles.value
    quantity_column = table.roles.quantity
    if value_column is None or quantity_column is None:
        return
    if all(line.price == 1 for line in priced_lines):  # Such prices only fill the column.
        return

    first = unexplained[0]
    finding = (
        f"On {first.place}, {first.id} has {abs(first.quantity):,.10g} × {first.price:,.10g} = "
        f"{abs(first.quantity * first.price):,.2f}, but its value is {abs(first.value):,.2f}."
    )
    if len(unexplained) > 1:
        finding += f" {len(unexplained) - 1} more lines disagree."

    # A heading such as "Value in EUR" suggests that the prices are in other currencies.
    if find_currency_sign(value_column.heading) and all(map(_may_be_converted, unexplained)):
        table.warnings.append(f"{finding} The value was used, as if the price were a foreign one.")
        return
    raise ValueError(
        f"{finding} Which is right? Correct the line, or set amount='{value_column.heading}=value' "
        f"or amount='{quantity_column.heading}=quantity'."
    )


def _may_be_converted(line: Line) -> bool:
    """Return whether a price's currency is unknown, and the value is no zero or slipped digit."""
    factor = line.implied_factor
    return line.price_currency is None and factor != 0 and not _is_power_of_ten(factor)
