"""Currency codes and signs, as they are written beside amounts and in headings."""

import re
import unicodedata
from functools import cache

# Babel gives each sign in one language at a time, so those that people type are listed here.
# What a sign may stand for, the likeliest first. A backslash is the yen sign in Japanese files.
SIGNS = {
    "$": "USD CAD AUD NZD HKD SGD MXN TWD",
    "¥": "JPY CNY",
    "kr": "SEK NOK DKK",
    "元": "CNY TWD",
    "€": "EUR",
    "£": "GBP",
    "円": "JPY",
    "\\": "JPY",
    "₹": "INR",
    "₩": "KRW",
    "원": "KRW",
    "₺": "TRY",
    "tl": "TRY",
    "₽": "RUB",
    "руб": "RUB",
    "zł": "PLN",
    "fr": "CHF",
    "us$": "USD",
    "c$": "CAD",
    "ca$": "CAD",
    "a$": "AUD",
    "au$": "AUD",
    "nz$": "NZD",
    "hk$": "HKD",
    "s$": "SGD",
    "nt$": "TWD",
    "mx$": "MXN",
    "r$": "BRL",
}
# A lone dollar sign is taken for the US dollar, as brokers that write it mean it.
_SIGNS = {sign: codes for sign, codes in SIGNS.items() if " " not in codes}
_SIGNS |= {"$": "USD", "p": "GBX"}
SHARED_SIGNS = ("$", "¥", "kr", "元")  # Several currencies use each of these.
# Vendors' codes of hundredths. The letter case tells GBp from GBP.
_HUNDREDTHS = {"GBp": "GBX", "ZAc": "ZAC", "ILa": "ILA", "USd": "USX"}
MAJOR_UNITS = {"GBX": "GBP", "ZAC": "ZAR", "ILA": "ILS", "USX": "USD"}
# Rarer codes are also words and tickers (ALL, TOP, PEN), so they count only beside an amount or in
# a column of currencies.
USUAL_CODES = (
    "USD EUR GBP GBX CHF JPY CAD AUD NZD SGD HKD CNY CNH TWD KRW INR IDR MYR THB SEK NOK DKK PLN "
    "CZK HUF TRY ILS SAR ZAR MXN BRL RUB"
).split()
_SIGN = re.compile(
    r"(?<![a-z])(?:us|ca?|au?|nz|hk|s|nt|mx|r)\$|[$€£¥\\₹₩₽₺円元원]|руб|zł"
    rf"|(?<![a-z])(?:kr|fr|tl|{'|'.join(USUAL_CODES)})(?![a-z])",
    re.IGNORECASE,
)


@cache
def _codes() -> frozenset[str]:
    from babel.numbers import list_currencies

    return frozenset({*list_currencies(), *USUAL_CODES, *MAJOR_UNITS})


def sign_in(text: str) -> str:
    """Return the currency's sign or usual code in some text as it is written, or nothing."""
    match = _SIGN.search(unicodedata.normalize("NFKC", text).replace("_", " "))
    return match[0] if match else ""


def code_of(sign: str) -> str | None:
    """Return the code that a sign or code stands for, or None if that is unknown."""
    if sign in _HUNDREDTHS:
        return _HUNDREDTHS[sign]
    if len(sign) == 3 and sign.upper() in _codes():
        return sign.upper()
    return _SIGNS.get(sign.lower().rstrip("."))


def is_currency(text: str) -> bool:
    """Whether the text is a currency's code or sign, and nothing else."""
    return text.lower() != "p" and (text.lower() in SHARED_SIGNS or code_of(text) is not None)


def major(code: str | None) -> str | None:
    """Return the currency of which a code may be the hundredth: GBP for GBX."""
    return MAJOR_UNITS.get(code or "", code)
