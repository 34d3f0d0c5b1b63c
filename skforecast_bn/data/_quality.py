"""Signs that a price table is not what its user takes it for."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from skforecast_bn._text import counted
from skforecast_bn._validation import label_text

_SPLITS = np.array([2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100, 200, 1000])
_SPLIT_TOLERANCE = 0.08
_GAP_DAYS, _GAP_STEPS = 14, 5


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
    """Describe long gaps, likely splits, and closes that are incomplete or out of range."""
    dates = prices.index
    steps = dates[1:] - dates[:-1]
    if len(steps):
        long = steps > max(pd.Timedelta(days=_GAP_DAYS), _GAP_STEPS * steps.median())
        if long.any():
            k = steps.argmax()
            yield (
                f"There is a gap of {steps[k].days} days from {label_text(dates[k])} to "
                f"{label_text(dates[k + 1])}{_in_all(long.sum())}. A return across it spans it all."
            )
    for column in ("close", "adj_close"):
        if column in prices and (found := _find_splits(prices[column].to_numpy())):
            k, ratio = found[0]
            yield (
                f"{column} changes by a factor of {ratio:.3g} on {label_text(dates[k])}"
                f"{_in_all(len(found))}, which looks like an unadjusted split. Use adjusted prices."
            )
    if "adj_close" in prices and 0 < (missing := prices["adj_close"].isna().sum()) < len(prices):
        yield f"adj_close is missing on {counted(missing, 'row')}, so only close is complete."
    if {"close", "low", "high"} <= set(prices):
        close, low, high = (prices[column].to_numpy() for column in ("close", "low", "high"))
        outside = (close < low * 0.9999) | (close > high * 1.0001)
        if outside.any():
            yield (
                f"The close lies outside low..high on {label_text(dates[outside.argmax()])}"
                f"{_in_all(outside.sum())}. Check that the columns belong together."
            )


def _in_all(count: int) -> str:
    return f" ({count} such in all)" if count > 1 else ""


def _find_splits(prices: np.ndarray) -> list[tuple[int, float]]:
    moves = np.diff(np.log(prices))
    found = []
    for k in np.flatnonzero(np.abs(moves) > np.log(2) - _SPLIT_TOLERANCE)[:1000]:
        # A market that often moves this much, or comes straight back, has not split.
        others = np.abs(np.concatenate([moves[max(k - 5, 0) : k], moves[k + 1 : k + 6]]))
        whole = np.abs(abs(moves[k]) - np.log(_SPLITS)).min() < _SPLIT_TOLERANCE
        if whole and abs(moves[k]) > 3 * others.max(initial=0):
            found.append((int(k) + 1, float(np.exp(moves[k]))))
    return found
