"""The distribution of missing standardised returns, given the others in their row.

With P the inverse of the correlation matrix, m the missing assets and o the observed ones, a
normal vector z has

    mean(z[m] | z[o]) = -P[m, m]⁻¹ P[m, o] z[o]
    cov(z[m] | z[o])  =  P[m, m]⁻¹
"""

from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from skforecast_bn._utils import Floats, Ints
from skforecast_bn.portfolio._numeric import Flags


class GaussianImputer:
    """Replace missing values by their conditional means. Zeros would dilute the correlations.

    Parameters
    ----------
    correlation : ndarray of shape (n_assets, n_assets)
    ridge : float
        What is added to its diagonal before it is inverted.
    n_cached : int, default=0
        The number of patterns of missing assets whose solution is kept for later calls.
    """

    def __init__(self, correlation: Floats, ridge: float, n_cached: int = 0) -> None:
        self._correlation = correlation
        self._ridge = ridge
        self._conditional = lru_cache(maxsize=n_cached)(self._solve_pattern)

    def fill(
        self, values: Floats, weights: Floats | None = None, second_moments: Floats | None = None
    ) -> Floats:
        """Return ``values``, of shape (n_rows, n_assets), with each NaN at its conditional mean.

        The products of filled rows lack the conditional covariance. If ``second_moments`` is given,
        each row's conditional covariance is added to it in place, times the row's weight.
        """
        is_missing = np.isnan(values)
        filled = np.where(is_missing, 0.0, values)
        for pattern, rows in _group_rows_by_pattern(is_missing).items():
            conditional = self._conditional(pattern)
            missing = conditional.missing
            filled[np.ix_(np.array(rows), missing)] = conditional.means(filled[rows])
            if weights is not None and second_moments is not None:
                total_weight = weights[rows].sum()
                second_moments[np.ix_(missing, missing)] += total_weight * conditional.covariance
        return filled

    @cached_property
    def _precision(self) -> Floats:
        """P, which is computed only once a value is missing."""
        ridge = self._ridge * np.eye(len(self._correlation))
        return np.asarray(np.linalg.inv(self._correlation + ridge), np.float64)

    def _solve_pattern(self, pattern: bytes) -> "_Conditional":
        """Return the conditional distribution of the assets that the flags in ``pattern`` mark."""
        missing = np.flatnonzero(np.frombuffer(pattern, dtype=bool))
        return _Conditional(self._precision, missing)


class _Conditional:
    """The distribution of one set of ``missing`` assets, given all the others."""

    def __init__(self, precision: Floats, missing: Ints) -> None:
        self.missing = missing
        self._precision_rows = precision[missing]
        self._factors = lu_factor(self._precision_rows[:, missing], check_finite=False)

    def means(self, rows: Floats) -> Floats:
        """Return the means, of shape (n_rows, n_missing), for rows with 0 in the missing cells."""
        return -lu_solve(self._factors, self._precision_rows @ rows.T, check_finite=False).T

    @cached_property
    def covariance(self) -> Floats:
        """The covariance, of shape (n_missing, n_missing), which is the same for every row."""
        return lu_solve(self._factors, np.eye(len(self.missing)), check_finite=False)


def _group_rows_by_pattern(is_missing: Flags) -> dict[bytes, list[int]]:
    """Group the rows that lack a value by which assets they lack."""
    rows_by_pattern: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(is_missing.any(axis=1)).tolist():
        rows_by_pattern.setdefault(is_missing[row].tobytes(), []).append(row)
    return rows_by_pattern
