"""Tables that stand side by side, each with its own column of dates."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from skforecast_bn.data.parsing import (
    CLOSES,
    MISSING,
    PRICE_ROLES,
    clean,
    is_date,
    is_derived,
    is_number,
    role_of,
)
from skforecast_bn.io.files._cells import HEAD_ROWS, Grid
from skforecast_bn.io.files._header import find_header, is_record
from skforecast_bn.io.files._sample import Sample

_COPY_NUMBER = re.compile(r"[._ ]*\d+$")  # As in Date.1, which pandas makes of a second Date.


def block_starts(sample: Sample) -> list[int]:
    """Return the column at which each block starts, or nothing if the table is all one."""
    if len(sample.date_columns) < 2:
        return []
    first = min(sample.date_columns)
    later = [k for k in range(first + 1, len(sample.cells) - 1) if _holds_days(sample, k)]
    bounds = [first, *later, len(sample.cells)]
    blocks = [range(start, stop) for start, stop in pairwise(bounds)]
    if not later or not _has_numbers(sample, blocks[0]):
        return []
    starts = [block.start for block in blocks[1:] if _is_block(sample, block, blocks[0])]
    if not starts:
        return []
    # A ticker may stand before each date, if one stands before the first.
    if first and role_of(_heading(sample, first - 1)) == "ticker":
        starts = [start - 1 for start in starts]
    return [0, *starts]


def _heading(sample: Sample, column: int) -> str:
    written = "".join(sample.header.names[column : column + 1])
    return _COPY_NUMBER.sub("", clean(written))


def _holds_days(sample: Sample, column: int) -> bool:
    """Whether a column has another date in each row, as an expiry or a date of record has not."""
    called_date = role_of(_heading(sample, column)) == "date"
    present = [cell for cell in sample.cells[column] if clean(cell) not in MISSING]
    if not present:
        return called_date
    dated = sum(is_date(cell, numeric=called_date) for cell in present)
    is_price = any("." in clean(cell).removesuffix(".0") and is_number(cell) for cell in present)
    return dated > len(present) / 2 and len(set(present)) > len(present) / 2 and not is_price


def _has_numbers(sample: Sample, block: range) -> bool:
    return any(is_number(cell) for k in block[1:] for cell in sample.cells[k])


def _is_block(sample: Sample, block: range, first: range) -> bool:
    """Whether later dates start a table of their own, and are not one more fact about a row."""
    heading = _heading(sample, block.start)
    if heading and heading == _heading(sample, first.start):
        return len(block) > 1
    if not _has_numbers(sample, block) or is_derived(heading) or role_of(heading) == "other":
        return False
    roles = {sample.roles[k] for k in block[1:]}
    first_roles = {sample.roles[k] for k in first[1:]}
    if roles & first_roles & set(PRICE_ROLES):
        return True
    if (roles | first_roles) & set(CLOSES):  # One asset's columns, on both sides of the dates.
        return False
    # A column of events has gaps, where a block of prices has none.
    rows = np.flatnonzero([bool(clean(cell)) for cell in sample.cells[block.start]])
    return len(rows) > 1 and bool((np.diff(rows) == 1).all())


def split_blocks(grid: Grid, starts: list[int]) -> list[Grid]:
    """Cut a table into its blocks, each under its title. Line numbers stay as they are."""
    rows = grid.all_rows()
    width = max(map(len, rows))
    blocks = []
    for start, stop in pairwise([*starts, width]):
        own = [row[start:stop] for row in rows]
        first = next((k for k, row in enumerate(own) if is_record(row)), None)
        if first is None:
            raise ValueError(
                f"The block that starts in column {start + 1} has no row with both a date and a "
                "number. Fill it in, or remove it."
            )
        head = own[: first + HEAD_ROWS]
        blocks.append(replace(grid, head=head, rows=own, text="", table=None, title=""))
    titles = [_title(block) for block in blocks]
    # The title of the whole file stands over the first block, and names no asset.
    if "" in titles or len(set(titles)) < len(titles):
        return blocks
    return [replace(block, title=title) for block, title in zip(blocks, titles, strict=True)]


def _title(block: Grid) -> str:
    """Return the last text that stands alone above a block, or else its dates' own heading."""
    header = find_header(block.head)
    above = block.head[: max(header.start - 1, 0)]
    lines = [[str(cell).strip() for cell in row if clean(cell)] for row in above]
    titles = [line[-1].removesuffix(".0") for line in lines if 0 < len(line) <= 2]
    if titles:
        return titles[-1]
    first, *others = header.names or [""]
    is_plain = role_of(_COPY_NUMBER.sub("", first)) in ("date", "weak date", "time")
    has_close = any("close" in str(role_of(name)) for name in others)
    return first if not is_plain and (has_close or not any(others)) else ""
