"""The marginal model of one series in a portfolio: a constant mean and the network's volatility.

It has the conditional volatility and the two factors that come from the returns, and no edges or
table. It takes a series in time order, in percent, and no windows.
"""

from dataclasses import dataclass, replace

import numpy as np

from skforecast_bn._utils import Floats, declare, stored
from skforecast_bn.base import VolatilityFactors
from skforecast_bn.data import Cleaner
from skforecast_bn.features import LONGEST_WINDOW, lag_matrix
from skforecast_bn.network._residuals import ResidualDistribution, fit_residual_distribution
from skforecast_bn.network._volatility import (
    ConditionalVolatility,
    fit_volatility,
    fit_volatility_factors,
)
from skforecast_bn.network._volatility_terms import (
    PRIOR_WEIGHTS,
    STEADY_WEIGHTS,
    RunningTerms,
    VolatilityTerms,
)

# The number of past returns behind each forecast, as in the default of ``make_windows``.
_WINDOW = min(250, LONGEST_WINDOW)
# In the standard deviation, residuals are capped at this many times their mean absolute value. One
# wrong price that never came back must not widen every forecast.
_MAX_RESIDUAL = 8.0
# A smaller move, in percent, is rounding error.
_MIN_MOVE = 1e-9
# A series with fewer moves than this is not fitted, and keeps the prior weights.
_MIN_MOVES = 5
# A series whose returns span this many steps gets the steady weights. Most of a burst of volatility
# is over within a few such returns.
_MIN_STEADY_SPAN = 4.0
# The standard deviation of a normal variable over its mean absolute deviation.
_NORMAL_STD_RATIO = np.sqrt(np.pi / 2)


@stored("margin")
@dataclass(frozen=True)
class MarginalModel:
    """The mean of a series, and the standard deviation of each of its returns.

    Attributes
    ----------
    base_volatility : ConditionalVolatility
        The expected absolute error before any factors.
    factors : VolatilityFactors or None
        The multiplier on it, if any factor was chosen.
    cleaner : Cleaner
        The thresholds for bad ticks and stale prices.
    std_ratio : float
        The standard deviation over the expected absolute error.
    """

    base_volatility: ConditionalVolatility
    factors: VolatilityFactors | None
    cleaner: Cleaner
    std_ratio: float = 1.0

    _saved = declare(scale="base_volatility", size="factors", faults="cleaner", spread="std_ratio")

    @property
    def mean(self) -> float:
        """The expected return of every step."""
        return self.base_volatility.centre

    @property
    def terms(self) -> VolatilityTerms:
        """The terms of the conditional volatility."""
        assert self.base_volatility.terms is not None
        return self.base_volatility.terms

    @property
    def usual_volatility(self) -> float:
        """The standard deviation of a median step in training, before any factors."""
        return self.std_ratio * self.terms.mean_absolute_error * self.base_volatility.median_level

    def volatility(self, returns: Floats, last: int | None = None) -> Floats:
        """Forecast the standard deviation of each return from those before it, and of the next.

        The result has shape (len(returns) + 1,), or holds only the ``last`` of these forecasts.
        """
        padded = _pad(returns, self.terms)
        if last:
            padded = padded[-(_WINDOW + last - 1) :]
        term_values = self.terms.along_series(padded, _WINDOW)
        latest = padded[_WINDOW - 1 :].copy()

        # The recursion cannot clean each window from itself alone. So any window that cleaning
        # changes is computed again.
        if self.cleaner.may_need_cleaning(padded):
            windows = lag_matrix(padded, _WINDOW)
            cleaned = self.cleaner.clean_windows(windows)
            if cleaned is not windows:
                was_changed = (cleaned != windows).any(axis=1)
                changed = cleaned[was_changed]
                term_values[:, was_changed] = self.terms(changed, _no_exog(len(changed)))
                latest[was_changed] = changed[:, 0]
        return self.from_terms(term_values, latest)

    def from_terms(self, terms: Floats, latest: Floats) -> Floats:
        """Return the standard deviation of some rows, given their terms and their last returns."""
        std = self.std_ratio * self.terms.mean_absolute_error * self.base_volatility.level(terms)
        if self.factors is None:
            return std
        return std * self.factors(self.base_volatility.return_factors(terms, latest))

    def last_window(self, returns: Floats) -> Floats:
        """Return the cleaned window at the end of a series, the most recent first."""
        latest_first = _pad(returns, self.terms)[::-1]
        return self.cleaner.clean_windows(latest_first[None, :_WINDOW])[0]

    def residual_distribution(self, returns: Floats, factors: Floats) -> ResidualDistribution:
        """Fit the distribution of (return - mean) / (standard deviation * ``factors``)."""
        cleaned, is_kept = self.cleaner.clean(returns)
        if is_kept.sum() < 2:
            is_kept[:] = True
        cleaned = cleaned[is_kept]
        std = self.volatility(cleaned)[:-1] * factors[is_kept]
        return fit_residual_distribution((cleaned - self.mean) / std, tails=True)


class VolatilityPaths:
    """A marginal model's volatility along simulated paths, as a multiple of the first step's.

    The paths go on from the end of ``returns``, for up to ``steps`` steps.
    """

    def __init__(self, model: MarginalModel, returns: Floats, steps: int) -> None:
        self._model = model
        self._first_std = model.volatility(returns, last=1)[0]
        self._running_terms = RunningTerms(model.terms, model.last_window(returns), steps)

    def after(self, draws: Floats) -> Floats:
        """Take one step's return on each path, and return the multiple for the next step."""
        self._running_terms.push(draws)
        term_values = self._running_terms.values(_no_exog(len(draws)))
        return self._model.from_terms(term_values, draws) / self._first_std


def fit_marginal_model(returns: Floats, usual_span: float = 1.0) -> MarginalModel:
    """Fit the marginal model to a series, without its bad ticks and stale prices.

    The returns are per step, though each may have been measured over ``usual_span`` steps.
    """
    cleaner = Cleaner.of(returns)
    y = _clean(returns, cleaner)
    n_moves = np.count_nonzero(np.abs(y - np.median(y)) > _MIN_MOVE)
    if n_moves < _MIN_MOVES:
        return _prior_model(returns)

    terms = VolatilityTerms.fit(y, _no_exog(len(y)))
    padded = _pad(y[:-1], terms)
    term_values = terms.along_series(padded, _WINDOW)
    latest = padded[_WINDOW - 1 :]
    if usual_span >= _MIN_STEADY_SPAN:
        volatility = ConditionalVolatility(terms, STEADY_WEIGHTS, float(y.mean()), exog_centres={})
        factors = None
    else:
        unfitted = ConditionalVolatility.unfitted(terms, exog_centres={})
        volatility = fit_volatility(unfitted, term_values, y)
        candidates = volatility.return_factors(term_values, latest)
        volatility, factors = fit_volatility_factors(volatility, term_values, candidates, y)

    model = MarginalModel(volatility, factors, cleaner)
    absolute_residuals = np.abs(y - model.mean) / model.from_terms(term_values, latest)
    capped = np.minimum(absolute_residuals, _MAX_RESIDUAL * absolute_residuals.mean())
    return replace(model, std_ratio=float(np.sqrt(np.mean(capped**2))))


def _prior_model(returns: Floats) -> MarginalModel:
    """Give a series that has hardly moved the prior weights, so that it can react if it does."""
    median = float(np.median(returns))
    usual_error = max(float(returns.std()), _MIN_MOVE)
    terms = VolatilityTerms(median, usual_error, exog_units=np.empty((2, 0)))
    volatility = ConditionalVolatility(terms, PRIOR_WEIGHTS, median, exog_centres={})
    cleans_nothing = Cleaner(0.0, np.iinfo(np.int32).max)
    return MarginalModel(volatility, None, cleans_nothing, _NORMAL_STD_RATIO)


def _clean(returns: Floats, cleaner: Cleaner) -> Floats:
    """Return the cleaned series, or the series as it is if fewer than two values would be left."""
    cleaned, is_kept = cleaner.clean(returns)
    if is_kept.sum() < 2:
        return returns
    return cleaned[is_kept]


def _pad(returns: Floats, terms: VolatilityTerms) -> Floats:
    """Put a window of usual moves, up and down by turns, before a series' first return."""
    signs = np.tile([1.0, -1.0], _WINDOW // 2)
    return np.append(terms.median + terms.mean_absolute_error * signs, returns)


def _no_exog(n_rows: int) -> Floats:
    """Return exogenous values without any column."""
    return np.empty((n_rows, 0))
