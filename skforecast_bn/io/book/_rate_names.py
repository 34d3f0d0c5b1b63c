"""Exchange rates that are not named by their pair, such as a column called JPY."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import pandas as pd

from skforecast_bn._utils import choices
from skforecast_bn.data import closing_prices, pair_of
from skforecast_bn.io.book._rate_levels import USUAL_CURRENCIES, Direction, direction_of

_NAME_OF_RATES_FILE = re.compile(r"fx|forex|rates?|(fx|exchange)[ _-]?rates?", re.IGNORECASE)
_CODE_LENGTH = 3
_MIN_CODES_IN_RATES_FILE = 2  # One code alone may be a ticker.


@dataclass
class RateNames:
    """The series that are exchange rates under other names.

    Attributes
    ----------
    pairs : dict
        The pair of each such series whose direction is settled, as ``{"JPY": "USDJPY"}``.
    grounds : dict
        By pair, what settled it.
    unusable : dict
        The other such series, each with the reason and the remedy.
    """

    pairs: dict[str, str] = field(default_factory=dict)
    grounds: dict[str, str] = field(default_factory=dict)
    unusable: dict[str, str] = field(default_factory=dict)

    def rename(self, prices: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        """Put each rate under its pair, and leave out those that cannot be used."""
        usable = [name for name in prices if name not in self.unusable]
        return {self.pairs.get(name, name): prices[name] for name in usable}

    def accept(self, name: str, pair: str, ground: str, all_names: Collection[str]) -> None:
        """Record a series' pair, unless another series has that name."""
        if pair in all_names or pair in self.grounds:
            self.unusable[name] = f"Another series is {pair} already."
        else:
            self.pairs[name] = pair
            self.grounds[pair] = ground

    def reject(self, name: str, code: str, reason: str) -> None:
        """Record why the series of a currency's code cannot be used, and what the user can do."""
        example = "EURUSD for USD per EUR" if code == "USD" else f"USD{code} for {code} per USD"
        self.unusable[name] = f"{reason}. Name each rate by its pair, such as {example}."


def find_rate_names(
    prices: Mapping[str, pd.DataFrame],
    files: Mapping[str, str],
    currencies_in_use: Collection[str],
    securities: Collection[str],
) -> RateNames:
    """Find the exchange rates among series with other names.

    Many tickers are also currencies' codes, as NOK is. So a code is a rate only if its file holds
    nothing but such codes, or if its currency is in use and it is none of the ``securities``.
    ``files`` gives the file of each series that shares one.
    """
    names_by_file: dict[str, list[str]] = {}
    for name in prices:
        file = files.get(name, name)
        names_by_file.setdefault(file, []).append(name)

    rate_names = RateNames()
    for names in names_by_file.values():
        labels = {name: _label_of(name, prices[name], is_alone=len(names) == 1) for name in names}
        for name, label in labels.items():
            if pair_of(label) and not pair_of(name):
                rate_names.accept(name, label, f"column {label} of {name}", prices)

        codes = {name: label for name, label in labels.items() if label in USUAL_CURRENCIES}
        if _is_file_of_rates(labels.values(), n_usual_codes=len(codes)):
            _read_as_dollar_rates(rate_names, codes, prices)
            for name, label in labels.items():
                if name not in codes and not pair_of(label):
                    rate_names.reject(name, label, f"The usual level of {label} is not known")
        else:
            needed_codes = {
                name: code
                for name, code in codes.items()
                if code in currencies_in_use and code != "USD" and name not in securities
            }
            _read_as_dollar_rates(rate_names, needed_codes, prices)
    return rate_names


def _label_of(name: str, frame: pd.DataFrame, is_alone: bool) -> str:
    """Return a series' name in capitals, or its column's where its file's name has hidden that.

    A series that is alone in its file is named after the file, so the column JPY of fx.csv is "fx".
    """
    headings = frame.attrs.get("columns", {})
    heading = str(headings.get("close", ""))
    heading_names_rate = pair_of(heading) or _NAME_OF_RATES_FILE.fullmatch(name)
    if is_alone and heading and heading_names_rate:
        return heading.strip().upper()
    return name.strip().upper()


def _is_file_of_rates(labels: Collection[str], n_usual_codes: int) -> bool:
    """Return whether all labels are like codes or pairs, and most are usual currencies' codes."""
    all_like_rates = all(len(label) == _CODE_LENGTH or pair_of(label) for label in labels)
    are_mostly_usual = n_usual_codes >= _MIN_CODES_IN_RATES_FILE and n_usual_codes > len(labels) / 2
    return all_like_rates and are_mostly_usual


def _read_as_dollar_rates(
    rate_names: RateNames, codes: Mapping[str, str], prices: Mapping[str, pd.DataFrame]
) -> None:
    """Read one file's series as rates against the dollar, all the same way up.

    ``codes`` has the currency of each. A rate near 1, whose level cannot tell its direction, takes
    that of the others.
    """
    closes = {name: closing_prices(prices[name]) for name in codes}
    directions = {name: direction_of(closes[name], "USD", code) for name, code in codes.items()}
    clear_directions = set(directions.values()) & {Direction.AS_NAMED, Direction.INVERTED}
    obstacle = _why_no_dollar_rates(codes, closes, clear_directions)
    are_per_dollar = Direction.AS_NAMED in clear_directions

    for name, code in codes.items():
        if obstacle is not None:
            rate_names.reject(name, code, obstacle)
        elif code == "USD" or directions[name] is Direction.NEITHER:
            rate_names.reject(name, code, f"The levels of {code} are not a dollar rate's")
        else:
            pair = f"USD{code}" if are_per_dollar else f"{code}USD"
            evidence = "its level" if directions[name] in clear_directions else "its file's others"
            rate_names.accept(name, pair, f"series {name}, by {evidence}", prices)


def _why_no_dollar_rates(
    codes: Mapping[str, str], closes: Mapping[str, pd.Series], clear_directions: set[Direction]
) -> str | None:
    """Return why a file's series cannot be read as dollar rates of one direction, or None."""
    listed = choices(list(codes.values()), quoted=False)
    for name, code in codes.items():
        if code == "USD" and (closes[name] != 1).any():
            return f"The columns {listed} include USD, so they are not rates against the dollar"
    if len(clear_directions) > 1:
        return f"Of the columns {listed}, some look like units per dollar and some the inverse"
    if not clear_directions:
        return f"The levels of {listed} do not show whether they are units per dollar"
    return None
