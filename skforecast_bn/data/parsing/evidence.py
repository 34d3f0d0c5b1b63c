"""What the numbers show of a column: a price, a part of a bar, a volume, or returns.

A bar is the open, high, low and close of one period. Each function takes columns of shape
(n_rows,) in time order, with NaN where a value is missing. A move is the change in a column's
logarithm from one row to the next. The typical value of a quantity is its mean absolute value,
with the largest tenth capped, as ``_typical`` computes it.
"""

from collections.abc import Mapping
from functools import reduce
from itertools import permutations
from typing import NamedTuple

import numpy as np

from skforecast_bn._utils import Floats

MOSTLY = 0.9  # A rule that holds in more than this share of the rows holds for the column.

# A price within a basis point of the bar's range counts as inside it.
_LOW_TOLERANCE = 0.9999
_HIGH_TOLERANCE = 1.0001

# One column.
_MIN_MOVES = 10  # Fewer do not show how a series moves.
_MIN_VOLUME_MOVE = 0.08  # A column whose typical move is larger may be a volume.
_MAX_PRICE_MOVE = 0.2  # No price moves by this much on a usual day.
_MIN_SIGN_CHANGES = 0.2  # Returns change their sign in more than this share of the rows.
_MIN_SHARE_EACH_WAY = 0.2  # A traded price rises in more than this share of rows, and falls too.
_MIN_SMOOTH_AUTOCORRELATION = 0.6  # A moving average's moves exceed this, and a price's do not.
_JUMP_IN_MOVES = 3  # Moves are capped at so many typical ones before they are correlated.

# Two columns. "In moves" means as a multiple of the typical move.
_MAX_TRACKING_ERROR_IN_MOVES = 0.4  # Between the moves of a close and of its adjusted form.
_ROUNDING_ERROR = 1e-12  # Lets a constant column follow a constant close.
_MAX_PRICE_GAP_IN_MOVES = 2.5  # From the close to a column that is like a price of its bar.
_MAX_VOLUME_GAP_IN_MOVES = 2  # From a volume to its moving average.
_MAX_BAR_WIDTH_IN_MOVES = 8  # From one price of a bar to another.
_MAX_COPY_ERROR_IN_MOVES = 0.1  # A multiple of a price strays by less, through rounding.
_MAX_GAP_OF_FEW_ROWS = 0.25  # With too few rows to judge by, prices this near may be one bar's.
_MAX_DRIFT = 1.2  # Noise lies 0.7 of its steps from its centre, and a random walk ever further.
_MIN_SHARE_TOWARDS_CLOSE = 0.7  # Of the moves of a moving average of the close.

# The search for a bar.
_MAX_CANDIDATES = 14  # Columns. Every pair of them is tried as the high and the low.
_MIN_BAR_ROWS = 5  # With fewer rows, only the order of the columns tells the open from the close.
_MAX_BAR_WIDTH = 0.5  # The typical log(high / low).
_MAX_WIDTH_OF_STILL_BAR = 0.05  # The same, for a bar that is wide compared with its moves.
_CLEAR_WIN = 0.75  # The best open and close have less than this share of a rival's overnight gap.


def _typical(values: Floats) -> float:
    """Return ``mean(min(|x|, q))``, where q is the 90th percentile of ``|x|``. NaN is skipped."""
    magnitudes = np.abs(values[~np.isnan(values)])
    if len(magnitudes) == 0:
        return np.nan
    cap = np.sort(magnitudes)[9 * (len(magnitudes) - 1) // 10]
    return float(np.minimum(magnitudes, cap).mean())


def _log(column: Floats) -> Floats:
    """Return the logarithm, with NaN where a value is not positive."""
    return np.log(np.where(column > 0, column, np.nan))


def _log_ratio(numerator: Floats, denominator: Floats) -> Floats:
    return _log(numerator) - _log(denominator)


def _typical_move(column: Floats) -> float:
    """Return the typical move between neighbouring rows that are both positive."""
    return _typical(np.diff(_log(column)))


def _moves_across_gaps(column: Floats) -> Floats:
    """Return the moves from each positive value to the next, whatever lies between them."""
    return np.diff(np.log(column[column > 0]))


def _share_of_rows(holds: np.ndarray, *columns: Floats) -> float:
    """Return the share in which a condition holds, of the rows where all columns are positive."""
    all_positive = reduce(np.minimum, columns) > 0
    n_rows = np.count_nonzero(all_positive)
    if n_rows == 0:
        return np.nan
    return np.count_nonzero(holds & all_positive) / n_rows


def is_whole(column: Floats) -> bool:
    """Whether a column holds whole numbers alone."""
    return not (column % 1 > 0).any()


def is_returns(column: Floats) -> bool:
    """Whether a column changes sign from row to row, as no level does."""
    signs = np.sign(column[np.abs(column) > 0])
    if np.sum(signs < 0) < 2:
        return False
    return bool(np.mean(signs[1:] != signs[:-1]) > _MIN_SIGN_CHANGES)


def is_volume_like(column: Floats) -> bool:
    """Whether a column is never negative, and jumps about as no usual price or counter does."""
    present = column[~np.isnan(column)]
    if len(present) == 0 or present.min() < 0:
        return False
    return _typical_move(column) > _MIN_VOLUME_MOVE


def is_traded_amount(column: Floats) -> bool:
    """Whether a column jumps about as a volume does, and not merely as a volatile price does."""
    if not is_volume_like(column):
        return False
    return is_whole(column) or _typical(_moves_across_gaps(column)) > _MAX_PRICE_MOVE


def is_level(column: Floats) -> bool:
    """Whether a column could be an asset's price: mostly positive, and no volume."""
    present = column[~np.isnan(column)]
    if len(present) == 0:
        return False
    return bool(np.mean(present > 0) > MOSTLY) and not is_traded_amount(present)


def moves_like_a_price(column: Floats) -> bool:
    """Whether a column is positive and changes a little in most rows."""
    with np.errstate(all="ignore"):
        magnitudes = np.abs(np.diff(np.log(column)))
    is_small_move = (magnitudes > 0) & (magnitudes < _MAX_PRICE_MOVE)
    return len(magnitudes) > 0 and bool(is_small_move.mean() > 0.5)


def _is_smooth(moves: Floats) -> bool:
    """Whether moves have the high autocorrelation at lag 1 that a moving average gives them."""
    cap = _JUMP_IN_MOVES * _typical(moves)  # One split must not outweigh all other moves.
    capped = moves.clip(-cap, cap)
    centred = capped - capped.mean()
    lagged_products = centred[1:] @ centred[:-1]
    squares = centred @ centred
    return bool(lagged_products > _MIN_SMOOTH_AUTOCORRELATION * squares)


def wanders(column: Floats) -> bool:
    """Whether a column goes both up and down, and not smoothly, as a traded price does."""
    moves = _moves_across_gaps(column)
    if len(moves) < _MIN_MOVES:
        return False
    share_up = np.mean(moves > 0)
    share_down = np.mean(moves < 0)
    return bool(min(share_up, share_down) > _MIN_SHARE_EACH_WAY) and not _is_smooth(moves)


def share_inside(price: Floats, low: Floats, high: Floats) -> float:
    """Return the share of rows in which a price lies from the low to the high."""
    is_inside = (price >= low * _LOW_TOLERANCE) & (price <= high * _HIGH_TOLERANCE)
    return _share_of_rows(is_inside, price, low, high)


def is_outside(price: Floats, low: Floats, high: Floats) -> np.ndarray:
    """Mark the rows in which a price lies below the low or above the high."""
    return (price < low * _LOW_TOLERANCE) | (price > high * _HIGH_TOLERANCE)


def overnight_gap(opens: Floats, closes: Floats) -> float:
    """Return the typical ``log(open[t] / close[t - 1])``."""
    return _typical(_log_ratio(opens[1:], closes[:-1]))


def follows(column: Floats, close: Floats) -> bool:
    """Whether a column moves in step with the close, as an adjusted close does."""
    tracking_error = _typical(np.diff(_log_ratio(column, close)))
    return tracking_error <= _MAX_TRACKING_ERROR_IN_MOVES * _typical_move(close) + _ROUNDING_ERROR


def is_price_like(column: Floats, close: Floats) -> bool:
    """Whether a column stays as near the close as another price of the same bar would."""
    gap = _typical(_log_ratio(column, close))
    return gap < _MAX_PRICE_GAP_IN_MOVES * _typical_move(close)


def is_average_of(column: Floats, volume: Floats) -> bool:
    """Whether a column stays about as near a volume as that stays to its own last value."""
    gap = _typical(_log_ratio(column, volume))
    return gap < _MAX_VOLUME_GAP_IN_MOVES * _typical(_moves_across_gaps(volume))


def share_a_bar(first: Floats, second: Floats) -> bool:
    """Whether two columns are prices of one asset.

    The log ratio of two prices of one bar is small, and is noise around a constant. That of two
    assets is a random walk, which drifts away from its median.
    """
    gap = _log_ratio(first, second)
    gap = gap[~np.isnan(gap)]
    if len(gap) <= _MIN_MOVES:
        return _typical(gap) < _MAX_GAP_OF_FEW_ROWS

    typical_move = max(_typical(_moves_across_gaps(first)), _typical(_moves_across_gaps(second)))
    gap_step = _typical(np.diff(gap))
    is_multiple = gap_step <= _MAX_COPY_ERROR_IN_MOVES * typical_move
    if is_multiple:
        return True
    is_narrow = _typical(gap) <= _MAX_BAR_WIDTH_IN_MOVES * typical_move
    drift = _typical(gap - np.median(gap))
    return is_narrow and drift <= _MAX_DRIFT * gap_step


def cross_each_other(first: Floats, second: Floats) -> bool:
    """Whether each of two columns is often above the other, as no high or low of a bar is."""
    gap = _log_ratio(first, second)
    gap = gap[~np.isnan(gap)]
    if len(gap) <= _MIN_MOVES:
        return False
    share_on_one_side = max(np.mean(gap >= 0), np.mean(gap <= 0))
    return bool(share_on_one_side <= MOSTLY)


def is_made_from(column: Floats, close: Floats) -> bool:
    """Whether a column is a multiple of the close, another price of its bar, or its average."""
    both_positive = (column > 0) & (close > 0)
    column = column[both_positive]
    close = close[both_positive]
    if len(column) <= _MIN_MOVES:  # So few rows can show only that it is the previous close.
        return len(column) > 1 and np.array_equal(column[1:], close[:-1])
    if share_a_bar(column, close):
        return True
    # An average is drawn towards the price that it follows.
    moves = _moves_across_gaps(column)
    distance_to_close = np.log(close / column)[1:]
    share_towards_close = np.mean(moves * distance_to_close > 0)
    return _is_smooth(moves) and bool(share_towards_close > _MIN_SHARE_TOWARDS_CLOSE)


class _OpenAndClose(NamedTuple):
    """The positions of two columns that may be the open and the close."""

    open: int
    close: int


def find_bar(
    columns: Mapping[int, Floats], known: Mapping[str, int], in_time_order: bool
) -> dict[str, int]:
    """Find the open, high, low and close among columns.

    The high and the low bound the other two, and an open lies near the close before it. Where
    that does not decide, the four must stand side by side in their usual order.

    Parameters
    ----------
    columns : mapping
        Each column's numbers, by its position in the file.
    known : mapping
        The positions of the roles that are known from their names. They are kept.
    in_time_order : bool
        Whether the rows are known to run oldest first, so that a row has a previous close.

    Returns
    -------
    dict
        The position of each role, or nothing if no bar is found. Only a bar whose close is known
        may lack an open.
    """
    positive = [position for position, column in columns.items() if np.mean(column > 0) > 0.5]
    candidates = list(dict.fromkeys([*positive[:_MAX_CANDIDATES], *known.values()]))
    best_bar: dict[str, int] = {}
    best_rank = np.inf
    for high, low in permutations(candidates, 2):
        if known.get("high", high) != high or known.get("low", low) != low:
            continue
        highs = columns[high]
        lows = columns[low]
        is_ordered = _share_of_rows(highs >= lows, highs, lows) > MOSTLY
        if not is_ordered:
            continue
        # Two assets at different prices bound a third too, but lie further apart.
        width = _typical(_log_ratio(highs, lows))
        if not 0 < width < _MAX_BAR_WIDTH:
            continue

        others = [position for position in candidates if position not in (high, low)]
        between = [other for other in others if share_inside(columns[other], lows, highs) > MOSTLY]
        bar = _complete_bar(columns, between, high, low, width, known, in_time_order)
        if not bar:
            continue
        # The bar furthest left wins, since adjusted bars come later. Then the narrowest does.
        rank = max(bar.values()) + width
        if rank < best_rank:
            best_bar = bar
            best_rank = rank
    return best_bar


def _complete_bar(
    columns: Mapping[int, Floats],
    between: list[int],
    high: int,
    low: int,
    width: float,
    known: Mapping[str, int],
    in_time_order: bool,
) -> dict[str, int]:
    """Choose the open and the close from the columns ``between`` a high and a low, if possible."""
    pairs = [
        _OpenAndClose(first, last)
        for first, last in permutations(between, 2)
        if known.get("open", first) == first and known.get("close", last) == last
    ]
    usual_pair = _OpenAndClose(open=high - 1, close=low + 1)
    has_usual_order = low == high + 1 and usual_pair in pairs
    has_enough_rows = len(columns[high]) >= _MIN_BAR_ROWS

    # A bar is about as narrow as its moves. For a wider one, the columns' order must vouch.
    if has_enough_rows and width > _MAX_BAR_WIDTH_IN_MOVES * _typical_move(columns[high]):
        if not (has_usual_order and width < _MAX_WIDTH_OF_STILL_BAR):
            return {}
        pairs = [usual_pair]
    if not pairs:
        if known.get("close") in between:
            return {"high": high, "low": low, "close": known["close"]}
        return {}

    chosen = None
    if in_time_order and has_enough_rows:
        chosen = _pair_with_least_overnight_gap(columns, pairs)
    if chosen is None and has_usual_order:
        chosen = usual_pair
    if chosen is None:
        return {}
    return {"high": high, "low": low, "open": chosen.open, "close": chosen.close}


def _pair_with_least_overnight_gap(
    columns: Mapping[int, Floats], pairs: list[_OpenAndClose]
) -> _OpenAndClose | None:
    """Return the pair whose open lies clearly the nearest to its previous close, if one does."""
    gaps = {pair: overnight_gap(columns[pair.open], columns[pair.close]) for pair in pairs}
    best = min(pairs, key=gaps.__getitem__)

    def follows_best_open(pair: _OpenAndClose) -> bool:
        return follows(columns[pair.open], columns[best.open])

    def follows_best_close(pair: _OpenAndClose) -> bool:
        return follows(columns[pair.close], columns[best.close])

    # An adjusted close may equal the close, and is then no rival.
    rivals = [pair for pair in pairs if not (follows_best_open(pair) and follows_best_close(pair))]
    least_rival_gap = min((gaps[pair] for pair in rivals), default=np.inf)
    is_clear = gaps[best] < _CLEAR_WIN * least_rival_gap
    if not is_clear:
        return None
    # Of a close and its adjusted form, the close stands further left.
    equivalent = [pair for pair in pairs if pair.open == best.open and follows_best_close(pair)]
    return min([best, *equivalent])
