"""Numbers as people write them."""

import re
import unicodedata
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats

_NO_VALUE = (
    "|.|..|-|--|---|–|—|―|ー|?|na|n/a|n.a.|n.a|nan|nat|nd|null|none|nil|missing|k.a.|n.v.|n/v"
    "|#n/a|#n/a n/a|#na|#nv|#value!|#wert!|#div/0!|#ref!|<na>|休場|停牌"
)
MISSING = frozenset(_NO_VALUE.split("|"))
_POWERS = {"k": 3, "m": 6, "b": 9, "t": 12, "mn": 6, "bn": 9, "tsd": 3, "mio": 6, "mrd": 9}
_POWERS |= {"千": 3, "万": 4, "百万": 6, "億": 8, "萬": 4, "亿": 8, "천": 3, "만": 4, "억": 8}
_POWERS |= {"тыс": 3, "млн": 6, "млрд": 9, "tys": 3, "mln": 6, "mld": 9, "md": 9, "mlr": 9}
_CURRENCY = (
    r"(?:[a-z]{0,2}\$|[€£¥\\₹₩₿₽₺円株元원%]|руб\.?|zł|tl|try|brl|rub|krw|twd|usd|eur|jpy|gbp|gbx|chf|cad|aud|cny|hkd|inr|sek|nok|dkk|pln"
    r"|fr\.|kr\.?|pts?\.?|pkt\.?)"
)
_NUMBER = re.compile(
    rf"([-+(]?){_CURRENCY}?(-?)([\d.,]*\d[.,]?)(?:e([-+]?\d{{1,3}})|({'|'.join(_POWERS)})\.?)?"
    rf"{_CURRENCY}?\)?",
    re.ASCII,
)
_STYLES = {
    ".": re.compile(r"\d*\.?\d*|[1-9]\d{0,2}(?:(?:,\d{3})+|(?:,\d\d)+,\d{3})(?:\.\d*)?"),
    ",": re.compile(r"\d*,?\d*|[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_PLAIN = re.compile(r"([1-9]\d{0,2}\.\d{3})|\d{1,25}\.\d{1,25}", re.ASCII)
_GROUPING = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_LOOSE_SPACE = re.compile(r"(?<!\d) | (?!\d)")
# A code and its exchange, such as 7203.T, which is not 7203 trillion. 1.e5 is a number.
_EXCHANGE_TICKER = re.compile(r"\d+\.[a-z]+")
_LONGEST = 60
_ENOUGH_VOTES = 20


def clean(cell: Any) -> str:
    """Fold a cell's case, width and spacing, and undo Excel's ways of forcing text."""
    text = cell if isinstance(cell, str) else str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
        text = text.replace("\ufeff", "").replace("\u200b", "").replace("\u200e", "")
    return text.strip().lstrip("=").strip("\"' ").lower()


def _split(text: str) -> tuple[str, str, str] | None:
    """Return the sign, the digits with their marks, and the exponent."""
    if len(text) > _LONGEST or _EXCHANGE_TICKER.fullmatch(text):
        return None
    if " " in text or "'" in text or "’" in text:
        text = _LOOSE_SPACE.sub("", _GROUPING.sub("", text))
    match = _NUMBER.fullmatch(text)
    if match is None:
        return None
    sign = "-" if match[1] in ("-", "(") or match[2] else ""
    power = match[4] or _POWERS.get(match[5])
    return sign, match[3], f"e{power}" if power else ""


def _readings(cell: Any) -> tuple[str, Sequence[str]]:
    """Return a cell's digits with their marks, and the decimal marks under which they are valid."""
    if isinstance(cell, str) and (plain := _PLAIN.fullmatch(cell)):  # Most cells are.
        return cell, ".," if plain[1] else "."
    if (parts := _split(clean(cell))) is None:
        return "", ""
    return parts[1], [mark for mark, style in _STYLES.items() if style.fullmatch(parts[1])]


def is_number(cell: Any) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return bool(_readings(cell)[1])


def find_decimals(
    columns: Mapping[int, Iterable[Any]],
    presumed: Mapping[str, str],
    needed: Container[int] | None = None,
) -> tuple[dict[int, str | None], str | None]:
    """Return each column's decimal mark, and a value that shows why, if some mark is unknown.

    A column's own values decide, and then the other columns'. Failing that, ``presumed`` says
    which mark is the decimal one in a file whose only mark is the key. Only the ``needed``
    columns can be in doubt.
    """
    proven: dict[int, str | None] = {}
    doubtful: dict[int, str] = {}
    whole: dict[int, int] = {}
    for key, cells in columns.items():
        votes = {".": 0, ",": 0}
        for cell in cells:
            digits, fits = _readings(cell) if isinstance(cell, str) else ("", "")
            if digits.isdigit():
                whole[key] = int(digits)
            elif len(fits) == 2:
                doubtful.setdefault(key, digits)
            elif fits:
                votes[fits[0]] += 1
                if votes[fits[0]] >= _ENOUGH_VOTES:
                    break
        proven[key] = max(votes, key=votes.__getitem__) if any(votes.values()) else None
    agreed = {mark for mark in proven.values() if mark}
    example = None
    for key in [key for key, mark in proven.items() if mark is None]:
        if len(agreed) == 1:
            proven[key] = next(iter(agreed))
        elif key in doubtful:
            proven[key] = None if agreed else presumed.get("," if "," in doubtful[key] else ".")
            if len(doubtful[key]) == 5 and 500 < whole.get(key, 0) < 1000:
                proven[key] = None  # Beside 999, the number 1.001 may well be the next one.
            if not proven[key] and (needed is None or key in needed):
                example = doubtful[key]
    return proven, example


def parse_numbers(cells: pd.Series, decimal: str) -> tuple[Floats, np.ndarray]:
    """Return a column's values, and which cells hold neither a number nor a mark for none."""
    if cells.dtype.kind in "fiu":
        values = cells.to_numpy(dtype=np.float64)
        unreadable = np.isinf(values)
        return np.where(unreadable, np.nan, values) if unreadable.any() else values, unreadable
    codes, distinct = pd.factorize(cells.to_numpy(dtype=object))
    style, grouping = _STYLES[decimal], "," if decimal == "." else "."
    plain, unreadable = (
        np.full(len(distinct) + 1, np.nan, object),
        np.zeros(len(distinct) + 1, bool),
    )
    for k, cell in enumerate(distinct):
        if type(cell) in (float, int):
            plain[k] = cell
        elif (parts := _split(text := clean(cell))) and style.fullmatch(parts[1]):
            plain[k] = parts[0] + parts[1].replace(grouping, "").replace(",", ".") + parts[2]
        else:
            unreadable[k] = text not in MISSING
    # pandas' parser, as on the fast path, so that a file's spelling cannot change the last bit.
    values = pd.to_numeric(plain, errors="coerce").astype(np.float64)
    unreadable |= np.isinf(values)
    return np.where(unreadable, np.nan, values)[codes], unreadable[codes]


def whole_numbers(cells: pd.Series) -> pd.Series:
    """Convert a column of plain integers at pandas' speed, and leave any other as it is."""
    if (
        pd.api.types.infer_dtype(cells) != "string"
        or not cells.dropna().str.fullmatch("[0-9]{1,18}").all()
    ):
        return cells
    return cells.astype(np.float64)
