"""Currency codes and signs, the names of exchange rates, and routes between currencies."""

import re
from collections import deque
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple


class CurrencyUnit(NamedTuple):
    """A unit of money, as its currency and its worth in that: a penny is ("GBP", 0.01)."""

    currency: str
    worth: float


class CurrencyPair(NamedTuple):
    """The currencies of an exchange rate, which is the price of one ``base`` in ``quote``."""

    base: str
    quote: str


# The codes that each sign may stand for, the likeliest first. Babel gives signs in one language at
# a time, so those that people type are listed here, in lower case.
CURRENCY_SIGNS = {
    "$": ("USD", "CAD", "AUD", "NZD", "HKD", "SGD", "MXN", "TWD"),
    "¥": ("JPY", "CNY"),
    "kr": ("SEK", "NOK", "DKK"),
    "元": ("CNY", "TWD"),
    "€": ("EUR",),
    "£": ("GBP",),
    "円": ("JPY",),
    "\\": ("JPY",),  # The yen sign in Japanese files.
    "₹": ("INR",),
    "₩": ("KRW",),
    "원": ("KRW",),
    "₺": ("TRY",),
    "tl": ("TRY",),
    "₽": ("RUB",),
    "руб": ("RUB",),
    "zł": ("PLN",),
    "fr": ("CHF",),
    "us$": ("USD",),
    "c$": ("CAD",),
    "ca$": ("CAD",),
    "a$": ("AUD",),
    "au$": ("AUD",),
    "nz$": ("NZD",),
    "hk$": ("HKD",),
    "s$": ("SGD",),
    "nt$": ("TWD",),
    "mx$": ("MXN",),
    "r$": ("BRL",),
}

# Vendors' codes of the minor units in which some exchanges quote.
_MINOR_UNITS = {
    "GBX": CurrencyUnit("GBP", 0.01),
    "ZAC": CurrencyUnit("ZAR", 0.01),
    "ILA": CurrencyUnit("ILS", 0.01),
    "USX": CurrencyUnit("USD", 0.01),
    "KWF": CurrencyUnit("KWD", 0.001),
}
# Other spellings of those codes. The letter case tells GBp (pence) from GBP (pounds).
_MIXED_CASE_CODES = {"GBp": "GBX", "ZAc": "ZAC", "ZAr": "ZAC", "ILa": "ILA", "USd": "USX"}
# ISO lists the metals too, but "XAUUSD" is the price of an asset and not a rate to convert by.
_METALS = {"XAU", "XAG", "XPT", "XPD"}
_OFFSHORE_YUAN = "CNH"  # It is traded, but has no ISO code.
_CODE_LENGTH = 3

# USDJPY, USD/JPY, USDJPY=X or USDJPY CURNCY.
_PAIR = re.compile(r"(?P<base>[A-Z]{3})[/_. -]?(?P<quote>[A-Z]{3})(=X| CURNCY)?")
# JPY=X, which leaves out the dollar.
_RATE_PER_DOLLAR = re.compile(r"(?P<quote>[A-Z]{3})=X")


@cache
def _currency_codes() -> frozenset[str]:
    """Return the codes of whole currencies, past and present."""
    from babel.numbers import list_currencies

    iso_currencies = list_currencies() - _METALS
    return frozenset(iso_currencies | {_OFFSHORE_YUAN})


def standard_code(text: str) -> str | None:
    """Return the code of a currency, a minor unit or a metal in capitals, or else None.

    "usd" gives "USD", and "GBp" gives "GBX".
    """
    if text in _MIXED_CASE_CODES:
        return _MIXED_CASE_CODES[text]
    if len(text) != _CODE_LENGTH:
        return None
    code = text.upper()
    if code in _MINOR_UNITS or code in _METALS or code in _currency_codes():
        return code
    return None


def currency_of(code: Any) -> CurrencyUnit | None:
    """Return the unit of money that a code names, or None if it names none.

    "usd" gives ("USD", 1.0), and "GBp" gives ("GBP", 0.01).
    """
    if not isinstance(code, str):
        return None
    standard = standard_code(code.strip())
    if standard is None or standard in _METALS:
        return None
    if standard in _MINOR_UNITS:
        return _MINOR_UNITS[standard]
    return CurrencyUnit(standard, 1.0)


def check_currency(name: str, code: Any) -> CurrencyUnit:
    """Return the unit of money that a code names, or refuse the argument called ``name``."""
    unit = currency_of(code)
    if unit is None:
        raise ValueError(f"{name} must be a currency's code, such as USD or GBX, got {code!r}.")
    return unit


@cache
def major_currency(code: str) -> str:
    """Return the currency of which a code may be a minor unit: GBP for both GBX and GBP.

    Text that is no currency's code is returned as it is.
    """
    unit = currency_of(code)
    if unit is None:
        return code
    return unit.currency


def pair_of(name: Any) -> CurrencyPair | None:
    """Return the two currencies in an exchange rate's name, or None for any other name.

    ``USDJPY``, ``USD/JPY``, ``USDJPY=X`` and ``JPY=X`` are all yen per dollar.
    """
    text = str(name).strip().upper()
    per_dollar = _RATE_PER_DOLLAR.fullmatch(text)
    if per_dollar:
        text = "USD" + per_dollar["quote"]
    match = _PAIR.fullmatch(text)
    if match is None:
        return None
    pair = CurrencyPair(match["base"], match["quote"])
    if pair.base == pair.quote or not _currency_codes().issuperset(pair):
        return None
    return pair


@dataclass(frozen=True)
class Rates:
    """The exchange rates among some columns. ``pairs`` has the currencies of each, by its name."""

    pairs: dict[Hashable, CurrencyPair]

    @classmethod
    def among(cls, names: Iterable[Hashable]) -> "Rates":
        """Find the names that are those of exchange rates."""
        pairs = {}
        for name in names:
            pair = pair_of(name)
            if pair is not None:
                pairs[name] = pair
        return cls(pairs)

    def legs(self, source: str, target: str) -> dict[Hashable, int]:
        """Return the fewest rates that convert ``source`` to ``target``, each with its power.

        One unit of ``source`` is worth the product of rate ** power in ``target``, where each
        power is 1 or -1. From JPY to EUR, that may be ``{"USDJPY": -1, "EURUSD": -1}``. The route
        is found by breadth-first search.
        """
        # Sorted, so that the order of the columns does not choose between equally short routes.
        names = sorted(self.pairs, key=lambda name: self.pairs[name])
        routes: dict[str, dict[Hashable, int]] = {source: {}}
        queue = deque([source])
        while queue and target not in routes:
            currency = queue.popleft()
            for name in names:
                base, quote = self.pairs[name]
                if currency == base and quote not in routes:
                    routes[quote] = routes[currency] | {name: 1}
                    queue.append(quote)
                elif currency == quote and base not in routes:
                    routes[base] = routes[currency] | {name: -1}
                    queue.append(base)
        if target not in routes:
            raise ValueError(
                f"There is no rate between {source} and {target}. Add the prices of "
                f"{target}{source} or {source}{target}, under that name."
            )
        return routes[target]
