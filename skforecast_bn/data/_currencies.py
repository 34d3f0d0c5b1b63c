"""Currency codes, the names of exchange rates, and the way from one currency to another."""

import re
from collections import deque
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

# Vendors' codes of minor units, in which some exchanges quote. The letter case tells GBp from GBP.
_MINOR_UNITS = {"GBp": "GBP", "GBX": "GBP", "ZAc": "ZAR", "ZAC": "ZAR", "ILA": "ILS", "USX": "USD"}
_MINOR_UNITS |= {"ILa": "ILS", "USd": "USD", "ZAr": "ZAR", "KWF": "KWD"}
_IN_THOUSANDTHS = {"KWF"}
# ISO lists the metals too, but "XAUUSD" is the price of an asset and not a rate to convert by.
_METALS = {"XAU", "XAG", "XPT", "XPD"}
_PAIR = re.compile(r"([A-Z]{3})[/_. -]?([A-Z]{3})(=X| CURNCY)?")
_AGAINST_THE_DOLLAR = re.compile(r"([A-Z]{3})=X")


@cache
def _codes() -> frozenset[str]:
    from babel.numbers import list_currencies

    return frozenset(list_currencies() - _METALS | {"CNH"})


def currency_of(code: Any) -> tuple[str, float] | None:
    """Return the currency that a code names and one unit's worth in it, as ("GBP", 0.01)."""
    if not isinstance(code, str):
        return None
    code = code.strip()
    if code not in _MINOR_UNITS:
        code = code.upper()
    if code in _MINOR_UNITS:
        return _MINOR_UNITS[code], 0.001 if code in _IN_THOUSANDTHS else 0.01
    return (code, 1.0) if len(code) == 3 and code in _codes() else None


def check_currency(name: str, code: Any) -> tuple[str, float]:
    """Return what ``currency_of`` does, or refuse the code."""
    found = currency_of(code)
    if found is None:
        raise ValueError(f"{name} must be a currency's code, such as USD or GBX, got {code!r}.")
    return found


def pair_of(name: Any) -> tuple[str, str] | None:
    """Return the two currencies of a rate's name. The rate is the first one's price in the second.

    ``USDJPY``, ``USD/JPY``, ``USDJPY=X`` and ``JPY=X`` are all yen per dollar.
    """
    text = str(name).strip().upper()
    alone = _AGAINST_THE_DOLLAR.fullmatch(text)
    both = _PAIR.fullmatch(f"USD{alone[1]}" if alone else text)
    if both is None or both[1] == both[2] or not {both[1], both[2]} <= _codes():
        return None
    return both[1], both[2]


@dataclass(frozen=True)
class Rates:
    """The exchange rates among some columns, by name."""

    pairs: dict[Hashable, tuple[str, str]]

    @classmethod
    def among(cls, names: Iterable[Hashable]) -> "Rates":
        """Find the names that are those of rates."""
        pairs = {name: pair_of(name) for name in names}
        return cls({name: pair for name, pair in pairs.items() if pair is not None})

    def legs(self, source: str, target: str) -> dict[Hashable, int]:
        """Return the fewest rates, each to the power 1 or -1, whose product converts an amount."""
        routes: dict[str, dict[Hashable, int]] = {source: {}}
        waiting = deque([source])
        while waiting and target not in routes:
            here = waiting.popleft()
            # Sorted, so that the order of the columns does not choose between equal routes.
            for name, (first, second) in sorted(self.pairs.items(), key=lambda item: item[1]):
                for start, end, power in ((first, second, 1), (second, first, -1)):
                    if start == here and end not in routes:
                        routes[end] = routes[here] | {name: power}
                        waiting.append(end)
        if target not in routes:
            raise ValueError(
                f"There is no rate between {source} and {target}. Add the prices of "
                f"{target}{source} or {source}{target}, under that name."
            )
        return routes[target]
