"""The K2 score of Cooper and Herskovits, in log space and over observed configurations only."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from skforecast_bn._utils import Floats, Ints, check_int

Codes = NDArray[np.integer]


@dataclass(frozen=True)
class Groups:
    """Rows grouped by their parents' configuration. ``ids`` run from 0 to ``size`` - 1."""

    ids: Ints
    size: int

    @classmethod
    def of(cls, parents: Iterable[Codes], n_rows: int) -> "Groups":
        """Group rows by all of these columns, numbering the groups in lexical order."""
        groups = cls(np.zeros(n_rows, dtype=np.int64), 1)
        for codes in parents:
            groups = groups.split(codes)
        return groups

    def split(self, codes: Codes) -> "Groups":
        """Split each group by one more parent."""
        levels = int(codes.max()) + 1
        keys = self.ids * levels + codes if self.size > 1 else codes.astype(np.int64)
        if self.size * levels > 4 * len(keys):
            distinct, ids = np.unique(keys, return_inverse=True)
            return Groups(ids, len(distinct))
        rank = np.cumsum(np.bincount(keys) > 0) - 1
        return Groups(rank[keys], int(rank[-1]) + 1)

    def count(self, child: Codes, n_states: int) -> Ints:
        """Count the child's states in each group."""
        cells = np.bincount(self.ids * n_states + child, minlength=self.size * n_states)
        return cells.reshape(self.size, n_states)


def log_k2(counts: Ints) -> float:
    """Score a table with one row a configuration. An empty row adds exactly nothing."""
    n_states = counts.shape[1]
    rows = gammaln(n_states) - gammaln(counts.sum(axis=1) + n_states)
    return float(rows.sum() + gammaln(counts[counts > 1] + 1).sum())


def log_k2_each(tables: Ints) -> Floats:
    """Score a stack of such tables."""
    rows = gammaln(tables.shape[2]) - gammaln(tables.sum(axis=2) + tables.shape[2])
    return rows.sum(axis=1) + gammaln(tables + 1).sum(axis=(1, 2))


@dataclass(frozen=True)
class K2Score:
    """The K2 score for the parent search. ``groups`` are those of the parents so far."""

    nodes: Mapping[str, Codes]
    child: Codes
    n_states: int
    penalty: float
    groups: Groups

    def gains(self, candidates: Sequence[str]) -> Iterator[float]:
        """Give each candidate's rise in the log score, less the penalty."""
        now = log_k2(self.groups.count(self.child, self.n_states))
        needed = now + self.penalty + 1e-10 * abs(now)  # A copy of a parent gains only rounding.
        cells = self.groups.ids * self.n_states + self.child
        width = self.groups.size * self.n_states
        for codes in map(self.nodes.__getitem__, candidates):
            size = width * (int(codes.max()) + 1)
            if size > 4 * len(cells):
                counts = self.groups.split(codes).count(self.child, self.n_states)
            else:
                keys = np.multiply(codes, width, dtype=np.int64)
                counts = np.bincount(np.add(keys, cells, out=keys), minlength=size)
            yield log_k2(counts.reshape(-1, self.n_states)) - needed

    def given(self, parent: str) -> "K2Score":
        """Return the score with one more parent."""
        return replace(self, groups=self.groups.split(self.nodes[parent]))


def k2_score(parents: Any, child: Any, n_states: int) -> float:
    """Compute the log K2 score of a node given its parents.

    Parameters
    ----------
    parents : array-like of shape (n, p)
        Integer codes of the parents. ``p`` may be 0.
    child : array-like of shape (n,)
        Integer codes of the node, from 0 to ``n_states`` - 1.
    n_states : int
        States that the node can take, whether or not all were seen.

    Returns
    -------
    float
        The log marginal likelihood under uniform Dirichlet priors.

    References
    ----------
    Cooper and Herskovits, "A Bayesian Method for the Induction of Probabilistic Networks from
    Data", 1992.
    """
    n_states = check_int("n_states", n_states)
    child, parents = _integers(child, "child"), _integers(parents, "parents")
    if child.ndim != 1 or parents.ndim != 2 or len(parents) != len(child) or not len(child):
        raise ValueError(
            "parents and child must have the shapes (n, p) and (n,) with n of at least 1, got "
            f"{parents.shape} and {child.shape}."
        )
    if child.min() < 0 or child.max() >= n_states:
        raise ValueError(f"child must hold codes from 0 to n_states - 1 = {n_states - 1}.")
    columns = (np.unique(column, return_inverse=True)[1] for column in parents.T)
    return log_k2(Groups.of(columns, len(child)).count(child, n_states))


def _integers(values: Any, name: str) -> Ints:
    array = np.asarray(values)
    numeric = array.dtype.kind in "iubf"
    if not numeric or not (np.isfinite(array) & (np.floor(array) == array)).all():
        raise ValueError(f"{name} must hold integer codes. Discretise it with WardDiscretizer.")
    return array.astype(np.int64)
