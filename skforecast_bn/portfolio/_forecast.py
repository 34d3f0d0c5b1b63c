"""A book's forecasts: its quantiles row by row, and draws of the steps after the last row."""

from dataclasses import dataclass, replace

import numpy as np

from skforecast_bn._utils import Floats, Ints
from skforecast_bn.portfolio._book import EVIDENCE_ROWS, BookNode
from skforecast_bn.portfolio._history import Timing
from skforecast_bn.portfolio._horizon import Horizon, plan_horizon
from skforecast_bn.portfolio._leads import Flow, Sessions
from skforecast_bn.portfolio._marginals import fit_marginal
from skforecast_bn.portfolio._model import Model
from skforecast_bn.portfolio._panel import spans_due
from skforecast_bn.portfolio._paths import Draws, Outlook, draw_one_step, draw_paths, draw_scenario
from skforecast_bn.portfolio._scenario import Scenario, infer
from skforecast_bn.portfolio._schedule import Flags
from skforecast_bn.portfolio._valuation import Book


def book_quantiles(model: Model, flow: Flow, n_rows: int, book: Book, levels: Floats) -> Floats:
    """Forecast quantiles of a book's weighted return on each of the last ``n_rows`` rows."""
    model = model.over(book.nodes)
    panel = flow.innovations.columns(book.nodes)
    traded = panel.traded()
    traded_since = panel.traded_since(n_rows)
    state = model.state(traded, traded_since[0] + EVIDENCE_ROWS)
    node = BookNode(book, model, traded, state)
    origins = -1 - traded_since

    spans = spans_due(panel, model.schedules)[-n_rows:]
    timing = Timing.of(spans, book.weights * state.volatility[origins], model.correlations.target)
    pending = book.returns(flow.pending[-n_rows - 1 : -1, book.nodes] * (spans.shared > 0))
    of_the_book = levels if book.scale > 0 else 1 - levels
    quantiles = np.empty((n_rows, len(levels)))
    for n_fitted in np.unique(node.n_fitted[origins]).tolist():
        rows = node.n_fitted[origins] == n_fitted
        forecast = node.forecast(n_fitted)
        mean = (pending + timing.mean(forecast.mean))[rows, None]
        volatility = timing.volatility(forecast.volatility[origins])[rows, None]
        shocks = forecast.shocks.quantiles(of_the_book, node.n_seen[origins][rows])
        quantiles[rows] = mean + volatility * shocks
    if book.revalued:
        quantiles = 100 * np.expm1(quantiles / 100)

    priced = panel.priced
    n_seen = np.cumsum(priced, axis=0)[-n_rows:] - priced[-n_rows:]
    ready = (n_seen >= np.array([each.fewest_returns for each in model.marginals])).all(axis=1)
    return np.where(ready[:, None], book.scale * quantiles, np.nan)


@dataclass(frozen=True)
class Given:
    """A percent log return that a scenario fixes: one column's, or a signed sum as a cross is."""

    legs: dict[int, int]
    move: float


@dataclass(frozen=True)
class Prospect:
    """Draws of a book's nodes, and each asset's expected and pending log return over the steps."""

    draws: Draws
    expected: Floats
    pending: Floats
    still_open: Flags
    rest_of_day: bool
    trades: Flags
    market_chances: Floats
    covariance: Floats | None


def look_ahead(
    model: Model,
    sessions: Sessions,
    flow: Flow,
    book: Book,
    steps: int,
    given: list[Given],
    rng: np.random.Generator,
) -> Prospect:
    """Forecast the steps after the last row, under a scenario if any moves are ``given``."""
    fixed = [asset for each in given for asset in each.legs]
    horizon = plan_horizon(flow.innovations, model.schedules, sessions, book, fixed, steps)
    innovations = np.tile(model.means, (len(horizon), 1))
    news = np.zeros((len(horizon), flow.news.shape[1]))
    scenario = None
    market_chances = np.empty(0)
    if given:
        scenario, means = _scenario(model, flow, book, horizon, given)
        innovations[horizon.scenario_step] = means[: len(model.marginals)]
        news[horizon.scenario_step] = means[len(model.marginals) :]
        market_chances = scenario.market_chances

    covariance = None
    if scenario is not None and len(horizon) == 1:
        draws = draw_scenario(scenario, book, flow, horizon)
    else:
        outlook = _outlook(model, flow, book, horizon)
        draws = draw_paths(outlook, scenario, rng) if len(horizon) > 1 else draw_one_step(outlook)
        if scenario is None:
            moves = np.sqrt(horizon.spans.shared + horizon.spans.backlog)
            covariance = outlook.covariance * (moves.T @ moves)
    expected = horizon.expected(flow, innovations, news)
    trades = np.logical_or.reduce(horizon.is_open, axis=0)
    pending = flow.pending[-1] * trades
    still_open = horizon.is_open[0] & horizon.under_way
    return Prospect(
        draws,
        expected,
        pending,
        still_open,
        horizon.rest_of_day,
        trades,
        market_chances,
        covariance,
    )


def _outlook(model: Model, flow: Flow, book: Book, horizon: Horizon) -> Outlook:
    model = model.over(book.nodes)
    panel = flow.innovations.columns(book.nodes).traded()
    state = model.state(panel, EVIDENCE_ROWS)
    node = BookNode(book, model, panel, state)
    forecast = node.forecast(node.n_fitted[-1])
    return Outlook(book, model, forecast, node.own.cleaned, state.next_covariance(), flow, horizon)


def _scenario(
    model: Model, flow: Flow, book: Book, horizon: Horizon, given: list[Given]
) -> tuple[Scenario, Floats]:
    """Return the scenario of the book's nodes and the news, and every asset's and news' mean."""
    n_assets = len(model.marginals)
    n_sessions = flow.news.shape[1]
    weights = np.zeros(n_assets)
    weights[book.nodes] = book.weights
    used = np.union1d(book.nodes, [asset for each in given for asset in each.legs])
    scenario = _among(used, model, flow, weights, given)
    # What is not held takes no part in the book's scenario. Its own move may use all the assets.
    means = np.zeros(n_assets + n_sessions)
    if len(used) < n_assets:
        means = _among(np.arange(n_assets), model, flow, weights, given).means
    means[np.append(used, n_assets + np.arange(n_sessions))] = scenario.means
    means[:n_assets] = 100 * np.log1p(np.maximum(means[:n_assets] / 100, -0.9999))

    spans = horizon.spans[horizon.scenario_step]
    rows = np.append(np.searchsorted(used, book.nodes), len(used) + np.arange(n_sessions))
    factors = np.append(spans.shared + spans.backlog, np.ones(n_sessions))
    return scenario.of(rows, factors), means


def _among(assets: Ints, model: Model, flow: Flow, weights: Floats, given: list[Given]) -> Scenario:
    """Infer the innovations of some assets, and after them the news."""
    panel = flow.innovations.columns(assets)
    traded = panel.priced.any(axis=1)
    panel = panel[traded]
    marginals = model.marginals_of(assets)
    fixed = {}
    for each in given:
        columns = np.searchsorted(assets, list(each.legs))
        signs = np.array(list(each.legs.values()))
        surprise = each.move - signs @ flow.pending[-1, list(each.legs)]
        if len(columns) == 1:
            fixed[int(columns[0])] = signs[0] * surprise
            continue
        # A cross is one more node, and its legs follow it.
        levels = np.nancumsum(panel.returns[:, columns], axis=0) @ signs
        rows = panel.priced[:, columns].all(axis=1)
        cross = np.full(len(panel), np.nan)
        cross[rows] = np.diff(levels[rows], prepend=0)
        fixed[len(marginals)] = surprise
        marginals.append(fit_marginal(cross, panel.timeline))
        panel = replace(panel, returns=np.column_stack([panel.returns, cross]))
    n_crosses = len(marginals) - len(assets)
    own_weights = np.append(weights[assets], np.zeros(n_crosses))
    scenario = infer(marginals, panel, fixed, own_weights, flow.news[traded])
    rows = np.delete(np.arange(len(scenario.means)), np.arange(len(assets), len(marginals)))
    return scenario.of(rows, np.ones(len(rows)))
