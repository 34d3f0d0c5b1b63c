"""The fitted parts of a portfolio network, and what they say of each step."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.stats import linregress

from skforecast_bn._state import stored
from skforecast_bn._validation import Floats
from skforecast_bn.network import Margin
from skforecast_bn.portfolio._correlations import CLIP, Correlations
from skforecast_bn.portfolio._shocks import Shocks

# The market's own forecast may be this many times larger or smaller than the assets imply.
_MOST_APART = 2.0
_SPREAD_DECAY, _SPREAD_MEMORY, _SPREAD_ROWS = 0.9, 100, 1500


@dataclass(frozen=True)
class Outlook:
    """One step's covariance, as the assets' loadings on the market's shock and the rest.

    ``market`` is the standard deviation of the market's own return.
    """

    loadings: Floats
    rest: Floats
    market: float

    @property
    def covariance(self) -> Floats:
        """The covariance of the assets' returns."""
        return self.rest + np.outer(self.loadings, self.loadings)


class Step(NamedTuple):
    """What is known before a row, and, for the fit alone, that row's own spread."""

    average: Floats
    volatility: Floats
    shares: Floats
    recent_spread: float
    latest_spread: float


@stored("spread")
@dataclass(frozen=True)
class Spread:
    """How far assets usually stray from the market, and how much a recent excess carries over."""

    usual: float = 0.75
    slope: float = 0.0


@stored("portfolio")
@dataclass(frozen=True)
class Model:
    """The correlations, the law of the shocks, and each asset's and then the market's own parts."""

    margins: list[Margin]
    correlations: Correlations
    shocks: Shocks
    means: Floats
    spread: Spread = field(default_factory=Spread)

    def along(self, returns: Floats) -> Iterator[Outlook]:
        """Yield each row's outlook, from the rows before it."""
        return map(self._outlook, islice(self.walk(returns), len(returns)))

    def after(self, returns: Floats) -> Outlook:
        """Return the outlook of the step after the last row."""
        return self._outlook(deque(self.walk(returns, _SPREAD_MEMORY), maxlen=1)[0])

    def walk(self, returns: Floats, last: int | None = None) -> Iterator[Step]:
        """Yield what is known before each row, or each of the ``last``, and after the last."""
        volatility, errors = standardise(
            self.margins, returns, last and last + self.correlations.memory
        )
        listed, start = (
            _listed(returns)[-len(volatility) :],
            max(len(errors) - (last or len(errors)), 0),
        )
        recent = self.spread.usual
        for k, average in enumerate(self.correlations.averages(errors[:, :-1], start), start):
            shares = listed[k] if listed[k].any() else ~listed[k]
            shares, latest = shares / shares.sum(), np.nan
            if k < len(errors):
                weights = shares * volatility[k, :-1]
                latest = _spread(
                    errors[k, :-1], weights, self.correlations.dense_times(average, weights)
                )
            yield Step(average, volatility[k], shares, recent, latest)
            recent += 0 if np.isnan(latest) else (1 - _SPREAD_DECAY) * (latest - recent)

    def _outlook(self, step: Step) -> Outlook:
        """Keep the assets' law given the market, and give the market its own volatility."""
        own = step.volatility[:-1]
        covariance = self.correlations.blend(step.average) * np.outer(own, own)
        implied = np.sqrt(max(float(step.shares @ covariance @ step.shares), 1e-300))
        loadings = covariance @ step.shares / implied
        ratio = np.clip(step.volatility[-1] / implied, 1 / _MOST_APART, _MOST_APART)
        factor = 1 + self.spread.slope * (step.recent_spread / self.spread.usual - 1)
        rest = max(factor, 1 / _MOST_APART) ** 2 * (covariance - np.outer(loadings, loadings))
        return Outlook(ratio * loadings, rest, ratio * implied)


def _spread(errors: Floats, weights: Floats, covariances: Floats) -> float:
    """Return the mean size of what the market leaves of a row's errors, in standard deviations."""
    market = np.sqrt(max(float(weights @ covariances), 1e-300))
    loadings, seen = covariances / market, ~np.isnan(errors)
    usable = seen & (loadings**2 < 0.999)
    if not usable.any() or not weights[seen].any():
        return np.nan
    shock = weights[seen] @ errors[seen] / weights[seen].sum() * weights.sum() / market
    left = (errors - loadings * shock)[usable] / np.sqrt(1 - loadings[usable] ** 2)
    return float(np.minimum(np.abs(left), CLIP).mean())


def fit_spread(model: Model, returns: Floats) -> Spread:
    """Regress each training row's spread on its recent average. An unclear slope is left out."""
    steps = model.walk(returns, _SPREAD_ROWS)
    pairs = np.array([(step.recent_spread, step.latest_spread) for step in steps])
    recent, latest = pairs[~np.isnan(pairs[:, 1])].T
    if len(latest) < _SPREAD_MEMORY or not np.ptp(recent) or not np.ptp(latest):
        return model.spread
    fit = linregress(recent, latest)
    return Spread(float(latest.mean()), float(min(fit.slope, 1) * (fit.slope > 2 * fit.stderr)))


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
