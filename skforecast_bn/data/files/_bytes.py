"""A price file's bytes: the limits, the text encoding, and workbooks."""

import codecs
import datetime
import gzip
import io
import os
import re
import zipfile
import zlib
from typing import Any

MAX_BYTES = 500_000_000  # On disk, and again after decompression.
MAX_ROWS = 5_000_000
MAX_CELLS = 100_000_000

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_JAPANESE = re.compile(
    "日付|日時|年月|終値|始値|株価|価格|出来高|価額|[0-9０-９][年月円]|[ぁ-んァ-ン]{2}"
)
_SAMPLE = 65_536
_DAMAGED = "The file is damaged, or is not a workbook that can be read"


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """Read a file, or a gzip file's content, refusing one past the limit."""
    with open(path, "rb") as file:
        _check_bytes(os.fstat(file.fileno()).st_size)
        content = _read_limited(file)
    if content.startswith(b"\x1f\x8b"):
        try:
            content = _read_limited(gzip.GzipFile(fileobj=io.BytesIO(content)))
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"The gzip file is damaged ({error}).") from None
    if not content or content.isspace():
        raise ValueError("The file is empty.")
    return content


def _read_limited(file: Any) -> bytes:
    blocks, size = [], 0
    while block := file.read(1 << 24):
        blocks.append(block)
        size += len(block)
        _check_bytes(size)
    return b"".join(blocks)


def _check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(f"The content is over the limit of {MAX_BYTES // 10**6} MB. Split it.")


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table past the limits."""
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise ValueError(
            f"The table is over the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Split it."
        )


def decode(content: bytes, encoding: str | None) -> str:
    """Decode text, with plain newlines.

    Digits are the same in all the code pages, so a wrong guess can hide a column's name but cannot
    change a number.
    """
    chosen = encoding or _find_encoding(content)
    try:
        text = content.decode(chosen)
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not a known text encoding.") from None
    except UnicodeError as error:
        if encoding or chosen != "utf-8":
            raise ValueError(f"The file is not valid {chosen} ({error}). Set encoding=.") from None
        text = _decode_legacy(content)
    if "\0" in text:
        raise ValueError("The file holds binary data. It is damaged, or is not text or a workbook.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _find_encoding(content: bytes) -> str:
    for mark, encoding in _BOMS:
        if content.startswith(mark):
            return encoding
    head = content[:_SAMPLE]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 5:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _decode_legacy(content: bytes) -> str:
    for encoding in ("cp932", "euc_jp"):
        if _JAPANESE.search(content[:_SAMPLE].decode(encoding, "replace")):
            return content.decode(encoding, "replace")
    return content.decode("cp1252", "replace")


def is_workbook(content: bytes) -> bool:
    """Whether the content is a zip archive or an old Excel file."""
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheets(content: bytes, sheet: str | None) -> dict[str, list[list[Any]]]:
    """Return each sheet's cells: numbers as numbers, and everything else as text."""
    from python_calamine import CalamineWorkbook

    if content.startswith(b"PK"):
        _check_archive(content)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in names
            if sheet in (None, name)
        }
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the Rust reader is not an Exception.
        raise ValueError(f"{_DAMAGED} ({error}).") from None
    if not sheets:
        raise ValueError(f"There is no sheet {sheet!r}. Set sheet= to one of {names}.")
    return {
        name: [[_cell(value) for value in row] for row in rows] for name, rows in sheets.items()
    }


def _cell(value: Any) -> Any:
    if type(value) in (float, int, str):
        return value
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else str(value)


def _check_archive(content: bytes) -> None:
    """Refuse a small file that unpacks to too much, or whose far cells make a huge grid."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        size = sum(member.file_size for member in archive.infolist())
        # Reading stops at the declared size, and the checksum then shows if that was false.
        parts = [] if size > MAX_BYTES else [(n, archive.read(n)) for n in archive.namelist()]
    except Exception as error:  # zipfile raises many kinds for damage.
        raise ValueError(f"{_DAMAGED} ({error}).") from None
    _check_bytes(size)
    for name, part in parts:
        if "worksheets/" in name and name.endswith(".xml"):
            rows = re.finditer(rb"""r=["'][A-Za-z]*(\d{4,12})""", part)
            letters = set(re.findall(rb"""r=["']([A-Za-z]{2,8})\d""", part))
            columns = max(map(_column_number, letters), default=26)
            check_shape(max((int(row[1]) for row in rows), default=1000), columns)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**k for k, letter in enumerate(letters.upper()[::-1]))
