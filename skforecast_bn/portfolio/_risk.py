"""What a book may lose, from weighted draws of its columns' returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, Ints
from skforecast_bn.portfolio._forecast import HorizonForecast
from skforecast_bn.portfolio._numeric import to_simple_return
from skforecast_bn.portfolio._valuation import BookPositions


def _empty_series() -> pd.Series:
    """Return the default of a field that holds figures by name."""
    return pd.Series(dtype=float)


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
        Under a scenario, for each given asset: ``market``, the probability that most of its move is
        shared with the other positions, and ``own_news``, the probability that most of it is its
        own. Both are NaN if no other position can show a market.
    last_prices : dict
        For each held or given asset whose prices stop before the others', its last date.
    currency_contributions : Series
        By foreign currency, the part of the shortfall that comes from its rate. The assets'
        contributions include it.
    pending_returns : Series
        The percent log return that is on its way to each asset from markets that closed after it.
        It is part of ``expected_returns``.
    pending_loss : float
        What the positions lose by those returns. It forecasts stale marks, and cannot be traded.
    still_open : list
        The assets that have yet to close on the last row's day, if the book holds any of them. The
        first step is then the rest of that day.
    shut : list
        The held assets that are not due to trade in any of the steps. Their prices add no risk.
    volatility : float
        The standard deviation of the loss.
    covariance : DataFrame or None
        Of the positions' percent returns over the steps, in the book's currency, as the assets
        imply it before the book's own history corrects it. None under a scenario.
    """

    value_at_risk: float
    expected_shortfall: float
    contributions: pd.Series
    expected_returns: pd.Series
    expected_loss: float
    causes: pd.DataFrame | None = None
    last_prices: dict[Any, Any] = field(default_factory=dict)
    currency_contributions: pd.Series = field(default_factory=_empty_series)
    pending_returns: pd.Series = field(default_factory=_empty_series)
    pending_loss: float = 0.0
    still_open: list[Any] = field(default_factory=list)
    shut: list[Any] = field(default_factory=list)
    volatility: float = np.nan
    covariance: pd.DataFrame | None = None


def weighted_quantiles(values: Floats, weights: Floats, levels: Floats | float) -> Floats:
    """Return quantiles of a sample whose weights add up to 1.

    Each value stands at the middle of its own weight, and the quantiles are linear in between.
    """
    order = np.argsort(values)
    sorted_weights = weights[order]
    midpoints = np.cumsum(sorted_weights) - sorted_weights / 2
    return np.asarray(np.interp(levels, midpoints, values[order]))


def pending_loss(book: BookPositions, pending_returns: Floats) -> float:
    """Return what a book loses by the pending percent log returns of all the assets."""
    simple_returns = to_simple_return(pending_returns[book.columns, None])
    gain = book.signed_gross * book.simple_return(simple_returns)[0]
    return float(0.0 - gain)  # A plain minus would print no loss as -0.0.


def measure_risk(
    forecast: HorizonForecast, book: BookPositions, names: pd.Index, alpha: float
) -> Risk:
    """Value the book on each draw, and each position on the worst ``alpha`` of the draws."""
    draws = forecast.draws
    gains = book.signed_gross * book.simple_return(draws.returns)
    expected_gain = float(gains @ draws.weights)
    variance = (gains - expected_gain) ** 2 @ draws.weights

    tail_draws, tail_weights = _lower_tail(gains, draws.weights, alpha)
    tail_returns = draws.returns[:, tail_draws]
    contributions = _shortfall_contributions(book, names, tail_returns, tail_weights)
    currency_losses = -book.signed_gross * book.currency_gains(tail_returns) @ tail_weights

    covariance = None
    if forecast.covariance is not None:
        covariance = book.position_covariance(forecast.covariance, names)
    still_open = []
    if forecast.counts_rest_of_day:
        still_open = names[forecast.still_open].tolist()
    held = book.held_columns
    shut = held[~forecast.trades[held]]

    return Risk(
        value_at_risk=-float(weighted_quantiles(gains, draws.weights, alpha)),
        expected_shortfall=float(contributions.sum()),
        contributions=contributions,
        expected_returns=pd.Series(forecast.expected_returns, names, name="expected_return"),
        expected_loss=-expected_gain,
        currency_contributions=pd.Series(currency_losses, book.currencies, name="contribution"),
        pending_returns=pd.Series(forecast.pending_returns, names, name="pending_return"),
        pending_loss=pending_loss(book, forecast.pending_returns),
        still_open=still_open,
        shut=names[shut].tolist(),
        volatility=float(np.sqrt(variance)),
        covariance=covariance,
    )


def _lower_tail(gains: Floats, weights: Floats, alpha: float) -> tuple[Ints, Floats]:
    """Return the draws that make up the worst ``alpha``, and their weights within that tail.

    The draw on the boundary counts in part, so that the weights add up to 1.
    """
    worst_first = np.argsort(gains)
    sorted_weights = weights[worst_first]
    weight_of_worse = np.cumsum(sorted_weights) - sorted_weights
    tail_weights = np.clip(alpha - weight_of_worse, 0, sorted_weights) / alpha
    in_tail = tail_weights > 0
    return worst_first[in_tail], tail_weights[in_tail]


def _shortfall_contributions(
    book: BookPositions, names: pd.Index, tail_returns: Floats, tail_weights: Floats
) -> pd.Series:
    """Return the mean loss in the tail of every asset, held or not, and of any foreign cash."""
    amounts = book.signed_gross * book.position_shares(names)
    mean_returns = book.position_returns(tail_returns, names) @ tail_weights
    losses = -amounts * mean_returns
    labels = names
    if book.cash.any():
        labels = names.append(losses.index.difference(names, sort=False))
    return losses.reindex(labels, fill_value=0.0).rename("contribution")
