"""Small formulas and numerical floors that several parts of the model share."""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from skforecast_bn._utils import Floats

Flags = NDArray[np.bool_]

# Keeps a correlation matrix invertible when one asset is a copy of another.
RIDGE = 1e-8
# The same for a matrix over all the assets, which is inverted or factorised whole.
MATRIX_RIDGE = 100 * RIDGE
# The floor of a divisor, or of the argument of a logarithm. It changes nothing but an exact zero.
TINY = 1e-300
# The lowest simple return of an asset whose logarithm is taken. A total loss has none.
WORST_ASSET_RETURN = -0.9999
# The same for a book.
WORST_BOOK_RETURN = -0.99


def to_simple_return(percent_log_returns: Floats) -> Floats:
    """Turn percent log returns into simple returns as fractions."""
    return np.expm1(percent_log_returns / 100)


def to_log_return(simple_returns: Floats, worst: float) -> Floats:
    """Turn simple returns as fractions into percent log returns, with a floor at ``worst``."""
    return 100 * np.log1p(np.maximum(simple_returns, worst))


def to_correlation(covariance: Floats) -> Floats:
    """Scale a covariance matrix to a unit diagonal."""
    deviations = np.sqrt(np.diag(covariance))
    return covariance / np.outer(deviations, deviations)


def quadratic_form(vectors: Floats, matrix: Floats) -> Floats:
    """Return x' M x for each vector x along the last axis of ``vectors``."""
    return np.sum((vectors @ matrix) * vectors, axis=-1)


def decay_weights(n_rows: int, decay: float) -> Floats:
    """Return decay^age for each row, oldest first. The last row has the weight 1."""
    ages = np.arange(n_rows, dtype=np.float64)[::-1]
    return np.power(decay, ages)


def past_average(values: Floats, decay: float) -> Floats:
    """Return the exponentially weighted average before each row, and after the last.

        average(0) = 0
        average(t + 1) = decay × average(t) + (1 - decay) × values(t)

    ``values`` has shape (n_rows, ...), and the result (n_rows + 1, ...).
    """
    start = np.zeros((1, *values.shape[1:]))
    return lfilter([1 - decay], [1, -decay], np.concatenate([start, values]), axis=0)


def with_positive_sum(vector: Floats) -> Floats:
    """Give an eigenvector, whose sign is arbitrary, the sign under which its sum is positive."""
    if vector.sum() < 0:
        return -vector
    return vector
