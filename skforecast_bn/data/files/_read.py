"""The steps of the reader, in their order."""

from typing import Any

import pandas as pd

from skforecast_bn.data.files._cells import open_grid
from skforecast_bn.data.files._frame import from_returns, inspect, refuse_contradictions, tidy
from skforecast_bn.data.files._layout import find_layout
from skforecast_bn.data.files._request import Request
from skforecast_bn.data.files._values import read_values


def read_source(source: Any, request: Request) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Return each series by its ticker or by "", and notes on what was dropped or looks wrong."""
    notes: list[str] = []
    layout = find_layout(open_grid(source, request), request, notes)
    frames, header = read_values(layout, request, notes), layout.sample.header
    for ticker, frame in frames.items():
        own: list[str] = []
        frame = tidy(frame, own)
        if request.wanted != "columns":
            roles = layout.series.get(ticker) or next(iter(layout.series.values()))
            names = {role: header.name(k) for role, k in roles.items()}
            if request.returns is not None:
                frame = from_returns(frame["close"], request.returns)
            elif len(roles) > 1:
                refuse_contradictions(frame, names, told=request.close is not None)
                own += inspect(frame)
            frame.attrs["columns"] = {role: names[role] for role in frame}
        frames[ticker] = frame
        shared = (
            len(layout.series) > 1 and len(frame.columns) == 1
        )  # A wide file has one column of dates.
        notes += [note if len(frames) == 1 or shared else f"{ticker}: {note}" for note in own]
    return frames, list(dict.fromkeys(notes))
