"""A sparse linear network over assets: its search, and the correlations that it implies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular

from skforecast_bn._state import stored
from skforecast_bn._validation import Floats, Ints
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

    def slopes(self, correlation: Floats) -> tuple[Floats, Floats]:
        """Regress each asset on its parents. Return the slopes, and the variance that is left."""
        used, k = self.parents >= 0, self.parents.shape[1]
        among = correlation[self.parents[:, :, None], self.parents[:, None, :]]
        among = np.where(used[:, :, None] & used[:, None, :], among, np.eye(k)) + RIDGE * np.eye(k)
        towards = np.take_along_axis(correlation, self.parents, axis=1) * used
        slopes = np.asarray(np.linalg.solve(among, towards[:, :, None])[:, :, 0], np.float64)
        return slopes, np.maximum(1 - (slopes * towards).sum(axis=1), RIDGE)

    def implied(self, correlation: Floats) -> Floats:
        """Return the correlations of the network whose slopes are fitted to the given ones."""
        (slopes, left), n = self.slopes(correlation), len(self.order)
        rank, system = np.argsort(self.order), np.eye(n)
        child, slot = np.nonzero(self.parents >= 0)
        system[rank[child], rank[self.parents[child, slot]]] = -slopes[child, slot]
        shocks = np.diag(np.sqrt(left[self.order]))
        root = solve_triangular(system, shocks, lower=True, check_finite=False)[rank]
        return normalised(root @ root.T)


def normalised(covariance: Floats) -> Floats:
    """Scale a covariance matrix to correlations."""
    spread = np.sqrt(np.diag(covariance))
    return covariance / np.outer(spread, spread)


def fit_graph(correlation: Floats, rows: Floats, most: int, penalty: float) -> Graph:
    """Search under two orders of the assets, and keep the network with the better score.

    ``rows`` is how many independent rows each pair's correlation is worth.
    """
    strength, n = np.abs(correlation), len(correlation)
    central = np.argsort(-strength.sum(axis=1), kind="stable")
    # An order that always goes on to the nearest asset finds chains without needless edges.
    nearest, link = [central[0]], strength[central[0]].copy()
    for _ in range(n - 1):
        link[nearest] = -1
        nearest.append(link.argmax())
        link = np.maximum(link, strength[nearest[-1]])
    found = [_search(correlation, rows, o, most, penalty) for o in (central, np.array(nearest))]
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
