"""The table of prices inside JSON, in any of the forms that programs and vendors write."""

import json
from collections import defaultdict
from collections.abc import Iterable
from itertools import chain
from typing import Any

import pandas as pd

from skforecast_bn.data.parsing import is_closing_role, is_date, role_of
from skforecast_bn.io.files import _limits
from skforecast_bn.io.files._header import is_record

_MAX_DEPTH = 6  # Levels of nesting down to which a table is looked for.
_EXTRA_DEPTH_FOR_COLUMNS = 2  # Lists that make up columns are looked for a little further down.
_MAX_SEARCHED_CHILDREN = 100  # Of one list or object, each of which may be the table.
_PROBED_ENTRIES = 20  # Enough to show whether there is a table for each ticker.
_COLUMN_NAME_KEYS = ("columns", "column_names", "fields")


def read_json(text: str) -> pd.DataFrame:
    """Read the largest table in JSON or in JSON lines.

    Tables for several tickers are joined into one long table. Its ``attrs["empty"]`` names the
    tickers that have no prices.
    """
    _limits.check_json(len(text), n_containers=text.count("[") + text.count("{"))
    try:
        document = _parse_json_or_lines(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"The JSON is damaged ({error!s:.200}).") from None
    table = _largest_table(document, _MAX_DEPTH)
    if table.empty:
        raise ValueError("The JSON holds no table. It needs a record for each date.")
    return table


def _parse_json_or_lines(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if "Extra data" not in error.msg:
            raise
    return [json.loads(line) for line in text.splitlines() if line.strip()]


def _is_container(node: Any) -> bool:
    return isinstance(node, dict | list)


def _are_scalars(nodes: Iterable[Any]) -> bool:
    return not any(map(_is_container, nodes))


def _is_flat_list(node: Any) -> bool:
    return isinstance(node, list) and _are_scalars(node)


def _is_flat_object(node: Any) -> bool:
    return isinstance(node, dict) and _are_scalars(node.values())


def _children(container: Any) -> list[Any]:
    if isinstance(container, dict):
        return list(container.values())
    return container


def _largest_table(node: Any, depth: int) -> pd.DataFrame:
    """Return the table that a node is, or the largest within ``depth`` levels, or an empty one."""
    if depth == 0 or not _is_container(node) or not node:
        return pd.DataFrame()
    table = _as_table(node)
    if table is None:
        table = _join_tickers(node, depth)
    if table is not None:
        return table
    children = _children(node)[:_MAX_SEARCHED_CHILDREN]
    candidates = [_largest_table(child, depth - 1) for child in children]
    candidates.append(_from_scattered_columns(node, depth))
    return max(candidates, key=lambda candidate: candidate.size)


def _as_table(node: Any) -> pd.DataFrame | None:
    """Return the table that a list or an object itself is, or None if it has no such form."""
    if isinstance(node, list):
        if all(map(_is_flat_object, node)):  # [{"date": "2020-01-02", "close": 5}]
            return _from_records(node)
        if all(map(_is_flat_list, node)):  # [["2020-01-02", 5]]
            _limits.check_shape(len(node), max(map(len, node)))
            return pd.DataFrame(node, dtype=object)
        return None

    table = _from_names_and_data(node)
    if table is not None:
        return table
    if all(map(_is_flat_object, node.values())):
        return _from_keyed_records(node)
    if not _is_flat_object(node):
        return None
    if len(node) < 2:
        return pd.DataFrame()
    return pd.Series(node, dtype=object, name="value").to_frame()  # {"2020-01-02": 5}


def _from_names_and_data(node: dict[str, Any]) -> pd.DataFrame | None:
    """Read ``{"columns": ["date", "close"], "data": [["2020-01-02", 5]]}``, with any index."""
    if not isinstance(node.get("data"), list):
        return None
    names: Any = next((node[key] for key in _COLUMN_NAME_KEYS if key in node), None)
    table = _largest_table(node["data"], depth=1)
    if not _is_flat_list(names) or len(names) != table.shape[1]:
        return None
    table = table.set_axis(names, axis=1)
    index: Any = node.get("index")
    if _is_flat_list(index) and len(index) == len(table):
        return table.set_axis(index)
    return table


def _from_records(records: list[dict[str, Any]], index: list[str] | None = None) -> pd.DataFrame:
    headings = set(chain.from_iterable(records))
    _limits.check_shape(len(records), len(headings))
    return pd.DataFrame(records, index, dtype=object)


def _from_keyed_records(node: dict[str, Any]) -> pd.DataFrame:
    """Read ``{"2020-01-02": {"close": 5}}``, or ``{"close": {"2020-01-02": 5}}``."""
    table = _from_records(list(node.values()), index=list(node))
    inner_keys_are_dates = all(key[:1].isdigit() and key[-1:].isdigit() for key in table.columns)
    if inner_keys_are_dates:
        return table.T
    return table


def _from_scattered_columns(node: Any, depth: int) -> pd.DataFrame:
    """Gather the longest flat lists as columns, as in ``{"t": [1, 2], "bar": {"c": [5, 6]}}``."""
    lists: dict[str, list[Any]] = {}

    def gather(inner: Any, key: str, levels_left: int) -> None:
        if _is_flat_list(inner):
            lists.setdefault(key, inner)
        elif levels_left == 0:
            return
        elif isinstance(inner, list) and len(inner) == 1:
            gather(inner[0], key, levels_left - 1)
        elif isinstance(inner, dict):
            for child_key, child in inner.items():
                gather(child, child_key, levels_left - 1)

    gather(node, "", depth + _EXTRA_DEPTH_FOR_COLUMNS)
    n_rows = max(map(len, lists.values()), default=0)
    columns = {key: values for key, values in lists.items() if len(values) == n_rows}
    return pd.DataFrame(columns, dtype=object)


def _join_tickers(node: Any, depth: int) -> pd.DataFrame | None:
    """Join ``{"AAA": table, "BBB": table}`` into a long table. Return None for any other form."""
    entries = _entries_with_tickers(node)
    # One table with its description is the usual case, and must not be built twice.
    if sum(_may_be_table(entry) for _, entry in entries) < 2:
        return None
    tables = _tables_by_ticker(entries, depth - 1)
    dated = {name: table for name, table in tables.items() if _has_dated_rows(table)}
    with_close = {name: table for name, table in dated.items() if _has_close(table)}

    # In {"prices": table, "volumes": table}, the keys are fields and no tickers.
    price_keys = [name for name in dated if name.lower() == "prices" or role_of(name) == "close"]
    if price_keys and not with_close:
        return _largest_table(dict(entries)[price_keys[0]], depth - 1)

    # Beside prices may stand a table without a close, such as one of dividends.
    asset_tables = with_close or dated
    if len(asset_tables) < 2:
        return None
    assets = {name: _with_headings(table) for name, table in asset_tables.items()}
    headings = set(chain.from_iterable(table.columns for table in assets.values()))
    n_rows = sum(map(len, assets.values()))
    _limits.check_shape(n_rows, len(headings))
    long_table = pd.concat(assets, names=["ticker", None]).droplevel(1)
    long_table.attrs["empty"] = [name for name in tables if name not in assets]
    return long_table


def _entries_with_tickers(node: Any) -> list[tuple[str, Any]]:
    """Pair each entry with its ticker: its key in an object, or what it states in a list."""
    if isinstance(node, dict):
        return [(key, entry) for key, entry in node.items() if _is_container(entry)]
    if not all(map(_stated_ticker, node[:_PROBED_ENTRIES])):
        return []
    return [(_stated_ticker(entry), entry) for entry in node]


def _stated_ticker(entry: Any) -> str:
    """Return the ticker of ``{"symbol": "AAA"}`` or ``{"meta": {"symbol": "AAA"}}``, or else ""."""
    if not isinstance(entry, dict):
        return ""
    nested = [child for child in entry.values() if isinstance(child, dict)]
    for record in (entry, *nested):
        for key, value in record.items():
            if isinstance(value, str | int) and role_of(key) == "ticker":
                return str(value)
    return ""


def _may_be_table(entry: Any) -> bool:
    """Whether an entry is keyed by dates, or has lists or objects inside it."""
    if isinstance(entry, dict):
        first_key = next(iter(entry), "")
        if is_date(first_key, numeric=True):
            return True
    return not _are_scalars(_children(entry))


def _tables_by_ticker(entries: list[tuple[str, Any]], depth: int) -> dict[str, pd.DataFrame]:
    """Read each entry's table. Several entries of one ticker are pages of its prices."""
    pages: defaultdict[str, list[pd.DataFrame]] = defaultdict(list)
    for ticker, entry in entries:
        table = _largest_table(entry, depth)
        pages[ticker].append(_with_date_column(table))
    return {ticker: pd.concat(tables) for ticker, tables in pages.items()}


def _with_date_column(table: pd.DataFrame) -> pd.DataFrame:
    """Make a column of the dates that are keys."""
    if isinstance(table.index, pd.RangeIndex) or "date" in table:
        return table
    return table.rename_axis("date").reset_index()


def _has_dated_rows(table: pd.DataFrame) -> bool:
    """Whether a table has a row for each date, where a description has a row for each fact."""
    rows = table.head(_PROBED_ENTRIES).to_numpy().tolist()
    return sum(map(is_record, rows)) > len(rows) / 2


def _has_close(table: pd.DataFrame) -> bool:
    return any(is_closing_role(role_of(heading)) for heading in table.columns)


def _with_headings(table: pd.DataFrame) -> pd.DataFrame:
    """Name the columns of a table that was made from lists. The first is the date."""
    if not isinstance(table.columns, pd.RangeIndex):
        return table
    headings = {position: f"column {position + 1}" for position in table.columns}
    headings[0] = "date"
    return table.rename(columns=headings)
