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

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> prices = bn.load_sp500()
    >>> prices.shape
    (5031, 6)
    >>> print(f"{prices.loc['2018-12-31', 'close']:.2f}")
    2506.85
    """
    return _load("sp500")


def load_nasdaq() -> pd.DataFrame:
    """Load the NASDAQ Composite's daily prices from 1999 to 2018.

    Returns
    -------
    DataFrame
        ``open``, ``high``, ``low``, ``close``, ``adj_close`` and ``volume``, oldest first.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> prices = bn.load_nasdaq()
    >>> prices.shape
    (5031, 6)
    >>> print(f"{prices.loc['2018-12-31', 'close']:.2f}")
    6635.28
    """
    return _load("nasdaq")


def _load(name: str) -> pd.DataFrame:
    """Read one of arch's files of prices, and give its columns this library's names."""
    # Importing arch.data would import all of arch and statsmodels, which takes a second.
    spec = find_spec("arch")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("The sample data comes with the arch package. Install arch.")
    arch_folder = Path(spec.origin).parent
    frame = pd.read_csv(arch_folder / "data" / name / f"{name}.csv.gz")
    frame.columns = frame.columns.str.lower().str.replace(" ", "_")
    frame["date"] = pd.to_datetime(frame["date"], format="%m/%d/%Y")
    return frame.set_index("date").astype(float)
