"""Parquet and Feather files."""

import pandas as pd

from skforecast_bn.io.files import _arrow_sizes, _bytes, _limits

_BATCH_ROWS = 4096  # Of Parquet, read between two checks of the limits.


def is_arrow(content: bytes) -> bool:
    """Whether the content is Parquet or Feather."""
    return content.startswith(_bytes.ARROW_SIGNATURES)


def read_arrow(content: bytes) -> pd.DataFrame:
    """Read Parquet or Feather, within the limits."""
    format_name = "Parquet" if content.startswith(_bytes.PARQUET_SIGNATURE) else "Feather"
    try:
        import pyarrow.feather
        import pyarrow.parquet  # noqa: F401
    except ImportError:
        raise ValueError(
            f"The file is {format_name}, which needs pyarrow. Install this package with its extra "
            "'arrow'."
        ) from None
    try:
        _arrow_sizes.checked_size(content)
        return _read_in_batches(content)
    except _limits.LimitError:
        raise
    except Exception as error:  # Damage can surface anywhere in the format's layers.
        raise ValueError(f"The {format_name} file is damaged ({error!s:.200}).") from None


def _read_in_batches(content: bytes) -> pd.DataFrame:
    """Read the table, and check the limits again after each batch."""
    import pyarrow
    from pyarrow import feather
    from pyarrow.parquet import ParquetFile

    buffer = _arrow_sizes.arrow_copy(content)
    if content.startswith(_bytes.OLD_FEATHER_SIGNATURE):
        return feather.read_table(buffer).to_pandas()
    if content.startswith(_bytes.PARQUET_SIGNATURE):
        file = ParquetFile(buffer)
        schema = file.schema_arrow
        batches = file.iter_batches(_BATCH_ROWS)
    else:
        reader = pyarrow.ipc.open_file(buffer)
        schema = reader.schema
        batches = map(reader.get_batch, range(reader.num_record_batches))

    checked_batches = []
    n_rows = 0
    n_bytes = 0
    for batch in batches:
        batch.validate(full=True)
        n_rows += batch.num_rows
        n_bytes += batch.nbytes
        _limits.check_shape(n_rows, batch.num_columns)
        _limits.check_bytes(n_bytes)
        checked_batches.append(batch)
    return pyarrow.Table.from_batches(checked_batches, schema).to_pandas()
