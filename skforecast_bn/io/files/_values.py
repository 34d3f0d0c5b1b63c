"""The body's cells, as dated numbers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, choices, counted
from skforecast_bn.data.parsing import (
    PRICES,
    VALUES,
    clean,
    evidence,
    find_decimals,
    parse_numbers,
    whole_numbers,
)
from skforecast_bn.io.files._header import is_record
from skforecast_bn.io.files._layout import Layout, choose_ticker
from skforecast_bn.io.files._request import RETURNS_ADVICE, Request
from skforecast_bn.io.files._sample import Sample

_FEW, _FEW_SHARE = 2, 0.05  # More bad rows than this are no slips, and dropping them no cure.
_ALONE = {role: pd.Index([role]) for role in VALUES}


@dataclass(frozen=True)
class Body:
    """The cells by line number, their dates, and each value column's numbers and bad cells.

    ``in_span`` marks the rows that will be used. Only their faults are told or refused.
    """

    cells: pd.DataFrame
    dates: pd.DatetimeIndex
    numbers: dict[int, tuple[Floats, np.ndarray]]
    date_column: int
    in_span: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Body":
        numbers = {k: (values[rows], bad[rows]) for k, (values, bad) in self.numbers.items()}
        return Body(
            self.cells.iloc[rows], self.dates[rows], numbers, self.date_column, self.in_span[rows]
        )

    def first(self, rows: np.ndarray, column: int) -> str:
        """Show the first of some cells."""
        more = f" ({rows.sum()} such lines in all)" if rows.sum() > 1 else ""
        cell = self.cells[column].iloc[rows.argmax()]
        text = "" if pd.isna(cell) else str(cell)[:40]
        return f"{text!r} on line {self.cells.index[rows.argmax()]}{more}"


def read_values(layout: Layout, request: Request, notes: list[str]) -> dict[str, pd.DataFrame]:
    """Return each series' columns under their roles, in the file's order of rows."""
    sample = layout.sample
    body = _read_body(
        sample, sorted({k for r in layout.series.values() for k in r.values()}), notes
    )
    if request.wanted == "columns":
        return {"": _plain_columns(body, layout.series[""], notes)}
    parts = dict(_by_ticker(body, sample, request)) or {"": body}
    if len(layout.series) > 1:  # In a wide file an empty cell is a holiday, and needs no note.
        dated = _dated_rows(body, request, notes)
        dated = replace(dated, dates=dated.dates.rename("date"))
        frames = {
            name: _read_series(dated, roles, sample, notes, name)
            for name, roles in layout.series.items()
        }
    else:
        ((own, roles),) = layout.series.items()
        frames = {
            name or own: _read_series(
                _dated_rows(part, request, notes, roles),
                roles,
                sample,
                notes,
                name * (len(parts) > 1),
            )
            for name, part in parts.items()
        }
    empty = [name for name, frame in frames.items() if not len(frame)]
    if len(empty) == len(frames):
        raise ValueError("No row has both a date and a value.")
    if empty:
        notes.append(f"Left out {choices(empty)}, for which the file has no price.")
    return {name: frame for name, frame in frames.items() if len(frame)}


def _read_body(sample: Sample, columns: list[int], notes: list[str]) -> Body:
    grid, header, decimal = sample.grid, sample.header, sample.request.decimal
    width = max(len(header.names) or sample.usual_width, max([*columns, *sample.keys.values()]) + 1)
    if grid.separator != ",":  # Only a comma can also be part of a number that has spilt over.
        width = max(width, sample.usual_width)
    marks = {k: sample.marks.get(k) for k in columns}
    mark = next(iter(marks.values()), None)
    # pandas may convert numbers itself only when the first rows leave one reading.
    settled = (
        len(set(marks.values())) == 1 and mark not in (None, grid.separator) and not sample.doubt
    )
    cells = grid.body(header.start, width, columns if settled else (), mark or ".")
    if grid.separator == " ":
        _check_complete(cells, width)
    if decimal is None and not settled:
        for k in columns:
            cells[k] = whole_numbers(cells[k])
        texts = {k: sample.cells[k] for k in sample.numeric} | {
            k: cells[k] for k in columns if cells[k].dtype.kind == "O"
        }
        marks, doubt = find_decimals(texts, sample.presumed, columns)
        if doubt:
            raise ValueError(
                f"The number {doubt!r} is ambiguous: its mark may be a decimal mark or a thousands "
                "separator. Set decimal= to '.' or ','."
            )
    numbers = {k: parse_numbers(cells[k], marks.get(k) or ".") for k in columns}
    for k, (_, bad) in numbers.items():
        if (
            decimal
            and bad.mean() > 0.2
            and not parse_numbers(cells[k], other := ".,".replace(decimal, ""))[1].all()
        ):
            raise ValueError(
                f"The numbers do not fit decimal={decimal!r}. Set decimal= to {other!r}."
            )
    dates = sample.dates(cells, notes)
    date_column = next(iter(sample.keys.values()))
    return Body(cells, dates, numbers, date_column, sample.request.in_span(dates))


def _check_complete(cells: pd.DataFrame, width: int) -> None:
    """Between spaces an empty cell leaves no trace, and shifts the cells after it."""
    if cells[0].isin(["...", ".."]).any():
        raise ValueError("The table was printed with rows left out (...). Save all of it as CSV.")
    short = cells[_blank(cells[width - 1]) & ~_blank(cells[1])]
    for line, row in short.iterrows():
        if is_record(row.dropna().tolist()[:2]):
            raise ValueError(
                f"Line {line} has fewer cells than the header, and spaces do not show which one is "
                "missing. Save the file with commas or tabs."
            )


def _blank(column: pd.Series) -> np.ndarray:
    blank = column.isna().to_numpy(copy=True)
    if column.dtype.kind == "O" and not blank.all():
        codes, distinct = pd.factorize(column.to_numpy(dtype=object))
        return np.array([*(not clean(cell) for cell in distinct), True])[codes]
    return blank


def _by_ticker(body: Body, sample: Sample, request: Request) -> Iterator[tuple[str, Body]]:
    """Split a long file. Rows that are no ticker's, such as a footer, stay with a lone ticker."""
    column = sample.keys.get("ticker")
    if column is None and "label" in sample.keys:
        dates = body.dates.dropna()
        column = sample.keys["label"] if dates.nunique() < 0.8 * len(dates) else None
    if column is None:
        return
    codes, names = pd.factorize(body.cells[column])
    dated = body.dates.notna()
    real = [k for k in np.unique(codes[dated]) if k >= 0 and clean(names[k])]
    if len(real) > 1 and not np.isin(codes[dated], real).all():
        raise ValueError("There are several tickers, and some rows name none. Fill them in.")
    if real and request.wanted == "one":
        wanted = choose_ticker([names[k] for k in real], request.ticker)
        others = [k for k in real if str(names[k]) != wanted]
        yield wanted.strip(), body[~np.isin(codes, others)] if others else body
        return
    order = np.argsort(codes, kind="stable")
    bounds = np.searchsorted(codes[order], np.arange(len(names) + 1))
    for k in real:
        yield str(names[k]).strip().removesuffix(".0"), body[order[bounds[k] : bounds[k + 1]]]


def _refuse_or_drop(
    body: Body, rows: np.ndarray, column: int, problem: str, drop: bool, notes: list[str]
) -> None:
    rows = rows & body.in_span
    if not rows.any():
        return
    if not drop:
        few = rows.sum() <= max(_FEW, _FEW_SHARE * len(rows))
        cure = ", or set drop_invalid= to skip such rows" * bool(few)
        raise ValueError(
            f"A row has {problem}: {body.first(rows, column)}. Correct the file{cure}."
        )
    notes.append(f"Dropped rows with {problem}: {body.first(rows, column)}.")


def _dated_rows(
    body: Body, request: Request, notes: list[str], roles: dict[str, int] | None = None
) -> Body:
    """Drop or refuse the rows that have no usable date, or too many cells."""
    cells, dated, overflow = body.cells, body.dates.notna(), body.cells.columns[-1]
    spilt = dated & ~_blank(cells[overflow])
    if dated.all() and not spilt.any():
        return body
    columns = [roles[_key(roles)]] if roles else list(body.numbers)
    valued = np.any([~np.isnan(body.numbers[k][0]) for k in columns], axis=0)
    inside = np.arange(len(cells)) < len(cells) - dated[::-1].argmax()
    for rows, column, problem in (
        (spilt, overflow, "more cells than columns (an unquoted comma?)"),
        (~dated & valued & inside, body.date_column, "an unreadable date"),
    ):
        if rows.any():
            _refuse_or_drop(body, rows, column, problem, request.drop_invalid, notes)
    stray = ~dated & (valued != inside) & body.in_span
    stray[stray] = ~(_blank(cells[body.date_column][stray]) & _blank(cells[columns[0]][stray]))
    if stray.any():
        example = body.first(stray[: stray.argmax() + 1], body.date_column)
        notes.append(f"Dropped {counted(stray.sum(), 'row')} without a date, first {example}.")
    return body[dated & ~spilt]


def _key(roles: dict[str, int]) -> str:
    return next(role for role in ("close", "adj_close", "volume") if role in roles)


def _read_series(
    body: Body, roles: dict[str, int], sample: Sample, notes: list[str], name: str
) -> pd.DataFrame:
    """Drop or refuse the rows that have no usable close. ``name`` says which of several this is."""
    request, key = sample.request, _key(roles)
    (values, unreadable), of = body.numbers[roles[key]], f" of {name}" * bool(name)
    keep, prices = ~np.isnan(values), key in PRICES and request.returns is None
    is_remark = bool(name) and not keep.any()  # A column of words, which begin far down.
    if unreadable.any() and not is_remark:
        _refuse_or_drop(
            body, unreadable, roles[key], f"an unreadable {key}{of}", request.drop_invalid, notes
        )
    missing = ~keep & ~unreadable & body.in_span
    if missing.any() and not name:
        example = body.first(missing[: missing.argmax() + 1], body.date_column)
        notes.append(f"Dropped {counted(missing.sum(), 'row')} without a {key}, first {example}.")
    if prices and (values <= 0).any():
        values, keep = _positive_prices(body, roles, sample, notes, of)
    columns = {}
    for role in (role for role in VALUES if role in roles):
        numbers, unreadable = (values, unreadable) if role == key else body.numbers[roles[role]]
        invalid = np.less_equal if role in PRICES else np.less
        if role != key and (bad := keep & (unreadable | invalid(numbers, 0))).any():
            told = bad & body.in_span
            if told.any():
                example = body.first(told, roles[role])
                notes.append(f"An invalid {role}{of} was read as missing: {example}.")
            numbers = np.where(bad, np.nan, numbers)
        columns[role] = numbers if keep.all() else numbers[keep]
    index = body.dates if keep.all() else body.dates[keep]
    # Series that share one index share its checks too.
    index = index if index.name == "date" else index.rename("date")
    if len(columns) == 1:  # Five times quicker to build, and a wide file has hundreds.
        return pd.DataFrame(columns[key][:, None], index, _ALONE[key].view(), copy=False)
    return pd.DataFrame(columns, index, copy=False)


def _positive_prices(
    body: Body, roles: dict[str, int], sample: Sample, notes: list[str], of: str
) -> tuple[Floats, np.ndarray]:
    """Tell what values of zero or below mean. Return the prices, and the rows to keep."""
    column = roles[_key(roles)]
    values = body.numbers[column][0]
    if "prc" in clean(sample.header.name(column)) and (values < 0).any():
        if (values[body.in_span] < 0).any():
            notes.append(
                f"A negative price{of} marks the middle of bid and ask, and was read without its "
                "sign."
            )
        values = np.abs(values)
    others = [body.numbers[k][0] for role, k in roles.items() if k != column and role in VALUES]
    # A market that did not trade has a row of zeros. In a wide file, one zero is the whole row.
    idle = (values == 0) & np.all([~(x > 0) for x in others], axis=0) & bool(others or of)
    if "volume" in roles and roles["volume"] != column:
        idle |= (values == 0) & (body.numbers[roles["volume"]][0] == 0)
    told = idle & body.in_span
    if told.any():
        example = body.first(told[: told.argmax() + 1], body.date_column)
        notes.append(
            f"Dropped {counted(told.sum(), 'row')}{of} written as zeros, as for a suspension, "
            f"first {example}."
        )
    wrong = (values <= 0) & ~idle
    if evidence.is_returns(values) and (values < 0).sum() > 0.15 * (~np.isnan(values)).sum():
        raise ValueError(
            f"The column {sample.header.name(column)!r} holds returns, not prices. "
            f"{RETURNS_ADVICE}."
        )
    if (values < 0).sum() > max(_FEW, _FEW_SHARE * len(values)) or (
        wrong.sum() > max(_FEW, 0.2 * len(values))
    ):
        raise ValueError(
            f"The series{of} reaches zero or below, first {body.first(wrong, column)}, as a yield "
            "or a spread does, so it has no returns. To forecast its changes, save them in a "
            "file, and read that with returns= set to 'percent'."
        )
    if wrong.any():
        _refuse_or_drop(
            body, wrong, column, f"a non-positive price{of}", sample.request.drop_invalid, notes
        )
    return values, values > 0


def _plain_columns(body: Body, columns: dict[str, int], notes: list[str]) -> pd.DataFrame:
    dated = body.dates.notna()
    for name, k in columns.items():
        if (bad := body.numbers[k][1] & dated & body.in_span).any():
            notes.append(f"An invalid {name} was read as missing: {body.first(bad, k)}.")
    table = {name: body.numbers[k][0] for name, k in columns.items()}
    return pd.DataFrame(table, index=body.dates.rename("date"))[dated]
