"""Losses and tests of forecasts."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, xlogy

from skforecast_bn._utils import Floats, check_real
from skforecast_bn.data import one_column

CRPS_LEVELS = np.arange(1, 100) / 100
_FEWEST_TESTED = 10
_FEWEST_SPANS = 5  # Stretches of one horizon each. Fewer cannot show a variance.


class CoverageTest(NamedTuple):
    """A likelihood-ratio statistic and its p-value."""

    statistic: float
    p_value: float


def pinball_losses(actual: Floats, quantiles: Floats, levels: Floats) -> Floats:
    """Return each row's mean pinball loss. scikit-learn's gives only the mean over rows."""
    errors = actual[:, None] - quantiles
    return (errors * (levels - (errors < 0))).mean(axis=1)


def crps_losses(actual: Floats, quantiles: Floats) -> Floats:
    """Return each row's CRPS: twice the mean pinball loss over ``CRPS_LEVELS``."""
    return 2 * pinball_losses(actual, quantiles, CRPS_LEVELS)


def correlation(a: Floats, b: Floats) -> float:
    """Return Pearson's correlation, or NaN where a series is constant."""
    if min(np.ptp(x) - 1e-12 * np.abs(x).max() for x in (a, b)) <= 0:
        return np.nan
    return float(np.corrcoef(a, b)[0, 1])


def kupiec_test(misses: Any, alpha: float) -> CoverageTest:
    """Test whether an interval or a value at risk is missed as often as it should be.

    Parameters
    ----------
    misses : array-like of bool, of shape (n,)
    alpha : float
        The intended share of misses.

    Returns
    -------
    CoverageTest
        ``statistic`` and ``p_value``.

    References
    ----------
    Kupiec, "Techniques for Verifying the Accuracy of Risk Measurement Models", 1995.
    """
    alpha = check_real("alpha", alpha, 0, 1)
    counts = np.bincount(_flags(misses), minlength=2)
    statistic = max(0.0, 2 * (_best_fit(counts) - xlogy(counts, [1 - alpha, alpha]).sum()))
    return CoverageTest(float(statistic), float(chdtrc(1, statistic)))


def christoffersen_test(misses: Any, alpha: float) -> CoverageTest:
    """Test whether misses come at the right rate and do not cluster (conditional coverage).

    Parameters
    ----------
    misses : array-like of bool, of shape (n,)
        In time order.
    alpha : float
        The intended share of misses.

    Returns
    -------
    CoverageTest
        ``statistic`` and ``p_value``.

    References
    ----------
    Christoffersen, "Evaluating Interval Forecasts", 1998.
    """
    flags = _flags(misses)
    moves = np.bincount(2 * flags[:-1] + flags[1:], minlength=4).reshape(2, 2)
    clustering = 2 * (_best_fit(moves[0]) + _best_fit(moves[1]) - _best_fit(moves.sum(axis=0)))
    statistic = max(0.0, clustering) + kupiec_test(flags, alpha).statistic
    return CoverageTest(statistic, float(chdtrc(2, statistic)))


def _flags(misses: Any) -> np.ndarray:
    flags = one_column(misses, "misses").to_numpy()
    if not flags.size or not np.isin(flags, (0, 1)).all():
        raise ValueError("misses must be one series of True and False, and not empty.")
    return flags.astype(np.intp)


def _best_fit(counts: np.ndarray) -> float:
    return float(xlogy(counts, counts / max(counts.sum(), 1)).sum())


def direction(actual: Floats, forecast: Floats, horizon: int = 1) -> tuple[float, float]:
    """Return the share of right signs and Pesaran and Timmermann's one-sided p-value.

    Rows in which the return or the forecast is exactly zero have no sign, and are left out. A
    constant forecast calls no direction. The test needs independent rows, so it takes one in each
    horizon.
    """
    from statsmodels.stats.diagnostic import pesaran_timmermann

    signed = (actual != 0) & (forecast != 0)
    rose, called = actual[signed] > 0, forecast[signed] > 0
    if not signed.any() or np.ptp(forecast) <= 1e-9 * np.abs(forecast).max():
        return np.nan, np.nan
    hit_rate = float(np.mean(rose == called))
    signed &= np.arange(len(actual)) % horizon == 0
    rose, called = actual[signed] > 0, forecast[signed] > 0
    if len(rose) < _FEWEST_TESTED or rose.var() == 0 or called.var() == 0:
        return hit_rate, np.nan
    test = pesaran_timmermann(actual[signed], forecast[signed], alternative="larger")
    return hit_rate, float(test.pvalue)


def diebold_mariano(loss: Floats, other: Floats, horizon: int = 1) -> float:
    """Return the two-sided p-value that two losses have the same mean, or NaN if they are equal."""
    from statsmodels.tsa.stattools import diebold_mariano_test

    spread = np.std(loss - other)
    if len(loss) < max(_FEWEST_TESTED, _FEWEST_SPANS * horizon) or not spread > 1e-12 * np.mean(
        loss
    ):
        return np.nan
    # Against a target of zero, the absolute error of a loss is that loss.
    zeros = np.zeros(len(loss))
    test = diebold_mariano_test(
        zeros, loss / spread, other / spread, criterion="mae", harvey_adj=True, horizon=horizon
    )
    return float(test.pvalue)


def confidence_set(losses: pd.DataFrame, seed: int, horizon: int = 1) -> pd.Series:
    """Return each column's p-value of belonging to the model confidence set."""
    from arch.bootstrap import MCS

    if losses.empty or len(losses) < max(_FEWEST_TESTED, _FEWEST_SPANS * horizon):
        return pd.Series(np.nan, index=losses.columns)
    values = losses.to_numpy() / (losses.to_numpy().mean() or 1)
    # The procedure divides by the spread of each difference, so copies enter it as one model.
    twin = [
        next(j for j, other in enumerate(values.T) if np.std(column - other) < 1e-10)
        for column in values.T
    ]
    distinct = sorted(set(twin))
    p_values = np.ones(len(distinct))
    if len(distinct) > 1:
        block = max(round(len(values) ** (1 / 3)), 2 * horizon - 1)
        procedure = MCS(values[:, distinct], size=0.05, block_size=block, seed=seed)
        procedure.compute()
        p_values = procedure.pvalues.sort_index().to_numpy()[:, 0]
    return pd.Series(p_values[[distinct.index(j) for j in twin]], index=losses.columns)
