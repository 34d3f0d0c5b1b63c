"""The frame that a file's rows make: sorted, and checked column against column."""

from collections.abc import Iterator

import pandas as pd

from skforecast_bn._text import counted, in_all
from skforecast_bn._validation import label_text


def tidy(prices: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Sort oldest first, and keep the last row of a repeated date."""
    if not (prices.index.is_monotonic_increasing or prices.index.is_monotonic_decreasing):
        notes.append("The rows are not in date order, and were sorted.")
    if not prices.index.is_unique:
        repeated = prices[prices.index.duplicated(keep=False)]
        differs = repeated.groupby(level=0).nunique(dropna=False).max(axis=1) > 1
        what = f"{differs.sum()} with conflicting values" if differs.any() else "with equal values"
        notes.append(
            f"Found {counted(len(differs), 'repeated date')}, {what}, first "
            f"{label_text(differs.idxmax())}. "
            "The last row of each was kept, and its duplicates dropped."
        )
        prices = prices[~prices.index.duplicated(keep="last")]
    return prices if prices.index.is_monotonic_increasing else prices.sort_index()


def inspect(prices: pd.DataFrame) -> Iterator[str]:
    """Describe closes that are incomplete or out of range."""
    dates = prices.index
    if "adj_close" in prices and 0 < (missing := prices["adj_close"].isna().sum()) < len(prices):
        yield f"adj_close is missing on {counted(missing, 'row')}, so only close is complete."
    if {"close", "low", "high"} <= set(prices):
        close, low, high = (prices[column].to_numpy() for column in ("close", "low", "high"))
        outside = (close < low * 0.9999) | (close > high * 1.0001)
        # A closing auction or a settlement can lie a little outside the traded range.
        far = (close < low * 0.99) | (close > high * 1.01)
        if far.any() or outside.mean() > 0.01:
            yield (
                f"The close lies outside low..high on {label_text(dates[outside.argmax()])}"
                f"{in_all(outside.sum())}. Check that the columns belong together."
            )
