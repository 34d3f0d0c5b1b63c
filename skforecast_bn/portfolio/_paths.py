"""Draws of the returns of a book's columns over the coming steps.

Each step draws the book's shock first, then the assets given that shock, and then corrects the
assets so that the book's return is exactly that of its node. The book's volatility moves along each
path, and the correlations stay as they are.
"""

from dataclasses import dataclass

import numpy as np

from skforecast_bn._utils import Floats
from skforecast_bn.network import MarginalModel, VolatilityPaths
from skforecast_bn.portfolio._book_history import BookSpans
from skforecast_bn.portfolio._book_node import BookForecast
from skforecast_bn.portfolio._horizon import Horizon
from skforecast_bn.portfolio._leads import Decomposition
from skforecast_bn.portfolio._model import AssetModel
from skforecast_bn.portfolio._news import NewsModel
from skforecast_bn.portfolio._numeric import (
    MATRIX_RIDGE,
    TINY,
    WORST_BOOK_RETURN,
    to_correlation,
    to_log_return,
    to_simple_return,
)
from skforecast_bn.portfolio._scenario import Scenario
from skforecast_bn.portfolio._valuation import BookPositions

# A percent log return. A t tail has no mean once it is exponentiated.
_LARGEST_MOVE = 300.0
# In standard deviations. A book that never moves has none to measure a scenario in.
_LARGEST_SHOCK = 30.0
# The share of log(book's volatility / its own model's) that is left after each step. Half is gone
# in about three weeks.
_CORRECTION_DECAY = 0.95
# The largest factor by which a book that is wilder than its assets imply makes them wilder.
_LARGEST_WIDENING = 2.0
# The floor of the degrees of freedom of the news' remainder, which keeps its kurtosis finite.
_FEWEST_NEWS_DEGREES = 5

# Paths times columns, which bounds the memory and the time. The next two bound the paths.
_PATH_CELLS = 2_000_000
_FEWEST_PATHS = 4_000
_MOST_PATHS = 25_000
# The points of the grid of the book's shock, for a single step.
_ONE_STEP_POINTS = 4_000
# The multiples of this number, modulo 1, cover the unit interval evenly.
_GOLDEN_SECTION = (5**0.5 - 1) / 2
# The distance that a level keeps from 0 and 1, where quantiles are infinite.
_LEAST_LEVEL = 1e-12


@dataclass(frozen=True)
class Draws:
    """Simple returns as fractions, of shape (n_columns, n_draws), and weights that add up to 1."""

    returns: Floats
    weights: Floats


@dataclass(frozen=True)
class SimulationInputs:
    """All that is known of the coming steps, after the last row.

    Attributes
    ----------
    book : BookPositions
    model : AssetModel
        Of the book's columns alone.
    covariance : ndarray of shape (n_columns, n_columns)
        The covariance forecast for one trading step of those columns.
    book_forecast : BookForecast
        Its last origin is the present one.
    book_returns : ndarray
        The book's own cleaned returns so far.
    past : Decomposition
        Of all the assets.
    horizon : Horizon
    """

    book: BookPositions
    model: AssetModel
    covariance: Floats
    book_forecast: BookForecast
    book_returns: Floats
    past: Decomposition
    horizon: Horizon

    @property
    def next_volatility(self) -> float:
        """The book's volatility in its next trading step."""
        return self.book_forecast.volatility[-1]

    def volatility_by_step(self) -> Floats:
        """Return the book's volatility in each step, before the path's own moves change it.

        What the assets and the trend add to the forecast of its own volatility model fades.
        """
        n_steps = len(self.horizon)
        volatility_model = self.book_forecast.volatility_model
        if volatility_model is None:
            return np.full(n_steps, self.next_volatility)
        own_volatility = volatility_model.volatility(self.book_returns, last=1)[0]
        exponents = _CORRECTION_DECAY ** np.arange(n_steps)
        return own_volatility * (self.next_volatility / own_volatility) ** exponents

    def shock_quantiles(self, levels: Floats) -> Floats:
        """Return quantiles of the book's next shock."""
        n_seen = np.array([len(self.book_returns)])
        return self.book_forecast.shocks.quantiles(levels, n_seen)[0]


def draw_one_step(inputs: SimulationInputs) -> Draws:
    """Return the columns' mean returns on a grid of the book's shock, without random numbers.

    That is exact for one step, since the rest of each asset's move cancels in the book's return.
    """
    levels, weights = _crowd_toward_tails(_even_levels(_ONE_STEP_POINTS))
    shocks = inputs.shock_quantiles(levels)
    innovations = _StepSampler(inputs, rng=None).draw_innovations(0, shocks)
    return _add_pending_moves(innovations, weights, inputs.book, inputs.past, inputs.horizon)


def draw_scenario(
    scenario: Scenario, book: BookPositions, past: Decomposition, horizon: Horizon
) -> Draws:
    """Draw the one step that a scenario sets, on a lattice and without random numbers."""
    n_columns = len(book.columns)
    n_draws = _count_paths(n_columns)
    market_levels, market_weights = _crowd_toward_tails(_even_levels(n_draws))
    shock_levels, shock_weights = _crowd_toward_tails(_golden_levels(n_draws))
    innovations = scenario.draw(market_levels, shock_levels)[:n_columns]
    return _add_pending_moves(innovations, market_weights * shock_weights, book, past, horizon)


def draw_paths(
    inputs: SimulationInputs, scenario: Scenario | None, rng: np.random.Generator
) -> Draws:
    """Draw the columns' total returns over the steps, with each step's news passed on to the next.

    Every step uses the same evenly spaced quantiles of the book's shock, in a new random order.
    """
    horizon = inputs.horizon
    columns = inputs.book.columns
    n_columns = len(columns)
    n_paths = _count_paths(n_columns)
    levels = _even_levels(n_paths)
    shock_quantiles = inputs.shock_quantiles(levels)
    sampler = _StepSampler(inputs, rng)

    growth = np.ones((n_columns, n_paths))
    pending = inputs.past.pending[-1, columns, None]
    for step in range(len(horizon)):
        order = rng.permutation(n_paths)
        if scenario is not None and step == horizon.scenario_step:
            # The scenario's rows are the book's columns and then the news, all as fractions.
            drawn = scenario.draw(levels[order], _golden_levels(n_paths)[order])
            innovations = drawn[:n_columns]
            news = 100 * drawn[n_columns:]
            news += scenario.own_deviations[n_columns:, None] * rng.standard_normal(news.shape)
            shocks = sampler.implied_shocks(innovations)
        else:
            shocks = shock_quantiles[order]
            news = sampler.draw_news(step, shocks)
            innovations = sampler.draw_innovations(step, shocks)
        sampler.update_volatility(shocks)

        growth *= 1 + innovations
        if inputs.past.n_sessions:
            is_open = horizon.is_open[step, columns, None]
            growth *= np.exp(pending * is_open / 100)
            added = horizon.pending_from_news(step, columns, inputs.past.next_slopes, news)
            pending = pending * ~is_open + added
    return Draws(growth - 1, np.full(n_paths, 1 / n_paths))


def _add_pending_moves(
    innovations: Floats, weights: Floats, book: BookPositions, past: Decomposition, horizon: Horizon
) -> Draws:
    """Compound one step's simple innovations with the pending moves of the assets that trade."""
    pending = past.pending[-1] * horizon.is_open[0]
    pending_growth = np.exp(pending[book.columns, None] / 100)
    return Draws((1 + innovations) * pending_growth - 1, weights / weights.sum())


def _count_paths(n_columns: int) -> int:
    """Return the number of paths, which is smaller for a wide book."""
    return int(np.clip(_PATH_CELLS // n_columns, _FEWEST_PATHS, _MOST_PATHS))


def _even_levels(n_draws: int) -> Floats:
    """Return the midpoints of so many equal parts of the unit interval."""
    return (np.arange(n_draws) + 0.5) / n_draws


def _golden_levels(n_draws: int) -> Floats:
    """Return levels that, paired with the even ones, cover the unit square better than chance."""
    return (np.arange(n_draws) * _GOLDEN_SECTION + 0.5) % 1


def _crowd_toward_tails(levels: Floats) -> tuple[Floats, Floats]:
    """Move each uniform level u to sin²(π u / 2). Return these, and the weights that undo that."""
    moved = np.sin(np.pi / 2 * levels) ** 2
    weights = np.sin(np.pi * levels)
    return np.clip(moved, _LEAST_LEVEL, 1 - _LEAST_LEVEL), weights


class _StepSampler:
    """Draws one step at a time given the book's shocks, and carries the volatility of each path.

    Without ``rng``, each asset takes its mean given the book's shock.
    """

    def __init__(self, inputs: SimulationInputs, rng: np.random.Generator | None) -> None:
        self._inputs = inputs
        self._rng = rng
        horizon = inputs.horizon
        self._asset_volatility = np.sqrt(np.diag(inputs.covariance))
        self._correlation = to_correlation(inputs.covariance)

        exposures = inputs.book.weights * self._asset_volatility
        target = inputs.model.correlations.target
        book_spans = BookSpans.from_asset_spans(horizon.spans, exposures, target)
        self._book_means = book_spans.mean(inputs.book_forecast.mean)
        self._book_volatility = book_spans.volatility(inputs.volatility_by_step())
        self._autocorrelation_factors = _autocorrelation_factors(inputs)
        # Each path's volatility, as a multiple of what it would be without the path's own moves.
        self._path_factors: Floats | float = 1.0

        self._news_model = _fit_news_model(inputs)
        if self._news_model is not None and horizon.starts_within_a_day:
            is_moving = horizon.spans.shared[0] > 0
            is_known = horizon.session_closed_today
            self._book_volatility[0] *= self._news_model.rest_of_day_factor(is_moving, is_known)

        if rng is not None:
            ridge = MATRIX_RIDGE * np.eye(len(exposures))
            self._cholesky = np.linalg.cholesky(self._correlation + ridge).astype(np.float32)
            self._volatility_model, history = _choose_volatility_model(inputs, exposures)
            self._volatility_paths = VolatilityPaths(self._volatility_model, history, len(horizon))
            self._first_volatility = self._volatility_model.volatility(history, last=1)[0]

    def draw_innovations(self, step: int, shocks: Floats) -> Floats:
        """Return the columns' simple returns, in shape (n_columns, n_draws), given these shocks.

        The pending moves are not in them.
        """
        book = self._inputs.book
        spans = self._inputs.horizon.spans[step]
        volatility = self._asset_volatility * np.sqrt(spans.total)
        exposures = book.weights * volatility
        with_book = self._correlation @ exposures
        implied_volatility = np.sqrt(max(exposures @ with_book, TINY))

        # A book that is wilder than its assets imply makes them wilder. A calmer one, as a tight
        # hedge is, leaves them as they are and is tied to them more loosely.
        volatility_ratio = self._book_volatility[step] / implied_volatility
        volatility *= np.clip(volatility_ratio, 1, _LARGEST_WIDENING)
        residuals = self._draw_residuals(
            shocks,
            loadings=with_book / implied_volatility,
            unit_exposures=exposures / implied_volatility,
            coupling=min(volatility_ratio, 1.0),
        )
        # These means only share the book's among its positions, since the correction below sets it.
        means = self._inputs.model.means * spans.shared
        factors = self._path_factors * self._autocorrelation_factors[step]
        returns = _bounded_simple_return(means[:, None] + volatility[:, None] * residuals * factors)

        # The book's node sets the book's return, and each position takes a share of the correction.
        book_log_returns = self._book_means[step] + self._book_volatility[step] * factors * shocks
        corrections = _bounded_simple_return(book_log_returns) - book.simple_return(returns)
        gross_volatility = max(np.abs(book.weights) @ volatility, TINY)
        correction_shares = np.sign(book.weights) * volatility / gross_volatility
        returns += np.outer(correction_shares, corrections)
        return np.maximum(returns, -1, out=returns)

    def draw_news(self, step: int, shocks: Floats) -> Floats:
        """Return each session's news, in shape (n_sessions, n_draws), given these shocks."""
        n_draws = len(shocks)
        if self._news_model is None or self._rng is None:
            return np.empty((0, n_draws))
        horizon = self._inputs.horizon
        is_moving = horizon.is_open[step, self._inputs.book.columns]
        is_known = horizon.session_closed_today
        if step > 0:
            is_known = np.zeros_like(is_known)
        slopes, remainder_root = self._news_model.regress_on_book(is_moving, is_known)

        # One mixing variable for all the sessions makes the remainder a multivariate t.
        degrees = max(self._inputs.model.degrees_of_freedom, _FEWEST_NEWS_DEGREES)
        mixing = np.sqrt((degrees - 2) / self._rng.chisquare(degrees, n_draws))
        normal = self._rng.standard_normal((len(slopes), n_draws))
        news = np.outer(slopes, shocks) + (remainder_root @ normal) * mixing
        return news * self._path_factors * self._autocorrelation_factors[step]

    def implied_shocks(self, innovations: Floats) -> Floats:
        """Return the book's shocks in a step whose simple returns a scenario has drawn."""
        simple_returns = self._inputs.book.simple_return(innovations)
        shocks = to_log_return(simple_returns, WORST_BOOK_RETURN) / self._inputs.next_volatility
        return np.clip(shocks, -_LARGEST_SHOCK, _LARGEST_SHOCK)

    def update_volatility(self, shocks: Floats) -> None:
        """Move each path's volatility on by one step, in which the book had these shocks."""
        errors = self._first_volatility * self._path_factors * shocks
        self._path_factors = self._volatility_paths.after(self._volatility_model.mean + errors)

    def _draw_residuals(
        self, shocks: Floats, loadings: Floats, unit_exposures: Floats, coupling: float
    ) -> Floats:
        """Return the assets' standardised residuals z, in shape (n_columns, n_draws).

        Take a normal vector e with the assets' correlations, and let b = unit_exposures' e be the
        standardised return of the book under it. ``loadings`` is cov(e, b). Then

            z = e - loadings × b + loadings × (coupling × shock + √(1 - coupling²) × b)

        which has the covariance of e, and gives the book that correlation with the shock.
        """
        residuals = coupling * np.outer(loadings, shocks)
        if self._rng is None:
            return residuals
        normal = self._cholesky @ self._rng.standard_normal(residuals.shape, np.float32)
        replaced_share = 1 - np.sqrt(1 - coupling**2)
        residuals += normal - replaced_share * np.outer(loadings, unit_exposures @ normal)
        return residuals


def _autocorrelation_factors(inputs: SimulationInputs) -> Floats:
    """Return a factor on each step's volatility, so that the total has the book's variance ratio.

    The first step has 1, and the others take up the difference in equal parts.
    """
    n_steps = len(inputs.horizon)
    factors = np.ones(n_steps)
    if n_steps > 1:
        total_variance = n_steps * inputs.book_forecast.shocks.variance_ratio(n_steps)
        factors[1:] = np.sqrt(max(total_variance - 1, 0) / (n_steps - 1))
    return factors


def _fit_news_model(inputs: SimulationInputs) -> NewsModel | None:
    """Return the model of the sessions' news, or None if all assets close together."""
    past = inputs.past
    if not past.n_sessions:
        return None
    weighted_innovations = past.innovations.returns[:, inputs.book.columns] * inputs.book.weights
    return NewsModel(past.news, weighted_innovations, inputs.next_volatility)


def _choose_volatility_model(
    inputs: SimulationInputs, exposures: Floats
) -> tuple[MarginalModel, Floats]:
    """Return the model that moves the volatility along a path, and the returns that it starts from.

    In a book without a model of its own, the riskiest position shows how fast volatility moves.
    """
    if inputs.book_forecast.volatility_model is not None:
        return inputs.book_forecast.volatility_model, inputs.book_returns
    riskiest = inputs.model.marginals[np.abs(exposures).argmax()]
    return riskiest.volatility_model, np.empty(0)


def _bounded_simple_return(percent_log_returns: Floats) -> Floats:
    """Turn percent log returns into simple returns as fractions, with a cap on gains."""
    return to_simple_return(np.minimum(percent_log_returns, _LARGEST_MOVE))
