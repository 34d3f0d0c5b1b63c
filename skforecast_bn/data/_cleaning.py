"""Returns that no market made: bad ticks and stale stretches. Found, and mended."""

from dataclasses import dataclass

import numpy as np

from skforecast_bn._utils import Floats, Ints, declare, stored

_LONGEST_TICK = 3  # Rows for which a price may be wrong before it comes back.
_AROUND = 10  # Rows on each side that show how calm the market was.
_OVER_USUAL, _OVER_NEIGHBOURS = 6.0, 10.0  # In mean absolute returns.
_SHORTEST_STALE = 5
_STALE_CHANCE = 1e-8  # Of that many zeros in a row, were they independent.
_BLOCK = 4096  # Rows at a time, so that a view of windows is never copied whole.


@stored("faults")
@dataclass(frozen=True)
class Cleaner:
    """What counts as a fault in a series whose usual move is ``usual_move``.

    ``stale`` zero returns in a row are more than its tick size explains.
    """

    usual_move: float
    stale: int

    _saved = declare(size="usual_move")

    @classmethod
    def of(cls, returns: Floats) -> "Cleaner":
        """Measure a series in a way that its faults cannot sway."""
        moves = np.abs(returns)
        moves = moves[moves > 0]
        if not len(moves):
            return cls(0.0, len(returns) + 1)
        median = np.partition(moves, len(moves) // 2)[len(moves) // 2]
        size = float(np.minimum(moves, 8 * median).mean())
        # Each run counts once, so that a stale stretch does not pass for a coarse tick. Zeros come
        # more often in calm times, which the power allows for.
        share = min(len(_runs(returns == 0)[0]) / len(moves), 0.95) ** 0.8
        needed = np.log(_STALE_CHANCE) / np.log(share) if share else 0
        return cls(size, max(_SHORTEST_STALE, int(np.ceil(needed))))

    def ticks(self, rows: Floats) -> tuple[Ints, Ints, Ints, Floats]:
        """Find the jumps that come straight back, along each row.

        Return each one's row, the columns of its two moves, and what is left of them together.
        """
        row, first = np.nonzero(np.abs(rows) > _OVER_USUAL * self.usual_move)
        # Both moves are among these, with nothing as large between them.
        paired = (row[1:] == row[:-1]) & (np.diff(first) <= _LONGEST_TICK)
        row, first, second = row[1:][paired], first[:-1][paired], first[1:][paired]
        a, b = rows[row, first], rows[row, second]
        if not len(row):
            return row, first, second, a
        # Simple returns compound, in either unit, where log returns add.
        nets = [np.where(np.minimum(a, b) > -u, a + b + a * b / u, np.inf) for u in (1, 100)]
        net = np.choose(np.abs([a + b, *nets]).argmin(axis=0), [a + b, *nets])
        jump = np.minimum(np.abs(a), np.abs(b))
        likely = (a * b < 0) & (np.abs(net) < 0.4 * jump)
        row, first, second, net, jump = (x[likely] for x in (row, first, second, net, jump))
        calm = self.neighbours(rows, row, first, second)
        found = (jump > _OVER_NEIGHBOURS * calm) & (np.abs(net) < 5 * calm + 0.03 * jump)
        # A move back from one tick cannot also start the next.
        found[1:] &= ~(found[:-1] & (row[1:] == row[:-1]) & (first[1:] == second[:-1]))
        return row[found], first[found], second[found], net[found]

    def ticks_as_they_end(self, returns: Floats) -> list[tuple[int, int, float]]:
        """Find a series' ticks, each from the returns up to its second move alone."""
        large = np.flatnonzero(np.abs(returns) > _OVER_USUAL * self.usual_move)
        turns = (np.diff(large) <= _LONGEST_TICK) & (np.diff(np.sign(returns[large])) != 0)
        found = []
        for end in large[1:][turns].tolist() if self.usual_move else ():
            start = max(end - 2 * _AROUND, 0)
            _, first, second, net = self.ticks(returns[None, start : end + 1])
            if len(second) and start + second[-1] == end:
                found.append((start + int(first[-1]), end, float(net[-1])))
        return found

    def neighbours(self, rows: Floats, row: Ints, first: Ints, last: Ints) -> Floats:
        """Return the mean move around some stretches. Another fault nearby hardly raises it."""
        offsets = np.arange(1, _AROUND + 1)
        places = np.concatenate([first[:, None] - offsets, last[:, None] + offsets], axis=1)
        inside = (places >= 0) & (places < rows.shape[1])
        near = np.abs(rows[row[:, None], places.clip(0, rows.shape[1] - 1)])
        near = np.sort(np.where(inside & (near > 0), near, self.usual_move), axis=1)
        return np.minimum(near, near[:, -5:-4] * 2).mean(axis=1)

    def stale_runs(self, returns: Floats) -> tuple[Ints, Ints]:
        """Return where each stale stretch starts and stops."""
        starts, stops = _runs(returns == 0)
        long = stops - starts >= self.stale
        return starts[long], stops[long]

    def clean(self, returns: Floats) -> tuple[Floats, np.ndarray]:
        """Return a mended copy of a series, and which of its values to keep.

        A tick's two moves share what is left of them. A stale stretch goes, and the move that
        ends it is cut to one step's worth.
        """
        mended, keep = returns.copy(), np.ones(len(returns), dtype=bool)
        if not self.usual_move:
            return mended, keep
        _, first, second, net = self.ticks(returns[None])
        mended[first] = mended[second] = net / 2
        for start, stop in zip(*self.stale_runs(returns), strict=True):
            keep[start:stop] = False
            mended[stop : stop + 1] /= np.sqrt(stop - start + 1)
        return mended, keep

    def possible_in(self, returns: Floats) -> bool:
        """Whether any stretch of a series could show a fault. This is far quicker than looking."""
        large = np.flatnonzero(np.abs(returns) > _OVER_USUAL * self.usual_move)
        turns = (np.diff(large) <= _LONGEST_TICK) & (np.diff(np.sign(returns[large])) != 0)
        return bool(turns.any() or len(self.stale_runs(returns)[0]))

    def clean_windows(self, lags: Floats) -> Floats:
        """Mend each window, latest first, from itself alone. Clean windows are not copied."""
        mended = lags
        for start in range(0, len(lags) if self.usual_move else 0, _BLOCK):
            block = lags[start : start + _BLOCK]
            reach = np.minimum(block.max(axis=1), -block.min(axis=1))
            jumpy = np.flatnonzero(reach > _OVER_USUAL * self.usual_move)
            row, first, second, net = self.ticks(block[jumpy, ::-1])
            stale = self._stale_windows(block)
            if mended is lags and (len(row) or len(stale)):
                mended = lags.copy()
            if len(row):
                mended[start + jumpy[row], -1 - first] = net / 2
                mended[start + jumpy[row], -1 - second] = net / 2
            for window in stale:
                returns, keep = self.clean(block[window, ::-1])
                # What is left repeats to fill the window. With nothing left, usual moves stand in.
                left = (
                    returns[keep][::-1] if keep.any() else self.usual_move * np.array([1.0, -1.0])
                )
                mended[start + window] = np.resize(left, lags.shape[1])
        return mended

    def _stale_windows(self, lags: Floats) -> Ints:
        """Return the rows that hold a stale stretch."""
        # A long run must cover two neighbouring columns that start at a multiple of this.
        stride = self.stale - 1
        flat = np.flatnonzero(((lags[:, :-1:stride] == 0) & (lags[:, 1::stride] == 0)).any(axis=1))
        if not len(flat):
            return flat
        zeros = np.pad(np.cumsum(lags[flat] == 0, axis=1), ((0, 0), (1, 0)))
        return flat[(zeros[:, self.stale :] - zeros[:, : -self.stale] == self.stale).any(axis=1)]


def _runs(flags: np.ndarray) -> tuple[Ints, Ints]:
    padded = np.zeros(len(flags) + 2, dtype=bool)
    padded[1:-1] = flags
    edges = np.flatnonzero(padded[1:] != padded[:-1])
    return edges[::2], edges[1::2]
