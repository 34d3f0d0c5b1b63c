"""A book's two forecasts: its quantiles row by row, and draws of the steps after the last row."""

from dataclasses import dataclass

import numpy as np

from skforecast_bn._utils import Floats
from skforecast_bn.portfolio._book_history import BookSpans
from skforecast_bn.portfolio._book_node import EVIDENCE_ROWS, BookNode
from skforecast_bn.portfolio._given import GivenMove, given_columns, infer_book_scenario
from skforecast_bn.portfolio._horizon import Horizon, plan_horizon
from skforecast_bn.portfolio._leads import Decomposition
from skforecast_bn.portfolio._model import AssetModel
from skforecast_bn.portfolio._numeric import Flags, to_simple_return
from skforecast_bn.portfolio._panel import Panel
from skforecast_bn.portfolio._paths import (
    Draws,
    SimulationInputs,
    draw_one_step,
    draw_paths,
    draw_scenario,
)
from skforecast_bn.portfolio._sessions import Sessions
from skforecast_bn.portfolio._spans import expected_spans
from skforecast_bn.portfolio._valuation import BookPositions


def forecast_quantiles(
    model: AssetModel, past: Decomposition, n_rows: int, book: BookPositions, levels: Floats
) -> Floats:
    """Forecast a book's weighted return on each of the last ``n_rows`` rows, from earlier rows.

        quantile = pending move + mean + volatility × quantile of the shock

    The result has shape (n_rows, n_levels). It is NaN until every column has enough returns.
    """
    model = model.restricted_to(book.columns)
    panel = past.innovations.select(book.columns)
    traded_panel = panel.without_empty_rows()
    n_traded_to_end = panel.count_traded_rows_to_end(n_rows)
    state = model.filter(traded_panel, n_traded_to_end[0] + EVIDENCE_ROWS)
    node = BookNode(book, model, traded_panel, state)

    # Each row's origin, counted from the end. A row without prices shares that of the next row.
    origins = -1 - n_traded_to_end
    n_fitted_by_row = node.n_fitted[origins]
    n_seen_by_row = node.n_seen[origins]

    spans = expected_spans(panel, model.schedules)[-n_rows:]
    exposures = book.weights * state.volatility[origins]
    book_spans = BookSpans.from_asset_spans(spans, exposures, model.correlations.target)
    is_due = spans.shared > 0
    pending = book.log_returns(past.pending[-n_rows - 1 : -1, book.columns] * is_due)

    # A net short book is modelled as its mirror image, whose upper tail is the book's lower one.
    shock_levels = levels if book.signed_gross > 0 else 1 - levels
    quantiles = np.empty((n_rows, len(levels)))
    for n_fitted in np.unique(n_fitted_by_row).tolist():
        rows = n_fitted_by_row == n_fitted
        forecast = node.forecast(n_fitted)
        means = pending + book_spans.mean(forecast.mean)
        volatility = book_spans.volatility(forecast.volatility[origins])
        shocks = forecast.shocks.quantiles(shock_levels, n_seen_by_row[rows])
        quantiles[rows] = means[rows, None] + volatility[rows, None] * shocks
    if book.revalued:
        quantiles = 100 * to_simple_return(quantiles)

    quantiles *= book.signed_gross
    quantiles[~_has_enough_returns(panel, model, n_rows)] = np.nan
    return quantiles


def _has_enough_returns(panel: Panel, model: AssetModel, n_rows: int) -> Flags:
    """Flag those of the last rows before which every asset had the returns that it needs."""
    priced = panel.priced
    n_earlier_returns = np.cumsum(priced, axis=0)[-n_rows:] - priced[-n_rows:]
    n_needed = np.array([marginal.fewest_returns for marginal in model.marginals])
    return (n_earlier_returns >= n_needed).all(axis=1)


@dataclass(frozen=True)
class HorizonForecast:
    """The forecast of the steps after the last row.

    Attributes
    ----------
    draws : Draws
        The total returns of the book's columns.
    expected_returns : ndarray of shape (n_assets,)
        Every asset's percent log return over the steps.
    pending_returns : ndarray of shape (n_assets,)
        The part of it that is on its way from markets that have closed already.
    trades : ndarray of shape (n_assets,)
        Whether the asset is due to trade in any of the steps.
    still_open : ndarray of shape (n_assets,)
        Whether it has yet to close on the last row's day.
    counts_rest_of_day : bool
        Whether the rest of that day is the book's first step.
    market_probabilities : ndarray of shape (n_given,) or None
        Under a scenario, the probability that most of each given move is the market's.
    covariance : ndarray of shape (n_columns, n_columns) or None
        Without a scenario, that of the columns' percent log returns over the steps.
    """

    draws: Draws
    expected_returns: Floats
    pending_returns: Floats
    trades: Flags
    still_open: Flags
    counts_rest_of_day: bool
    market_probabilities: Floats | None
    covariance: Floats | None


def forecast_horizon(
    model: AssetModel,
    sessions: Sessions,
    past: Decomposition,
    book: BookPositions,
    steps: int,
    given: list[GivenMove],
    rng: np.random.Generator,
) -> HorizonForecast:
    """Forecast the steps after the last row, under a scenario if any moves are ``given``."""
    horizon = plan_horizon(
        past.innovations, model.schedules, sessions, book, given_columns(given), steps
    )
    n_steps = len(horizon)
    expected_innovations = np.tile(model.means, (n_steps, 1))
    expected_news = np.zeros((n_steps, past.n_sessions))
    market_probabilities = None
    covariance = None

    if given:
        inferred = infer_book_scenario(model, past, book, horizon, given)
        expected_innovations[horizon.scenario_step] = inferred.expected_innovations
        expected_news[horizon.scenario_step] = inferred.expected_news
        market_probabilities = inferred.scenario.market_probabilities
        if n_steps == 1:
            draws = draw_scenario(inferred.scenario, book, past, horizon)
        else:
            inputs = _simulation_inputs(model, past, book, horizon)
            draws = draw_paths(inputs, inferred.scenario, rng)
    else:
        inputs = _simulation_inputs(model, past, book, horizon)
        draws = draw_one_step(inputs) if n_steps == 1 else draw_paths(inputs, None, rng)
        root_spans = np.sqrt(horizon.spans.total)
        covariance = inputs.covariance * (root_spans.T @ root_spans)

    trades = np.logical_or.reduce(horizon.is_open, axis=0)
    return HorizonForecast(
        draws=draws,
        expected_returns=horizon.total_returns(past, expected_innovations, expected_news),
        pending_returns=past.pending[-1] * trades,
        trades=trades,
        still_open=horizon.is_open[0] & horizon.starts_within_a_day,
        counts_rest_of_day=horizon.counts_rest_of_day,
        market_probabilities=market_probabilities,
        covariance=covariance,
    )


def _simulation_inputs(
    model: AssetModel, past: Decomposition, book: BookPositions, horizon: Horizon
) -> SimulationInputs:
    """Run the model of the book's columns, and the book's node, up to the last row."""
    model = model.restricted_to(book.columns)
    panel = past.innovations.select(book.columns).without_empty_rows()
    state = model.filter(panel, EVIDENCE_ROWS)
    node = BookNode(book, model, panel, state)
    return SimulationInputs(
        book=book,
        model=model,
        covariance=state.next_covariance(),
        book_forecast=node.forecast(node.n_fitted[-1]),
        book_returns=node.history.cleaned_returns,
        past=past,
        horizon=horizon,
    )
