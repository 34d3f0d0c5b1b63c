"""Which asset a holding is, by its ticker, ISIN, code or name."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches
from typing import Any

import pandas as pd

from skforecast_bn._utils import choices
from skforecast_bn.io.book._tickers import guess_by_suffix

# Other columns, such as a sector, may share a word with an asset's name and mean something else.
_HEADING_OF_IDENTIFIERS = re.compile(
    r"\b(id|isin|cusip|sedol|figi|wkn|valor|ric|epic|ticker|symbol|code|name|description|security)\b"
    r"|bezeichnung|コード|銘柄",
    re.IGNORECASE,
)
# "Account name" and "Currency code" identify no security.
_HEADING_OF_SOMETHING_ELSE = re.compile(
    r"account|fund|portfolio|currency|sector|exchange", re.IGNORECASE
)
_ISIN = re.compile(r"[A-Z]{2}[A-Z0-9]{9}\d")
_MIN_SHARE_OF_ISINS = 0.5  # With more ISINs than this, a column needs no heading.
# "AAPL US" or "BRK B US Equity".
_BLOOMBERG_TICKER = re.compile(r"(?P<ticker>.+?) [A-Z]{2}(?P<sector> Equity)?")
_LEGAL_FORMS = frozenset(
    "inc incorporated corp corporation co company ltd limited plc ag se sa nv ab asa oyj spa com "
    "ord the 株式会社".split()
)
_MAX_SUGGESTIONS = 3  # Near names in the message about a holding without prices.


def find_asset(name: Any, assets: Collection[Any], what: str) -> Any:
    """Return the asset of this name, in any letter case if that is unambiguous.

    ``what`` is the argument or option that gave the name, for the message if there is none.
    """
    if name in assets:
        return name
    lower_name = str(name).lower()
    matches = [asset for asset in assets if str(asset).lower() == lower_name]
    if len(matches) == 1:
        return matches[0]

    by_lower_name = {str(asset).lower(): asset for asset in assets}
    near_names = get_close_matches(lower_name, by_lower_name, n=1)
    if near_names:
        hint = f"Did you mean {by_lower_name[near_names[0]]!r}?"
    else:
        hint = f"There are {choices(list(assets))}."
    raise ValueError(f"{what} names {name!r}, which has no prices. {hint}")


def identifier_columns(table: pd.DataFrame) -> list[str]:
    """Name the text columns that identify a security, by their heading or by their ISINs."""
    return [
        heading
        for heading, column in table.items()
        if _holds_isins(column) or _is_heading_of_identifiers(str(heading))
    ]


def _holds_isins(column: pd.Series) -> bool:
    texts = column.dropna().astype(str)
    return len(texts) > 0 and texts.str.fullmatch(_ISIN).mean() > _MIN_SHARE_OF_ISINS


def _is_heading_of_identifiers(heading: str) -> bool:
    words = re.sub(r"[\W_]+", " ", heading)
    if _HEADING_OF_SOMETHING_ELSE.search(words):
        return False
    return _HEADING_OF_IDENTIFIERS.search(words) is not None


def _lower_case_words(text: str) -> list[str]:
    plain_text = unicodedata.normalize("NFKC", text).casefold()
    return re.findall(r"[^\W_]+", plain_text)


def _plain_spelling(text: str) -> str:
    """Drop the letter case and the punctuation, so that BRK.B is BRK-B."""
    return " ".join(_lower_case_words(text))


def _has_exchange_suffix(text: str) -> bool:
    """Return whether a ticker ends in a known suffix, as 7203.T does and BRK.B does not."""
    return "." in text and guess_by_suffix(text) is not None


def _stem(text: str) -> str:
    """Drop an exchange and a legal form too: "SAP.DE", "SAP GY" and "SAP SE" all give "sap"."""
    if _has_exchange_suffix(text):
        text, _, _ = text.rpartition(".")
    bloomberg = _BLOOMBERG_TICKER.fullmatch(text)
    # Without "Equity", two capitals after several words may be part of a name.
    if bloomberg and (bloomberg["sector"] or " " not in bloomberg["ticker"]):
        text = bloomberg["ticker"]
    words = [word for word in _lower_case_words(text) if word not in _LEGAL_FORMS]
    return " ".join(words)


class AssetDirectory:
    """The assets that have prices, under their own names and those in an assets file.

    Parameters
    ----------
    assets : collection of str
        The names of the series of prices.
    described : DataFrame, optional
        The assets file, indexed by those names. Its columns of identifiers give further names.
    """

    def __init__(self, assets: Collection[str], described: pd.DataFrame | None = None) -> None:
        self.assets = assets
        self._by_exact_name: dict[str, set[str]] = {}
        self._by_spelling: dict[str, set[str]] = {}
        self._by_stem: dict[str, set[str]] = {}
        for asset in assets:
            self._add_name(str(asset), asset)
        if described is not None:
            for heading in identifier_columns(described):
                for asset, identifier in described[heading].items():
                    if identifier:
                        self._add_name(str(identifier), asset)

    def _add_name(self, name: str, asset: str) -> None:
        self._by_exact_name.setdefault(name, set()).add(asset)
        self._by_spelling.setdefault(_plain_spelling(name), set()).add(asset)
        self._by_stem.setdefault(_stem(name), set()).add(asset)

    def find(self, identifiers: Sequence[str], loosely: bool = True) -> str | None:
        """Return the asset that a holding's identifiers name, or None.

        The identifiers are tried exactly, then without letter case and punctuation, and then, if
        ``loosely``, by their stems. The first try that fits exactly one asset decides.
        """
        tries = [self._by_exact_name.get(text, set()) for text in identifiers]
        tries += [self._by_spelling.get(_plain_spelling(text), set()) for text in identifiers]
        if loosely:
            tries += [self._assets_with_stem_of(text) for text in identifiers]
        for assets in tries:
            if len(assets) == 1:
                return next(iter(assets))
        return None

    def _assets_with_stem_of(self, identifier: str) -> set[str]:
        stem = _stem(identifier)
        if not stem:
            return set()
        assets = self._by_stem.get(stem, set())
        if _has_exchange_suffix(identifier):  # 7203 may be 7203.T, but MC.PA is not MC.L.
            return {asset for asset in assets if not _has_exchange_suffix(str(asset))}
        return assets

    def suggest(self, identifiers: Iterable[str]) -> list[str]:
        """Return the few assets whose names come closest to any of the identifiers."""
        suggestions: list[str] = []
        for text in identifiers:
            for stem in get_close_matches(_stem(text), self._by_stem, _MAX_SUGGESTIONS):
                suggestions += sorted(self._by_stem[stem], key=str)
        return list(dict.fromkeys(suggestions))[:_MAX_SUGGESTIONS]
