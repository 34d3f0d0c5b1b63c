"""The steps of the reader, in their order."""

import os

import pandas as pd

from skforecast_bn.data.files._bytes import read_bytes
from skforecast_bn.data.files._cells import open_grid
from skforecast_bn.data.files._frame import inspect, tidy
from skforecast_bn.data.files._layout import find_columns, find_layout
from skforecast_bn.data.files._request import Request
from skforecast_bn.data.files._values import read_numbers, read_values


def read_table(path: str | os.PathLike[str], request: Request) -> tuple[pd.DataFrame, list[str]]:
    """Return every column of numbers by date, and notes. A list of dates has no column."""
    notes: list[str] = []
    grid = open_grid(read_bytes(path), request.encoding, request.sheet, need_numbers=False)
    header, roles = find_columns(grid.head)
    return tidy(read_numbers(grid, header, roles, request, notes), notes), notes


def read_file(path: str | os.PathLike[str], request: Request) -> tuple[pd.DataFrame, list[str]]:
    """Return a file's prices, and notes on whatever was dropped or looks wrong."""
    notes: list[str] = []
    grid = open_grid(read_bytes(path), request.encoding, request.sheet)
    header, roles = find_layout(grid.head, request, notes)
    prices = tidy(read_values(grid, header, roles, request, notes), notes)
    labels = dict(enumerate(header.names))
    prices.attrs["columns"] = {r: labels.get(roles[r]) or f"column {roles[r] + 1}" for r in prices}
    return prices, [*notes, *inspect(prices)]
