"""A portfolio's loss, by revaluing each position on simulated returns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skforecast_bn._validation import Floats, Ints
from skforecast_bn.network import VolatilityPaths
from skforecast_bn.portfolio._model import Model, Outlook, series_of
from skforecast_bn.portfolio._shocks import lattice, t_quantile, weighted_quantiles, widening

# A scenario's names are copies of each other where their correlations have an eigenvalue this low.
_SINGULAR = 1e-5
_LARGEST_MOVE = 300.0  # Percent log. A t tail has no mean once it is exponentiated.
_PATH_CELLS, _FEWEST_PATHS, _MOST_PATHS = 2_000_000, 4_000, 50_000


@dataclass(frozen=True)
class Risk:
    """What a portfolio may lose. Losses are positive, and in the money of the positions.

    Attributes
    ----------
    value_at_risk : float
        The loss that is exceeded with probability ``alpha``.
    expected_shortfall : float
        The mean loss on those outcomes.
    contributions : Series
        Each asset's mean loss on those outcomes. They add up to the shortfall.
    expected_returns : Series
        Each asset's expected percent log return over the steps.
    expected_loss : float
        The mean loss over all outcomes.
    """

    value_at_risk: float
    expected_shortfall: float
    contributions: pd.Series
    expected_returns: pd.Series
    expected_loss: float


@dataclass(frozen=True)
class Draws:
    """Weighted draws of the held assets' returns, with the market's in the last row."""

    returns: Floats
    weights: Floats


def conditional(
    model: Model, outlook: Outlook, given: dict[int, float]
) -> tuple[Floats, Floats, float]:
    """Return the mean, covariance and degrees of freedom of the assets and the market."""
    loadings = np.append(outlook.loadings, outlook.market)
    covariance = np.pad(outlook.rest, (0, 1)) + np.outer(loadings, loadings)
    fixed, spread = list(given), np.sqrt(np.diag(covariance))[list(given)]
    values, vectors = np.linalg.eigh(covariance[np.ix_(fixed, fixed)] / np.outer(spread, spread))
    shocks = vectors.T @ ((np.array([*given.values()]) - model.means[fixed]) / spread)
    free = values > _SINGULAR
    if np.abs(shocks[~free]).max(initial=0) > 0.05:
        raise ValueError(
            "The scenario cannot happen: it moves assets apart that always move together. Give "
            "only one of them."
        )
    shocks, root = shocks[free] / np.sqrt(values[free]), vectors[:, free] / np.sqrt(values[free])
    links = covariance[:, fixed] / spread @ root
    mean, left = model.means + links @ shocks, covariance - links @ links.T
    mean[fixed], left[fixed], left[:, fixed] = [*given.values()], 0, 0
    degrees = model.shocks.degrees
    factor = widening(degrees, shocks @ shocks, len(shocks))
    return mean, left * factor**2, degrees + len(shocks)


def simulate(
    model: Model,
    returns: Floats,
    positions: Floats,
    steps: int,
    given: dict[int, float],
    rng: np.random.Generator,
) -> tuple[Draws, Floats]:
    """Draw the held assets' total returns over the steps. Also return every asset's mean."""
    outlook, held = model.after(returns), np.append(np.flatnonzero(positions), len(positions))
    money, usual = np.append(positions, 0)[held], model.means
    # One step is all but linear in two shocks, which a lattice covers far better than chance.
    n_paths = int(np.clip(_PATH_CELLS // len(held), _FEWEST_PATHS, _MOST_PATHS))
    first, second, weights = lattice(False) if steps == 1 else _strata(n_paths, rng)
    loadings = np.append(outlook.loadings, outlook.market)[held, None]
    rest = _Directions.of(np.pad(outlook.rest, (0, 1)), held, money)

    def shocks(first: Floats, second: Floats) -> tuple[Floats, Floats]:
        market, other, factor = model.shocks.pair(first, second)
        return market, rest.draw(other, factor, model.shocks.degrees + 2, rng)

    if given:
        mean, covariance, degrees = conditional(model, outlook, given)
        main = t_quantile(first, degrees)
        left = _Directions.of(covariance, held, money)
        step = mean[held, None] + left.draw(main, widening(degrees, main**2, 1), degrees + 1, rng)
    else:
        mean, (market, own) = usual, shocks(first, second)
        step = own + loadings * market + usual[held, None]
    total = step
    if steps > 1:
        columns = series_of(returns)
        paths = [
            VolatilityPaths(model.margins[k], columns[k][~np.isnan(columns[k])], steps)
            for k in held
        ]
        for _ in range(steps - 1):
            growth = np.array([path.after(row) for path, row in zip(paths, step, strict=True)])
            market, own = shocks(*_strata(n_paths, rng)[:2])
            step = usual[held, None] + loadings * (market * growth[-1]) + own * growth
            total = total + step
    return Draws(total, weights), (mean + (steps - 1) * usual)[:-1]


def revalue(draws: Draws, expected: pd.Series, positions: Floats, alpha: float) -> Risk:
    """Value each position on each draw, and sum up the worst ``alpha`` of the outcomes."""
    held = np.flatnonzero(positions)
    losses = np.expm1(np.minimum(draws.returns[:-1], _LARGEST_MOVE) / 100)
    losses *= -positions[held, None]
    total = losses.sum(axis=0)
    order = np.argsort(-total)
    before = np.cumsum(draws.weights[order]) - draws.weights[order]
    tail = np.zeros(len(total))
    tail[order] = np.clip(alpha - before, 0, draws.weights[order]) / alpha
    contributions = np.zeros(len(positions))
    contributions[held] = losses @ tail
    return Risk(
        float(-weighted_quantiles(-total, draws.weights, np.array([alpha]))[0]),
        float(contributions.sum()),
        pd.Series(contributions, expected.index, name="contribution"),
        expected,
        float(total @ draws.weights),
    )


def _strata(n: int, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    return (rng.permutation(n) + 0.5) / n, (rng.permutation(n) + 0.5) / n, np.full(n, 1 / n)


@dataclass(frozen=True)
class _Directions:
    """A covariance, as the direction that moves the portfolio and a root of what is left."""

    main: Floats
    others: Floats

    @classmethod
    def of(cls, covariance: Floats, held: Ints, money: Floats) -> "_Directions":
        covariance = covariance[np.ix_(held, held)]
        variance = money @ covariance @ money
        hedged = variance <= 1e-12 * (money**2 @ np.abs(np.diag(covariance)))
        main = np.zeros(len(held)) if hedged else covariance @ money / np.sqrt(variance)
        values, vectors = np.linalg.eigh(covariance - np.outer(main, main))
        root = vectors * np.sqrt(np.maximum(values, 0))
        root[np.diag(covariance) <= 0] = 0  # What a scenario fixes stays exactly there.
        return cls(main, root.astype(np.float32))

    def draw(
        self, main: Floats, factor: Floats, degrees: float, rng: np.random.Generator
    ) -> Floats:
        """Add t shocks in the other directions, which share one random size, to the main one."""
        size = factor * np.sqrt((degrees - 2) / rng.chisquare(degrees, len(main)))
        normal = rng.standard_normal((len(self.main), len(main)), np.float32)
        return self.others @ normal * size + self.main[:, None] * main
