"""How much a chain's draws are worth."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri, xlogy
from scipy.stats import rankdata

from skforecast_bn._utils import Floats, check_real
from skforecast_bn.diagnostics._chains import (
    chains_of,
    for_each_chain,
    for_each_column,
    rescaled,
    spectrum_at_zero,
)

_BURN_IN_PRECISION = 0.001


class RafteryLewis(NamedTuple):
    """The result of ``raftery_lewis``."""

    burn_in: int
    n_required: int
    dependence_factor: float
    n_independent: int


def effective_sample_size(chain: Any) -> Any:
    """Count the independent draws that would give the mean as precisely.

    Parameters
    ----------
    chain : array-like of shape (n_draws,) or (n_draws, n_parameters)
        Chains under the index level "chain" are added up. One that never moves counts as 0.

    Returns
    -------
    float, or Series for a table
    """

    def size(chains: list[Floats]) -> float:
        moving = [rescaled(draws)[0] for draws in chains if np.ptp(draws) > 0]
        return float(sum(len(x) * x.var(ddof=1) / spectrum_at_zero(x) for x in moving))

    return for_each_column(size, chain)


def split_rhat(chain: Any) -> Any:
    """Compare the halves of chains, by rank-normalised and folded R-hat. Near 1 is good.

    Parameters
    ----------
    chain : array-like or DataFrame
        One chain; an array of several chains of one quantity, with the draws along its longer
        axis; or a DataFrame with one column a quantity, and chains under the level "chain".

    Returns
    -------
    float, or Series for a DataFrame

    References
    ----------
    Vehtari, Gelman, Simpson, Carpenter and Bürkner, "Rank-Normalization, Folding, and
    Localization: An Improved R-hat for Assessing Convergence of MCMC", 2021.
    """
    if np.ndim(chain) == 2 and not hasattr(chain, "columns"):
        array = np.asarray(chain)
        return _rhat([chains_of(c)[0] for c in (array.T if len(array) > len(array.T) else array)])
    return for_each_column(_rhat, chain)


def _rhat(chains: list[Floats]) -> float:
    n = min(map(len, chains)) // 2
    halves = np.array([half for draws in chains for half in (draws[:n], draws[-n:])])
    values = []
    for sample in (halves, np.abs(halves - np.median(halves))):
        z = ndtri((rankdata(sample).reshape(sample.shape) - 3 / 8) / (sample.size + 1 / 4))
        within, between = z.var(axis=1, ddof=1).mean(), z.mean(axis=1).var(ddof=1)
        stuck = math.inf if between > 1e-20 else 1.0
        values.append(math.sqrt((n - 1) / n + between / within) if within > 1e-20 else stuck)
    return max(values)


def raftery_lewis(
    chain: Any, quantile: float = 0.025, accuracy: float = 0.005, probability: float = 0.95
) -> Any:
    """Estimate how long a chain must be to give a quantile.

    Parameters
    ----------
    chain : array-like of shape (n_draws,) or (n_draws, n_parameters)
        A table may hold several chains, under the index level "chain".
    quantile : float, default=0.025
    accuracy : float, default=0.005
        The margin allowed on the quantile's level.
    probability : float, default=0.95
        The probability of staying within it.

    Returns
    -------
    RafteryLewis or DataFrame
        ``burn_in``, ``n_required`` (with the burn-in), ``n_independent`` (what independent draws
        would need) and their ratio ``dependence_factor``. Above 5 means slow mixing.

    References
    ----------
    Raftery and Lewis, "How Many Iterations in the Gibbs Sampler?", 1992.
    """
    level = check_real("quantile", quantile, 0, 1)
    margins = ndtri((1 + check_real("probability", probability, 0, 1)) / 2)
    factor = (margins / check_real("accuracy", accuracy, 0, 1)) ** 2
    independent = math.ceil(level * (1 - level) * factor)

    def test(draws: Floats) -> RafteryLewis:
        if len(draws) < independent:
            raise ValueError(
                f"Too few draws: this accuracy needs a chain of at least {independent}, got "
                f"{len(draws)}. Draw more, or raise accuracy."
            )
        below, thin = (draws <= np.quantile(draws, level)).astype(np.intp), 1
        while _needs_second_order(below[::thin]):
            thin += 1
        moves = _transitions(below[::thin], 2)
        if not moves[0, 1] or not moves[1, 0] or not moves.trace():
            raise ValueError(
                f"The chain does not move freely across its {level:g} quantile, so the length "
                "that it needs cannot be estimated."
            )
        a, b = moves[0, 1] / moves[0].sum(), moves[1, 0] / moves[1].sum()
        decay = math.log(max(abs(1 - a - b), 1e-300))
        burn_in = math.ceil(math.log(_BURN_IN_PRECISION * (a + b) / max(a, b)) / decay) * thin
        total = burn_in + math.ceil((2 - a - b) * a * b / (a + b) ** 3 * factor) * thin
        return RafteryLewis(burn_in, total, total / independent, independent)

    return for_each_chain(test, chain)


def _transitions(flags: np.ndarray, length: int) -> np.ndarray:
    runs = np.lib.stride_tricks.sliding_window_view(flags, length)
    return np.bincount(runs @ 2 ** np.arange(length)[::-1], minlength=2**length).reshape(
        [2] * length
    )


def _needs_second_order(flags: np.ndarray) -> bool:
    if len(flags) < 10:
        return False
    seen = _transitions(flags, 3)
    fitted = (
        seen.sum(axis=2)[:, :, None]
        * seen.sum(axis=0)
        / np.maximum(seen.sum(axis=(0, 2)), 1)[:, None]
    )
    return bool(2 * (xlogy(seen, seen) - xlogy(seen, fitted)).sum() >= 2 * np.log(len(flags) - 2))
