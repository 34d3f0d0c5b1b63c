"""Price files, read as they were saved."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from skforecast_bn._text import counted
from skforecast_bn._validation import check_choice, warn
from skforecast_bn.data import _frame
from skforecast_bn.data._bytes import read_bytes
from skforecast_bn.data._dates import DATE_ORDERS, parse_dates
from skforecast_bn.data._grid import NO_TABLE, Grid, open_grid
from skforecast_bn.data._layout import Header, assign_roles, choose_ticker, find_header, is_record
from skforecast_bn.data._names import PRICES, VALUES
from skforecast_bn.data._numbers import clean, find_decimals, parse_numbers
from skforecast_bn.data._quality import check_prices


def read_prices(
    path: str | os.PathLike[str],
    *,
    close: str | None = None,
    ticker: str | None = None,
    sheet: str | None = None,
    names: Sequence[str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    timezone: str | None = None,
    drop_invalid: bool = False,
    need_close: bool = True,
) -> pd.DataFrame:
    """Read a price file: delimited text or a workbook, in any usual spelling.

    The options are needed only where the file is ambiguous, and the error then names the one to
    set. Whatever is dropped or looks wrong gives a ``DataWarning``.

    Parameters
    ----------
    path : str or path
    close : str, optional
        The column to read as the close.
    ticker : str, optional
        Which of several tickers to read.
    sheet : str, optional
        Which of several sheets to read.
    names : sequence of str, optional
        The columns' names, for a file without a header or in place of its own.
    date_order : {"dmy", "mdy", "ymd"}, optional
    decimal : {".", ","}, optional
    encoding : str, optional
    timezone : str, optional
        The market's zone, for a file that gives its times in another.
    drop_invalid : bool, default=False
        Drop rows with an unreadable date, or an unreadable or non-positive close, in place of
        raising.
    need_close : bool, default=True
        If False, a file of volumes or counts alone is read too.

    Returns
    -------
    DataFrame
        On an ascending ``DatetimeIndex``, those of ``open``, ``high``, ``low``, ``close``,
        ``adj_close``, ``volume``, ``advances`` and ``declines`` that the file has.
        ``attrs["columns"]`` gives each one's name in the file.
    """
    check_choice("date_order", date_order, (None, *DATE_ORDERS))
    check_choice("decimal", decimal, (None, ".", ","))
    notes: list[str] = []
    try:
        grid = open_grid(read_bytes(path), encoding, sheet)
        header = find_header(grid.head)
        if header is None:
            raise ValueError(NO_TABLE)
        if names is not None:
            header = replace(header, names=names.split(",") if isinstance(names, str) else [*names])
        roles = assign_roles(header, grid.head[header.start :], close, ticker, need_close, notes)
        cells, decimals = _read_cells(grid, header, roles, decimal)
        if "ticker" in roles:
            cells = _select_ticker(cells, roles["ticker"], roles["date"], ticker)
        elif ticker is not None and clean(ticker) not in clean(
            " ".join(header.names + header.tickers)
        ):
            raise ValueError(f"There is no ticker {ticker!r}: the file names none such.")
        written = cells[roles["date"]]
        if "time" in roles:
            written = (
                written.fillna("").astype(str) + " " + cells[roles["time"]].fillna("").astype(str)
            )
        dates = parse_dates(written, date_order, timezone, notes)
        prices = _read_rows(cells, dates, roles, decimals, drop_invalid, notes)
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None
    prices = _frame.tidy(prices, notes)
    for note in [*notes, *_frame.inspect(prices)]:
        warn(f"{os.fspath(path)}: {note}")
    check_prices(prices, f"{os.fspath(path)}: ")
    labels = dict(enumerate(header.names))
    prices.attrs["columns"] = {r: labels.get(roles[r]) or f"column {roles[r] + 1}" for r in prices}
    return prices


def _read_cells(
    grid: Grid, header: Header, roles: dict[str, int], decimal: str | None
) -> tuple[pd.DataFrame, dict[int, str]]:
    """Read the body, and find each value column's decimal mark."""
    columns = [roles[role] for role in VALUES if role in roles]
    records = [row for row in grid.head[header.start :] if is_record(row)]
    usual = int(np.median([len(row) for row in records]))
    width = max(len(header.names) or usual, max(roles.values()) + 1)
    if grid.separator != ",":  # Only a comma can also be part of a number that has spilt over.
        width = max(width, usual)
    presumed = _presumed_marks(grid, header)
    sample = {k: [row[k] for row in records if k < len(row)] for k in columns}
    marks, doubt = ({}, None) if decimal else find_decimals(sample, presumed)
    mark = decimal or next(iter(marks.values()))
    # pandas may convert numbers itself only when the first rows leave one reading.
    settled = not doubt and len(set(marks.values())) <= 1 and (mark or ".") != grid.separator
    cells = grid.body(header.start, width, columns if settled else (), mark or ".")
    if settled and mark is None and any(cells[k].dtype.kind == "f" for k in columns):
        cells = grid.body(header.start, width, (), ".")
    if grid.separator == " ":
        _check_complete(cells, width)
    if decimal is None and not (settled and mark):
        marks, doubt = find_decimals(
            {k: cells[k] for k in columns if cells[k].dtype.kind not in "fiu"}, presumed
        )
    if doubt:
        raise ValueError(
            f"The number {doubt!r} is ambiguous: its mark may be a decimal mark or a thousands "
            "separator. Set decimal= to '.' or ','."
        )
    return cells, {k: decimal or marks.get(k) or "." for k in columns}


def _presumed_marks(grid: Grid, header: Header) -> dict[str, str]:
    """Say what a lone mark before three digits means, where the file's language leaves no doubt."""
    names = " ".join(header.names).lower()
    if re.search("[ぁ-鿿]", names):
        return {".": ".", ",": "."}
    continental = grid.separator == ";" or re.search("datum|schluss|kurs|zuletzt", names)
    return {} if continental else {".": "."}


def _check_complete(cells: pd.DataFrame, width: int) -> None:
    """Between spaces an empty cell leaves no trace, and shifts the cells after it."""
    short = cells[_blank(cells[width - 1]) & ~_blank(cells[1])]
    for line, row in short.iterrows():
        if is_record(row.dropna().tolist()):
            raise ValueError(
                f"Line {line} has fewer cells than the header, and spaces do not show which one is "
                "missing. Save the file with commas or tabs."
            )


def _blank(column: pd.Series) -> np.ndarray:
    blank = column.isna().to_numpy(copy=True)
    if column.dtype.kind not in "fiu":
        blank[~blank] = [not clean(cell) for cell in column[~blank]]
    return blank


def _select_ticker(cells: pd.DataFrame, column: int, date: int, ticker: str | None) -> pd.DataFrame:
    codes, names = pd.factorize(cells[column])
    # A repeated header or a footer is not a ticker.
    firsts = (
        cells.iloc[np.unique(codes, return_index=True)[1][-len(names) :]]
        if len(names)
        else cells[:0]
    )
    real = [
        name
        for name, (_, row) in zip(names, firsts.iterrows(), strict=True)
        if clean(name) and (is_record(row.dropna().tolist()) or (cells[column] == name).sum() > 5)
    ]
    if not real:
        return cells
    wanted = choose_ticker(real, ticker)
    others = [name for name in real if clean(name) != wanted]
    if others and _blank(cells[column])[~_blank(cells[date])].any():
        raise ValueError("There are several tickers, and some rows name none. Fill them in.")
    return cells[~cells[column].isin(others)]


def _read_rows(
    cells: pd.DataFrame,
    dates: pd.DatetimeIndex,
    roles: dict[str, int],
    decimals: dict[int, str],
    drop_invalid: bool,
    notes: list[str],
) -> pd.DataFrame:
    """Convert the cells, and drop or refuse the rows that have no usable date and close."""
    parsed = {r: parse_numbers(cells[roles[r]], decimals[roles[r]]) for r in VALUES if r in roles}
    key = next(role for role in ("close", "adj_close", "volume") if role in roles)
    (values, unreadable), dated = parsed[key], dates.notna()
    inside = np.arange(len(cells)) < len(cells) - dated[::-1].argmax()
    valued, overflow = ~np.isnan(values), cells.columns[-1]

    def first(rows: np.ndarray, column: int) -> str:
        more = f" ({rows.sum()} such lines in all)" if rows.sum() > 1 else ""
        cell = cells[column].iloc[rows.argmax()]
        text = "" if pd.isna(cell) else str(cell)[:40]
        return f"{text!r} on line {cells.index[rows.argmax()]}{more}"

    keep = dated & valued
    for rows, column, problem in (
        (
            dated & ~_blank(cells[overflow]),
            overflow,
            "more cells than columns (an unquoted comma?)",
        ),
        (~dated & valued & inside, roles["date"], "an unreadable date"),
        (dated & unreadable, roles[key], f"an unreadable {key}"),
        (dated & (values <= 0) & (key in PRICES), roles[key], "a non-positive price"),
    ):
        if rows.any():
            if not drop_invalid:
                raise ValueError(
                    f"A row has {problem}: {first(rows, column)}. Correct the file, or set "
                    "drop_invalid= to skip such rows."
                )
            notes.append(f"Dropped rows with {problem}: {first(rows, column)}.")
            keep &= ~rows
    stray = ~dated & (valued != inside)
    stray[stray] = ~(_blank(cells[roles["date"]][stray]) & _blank(cells[roles[key]][stray]))
    for rows, what in (
        (dated & ~valued & ~unreadable, f"without a {key}"),
        (stray, "without a date"),
    ):
        if rows.any():
            example = first(rows[: rows.argmax() + 1], roles["date"])
            notes.append(f"Dropped {counted(rows.sum(), 'row')} {what}, first {example}.")
    if not keep.any():
        raise ValueError(f"No row has both a date and a {key}.")
    columns = {}
    for role, (values, unreadable) in parsed.items():
        bad = keep & (unreadable | (values <= 0 if role in PRICES else values < 0))
        if bad.any():
            notes.append(f"An invalid {role} was read as missing: {first(bad, roles[role])}.")
        columns[role] = np.where(bad, np.nan, values)[keep]
    return pd.DataFrame(columns, index=dates[keep].rename("date"), copy=False)
