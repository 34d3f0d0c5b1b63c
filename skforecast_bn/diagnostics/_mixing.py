"""How well chains mix: the effective sample size, R-hat, and the run length for a quantile."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri, xlogy
from scipy.stats import rankdata

from skforecast_bn._utils import Floats, check_real
from skforecast_bn.diagnostics._draws import (
    for_each_chain,
    for_each_parameter,
    normalise,
    spectral_density_at_zero,
    validate_chain,
)

# The burn-in ends when the chain's probabilities are this close to the stationary ones.
_BURN_IN_TOLERANCE = 0.001
# A thinned chain with fewer draws is taken as first-order, which ends the thinning.
_MIN_THINNED_DRAWS = 10
# A smaller variance of normal scores is rounding error.
_ZERO_VARIANCE = 1e-20
# Keeps the argument of a logarithm positive.
_TINY = 1e-300


class RafteryLewis(NamedTuple):
    """The result of ``raftery_lewis``.

    Attributes
    ----------
    burn_in : int
        Number of draws to discard at the start.
    n_required : int
        Number of draws that the chain needs, with the burn-in.
    dependence_factor : float
        ``n_required / n_independent``.
    n_independent : int
        Number of draws that would be needed if they were independent.
    """

    burn_in: int
    n_required: int
    dependence_factor: float
    n_independent: int


def effective_sample_size(chain: Any) -> Any:
    r"""Count the independent draws that would estimate the mean as precisely as a chain does.

    For a chain of :math:`n` draws with sample variance :math:`s^2`, it is

    .. math::

        n_{\mathrm{eff}} = \frac{n s^2}{S(0)}

    where :math:`S(0)` is the spectral density at frequency zero, from an autoregression whose
    order minimises the AIC.

    Parameters
    ----------
    chain : array-like of shape (n_draws,) or (n_draws, n_parameters)
        The draws. The results of several chains, under the index level "chain", are added up. A
        chain that never moves counts as 0.

    Returns
    -------
    float or Series
        The effective number of draws, by parameter for a table.

    Examples
    --------
    A chain that repeats each draw five times is worth about a fifth of its length.

    >>> import numpy as np
    >>> import skforecast_bn as bn
    >>> draws = np.random.default_rng(0).standard_normal(1000)
    >>> round(bn.effective_sample_size(np.repeat(draws, 5)), -2)
    900.0
    """
    return for_each_parameter(_effective_sample_size, chain)


def _effective_sample_size(chains: list[Floats]) -> float:
    """Return the sum of n·s² / S(0) over one parameter's chains."""
    total = 0.0
    for chain in chains:
        if np.ptp(chain) > 0:
            draws, _ = normalise(chain)
            total += len(draws) * draws.var(ddof=1) / spectral_density_at_zero(draws)
    return float(total)


def split_rhat(chain: Any) -> Any:
    r"""Compare the halves of chains by the rank-normalised, folded R-hat. Near 1 is good.

    Each chain is split into two halves of :math:`n` draws, and every draw is replaced by the
    normal score of its rank among all the draws. With :math:`W` the mean of the halves' variances
    and :math:`B` the variance of their means,

    .. math::

        \hat{R} = \sqrt{\frac{n - 1}{n} + \frac{B}{W}}

    The same is computed for the draws' distances from their median, which shows chains that differ
    in variance. The larger of the two values is returned.

    Parameters
    ----------
    chain : array-like or DataFrame
        One chain; an array of several chains of one parameter, with the draws along its longer
        axis; or a DataFrame with a column for each parameter, and chains under the index level
        "chain".

    Returns
    -------
    float or Series
        R-hat, by parameter for a DataFrame.

    References
    ----------
    Vehtari, Gelman, Simpson, Carpenter and Bürkner, "Rank-Normalization, Folding, and
    Localization: An Improved R-hat for Assessing Convergence of MCMC", 2021.

    Examples
    --------
    >>> import numpy as np
    >>> import skforecast_bn as bn
    >>> chains = np.random.default_rng(0).standard_normal((4, 1000))
    >>> round(bn.split_rhat(chains), 2)
    1.0
    >>> chains[0] += 2
    >>> round(bn.split_rhat(chains), 2)
    1.31
    """
    if np.ndim(chain) != 2 or hasattr(chain, "columns"):
        return for_each_parameter(_split_rhat, chain)

    chains = np.asarray(chain)
    if chains.shape[0] > chains.shape[1]:
        chains = chains.T
    return _split_rhat([validate_chain(draws) for draws in chains])


def _split_rhat(chains: list[Floats]) -> float:
    """Return the larger R-hat of the chains' halves and of their distances from the median."""
    half_length = min(len(chain) for chain in chains) // 2
    halves = []
    for chain in chains:
        halves.append(chain[:half_length])
        halves.append(chain[-half_length:])
    draws = np.array(halves)
    folded = np.abs(draws - np.median(draws))
    return max(_rank_normalised_rhat(draws), _rank_normalised_rhat(folded))


def _rank_normalised_rhat(draws: Floats) -> float:
    """Return sqrt((n - 1) / n + B / W) for the normal scores of draws of shape (n_chains, n)."""
    n_draws = draws.shape[1]
    ranks = rankdata(draws).reshape(draws.shape)
    normal_scores = ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))
    within = normal_scores.var(axis=1, ddof=1).mean()
    between = normal_scores.mean(axis=1).var(ddof=1)
    if within > _ZERO_VARIANCE:
        return math.sqrt((n_draws - 1) / n_draws + between / within)
    if between > _ZERO_VARIANCE:  # The chains are stuck at different values.
        return math.inf
    return 1.0


def raftery_lewis(
    chain: Any, quantile: float = 0.025, accuracy: float = 0.005, probability: float = 0.95
) -> Any:
    r"""Estimate how long a chain must be to estimate a quantile.

    The draws are reduced to an indicator of lying at or below the quantile. That is thinned to
    every :math:`k`-th draw, for the least :math:`k` at which the BIC prefers a first-order Markov
    chain to a second-order one. Let :math:`a` and :math:`b` be its probabilities of crossing the
    quantile downward and upward. The burn-in is

    .. math::

        M = k \left\lceil \frac{\ln (0.001 (a + b) / \max(a, b))}{\ln |1 - a - b|} \right\rceil

    and the length that is required is

    .. math::

        N = M + k \left\lceil \frac{(2 - a - b) a b}{(a + b)^3} \frac{z^2}{r^2} \right\rceil

    where :math:`r` is ``accuracy``, and a standard normal variable lies within :math:`\pm z` with
    the given ``probability``. Independent draws would need :math:`q (1 - q) z^2 / r^2`, where
    :math:`q` is ``quantile``. A chain that is shorter than that is refused.

    Parameters
    ----------
    chain : array-like of shape (n_draws,) or (n_draws, n_parameters)
        The draws. A table may hold several chains, under the index level "chain".
    quantile : float, default=0.025
        The level of the quantile.
    accuracy : float, default=0.005
        The error that is allowed in that level, on either side.
    probability : float, default=0.95
        The probability of staying within that error.

    Returns
    -------
    RafteryLewis or DataFrame
        ``burn_in``, ``n_required`` (with the burn-in), ``n_independent`` (what independent draws
        would need) and their ratio ``dependence_factor``. Above 5 means slow mixing. A table gives
        a row for each parameter and chain.

    References
    ----------
    Raftery and Lewis, "How Many Iterations in the Gibbs Sampler?", 1992.

    Examples
    --------
    >>> import numpy as np
    >>> import skforecast_bn as bn
    >>> result = bn.raftery_lewis(np.random.default_rng(0).standard_normal(5000))
    >>> result.n_independent, round(result.dependence_factor, 1)
    (3746, 1.0)
    """
    quantile = check_real("quantile", quantile, 0, 1)
    probability = check_real("probability", probability, 0, 1)
    accuracy = check_real("accuracy", accuracy, 0, 1)
    critical_value = ndtri((1 + probability) / 2)
    precision = (critical_value / accuracy) ** 2
    return for_each_chain(partial(_raftery_lewis, quantile=quantile, precision=precision), chain)


def _raftery_lewis(draws: Floats, quantile: float, precision: float) -> RafteryLewis:
    """Apply the formulas of ``raftery_lewis`` to one chain. ``precision`` is z² / r²."""
    n_independent = math.ceil(quantile * (1 - quantile) * precision)
    if len(draws) < n_independent:
        raise ValueError(
            f"Too few draws: this accuracy needs a chain of at least {n_independent}, got "
            f"{len(draws)}. Draw more, or raise accuracy."
        )

    is_below = (draws <= np.quantile(draws, quantile)).astype(np.intp)
    thinning = 1
    while _prefers_second_order(is_below[::thinning]):
        thinning += 1

    (n_stay_above, n_down), (n_up, n_stay_below) = _count_patterns(is_below[::thinning], 2)
    if n_down == 0 or n_up == 0 or n_stay_above + n_stay_below == 0:
        raise ValueError(
            f"The chain does not move freely across its {quantile:g} quantile, so the length "
            "that it needs cannot be estimated."
        )
    down = n_down / (n_stay_above + n_down)  # The probability a.
    up = n_up / (n_up + n_stay_below)  # The probability b.

    log_tolerance = math.log(_BURN_IN_TOLERANCE * (down + up) / max(down, up))
    log_decay = math.log(max(abs(1 - down - up), _TINY))
    burn_in = math.ceil(log_tolerance / log_decay) * thinning

    long_run_variance = (2 - down - up) * down * up / (down + up) ** 3
    n_required = burn_in + math.ceil(long_run_variance * precision) * thinning
    return RafteryLewis(
        burn_in=burn_in,
        n_required=n_required,
        dependence_factor=n_required / n_independent,
        n_independent=n_independent,
    )


def _count_patterns(indicator: np.ndarray, length: int) -> np.ndarray:
    """Count each pattern of ``length`` consecutive values in a sequence of 0 and 1.

    The result has ``length`` axes of two entries, the first for the earliest value.
    """
    place_values = 2 ** np.arange(length)[::-1]
    patterns = sliding_window_view(indicator, length) @ place_values
    counts = np.bincount(patterns, minlength=2**length)
    return counts.reshape([2] * length)


def _prefers_second_order(indicator: np.ndarray) -> bool:
    """Return whether the BIC prefers a second-order Markov chain to a first-order one.

    It does if G² = 2 Σ observed·ln(observed / expected), over the triples of consecutive values,
    is at least the penalty 2·ln(number of triples) for its two extra parameters.
    """
    if len(indicator) < _MIN_THINNED_DRAWS:
        return False
    observed = _count_patterns(indicator, 3)
    first_pairs = observed.sum(axis=2)
    last_pairs = observed.sum(axis=0)
    middle_values = np.maximum(observed.sum(axis=(0, 2)), 1)
    expected = first_pairs[:, :, None] * last_pairs / middle_values[:, None]
    g_squared = 2 * (xlogy(observed, observed) - xlogy(observed, expected)).sum()
    n_triples = len(indicator) - 2
    return bool(g_squared >= 2 * np.log(n_triples))
