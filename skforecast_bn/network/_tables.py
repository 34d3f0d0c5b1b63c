"""Conditional probability tables, kept for observed configurations only."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, Ints, stored
from skforecast_bn.network._k2 import Codes, K2Score, RowGroups
from skforecast_bn.network._search import search_parents
from skforecast_bn.network._settings import SearchSettings


class StateProbabilities(NamedTuple):
    """The state probabilities of some rows, held once for each configuration among them.

    Attributes
    ----------
    by_configuration : ndarray of shape (n_configurations, n_states)
        The probability of each state of the child.
    configuration_of_row : ndarray of shape (n_rows,)
        Each row's position in ``by_configuration``.
    """

    by_configuration: Floats
    configuration_of_row: Ints

    def by_row(self) -> Floats:
        """Return the probabilities with shape (n_rows, n_states)."""
        return self.by_configuration[self.configuration_of_row]

    def mean(self, state_values: Floats) -> Floats:
        """Return each row's expected value, given the value of each state."""
        means = self.by_configuration @ state_values
        return means[self.configuration_of_row]

    def mode(self, state_values: Floats) -> Floats:
        """Return the value of each row's most probable state: equations (24) and (29)."""
        modes = state_values[self.by_configuration.argmax(axis=1)]
        return modes[self.configuration_of_row]


@stored("table")
@dataclass(frozen=True)
class ProbabilityTable:
    """The distribution of a child's states, given the states of its parents.

    Attributes
    ----------
    configurations : ndarray of shape (n_configurations, n_parents)
        The combinations of the parents' states that were seen in training, in lexical order.
    counts : ndarray of shape (n_configurations, n_states)
        The number of training rows with each configuration and each state of the child.
    inference : {"joint", "naive"}
        Whether the parents act together, or as in naive Bayes.
    smoothing : float
        The weight, in rows, of the coarser estimate that each estimate is shrunk toward.
    """

    configurations: Ints
    counts: Ints
    inference: str
    smoothing: float

    def lookup(self, parents: Sequence[Codes], n_rows: int) -> StateProbabilities:
        """Return the state probabilities of some rows, given each parent's states in them."""
        groups, configurations = _distinct_configurations(parents, n_rows)
        return StateProbabilities(self.probabilities(configurations), groups.ids)

    def probabilities(self, queries: Ints) -> Floats:
        """Return the child's distribution under configurations of shape (n_queries, n_parents)."""
        marginal = self.counts.sum(axis=0) / self.counts.sum()
        # Grouped together with the seen configurations, each query finds those that it matches.
        seen_and_queried = np.concatenate([self.configurations, queries])
        if self.inference == "joint":
            return self._joint_probabilities(marginal, seen_and_queried)
        return self._naive_probabilities(marginal, seen_and_queried)

    def _joint_probabilities(self, marginal: Floats, seen_and_queried: Ints) -> Floats:
        """Condition on one parent after another, each time shrinking toward the last estimate."""
        n_queries = len(seen_and_queried) - len(self.configurations)
        probabilities = np.tile(marginal, (n_queries, 1))
        groups = RowGroups.by_parents((), len(seen_and_queried))
        for codes in seen_and_queried.T:
            groups = groups.split(codes)
            probabilities = self._smoothed_frequencies(groups, fallback=probabilities)
        return probabilities

    def _naive_probabilities(self, marginal: Floats, seen_and_queried: Ints) -> Floats:
        """Combine the parents by naive Bayes, equations (16) and (17).

            P(state | parents) is in proportion to P(state) prod_i P(state | parent_i) / P(state)

        A parent that would rule out every state that is left is ignored.
        """
        n_queries = len(seen_and_queried) - len(self.configurations)
        probabilities = np.tile(marginal, (n_queries, 1))
        for codes in seen_and_queried.T:
            groups = RowGroups.by_parents([codes], len(seen_and_queried))
            conditional = self._smoothed_frequencies(groups, fallback=marginal)
            ratios = np.divide(conditional, marginal, out=conditional, where=marginal > 0)
            unnormalised = probabilities * ratios
            totals = unnormalised.sum(axis=1, keepdims=True)
            np.divide(unnormalised, totals, out=probabilities, where=totals > 0)
        return probabilities

    def _smoothed_frequencies(self, groups: RowGroups, fallback: Floats) -> Floats:
        """Return the child's distribution in each query's group, of shape (n_queries, n_states).

            P(state k) = (N_k + smoothing * fallback_k) / (N + smoothing)

        ``groups`` covers the seen configurations and then the queries. A group without training
        rows gets ``fallback``, also if there is no smoothing.
        """
        n_seen, n_states = self.counts.shape
        counts_by_group = np.zeros((groups.n_groups, n_states))
        np.add.at(counts_by_group, groups.ids[:n_seen], self.counts)
        counts = counts_by_group[groups.ids[n_seen:]]
        totals = counts.sum(axis=1, keepdims=True)
        fallback_weights = np.where(totals > 0, self.smoothing, 1.0)
        return (counts + fallback_weights * fallback) / (totals + fallback_weights)

    def penalised_gain(self) -> float:
        """Return what the parents add to the training log likelihood, less their parameters."""
        state_totals = self.counts.sum(axis=0)
        configurations, states = np.nonzero(self.counts)
        conditional = self.probabilities(self.configurations)[configurations, states]
        likelihood_ratios = conditional * state_totals.sum() / state_totals[states]
        gain = float(self.counts[configurations, states] @ np.log(likelihood_ratios))

        if self.inference == "joint":
            n_added_distributions = len(self.configurations) - 1
        else:
            n_added_distributions = sum(len(np.unique(x)) - 1 for x in self.configurations.T)
        return gain - n_added_distributions * (len(state_totals) - 1)

    def to_frame(self, parents: Sequence[str], labels: Sequence[np.ndarray] = ()) -> pd.DataFrame:
        """Return the probabilities under each seen configuration.

        The index has one level for each of ``parents``. It holds the numbers of the states, or
        their entries in that parent's ``labels``.
        """
        probabilities = self.probabilities(self.configurations)
        if not parents:
            return pd.DataFrame(probabilities)
        levels = list(self.configurations.T)
        if labels:
            levels = [names[codes] for names, codes in zip(labels, levels, strict=True)]
        return pd.DataFrame(probabilities, index=pd.MultiIndex.from_arrays(levels, names=parents))


def fit_table(
    nodes: Mapping[str, Codes],
    child: Codes,
    n_states: int,
    settings: SearchSettings,
    initial_parents: Sequence[str] = (),
) -> tuple[list[str], ProbabilityTable]:
    """Choose the child's parents among ``nodes``, and return their names and their table.

    The search adds to ``initial_parents``. If parents are pinned, there is no search.
    """
    n_rows = len(child)
    if settings.pinned is None:
        groups = RowGroups.by_parents([nodes[name] for name in initial_parents], n_rows)
        score = K2Score(nodes, child, n_states, settings.required_gain(n_rows), groups)
        candidates = [name for name in nodes if name not in initial_parents]
        added = search_parents(score, candidates, settings.max_parents, settings.search)
        parents = list(initial_parents) + added
    else:
        parents = [name for name in settings.pinned if name in nodes]

    groups, configurations = _distinct_configurations([nodes[name] for name in parents], n_rows)
    counts = groups.count(child, n_states)
    return parents, ProbabilityTable(configurations, counts, settings.inference, settings.smoothing)


def _distinct_configurations(parents: Sequence[Codes], n_rows: int) -> tuple[RowGroups, Ints]:
    """Return the rows' groups, and the parents' states in each, of shape (n_groups, n_parents)."""
    groups = RowGroups.by_parents(parents, n_rows)
    configurations = np.empty((groups.n_groups, len(parents)), dtype=np.int64)
    for column, codes in zip(configurations.T, parents, strict=True):
        column[groups.ids] = codes
    return groups, configurations
