"""Student's t with unit variance: its quantiles, its density, and its fit to many assets."""

import numpy as np
from scipy.special import gammaln, stdtrit

from skforecast_bn._utils import Floats
from skforecast_bn.portfolio._numeric import TINY

# The degrees of freedom that the fit chooses from. A variance exists only above 2.
_DEGREES_GRID = np.geomspace(2.6, 200, 60)
# The random portfolios whose residuals show how fat the tails are.
_N_PORTFOLIOS = 40
# In standard deviations. Beyond this, a residual is as likely a wrong price.
_LARGEST_RESIDUAL = 10.0
# More values would hardly change the fit.
_MOST_VALUES = 100_000
# The floor of a portfolio's standard deviation, for a row without prices.
_LEAST_DEVIATION = 1e-12


def t_quantile(levels: Floats, degrees: float) -> Floats:
    """Return quantiles of Student's t with unit variance."""
    return stdtrit(degrees, levels) * np.sqrt((degrees - 2) / degrees)


def t_log_density(squared_length: Floats, dimension: int, degrees: Floats | float) -> Floats:
    """Return the log density of a t vector x with identity covariance, given x'x.

    With ν degrees of freedom in d dimensions, the density is

        Γ((ν + d) / 2) / (Γ(ν / 2) (π (ν - 2))^(d / 2)) × (1 + x'x / (ν - 2))^(-(ν + d) / 2)
    """
    exponent = (degrees + dimension) / 2
    log_constant = gammaln(exponent) - gammaln(degrees / 2)
    log_constant -= dimension / 2 * np.log(np.pi * (degrees - 2))
    return log_constant - exponent * np.log1p(squared_length / (degrees - 2))


def fit_degrees_of_freedom(residuals: Floats) -> float:
    """Fit the degrees of freedom by maximum likelihood, on random long-short portfolios.

    ``residuals`` are standardised, of shape (n_rows, n_assets), with NaN for no price. The
    portfolios come from a fixed seed, so the fit is repeatable.
    """
    n_assets = residuals.shape[1]
    weights = np.random.default_rng(0).standard_normal((n_assets, _N_PORTFOLIOS))
    priced = ~np.isnan(residuals)
    # Dividing by these makes rows with few prices comparable with the others.
    deviations = np.sqrt(priced @ weights**2)
    clipped = np.nan_to_num(np.clip(residuals, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL))
    portfolio_residuals = clipped @ weights / np.maximum(deviations, _LEAST_DEVIATION)

    squares = portfolio_residuals**2
    squares /= np.maximum(squares.mean(axis=0), TINY)
    squares = squares[deviations > 0]
    stride = 1 + len(squares) // _MOST_VALUES
    sample = squares[::stride]

    def log_likelihood(degrees: float) -> float:
        return t_log_density(sample, 1, degrees).sum()

    return float(max(_DEGREES_GRID, key=log_likelihood))
