"""Text from bytes."""

import codecs
import re
from functools import partial

from skforecast_bn.data.parsing import month_of, role_of
from skforecast_bn.io.files._alphabets import CODE_PAGES, spelling_score

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A digit before a unit, as in 2020年, or three kana in a row. A wrong page hardly gives either.
_EAST_ASIAN_TEXT = re.compile("[0-9０-９][年月円万萬億亿년월]|[ぁ-んァ-ン]{3}")
_UNDECODABLE = "\ufffd"
_DOS_END_OF_FILE = "\x1a"

_SAMPLE_BYTES = 16_384  # The start of the file, which holds the headings.
_MIN_ZERO_SHARE = 0.2  # In UTF-16, each ASCII character has a zero byte, so nearly half are zero.
_PROBED_LINES = 500  # Taken from the whole file, since a long one gives its names one by one.


def decode(content: bytes, encoding: str | None) -> str:
    """Decode text, with plain newlines. Without an ``encoding``, it is found from the content.

    Digits are the same in all the code pages, so a wrong guess can hide a column's name but cannot
    change a number.
    """
    text = _decode_as_given(content, encoding) if encoding else _decode_by_content(content)
    if "\0" in text:
        raise ValueError("The file holds binary data. It is damaged, or is not text or a workbook.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE)


def _decode_as_given(content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not a known text encoding.") from None
    except UnicodeError as error:
        raise ValueError(
            f"The file is not valid {encoding} ({error}). Leave out encoding=."
        ) from None


def _decode_by_content(content: bytes) -> str:
    """Decode Unicode, or else the code page that fits best."""
    encoding = _find_unicode_encoding(content)
    try:
        return content.decode(encoding)
    except UnicodeError as error:
        if encoding != "utf-8":
            raise ValueError(
                f"The file is damaged: it is not valid {encoding} ({error})."
            ) from None
    return content.decode(_find_code_page(content), "replace")


def _find_unicode_encoding(content: bytes) -> str:
    """Return the encoding that a byte order mark or zero bytes show, or else "utf-8"."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    sample = content[:_SAMPLE_BYTES]
    n_even_zeros = sample[::2].count(0)
    n_odd_zeros = sample[1::2].count(0)
    if max(n_even_zeros, n_odd_zeros) <= _MIN_ZERO_SHARE * len(sample):
        return "utf-8"
    if n_even_zeros > n_odd_zeros:
        return "utf-16-be"
    return "utf-16-le"


def _find_code_page(content: bytes) -> str:
    """Choose the code page that gives most names of columns or months, and then spells best."""
    sample = content[:_SAMPLE_BYTES]
    n_known = {page: _count_known_words(sample.decode(page, "replace")) for page in CODE_PAGES}
    most_known = max(n_known.values())
    best_pages = [page for page in CODE_PAGES if n_known[page] == most_known]
    if len(best_pages) == 1:
        return best_pages[0]
    names = _cells_beyond_ascii(content)
    return max(best_pages, key=partial(spelling_score, names))


def _count_known_words(text: str) -> int:
    """Count the distinct headings and months beyond ASCII. Any East Asian text adds one."""
    cells = {cell for cell in re.split(r'[,;\t|"\n\r]', text) if not cell.isascii()}
    words = {word for word in re.findall(r"[^\W\d_]{3,}", text) if not word.isascii()}
    headings = [cell for cell in cells if _UNDECODABLE not in cell and role_of(cell)]
    months = [word for word in words if month_of(word)]
    n_known = len(headings) + len(months)
    if _EAST_ASIAN_TEXT.search(text):
        n_known += 1
    return n_known


def _cells_beyond_ascii(content: bytes) -> list[bytes]:
    """Return some distinct cells that are not plain ASCII, from lines all through the file."""
    lines = [line for line in content.splitlines() if not line.isascii()]
    stride = len(lines) // _PROBED_LINES + 1
    cells: set[bytes] = set()
    for line in lines[::stride]:
        cells.update(cell for cell in re.split(rb'[,;\t"]', line) if not cell.isascii())
    return sorted(cells)[:_PROBED_LINES]
