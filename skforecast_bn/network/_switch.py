"""The search for a node whose value splits the rows into two or three linear regimes."""

from itertools import combinations

import numpy as np

from skforecast_bn._validation import Floats, Ints

_GRID = np.linspace(0.1, 0.9, 9)
_SMALLEST_REGIME = 0.05


def find_switch(
    gates: Floats, values: Floats, residual: Floats, cost: float
) -> tuple[int, Floats] | None:
    """Return the gate and the thresholds that remove most squared error, net of their cost.

    ``gates`` and ``values`` have one row a node. Each regime is scored by a line on one node.
    ``cost`` is charged for each threshold, in units of the residual variance.
    """
    n_rows = len(residual)
    r = (residual - residual.mean()) / residual.std()
    x = values / np.maximum(np.abs(values).max(axis=1, keepdims=True), np.finfo(float).tiny)
    moments = np.concatenate([[np.ones_like(r), r], x, x * r, x * x], dtype=np.float32)
    total = moments.sum(axis=1, dtype=np.float64)
    ordered, by_row = np.sort(gates, axis=1), np.ascontiguousarray(moments.T)

    def sums_up_to(gate: int, places: Ints) -> Floats:
        below = gates[gate] <= ordered[gate, places, None]
        return (below.astype(np.float32) @ by_row).astype(np.float64)

    grid = (_GRID * n_rows).astype(int)
    coarse = np.array([sums_up_to(gate, grid) for gate in range(len(gates))])
    best, gate, places = 0.0, 0, grid[:0]
    for count in (1, 2):
        cuts = np.array(list(combinations(range(len(grid)), count)))
        gains = _gains(coarse[:, cuts], total) - count * cost
        if gains.max() > best:
            best = gains.max()
            gate, cut = divmod(int(gains.argmax()), len(cuts))
            places = grid[cuts[cut]]
    if not len(places):
        return None
    margin, reach = int(_SMALLEST_REGIME * n_rows), n_rows // 10
    while reach:
        for k in range(len(places)):
            bounds = [0, *places, n_rows - 1]
            trials = np.linspace(places[k] - reach, places[k] + reach, 17).astype(int)
            trials = np.clip(trials, bounds[k] + margin, bounds[k + 2] - margin)
            sums = np.repeat(sums_up_to(gate, places)[None], len(trials), axis=0)
            sums[:, k] = sums_up_to(gate, trials)
            places[k] = trials[_gains(sums, total).argmax()]
        reach //= 8
    if len(places) == 2:  # Two grid points may have stood in for one threshold between them.
        sums = sums_up_to(gate, places)
        alone = _gains(sums[:, None], total)
        if alone.max() > _gains(sums, total) - cost:
            places = places[[alone.argmax()]]
    # A threshold goes midway to the next distinct value, so that rounding cannot split ties.
    low = ordered[gate, places]
    following = np.searchsorted(ordered[gate], low + 1e-9 * np.ptp(ordered[gate]), side="right")
    following = np.unique(following[following < n_rows])
    if not len(following):
        return None
    return gate, (ordered[gate, following - 1] + ordered[gate, following]) / 2


def _gains(cumulative: Floats, total: Floats) -> Floats:
    """Score splits from the moments below each threshold, of shape (..., thresholds, moments)."""
    last = np.broadcast_to(total, (*cumulative.shape[:-2], 1, len(total)))
    sums = np.diff(cumulative, axis=-2, prepend=0, append=last)
    count, r = np.maximum(sums[..., :1], 1), sums[..., 1:2]
    x, xr, xx = np.split(sums[..., 2:], 3, axis=-1)
    spread = xx - x * x / count
    usable = spread > 1e-4 * np.split(total[2:], 3)[2]
    line = np.divide((xr - x * r / count) ** 2, spread, out=np.zeros_like(x), where=usable)
    return (r * r / count + line).sum(axis=-2).max(axis=-1)
