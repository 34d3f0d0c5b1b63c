"""Which asset a holding is, by its ticker, ISIN, code or name."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches

import pandas as pd

from skforecast_bn.io.book._tickers import guess_by_suffix

# Other columns, such as a sector, may share a word with an asset's name and mean something else.
_HEADINGS = re.compile(
    r"\b(id|isin|cusip|sedol|figi|wkn|valor|ric|epic|ticker|symbol|code|name|description|security)\b"
    r"|bezeichnung|コード|銘柄",
    re.IGNORECASE,
)
_OF_SOMETHING_ELSE = re.compile(r"account|fund|portfolio|currency|sector|exchange", re.IGNORECASE)
_ISIN = re.compile(r"[A-Z]{2}[A-Z0-9]{9}\d")
_BLOOMBERG = re.compile(r"(.+?) [A-Z]{2}( Equity)?")
_LEGAL_FORMS = frozenset(
    "inc incorporated corp corporation co company ltd limited plc ag se sa nv ab asa oyj spa com "
    "ord the 株式会社".split()
)
_MOST_NEAR = 3


def identifier_columns(table: pd.DataFrame) -> list[str]:
    """Name the text columns that identify a security."""
    found = []
    for heading, column in table.items():
        cells = column.dropna().astype(str)
        is_isin = len(cells) > 0 and cells.str.fullmatch(_ISIN).mean() > 0.5
        words = re.sub(r"[\W_]+", " ", str(heading))
        if is_isin or (_HEADINGS.search(words) and not _OF_SOMETHING_ELSE.search(words)):
            found.append(heading)
    return found


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).casefold())


def _spelling(text: str) -> str:
    """Drop the letter case and the punctuation, so that BRK.B is BRK-B."""
    return " ".join(_words(text))


def _market_of(text: str) -> str | None:
    guess = guess_by_suffix(text)
    return guess.currency if guess is not None and "." in text else None


def _stem(text: str) -> str:
    """Drop an exchange's suffix and a company's legal form too."""
    if _market_of(text):
        text = text.rpartition(".")[0]
    bloomberg = _BLOOMBERG.fullmatch(text)
    if bloomberg and (bloomberg[2] or " " not in bloomberg[1]):
        text = bloomberg[1]
    return " ".join(word for word in _words(text) if word not in _LEGAL_FORMS)


class Directory:
    """The assets that have prices, under their own names and those in an assets file."""

    def __init__(self, assets: Collection[str], described: pd.DataFrame | None = None) -> None:
        self.assets = assets
        self._aliases = [(str(asset), asset) for asset in assets]
        if described is not None:
            for heading in identifier_columns(described):
                self._aliases += [(str(x), asset) for asset, x in described[heading].items() if x]
        self._indexes: list[dict[str, set[str]]] = []
        for key in (str, _spelling, _stem):
            index: dict[str, set[str]] = {}
            for alias, asset in self._aliases:
                index.setdefault(key(alias), set()).add(asset)
            self._indexes.append(index)

    def find(self, identifiers: Sequence[str], loosely: bool = True) -> str | None:
        """Return the one asset that the strictest reading of any identifier names."""
        exact, by_spelling, by_stem = self._indexes
        candidates = [exact.get(text, set()) for text in identifiers]
        candidates += [by_spelling.get(_spelling(text), set()) for text in identifiers]
        for text in identifiers if loosely else ():
            alike = by_stem.get(_stem(text), set()) if _stem(text) else set()
            # 7203 may be 7203.T, but MC.PA is not MC.L.
            candidates.append({x for x in alike if not _market_of(text) or not _market_of(str(x))})
        return next((next(iter(found)) for found in candidates if len(found) == 1), None)

    def near(self, identifiers: Iterable[str]) -> list[str]:
        """Suggest the assets whose names come closest."""
        by_stem = self._indexes[-1]
        found: list[str] = []
        for text in identifiers:
            for stem in get_close_matches(_stem(text), by_stem, _MOST_NEAR):
                found += sorted(by_stem[stem], key=str)
        return list(dict.fromkeys(found))[:_MOST_NEAR]
