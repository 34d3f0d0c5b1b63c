"""The series that a run over many is given."""

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from skforecast_bn._utils import Outcome, merge_notes, warn
from skforecast_bn.data import as_series, closing_prices, log_returns, to_pandas
from skforecast_bn.io import read_prices


def name_entries(series: Any) -> dict[str, Any]:
    """Read a dict, a list or a frame of series as a dict."""
    series = to_pandas(series)
    if isinstance(series, pd.Series | str | os.PathLike):
        raise ValueError("series must be a dict, a list or a DataFrame of several series.")
    if isinstance(series, pd.DataFrame):  # A missing row is a day on which only others traded.
        pairs = [(name, column.dropna()) for name, column in series.items()]
    elif isinstance(series, Mapping):
        pairs = list(series.items())
    else:
        pairs = [(s if isinstance(s, str | os.PathLike) else k, s) for k, s in enumerate(series)]
    entries = {str(name): source for name, source in pairs}
    if not entries or len(entries) < len(pairs):
        raise ValueError("series must hold at least one series, and no name twice.")
    return entries


def load_entry(source: Any) -> tuple[pd.Series, pd.DataFrame | None]:
    """Return a series' returns, and its prices if it has come with them."""
    if isinstance(source, str | os.PathLike):
        prices = read_prices(source)
        return log_returns(closing_prices(prices)), prices
    made = source() if callable(source) else source
    returns, prices = made if callable(source) and isinstance(made, tuple) else (made, None)
    return as_series(returns, "returns", allow_nan=True), prices


def followed_by(loading: Outcome, result: Outcome) -> Outcome:
    """Put the warnings of a series' loading before those of its result."""
    return Outcome(result.value, result.error, merge_notes(loading.warnings + result.warnings))


def tell_failures(outcomes: Mapping[str, Outcome]) -> None:
    """Warn if any series failed."""
    if failed := [name for name, outcome in outcomes.items() if outcome.error]:
        warn(
            f"{len(failed)} of {len(outcomes)} series failed. The first is {failed[0]}: "
            f"{outcomes[failed[0]].error}"
        )
