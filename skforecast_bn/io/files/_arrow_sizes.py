"""The size of a Parquet or Feather file's table, found before the table is built.

Such a file may store a value once and repeat it by a dictionary, a run or a view. The reader
writes every repeat out, so every repeat counts. Sizes are in bytes.
"""

from typing import Any

import numpy as np

from skforecast_bn._utils import Floats
from skforecast_bn.io.files import _bytes, _limits
from skforecast_bn.io.files._feather_sizes import batch_sizes

_POINTER_BYTES = 8  # What pandas spends on a value that it keeps as an object.
_PARQUET_VALUE_BYTES = {"BOOLEAN": 1, "INT32": 4, "FLOAT": 4, "INT64": 8, "DOUBLE": 8, "INT96": 8}
_N_PIECES = 4  # Text that must be unpacked to be measured takes a quarter of the limit at a time.
_INTEGERS_PER_VIEW = 4  # A view of text is four 32-bit numbers, of which the first is its length.


def checked_size(content: bytes) -> int:
    """Return the bytes of the table when it is written out. Refuse one that is past a limit."""
    if content.startswith(_bytes.PARQUET_SIGNATURE):
        return _parquet_size(content)
    return _feather_size(content)


def arrow_copy(content: bytes) -> Any:
    """Return a file that reads a copy of these bytes in Arrow's own memory.

    One of Arrow's threads may be the last to let go of a file. If its memory is Python's and Python
    is exiting by then, the process aborts.
    """
    import pyarrow

    buffer = pyarrow.allocate_buffer(len(content))
    with pyarrow.FixedSizeBufferWriter(buffer) as writer:
        writer.write(content)
    return pyarrow.BufferReader(buffer)


def _feather_size(content: bytes) -> int:
    """Check a Feather file from its metadata, and then measure any columns that repeat values."""
    import pyarrow
    from pyarrow import feather

    if content.startswith(_bytes.OLD_FEATHER_SIGNATURE):
        table = feather.read_table(arrow_copy(content))
        _limits.check_shape(table.num_rows, table.num_columns)
        batches = table.to_batches()
    else:
        stored_bytes = _stored_feather_size(content)
        reader = pyarrow.ipc.open_file(arrow_copy(content))
        if all(pyarrow.types.is_primitive(field.type) for field in reader.schema):
            return stored_bytes  # Plain numbers and dates repeat nothing.
        batches = map(reader.get_batch, range(reader.num_record_batches))

    n_bytes = 0
    for batch in batches:
        batch.validate(full=True)
        n_bytes += sum(_written_size(column) for column in batch.columns)
        _limits.check_bytes(n_bytes)
    return n_bytes


def _stored_feather_size(content: bytes) -> int:
    """Return the decompressed size that the metadata states, in which a repeat counts once."""
    n_rows = 0
    n_cells = 0
    n_bytes = 0
    for batch in batch_sizes(content):
        n_rows += batch.n_rows
        n_cells += sum(batch.array_lengths)
        n_bytes += batch.n_bytes
        _limits.check_shape(n_rows, n_cells=n_cells)
        _limits.check_bytes(n_bytes)
        # A list may hold many more values than the table has rows, at no cost in the file.
        longest_array = max(batch.array_lengths, default=0)
        _limits.check_bytes(_POINTER_BYTES * longest_array)
    return n_bytes


def _parquet_size(content: bytes) -> int:
    """Check a Parquet file from its metadata, and then measure its columns of text."""
    from pyarrow.parquet import ParquetFile

    source = arrow_copy(content)
    metadata = ParquetFile(source).metadata
    row_groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
    n_rows = max(metadata.num_rows, sum(group.num_rows for group in row_groups))
    _limits.check_shape(n_rows, metadata.num_columns)

    # A chunk is one column of one row group.
    n_cells = 0
    stored_bytes = 0
    written_bytes = 0
    text_chunks = []
    for group_number, group in enumerate(row_groups):
        for column in range(group.num_columns):
            chunk = group.column(column)
            n_cells += chunk.num_values
            stored_bytes += chunk.total_uncompressed_size
            if chunk.physical_type == "BYTE_ARRAY":
                text_chunks.append((group_number, chunk))
            else:
                stated_width = metadata.schema.column(column).length
                width = _PARQUET_VALUE_BYTES.get(chunk.physical_type, stated_width)
                written_bytes += chunk.num_values * width
    _limits.check_shape(n_rows, n_cells=n_cells)
    _limits.check_bytes(max(stored_bytes, written_bytes))

    for group_number, chunk in text_chunks:
        for batch in _compact_text_batches(source, metadata, group_number, chunk):
            written_bytes += sum(_written_size(array) for array in batch.columns)
            _limits.check_bytes(written_bytes)
    return written_bytes


def _compact_text_batches(source: Any, metadata: Any, group_number: int, chunk: Any) -> Any:
    """Read one row group of a column of text, in a form that cannot take much memory."""
    from pyarrow.parquet import ParquetFile

    columns = [chunk.path_in_schema]
    if any(encoding.startswith("DELTA") for encoding in chunk.encodings):
        # These cannot be read as a dictionary. No value is longer than the stored chunk.
        file = ParquetFile(source, metadata=metadata)
        longest_value = max(chunk.total_uncompressed_size, 1)
        batch_rows = max(_limits.MAX_BYTES // _N_PIECES // longest_value, 1)
        return file.iter_batches(batch_rows, [group_number], columns)
    file = ParquetFile(source, metadata=metadata, read_dictionary=columns)
    return file.read_row_group(group_number, columns).to_batches()


def _written_size(array: Any) -> int:
    """Return the size of an Arrow array with its repeats written out."""
    import pyarrow

    if pyarrow.types.is_primitive(array.type):
        return int(array.nbytes)
    return int(_value_sizes(array).sum())


def _value_sizes(array: Any) -> Floats:
    """Return the written size of each value of an array, as floats, which cannot overflow here."""
    import pyarrow
    from pyarrow import compute

    if isinstance(array, pyarrow.ExtensionArray):
        return _value_sizes(array.storage)
    if isinstance(array, pyarrow.DictionaryArray):
        entry_sizes = pyarrow.array(_value_sizes(array.dictionary))
        return _to_floats(entry_sizes.take(array.indices))
    if isinstance(array, pyarrow.RunEndEncodedArray):
        run_ends = np.clip(_to_floats(array.run_ends) - array.offset, 0, len(array))
        run_lengths = np.diff(run_ends, prepend=0).astype(np.int64)
        return np.repeat(_value_sizes(array.values)[: len(run_lengths)], run_lengths)
    if isinstance(array, pyarrow.StructArray):
        return sum(map(_value_sizes, array.flatten()), start=np.zeros(len(array)))
    if hasattr(array, "values"):  # Any kind of list, or a map.
        return _list_sizes(array)
    if isinstance(array, pyarrow.StringViewArray | pyarrow.BinaryViewArray):
        return _view_lengths(array)
    if str(array.type).endswith(("string", "binary")):
        return _to_floats(compute.binary_length(array))
    if pyarrow.types.is_fixed_size_binary(array.type):
        return np.full(len(array), float(array.type.byte_width))
    return np.full(len(array), float(_POINTER_BYTES))


def _view_lengths(array: Any) -> Floats:
    """Return the length of each text in an array of views, with zero for a missing one."""
    views = array.buffers()[1]
    n_views = array.offset + len(array)
    integers = np.frombuffer(views, np.int32, count=_INTEGERS_PER_VIEW * n_views)
    lengths = integers[::_INTEGERS_PER_VIEW][array.offset :]
    is_present = array.is_valid().to_numpy(zero_copy_only=False)
    return np.where(is_present, lengths, 0.0)


def _list_sizes(array: Any) -> Floats:
    """Return the size of each list in an array: its values, and a pointer for each of them."""
    import pyarrow

    if isinstance(array, pyarrow.FixedSizeListArray):
        starts = (array.offset + np.arange(len(array))) * array.type.list_size
        ends = starts + array.type.list_size
    elif isinstance(array, pyarrow.ListViewArray | pyarrow.LargeListViewArray):
        starts = array.offsets.to_numpy()
        ends = starts + array.sizes.to_numpy()
    else:
        offsets = array.offsets.to_numpy()
        starts = offsets[:-1]
        ends = offsets[1:]
    item_sizes = _value_sizes(array.values) + _POINTER_BYTES
    cumulative = np.append(0, np.cumsum(item_sizes))
    return np.asarray(cumulative[ends] - cumulative[starts], dtype=np.float64)


def _to_floats(numbers: Any) -> Floats:
    """Return an Arrow array's numbers, with zero for a missing one."""
    return np.asarray(numbers.fill_null(0), dtype=np.float64)
