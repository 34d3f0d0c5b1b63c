"""Backtests of a value at risk and an expected shortfall, from any model.

The docstring of ``backtest_risk`` gives the formulas. The same functions compute the statistics of
the observed sample and of the simulated ones, so each takes a table of *exception rows*, of shape
(n_samples, n_columns). A line of that table lists in rising order the rows, counted from 0, on
which one sample has an exception. Entries of ``n_rows`` or more are padding, and no exception.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr, chdtrc, ndtr, ndtri

from skforecast_bn._utils import Floats, Ints, check_real, warn
from skforecast_bn.base import OTHER_UNIT_RATIO
from skforecast_bn.data import Cleaner
from skforecast_bn.evaluation._metrics import independence_statistic, max_bernoulli_log_likelihood
from skforecast_bn.evaluation._risk_inputs import align_figures, warn_of_look_ahead

# The Basel traffic light counts the exceptions of the last year of trading days.
BASEL_ROWS = 250
# A zone starts where the probability of at most so many exceptions reaches its threshold.
_YELLOW_ZONE_PROBABILITY = 0.95
_RED_ZONE_PROBABILITY = 0.9999

# Samples of a correct model. The smallest p-value is 1 / (this + 1).
_N_SIMULATIONS = 4000
# The seed is fixed, so that the same figures always get the same p-values.
_SIMULATION_SEED = 0
# A simulated sample has room for its expected exceptions, and for this many standard deviations
# and this many exceptions more. Any beyond those would be lost.
_SPARE_STANDARD_DEVIATIONS = 6
_SPARE_EXCEPTIONS = 5
# With more expected exceptions than this, the asymptotic distributions replace the simulation.
_MAX_SIMULATED_EXCEPTIONS = 300
# The generalised Pareto shape of the losses beyond the value at risk. The p-value of the expected
# shortfall hardly depends on it.
_PARETO_SHAPE = 0.1
# Two statistics, or the two figures of a row, that differ by less are equal but for rounding.
_ROUNDING_TOLERANCE = 1e-9


@dataclass(frozen=True)
class RiskBacktest:
    """The result of ``backtest_risk``. A small p-value speaks against the model.

    Attributes
    ----------
    exceptions : DataFrame
        The rows whose loss exceeded the value at risk, by date. The columns are ``loss`` and
        ``value_at_risk``, in the unit of the input.
    rows : int
        The number of rows that were tested.
    expected : float
        The number of exceptions that a correct model would have on average: ``rows * alpha``.
    zone : {"green", "yellow", "red"}
        The Basel traffic light, on the last 250 rows.
    recent_exceptions : int
        The number of exceptions in those rows.
    kupiec_p : float
        The p-value of the number of exceptions, be it too high or too low.
    christoffersen_p : float
        The joint p-value of their number, and of whether they follow each other.
    duration_p : float
        The p-value of the durations between exceptions. NaN if there is no exception.
    shortfall_p : float
        The one-sided p-value of the losses beyond the value at risk, which is small if they are
        too large or too many for the expected shortfall. NaN if none was given.

    See Also
    --------
    backtest_risk : Gives the formula and the null hypothesis of each test.

    Examples
    --------
    >>> import numpy as np
    >>> import skforecast_bn as bn
    >>> profits = np.random.default_rng(0).standard_normal(500)
    >>> backtest = bn.backtest_risk(profits, value_at_risk=2.326, alpha=0.01)
    >>> backtest.rows, backtest.expected
    (500, 5.0)
    >>> list(backtest.p_values)
    ['kupiec', 'christoffersen', 'duration', 'shortfall']
    """

    exceptions: pd.DataFrame
    rows: int
    expected: float
    zone: str
    recent_exceptions: int
    kupiec_p: float
    christoffersen_p: float
    duration_p: float
    shortfall_p: float

    @property
    def p_values(self) -> dict[str, float]:
        """Each test's p-value, by name."""
        return {
            "kupiec": self.kupiec_p,
            "christoffersen": self.christoffersen_p,
            "duration": self.duration_p,
            "shortfall": self.shortfall_p,
        }


class _ExceptionStatistics(NamedTuple):
    """The statistics of the three tests of a value at risk, each of shape (n_samples,)."""

    kupiec: Floats
    christoffersen: Floats
    duration: Floats


class _ExceptionPValues(NamedTuple):
    """The p-values of the three tests of a value at risk."""

    kupiec: float
    christoffersen: float
    duration: float


def backtest_risk(
    actual: Any, value_at_risk: Any, expected_shortfall: Any = None, alpha: float = 0.01
) -> RiskBacktest:
    r"""Test a value at risk and an expected shortfall against what then happened.

    Let :math:`L_t` be the loss of step :math:`t`, which is minus ``actual``, and let
    :math:`VaR_t` and :math:`ES_t` be the figures for that step. An exception is a step with
    :math:`L_t > VaR_t`. The null hypothesis of every test is that the model is correct, so that
    each of the :math:`n` steps is an exception with probability :math:`\alpha`, independently of
    the others. The Notes define the tests.

    Parameters
    ----------
    actual : Series or array-like of shape (n,)
        Each step's return or profit. A loss is negative. Steps must not overlap.
    value_at_risk : Series, array-like of shape (n,) or float
        The figures for those same steps, in the same unit. A loss is positive. Each is dated by
        the step that it is for, not by the day on which it was made. Series are matched by date,
        and rows with a missing value are left out. A warning says if the rows do not line up, or
        if the figures seem to have seen their own step.
    expected_shortfall : Series, array-like of shape (n,) or float, optional
        The mean loss beyond the value at risk, given in the same way.
    alpha : float, default=0.01
        The tail probability of the figures, between 0 and 0.5.

    Returns
    -------
    RiskBacktest
        The exceptions, the Basel zone and the four p-values.

    See Also
    --------
    kupiec_test : The test of the number of exceptions, with an asymptotic p-value.
    christoffersen_test : The test of their number and independence, with an asymptotic p-value.

    Notes
    -----
    **Traffic light.** Let :math:`x` be the number of exceptions in the last
    :math:`m = \min(n, 250)` steps, and :math:`X` a binomial variable with :math:`m` trials of
    probability :math:`\alpha`. The zone is yellow if :math:`P(X \le x)` is at least 0.95, and red
    if it is at least 0.9999. Otherwise, and always if :math:`x = 0`, it is green.

    **Coverage.** The statistics :math:`LR_{uc}` and :math:`LR_{cc}` are those of ``kupiec_test``
    and ``christoffersen_test``.

    **Durations.** Let :math:`d_1, \dots, d_N` be the numbers of steps up to each exception, from
    the one before it or from the start. Under the null hypothesis they are geometric, and these
    two orthonormal polynomials have a mean of zero:

    .. math::

        M_1(d) = \frac{1 - \alpha d}{\sqrt{1 - \alpha}}

    .. math::

        M_2(d) = \frac{3 (1 - \alpha) + \alpha (2 - d)}{2 \sqrt{1 - \alpha}} M_1(d) - \frac{1}{2}

    The statistic of Candelon, Colletaz, Hurlin and Tokpavi is

    .. math::

        J = \frac{1}{N} \left( \sum_{i=1}^N M_1(d_i) \right)^2
        + \frac{1}{N} \left( \sum_{i=1}^N M_2(d_i) \right)^2

    **Expected shortfall.** The statistic sums over the exceptions:

    .. math::

        S = \sum_{t : L_t > VaR_t} \frac{L_t}{ES_t}

    Its mean is :math:`n \alpha` under the null hypothesis, and only large values reject. Acerbi
    and Székely's second statistic is :math:`Z_2 = 1 - S / (n \alpha)`. The model's own tail is not
    known here, so the null distribution takes each term to be :math:`v_t + (1 - v_t) E_t`. Here
    :math:`v_t = \min(VaR_t / ES_t, 1)`, and :math:`E_t` is generalised Pareto with a mean of 1 and
    the shape :math:`\xi = 0.1`.

    **P-values.** Exceptions are rare, so each statistic is ranked among its values in 4,000
    simulated samples of a correct model, each of :math:`n` steps. The seed is fixed. If :math:`G`
    of :math:`B` simulated values are greater than the observed one, and :math:`T` equal it,

    .. math::

        p = \frac{G + T / 2 + 1}{B + 1}

    Samples without an exception have no :math:`J`, and do not count for it. If
    :math:`n \alpha > 300`, the asymptotic distributions are used: :math:`\chi^2` with one degree of
    freedom for :math:`LR_{uc}`, and with two for :math:`LR_{cc}` and :math:`J`. Then :math:`S` is
    taken to be normal, with the variance

    .. math::

        \alpha \sum_{t=1}^n \left( 1 - \alpha + \frac{(1 - v_t)^2}{1 - 2 \xi} \right)

    References
    ----------
    Kupiec, "Techniques for Verifying the Accuracy of Risk Measurement Models", 1995.

    Christoffersen, "Evaluating Interval Forecasts", 1998.

    Candelon, Colletaz, Hurlin and Tokpavi, "Backtesting Value-at-Risk: A GMM Duration-Based
    Test", 2011.

    Acerbi and Székely, "Backtesting Expected Shortfall", 2014.

    Examples
    --------
    A 99% value at risk from an exponentially weighted variance and normal errors is exceeded too
    often. ``shift(1)`` dates each figure by the day that it is for.

    >>> import skforecast_bn as bn
    >>> returns = bn.log_returns(bn.load_sp500()["close"])
    >>> volatility = (returns**2).ewm(alpha=0.06).mean().shift(1) ** 0.5
    >>> backtest = bn.backtest_risk(returns["2015":], 2.326 * volatility, 2.665 * volatility)
    >>> len(backtest.exceptions), round(backtest.expected, 1), backtest.zone
    (20, 10.1, 'yellow')
    >>> backtest.kupiec_p < 0.05, backtest.shortfall_p < 0.05
    (True, True)
    """
    alpha = check_real("alpha", alpha, 0, 0.5)
    figures = {"value_at_risk": value_at_risk, "expected_shortfall": expected_shortfall}
    given_figures = {name: values for name, values in figures.items() if values is not None}
    table = align_figures(actual, given_figures)
    n_rows = len(table)
    loss = -table["actual"].to_numpy()
    value_at_risk = table["value_at_risk"].to_numpy()

    if _is_mostly(value_at_risk < 0):
        raise ValueError("value_at_risk is mostly negative. A loss is positive: change its sign.")
    _warn_of_mixed_units(loss, value_at_risk, alpha)
    warn_of_look_ahead(loss, value_at_risk, alpha)

    exception_rows = np.flatnonzero(loss > value_at_risk)
    exceptions = pd.DataFrame(
        {"loss": loss[exception_rows], "value_at_risk": value_at_risk[exception_rows]},
        index=table.index[exception_rows],
    )
    n_recent = int(np.sum(exception_rows >= n_rows - BASEL_ROWS))
    p_values = _exception_p_values(exception_rows, n_rows, alpha)

    shortfall_p = np.nan
    if expected_shortfall is not None:
        expected_shortfall = table["expected_shortfall"].to_numpy()
        _check_shortfall(value_at_risk, expected_shortfall)
        shortfall_p = _shortfall_p_value(loss, value_at_risk, expected_shortfall, alpha)

    return RiskBacktest(
        exceptions=exceptions,
        rows=n_rows,
        expected=n_rows * alpha,
        zone=_basel_zone(n_recent, min(n_rows, BASEL_ROWS), alpha),
        recent_exceptions=n_recent,
        kupiec_p=p_values.kupiec,
        christoffersen_p=p_values.christoffersen,
        duration_p=p_values.duration,
        shortfall_p=shortfall_p,
    )


def _is_mostly(condition: np.ndarray) -> bool:
    """Return whether a condition holds on more than half of the rows."""
    return bool(np.mean(condition) > 0.5)


def _warn_of_mixed_units(loss: Floats, value_at_risk: Floats, alpha: float) -> None:
    """Warn if the value at risk is far from that of normal losses of the usual magnitude."""
    usual_outcome = Cleaner.of(loss).usual_move
    usual_figure = float(np.median(value_at_risk))
    if usual_outcome <= 0 or usual_figure <= 0:
        return
    normal_figure = usual_outcome * -ndtri(alpha)
    if not 1 / OTHER_UNIT_RATIO < usual_figure / normal_figure < OTHER_UNIT_RATIO:
        warn(
            f"The value at risk is about {usual_figure:.3g}, and a usual outcome "
            f"{usual_outcome:.3g}, as when percent, fractions and money are mixed. The tests then "
            "fail for that alone. Use one unit for both."
        )


def _check_shortfall(value_at_risk: Floats, expected_shortfall: Floats) -> None:
    """Refuse an expected shortfall that is mostly no loss, or mostly below the value at risk."""
    too_low = expected_shortfall < value_at_risk * (1 - _ROUNDING_TOLERANCE)
    if _is_mostly(expected_shortfall <= 0) or _is_mostly(too_low):
        raise ValueError("expected_shortfall must be a positive loss of at least value_at_risk.")


def _basel_zone(n_exceptions: int, n_rows: int, alpha: float) -> str:
    """Return the traffic light for P(X <= n_exceptions), where X is Binomial(n_rows, alpha)."""
    if n_exceptions == 0:  # On very few rows, even this count would reach a threshold.
        return "green"
    cumulative_probability = bdtr(n_exceptions, n_rows, alpha)
    if cumulative_probability >= _RED_ZONE_PROBABILITY:
        return "red"
    if cumulative_probability >= _YELLOW_ZONE_PROBABILITY:
        return "yellow"
    return "green"


def _exception_p_values(exception_rows: Ints, n_rows: int, alpha: float) -> _ExceptionPValues:
    """Test the observed exceptions, whose rows have shape (n_exceptions,)."""
    # One entry of padding gives the table a column, even if there is no exception.
    one_sample = np.append(exception_rows, n_rows).reshape(1, -1)
    observed = _exception_statistics(one_sample, n_rows, alpha)
    kupiec = observed.kupiec.item()
    christoffersen = observed.christoffersen.item()
    duration = observed.duration.item()

    if n_rows * alpha > _MAX_SIMULATED_EXCEPTIONS:
        return _ExceptionPValues(
            kupiec=float(chdtrc(1, kupiec)),
            christoffersen=float(chdtrc(2, christoffersen)),
            duration=float(chdtrc(2, duration)),
        )
    null = _null_statistics(n_rows, alpha)
    return _ExceptionPValues(
        kupiec=_monte_carlo_p_value(null.kupiec, kupiec),
        christoffersen=_monte_carlo_p_value(null.christoffersen, christoffersen),
        duration=_monte_carlo_p_value(null.duration, duration),
    )


def _exception_statistics(exception_rows: Ints, n_rows: int, alpha: float) -> _ExceptionStatistics:
    """Return LR_uc, LR_cc and J for each sample in a table of exception rows."""
    is_exception = exception_rows < n_rows
    n_exceptions = is_exception.sum(axis=1)
    durations = np.diff(exception_rows, prepend=-1)

    # LR_uc compares the observed rate of exceptions with alpha.
    null_log_likelihood = n_exceptions * np.log(alpha) + (n_rows - n_exceptions) * np.log1p(-alpha)
    kupiec = 2 * (max_bernoulli_log_likelihood(n_exceptions, n_rows) - null_log_likelihood)

    # LR_ind counts pairs of consecutive rows. No pair ends in the first row or begins in the last.
    n_in_first_row = (exception_rows == 0).sum(axis=1)
    n_in_last_row = (exception_rows == n_rows - 1).sum(axis=1)
    is_repeat = is_exception[:, 1:] & (durations[:, 1:] == 1)
    independence = independence_statistic(
        n_pairs=n_rows - 1,
        n_after_miss=n_exceptions - n_in_last_row,
        n_misses=n_exceptions - n_in_first_row,
        n_repeats=is_repeat.sum(axis=1),
    )
    return _ExceptionStatistics(
        kupiec=kupiec,
        christoffersen=kupiec + independence,
        duration=_duration_statistic(durations, is_exception, alpha),
    )


def _duration_statistic(durations: Ints, is_exception: np.ndarray, alpha: float) -> Floats:
    """Return J = ((sum of M1)^2 + (sum of M2)^2) / N for each sample, or NaN if N is 0.

    M1 and M2 are the first two polynomials that are orthonormal under geometric durations, and N
    is the number of exceptions. Both arguments have shape (n_samples, n_columns).
    """
    first_polynomial = (1 - alpha * durations) / np.sqrt(1 - alpha)
    recursion_factor = (3 * (1 - alpha) + alpha * (2 - durations)) / (2 * np.sqrt(1 - alpha))
    second_polynomial = recursion_factor * first_polynomial - 0.5

    first_sum = np.where(is_exception, first_polynomial, 0).sum(axis=1)
    second_sum = np.where(is_exception, second_polynomial, 0).sum(axis=1)
    n_exceptions = is_exception.sum(axis=1)
    divisor = np.where(n_exceptions > 0, n_exceptions, np.nan)
    return (first_sum**2 + second_sum**2) / divisor


def _simulate_exception_rows(n_rows: int, alpha: float, rng: np.random.Generator) -> Ints:
    """Return a table of exception rows from a correct model, whose durations are geometric."""
    expected = n_rows * alpha
    n_columns = int(expected + _SPARE_STANDARD_DEVIATIONS * np.sqrt(expected) + _SPARE_EXCEPTIONS)
    durations = rng.geometric(alpha, (_N_SIMULATIONS, n_columns))
    return durations.cumsum(axis=1) - 1


@lru_cache(maxsize=16)
def _null_statistics(n_rows: int, alpha: float) -> _ExceptionStatistics:
    """Return the statistics of the simulated samples of a correct model."""
    rng = np.random.default_rng(_SIMULATION_SEED)
    exception_rows = _simulate_exception_rows(n_rows, alpha, rng)
    return _exception_statistics(exception_rows, n_rows, alpha)


def _monte_carlo_p_value(simulated: Floats, observed: float) -> float:
    """Return (n_greater + n_ties / 2 + 1) / (n_simulated + 1), without the NaN in ``simulated``.

    With few exceptions a statistic takes few values. Ties count half, which keeps the test's size.
    """
    if np.isnan(observed):
        return np.nan
    differences = simulated[~np.isnan(simulated)] - observed
    n_greater = np.sum(differences > _ROUNDING_TOLERANCE)
    n_ties = np.sum(np.abs(differences) <= _ROUNDING_TOLERANCE)
    return float((n_greater + n_ties / 2 + 1) / (len(differences) + 1))


def _shortfall_p_value(
    loss: Floats, value_at_risk: Floats, expected_shortfall: Floats, alpha: float
) -> float:
    """Return the upper-tail p-value of S, the sum of loss / expected_shortfall over the exceptions.

    This is Acerbi and Székely's second test. The three arrays have shape (n_rows,).
    """
    # After a large move elsewhere, a model may forecast a gain even in its tail. The ratio has no
    # meaning there. Such rows are known before their outcomes, so leaving them out biases nothing.
    is_loss = expected_shortfall > 0
    loss = loss[is_loss]
    value_at_risk = value_at_risk[is_loss]
    expected_shortfall = expected_shortfall[is_loss]

    n_rows = len(loss)
    expected = n_rows * alpha
    relative_loss = loss / expected_shortfall
    observed = float(relative_loss[loss > value_at_risk].sum())
    # The tail starts at v = VaR / ES, in units of the expected shortfall.
    tail_start = np.minimum(value_at_risk / expected_shortfall, 1)

    if expected > _MAX_SIMULATED_EXCEPTIONS:
        tail_variance = (1 - tail_start) ** 2 / (1 - 2 * _PARETO_SHAPE)
        variance = alpha * np.sum(1 - alpha + tail_variance)
        return float(ndtr((expected - observed) / np.sqrt(variance)))
    simulated = _simulate_shortfall_statistic(tail_start, alpha)
    return _monte_carlo_p_value(simulated, observed)


def _simulate_shortfall_statistic(tail_start: Floats, alpha: float) -> Floats:
    """Return S for each simulated sample of a correct model, with shape (n_samples,).

    An exception on row t adds v_t + (1 - v_t) E, where v is ``tail_start``, of shape (n_rows,),
    and E is generalised Pareto with a mean of 1. So each term has a mean of 1.
    """
    n_rows = len(tail_start)
    rng = np.random.default_rng(_SIMULATION_SEED)
    exception_rows = _simulate_exception_rows(n_rows, alpha, rng)
    is_exception = exception_rows < n_rows

    # numpy's Pareto variable has the mean 1 / (tail_index - 1).
    tail_index = 1 / _PARETO_SHAPE
    excess = rng.pareto(tail_index, exception_rows.shape) * (tail_index - 1)
    start = tail_start[np.minimum(exception_rows, n_rows - 1)]  # Padding is dropped below.
    relative_loss = start + (1 - start) * excess
    return np.where(is_exception, relative_loss, 0).sum(axis=1)
