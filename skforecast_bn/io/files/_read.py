"""The steps of the reader, in their order."""

import re
from dataclasses import replace
from typing import Any

import pandas as pd

from skforecast_bn.io.files._blocks import block_starts, split_blocks
from skforecast_bn.io.files._cells import Grid, open_grids
from skforecast_bn.io.files._frame import from_returns, inspect, refuse_contradictions, tidy
from skforecast_bn.io.files._layout import choose_ticker, find_layout, take_sample
from skforecast_bn.io.files._request import Request
from skforecast_bn.io.files._sample import Sample
from skforecast_bn.io.files._values import read_values

Frames = dict[str, pd.DataFrame]
_UNTITLED = re.compile(
    r"(sheet|tabelle|feuil|hoja|foglio|лист|シート|工作表)?\s?\d?", re.IGNORECASE
)


def read_source(source: Any, request: Request) -> tuple[Frames, list[str]]:
    """Return each series by its ticker or by "", and notes on what was dropped or looks wrong."""
    notes: list[str] = []
    grids = open_grids(source, request, notes)
    if len(grids) == 1:
        frames = _read_grid(grids[0], request, notes)
    else:
        frames = _read_parts(grids, "sheet", request, notes)
    return frames, list(dict.fromkeys(notes))


def _read_grid(grid: Grid, request: Request, notes: list[str]) -> Frames:
    sample = take_sample(grid, request)
    starts = block_starts(sample) if request.names is None else []
    if not starts:
        return _read_table(sample, request, notes)
    blocks = split_blocks(grid, starts)
    if request.wanted == "columns":
        tables = [_read_table(take_sample(block, request), request, notes)[""] for block in blocks]
        return {"": pd.concat(tables, axis=1, sort=True)}
    if request.wanted == "all":
        return _read_parts(blocks, "block", request, notes)
    # In a table of one column an asset, close= picks an asset just as ticker= does.
    names_asset = request.close is not None and sample.header.names.count(request.close) == 1
    close = None if names_asset else request.close
    every = replace(request, wanted="all", ticker=None, close=close)
    frames = _read_parts(blocks, "block", every, notes)
    ticker = choose_ticker(list(frames), request.close if names_asset else request.ticker)
    return {"": frames[ticker]}


def _read_parts(parts: list[Grid], kind: str, request: Request, notes: list[str]) -> Frames:
    """Read the assets of several sheets or blocks. A part with one asset gives it its title."""
    assets: Frames = {}
    for number, part in enumerate(parts, 1):
        label = f"{kind.capitalize()} {part.title or number!r}: "
        own: list[str] = []
        try:
            frames = _read_grid(part, request, own)
        except ValueError as error:
            raise ValueError(f"{label}{error}") from None
        notes += [label + note for note in own]
        for name, frame in frames.items():
            if len(frames) == 1:
                name = _name_of_part(part, name, frame)
            if name in assets:
                cure = "Set sheet= to the one to read." if kind == "sheet" else "Name each asset."
                raise ValueError(f"Two {kind}s have a series called {name!r}. {cure}")
            assets[name] = frame
    return assets


def _name_of_part(part: Grid, ticker: str, frame: pd.DataFrame) -> str:
    heading: str = frame.attrs["columns"].get("close", "close")
    if frame.shape[1] == 1 and heading.endswith(f" {ticker}"):  # Close Brothers is one name.
        ticker = heading
    if not _UNTITLED.fullmatch(part.title):
        return ticker or part.title
    called_close = "close" in heading.lower()
    return ticker or (part.title if part.title and called_close else heading)


def _read_table(sample: Sample, request: Request, notes: list[str]) -> Frames:
    layout = find_layout(sample, request, notes)
    frames = read_values(layout, request, notes)
    for ticker, frame in frames.items():
        own: list[str] = []
        frame = tidy(frame, request.in_span(frame.index), own)
        if request.wanted != "columns":
            roles = layout.series.get(ticker) or next(iter(layout.series.values()))
            names = {role: sample.header.name(k) for role, k in roles.items()}
            if request.returns is not None:
                frame = from_returns(frame["close"], request.returns)
            elif len(roles) > 1:
                refuse_contradictions(frame, names, told=request.close is not None)
                own += inspect(frame[request.in_span(frame.index)])
            frame.attrs["columns"] = {role: names[role] for role in frame}
        frames[ticker] = frame
        # A wide file has one column of dates.
        shared = len(layout.series) > 1 and len(frame.columns) == 1
        notes += [note if len(frames) == 1 or shared else f"{ticker}: {note}" for note in own]
    return frames
