"""A cell and a row of a file of holdings, and the amount that a cell may hold."""

import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

from skforecast_bn.data.parsing import MISSING, clean, is_number
from skforecast_bn.io.holdings._money import code_of, sign_in

_SHARES = re.compile(r"\s*(shares?|shs?\.?|units?|stück|stk\.?|st\.|pcs|株|口)$", re.IGNORECASE)
_CODE_BESIDE = re.compile(r"^[A-Z]{3}(?= [-+(]?\d)|(?<=\d )[A-Z]{3}$|(?<=\d)p$")
_EXCHANGE_SUFFIX = re.compile(r"\d+\.[a-z]")  # 7203.T is a ticker, and not 7,203 trillion.
_FORCED_TEXT = re.compile(r'="(.*)"|\'(.*?)\'?')
_INVISIBLE = re.compile("[\u200b\u200e\ufeff]")
_NOT_GIVEN = MISSING | {"not applicable", "not available", "unavailable"}


@dataclass(frozen=True)
class Cell:
    """A cell's text, and the amount in it if there is one.

    ``number`` is a stored number, or the text of one whose decimal mark is not yet known. ``sign``
    is the currency beside it as written, and ``unit`` is "%", "shares" or empty.
    """

    text: str = ""
    number: str | float | None = None
    sign: str = ""
    unit: str = ""

    @property
    def is_amount(self) -> bool:
        """Whether the cell holds a number."""
        return self.number is not None

    @property
    def is_blank(self) -> bool:
        """Whether the cell is empty, or holds a mark for no value."""
        return self.text.lower() in _NOT_GIVEN

    @property
    def is_words(self) -> bool:
        """Whether the cell holds something other than a number."""
        return not self.is_amount and not self.is_blank


@dataclass(frozen=True)
class Row:
    """The cells of one line, which is counted from 1."""

    line: int
    cells: tuple[Cell, ...]

    def at(self, column: int | None) -> Cell:
        """Return a cell, which is empty if there is no such column."""
        if column is None or column >= len(self.cells):
            return Cell()
        return self.cells[column]

    @property
    def texts(self) -> list[str]:
        """The texts of the cells that are not empty."""
        return [cell.text for cell in self.cells if cell.text]

    @property
    def text(self) -> str:
        """The line, for a message."""
        return " ".join(self.texts)

    @property
    def has_amount(self) -> bool:
        """Whether any cell holds a number."""
        return any(cell.is_amount for cell in self.cells)


def cell_of(content: Any) -> Cell:
    """Make a cell of text or of a stored number."""
    if isinstance(content, Cell):
        return content
    if content is None:
        return Cell()
    if isinstance(content, int | float) and not isinstance(content, bool):
        text = f"{content:.15g}"
        return Cell(text, float(content)) if math.isfinite(content) else Cell(text)
    text = _INVISIBLE.sub("", str(content)).strip()
    forced = _FORCED_TEXT.fullmatch(text)
    if forced:
        text = forced[forced.lastindex or 0]
    return _with_amount(text) if re.search(r"\d", text) else Cell(text)


def _with_amount(text: str) -> Cell:
    number = unicodedata.normalize("NFKC", text)
    unit = "%" if "%" in number else ""
    if _SHARES.search(number):
        unit = "shares"
        number = _SHARES.sub("", number)
    sign = sign_in(number)
    beside = _CODE_BESIDE.search(number)
    if not sign and beside and code_of(beside[0]):
        sign = beside[0]
    if sign:
        dot = r"\.?" if sign.isalpha() else ""  # As in "Fr. 5", but not in "$.50".
        number = re.sub(re.escape(sign) + dot, "", number, count=1)
    number = re.sub(r"^–", "-", clean(number))
    number = re.sub(r"^([\d.,' ]+)-$", r"-\1", number)  # Ledgers put the minus last.
    if _EXCHANGE_SUFFIX.fullmatch(number) or not is_number(number):
        return Cell(text)
    return Cell(text, number, sign, unit)
