"""What a book may lose: its quantiles row by row, and its risk after the last row."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._validation import Floats, Ints
from skforecast_bn.portfolio._book import EVIDENCE_ROWS, BookNode
from skforecast_bn.portfolio._history import Book, Timing
from skforecast_bn.portfolio._model import Model
from skforecast_bn.portfolio._panel import Panel, Spans, spans_ahead, spans_due
from skforecast_bn.portfolio._paths import Draws, Outlook, draw_scenario
from skforecast_bn.portfolio._scenario import Scenario, infer
from skforecast_bn.portfolio._schedule import Schedule, Timeline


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
    causes : DataFrame or None
        Under a scenario, for each given asset: ``market``, the chance that most of its move is
        shared with the other positions, and ``own_news``, the chance that most of it is its own.
        Both are NaN if no other position can show a market.
    last_prices : dict
        For each held or given asset whose prices stop before the others', its last date.
    """

    value_at_risk: float
    expected_shortfall: float
    contributions: pd.Series
    expected_returns: pd.Series
    expected_loss: float
    causes: pd.DataFrame | None = None
    last_prices: dict[Any, Any] = field(default_factory=dict)


def book_quantiles(
    model: Model, panel: Panel, n_rows: int, weights: Floats, levels: Floats, simple: bool
) -> Floats:
    """Forecast quantiles of a weighted return on each of a panel's last ``n_rows`` rows."""
    held = np.flatnonzero(weights)
    model = model.over(held)
    panel = panel.columns(held)
    # The book's own volatility reacts most to falls, so it is modelled as a net long one.
    scale = _signed_gross(weights)
    book = Book(weights[held] / scale, revalued=simple)
    traded = panel.traded()
    priced = panel.priced
    traded_since = panel.traded_since(n_rows)
    state = model.state(traded, traded_since[0] + EVIDENCE_ROWS)
    node = BookNode(book, model, traded, state)
    origins = -1 - traded_since

    spans = spans_due(panel, model.schedules)[-n_rows:]
    timing = Timing.of(spans, book.weights * state.volatility[origins], model.correlations.target)
    of_the_book = levels if scale > 0 else 1 - levels
    quantiles = np.empty((n_rows, len(levels)))
    for n_fitted in np.unique(node.n_fitted[origins]).tolist():
        rows = node.n_fitted[origins] == n_fitted
        forecast = node.forecast(n_fitted)
        mean = timing.mean(forecast.mean)[rows, None]
        volatility = timing.volatility(forecast.volatility[origins])[rows, None]
        shocks = forecast.shocks.quantiles(of_the_book, node.n_seen[origins][rows])
        quantiles[rows] = mean + volatility * shocks
    if simple:
        quantiles = 100 * np.expm1(quantiles / 100)

    n_seen = np.cumsum(priced, axis=0)[-n_rows:] - priced[-n_rows:]
    ready = (n_seen >= np.array([each.fewest_returns for each in model.marginals])).all(axis=1)
    return np.where(ready[:, None], scale * quantiles, np.nan)


def book_risk(
    model: Model,
    panel: Panel,
    positions: pd.Series,
    alpha: float,
    steps: int,
    given: dict[int, float],
    rng: np.random.Generator,
) -> Risk:
    """Forecast what positions in all the model's assets may lose after the panel's last row."""
    money = positions.to_numpy()
    held = np.flatnonzero(money)
    own_panel = panel.columns(held).traded()
    schedules = [each.schedule for each in model.marginals_of(held)]
    of_given = [model.marginals[asset].schedule for asset in given]
    ahead = _steps_ahead(own_panel.timeline, schedules, of_given, steps)
    spans = spans_ahead(own_panel, schedules, ahead)

    is_open = np.column_stack([each.is_open(ahead) for each in model.schedules])
    expected = model.means * is_open
    scenario = None
    causes = None
    if given:
        scenario, expected[0] = _scenario(model, panel, given, money, spans, is_open[0])
        market = pd.Series(scenario.market_chances, positions.index[list(given)])
        causes = pd.DataFrame({"market": market, "own_news": 1 - market})
    if scenario is not None and steps == 1:
        draws = draw_scenario(scenario)
    else:
        book = Book(money[held] / _signed_gross(money), revalued=True)
        draws = _outlook(book, model.over(held), own_panel, spans).simulate(scenario, rng)
    expected_returns = pd.Series(expected.sum(axis=0), positions.index, name="expected_return")
    return replace(_revalue(draws, positions, alpha, expected_returns), causes=causes)


def _outlook(book: Book, model: Model, panel: Panel, spans: Spans) -> Outlook:
    state = model.state(panel, EVIDENCE_ROWS)
    node = BookNode(book, model, panel, state)
    forecast = node.forecast(node.n_fitted[-1])
    return Outlook(book, model, forecast, node.own.cleaned, state.next_covariance(), spans)


def _signed_gross(amounts: Floats) -> float:
    """Return the gross amount, made negative for a net short book."""
    gross = float(np.abs(amounts).sum())
    net = amounts.sum() / gross
    # A market-neutral book must not change sides on a rounding error.
    return -gross if net < -1e-6 else gross


def _steps_ahead(
    timeline: Timeline, held: list[Schedule], given: list[Schedule], steps: int
) -> Timeline:
    """Return the book's next steps. A scenario's first step lasts until its assets have traded."""
    first = timeline.ahead(held, 1)
    for schedule in given:
        own = timeline.ahead([schedule], 1)
        if own.ticks[0] > first.ticks[0]:
            first = own
    return first.joined(first.ahead(held, steps - 1))


def _scenario(
    model: Model,
    panel: Panel,
    given: dict[int, float],
    money: Floats,
    spans: Spans,
    is_open: np.ndarray,
) -> tuple[Scenario, Floats]:
    """Return the scenario of the held assets, and every asset's expected log return in it."""

    def among(assets: Ints) -> Scenario:
        places = {int(np.searchsorted(assets, asset)): move for asset, move in given.items()}
        rows = panel.columns(assets).traded()
        return infer(model.marginals_of(assets), rows, places, money[assets])

    held = np.flatnonzero(money)
    used = np.union1d(held, list(given))
    scenario = among(used)
    # What is not held takes no part in the book's scenario. Its own move may use all the assets.
    means = among(np.arange(len(money))).means if len(used) < len(money) else np.zeros(len(money))
    means[used] = scenario.means
    expected = 100 * np.log1p(np.maximum(means / 100, -0.9999)) * is_open
    expected[list(given)] = list(given.values())
    rows = np.searchsorted(used, held)
    moves = (spans.shared[0] > 0) | np.isin(held, list(given))
    of_held = replace(
        scenario,
        intercepts=scenario.intercepts[rows] * moves,
        market_slopes=scenario.market_slopes[rows] * moves,
        loadings=scenario.loadings[rows] * np.sqrt(spans.shared[0] + spans.backlog[0]),
    )
    return of_held, expected


def _revalue(draws: Draws, positions: pd.Series, alpha: float, expected_returns: pd.Series) -> Risk:
    """Value each position on each draw, and sum up the worst ``alpha`` of the outcomes."""
    money = positions.to_numpy()
    held = np.flatnonzero(money)
    losses = -money[held] @ draws.returns
    worst_first = np.argsort(-losses)
    weights = draws.weights[worst_first]
    before = np.cumsum(weights) - weights
    in_tail = np.zeros(len(losses))
    in_tail[worst_first] = np.clip(alpha - before, 0, weights) / alpha
    contributions = np.zeros(len(money))
    contributions[held] = -money[held] * (draws.returns @ in_tail)
    return Risk(
        value_at_risk=float(np.interp(alpha, before + weights / 2, losses[worst_first])),
        expected_shortfall=float(contributions.sum()),
        contributions=pd.Series(contributions, positions.index, name="contribution"),
        expected_returns=expected_returns,
        expected_loss=float(losses @ draws.weights),
    )
