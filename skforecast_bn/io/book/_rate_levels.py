"""Which way up an exchange rate is, judged by its level."""

from enum import Enum
from typing import NamedTuple

import pandas as pd

from skforecast_bn.data import pair_of


class _Range(NamedTuple):
    low: float
    high: float


# Rough ranges of units per dollar since 1999, with room to spare. They only ever tell a rate from
# its inverse, so a level outside both ranges is not questioned.
_UNITS_PER_DOLLAR = {
    "USD": _Range(1, 1),
    "EUR": _Range(0.6, 1.25),
    "GBP": _Range(0.45, 0.97),
    "CHF": _Range(0.68, 1.9),
    "JPY": _Range(70, 220),
    "CAD": _Range(0.9, 1.7),
    "AUD": _Range(0.88, 2.15),
    "NZD": _Range(1.1, 2.65),
    "SGD": _Range(1.15, 1.9),
    "HKD": _Range(7, 8.5),
    "CNY": _Range(5.5, 9),
    "CNH": _Range(5.5, 9),
    "TWD": _Range(25, 38),
    "KRW": _Range(850, 1800),
    "INR": _Range(35, 130),
    "IDR": _Range(6000, 22000),
    "MYR": _Range(2.8, 5.3),
    "THB": _Range(27, 48),
    "SEK": _Range(5.5, 13),
    "NOK": _Range(4.7, 13),
    "DKK": _Range(4.5, 9.3),
    "PLN": _Range(1.9, 5.5),
    "CZK": _Range(14, 44),
    "HUF": _Range(140, 500),
    "TRY": _Range(0.3, 150),
    "ILS": _Range(2.7, 5.2),
    "SAR": _Range(3.5, 4),
    "ZAR": _Range(5, 25),
    "MXN": _Range(8.5, 28),
    "BRL": _Range(1.15, 7.5),
}
USUAL_CURRENCIES = frozenset(_UNITS_PER_DOLLAR)
_FIRST_YEAR = 1999  # The ranges say nothing of earlier levels.
_MIN_SHARE_IN_RANGE = 0.9  # The other levels may be bad quotes or a crisis.
# Near parity both directions fit, and one must fit on a share of the days that is so much larger.
_MIN_LEAD = 0.2


class Direction(Enum):
    """What a series' levels say about a pair's name."""

    AS_NAMED = "as named"
    INVERTED = "inverted"
    EITHER = "either"  # The levels fit both directions, or there is no range to compare them with.
    NEITHER = "neither"


def direction_of(closes: pd.Series, base: str, quote: str) -> Direction:
    """Judge whether the closes are the price of ``base`` in ``quote``, or the inverse."""
    levels = closes[closes.index.year >= _FIRST_YEAR].dropna()
    if levels.empty or not {base, quote} <= USUAL_CURRENCIES:
        return Direction.EITHER

    # Quote per base = (quote per dollar) / (base per dollar).
    low = _UNITS_PER_DOLLAR[quote].low / _UNITS_PER_DOLLAR[base].high
    high = _UNITS_PER_DOLLAR[quote].high / _UNITS_PER_DOLLAR[base].low
    share_as_named = levels.between(low, high).mean()
    share_inverted = (1 / levels).between(low, high).mean()

    if max(share_as_named, share_inverted) < _MIN_SHARE_IN_RANGE:
        return Direction.NEITHER
    if abs(share_as_named - share_inverted) < _MIN_LEAD:
        return Direction.EITHER
    if share_as_named > share_inverted:
        return Direction.AS_NAMED
    return Direction.INVERTED


def describe_inverted_rate(name: str, closes: pd.Series) -> str | None:
    """Return a warning, with its remedy, if a rate's levels fit only the inverse of its name."""
    pair = pair_of(name)
    if pair is None:
        return None
    base, quote = pair
    if direction_of(closes, base, quote) is not Direction.INVERTED:
        return None
    return (
        f"{name} looks upside down: its name means {quote} per {base}, but its levels, around "
        f"{closes.median():.4g}, are those of {base} per {quote}. It was used as named. If it "
        f"is {base} per {quote}, rename its file or column to {quote}{base}."
    )
