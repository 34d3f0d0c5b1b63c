"""Present betas: regressions of simple returns on a few drivers, with recent rows weighing most.

The drivers are a scenario's market and its given assets. Every return is divided by the first
driver's conditional volatility, and by the root of the rows that it covers. There is no intercept.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from skforecast_bn._utils import Floats, Ints
from skforecast_bn.network import fit_marginal_model
from skforecast_bn.portfolio._numeric import TINY, decay_weights, to_simple_return

# The decays of the weights of past rows, from which the history picks one.
_DECAYS = (0.97, 0.99, 1.0)
# In standard deviations. A row in which a driver moves by more weighs less.
_LARGEST_MOVE = 6.0
# A regression needs so many more prices than it has drivers.
_SPARE_PRICES = 3
# An asset whose prices usually lie this many periods apart has too few returns to forget any.
_INFREQUENT_GAP = 3
# Smaller singular values, relative to the largest, are taken as zero: drivers may be copies.
_RANK_TOLERANCE = 1e-10


def to_simple_percent(percent_log_returns: Floats) -> Floats:
    """Turn percent log returns into percent simple returns."""
    return 100 * to_simple_return(percent_log_returns)


@dataclass(frozen=True)
class Betas:
    """The regressions of the next step's percent simple returns on the drivers'.

    Attributes
    ----------
    driver_covariance : ndarray of shape (n_drivers, n_drivers)
    slopes : ndarray of shape (n_assets, n_drivers)
    residual_deviations : ndarray of shape (n_assets,)
        The standard deviation of what the drivers leave of each asset.
    book_loadings : ndarray of shape (n_assets,)
        Each residual's covariance with the book's residual, where that has unit variance.
    standardised_first_driver : ndarray of shape (n_rows,)
        Its past returns over their conditional volatility, or NaN.
    """

    driver_covariance: Floats
    slopes: Floats
    residual_deviations: Floats
    book_loadings: Floats
    standardised_first_driver: Floats


class _AssetFit(NamedTuple):
    """One asset's regression. Each of its residuals is dated by the period in which it ends."""

    slopes: Floats
    residual_variance: float
    residuals: Floats
    periods: Ints


class _Drivers:
    """The drivers' returns over *periods*, each from one row where all have a price to the next.

    Attributes
    ----------
    rows : ndarray of shape (n_periods + 1,)
        The rows on which all the drivers have a price.
    volatility : ndarray of shape (n_periods + 1,)
        The first driver's conditional volatility before each period, and after the last.
    standardised : ndarray of shape (n_periods, n_drivers)
        The simple returns per row, over that volatility.
    weights : ndarray of shape (n_periods,)
        They add up to 1.
    """

    def __init__(self, returns: Floats) -> None:
        self._fewest_prices = returns.shape[1] + _SPARE_PRICES
        self.rows = np.flatnonzero(~np.isnan(returns).any(axis=1))
        if len(self.rows) < self._fewest_prices:
            raise ValueError(
                f"The assets in the scenario share only {len(self.rows)} dates with each other and "
                "with the positions, which cannot show how they move together."
            )
        self._log_prices = np.nancumsum(returns, axis=0)
        moves = self._simple_returns_between(self.rows) / np.sqrt(np.diff(self.rows))[:, None]
        first_driver = moves[:, 0]
        self.volatility = fit_marginal_model(first_driver).volatility(first_driver)
        self.standardised = moves / self.volatility[:-1, None]

        self._decay = _choose_decay(self.standardised)
        magnitudes = np.abs(self.standardised) / np.maximum(self.standardised.std(axis=0), TINY)
        self._outlier_weights = 1 / np.maximum(magnitudes.max(axis=1) / _LARGEST_MOVE, 1) ** 2
        self.weights = decay_weights(len(moves), self._decay) * self._outlier_weights
        self.weights /= self.weights.sum()

    def regress(self, returns: Floats) -> _AssetFit | None:
        """Regress one asset's returns, over the stretches between its prices on the drivers' rows.

        ``returns`` are percent log returns of shape (n_rows,). With too few prices there is no fit.
        """
        priced = np.flatnonzero(~np.isnan(returns[self.rows]))
        if len(priced) < self._fewest_prices:
            return None
        rows = self.rows[priced]
        periods = priced[1:] - 1
        stretch_volatility = np.sqrt(np.diff(rows)) * self.volatility[periods]
        regressors = self._simple_returns_between(rows) / stretch_volatility[:, None]
        log_prices = np.nancumsum(returns)
        response = to_simple_percent(np.diff(log_prices[rows])) / stretch_volatility

        is_infrequent = np.median(np.diff(priced)) >= _INFREQUENT_GAP
        decay = 1.0 if is_infrequent else self._decay
        weights = decay_weights(len(response), decay) * self._outlier_weights[periods]
        weights /= weights.sum()

        weighted = regressors.T * weights
        moments = weighted @ regressors
        slopes = np.linalg.lstsq(moments, weighted @ response, rcond=_RANK_TOLERANCE)[0]
        residuals = response - regressors @ slopes
        return _AssetFit(slopes, weights @ residuals**2, residuals, periods)

    def _simple_returns_between(self, rows: Ints) -> Floats:
        """Return the drivers' percent simple returns from each of these rows to the next."""
        return to_simple_percent(np.diff(self._log_prices[rows], axis=0))


def fit_betas(returns: Floats, driver_returns: Floats, book_weights: Floats) -> Betas:
    """Regress each asset on the drivers, by weighted least squares.

    ``returns``, of shape (n_rows, n_assets), and ``driver_returns``, of shape (n_rows, n_drivers),
    are percent log returns with NaN for no price. ``book_weights`` has shape (n_assets,).
    """
    n_rows, n_assets = returns.shape
    drivers = _Drivers(driver_returns)
    standardised = drivers.standardised
    n_periods, n_drivers = standardised.shape

    slopes = np.zeros((n_assets, n_drivers))
    residuals = np.zeros((n_periods, n_assets))
    residual_variances = np.zeros(n_assets)
    for asset, column in enumerate(returns.T):
        fit = drivers.regress(column)
        if fit is not None:
            slopes[asset] = fit.slopes
            residuals[fit.periods, asset] = fit.residuals
            residual_variances[asset] = fit.residual_variance

    # What the periods miss of a young or a monthly asset's variance is taken as independent.
    missed_variances = np.maximum(residual_variances - drivers.weights @ residuals**2, 0)
    book_residuals = residuals @ book_weights
    with_book = (drivers.weights * book_residuals) @ residuals + missed_variances * book_weights
    book_deviation = np.sqrt(max(with_book @ book_weights, TINY))

    first_driver = np.full(n_rows, np.nan)
    first_driver[drivers.rows[1:]] = standardised[:, 0]
    next_volatility = drivers.volatility[-1]
    return Betas(
        driver_covariance=next_volatility**2 * (standardised.T * drivers.weights) @ standardised,
        slopes=slopes,
        residual_deviations=next_volatility * np.sqrt(residual_variances),
        book_loadings=next_volatility * with_book / book_deviation,
        standardised_first_driver=first_driver,
    )


def _choose_decay(standardised: Floats) -> float:
    """Choose the decay whose past betas best forecast the first driver from the second."""
    if standardised.shape[1] < 2:
        return _DECAYS[0]
    first = _clip_in_deviations(standardised[:, 0])
    second = _clip_in_deviations(standardised[:, 1])

    def squared_error(decay: float) -> float:
        past_products = lfilter([0, 1], [1, -decay], first * second)
        past_squares = lfilter([0, 1], [1, -decay], second**2)
        # The 1 is one more row with a beta of zero, for the first rows that have no past.
        forecasts = second * past_products / (past_squares + 1)
        return float(np.sum((first - forecasts) ** 2))

    return min(_DECAYS, key=squared_error)


def _clip_in_deviations(values: Floats) -> Floats:
    """Return values over their standard deviation, with outliers capped."""
    return np.clip(values / max(values.std(), TINY), -_LARGEST_MOVE, _LARGEST_MOVE)
