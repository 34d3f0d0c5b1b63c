"""Text from bytes."""

import codecs
import re

from skforecast_bn.data.files._months import month_of
from skforecast_bn.data.files._names import role_of

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = "cp1252 cp932 euc_jp gb18030 cp950 cp949 cp1251 cp1250 cp1254 koi8_r cp866".split()
_MARKS = re.compile("[0-9０-９][年月円万萬億亿년월]|[ぁ-んァ-ン]{3}")
_SAMPLE = 16_384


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
        text = content.decode(_find_code_page(content[:_SAMPLE]), "replace")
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


def _find_code_page(sample: bytes) -> str:
    """Choose the code page under which most words are names of columns or of months."""

    def understood(encoding: str) -> int:
        text = sample.decode(encoding, "replace")
        cells = {cell for cell in re.split(r'[,;\t|"\n\r]', text) if not cell.isascii()}
        words = {word for word in re.findall(r"[^\W\d_]{3,}", text) if not word.isascii()}
        known = sum(role_of(cell) is not None for cell in cells if "\ufffd" not in cell)
        return known + sum(month_of(word) is not None for word in words) + bool(_MARKS.search(text))

    best = max(_CODE_PAGES, key=understood)
    # A lone accent or currency sign says too little to guess from.
    if understood(best) or not re.search(rb"[\x80-\xff]{3}", sample):
        return best
    from charset_normalizer import from_bytes

    guess = from_bytes(sample[: sample.rfind(b"\n") + 1], cp_isolation=_CODE_PAGES).best()
    return best if guess is None else guess.encoding
