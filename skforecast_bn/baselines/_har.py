"""The heterogeneous autoregression of realised variance."""

from collections.abc import Iterator

import numpy as np
from scipy.special import stdtrit

from skforecast_bn._utils import Floats, declare, warn
from skforecast_bn.base import (
    OTHER_UNIT,
    BaseForecaster,
    Predictive,
    Rows,
    Start,
    exog_paths,
    regress,
)
from skforecast_bn.baselines._variance import Shape, fit_errors

_SPANS = np.array([1, 5, 22])
_NAMES = [f"log_variance_{span}" for span in _SPANS]
_DECAY = 0.94
_FEWEST = 30
_PERCENT_SQUARED = np.log(100**2)  # The log of a variance in percent over the same in fractions.
_NEAR_UNIT = np.log(10)  # Realised variance hardly ever strays further from the squared returns.
_MEDIAN_SIZE = 0.6745  # The median absolute value of a standard normal variable.


class HARForecaster(BaseForecaster):
    """Forecast with a log-HAR model of realised variance, a constant mean and t errors.

    The next log variance is linear in its means over 1, 5 and 22 steps, which
    ``make_windows(..., realized=...)`` supplies. A row that lacks them is given the level of its
    own recent squared returns in their place. Realised variance in another unit than in ``fit``
    gives a warning. Fractions and percent are converted, and any other unit counts as missing.

    Parameters
    ----------
    n_exog : int, default=0
        How many of the last columns are exogenous, when ``X`` has no ``lag_1``. They enter the
        mean.

    Attributes
    ----------
    variance_coef_ : ndarray of shape (3,)
        The slopes on the three means.
    intercept_ : float
    exog_coef_ : ndarray of shape (n_exog,)
    df_ : float
        Degrees of freedom of the errors.

    References
    ----------
    Corsi, "A Simple Approximate Long-Memory Model of Realized Volatility", 2009.
    """

    _saved = declare(level="_level", shock="_shock", offset="_offset", size="_size")
    _reads_factors = True

    def __init__(self, *, n_exog: int = 0) -> None:
        self.n_exog = n_exog

    def _fit(self, rows: Rows) -> None:
        exog, columns = self._split_factors(rows.exog)
        self.intercept_, self.exog_coef_, errors = regress(exog, rows.y)
        given = self._given(columns)
        seen = np.flatnonzero(given.all(axis=1))
        self._offset = float(np.mean(given[seen, 1] - _own(rows.lags[seen]))) if len(seen) else 0.0
        # A row's own variance is in the row after it, wherever that now stands.
        order = seen[np.argsort(rows.lags[seen, 0], kind="stable")]
        places = np.searchsorted(rows.lags[order, 0], rows.y[seen] - 1e-9 * rows.y.std())
        later = order[places.clip(max=len(order) - 1)]
        found = np.isclose(rows.lags[later, 0], rows.y[seen]) & (rows.y[seen] != 0)
        found &= np.isclose(rows.lags[later, min(1, self.window_ - 1)], rows.lags[seen, 0])
        self._level, self.variance_coef_, self._shock = 0.0, np.array([0.0, 1.0, 0.0]), 0.0
        if found.sum() >= _FEWEST:
            fit = regress(given[seen[found]], given[later[found], 0])
            self._level, self.variance_coef_, self._shock = fit[0], fit[1], float(fit[2].std())
        else:
            self._warn_without_factors("realized")
        standard = errors / np.exp(self._log_variance(self._means(rows.lags, columns)) / 2)
        self._size, shape = fit_errors(Shape(0, 1, 0, 0, "t"), standard, np.array([8.0]))
        self.df_ = float(shape[0])

    def _given(self, columns: Floats) -> Floats:
        if not set(_NAMES) <= set(self.size_names_):
            return np.zeros((len(columns), 3))
        return columns[:, [self.size_names_.index(name) for name in _NAMES]]

    def _means(self, lags: Floats, columns: Floats) -> Floats:
        given = self._given(columns)
        return np.where(
            given.any(axis=1, keepdims=True), given, (_own(lags) + self._offset)[:, None]
        )

    def _in_fitted_unit(self, lags: Floats, columns: Floats) -> tuple[Floats, Floats]:
        """Return the columns in the fit's unit, and the log ratio of each row that was not."""
        given = self._given(columns)
        monthly = given[:, 2] - self._offset
        # One crash inflates the mean square, and a coarse tick empties the median. Another unit
        # stands far from both.
        median_size = np.median(np.abs(lags[:, : _SPANS[-1]]), axis=1) / _MEDIAN_SIZE
        gaps = monthly - np.array([_own(lags), np.log(median_size**2 + 1e-300)])
        too_large = gaps.min(axis=0) > np.log(OTHER_UNIT)
        too_small = gaps.max(axis=0) < -np.log(OTHER_UNIT)
        wrong = given.any(axis=1) & (too_large | too_small)
        log_ratios = gaps[0, wrong]
        shifts = np.sign(log_ratios) * _PERCENT_SQUARED
        convertible = np.abs(log_ratios - shifts) < _NEAR_UNIT
        columns = columns.copy()
        columns[wrong] = np.where(convertible[:, None], columns[wrong] - shifts[:, None], 0)
        return columns, log_ratios

    def _log_variance(self, means: Floats) -> Floats:
        return self._level + means @ self.variance_coef_

    def _needed_factors(self) -> list[str]:
        return _NAMES if self._shock else []

    def _point(self, lags: Floats, exog: Floats) -> Floats:
        return self.intercept_ + self._split_factors(exog)[0] @ self.exog_coef_

    def _predictive(self, lags: Floats, exog: Floats) -> Predictive:
        mean = self._point(lags, exog)
        columns, log_ratios = self._in_fitted_unit(lags, self._split_factors(exog)[1])
        if len(log_ratios):
            warn(
                f"Against the returns, realized is about {np.exp(np.median(log_ratios)):.2g} times "
                "what it was in this model's fit, so it seems to be in another unit. Fractions and "
                "percent were converted, and rows in any other unit go by their returns alone. Use "
                "the unit of the fit."
            )
        means = self._means(lags, columns)
        spread = self._size * np.exp(self._log_variance(means) / 2)
        width = spread[:, None] * np.sqrt(1 - 2 / self.df_)
        return Predictive(
            mean, lambda u: mean[:, None] + width * stdtrit(self.df_, u), lambda: spread
        )

    def _simulate(self, start: Start) -> Iterator[tuple[float, Floats]]:
        columns, _ = self._in_fitted_unit(start.window, start.sizes[:1])
        means = self._means(start.window, columns)
        rng = start.rng
        exogs = exog_paths(start.history, start.n_paths, rng)
        for _, exog in zip(range(start.steps), exogs, strict=False):
            mean, expected = self.intercept_ + exog @ self.exog_coef_, self._log_variance(means)
            errors = rng.standard_t(self.df_, start.n_paths) * np.sqrt(1 - 2 / self.df_)
            yield float(mean.mean()), mean + self._size * np.exp(expected / 2) * errors
            # No row holds the days that leave the means, so each leaves at its mean.
            variance = expected + self._shock * rng.standard_normal(start.n_paths)
            means = means + (variance[:, None] - means) / _SPANS


def _own(lags: Floats) -> Floats:
    kernel = _DECAY ** np.arange(lags.shape[1])
    return np.log(lags**2 @ kernel / kernel.sum() + 1e-300)
