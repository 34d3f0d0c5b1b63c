"""A sparse linear network over assets: its search, and the correlations that it implies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skforecast_bn._utils import Floats, Ints, stored
from skforecast_bn.network import search_parents

RIDGE = 1e-8  # Keeps a matrix invertible when one asset is a copy of another.


@dataclass(frozen=True)
class Regression:
    """One asset's Gaussian likelihood less a cost for each parent, as a score for the search.

    ``basis`` holds each asset's correlation with the parents so far, made orthonormal.
    """

    correlation: Floats
    child: int
    rows: Floats
    cost: float
    basis: Floats

    def gains(self, candidates: Sequence[int]) -> Floats:
        """Give what each candidate would add to the log likelihood, less its cost."""
        left = np.maximum(1 - (self.basis**2).sum(axis=0), RIDGE)
        shared = self.correlation[self.child] - self.basis[:, self.child] @ self.basis
        explained = np.minimum(shared**2 / (left * left[self.child]), 1 - RIDGE)
        explained[np.minimum(left, left[self.child]) < 100 * RIDGE] = 0
        return (-self.rows * np.log1p(-explained) / 2 - self.cost)[candidates]

    def given(self, parent: int) -> Self:
        """Return the score with one more parent."""
        new = self.correlation[parent] - self.basis[:, parent] @ self.basis
        return replace(self, basis=np.vstack([self.basis, new / np.sqrt(max(new[parent], RIDGE))]))


@stored("asset graph")
@dataclass(frozen=True)
class Graph:
    """The assets in their order, and each one's parents, padded with -1."""

    order: Ints
    parents: Ints

    @property
    def families(self) -> Ints:
        """Each asset and then its parents, of shape (n_assets, 1 + most parents)."""
        most = int((self.parents >= 0).sum(axis=1).max())
        children = np.arange(len(self.order))
        return np.column_stack([children, np.maximum(self.parents[:, :most], 0)])

    def regress(self, blocks: Floats) -> tuple[Floats, Floats]:
        """Regress each asset on its parents. Return the slopes, and the variance that is left.

        ``blocks`` holds the correlations within each of the ``families``, in its last three axes.
        """
        identity = np.eye(blocks.shape[-1] - 1)
        used = self.parents[:, : len(identity)] >= 0
        among_parents = np.where(used[:, :, None] & used[:, None, :], blocks[..., 1:, 1:], identity)
        with_child = blocks[..., 0, 1:] * used
        slopes = np.linalg.solve(among_parents + RIDGE * identity, with_child[..., None])[..., 0]
        left = np.maximum(1 - (slopes * with_child).sum(axis=-1), RIDGE)
        return np.asarray(slopes, np.float64), left

    def implied(self, correlation: Floats) -> Floats:
        """Return the covariances of the network whose slopes are fitted to these correlations."""
        families = self.families
        slopes, left = self.regress(correlation[families[:, :, None], families[:, None, :]])
        ranks = np.argsort(self.order)
        parent_ranks = ranks[families[:, 1:]]
        covariance = np.zeros(correlation.shape)  # In the order of the network.
        for rank, child in enumerate(self.order):
            parents = parent_ranks[child]
            with_earlier = slopes[child] @ covariance[parents, :rank]
            covariance[rank, :rank] = with_earlier
            covariance[:rank, rank] = with_earlier
            covariance[rank, rank] = left[child] + slopes[child] @ covariance[rank, parents]
        return covariance[np.ix_(ranks, ranks)]

    def variances(self, blocks: Floats, exposures: Floats) -> Floats:
        """Return the variance of each row of ``exposures`` in the network fitted to its ``blocks``.

        An exposure to a child is one to its parents too. Handed up in turn, the exposures end as
        those to each asset's own shock, and these shocks are independent.
        """
        slopes, left = self.regress(blocks)
        to_own_shock = exposures.T.copy()
        for child in self.order[::-1]:
            parents = self.parents[child][self.parents[child] >= 0]
            to_own_shock[parents] += slopes[:, child, : len(parents)].T * to_own_shock[child]
        return np.sum(left * to_own_shock.T**2, axis=1)


def normalised(covariance: Floats) -> Floats:
    """Scale a covariance matrix to correlations."""
    deviations = np.sqrt(np.diag(covariance))
    return covariance / np.outer(deviations, deviations)


def fit_graph(correlation: Floats, rows: Floats, turns: Ints, most: int, penalty: float) -> Graph:
    """Search under two orders of the assets, and keep the network with the better score.

    ``rows`` is how many independent rows each pair's correlation is worth. ``turns`` ranks the
    assets by their closing times, so that no parent closes after its child.
    """
    strength, n = np.abs(correlation), len(correlation)
    central = np.argsort(-strength.sum(axis=1), kind="stable")
    # An order that always goes on to the nearest asset finds chains without needless edges.
    nearest, link = [central[0]], strength[central[0]].copy()
    for _ in range(n - 1):
        link[nearest] = -1
        nearest.append(link.argmax())
        link = np.maximum(link, strength[nearest[-1]])
    orders = [x[np.argsort(turns[x], kind="stable")] for x in (central, np.array(nearest))]
    found = [_search(correlation, rows, order, most, penalty) for order in orders]
    return max(found, key=lambda pair: pair[1])[0]


def _search(
    correlation: Floats, rows: Floats, order: Ints, most: int, penalty: float
) -> tuple[Graph, float]:
    parents, total = np.full((len(order), max(most, 1)), -1), 0.0
    for place, child in enumerate(order):
        cost = np.log(max(rows[child, child], 2)) / 2 + penalty
        score = Regression(correlation, child, rows[child], cost, correlation[:0])
        chosen = search_parents(score, order[:place].tolist(), most)
        parents[child, : len(chosen)] = chosen
        for parent in chosen:
            total, score = total + score.gains([parent])[0], score.given(parent)
    return Graph(order, parents), total
