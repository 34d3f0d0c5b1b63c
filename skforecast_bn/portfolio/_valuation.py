"""Positions in several currencies, and their worth in the book's own as prices and rates move."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, Ints, choices
from skforecast_bn.data import Rates

_LARGEST_LOG = 50.0  # Of a growth factor, so that a wrong price cannot overflow.


@dataclass(frozen=True)
class Book:
    """Shares of a book's gross ``scale`` in some columns, its ``nodes``, and in cash.

    ``shares`` has one for each node, and 0 for a rate that only converts. ``currencies`` are the
    foreign ones, and ``currency_of`` is a node's place among them, or -1. A currency's log return
    in the book's own is its row of ``conversions`` times the nodes' log returns.

    The book's return is the weighted log return of its positions, in percent. If it is
    ``revalued``, it is instead the log of 1 plus their weighted simple return. That is what money
    does, and what inverse and leveraged funds track.
    """

    nodes: Ints
    shares: Floats
    currencies: list[str]
    currency_of: Ints
    cash: Floats
    conversions: Floats
    scale: float
    revalued: bool

    @cached_property
    def by_currency(self) -> Floats:
        """The nodes' shares, each in its currency's row, of shape (n_currencies, n_nodes)."""
        return self.shares * (self.currency_of == np.arange(len(self.currencies))[:, None])

    @cached_property
    def weights(self) -> Floats:
        """How much the book's return changes with each node's."""
        return self.shares + (self.by_currency.sum(axis=1) + self.cash) @ self.conversions

    def returns(self, node_returns: Floats) -> Floats:
        """Return the book's return on each row. A node without a price does not move."""
        moves = np.where(np.isnan(node_returns), 0.0, node_returns)
        if not self.revalued:
            return moves @ self.weights
        simple = np.expm1(np.minimum(moves.T / 100, _LARGEST_LOG))
        return 100 * np.log1p(np.maximum(self.gain(simple), -0.99))

    def gain(self, simple: Floats) -> Floats:
        """Return the book's simple return, from the nodes' of shape (n_nodes, n_draws)."""
        return self.shares @ simple + self.currency_gains(simple).sum(axis=0)

    def rates(self, simple: Floats) -> Floats:
        """Return each foreign currency's simple return, of shape (n_currencies, n_draws)."""
        legs = self.conversions.any(axis=0)
        return np.expm1(self.conversions[:, legs] @ np.log1p(np.maximum(simple[legs], -0.9999)))

    def currency_gains(self, simple: Floats) -> Floats:
        """Return what each currency's move adds to the gain on all that is held in it."""
        held = (self.by_currency.sum(axis=1) + self.cash)[:, None] + self.by_currency @ simple
        return held * self.rates(simple)

    def held(self, names: pd.Index) -> pd.Series:
        """Return each position's share, under its column's name or its cash's currency."""
        labels = [*names[self.nodes], *self.currencies]
        shares = pd.Series(np.append(self.shares, self.cash), pd.Index(labels, tupleize_cols=False))
        return shares[shares != 0]

    def position_returns(self, simple: Floats, names: pd.Index) -> pd.DataFrame:
        """Return each position's simple return in the book's currency, with a column a draw."""
        rates = self.rates(simple)
        of_nodes = np.vstack([rates, np.zeros(simple.shape[1])])[self.currency_of]
        returns = np.vstack([simple + of_nodes + simple * of_nodes, rates])
        return pd.DataFrame(returns[self._is_held], self.held(names).index)

    def position_covariance(self, covariance: Floats, names: pd.Index) -> pd.DataFrame:
        """Turn the covariance of the nodes' log returns into that of the positions'."""
        if self.currencies:
            n_nodes = len(self.nodes)
            converted = np.vstack([self.conversions, np.zeros(n_nodes)])[self.currency_of]
            legs = np.vstack([np.eye(n_nodes) + converted, self.conversions])[self._is_held]
            covariance = legs @ covariance @ legs.T
        labels = self.held(names).index
        return pd.DataFrame(covariance, labels, labels)

    @property
    def _is_held(self) -> np.ndarray:
        return np.append(self.shares, self.cash) != 0


def make_book(
    amounts: Floats,
    cash: Mapping[str, float],
    names: pd.Index,
    currencies: list[str | None],
    base: str | None,
    revalued: bool,
) -> Book:
    """Describe amounts of the ``base`` currency in each column, and in cash of some currencies."""
    held = np.flatnonzero(amounts)
    stated = sorted({currencies[asset] or "" for asset in held} - {""} | set(cash))
    if base is None and (len(stated) > 1 or cash):
        raise ValueError(
            f"The positions are in {choices(stated, quoted=False)}. Set currency= to the one in "
            "which they are counted."
        )
    foreign = [each for each in stated if base is not None and each != base]
    rates = Rates.among(names)
    legs: list[dict[Any, int]] = [rates.legs(each, str(base)) for each in foreign]
    nodes = np.union1d(held, [names.get_loc(name) for route in legs for name in route]).astype(int)
    if not len(nodes):
        raise ValueError(f"The book holds nothing but cash in {base}, so there is no risk.")
    conversions = np.array([[route.get(name, 0) for name in names[nodes]] for route in legs], float)
    places = {each: place for place, each in enumerate(foreign)}
    currency_of = np.array([places.get(currencies[node] or "", -1) for node in nodes])
    in_cash = np.array([cash.get(each, 0.0) for each in foreign])

    gross = float(np.abs(amounts).sum() + np.abs(in_cash).sum())
    # A book's own volatility reacts most to falls, so it is modelled as a net long one. A neutral
    # book must not change sides on a rounding error.
    net = amounts.sum() if len(held) else in_cash.sum()
    scale = -gross if net < -1e-6 * gross else gross
    conversions = conversions.reshape(len(foreign), len(nodes))
    shares = amounts[nodes] / scale
    return Book(nodes, shares, foreign, currency_of, in_cash / scale, conversions, scale, revalued)
