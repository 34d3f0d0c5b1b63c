"""Loss functions, and the statistical tests that compare forecasts."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, xlogy

from skforecast_bn._utils import Floats, Ints, check_real
from skforecast_bn.data import one_column

# The quantile levels 0.01, 0.02, ..., 0.99, over which the CRPS is approximated.
CRPS_LEVELS = np.arange(1, 100) / 100

# The tests of skill are asymptotic. With fewer rows than this, they give NaN.
_MIN_TEST_ROWS = 10
# Fewer non-overlapping stretches of one horizon cannot show the variance of a mean loss.
_MIN_HORIZONS = 5

# A range or a standard deviation below this share of the values themselves is rounding error.
_ROUNDING_TOLERANCE = 1e-12
# A forecast whose range is below this share of its largest absolute value counts as constant.
_CONSTANT_FORECAST_TOLERANCE = 1e-9
# Two models are copies if their loss difference has a standard deviation below this share of the
# mean loss.
_DUPLICATE_TOLERANCE = 1e-10
# arch requires the size of the model confidence set's test. The p-values do not depend on it.
_MCS_TEST_SIZE = 0.05


class CoverageTest(NamedTuple):
    """A likelihood-ratio statistic and its p-value."""

    statistic: float
    p_value: float


class DirectionTest(NamedTuple):
    """The share of correctly forecast signs, and the p-value of Pesaran and Timmermann's test."""

    hit_rate: float
    p_value: float


def pinball_losses(actual: Floats, quantiles: Floats, levels: Floats) -> Floats:
    """Return each row's pinball loss, averaged over the quantile levels.

    For an outcome y and a forecast q of the quantile at level tau, the loss is::

        tau * (y - q)          if y >= q
        (tau - 1) * (y - q)    if y < q

    ``actual`` and the result have shape (n_rows,), ``quantiles`` (n_rows, n_levels) and ``levels``
    (n_levels,). scikit-learn's ``mean_pinball_loss`` gives only the mean over the rows, and the
    tests need each row's loss.
    """
    errors = actual[:, None] - quantiles
    slopes = np.where(errors < 0, levels - 1, levels)
    return (errors * slopes).mean(axis=1)


def crps_losses(actual: Floats, quantiles: Floats) -> Floats:
    """Return each row's continuous ranked probability score (CRPS).

    The CRPS is twice the integral of the pinball loss over the levels from 0 to 1. The integral is
    approximated by the mean over ``CRPS_LEVELS``, so ``quantiles`` has shape (n_rows, 99).
    """
    return 2 * pinball_losses(actual, quantiles, CRPS_LEVELS)


def correlation(first: Floats, second: Floats) -> float:
    """Return Pearson's correlation of two series, or NaN if either is constant."""
    if _is_constant(first, _ROUNDING_TOLERANCE) or _is_constant(second, _ROUNDING_TOLERANCE):
        return np.nan
    return float(np.corrcoef(first, second)[0, 1])


def _is_constant(values: Floats, tolerance: float) -> bool:
    """Return whether the range is at most ``tolerance`` times the largest absolute value."""
    return bool(np.ptp(values) <= tolerance * np.abs(values).max())


def kupiec_test(misses: Any, alpha: float) -> CoverageTest:
    r"""Test whether an interval or a value at risk is missed as often as it should be.

    This is the test of unconditional coverage. The null hypothesis is that each row is a miss with
    probability :math:`\alpha`, independently of the others. With :math:`x` misses in :math:`n`
    rows, and the observed rate :math:`\hat\pi = x / n`, the likelihood-ratio statistic is

    .. math::

        LR_{uc} = 2 \left[ x \ln \frac{\hat\pi}{\alpha}
        + (n - x) \ln \frac{1 - \hat\pi}{1 - \alpha} \right]

    where :math:`0 \ln 0 = 0`. Too many misses and too few both raise it. The p-value comes from
    its asymptotic distribution, which is :math:`\chi^2` with one degree of freedom.

    Parameters
    ----------
    misses : array-like of bool, of shape (n,)
        True where the outcome fell outside the interval, or the loss exceeded the value at risk.
        A missing value is refused.
    alpha : float
        The intended probability of a miss, between 0 and 1.

    Returns
    -------
    CoverageTest
        A named tuple of ``statistic`` and ``p_value``.

    See Also
    --------
    christoffersen_test : Also tests whether the misses are independent.
    backtest_risk : Gives simulated p-values, which suit samples with few misses.

    References
    ----------
    Kupiec, "Techniques for Verifying the Accuracy of Risk Measurement Models", 1995.

    Examples
    --------
    A 99% value at risk that was exceeded on 7 days of 250 is rejected at the 5% level.

    >>> import skforecast_bn as bn
    >>> misses = [True] * 7 + [False] * 243
    >>> test = bn.kupiec_test(misses, alpha=0.01)
    >>> round(test.statistic, 2), round(test.p_value, 3)
    (5.5, 0.019)
    """
    alpha = check_real("alpha", alpha, 0, 1)
    indicators = _validate_misses(misses)
    n_misses = indicators.sum()
    n_rows = len(indicators)

    null_log_likelihood = xlogy(n_misses, alpha) + xlogy(n_rows - n_misses, 1 - alpha)
    likelihood_ratio = 2 * (max_bernoulli_log_likelihood(n_misses, n_rows) - null_log_likelihood)
    statistic = max(0.0, float(likelihood_ratio))  # Rounding can make it slightly negative.
    return CoverageTest(statistic, float(chdtrc(1, statistic)))


def christoffersen_test(misses: Any, alpha: float) -> CoverageTest:
    r"""Test whether misses come at the right rate and do not cluster.

    This is the test of conditional coverage. The null hypothesis is that each row is a miss with
    probability :math:`\alpha`, whether or not the row before was one. The alternative is a
    first-order Markov chain. Let :math:`n_{ij}` count the rows in state :math:`j` that follow a
    row in state :math:`i`, where state 1 is a miss. Write the maximised Bernoulli log likelihood
    of :math:`a` rows without a miss and :math:`b` with one as

    .. math::

        \ell(a, b) = a \ln \frac{a}{a + b} + b \ln \frac{b}{a + b}

    where a term with a count of zero is zero. The statistic for independence is

    .. math::

        LR_{ind} = 2 \left[ \ell(n_{00}, n_{01}) + \ell(n_{10}, n_{11})
        - \ell(n_{00} + n_{10}, n_{01} + n_{11}) \right]

    and the statistic that is returned adds :math:`LR_{uc}` of ``kupiec_test``, on all the rows:

    .. math::

        LR_{cc} = LR_{uc} + LR_{ind}

    The p-value comes from its asymptotic distribution, which is :math:`\chi^2` with two degrees
    of freedom.

    Parameters
    ----------
    misses : array-like of bool, of shape (n,)
        True where the outcome fell outside the interval, or the loss exceeded the value at risk,
        in time order. A missing value is refused.
    alpha : float
        The intended probability of a miss, between 0 and 1.

    Returns
    -------
    CoverageTest
        A named tuple of ``statistic`` and ``p_value``.

    See Also
    --------
    kupiec_test : Tests the rate of misses alone.
    backtest_risk : Gives simulated p-values, which suit samples with few misses.

    References
    ----------
    Christoffersen, "Evaluating Interval Forecasts", 1998.

    Examples
    --------
    Five misses in 100 rows are the right number, but here they follow each other.

    >>> import skforecast_bn as bn
    >>> misses = [False] * 50 + [True] * 5 + [False] * 45
    >>> round(bn.kupiec_test(misses, alpha=0.05).p_value, 3)
    1.0
    >>> test = bn.christoffersen_test(misses, alpha=0.05)
    >>> round(test.statistic, 1), test.p_value < 0.001
    (23.5, True)
    """
    indicators = _validate_misses(misses)
    previous = indicators[:-1]
    current = indicators[1:]
    independence = independence_statistic(
        n_pairs=len(current),
        n_after_miss=previous.sum(),
        n_misses=current.sum(),
        n_repeats=(previous & current).sum(),
    )
    # Rounding can make the statistic for independence slightly negative.
    statistic = max(0.0, float(independence)) + kupiec_test(indicators, alpha).statistic
    return CoverageTest(statistic, float(chdtrc(2, statistic)))


def _validate_misses(misses: Any) -> Ints:
    """Return the misses as indicators: 1 for a miss, and 0 otherwise."""
    indicators = one_column(misses, "misses").to_numpy()
    if indicators.size == 0 or not np.isin(indicators, (0, 1)).all():
        raise ValueError("misses must be one series of True and False, and not empty.")
    return indicators.astype(np.intp)


def max_bernoulli_log_likelihood(n_misses: Any, n_rows: Any) -> Any:
    """Return x ln(p) + (n - x) ln(1 - p) at p = x / n, for x misses in n rows.

    It is 0 if there are no rows. The counts are numbers, or arrays with one entry for each sample.
    """
    rate = n_misses / np.maximum(n_rows, 1)
    return xlogy(n_misses, rate) + xlogy(n_rows - n_misses, 1 - rate)


def independence_statistic(n_pairs: Any, n_after_miss: Any, n_misses: Any, n_repeats: Any) -> Any:
    """Return Christoffersen's LR_ind, as ``christoffersen_test`` defines it.

    Of ``n_pairs`` pairs of consecutive rows, ``n_after_miss`` begin with a miss (n10 + n11),
    ``n_misses`` end in one (n01 + n11), and ``n_repeats`` do both (n11). The counts are numbers,
    or arrays with one entry for each sample.
    """
    after_miss = max_bernoulli_log_likelihood(n_repeats, n_after_miss)
    after_no_miss = max_bernoulli_log_likelihood(n_misses - n_repeats, n_pairs - n_after_miss)
    independent = max_bernoulli_log_likelihood(n_misses, n_pairs)
    return 2 * (after_miss + after_no_miss - independent)


def direction_test(actual: Floats, forecast: Floats, horizon: int = 1) -> DirectionTest:
    """Return the share of right signs, and Pesaran and Timmermann's one-sided p-value.

    The null hypothesis is that the signs of the forecast and of the return are independent. Of n
    rows, let p be the share with equal signs, and a and f the shares of positive returns and
    forecasts. The statistic, which is asymptotically standard normal, is::

        p0 = a f + (1 - a) (1 - f)
        v  = [p0 (1 - p0) - (2a - 1)^2 f (1 - f) - (2f - 1)^2 a (1 - a)] / n
        S  = (p - p0) / sqrt(v)

    Rows in which the return or the forecast is exactly zero have no sign, and are left out. A
    constant forecast calls no direction, so both results are NaN. The test needs independent rows,
    so it takes one in each horizon. Both arrays have shape (n_rows,).

    Source: Pesaran and Timmermann, "A Simple Nonparametric Test of Predictive Performance", 1992.
    """
    from statsmodels.stats.diagnostic import pesaran_timmermann

    has_signs = (actual != 0) & (forecast != 0)
    if not has_signs.any() or _is_constant(forecast, _CONSTANT_FORECAST_TOLERANCE):
        return DirectionTest(np.nan, np.nan)
    rose = actual > 0
    rise_forecast = forecast > 0
    hit_rate = float(np.mean(rose[has_signs] == rise_forecast[has_signs]))

    non_overlapping = np.arange(len(actual)) % horizon == 0
    tested = has_signs & non_overlapping
    if tested.sum() < _MIN_TEST_ROWS:
        return DirectionTest(hit_rate, np.nan)
    if rose[tested].var() == 0 or rise_forecast[tested].var() == 0:  # Then v is zero.
        return DirectionTest(hit_rate, np.nan)
    test = pesaran_timmermann(actual[tested], forecast[tested], alternative="larger")
    return DirectionTest(hit_rate, float(test.pvalue))


def _too_few_rows(n_rows: int, horizon: int) -> bool:
    """Return whether a sample is too short for a test of mean losses."""
    return n_rows < max(_MIN_TEST_ROWS, _MIN_HORIZONS * horizon)


def diebold_mariano_p_value(loss: Floats, other_loss: Floats, horizon: int = 1) -> float:
    """Return the two-sided p-value of the Diebold-Mariano test.

    The null hypothesis is that the loss differential d = loss - other_loss has a mean of zero.
    With n rows and the horizon h, the statistic is::

        DM = sqrt((n + 1 - 2h + h (h - 1) / n) / n) * mean(d) / se

    where se is the Newey-West standard error of mean(d), with max(h - 1, ceil(n^(1/3))) lags. The
    first factor is Harvey, Leybourne and Newbold's correction for small samples, with which DM is
    compared to Student's t with n - 1 degrees of freedom.

    Both losses are non-negative, and have shape (n_rows,). The result is NaN if the sample is too
    short, or if d is constant.

    Sources: Diebold and Mariano, "Comparing Predictive Accuracy", 1995. Harvey, Leybourne and
    Newbold, "Testing the Equality of Prediction Mean Squared Errors", 1997.
    """
    from statsmodels.tsa.stattools import diebold_mariano_test

    differential_std = np.std(loss - other_loss)
    differential_varies = differential_std > _ROUNDING_TOLERANCE * np.mean(loss)
    if _too_few_rows(len(loss), horizon) or not differential_varies:
        return np.nan

    # statsmodels takes forecasts, not losses. Against a target of zero, the absolute error of a
    # loss is that loss. The division changes only the unit, on which the statistic does not depend.
    test = diebold_mariano_test(
        np.zeros(len(loss)),
        loss / differential_std,
        other_loss / differential_std,
        criterion="mae",
        harvey_adj=True,
        horizon=horizon,
    )
    return float(test.pvalue)


def confidence_set_p_values(losses: pd.DataFrame, seed: int, horizon: int = 1) -> pd.Series:
    """Return each model's p-value for the model confidence set (MCS).

    The null hypothesis at each round is that all the remaining models have the same expected loss.
    With d_ij the mean loss of model i less that of model j, the range statistic is::

        T_R = max over i and j of |d_ij| / se(d_ij)

    The standard errors and the distribution of T_R come from arch's stationary bootstrap of the
    rows: 1,000 samples, with a mean block length of max(round(n^(1/3)), 2h - 1) for n rows and the
    horizon h. Each round removes the worse model of the pair that gives T_R. A model's p-value is
    the largest of the rounds up to its own, and the last model has 1. Those with a p-value of 0.05
    or more form the 95% set.

    ``losses`` has shape (n_rows, n_models). The p-values are NaN if the sample is too short.

    Source: Hansen, Lunde and Nason, "The Model Confidence Set", 2011.
    """
    from arch.bootstrap import MCS

    n_rows = len(losses)
    if losses.empty or _too_few_rows(n_rows, horizon):
        return pd.Series(np.nan, index=losses.columns)
    relative_losses = losses.to_numpy()
    mean_loss = relative_losses.mean()
    if mean_loss != 0:
        relative_losses = relative_losses / mean_loss

    # The statistic divides by the standard error of each difference, so copies enter as one model.
    originals = [_first_equal_column(relative_losses, column) for column in relative_losses.T]
    distinct = sorted(set(originals))
    if len(distinct) == 1:
        return pd.Series(1.0, index=losses.columns)

    block_length = max(round(n_rows ** (1 / 3)), 2 * horizon - 1)
    procedure = MCS(
        relative_losses[:, distinct], size=_MCS_TEST_SIZE, block_size=block_length, seed=seed
    )
    procedure.compute()
    p_values = procedure.pvalues["Pvalue"].sort_index().to_numpy()
    positions = [distinct.index(original) for original in originals]
    return pd.Series(p_values[positions], index=losses.columns)


def _first_equal_column(losses: Floats, column: Floats) -> int:
    """Return the position of the first column of ``losses`` that is ``column`` plus a constant."""
    is_equal = [np.std(column - other) < _DUPLICATE_TOLERANCE for other in losses.T]
    return is_equal.index(True)
