"""Conditional probability tables, kept for observed configurations only."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, Ints, stored
from skforecast_bn.network._k2 import Codes, Groups, K2Score
from skforecast_bn.network._options import Rules
from skforecast_bn.network._search import search_parents


@stored("table")
@dataclass(frozen=True)
class Table:
    """The child's counts under each observed configuration of its parents, in lexical order."""

    configurations: Ints
    counts: Ints
    inference: str
    smoothing: float

    def lookup(self, parents: Sequence[Codes], n_rows: int) -> tuple[Floats, Ints]:
        """Return the probabilities under each distinct configuration, and each row's place."""
        groups, configurations = _distinct(parents, n_rows)
        return self.probabilities(configurations), groups.ids

    def probabilities(self, asked: Ints) -> Floats:
        """Return the child's distribution under each configuration."""
        prior = self.counts.sum(axis=0) / self.counts.sum()
        result = np.tile(prior, (len(asked), 1))
        both = np.concatenate([self.configurations, asked])
        if self.inference == "joint":
            # Each parent refines the estimate from those before it, which is also the back-off.
            groups = Groups.of((), len(both))
            for column in both.T:
                groups = groups.split(column)
                result = self._refine(result, groups)
            return result
        for column in both.T:
            evidence = self._refine(prior, Groups.of([column], len(both)))
            product = result * np.divide(evidence, prior, out=evidence, where=prior > 0)
            total = product.sum(axis=1, keepdims=True)
            np.divide(product, total, out=result, where=total > 0)
        return result

    def _refine(self, coarse: Floats, groups: Groups) -> Floats:
        known = len(self.counts)
        pooled = np.zeros((groups.size, self.counts.shape[1]))
        np.add.at(pooled, groups.ids[:known], self.counts)
        counts = pooled[groups.ids[known:]]
        total = counts.sum(axis=1, keepdims=True)
        weight = np.where(total > 0, self.smoothing, 1.0)
        return (counts + weight * coarse) / (total + weight)

    def gain(self) -> float:
        """Return what the parents add to the log likelihood, less the probabilities they add."""
        cells, totals = np.nonzero(self.counts), self.counts.sum(axis=0)
        ratio = self.probabilities(self.configurations)[cells] * totals.sum() / totals[cells[1]]
        rows = len(self.counts) - 1
        if self.inference == "naive":
            rows = sum(len(np.unique(column)) - 1 for column in self.configurations.T)
        return float(self.counts[cells] @ np.log(ratio)) - rows * (len(totals) - 1)

    def to_frame(self, parents: Sequence[str], labels: Sequence[np.ndarray] = ()) -> pd.DataFrame:
        """Show the probabilities under each observed configuration, named by any ``labels``."""
        columns = list(self.configurations.T)
        if labels:
            columns = [names[codes] for names, codes in zip(labels, columns, strict=True)]
        index = pd.MultiIndex.from_arrays(columns, names=parents) if parents else None
        return pd.DataFrame(self.probabilities(self.configurations), index=index)


def fit_table(
    nodes: Mapping[str, Codes], child: Codes, n_states: int, rules: Rules, start: Sequence[str] = ()
) -> tuple[list[str], Table]:
    """Search on from ``start`` for parents, unless they are pinned, and count their table."""
    if rules.pinned is None:
        groups = Groups.of((nodes[name] for name in start), len(child))
        score = K2Score(nodes, child, n_states, rules.penalty(len(child)), groups)
        others = (name for name in nodes if name not in start)
        parents = [*start, *search_parents(score, others, rules.max_parents, rules.search)]
    else:
        parents = [name for name in rules.pinned if name in nodes]
    groups, configurations = _distinct([nodes[name] for name in parents], len(child))
    counts = groups.count(child, n_states)
    return parents, Table(configurations, counts, rules.inference, rules.smoothing)


def _distinct(parents: Sequence[Codes], n_rows: int) -> tuple[Groups, Ints]:
    groups = Groups.of(parents, n_rows)
    configurations = np.empty((groups.size, len(parents)), dtype=np.int64)
    for column, codes in zip(configurations.T, parents, strict=True):
        column[groups.ids] = codes
    return groups, configurations
