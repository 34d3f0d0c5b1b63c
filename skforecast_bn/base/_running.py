"""A weighted sum over a window, carried forward along many paths at once."""

from collections.abc import Sequence

import numpy as np

from skforecast_bn._utils import Floats

_FEW_TAPS = 8


class RunningSum:
    """``weights @ window`` for each path, as new values enter its window and old ones leave.

    The past is the same on all paths, so its part of each step's sum is one number. For the new
    values, weights that decay by the recursion ``feedback`` need only its first and last terms.
    """

    def __init__(
        self, weights: Floats, window: Floats, steps: int, feedback: Sequence[float] | Floats = ()
    ) -> None:
        width, self._feedback = len(weights), np.asarray(feedback, dtype=float)
        padded = np.append(weights, np.zeros(steps))
        self._past = np.correlate(padded, window[:width], "valid") if width else np.zeros(steps + 1)
        self._taps = np.convolve(padded, np.append(1, -self._feedback))[:steps]
        self._used = np.flatnonzero(np.abs(self._taps) > 1e-14 * np.abs(weights).max(initial=0))
        self._depth = int(self._used.max(initial=-1)) + 1
        self._inputs: list[Floats] = []  # These and the sums run from the latest back.
        self._sums: list[Floats] = []
        self._table: Floats | None = None
        self._count = 0
        self.value: Floats = self._past[:1]

    def push(self, values: Floats) -> None:
        """Move on by one step. ``values`` must not change afterwards."""
        self._count += 1
        total = self._from_taps(values)
        for weight, earlier in zip(self._feedback, self._sums, strict=False):
            total += weight * earlier
        self._sums = [total, *self._sums][: len(self._feedback)]
        self.value = total + self._past[self._count]

    def _from_taps(self, values: Floats) -> Floats:
        if len(self._used) > _FEW_TAPS:  # One product then beats a loop.
            if self._table is None:
                self._table = np.empty((len(self._taps), len(values)))
            recent = self._table[-self._count :][: self._depth]
            recent[0] = values
            return self._taps[: len(recent)] @ recent
        self._inputs = [values, *self._inputs][: self._depth]
        total = self._taps[0] * values
        for k in self._used[(self._used > 0) & (self._used < len(self._inputs))]:
            total += self._taps[k] * self._inputs[k]
        return total
