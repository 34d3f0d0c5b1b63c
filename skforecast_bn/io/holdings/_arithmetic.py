"""Each line's own check: quantity × price = value, or a reason why not. And its currencies."""

import math
import re

from skforecast_bn.io.holdings import _words
from skforecast_bn.io.holdings._kinds import ratio_of
from skforecast_bn.io.holdings._lines import Line, Part
from skforecast_bn.io.holdings._money import (
    MAJOR_UNITS,
    SHARED_SIGNS,
    USUAL_CODES,
    code_of,
    is_currency,
    major,
    sign_in,
)
from skforecast_bn.io.holdings._roles import CLOSE, EXACT

PRODUCT = "quantity × price = value"
_ACCRUED = 0.08  # A bond's value may include up to a year's coupon.
_BOND_PRICES = (40, 160)  # Per 100 of face value, short of default.
_WHOLE = 1e-5  # How near a whole number a future's implied multiplier must be.
_MOST_PEERS = 200  # Lines among which a shared factor is sought.
_EAST_ASIAN = re.compile("[\u3040-\u9fff]")


def check_lines(part: Part) -> None:
    """Explain each line's value, or ask about the first that its own numbers contradict."""
    for line in part.lines:
        _set_currencies(line)
    priced = [line for line in part.lines if line.kind != "future" and ratio_of(line) >= 0]
    home = _home_currency(priced)
    unexplained = []
    for line in part.lines:
        if line.kind == "future":
            reading = _future(line)
        elif ratio_of(line) >= 0:
            reading = _by_convention(line, part, priced) or _by_conversion(line, priced, home)
        else:
            reading = _amount_alone(line)
        if not reading:
            unexplained.append(line)
        line.readings.insert(0, reading or "amount alone: quantity × price differs")
    _drop_listing_currencies(part)
    if unexplained and not part.roles.is_stated:
        _report(part, unexplained, priced)


def _set_currencies(line: Line) -> None:
    for text in (line.listed_currency, line.value_currency):
        if text and not is_currency(text):
            raise ValueError(
                f"{text!r} on {line.place} is not a currency. Write its code, such as USD or JPY."
            )
    listed = code_of(line.listed_currency)
    line.price_currency = _currency(line.price_sign, listed)
    line.currency = _currency(line.sign, code_of(line.value_currency) or listed)
    if line.kind == "cash" and not line.sign and line.currency is None:
        named = sign_in(line.id).upper()
        line.currency = named if named in USUAL_CODES else None
    if not line.sign and line.listed_currency.lower() in SHARED_SIGNS:
        line.sign = line.listed_currency


def _currency(sign: str, of_column: str | None) -> str | None:
    """Return the code of a sign. A column's code settles a sign that currencies share."""
    if not sign:
        return of_column
    if of_column is not None and sign.lower() in SHARED_SIGNS:
        from babel.numbers import get_currency_symbol

        endings = {"¥": ("JPY", "CNY"), "元": ("CNY", "TWD"), "kr": ("SEK", "NOK", "DKK")}
        fits_symbol = get_currency_symbol(of_column, "en").endswith(sign)
        if fits_symbol or of_column in endings.get(sign.lower(), ("SGD",)):
            return of_column
    return code_of(sign)


def _fits(line: Line, factor: float, gap: float = EXACT) -> bool:
    """Whether quantity × price × factor is the value, but for rounding and a relative gap."""
    product = abs(line.quantity * line.price * factor)
    if not product > 0:
        return False
    # A whole quantity or price is taken as exact.
    if line.price % 1:
        gap += line.price_rounding / abs(line.price)
    if line.quantity % 1:
        gap += line.quantity_rounding / abs(line.quantity)
    return abs(product - abs(line.value)) <= gap * product + line.value_rounding


def _home_currency(priced: list[Line]) -> str | None:
    """Return the one currency whose lines need no conversion, which is then the account's."""
    codes = {major(line.price_currency) for line in priced if _fits(line, 1) or _fits(line, 0.01)}
    return codes.pop() if len(codes) == 1 else None


def _amount_alone(line: Line) -> str:
    if not math.isnan(line.value):
        return "amount alone"
    return "weight alone" if math.isnan(line.quantity) else "quantity alone"


def _future(line: Line) -> str:
    ratio = ratio_of(line)
    multiplier = line.multiplier
    if math.isnan(multiplier) and ratio >= 2 and abs(ratio - round(ratio)) < _WHOLE * ratio:
        multiplier = round(ratio)
    if math.isnan(line.notional):
        is_foreign = line.price_currency not in (None, line.currency)
        if not is_foreign:
            line.notional = line.quantity * line.price * multiplier
    if math.isnan(line.notional):
        return "future, of unknown notional"
    return f"future, notional {line.notional:,.0f}"


def _by_convention(line: Line, part: Part, priced: list[Line]) -> str:
    """Explain a value by the way its price is quoted."""
    is_foreign = line.price_currency and major(line.price_currency) != major(line.currency)
    if is_foreign and line.currency and not _fits(line, 1):
        return ""
    if _fits(line, 1):
        return PRODUCT
    if line.kind == "cash":
        return "amount alone"
    if _fits(line, line.multiplier, CLOSE):
        return f"× {line.multiplier:g}"

    def is_shared(factor: float) -> bool:
        """Whether a factor is the file's habit. On one line among many it may be a slip."""
        return sum(_fits(other, factor) for other in priced[:_MOST_PEERS]) >= min(2, len(priced))

    if _fits(line, 100, CLOSE) and (line.kind == "option" or is_shared(100)):
        return "× 100"
    if _fits(line, 0.01, _ACCRUED):
        reading = _in_hundredths(line)
        if reading or (_fits(line, 0.01) and is_shared(0.01)):
            return reading or "price per 100"
    is_japanese = _EAST_ASIAN.search("".join([line.id, line.name, *part.table.headings]))
    if _fits(line, 0.0001) and (is_japanese or line.currency == "JPY" or is_shared(0.0001)):
        return "price per 10,000"
    if _fits(line, 1, CLOSE) and line.price_currency == line.currency:
        return f"{PRODUCT}, within {CLOSE:.0%}"
    return ""


def _in_hundredths(line: Line) -> str:
    is_british = major(line.currency) == "GBP" or line.id.upper().endswith(".L")
    in_minor_unit = line.price_currency in MAJOR_UNITS
    names = _words.fold(f"{line.id} {line.name}")
    is_round_lot = line.quantity % 1000 == 0 and _BOND_PRICES[0] < line.price < _BOND_PRICES[1]
    is_named_bond = _words.BOND.search(names) and not _words.FUND.search(names)
    seems_bond = (is_round_lot or is_named_bond) and not (is_british or in_minor_unit)
    if line.kind == "bond" or seems_bond:
        line.kind = "bond"
        line.currency = major(line.currency)
        return "price per 100"
    if not _fits(line, 0.01, CLOSE) or not (in_minor_unit or is_british):
        return ""
    line.price_currency = line.price_currency if in_minor_unit else "GBX"
    line.currency = major(line.currency or line.price_currency)
    return "price in pence" if line.price_currency == "GBX" else "price in cents"


def _rate_of(line: Line) -> float:
    """Return the exchange rate that a line implies, for one whole unit of its price's currency."""
    rate = ratio_of(line)
    if line.multiplier > 0:
        rate /= line.multiplier
    elif line.kind == "option":
        rate /= 100
    if line.kind == "bond" or line.price_currency in MAJOR_UNITS:
        rate *= 100
    return rate


def _by_conversion(line: Line, priced: list[Line], home: str | None) -> str:
    """Explain a value by an exchange rate: a stated one, or one that other lines share."""
    rate = _rate_of(line)
    if not rate:
        return ""
    quoted_in = major(line.price_currency)
    peers = [x for x in priced[:_MOST_PEERS] if major(x.price_currency) == quoted_in]
    n_alike = sum(abs(_rate_of(peer) / rate - 1) < EXACT for peer in peers)
    n_near = sum(abs(_rate_of(peer) / rate - 1) < CLOSE for peer in peers)
    has_own_currency = bool(line.sign or line.value_currency)
    value_in = major(line.currency) if has_own_currency else home
    is_stated = abs(rate / line.rate - 1) < CLOSE if line.rate > 0 else False
    is_stated = is_stated or abs(rate * line.rate - 1) < CLOSE
    # Without a currency of the values to compare with, one lone currency proves no conversion.
    others_differ = any(major(x.price_currency) != quoted_in for x in priced[:_MOST_PEERS])
    is_foreign = quoted_in not in (None, value_in) and (value_in is not None or others_differ)
    is_foreign = is_foreign and 2 * n_near >= len(peers) and n_near >= min(2, len(peers))
    slips_a_digit = abs(math.log10(rate) - round(math.log10(rate))) < EXACT
    is_shared = n_alike > 1 and not slips_a_digit
    if not (is_stated or is_foreign or is_shared):
        return ""
    line.currency = line.currency if has_own_currency else home
    if line.currency == quoted_in:
        line.price_currency = None
    return f"converted at {rate:.5g}"


def _drop_listing_currencies(part: Part) -> None:
    """Forget the currencies of values that the weights show to be all in one currency."""
    lines = [x for x in part.lines if x.weight > 0 and x.value > 0 and x.currency and not x.sign]
    if len({line.currency for line in lines}) < 2:
        return
    largest = max(lines, key=lambda line: line.weight)
    book = largest.value / largest.weight
    half_a_basis_point = 0.00005  # Weights are rounded to two decimals of a percent.
    gaps = [abs(line.value / book - line.weight) - CLOSE / 4 * line.weight for line in lines]
    if max(gaps) <= half_a_basis_point:
        for line in part.lines:
            line.currency = None
            line.price_currency = None
            line.texts.setdefault("listing currency", line.listed_currency)


def _report(part: Part, unexplained: list[Line], priced: list[Line]) -> None:
    roles = part.roles
    if roles.value is None or roles.quantity is None:
        return
    if all(line.price == 1 for line in priced):  # A price of 1 throughout only fills the column.
        return
    line = unexplained[0]
    finding = (
        f"On {line.place}, {line.id} has {abs(line.quantity):,.10g} × {line.price:,.10g} = "
        f"{abs(line.quantity * line.price):,.2f}, but its value is {abs(line.value):,.2f}."
    )
    if len(unexplained) > 1:
        finding += f" {len(unexplained) - 1} more lines disagree."
    # A heading such as "Value in EUR" suggests that the prices are in other currencies.
    names_currency = sign_in(roles.value.heading) and not any(x.price_currency for x in unexplained)
    powers = [math.log10(ratio_of(x)) if ratio_of(x) else 0.0 for x in unexplained]
    slips_a_digit = any(abs(power - round(power)) < EXACT for power in powers)
    if names_currency and not slips_a_digit:
        part.warnings.append(f"{finding} The value was used, as if the price were a foreign one.")
        return
    raise ValueError(
        f"{finding} Which is right? Correct the line, or set amount='{roles.value.heading}=value' "
        f"or amount='{roles.quantity.heading}=quantity'."
    )
