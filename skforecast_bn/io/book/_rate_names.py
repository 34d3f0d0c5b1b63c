"""Exchange rates that are not named by their pair, such as a column called JPY."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import pandas as pd

from skforecast_bn._utils import choices
from skforecast_bn.data import closing_prices, pair_of
from skforecast_bn.io.book._rate_levels import USUAL_CURRENCIES, Direction, direction_of

_FILE_OF_RATES = re.compile(r"fx|forex|rates?|(fx|exchange)[ _-]?rates?", re.IGNORECASE)


@dataclass
class RateNames:
    """The series that are rates in disguise.

    ``pairs`` has the pair of each whose direction is settled, and ``grounds`` says by pair what
    settled it. ``unusable`` has the others, each with the reason and the cure.
    """

    pairs: dict[str, str] = field(default_factory=dict)
    grounds: dict[str, str] = field(default_factory=dict)
    unusable: dict[str, str] = field(default_factory=dict)

    def apply(self, prices: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        """Put each rate under its pair, and leave out those that cannot be used."""
        usable = [name for name in prices if name not in self.unusable]
        return {self.pairs.get(name, name): prices[name] for name in usable}


def find_rate_names(
    prices: Mapping[str, pd.DataFrame],
    files: Mapping[str, str],
    in_use: Collection[str],
    securities: Collection[str],
) -> RateNames:
    """Find the rates among series with other names.

    Many tickers are also currencies' codes, as NOK is. So a code is a rate only if its file holds
    nothing but such codes, or if its currency is ``in_use`` and it is none of the ``securities``.
    ``files`` gives the file of each series that shares one.
    """
    by_file: dict[str, list[str]] = {}
    for name in prices:
        by_file.setdefault(files.get(name, name), []).append(name)
    found = RateNames()
    for names in by_file.values():
        labels = {name: _label(name, prices[name], len(names) == 1) for name in names}
        for name, label in labels.items():
            if pair_of(label) and not pair_of(name):
                _add(found, name, label, f"column {label} of {name}", prices)
        codes = {name: label for name, label in labels.items() if label in USUAL_CURRENCIES}
        # A file of rates may have a few that are not among the usual currencies.
        only_codes = all(len(label) == 3 or pair_of(label) for label in labels.values())
        is_rate_file = only_codes and len(codes) > max(1, len(names) / 2)
        if not is_rate_file:
            codes = {
                name: code
                for name, code in codes.items()
                if code in in_use and code != "USD" and name not in securities
            }
        _read_codes(found, codes, prices)
        if is_rate_file:
            for name in names:
                if name not in codes and not pair_of(labels[name]):
                    code = labels[name]
                    found.unusable[name] = _cure(f"The usual level of {code} is not known", code)
    return found


def _label(name: str, frame: pd.DataFrame, alone: bool) -> str:
    """Return a series' name, or its column's where a file such as fx.csv has hidden that."""
    column = str(frame.attrs.get("columns", {}).get("close", ""))
    if alone and column and (pair_of(column) or _FILE_OF_RATES.fullmatch(name)):
        return column.strip().upper()
    return name.strip().upper()


def _read_codes(
    found: RateNames, codes: Mapping[str, str], prices: Mapping[str, pd.DataFrame]
) -> None:
    """Read one file's codes as rates against the dollar, all the same way up."""
    closes = {name: closing_prices(prices[name]) for name in codes}
    directions = {name: direction_of(closes[name], "USD", code) for name, code in codes.items()}
    settled = set(directions.values()) & {Direction.AS_NAMED, Direction.INVERTED}
    listed = choices(list(codes.values()), quoted=False)
    obstacle = None
    if any(code == "USD" and (closes[name] != 1).any() for name, code in codes.items()):
        obstacle = f"The columns {listed} include USD, so they are not rates against the dollar"
    elif len(settled) > 1:
        obstacle = f"Of the columns {listed}, some look like units per dollar and some the inverse"
    elif not settled:
        obstacle = f"The levels of {listed} do not show whether they are units per dollar"
    for name, code in codes.items():
        if obstacle is not None:
            found.unusable[name] = _cure(obstacle, code)
        elif code == "USD" or directions[name] is Direction.NEITHER:
            found.unusable[name] = _cure(f"The levels of {code} are not a dollar rate's", code)
        else:
            per_dollar = Direction.AS_NAMED in settled
            pair = f"USD{code}" if per_dollar else f"{code}USD"
            evidence = "its level" if directions[name] in settled else "its file's others"
            _add(found, name, pair, f"series {name}, by {evidence}", prices)


def _add(found: RateNames, name: str, pair: str, ground: str, taken: Collection[str]) -> None:
    if pair in taken or pair in found.grounds:
        found.unusable[name] = f"Another series is {pair} already."
    else:
        found.pairs[name] = pair
        found.grounds[pair] = ground


def _cure(obstacle: str, code: str) -> str:
    example = "EURUSD for USD per EUR" if code == "USD" else f"USD{code} for {code} per USD"
    return f"{obstacle}. Name each rate by its pair, such as {example}."
