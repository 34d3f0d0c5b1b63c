"""Numbers as people write them: either decimal mark, thousands, currencies and multipliers."""

import re
import unicodedata
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats

_NO_VALUE = (
    "|.|..|-|--|---|–|—|―|ー|?|na|n/a|n.a.|n.a|nan|nat|nd|null|none|nil|missing|k.a.|n.v.|n/v"
    "|#n/a|#n/a n/a|#na|#nv|#value!|#wert!|#div/0!|#ref!|<na>|休場|停牌"
)
# The cleaned cells that stand for "no value". The empty cell is one of them.
MISSING = frozenset(_NO_VALUE.split("|"))

# The power of ten that each multiplier stands for, as in 1.2M.
_POWERS = {"k": 3, "m": 6, "b": 9, "t": 12, "mn": 6, "bn": 9, "tsd": 3, "mio": 6, "mrd": 9}
_POWERS |= {"千": 3, "万": 4, "百万": 6, "億": 8, "萬": 4, "亿": 8, "천": 3, "만": 4, "억": 8}
_POWERS |= {"тыс": 3, "млн": 6, "млрд": 9, "tys": 3, "mln": 6, "mld": 9, "md": 9, "mlr": 9}
_MULTIPLIER = "|".join(_POWERS)
_CURRENCY = (
    r"(?:[a-z]{0,2}\$|[€£¥\\₹₩₿₽₺円株元원%]|руб\.?|zł|tl|try|brl|rub|krw|twd|usd|eur|jpy|gbp|gbx"
    r"|chf|cad|aud|cny|hkd|inr|sek|nok|dkk|pln|fr\.|kr\.?|pts?\.?|pkt\.?)"
)
_NUMBER = re.compile(
    rf"(?P<sign>[-+(]?){_CURRENCY}?(?P<inner_minus>-?)"  # -$5, $-5 or (5)
    r"(?P<digits>[\d.,]*\d[.,]?)"
    rf"(?:e(?P<exponent>[-+]?\d{{1,3}})|(?P<multiplier>{_MULTIPLIER})\.?)?"
    rf"{_CURRENCY}?\)?",
    re.ASCII,
)
# The digits that are valid under each decimal mark. With a point, 12,34,567 is Indian grouping.
_VALID_DIGITS = {
    ".": re.compile(r"\d*\.?\d*|[1-9]\d{0,2}(?:(?:,\d{3})+|(?:,\d\d)+,\d{3})(?:\.\d*)?"),
    ",": re.compile(r"\d*,?\d*|[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
# Most cells look like 12.5, and need no cleaning. The point of 1.234 may also part thousands.
_PLAIN_DECIMAL = re.compile(r"(?P<ambiguous>[1-9]\d{0,2}\.\d{3})|\d{1,25}\.\d{1,25}", re.ASCII)
_THOUSANDS_GAP = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")  # 1 234 or 1'234
_SPACE_BESIDE_UNIT = re.compile(r"(?<!\d) | (?!\d)")  # 5 € or CHF 5
# A code and its exchange, such as 7203.T, which is not 7203 trillion. 1.e5 is a number.
_EXCHANGE_TICKER = re.compile(r"\d+\.[a-z]+")

_MAX_NUMBER_LENGTH = 60  # Characters. A longer cell is text, and is not matched at all.
_DECISIVE_VOTES = 20  # After so many cells that fit one mark alone, a column is searched no more.
_NEARLY_A_THOUSAND = range(501, 1000)  # Whole numbers that 1.001 or 1,001 may well follow.


def clean(cell: Any) -> str:
    """Fold a cell's case, width and spacing, and undo Excel's ways of forcing text."""
    text = cell if isinstance(cell, str) else str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
        text = text.replace("\ufeff", "").replace("\u200b", "").replace("\u200e", "")
    return text.strip().lstrip("=").strip("\"' ").lower()


def _split_number(text: str) -> tuple[str, str, str] | None:
    """Return a cleaned number's sign, its digits with their marks, and its exponent.

    "($1,234.5k)" gives "-", "1,234.5" and "e3". Text that is no number gives None.
    """
    if len(text) > _MAX_NUMBER_LENGTH or _EXCHANGE_TICKER.fullmatch(text):
        return None
    if " " in text or "'" in text or "’" in text:
        text = _THOUSANDS_GAP.sub("", text)
        text = _SPACE_BESIDE_UNIT.sub("", text)
    match = _NUMBER.fullmatch(text)
    if match is None:
        return None
    is_negative = match["sign"] in ("-", "(") or match["inner_minus"]
    sign = "-" if is_negative else ""
    power = match["exponent"] or _POWERS.get(match["multiplier"])
    if not power:
        return sign, match["digits"], ""
    return sign, match["digits"], f"e{power}"


def _digits_and_possible_marks(cell: Any) -> tuple[str, list[str]]:
    """Return a cell's digits with their marks, and the decimal marks under which they are valid."""
    if isinstance(cell, str):
        plain = _PLAIN_DECIMAL.fullmatch(cell)
        if plain and plain["ambiguous"]:
            return cell, [".", ","]
        if plain:
            return cell, ["."]
    number = _split_number(clean(cell))
    if number is None:
        return "", []
    _, digits, _ = number
    return digits, [mark for mark, valid in _VALID_DIGITS.items() if valid.fullmatch(digits)]


def is_number(cell: Any) -> bool:
    """Whether a cell is a number under either decimal mark."""
    _, marks = _digits_and_possible_marks(cell)
    return bool(marks)


@dataclass(frozen=True)
class _MarkEvidence:
    """What the cells of one column show of its decimal mark."""

    proven_mark: str | None  # The majority's, among the cells that fit one mark alone.
    first_ambiguous: str | None  # The first number that fits both marks, such as 1,234.
    last_whole_number: int

    @property
    def may_have_passed_a_thousand(self) -> bool:
        """Whether the column is like 998, 999, 1.001, where the mark may well part thousands."""
        has_one_leading_digit = len(self.first_ambiguous or "") == len("1.001")
        return has_one_leading_digit and self.last_whole_number in _NEARLY_A_THOUSAND


def _examine_marks(cells: Iterable[Any]) -> _MarkEvidence:
    """Let each cell of text that fits only one decimal mark vote for it."""
    votes = {".": 0, ",": 0}
    first_ambiguous = None
    last_whole_number = 0
    for cell in cells:
        if not isinstance(cell, str):
            continue
        digits, marks = _digits_and_possible_marks(cell)
        if digits.isdigit():
            last_whole_number = int(digits)
        elif len(marks) == 2:
            first_ambiguous = first_ambiguous or digits
        elif marks:
            (mark,) = marks
            votes[mark] += 1
            if votes[mark] >= _DECISIVE_VOTES:
                break
    proven_mark = None
    if any(votes.values()):
        proven_mark = max(votes, key=votes.__getitem__)
    return _MarkEvidence(proven_mark, first_ambiguous, last_whole_number)


def find_decimal_marks(
    columns: Mapping[int, Iterable[Any]],
    presumed: Mapping[str, str],
    needed: Container[int] | None = None,
) -> tuple[dict[int, str | None], str | None]:
    """Find the decimal mark of each column.

    A column's own values decide. Failing that, the other columns decide if they agree, and
    ``presumed`` decides if no column proves any mark.

    Parameters
    ----------
    columns : mapping
        The cells of each column, by its position.
    presumed : mapping
        The decimal mark of a file whose numbers have only the mark that is the key.
        ``{",": "."}`` says that 1,234 is a thousand and more.
    needed : container, optional
        The columns whose ambiguity matters. By default, all.

    Returns
    -------
    marks : dict
        Each column's decimal mark, or None if it is unknown.
    ambiguous_number : str or None
        A number of a needed column that has two possible values, if there is one.
    """
    examined = {column: _examine_marks(cells) for column, cells in columns.items()}
    marks = {column: evidence.proven_mark for column, evidence in examined.items()}
    proven_marks = {mark for mark in marks.values() if mark}
    ambiguous_number = None
    for column, evidence in examined.items():
        if evidence.proven_mark:
            continue
        if len(proven_marks) == 1:
            (marks[column],) = proven_marks
            continue
        if evidence.first_ambiguous is None:
            continue
        if not proven_marks and not evidence.may_have_passed_a_thousand:
            written_mark = "," if "," in evidence.first_ambiguous else "."
            marks[column] = presumed.get(written_mark)
        is_needed = needed is None or column in needed
        if is_needed and not marks[column]:
            ambiguous_number = evidence.first_ambiguous
    return marks, ambiguous_number


def parse_numbers(cells: pd.Series, decimal: str) -> tuple[Floats, np.ndarray]:
    """Read a column of numbers under a decimal mark.

    Returns
    -------
    values : ndarray of shape (n_cells,)
        The numbers, with NaN where a cell is missing or unreadable.
    unreadable : ndarray of bool, of shape (n_cells,)
        The cells that hold neither a finite number nor one of the ``MISSING`` spellings.
    """
    if cells.dtype.kind in "fiu":
        values = cells.to_numpy(dtype=np.float64)
        unreadable = np.isinf(values)
        if unreadable.any():
            values = np.where(unreadable, np.nan, values)
        return values, unreadable

    valid_digits = _VALID_DIGITS[decimal]
    thousands_mark = "," if decimal == "." else "."
    # Each distinct cell is read once. An empty cell has the code -1, and so gets one last entry.
    codes, distinct_cells = pd.factorize(cells.to_numpy(dtype=object))
    standardised = np.full(len(distinct_cells) + 1, np.nan, dtype=object)
    unreadable = np.zeros(len(distinct_cells) + 1, dtype=bool)
    for code, cell in enumerate(distinct_cells):
        if type(cell) in (float, int):
            standardised[code] = cell
            continue
        text = clean(cell)
        sign, digits, exponent = _split_number(text) or ("", "", "")
        if digits and valid_digits.fullmatch(digits):
            digits = digits.replace(thousands_mark, "").replace(",", ".")
            standardised[code] = sign + digits + exponent
        else:
            unreadable[code] = text not in MISSING

    # pandas' parser, as on the fast path, so that a file's spelling cannot change the last bit.
    values = pd.to_numeric(standardised, errors="coerce").astype(np.float64)
    unreadable |= np.isinf(values)
    values = np.where(unreadable, np.nan, values)
    return values[codes], unreadable[codes]


def convert_whole_numbers(cells: pd.Series) -> pd.Series:
    """Convert a column of plain integers at pandas' speed, and leave any other as it is."""
    if pd.api.types.infer_dtype(cells) != "string":
        return cells
    if not cells.dropna().str.fullmatch("[0-9]{1,18}").all():
        return cells
    return cells.astype(np.float64)
