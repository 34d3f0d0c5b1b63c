"""Draws of the positions' returns, step by step, with the book's node as their parent."""

from dataclasses import dataclass

import numpy as np

from skforecast_bn._utils import Floats
from skforecast_bn.network import VolatilityPaths
from skforecast_bn.portfolio._book import BookForecast
from skforecast_bn.portfolio._graph import RIDGE, normalised
from skforecast_bn.portfolio._history import Timing
from skforecast_bn.portfolio._horizon import Horizon
from skforecast_bn.portfolio._leads import Flow
from skforecast_bn.portfolio._model import Model
from skforecast_bn.portfolio._news import NewsModel
from skforecast_bn.portfolio._scenario import Scenario
from skforecast_bn.portfolio._valuation import Book

_LARGEST_MOVE = 300.0  # Percent log. A t tail has no mean once it is exponentiated.
_LARGEST_SHOCK = 30.0  # Standard deviations. A still book has none to measure a scenario in.
_FADING = 0.95  # A step. Half is gone in about three weeks.
_MOST_WIDENING = 2.0
_PATH_CELLS = 2_000_000  # Paths times assets.
_FEWEST_PATHS = 4_000
_MOST_PATHS = 25_000
_ONE_STEP_POINTS = 4_000
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Draws:
    """The nodes' simple returns as fractions, of shape (n_nodes, n_draws), and their weights."""

    returns: Floats
    weights: Floats


@dataclass(frozen=True)
class Outlook:
    """All that is known of the coming steps.

    ``model``, ``forecast`` and ``covariance`` are for one session of the book's nodes, and
    ``own_returns`` are the book's so far. ``flow`` and ``horizon`` are for all the assets.
    """

    book: Book
    model: Model
    forecast: BookForecast
    own_returns: Floats
    covariance: Floats
    flow: Flow
    horizon: Horizon

    def volatility_ahead(self) -> Floats:
        """Return one session's volatility on each step, before the path's own moves change it.

        What the assets and the trend add to the book's own volatility fades.
        """
        steps = np.arange(len(self.horizon))
        now = self.forecast.volatility[-1]
        if self.forecast.margin is None:
            return np.full(len(steps), now)
        own = self.forecast.margin.volatility(self.own_returns, last=1)[0]
        return own * (now / own) ** _FADING**steps

    def shocks(self, levels: Floats) -> Floats:
        """Return quantiles of the book's next shock."""
        return self.forecast.shocks.quantiles(levels, np.array([len(self.own_returns)]))[0]


def draw_one_step(outlook: Outlook) -> Draws:
    """Draw the nodes' returns on a grid of the book's shock, with no chance in it."""
    levels, weights = _crowded(_lattice(_ONE_STEP_POINTS)[0])
    innovations = _Stepper(outlook, None).draw(0, outlook.shocks(levels))
    return _with_pending(innovations, weights, outlook.book, outlook.flow, outlook.horizon)


def draw_scenario(scenario: Scenario, book: Book, flow: Flow, horizon: Horizon) -> Draws:
    """Draw the one step that a scenario sets."""
    levels, weights = _crowded(_lattice(_n_paths(len(book.nodes))))
    innovations = scenario.draw(*levels)[: len(book.nodes)]
    return _with_pending(innovations, weights.prod(axis=0), book, flow, horizon)


def _with_pending(
    innovations: Floats, weights: Floats, book: Book, flow: Flow, horizon: Horizon
) -> Draws:
    pending = (flow.pending[-1] * horizon.is_open[0])[book.nodes, None]
    return Draws((1 + innovations) * np.exp(pending / 100) - 1, weights / weights.sum())


def draw_paths(outlook: Outlook, scenario: Scenario | None, rng: np.random.Generator) -> Draws:
    """Draw the nodes' total returns over the steps, with each step's news handed on to the next."""
    nodes = outlook.book.nodes
    horizon = outlook.horizon
    first, second = _lattice(_n_paths(len(nodes)))
    shocks = outlook.shocks(first)
    stepper = _Stepper(outlook, rng)
    growth = np.ones((len(nodes), len(shocks)))
    pending = outlook.flow.pending[-1, nodes, None]
    for step in range(len(horizon)):
        order = rng.permutation(len(shocks))
        if scenario is not None and step == horizon.scenario_step:
            drawn = scenario.draw(first[order], second[order])
            innovations = drawn[: len(nodes)]
            noise = rng.standard_normal(drawn[len(nodes) :].shape)
            news = 100 * drawn[len(nodes) :] + scenario.leftovers[len(nodes) :, None] * noise
            stepper.observe(innovations)
        else:
            news = stepper.news(step, shocks[order])
            innovations = stepper.draw(step, shocks[order])
        growth *= 1 + innovations
        if len(news):
            is_open = horizon.is_open[step, nodes, None]
            growth *= np.exp(pending * is_open / 100)
            pending = pending * ~is_open + horizon.spill(step, nodes, outlook.flow.slopes, news)
    return Draws(growth - 1, np.full(len(shocks), 1 / len(shocks)))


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
        timing = Timing.of(outlook.horizon.spans, exposures, outlook.model.correlations.target)
        self._book_volatility = timing.volatility(outlook.volatility_ahead())
        self._book_means = timing.mean(outlook.forecast.mean)
        self._growth: Floats | float = 1.0
        # The steps after the first take up what the variance ratio adds to the total or takes off.
        steps = len(outlook.horizon)
        ratio = outlook.forecast.shocks.variance_ratio(steps)
        self._damping = np.full(steps, np.sqrt(max(steps * ratio - 1, 0) / max(steps - 1, 1)))
        self._damping[0] = 1
        self._paths = None
        self._news = None
        if outlook.flow.news.shape[1]:
            parts = outlook.flow.innovations.returns[:, outlook.book.nodes] * outlook.book.weights
            self._news = NewsModel(outlook.flow.news, parts, outlook.forecast.volatility[-1])
        if self._news is not None and outlook.horizon.under_way:
            moving = outlook.horizon.spans.shared[0] > 0
            known = outlook.horizon.closed_today
            self._book_volatility[0] *= self._news.rest_of_the_day(moving, known)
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
        spans = self._outlook.horizon.spans[step]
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
        growth = self._growth * self._damping[step]
        returns = _simple(means[:, None] + volatility[:, None] * residuals * growth)

        # The book's node has the last word, and each position takes a share of the correction.
        surprise = self._book_volatility[step] * growth * shocks
        correction = _simple(self._book_means[step] + surprise) - self._outlook.book.gain(returns)
        shares = np.sign(weights) * volatility / max(np.abs(weights) @ volatility, 1e-300)
        returns += np.outer(shares, correction)
        self._move_on(shocks)
        return np.maximum(returns, -1, out=returns)

    def news(self, step: int, shocks: Floats) -> Floats:
        """Return each session's news on a step in which the book has these shocks."""
        if self._news is None or self._rng is None:
            return np.empty((0, len(shocks)))
        horizon = self._outlook.horizon
        moving = horizon.is_open[step, self._outlook.book.nodes]
        slopes, root = self._news.given_the_book(moving, horizon.closed_today & (step == 0))
        # One size for all the sessions gives them the fat tails of the book's shock.
        degrees = max(self._outlook.model.degrees, 5)
        sizes = np.sqrt((degrees - 2) / self._rng.chisquare(degrees, len(shocks)))
        others = root @ self._rng.standard_normal((len(slopes), len(shocks))) * sizes
        return (np.outer(slopes, shocks) + others) * self._growth * self._damping[step]

    def observe(self, returns: Floats) -> None:
        """Take a step that was drawn elsewhere."""
        moves = 100 * np.log1p(np.maximum(self._outlook.book.gain(returns), -0.99))
        usual = self._outlook.forecast.volatility[-1]
        self._move_on(np.clip(moves / usual, -_LARGEST_SHOCK, _LARGEST_SHOCK))

    def _move_on(self, shocks: Floats) -> None:
        if self._paths is not None:
            moves = self._margin.mean + self._first_volatility * self._growth * shocks
            self._growth = self._paths.after(moves)


def _simple(log_returns: Floats) -> Floats:
    return np.expm1(np.minimum(log_returns, _LARGEST_MOVE) / 100)
