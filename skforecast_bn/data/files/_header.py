"""Where the table starts among the first rows of a file, and what its columns are called."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from skforecast_bn.data.files._dates import is_date
from skforecast_bn.data.files._names import role_of, split_ticker
from skforecast_bn.data.files._numbers import clean, is_number

Row = Sequence[Any]


@dataclass(frozen=True)
class Header:
    """The first row of the body, the columns' names, and their tickers where a row gives them."""

    start: int
    names: list[str]
    tickers: list[str] = field(default_factory=list)

    def name(self, column: int) -> str:
        """Name a column for the user."""
        return (
            self.names[column] if any(self.names[column : column + 1]) else f"column {column + 1}"
        )


def is_record(row: Row) -> bool:
    """Whether a row has a date and a number."""
    dated = next((k for k, cell in enumerate(row[:30]) if is_date(cell)), None)
    if dated is None:
        dated = next((k for k, cell in enumerate(row[:30]) if is_date(cell, numeric=True)), None)
    return dated is not None and any(is_number(c) for k, c in enumerate(row) if k != dated)


def filled(row: Row) -> int:
    """Count the cells that hold anything."""
    return sum(bool(clean(cell)) for cell in row)


def find_header(head: Sequence[Row]) -> Header:
    """Skip titles, and read one header row or several."""
    records = [k for k, row in enumerate(head) if is_record(row)]
    # Tickers may be numbers, and a header of them would pass for a row of the table.
    records = [k for k in records if role_of(head[k][0]) not in ("date", "ticker")] or records
    if not records:  # A list of dates.
        return Header(next(k for k, row in enumerate(head) if row and is_date(row[0])), [])
    # A title may hold a date and a number too, but not as many as the rows of a table.
    limit = records[min(5, len(records) - 1)]
    known = [0 if k in records else len(_roles(head[k])) for k in range(limit)]
    best = max(range(limit), key=lambda k: (known[k], k), default=None)
    if best is None or not known[best] or (known[best] == 1 and filled(head[best]) < 2):
        best = _unknown_names(head, records[0])
        if best is None:
            dated = (k for k in range(records[0]) if head[k] and is_date(head[k][0]))
            return Header(min([records[0], *dated]), [])
    first = next(k for k in records if k > best)
    return _read_rows(head, best, first)


def _roles(row: Row) -> set[Any]:
    return {role_of(cell) or split_ticker(cell) for cell in row[:60]} - {None}


def _unknown_names(head: Sequence[Row], first: int) -> int | None:
    """Return the row that names most columns, just above the table, if one does."""
    above = [k for k in range(first) if filled(head[k])][-3:]
    above = [k for k in above if not any(map(is_date, head[k][:60]))]
    width = filled(head[first])
    for k in above[::-1]:
        if filled(head[k]) >= width - 1:
            return k
    # Merged cells leave gaps in both of two rows.
    if above[-2:] == [first - 2, first - 1]:
        pairs = zip(head[first - 2], head[first - 1], strict=False)
        return first - 2 if sum(map(bool, map(filled, pairs))) >= width - 1 else None
    return None


def _read_rows(head: Sequence[Row], best: int, first: int) -> Header:
    names, tickers, start = [_text(cell) for cell in head[best]], list[str](), best + 1
    width, label = max(k for k, cell in enumerate(head[first]) if clean(cell)) + 1, ""
    for k in range(max(best - 1, 0), first):
        row = [_text(cell) for cell in head[k]]
        if k == best or not filled(row):
            continue
        whole = len(row) == len(names) and filled(row[1:]) == len(row) - 1
        if whole and (role_of(row[0]) == "ticker" or (not row[0] and _repeats(names, row))):
            tickers = ["", *row[1:]]
        elif k < best:
            # "Real" over "Price" is no plain price.
            names = (
                [_qualified(a, b) for a, b in zip([*row, *[""] * len(names)], names, strict=False)]
                if filled(row) > 2 or not row[0]
                else names
            )
        elif any(is_date(cell) or is_number(cell) for cell in row):
            continue
        elif filled(row) == 1 and row[0]:
            label = row[0]
        elif not row[0]:
            names = _stacked(names, row)
        start = max(start, k + 1)
    # R and pandas leave the row labels without a header cell.
    named = max((k for k, name in enumerate(names) if name), default=0) + 1
    labelled = is_date(head[first][0]) and not any(role_of(n) in ("date", "time") for n in names)
    counted = str(head[first][0]).strip().isdecimal() and not is_date(head[first][0], numeric=True)
    if (
        width == named + 1
        and names[0]
        and (labelled or counted)
        and role_of(names[0]) != "weak date"
    ):
        return Header(start, [label, *names], ["", *tickers] if tickers else [])
    return Header(start, [label or names[0], *names[1:]], tickers)


def _text(cell: Any) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()


def _repeats(names: list[str], row: list[str]) -> bool:
    """Whether a second row gives tickers to columns whose first row gives their roles."""
    roles = [role_of(name) for name in names[1:]]
    return (
        all(names[1:])
        and any("close" in str(role) for role in roles)
        and "close" not in map(role_of, row)
    )


def _qualified(upper: str, name: str) -> str:
    return (
        f"{upper} {name}"
        if upper and role_of(name) == "weak close" and not role_of(upper)
        else name
    )


def _stacked(upper: list[str], lower: list[str]) -> list[str]:
    """Join two header rows. A merged cell's text stands over the empty cells to its right."""
    names, group = [], ""
    for k in range(max(len(upper), len(lower))):
        top, bottom = (row[k] if k < len(row) else "" for row in (upper, lower))
        group = top or group
        names.append(top if role_of(top) or not bottom else f"{group} {bottom}".strip())
    return names
