"""From the moves that a user gives to the scenario of a book.

``_scenario`` does the inference. This module decides which assets take part in it, takes the
pending moves off the given ones, and adds a column for each cross rate.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skforecast_bn._utils import Floats, Ints
from skforecast_bn.portfolio._horizon import Horizon
from skforecast_bn.portfolio._leads import Decomposition
from skforecast_bn.portfolio._marginals import fit_marginal
from skforecast_bn.portfolio._model import AssetModel
from skforecast_bn.portfolio._numeric import WORST_ASSET_RETURN, to_log_return
from skforecast_bn.portfolio._panel import Panel
from skforecast_bn.portfolio._scenario import Scenario, infer_scenario
from skforecast_bn.portfolio._valuation import BookPositions


@dataclass(frozen=True)
class GivenMove:
    """A percent log return that a scenario fixes: one column's, or a signed sum as a cross rate is.

    ``legs`` gives the sign of each column in that sum.
    """

    legs: dict[int, int]
    log_return: float


def given_columns(given: list[GivenMove]) -> list[int]:
    """Return the columns that some given moves name."""
    columns: list[int] = []
    for move in given:
        columns.extend(move.legs)
    return columns


def relevant_columns(book: BookPositions, given: list[GivenMove]) -> Ints:
    """Return the sorted columns that the book depends on or the scenario names."""
    return np.union1d(book.columns, given_columns(given)).astype(int)


class BookScenario(NamedTuple):
    """What given moves imply for the step in which they happen.

    Attributes
    ----------
    scenario : Scenario
        Of the book's columns and then the sessions' news.
    expected_innovations : ndarray of shape (n_assets,)
        Of all the model's assets, as percent log returns.
    expected_news : ndarray of shape (n_sessions,)
    """

    scenario: Scenario
    expected_innovations: Floats
    expected_news: Floats


def infer_book_scenario(
    model: AssetModel,
    past: Decomposition,
    book: BookPositions,
    horizon: Horizon,
    given: list[GivenMove],
) -> BookScenario:
    """Infer the moves of a book's columns, and the expected move of every asset."""
    n_assets = len(model.marginals)
    weights = np.zeros(n_assets)
    weights[book.columns] = book.weights
    relevant = relevant_columns(book, given)
    n_relevant = len(relevant)
    scenario = _infer_among(relevant, model, past, weights, given)

    # What is not held takes no part in the book's scenario. Its own move may use all the assets.
    expected_percent = np.zeros(n_assets)
    if n_relevant < n_assets:
        of_all_assets = _infer_among(np.arange(n_assets), model, past, weights, given)
        expected_percent = of_all_assets.means[:n_assets]
    expected_percent[relevant] = scenario.means[:n_relevant]

    book_variables = np.searchsorted(relevant, book.columns)
    news_variables = n_relevant + np.arange(past.n_sessions)
    of_book = scenario.select(np.append(book_variables, news_variables))
    spans = np.append(horizon.spans[horizon.scenario_step].total, np.ones(past.n_sessions))
    return BookScenario(
        scenario=of_book.over_spans(spans),
        expected_innovations=to_log_return(expected_percent / 100, WORST_ASSET_RETURN),
        expected_news=scenario.means[n_relevant:],
    )


def _infer_among(
    assets: Ints, model: AssetModel, past: Decomposition, weights: Floats, given: list[GivenMove]
) -> Scenario:
    """Return the scenario of some assets' innovations and the news, from those assets alone."""
    panel = past.innovations.select(assets)
    is_traded = panel.priced.any(axis=1)
    panel = panel[is_traded]
    marginals = model.marginals_of(assets)

    given_innovations = {}
    for move in given:
        legs = list(move.legs)
        signs = np.array(list(move.legs.values()))
        innovation = move.log_return - signs @ past.pending[-1, legs]
        columns = np.searchsorted(assets, legs)
        if len(legs) == 1:
            given_innovations[int(columns[0])] = signs[0] * innovation
            continue
        # A cross is one more asset, and its legs follow it.
        cross_returns = _cross_returns(panel, columns, signs)
        given_innovations[len(marginals)] = innovation
        marginals.append(fit_marginal(cross_returns, panel.timeline))
        panel = replace(panel, returns=np.column_stack([panel.returns, cross_returns]))

    n_crosses = len(marginals) - len(assets)
    weights = np.append(weights[assets], np.zeros(n_crosses))
    scenario = infer_scenario(marginals, panel, given_innovations, weights, past.news[is_traded])
    news_variables = len(marginals) + np.arange(past.n_sessions)
    return scenario.select(np.append(np.arange(len(assets)), news_variables))


def _cross_returns(panel: Panel, columns: Ints, signs: Ints) -> Floats:
    """Return a cross rate's log returns, between the rows on which all its legs have a price."""
    log_prices = np.nancumsum(panel.returns[:, columns], axis=0) @ signs
    all_priced = panel.priced[:, columns].all(axis=1)
    returns = np.full(len(panel), np.nan)
    returns[all_priced] = np.diff(log_prices[all_priced], prepend=0)
    return returns
