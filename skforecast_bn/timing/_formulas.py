"""The technical indicators of one day, and their statistics along each row.

In every array of closes, volumes, advances or declines, index 0 is the latest day and index k is k
days before it. The docstring of ``TechnicalIndicators`` gives the formulas.
"""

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
_N_FAMILIES = len(FAMILIES)
_RCI = FAMILIES.index("rci")
_RSI = FAMILIES.index("rsi")
_PRICE_POSITION = FAMILIES.index("price_position")
_PRICE_DEVIATION = FAMILIES.index("price_deviation")
_UP_DAY_SHARE = FAMILIES.index("up_day_share")
_VOLUME_RATIO = FAMILIES.index("volume_ratio")
_ADVANCE_DECLINE = FAMILIES.index("advance_decline")

STATISTICS = ("value", "mean", "std")
_N_STATISTICS = len(STATISTICS)
_VALUE = STATISTICS.index("value")
_MEAN = STATISTICS.index("mean")
_STD = STATISTICS.index("std")

# What an indicator that runs from 0 to 100 gives when nothing moved or traded.
_NEUTRAL = 50.0


@kernel
def _percent(numerator: float, denominator: float, if_undefined: float) -> float:
    """Return 100 * numerator / denominator, or ``if_undefined`` for a denominator of zero."""
    if denominator == 0:
        return if_undefined
    return 100 * numerator / denominator


@kernel
def _compare(first: float, second: float) -> int:
    """Return 1 if the first is larger, -1 if the second is, and otherwise 0."""
    # Arithmetic in place of branches, which a processor cannot predict for prices.
    return int(first > second) - int(first < second)


@kernel
def _rank_correlation(close: Floats, ranks: Ints, slide: bool) -> float:
    """Return 100 times Spearman's correlation of the last n closes with time, and set ``ranks``.

    ``ranks`` has shape (n,), and holds twice each close's rank about the mean rank. Ties share
    their mean rank:

        ranks[i] = sum over j < n of sign(close[i] - close[j])

    With ``slide``, it comes holding the ranks of the day before. Since then close[0] has entered
    the period and close[n] has left it, so for i > 0:

        ranks[i] = previous ranks[i - 1] + sign(close[i] - close[0]) - sign(close[i] - close[n])
    """
    period = len(ranks)
    for i in range(period - 1, -1, -1):  # Oldest first, so that ranks[i - 1] is not yet replaced.
        if slide and i > 0:
            against_entering = _compare(close[i], close[0])
            against_leaving = _compare(close[i], close[period])
            ranks[i] = ranks[i - 1] + against_entering - against_leaving
        else:
            rank = 0
            for j in range(period):
                rank += _compare(close[i], close[j])
            ranks[i] = rank

    cross_products = 0
    rank_squares = 0
    for i in range(period):
        time_rank = period - 1 - 2 * i  # Doubled and centred, as the closes' ranks are.
        cross_products += ranks[i] * time_rank
        rank_squares += ranks[i] * ranks[i]
    time_squares = period * (period * period - 1) / 3
    return _percent(cross_products, np.sqrt(rank_squares * time_squares), 0.0)


@kernel
def _other_indicators(
    close: Floats, volume: Floats, advances: Floats, declines: Floats, period: int, out: Floats
) -> None:
    """Write one day's indicators but the rank correlation into ``out``, of shape (n_families,).

    ``close`` needs ``period`` + 1 days. The other inputs need ``period``, or are empty if the data
    does not have them.
    """
    gains = 0.0
    losses = 0.0
    n_up_days = 0.0
    # Closes are summed as differences from the latest, so that flat prices give exactly zero.
    total_deviation = 0.0
    lowest = close[0]
    highest = close[0]
    up_volume = 0.0
    total_volume = 0.0
    total_advances = 0.0
    total_declines = 0.0

    for lag in range(period):
        change = close[lag] - close[lag + 1]
        gains += max(change, 0.0)
        losses += max(-change, 0.0)
        direction = _compare(change, 0.0)
        n_up_days += max(direction, 0)
        total_deviation += close[lag] - close[0]
        lowest = min(lowest, close[lag])
        highest = max(highest, close[lag])
        if len(volume) > 0:
            up_weight = 0.5 * (1 + direction)  # 1 for a rise, 0.5 for no change, 0 for a fall.
            up_volume += up_weight * volume[lag]
            total_volume += volume[lag]
        if len(advances) > 0:
            total_advances += advances[lag]
            total_declines += declines[lag]

    mean_deviation = total_deviation / period
    mean_close = close[0] + mean_deviation
    out[_RSI] = _percent(gains, gains + losses, _NEUTRAL)
    out[_PRICE_POSITION] = _percent(close[0] - lowest, highest - lowest, _NEUTRAL)
    out[_PRICE_DEVIATION] = _percent(-mean_deviation, mean_close, 0.0)
    out[_UP_DAY_SHARE] = 100 * n_up_days / period
    out[_VOLUME_RATIO] = _percent(up_volume, total_volume, _NEUTRAL)
    out[_ADVANCE_DECLINE] = _percent(total_advances, total_declines, np.nan)


@kernel
def indicator_statistics(
    close: Floats,
    volume: Floats,
    advances: Floats,
    declines: Floats,
    follows_previous: np.ndarray,
    period: int,
) -> Floats:
    """Return each indicator's latest value, and its mean and standard deviation over the period.

    Each input has shape (n_rows, at least 2 * period), or no columns if the data does not have it.
    The result has shape (n_rows, n_statistics, n_families). With d the differences of the last n
    days' indicators from the latest:

        mean = latest + sum(d) / n
        std  = sqrt((sum(d**2) - sum(d)**2 / n) / (n - 1))

    Those n days are kept in a ring buffer. A row that is the previous row one day on, as marked in
    ``follows_previous``, computes only its latest day and reuses the others. They come from the
    same arithmetic either way, so a row's result does not depend on its neighbours, to the last
    bit.
    """
    out = np.zeros((len(close), _N_STATISTICS, _N_FAMILIES))
    # The indicators of ``lag`` days ago are in slot (latest_slot + lag) % period.
    ring = np.empty((period, _N_FAMILIES))
    latest_slot = 0
    ranks = np.empty(period, dtype=np.int64)
    oldest_lag = period - 1

    for row in range(len(close)):
        latest_slot = (latest_slot + period - 1) % period
        oldest_new_lag = 0 if follows_previous[row] else oldest_lag
        for lag in range(oldest_new_lag, -1, -1):
            indicators = ring[(latest_slot + lag) % period]
            has_previous_ranks = lag < oldest_lag
            indicators[_RCI] = _rank_correlation(close[row, lag:], ranks, has_previous_ranks)
            _other_indicators(
                close[row, lag:],
                volume[row, lag:],
                advances[row, lag:],
                declines[row, lag:],
                period,
                indicators,
            )

        for family in range(_N_FAMILIES):
            latest = ring[latest_slot, family]
            total = 0.0
            total_squares = 0.0
            for position in range(latest_slot, latest_slot + period):
                # This is position % period, without a division in the innermost loop.
                slot = position - period if position >= period else position
                difference = ring[slot, family] - latest
                total += difference
                total_squares += difference * difference
            # Rounding can leave a sum of squares just below zero.
            centred_squares = abs(total_squares - total * total / period)
            out[row, _VALUE, family] = latest
            out[row, _MEAN, family] = latest + total / period
            out[row, _STD, family] = np.sqrt(centred_squares / max(period - 1, 1))
    return out
