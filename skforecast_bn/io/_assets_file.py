"""A file that describes assets: a row for each, with its currency, its exchange or its hours."""

import re
from collections.abc import Collection
from difflib import get_close_matches
from typing import Any

import pandas as pd

from skforecast_bn._utils import choices, warn
from skforecast_bn.data import FIELDS, listings_of
from skforecast_bn.data.parsing import MISSING, clean
from skforecast_bn.io._prices import label_of
from skforecast_bn.io.files import text_tables

# Headings lose their case, spaces and punctuation first.
_SPELLINGS = {
    "currency": "currency currencycode ccy curr währung devise 通貨",
    "exchange": "exchange exchangecode mic börse 取引所",
    "timezone": "timezone tz zeitzone",
    "close": "close closetime closingtime",
}
_FIELD_OF = {word: field for field, words in _SPELLINGS.items() for word in words.split()}
_NAME_HEADINGS = {"name", "asset", "ticker", "symbol", "id"}
_MISSPELT = 0.85  # A likeness that one wrong letter in "currency" still reaches.
_MINUTES_A_DAY = 24 * 60


def read_asset_table(
    source: Any, names: Collection[str], encoding: str | None = None
) -> pd.DataFrame:
    """Read the rows that describe any of the ``names``, and index them by those.

    The fields that the library knows get their usual headings. Other columns are kept as text.
    """
    try:
        table = _by_name(_read_table(source, encoding), names)
        for field in table.columns.intersection(FIELDS):
            table[field] = table[field].mask(table[field].map(clean).isin(MISSING), "")
        if "close" in table:
            table["close"] = table["close"].map(_time_of_day)
        listings_of(table, list(table.index))  # Its errors should carry the file's name.
    except ValueError as error:
        raise ValueError(f"{label_of(source)}{error}") from None
    absent = [field for field in FIELDS if field not in table]
    for heading in table.columns.difference(FIELDS):
        for field in get_close_matches(_key(heading), absent, n=1, cutoff=_MISSPELT):
            warn(
                f"{label_of(source)}The column {heading!r} was not used. Is it {field}? Name it so."
            )
    return table


def _key(heading: str) -> str:
    return re.sub(r"[\W_]", "", clean(heading))


def _read_table(source: Any, encoding: str | None) -> pd.DataFrame:
    for rows in text_tables(source, encoding):
        for line, row in enumerate(rows):
            keys = set(map(_key, row))
            is_comment = bool(row) and row[0].startswith("# ")
            if len(keys) > 1 and keys & {*_FIELD_OF, *_NAME_HEADINGS} and not is_comment:
                return _under_header(row, rows[line + 1 :])
    raise ValueError(
        "No line is a header. Start the table with one such as 'name,currency,exchange'."
    )


def _under_header(header: list[str], rows: list[list[str]]) -> pd.DataFrame:
    headings = [
        _FIELD_OF.get(_key(heading), heading or f"column {number}")
        for number, heading in enumerate(header, 1)
    ]
    for heading in headings:
        if headings.count(heading) > 1:
            raise ValueError(f"Two columns give the {heading}. Remove or rename one.")
    width = len(headings)
    body = [row for row in rows if any(row) and not row[0].startswith("#")]
    for row in body:
        if any(row[width:]):
            raise ValueError(
                f"The line {' '.join(row)!r} has more cells than the header. Put quotation marks "
                "around a cell that holds the separator."
            )
    padded = [(row + [""] * width)[:width] for row in body]
    return pd.DataFrame(padded, columns=headings, dtype=object)


def _by_name(table: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    """Index the rows by the column that names the most assets, and keep those that have prices."""
    by_key = {clean(name): name for name in names}

    def asset_of(cell: str) -> str | None:
        return cell if cell in names else by_key.get(clean(cell))

    # The currencies may be the names of rates, so a field is never the column of names.
    matches = {column: table[column].map(asset_of) for column in table if column not in FIELDS}
    best = max(matches, key=lambda column: matches[column].nunique(), default=None)
    if best is None or matches[best].isna().all():
        raise ValueError(
            "No row names an asset that has prices. Use the names of the price columns or files, "
            f"such as {choices(list(names), most=3)}."
        )
    table = table.drop(columns=best).set_axis(pd.Index(matches[best], name="asset"))
    table = table[table.index.notna()]
    is_repeat = pd.Series(zip(table.index, map(tuple, table.to_numpy()), strict=True)).duplicated()
    table = table[~is_repeat.to_numpy()].copy()
    if table.index.has_duplicates:
        twice = table.index[table.index.duplicated()][0]
        raise ValueError(f"{twice!r} is on two lines that differ. Keep one.")
    return table


def _time_of_day(cell: str) -> str:
    """Undo a spreadsheet's storing of a time as a fraction of a day, or on its first date."""
    if re.fullmatch(r"0[.,]\d{3,}|0[.,](5|75)", cell):
        minutes = round(float(cell.replace(",", ".")) * _MINUTES_A_DAY)
        return f"{minutes // 60}:{minutes % 60:02}"
    return re.sub(r"^(1899|1900|1904)-\d\d-\d\d[ T]", "", cell)
