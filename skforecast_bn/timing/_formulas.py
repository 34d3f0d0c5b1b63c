"""Indicators of one day, and their statistics along each row. Index 0 is the latest day."""

import numpy as np

from skforecast_bn._utils import Floats, Ints, kernel

FAMILIES = (
    "rci",
    "rsi",
    "price_position",
    "price_deviation",
    "up_day_share",
    "volume_ratio",
    "advance_decline",
)


@kernel
def _percent(part: float, whole: float, neutral: float) -> float:
    return neutral if whole == 0 else 100 * part / whole


@kernel
def _sign(a: float, b: float) -> int:
    return int(a > b) - int(a < b)


@kernel
def _rank_correlation(close: Floats, ranks: Ints, slide: bool) -> float:
    """Update ``ranks``, twice the centred mean ranks, from the day before's if ``slide``."""
    n = len(ranks)
    for i in range(n - 1, -1, -1):
        if slide and i:
            ranks[i] = ranks[i - 1] + _sign(close[i], close[0]) - _sign(close[i], close[n])
        else:
            rank = 0
            for j in range(n):
                rank += _sign(close[i], close[j])
            ranks[i] = rank
    product = squares = 0
    for i in range(n):
        product += ranks[i] * (n - 1 - 2 * i)
        squares += ranks[i] * ranks[i]
    return _percent(product, np.sqrt(squares * (n * (n * n - 1) / 3)), 0.0)


@kernel
def _one_day(
    close: Floats, volume: Floats, ups: Floats, downs: Floats, n: int, out: Floats
) -> None:
    gains = losses = total = rises = up_volume = all_volume = advances = declines = 0.0
    low = high = close[0]
    for k in range(n):
        move = close[k] - close[k + 1]
        up = 0.5 * (1 + (move > 0) - (move < 0))
        gains += max(move, 0.0)
        losses += max(-move, 0.0)
        rises += move > 0
        total += close[k] - close[0]
        low, high = min(low, close[k]), max(high, close[k])
        if len(volume):
            up_volume += up * volume[k]
            all_volume += volume[k]
        if len(ups):
            advances += ups[k]
            declines += downs[k]
    out[1] = _percent(gains, gains + losses, 50.0)
    out[2] = _percent(close[0] - low, high - low, 50.0)
    out[3] = _percent(-total / n, close[0] + total / n, 0.0)
    out[4] = 100 * rises / n
    out[5] = _percent(up_volume, all_volume, 50.0)
    out[6] = _percent(advances, declines, np.nan)


@kernel
def row_statistics(
    close: Floats, volume: Floats, ups: Floats, downs: Floats, follows: np.ndarray, n: int
) -> Floats:
    """Return each family's latest value, n-day mean and n-day standard deviation, row by row.

    A row that ``follows`` the one before reuses its n - 1 older values. Those come from the same
    arithmetic either way, so a row's result does not depend on its neighbours, to the last bit.
    """
    out = np.zeros((len(close), 3, 7))
    days, ranks = np.empty((n, 7)), np.empty(n, dtype=np.int64)
    newest = 0
    for i in range(len(close)):
        newest = (newest + n - 1) % n
        for k in range(0 if follows[i] else n - 1, -1, -1):
            day = days[(newest + k) % n]
            day[0] = _rank_correlation(close[i, k:], ranks, k < n - 1)
            _one_day(close[i, k:], volume[i, k:], ups[i, k:], downs[i, k:], n, day)
        for f in range(7):
            latest = days[newest, f]
            total = squares = 0.0
            for k in range(newest, newest + n):
                gap = days[k - n if k >= n else k, f] - latest
                total += gap
                squares += gap * gap
            out[i, 0, f] = latest
            out[i, 1, f] = latest + total / n
            out[i, 2, f] = np.sqrt(abs(squares - total * total / n) / max(n - 1, 1))
    return out
