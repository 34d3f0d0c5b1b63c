"""Ward's clustering of one variable."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skforecast_bn._utils import Floats, Ints, kernel, stored

_FEW_EDGES = 24


@stored("bins")
@dataclass(frozen=True)
class Bins:
    """Inner edges, and each bin's mean and size. A value on an edge is in the lower bin."""

    edges: Floats
    centroids: Floats
    counts: Ints

    def __len__(self) -> int:
        return len(self.centroids)

    @classmethod
    def finest(cls, others: Iterable["Bins"]) -> "Bins":
        """Return empty bins that have all the edges of the others."""
        edges = np.unique(np.concatenate([bins.edges for bins in others]))
        return cls(edges, np.zeros(len(edges) + 1), np.zeros(len(edges) + 1, dtype=np.int64))

    def merge(self, counts: Ints, coarser: "Bins", axis: int) -> Ints:
        """Add up counts along one axis into coarser bins, whose edges are among these."""
        return np.add.reduceat(
            counts, np.append(0, self.edges.searchsorted(coarser.edges) + 1), axis
        )

    def encode(self, values: Floats) -> NDArray[np.integer]:
        """Return the bin of each value."""
        if len(self.edges) > _FEW_EDGES:
            return np.searchsorted(self.edges, values)
        # For a few edges, comparisons beat a binary search, whose branches are unpredictable.
        codes = np.zeros(values.shape, dtype=np.int8)
        for edge in self.edges:
            codes += (values > edge).view(np.int8)
        return codes


class WardTree:
    """The whole merge tree of a sample, from which any number of bins is cut."""

    def __init__(self, values: Floats) -> None:
        self.sorted = np.sort(values)
        starts = np.flatnonzero(np.concatenate([[True], self.sorted[1:] != self.sorted[:-1]]))
        self._boundaries = starts[1:]
        sizes = np.diff(starts, append=len(values)).astype(np.float64)
        # Squared gaps of very large or small values would leave the range of a float.
        unit = 2.0 ** np.frexp(np.abs(self.sorted[[0, -1]]).max())[1] / 2
        self._heights = np.empty(len(starts) - 1)
        links = np.arange(-1, len(starts) - 1), np.arange(1, len(starts) + 1)
        _merge_neighbours(self.sorted[starts] / unit, sizes, *links, self._heights)
        self._ranked, self._cuts = np.empty(0, dtype=np.intp), dict[int, Bins]()

    def cut(self, n_bins: int) -> Bins:
        """Undo the last merges. There are fewer bins than asked if there are fewer values."""
        if n_bins not in self._cuts:
            self._cuts[n_bins] = self._cut(min(n_bins - 1, len(self._heights)))
        return self._cuts[n_bins]

    def _cut(self, n_cuts: int) -> Bins:
        if n_cuts > len(self._ranked):
            keep = min(max(n_cuts, _FEW_EDGES), len(self._heights))
            top = np.argpartition(-self._heights, keep - 1)[:keep]
            self._ranked = top[np.lexsort((top, -self._heights[top]))]
        starts = self._boundaries[np.sort(self._ranked[:n_cuts])]
        below, above = self.sorted[starts - 1], self.sorted[starts]
        middle = below / 2 + above / 2
        return self.bins_at(np.where(middle < above, middle, below))

    def bins_at(self, edges: Floats) -> Bins:
        """Describe the bins with these inner edges. An empty bin is represented by its middle."""
        stops = np.searchsorted(self.sorted, edges, side="right")
        starts = np.concatenate([[0], stops])
        counts = np.concatenate([stops, [len(self.sorted)]]) - starts
        filled = counts > 0
        centroids = np.zeros(len(counts))
        if not filled.all():
            centroids = (np.append(edges[0], edges) + np.append(edges, edges[-1])) / 2
        centroids[filled] = np.add.reduceat(self.sorted, starts[filled]) / counts[filled]
        return Bins(edges, centroids, counts)


@kernel
def _merge_neighbours(
    means: Floats, sizes: Floats, before: Ints, after: Ints, heights: Floats
) -> None:
    """Fill ``heights`` with the cost at which Ward removes each gap between sorted values.

    In one dimension only neighbours merge, and a merge can only raise the costs beside it. So a
    gap that is cheaper than both its neighbours can go at once, in any order. That needs no
    heap: walk right while the cost falls, merge, and step back.
    """
    n = len(means)
    left = 0
    while after[0] < n:
        right = after[left]
        size = sizes[left] + sizes[right]
        gap = means[right] - means[left]
        cost = sizes[left] * sizes[right] / size * gap * gap
        beyond = after[right]
        if beyond < n:
            weight = sizes[right] * sizes[beyond] / (sizes[right] + sizes[beyond])
            step = means[beyond] - means[right]
            if weight * step * step < cost:
                left = right
                continue
            before[beyond] = left
        heights[right - 1] = cost
        means[left] += gap * sizes[right] / size
        sizes[left] = size
        after[left] = beyond
        for _ in range(2):
            if left > 0:
                left = before[left]
