"""The stochastic-volatility model: its parameters, its priors and its data.

In the source paper's equations (1) and (2), the return y and its log variance h follow

    y[t] = exp(h[t] / 2)·ε[t]
    h[t+1] = μ + φ·(h[t] - μ) + σ·η[t]

with independent standard normal shocks ε and η. There are three extensions:

- Student's t: y[t] is also multiplied by sqrt(λ[t]), where λ = (ν - 2) / χ²(ν).
- Leverage: ε[t] and η[t] have the correlation ρ.
- Spillover: a second series has its own μ₂, φ₂ and σ₂, and h[t+1] also takes φ₁₂·(h₂[t] - μ₂).

In this package, an array of returns has the shape (n_series, n_days) unless it says otherwise, with
NaN for a missing day. The source paper is the study of the S&P 500's and TOPIX's volatility that
``benchmarks/volatility_replication.py`` reproduces.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from skforecast_bn._utils import Floats, check_choice, check_pair

# The mean of log ε² for a standard normal ε.
MEAN_LOG_SQUARED_NORMAL = -1.27
# The standard deviation of μ's default prior.
_DEFAULT_MU_SD = 5.0
# A return below this share of a usual one is taken as no trade.
_ZERO_SHARE = 1e-5
# The usual return is this quantile of the absolute returns that are not exactly zero.
_USUAL_QUANTILE = 0.9
# A series with fewer non-zero returns is refused, unless they are at least half of it.
_MIN_NON_ZERO_RETURNS = 8

# The priors in the code of the source paper's appendix, as arguments of the estimators.
APPENDIX_PRIORS: dict[str, Any] = {
    "mu_prior": (0.0, 5.0),
    "sigma_prior": ("inverse_gamma", 2.5, 0.025),
    "initial": "innovation",
}


class Parameters(NamedTuple):
    """One value of every parameter. The defaults leave the extensions out."""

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
    def from_mapping(cls, values: Any) -> "Parameters":
        """Take the values from a dict or a Series, under their public names."""
        return cls(**{field_name(name): float(value) for name, value in values.items()})


def field_name(public_name: Any) -> str:
    """Return the field of ``Parameters`` for a column of ``draws_``: ``phi_1`` is ``phi``."""
    return str(public_name).removesuffix("_1")


# The sampler changes the parameters in place, and so keeps them in an array, in the order of
# ``Parameters``. numba compiles such positions into its cached kernels: clear the cache if they
# change.
MU = 0
PHI = 1
SIGMA = 2
RHO = 3
NU = 4
MU_2 = 5
PHI_2 = 6
SIGMA_2 = 7
PHI_12 = 8

# Positions in the array of unbounded coordinates, in which the Metropolis steps are taken.
ATANH_PHI = 0
LOG_SIGMA = 1
# For one series with leverage, there is one more.
ATANH_RHO = 2
# For two series, there are three more. The last is φ₁₂ / sqrt(1 - φ), which straightens the ridge
# that the posterior has between φ and φ₁₂.
ATANH_PHI_2 = 2
LOG_SIGMA_2 = 3
SCALED_PHI_12 = 4


class Prior(NamedTuple):
    """The model's options and priors, as plain numbers that compiled code can use."""

    # μ and μ₂ are normal.
    mu_mean: float
    mu_2_mean: float
    mu_sd: float
    # (φ + 1) / 2 and (φ₂ + 1) / 2 are beta.
    phi_a: float
    phi_b: float
    # σ² and σ₂² are gamma, or inverse gamma.
    inverse_gamma: bool
    sigma_shape: float
    sigma_rate: float
    # Whether the first h has the stationary variance σ² / (1 - φ²), or just σ².
    stationary: bool
    # With Student's t, ν - 2 is exponential.
    student: bool = False
    nu_rate: float = 0.1
    # With leverage, (ρ + 1) / 2 is beta.
    leverage: bool = False
    rho_a: float = 4.0
    rho_b: float = 4.0
    # With spillover, φ₁₂ is normal.
    spillover_mean: float = 0.0
    spillover_sd: float = 1.0

    def log_density(self, draws: pd.DataFrame) -> Floats:
        """Return the log prior density of each row of parameters, of shape (n_rows,)."""
        total = np.zeros(len(draws))
        for column, values in draws.items():
            total += self._parameter_log_density(field_name(column), values.to_numpy())
        return total

    def _parameter_log_density(self, name: str, values: Floats) -> Floats:
        """Return the log prior density of one parameter at each value."""
        match name:
            case "mu":
                return stats.norm.logpdf(values, self.mu_mean, self.mu_sd)
            case "mu_2":
                return stats.norm.logpdf(values, self.mu_2_mean, self.mu_sd)
            case "phi" | "phi_2":
                return stats.beta.logpdf(values, self.phi_a, self.phi_b, loc=-1, scale=2)
            case "rho":
                return stats.beta.logpdf(values, self.rho_a, self.rho_b, loc=-1, scale=2)
            case "nu":
                return stats.expon.logpdf(values, loc=2, scale=1 / self.nu_rate)
            case "phi_12":
                return stats.norm.logpdf(values, self.spillover_mean, self.spillover_sd)
            case _:
                return self._sigma_log_density(values)

    def _sigma_log_density(self, sigma: Floats) -> Floats:
        """Return the log density of σ, when σ² or 1 / σ² is gamma."""
        power = -2 if self.inverse_gamma else 2
        log_density = stats.gamma.logpdf(sigma**power, self.sigma_shape, scale=1 / self.sigma_rate)
        log_jacobian = np.log(2 * sigma ** (power - 1))
        return log_density + log_jacobian


def validate_prior(estimator: Any, returns: Floats, **extensions: Any) -> Prior:
    """Check the priors that the univariate and the bivariate estimator both take.

    ``extensions`` are further fields of ``Prior``. By default, μ's prior is centred on the data.
    """
    mu_means, mu_sd = validate_mu_prior(estimator.mu_prior, returns, _DEFAULT_MU_SD)
    sigma_prior = estimator.sigma_prior
    if not isinstance(sigma_prior, tuple | list) or len(sigma_prior) != 3:
        raise ValueError(f"sigma_prior must be (family, shape, rate), got {sigma_prior!r}.")
    family = check_choice("sigma_prior's family", sigma_prior[0], ("gamma", "inverse_gamma"))
    initial = check_choice("initial", estimator.initial, ("stationary", "innovation"))
    phi_a, phi_b = check_pair("phi_prior", estimator.phi_prior)
    sigma_shape, sigma_rate = check_pair("sigma_prior's numbers", sigma_prior[1:])
    return Prior(
        mu_mean=float(mu_means[0]),
        mu_2_mean=float(mu_means[-1]),
        mu_sd=mu_sd,
        phi_a=phi_a,
        phi_b=phi_b,
        inverse_gamma=family == "inverse_gamma",
        sigma_shape=sigma_shape,
        sigma_rate=sigma_rate,
        stationary=initial == "stationary",
        **extensions,
    )


def validate_mu_prior(mu_prior: Any, returns: Floats, default_sd: float) -> tuple[Floats, float]:
    """Return the prior mean of each series' μ, and the prior standard deviation.

    Without ``mu_prior``, the mean is log(π/2 · mean(|y|)²): the log variance of a normal
    distribution with the series' mean absolute return.
    """
    if mu_prior is None:
        mean_magnitudes = np.nanmean(np.abs(returns), axis=1)
        return 2 * np.log(mean_magnitudes) + np.log(np.pi / 2), default_sd
    mean, sd = check_pair("mu_prior", mu_prior, low=-np.inf)
    return np.full(len(returns), mean), sd


def zero_threshold(returns: Floats) -> float:
    """Return the magnitude up to which one series' returns count as zero, or refuse the series."""
    magnitudes = np.abs(returns)
    non_zero = magnitudes[magnitudes > 0]
    if len(non_zero) == 0 or np.nanmax(returns) == np.nanmin(returns):
        raise ValueError("A series is constant, so it has no volatility to estimate.")
    threshold = _ZERO_SHARE * np.quantile(non_zero, _USUAL_QUANTILE)
    n_usable = np.count_nonzero(non_zero > threshold)
    if n_usable < min(_MIN_NON_ZERO_RETURNS, len(returns) // 2):
        raise ValueError(f"Too few rows: a series needs {_MIN_NON_ZERO_RETURNS} non-zero returns.")
    return threshold


def zeros_to_nan(returns: Floats, thresholds: Floats) -> Floats:
    """Mark the zero returns as missing, since a zero has no logarithm.

    ``thresholds`` has one value for each row, or one for all. The result is C-contiguous, so that
    the kernels are compiled for one layout only.
    """
    is_non_zero = np.abs(returns) > thresholds[:, None]
    return np.ascontiguousarray(np.where(is_non_zero, returns, np.nan))
