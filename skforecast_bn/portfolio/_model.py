"""The fitted parts of a portfolio network, and what they say of each step."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skforecast_bn._state import stored
from skforecast_bn._validation import Floats
from skforecast_bn.network import Margin
from skforecast_bn.portfolio._correlations import Correlations
from skforecast_bn.portfolio._shocks import Shocks

# The market's own forecast may be this many times larger or smaller than the assets imply.
_MOST_APART = 2.0


@dataclass(frozen=True)
class Outlook:
    """One step's covariance, as the assets' loadings on the market's shock and the rest.

    ``market`` is the standard deviation of the market's own return.
    """

    loadings: Floats
    rest: Floats
    market: float

    @classmethod
    def of(cls, correlation: Floats, volatility: Floats, listed: Floats) -> "Outlook":
        """Keep the assets' law given the market, whose volatility ends ``volatility``."""
        covariance = correlation * np.outer(volatility[:-1], volatility[:-1])
        shares = listed / listed.sum() if listed.any() else np.full(len(listed), 1 / len(listed))
        implied = np.sqrt(max(shares @ covariance @ shares, 1e-300))
        loadings = covariance @ shares / implied
        ratio = np.clip(volatility[-1] / implied, 1 / _MOST_APART, _MOST_APART)
        return cls(ratio * loadings, covariance - np.outer(loadings, loadings), ratio * implied)

    @property
    def covariance(self) -> Floats:
        """The covariance of the assets' returns."""
        return self.rest + np.outer(self.loadings, self.loadings)


@stored("portfolio")
@dataclass(frozen=True)
class Model:
    """The correlations, the law of the shocks, and each asset's and then the market's own parts."""

    margins: list[Margin]
    correlations: Correlations
    shocks: Shocks
    means: Floats

    def along(self, returns: Floats) -> Iterator[Outlook]:
        """Yield each row's outlook, from the rows before it."""
        volatility, errors = standardise(self.margins, returns)
        parts = self.correlations.along(errors[:, :-1]), volatility, _listed(returns)
        return (Outlook.of(*step) for step in zip(*parts, strict=False))

    def after(self, returns: Floats) -> Outlook:
        """Return the outlook of the step after the last row."""
        volatility, errors = standardise(self.margins, returns, self.correlations.memory)
        correlation = self.correlations.after(errors[:, :-1])
        return Outlook.of(correlation, volatility[-1], _listed(returns)[-1])


def market_of(returns: Floats) -> Floats:
    """Return the mean of each row's returns, or NaN where no asset has one."""
    counts = (~np.isnan(returns)).sum(axis=1)
    return np.nansum(returns, axis=1) / np.where(counts, counts, np.nan)


def series_of(returns: Floats) -> list[Floats]:
    """Return each asset's column, and then the market's."""
    return [*np.ascontiguousarray(returns.T), market_of(returns)]


def shrunk_means(margins: list[Margin], returns: Floats) -> Floats:
    """Pull each mean toward its beta times the market's, by as much as the gaps are noise."""
    *columns, market = series_of(returns)
    means = np.array([margin.mean for margin in margins])
    prior, noise = np.full(len(columns), means[-1]), np.full(len(columns), np.inf)
    for k, column in enumerate(columns):
        seen = ~np.isnan(column)
        if seen.sum() > 2 and np.ptp(market[seen]):
            (own, shared), (_, common) = np.cov(column[seen], market[seen])
            prior[k] *= shared / common
            noise[k] = max(own - shared**2 / common, 1e-12 * own, 1e-300) / seen.sum()
    gaps, known = means[:-1] - prior, np.isfinite(noise)
    squares = np.mean(gaps[known] ** 2 / noise[known]) if known.any() else 0
    kept = 1 - 1 / max(squares, 1)
    return np.append(prior + kept * known * gaps, means[-1])


def standardise(
    margins: list[Margin], returns: Floats, last: int | None = None
) -> tuple[Floats, Floats]:
    """Return the volatilities, with one row more for the next step, and the standardised errors.

    Each series moves on by its own steps, so a holiday leaves its volatility where it was.
    """
    start = max(len(returns) - last, 0) if last else 0
    volatility = np.empty((len(margins), len(returns) - start + 1))
    errors = np.empty((len(margins), len(returns) - start))
    for k, (margin, column) in enumerate(zip(margins, series_of(returns), strict=True)):
        seen = ~np.isnan(column)
        steps = np.append(0, np.cumsum(seen[start:]))
        volatility[k] = margin.volatility(column[seen], int(steps[-1]) + 1)[steps]
        errors[k] = (column[start:] - margin.mean) / volatility[k, :-1]
    return volatility.T, errors.T


def _listed(returns: Floats) -> np.ndarray:
    """Say which assets have had a return before each row, and before the next step."""
    seen = ~np.isnan(returns)
    first = np.where(seen.any(axis=0), seen.argmax(axis=0), len(returns))
    return np.arange(len(returns) + 1)[:, None] > first
