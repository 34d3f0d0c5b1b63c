"""The choice of a model's order: validation, the AIC, and the samples that orders are tried on.

Equation numbers are those of Zuo, Harada and Kita, "Improvement of Stock Price Forecast Using
Bayesian Network", 2011.
"""

from numbers import Integral
from typing import Any

import numpy as np

from skforecast_bn._utils import Floats, check_int
from skforecast_bn.base import Rows, standardise
from skforecast_bn.features import lag_matrix

# A search leaves out the orders that have fewer training rows than this for each coefficient.
MIN_ROWS_PER_PARAMETER = 4
# Keeps a divisor or the argument of a logarithm positive.
TINY = 1e-300
# This share of the mean diagonal is added to a Gram matrix, to keep constant columns solvable.
_RIDGE = 1e-12


def validate_order(order: Any, max_order: Any) -> int | None:
    """Return a fixed order, or None for "aic"."""
    check_int("max_order", max_order)
    if _is_aic(order):
        return None
    if not _is_count(order):
        raise ValueError(f"order must be 'aic' or an integer of at least 0, got {order!r}.")
    return int(order)


def validate_order_pair(order: Any, max_order: Any) -> tuple[int, int] | None:
    """Return a fixed order (p, q), or None for "aic"."""
    check_int("max_order", max_order)
    if _is_aic(order):
        return None
    is_pair = isinstance(order, tuple | list) and len(order) == 2
    if not is_pair or not all(_is_count(value) for value in order):
        raise ValueError(f"order must be 'aic' or a pair of integers of at least 0, got {order!r}.")
    p, q = order
    return int(p), int(q)


def _is_aic(order: Any) -> bool:
    return isinstance(order, str) and order == "aic"


def _is_count(value: Any) -> bool:
    return isinstance(value, Integral) and int(value) >= 0


def check_enough_rows(n_rows: int, n_coefficients: int) -> None:
    """Refuse an order whose coefficients and intercept leave no degree of freedom."""
    if n_coefficients + 2 > n_rows:
        raise ValueError(
            f"Too few rows: n_samples={n_rows} cannot fit {n_coefficients} coefficients. "
            "Lower order."
        )


def aic_per_observation(variance: float, n_parameters: int, n_observations: int) -> float:
    """Return ln σ² + 2k/T for k parameters and T observations: equations (2), (5), (8), (13)."""
    log_variance = np.log(max(variance, np.finfo(float).tiny))
    return float(log_variance + 2 * n_parameters / n_observations)


def with_lags(rows: Rows, n_lags: int) -> Rows:
    """Return training rows that have ``n_lags`` lags.

    If the rows form one series, they are cut from it anew, so that fewer lags give more rows.
    Otherwise they are the same rows, with at most ``n_lags`` of their lags.
    """
    series = rows.series()
    if series is None:
        return Rows(rows.lags[:, :n_lags], rows.exog, rows.y, rows.consecutive)
    targets = series[n_lags:]
    no_exog = np.empty((len(targets), 0))
    return Rows(lag_matrix(series[:-1], n_lags), no_exog, targets, consecutive=True)


def gram_factor(rows: Rows) -> Floats:
    """Return the upper triangular R with R'R = D'D, of shape (n_lags + 1, n_lags + 1).

    D holds the lags and then the target, with the constant and the exogenous columns regressed
    out. Least squares on the columns of R gives the same coefficients and sum of squares as on
    those of D, at a cost that does not depend on the number of rows. The square of R's last entry
    is the residual sum of squares of the target on all the lags.
    """
    data = np.column_stack([rows.lags, rows.y])
    data -= data[0].copy()  # So that a constant column becomes exactly zero.
    data -= data.mean(axis=0)
    if rows.exog.shape[1]:
        exog, _ = standardise(rows.exog)
        exog_coef = np.linalg.lstsq(exog, data)[0]
        data -= exog @ exog_coef
    gram = data.T @ data
    ridge = _RIDGE * np.trace(gram) / len(gram) + TINY
    return np.linalg.cholesky(gram + ridge * np.eye(len(gram))).T
