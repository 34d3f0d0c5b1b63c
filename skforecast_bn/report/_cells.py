"""Values as text for a reader, and as JSON for a program."""

import csv
import io
import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skforecast_bn._utils import label_text, printable
from skforecast_bn.report._document import Table

_FORMULA_SIGNS = ("=", "+", "-", "@")  # A spreadsheet runs a cell that starts with one.
# Between these, a float is written in full. Outside, it gets four significant digits.
_SMALLEST_IN_FULL = 1e4
_LARGEST_IN_FULL = 1e15


class TableText(NamedTuple):
    """A table's headings, which of its columns are numbers, and its cells row by row."""

    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]


def tabulate(table: Table) -> TableText:
    """Write each cell of a table as text."""
    frame = _with_index(table.frame)
    columns = []
    for name in frame:
        spec = table.formats.get(str(name))
        columns.append([_cell_text(value, spec) for value in frame[name]])
    return TableText(
        headings=[printable(name) for name in frame],
        numeric=[dtype.kind in "fiu" for dtype in frame.dtypes],
        rows=[list(row) for row in zip(*columns, strict=True)],
    )


def spaced(name: str) -> str:
    """Turn a column's name into a heading."""
    return name.replace("_", " ")


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Make a named index the first column."""
    if any(frame.index.names):
        return frame.reset_index()
    return frame


def _cell_text(value: Any, spec: str | None) -> str:
    if pd.isna(value):
        return "–"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        spec = _float_spec(value, spec)
    if spec:
        return format(value, spec).rstrip(".")
    return printable(label_text(value))


def _float_spec(value: float, spec: str | None) -> str:
    """Return a float's format, with the ``z`` that keeps a tiny loss from showing as -0.0."""
    if spec is None:
        in_full = _SMALLEST_IN_FULL <= abs(value) < _LARGEST_IN_FULL
        spec = ",.0f" if in_full else "#.4g"
    if spec.startswith("+"):
        return spec.replace("+", "+z")
    return f"z{spec}"


def to_json(data: Mapping[str, Any]) -> str:
    """Write strict JSON: a missing or infinite number becomes null, and a date ISO text."""
    return json.dumps(_builtin(data), indent=2, allow_nan=False)


def to_csv(frame: pd.DataFrame) -> bytes:
    """Write a table that a spreadsheet opens safely, with numbers in full."""
    frame = _with_index(frame)
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(map(_csv_cell, frame.columns))
    for row in frame.itertuples(index=False):
        writer.writerow(map(_csv_cell, row))
    text = buffer.getvalue()
    if text.isascii():
        return text.encode("utf-8")
    # Excel takes a file for UTF-8 only if it starts with the byte-order mark.
    return text.encode("utf-8-sig")


def _csv_cell(value: Any) -> Any:
    if not isinstance(value, str):
        return _builtin(value)
    text = printable(value)
    if text.lstrip().startswith(_FORMULA_SIGNS):
        return f"'{text}"
    return text


def _builtin(value: Any) -> Any:
    """Rewrite numpy's and pandas' objects as dicts, lists, numbers, text and None."""
    if isinstance(value, pd.DataFrame):
        return _builtin(_with_index(value).to_dict("records"))
    if isinstance(value, Mapping | pd.Series):
        return {label_text(key): _builtin(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray | pd.Index):
        return [_builtin(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if pd.isna(value) or (isinstance(value, float) and math.isinf(value)):
        return None
    if isinstance(value, bool | int | float | str):
        return value
    return label_text(value)
