"""The market data that the benchmarks read, and the split that they share."""

import os
from pathlib import Path

import pandas as pd

DATA = Path(os.environ.get("SKFORECAST_BN_DATA", Path(__file__).parents[2] / "shared" / "data"))
SIX_MARKETS = ("nikkei225", "toyota_7203", "topix", "sp500", "dax", "usdjpy")
FIRST_YEAR = "1985"
TRAIN_SHARE = 0.6


def load(name: str) -> pd.DataFrame:
    path = DATA / f"{name}.csv"
    if not path.exists():
        raise SystemExit(
            f"{path} is missing. The project ships no market data: set SKFORECAST_BN_DATA to a "
            "folder that holds this file."
        )
    return pd.read_csv(path, index_col="date", parse_dates=True)
