"""Tables that stand side by side, each with its own column of dates.

::

    AAA       ,     ,,BBB       ,
    Date      ,Close,,Date      ,Close
    2020-01-02,10.5 ,,2020-01-06,31.2
"""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from skforecast_bn.data.parsing import (
    CLOSES,
    MISSING,
    PRICE_ROLES,
    clean,
    is_closing_role,
    is_date,
    is_derived,
    is_number,
    role_of,
)
from skforecast_bn.io.files._grid import HEAD_ROWS, Grid
from skforecast_bn.io.files._header import find_header, is_record
from skforecast_bn.io.files._sample import Sample

_COPY_NUMBER = re.compile(r"[._ ]*\d+$")  # As in Date.1, which pandas makes of a second Date.
_MAX_TITLE_CELLS = 2  # As in "Ticker,AAA".


def find_block_starts(sample: Sample) -> list[int]:
    """Return the column at which each block starts, or nothing if the table is all one."""
    if len(sample.date_candidates) < 2:
        return []
    width = len(sample.cells)
    first_date = min(sample.date_candidates)
    later_dates = [
        column for column in range(first_date + 1, width - 1) if _holds_days(sample, column)
    ]
    bounds = [first_date, *later_dates, width]
    first_block, *later_blocks = [range(start, stop) for start, stop in pairwise(bounds)]
    if not later_blocks or not _has_numbers(sample, first_block):
        return []
    starts = [block.start for block in later_blocks if _is_own_table(sample, block, first_block)]
    if not starts:
        return []
    # A ticker may stand before each date, if one stands before the first.
    if first_date > 0 and role_of(_heading(sample, first_date - 1)) == "ticker":
        starts = [start - 1 for start in starts]
    return [0, *starts]


def _heading(sample: Sample, column: int) -> str:
    """Return a column's cleaned name, without the number that marks a copy."""
    return _COPY_NUMBER.sub("", clean(sample.header.written_name(column)))


def _holds_days(sample: Sample, column: int) -> bool:
    """Whether a column has another date in each row, as an expiry or a date of record has not."""
    is_called_date = role_of(_heading(sample, column)) == "date"
    present = [cell for cell in sample.cells[column] if clean(cell) not in MISSING]
    if not present:
        return is_called_date
    n_dates = sum(is_date(cell, numeric=is_called_date) for cell in present)
    n_distinct = len(set(present))
    has_prices = any("." in clean(cell).removesuffix(".0") and is_number(cell) for cell in present)
    return min(n_dates, n_distinct) > len(present) / 2 and not has_prices


def _has_numbers(sample: Sample, block: range) -> bool:
    """Whether any column after a block's dates has a number."""
    return any(any(map(is_number, sample.cells[column])) for column in block[1:])


def _is_own_table(sample: Sample, block: range, first_block: range) -> bool:
    """Whether later dates start a table of their own, and are not one more fact about a row."""
    heading = _heading(sample, block.start)
    if heading and heading == _heading(sample, first_block.start):  # Date,AAA,Date,BBB
        return len(block) > 1
    if not _has_numbers(sample, block):
        return False
    if is_derived(heading) or role_of(heading) == "other":  # Previous Date, or Close Time.
        return False

    roles = {sample.roles[column] for column in block[1:]}
    first_roles = {sample.roles[column] for column in first_block[1:]}
    repeats_a_price = any(role in PRICE_ROLES for role in roles & first_roles)
    if repeats_a_price:
        return True
    if any(role in CLOSES for role in roles | first_roles):  # One asset, on both sides of a date.
        return False
    # A column of events has gaps, where a block of prices has none.
    filled_rows = [row for row, cell in enumerate(sample.cells[block.start]) if clean(cell)]
    return len(filled_rows) > 1 and bool((np.diff(filled_rows) == 1).all())


def split_blocks(grid: Grid, starts: list[int]) -> list[Grid]:
    """Cut a table into its blocks, each under its title. Line numbers stay as they are."""
    rows = grid.all_rows()
    width = max(map(len, rows))
    untitled = replace(grid, title="")
    blocks = []
    for start, stop in pairwise([*starts, width]):
        block_rows = [row[start:stop] for row in rows]
        first_record = next((index for index, row in enumerate(block_rows) if is_record(row)), None)
        if first_record is None:
            raise ValueError(
                f"The block that starts in column {start + 1} has no row with both a date and a "
                "number. Fill it in, or remove it."
            )
        blocks.append(untitled.with_rows(block_rows, n_head_rows=first_record + HEAD_ROWS))

    titles = [_find_title(block) for block in blocks]
    # The title of the whole file stands over the first block, and names no asset.
    each_has_its_own_title = all(titles) and len(set(titles)) == len(titles)
    if not each_has_its_own_title:
        return blocks
    return [replace(block, title=title) for block, title in zip(blocks, titles, strict=True)]


def _find_title(block: Grid) -> str:
    """Return the last text that stands alone above a block, or else its dates' own heading."""
    header = find_header(block.head)
    rows_above_names = block.head[: max(header.start - 1, 0)]
    for row in reversed(rows_above_names):
        texts = [str(cell).strip() for cell in row if clean(cell)]
        if 0 < len(texts) <= _MAX_TITLE_CELLS:
            return texts[-1].removesuffix(".0")

    # In "AAA,Close" or "AAA,", the asset's name stands over the dates.
    date_heading = header.written_name(0)
    if role_of(_COPY_NUMBER.sub("", date_heading)) in ("date", "weak date", "time"):
        return ""
    value_headings = header.names[1:]
    has_close = any(is_closing_role(role_of(name)) for name in value_headings)
    if has_close or not any(value_headings):
        return date_heading
    return ""
