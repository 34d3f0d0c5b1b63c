"""Finding and cleaning returns that no market made: bad ticks and stale prices.

A bad tick is a wrong price that is soon corrected. It shows as two large returns of opposite sign
that nearly cancel. A stale price is one that is repeated, and shows as a run of zero returns.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skforecast_bn._utils import Floats, Ints, declare, stored

# The usual move is a mean of absolute returns, capped at this many medians against outliers.
_MOVE_CAP = 8
# In usual moves. No smaller return is examined as an error of the data.
LARGE_MOVE = 6.0

# The local move is the mean absolute return around a jump.
_NEIGHBOURS = 10  # Returns on each side that count.
_NEIGHBOUR_CAP_RANK = 5  # The fifth largest sets a cap, so that other ticks nearby hardly count.
_NEIGHBOUR_CAP = 2  # The cap, as a multiple of that return.

# Bad ticks. The jump is the smaller of the two moves, and the net is what they leave together.
LONGEST_BAD_TICK = 3  # Rows for which a price may be wrong before it comes back.
_MIN_JUMP = 10.0  # In local moves. A lower bound would clean more real crashes and rebounds.
_MAX_NET_SHARE = 0.4  # Of the jump. If more is left, the price has not come back.
_NET_LOCAL_MOVES = 5  # The net must also be below this many local moves,
_NET_JUMP_SHARE = 0.03  # plus this share of the jump.

# Stale prices.
_SHORTEST_STALE_RUN = 5  # Fewer zero returns in a row are never taken as stale.
_STALE_PROBABILITY = 1e-8  # A run is stale if independent zeros would give it less often than this.
_MAX_ZERO_PROBABILITY = 0.95  # Keeps the length of a stale run finite.
_CLUSTERING_POWER = 0.8  # Raises the probability of a zero, since zeros cluster in calm times.

_BLOCK_ROWS = 4096  # Windows that are examined at a time, so that their view is never copied whole.


class BadTicks(NamedTuple):
    """The bad ticks in an array of shape (n_series, n_returns). Each field has one entry a tick."""

    series: Ints  # The row of the array.
    first: Ints  # The column of the move away.
    second: Ints  # The column of the move back.
    net: Floats  # The return that the two moves make together.

    def select(self, mask: np.ndarray) -> "BadTicks":
        """Return the ticks for which ``mask`` is true."""
        return BadTicks(self.series[mask], self.first[mask], self.second[mask], self.net[mask])


@stored("faults")
@dataclass(frozen=True)
class Cleaner:
    """The thresholds by which the bad ticks and stale prices of one series are found.

    Attributes
    ----------
    usual_move : float
        A robust mean of the absolute non-zero returns, in their unit. At 0, nothing is cleaned.
    min_stale_run : int
        The fewest zero returns in a row that the series' tick size does not explain.
    """

    usual_move: float
    min_stale_run: int

    _saved = declare(size="usual_move", stale="min_stale_run")

    @classmethod
    def of(cls, returns: Floats) -> "Cleaner":
        """Estimate the thresholds from a series, in a way that its errors cannot sway."""
        moves = np.abs(returns)
        moves = moves[moves > 0]
        if not len(moves):
            return cls(0.0, len(returns) + 1)
        middle = len(moves) // 2
        median = np.partition(moves, middle)[middle]
        usual_move = float(np.minimum(moves, _MOVE_CAP * median).mean())
        return cls(usual_move, _shortest_stale_run(returns, n_moves=len(moves)))

    def clean(self, returns: Floats) -> tuple[Floats, np.ndarray]:
        """Return a cleaned copy of a series, and a mask of the values to keep.

        Each move of a bad tick becomes half of their net return. A stale run of n zeros is not
        kept. The move that ends it spans n + 1 steps, and is divided by sqrt(n + 1).

        A tick is judged by the returns on both sides of it. So give only returns that are known.
        """
        cleaned = returns.copy()
        keep = np.ones(len(returns), dtype=bool)
        if not self.usual_move:
            return cleaned, keep
        ticks = self.bad_ticks(returns[np.newaxis])
        cleaned[ticks.first] = ticks.net / 2
        cleaned[ticks.second] = ticks.net / 2
        starts, stops = self.stale_runs(returns)
        for start, stop in zip(starts, stops, strict=True):
            keep[start:stop] = False
            if stop < len(returns):
                cleaned[stop] /= np.sqrt(stop - start + 1)
        return cleaned, keep

    def clean_windows(self, lags: Floats) -> Floats:
        """Clean windows of shape (n_windows, window), whose latest return comes first.

        Each window is cleaned from its own returns alone, so no later return reaches it, and a
        tick counts as real until it has come back. If all are clean, ``lags`` itself is returned.
        """
        if not self.usual_move:
            return lags
        cleaned = lags
        for start in range(0, len(lags), _BLOCK_ROWS):
            block = lags[start : start + _BLOCK_ROWS]
            # A bad tick needs a large move in each direction.
            two_way_move = np.minimum(block.max(axis=1), -block.min(axis=1))
            candidates = np.flatnonzero(two_way_move > LARGE_MOVE * self.usual_move)
            ticks = self.bad_ticks(block[candidates, ::-1])
            stale_windows = self._stale_windows(block)
            if not len(ticks.series) and not len(stale_windows):
                continue
            if cleaned is lags:
                cleaned = lags.copy()
            # The ticks were found oldest first, so their columns count from the window's end.
            tick_windows = start + candidates[ticks.series]
            cleaned[tick_windows, -1 - ticks.first] = ticks.net / 2
            cleaned[tick_windows, -1 - ticks.second] = ticks.net / 2
            for window in stale_windows:
                cleaned[start + window] = self._without_stale_runs(block[window])
        return cleaned

    def may_need_cleaning(self, returns: Floats) -> bool:
        """Whether any window of a series could need cleaning. This is far quicker than cleaning."""
        if len(self._reversal_ends(returns)):
            return True
        starts, _ = self.stale_runs(returns)
        return bool(len(starts))

    def bad_ticks(self, returns: Floats) -> BadTicks:
        """Find the bad ticks in each row of an array of shape (n_series, n_returns), oldest first.

        Two large moves of opposite sign, at most 3 steps apart, are a bad tick if

            jump > 10 * local  and  |net| < min(0.4 * jump, 5 * local + 0.03 * jump),

        where jump is the smaller of their absolute values, net is the return that they make
        together, and local is the mean absolute return around them.
        """
        series, columns = np.nonzero(np.abs(returns) > LARGE_MOVE * self.usual_move)
        # The two moves follow each other in this list, with no large move between them.
        is_pair = (series[1:] == series[:-1]) & (np.diff(columns) <= LONGEST_BAD_TICK)
        series = series[1:][is_pair]
        first = columns[:-1][is_pair]
        second = columns[1:][is_pair]
        if not len(series):
            return BadTicks(series, first, second, np.empty(0))

        move_away = returns[series, first]
        move_back = returns[series, second]
        pairs = BadTicks(series, first, second, _net_return(move_away, move_back))
        jump = np.minimum(np.abs(move_away), np.abs(move_back))
        comes_back = (move_away * move_back < 0) & (np.abs(pairs.net) < _MAX_NET_SHARE * jump)
        pairs = pairs.select(comes_back)
        jump = jump[comes_back]

        local_move = self.local_moves(returns, pairs.series, pairs.first, pairs.second)
        largest_net = _NET_LOCAL_MOVES * local_move + _NET_JUMP_SHARE * jump
        is_tick = (jump > _MIN_JUMP * local_move) & (np.abs(pairs.net) < largest_net)

        # The move back from one tick cannot also start the next.
        same_series = pairs.series[1:] == pairs.series[:-1]
        shares_move = same_series & (pairs.first[1:] == pairs.second[:-1])
        is_tick[1:] &= ~(is_tick[:-1] & shares_move)
        return pairs.select(is_tick)

    def ticks_as_they_end(self, returns: Floats) -> list[tuple[int, int, float]]:
        """Find a series' bad ticks, each from the returns up to its second move alone.

        Return the positions of each tick's two moves, and their net return.
        """
        if not self.usual_move:
            return []
        known_ticks = []
        for end in self._reversal_ends(returns).tolist():
            start = max(end - 2 * _NEIGHBOURS, 0)
            ticks = self.bad_ticks(returns[np.newaxis, start : end + 1])
            if len(ticks.second) and start + ticks.second[-1] == end:
                known_ticks.append((start + int(ticks.first[-1]), end, float(ticks.net[-1])))
        return known_ticks

    def local_moves(self, returns: Floats, series: Ints, first: Ints, last: Ints) -> Floats:
        """Return the mean absolute return before and after each of some stretches.

        ``returns`` has the shape (n_series, n_returns). Stretch i lies in its row ``series[i]``,
        from column ``first[i]`` to ``last[i]``. The usual move stands in for a neighbour that is
        zero, missing or beyond the ends.
        """
        n_returns = returns.shape[1]
        offsets = np.arange(1, _NEIGHBOURS + 1)
        columns = np.concatenate([first[:, None] - offsets, last[:, None] + offsets], axis=1)
        is_inside = (columns >= 0) & (columns < n_returns)
        moves = np.abs(returns[series[:, None], columns.clip(0, n_returns - 1)])
        moves = np.where(is_inside & (moves > 0), moves, self.usual_move)
        moves = np.sort(moves, axis=1)
        cap = _NEIGHBOUR_CAP * moves[:, -_NEIGHBOUR_CAP_RANK]
        return np.minimum(moves, cap[:, None]).mean(axis=1)

    def stale_runs(self, returns: Floats) -> tuple[Ints, Ints]:
        """Return the starts and the stops of the stale runs, as the bounds of slices."""
        starts, stops = _runs(returns == 0)
        is_stale = stops - starts >= self.min_stale_run
        return starts[is_stale], stops[is_stale]

    def _reversal_ends(self, returns: Floats) -> Ints:
        """Return the positions of large moves that closely follow one in the other direction."""
        large = np.flatnonzero(np.abs(returns) > LARGE_MOVE * self.usual_move)
        is_close = np.diff(large) <= LONGEST_BAD_TICK
        changes_sign = np.diff(np.sign(returns[large])) != 0
        return large[1:][is_close & changes_sign]

    def _stale_windows(self, lags: Floats) -> Ints:
        """Return the rows of ``lags`` that hold a stale run."""
        # A quick screen: a stale run covers two adjacent columns that start at a multiple of this.
        stride = self.min_stale_run - 1
        both_zero = (lags[:, :-1:stride] == 0) & (lags[:, 1::stride] == 0)
        candidates = np.flatnonzero(both_zero.any(axis=1))
        if not len(candidates):
            return candidates
        zeros_so_far = np.cumsum(lags[candidates] == 0, axis=1)
        zeros_so_far = np.pad(zeros_so_far, ((0, 0), (1, 0)))
        zeros_in_span = (
            zeros_so_far[:, self.min_stale_run :] - zeros_so_far[:, : -self.min_stale_run]
        )
        return candidates[(zeros_in_span == self.min_stale_run).any(axis=1)]

    def _without_stale_runs(self, window: Floats) -> Floats:
        """Clean one window, latest first, and repeat what is left of it to fill its length."""
        cleaned, keep = self.clean(window[::-1])
        remaining = cleaned[keep][::-1]
        if not len(remaining):
            remaining = np.array([self.usual_move, -self.usual_move])
        return np.resize(remaining, len(window))


def _shortest_stale_run(returns: Floats, n_moves: int) -> int:
    """Return the least n for which p**n <= 1e-8, where p is the probability of a zero return."""
    # Each run counts once, so that a stale run does not pass for a coarse tick size.
    run_starts, _ = _runs(returns == 0)
    if not len(run_starts):
        return _SHORTEST_STALE_RUN
    zero_share = min(len(run_starts) / n_moves, _MAX_ZERO_PROBABILITY)
    zero_probability = zero_share**_CLUSTERING_POWER
    run_length = np.log(_STALE_PROBABILITY) / np.log(zero_probability)
    return max(_SHORTEST_STALE_RUN, int(np.ceil(run_length)))


def _net_return(first: Floats, second: Floats) -> Floats:
    """Return what two returns make together, in whichever form of return leaves the least.

    Log returns add: a + b. Simple returns compound: a + b + a * b / u, where u is 1 for fractions
    and 100 for percent.
    """
    nets = [first + second]
    for unit in (1, 100):
        can_be_simple = np.minimum(first, second) > -unit
        compounded = first + second + first * second / unit
        nets.append(np.where(can_be_simple, compounded, np.inf))
    smallest = np.abs(nets).argmin(axis=0)
    return np.choose(smallest, nets)


def _runs(flags: np.ndarray) -> tuple[Ints, Ints]:
    """Return the starts and the stops of the runs of true values, as the bounds of slices."""
    padded = np.zeros(len(flags) + 2, dtype=bool)
    padded[1:-1] = flags
    changes = np.flatnonzero(padded[1:] != padded[:-1])
    return changes[::2], changes[1::2]
