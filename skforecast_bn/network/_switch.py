"""The search for a node whose value splits the rows into two or three linear regimes.

Every node is tried as the switch, with one or two thresholds on a coarse grid. The thresholds of
the best are then refined. A split is scored by the sum of squares that it explains when each regime
gets its own regression line on one node, which may be another than the switch. That needs only the
sums of a few moments in each regime, so all splits are scored by matrix products.

A threshold is held as its rank: its position among the sorted values of the switch.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from skforecast_bn._utils import Floats, Ints

# The coarse grid of thresholds: the deciles of the switch.
_GRID_LEVELS = np.linspace(0.1, 0.9, 9)
# Every choice of one grid point and of two, as arrays of shape (n_choices, n_thresholds).
_GRID_CHOICES = [np.array(list(combinations(range(len(_GRID_LEVELS)), n))) for n in (1, 2)]
# The first refinement looks one cell of the grid to each side, of so many cells.
_N_GRID_CELLS = len(_GRID_LEVELS) + 1
# Each refinement tries this many ranks on each side, and the next looks only as far as one of them.
_REFINEMENT_STEPS = 8

# A regime holds at least this share of the rows.
_MIN_REGIME_SHARE = 0.05
# A node gets no slope in a regime where its sum of squares about the regime's mean is below this
# share of its total sum of squares. The sums are taken in single precision.
_MIN_VARIATION_SHARE = 1e-4
# Values of the switch that differ by less than this share of its range count as tied.
_TIE_TOLERANCE = 1e-9
# About this many values of the candidates are compared with the grid at a time, to bound memory.
_BATCH_VALUES = 100_000


class Switch(NamedTuple):
    """The position of the switching node among the candidates, and its rising thresholds."""

    node: int
    thresholds: Floats


def find_switch(
    candidates: Floats, regressors: Floats, residuals: Floats, threshold_cost: float
) -> Switch | None:
    """Return the switch that explains most of the residuals, or None if none is worth its cost.

    Parameters
    ----------
    candidates : ndarray of shape (n_nodes, n_rows)
        The nodes, in the unit that a threshold is to have.
    regressors : ndarray of shape (n_nodes, n_rows)
        The nodes, as they enter a regression.
    residuals : ndarray of shape (n_rows,)
        What the model without a switch leaves.
    threshold_cost : float
        The sum of squares that each threshold must explain, in units of the residual variance.
    """
    moments = _Moments(regressors, residuals)
    best = _search_grid(moments, candidates, threshold_cost)
    if best is None:
        return None
    node, ranks = best

    values = candidates[node]
    sorted_values = np.sort(values)
    ranks = _refine_ranks(moments, values, sorted_values, ranks)
    if len(ranks) == 2:
        ranks = _merge_if_one_serves(moments, values, sorted_values, ranks, threshold_cost)

    thresholds = _thresholds_above(sorted_values, ranks)
    if not len(thresholds):
        return None
    return Switch(node, thresholds)


class _Moments:
    """The products whose sums over a regime give the regression of the residuals on each node.

    With r the standardised residual and x a node, a row has 2 + 3 n_nodes moments, in this order:
    1, r, every x, every x r, and every x².
    """

    def __init__(self, regressors: Floats, residuals: Floats) -> None:
        r = (residuals - residuals.mean()) / residuals.std()
        x = _divide_by_largest(regressors)
        moments = np.concatenate([[np.ones_like(r), r], x, x * r, x * x], dtype=np.float32)
        self.n_rows = len(r)
        self._totals = moments.sum(axis=1, dtype=np.float64)
        self._by_row = np.ascontiguousarray(moments.T)

    def sums_below(self, values: np.ndarray, thresholds: np.ndarray) -> Floats:
        """Sum the moments over the rows whose value is at or below each threshold.

        ``values`` has shape (..., n_rows), and ``thresholds`` (..., n_thresholds). The result has
        shape (..., n_thresholds, n_moments).
        """
        is_below = values[..., None, :] <= thresholds[..., None]
        indicators = is_below.astype(np.float32).reshape(-1, self.n_rows)
        sums = indicators @ self._by_row
        return sums.reshape(*thresholds.shape, -1).astype(np.float64)

    def explained(self, sums_below: Floats) -> Floats:
        """Return the sum of squares that each split explains, with the best node as the regressor.

        ``sums_below`` has shape (..., n_thresholds, n_moments), and the result has shape (...). In
        a regime of n rows, a line explains (sum r)² / n by its intercept, and S_xr² / S_xx by its
        slope, where S is a sum of products about the regime's means.
        """
        # With the moments and the thresholds first, every step below runs along contiguous memory.
        below = np.ascontiguousarray(np.moveaxis(sums_below, (-1, -2), (0, 1)))
        totals = self._totals.reshape((-1,) + (1,) * (below.ndim - 1))
        above_last = totals - below[:, -1:]
        regime_sums = np.concatenate([below, above_last], axis=1)
        regime_sums[:, 1:-1] -= below[:, :-1]

        count, sum_r, sum_x, sum_xr, sum_xx = self._unpack(regime_sums)
        count = np.maximum(count, 1)
        s_xx = sum_xx - sum_x * sum_x / count
        s_xr = sum_xr - sum_x * sum_r / count
        total_xx = totals[-len(sum_xx) :]
        varies = s_xx > _MIN_VARIATION_SHARE * total_xx
        by_intercept = sum_r * sum_r / count
        by_slope = s_xr**2 / np.where(varies, s_xx, np.inf)
        by_regressor = (by_intercept + by_slope).sum(axis=1)
        return by_regressor.max(axis=0)

    @staticmethod
    def _unpack(sums: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Split the first axis into the sums of 1 and r, and each node's of x, x r and x²."""
        sum_x, sum_xr, sum_xx = sums[2:].reshape(3, -1, *sums.shape[1:])
        return sums[0], sums[1], sum_x, sum_xr, sum_xx


def _search_grid(
    moments: _Moments, candidates: Floats, threshold_cost: float
) -> tuple[int, Ints] | None:
    """Return the best node and its thresholds' ranks on the grid, if a split is worth its cost."""
    grid_ranks = (_GRID_LEVELS * moments.n_rows).astype(int)
    # Most searches end at this first look, for which single precision sorts twice as fast.
    rounded = _divide_by_largest(candidates).astype(np.float32)
    n_batches = min(len(rounded), 1 + rounded.size // _BATCH_VALUES)
    batch_sums = []
    for batch in np.array_split(rounded, n_batches):
        deciles = np.sort(batch)[:, grid_ranks]
        batch_sums.append(moments.sums_below(batch, deciles))
    sums_below = np.concatenate(batch_sums)  # (n_nodes, n_grid_points, n_moments)

    best = None
    best_gain = 0.0
    for choices in _GRID_CHOICES:
        n_choices, n_thresholds = choices.shape
        gains = moments.explained(sums_below[:, choices]) - n_thresholds * threshold_cost
        if gains.max() > best_gain:
            best_gain = gains.max()
            node, choice = divmod(int(gains.argmax()), n_choices)
            best = node, grid_ranks[choices[choice]]
    return best


def _refine_ranks(moments: _Moments, values: Floats, sorted_values: Floats, ranks: Ints) -> Ints:
    """Move each threshold in turn to the best rank near it, within an ever smaller radius."""
    ranks = ranks.copy()
    min_regime_rows = int(_MIN_REGIME_SHARE * moments.n_rows)
    n_trials = 2 * _REFINEMENT_STEPS + 1
    radius = moments.n_rows // _N_GRID_CELLS
    while radius > 0:
        for moving in range(len(ranks)):
            bounds = [0, *ranks, moments.n_rows - 1]
            lowest = bounds[moving] + min_regime_rows
            highest = bounds[moving + 2] - min_regime_rows
            trials = np.linspace(ranks[moving] - radius, ranks[moving] + radius, n_trials)
            trial_ranks = np.clip(trials.astype(int), lowest, highest)

            current_sums = moments.sums_below(values, sorted_values[ranks])
            trial_sums = np.repeat(current_sums[None], n_trials, axis=0)
            trial_sums[:, moving] = moments.sums_below(values, sorted_values[trial_ranks])
            ranks[moving] = trial_ranks[moments.explained(trial_sums).argmax()]
        radius //= _REFINEMENT_STEPS
    return ranks


def _merge_if_one_serves(
    moments: _Moments, values: Floats, sorted_values: Floats, ranks: Ints, threshold_cost: float
) -> Ints:
    """Return one rank in place of two, unless the second threshold is worth its cost.

    Two grid points may have stood in for one threshold between them. Neither can then reach it,
    since the regime between them has a least size. So the better one is refined again, alone.
    """
    pair_sums = moments.sums_below(values, sorted_values[ranks])
    gains_alone = moments.explained(pair_sums[:, None])
    better = ranks[[gains_alone.argmax()]]
    single = _refine_ranks(moments, values, sorted_values, better)
    single_sums = moments.sums_below(values, sorted_values[single])
    if moments.explained(single_sums) > moments.explained(pair_sums) - threshold_cost:
        return single
    return ranks


def _thresholds_above(sorted_values: Floats, ranks: Ints) -> Floats:
    """Place each threshold midway to the next distinct value, so that rounding splits no ties."""
    tolerance = _TIE_TOLERANCE * np.ptp(sorted_values)
    next_ranks = np.searchsorted(sorted_values, sorted_values[ranks] + tolerance, side="right")
    next_ranks = np.unique(next_ranks[next_ranks < len(sorted_values)])
    return (sorted_values[next_ranks - 1] + sorted_values[next_ranks]) / 2


def _divide_by_largest(nodes: Floats) -> Floats:
    """Divide each node by its largest absolute value, so that single precision can hold it."""
    largest = np.abs(nodes).max(axis=1, keepdims=True)
    return nodes / np.maximum(largest, np.finfo(float).tiny)
