"""The size of an archive's files with every layer of packing undone, found before any is kept."""

import io
import zipfile
from collections.abc import Sequence
from typing import Any

from skforecast_bn.io.files import _arrow_sizes, _bytes

_MOST_LAYERS = 8  # More than the reader undoes. An archive can be made to contain itself.
_LONGEST_MARK = 6  # Bytes at the start of a file that tell its format.
_BLOCK = 1 << 20  # Bytes that are unpacked at a time, counted and dropped.
_ZIP = b"PK\x03\x04"
_ARROW = (b"PAR1", b"ARROW1", b"FEA1")


def check_members(content: bytes, names: Sequence[str]) -> None:
    """Refuse a zip archive whose named files together unpack to more than the limit."""
    if names:
        _Total().add_archive(content, names, layer=1)


class _Total:
    """The unpacked bytes that have been met so far."""

    def __init__(self) -> None:
        self._size = 0

    def add_archive(self, content: bytes, names: Sequence[str], layer: int) -> None:
        archive = zipfile.ZipFile(io.BytesIO(content))
        for name in names:
            try:
                with archive.open(name) as member:
                    self._add_file(member, layer, archive.getinfo(name).file_size)
            except _bytes.LimitError:
                raise
            except Exception:  # Damage is left to the reader, which names the file and the cause.
                continue

    def _add_file(self, file: Any, layer: int, stated_size: int | None = None) -> None:
        if layer > _MOST_LAYERS:
            raise _bytes.LimitError(
                f"The archive is over the limit of {_MOST_LAYERS} layers of packing. Unpack it."
            )
        start = file.read(_LONGEST_MARK)
        file.seek(0)
        unpack = _bytes.unpacker(start)
        if unpack is not None:
            self._add_file(unpack(file), layer + 1)
        elif start.startswith(_ZIP):
            inner = _bytes.read_limited(file)
            names = zipfile.ZipFile(io.BytesIO(inner)).namelist()
            self.add_archive(inner, names, layer + 1)
        elif start.startswith(_ARROW):
            table = _bytes.read_limited(file)
            self._add(max(len(table), _arrow_sizes.checked_size(table)))
        elif stated_size is not None:  # zipfile never gives more than this.
            self._add(stated_size)
        else:
            while block := file.read(_BLOCK):
                self._add(len(block))

    def _add(self, size: int) -> None:
        self._size += size
        _bytes.check_bytes(self._size)
