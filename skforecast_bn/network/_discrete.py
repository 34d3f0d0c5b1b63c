"""A fitted network as plain discrete variables and one table, for export to other libraries."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skforecast_bn._utils import Floats, choices
from skforecast_bn.network._classifier import K2NetworkClassifier
from skforecast_bn.network._forecaster import BayesianNetworkForecaster
from skforecast_bn.network._tables import ProbabilityTable


@dataclass(frozen=True)
class DiscreteNetwork:
    """A child, its parents, and the table that links them.

    Attributes
    ----------
    child_states : list
        The names of the child's states.
    parent_states : dict of str to list
        The names of each parent's states, with the parents in the table's order.
    table : ProbabilityTable
        The training counts, and the rule that turns them into probabilities.
    """

    child_states: list[Any]
    parent_states: dict[str, list[Any]]
    table: ProbabilityTable

    @property
    def cardinalities(self) -> list[int]:
        """The number of states of each parent."""
        return [len(states) for states in self.parent_states.values()]

    def full_table(self) -> Floats:
        """Return the child's distribution under every configuration, seen in training or not.

        The shape is (n_configurations, n_states), and the last parent's state varies fastest.
        """
        configurations = np.array(list(np.ndindex(*self.cardinalities)), dtype=np.int64)
        return self.table.probabilities(configurations)

    def parent_distribution(self, parent: str) -> Floats:
        """Return the training frequencies of a parent's states, with one row added to each.

        That row is the K2 score's uniform prior. It keeps every state possible as evidence.
        """
        position = list(self.parent_states).index(parent)
        rows_by_configuration = self.table.counts.sum(axis=1)
        counts = np.ones(self.cardinalities[position])
        np.add.at(counts, self.table.configurations[:, position], rows_by_configuration)
        return counts / counts.sum()


def as_discrete(model: BayesianNetworkForecaster | K2NetworkClassifier) -> DiscreteNetwork:
    """Describe a fitted network by its table. Refuse one that has parts beside the table."""
    if isinstance(model, K2NetworkClassifier):
        categories = [values.tolist() for values in model._parent_categories]
        parent_states = dict(zip(model.parents_, categories, strict=True))
        return DiscreteNetwork(model.classes_.tolist(), parent_states, model._table)

    stage = model._network.stage
    continuous_parts = []
    if model.scale_weights_:
        continuous_parts.append("a conditional volatility")
    if stage.edges.parents():
        continuous_parts.append(f"linear edges from {choices(stage.edges.parents(), quoted=False)}")
    if continuous_parts:
        raise ValueError(
            f"A probability table cannot express this model, which has "
            f"{' and '.join(continuous_parts)}. Fit it with scale=False and linear=False, as "
            "published() does, or export its graph with to_networkx()."
        )
    parent_states = {name: list(range(len(bins))) for name, bins in stage.parent_bins.items()}
    return DiscreteNetwork(list(range(model.n_states_)), parent_states, stage.table)
