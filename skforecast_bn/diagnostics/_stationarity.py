"""Tests that a chain has stopped drifting."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, kve, ndtr

from skforecast_bn._utils import Floats, check_real
from skforecast_bn.diagnostics._chains import for_each_chain, rescaled, spectrum_at_zero


class Geweke(NamedTuple):
    """The result of ``geweke``."""

    z: float
    p_value: float


class HeidelbergerWelch(NamedTuple):
    """The result of ``heidelberger_welch``."""

    stationary: bool
    n_discarded: int
    p_value: float
    halfwidth: float
    mean: float
    precise: bool


def geweke(chain: Any, first: float = 0.1, last: float = 0.5) -> Any:
    """Test whether the start and the end of a chain have the same mean.

    Parameters
    ----------
    chain : array-like of shape (n_draws,) or (n_draws, n_parameters)
        A table may hold several chains, under the index level "chain".
    first, last : float, default=0.1 and 0.5
        The shares of the chain that are compared.

    Returns
    -------
    Geweke or DataFrame
        ``z`` and its two-sided ``p_value``. A table gives one row a chain.

    References
    ----------
    Geweke, "Evaluating the Accuracy of Sampling-Based Approaches to the Calculation of Posterior
    Moments", 1992.
    """
    if check_real("first", first, 0, 1) + check_real("last", last, 0, 1) > 1:
        raise ValueError("first and last must not overlap: their sum can be at most 1.")

    def test(draws: Floats) -> Geweke:
        draws, span = rescaled(draws)[0], len(draws) - 1
        parts = draws[: math.ceil(first * span) + 1], draws[math.floor(span - last * span) :]
        gap = parts[0].mean() - parts[1].mean()
        error = math.sqrt(sum(spectrum_at_zero(part) / len(part) for part in parts))
        z = gap / error if error else 0.0 if abs(gap) < 1e-12 else math.copysign(math.inf, gap)
        return Geweke(float(z), float(2 * ndtr(-abs(z))))

    return for_each_chain(test, chain)


def heidelberger_welch(chain: Any, alpha: float = 0.05, precision: float = 0.1) -> Any:
    """Test a chain for stationarity, discarding up to its first 40% a tenth at a time.

    Parameters
    ----------
    chain : array-like of shape (n_draws,) or (n_draws, n_parameters)
        A table may hold several chains, under the index level "chain".
    alpha : float, default=0.05
    precision : float, default=0.1
        The largest half-width, as a share of the mean, that counts as precise.

    Returns
    -------
    HeidelbergerWelch or DataFrame
        ``stationary``, ``n_discarded`` and ``p_value``; then, for the draws that remain, their
        ``mean``, the ``halfwidth`` of its 95% interval, and whether that is ``precise``. The
        mean and the half-width are NaN for a chain that is not stationary.

    References
    ----------
    Heidelberger and Welch, "Simulation Run Length Control in the Presence of an Initial
    Transient", 1983.
    """
    alpha, precision = check_real("alpha", alpha, 0, 1), check_real("precision", precision, 0)

    def test(draws: Floats) -> HeidelbergerWelch:
        (scaled, unit), n = rescaled(draws), len(draws)
        density = spectrum_at_zero(scaled[math.ceil(n / 2) - 1 :])
        for skipped in (math.ceil(tenth * n / 10) for tenth in range(5)):
            kept = scaled[skipped:]
            bridge = np.sum(np.cumsum(kept - kept.mean()) ** 2) / len(kept) ** 2
            p_value = _cramer_von_mises(bridge / density) if density else float(np.ptp(kept) == 0)
            if p_value > alpha:
                mean = float(draws[skipped:].mean())
                halfwidth = 1.96 * unit * math.sqrt(spectrum_at_zero(kept) / len(kept))
                precise = halfwidth <= precision * abs(mean)
                return HeidelbergerWelch(True, skipped, p_value, halfwidth, mean, precise)
        return HeidelbergerWelch(False, skipped, p_value, math.nan, math.nan, False)

    return for_each_chain(test, chain)


def _cramer_von_mises(statistic: float) -> float:
    """Return the upper tail of Anderson and Darling's limit, from as many terms as it takes."""
    if not 1e-3 < statistic < 8:  # Outside, the tail is 1 or 0 to a float's precision.
        return float(statistic < 1)
    k = np.arange(40)
    u = (4 * k + 1) ** 2 / (16 * statistic)
    terms = np.exp(gammaln(k + 0.5) - gammaln(k + 1) - 2 * u) * np.sqrt(4 * k + 1) * kve(0.25, u)
    return float(np.clip(1 - terms.sum() / (np.pi**1.5 * np.sqrt(statistic)), 0, 1))
