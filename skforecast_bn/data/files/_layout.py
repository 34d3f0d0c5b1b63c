"""Where the table starts among the first rows of a file, and which column is which."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn.data.files._dates import is_date, is_time
from skforecast_bn.data.files._names import PRICES, VALUES, is_derived, role_of, split_ticker
from skforecast_bn.data.files._numbers import MISSING, clean, is_number, parse_numbers
from skforecast_bn.data.files._request import Request

Row = Sequence[Any]


@dataclass(frozen=True)
class Header:
    """The first row of the body, the columns' names, and their tickers where a row gives them."""

    start: int
    names: list[str]
    tickers: list[str] = field(default_factory=list)


def is_record(row: Row) -> bool:
    """Whether a row has a date and a number."""
    dated = next((k for k, cell in enumerate(row[:30]) if is_date(cell)), None)
    if dated is None:
        dated = next((k for k, cell in enumerate(row[:30]) if is_date(cell, numeric=True)), None)
    return dated is not None and any(is_number(c) for k, c in enumerate(row[:50]) if k != dated)


def find_layout(
    head: Sequence[Row], request: Request, notes: list[str]
) -> tuple[Header, dict[str, int]]:
    """Return the header, and the position of each role. ``head`` must hold a record."""
    header, names = _find_header(head), request.names
    if names is not None:
        header = replace(header, names=names.split(",") if isinstance(names, str) else [*names])
    body = head[header.start :]
    return header, _assign_roles(
        header, body, request.close, request.ticker, request.need_close, notes
    )


def find_columns(head: Sequence[Row]) -> tuple[Header, dict[str, int]]:
    """Return the header, and the position of the date and of each column of numbers, by name."""
    if not any(map(is_record, head)):
        return Header(next(k for k, row in enumerate(head) if row and is_date(row[0])), []), {
            "date": 0
        }
    header = _find_header(head)
    records = [row for row in head[header.start :] if is_record(row)]
    width = max(map(len, records))
    cells = [[row[k] for row in records if k < len(row) and clean(row[k])] for k in range(width)]
    roles = _find_dates(_by_name(Header(0, header.names), None), cells)
    names = dict(enumerate(header.names))
    numeric = [k for k in range(width) if k not in roles.values() and _mostly(is_number, cells[k])]
    return header, roles | {names.get(k) or f"column {k + 1}": k for k in numeric}


def _find_header(head: Sequence[Row]) -> Header:
    """Skip titles, and read one header row or several."""
    records = [k for k, row in enumerate(head) if is_record(row)]
    known = [
        0 if k in records else len({role_of(c) or split_ticker(c) for c in row} - {None})
        for k, row in enumerate(head[: records[-1]])
    ]
    # A title may hold a date and a number too, but not as many as the rows of a table.
    limit = records[min(5, len(records) - 1)]
    best = max(range(limit), key=lambda k: (known[k], k), default=None)
    if best is None or not known[best] or (known[best] == 1 and _filled(head[best]) < 2):
        above = [k for k in range(records[0]) if _filled(head[k])]
        best = above[-1] if above else None
        width = _filled(head[records[0]])
        if best is None or _filled(head[best]) < width - 1 or any(map(is_date, head[best])):
            return Header(min([records[0], *(k for k in above if is_date(head[k][0]))]), [])
    names, tickers = [str(cell).strip() for cell in head[best]], []
    first = next(k for k in records if k > best)
    start = best + 1
    for k in range(max(best - 1, 0), first):
        row = head[k]
        if k == best or not _filled(row):
            continue
        if role_of(row[0]) == "ticker" and len(row) == len(names) and _filled(row) == len(row):
            tickers = ["", *(str(cell).strip() for cell in row[1:])]
        elif k < best or any(is_number(cell) or is_date(cell) for cell in row):
            continue
        elif role_of(row[0]) == "date":
            names[0] = str(row[0])
        elif not clean(row[0]) and _filled(row) == len(names) - 1:
            tickers = [str(cell).strip() for cell in row]
        start = max(start, k + 1)
    dated = any(role_of(name) in ("date", "weak date", "time") or not name for name in names)
    if not dated and _filled(head[first]) == len(names) + 1 and is_date(head[first][0]):
        names = ["", *names]  # R leaves the row labels without a header cell.
    return Header(start, names, tickers)


def _filled(row: Row) -> int:
    return sum(bool(clean(cell)) for cell in row)


def _assign_roles(
    header: Header,
    body: Sequence[Row],
    close: str | None,
    ticker: str | None,
    need_close: bool,
    notes: list[str],
) -> dict[str, int]:
    """Return the position of the date, the time, the ticker and each value column."""
    records = [row for row in body if is_record(row)]
    width = max(len(header.names), *map(len, records))
    cells = [[row[k] for row in records if k < len(row) and clean(row[k])] for k in range(width)]
    found = _by_name(header, ticker)
    roles = _find_dates(found, cells)
    taken = set(roles.values())
    numeric = [k for k in range(width) if k not in taken and _mostly(is_number, cells[k])]
    if found["ticker"]:
        roles["ticker"] = max(found["ticker"], key=lambda k: len(set(cells[k])))
    if close is not None:
        roles["close"] = _named(header.names, close, "close")
        if roles["close"] not in found["close"] + found["weak close"]:
            # The file's other prices belong to its own close, not to this column.
            found = defaultdict(list, {"volume": found["volume"] if found["close"] else []})
        found["close"] = found["weak close"] = found["adj_close"] = []
    for role in VALUES:
        columns = [k for k in found[role] or found[f"weak {role}"] if k not in taken]
        if role == "volume" and not any(clean(c).strip("0.,") for k in columns for c in cells[k]):
            columns = found["weak volume"] or columns
        if role in ("close", "adj_close") and any(cells[k] != cells[columns[0]] for k in columns):
            raise _no_clear_close(header.names, columns)
        if columns:
            roles[role] = columns[0]
    if roles.keys() & {"close", "adj_close"} or (not need_close and "volume" in roles):
        return roles
    if not header.names:
        return roles | _by_position(records, numeric, notes)
    named = [k for k, name in enumerate(header.names) if name and not name.startswith("Unnamed")]
    spare = [k for k in numeric if k not in roles.values() and k in named]
    if ticker is not None and "ticker" not in roles:
        return roles | {"close": _named(header.names, ticker, "ticker")}
    if len(spare) != 1 or roles.keys() & set(PRICES) or is_derived(header.names[spare[0]]):
        raise _no_clear_close(header.names, numeric)
    return roles | {"close": spare[0]}


def _by_name(header: Header, ticker: str | None) -> defaultdict[str | None, list[int]]:
    roles = [role_of(name) for name in header.names]
    tickers = header.tickers or [""] * len(roles)
    if not {"close", "adj_close"} & set(roles):
        affixed = [split_ticker(name) for name in header.names]
        if any(parts and "close" in parts[0] for parts in affixed):
            roles = [
                parts[0] if parts else role for parts, role in zip(affixed, roles, strict=True)
            ]
            tickers = [parts[1] if parts else "" for parts in affixed]
    closes = [t for t, role in zip(tickers, roles, strict=False) if t and "close" in str(role)]
    wanted = choose_ticker(closes, ticker) if closes else ""
    found = defaultdict(list)
    for k, role in enumerate(roles):
        if k >= len(tickers) or clean(tickers[k]) in ("", wanted):
            found[role].append(k)
    return found


def choose_ticker(present: Sequence[Any], ticker: str | None) -> str:
    """Return the one ticker to read, in the form that ``clean`` gives it."""
    distinct = {clean(name): str(name).strip() for name in present}
    if ticker is None and len(distinct) == 1:
        return next(iter(distinct))
    for spelling in () if ticker is None else (clean(ticker), f"{ticker}.0"):
        if spelling in distinct:
            return spelling
    listed = ", ".join(list(distinct.values())[:8]) + (", ..." if len(distinct) > 8 else "")
    problem = "There are several tickers" if ticker is None else f"There is no ticker {ticker!r}"
    raise ValueError(f"{problem}. Set ticker= to one of {listed}.")


def _find_dates(found: dict[str | None, list[int]], cells: list[list[Any]]) -> dict[str, int]:
    split = len(found["weak date"]) > 1 and not found["date"]
    if split and not any(_mostly(is_date, column) for column in cells):
        raise ValueError("The year, month and day are in separate columns. Join them into one.")
    named = [*found["date"], *found["time"], *found["weak date"]]
    unnamed = [k for k in range(len(cells)) if not any(k in found[role] for role in VALUES)]
    candidates = [
        *(k for k in named if _mostly(lambda cell: is_date(cell, numeric=True), cells[k])),
        *(k for k in unnamed if _mostly(is_date, cells[k])),
        *(k for k in unnamed[:2] if _is_numbered_days(cells[k])),
    ]
    if not candidates:
        raise ValueError("No column holds dates. Name the date column 'Date'.")
    date = candidates[0]
    times = [k for k in [*found["time"], date + 1] if k != date and k < len(cells)]
    times = [k for k in times if _mostly(is_time, cells[k])]
    return {"date": date} | ({"time": times[0]} if times else {})


def _is_numbered_days(column: list[Any]) -> bool:
    """Whether a column without a name is serial numbers or YYYYMMDD, in sequence."""
    if not _mostly(lambda c: is_date(c, numeric=True) and len(clean(c).split(".")[0]) > 4, column):
        return False
    steps = np.diff(parse_numbers(pd.Series(column, dtype=object), ".")[0])
    return bool(len(steps) and max((steps > 0).mean(), (steps < 0).mean()) > 0.9)


def _mostly(test: Any, column: list[Any]) -> bool:
    present = [cell for cell in column[:40] if clean(cell) not in MISSING]
    return sum(map(test, present)) > len(present) / 2


def _named(names: list[str], wanted: str, option: str) -> int:
    columns = [k for k, name in enumerate(names) if clean(name) == clean(wanted)]
    if len(columns) != 1:
        raise ValueError(
            f"{option}={wanted!r} must name exactly one column, and the columns are {names[:20]}. "
            "Set names= to rename them."
        )
    return columns[0]


def _no_clear_close(names: list[str], columns: list[int]) -> ValueError:
    listed = [names[k] for k in columns if k < len(names)][:12]
    garbled = "" if "".join(listed).isascii() else " If those look garbled, set encoding=."
    return ValueError(
        f"No column is clearly the closing price. Set close= to one of {listed}.{garbled}"
    )


def _by_position(records: list[Row], numeric: list[int], notes: list[str]) -> dict[str, int]:
    """Read a file with no header, if it has one value or its high and low show the usual order."""
    if len(numeric) == 1:
        return {"close": numeric[0]}
    if 4 <= len(numeric) <= 6:
        table = pd.DataFrame(
            [row[: numeric[-1] + 1] for row in records if len(row) > numeric[-1]], dtype=object
        )
        for decimal in ".,":
            values = np.array([parse_numbers(table[k], decimal)[0] for k in numeric])
            bounded = (values[1] >= values[:4].max(axis=0)) & (values[2] <= values[:4].min(axis=0))
            if bounded.mean() > 0.9:
                extra = ["adj_close", "volume"] if len(numeric) == 6 else ["volume"]
                if len(numeric) == 6 and not np.mean(values[4] <= 1.01 * values[3]) > 0.9:
                    break
                roles = [*PRICES[:4], *extra][: len(numeric)]
                notes.append(
                    f"There is no header, so the columns after the date were read as "
                    f"{', '.join(roles)}. Set names= to confirm or change that."
                )
                return dict(zip(roles, numeric, strict=True))
    raise ValueError(
        "There is no header, and no column is clearly the closing price. Set names= to the "
        "columns' names, such as date,close,volume."
    )
