"""The body's cells, as dates and numbers."""

import re

import numpy as np
import pandas as pd

from skforecast_bn._text import counted
from skforecast_bn.data.files._cells import Grid
from skforecast_bn.data.files._dates import parse_dates
from skforecast_bn.data.files._layout import Header, choose_ticker, is_record
from skforecast_bn.data.files._names import PRICES, VALUES
from skforecast_bn.data.files._numbers import clean, find_decimals, parse_numbers, whole_numbers
from skforecast_bn.data.files._request import Request


def read_values(
    grid: Grid, header: Header, roles: dict[str, int], request: Request, notes: list[str]
) -> pd.DataFrame:
    """Return the value columns under their roles, in the file's order of rows."""
    cells, decimals = _read_cells(grid, header, roles, request.decimal)
    ticker = request.ticker
    if "ticker" in roles:
        cells = _select_ticker(cells, roles["ticker"], roles["date"], ticker)
    elif ticker is not None and clean(ticker) not in clean(" ".join(header.names + header.tickers)):
        raise ValueError(f"There is no ticker {ticker!r}: the file names none such.")
    dates = _read_dates(cells, roles, request, notes)
    return _read_rows(cells, dates, roles, decimals, request.drop_invalid, notes)


def read_numbers(
    grid: Grid, header: Header, roles: dict[str, int], request: Request, notes: list[str]
) -> pd.DataFrame:
    """Return columns of any numbers under their names, on the rows that have a date."""
    cells, decimals = _read_cells(grid, header, roles, request.decimal)
    dates, columns = _read_dates(cells, roles, request, notes), {}
    for name, k in roles.items():
        if k in decimals:
            columns[name], unreadable = parse_numbers(cells[k], decimals[k])
            if (unreadable := unreadable & dates.notna()).any():
                line = cells.index[unreadable.argmax()]
                notes.append(f"An invalid {name} was read as missing, first on line {line}.")
    return pd.DataFrame(columns, index=dates.rename("date"))[dates.notna()]


def _read_dates(
    cells: pd.DataFrame, roles: dict[str, int], request: Request, notes: list[str]
) -> pd.DatetimeIndex:
    written = cells[roles["date"]]
    if "time" in roles:
        written = written.fillna("").astype(str) + " " + cells[roles["time"]].fillna("").astype(str)
    return parse_dates(written, request.date_order, request.timezone, notes)


def _read_cells(
    grid: Grid, header: Header, roles: dict[str, int], decimal: str | None
) -> tuple[pd.DataFrame, dict[int, str]]:
    """Read the body, and find each value column's decimal mark."""
    columns = [k for role, k in roles.items() if role not in ("date", "time", "ticker")]
    records = [row for row in grid.head[header.start :] if is_record(row)] or grid.head[-1:]
    usual = int(np.median([len(row) for row in records]))
    width = max(len(header.names) or usual, max(roles.values()) + 1)
    if grid.separator != ",":  # Only a comma can also be part of a number that has spilt over.
        width = max(width, usual)
    presumed = _presumed_marks(grid, header)
    sample = {k: [row[k] for row in records if k < len(row)] for k in columns}
    marks, doubt = ({}, None) if decimal else find_decimals(sample, presumed)
    mark = decimal or next(iter(marks.values()), None)
    # pandas may convert numbers itself only when the first rows leave one reading.
    settled = not doubt and len(set(marks.values())) <= 1 and mark not in (None, grid.separator)
    cells = grid.body(header.start, width, columns if settled else (), mark or ".")
    if grid.separator == " ":
        _check_complete(cells, width)
    if decimal is None and not settled:
        for k in columns:
            cells[k] = whole_numbers(cells[k])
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
