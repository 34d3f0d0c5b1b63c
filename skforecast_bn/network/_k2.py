"""The K2 score of Cooper and Herskovits, in log space and over observed configurations only.

A configuration is one combination of the parents' states. The child is the node that they explain.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from skforecast_bn._utils import Floats, Ints, check_int

# The state of a node in each row, numbered from 0.
Codes = NDArray[np.integer]

# Counting in an array with a cell for every possible key is fastest, while there are at most this
# many cells for each row. Beyond that only the observed keys get one, which bounds the memory.
_MAX_CELLS_PER_ROW = 4
# A gain below this share of the score is rounding error, as when a parent is offered twice.
_ROUNDING_SHARE = 1e-10


@dataclass(frozen=True)
class RowGroups:
    """Rows grouped by their parents' configuration.

    Attributes
    ----------
    ids : ndarray of shape (n_rows,)
        Each row's group. The groups are numbered from 0, in lexical order of the configurations.
    n_groups : int
        The number of distinct configurations among the rows.
    """

    ids: Ints
    n_groups: int

    @classmethod
    def by_parents(cls, parents: Iterable[Codes], n_rows: int) -> "RowGroups":
        """Group the rows by the states of all these parents."""
        groups = cls(np.zeros(n_rows, dtype=np.int64), n_groups=1)
        for codes in parents:
            groups = groups.split(codes)
        return groups

    def split(self, codes: Codes) -> "RowGroups":
        """Split each group by the states of one more parent."""
        n_states = int(codes.max()) + 1
        keys = codes.astype(np.int64)
        if self.n_groups > 1:
            keys += self.ids * n_states
        if self.n_groups * n_states > _MAX_CELLS_PER_ROW * len(keys):
            observed_keys, ids = np.unique(keys, return_inverse=True)
            return RowGroups(ids, len(observed_keys))
        id_of_key = np.cumsum(np.bincount(keys) > 0) - 1
        return RowGroups(id_of_key[keys], int(id_of_key[-1]) + 1)

    def count(self, child: Codes, n_states: int) -> Ints:
        """Return N_jk: the number of rows in group j whose child is in state k."""
        counts = np.bincount(self.ids * n_states + child, minlength=self.n_groups * n_states)
        return counts.reshape(self.n_groups, n_states)


def log_k2(counts: Ints) -> float:
    """Return the logarithm of equation (18), for counts N_jk of shape (n_configurations, L).

        log K2 = sum_j [log (L - 1)! - log (N_j + L - 1)! + sum_k log N_jk!]

    N_j is the sum of row j, equation (19). A configuration without rows adds exactly nothing.
    """
    n_states = counts.shape[1]
    configuration_terms = gammaln(n_states) - gammaln(counts.sum(axis=1) + n_states)
    cell_terms = gammaln(counts[counts > 1] + 1)  # The logarithms of 0! and 1! are 0.
    return float(configuration_terms.sum() + cell_terms.sum())


def log_k2_of_tables(tables: Ints) -> Floats:
    """Return ``log_k2`` of each table in an array of shape (n_tables, n_configurations, L)."""
    n_states = tables.shape[2]
    configuration_terms = gammaln(n_states) - gammaln(tables.sum(axis=2) + n_states)
    cell_terms = gammaln(tables + 1)
    return configuration_terms.sum(axis=1) + cell_terms.sum(axis=(1, 2))


@dataclass(frozen=True)
class K2Score:
    """The log K2 score, as a score for the parent search.

    Attributes
    ----------
    nodes : mapping of str to ndarray of shape (n_rows,)
        The states of each candidate.
    child : ndarray of shape (n_rows,)
        The states of the child.
    n_states : int
        The number of states that the child can take.
    required_gain : float
        How much a parent must raise the log score.
    groups : RowGroups
        The rows, grouped by the parents so far.
    """

    nodes: Mapping[str, Codes]
    child: Codes
    n_states: int
    required_gain: float
    groups: RowGroups

    def gains(self, candidates: Sequence[str]) -> Iterator[float]:
        """Yield each candidate's rise in the log score, less the required gain."""
        current = log_k2(self.groups.count(self.child, self.n_states))
        to_beat = current + self.required_gain + _ROUNDING_SHARE * abs(current)
        current_cells = self.groups.ids * self.n_states + self.child
        for name in candidates:
            yield log_k2(self._counts_with(self.nodes[name], current_cells)) - to_beat

    def given(self, parent: str) -> "K2Score":
        """Return the score with one more parent."""
        return replace(self, groups=self.groups.split(self.nodes[parent]))

    def _counts_with(self, codes: Codes, current_cells: Ints) -> Ints:
        """Return N_jk with one more parent, given each row's cell in the present table."""
        n_current_cells = self.groups.n_groups * self.n_states
        n_cells = n_current_cells * (int(codes.max()) + 1)
        if n_cells > _MAX_CELLS_PER_ROW * len(codes):
            return self.groups.split(codes).count(self.child, self.n_states)
        cells = np.multiply(codes, n_current_cells, dtype=np.int64)
        cells += current_cells
        return np.bincount(cells, minlength=n_cells).reshape(-1, self.n_states)


def k2_score(parents: Any, child: Any, n_states: int) -> float:
    r"""Compute the log K2 score of a node given its parents.

    The score is the marginal likelihood of the node's states under uniform Dirichlet priors,
    equation (18) of Zuo, Harada and Kita:

    .. math::

        K2 = \prod_{j=1}^{M} \frac{(L-1)!}{(N_j + L - 1)!} \prod_{k=1}^{L} N_{jk}!

    The node has :math:`L` states, and the parents' states form :math:`M` configurations.
    :math:`N_{jk}` counts the rows with configuration :math:`j` and state :math:`k`, and
    :math:`N_j` is its sum over :math:`k`.

    Parameters
    ----------
    parents : array-like of shape (n, p)
        Integer codes of the parents' states. ``p`` may be 0.
    child : array-like of shape (n,)
        Integer codes of the node's states, from 0 to ``n_states`` - 1.
    n_states : int
        The number of states that the node can take, whether or not all were seen.

    Returns
    -------
    float
        The natural logarithm of the score. Higher is better.

    References
    ----------
    Cooper and Herskovits, "A Bayesian Method for the Induction of Probabilistic Networks from
    Data", 1992.

    Zuo, Harada and Kita, "Improvement of Stock Price Forecast Using Bayesian Network", 2011.

    Examples
    --------
    A parent that determines the child scores higher than one that says nothing about it:

    >>> import skforecast_bn as bn
    >>> child = [0, 0, 1, 1]
    >>> round(bn.k2_score([[0], [0], [1], [1]], child, n_states=2), 3)
    -2.197
    >>> round(bn.k2_score([[0], [1], [0], [1]], child, n_states=2), 3)
    -3.584
    """
    n_states = check_int("n_states", n_states)
    child = _check_codes(child, "child")
    parents = _check_codes(parents, "parents")
    if child.ndim != 1 or parents.ndim != 2 or len(parents) != len(child) or len(child) == 0:
        raise ValueError(
            "parents and child must have the shapes (n, p) and (n,) with n of at least 1, got "
            f"{parents.shape} and {child.shape}."
        )
    if child.min() < 0 or child.max() >= n_states:
        raise ValueError(f"child must hold codes from 0 to n_states - 1 = {n_states - 1}.")

    # A parent's codes may be any integers, so they are numbered from 0 first.
    renumbered = (np.unique(column, return_inverse=True)[1] for column in parents.T)
    groups = RowGroups.by_parents(renumbered, len(child))
    return log_k2(groups.count(child, n_states))


def _check_codes(values: Any, name: str) -> Ints:
    """Return ``values`` as integers if they all are whole numbers."""
    array = np.asarray(values)
    is_numeric = array.dtype.kind in "iubf"
    if not is_numeric or not (np.isfinite(array) & (np.floor(array) == array)).all():
        raise ValueError(f"{name} must hold integer codes. Discretise it with WardDiscretizer.")
    return array.astype(np.int64)
