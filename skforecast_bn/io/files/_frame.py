"""The frame that a file's rows make: sorted, and checked against its own numbers."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from skforecast_bn._utils import counted, in_all, label_text
from skforecast_bn.data.parsing import evidence

_FEWEST, _PROBE_ROWS = 10, 5000


def tidy(prices: pd.DataFrame, in_span: np.ndarray, notes: list[str]) -> pd.DataFrame:
    """Sort oldest first, and keep the last row of a repeated date. Notes are of rows in span."""
    used = prices.index if in_span.all() else prices.index[in_span]
    if not (used.is_monotonic_increasing or used.is_monotonic_decreasing):
        notes.append("The rows are not in date order, and were sorted.")
    if not prices.index.is_unique:
        repeated = prices[prices.index.duplicated(keep=False)]
        differs = repeated.groupby(level=0).nunique(dropna=False).max(axis=1) > 1
        if differs.sum() > max(5, 0.5 * prices.index.nunique()):
            raise ValueError(
                f"Most dates have several rows with different values, first "
                f"{label_text(differs.idxmax())}. If they are several tickers or times, the file "
                "needs a column named Ticker or Time."
            )
        differs = differs[differs.index.isin(used)]
        if len(differs):
            notes.append(_on_repeats(differs))
        prices = prices[~prices.index.duplicated(keep="last")]
    return prices if prices.index.is_monotonic_increasing else prices.sort_index()


def _on_repeats(differs: pd.Series) -> str:
    """Describe the repeated dates, given whether the rows of each differ."""
    what = f"{differs.sum()} with conflicting values" if differs.any() else "with equal values"
    return (
        f"Found {counted(len(differs), 'repeated date')}, {what}, first "
        f"{label_text(differs.idxmax())}. The last row of each was kept, and its duplicates "
        "dropped."
    )


def refuse_contradictions(prices: pd.DataFrame, names: Mapping[str, str], told: bool) -> None:
    """Refuse roles that the numbers rule out. ``told`` says that the user chose the close."""
    x = {role: prices[role].to_numpy()[-_PROBE_ROWS:] for role in prices}
    cure, name = "Set names= to the columns' true names.", lambda role: repr(names[role])
    if "high" in x and "low" in x and np.sum(x["high"] < x["low"]) > max(2, len(x["low"]) / 2):
        raise ValueError(
            f"The high, {name('high')}, is mostly below the low, {name('low')}. {cure}"
        )
    if "close" not in x or len(prices) < _FEWEST:
        return
    close = x["close"]
    moving = np.mean(np.diff(close) != 0) > 0.5
    if {"high", "low"} <= x.keys() and not told:
        low, high = x["low"], x["high"]
        outside = evidence.inside(close, low, high) < 0.3
        # An adjusted close lies outside the bar too, but no other column takes its place there.
        swapped = evidence.inside(low, close, high) > 0.9 or evidence.inside(high, low, close) > 0.9
        swapped = swapped and evidence.is_price_like(close, high)
        swapped = swapped and "open" in x and evidence.inside(x["open"], low, high) < 0.9
        if outside and (
            swapped or (evidence.is_volume_like(close) and not evidence.is_volume_like(high))
        ):
            raise ValueError(
                f"The close, {name('close')}, does not belong between the low and the high. {cure}"
            )
    long = "open" in x and len(prices) >= 2 * _FEWEST and not told
    if long and 2.5 * evidence.overnight(close, x["open"]) < evidence.overnight(x["open"], close):
        raise ValueError(
            f"Each {name('close')} lies near the {name('open')} of the row before, so the open and "
            f"the close seem swapped. If so, set close= to {name('open')}."
        )
    if (
        "adj_close" in x
        and moving
        and evidence.is_volume_like(x["adj_close"])
        and not evidence.follows(x["adj_close"], close)
    ):
        raise ValueError(
            f"The adjusted close, {name('adj_close')}, does not move with the close. Set close= to "
            f"{name('close')} to do without it."
        )
    if (
        "volume" in x
        and moving
        and evidence.follows(x["volume"], close)
        and evidence.is_price_like(x["volume"], close)
    ):
        raise ValueError(
            f"The volume, {name('volume')}, moves with the close, as a price does. {cure}"
        )


def inspect(prices: pd.DataFrame) -> Iterator[str]:
    """Describe closes that are incomplete or out of range."""
    if "adj_close" in prices and 0 < (missing := prices["adj_close"].isna().sum()) < len(prices):
        yield f"adj_close is missing on {counted(missing, 'row')}, so only close is complete."
    if {"close", "low", "high"} <= set(prices) and len(prices):
        close, low, high = (prices[column].to_numpy() for column in ("close", "low", "high"))
        outside = (close < low * 0.9999) | (close > high * 1.0001)
        # A closing auction or a settlement can lie a little outside the traded range.
        if outside.mean() > 0.01 or ((close < low * 0.99) | (close > high * 1.01)).any():
            yield (
                f"The close lies outside low..high on {label_text(prices.index[outside.argmax()])}"
                f"{in_all(outside.sum())}. Check that the columns belong together."
            )


def from_returns(returns: pd.Series, unit: str) -> pd.DataFrame:
    """Compound returns into a price that is 100 one step before the first."""
    values = returns.to_numpy()
    if len(values) < 2:
        raise ValueError("Too few rows: a file of returns needs two.")
    if (
        len(values) >= _FEWEST
        and values.min() > 0
        and np.diff(values).std() < values.std()
        and values.mean() > 10 * np.diff(values).std()
    ):
        raise ValueError(
            "The column holds prices or another level, not returns. Leave out returns=."
        )
    in_percent = unit in ("percent", "simple_percent")
    simple = unit in ("simple", "simple_percent")
    if not in_percent and (values.min() <= -1 or np.median(np.abs(values)) > 0.2):
        raise ValueError(
            "These returns are too large to be fractions. Set returns= to 'simple_percent' for "
            "simple returns in percent, or 'percent' for log returns in percent."
        )
    fractions = values / 100 if in_percent else values
    if simple and fractions.min() <= -1:
        raise ValueError(
            f"The return on {label_text(returns.index[fractions.argmin()])} is -100% or less, "
            "which leaves no price. Correct or remove that row."
        )
    logs = np.log1p(fractions) if simple else fractions
    total = np.append(0, np.cumsum(logs))
    if not np.abs(total).max() < 600:
        raise ValueError("These values compound past any price, so they cannot be returns.")
    dates = returns.index
    step = (dates[1:] - dates[:-1]).median()
    start = dates[0] - step
    if step == pd.Timedelta(days=1) and not (dates.day_of_week > 4).any():
        start = dates[0] - pd.offsets.BDay()
    return pd.DataFrame({"close": 100 * np.exp(total)}, dates.insert(0, start).rename("date"))
