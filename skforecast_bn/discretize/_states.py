"""The ways of cutting a variable into states that a user has asked for."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skforecast_bn._utils import Floats, check_count_or_aic
from skforecast_bn.discretize._ward import Bins, WardTree


@dataclass(frozen=True)
class States:
    """The numbers of states to try, or the user's own bins."""

    counts: range
    edges: Floats | None
    centroids: Floats | None

    @classmethod
    def read(cls, kind: str, count: Any, most: int, edges: Any, centroids: Any = None) -> "States":
        """Check the parameters of the returns' states, or of the errors' with ``kind="error_"``."""
        counts = check_count_or_aic(f"n_{kind}states", count, most)
        if edges is not None:
            edges = _rising(f"{kind}bin_edges", edges)
            if count not in ("aic", len(edges) + 1):
                raise ValueError(f"{kind}bin_edges makes {len(edges) + 1} states, not {count}.")
            counts = range(len(edges) + 1, len(edges) + 2)
        centroids = None if centroids is None else _rising("centroids", centroids)
        if centroids is not None and (edges is None or len(centroids) != len(edges) + 1):
            raise ValueError("centroids needs bin_edges, and must be one longer than it.")
        return cls(counts, edges, centroids)

    def cut(self, tree: WardTree, count: int) -> Bins:
        """Cut a sample into states."""
        bins = tree.cut(count) if self.edges is None else tree.bins_at(self.edges)
        return bins if self.centroids is None else Bins(bins.edges, self.centroids, bins.counts)


def _rising(name: str, values: Any) -> Floats:
    array = np.asarray(values)
    usable = array.ndim == 1 and array.size > 0 and array.dtype.kind in "fiu"
    if not usable or not np.isfinite(array).all() or (array[1:] <= array[:-1]).any():
        raise ValueError(f"{name} must be finite numbers in rising order, got {values!r}.")
    return array.astype(np.float64)
