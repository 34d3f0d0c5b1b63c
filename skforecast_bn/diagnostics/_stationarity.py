"""Tests that a chain has stopped drifting."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, kve, ndtr

from skforecast_bn._utils import Floats, check_real
from skforecast_bn.diagnostics._draws import for_each_chain, normalise, spectral_density_at_zero

# A smaller difference between two means of a normalised chain is rounding error.
_ZERO_DIFFERENCE = 1e-12
# Heidelberger and Welch's test gives up after discarding this many tenths of the chain.
_MAX_TENTHS_DISCARDED = 4
# The half-width of a 95% normal interval, in standard errors.
_Z_95 = 1.96
# Below the first Cramér-von Mises statistic the p-value is 1 to a float's precision, and above the
# second it is 0.
_MIN_STATISTIC = 1e-3
_MAX_STATISTIC = 8
# Terms of the series for that p-value. The larger the statistic, the more terms it takes.
_N_SERIES_TERMS = 40


class Geweke(NamedTuple):
    """The result of ``geweke``.

    Attributes
    ----------
    z : float
        The mean of the chain's start less that of its end, in standard errors.
    p_value : float
        Its two-sided p-value.
    """

    z: float
    p_value: float


class HeidelbergerWelch(NamedTuple):
    """The result of ``heidelberger_welch``.

    Attributes
    ----------
    stationary : bool
        Whether the draws that remain pass the test.
    n_discarded : int
        Number of draws that were discarded at the start.
    p_value : float
        The p-value of the draws that remain.
    halfwidth : float
        Half the width of the 95% interval of their mean, or NaN if they are not stationary.
    mean : float
        Their mean, or NaN if they are not stationary.
    precise : bool
        Whether the half-width is small enough beside the mean.
    """

    stationary: bool
    n_discarded: int
    p_value: float
    halfwidth: float
    mean: float
    precise: bool


def geweke(chain: Any, first: float = 0.1, last: float = 0.5) -> Any:
    r"""Test whether the start and the end of a chain have the same mean.

    The statistic is standard normal for a stationary chain:

    .. math::

        z = \frac{\bar{x}_A - \bar{x}_B}{\sqrt{S_A(0) / n_A + S_B(0) / n_B}}

    The start :math:`A` has :math:`n_A` draws, the mean :math:`\bar{x}_A`, and the spectral density
    :math:`S_A(0)` at frequency zero. The same holds for the end :math:`B`.

    Parameters
    ----------
    chain : array-like of shape (n_draws,) or (n_draws, n_parameters)
        The draws. A table may hold several chains, under the index level "chain".
    first : float, default=0.1
        The share of the chain that is its start.
    last : float, default=0.5
        The share of the chain that is its end.

    Returns
    -------
    Geweke or DataFrame
        ``z`` and its two-sided ``p_value``. A table gives a row for each parameter and chain.

    References
    ----------
    Geweke, "Evaluating the Accuracy of Sampling-Based Approaches to the Calculation of Posterior
    Moments", 1992.

    Examples
    --------
    >>> import numpy as np
    >>> import skforecast_bn as bn
    >>> chain = np.random.default_rng(0).standard_normal(2000)
    >>> round(bn.geweke(chain).p_value, 2)
    0.79
    >>> drifting = chain + np.linspace(0, 1, 2000)
    >>> round(bn.geweke(drifting).p_value, 2)
    0.0
    """
    if check_real("first", first, 0, 1) + check_real("last", last, 0, 1) > 1:
        raise ValueError("first and last must not overlap: their sum can be at most 1.")
    return for_each_chain(partial(_geweke, first=first, last=last), chain)


def _geweke(chain: Floats, first: float, last: float) -> Geweke:
    """Apply the formula of ``geweke`` to one chain."""
    draws, _ = normalise(chain)
    span = len(draws) - 1
    start = draws[: math.ceil(first * span) + 1]
    end = draws[math.floor(span - last * span) :]

    difference = start.mean() - end.mean()
    standard_error = math.sqrt(_variance_of_mean(start) + _variance_of_mean(end))
    if standard_error:
        z = difference / standard_error
    elif abs(difference) < _ZERO_DIFFERENCE:
        z = 0.0
    else:  # The start and the end are stuck at different values.
        z = math.copysign(math.inf, difference)
    return Geweke(z=float(z), p_value=float(2 * ndtr(-abs(z))))


def _variance_of_mean(draws: Floats) -> float:
    """Return S(0) / n, the variance of the mean of n correlated draws."""
    return spectral_density_at_zero(draws) / len(draws)


def heidelberger_welch(chain: Any, alpha: float = 0.05, precision: float = 0.1) -> Any:
    r"""Test a chain for stationarity, discarding up to its first 40% a tenth at a time.

    For the :math:`n` draws :math:`x_i` that remain, with mean :math:`\bar{x}`, the Cramér-von Mises
    statistic is

    .. math::

        C = \frac{1}{n^2 S(0)} \sum_{k=1}^{n} \left( \sum_{i=1}^{k} (x_i - \bar{x}) \right)^2

    where :math:`S(0)` is the spectral density at frequency zero of the second half of the whole
    chain. Draws are discarded until the p-value of :math:`C` is above ``alpha``.

    Parameters
    ----------
    chain : array-like of shape (n_draws,) or (n_draws, n_parameters)
        The draws. A table may hold several chains, under the index level "chain".
    alpha : float, default=0.05
        The significance level.
    precision : float, default=0.1
        The largest half-width, as a share of the mean, that counts as precise.

    Returns
    -------
    HeidelbergerWelch or DataFrame
        ``stationary``, ``n_discarded`` and ``p_value``; then, for the draws that remain, their
        ``mean``, the ``halfwidth`` of its 95% interval, and whether that is ``precise``. The
        mean and the half-width are NaN for a chain that is not stationary. A table gives a row for
        each parameter and chain.

    References
    ----------
    Heidelberger and Welch, "Simulation Run Length Control in the Presence of an Initial
    Transient", 1983.

    Examples
    --------
    >>> import numpy as np
    >>> import skforecast_bn as bn
    >>> chain = 5 + np.random.default_rng(0).standard_normal(2000)
    >>> chain[:300] += 3
    >>> result = bn.heidelberger_welch(chain)
    >>> result.stationary, result.n_discarded, round(result.mean, 1)
    (True, 400, 5.0)
    """
    alpha = check_real("alpha", alpha, 0, 1)
    precision = check_real("precision", precision, 0)
    return for_each_chain(partial(_heidelberger_welch, alpha=alpha, precision=precision), chain)


def _heidelberger_welch(chain: Floats, alpha: float, precision: float) -> HeidelbergerWelch:
    """Apply the test of ``heidelberger_welch`` to one chain."""
    n_draws = len(chain)
    draws, unit = normalise(chain)
    second_half = draws[math.ceil(n_draws / 2) - 1 :]
    spectral_density = spectral_density_at_zero(second_half)

    for n_tenths in range(_MAX_TENTHS_DISCARDED + 1):
        n_discarded = math.ceil(n_tenths * n_draws / 10)
        remaining = draws[n_discarded:]
        p_value = _stationarity_p_value(remaining, spectral_density)
        if p_value > alpha:
            mean = float(chain[n_discarded:].mean())
            halfwidth = _Z_95 * unit * math.sqrt(_variance_of_mean(remaining))
            return HeidelbergerWelch(
                stationary=True,
                n_discarded=n_discarded,
                p_value=p_value,
                halfwidth=halfwidth,
                mean=mean,
                precise=halfwidth <= precision * abs(mean),
            )
    return HeidelbergerWelch(
        stationary=False,
        n_discarded=n_discarded,
        p_value=p_value,
        halfwidth=math.nan,
        mean=math.nan,
        precise=False,
    )


def _stationarity_p_value(draws: Floats, spectral_density: float) -> float:
    """Return the p-value of the Cramér-von Mises statistic of the draws' cumulative sums."""
    if spectral_density == 0:
        # The second half of the chain is constant, so the draws pass only if they all are.
        return 1.0 if np.ptp(draws) == 0 else 0.0
    bridge = np.cumsum(draws - draws.mean())
    statistic = np.sum(bridge**2) / len(draws) ** 2 / spectral_density
    return _cramer_von_mises_tail(statistic)


def _cramer_von_mises_tail(statistic: float) -> float:
    """Return the upper tail of the limiting distribution of the Cramér-von Mises statistic C.

    Anderson and Darling's series for its distribution function is

        Σ Γ(k + 1/2) / Γ(k + 1) · sqrt(4k + 1) · exp(-u) · K(u) / (π^1.5 · sqrt(C))

    over k = 0, 1, ..., where u = (4k + 1)² / (16 C), and K is the modified Bessel function of the
    second kind of order 1/4.
    """
    if statistic <= _MIN_STATISTIC:
        return 1.0
    if not statistic < _MAX_STATISTIC:
        return 0.0
    k = np.arange(_N_SERIES_TERMS)
    u = (4 * k + 1) ** 2 / (16 * statistic)
    log_gamma_ratio = gammaln(k + 0.5) - gammaln(k + 1)
    # kve is exp(u)·K(u), so exp(-u) is needed twice.
    terms = np.exp(log_gamma_ratio - 2 * u) * np.sqrt(4 * k + 1) * kve(0.25, u)
    cumulative = terms.sum() / (np.pi**1.5 * np.sqrt(statistic))
    return float(np.clip(1 - cumulative, 0, 1))
