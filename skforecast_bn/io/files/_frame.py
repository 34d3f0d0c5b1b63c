"""The frame that a file's rows make: sorted, and checked against its own numbers."""

import calendar
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, counted, in_all, label_text
from skforecast_bn.data.parsing import evidence

# Repeated dates.
_MAX_CONFLICTING_DATES = 5  # More, if they are most of the dates, are several series in one.

# The roles against the numbers.
_CHECKED_ROWS = 5000  # The latest rows, on which the roles are checked.
_MIN_ROWS = 10  # Fewer rows rule nothing out.
_MIN_ROWS_FOR_SWAP = 20  # To show that the open and the close are swapped.
_MIN_SWAP_RATIO = 2.5  # The overnight gap must be so many times smaller the other way round.
_MAX_INVERTED_ROWS = 2  # So many highs below their lows are slips, however short the file.
_MIN_SHARE_INSIDE = 0.3  # A close that is inside the range in fewer rows is not the bar's own.
_SET_NAMES = "Set names= to the columns' true names."

# A closing auction or a settlement can lie a little outside the traded range.
_MAX_SHARE_OUTSIDE = 0.01  # Of the rows.
_MAX_DISTANCE_OUTSIDE = 0.01  # As a fraction of the price.

# Returns.
_FIRST_PRICE = 100
_MIN_LEVEL_IN_CHANGES = 10  # A level's mean is over so many standard deviations of its changes.
_MAX_MEDIAN_FRACTION = 0.2  # Returns with a larger median magnitude are in percent.
_MAX_LOG_GROWTH = 600  # The exponential overflows at about 709.


def sort_and_drop_repeats(
    prices: pd.DataFrame, in_span: np.ndarray, notes: list[str]
) -> pd.DataFrame:
    """Sort oldest first, and keep the last row of a repeated date. Notes are of rows in span."""
    used_dates = prices.index
    if not in_span.all():
        used_dates = used_dates[in_span]
    if not (used_dates.is_monotonic_increasing or used_dates.is_monotonic_decreasing):
        notes.append("The rows are not in date order, and were sorted.")
    if not prices.index.is_unique:
        _report_repeated_dates(prices, used_dates, notes)
        prices = prices[~prices.index.duplicated(keep="last")]
    if prices.index.is_monotonic_increasing:
        return prices
    return prices.sort_index()


def _report_repeated_dates(prices: pd.DataFrame, used_dates: pd.Index, notes: list[str]) -> None:
    """Note the dates that have several rows, or refuse them if most have rows that differ."""
    repeated_rows = prices[prices.index.duplicated(keep=False)]
    n_distinct_values = repeated_rows.groupby(level=0).nunique(dropna=False)
    conflicts = n_distinct_values.max(axis=1) > 1  # By repeated date.
    if conflicts.sum() > max(_MAX_CONFLICTING_DATES, prices.index.nunique() / 2):
        raise ValueError(
            f"Most dates have several rows with different values, first "
            f"{label_text(conflicts.idxmax())}. If they are several tickers or times, the file "
            "needs a column named Ticker or Time."
        )

    conflicts = conflicts[conflicts.index.isin(used_dates)]
    if conflicts.empty:
        return
    description = "with equal values"
    if conflicts.any():
        description = f"{conflicts.sum()} with conflicting values"
    notes.append(
        f"Found {counted(len(conflicts), 'repeated date')}, {description}, first "
        f"{label_text(conflicts.idxmax())}. The last row of each was kept, and its duplicates "
        "dropped."
    )


def refuse_contradictions(
    prices: pd.DataFrame, names: Mapping[str, str], close_was_chosen: bool
) -> None:
    """Refuse roles that the numbers rule out. ``names`` has each role's name in the file.

    A close that the user has chosen is not questioned.
    """
    columns = {role: prices[role].to_numpy()[-_CHECKED_ROWS:] for role in prices}
    has_range = "high" in columns and "low" in columns
    if has_range and _is_mostly_below(columns["high"], columns["low"]):
        raise ValueError(
            f"The high, {names['high']!r}, is mostly below the low, {names['low']!r}. {_SET_NAMES}"
        )
    if "close" not in columns or len(prices) < _MIN_ROWS:
        return

    close = columns["close"]
    if not close_was_chosen:
        if has_range and _close_is_another_column(columns):
            raise ValueError(
                f"The close, {names['close']!r}, does not belong between the low and the high. "
                f"{_SET_NAMES}"
            )
        if "open" in columns and _are_swapped(columns["open"], close):
            raise ValueError(
                f"Each {names['close']!r} lies near the {names['open']!r} of the row before, so "
                f"the open and the close seem swapped. If so, set close= to {names['open']!r}."
            )

    moves_in_most_rows = np.mean(np.diff(close) != 0) > 0.5
    if not moves_in_most_rows:  # Nothing can be said to move with a close that stands still.
        return
    if "adj_close" in columns and _is_volume_and_no_price(columns["adj_close"], close):
        raise ValueError(
            f"The adjusted close, {names['adj_close']!r}, does not move with the close. Set "
            f"close= to {names['close']!r} to do without it."
        )
    if "volume" in columns and _is_price_and_no_volume(columns["volume"], close):
        raise ValueError(
            f"The volume, {names['volume']!r}, moves with the close, as a price does. {_SET_NAMES}"
        )


def _is_mostly_below(high: Floats, low: Floats) -> bool:
    return bool(np.sum(high < low) > max(_MAX_INVERTED_ROWS, len(low) / 2))


def _close_is_another_column(columns: Mapping[str, Floats]) -> bool:
    """Whether the close lies outside the range, and is truly a volume, the high or the low.

    An adjusted close lies outside the range too, but no other column takes its place there.
    """
    close = columns["close"]
    low = columns["low"]
    high = columns["high"]
    is_outside = evidence.share_inside(close, low, high) < _MIN_SHARE_INSIDE
    if not is_outside:
        return False
    if evidence.is_volume_like(close) and not evidence.is_volume_like(high):
        return True
    if "open" not in columns:
        return False
    acts_as_low = evidence.share_inside(low, close, high) > evidence.MOSTLY
    acts_as_high = evidence.share_inside(high, low, close) > evidence.MOSTLY
    open_is_outside = evidence.share_inside(columns["open"], low, high) < evidence.MOSTLY
    return (acts_as_low or acts_as_high) and open_is_outside and evidence.is_price_like(close, high)


def _are_swapped(opens: Floats, closes: Floats) -> bool:
    """Whether each close lies far nearer the open before it than each open the close before it."""
    if len(closes) < _MIN_ROWS_FOR_SWAP:
        return False
    gap_as_named = evidence.overnight_gap(opens, closes)
    gap_if_swapped = evidence.overnight_gap(opens=closes, closes=opens)
    return _MIN_SWAP_RATIO * gap_if_swapped < gap_as_named


def _is_volume_and_no_price(column: Floats, close: Floats) -> bool:
    return evidence.is_volume_like(column) and not evidence.follows(column, close)


def _is_price_and_no_volume(column: Floats, close: Floats) -> bool:
    return evidence.follows(column, close) and evidence.is_price_like(column, close)


def describe_suspect_closes(prices: pd.DataFrame) -> Iterator[str]:
    """Yield a note for an adjusted close with gaps, and one for a close outside its range."""
    if "adj_close" in prices:
        n_missing = prices["adj_close"].isna().sum()
        if 0 < n_missing < len(prices):
            yield f"adj_close is missing on {counted(n_missing, 'row')}, so only close is complete."
    if prices.empty or not {"close", "low", "high"} <= set(prices):
        return
    close = prices["close"].to_numpy()
    low = prices["low"].to_numpy()
    high = prices["high"].to_numpy()
    is_outside = evidence.is_outside(close, low, high)
    is_far_below = close < low * (1 - _MAX_DISTANCE_OUTSIDE)
    is_far_above = close > high * (1 + _MAX_DISTANCE_OUTSIDE)
    if is_outside.mean() > _MAX_SHARE_OUTSIDE or is_far_below.any() or is_far_above.any():
        first_date = label_text(prices.index[is_outside.argmax()])
        yield (
            f"The close lies outside low..high on {first_date}{in_all(is_outside.sum())}. Check "
            "that the columns belong together."
        )


def compound_returns(returns: pd.Series, unit: str) -> pd.DataFrame:
    """Turn returns into a close that is 100 one step before the first of them.

    With r the log returns as fractions, ``close[t] = 100 * exp(r[1] + ... + r[t])``. ``unit`` is
    the option ``returns`` of ``read_prices``.
    """
    if len(returns) < 2:
        raise ValueError("Too few rows: a file of returns needs two.")
    if _is_a_level(returns.to_numpy()):
        raise ValueError(
            "The column holds prices or another level, not returns. Leave out returns=."
        )
    log_growth = np.append(0, np.cumsum(_as_log_returns(returns, unit)))
    if not np.abs(log_growth).max() < _MAX_LOG_GROWTH:
        raise ValueError("These values compound past any price, so they cannot be returns.")
    dates = returns.index.insert(0, _date_before(returns.index))
    return pd.DataFrame({"close": _FIRST_PRICE * np.exp(log_growth)}, dates.rename("date"))


def _is_a_level(values: Floats) -> bool:
    """Whether values are all positive, and change little compared with their range and mean."""
    if len(values) < _MIN_ROWS or values.min() <= 0:
        return False
    std_of_changes = np.diff(values).std()
    is_persistent = std_of_changes < values.std()
    return bool(is_persistent and values.mean() > _MIN_LEVEL_IN_CHANGES * std_of_changes)


def _as_log_returns(returns: pd.Series, unit: str) -> Floats:
    """Convert returns to log returns as fractions, and refuse those that cannot be in ``unit``."""
    fractions = returns.to_numpy()
    if unit in ("percent", "simple_percent"):
        fractions = fractions / 100
    elif fractions.min() <= -1 or np.median(np.abs(fractions)) > _MAX_MEDIAN_FRACTION:
        raise ValueError(
            "These returns are too large to be fractions. Set returns= to 'simple_percent' for "
            "simple returns in percent, or 'percent' for log returns in percent."
        )
    if unit not in ("simple", "simple_percent"):
        return fractions
    if fractions.min() <= -1:
        raise ValueError(
            f"The return on {label_text(returns.index[fractions.argmin()])} is -100% or less, "
            "which leaves no price. Correct or remove that row."
        )
    return np.log1p(fractions)


def _date_before(dates: pd.DatetimeIndex) -> pd.Timestamp:
    """Return the date one usual step before the first. Data of weekdays skips a weekend."""
    step = (dates[1:] - dates[:-1]).median()
    has_weekends = (dates.day_of_week > calendar.FRIDAY).any()
    if step == pd.Timedelta(days=1) and not has_weekends:
        return dates[0] - pd.offsets.BDay()
    return dates[0] - step
