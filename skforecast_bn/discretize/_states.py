"""How the user has asked for a variable to be cut into states."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skforecast_bn._utils import Floats, check_count_or_aic
from skforecast_bn.discretize._ward import Bins, WardTree


@dataclass(frozen=True)
class StateSettings:
    """The numbers of states to try with Ward's method, or the user's own bins.

    Attributes
    ----------
    n_states_to_try : range
        It has one entry if the number is fixed.
    edges : ndarray of shape (n_states - 1,) or None
        Inner edges that replace Ward's.
    centroids : ndarray of shape (n_states,) or None
        Values of the states that replace their means.
    """

    n_states_to_try: range
    edges: Floats | None
    centroids: Floats | None

    @classmethod
    def from_parameters(
        cls, n_states: Any, max_states: int, edges: Any, centroids: Any = None, prefix: str = ""
    ) -> "StateSettings":
        """Validate an estimator's parameters. ``prefix`` completes their names in a message."""
        n_states_to_try = check_count_or_aic(
            f"n_{prefix}states", n_states, "max_states", max_states
        )
        if edges is not None:
            edges = _check_increasing(f"{prefix}bin_edges", edges)
            n_bins = len(edges) + 1
            if n_states not in ("aic", n_bins):
                raise ValueError(f"{prefix}bin_edges makes {n_bins} states, not {n_states}.")
            n_states_to_try = range(n_bins, n_bins + 1)
        if centroids is not None:
            centroids = _check_increasing("centroids", centroids)
            if edges is None or len(centroids) != len(edges) + 1:
                raise ValueError("centroids needs bin_edges, and must be one longer than it.")
        return cls(n_states_to_try, edges, centroids)

    def cut(self, tree: WardTree, n_states: int) -> Bins:
        """Cut a sample at the user's edges, or without those into ``n_states`` by Ward's method."""
        if self.edges is None:
            return tree.cut(n_states)
        bins = tree.bins_at(self.edges)
        if self.centroids is None:
            return bins
        return replace(bins, centroids=self.centroids)


def _check_increasing(name: str, values: Any) -> Floats:
    """Return ``values`` as floats if they are finite numbers, each above the one before."""
    array = np.asarray(values)
    is_numeric_vector = array.ndim == 1 and array.size > 0 and array.dtype.kind in "fiu"
    if not is_numeric_vector or not np.isfinite(array).all() or (array[1:] <= array[:-1]).any():
        raise ValueError(f"{name} must be finite numbers in rising order, got {values!r}.")
    return array.astype(np.float64)
