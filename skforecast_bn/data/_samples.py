"""Sample prices, from the files that arch ships."""

from importlib.util import find_spec
from pathlib import Path

import pandas as pd


def load_sp500() -> pd.DataFrame:
    """Load the S&P 500's daily prices from 1999 to 2018.

    Returns
    -------
    DataFrame
        ``open``, ``high``, ``low``, ``close``, ``adj_close`` and ``volume``, oldest first.
    """
    return _load("sp500")


def load_nasdaq() -> pd.DataFrame:
    """Load the NASDAQ Composite's daily prices from 1999 to 2018.

    Returns
    -------
    DataFrame
        ``open``, ``high``, ``low``, ``close``, ``adj_close`` and ``volume``, oldest first.
    """
    return _load("nasdaq")


def _load(name: str) -> pd.DataFrame:
    # Importing arch.data would import all of arch and statsmodels, which takes a second.
    spec = find_spec("arch")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("The sample data comes with the arch package. Install arch.")
    frame = pd.read_csv(Path(spec.origin).parent / "data" / name / f"{name}.csv.gz")
    frame.columns = frame.columns.str.lower().str.replace(" ", "_")
    frame["date"] = pd.to_datetime(frame["date"], format="%m/%d/%Y")
    return frame.set_index("date").astype(float)
