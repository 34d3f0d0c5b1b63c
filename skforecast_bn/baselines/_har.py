"""The heterogeneous autoregression of realised variance."""

from collections.abc import Iterator

import numpy as np
from scipy.special import stdtrit

from skforecast_bn._utils import Floats, Ints, declare, warn
from skforecast_bn.base import (
    OTHER_UNIT_RATIO,
    BaseForecaster,
    Predictive,
    Rows,
    SimulationStart,
    exog_paths,
    regress,
)
from skforecast_bn.baselines._orders import TINY
from skforecast_bn.baselines._variance_model import distribution_starting_values, fit_distribution

# The regressors are the means of the log realised variance over a day, a week and a month.
_SPANS = np.array([1, 5, 22])
_DAILY, _WEEKLY, _MONTHLY = range(len(_SPANS))
_COLUMN_NAMES = [f"log_variance_{span}" for span in _SPANS]
# The decay of the average of squared returns that stands in for a missing realised variance.
_EWMA_DECAY = 0.94
# With fewer pairs of consecutive rows that have realised variance, the regression is not fitted.
_MIN_PAIRS = 30
# A target is looked for among the lags from this many standard deviations below its value, so that
# rounding error does not hide it.
_SEARCH_TOLERANCE = 1e-9
# The log of a variance in percent over the same in fractions.
_LOG_PERCENT_SQUARED = np.log(100**2)
# Realised variance hardly ever strays further from the squared returns than this log ratio.
_MAX_LOG_RATIO = np.log(10)
# The median absolute value of a standard normal variable.
_NORMAL_MEDIAN_ABSOLUTE = 0.6745


class HARForecaster(BaseForecaster):
    r"""Forecast with a log-HAR model of realised variance, a constant mean and t residuals.

    Let :math:`v_t` be the log of the realised variance, and :math:`\bar{v}_t^{(k)}` its mean over
    the :math:`k` steps up to :math:`t`. ``make_windows(..., realized=...)`` supplies these means.
    The next log variance is forecast by least squares:

    .. math::

        \hat{v}_t = a + \beta_1 \bar{v}_{t-1}^{(1)} + \beta_5 \bar{v}_{t-1}^{(5)}
        + \beta_{22} \bar{v}_{t-1}^{(22)}

    With the row's exogenous values :math:`x_t`, the return :math:`r_t` is

    .. math::

        r_t = c + b^\top x_t + s \exp(\hat{v}_t / 2) z_t

    The standardised residuals :math:`z_t` are independent and Student's t with variance 1 and
    :math:`\nu` degrees of freedom. The constant :math:`s` and :math:`\nu` are fitted by maximum
    likelihood.

    In a row that lacks realised variance, all three means are replaced by the log of an
    exponentially weighted mean of its squared returns, with decay 0.94, plus the mean difference
    between :math:`\bar{v}^{(5)}` and that log in training. With fewer than 30 pairs of consecutive
    rows that have realised variance, ``fit`` warns and takes
    :math:`\hat{v}_t = \bar{v}_{t-1}^{(5)}`. Missing returns are refused.

    Realised variance in another unit than in ``fit`` gives a warning. Fractions and percent are
    converted, and any other unit counts as missing.

    Parameters
    ----------
    n_exog : int, default=0
        How many of the last columns are exogenous, when ``X`` has no ``lag_1``. They enter the
        mean.

    Attributes
    ----------
    variance_coef_ : ndarray of shape (3,)
        The slopes :math:`\beta_1`, :math:`\beta_5` and :math:`\beta_{22}`.
    intercept_ : float
        :math:`c`, in the unit of the returns.
    exog_coef_ : ndarray of shape (n_exog,)
        :math:`b`, in units of return per unit of each exogenous column.
    df_ : float
        The degrees of freedom :math:`\nu`.

    References
    ----------
    Corsi, "A Simple Approximate Long-Memory Model of Realized Volatility", 2009.

    Examples
    --------
    The sample has no intraday data, so a variance from each day's range stands in.

    >>> import numpy as np
    >>> import skforecast_bn as bn
    >>> prices = bn.load_sp500()["2010":"2018"]
    >>> returns = bn.log_returns(prices["close"])
    >>> realized = (100 * np.log(prices["high"] / prices["low"])) ** 2 / (4 * np.log(2))
    >>> X, y = bn.make_windows(returns, realized=realized)
    >>> bn.HARForecaster().fit(X, y).variance_coef_.round(2)
    array([0.21, 0.44, 0.25])
    """

    _saved = declare(
        level="_variance_intercept",  # a
        shock="_variance_residual_std",  # Of the regression, or 0 if it was not fitted.
        offset="_ewma_offset",  # The mean of the weekly log variance less the returns' own.
        size="_volatility_multiplier",  # s
    )
    _uses_factors = True

    def __init__(self, *, n_exog: int = 0) -> None:
        self.n_exog = n_exog

    def _fit(self, rows: Rows) -> None:
        exog, factor_columns = self._split_factors(rows.exog)
        self.intercept_, self.exog_coef_, residuals = regress(exog, rows.y)

        realised = self._realised_means(factor_columns)
        self._fit_log_variance(rows, realised)

        log_variance = self._next_log_variance(self._fill_missing(realised, rows.lags))
        standardised = residuals / np.exp(log_variance / 2)
        start = distribution_starting_values("t")
        self._volatility_multiplier, (df,) = fit_distribution("t", standardised, start)
        self.df_ = float(df)

    def _fit_log_variance(self, rows: Rows, realised: Floats) -> None:
        """Regress each step's log realised variance on the three means before it."""
        complete = np.flatnonzero(realised.all(axis=1))
        self._ewma_offset = 0.0
        if len(complete):
            differences = realised[complete, _WEEKLY] - _log_ewma_variance(rows.lags[complete])
            self._ewma_offset = float(np.mean(differences))

        # The realised variance of a row's target is the daily value in the row after it.
        earlier, later = _consecutive_pairs(rows, complete)
        if len(earlier) >= _MIN_PAIRS:
            intercept, slopes, residuals = regress(realised[earlier], realised[later, _DAILY])
            self._variance_intercept = intercept
            self.variance_coef_ = slopes
            self._variance_residual_std = float(residuals.std())
        else:
            self._variance_intercept = 0.0
            self.variance_coef_ = np.zeros(len(_SPANS))
            self.variance_coef_[_WEEKLY] = 1.0
            self._variance_residual_std = 0.0
            self._warn_without_factors("realized")

    def _realised_means(self, factor_columns: Floats) -> Floats:
        """Return the three means of the log realised variance: (n_rows, 3), 0 where missing."""
        if not set(_COLUMN_NAMES) <= set(self.size_names_):
            return np.zeros((len(factor_columns), len(_SPANS)))
        positions = [self.size_names_.index(name) for name in _COLUMN_NAMES]
        return factor_columns[:, positions]

    def _fill_missing(self, realised: Floats, lags: Floats) -> Floats:
        """Give the rows without realised variance the level of their own squared returns."""
        has_realised = realised.any(axis=1, keepdims=True)
        from_returns = _log_ewma_variance(lags) + self._ewma_offset
        return np.where(has_realised, realised, from_returns[:, None])

    def _to_fitted_unit(self, realised: Floats, lags: Floats) -> tuple[Floats, Floats]:
        """Convert the rows whose realised variance is in another unit than in ``fit``.

        Return the means, with zeros where the unit is neither fractions nor percent. Also return,
        for each row in another unit, the log ratio of its realised variance to its returns' own.
        """
        monthly = realised[:, _MONTHLY] - self._ewma_offset
        # One crash inflates the mean square, and a coarse tick makes the median zero. Another unit
        # stands far from both.
        over_ewma = monthly - _log_ewma_variance(lags)
        over_median = monthly - _log_median_variance(lags)
        too_large = np.minimum(over_ewma, over_median) > np.log(OTHER_UNIT_RATIO)
        too_small = np.maximum(over_ewma, over_median) < -np.log(OTHER_UNIT_RATIO)
        in_other_unit = realised.any(axis=1) & (too_large | too_small)

        log_ratios = over_ewma[in_other_unit]
        shifts = np.sign(log_ratios) * _LOG_PERCENT_SQUARED
        is_convertible = np.abs(log_ratios - shifts) < _MAX_LOG_RATIO
        shifted = realised[in_other_unit] - shifts[:, None]
        converted = realised.copy(order="K")
        converted[in_other_unit] = np.where(is_convertible[:, None], shifted, 0)
        return converted, log_ratios

    def _next_log_variance(self, means: Floats) -> Floats:
        """Return the forecast of the log realised variance from means of shape (n_rows, 3)."""
        return self._variance_intercept + means @ self.variance_coef_

    def _volatility(self, log_variance: Floats) -> Floats:
        """Return the return's standard deviation, from the forecast log realised variance."""
        return self._volatility_multiplier * np.exp(log_variance / 2)

    def _needed_factors(self) -> list[str]:
        if self._variance_residual_std == 0:
            return []
        return _COLUMN_NAMES

    def _point(self, lags: Floats, exog: Floats) -> Floats:
        mean_exog, _ = self._split_factors(exog)
        return self.intercept_ + mean_exog @ self.exog_coef_

    def _predictive(self, lags: Floats, exog: Floats) -> Predictive:
        _, factor_columns = self._split_factors(exog)
        realised, log_ratios = self._to_fitted_unit(self._realised_means(factor_columns), lags)
        if len(log_ratios):
            ratio = np.exp(np.median(log_ratios))
            warn(
                f"Against the returns, realized is about {ratio:.2g} times "
                "what it was in this model's fit, so it seems to be in another unit. Fractions and "
                "percent were converted, and rows in any other unit go by their returns alone. Use "
                "the unit of the fit."
            )
        mean = self._point(lags, exog)
        log_variance = self._next_log_variance(self._fill_missing(realised, lags))
        volatility = self._volatility(log_variance)
        t_scale = volatility * _unit_variance_scale(self.df_)

        def quantile(levels: Floats) -> Floats:
            return mean[:, None] + t_scale[:, None] * stdtrit(self.df_, levels)

        return Predictive(mean, quantile, spread=lambda: volatility)

    def _simulate(self, start: SimulationStart) -> Iterator[tuple[float, Floats]]:
        """Yield each step's mean and returns, and simulate the realised variance beside them."""
        realised, _ = self._to_fitted_unit(
            self._realised_means(start.factor_columns[:1]), start.window
        )
        means = self._fill_missing(realised, start.window)
        rng = start.rng
        exog_steps = exog_paths(start.exog_history, start.n_paths, rng)
        for _ in range(start.steps):
            exog = next(exog_steps)
            mean = self.intercept_ + exog @ self.exog_coef_
            expected_log_variance = self._next_log_variance(means)
            standardised = rng.standard_t(self.df_, start.n_paths) * _unit_variance_scale(self.df_)
            yield float(mean.mean()), mean + self._volatility(expected_log_variance) * standardised

            shocks = self._variance_residual_std * rng.standard_normal(start.n_paths)
            log_variance = expected_log_variance + shocks
            # No row holds the single day that leaves a mean, so it is taken to equal that mean.
            means = means + (log_variance[:, None] - means) / _SPANS


def _consecutive_pairs(rows: Rows, candidates: Ints) -> tuple[Ints, Ints]:
    """Return the positions of the pairs among ``candidates`` in which one row follows the other.

    The rows may be in any order. The later row's first lag is the earlier row's target, and its
    second lag is the earlier row's first. A target of zero is too common to identify a row.
    """
    targets = rows.y[candidates]
    first_lag = rows.lags[:, 0]
    second_lag = rows.lags[:, min(1, rows.lags.shape[1] - 1)]

    by_first_lag = candidates[np.argsort(first_lag[candidates], kind="stable")]
    tolerance = _SEARCH_TOLERANCE * rows.y.std()
    ranks = np.searchsorted(first_lag[by_first_lag], targets - tolerance)
    successors = by_first_lag[ranks.clip(max=len(candidates) - 1)]

    is_pair = targets != 0
    is_pair &= np.isclose(first_lag[successors], targets)
    is_pair &= np.isclose(second_lag[successors], first_lag[candidates])
    return candidates[is_pair], successors[is_pair]


def _log_ewma_variance(lags: Floats) -> Floats:
    """Return the log of each row's exponentially weighted mean of squared returns."""
    weights = _EWMA_DECAY ** np.arange(lags.shape[1])
    return np.log(lags**2 @ weights / weights.sum() + TINY)


def _log_median_variance(lags: Floats) -> Floats:
    """Return the log of each row's variance, estimated from a month's median absolute return."""
    last_month = lags[:, : _SPANS[_MONTHLY]]
    std = np.median(np.abs(last_month), axis=1) / _NORMAL_MEDIAN_ABSOLUTE
    return np.log(std**2 + TINY)


def _unit_variance_scale(df: float) -> float:
    """Return the scale at which Student's t has a variance of 1."""
    return np.sqrt(1 - 2 / df)
