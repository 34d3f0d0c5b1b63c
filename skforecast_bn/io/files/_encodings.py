"""Text from bytes."""

import codecs
import re
from functools import partial

from skforecast_bn.data.parsing import month_of, role_of
from skforecast_bn.io.files._alphabets import PREFERENCE, spelling_score

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MARKS = re.compile("[0-9０-９][年月円万萬億亿년월]|[ぁ-んァ-ン]{3}")
_SAMPLE = 16_384
_PROBED_LINES = 500  # Spread over the file, since a long one gives its names one after another.


def decode(content: bytes, encoding: str | None) -> str:
    """Decode text, with plain newlines.

    Digits are the same in all the code pages, so a wrong guess can hide a column's name but cannot
    change a number.
    """
    chosen = encoding or _find_unicode(content)
    try:
        text = content.decode(chosen)
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not a known text encoding.") from None
    except UnicodeError as error:
        if encoding:
            raise ValueError(
                f"The file is not valid {chosen} ({error}). Leave out encoding=."
            ) from None
        if chosen != "utf-8":
            raise ValueError(f"The file is damaged: it is not valid {chosen} ({error}).") from None
        text = content.decode(_find_code_page(content), "replace")
    if "\0" in text:
        raise ValueError("The file holds binary data. It is damaged, or is not text or a workbook.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _find_unicode(content: bytes) -> str:
    for mark, encoding in _BOMS:
        if content.startswith(mark):
            return encoding
    head = content[:_SAMPLE]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 5:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _find_code_page(content: bytes) -> str:
    """Choose the code page that gives most names of columns or months, and then spells best."""
    sample = content[:_SAMPLE]

    def understood(encoding: str) -> int:
        text = sample.decode(encoding, "replace")
        cells = {cell for cell in re.split(r'[,;\t|"\n\r]', text) if not cell.isascii()}
        words = {word for word in re.findall(r"[^\W\d_]{3,}", text) if not word.isascii()}
        known = sum(role_of(cell) is not None for cell in cells if "\ufffd" not in cell)
        return known + sum(month_of(word) is not None for word in words) + bool(_MARKS.search(text))

    counts = {encoding: understood(encoding) for encoding in PREFERENCE}
    best = [encoding for encoding, count in counts.items() if count == max(counts.values())]
    if len(best) == 1:
        return best[0]
    lines = [line for line in content.splitlines() if not line.isascii()]
    probed = lines[:: len(lines) // _PROBED_LINES + 1]
    cells = {cell for line in probed for cell in re.split(rb'[,;\t"]', line) if not cell.isascii()}
    names = sorted(cells)[:_PROBED_LINES]
    return max(best, key=partial(spelling_score, names))
