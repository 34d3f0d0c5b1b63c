"""The prices that the benchmarks read, and the split that they share.

They come from the folder in SKFORECAST_BN_DATA: the six markets of docs/accuracy.md if it has
those, and else all its price files. Without a folder, they are the two indices that arch ships.
"""

import os
import warnings
from functools import cache
from pathlib import Path

import pandas as pd

import skforecast_bn as lib
from skforecast_bn.data import closing_prices
from skforecast_bn.io import asset_name_of_file, price_files

_GIVEN = os.environ.get("SKFORECAST_BN_DATA")
DATA = Path(_GIVEN or Path(__file__).parents[2] / "shared" / "data")
SIX_MARKETS = ("nikkei225", "toyota_7203", "topix", "sp500", "dax", "usdjpy")
BARS = tuple(f"bars/{n}" for n in ("aapl", "cac", "canon", "dji", "honda", "nasdaq", "rut", "spy"))
_FEWEST_ROWS = 1000


def has(*names):
    return all((DATA / f"{name}.csv").exists() for name in names)


def needs(figure, *names):
    """Whether the files for a figure are there. If not, say which it would take."""
    if not has(*names):
        files = ", ".join(f"{name}.csv" for name in names)
        print(f"\nSkipped: {figure}. That needs {files} in the folder SKFORECAST_BN_DATA.")
    return has(*names)


def table(name):
    return pd.read_csv(DATA / f"{name}.csv", index_col="date", parse_dates=True)


def load(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lib.DataWarning)
        return _closes(lib.read_prices(DATA / f"{name}.csv"))


def _closes(prices):
    """Give bars whose close is the adjusted one."""
    factor = closing_prices(prices) / prices.get("close", closing_prices(prices))
    bars = prices.filter(["open", "high", "low"]).mul(factor, axis=0)
    return bars.assign(close=closing_prices(prices), **prices.filter(["volume"]))


def samples():
    return {"sp500": _closes(lib.load_sp500()), "nasdaq": _closes(lib.load_nasdaq())}


@cache
def markets():
    """Return each market's prices by name, and say which they are."""
    if has(*SIX_MARKETS):
        return {name: load(name)["1985":] for name in SIX_MARKETS}
    if _GIVEN and not DATA.is_dir():
        raise SystemExit(f"SKFORECAST_BN_DATA is {DATA}, which is no folder.")
    found = {}
    for path in price_files(DATA) if _GIVEN and any(DATA.iterdir()) else ():
        try:
            if len(prices := lib.read_prices(path)) < _FEWEST_ROWS:
                raise ValueError(f"{path} has fewer than {_FEWEST_ROWS:,} rows.")
            found[asset_name_of_file(path)] = _closes(prices)
        except ValueError as error:
            print(f"Left out: {error}")
    print(
        f"Running on {', '.join(found) or 'the S&P 500 and NASDAQ samples'}. The figures in the "
        "docs need the six markets of docs/accuracy.md, in the folder SKFORECAST_BN_DATA."
    )
    return found or samples()


def panels(paths=()):
    """Return the closes of the given panels, or of those in the data folder, or of the markets."""
    paths = list(map(Path, paths)) or sorted(DATA.glob("panels/*"))
    if paths:
        return {path.stem: lib.read_panel(path) for path in paths}
    print("The figures in the docs need panels of the Dow 30 and the FTSE 100.")
    return {"markets": lib.read_panel(markets() if len(markets()) > 1 else samples())}


def returns_of(name):
    return lib.log_returns(load(name)["close"]["1985":]).rename(name)


def last_training_day(series):
    return series.index[int(0.6 * len(series)) - 1]


def paper_training_returns(name="nikkei225"):
    """Return the network paper's training returns, or without them the S&P 500 sample's."""
    close = load(name)["close"] if has(name) else lib.load_sp500()["close"]
    return lib.log_returns(close)["1985-02-22" : "2008-12-30" if has(name) else None]


def show(title, table, digits=4):
    print(f"\n{title}\n\n{table.to_string(float_format=f'%.{digits}f', na_rep='-')}", flush=True)


def realized_sets():
    """Return the percent returns and the realised variances of three indices."""
    sets = {}
    for name in ("spx", "dji", "cac"):
        frame = table(f"realized/{name}")
        returns = frame["ret"] if "ret" in frame else lib.log_returns(frame["close"])
        sets[name] = returns.dropna(), frame["rv"]
    return sets
