"""The size of a Parquet or Feather file's table, found before the table is built.

Such a file may store a value once and repeat it by a dictionary, a run or a view. The reader
writes every repeat out, so every repeat counts.
"""

import io
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skforecast_bn.io.files import _bytes
from skforecast_bn.io.files._feather_sizes import batch_sizes

_POINTER = 8  # Bytes that pandas spends on a value that it keeps as an object.
_PARQUET_WIDTHS = {"BOOLEAN": 1, "INT32": 4, "FLOAT": 4, "INT64": 8, "DOUBLE": 8, "INT96": 8}
_PIECES = 4  # Text that must be unpacked to be measured takes a quarter of the limit at a time.


def checked_size(content: bytes) -> int:
    """Return the bytes of the table when it is written out. Refuse one that is past a limit."""
    if content.startswith(b"PAR1"):
        return _parquet_size(content)
    return _feather_size(content)


def _feather_size(content: bytes) -> int:
    import pyarrow
    from pyarrow import feather

    if content.startswith(b"FEA1"):  # The first version, which is never compressed.
        table = feather.read_table(pyarrow.BufferReader(content))
        _bytes.check_shape(table.num_rows, table.num_columns)
        batches = table.to_batches()
    else:
        stored = _stored_feather_size(content)
        reader = pyarrow.ipc.open_file(pyarrow.BufferReader(content))
        if all(pyarrow.types.is_primitive(field.type) for field in reader.schema):
            return stored  # Plain numbers and dates repeat nothing.
        batches = map(reader.get_batch, range(reader.num_record_batches))
    size = 0
    for batch in batches:
        batch.validate(full=True)
        size += sum(_written_size(column) for column in batch.columns)
        _bytes.check_bytes(size)
    return size


def _stored_feather_size(content: bytes) -> int:
    rows = 0
    cells = 0
    size = 0
    for batch in batch_sizes(content):
        rows += batch.rows
        cells += sum(batch.array_lengths)
        size += batch.n_bytes
        _bytes.check_shape(rows, cells=cells)
        _bytes.check_bytes(size)
        # A list may hold many more values than the table has rows, at no cost in the file.
        _bytes.check_bytes(_POINTER * max(batch.array_lengths, default=0))
    return size


def _parquet_size(content: bytes) -> int:
    from pyarrow.parquet import ParquetFile

    metadata = ParquetFile(io.BytesIO(content)).metadata
    groups = [metadata.row_group(k) for k in range(metadata.num_row_groups)]
    rows = max(metadata.num_rows, sum(group.num_rows for group in groups))
    _bytes.check_shape(rows, metadata.num_columns)
    cells = 0
    stored = 0
    size = 0
    texts = []
    for number, group in enumerate(groups):
        for k in range(group.num_columns):
            chunk = group.column(k)
            cells += chunk.num_values
            stored += chunk.total_uncompressed_size
            if chunk.physical_type == "BYTE_ARRAY":
                texts.append((number, chunk))
            else:
                width = _PARQUET_WIDTHS.get(chunk.physical_type, metadata.schema.column(k).length)
                size += chunk.num_values * width
    _bytes.check_shape(rows, cells=cells)
    _bytes.check_bytes(max(stored, size))
    for number, chunk in texts:
        for piece in _text_pieces(content, metadata, number, chunk):
            size += sum(_written_size(column) for column in piece.columns)
            _bytes.check_bytes(size)
    return size


def _text_pieces(content: bytes, metadata: Any, group: int, chunk: Any) -> Any:
    """Read one row group of a column of text, in a form that cannot take much memory."""
    from pyarrow.parquet import ParquetFile

    columns = [chunk.path_in_schema]
    if any(encoding.startswith("DELTA") for encoding in chunk.encodings):
        # These cannot be read as a dictionary. No value is longer than the stored chunk.
        file = ParquetFile(io.BytesIO(content), metadata=metadata)
        longest = max(chunk.total_uncompressed_size, 1)
        rows = max(_bytes.MAX_BYTES // _PIECES // longest, 1)
        return file.iter_batches(rows, [group], columns)
    file = ParquetFile(io.BytesIO(content), metadata=metadata, read_dictionary=columns)
    return file.read_row_group(group, columns).to_batches()


def _written_size(column: Any) -> int:
    import pyarrow

    if pyarrow.types.is_primitive(column.type):
        return int(column.nbytes)
    return int(_value_sizes(column).sum())


def _value_sizes(array: Any) -> NDArray[np.float64]:
    """Return each value's bytes with its repeats written out. Floats cannot overflow here."""
    import pyarrow
    from pyarrow import compute

    if isinstance(array, pyarrow.ExtensionArray):
        return _value_sizes(array.storage)
    if isinstance(array, pyarrow.DictionaryArray):
        entries = pyarrow.array(_value_sizes(array.dictionary))
        return _filled(entries.take(array.indices))
    if isinstance(array, pyarrow.RunEndEncodedArray):
        ends = np.clip(_filled(array.run_ends) - array.offset, 0, len(array))
        repeats = np.diff(ends, prepend=0).astype(np.int64)
        return np.repeat(_value_sizes(array.values)[: len(repeats)], repeats)
    if isinstance(array, pyarrow.StructArray):
        return sum(map(_value_sizes, array.flatten()), np.zeros(len(array)))
    if hasattr(array, "values"):
        return _list_sizes(array)
    if isinstance(array, pyarrow.StringViewArray | pyarrow.BinaryViewArray):
        # A view is four 32-bit numbers, of which the first is its length.
        numbers = np.frombuffer(array.buffers()[1], np.int32, 4 * (array.offset + len(array)))
        lengths = numbers[4 * array.offset :: 4]
        return np.where(array.is_valid().to_numpy(zero_copy_only=False), lengths, 0.0)
    if str(array.type).endswith(("string", "binary")):
        return _filled(compute.binary_length(array))
    if pyarrow.types.is_fixed_size_binary(array.type):
        return np.full(len(array), float(array.type.byte_width))
    return np.full(len(array), float(_POINTER))


def _list_sizes(array: Any) -> NDArray[np.float64]:
    import pyarrow

    if isinstance(array, pyarrow.FixedSizeListArray):
        starts = (array.offset + np.arange(len(array))) * array.type.list_size
        ends = starts + array.type.list_size
    elif isinstance(array, pyarrow.ListViewArray | pyarrow.LargeListViewArray):
        starts = array.offsets.to_numpy()
        ends = starts + array.sizes.to_numpy()
    else:
        starts = array.offsets.to_numpy()[:-1]
        ends = array.offsets.to_numpy()[1:]
    running = np.append(0, np.cumsum(_value_sizes(array.values) + _POINTER))
    return np.asarray(running[ends] - running[starts], dtype=np.float64)


def _filled(numbers: Any) -> NDArray[np.float64]:
    """Return an Arrow array's numbers, with zero for a missing one."""
    return np.asarray(numbers.fill_null(0), dtype=np.float64)
