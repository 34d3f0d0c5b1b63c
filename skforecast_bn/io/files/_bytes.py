"""A file's bytes: where they come from, how they are packed, and the limits."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from skforecast_bn._utils import choices
from skforecast_bn.io.files._request import SeveralSeriesError

MAX_BYTES = 500_000_000  # On disk, and again after decompression.
MAX_ROWS = 5_000_000
MAX_CELLS = 100_000_000
MAX_JSON_BYTES = 60_000_000  # Parsed, it takes ten times as much.
_BLOCK = 1 << 23  # Also about the longest line of a table.
_CACHED = 1 << 18  # Bytes that stay in the processor's cache.
_JSON_START = re.compile(rb"(\xef\xbb\xbf)?\s*(\{|\[\s*[\[{\]])")  # Not a heading like [Date].
_PACKED: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_BINARY = (b"PK", b"\xd0\xcf\x11\xe0", b"PAR1", b"ARROW1", b"FEA1", *_PACKED)
_WORKBOOK_PARTS = ("xl/", "content.xml", "[content_types].xml")
_DOCUMENTS = (".pdf", ".md", ".html", ".htm", ".xml", ".png", ".doc", ".docx")


class LimitError(ValueError):
    """The content is sound as far as it was read, but too large."""


def read_bytes(source: Any) -> bytes:
    """Read a path or a buffer, and undo any compression. Content past a limit is refused."""
    if isinstance(source, bytes | bytearray) and b"\n" in source:
        source = io.BytesIO(source)
    if hasattr(source, "read"):
        content = read_limited(source)
    else:
        with open(source, "rb") as file:
            check_bytes(os.fstat(file.fileno()).st_size)
            content = read_limited(file)
    return _unpacked(content)


def unpacker(start: bytes) -> Callable[[Any], Any] | None:
    """Return what opens a compressed file that starts so, or None if it is not compressed."""
    for mark, unpack in _PACKED.items():
        if start.startswith(mark):
            return unpack
    return None


def _unpacked(content: bytes) -> bytes:
    unpack = unpacker(content)
    if unpack is not None:
        try:
            content = read_limited(unpack(io.BytesIO(content)))
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise ValueError(f"The compressed file is damaged ({error}).") from None
    if not content or content.isspace():
        raise ValueError("The file is empty.")
    return content


def read_limited(file: Any) -> bytes:
    """Read block by block, so that too much is noticed before all of it is in memory."""
    content = io.BytesIO()
    lines = 0
    cells = 0
    is_json = False
    is_text = False
    while block := file.read(_BLOCK):
        block = block.encode(errors="replace") if isinstance(block, str) else block
        if not content.tell():
            is_json = _JSON_START.match(block) is not None
            is_text = not block.startswith(_BINARY) and block.lstrip()[:1] not in (b"{", b"[")
        size = content.tell() + len(block)
        check_bytes(size)
        if is_json:
            check_json(size)
        elif is_text:
            ends = count(block, "\n") or count(block, "\r")
            if len(block) >= _BLOCK and not ends:
                raise LimitError(f"A line is over the limit of {_BLOCK >> 20} MB.")
            # The separator is not yet known. Whichever of these is the most common counts.
            separator = max(",;\t|", key=partial(count, block[: 1 << 16]))
            lines += ends
            cells += count(block, separator)
            check_shape(lines, cells=cells)
        content.write(block)
    return content.getvalue()


def count(content: bytes | str, mark: str) -> int:
    """Count an ASCII character, several times faster than ``count`` does."""
    total = 0
    for start in range(0, len(content), _CACHED):
        block = content[start : start + _CACHED]
        codes = block.encode(errors="replace") if isinstance(block, str) else block
        total += int(np.count_nonzero(np.frombuffer(codes, np.uint8) == ord(mark)))
    return total


def check_bytes(size: int) -> None:
    """Refuse content past the limit."""
    if size > MAX_BYTES:
        raise LimitError(f"The content is over the limit of {MAX_BYTES // 10**6} MB. Split it.")


def check_json(size: int, containers: int = 0) -> None:
    """Refuse JSON that is too long, or has too many lists and objects, to be parsed."""
    if size > MAX_JSON_BYTES:
        raise LimitError(
            f"The JSON is over the limit of {MAX_JSON_BYTES // 10**6} MB. Save it as CSV."
        )
    if containers > MAX_ROWS:
        raise LimitError(
            f"The JSON is over the limit of {MAX_ROWS:,} lists and objects. Save it as CSV."
        )


def check_shape(rows: int, columns: int = 1, cells: int = 0) -> None:
    """Refuse a table past the limits."""
    if rows > MAX_ROWS or max(rows * columns, cells) > MAX_CELLS:
        raise LimitError(
            f"The table is over the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Split it."
        )


def members(content: bytes) -> list[str]:
    """Name the data files in a zip archive. A workbook, or anything else, has none."""
    if not content.startswith(b"PK\x03\x04"):
        return []
    try:
        entries = zipfile.ZipFile(io.BytesIO(content)).infolist()
    except Exception as error:  # zipfile raises many kinds for damage.
        raise ValueError(f"The workbook or archive is damaged ({error}).") from None
    check_bytes(sum(entry.file_size for entry in entries))
    names = [entry.filename for entry in entries if not entry.is_dir()]
    if any(name.lower().startswith(_WORKBOOK_PARTS) for name in names):
        return []
    hidden = ("__macosx", ".", "readme", "licen", "~$")
    data = [
        name
        for name in names
        if not any(part.startswith(hidden) for part in name.lower().split("/"))
        and not name.lower().endswith(_DOCUMENTS)
    ]
    if not data:
        raise ValueError("The archive holds no data file.")
    return data


def read_member(content: bytes, names: Sequence[str], wanted: str | None) -> bytes:
    """Read the archive's only data file, or the one that is wanted."""
    if len(names) > 1 and wanted not in names:
        raise SeveralSeriesError(
            f"The archive holds several files. Set sheet= to one of {choices(names)}."
        )
    name = str(wanted) if wanted in names else names[0]
    try:
        with zipfile.ZipFile(io.BytesIO(content)).open(name) as f:
            return _unpacked(read_limited(f))
    except ValueError:
        raise
    except Exception as error:  # As above. A password is one more.
        raise ValueError(f"The archive is damaged or locked ({error}).") from None
