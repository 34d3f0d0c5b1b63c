"""The first records of a table: its dates, its decimal mark, and its numbers in time order."""

import re
from collections.abc import Callable
from functools import cached_property, partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats
from skforecast_bn.data.parsing import (
    DATE_PARTS,
    MISSING,
    VALUES,
    clean,
    evidence,
    find_decimal_marks,
    is_date,
    is_derived,
    is_number,
    is_row_label,
    is_time,
    parse_dates,
    parse_numbers,
    role_of,
    writes_decimal_comma,
)
from skforecast_bn.io.files._grid import Grid
from skforecast_bn.io.files._header import MAX_DATE_COLUMNS, Header, Row, is_record, pad
from skforecast_bn.io.files._request import Request

_MAX_CELLS = 3000  # A wide table shows its kind in fewer rows.
_MIN_ROWS = 12  # So many are taken however wide the table is.
_PROBED_CELLS = 25  # The majority of so many decides whether a column holds numbers or dates.
_QUOTING_SAMPLE_CHARACTERS = 5000  # Of the text, to see how it writes numbers beside commas.

_MAX_TICKERS_IN_ANY_SAMPLE = 2  # So few distinct numbers are codes, and no prices.
_MIN_DISTINCT_PRICE_SHARE = 0.2  # Prices differ in more than this share of the rows.
_LAST_USUAL_DATE_POSITION = 2  # Further to the right, a running total is as likely as a date.
_MIN_STEPS_FOR_EVENNESS = 4  # Fewer steps do not show that they are even.

_FRACTION = re.compile(r"[.,](?!\d{3}$)\d*[1-9]")  # Three digits may be a thousand.
_HHMM_OR_HHMMSS = re.compile(r"([01]\d|2[0-4])[0-5]\d([0-5]\d)?")
_EAST_ASIAN_LETTER = re.compile("[ぁ-鿿가-힣]")
_TRADITIONAL_CHINESE_LETTER = re.compile("[盤價數證]")  # As in Taiwan's headings.
_UNGROUPED_THOUSANDS = re.compile(r"(?m),\d{4,}(,|\r?$)")  # ,12345,
_QUOTED_NUMBER = re.compile(r'"[\d.]+"')


class _TimeOrder(NamedTuple):
    """The sample's rows of one series, oldest first if ``is_known``."""

    rows: np.ndarray
    is_known: bool


class Sample:
    """The first records of a table, and what they show of each column.

    A column is known by its position, from 0.

    Attributes
    ----------
    n_rows : int
        The number of records in the sample.
    usual_width : int
        The median number of cells in a record.
    cells : list of list
        Each column's cells.
    roles : list of str or None
        The role that each column's name proposes.
    key_columns : dict
        The columns that identify a row. The first is the "date", or the first are the "year", the
        "month" and perhaps the "day". A "time" may follow, and then a "ticker" or a "label". A
        label is a column of words that names the tickers only if the dates turn out to repeat.
    date_candidates : list of int
        All the columns that could be the date, the likeliest first.
    number_columns : list of int
        The columns of numbers, without keys and without such labels as Year.
    decimal_marks : dict
        The decimal mark of each column that is no key, or None if it is unknown.
    ambiguous_number : str or None
        A number, such as 1,234, whose value the sample leaves open.
    """

    def __init__(self, grid: Grid, header: Header, request: Request) -> None:
        self.grid = grid
        self.header = header
        self.request = request
        self._parsed: dict[int, Floats] = {}

        records = _first_records(grid, header)
        record_widths = [len(record) for record in records]
        width = max([len(header.names), *record_widths])
        padded_records = [pad(record, width) for record in records]
        self.n_rows = len(records)
        self.usual_width = int(np.median(record_widths or [1]))
        self.cells = [_column_of(padded_records, column) for column in range(width)]
        self.roles = [role_of(header.written_name(column)) for column in range(width)]

        date_parts = self._find_date_parts()
        self.date_candidates = self._find_date_candidates(date_parts)
        self.key_columns = self._choose_date_columns(date_parts)
        self.key_columns |= self._find_time_column()

        other_columns = [column for column in range(width) if not self.is_key(column)]
        numeric = {column for column in other_columns if _mostly(is_number, self.cells[column])}
        non_numeric = [column for column in other_columns if column not in numeric]
        # In a panel, an asset may be listed long after the first rows.
        not_yet_listed = {column for column in non_numeric if self._is_named_but_empty(column)}
        text_columns = [column for column in non_numeric if column not in not_yet_listed]
        self.key_columns |= self._find_ticker_column(text_columns, numeric)
        if request.wanted != "one" or request.ticker:
            numeric |= not_yet_listed
        self.number_columns = [column for column in sorted(numeric) if not self.is_key(column)]

        self.decimal_marks, self.ambiguous_number = self._find_decimal_marks(other_columns)
        if request.wanted != "columns":
            self.number_columns = [
                column for column in self.number_columns if not self._labels_rows(column)
            ]

    def is_key(self, column: int) -> bool:
        """Whether a column holds the rows' date, time or ticker."""
        return column in self.key_columns.values()

    @cached_property
    def value_columns(self) -> list[int]:
        """The columns of numbers, without the row numbers that a data frame left behind."""
        return [column for column in self.number_columns if not self._is_row_number(column)]

    @cached_property
    def derived_columns(self) -> set[int]:
        """The columns whose names propose a change or an earlier price."""
        return {column for column in self.number_columns if is_derived(self.header.name(column))}

    @property
    def is_long(self) -> bool:
        """Whether a column says which asset each row belongs to."""
        if "label" in self.key_columns:
            return self._count_distinct_times() < self.n_rows
        return "ticker" in self.key_columns

    @property
    def in_time_order(self) -> bool:
        """Whether ``values`` are known to be oldest first."""
        return self._time_order.is_known

    def values(self, column: int) -> Floats:
        """Return a column's numbers for the first ticker, oldest first if the dates can be read."""
        if column not in self._parsed:
            cells = pd.Series(self.cells[column], dtype=object)
            numbers, _ = parse_numbers(cells, self.decimal_marks.get(column) or ".")
            self._parsed[column] = numbers[self._time_order.rows]
        return self._parsed[column]

    @cached_property
    def _time_order(self) -> _TimeOrder:
        rows = np.arange(self.n_rows)
        key_cells = {column: self.cells[column] for column in self.key_columns.values()}
        table = pd.DataFrame(key_cells, dtype=object)
        if "ticker" in self.key_columns:
            tickers = table[self.key_columns["ticker"]]
            rows = rows[tickers == tickers[0]]
        try:
            dates = self.read_dates(table.iloc[rows], notes=[])
        except ValueError:  # The whole column will settle it, or say what is wrong.
            return _TimeOrder(rows, is_known=False)
        oldest_first = np.argsort(dates.asi8, kind="stable")
        return _TimeOrder(rows[oldest_first], is_known=dates.dropna().is_unique)

    def read_dates(self, table: pd.DataFrame, notes: list[str]) -> pd.DatetimeIndex:
        """Read the dates of any rows of this table, whose columns are numbered as here."""
        headings = "".join(self.header.names)
        return parse_dates(
            self._written_dates(table),
            date_order=self.request.date_order,
            timezone=self.request.timezone,
            from_1904=self.grid.from_1904,
            taiwanese=_TRADITIONAL_CHINESE_LETTER.search(headings) is not None,
            notes=notes,
        )

    def _written_dates(self, table: pd.DataFrame) -> pd.Series:
        """Join the columns that hold the parts of each row's date and time."""
        keys = self.key_columns

        def as_text(key: str) -> pd.Series:
            return table[keys[key]].fillna("").astype(str).str.strip().str.removesuffix(".0")

        if "date" in keys and "time" not in keys:
            return table[keys["date"]]
        if "date" in keys:
            dates = as_text("date")
        elif "day" in keys:
            dates = as_text("year") + "-" + as_text("month") + "-" + as_text("day")
        else:
            dates = as_text("year") + "-" + as_text("month") + "-1"
        if "time" not in keys:
            return dates
        times = as_text("time")
        if not times.str.contains(":").any():
            times = times.str.zfill(_compact_time_width(times.str.len().max()))
        return dates + " " + times

    # The columns of the date and the time.

    def _find_date_parts(self) -> dict[str, int]:
        """Return the columns that are called year, month and day."""
        date_parts = {}
        names = [clean(name) for name in self.header.names]
        for date_part, spellings in DATE_PARTS.items():
            words = spellings.split()
            for column, name in enumerate(names):
                if name in words:
                    date_parts[date_part] = column
        return date_parts

    def _columns_with_role(self, role: str) -> list[int]:
        return [column for column, proposed in enumerate(self.roles) if proposed == role]

    def _columns_not_called_values(self) -> list[int]:
        """Return the first columns whose names leave room for a date."""
        columns = [column for column, role in enumerate(self.roles) if role not in VALUES]
        return columns[:MAX_DATE_COLUMNS]

    def _find_date_candidates(self, date_parts: dict[str, int]) -> list[int]:
        """Return the columns that are spelt as dates, or are called so and may be 20200102."""
        named = []
        for role in ("date", "time", "weak date"):
            named += self._columns_with_role(role)
        if len(date_parts) > 1:  # Beside a Month, a Year is not the whole date.
            named = [column for column in named if column not in date_parts.values()]
        may_be_date = partial(is_date, numeric=True)
        named = [column for column in named if _mostly(may_be_date, self.cells[column])]
        spelt = [
            column
            for column in self._columns_not_called_values()
            if _mostly(is_date, self.cells[column])
        ]
        candidates = list(dict.fromkeys(named + spelt))
        if not spelt:
            return candidates

        # A number under a word such as Index or DIA is a price, if another column spells the date.
        candidates = [
            column for column in candidates if column in spelt or not self._has_fractions(column)
        ]
        likely = [
            column for column in candidates if column in spelt or self.roles[column] == "date"
        ]
        return likely + [column for column in candidates if column not in likely]

    def _choose_date_columns(self, date_parts: dict[str, int]) -> dict[str, int]:
        """Return the column of the date, or those of its parts."""
        if self.date_candidates:
            return {"date": self.date_candidates[0]}
        if "year" in date_parts and "month" in date_parts:
            return date_parts
        for position, column in enumerate(self._columns_not_called_values()):
            need_even_steps = position > _LAST_USUAL_DATE_POSITION
            if _are_numbered_days(self.cells[column], need_even_steps):
                return {"date": column}
        raise ValueError("No column holds dates. Name the date column 'Date'.")

    def _find_time_column(self) -> dict[str, int]:
        """Return a column of times that is called so, or that stands just after the date."""
        after_date = max(self.key_columns.values()) + 1
        dates_repeat = self._count_distinct_times() < self.n_rows / 2
        for column in [*self._columns_with_role("time"), after_date]:
            if column >= len(self.cells) or self.is_key(column):
                continue
            # A bare 930 is a time only under that name, or under none beside dates that repeat.
            role = self.roles[column]
            may_be_compact = role == "time" or (role is None and dates_repeat)
            cells = self.cells[column]
            if (may_be_compact and _are_compact_times(cells)) or _mostly(is_time, cells):
                return {"time": column}
        return {}

    def _count_distinct_times(self) -> int:
        """Count the distinct rows in the columns of the date and the time."""
        columns = [
            column for key, column in self.key_columns.items() if key not in ("ticker", "label")
        ]
        time_cells = [self.cells[column] for column in columns]
        return len(set(zip(*time_cells, strict=True)))

    # The column of the tickers.

    def _find_ticker_column(self, text_columns: list[int], numeric: set[int]) -> dict[str, int]:
        """Return the most varied column that is called a ticker, or else one of plain words."""

        def variety(column: int) -> tuple[int, bool]:
            return len(set(self.cells[column])), column in text_columns  # Text wins a tie.

        named = []
        for column in self._columns_with_role("ticker"):
            if self.is_key(column) or not _present(self.cells[column]):
                continue
            if column not in numeric or not self._holds_prices(column):
                named.append(column)
        if named:
            return {"ticker": max(named, key=variety)}
        labels = [column for column in text_columns if self._has_a_word_in_each_row(column)]
        if labels:
            return {"label": max(labels, key=variety)}
        return {}

    def _holds_prices(self, column: int) -> bool:
        """Whether numbers under a word such as Code or Stock are prices, and so name no ticker."""
        if self._has_fractions(column):
            return True
        has_one_row_per_date = self._count_distinct_times() == self.n_rows
        max_tickers = max(_MAX_TICKERS_IN_ANY_SAMPLE, _MIN_DISTINCT_PRICE_SHARE * self.n_rows)
        return has_one_row_per_date and len(set(self.cells[column])) > max_tickers

    def _has_fractions(self, column: int) -> bool:
        """Whether a column has a number with a point. The point of BRK.B does not count."""
        cells = self.cells[column]
        return any("." in str(cell).removesuffix(".0") and is_number(cell) for cell in cells)

    def _has_a_word_in_each_row(self, column: int) -> bool:
        """Whether a column of text has an unknown name, has no gap, and holds no dates."""
        cells = self.cells[column]
        if self.roles[column] or len(_present(cells)) < self.n_rows:
            return False
        return not _mostly(is_date, cells)

    # The columns of numbers.

    def _is_named_but_empty(self, column: int) -> bool:
        return bool(self.header.written_name(column)) and not _present(self.cells[column])

    def _find_decimal_marks(self, columns: list[int]) -> tuple[dict[int, str | None], str | None]:
        if self.request.decimal is not None:
            return dict.fromkeys(columns, self.request.decimal), None
        cells = {column: self.cells[column] for column in columns}
        return find_decimal_marks(cells, self.presumed_marks)

    @cached_property
    def presumed_marks(self) -> dict[str, str]:
        """The decimal mark of a file whose numbers are all like 1.234, or all like 1,234.

        The key is the mark that the numbers have. It is absent if the headings and the separator
        leave its meaning open.
        """
        headings = "".join(self.header.names)
        if _EAST_ASIAN_LETTER.search(headings):  # These languages have no decimal comma.
            return {".": ".", ",": "."}
        is_continental = any(map(writes_decimal_comma, self.header.names))

        if self.grid.separator == ",":
            # Where a comma is the decimal mark, it cannot part bare numbers.
            start = self.grid.text[:_QUOTING_SAMPLE_CHARACTERS]
            may_group_by_points = is_continental and not _UNGROUPED_THOUSANDS.search(start)
            if not may_group_by_points and not _QUOTED_NUMBER.search(start):
                return {".": "."}

        may_be_english = not is_continental and (any(self.roles) or headings.isascii())
        if may_be_english and self.grid.separator != ";":
            return {".": "."}
        return {}

    def _labels_rows(self, column: int) -> bool:
        """Whether a column is like Year or Row, by its name and its numbers."""
        cells = self.cells[column]
        if cells and _FRACTION.search(str(cells[0])):  # Labels are whole, so this spares parsing.
            return False
        name = self.header.name(column)
        return name != self.request.close and is_row_label(name, partial(self.values, column))

    def _is_row_number(self, column: int) -> bool:
        """Whether a column stands before the keys, under no name or under one such as Index."""
        if column >= len(self.header.names) or column >= max(self.key_columns.values()):
            return False
        if self.roles[column] == "weak date":  # Index and DIA are assets too.
            return not self._has_fractions(column) and not evidence.wanders(self.values(column))
        name = self.header.names[column]
        return not name or name.startswith("Unnamed")


def _first_records(grid: Grid, header: Header) -> list[Row]:
    """Return the body's first rows with a date and a number, or its first rows if none has."""
    n_columns = max(len(header.names), 1)
    max_rows = max(_MIN_ROWS, _MAX_CELLS // n_columns)
    filled_rows = [row for row in grid.head[header.start :] if any(map(clean, row))]
    rows = filled_rows[:max_rows]
    return [row for row in rows if is_record(row)] or rows


def _column_of(rows: list[list[Any]], column: int) -> list[Any]:
    return [row[column] for row in rows]


def _present(cells: list[Any], limit: int | None = None) -> list[Any]:
    """Return the cells that hold a value, or the first ``limit`` of them."""
    present = (cell for cell in cells if clean(cell) not in MISSING)
    return list(islice(present, limit))


def _mostly(test: Callable[[Any], bool], cells: list[Any]) -> bool:
    """Whether the majority of a column's first values pass a test. No more are tested."""
    present = _present(cells, _PROBED_CELLS)
    majority = len(present) // 2 + 1
    passing = list(islice(filter(test, present), majority))
    return len(passing) == majority


def _compact_time_width(longest: int) -> int:
    """Return the digits of times without colons: 930 is 09:30, and beside 160000, 93000 is."""
    if longest > len("HHMM"):
        return len("HHMMSS")
    return len("HHMM")


def _are_compact_times(cells: list[Any]) -> bool:
    """Whether all cells are like 930 or 93000."""
    texts = [clean(cell).removesuffix(".0") for cell in cells]
    width = _compact_time_width(max(map(len, texts)))
    return all(text.isdecimal() and _HHMM_OR_HHMMSS.fullmatch(text.zfill(width)) for text in texts)


def _is_date_beyond_a_year(cell: Any) -> bool:
    """Whether a cell may be a date, and is not just four digits, as many a price is."""
    return is_date(cell, numeric=True) and len(clean(cell).removesuffix(".0")) > len("YYYY")


def _are_numbered_days(cells: list[Any], need_even_steps: bool) -> bool:
    """Whether a column is serial numbers, Unix times, YYYYMMDD or year.month, in sequence."""
    if not _mostly(_is_date_beyond_a_year, cells):
        return False
    numbers, _ = parse_numbers(pd.Series(_present(cells), dtype=object), ".")
    steps = np.diff(numbers)
    if len(steps) == 0 or (need_even_steps and not _are_mostly_equal(steps)):
        return False
    share_in_one_direction = max(np.mean(steps >= 0), np.mean(steps <= 0))
    return bool(share_in_one_direction > evidence.MOSTLY)


def _are_mostly_equal(steps: Floats) -> bool:
    """Whether most steps have one length that is not zero, as days do and a running total's not."""
    if len(steps) < _MIN_STEPS_FOR_EVENNESS:
        return False
    is_usual = (steps == np.median(steps)) & (steps != 0)
    return bool(is_usual.mean() > 0.5)
