"""Sources that already are tables: data frames, Parquet, Feather and JSON."""

import io
import json
from typing import Any

import pandas as pd

from skforecast_bn.io.files import _arrow_sizes, _bytes
from skforecast_bn.io.files._json_assets import table_by_ticker

_DEEPEST = 6


def is_arrow(content: bytes) -> bool:
    """Whether the content is Parquet or Feather."""
    return content.startswith((b"PAR1", b"ARROW1", b"FEA1"))


def read_arrow(content: bytes) -> pd.DataFrame:
    """Read Parquet or Feather batch by batch, within the limits."""
    parquet = content.startswith(b"PAR1")
    kind = "Parquet" if parquet else "Feather"
    try:
        import pyarrow
        from pyarrow import feather
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise ValueError(
            f"The file is {kind}, which needs pyarrow. Install this package with its extra 'arrow'."
        ) from None
    try:
        _arrow_sizes.checked_size(content)
        if content.startswith(b"FEA1"):  # The first version, which is never compressed.
            return feather.read_table(io.BytesIO(content)).to_pandas()
        if parquet:
            file = ParquetFile(io.BytesIO(content))
            schema, batches = file.schema_arrow, file.iter_batches(4096)
        else:
            reader = pyarrow.ipc.open_file(io.BytesIO(content))
            schema, batches = reader.schema, map(reader.get_batch, range(reader.num_record_batches))
        kept, rows, size = [], 0, 0
        for batch in batches:
            batch.validate(full=True)
            rows, size = rows + batch.num_rows, size + batch.nbytes
            _bytes.check_shape(rows, batch.num_columns)
            _bytes.check_bytes(size)
            kept.append(batch)
        return pyarrow.Table.from_batches(kept, schema).to_pandas()
    except Exception as error:  # Damage can surface anywhere in the format's layers.
        if "over the limit" in str(error):
            raise
        raise ValueError(f"The {kind} file is damaged ({str(error)[:200]}).") from None


def read_json(text: str) -> pd.DataFrame:
    """Read the largest table in JSON or in JSON lines."""
    _bytes.check_json(len(text), containers=text.count("[") + text.count("{"))
    try:
        try:
            value = json.loads(text)
        except json.JSONDecodeError as error:
            if "Extra data" not in error.msg:
                raise
            value = [json.loads(line) for line in text.splitlines() if line.strip()]
    except (ValueError, RecursionError) as error:
        raise ValueError(f"The JSON is damaged ({str(error)[:200]}).") from None
    table = _largest_table(value, _DEEPEST)
    if table.empty:
        raise ValueError("The JSON holds no table. It needs a record for each date.")
    return table


def _flat(values: Any) -> bool:
    return not any(isinstance(value, dict | list) for value in values)


def _largest_table(value: Any, depth: int) -> pd.DataFrame:
    if not depth or not isinstance(value, dict | list) or not value:
        return pd.DataFrame()
    parts = list(value.values()) if isinstance(value, dict) else value
    if isinstance(value, dict) and isinstance(value.get("data"), list):
        names = next(
            (value[key] for key in ("columns", "column_names", "fields") if key in value), None
        )
        table = _largest_table(value["data"], 1)
        if isinstance(names, list) and len(names) == table.shape[1] and _flat(names):
            index = value.get("index")
            labelled = isinstance(index, list) and len(index) == len(table) and _flat(index)
            return table.set_axis(names, axis=1).set_axis(index if labelled else table.index)
    if all(isinstance(part, dict) and _flat(part.values()) for part in parts):
        _bytes.check_shape(len(parts), len({key for part in parts for key in part}))
        table = pd.DataFrame(parts, list(value) if isinstance(value, dict) else None, dtype=object)
        # Keyed by column and then by date, the dates are the keys that have digits.
        by_column = isinstance(value, dict) and all(
            key[:1].isdigit() and key[-1:].isdigit() for key in table
        )
        return table.T if by_column else table
    if isinstance(value, list) and all(isinstance(part, list) and _flat(part) for part in parts):
        _bytes.check_shape(len(parts), max(map(len, parts)))
        return pd.DataFrame(parts, dtype=object)
    if isinstance(value, dict) and _flat(parts):
        return (
            pd.Series(value, dtype=object, name="value").to_frame()
            if len(parts) > 1
            else pd.DataFrame()
        )
    by_ticker = table_by_ticker(value, lambda part: _largest_table(part, depth - 1))
    if by_ticker is not None:
        return by_ticker
    inner = [_largest_table(part, depth - 1) for part in parts[:100]]
    columns = _columns(value, depth)
    return max([*inner, columns], key=lambda table: table.size)


def _columns(value: Any, depth: int) -> pd.DataFrame:
    """Gather the longest plain lists, at any depth, as the columns of one table."""
    found: dict[str, list[Any]] = {}

    def gather(part: Any, name: str, depth: int) -> None:
        if isinstance(part, list) and _flat(part):
            found.setdefault(name, part)
        elif isinstance(part, list) and len(part) == 1 and depth:
            gather(part[0], name, depth - 1)
        elif isinstance(part, dict) and depth:
            for key, inner in part.items():
                gather(inner, key, depth - 1)

    gather(value, "", depth + 2)
    longest = max(map(len, found.values()), default=0)
    return pd.DataFrame({k: v for k, v in found.items() if len(v) == longest}, dtype=object)


def header_and_body(table: pd.DataFrame) -> tuple[list[list[Any]], pd.DataFrame]:
    """Return the rows that a CSV file of the table would start with, and its numbered columns."""
    counted = table.index.nlevels == 1 and table.index.equals(pd.RangeIndex(len(table)))
    labels = (
        [] if counted else [table.index.get_level_values(k) for k in range(table.index.nlevels)]
    )
    columns = [*labels, *(table.iloc[:, k] for k in range(table.shape[1]))]
    body = pd.DataFrame(
        {k: _plain(pd.Series(x).reset_index(drop=True)) for k, x in enumerate(columns)}
    )
    own = ["" if label.name is None else str(label.name) for label in labels]
    if table.columns.nlevels == 1:
        unnamed = table.columns.equals(pd.RangeIndex(table.shape[1]))
        return [] if unnamed else [[*own, *map(str, table.columns)]], body
    levels = (table.columns.get_level_values(k) for k in range(table.columns.nlevels))
    rows = [[*[""] * len(own), *map(str, level)] for level in levels]
    return rows + [[*own, *[""] * table.shape[1]]] * any(own), body


def _plain(column: pd.Series) -> pd.Series:
    """Leave numbers and naive times as they are, and give all else as objects."""
    if column.dtype.kind in "fiu":
        return column.astype("int64" if column.dtype.kind != "f" and not column.hasnans else float)
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.end_time.dt.normalize()
    if column.dtype.kind == "M" and "date" not in str(column.dtype).replace("datetime", ""):
        return pd.Series(pd.DatetimeIndex(column))
    cells = column.astype(object)
    return cells.where(cells.notna(), "").map(
        lambda x: x if type(x) in (str, int, float) else str(x)
    )
