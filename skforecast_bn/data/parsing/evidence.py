"""What the numbers say of themselves: which columns make a bar, a volume, or returns.

Each function takes columns in time order, with NaN where a value is missing.
"""

from collections.abc import Mapping
from functools import reduce
from itertools import permutations

import numpy as np

from skforecast_bn._utils import Floats

_MOSTLY = 0.9
_FEWEST = 5
_MOST_CANDIDATES = 14
_CLEARLY = 0.75  # The better of two readings leaves at most this share of the other's misfit.
_FEWEST_MOVES = 10  # Fewer do not show how a series moves.
_WIDEST_BAR = 8  # Usual moves from one price of a bar to another.
_NEAR = 0.25  # With too few rows to judge by, prices this near may be one bar's.
_COPY = 0.1  # A multiple of a price strays by less than this share of its moves, through rounding.
_NO_DRIFT = 1.2  # Noise lies 0.7 of its steps from its centre, and a random walk ever further.
_SMOOTH = 0.6  # The steps of a moving average are more alike than this, and a price's are not.
_WILD = 0.2  # No price moves by this much on a usual day.


def _share(holds: np.ndarray, *columns: Floats) -> float:
    seen = reduce(np.minimum, columns) > 0
    return np.count_nonzero(holds & seen) / count if (count := np.count_nonzero(seen)) else np.nan


def inside(value: Floats, low: Floats, high: Floats) -> float:
    """Return the share of rows in which a value lies from the low to the high."""
    return _share((value >= low * 0.9999) & (value <= high * 1.0001), value, low, high)


def _logs(column: Floats) -> Floats:
    return np.log(np.where(column > 0, column, np.nan))


def _size(values: Floats) -> float:
    seen = np.abs(values[~np.isnan(values)])
    return (
        float(np.minimum(seen, np.sort(seen)[9 * (len(seen) - 1) // 10]).mean())
        if len(seen)
        else np.nan
    )


def overnight(opens: Floats, closes: Floats) -> float:
    """Return the usual distance from a close to the next open."""
    return _size(_logs(opens)[1:] - _logs(closes)[:-1])


def follows(column: Floats, close: Floats) -> bool:
    """Whether a column moves in step with the close, as an adjusted close does."""
    apart, moves = _size(np.diff(_logs(column) - _logs(close))), _size(np.diff(_logs(close)))
    return bool(apart <= 0.4 * moves + 1e-12)


def is_price_like(column: Floats, close: Floats) -> bool:
    """Whether a column stays as near the close as another price of the same bar would."""
    return bool(_size(_logs(column) - _logs(close)) < 2.5 * _size(np.diff(_logs(close))))


def is_volume_like(column: Floats) -> bool:
    """Whether a column is never negative, and jumps about as no price or counter does."""
    seen = column[~np.isnan(column)]
    return bool(len(seen) and seen.min() >= 0 and _size(np.diff(_logs(column))) > 0.08)


def is_returns(column: Floats) -> bool:
    """Whether a column changes sign from row to row, as no level does."""
    signs = np.sign(column[np.abs(column) > 0])
    return bool(np.sum(signs < 0) >= 2 and np.mean(signs[1:] != signs[:-1]) > 0.2)


def is_whole(column: Floats) -> bool:
    """Whether a column holds whole numbers alone."""
    return not (column % 1 > 0).any()


def is_traded_amount(column: Floats) -> bool:
    """Whether a column jumps about as a volume does, and not merely as a wild price does."""
    return is_volume_like(column) and (is_whole(column) or _size(_moves(column)) > _WILD)


def is_average_of(column: Floats, volume: Floats) -> bool:
    """Whether a column stays as near a volume as that stays to its own last value."""
    return bool(_size(_logs(column) - _logs(volume)) < 2 * _size(_moves(volume)))


def is_level(column: Floats) -> bool:
    """Whether a column could be an asset's price: positive, and no volume."""
    seen = column[~np.isnan(column)]
    return bool(len(seen) and np.mean(seen > 0) > _MOSTLY and not is_traded_amount(seen))


def _moves(column: Floats) -> Floats:
    return np.diff(np.log(column[column > 0]))


def _is_smooth(moves: Floats) -> bool:
    largest = 3 * _size(moves)  # One jump, such as a split, must not outweigh all other steps.
    clipped = moves.clip(-largest, largest)
    steps = clipped - clipped.mean()
    return bool(steps[1:] @ steps[:-1] > _SMOOTH * (steps @ steps))


def wanders(column: Floats) -> bool:
    """Whether a column goes up and down in most rows, as a traded price does."""
    moves = _moves(column)
    if len(moves) < _FEWEST_MOVES:
        return False
    return bool(min(np.mean(moves > 0), np.mean(moves < 0)) > 0.2 and not _is_smooth(moves))


def share_a_bar(first: Floats, second: Floats) -> bool:
    """Whether two columns are prices of one asset. Those of two assets drift apart."""
    gap = _logs(first) - _logs(second)
    gap = gap[~np.isnan(gap)]
    if len(gap) <= _FEWEST_MOVES:
        return bool(_size(gap) < _NEAR)
    usual_move = max(_size(_moves(first)), _size(_moves(second)))
    step = _size(np.diff(gap))
    if step <= _COPY * usual_move:
        return True
    drift = _size(gap - np.median(gap))
    return bool(_size(gap) <= _WIDEST_BAR * usual_move and drift <= _NO_DRIFT * step)


def is_made_from(column: Floats, close: Floats) -> bool:
    """Whether a column is a multiple of the close, another price of its bar, or its average."""
    both = (column > 0) & (close > 0)
    if both.sum() <= _FEWEST_MOVES:
        return bool(both.sum() > 1 and np.array_equal(column[both][1:], close[both][:-1]))
    column, close = column[both], close[both]
    if share_a_bar(column, close):
        return True
    # An average is drawn towards the price that it follows.
    moves = _moves(column)
    pull = np.log(close / column)[1:]
    return _is_smooth(moves) and bool(np.mean(moves * pull > 0) > 0.7)


def find_bar(
    columns: Mapping[int, Floats], known: Mapping[str, int], dated: bool
) -> dict[str, int]:
    """Find the open, high, low and close among columns, keeping those that are ``known``.

    The high and the low bound the other two, and an open lies near the close before it, which
    shows only if the rows are ``dated``. Failing that, the usual order of the four must hold.
    """
    keys = [k for k, x in columns.items() if np.mean(x > 0) > 0.5][:_MOST_CANDIDATES]
    keys = list(dict.fromkeys([*keys, *known.values()]))
    best: tuple[float, dict[str, int]] = np.inf, {}
    for high, low in permutations(keys, 2):
        if (known.get("high", high), known.get("low", low)) != (high, low):
            continue
        if not _share(columns[high] >= columns[low], columns[high], columns[low]) > _MOSTLY:
            continue
        # Two assets at different prices bound a third too. A bar is as narrow as its moves.
        width = _size(_logs(columns[high]) - _logs(columns[low]))
        if not 0 < width < 0.5:
            continue
        between = [
            k
            for k in keys
            if k not in (high, low) and inside(columns[k], columns[low], columns[high]) > _MOSTLY
        ]
        bar = _open_and_close(columns, between, high, low, known, dated)
        if bar and (rank := max(bar.values()) + width) < best[0]:  # Adjusted bars come later.
            best = rank, bar
    return best[1]


def _open_and_close(
    columns: Mapping[int, Floats],
    between: list[int],
    high: int,
    low: int,
    known: Mapping[str, int],
    dated: bool,
) -> dict[str, int]:
    pairs = [
        (first, last)
        for first, last in permutations(between, 2)
        if (known.get("open", first), known.get("close", last)) == (first, last)
    ]
    bar, rows = {"high": high, "low": low}, len(columns[high])
    width = _size(_logs(columns[high]) - _logs(columns[low]))
    if rows >= _FEWEST and width > 8 * _size(np.diff(_logs(columns[high]))):
        pairs = [
            (a, b) for a, b in pairs if (a, high, low, b) == tuple(range(a, a + 4)) and width < 0.05
        ]
    elif not pairs and known.get("close") in between:
        return bar | {"close": known["close"]}
    if dated and rows >= _FEWEST and pairs:
        misfit = {(a, b): overnight(columns[a], columns[b]) for a, b in pairs}
        first, last = min(pairs, key=misfit.__getitem__)
        # An adjusted close may equal the close, and is then no rival reading.
        rivals = [
            misfit[a, b]
            for a, b in pairs
            if not (follows(columns[a], columns[first]) and follows(columns[b], columns[last]))
        ]
        if misfit[first, last] < _CLEARLY * min(rivals, default=np.inf):
            last = min(
                b
                for a, b in pairs
                if a == first and (b == last or follows(columns[b], columns[last]))
            )
            return bar | {"open": first, "close": last}
    usual = [(a, b) for a, b in pairs if (a, high, low, b) == tuple(range(a, a + 4))]
    return bar | {"open": usual[0][0], "close": usual[0][1]} if usual else {}
