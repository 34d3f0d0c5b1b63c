"""Draws of the positions' returns, step by step, with the book's node as their parent."""

from dataclasses import dataclass

import numpy as np

from skforecast_bn._validation import Floats
from skforecast_bn.network import VolatilityPaths
from skforecast_bn.portfolio._book import BookForecast
from skforecast_bn.portfolio._graph import RIDGE, normalised
from skforecast_bn.portfolio._history import Book, Timing
from skforecast_bn.portfolio._model import Model
from skforecast_bn.portfolio._panel import Spans
from skforecast_bn.portfolio._scenario import Scenario

_LARGEST_MOVE = 300.0  # Percent log. A t tail has no mean once it is exponentiated.
_LARGEST_SHOCK = 30.0  # Standard deviations. A still book has none to measure a scenario in.
_FADING = 0.95  # A step. Half is gone in about three weeks.
_MOST_WIDENING = 2.0
_PATH_CELLS = 2_000_000  # Paths times assets.
_FEWEST_PATHS = 4_000
_MOST_PATHS = 50_000
_ONE_STEP_POINTS = 4_000
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Draws:
    """The assets' simple returns as fractions, of shape (n_assets, n_draws), and their weights."""

    returns: Floats
    weights: Floats


@dataclass(frozen=True)
class Outlook:
    """All that is known of the coming steps: one session's forecasts, and each step's spans."""

    book: Book
    model: Model
    forecast: BookForecast
    own_returns: Floats
    covariance: Floats
    spans: Spans

    def volatility_ahead(self) -> Floats:
        """Return one session's volatility on each step, before the path's own moves change it.

        What the assets and the trend add to the book's own volatility fades.
        """
        steps = np.arange(len(self.spans.shared))
        now = self.forecast.volatility[-1]
        if self.forecast.margin is None:
            return np.full(len(steps), now)
        own = self.forecast.margin.volatility(self.own_returns, last=1)[0]
        return own * (now / own) ** _FADING**steps

    def simulate(self, scenario: Scenario | None, rng: np.random.Generator) -> Draws:
        """Draw the assets' total returns over the steps. A scenario sets the first."""
        steps, n_assets = self.spans.shared.shape
        n_seen = np.array([len(self.own_returns)])
        if steps == 1:
            levels, weights = _crowded(_lattice(_ONE_STEP_POINTS)[0])
            shocks = self.forecast.shocks.quantiles(levels, n_seen)[0]
            return Draws(_Stepper(self, None).draw(0, shocks), weights / weights.sum())
        first, second = _lattice(_n_paths(n_assets))
        shocks = self.forecast.shocks.quantiles(first, n_seen)[0]
        stepper = _Stepper(self, rng)
        if scenario is None:
            returns = stepper.draw(0, shocks)
        else:
            returns = scenario.draw(first, second)
            stepper.observe(returns)
        growth = 1 + returns
        for step in range(1, steps):
            growth *= 1 + stepper.draw(step, rng.permutation(shocks))
        return Draws(growth - 1, np.full(len(shocks), 1 / len(shocks)))


def draw_scenario(scenario: Scenario) -> Draws:
    """Draw the one step that a scenario sets."""
    levels, weights = _crowded(_lattice(_n_paths(len(scenario.loadings))))
    weights = weights.prod(axis=0)
    return Draws(scenario.draw(*levels), weights / weights.sum())


def _n_paths(n_assets: int) -> int:
    return int(np.clip(_PATH_CELLS // n_assets, _FEWEST_PATHS, _MOST_PATHS))


def _lattice(n: int) -> Floats:
    """Return two uniform levels for each of n draws, spread more evenly than by chance."""
    return np.array([(np.arange(n) + 0.5) / n, (np.arange(n) * _GOLDEN + 0.5) % 1])


def _crowded(levels: Floats) -> tuple[Floats, Floats]:
    """Move even levels toward the tails, and return them with the weights that undo that."""
    moved = np.sin(np.pi / 2 * levels) ** 2
    return np.clip(moved, 1e-12, 1 - 1e-12), np.sin(np.pi * levels)


class _Stepper:
    """Draws one step at a time, and carries the book's volatility along each path.

    Without ``rng``, each asset takes its mean given the book's shock. That is exact for one step,
    where the rest cancels in the book's return.
    """

    def __init__(self, outlook: Outlook, rng: np.random.Generator | None) -> None:
        self._outlook = outlook
        self._rng = rng
        self._volatility = np.sqrt(np.diag(outlook.covariance))
        self._correlation = normalised(outlook.covariance)
        exposures = outlook.book.weights * self._volatility
        timing = Timing.of(outlook.spans, exposures, outlook.model.correlations.target)
        self._book_volatility = timing.volatility(outlook.volatility_ahead())
        self._book_means = timing.mean(outlook.forecast.mean)
        self._growth: Floats | float = 1.0
        self._paths = None
        if rng is None:
            return
        ridge = 100 * RIDGE * np.eye(len(exposures))
        self._root = np.linalg.cholesky(self._correlation + ridge).astype(np.float32)
        margin = outlook.forecast.margin
        if margin is None:  # The riskiest position then shows how fast volatility moves.
            self._margin = outlook.model.marginals[np.abs(exposures).argmax()].margin
            history = np.empty(0)
        else:
            self._margin = margin
            history = outlook.own_returns
        self._paths = VolatilityPaths(self._margin, history, len(timing.length))
        self._first_volatility = self._margin.volatility(history, last=1)[0]

    def draw(self, step: int, shocks: Floats) -> Floats:
        """Return the assets' simple returns on a step in which the book has these shocks."""
        weights = self._outlook.book.weights
        spans = self._outlook.spans[step]
        volatility = self._volatility * np.sqrt(spans.shared + spans.backlog)
        covariances = self._correlation @ (weights * volatility)
        implied = np.sqrt(max((weights * volatility) @ covariances, 1e-300))
        loadings = covariances / implied
        exposures = weights * volatility / implied
        # A book that is wilder than its assets imply makes them wilder. A calmer one, as a tight
        # hedge is, leaves them as they are and is tied to them more loosely.
        ratio = self._book_volatility[step] / implied
        volatility *= np.clip(ratio, 1, _MOST_WIDENING)
        tie = min(ratio, 1.0)
        residuals = tie * np.outer(loadings, shocks)
        if self._rng is not None:
            normal = self._root @ self._rng.standard_normal(residuals.shape, np.float32)
            replaced = 1 - np.sqrt(1 - tie**2)
            residuals += normal - replaced * np.outer(loadings, exposures @ normal)
        means = self._outlook.model.means * spans.shared
        returns = _simple(means[:, None] + volatility[:, None] * residuals * self._growth)

        # The book's node has the last word, and each position takes a share of the correction.
        surprise = self._book_volatility[step] * self._growth * shocks
        correction = _simple(self._book_means[step] + surprise) - weights @ returns
        shares = np.sign(weights) * volatility / max(np.abs(weights) @ volatility, 1e-300)
        returns += np.outer(shares, correction)
        self._move_on(shocks)
        return np.maximum(returns, -1, out=returns)

    def observe(self, returns: Floats) -> None:
        """Take a first step that was drawn elsewhere."""
        moves = 100 * np.log1p(np.maximum(self._outlook.book.weights @ returns, -0.99))
        usual = self._outlook.forecast.volatility[-1]
        self._move_on(np.clip(moves / usual, -_LARGEST_SHOCK, _LARGEST_SHOCK))

    def _move_on(self, shocks: Floats) -> None:
        if self._paths is not None:
            moves = self._margin.mean + self._first_volatility * self._growth * shocks
            self._growth = self._paths.after(moves)


def _simple(log_returns: Floats) -> Floats:
    return np.expm1(np.minimum(log_returns, _LARGEST_MOVE) / 100)
