"""What a book may lose, from weighted draws of its nodes' returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats
from skforecast_bn.portfolio._forecast import Prospect
from skforecast_bn.portfolio._valuation import Book


def _no_figures() -> pd.Series:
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
        Under a scenario, for each given asset: ``market``, the chance that most of its move is
        shared with the other positions, and ``own_news``, the chance that most of it is its own.
        Both are NaN if no other position can show a market.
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
    currency_contributions: pd.Series = field(default_factory=_no_figures)
    pending_returns: pd.Series = field(default_factory=_no_figures)
    pending_loss: float = 0.0
    still_open: list[Any] = field(default_factory=list)
    shut: list[Any] = field(default_factory=list)
    volatility: float = np.nan
    covariance: pd.DataFrame | None = None


def weighted_quantiles(values: Floats, weights: Floats, levels: Floats | float) -> Floats:
    """Return quantiles of a sample whose weights add up to 1."""
    order = np.argsort(values)
    return np.asarray(
        np.interp(levels, np.cumsum(weights[order]) - weights[order] / 2, values[order])
    )


def measure_risk(prospect: Prospect, book: Book, names: pd.Index, alpha: float) -> Risk:
    """Value each position on each draw, and sum up the worst ``alpha`` of the outcomes."""
    draws = prospect.draws
    gains = book.scale * book.gain(draws.returns)
    worst_first = np.argsort(gains)
    weights = draws.weights[worst_first]
    in_tail = np.clip(alpha - (np.cumsum(weights) - weights), 0, weights) / alpha
    worst = draws.returns[:, worst_first[in_tail > 0]]
    in_tail = in_tail[in_tail > 0]

    of_positions = -book.scale * book.held(names) * (book.position_returns(worst, names) @ in_tail)
    labels = (
        names.append(of_positions.index.difference(names, sort=False)) if book.cash.any() else names
    )
    contributions = of_positions.reindex(labels, fill_value=0.0).rename("contribution")
    expected_gain = float(gains @ draws.weights)
    covariance = None
    if prospect.covariance is not None:
        covariance = book.position_covariance(prospect.covariance, names)
    of_currencies = -book.scale * book.currency_gains(worst) @ in_tail
    held = book.nodes[book.shares != 0]
    pending_gain = book.gain(np.expm1(prospect.pending[book.nodes, None] / 100))[0]
    return Risk(
        value_at_risk=-float(weighted_quantiles(gains, draws.weights, alpha)),
        expected_shortfall=float(contributions.sum()),
        contributions=contributions,
        expected_returns=pd.Series(prospect.expected, names, name="expected_return"),
        expected_loss=-expected_gain,
        currency_contributions=pd.Series(of_currencies, book.currencies, name="contribution"),
        pending_returns=pd.Series(prospect.pending, names, name="pending_return"),
        pending_loss=float(0.0 - book.scale * pending_gain),
        still_open=names[prospect.still_open & prospect.rest_of_day].tolist(),
        volatility=float(np.sqrt((gains - expected_gain) ** 2 @ draws.weights)),
        covariance=covariance,
        shut=names[held[~prospect.trades[held]]].tolist(),
    )
