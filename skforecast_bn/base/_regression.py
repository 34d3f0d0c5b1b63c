"""Least squares that copes with constant and repeated columns."""

import numpy as np

from skforecast_bn._utils import Floats


def regress(regressors: Floats, y: Floats) -> tuple[float, Floats, Floats]:
    """Return the intercept, slopes and residuals of statsmodels' least squares."""
    scaled, spread = standardise(regressors)
    usable = np.ptp(scaled, axis=0) > 0
    slopes = np.zeros(len(spread))
    if usable.any():
        from statsmodels.regression.linear_model import OLS

        # A basis of the columns keeps copies among them from upsetting the fit.
        _, values, basis = np.linalg.svd(np.linalg.qr(scaled[:, usable], "r"), full_matrices=False)
        basis = basis[values > 1e-9 * values[0]]
        fit = OLS(y - y.mean(), scaled[:, usable] @ basis.T, hasconst=False).fit()
        slopes[usable] = fit.params @ basis / spread[usable]
    intercept = float(y.mean() - regressors.mean(axis=0) @ slopes)
    return intercept, slopes, y - intercept - regressors @ slopes


def standardise(columns: Floats) -> tuple[Floats, Floats]:
    """Return centred columns of unit spread, and the spreads. A constant column becomes zero."""
    varies = np.ptp(columns, axis=0) > 0
    spread = np.where(varies, columns.std(axis=0), 1.0)
    return (columns - columns.mean(axis=0)) / spread * varies, spread
