"""What a Feather file says of its own size, read without unpacking it.

pyarrow unpacks a whole batch before it tells its size, so the few numbers are read here. They
stand in FlatBuffers, whose fields are numbered as in Arrow's ``File.fbs`` and ``Message.fbs``.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

_FOOTER_DICTIONARIES = 2
_FOOTER_BATCHES = 3
_MESSAGE_HEADER = 2
_DICTIONARY_DATA = 1
_BATCH_ROWS = 0
_BATCH_ARRAYS = 1
_BATCH_BUFFERS = 2
_BATCH_COMPRESSION = 3

_BLOCK = "<qi4xq"  # Where a message starts, and the lengths of its metadata and of its body.
_PAIR = "<qq"  # An array's length and its nulls, or a buffer's start and its length.
_TRAILER = len(b"size" + b"ARROW1")  # What follows the footer.
_CONTINUATION = b"\xff\xff\xff\xff"  # Precedes a message's length, except in the oldest files.
_OLD_COMPRESSION = b"ARROW:experimental_compression"  # The mark before there was a field for it.


@dataclass
class BatchSize:
    """The rows of a batch, the length of each array in it, and its unpacked bytes."""

    rows: int
    array_lengths: list[int]
    n_bytes: int


class _Table:
    """A FlatBuffers table, whose fields are found through a list of their offsets."""

    def __init__(self, content: bytes, pointer: int) -> None:
        self._content = content
        self._start = pointer + _number(content, "<I", pointer)
        self._offsets = self._start - _number(content, "<i", self._start)

    def has(self, field: int) -> bool:
        return self._offset(field) > 0

    def integer(self, field: int) -> int:
        if not self.has(field):
            return 0
        return _number(self._content, "<q", self._start + self._offset(field))

    def table(self, field: int) -> "_Table":
        return _Table(self._content, self._start + self._offset(field))

    def records(self, field: int, layout: str) -> Iterator[tuple[Any, ...]]:
        if not self.has(field):
            return iter(())
        pointer = self._start + self._offset(field)
        vector = pointer + _number(self._content, "<I", pointer)
        first = vector + 4  # After the count.
        end = first + _number(self._content, "<I", vector) * struct.calcsize(layout)
        return struct.iter_unpack(layout, memoryview(self._content)[first:end])

    def _offset(self, field: int) -> int:
        slot = 4 + 2 * field  # The list starts with its own length and the table's.
        if slot >= _number(self._content, "<H", self._offsets):
            return 0
        return _number(self._content, "<H", self._offsets + slot)


def _number(content: bytes, layout: str, at: int) -> int:
    return int(struct.unpack_from(layout, content, at)[0])


def batch_sizes(content: bytes) -> Iterator[BatchSize]:
    """Yield the size of each dictionary, which adds no rows, and of each batch."""
    footer_end = len(content) - _TRAILER
    footer = _Table(content, footer_end - _number(content, "<i", footer_end))
    for field in (_FOOTER_DICTIONARIES, _FOOTER_BATCHES):
        for start, metadata_length, _ in footer.records(field, _BLOCK):
            yield _batch_size(content, start, start + metadata_length, field)


def _batch_size(content: bytes, start: int, body: int, footer_field: int) -> BatchSize:
    prefix = 8 if content.startswith(_CONTINUATION, start) else 4
    batch = _Table(content, start + prefix).table(_MESSAGE_HEADER)
    if footer_field == _FOOTER_DICTIONARIES:
        batch = batch.table(_DICTIONARY_DATA)
        rows = 0
    else:
        rows = batch.integer(_BATCH_ROWS)
    compressed = batch.has(_BATCH_COMPRESSION) or content.find(_OLD_COMPRESSION, start, body) >= 0
    n_bytes = 0
    for offset, length in batch.records(_BATCH_BUFFERS, _PAIR):
        unpacked = 0
        if compressed and length:
            # A compressed buffer starts with its full length, or with -1 if it was left as it is.
            unpacked = _number(content, "<q", body + offset)
        n_bytes += unpacked if unpacked > 0 else max(length, 0)
    lengths = [length for length, _ in batch.records(_BATCH_ARRAYS, _PAIR)]
    return BatchSize(rows, lengths, n_bytes)
