"""A sparse Gaussian network over the assets: its search, and the covariances that it implies.

Each asset's standardised residual is linear in those of a few parents, with an independent error:

    z = B z + e,    cov(z) = (I - B)⁻¹ cov(e) (I - B)⁻ᵀ

The parents are chosen once, by BIC. B and cov(e) are then fitted to any given correlation matrix.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from skforecast_bn._utils import Floats, Ints, stored
from skforecast_bn.network import search_parents
from skforecast_bn.portfolio._numeric import RIDGE

# Pads the rows of ``Graph.parents``.
_NO_PARENT = -1
# A variable of which the parents leave less variance is a copy of them, and gains nothing.
_COLLINEAR_VARIANCE = 100 * RIDGE


@dataclass(frozen=True)
class RegressionScore:
    """One variable's Gaussian log likelihood less a cost for each parent, for ``search_parents``.

    Attributes
    ----------
    correlation : ndarray of shape (n_variables, n_variables)
    child : int
        The variable that is to be explained.
    effective_rows : ndarray of shape (n_variables,)
        The number of independent rows that the child's correlation with each variable is worth.
    cost : float
        Of one parent, in log likelihood.
    basis : ndarray of shape (n_parents, n_variables)
        Each variable's correlation with the parents so far, once these are made orthonormal.
    """

    correlation: Floats
    child: int
    effective_rows: Floats
    cost: float
    basis: Floats

    @classmethod
    def without_parents(
        cls, correlation: Floats, child: int, effective_rows: Floats, cost: float
    ) -> Self:
        """Return the score from which a search starts."""
        return cls(correlation, child, effective_rows, cost, basis=correlation[:0])

    def gains(self, candidates: Sequence[int]) -> Floats:
        """Return what each candidate would add to the log likelihood, less its cost.

        With ρ its partial correlation with the child given the parents so far, and n the
        effective rows, that is -n / 2 × log(1 - ρ²) - cost.
        """
        partial_variances = np.maximum(1 - (self.basis**2).sum(axis=0), RIDGE)
        child_variance = partial_variances[self.child]
        partial_covariances = self._partial_covariances(self.child)
        squared_correlations = partial_covariances**2 / (partial_variances * child_variance)
        squared_correlations = np.minimum(squared_correlations, 1 - RIDGE)
        is_collinear = np.minimum(partial_variances, child_variance) < _COLLINEAR_VARIANCE
        squared_correlations[is_collinear] = 0
        gains = -self.effective_rows * np.log1p(-squared_correlations) / 2 - self.cost
        return gains[candidates]

    def given(self, parent: int) -> Self:
        """Return the score with one more parent, by a step of Gram-Schmidt."""
        partial_covariances = self._partial_covariances(parent)
        deviation = np.sqrt(max(partial_covariances[parent], RIDGE))
        return replace(self, basis=np.vstack([self.basis, partial_covariances / deviation]))

    def _partial_covariances(self, variable: int) -> Floats:
        """Return one variable's covariance with every other, given the parents so far."""
        return self.correlation[variable] - self.basis[:, variable] @ self.basis


@stored("asset graph")
@dataclass(frozen=True)
class Graph:
    """A directed acyclic graph over the assets.

    Attributes
    ----------
    order : ndarray of shape (n_assets,)
        The assets, with every parent before its children.
    parents : ndarray of shape (n_assets, max_parents)
        Each asset's parents, padded with -1.
    """

    order: Ints
    parents: Ints

    @property
    def families(self) -> Ints:
        """Each asset and then its parents, in shape (n_assets, family_size).

        A smaller family is padded with asset 0, which gets a slope of zero.
        """
        most_parents = int((self.parents != _NO_PARENT).sum(axis=1).max())
        children = np.arange(len(self.order))
        padded_parents = np.maximum(self.parents[:, :most_parents], 0)
        return np.column_stack([children, padded_parents])

    def parents_of(self, child: int) -> Ints:
        """Return one asset's parents."""
        padded = self.parents[child]
        return padded[padded != _NO_PARENT]

    def implied_covariance(self, correlation: Floats) -> Floats:
        """Return cov(z) of the network whose regressions are fitted to these correlations."""
        families = self.families
        family_correlations = correlation[families[:, :, None], families[:, None, :]]
        slopes, error_variances = self._regress_on_parents(family_correlations)

        # The matrix is built in the graph's order, in which each row needs only the earlier ones.
        ranks = np.argsort(self.order)
        parent_ranks = ranks[families[:, 1:]]
        covariance = np.zeros(correlation.shape)
        for rank, child in enumerate(self.order):
            parents = parent_ranks[child]
            with_earlier_assets = slopes[child] @ covariance[parents, :rank]
            covariance[rank, :rank] = with_earlier_assets
            covariance[:rank, rank] = with_earlier_assets
            explained_variance = slopes[child] @ covariance[rank, parents]
            covariance[rank, rank] = error_variances[child] + explained_variance
        return covariance[np.ix_(ranks, ranks)]

    def implied_variances(self, family_correlations: Floats, exposures: Floats) -> Floats:
        """Return x' cov(z) x for each row x of ``exposures``, without forming cov(z).

        ``exposures`` has shape (n_rows, n_assets), and each row has its own correlations, of shape
        (n_rows, n_assets, family_size, family_size). An exposure to a child is one to its parents
        too. Passed up the graph in turn, the exposures end as those to the independent errors e.
        """
        slopes, error_variances = self._regress_on_parents(family_correlations)
        error_exposures = exposures.T.copy()
        for child in self.order[::-1]:
            parents = self.parents_of(child)
            error_exposures[parents] += slopes[:, child, : len(parents)].T * error_exposures[child]
        return np.sum(error_variances * error_exposures.T**2, axis=1)

    def _regress_on_parents(self, family_correlations: Floats) -> tuple[Floats, Floats]:
        """Return each asset's slopes on its parents, and the variance of its error.

        ``family_correlations`` has shape (..., n_assets, family_size, family_size), with the child
        first. The results have the shapes (..., n_assets, family_size - 1) and (..., n_assets).
        """
        most_parents = family_correlations.shape[-1] - 1
        identity = np.eye(most_parents)
        is_parent = self.parents[:, :most_parents] != _NO_PARENT
        both_are_parents = is_parent[:, :, None] & is_parent[:, None, :]
        among_parents = np.where(both_are_parents, family_correlations[..., 1:, 1:], identity)
        with_child = family_correlations[..., 0, 1:] * is_parent

        slopes = np.linalg.solve(among_parents + RIDGE * identity, with_child[..., None])[..., 0]
        explained_variances = (slopes * with_child).sum(axis=-1)
        return np.asarray(slopes, np.float64), np.maximum(1 - explained_variances, RIDGE)


class _ScoredGraph(NamedTuple):
    """A graph, and its log likelihood less its costs, relative to a graph without edges."""

    graph: Graph
    score: float


def fit_graph(
    correlation: Floats,
    effective_rows: Floats,
    closing_ranks: Ints,
    max_parents: int,
    penalty: float,
) -> Graph:
    """Search for parents under two orders of the assets, and keep the graph with the better score.

    ``effective_rows``, of shape (n_assets, n_assets), is the number of independent rows that each
    correlation is worth. Both orders follow ``closing_ranks``, so no parent closes after its child.
    """
    by_centrality = order_by_centrality(correlation)
    by_proximity = _order_by_proximity(correlation, first=by_centrality[0])
    candidates = []
    for order in (by_centrality, by_proximity):
        order = order[np.argsort(closing_ranks[order], kind="stable")]
        candidates.append(
            _search_in_order(correlation, effective_rows, order, max_parents, penalty)
        )
    return max(candidates, key=lambda candidate: candidate.score).graph


def order_by_centrality(correlation: Floats) -> Ints:
    """Order the assets by their total absolute correlation, whatever the order of the columns."""
    return np.argsort(-np.abs(correlation).sum(axis=1), kind="stable")


def _order_by_proximity(correlation: Floats, first: int) -> Ints:
    """Order the assets so that each next one is the most correlated with any before it.

    Under this order a chain of assets is found without needless edges.
    """
    strengths = np.abs(correlation)
    order = [first]
    strongest_links = strengths[first].copy()
    while len(order) < len(correlation):
        strongest_links[order] = -1
        nearest = int(strongest_links.argmax())
        order.append(nearest)
        strongest_links = np.maximum(strongest_links, strengths[nearest])
    return np.array(order)


def _search_in_order(
    correlation: Floats, effective_rows: Floats, order: Ints, max_parents: int, penalty: float
) -> _ScoredGraph:
    """Choose each asset's parents greedily, from among the assets before it in ``order``."""
    parents = np.full((len(order), max(max_parents, 1)), _NO_PARENT)
    total_gain = 0.0
    for rank, child in enumerate(order):
        bic_cost = np.log(max(effective_rows[child, child], 2)) / 2
        score = RegressionScore.without_parents(
            correlation, child, effective_rows[child], bic_cost + penalty
        )
        chosen = search_parents(score, order[:rank].tolist(), max_parents)
        parents[child, : len(chosen)] = chosen
        for parent in chosen:
            total_gain += score.gains([parent])[0]
            score = score.given(parent)
    return _ScoredGraph(Graph(order, parents), total_gain)
