"""The search for a node whose value splits the rows into two or three linear regimes."""

from itertools import combinations

import numpy as np

from skforecast_bn._utils import Floats

_GRID = np.linspace(0.1, 0.9, 9)
_CUTS = [np.array(list(combinations(range(len(_GRID)), count))) for count in (1, 2)]
_BATCH = 100_000  # Values of gates that are compared at a time, to bound the memory.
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
    x = _within_one(values)
    moments = np.concatenate([[np.ones_like(r), r], x, x * r, x * x], dtype=np.float32)
    total = moments.sum(axis=1, dtype=np.float64)
    by_row = np.ascontiguousarray(moments.T)

    def sums_up_to(nodes: np.ndarray, limits: np.ndarray) -> Floats:
        below = (nodes[..., None, :] <= limits[..., None]).astype(np.float32)
        return (below.reshape(-1, n_rows) @ by_row).reshape(*limits.shape, -1).astype(np.float64)

    # Most searches end at this first look, for which single precision sorts twice as fast.
    grid, rough = (_GRID * n_rows).astype(int), _within_one(gates).astype(np.float32)
    batches = np.array_split(rough, min(len(rough), 1 + rough.size // _BATCH))
    coarse = np.concatenate([sums_up_to(each, np.sort(each)[:, grid]) for each in batches])
    best, gate, places = 0.0, 0, grid[:0]
    for cuts in _CUTS:
        gains = _gains(coarse[:, cuts], total) - cuts.shape[1] * cost
        if gains.max() > best:
            best = gains.max()
            gate, cut = divmod(int(gains.argmax()), len(cuts))
            places = grid[cuts[cut]]
    if not len(places):
        return None
    node, ordered = gates[gate], np.sort(gates[gate])
    margin, reach = int(_SMALLEST_REGIME * n_rows), n_rows // 10
    while reach:
        for k in range(len(places)):
            bounds = [0, *places, n_rows - 1]
            trials = np.linspace(places[k] - reach, places[k] + reach, 17).astype(int)
            trials = np.clip(trials, bounds[k] + margin, bounds[k + 2] - margin)
            sums = np.repeat(sums_up_to(node, ordered[places])[None], len(trials), axis=0)
            sums[:, k] = sums_up_to(node, ordered[trials])
            places[k] = trials[_gains(sums, total).argmax()]
        reach //= 8
    if len(places) == 2:  # Two grid points may have stood in for one threshold between them.
        sums = sums_up_to(node, ordered[places])
        alone = _gains(sums[:, None], total)
        if alone.max() > _gains(sums, total) - cost:
            places = places[[alone.argmax()]]
    # A threshold goes midway to the next distinct value, so that rounding cannot split ties.
    following = np.searchsorted(ordered, ordered[places] + 1e-9 * np.ptp(ordered), side="right")
    following = np.unique(following[following < n_rows])
    if not len(following):
        return None
    return gate, (ordered[following - 1] + ordered[following]) / 2


def _within_one(rows: Floats) -> Floats:
    return rows / np.maximum(np.abs(rows).max(axis=1, keepdims=True), np.finfo(float).tiny)


def _gains(cumulative: Floats, total: Floats) -> Floats:
    """Score splits from the moments below each threshold, of shape (..., thresholds, moments)."""
    # With the moments and the thresholds first, every step below runs along contiguous memory.
    below = np.ascontiguousarray(np.moveaxis(cumulative, (-1, -2), (0, 1)))
    total = total.reshape(-1, *[1] * (below.ndim - 1))
    sums = np.concatenate([below, total - below[:, -1:]], axis=1)
    sums[:, 1:-1] -= below[:, :-1]
    count, r = np.maximum(sums[0], 1), sums[1]
    x, xr, xx = sums[2:].reshape(3, -1, *r.shape)
    spread = xx - x * x / count
    usable = spread > 1e-4 * total[-len(x) :]
    line = (xr - x * r / count) ** 2 / np.where(usable, spread, np.inf)
    return (r * r / count + line).sum(axis=1).max(axis=0)
