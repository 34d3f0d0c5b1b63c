"""A file's bytes: where they come from, and how they are packed."""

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
from skforecast_bn.io.files import _limits
from skforecast_bn.io.files._request import SeveralSeriesError

# The bytes with which each format starts.
ZIP_SIGNATURE = b"PK\x03\x04"
OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"
PARQUET_SIGNATURE = b"PAR1"
OLD_FEATHER_SIGNATURE = b"FEA1"  # The first version, which is never compressed.
ARROW_SIGNATURES = (PARQUET_SIGNATURE, b"ARROW1", OLD_FEATHER_SIGNATURE)
_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_BINARY_SIGNATURES = (b"PK", OLD_EXCEL_SIGNATURE, *ARROW_SIGNATURES, *_DECOMPRESSORS)
_JSON_START = re.compile(rb"(\xef\xbb\xbf)?\s*(\{|\[\s*[\[{\]])")  # Not a heading like [Date].

_BLOCK_MEBIBYTES = 8  # Read at a time. This is also about the longest line of a table.
_BLOCK_BYTES = _BLOCK_MEBIBYTES * 2**20
_SEPARATOR_SAMPLE_BYTES = 2**16  # Of each block, to guess its separator from.
_CACHE_BYTES = 2**18  # So many stay in the processor's cache.

# The entries of a zip archive that make it a workbook, and those that hold no data.
_WORKBOOK_ENTRIES = ("xl/", "content.xml", "[content_types].xml")
_IGNORED_PREFIXES = ("__macosx", ".", "readme", "licen", "~$")
_DOCUMENT_SUFFIXES = (".pdf", ".md", ".html", ".htm", ".xml", ".png", ".doc", ".docx")


def read_bytes(source: Any) -> bytes:
    """Read a path or a buffer, and undo any compression. Content past a limit is refused."""
    # Bytes without a newline are taken for a path.
    if isinstance(source, bytes | bytearray) and b"\n" in source:
        source = io.BytesIO(source)
    if hasattr(source, "read"):
        content = read_limited(source)
    else:
        with open(source, "rb") as file:
            _limits.check_bytes(os.fstat(file.fileno()).st_size)
            content = read_limited(file)
    return _decompress(content)


def find_decompressor(start: bytes) -> Callable[[Any], Any] | None:
    """Return what opens a compressed file that starts so, or None if it is not compressed."""
    for signature, decompressor in _DECOMPRESSORS.items():
        if start.startswith(signature):
            return decompressor
    return None


def _decompress(content: bytes) -> bytes:
    """Undo one layer of gzip, bzip2 or xz, if there is one, and refuse empty content."""
    decompressor = find_decompressor(content)
    if decompressor is not None:
        try:
            content = read_limited(decompressor(io.BytesIO(content)))
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise ValueError(f"The compressed file is damaged ({error}).") from None
    if not content or content.isspace():
        raise ValueError("The file is empty.")
    return content


def read_limited(file: Any) -> bytes:
    """Read block by block, so that too much is noticed before all of it is in memory."""
    content = io.BytesIO()
    n_lines = 0
    n_cells = 0
    is_json = False
    is_delimited = False
    while block := file.read(_BLOCK_BYTES):
        if isinstance(block, str):
            block = block.encode(errors="replace")
        if content.tell() == 0:
            is_json = _JSON_START.match(block) is not None
            is_delimited = _may_be_delimited_text(block)

        n_bytes = content.tell() + len(block)
        _limits.check_bytes(n_bytes)
        if is_json:
            _limits.check_json(n_bytes)
        elif is_delimited:
            n_lines += _count_line_ends(block)
            n_cells += _count_separators(block)
            _limits.check_shape(n_lines, n_cells=n_cells)
        content.write(block)
    return content.getvalue()


def _may_be_delimited_text(start: bytes) -> bool:
    return not start.startswith(_BINARY_SIGNATURES) and start.lstrip()[:1] not in (b"{", b"[")


def _count_line_ends(block: bytes) -> int:
    """Count the lines that end in a block, and refuse a line that fills a whole block."""
    n_ends = count_character(block, "\n") or count_character(block, "\r")
    if len(block) >= _BLOCK_BYTES and n_ends == 0:
        raise _limits.LimitError(f"A line is over the limit of {_BLOCK_MEBIBYTES} MB.")
    return n_ends


def _count_separators(block: bytes) -> int:
    """Count the most common of the possible separators, since the true one is not yet known."""
    sample = block[:_SEPARATOR_SAMPLE_BYTES]
    separator = max(",;\t|", key=partial(count_character, sample))
    return count_character(block, separator)


def count_character(content: bytes | str, character: str) -> int:
    """Count an ASCII character, several times faster than ``str.count`` does."""
    total = 0
    for start in range(0, len(content), _CACHE_BYTES):
        block = content[start : start + _CACHE_BYTES]
        if isinstance(block, str):
            block = block.encode(errors="replace")
        codes = np.frombuffer(block, np.uint8)
        total += int(np.count_nonzero(codes == ord(character)))
    return total


def members(content: bytes) -> list[str]:
    """Name the data files in a zip archive. A workbook, or anything else, has none."""
    if not content.startswith(ZIP_SIGNATURE):
        return []
    try:
        entries = zipfile.ZipFile(io.BytesIO(content)).infolist()
    except Exception as error:  # zipfile raises many kinds for damage.
        raise ValueError(f"The workbook or archive is damaged ({error}).") from None
    _limits.check_bytes(sum(entry.file_size for entry in entries))

    names = [entry.filename for entry in entries if not entry.is_dir()]
    if any(name.lower().startswith(_WORKBOOK_ENTRIES) for name in names):
        return []
    data_files = [name for name in names if _may_hold_data(name)]
    if not data_files:
        raise ValueError("The archive holds no data file.")
    return data_files


def _may_hold_data(name: str) -> bool:
    """Whether an archive's file is neither hidden nor a document, such as docs/README.txt."""
    path = name.lower()
    is_ignored = any(component.startswith(_IGNORED_PREFIXES) for component in path.split("/"))
    return not is_ignored and not path.endswith(_DOCUMENT_SUFFIXES)


def read_member(content: bytes, names: Sequence[str], wanted: str | None) -> bytes:
    """Read the one of an archive's data files, ``names``, that is wanted, or the only one."""
    if wanted in names:
        name = str(wanted)
    elif len(names) > 1:
        raise SeveralSeriesError(
            f"The archive holds several files. Set sheet= to one of {choices(names)}."
        )
    else:
        name = names[0]
    try:
        with zipfile.ZipFile(io.BytesIO(content)).open(name) as member:
            return _decompress(read_limited(member))
    except ValueError:
        raise
    except Exception as error:  # zipfile raises many kinds for damage, and one for a password.
        raise ValueError(f"The archive is damaged or locked ({error}).") from None
