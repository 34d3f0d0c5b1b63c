"""Ward's clustering of one variable: section 5.2 of Zuo, Harada and Kita."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skforecast_bn._utils import Floats, Ints, kernel, stored

# Up to this many edges, comparing with each beats a binary search, whose branches are
# unpredictable. The codes must also fit in an int8.
_MAX_COMPARED_EDGES = 24
# At least this many of the last merges are ranked at once, so that one ranking serves many cuts.
_MIN_RANKED_MERGES = 24


@stored("bins")
@dataclass(frozen=True)
class Bins:
    """Intervals that cover the real line. A value on an edge is in the lower bin.

    Attributes
    ----------
    edges : ndarray of shape (n_bins - 1,)
        The inner edges, in rising order.
    centroids : ndarray of shape (n_bins,)
        The value that stands for each bin: the r^l of equation (21).
    counts : ndarray of shape (n_bins,)
        The number of training values in each bin.
    """

    edges: Floats
    centroids: Floats
    counts: Ints

    def __len__(self) -> int:
        return len(self.centroids)

    def encode(self, values: Floats) -> NDArray[np.integer]:
        """Return the number of each value's bin, from 0."""
        if len(self.edges) > _MAX_COMPARED_EDGES:
            return np.searchsorted(self.edges, values)
        codes = np.zeros(values.shape, dtype=np.int8)
        for edge in self.edges:
            codes += (values > edge).view(np.int8)  # A code is the number of edges below the value.
        return codes

    @classmethod
    def common_refinement(cls, partitions: Iterable["Bins"]) -> "Bins":
        """Return bins with all the edges of several others, and no centroids or counts."""
        edges = np.unique(np.concatenate([bins.edges for bins in partitions]))
        n_bins = len(edges) + 1
        return cls(edges, np.zeros(n_bins), np.zeros(n_bins, dtype=np.int64))

    def aggregate(self, counts: Ints, coarser: "Bins", axis: int) -> Ints:
        """Add up counts in these bins to counts in coarser ones, whose edges are among these."""
        first_fine_bins = np.append(0, self.edges.searchsorted(coarser.edges) + 1)
        return np.add.reduceat(counts, first_fine_bins, axis=axis)


class WardTree:
    """The whole merge tree of a sample, from which any number of bins is cut.

    In one dimension each cluster is an interval, so each merge closes the gap between two
    neighbouring values. The tree is held as the cost of closing each gap. To cut it into n bins is
    to leave open the n - 1 gaps that cost most.

    Attributes
    ----------
    sorted_values : ndarray of shape (n_values,)
        The sample in rising order.
    """

    def __init__(self, values: Floats) -> None:
        self.sorted_values = np.sort(values)
        # The position of the first value above each gap. Tied values start as one cluster.
        self._gap_ends = np.flatnonzero(self.sorted_values[1:] != self.sorted_values[:-1]) + 1
        self._merge_costs = _merge_costs(self.sorted_values, self._gap_ends)
        self._costliest_gaps = np.empty(0, dtype=np.intp)
        self._cached_cuts: dict[int, Bins] = {}

    def cut(self, n_bins: int) -> Bins:
        """Return ``n_bins`` bins, or one for each distinct value if those are fewer."""
        if n_bins not in self._cached_cuts:
            n_edges = min(n_bins - 1, len(self._merge_costs))
            self._cached_cuts[n_bins] = self.bins_at(self._find_edges(n_edges))
        return self._cached_cuts[n_bins]

    def bins_at(self, edges: Floats) -> Bins:
        """Return the bins with these inner edges, with the sample's mean and count in each.

        An empty bin is represented by its midpoint, or by its one edge if it is an outer bin.
        """
        inner_bounds = np.searchsorted(self.sorted_values, edges, side="right")
        starts = np.concatenate([[0], inner_bounds])
        stops = np.concatenate([inner_bounds, [len(self.sorted_values)]])
        counts = stops - starts
        is_filled = counts > 0

        centroids = np.zeros(len(counts))
        if not is_filled.all():
            lower_edges = np.append(edges[0], edges)
            upper_edges = np.append(edges, edges[-1])
            centroids = (lower_edges + upper_edges) / 2
        sums = np.add.reduceat(self.sorted_values, starts[is_filled])
        centroids[is_filled] = sums / counts[is_filled]
        return Bins(edges, centroids, counts)

    def _find_edges(self, n_edges: int) -> Floats:
        """Return the midpoints of the ``n_edges`` costliest gaps, in rising order."""
        if n_edges > len(self._costliest_gaps):
            self._rank_gaps(max(n_edges, _MIN_RANKED_MERGES))
        gap_ends = self._gap_ends[np.sort(self._costliest_gaps[:n_edges])]
        below = self.sorted_values[gap_ends - 1]
        above = self.sorted_values[gap_ends]
        midpoints = below / 2 + above / 2
        # Between adjacent floats the midpoint may round up, and put both in the lower bin.
        return np.where(midpoints < above, midpoints, below)

    def _rank_gaps(self, n_gaps: int) -> None:
        """Rank the costliest gaps, from the costliest down. Of equal ones the lower comes first."""
        n_gaps = min(n_gaps, len(self._merge_costs))
        gaps = np.argpartition(-self._merge_costs, n_gaps - 1)[:n_gaps]
        self._costliest_gaps = gaps[np.lexsort((gaps, -self._merge_costs[gaps]))]


def _merge_costs(sorted_values: Floats, gap_ends: Ints) -> Floats:
    """Return the cost at which Ward's method closes each gap, up to a common multiplier."""
    starts = np.concatenate([[0], gap_ends])
    n_clusters = len(starts)
    counts = np.diff(starts, append=len(sorted_values)).astype(np.float64)

    # Squared gaps of very large or small values would leave the range of a float. Dividing by a
    # power of two prevents that, and does not round.
    _, exponent = np.frexp(np.abs(sorted_values[[0, -1]]).max())
    unit = 2.0**exponent / 2
    means = sorted_values[starts] / unit

    previous_cluster = np.arange(-1, n_clusters - 1)
    next_cluster = np.arange(1, n_clusters + 1)
    costs = np.empty(n_clusters - 1)
    _merge_neighbours(means, counts, previous_cluster, next_cluster, costs)
    return costs


@kernel
def _merge_neighbours(
    means: Floats, counts: Floats, previous_cluster: Ints, next_cluster: Ints, costs: Floats
) -> None:
    """Merge sorted clusters until one is left, and fill ``costs`` with the cost of each gap.

    The cost of a merge is the rise in the sum of squares within clusters, equations (25) and (26).
    For clusters of n_a and n_b values it equals

        n_a n_b / (n_a + n_b) * (mean_a - mean_b)²

    A merge can only raise the costs of the gaps beside it. So a gap that is cheaper than both its
    neighbours can be closed at once, in any order. That needs no heap: walk right while the cost
    falls, merge, and step back.

    The first four arrays have shape (n_clusters,), and are overwritten. The clusters form a doubly
    linked list, in which a merged cluster keeps the position of its left part.
    """
    end = len(means)
    left = 0
    while next_cluster[0] < end:
        right = next_cluster[left]
        merged_count = counts[left] + counts[right]
        gap = means[right] - means[left]
        cost = counts[left] * counts[right] / merged_count * gap * gap

        beyond = next_cluster[right]
        if beyond < end:
            next_weight = counts[right] * counts[beyond] / (counts[right] + counts[beyond])
            next_gap = means[beyond] - means[right]
            if next_weight * next_gap * next_gap < cost:
                left = right
                continue
            previous_cluster[beyond] = left

        costs[right - 1] = cost
        means[left] += gap * counts[right] / merged_count
        counts[left] = merged_count
        next_cluster[left] = beyond
        # The gap on the left now costs more, so the one before it may have become the cheapest.
        for _ in range(2):
            if left > 0:
                left = previous_cluster[left]
