"""The first records of a table: its dates, its decimal mark, and its numbers in time order."""

import re
from collections.abc import Callable
from functools import cached_property, partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats
from skforecast_bn.data.parsing import (
    DATE_PARTS,
    MISSING,
    VALUES,
    clean,
    find_decimals,
    is_date,
    is_derived,
    is_number,
    is_time,
    labels_rows,
    parse_dates,
    parse_numbers,
    role_of,
    wanders,
    writes_decimal_comma,
)
from skforecast_bn.io.files._cells import Grid
from skforecast_bn.io.files._header import Header, filled, is_record
from skforecast_bn.io.files._request import Request

_MOST_CELLS = 3000  # A wide table shows its kind in fewer rows.
_HAS_FRACTION = re.compile(r"[.,](?!\d{3}$)\d*[1-9]")  # Three digits may be a thousand.


class Sample:
    """``keys`` holds the columns that name a row: its date, its time and its ticker.

    ``date_columns`` are all that could be the date.
    """

    def __init__(self, grid: Grid, header: Header, request: Request) -> None:
        self.grid, self.header, self.request = grid, header, request
        rows = [row for row in grid.head[header.start :] if filled(row[:5]) or filled(row)]
        rows = rows[: max(12, _MOST_CELLS // max(len(header.names), 1))]
        self.records = [row for row in rows if is_record(row)] or rows
        self.size = len(self.records)
        self.usual_width = int(np.median([len(row) for row in self.records] or [1]))
        width = max([len(header.names), *map(len, self.records)])
        self.cells = [
            [row[k] if k < len(row) else "" for row in self.records] for k in range(width)
        ]
        self.roles = [role_of(name) for name in header.names] + [None] * (width - len(header.names))
        self.date_columns: list[int] = []
        self.keys = self._find_dates()
        others = [k for k in range(width) if k not in self.keys.values()]
        numeric = {k for k in others if _mostly(is_number, self.cells[k])}
        # In a panel, an asset may be listed long after the first rows.
        texts = [k for k in others if k not in numeric]
        late = {k for k in texts if not _present(self.cells[k]) and any(header.names[k : k + 1])}
        self.keys |= self._find_ticker([k for k in texts if k not in late], numeric)
        self.numeric = sorted(
            numeric | late if request.wanted != "one" or request.ticker else numeric
        )
        self.numeric = [k for k in self.numeric if k not in self.keys.values()]
        self.marks: dict[int, str | None] = dict.fromkeys(others, request.decimal)
        self.doubt: str | None = None
        if request.decimal is None:
            self.marks, self.doubt = find_decimals(
                {k: self.cells[k] for k in others}, self.presumed
            )
        self._values: dict[int, Floats] = {}
        if request.wanted != "columns":
            self.numeric = [k for k in self.numeric if not self._labels_rows(k)]

    def _labels_rows(self, column: int) -> bool:
        name = self.header.name(column)
        first = self.cells[column][0] if len(self.cells[column]) else ""
        if _HAS_FRACTION.search(str(first)):  # A label is a whole number, so this spares parsing.
            return False
        return name != self.request.close and labels_rows(name, partial(self.values, column))

    @cached_property
    def presumed(self) -> dict[str, str]:
        """Say what a lone mark before three digits means, where the file leaves no doubt."""
        if re.search("[ぁ-鿿가-힣]", " ".join(self.header.names)):
            return {".": ".", ",": "."}
        continental = any(map(writes_decimal_comma, self.header.names))
        start = self.grid.text[:5000]
        ungrouped = not continental or re.search(r"(?m),\d{4,}(,|\r?$)", start)
        if self.grid.separator == "," and ungrouped and not re.search(r'"[\d.]+"', start):
            return {".": "."}  # Where a comma is the decimal mark, it cannot part bare numbers.
        english = any(self.roles) and not continental
        plain = not self.header.names or "".join(self.header.names).isascii()
        return (
            {".": "."}
            if self.grid.separator != ";" and (english or (plain and not continental))
            else {}
        )

    @cached_property
    def derived(self) -> set[int]:
        """The columns whose names propose a change or an earlier price."""
        return {k for k in self.numeric if is_derived(self.header.name(k))}

    @property
    def is_long(self) -> bool:
        """Whether a column says whose each row is."""
        if "label" not in self.keys:
            return "ticker" in self.keys
        columns = [self.cells[k] for key, k in self.keys.items() if key != "label"]
        return len(set(zip(*columns, strict=True))) < self.size

    def values(self, column: int) -> Floats:
        """Return one series' numbers in a column, oldest first if the dates can be read."""
        if column not in self._values:
            cells = pd.Series(self.cells[column], dtype=object)
            self._values[column] = parse_numbers(cells, self.marks.get(column) or ".")[0][
                self._order[0]
            ]
        return self._values[column]

    @property
    def in_order(self) -> bool:
        """Whether ``values`` are known to be oldest first."""
        return self._order[1]

    @cached_property
    def _order(self) -> tuple[np.ndarray, bool]:
        rows = np.arange(self.size)
        table = pd.DataFrame({k: self.cells[k] for k in self.keys.values()}, dtype=object)
        if "ticker" in self.keys:
            rows = rows[table[self.keys["ticker"]] == table[self.keys["ticker"]][0]]
        try:
            dates = self.dates(table.iloc[rows], [])
        except ValueError:  # The whole column will settle it, or say what is wrong.
            return rows, False
        return rows[np.argsort(dates.asi8, kind="stable")], dates.dropna().is_unique

    def dates(self, table: pd.DataFrame, notes: list[str]) -> pd.DatetimeIndex:
        """Read the dates of some rows of cells."""

        def text(key: str) -> pd.Series:
            return table[self.keys[key]].fillna("").astype(str).str.strip().str.removesuffix(".0")

        if "date" in self.keys:
            written = table[self.keys["date"]]
        else:
            written = (
                text("year")
                + "-"
                + text("month")
                + "-"
                + (text("day") if "day" in self.keys else "1")
            )
        if "time" in self.keys:
            times = text("time")
            if not times.str.contains(":").any():  # 930 is 09:30, and 93000 is too.
                times = times.str.zfill(6 if times.str.len().max() > 4 else 4)
            written = (text("date") if "date" in self.keys else written) + " " + times
        chinese = bool(re.search("[盤價數證]", "".join(self.header.names)))
        return parse_dates(
            written,
            self.request.date_order,
            self.request.timezone,
            self.grid.from_1904,
            chinese,
            notes,
        )

    def counts_rows(self, column: int) -> bool:
        """Whether a column is the row numbers that a data frame left behind."""
        name = self.header.names[column : column + 1]
        if not name or column >= max(self.keys.values()):
            return False
        if self.roles[column] == "weak date":  # Index and DIA are assets too.
            return not self._has_fractions(column) and not wanders(self.values(column))
        return not name[0] or name[0].startswith("Unnamed")

    def moves_like_a_price(self, column: int) -> bool:
        """Whether a column is positive and changes a little in most rows."""
        values = self.values(column)
        with np.errstate(all="ignore"):
            moves = np.abs(np.diff(np.log(values)))
        return bool(len(moves) and np.mean((moves > 0) & (moves < 0.2)) > 0.5)

    def _find_dates(self) -> dict[str, int]:
        cells, roles = self.cells, self.roles
        named = [
            k for role in ("date", "time", "weak date") for k, r in enumerate(roles) if r == role
        ]
        unnamed = [k for k, role in enumerate(roles) if role not in VALUES][:30]
        names = [clean(name) for name in self.header.names]
        parts = {
            part: k
            for part, words in DATE_PARTS.items()
            for k, n in enumerate(names)
            if n in words.split()
        }
        spelt = [k for k in unnamed if _mostly(is_date, cells[k])]
        candidates = [
            *(
                k
                for k in named
                if _mostly(lambda cell: is_date(cell, numeric=True), cells[k])
                and (len(parts) < 2 or k not in parts.values())
            ),
            *spelt,
        ]
        # A number under a word such as Index or DIA is a price, if another column spells the date.
        if spelt:
            candidates = [k for k in candidates if k in spelt or not self._has_fractions(k)]
            candidates.sort(key=lambda k: k not in spelt and roles[k] != "date")
        self.date_columns = list(dict.fromkeys(candidates))
        if not candidates and {"year", "month"} <= parts.keys():
            keys = parts
        elif candidates := candidates or [
            k for place, k in enumerate(unnamed) if _is_numbered_days(cells[k], even=place > 2)
        ]:
            keys = {"date": candidates[0]}
        else:
            raise ValueError("No column holds dates. Name the date column 'Date'.")
        after = max(keys.values()) + 1
        repeated = len({*zip(*(cells[k] for k in keys.values()), strict=True)}) < self.size / 2
        for k in [*(k for k, role in enumerate(roles) if role == "time"), after]:
            if k < len(cells) and k not in keys.values():
                compact = (
                    roles[k] == "time" or (repeated and not roles[k])
                ) and _are_compact_times(cells[k])
                if compact or _mostly(is_time, cells[k]):
                    return keys | {"time": k}
        return keys

    def _has_fractions(self, column: int) -> bool:
        """Whether a column has a number with a point. The point of BRK.B does not count."""
        cells = self.cells[column]
        return any("." in str(cell).removesuffix(".0") and is_number(cell) for cell in cells)

    def _is_price(self, column: int) -> bool:
        """Whether numbers under a word such as Code or Stock are prices, and so name no ticker."""
        if self._has_fractions(column):
            return True
        dates = set(zip(*(self.cells[k] for k in self.keys.values()), strict=True))
        return len(dates) == self.size and len(set(self.cells[column])) > max(2, self.size / 5)

    def _find_ticker(self, texts: list[int], numeric: set[int]) -> dict[str, int]:
        def variety(column: int) -> tuple[int, bool]:
            return len(set(self.cells[column])), column in texts

        named = [
            k
            for k, role in enumerate(self.roles)
            if role == "ticker" and k not in self.keys.values()
        ]
        named = [k for k in named if _present(self.cells[k])]
        named = [k for k in named if not (k in numeric and self._is_price(k))]
        if named:
            return {"ticker": max(named, key=variety)}
        words = [
            k for k in texts if not self.roles[k] and len(_present(self.cells[k])) == self.size
        ]
        words = [k for k in words if not _mostly(is_date, self.cells[k])]
        # Such a column names the tickers only if the dates turn out to repeat.
        return {"label": max(words, key=variety)} if words else {}


def _present(column: list[Any], most: int | None = None) -> list[Any]:
    return list(islice((cell for cell in column if clean(cell) not in MISSING), most))


def _mostly(test: Callable[[Any], bool], column: list[Any]) -> bool:
    present = _present(column, 25)
    majority = len(present) // 2 + 1
    return len(list(islice(filter(test, present), majority))) == majority


def _are_compact_times(column: list[Any]) -> bool:
    digits = [clean(cell).removesuffix(".0") for cell in column]
    width = 6 if max(map(len, digits)) > 4 else 4
    valid = r"([01]\d|2[0-4])[0-5]\d([0-5]\d)?"
    return all(text.isdecimal() and re.fullmatch(valid, text.zfill(width)) for text in digits)


def _is_numbered_days(column: list[Any], even: bool) -> bool:
    """Whether a column without a name is serial numbers, YYYYMMDD or year.month, in sequence.

    Far to the right a running total is as likely, so there the steps must be ``even`` too.
    """
    if not _mostly(
        lambda c: is_date(c, numeric=True) and len(clean(c).removesuffix(".0")) > 4, column
    ):
        return False
    steps = np.diff(parse_numbers(pd.Series(_present(column), dtype=object), ".")[0])
    if even and not (len(steps) > 3 and np.mean((steps == np.median(steps)) & (steps != 0)) > 0.5):
        return False
    return bool(len(steps) and max((steps >= 0).mean(), (steps <= 0).mean()) > 0.9)
