"""Student's t with unit variance: its quantiles, its density, and its fit to many assets."""

import numpy as np
from scipy.special import gammaln, stdtrit

from skforecast_bn._utils import Floats

_DEGREES = np.geomspace(2.6, 200, 60)
_PROBES = 40  # Portfolios whose residuals show how fat the tails are.
_LARGEST = 10.0  # Standard deviations. Beyond this, a residual is as likely a wrong price.
_MOST_VALUES = 100_000  # More would hardly change the fit.


def t_quantile(levels: Floats, degrees: float) -> Floats:
    """Return quantiles of Student's t with unit variance."""
    return stdtrit(degrees, levels) * np.sqrt((degrees - 2) / degrees)


def log_density(squares: Floats, count: int, degrees: Floats | float) -> Floats:
    """Return the log density of a t vector with unit covariance, from its squared length."""
    constant = gammaln((degrees + count) / 2) - gammaln(degrees / 2)
    constant -= count / 2 * np.log(np.pi * (degrees - 2))
    return constant - (degrees + count) / 2 * np.log1p(squares / (degrees - 2))


def fit_degrees(residuals: Floats) -> float:
    """Fit the degrees of freedom to random long-short portfolios of standardised residuals."""
    weights = np.random.default_rng(0).standard_normal((residuals.shape[1], _PROBES))
    deviations = np.sqrt(~np.isnan(residuals) @ weights**2)
    clipped = np.nan_to_num(np.clip(residuals, -_LARGEST, _LARGEST))
    probes = clipped @ weights / np.maximum(deviations, 1e-12)
    squares = (probes**2 / np.maximum((probes**2).mean(axis=0), 1e-300))[deviations > 0]
    squares = squares[:: 1 + len(squares) // _MOST_VALUES]
    return float(max(_DEGREES, key=lambda degrees: log_density(squares, 1, degrees).sum()))
