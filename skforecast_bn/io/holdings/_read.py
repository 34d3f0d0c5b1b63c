"""The public reader of holdings."""

import math
import os
from collections.abc import Collection
from typing import Any

import pandas as pd

from skforecast_bn._utils import warn
from skforecast_bn.io.holdings._arithmetic import check_lines
from skforecast_bn.io.holdings._cells import Row
from skforecast_bn.io.holdings._kinds import set_kinds, set_sides
from skforecast_bn.io.holdings._lines import HoldingsTable, Line, all_lines
from skforecast_bn.io.holdings._selection import Selection, select_tables
from skforecast_bn.io.holdings._sheets import Sheet, open_sheets
from skforecast_bn.io.holdings._tables import Table, find_tables
from skforecast_bn.io.holdings._totals import check_totals

# Every frame of holdings starts with these. The file's other text columns follow.
STANDARD_COLUMNS = ("id", "name", "quantity", "price", "value", "weight", "currency", "kind")


def read_holdings(
    source: Any,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    amount: str | None = None,
    assets: Collection[Any] | None = None,
) -> pd.DataFrame:
    """Read the holdings in a broker's export, a fund's list or a typed file.

    The reader chooses the columns for which quantity × price = value, checks each line against
    that product, and checks the sum against the file's own total.

    Parameters
    ----------
    source : path, buffer or DataFrame
        Delimited or typed text, JSON, a workbook or a table.
    sheet : str, optional
        The one sheet of a workbook to read. By default, all visible sheets are read.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers do not show it.
    encoding : str, optional
        The encoding of the text, if the one that is detected is wrong.
    amount : str, optional
        The heading of the column that says how much is held, optionally followed by ``=value``,
        ``=quantity`` or ``=weight``. That column is then trusted over the others.
    assets : collection, optional
        Names of known assets. They are a hint only: an asset called Total or Cash is kept, and the
        column that has most of these names gives ``id``.

    Returns
    -------
    DataFrame
        A row for each line that is a holding, with the columns ``id``, ``name``, ``quantity``,
        ``price``, ``value``, ``weight`` (a fraction), ``currency`` (that of the value) and
        ``kind`` ("security", "cash", "bond", "option" or "future"), and then the file's other text
        columns. Short positions are negative, and what the file does not say is missing.

        Its ``attrs`` say how the file was read. The first five are lists, with an entry for each
        holding.

        - ``lines``: the line or row in the file, counted from 1.
        - ``readings``: how the value follows from the quantity and the price.
        - ``notionals``: a future's signed notional value, or NaN.
        - ``price_currencies``: the currency of the price, or None.
        - ``signs``: the currency sign or code that is written with the value.
        - ``total``: the file's own total, or None.
        - ``columns``: the heading that was taken for each role.
        - ``skipped``: the lines that are no holdings, each as (line, text, reason).

    Raises
    ------
    ValueError
        If the file is ambiguous or contradicts itself. The message names the line and what
        settles it.

    Warns
    -----
    DataWarning
        If the holdings do not add up to the file's total, or a line or a table that may hold
        positions was left out.

    Notes
    -----
    A value may differ from quantity × price by a contract's multiplier, by a price per 100 (bonds
    and pence) or per 10,000 (Japanese funds), by an exchange rate, and by 2% for a later quote.

    Examples
    --------
    >>> import io
    >>> import skforecast_bn as bn
    >>> export = io.StringIO('''Symbol,Quantity,Price,Value
    ... ALDR,120,84.35,10122.00
    ... ALDR 250620C90,2,2.15,430.00
    ... Cash,,,2840.00
    ... Total,,,13392.00''')
    >>> holdings = bn.read_holdings(export)
    >>> holdings[["id", "quantity", "value", "kind"]]
                   id  quantity    value      kind
    0            ALDR     120.0  10122.0  security
    1  ALDR 250620C90       2.0    430.0    option
    2            Cash       NaN   2840.0      cash
    >>> holdings.attrs["readings"]
    ['quantity × price = value', '× 100', 'amount alone']
    >>> holdings.attrs["total"]
    13392.0
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {decimal!r}.")
    if amount is not None and not isinstance(amount, str):
        raise ValueError(f"amount must be a column's heading, got {amount!r}.")
    known_assets = set()
    if assets is not None:
        known_assets = {str(asset).strip().lower() for asset in assets}

    prefix = _message_prefix(source)
    try:
        sheets = open_sheets(source, sheet, encoding)
        holdings, warnings = _read_sheets(sheets, known_assets, decimal, amount)
    except ValueError as error:
        raise ValueError(f"{prefix}{error}") from None
    for message in warnings:
        warn(f"{prefix}{message}")
    return holdings


def _message_prefix(source: Any) -> str:
    """Return what to put before a message about a source: its name, if it has one."""
    name = source
    if hasattr(source, "read"):
        name = getattr(source, "name", None)
    if isinstance(name, str | os.PathLike):
        return f"{os.fspath(name)}: "
    return ""


def _read_sheets(
    sheets: list[Sheet], known_assets: Collection[str], decimal: str | None, amount: str | None
) -> tuple[pd.DataFrame, list[str]]:
    """Return the frame of holdings and the warnings. ``known_assets`` are in lower case."""
    raw_tables: list[Table] = []
    loose_rows: list[Row] = []
    for sheet in sheets:
        layout = find_tables(sheet, known_assets)
        raw_tables += layout.tables
        loose_rows += layout.loose_rows

    selection = select_tables(raw_tables, known_assets, decimal, amount)
    loose_rows += selection.loose_rows
    tables = [table for table in selection.tables if table.lines]
    for table in tables:
        set_kinds(table)
        set_sides(table)
        check_lines(table)
        loose_rows += table.loose_rows

    loose_rows.sort(key=lambda row: row.number)
    total_check = check_totals(tables, loose_rows)

    _add_sections_and_sheets(tables)
    lines = all_lines(tables) + selection.cash_lines
    if _are_on_one_sheet(raw_tables):
        lines.sort(key=lambda line: line.row.number)
    holdings = _make_frame(lines)
    holdings.attrs["total"] = total_check.total
    holdings.attrs["columns"] = _headings_by_role(tables[0])
    holdings.attrs["skipped"] = _skipped_rows(selection)

    warnings = list(selection.warnings)
    for table in selection.tables:
        warnings += table.warnings
    return holdings, warnings + total_check.warnings


def _are_on_one_sheet(tables: list[Table]) -> bool:
    return len({table.sheet.name for table in tables}) == 1


def _add_sections_and_sheets(tables: list[HoldingsTable]) -> None:
    """Give the titles and the sheets that group the lines a text column each."""
    are_on_one_sheet = _are_on_one_sheet([table.raw for table in tables])
    for table in tables:
        table_title = ""
        if len(tables) > 1:  # The title of the only table groups nothing.
            table_title = next(iter(table.raw.titles.values()), "")
        for line in table.lines:
            section = line.section or table_title
            if section:
                line.other_texts.setdefault("section", section)
            if not are_on_one_sheet:
                line.other_texts.setdefault("sheet", table.raw.sheet.name)


def _make_frame(lines: list[Line]) -> pd.DataFrame:
    """Make the frame of holdings, with the ``attrs`` that have an entry for each line."""
    columns: dict[str, list[Any]] = {
        "id": [line.id for line in lines],
        "name": [line.name or None for line in lines],
        "quantity": [line.quantity for line in lines],
        "price": [line.price for line in lines],
        "value": [line.value for line in lines],
        "weight": [line.weight for line in lines],
        "currency": [line.value_currency for line in lines],
        "kind": [line.kind for line in lines],
    }
    other_headings = [heading for line in lines for heading in line.other_texts]
    for heading in dict.fromkeys(other_headings):
        label = heading
        if heading in STANDARD_COLUMNS:
            label = f"{heading} (file)"
        columns[label] = [line.other_texts.get(heading) or None for line in lines]

    holdings = pd.DataFrame(columns)
    holdings.attrs = {
        "lines": [line.row.number for line in lines],
        "readings": ["; ".join(line.readings) for line in lines],
        "notionals": [line.notional if line.kind == "future" else math.nan for line in lines],
        "price_currencies": [line.price_currency for line in lines],
        "signs": [line.value_sign for line in lines],
    }
    return holdings


def _headings_by_role(table: HoldingsTable) -> dict[str, str]:
    columns = {
        "id": table.identifier_column,
        "name": table.name_column,
        "quantity": table.roles.quantity,
        "price": table.roles.price,
        "value": table.roles.value,
        "weight": table.roles.weight,
        "amount": table.roles.bare,
    }
    return {role: column.heading for role, column in columns.items() if column and column.heading}


def _skipped_rows(selection: Selection) -> list[tuple[Any, ...]]:
    """Return the rows that are no holdings in the order of their numbers, as plain tuples."""
    skipped = list(selection.skipped)
    for table in selection.tables:
        skipped += table.skipped
    return [tuple(row) for row in sorted(skipped)]
