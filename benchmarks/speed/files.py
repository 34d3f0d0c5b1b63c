"""Reading a large CSV file."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import skforecast_bn as lib
from benchmarks._simulate import arma
from benchmarks.speed import Case


@cache
def folder():
    return tempfile.TemporaryDirectory()


@cache
def written(size):
    close, path = 1000 * np.exp(np.cumsum(arma(size)) / 5000), Path(folder().name) / f"{size}.csv"
    columns = {
        "Open": close,
        "High": close + 1,
        "Low": close - 1,
        "Close": close,
        "Volume": np.arange(size),
    }
    pd.DataFrame(columns, pd.date_range("2015", periods=size, freq="min", name="Date")).round(
        2
    ).to_csv(path)
    return path


def ours(size):
    path = written(size)
    return lambda: lib.read_prices(path)


def plain_pandas(size):
    path = written(size)
    return lambda: pd.read_csv(path, index_col="Date", parse_dates=True)


CASES = [
    Case("read_prices", 100_000, ours, "pandas read_csv", plain_pandas),
    Case("read_prices", 1_000_000, ours, "pandas read_csv", plain_pandas, 0.33, larger=False),
]
