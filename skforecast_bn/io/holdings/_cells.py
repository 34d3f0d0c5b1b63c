"""A cell and a row of a file of holdings, and the amount that a cell may hold."""

import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

from skforecast_bn.data.parsing import MISSING, clean, is_number
from skforecast_bn.io.holdings._money import currency_code, find_currency_sign

_MARKS_FOR_NO_VALUE = MISSING | {"not applicable", "not available", "unavailable"}
_INVISIBLE_CHARACTER = re.compile("[\u200b\u200e\ufeff]")
# ="0700" and '0700 keep a spreadsheet from turning a code into a number.
_FORCED_TEXT = re.compile(r'="(.*)"|\'(.*?)\'?')
_WORD_FOR_SHARES = re.compile(
    r"\s*(shares?|shs?\.?|units?|stück|stk\.?|st\.|pcs|株|口)$", re.IGNORECASE
)
_CODE = "[A-Z]{2}[A-Za-z]"  # A minor unit may end in a small letter, as ZAc does.
# What may be a rare currency's code or the sign for pence: "PEN 500", "500 PEN", "245p".
_CODE_BESIDE_NUMBER = re.compile(rf"^{_CODE}(?= [-+(]?\d)|(?<=\d ){_CODE}$|(?<=\d)p$")
_LEADING_DASH = re.compile(r"^–")
_TRAILING_MINUS = re.compile(r"^([\d.,' ]+)-$")  # Ledgers put the minus last.
_NUMERIC_TICKER = re.compile(r"\d+\.[a-z]")  # 7203.T is a ticker, and not 7,203 trillion.


@dataclass(frozen=True)
class Cell:
    """A cell's text, and the amount in it if there is one.

    Attributes
    ----------
    text : str
        The content, as it is written.
    number : str, float or None
        A stored number, or the text of one whose decimal mark is not yet known.
    currency_sign : str
        The sign or code beside the number, as it is written.
    unit : {"%", "shares", ""}
        The unit beside the number.
    """

    text: str = ""
    number: str | float | None = None
    currency_sign: str = ""
    unit: str = ""

    @property
    def is_amount(self) -> bool:
        """Whether the cell holds a number."""
        return self.number is not None

    @property
    def is_blank(self) -> bool:
        """Whether the cell is empty, or holds a mark for no value such as "n/a"."""
        return self.text.lower() in _MARKS_FOR_NO_VALUE

    @property
    def is_words(self) -> bool:
        """Whether the cell holds something other than a number."""
        return not self.is_amount and not self.is_blank

    @property
    def text_unless_blank(self) -> str:
        """The text, or "" in place of a mark for no value."""
        if self.is_blank:
            return ""
        return self.text


@dataclass(frozen=True)
class Row:
    """The cells of one line of a file. ``number`` is the line's, counted from 1."""

    number: int
    cells: tuple[Cell, ...]

    def cell(self, position: int) -> Cell:
        """Return the cell at a position from 0, or an empty one if the row ends before it."""
        if position >= len(self.cells):
            return Cell()
        return self.cells[position]

    @property
    def first_text(self) -> str:
        """The text of the first cell, which may be empty."""
        return self.cell(0).text

    @property
    def texts(self) -> list[str]:
        """The texts of the cells that are not empty."""
        return [cell.text for cell in self.cells if cell.text]

    @property
    def text(self) -> str:
        """The whole line, for a message."""
        return " ".join(self.texts)

    @property
    def has_amount(self) -> bool:
        """Whether any cell holds a number."""
        return any(cell.is_amount for cell in self.cells)

    @property
    def has_only_amounts(self) -> bool:
        """Whether every cell holds a number."""
        return all(cell.is_amount for cell in self.cells)


def make_cell(content: Any) -> Cell:
    """Make a cell of text or of a stored number."""
    if isinstance(content, Cell):
        return content
    if content is None:
        return Cell()
    if isinstance(content, int | float) and not isinstance(content, bool):
        text = f"{content:.15g}"
        if not math.isfinite(content):
            return Cell(text)
        return Cell(text, float(content))

    text = _INVISIBLE_CHARACTER.sub("", str(content)).strip()
    forced = _FORCED_TEXT.fullmatch(text)
    if forced:
        text = forced[forced.lastindex or 0]
    if re.search(r"\d", text):
        return _parse_amount(text)
    return Cell(text)


def _parse_amount(text: str) -> Cell:
    """Split text such as "$1,200" or "300 shares" into a number, a currency sign and a unit.

    The cell has no number if anything else is left over, as in "Series 7".
    """
    number = unicodedata.normalize("NFKC", text)
    unit = ""
    if _WORD_FOR_SHARES.search(number):
        unit = "shares"
        number = _WORD_FOR_SHARES.sub("", number)
    elif "%" in number:
        unit = "%"

    currency_sign = _currency_sign_beside(number)
    if currency_sign:
        number = _without_currency_sign(number, currency_sign)

    number = _LEADING_DASH.sub("-", clean(number))
    number = _TRAILING_MINUS.sub(r"-\1", number)
    if _NUMERIC_TICKER.fullmatch(number) or not is_number(number):
        return Cell(text)
    return Cell(text, number, currency_sign, unit)


def _currency_sign_beside(amount: str) -> str:
    """Return the sign or the code in an amount, or "". Here a rare code counts too."""
    sign = find_currency_sign(amount)
    if sign:
        return sign
    candidate = _CODE_BESIDE_NUMBER.search(amount)
    if candidate and currency_code(candidate[0]):
        return candidate[0]
    return ""


def _without_currency_sign(amount: str, sign: str) -> str:
    pattern = re.escape(sign)
    if sign.isalpha():  # The dot belongs to the sign in "Fr. 5", but to the number in "$.50".
        pattern += r"\.?"
    return re.sub(pattern, "", amount, count=1)
