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

# The headings of each field. Headings lose their case, spaces and punctuation first.
_SPELLINGS = {
    "currency": "currency currencycode ccy curr währung devise 通貨",
    "exchange": "exchange exchangecode mic börse 取引所",
    "timezone": "timezone tz zeitzone",
    "close": "close closetime closingtime",
}
_FIELD_OF = {word: field for field, words in _SPELLINGS.items() for word in words.split()}
_NAME_HEADINGS = {"name", "asset", "ticker", "symbol", "id"}
_MIN_SIMILARITY = 0.85  # A likeness that one wrong letter in "currency" still reaches.

# A spreadsheet stores a time as a fraction of a day, or as a time on the first date it knows.
_FRACTION_OF_A_DAY = re.compile(r"0[.,]\d{3,}|0[.,](5|75)")
_SPREADSHEET_EPOCH = re.compile(r"^(1899|1900|1904)-\d\d-\d\d[ T]")
_MINUTES_PER_DAY = 24 * 60


def read_asset_table(
    source: Any, names: Collection[str], encoding: str | None = None
) -> pd.DataFrame:
    """Read the rows that describe any of the assets ``names``, and index them by those.

    The fields that the library knows get their usual headings. Other columns are kept as text.
    """
    label = label_of(source)
    try:
        table = _index_by_asset(_read_table(source, encoding), names)
        for field in table.columns.intersection(FIELDS):
            is_missing = table[field].map(clean).isin(MISSING)
            table[field] = table[field].mask(is_missing, "")
        if "close" in table:
            table["close"] = table["close"].map(_as_time_of_day)
        listings_of(table, list(table.index))  # Called here so that its errors name the file.
    except ValueError as error:
        raise ValueError(f"{label}{error}") from None
    _warn_of_misspelt_headings(table.columns, label)
    return table


def _lookup_key(heading: str) -> str:
    return re.sub(r"[\W_]", "", clean(heading))


def _warn_of_misspelt_headings(headings: pd.Index, label: str) -> None:
    """Name each column that is spelt nearly like a field which the table lacks."""
    absent_fields = [field for field in FIELDS if field not in headings]
    for heading in headings.difference(FIELDS):
        key = _lookup_key(heading)
        for field in get_close_matches(key, absent_fields, n=1, cutoff=_MIN_SIMILARITY):
            warn(f"{label}The column {heading!r} was not used. Is it {field}? Name it so.")


def _read_table(source: Any, encoding: str | None) -> pd.DataFrame:
    """Read the rows below the first header, on any sheet or under any separator."""
    for rows in text_tables(source, encoding):
        for index, row in enumerate(rows):
            if _is_header(row):
                return _table_under_header(row, rows[index + 1 :])
    raise ValueError(
        "No line is a header. Start the table with one such as 'name,currency,exchange'."
    )


def _is_header(row: list[str]) -> bool:
    """Whether a row is no comment, and has several headings of which one is known."""
    keys = {_lookup_key(cell) for cell in row}
    if len(keys) < 2 or row[0].startswith("# "):
        return False
    return any(key in _FIELD_OF or key in _NAME_HEADINGS for key in keys)


def _table_under_header(header: list[str], rows: list[list[str]]) -> pd.DataFrame:
    """Make a frame of text, without the blank rows and the comments."""
    headings = []
    for number, written in enumerate(header, start=1):
        field = _FIELD_OF.get(_lookup_key(written))
        headings.append(field or written or f"column {number}")
    for heading in headings:
        if headings.count(heading) > 1:
            raise ValueError(f"Two columns give the {heading}. Remove or rename one.")

    width = len(headings)
    body = []
    for row in rows:
        if not any(row) or row[0].startswith("#"):
            continue
        if any(row[width:]):
            raise ValueError(
                f"The line {' '.join(row)!r} has more cells than the header. Put quotation marks "
                "around a cell that holds the separator."
            )
        padding = [""] * (width - len(row))
        body.append(row[:width] + padding)
    return pd.DataFrame(body, columns=headings, dtype=object)


def _index_by_asset(table: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    """Index the rows by the column that names the most assets, and keep those that have prices."""
    name_by_cleaned = {clean(name): name for name in names}

    def asset_of(cell: str) -> str | None:
        if cell in names:
            return cell
        return name_by_cleaned.get(clean(cell))

    # The currencies may be the names of rates, so a field is never the column of names.
    assets = {column: table[column].map(asset_of) for column in table if column not in FIELDS}
    name_column = max(assets, key=lambda column: assets[column].nunique(), default=None)
    if name_column is None or assets[name_column].isna().all():
        raise ValueError(
            "No row names an asset that has prices. Use the names of the price columns or files, "
            f"such as {choices(list(names), most=3)}."
        )
    index = pd.Index(assets[name_column], name="asset")
    table = table.drop(columns=name_column).set_axis(index)
    return _drop_repeated_rows(table[index.notna()])


def _drop_repeated_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Keep one of an asset's equal rows, and refuse rows of one asset that differ."""
    rows_with_names = pd.Series(list(table.itertuples(name=None)))
    is_repeat = rows_with_names.duplicated().to_numpy()
    table = table[~is_repeat].copy()
    if table.index.has_duplicates:
        name = table.index[table.index.duplicated()][0]
        raise ValueError(f"{name!r} is on two lines that differ. Keep one.")
    return table


def _as_time_of_day(cell: str) -> str:
    """Turn a spreadsheet's "0.625" or "1899-12-30T15:00" back into "15:00"."""
    if _FRACTION_OF_A_DAY.fullmatch(cell):
        fraction = float(cell.replace(",", "."))
        hours, minutes = divmod(round(fraction * _MINUTES_PER_DAY), 60)
        return f"{hours}:{minutes:02}"
    return _SPREADSHEET_EPOCH.sub("", cell)
