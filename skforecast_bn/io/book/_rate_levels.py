"""Which way up an exchange rate is, judged by its level."""

from enum import Enum

import pandas as pd

from skforecast_bn.data import pair_of

# Rough ranges of units per dollar since 1999, with room to spare. They only ever tell a rate from
# its inverse, so a level outside both ranges is not questioned.
_PER_DOLLAR = {
    "USD": (1, 1),
    "EUR": (0.6, 1.25),
    "GBP": (0.45, 0.97),
    "CHF": (0.68, 1.9),
    "JPY": (70, 220),
    "CAD": (0.9, 1.7),
    "AUD": (0.88, 2.15),
    "NZD": (1.1, 2.65),
    "SGD": (1.15, 1.9),
    "HKD": (7, 8.5),
    "CNY": (5.5, 9),
    "CNH": (5.5, 9),
    "TWD": (25, 38),
    "KRW": (850, 1800),
    "INR": (35, 130),
    "IDR": (6000, 22000),
    "MYR": (2.8, 5.3),
    "THB": (27, 48),
    "SEK": (5.5, 13),
    "NOK": (4.7, 13),
    "DKK": (4.5, 9.3),
    "PLN": (1.9, 5.5),
    "CZK": (14, 44),
    "HUF": (140, 500),
    "TRY": (0.3, 150),
    "ILS": (2.7, 5.2),
    "SAR": (3.5, 4),
    "ZAR": (5, 25),
    "MXN": (8.5, 28),
    "BRL": (1.15, 7.5),
}
USUAL_CURRENCIES = frozenset(_PER_DOLLAR)
_FIRST_YEAR = 1999
_FITS = 0.9  # The share of levels in range. The rest may be bad quotes or a crisis.
_CLEAR_LEAD = 0.2  # Near parity both readings fit, and one must fit on this many more days.


class Direction(Enum):
    """What a series' levels say about a pair's name."""

    AS_NAMED = "as named"
    INVERTED = "inverted"
    EITHER = "either"
    NEITHER = "neither"


def direction_of(closes: pd.Series, first: str, second: str) -> Direction:
    """Judge whether the closes are the first currency's price in the second, or the inverse."""
    levels = closes[closes.index.year >= _FIRST_YEAR].dropna()
    if levels.empty or not {first, second} <= USUAL_CURRENCIES:
        return Direction.EITHER
    low = _PER_DOLLAR[second][0] / _PER_DOLLAR[first][1]
    high = _PER_DOLLAR[second][1] / _PER_DOLLAR[first][0]
    as_named = levels.between(low, high).mean()
    inverted = (1 / levels).between(low, high).mean()
    if max(as_named, inverted) < _FITS:
        return Direction.NEITHER
    if abs(as_named - inverted) < _CLEAR_LEAD:
        return Direction.EITHER
    return Direction.AS_NAMED if as_named > inverted else Direction.INVERTED


def question_rate(name: str, closes: pd.Series) -> str | None:
    """Return a doubt about a rate that looks upside down, with its cure."""
    pair = pair_of(name)
    if pair is None or direction_of(closes, *pair) is not Direction.INVERTED:
        return None
    first, second = pair
    return (
        f"{name} looks upside down: its name means {second} per {first}, but its levels, around "
        f"{closes.median():.4g}, are those of {first} per {second}. It was used as named. If it "
        f"is {first} per {second}, rename its file or column to {second}{first}."
    )
