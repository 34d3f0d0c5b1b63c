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


@cache
def panel(tickers, long):
    days = pd.bdate_range("2000", periods=5000, name="Date")
    steps = np.random.default_rng(0).standard_normal((5000, tickers)) / 100
    closes = pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), days).add_prefix("T").round(3)
    path = Path(folder().name) / f"panel {tickers} {long}.csv"
    (closes.rename_axis(columns="Ticker").stack().rename("Close") if long else closes).to_csv(path)
    return path


def panel_case(long):
    def read(tickers):
        path = panel(tickers, long)
        return lambda: lib.read_panel(path)

    def peer(tickers):
        path = panel(tickers, long)
        if not long:
            return lambda: pd.read_csv(path, index_col="Date", parse_dates=True)
        return lambda: pd.read_csv(path, parse_dates=["Date"]).pivot(index="Date", columns="Ticker")

    name = f"read_panel, {'long' if long else 'wide'}"
    return Case(name, 500, read, "pandas read_csv" + " and pivot" * long, peer, 0.33, larger=False)


CASES = [
    panel_case(long=False),
    panel_case(long=True),
    Case("read_prices", 100_000, ours, "pandas read_csv", plain_pandas),
    Case("read_prices", 1_000_000, ours, "pandas read_csv", plain_pandas, 0.67, larger=False),
]
