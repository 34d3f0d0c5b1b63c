"""The size of an archive's files with every layer of packing undone, found before any is kept."""

import io
import zipfile
from collections.abc import Sequence
from typing import Any

from skforecast_bn.io.files import _arrow_sizes, _bytes, _limits

_MAX_LAYERS = 8  # More than the reader undoes. An archive can be made to contain itself.
_MAX_SIGNATURE_BYTES = 6  # So many at the start of a file show its format.
_BLOCK_BYTES = 2**20  # Unpacked at a time, counted and dropped.


def check_archive_size(content: bytes, names: Sequence[str]) -> None:
    """Refuse a zip archive whose named files together unpack to more than the limit."""
    if names:
        _UnpackedSize().add_archive(content, names, layer=1)


class _UnpackedSize:
    """A running total of unpacked bytes, which raises as soon as it passes the limit."""

    def __init__(self) -> None:
        self._n_bytes = 0

    def add_archive(self, content: bytes, names: Sequence[str], layer: int) -> None:
        """Count the named files of a zip archive, which lie inside ``layer`` layers of packing."""
        archive = zipfile.ZipFile(io.BytesIO(content))
        for name in names:
            try:
                with archive.open(name) as member:
                    self._add_file(member, layer, stated_size=archive.getinfo(name).file_size)
            except _limits.LimitError:
                raise
            except Exception:  # Damage is left to the reader, which names the file and the cause.
                continue

    def _add_file(self, file: Any, layer: int, stated_size: int | None = None) -> None:
        """Count one open file, and look inside it if it is packed again."""
        if layer > _MAX_LAYERS:
            raise _limits.LimitError(
                f"The archive is over the limit of {_MAX_LAYERS} layers of packing. Unpack it."
            )
        start = file.read(_MAX_SIGNATURE_BYTES)
        file.seek(0)
        decompressor = _bytes.find_decompressor(start)
        if decompressor is not None:
            self._add_file(decompressor(file), layer + 1)
        elif start.startswith(_bytes.ZIP_SIGNATURE):
            inner_archive = _bytes.read_limited(file)
            names = zipfile.ZipFile(io.BytesIO(inner_archive)).namelist()
            self.add_archive(inner_archive, names, layer + 1)
        elif start.startswith(_bytes.ARROW_SIGNATURES):
            content = _bytes.read_limited(file)
            self._add(max(len(content), _arrow_sizes.checked_size(content)))
        elif stated_size is not None:  # zipfile never gives more than this.
            self._add(stated_size)
        else:
            while block := file.read(_BLOCK_BYTES):
                self._add(len(block))

    def _add(self, n_bytes: int) -> None:
        self._n_bytes += n_bytes
        _limits.check_bytes(self._n_bytes)
