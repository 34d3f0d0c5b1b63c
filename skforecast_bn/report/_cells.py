"""Values as text for a reader, and as JSON for a program."""

import csv
import io
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import label_text, printable
from skforecast_bn.report._document import Table


def tabulate(table: Table) -> tuple[list[str], list[bool], list[list[str]]]:
    """Return a table's headings, which of its columns are numbers, and its cells as text."""
    frame = _with_index(table.frame)
    columns = [[_cell(v, table.formats.get(str(name))) for v in frame[name]] for name in frame]
    numeric = [dtype.kind in "fiu" for dtype in frame.dtypes]
    return list(map(printable, frame)), numeric, [list(row) for row in zip(*columns, strict=True)]


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.reset_index() if any(frame.index.names) else frame


def _cell(value: Any, spec: str | None) -> str:
    if pd.isna(value):
        return "–"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float) and spec is None:
        spec = ",.0f" if 1e4 <= abs(value) < 1e15 else "#.4g"
    if spec and isinstance(value, float):  # z keeps a tiny negative number from showing as -0.0.
        spec = spec.replace("+", "+z") if spec.startswith("+") else f"z{spec}"
    return format(value, spec).rstrip(".") if spec else printable(label_text(value))


def to_json(data: Mapping[str, Any]) -> str:
    """Write strict JSON: a missing or infinite number becomes null, and a date ISO text."""
    return json.dumps(_plain(data), indent=2, allow_nan=False)


def to_csv(frame: pd.DataFrame) -> bytes:
    """Write a table that a spreadsheet opens safely, with numbers in full."""

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return _plain(value)
        # A spreadsheet would run such a cell as a formula.
        return "'" * printable(value).lstrip().startswith(tuple("=+-@")) + printable(value)

    frame, buffer = _with_index(frame), io.StringIO()
    rows = [frame.columns, *frame.itertuples(index=False)]
    csv.writer(buffer).writerows(map(cell, row) for row in rows)
    # Excel takes a file for UTF-8 only if it starts with the mark.
    return (text := buffer.getvalue()).encode("utf-8" if text.isascii() else "utf-8-sig")


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return _plain(_with_index(value).to_dict("records"))
    if isinstance(value, Mapping | pd.Series):
        return {label_text(key): _plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple | np.ndarray | pd.Index):
        return [_plain(part) for part in value]
    value = value.item() if isinstance(value, np.generic) else value
    if pd.isna(value) or (isinstance(value, float) and math.isinf(value)):
        return None
    return value if isinstance(value, bool | int | float | str) else label_text(value)
