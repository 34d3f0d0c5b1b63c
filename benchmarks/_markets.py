"""The market data that the benchmarks read, and the split that they share."""

import os
from pathlib import Path

import pandas as pd

import skforecast_bn as lib

DATA = Path(os.environ.get("SKFORECAST_BN_DATA", Path(__file__).parents[2] / "shared" / "data"))
SIX_MARKETS = ("nikkei225", "toyota_7203", "topix", "sp500", "dax", "usdjpy")
BARS = tuple(f"bars/{n}" for n in ("aapl", "cac", "canon", "dji", "honda", "nasdaq", "rut", "spy"))


def load(name):
    path = DATA / f"{name}.csv"
    if not path.exists():
        raise SystemExit(
            f"{path} is missing. The project ships no market data: set SKFORECAST_BN_DATA to a "
            "folder that holds this file."
        )
    return pd.read_csv(path, index_col="date", parse_dates=True)


def returns_of(name):
    return lib.log_returns(load(name)["close"]["1985":]).rename(name)


def last_training_day(series):
    return series.index[int(0.6 * len(series)) - 1]


def paper_training_returns(name="nikkei225"):
    return lib.log_returns(load(name)["close"])["1985-02-22":"2008-12-30"]


def show(title, table, digits=4):
    print(f"\n{title}\n\n{table.to_string(float_format=f'%.{digits}f', na_rep='-')}", flush=True)


def realized_sets():
    """Return the percent returns and the realised variances of three indices."""
    sets = {}
    for name in ("spx", "dji", "cac"):
        frame = load(f"realized/{name}")
        returns = frame["ret"] if "ret" in frame else lib.log_returns(frame["close"])
        sets[name] = returns.dropna(), frame["rv"]
    return sets


def panels(paths=()):
    """Return the closes of the given panels, or of those in the data folder, or of the samples."""
    paths = list(map(Path, paths)) or sorted(DATA.glob("panels/*"))
    if paths:
        return {path.stem: lib.read_panel(path) for path in paths}
    return {"samples": lib.read_panel({"S&P 500": lib.load_sp500(), "NASDAQ": lib.load_nasdaq()})}
