"""One stage of the network: linear edges, then a table for the state of what they leave."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skforecast_bn._validation import Floats, Ints
from skforecast_bn.discretize._ward import Bins, WardTree
from skforecast_bn.network._linear import Linear
from skforecast_bn.network._nodes import Nodes
from skforecast_bn.network._settings import Settings
from skforecast_bn.network._tables import Table

# Levels at which the child's quantile function is kept, crowded toward the tails.
_LEVELS = np.sin(np.linspace(0, np.pi / 2, 513)) ** 2


@dataclass(frozen=True)
class Stage:
    """A fitted stage. Its child is the target less the linear edges."""

    linear: Linear
    parents: dict[str, Bins]
    states: Bins
    table: Table
    mode: bool

    def names(self) -> list[str]:
        """Name every node that the stage reads."""
        return list(dict.fromkeys([*self.parents, *self.linear.names()]))

    def lookup(self, nodes: Nodes) -> tuple[Floats, Ints]:
        """Return the distinct state distributions, and each row's place among them."""
        codes = [bins.encode(nodes[name]) for name, bins in self.parents.items()]
        return self.table.lookup(codes, nodes.n_rows)

    def summarise(self, probabilities: Floats) -> Floats:
        """Return the mean of each distribution, or of its most probable state."""
        if self.mode:
            return self.states.centroids[probabilities.argmax(axis=1)]
        return probabilities @ self.states.centroids

    def __call__(self, nodes: Nodes) -> Floats:
        """Forecast the target."""
        probabilities, places = self.lookup(nodes)
        return self.linear(nodes) + self.summarise(probabilities)[places]


def quantile_knots(ordered: Floats) -> Floats:
    """Compress a sorted sample to a quantile function of fixed size."""
    return np.interp(_LEVELS * len(ordered) - 0.5, np.arange(len(ordered)), ordered)


def mixture_quantiles(probabilities: Floats, states: Bins, knots: Floats, levels: Floats) -> Floats:
    """Return quantiles of the training sample, reweighted to each row's state probabilities."""
    share = states.counts / states.counts.sum()
    marginal = np.zeros((len(probabilities), levels.shape[1]))
    below = np.cumsum(probabilities, axis=1) - probabilities
    for k in np.flatnonzero(share):
        inside = (levels - below[:, k, None]) / np.maximum(probabilities[:, k, None], 1e-300)
        marginal += share[k] * np.clip(inside, 0, 1)
    return np.interp(marginal, _LEVELS, knots)


class StageFitter:
    """Fits tables at any number of states, sharing the linear edges and the Ward tree."""

    def __init__(self, nodes: Nodes, target: Floats, linear: Linear, mode: bool) -> None:
        self.nodes, self.target, self.linear, self.mode = nodes, target, linear, mode
        self.child = target - linear(nodes)

    @cached_property
    def tree(self) -> WardTree:
        """The child's Ward tree."""
        return WardTree(self.child)

    def fit(
        self, settings: Settings, states: Bins, bins: Mapping[str, Bins], start: Sequence[str] = ()
    ) -> Stage:
        """Choose parents among ``bins``, which says how each candidate is discretised."""
        codes = {name: cut.encode(self.nodes[name]) for name, cut in bins.items()}
        child = states.encode(self.child)
        parents = settings.choose(codes, child, len(states), start)
        table = settings.table(codes, parents, child, len(states))
        return Stage(self.linear, {name: bins[name] for name in parents}, states, table, self.mode)

    def aic(self, stage: Stage, n_states: int, criterion: str) -> float:
        """Return ln σ² + 2L/T, with σ² from the residuals or from the table's likelihood."""
        n_rows, table = len(self.child), stage.table
        if criterion == "residual":
            variance, gain = np.mean((self.target - stage(self.nodes)) ** 2), 0.0
        else:
            # Parents only reweight the states, so this gain is comparable between state counts.
            cells = np.nonzero(table.counts)
            probabilities = table.probabilities(table.configurations)
            ratio = probabilities[cells] * n_rows / stage.states.counts[cells[1]]
            variance = self.child.var()
            gain = float(table.counts[cells] @ np.log(ratio)) - table.n_parameters()
        return float(np.log(max(variance, np.finfo(float).tiny)) + 2 * (n_states - gain) / n_rows)
