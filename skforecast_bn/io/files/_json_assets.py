"""JSON with a table for each ticker, joined into one long table."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from skforecast_bn.data.parsing import is_date, role_of
from skforecast_bn.io.files import _bytes
from skforecast_bn.io.files._header import is_record

_PROBED = 20  # Entries enough to show whether there is a table for each ticker.


def table_by_ticker(value: Any, table_of: Callable[[Any], pd.DataFrame]) -> pd.DataFrame | None:
    """Join the tickers' tables, or return None if the entries are not tickers.

    ``attrs["empty"]`` names the entries that have no prices.
    """
    entries = _entries(value)
    # One table with its description is the usual case, and must not be built twice.
    if sum(_may_be_table(entry) for _, entry in entries) < 2:
        return None
    tables = {name: _with_dates(table_of(entry)) for name, entry in entries}
    if len(tables) < len(entries):  # Pages of one ticker's prices.
        entries_of = {name: [x for key, x in entries if key == name] for name in tables}
        tables = {
            name: pd.concat([_with_dates(table_of(page)) for page in pages])
            for name, pages in entries_of.items()
        }
    dated = {name: table for name, table in tables.items() if _has_records(table)}
    closing = {name: table for name, table in dated.items() if _has_close(table)}
    # Beside prices may stand dividends, or volumes in a table of the same form.
    fields = [name for name in dated if name.lower() == "prices" or role_of(name) == "close"]
    if fields and not closing:
        return table_of(dict(entries)[fields[0]])
    if len(closing or dated) < 2:
        return None
    assets = {name: _named(table) for name, table in (closing or dated).items()}
    headings = {heading for table in assets.values() for heading in table}
    _bytes.check_shape(sum(map(len, assets.values())), len(headings))
    joined = pd.concat(assets, names=["ticker", None]).droplevel(1)
    joined.attrs["empty"] = [name for name in tables if name not in assets]
    return joined


def _entries(value: Any) -> list[tuple[str, Any]]:
    """Pair each entry with its ticker: its key, or the ticker that it states."""
    if isinstance(value, dict):
        return [(key, entry) for key, entry in value.items() if isinstance(entry, dict | list)]
    if not all(map(_stated_ticker, value[:_PROBED])):
        return []
    return [(_stated_ticker(entry), entry) for entry in value]


def _may_be_table(entry: Any) -> bool:
    parts = entry.values() if isinstance(entry, dict) else entry
    keyed_by_date = isinstance(entry, dict) and is_date(next(iter(entry), ""), numeric=True)
    return keyed_by_date or any(isinstance(part, dict | list) for part in parts)


def _stated_ticker(entry: Any) -> str:
    if not isinstance(entry, dict):
        return ""
    nested = [part for part in entry.values() if isinstance(part, dict)]
    for record in (entry, *nested):
        for key, text in record.items():
            if isinstance(text, str | int) and role_of(key) == "ticker":
                return str(text)
    return ""


def _with_dates(table: pd.DataFrame) -> pd.DataFrame:
    """Make a column of the dates that are keys."""
    if isinstance(table.index, pd.RangeIndex) or "date" in table:
        return table
    return table.rename_axis("date").reset_index()


def _has_records(table: pd.DataFrame) -> bool:
    # A ticker's table has a row for each date, where its description has a row for each fact.
    rows = table.head(_PROBED).to_numpy().tolist()
    return sum(map(is_record, rows)) > len(rows) / 2


def _has_close(table: pd.DataFrame) -> bool:
    return any("close" in str(role_of(heading)) for heading in table)


def _named(table: pd.DataFrame) -> pd.DataFrame:
    if isinstance(table.columns, pd.RangeIndex):
        return table.rename(columns=lambda k: f"column {k + 1}" if k else "date")
    return table
