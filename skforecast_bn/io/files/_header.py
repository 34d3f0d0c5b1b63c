"""Where the table starts among the first rows of a file, and what its columns are called."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from skforecast_bn.data.parsing import clean, is_date, is_number, role_of, split_ticker

Row = Sequence[Any]
_MOST_HEADER_ROWS = 3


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
    headed = [k for k in records if role_of(head[k][0]) in ("date", "ticker")]
    if len(headed) <= _MOST_HEADER_ROWS:  # Any more are the rows of an asset called Stock.
        records = [k for k in records if k not in headed] or records
    if not records:  # A list of dates.
        return Header(next(k for k, row in enumerate(head) if row and is_date(row[0])), [])
    levels = _two_levels(head, records[0])
    if levels is not None:
        return levels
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


def _two_levels(head: Sequence[Row], first: int) -> Header | None:
    """Read a row of fields and a row of tickers, in either order. The upper may be merged."""
    above = [k for k in range(first) if filled(head[k][1:3])][-2:]
    if len(above) < 2:
        return None
    width = max(len(head[k]) for k in above)
    upper, lower = ([*map(_text, head[k]), *[""] * (width - len(head[k]))] for k in above)
    if any(is_date(cell) for cell in (*upper[:3], *lower[:3])):
        return None
    columns = [k for k in range(1, width) if lower[k] and role_of(lower[k]) != "time"]
    for previous, k in pairwise(columns):
        upper[k] = upper[k] or upper[previous]  # A merged cell keeps its text in its first column.
    # A ticker may be called Value, so a row that says Close has the first claim to the fields.
    orders = [(upper, lower), (lower, upper)]
    if "close" in map(role_of, lower[1:]) and "close" not in map(role_of, upper[1:]):
        orders.reverse()
    for fields, tickers in orders:
        if role_of(fields[0]) != "ticker" and _is_field_by_ticker(fields, tickers, columns):
            used = set(columns)
            names = [fields[k] if k in used else lower[k] for k in range(width)]
            owners = [tickers[k] if k in used else "" for k in range(width)]
            # The first column's name may have a row of its own.
            labels = [_text(row[0]) for row in head[above[0] : first] if row]
            dates = [label for label in labels if role_of(label) in ("date", "weak date")]
            return Header(first, ["".join(dates[-1:]), *names[1:]], owners)
    return None


def _is_field_by_ticker(fields: list[str], tickers: list[str], columns: list[int]) -> bool:
    """Whether there are several tickers, each with the same close and no field twice."""
    pairs = {(tickers[k], fields[k]) for k in columns}
    owners = {ticker for ticker, _ in pairs}
    if len(pairs) < len(columns) or len(owners) < 2 or "" in owners:
        return False
    counts = Counter(name for _, name in pairs)
    return any("close" in str(role_of(name)) and n == len(owners) for name, n in counts.items())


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
