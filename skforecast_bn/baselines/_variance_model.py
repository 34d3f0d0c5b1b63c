"""The GJR-GARCH variance of a window of residuals, and the distribution of the standardised ones.

The recursion is

    variance[t] = ω + Σ α[i]·u[t-i]² + Σ γ[i]·u[t-i]²·1(u[t-i] < 0) + Σ β[j]·variance[t-j].

Here the residuals u are divided by their standard deviation in training, so 1 is the usual
variance. The package arch supplies the distributions and the constraints on the parameters.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from skforecast_bn._utils import Floats, stored
from skforecast_bn.baselines._polynomials import expand_inverse, expand_ratio, lag_polynomial

# Our name of each distribution of the standardised residuals, and the name of arch's class.
DISTRIBUTIONS = {"normal": "Normal", "t": "StudentsT", "skewt": "SkewStudent"}
# The floor on a variance, as a share of the training variance. It keeps the likelihood finite.
MIN_VARIANCE = 1e-12

# Where the optimiser starts: the sums of α, γ and β, and the sum of α in a model without β.
_START_ALPHA = 0.08
_START_GAMMA = 0.04
_START_BETA = 0.87
_START_ALPHA_OF_ARCH = 0.5
# Where it starts for each distribution: 8 degrees of freedom, and no skew.
_START_DISTRIBUTION = {"normal": [], "t": [8.0], "skewt": [8.0, 0.0]}

# A fitted standard deviation stays within a factor of exp(2) of the sample's.
_LOG_STD_BOUNDS = (-2, 2)
# A distribution's fitted parameters stay this far inside arch's bounds.
_BOUND_CLEARANCE = 0.01


class VarianceParameters(NamedTuple):
    """The named parts of a vector of parameters, in arch's order."""

    omega: float
    alpha: Floats
    gamma: Floats
    beta: Floats
    distribution: Floats

    def to_vector(self) -> Floats:
        """Return the parameters as one vector."""
        return np.concatenate([[self.omega], self.alpha, self.gamma, self.beta, self.distribution])


class SquaredResiduals(NamedTuple):
    """Each row's past squared residuals, of shape (n_rows, n_lags), the most recent first.

    ``negative`` has zeros where the residual was positive. Only a GJR model uses it.
    """

    all: Floats
    negative: Floats


class VarianceWeights(NamedTuple):
    """The variance as a constant, and weights on the two arrays of ``SquaredResiduals``."""

    constant: float
    all: Floats
    negative: Floats


@stored("variance orders")
@dataclass(frozen=True)
class Specification:
    """The orders of a model, and the distribution of its standardised residuals.

    ``ar`` is the number of lags in the mean. ``arch``, ``gjr`` and ``garch`` are the numbers of
    α, γ and β.
    """

    ar: int
    arch: int
    gjr: int
    garch: int
    distribution: str

    def make_distribution(self) -> Any:
        """Return arch's distribution of the standardised residuals."""
        return make_distribution(self.distribution)

    def make_process(self) -> Any:
        """Return arch's variance process."""
        from arch.univariate import GARCH

        return GARCH(p=self.arch, o=self.gjr, q=self.garch)

    def unpack(self, vector: Floats) -> VarianceParameters:
        """Split a vector of parameters into its named parts."""
        ends = np.cumsum([1, self.arch, self.gjr, self.garch])
        omega, alpha, gamma, beta, distribution = np.split(vector, ends)
        return VarianceParameters(omega[0], alpha, gamma, beta, distribution)

    def starting_values(self) -> Floats:
        """Return the vector where the optimiser starts. Its unconditional variance is 1."""
        if self.garch:
            total_alpha = _START_ALPHA
            total_beta = _START_BETA
        else:
            total_alpha = _START_ALPHA_OF_ARCH
            total_beta = 0.0
        gamma = _equal_shares(_START_GAMMA, self.gjr)
        parameters = VarianceParameters(
            omega=1 - total_alpha - total_beta - gamma.sum() / 2,
            alpha=_equal_shares(total_alpha, self.arch),
            gamma=gamma,
            beta=_equal_shares(total_beta, self.garch),
            distribution=distribution_starting_values(self.distribution),
        )
        return parameters.to_vector()

    def weights(self, vector: Floats, n_lags: int) -> VarianceWeights:
        """Unroll the recursion over a window of ``n_lags`` residuals.

        With B(L) = 1 - Σ β[j]·L^j, the weights are the power series of α(L) / B(L) and
        γ(L) / B(L). Before the window, the variance and the squared residuals are taken as 1, and
        the negative squares as 1/2. The constant accounts for that start and for ω.
        """
        omega, alpha, gamma, beta, _ = self.unpack(vector)
        beta_polynomial = lag_polynomial(-beta)
        on_all = expand_ratio(alpha, beta_polynomial, n_lags)
        on_negative = np.empty(0)
        if self.gjr:
            on_negative = expand_ratio(gamma, beta_polynomial, n_lags)

        # The variance's departure from 1 gains this drift at each step in the window.
        drift = omega + alpha.sum() + gamma.sum() / 2 + beta.sum() - 1
        total_drift = drift * expand_inverse(beta_polynomial, n_lags).sum()
        constant = 1 - on_all.sum() - on_negative.sum() / 2 + total_drift
        return VarianceWeights(constant, on_all, on_negative)

    def variance(self, vector: Floats, squares: SquaredResiduals) -> Floats:
        """Return the conditional variance that follows each row, of shape (n_rows,)."""
        weights = self.weights(vector, n_lags=squares.all.shape[1])
        variance = weights.constant + squares.all @ weights.all
        if self.gjr:
            variance += squares.negative @ weights.negative
        return np.maximum(variance, MIN_VARIANCE)


def _equal_shares(total: float, n_shares: int) -> Floats:
    """Divide a total among ``n_shares`` coefficients, which may be none."""
    return np.full(n_shares, total / max(n_shares, 1))


def make_distribution(name: str) -> Any:
    """Return arch's distribution for one of the names in ``DISTRIBUTIONS``."""
    from arch import univariate

    return getattr(univariate, DISTRIBUTIONS[name])()


def distribution_starting_values(name: str) -> Floats:
    """Return the parameters of a distribution at which an optimiser starts."""
    return np.array(_START_DISTRIBUTION[name])


def fit_distribution(name: str, residuals: Floats, start: Floats) -> tuple[float, Floats]:
    """Fit a distribution with mean zero to residuals of shape (n,), by maximum likelihood.

    Return its standard deviation and its other parameters, whose search begins at ``start``.
    """
    distribution = make_distribution(name)
    sample_std = float(residuals.std())
    if not sample_std > 0:
        return 0.0, start
    standardised = residuals / sample_std
    n_residuals = len(residuals)

    def loss(point: Floats) -> float:
        log_std = point[0]
        parameters = point[1:]
        variance = np.full(n_residuals, np.exp(2 * log_std))
        return -distribution.loglikelihood(parameters, standardised, variance) / n_residuals

    bounds = [_LOG_STD_BOUNDS]
    for lower, upper in distribution.bounds(standardised):
        bounds.append((lower + _BOUND_CLEARANCE, upper - _BOUND_CLEARANCE))
    result = minimize(loss, np.append(0, start), method="L-BFGS-B", bounds=bounds)
    std = sample_std * float(np.exp(result.x[0]))
    return std, result.x[1:]
