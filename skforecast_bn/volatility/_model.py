"""The stochastic-volatility model: its parameters, its priors and its data."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from skforecast_bn._utils import Floats, check_choice, check_pair

_ZERO = 1e-5  # A return under this share of the usual size is taken as no trade.
FEWEST_RETURNS = 8


class Parameters(NamedTuple):
    """One value of every parameter. The second series, if any, drives the first."""

    mu: float
    phi: float
    sigma: float
    rho: float = 0.0
    nu: float = np.inf
    mu_2: float = 0.0
    phi_2: float = 0.0
    sigma_2: float = 1.0
    phi_12: float = 0.0

    @classmethod
    def read(cls, values: Any) -> "Parameters":
        """Take the values from a mapping under their public names."""
        return cls(**{name.removesuffix("_1"): float(value) for name, value in values.items()})


class Prior(NamedTuple):
    """The model's options and priors, as plain numbers that compiled code can read."""

    student: bool
    leverage: bool
    stationary: bool
    inverse_gamma: bool
    mu_mean: float
    mu_2_mean: float
    mu_sd: float
    phi_a: float
    phi_b: float
    sigma_shape: float
    sigma_rate: float
    nu_rate: float = 0.1
    rho_a: float = 4.0
    rho_b: float = 4.0
    spillover_mean: float = 0.0
    spillover_sd: float = 1.0

    def log_density(self, draws: pd.DataFrame) -> Floats:
        """Return the log prior density of each row of parameters."""
        total = np.zeros(len(draws))
        for column, values in draws.items():
            name, x = str(column).removesuffix("_1"), values.to_numpy()
            if name.startswith("sigma"):
                power = -2 if self.inverse_gamma else 2
                law = stats.gamma(self.sigma_shape, scale=1 / self.sigma_rate)
                total += law.logpdf(x**power) + np.log(2 * x ** (power - 1))
            else:
                total += self._law(name).logpdf(x)
        return total

    def _law(self, name: str) -> Any:
        if name.startswith("mu"):
            return stats.norm(self.mu_mean if name == "mu" else self.mu_2_mean, self.mu_sd)
        if name == "phi_12":
            return stats.norm(self.spillover_mean, self.spillover_sd)
        if name == "nu":
            return stats.expon(2, 1 / self.nu_rate)
        shapes = (self.rho_a, self.rho_b) if name == "rho" else (self.phi_a, self.phi_b)
        return stats.beta(*shapes, loc=-1, scale=2)


def blank_zeros(table: Floats, floors: Floats) -> Floats:
    """Turn one column a series into one row a series. A zero has no log, and becomes missing."""
    return np.ascontiguousarray(np.where(np.abs(table) > floors, table, np.nan).T)


def zero_floors(table: Floats) -> Floats:
    """Return the size under which each column's returns count as zero, or refuse the column."""
    floors = []
    for column in table.T:
        moves = column[np.abs(column) > 0]
        if not len(moves) or np.nanmax(column) == np.nanmin(column):
            raise ValueError("A series is constant, so it has no volatility to estimate.")
        floors.append(_ZERO * np.quantile(np.abs(moves), 0.9))
        if np.count_nonzero(np.abs(moves) > floors[-1]) < min(FEWEST_RETURNS, len(column) // 2):
            raise ValueError(f"Too few rows: a series needs {FEWEST_RETURNS} non-zero returns.")
    return np.array(floors)


def read_prior(estimator: Any, returns: Floats, **options: Any) -> Prior:
    """Check the priors that both estimators take. Without one, μ's is centred on the data."""
    if estimator.mu_prior is None:
        levels = 2 * np.log(np.nanmean(np.abs(returns), axis=1)) + np.log(np.pi / 2)
        means, mu_sd = (levels[0], levels[-1]), 5.0
    else:
        mean, mu_sd = check_pair("mu_prior", estimator.mu_prior, low=-np.inf)
        means = mean, mean
    sigma_prior = estimator.sigma_prior
    if not isinstance(sigma_prior, tuple | list) or len(sigma_prior) != 3:
        raise ValueError(f"sigma_prior must be (family, shape, rate), got {sigma_prior!r}.")
    family = check_choice("sigma_prior's family", sigma_prior[0], ("gamma", "inverse_gamma"))
    initial = check_choice("initial", estimator.initial, ("stationary", "innovation"))
    return Prior(
        options.pop("student", False),
        options.pop("leverage", False),
        initial == "stationary",
        family == "inverse_gamma",
        float(means[0]),
        float(means[1]),
        mu_sd,
        *check_pair("phi_prior", estimator.phi_prior),
        *check_pair("sigma_prior's numbers", sigma_prior[1:]),
        **options,
    )
