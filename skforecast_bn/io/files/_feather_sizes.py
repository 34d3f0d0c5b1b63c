"""What a Feather file says of its own size, read without unpacking it.

pyarrow unpacks a whole batch before it tells its size, so the few numbers are read here. They
stand in FlatBuffers, whose fields are numbered as in Arrow's ``File.fbs`` and ``Message.fbs``.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

# The numbers of the fields that are read.
_FOOTER_DICTIONARIES = 2
_FOOTER_BATCHES = 3
_MESSAGE_HEADER = 2
_DICTIONARY_DATA = 1
_BATCH_ROWS = 0
_BATCH_ARRAYS = 1
_BATCH_BUFFERS = 2
_BATCH_COMPRESSION = 3

# Formats for the module struct.
_UINT16 = "<H"
_UINT32 = "<I"
_INT32 = "<i"
_INT64 = "<q"
_BLOCK = "<qi4xq"  # Where a message starts, and the lengths of its metadata and of its body.
_PAIR = "<qq"  # An array's length and its nulls, or a buffer's start and its length.

_LENGTH_BYTES = 4  # Of the length of a vector, a message or the footer.
_TRAILER_BYTES = _LENGTH_BYTES + len(b"ARROW1")  # What follows the footer.
_CONTINUATION = b"\xff\xff\xff\xff"  # Precedes a message's length, except in the oldest files.
_OLD_COMPRESSION = b"ARROW:experimental_compression"  # The mark before there was a field for it.


@dataclass
class BatchSize:
    """The rows of a batch, the length of each array in it, and its unpacked bytes."""

    n_rows: int
    array_lengths: list[int]
    n_bytes: int


class _FlatTable:
    """A FlatBuffers table, whose fields are found through a list of their offsets, the vtable."""

    def __init__(self, content: bytes, pointer: int) -> None:
        self._content = content
        self._start = pointer + _read_integer(content, _UINT32, pointer)
        self._vtable = self._start - _read_integer(content, _INT32, self._start)

    def has(self, field: int) -> bool:
        """Whether a field is stored. One with its default value is not."""
        return self._offset(field) > 0

    def integer(self, field: int) -> int:
        """Return a field that is a 64-bit integer."""
        if not self.has(field):
            return 0
        return _read_integer(self._content, _INT64, self._start + self._offset(field))

    def table(self, field: int) -> "_FlatTable":
        """Return a field that is another table."""
        return _FlatTable(self._content, self._start + self._offset(field))

    def records(self, field: int, record_format: str) -> Iterator[tuple[Any, ...]]:
        """Return a field that is a vector of structs."""
        if not self.has(field):
            return iter(())
        pointer = self._start + self._offset(field)
        vector = pointer + _read_integer(self._content, _UINT32, pointer)
        n_records = _read_integer(self._content, _UINT32, vector)
        start = vector + _LENGTH_BYTES
        end = start + n_records * struct.calcsize(record_format)
        return struct.iter_unpack(record_format, memoryview(self._content)[start:end])

    def _offset(self, field: int) -> int:
        """Return a field's distance from the table's start, or 0 if it is not stored."""
        # The entries have two bytes each. The first two are the vtable's length and the table's.
        entry = 2 * (2 + field)
        vtable_length = _read_integer(self._content, _UINT16, self._vtable)
        if entry >= vtable_length:
            return 0
        return _read_integer(self._content, _UINT16, self._vtable + entry)


def _read_integer(content: bytes, integer_format: str, position: int) -> int:
    (integer,) = struct.unpack_from(integer_format, content, position)
    return int(integer)


def batch_sizes(content: bytes) -> Iterator[BatchSize]:
    """Yield the size of each dictionary, which adds no rows, and of each batch."""
    footer_end = len(content) - _TRAILER_BYTES
    footer_length = _read_integer(content, _INT32, footer_end)
    footer = _FlatTable(content, footer_end - footer_length)
    for field in (_FOOTER_DICTIONARIES, _FOOTER_BATCHES):
        is_dictionary = field == _FOOTER_DICTIONARIES
        for start, metadata_length, _ in footer.records(field, _BLOCK):
            yield _batch_size(content, start, start + metadata_length, is_dictionary)


def _batch_size(content: bytes, start: int, body_start: int, is_dictionary: bool) -> BatchSize:
    """Measure the message whose metadata lies from ``start`` to ``body_start``."""
    message_start = start + _LENGTH_BYTES
    if content.startswith(_CONTINUATION, start):
        message_start += len(_CONTINUATION)
    batch = _FlatTable(content, message_start).table(_MESSAGE_HEADER)
    if is_dictionary:
        batch = batch.table(_DICTIONARY_DATA)
        n_rows = 0
    else:
        n_rows = batch.integer(_BATCH_ROWS)

    has_old_mark = content.find(_OLD_COMPRESSION, start, body_start) >= 0
    is_compressed = batch.has(_BATCH_COMPRESSION) or has_old_mark
    n_bytes = 0
    for offset, stored_length in batch.records(_BATCH_BUFFERS, _PAIR):
        full_length = 0
        if is_compressed and stored_length:
            # A compressed buffer starts with its full length, or with -1 if it was left as it is.
            full_length = _read_integer(content, _INT64, body_start + offset)
        if full_length > 0:
            n_bytes += full_length
        else:
            n_bytes += max(stored_length, 0)
    array_lengths = [length for length, _ in batch.records(_BATCH_ARRAYS, _PAIR)]
    return BatchSize(n_rows, array_lengths, n_bytes)
