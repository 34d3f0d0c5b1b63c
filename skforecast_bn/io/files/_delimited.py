"""The separator of delimited text, and the repair of what spreadsheets and printouts do to it."""

import csv
import io
import re
from collections.abc import Sequence
from itertools import islice

from skforecast_bn.data.parsing import is_date
from skforecast_bn.io.files._across import find_row_of_dates
from skforecast_bn.io.files._grid import HEAD_ROWS, Grid, csv_reader
from skforecast_bn.io.files._header import Row, is_record

NO_TABLE = (
    f"No table of dates and prices starts in the first {HEAD_ROWS} lines. Each row needs a date "
    "and a number, parted by commas, semicolons, tabs, bars or spaces."
)

# Spaces and commas also occur inside cells, so an earlier separator wins unless it fits far worse.
_SEPARATORS = ";\t,| "
_MIN_RELATIVE_FIT = 0.8  # The share of the best separator's records that an earlier one must give.

_MAX_HEAD_CHARACTERS = 2_000_000  # The head of a very wide table has fewer rows.
_WRAPPING_SAMPLE_CHARACTERS = 20_000  # All lines in these must be wrapped, not the titles alone.
_HEADER_SAMPLE_CHARACTERS = 2000  # A heading "Time" is looked for in these.
_PRINTED_RECORD_LINE = 3  # A printed frame's fourth line lies below its header rows.

_QUOTED_LINE = re.compile(r'"(?:[^"]|"")*"')
_TIME_HEADING = re.compile(r"(?im)^[^\d\n]*\btime\b")
_SPACE_BEFORE_TIME = re.compile(r"(?<=\d{4}-\d\d-\d\d) (?=\d\d:\d\d)")


def count_records(head: Sequence[Row]) -> int:
    """Count the dates that have a number, whichever way they run."""
    row_of_dates = find_row_of_dates(head)
    if row_of_dates is not None:
        return len(head[row_of_dates])
    return sum(map(is_record, head))


def text_grid(text: str, need_numbers: bool) -> Grid:
    """Split text by the separator under which its first lines have dates and numbers.

    Without ``need_numbers``, a list of dates alone is a table too.
    """
    text = _unwrap_lines(text)
    first_lines = "".join(islice(io.StringIO(text[:_MAX_HEAD_CHARACTERS]), HEAD_ROWS))
    candidates = [separator for separator in _SEPARATORS if separator in first_lines] or [","]
    heads = {separator: _split_head(first_lines, separator) for separator in candidates}
    n_records = {separator: count_records(head) for separator, head in heads.items()}
    if not need_numbers and not any(n_records.values()):
        n_records = {separator: _count_dated_rows(head) for separator, head in heads.items()}

    most_records = max(n_records.values())
    if most_records == 0:
        raise ValueError(NO_TABLE)
    enough_records = _MIN_RELATIVE_FIT * most_records
    separator = next(mark for mark in candidates if n_records[mark] >= enough_records)
    if separator == " ":
        text = _collapse_alignment(text)
    return Grid(heads[separator], text=text, separator=separator)


def _count_dated_rows(head: Sequence[Row]) -> int:
    return sum(is_date(row[0]) for row in head if row)


def _unwrap_lines(text: str) -> str:
    """Undo what a spreadsheet does to a line that it took for one cell.

    It quotes the line, as in ``"2020-01-02,5"``, or pads it with its own separator, as in
    ``2020-01-02,5;;``.
    """
    lines = text[:_WRAPPING_SAMPLE_CHARACTERS].splitlines()[:-1]  # The last may be cut short.
    if not lines:
        return text
    if all(_QUOTED_LINE.fullmatch(line) for line in lines):
        return re.sub(r'(?m)^"|"$', "", text).replace('""', '"')
    if all(line.endswith(";") and ";" not in line.rstrip(";") for line in lines):
        return re.sub(r"(?m)(?<!;);+$", "", text)
    return text


def _split_head(first_lines: str, separator: str) -> list[Row]:
    if separator == " ":
        first_lines = _collapse_alignment(first_lines)
    rows: list[Row] = []
    try:
        for row in csv_reader(first_lines, separator):
            rows.append(row)
    except csv.Error:  # The rows before an overlong cell still show the layout.
        pass
    return rows


def _collapse_alignment(text: str) -> str:
    """Reduce columns aligned by spaces to single spaces, keeping names and timestamps whole."""
    has_time_column = _TIME_HEADING.search(text[:_HEADER_SAMPLE_CHARACTERS])
    if not has_time_column:
        text = _SPACE_BEFORE_TIME.sub("_", text)
    text = _join_words_of_headings(text)
    text = re.sub(r"[ \t]+", " ", text)
    text = re.sub(r"(?im)\b(adj\.?|adjusted) (close)", r"\1_\2", text)
    return re.sub(r"(?m)^ | $", "", text)


def _join_words_of_headings(text: str) -> str:
    """Turn "Date  Last Price" into "Date Last_Price", if the wide gaps part the columns."""
    lines = text.split("\n", _PRINTED_RECORD_LINE + 1)
    if len(lines) <= _PRINTED_RECORD_LINE:
        return text
    header = lines[0]
    n_cells = len(lines[_PRINTED_RECORD_LINE].split())
    headings = re.split(r"\s{2,}", header.strip())
    has_too_many_words = len(header.split()) > n_cells
    headings_fit = len(headings) in (n_cells, n_cells - 1)  # The row labels may have no heading.
    if not (has_too_many_words and headings_fit):
        return text
    lines[0] = " ".join(heading.replace(" ", "_") for heading in headings)
    return "\n".join(lines)
