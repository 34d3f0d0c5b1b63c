"""Least squares that copes with constant and repeated columns."""

import numpy as np

from skforecast_bn._utils import Floats

# A singular value below this share of the largest belongs to a column that repeats others.
_RANK_TOLERANCE = 1e-9


def regress(regressors: Floats, y: Floats) -> tuple[float, Floats, Floats]:
    """Fit ``y = intercept + regressors @ slopes + residuals`` by ordinary least squares.

    ``regressors`` has shape (n_rows, n_columns), and may have no columns. A constant column gets
    a slope of zero, and repeated columns share theirs. Return the intercept, the slopes and the
    residuals.
    """
    standardised, stds = standardise(regressors)
    varies = np.ptp(standardised, axis=0) > 0
    slopes = np.zeros(len(stds))
    if varies.any():
        standardised_slopes = _minimum_norm_slopes(standardised[:, varies], y - y.mean())
        slopes[varies] = standardised_slopes / stds[varies]
    intercept = float(y.mean() - regressors.mean(axis=0) @ slopes)
    residuals = y - intercept - regressors @ slopes
    return intercept, slopes, residuals


def _minimum_norm_slopes(design: Floats, target: Floats) -> Floats:
    """Regress a centred target on the independent directions of a centred design matrix."""
    from statsmodels.regression.linear_model import OLS

    triangle = np.linalg.qr(design, "r")
    _, singular_values, directions = np.linalg.svd(triangle, full_matrices=False)
    basis = directions[singular_values > _RANK_TOLERANCE * singular_values[0]]
    fit = OLS(target, design @ basis.T, hasconst=False).fit()
    return fit.params @ basis


def standardise(columns: Floats) -> tuple[Floats, Floats]:
    """Return the columns with mean 0 and standard deviation 1, and their standard deviations.

    A constant column becomes zero, and its standard deviation is given as 1.
    """
    is_constant = np.ptp(columns, axis=0) == 0
    stds = np.where(is_constant, 1.0, columns.std(axis=0))
    standardised = (columns - columns.mean(axis=0)) / stds
    standardised[:, is_constant] = 0
    return standardised, stds
