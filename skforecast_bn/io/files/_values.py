"""The body's cells, as dated numbers."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, choices, counted
from skforecast_bn.data.parsing import (
    PRICES,
    VALUES,
    clean,
    convert_whole_numbers,
    evidence,
    find_decimal_marks,
    parse_numbers,
)
from skforecast_bn.io.files._header import is_record
from skforecast_bn.io.files._layout import Layout
from skforecast_bn.io.files._request import RETURNS_ADVICE, Request
from skforecast_bn.io.files._roles import Roles, choose_ticker
from skforecast_bn.io.files._sample import Sample

# Bad rows past both this count and this share are no slips, and dropping them is no cure.
_MAX_SLIPS = 2
_MAX_SLIP_SHARE = 0.05
_MAX_NON_POSITIVE_SHARE = 0.2  # The share that applies when stray zeros count too.
_MIN_NEGATIVE_SHARE_OF_RETURNS = 0.15  # With fewer negative values, a column is not called returns.
_MAX_UNREADABLE_SHARE = 0.2  # With more in a column, the user's decimal mark may be the wrong one.
_MAX_DISTINCT_DATE_SHARE = 0.8  # With fewer distinct dates, a column of words names tickers.
_MAX_QUOTED_LENGTH = 40  # Characters of a cell that a message shows.

# Built once, since a wide file has hundreds of frames with one column.
_SINGLE_HEADING = {role: pd.Index([role]) for role in VALUES}


class _Numbers(NamedTuple):
    """A column's values, with NaN for none, and the cells that are neither numbers nor missing."""

    values: Floats
    unreadable: np.ndarray


@dataclass(frozen=True)
class _Body:
    """The rows below the header. Each array has an entry for each row.

    Attributes
    ----------
    cells : DataFrame
        The cells by line number and column. The last column holds any cells beyond the header.
    dates : DatetimeIndex
        The dates, with NaT for none.
    numbers : dict
        The numbers of each column that is read.
    date_column : int
        The column by which a message shows a row.
    in_span : ndarray of bool
        The rows that will be used. Only errors in these are reported or refused.
    """

    cells: pd.DataFrame
    dates: pd.DatetimeIndex
    numbers: dict[int, _Numbers]
    date_column: int
    in_span: np.ndarray

    def select(self, rows: np.ndarray) -> "_Body":
        """Return some rows, given by a mask or by their positions."""
        numbers = {
            column: _Numbers(values[rows], unreadable[rows])
            for column, (values, unreadable) in self.numbers.items()
        }
        return _Body(
            self.cells.iloc[rows], self.dates[rows], numbers, self.date_column, self.in_span[rows]
        )

    def quote_first(self, marked: np.ndarray, column: int) -> str:
        """Show a column's cell in the first of the marked rows: "'x' on line 7"."""
        row = marked.argmax()
        cell = self.cells[column].iloc[row]
        text = "" if pd.isna(cell) else str(cell)[:_MAX_QUOTED_LENGTH]
        return f"{text!r} on line {self.cells.index[row]}"

    def quote_and_count(self, marked: np.ndarray, column: int) -> str:
        """Show the first of the marked cells, and say how many there are if there are more."""
        example = self.quote_first(marked, column)
        if marked.sum() > 1:
            return f"{example} ({marked.sum()} such lines in all)"
        return example


def read_values(layout: Layout, notes: list[str]) -> dict[str, pd.DataFrame]:
    """Return each series' columns under their roles, in the file's order of rows."""
    sample = layout.sample
    columns: set[int] = set()
    for roles in layout.series.values():
        columns.update(roles.values())
    body = _read_body(sample, sorted(columns), notes)
    if sample.request.wanted == "columns":
        return {"": _read_named_columns(body, layout.series[""], notes)}

    rows_by_ticker = _split_by_ticker(body, sample)
    if len(layout.series) > 1:
        frames = _read_side_by_side(body, layout, notes)
    else:
        frames = _read_ticker_by_ticker(rows_by_ticker or {"": body}, layout, notes)

    empty = [name for name, frame in frames.items() if len(frame) == 0]
    if len(empty) == len(frames):
        raise ValueError("No row has both a date and a value.")
    if empty:
        notes.append(f"Left out {choices(empty)}, for which the file has no price.")
    return {name: frame for name, frame in frames.items() if len(frame) > 0}


def _read_side_by_side(body: _Body, layout: Layout, notes: list[str]) -> dict[str, pd.DataFrame]:
    """Read the series of a wide table, which share their rows."""
    sample = layout.sample
    dated = _keep_dated_rows(body, list(body.numbers), sample.request, notes)
    dated = replace(dated, dates=dated.dates.rename("date"))
    return {
        name: _read_series(dated, roles, sample, notes, asset=name)
        for name, roles in layout.series.items()
    }


def _read_ticker_by_ticker(
    rows_by_ticker: Mapping[str, _Body], layout: Layout, notes: list[str]
) -> dict[str, pd.DataFrame]:
    """Read the series of a long table, which share their columns, or the only series."""
    sample = layout.sample
    ((header_ticker, roles),) = layout.series.items()
    main_column = roles[_main_role(roles)]
    frames = {}
    for ticker, rows in rows_by_ticker.items():
        dated = _keep_dated_rows(rows, [main_column], sample.request, notes)
        asset = ticker if len(rows_by_ticker) > 1 else ""
        frames[ticker or header_ticker] = _read_series(dated, roles, sample, notes, asset)
    return frames


def _read_named_columns(body: _Body, columns: Mapping[str, int], notes: list[str]) -> pd.DataFrame:
    """Read columns that have no roles under their own names, in the rows that have a date."""
    is_dated = body.dates.notna()
    table = {}
    for name, column in columns.items():
        values, unreadable = body.numbers[column]
        table[name] = values
        reported = unreadable & is_dated & body.in_span
        if reported.any():
            example = body.quote_and_count(reported, column)
            notes.append(f"An invalid {name} was read as missing: {example}.")
    return pd.DataFrame(table, index=body.dates.rename("date"))[is_dated]


def _read_body(sample: Sample, columns: list[int], notes: list[str]) -> _Body:
    """Read the cells and the dates of all rows, and the numbers of the ``columns``."""
    grid = sample.grid
    request = sample.request
    width = _table_width(sample, columns)
    marks = {column: sample.decimal_marks.get(column) for column in columns}
    first_mark = next(iter(marks.values()), None)
    # pandas may convert numbers itself only when the first rows leave one decimal mark.
    mark_is_settled = (
        len(set(marks.values())) == 1
        and first_mark not in (None, grid.separator)
        and not sample.ambiguous_number
    )
    converted_columns = columns if mark_is_settled else []
    cells = grid.body(sample.header.start, width, converted_columns, first_mark or ".")
    if grid.separator == " ":
        _refuse_incomplete_printout(cells, width)

    if request.decimal is None and not mark_is_settled:
        for column in columns:
            cells[column] = convert_whole_numbers(cells[column])
        marks = _decimal_marks_from_all_rows(cells, columns, sample)
    numbers = {}
    for column in columns:
        values, unreadable = parse_numbers(cells[column], marks.get(column) or ".")
        numbers[column] = _Numbers(values, unreadable)
        if request.decimal and unreadable.mean() > _MAX_UNREADABLE_SHARE:
            _refuse_wrong_decimal_mark(cells[column], request.decimal)

    dates = sample.read_dates(cells, notes)
    date_column = next(iter(sample.key_columns.values()))
    return _Body(cells, dates, numbers, date_column, request.in_span(dates))


def _table_width(sample: Sample, columns: list[int]) -> int:
    """Return the number of cells that a row may have."""
    last_needed = max([*columns, *sample.key_columns.values()])
    width = max(len(sample.header.names) or sample.usual_width, last_needed + 1)
    if sample.grid.separator == ",":  # A further cell may be part of a number that has spilt over.
        return width
    return max(width, sample.usual_width)


def _decimal_marks_from_all_rows(
    cells: pd.DataFrame, columns: list[int], sample: Sample
) -> dict[int, str | None]:
    """Find the marks from whole columns, and from the sample of the others. Refuse ambiguity."""
    written = {column: sample.cells[column] for column in sample.number_columns}
    for column in columns:
        if cells[column].dtype.kind == "O":
            written[column] = cells[column]
    marks, ambiguous_number = find_decimal_marks(written, sample.presumed_marks, needed=columns)
    if ambiguous_number:
        raise ValueError(
            f"The number {ambiguous_number!r} is ambiguous: its mark may be a decimal mark or a "
            "thousands separator. Set decimal= to '.' or ','."
        )
    return marks


def _refuse_wrong_decimal_mark(cells: pd.Series, given_mark: str) -> None:
    """Advise the other mark for a column that the given one fails on, unless that reads nothing."""
    other_mark = "," if given_mark == "." else "."
    _, unreadable = parse_numbers(cells, other_mark)
    if not unreadable.all():
        raise ValueError(
            f"The numbers do not fit decimal={given_mark!r}. Set decimal= to {other_mark!r}."
        )


def _refuse_incomplete_printout(cells: pd.DataFrame, width: int) -> None:
    """Refuse text parted by spaces that leaves out rows, or a cell, which shifts those after it."""
    if cells[0].isin(["...", ".."]).any():
        raise ValueError("The table was printed with rows left out (...). Save all of it as CSV.")
    is_short = _is_blank(cells[width - 1]) & ~_is_blank(cells[1])
    for line, row in cells[is_short].iterrows():
        first_two_cells = row.dropna().tolist()[:2]
        if is_record(first_two_cells):
            raise ValueError(
                f"Line {line} has fewer cells than the header, and spaces do not show which one is "
                "missing. Save the file with commas or tabs."
            )


def _is_blank(cells: pd.Series) -> np.ndarray:
    """Mark the cells that are missing, or hold nothing but spaces and quotation marks."""
    is_missing = cells.isna().to_numpy(copy=True)
    if cells.dtype.kind != "O" or is_missing.all():
        return is_missing
    codes, distinct_cells = pd.factorize(cells.to_numpy(dtype=object))
    is_blank = [not clean(cell) for cell in distinct_cells]
    is_blank.append(True)  # For a missing cell, whose code is -1.
    return np.array(is_blank)[codes]


def _ticker_column(body: _Body, sample: Sample) -> int | None:
    """Return the column that is called a ticker, or a column of words if the dates repeat."""
    if "label" not in sample.key_columns:
        return sample.key_columns.get("ticker")
    dates = body.dates.dropna()
    if dates.nunique() < _MAX_DISTINCT_DATE_SHARE * len(dates):
        return sample.key_columns["label"]
    return None


def _split_by_ticker(body: _Body, sample: Sample) -> dict[str, _Body]:
    """Return the rows of each wanted ticker of a long table, or nothing for any other table."""
    column = _ticker_column(body, sample)
    if column is None:
        return {}
    codes, names = pd.factorize(body.cells[column])
    dated_codes = codes[body.dates.notna()]
    ticker_codes = [code for code in np.unique(dated_codes) if code >= 0 and clean(names[code])]
    if not ticker_codes:
        return {}
    if len(ticker_codes) > 1 and not np.isin(dated_codes, ticker_codes).all():
        raise ValueError("There are several tickers, and some rows name none. Fill them in.")

    if sample.request.wanted == "one":
        chosen = choose_ticker([names[code] for code in ticker_codes], sample.request.ticker)
        # Rows that are no ticker's, such as a footer, stay.
        other_codes = [code for code in ticker_codes if str(names[code]) != chosen]
        if other_codes:
            body = body.select(~np.isin(codes, other_codes))
        return {chosen.strip(): body}

    # One sort finds the rows of all tickers.
    rows_by_code = np.argsort(codes, kind="stable")
    bounds = np.searchsorted(codes[rows_by_code], np.arange(len(names) + 1))
    rows_by_ticker = {}
    for code in ticker_codes:
        ticker = str(names[code]).strip().removesuffix(".0")
        rows_by_ticker[ticker] = body.select(rows_by_code[bounds[code] : bounds[code + 1]])
    return rows_by_ticker


def _refuse_or_report(
    body: _Body, marked: np.ndarray, column: int, problem: str, request: Request, notes: list[str]
) -> None:
    """Refuse the marked rows, or with ``drop_invalid`` note that the caller drops them."""
    marked = marked & body.in_span
    if not marked.any():
        return
    example = body.quote_and_count(marked, column)
    if request.drop_invalid:
        notes.append(f"Dropped rows with {problem}: {example}.")
        return
    advice = "Correct the file"
    if marked.sum() <= max(_MAX_SLIPS, _MAX_SLIP_SHARE * len(marked)):
        advice += ", or set drop_invalid= to skip such rows"
    raise ValueError(f"A row has {problem}: {example}. {advice}.")


def _keep_dated_rows(
    body: _Body, value_columns: list[int], request: Request, notes: list[str]
) -> _Body:
    """Drop or refuse the rows that have no usable date, or too many cells."""
    cells = body.cells
    overflow_column = cells.columns[-1]
    is_dated = body.dates.notna()
    overflows = is_dated & ~_is_blank(cells[overflow_column])
    if is_dated.all() and not overflows.any():
        return body

    has_value = np.any([~np.isnan(body.numbers[column].values) for column in value_columns], axis=0)
    n_footer_rows = is_dated[::-1].argmax()
    above_footer = np.arange(len(cells)) < len(cells) - n_footer_rows
    has_bad_date = ~is_dated & has_value & above_footer
    too_many_cells = "more cells than columns (an unquoted comma?)"
    _refuse_or_report(body, overflows, overflow_column, too_many_cells, request, notes)
    _refuse_or_report(body, has_bad_date, body.date_column, "an unreadable date", request, notes)

    # Text inside the table, such as a repeated header, and numbers below it, such as an average,
    # get a note. A footer of text and blank rows do not.
    text_inside = above_footer & ~has_value
    numbers_below = ~above_footer & has_value
    is_stray = ~is_dated & (text_inside | numbers_below) & body.in_span
    blank_date = _is_blank(cells[body.date_column][is_stray])
    blank_value = _is_blank(cells[value_columns[0]][is_stray])
    is_stray[is_stray] = ~(blank_date & blank_value)
    if is_stray.any():
        example = body.quote_first(is_stray, body.date_column)
        notes.append(f"Dropped {counted(is_stray.sum(), 'row')} without a date, first {example}.")
    return body.select(is_dated & ~overflows)


def _main_role(roles: Collection[str]) -> str:
    """Return the role without whose value a row is dropped."""
    return next(role for role in ("close", "adj_close", "volume") if role in roles)


def _of(asset: str) -> str:
    """Return the words by which a message names one of several assets."""
    if not asset:
        return ""
    return f" of {asset}"


def _read_series(
    body: _Body, roles: Roles, sample: Sample, notes: list[str], asset: str
) -> pd.DataFrame:
    """Make one series' frame of the rows that have a usable close.

    ``asset`` is its name if the table has several series, and else "".
    """
    main_role = _main_role(roles)
    main_values, keep = _read_main_column(body, roles, sample, notes, asset)
    keeps_all = keep.all()
    columns = {}
    for role in VALUES:
        if role not in roles:
            continue
        if role == main_role:
            values = main_values
        else:
            values = _read_other_column(body, role, roles[role], keep, notes, asset)
        columns[role] = values if keeps_all else values[keep]

    index = body.dates if keeps_all else body.dates[keep]
    if index.name != "date":  # Series that share one index share its checks too.
        index = index.rename("date")
    if len(columns) == 1:  # Five times quicker to build, and a wide file has hundreds.
        heading = _SINGLE_HEADING[main_role].view()
        return pd.DataFrame(columns[main_role][:, None], index, heading, copy=False)
    return pd.DataFrame(columns, index, copy=False)


def _read_main_column(
    body: _Body, roles: Roles, sample: Sample, notes: list[str], asset: str
) -> tuple[Floats, np.ndarray]:
    """Return the closes, or what stands in for them, and a mask of the rows to keep."""
    request = sample.request
    role = _main_role(roles)
    column = roles[role]
    values, unreadable = body.numbers[column]
    is_present = ~np.isnan(values)

    # Among several assets, this is a column of remarks that begin far down.
    holds_no_number = bool(asset) and not is_present.any()
    if unreadable.any() and not holds_no_number:
        problem = f"an unreadable {role}{_of(asset)}"
        _refuse_or_report(body, unreadable, column, problem, request, notes)
    if not asset:  # Among several assets an empty cell is a holiday, and needs no note.
        is_missing = ~is_present & ~unreadable & body.in_span
        if is_missing.any():
            n_rows = counted(is_missing.sum(), "row")
            example = body.quote_first(is_missing, body.date_column)
            notes.append(f"Dropped {n_rows} without a {role}, first {example}.")

    holds_prices = role in PRICES and request.returns is None
    if holds_prices and (values <= 0).any():
        values = _examine_non_positive_prices(body, roles, sample, notes, asset)
        return values, values > 0
    return values, is_present


def _read_other_column(
    body: _Body, role: str, column: int, keep: np.ndarray, notes: list[str], asset: str
) -> Floats:
    """Return a column beside the close, with NaN for what is unreadable or out of range."""
    values, unreadable = body.numbers[column]
    out_of_range = values <= 0 if role in PRICES else values < 0
    is_invalid = keep & (unreadable | out_of_range)
    if not is_invalid.any():
        return values
    reported = is_invalid & body.in_span
    if reported.any():
        example = body.quote_and_count(reported, column)
        notes.append(f"An invalid {role}{_of(asset)} was read as missing: {example}.")
    return np.where(is_invalid, np.nan, values)


def _examine_non_positive_prices(
    body: _Body, roles: Roles, sample: Sample, notes: list[str], asset: str
) -> Floats:
    """Find out what prices of zero or below mean, and report or refuse them.

    They may be CRSP's quotes, days without trading, returns, a yield, or slips. The prices are
    returned, and the caller drops those that are still not positive.
    """
    column = roles[_main_role(roles)]
    heading = sample.header.name(column)
    prices = body.numbers[column].values
    if "prc" in clean(heading) and (prices < 0).any():  # CRSP's PRC.
        if (prices[body.in_span] < 0).any():
            notes.append(
                f"A negative price{_of(asset)} marks the middle of bid and ask, and was read "
                "without its sign."
            )
        prices = np.abs(prices)

    is_suspended = _find_suspended_days(body, roles, column, is_one_of_several=bool(asset))
    reported = is_suspended & body.in_span
    if reported.any():
        example = body.quote_first(reported, body.date_column)
        notes.append(
            f"Dropped {counted(reported.sum(), 'row')}{_of(asset)} written as zeros, as for a "
            f"suspension, first {example}."
        )

    is_invalid = (prices <= 0) & ~is_suspended
    n_negative = (prices < 0).sum()
    n_present = (~np.isnan(prices)).sum()
    if evidence.is_returns(prices) and n_negative > _MIN_NEGATIVE_SHARE_OF_RETURNS * n_present:
        raise ValueError(f"The column {heading!r} holds returns, not prices. {RETURNS_ADVICE}.")
    often_negative = n_negative > max(_MAX_SLIPS, _MAX_SLIP_SHARE * len(prices))
    often_invalid = is_invalid.sum() > max(_MAX_SLIPS, _MAX_NON_POSITIVE_SHARE * len(prices))
    if often_negative or often_invalid:
        example = body.quote_and_count(is_invalid, column)
        raise ValueError(
            f"The series{_of(asset)} reaches zero or below, first {example}, as a yield or a "
            "spread does, so it has no returns. To forecast its changes, save them in a file, and "
            "read that with returns= set to 'percent'."
        )
    problem = f"a non-positive price{_of(asset)}"
    _refuse_or_report(body, is_invalid, column, problem, sample.request, notes)
    return prices


def _find_suspended_days(
    body: _Body, roles: Roles, close_column: int, is_one_of_several: bool
) -> np.ndarray:
    """Mark the rows with a close of zero, and either no other value or a volume of zero."""
    is_zero = body.numbers[close_column].values == 0
    other_columns = [column for column in roles.values() if column != close_column]
    # In a wide file, one zero is the asset's whole row. In a lone column, it is a wrong price.
    if not other_columns and not is_one_of_several:
        return np.zeros_like(is_zero)
    did_not_trade = np.ones_like(is_zero)
    for column in other_columns:
        did_not_trade &= ~(body.numbers[column].values > 0)
    if roles.get("volume") in other_columns:
        did_not_trade |= body.numbers[roles["volume"]].values == 0
    return is_zero & did_not_trade
