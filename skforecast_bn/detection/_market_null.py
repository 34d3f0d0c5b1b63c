"""The monitors' null hypothesis: a market in which volatility clusters, and nothing changes.

It is a GJR-GARCH(1, 1) with Student t errors of unit variance, fitted to the past and simulated:

    residual[t]     = sqrt(variance[t]) * error[t]
    variance[t + 1] = omega + (alpha + gamma * [residual[t] < 0]) * residual[t]**2
                      + beta * variance[t]

The returns are standardised to a variance of about 1, and each recursion starts there.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from skforecast_bn._utils import Floats, hessian, kernel

# The most recent returns that are fitted. More would slow each renewal of a threshold.
_LONGEST_FIT = 10_000
# The mean absolute value of a t with unit variance and 6 degrees of freedom. Dividing by it turns
# a mean absolute deviation into a rough standard deviation.
_MEAN_ABSOLUTE_PER_STD = 0.75
# The optimiser keeps each unconstrained parameter within this distance of zero.
_PARAMETER_BOUND = 9
# The two logarithms among them are clipped to this distance, since a random draw has no bound.
_LOG_BOUND = 8
# The step of the central differences for the Hessian, in unconstrained parameters.
_HESSIAN_STEP = 0.02

# Simulated paths, each with its own draw of the parameters.
_N_PATHS = 40
# Steps that are dropped from the start of a path, so that it forgets its first variance.
_BURN_IN = 500
# The paths are long enough for this many alarms, which measure their rate to a tenth.
_SIMULATED_ALARMS = 120
# The fewest steps in all the paths together, however short the run length.
_FEWEST_STEPS = 40_000
# The most steps, which bounds the time. A long run length then gets fewer alarms.
_MOST_STEPS = 1_000_000

# Fewer simulated alarms than this do not measure a rate, so the threshold is extrapolated.
_FEWEST_ALARMS = 10
# It is extrapolated from the thresholds for that many alarms and for this many times more.
_EXTRAPOLATION_SPAN = 4
# The search lowers the threshold by this factor at a time, until it brackets the answer.
SEARCH_FACTOR = 1.5
# It then halves the bracket this many times, which leaves a width of under 1%.
_N_BISECTIONS = 6
# The search goes on downward only while the threshold is above this.
_LOWEST_THRESHOLD = 0.05


class _Unconstrained(NamedTuple):
    """The GJR-GARCH in parameters that may take any real value."""

    logit_persistence: float  # The persistence is alpha + gamma / 2 + beta.
    logit_shock_share: float  # The share of alpha + gamma / 2 in the persistence.
    logit_leverage_share: float  # The share of gamma / 2 in alpha + gamma / 2.
    log_excess_df: float  # The degrees of freedom minus 2.
    log_long_run_variance: float


# Independent normal priors, wide and centred on a daily stock index.
_PRIOR_MEANS = np.array(
    _Unconstrained(
        logit_persistence=3.7,
        logit_shock_share=-2.5,
        logit_leverage_share=-0.5,
        log_excess_df=1.5,
        log_long_run_variance=0.0,
    )
)
_PRIOR_STDS = np.array(
    _Unconstrained(
        logit_persistence=1.2,
        logit_shock_share=0.8,
        logit_leverage_share=1.5,
        log_excess_df=0.7,
        log_long_run_variance=0.7,
    )
)
# The first three unconstrained parameters are logits, and the others logarithms.
_N_LOGITS = 3


class _Garch(NamedTuple):
    """The parameters of the recursion, and the errors' degrees of freedom."""

    omega: float
    alpha: float
    gamma: float
    beta: float
    df: float

    @classmethod
    def from_unconstrained(cls, parameters: Floats) -> "_Garch":
        """Convert an array in the order of ``_Unconstrained``. The result is always stationary."""
        logits = parameters[:_N_LOGITS]
        logarithms = parameters[_N_LOGITS:].clip(-_LOG_BOUND, _LOG_BOUND)
        persistence, shock_share, leverage_share = expit(logits).tolist()
        excess_df, long_run_variance = np.exp(logarithms).tolist()
        shock_weight = persistence * shock_share
        return cls(
            omega=long_run_variance * (1 - persistence),
            alpha=shock_weight * (1 - leverage_share),
            gamma=2 * shock_weight * leverage_share,
            beta=persistence - shock_weight,
            df=2 + excess_df,
        )


@kernel
def _negative_log_likelihood(
    residuals: Floats, omega: float, alpha: float, gamma: float, beta: float, df: float
) -> float:
    """Return minus the log likelihood of the residuals, of shape (n,), without its term in pi.

    The variance follows the module's recursion. Each residual adds half of

        log(variance) + (df + 1) * log(1 + residual**2 / (variance * (df - 2)))

    less the log of the t's normalising constant.
    """
    variance = 1.0
    total = 0.0
    for residual in residuals:
        square = residual * residual
        total += math.log(variance) + (df + 1) * math.log1p(square / (variance * (df - 2)))
        shock_weight = alpha + gamma if residual < 0 else alpha
        variance = omega + shock_weight * square + beta * variance
    log_constant = math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(df - 2) / 2
    return total / 2 - len(residuals) * log_constant


@kernel
def _simulate_residuals(
    errors: Floats, omega: float, alpha: float, gamma: float, beta: float
) -> Floats:
    """Run the module's recursion on errors of unit variance. Both arrays have shape (n,)."""
    variance = 1.0
    residuals = np.empty(len(errors))
    for t in range(len(errors)):
        error = errors[t]
        residuals[t] = math.sqrt(variance) * error
        shock_weight = alpha + gamma if error < 0 else alpha
        # The squared residual is variance * error**2, so the next step need not wait for a root.
        variance = omega + (shock_weight * error * error + beta) * variance
    return residuals


def _approximate_posterior(residuals: Floats) -> tuple[Floats, Floats]:
    """Return Laplace's normal approximation to the posterior of the unconstrained parameters.

    That is the mode, of shape (5,), and a root R of the covariance R @ R.T, of shape (5, 5).
    """

    def negative_log_posterior(parameters: Floats) -> float:
        omega, alpha, gamma, beta, df = _Garch.from_unconstrained(parameters)
        prior_z_scores = (parameters - _PRIOR_MEANS) / _PRIOR_STDS
        prior_penalty = float(np.sum(prior_z_scores**2)) / 2
        return _negative_log_likelihood(residuals, omega, alpha, gamma, beta, df) + prior_penalty

    bounds = [(-_PARAMETER_BOUND, _PARAMETER_BOUND)] * len(_PRIOR_MEANS)
    mode = minimize(negative_log_posterior, _PRIOR_MEANS, method="L-BFGS-B", bounds=bounds).x
    precision = hessian(negative_log_posterior, mode, _HESSIAN_STEP)
    eigenvalues, eigenvectors = np.linalg.eigh(precision)
    # No direction may be less certain than the widest prior.
    eigenvalues = np.maximum(eigenvalues, _PRIOR_STDS.max() ** -2)
    return mode, eigenvectors / np.sqrt(eigenvalues)


def simulate_null_returns(
    returns: Floats, arl: float, rng: np.random.Generator, warm_up: int
) -> Floats:
    """Simulate standardised returns whose volatility clusters as that of ``returns`` does.

    The result has shape (n_paths, warm_up + n_steps), where the steps of all the paths are enough
    to measure a run length of ``arl``. Each path has its own draw of the parameters, so that a
    threshold allows for their uncertainty. Zero returns are left out of the fit.
    """
    returns = returns[returns != 0][-_LONGEST_FIT:]
    mean = returns.mean()
    std = np.abs(returns - mean).mean() / _MEAN_ABSOLUTE_PER_STD
    if std == 0:
        std = 1.0
    mode, covariance_root = _approximate_posterior((returns - mean) / std)
    drift = mean / std  # The null keeps the past's mean return, and takes it as known.

    total_steps = int(np.clip(_SIMULATED_ALARMS * arl, _FEWEST_STEPS, _MOST_STEPS))
    path_length = total_steps // _N_PATHS + warm_up
    paths = np.empty((_N_PATHS, path_length))
    for path in paths:
        parameters = mode + covariance_root @ rng.standard_normal(len(mode))
        omega, alpha, gamma, beta, df = _Garch.from_unconstrained(parameters)
        errors = rng.standard_t(df, _BURN_IN + path_length) * math.sqrt(1 - 2 / df)
        residuals = _simulate_residuals(errors, omega, alpha, gamma, beta)
        path[:] = residuals[_BURN_IN:] + drift
    return paths


def find_threshold(count_alarms: Callable[[float], int], n_wanted: float, highest: float) -> float:
    """Find the threshold at which ``count_alarms`` gives ``n_wanted``, from ``highest`` down."""
    if n_wanted < _FEWEST_ALARMS:
        return _extrapolate_threshold(count_alarms, n_wanted, highest)

    # Under a very low threshold all alarms merge into few, so the search comes from above.
    high = highest
    while high > _LOWEST_THRESHOLD and count_alarms(high / SEARCH_FACTOR) < n_wanted:
        high /= SEARCH_FACTOR
    low = high / SEARCH_FACTOR

    for _ in range(_N_BISECTIONS):
        middle = math.sqrt(low * high)
        if count_alarms(middle) > n_wanted:
            low = middle
        else:
            high = middle
    return math.sqrt(low * high)


def _extrapolate_threshold(
    count_alarms: Callable[[float], int], n_wanted: float, highest: float
) -> float:
    """Reach a rate too low to simulate, taking the log threshold to be linear in the log rate."""
    lower = find_threshold(count_alarms, _EXTRAPOLATION_SPAN * _FEWEST_ALARMS, highest)
    upper = find_threshold(count_alarms, _FEWEST_ALARMS, highest)
    n_spans = np.log(_FEWEST_ALARMS / n_wanted) / np.log(_EXTRAPOLATION_SPAN)
    return float(upper * (upper / lower) ** n_spans)
