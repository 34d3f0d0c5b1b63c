"""The steps of the reader, in their order."""

import re
from dataclasses import replace
from typing import Any

import pandas as pd

from skforecast_bn.io.files._blocks import find_block_starts, split_blocks
from skforecast_bn.io.files._cells import open_grids
from skforecast_bn.io.files._frame import (
    compound_returns,
    describe_suspect_closes,
    refuse_contradictions,
    sort_and_drop_repeats,
)
from skforecast_bn.io.files._grid import Grid
from skforecast_bn.io.files._layout import find_layout, take_sample
from skforecast_bn.io.files._request import Request
from skforecast_bn.io.files._roles import Roles, choose_ticker
from skforecast_bn.io.files._sample import Sample
from skforecast_bn.io.files._values import read_values

Frames = dict[str, pd.DataFrame]

# No title, or one that a spreadsheet gave by itself, such as Sheet1.
_DEFAULT_TITLE = re.compile(
    r"(sheet|tabelle|feuil|hoja|foglio|лист|シート|工作表)?\s?\d?", re.IGNORECASE
)
_ADVICE_ON_EQUAL_NAMES = {"sheet": "Set sheet= to the one to read.", "block": "Name each asset."}


def read_source(source: Any, request: Request) -> tuple[Frames, list[str]]:
    """Return each series by its ticker or by "", and notes on what was dropped or looks wrong."""
    notes: list[str] = []
    grids = open_grids(source, request, notes)
    if len(grids) == 1:
        frames = _read_grid(grids[0], request, notes)
    else:
        frames = _read_several_grids(grids, "sheet", request, notes)
    distinct_notes = list(dict.fromkeys(notes))
    return frames, distinct_notes


def _read_grid(grid: Grid, request: Request, notes: list[str]) -> Frames:
    """Read a grid that is one table, or several blocks side by side."""
    sample = take_sample(grid, request)
    block_starts = []
    if request.names is None:
        block_starts = find_block_starts(sample)
    if not block_starts:
        return _read_table(sample, notes)

    blocks = split_blocks(grid, block_starts)
    if request.wanted == "columns":
        tables = [_read_table(take_sample(block, request), notes)[""] for block in blocks]
        return {"": pd.concat(tables, axis=1, sort=True)}
    if request.wanted == "all":
        return _read_several_grids(blocks, "block", request, notes)

    ticker = request.ticker
    request_for_all = replace(request, wanted="all", ticker=None)
    # In a table of one column an asset, close= picks an asset just as ticker= does.
    if request.close is not None and sample.header.names.count(request.close) == 1:
        ticker = request.close
        request_for_all = replace(request_for_all, close=None)
    frames = _read_several_grids(blocks, "block", request_for_all, notes)
    return {"": frames[choose_ticker(list(frames), ticker)]}


def _read_several_grids(grids: list[Grid], kind: str, request: Request, notes: list[str]) -> Frames:
    """Read the assets of several grids, each of which is a "sheet" or a "block"."""
    assets: Frames = {}
    for number, grid in enumerate(grids, start=1):
        prefix = f"{kind.capitalize()} {grid.title or number!r}: "
        grid_notes: list[str] = []
        try:
            frames = _read_grid(grid, request, grid_notes)
        except ValueError as error:
            raise ValueError(f"{prefix}{error}") from None
        notes += [prefix + note for note in grid_notes]

        for name, frame in frames.items():
            if len(frames) == 1:
                name = _name_lone_asset(grid.title, name, frame)
            if name in assets:
                advice = _ADVICE_ON_EQUAL_NAMES[kind]
                raise ValueError(f"Two {kind}s have a series called {name!r}. {advice}")
            assets[name] = frame
    return assets


def _name_lone_asset(title: str, ticker: str, frame: pd.DataFrame) -> str:
    """Name the one asset of a sheet or a block: by its ticker, its title, or its heading."""
    heading: str = frame.attrs["columns"].get("close", "close")
    if frame.shape[1] == 1 and heading.endswith(f" {ticker}"):  # Close Brothers is one name.
        return heading
    if ticker:
        return ticker
    if not _DEFAULT_TITLE.fullmatch(title):
        return title
    if title and "close" in heading.lower():  # Even Sheet1 tells assets apart better than Close.
        return title
    return heading


def _read_table(sample: Sample, notes: list[str]) -> Frames:
    """Find the layout of one table, read its values, and sort and check each series."""
    request = sample.request
    layout = find_layout(sample, notes)
    frames = read_values(layout, notes)
    first_roles = next(iter(layout.series.values()))
    for ticker, frame in frames.items():
        series_notes: list[str] = []
        frame = sort_and_drop_repeats(frame, request.in_span(frame.index), series_notes)
        if request.wanted != "columns":
            roles = layout.series.get(ticker) or first_roles  # A long table's tickers share them.
            frame = _finish_series(frame, roles, sample, series_notes)
        frames[ticker] = frame

        # A note on a wide file's one column of dates holds for all its assets.
        is_column_of_wide_file = len(layout.series) > 1 and len(frame.columns) == 1
        if len(frames) > 1 and not is_column_of_wide_file:
            series_notes = [f"{ticker}: {note}" for note in series_notes]
        notes += series_notes
    return frames


def _finish_series(
    frame: pd.DataFrame, roles: Roles, sample: Sample, notes: list[str]
) -> pd.DataFrame:
    """Compound returns, or check the roles against the numbers. Record the columns' names."""
    request = sample.request
    names = {role: sample.header.name(column) for role, column in roles.items()}
    if request.returns is not None:
        role = "close" if "close" in frame else "adj_close"
        names["close"] = names[role]
        frame = compound_returns(frame[role], request.returns)
    elif len(roles) > 1:
        refuse_contradictions(frame, names, close_was_chosen=request.close is not None)
        notes += describe_suspect_closes(frame[request.in_span(frame.index)])
    frame.attrs["columns"] = {role: names[role] for role in frame}
    return frame
