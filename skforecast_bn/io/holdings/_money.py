"""Currency codes and signs, as they are written beside amounts and in headings."""

import re
import unicodedata

from skforecast_bn.data import CURRENCY_SIGNS, currency_of, major_currency, standard_code

PENCE = "GBX"
FILS = "KWF"  # A thousandth of a Kuwaiti dinar.
# Rarer codes are also words and tickers (ALL, TOP, PEN), so they count only beside an amount or in
# a column of currencies.
USUAL_CODES = (
    "USD EUR GBP GBX CHF JPY CAD AUD NZD SGD HKD CNY CNH TWD KRW INR IDR MYR THB SEK NOK DKK PLN "
    "CZK HUF TRY ILS SAR ZAR MXN BRL RUB"
).split()

_SIGN_OR_USUAL_CODE = re.compile(
    r"(?<![a-z])(?:us|ca?|au?|nz|hk|s|nt|mx|r)\$"  # A dollar sign with its country, as HK$.
    r"|[$€£¥\\₹₩₽₺円元원]|руб|zł"
    rf"|(?<![a-z])(?:kr|fr|tl|{'|'.join(USUAL_CODES)})(?![a-z])",  # These only as whole words.
    re.IGNORECASE,
)


def find_currency_sign(text: str) -> str:
    """Return the first currency sign or usual code in some text, or "": "€" for "Value (€)"."""
    plain_text = unicodedata.normalize("NFKC", text).replace("_", " ")
    match = _SIGN_OR_USUAL_CODE.search(plain_text)
    if match is None:
        return ""
    return match[0]


def currency_code(sign: str) -> str | None:
    """Return the code that a sign or a code stands for, or None if it is unknown or ambiguous."""
    code = standard_code(sign)
    if code is not None:
        return code
    plain_sign = sign.lower().rstrip(".")
    if plain_sign == "$":  # Brokers that write a lone dollar sign mean the US dollar.
        return "USD"
    if plain_sign == "p":
        return PENCE
    codes = CURRENCY_SIGNS.get(plain_sign, ())
    if len(codes) == 1:
        return codes[0]
    return None


def is_shared_sign(text: str) -> bool:
    """Return whether the text is a sign that several currencies use, as $, ¥ and kr are."""
    return len(CURRENCY_SIGNS.get(text.lower(), ())) > 1


def is_currency(text: str) -> bool:
    """Return whether the text is a currency's code or sign, and nothing else."""
    if text.lower() == "p":  # It means pence only beside a number.
        return False
    return is_shared_sign(text) or currency_code(text) is not None


def is_usual_code(text: str) -> bool:
    """Return whether the text is one of the usual codes, in any letter case."""
    return text.upper() in USUAL_CODES


def major_or_none(code: str | None) -> str | None:
    """Return the currency of which a code may be a minor unit, or None without a code."""
    if code is None:
        return None
    return major_currency(code)


def unit_worth(code: str | None) -> float:
    """Return the worth of a code's unit in its own currency: 0.01 for GBX, and 1 without a code."""
    unit = currency_of(code)
    if unit is None:
        return 1.0
    return unit.worth


def is_minor_unit(code: str | None) -> bool:
    """Return whether a code is that of a minor unit, as GBX is."""
    return major_or_none(code) != code
