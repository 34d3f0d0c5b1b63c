"""The public reader of holdings."""

import math
import os
from collections.abc import Collection
from typing import Any

import pandas as pd

from skforecast_bn._utils import warn
from skforecast_bn.io.holdings._arithmetic import check_lines
from skforecast_bn.io.holdings._cells import Row
from skforecast_bn.io.holdings._kinds import set_kinds, set_signs
from skforecast_bn.io.holdings._lines import Line, Part
from skforecast_bn.io.holdings._selection import select
from skforecast_bn.io.holdings._sheets import open_sheets
from skforecast_bn.io.holdings._tables import Table, find_tables
from skforecast_bn.io.holdings._totals import check_totals

_COLUMNS = ("id", "name", "quantity", "price", "value", "weight", "currency", "kind")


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
        The encoding of the text, if it is not found rightly.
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

        ``attrs`` has a list with an entry for each holding under ``lines``, ``readings``,
        ``notionals``, ``price_currencies`` and ``signs``. It also has the file's ``total``, the
        heading of each role in ``columns``, and the ``skipped`` lines as (line, text, why).

    Raises
    ------
    ValueError
        If the file is in real doubt. The message names the line and what settles it.

    Warns
    -----
    DataWarning
        If the holdings do not add up to the file's total.

    Examples
    --------
    >>> book = pd.DataFrame({"Ticker": ["KSTR"], "Amount": 120, "Price": 93.8, "Total": 11256})
    >>> read_holdings(book)[["id", "quantity", "value"]]
         id  quantity    value
    0  KSTR     120.0  11256.0
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {decimal!r}.")
    if amount is not None and not isinstance(amount, str):
        raise ValueError(f"amount must be a column's heading, got {amount!r}.")
    known = set() if assets is None else {str(asset).strip().lower() for asset in assets}
    label = _label_of(source)
    try:
        holdings, warnings = _read(source, sheet, decimal, encoding, amount, known)
    except ValueError as error:
        raise ValueError(f"{label}{error}") from None
    for message in warnings:
        warn(f"{label}{message}")
    return holdings


def _label_of(source: Any) -> str:
    """Return what to put before a message about a source: its name, if it has one."""
    name = getattr(source, "name", None) if hasattr(source, "read") else source
    return f"{os.fspath(name)}: " if isinstance(name, str | os.PathLike) else ""


def _read(
    source: Any,
    sheet: str | None,
    decimal: str | None,
    encoding: str | None,
    amount: str | None,
    known: Collection[str],
) -> tuple[pd.DataFrame, list[str]]:
    tables: list[Table] = []
    above: list[Row] = []
    for one_sheet in open_sheets(source, sheet, encoding):
        found, titles = find_tables(one_sheet, known)
        tables += found
        above += titles
    selection = select(tables, known, decimal, amount)
    parts = [part for part in selection.parts if part.lines]
    for part in parts:
        set_kinds(part)
        set_signs(part)
        check_lines(part)
        _keep_stated_amount(part)
    outside = above + selection.outside + [row for part in parts for row in part.outside]
    total, disagreements = check_totals(parts, sorted(outside, key=lambda row: row.line))
    lines = [line for part in parts for line in part.lines] + selection.cash
    if len({table.sheet.name for table in tables}) == 1:
        lines.sort(key=lambda line: line.row.line)
    _add_groups(parts)
    holdings = _frame(lines)
    skipped = selection.skipped + [entry for part in selection.parts for entry in part.skipped]
    holdings.attrs |= {"total": total, "columns": _headings(parts[0]), "skipped": sorted(skipped)}
    warnings = selection.warnings + [text for part in selection.parts for text in part.warnings]
    return holdings, warnings + disagreements


def _keep_stated_amount(part: Part) -> None:
    """Drop a quantity that contradicts the values which the user chose."""
    for line in part.lines:
        if part.roles.is_stated and line.readings[0].endswith("differs"):
            line.quantity = math.nan


def _add_groups(parts: list[Part]) -> None:
    """Give the titles and the sheets that group the lines a text column each."""
    has_sheets = len({part.table.sheet.name for part in parts}) > 1
    for part in parts:
        for line in part.lines:
            title = line.section
            if not title and len(parts) > 1:
                title = next(iter(part.table.titles.values()), "")
            if title:
                line.texts.setdefault("section", title)
            if has_sheets:
                line.texts.setdefault("sheet", part.table.sheet.name)


def _frame(lines: list[Line]) -> pd.DataFrame:
    columns = {name: [getattr(line, name) for line in lines] for name in _COLUMNS}
    columns["name"] = [line.name or None for line in lines]
    for heading in dict.fromkeys(heading for line in lines for heading in line.texts):
        label = f"{heading} (file)" if heading in _COLUMNS else heading
        columns[label] = [line.texts.get(heading) or None for line in lines]
    holdings = pd.DataFrame(columns)
    holdings.attrs = {
        "lines": [line.row.line for line in lines],
        "readings": ["; ".join(line.readings) for line in lines],
        "notionals": [line.notional if line.kind == "future" else math.nan for line in lines],
        "price_currencies": [line.price_currency for line in lines],
        "signs": [line.sign for line in lines],
    }
    return holdings


def _headings(part: Part) -> dict[str, str]:
    roles = part.roles
    columns = {
        "id": part.identifier,
        "name": part.name,
        "quantity": roles.quantity,
        "price": roles.price,
        "value": roles.value,
        "weight": roles.weight,
        "amount": roles.bare,
    }
    return {role: column.heading for role, column in columns.items() if column and column.heading}
