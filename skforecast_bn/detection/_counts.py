"""The exact posterior of a break in a Poisson rate, and the paper's Gibbs sampler.

Section and equation numbers are those of Murahara and Moriwaki's paper, which
``PoissonChangePoint`` cites. A break at position k means that the first regime ends with
``counts[k]``, so the paper's k is one more.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, gammainc, gammaln, logit, logsumexp, ndtr

from skforecast_bn._utils import Floats, kernel

# The two regimes, as rows of the gamma parameters and as steps of the Gibbs sampler.
BEFORE = 0
AFTER = 1
# The sampler's third step, which draws the position.
_POSITION_STEP = 2
_N_STEPS = 3

# The columns of the sampler's draws.
POSITION_COLUMN = 0
RATE_BEFORE_COLUMN = 1
RATE_AFTER_COLUMN = 2
N_DRAW_COLUMNS = 3

# Evenly spaced quantiles of the position, which stand for all positions in a rate's interval.
_N_POSITION_QUANTILES = 400
# A rate's quantile is sought from e to this power times its mean. A lower one is given as 0.
_LOWEST_LOG_MULTIPLE = -300
# It is sought up to e to this power times its mean.
_HIGHEST_LOG_MULTIPLE = 50
# From this gamma shape on, asymptotic forms take the place of gammainc and gammaln.
_LARGE_SHAPE = 1e3
# Within this distance of 1, the log of a ratio is taken from its excess over 1, to keep its digits.
_NEAR_ONE = 0.5
# A drawn rate is kept above this, so that it has a logarithm.
_SMALLEST_RATE = 1e-300
# A position whose log weight is this far below the highest adds nothing in double precision.
_NEGLIGIBLE_LOG_WEIGHT = 40


class GammaPrior(NamedTuple):
    """The prior on each regime's Poisson rate, in equation (1)."""

    shape: float
    rate: float


class RateSummary(NamedTuple):
    """A Poisson rate's posterior mean, and the ends of its central interval."""

    mean: float
    lower: float
    upper: float


@dataclass(frozen=True)
class BreakPosterior:
    """The evidence on one break.

    Attributes
    ----------
    position_probabilities : ndarray of shape (n,)
        The probability of each position, given that there is a break.
    log_odds : float
        The posterior log odds that there is a break.
    gamma_shapes, gamma_rates : ndarray of shape (2, n)
        The gamma posterior of each regime's Poisson rate, given each position: equation (3).
    """

    position_probabilities: Floats
    log_odds: float
    gamma_shapes: Floats
    gamma_rates: Floats

    @property
    def probability(self) -> float:
        """The probability that there is a break."""
        return float(expit(self.log_odds))

    def rate_summary(self, regime: int, coverage: float) -> RateSummary:
        """Summarise the rate of regime BEFORE or AFTER, a mixture of gammas over the positions."""
        shapes = self.gamma_shapes[regime]
        rates = self.gamma_rates[regime]
        mean = float(self.position_probabilities @ (shapes / rates))

        levels = (np.arange(_N_POSITION_QUANTILES) + 0.5) / _N_POSITION_QUANTILES
        position_quantiles = np.searchsorted(np.cumsum(self.position_probabilities), levels)
        positions, repeats = np.unique(position_quantiles, return_counts=True)

        def excess_probability(log_multiple: float, level: float) -> float:
            """Return the mixture's distribution function at a multiple of the mean, less level."""
            standard_values = rates[positions] * mean * np.exp(log_multiple)
            probabilities = _gamma_cdf(shapes[positions], standard_values)
            return float(probabilities @ repeats / _N_POSITION_QUANTILES - level)

        def quantile(level: float) -> float:
            if excess_probability(_LOWEST_LOG_MULTIPLE, level) > 0:
                return 0.0
            log_multiple = brentq(
                excess_probability,
                _LOWEST_LOG_MULTIPLE,
                _HIGHEST_LOG_MULTIPLE,
                args=(level,),
                xtol=1e-9,
            )
            return mean * np.exp(log_multiple)

        lower = quantile((1 - coverage) / 2)
        upper = quantile((1 + coverage) / 2)
        return RateSummary(mean, lower, upper)


def break_posterior(
    counts: Floats, prior: GammaPrior, min_size: int, prior_probability: float
) -> BreakPosterior:
    """Weigh every position of one break against no break, as in section 8.

    ``counts`` has shape (n,), and each regime needs ``min_size`` of them. With ``min_size`` 0, the
    last position, where the second regime is empty, has a probability too, as in the paper. The
    odds of a break always compare the positions with two regimes against that last one.
    """
    n_obs = len(counts)
    n_before = np.arange(1.0, n_obs + 1)
    total_before = np.cumsum(counts)
    totals_from_end = np.cumsum(counts[:0:-1])
    total_after = np.append(totals_from_end[::-1], 0)
    gamma_shapes = prior.shape + np.array([total_before, total_after])
    gamma_rates = prior.rate + np.array([n_before, n_obs - n_before])
    log_marginal = _log_marginal_likelihood(counts, prior, gamma_shapes, gamma_rates)

    shortest = max(min_size, 1)
    with_break = log_marginal[shortest - 1 : n_obs - shortest]
    without_break = log_marginal[-1]
    log_bayes_factor = logsumexp(with_break) - np.log(len(with_break)) - without_break
    log_odds = float(log_bayes_factor + logit(prior_probability))

    allowed = (n_before >= min_size) & (n_before <= n_obs - min_size)
    log_weights = np.where(allowed, log_marginal - log_marginal[allowed].max(), -np.inf)
    weights = np.exp(log_weights)
    return BreakPosterior(weights / weights.sum(), log_odds, gamma_shapes, gamma_rates)


def _log_marginal_likelihood(
    counts: Floats, prior: GammaPrior, gamma_shapes: Floats, gamma_rates: Floats
) -> Floats:
    """Return the log of B_k at each position, up to a constant, with shape (n,).

    The paper's B_k, in section 8, is the case of a prior whose shape and rate are both zero.

    A regime whose posterior has shape A and rate B adds gammaln(A) - A * log(B). For large counts,
    those terms are far larger than their differences between positions. So they are measured from
    the rate m without a break. With the excess E = A - B * m, a regime adds

        A * log(1 + E / (B * m)) - E + (gammaln(A) - A * log(A) + A) + (A * log(m) - B * m)

    The last bracket has the same sum over the two regimes at every position, and is dropped. The
    large terms then cancel before they are rounded. The gamma parameters have shape (2, n).
    """
    common_rate = gamma_shapes[BEFORE, -1] / gamma_rates[BEFORE, -1]
    mean = counts.mean()
    n_before = np.arange(1.0, len(counts) + 1)
    # Each regime's total above the common rate, summed from small deviations.
    surplus_before = np.cumsum(counts - mean) + n_before * (mean - common_rate)
    surplus_after = surplus_before[-1] - surplus_before
    excess = np.array([surplus_before, surplus_after]) + prior.shape - prior.rate * common_rate

    expected_shapes = gamma_rates * common_rate
    relative_excess = excess / expected_shapes
    near_one = np.abs(relative_excess) < _NEAR_ONE
    log_ratio = np.log(gamma_shapes / expected_shapes)
    log_ratio[near_one] = np.log1p(relative_excess[near_one])

    by_regime = gamma_shapes * log_ratio - excess + _stirling_remainder(gamma_shapes)
    return by_regime.sum(axis=0)


def _stirling_remainder(shapes: Floats) -> Floats:
    """Return gammaln(A) - A * log(A) + A for each shape A, by Stirling's series if it is large."""
    remainder = (np.log(2 * np.pi) - np.log(shapes)) / 2 + 1 / (12 * shapes)
    is_small = shapes < _LARGE_SHAPE
    small = shapes[is_small]
    remainder[is_small] = gammaln(small) - small * np.log(small) + small
    return remainder


def _gamma_cdf(shapes: Floats, values: Floats) -> Floats:
    """Return the distribution function of each gamma with rate 1, at its own value."""
    if shapes.min() < _LARGE_SHAPE:
        return gammainc(shapes, values)
    # gammainc is slow here, where Wilson and Hilferty's normal form is good to 1e-5.
    z_scores = (np.cbrt(values / shapes) - 1 + 1 / (9 * shapes)) * 3 * np.sqrt(shapes)
    return ndtr(z_scores)


@kernel
def gibbs_sample(
    gamma_shapes: Floats,
    gamma_rates: Floats,
    first: int,
    last: int,
    n_draws: int,
    rng: np.random.Generator,
) -> Floats:
    """Draw the position and the two rates with the paper's random-scan Gibbs sampler.

    Each sweep takes three steps in a random order. Two draw a regime's rate from its gamma given
    the position k, equation (3). The third draws k, from ``first`` to ``last`` inclusive, given the
    rates (section 5.4). With S[k] the total count up to k, and up to a constant:

        log P(k) = S[k] * (log(rate_before) - log(rate_after)) - k * (rate_before - rate_after)

    The chain starts at the middle position, with the rates at their means given it. The gamma
    parameters have shape (2, n), and the result has shape (n_draws, 3).
    """
    draws = np.empty((n_draws, N_DRAW_COLUMNS))
    weights = np.empty(last + 1)  # The positions' log weights, and then their cumulative weights.
    steps = np.arange(_N_STEPS)
    position = (first + last) // 2
    rates = gamma_shapes[:, position] / gamma_rates[:, position]

    for draw in range(n_draws):
        # Fisher and Yates's shuffle.
        for i in range(_N_STEPS - 1):
            j = i + int(rng.random() * (_N_STEPS - i))
            steps[i], steps[j] = steps[j], steps[i]

        for step in steps:
            if step != _POSITION_STEP:
                regime = step
                standard_draw = rng.standard_gamma(gamma_shapes[regime, position])
                rates[regime] = max(standard_draw / gamma_rates[regime, position], _SMALLEST_RATE)
                continue

            log_rate_ratio = np.log(rates[BEFORE]) - np.log(rates[AFTER])
            rate_difference = rates[BEFORE] - rates[AFTER]
            highest = -np.inf
            for k in range(first, last + 1):
                # The first regime's gamma shape is S[k] plus a constant.
                weights[k] = log_rate_ratio * gamma_shapes[BEFORE, k] - rate_difference * k
                highest = max(highest, weights[k])
            total = 0.0
            for k in range(first, last + 1):
                if weights[k] > highest - _NEGLIGIBLE_LOG_WEIGHT:
                    total += np.exp(weights[k] - highest)
                weights[k] = total
            target = rng.random() * total
            position = first + int(np.searchsorted(weights[first:], target))

        draws[draw, POSITION_COLUMN] = position
        draws[draw, RATE_BEFORE_COLUMN] = rates[BEFORE]
        draws[draw, RATE_AFTER_COLUMN] = rates[AFTER]
    return draws
