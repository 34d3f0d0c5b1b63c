"""Positions in several currencies, and their worth in the book's own as prices and rates move.

With s a position's share of the book, R its simple return in its own currency, and X the simple
return of that currency in the book's, the book's simple return is

    Σ s × ((1 + R) (1 + X) - 1)

Cash has R = 0, and a position in the book's own currency has X = 0.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, Ints, choices
from skforecast_bn.data import Rates
from skforecast_bn.portfolio._numeric import (
    WORST_ASSET_RETURN,
    WORST_BOOK_RETURN,
    Flags,
    to_log_return,
)

# The largest logarithm of a growth factor, so that a wrong price cannot overflow.
_LARGEST_LOG_GROWTH = 50.0
# As a share of the gross. A neutral book must not become a short one by a rounding error.
_NEUTRAL_TOLERANCE = 1e-6
# The currency index of a column in the book's own currency. It picks an appended row of zeros.
_DOMESTIC = -1


@dataclass(frozen=True)
class BookPositions:
    """A book's positions, as shares of its gross value.

    Attributes
    ----------
    columns : ndarray of shape (n_columns,)
        The panel's columns that the book depends on: its assets, and the rates that convert them.
    shares : ndarray of shape (n_columns,)
        The position in each over ``signed_gross``. It is 0 for a rate that only converts.
    currencies : list of str
        The foreign currencies.
    currency_index : ndarray of shape (n_columns,)
        The place of each column's currency among those, or -1 for the book's own.
    cash : ndarray of shape (n_currencies,)
        The cash in each foreign currency, over ``signed_gross``.
    conversions : ndarray of shape (n_currencies, n_columns)
        A currency's log return in the book's own is its row times the columns' log returns.
    signed_gross : float
        The sum of the absolute positions, in money. It is negative for a net short book. A book's
        volatility reacts most to falls, so every book is modelled as a net long one.
    revalued : bool
        If False, the book's return is the weighted log return of its positions. If True, it is the
        log of 1 plus their weighted simple return. That is what money does, and what inverse and
        leveraged funds track.
    """

    columns: Ints
    shares: Floats
    currencies: list[str]
    currency_index: Ints
    cash: Floats
    conversions: Floats
    signed_gross: float
    revalued: bool

    @cached_property
    def weights(self) -> Floats:
        """The derivative of the book's return by each column's, in shape (n_columns,)."""
        return self.shares + self._currency_exposures @ self.conversions

    @property
    def held_columns(self) -> Ints:
        """The columns in which the book has a position."""
        return self.columns[self.shares != 0]

    @property
    def step_columns(self) -> Ints:
        """The columns whose trading makes a step of the book: those held, or for cash its rates."""
        if self.shares.any():
            return self.held_columns
        return self.columns

    def log_returns(self, column_returns: Floats) -> Floats:
        """Return the book's percent log return on each row.

        ``column_returns`` are percent log returns of shape (n_rows, n_columns). A column without a
        price does not move.
        """
        moves = np.where(np.isnan(column_returns), 0.0, column_returns)
        if not self.revalued:
            return moves @ self.weights
        simple_returns = np.expm1(np.minimum(moves.T / 100, _LARGEST_LOG_GROWTH))
        return to_log_return(self.simple_return(simple_returns), WORST_BOOK_RETURN)

    def simple_return(self, simple_returns: Floats) -> Floats:
        """Return the book's simple return, from the columns' of shape (n_columns, n_draws)."""
        in_local_currencies = self.shares @ simple_returns
        return in_local_currencies + self.currency_gains(simple_returns).sum(axis=0)

    def currency_gains(self, simple_returns: Floats) -> Floats:
        """Return what each rate adds to the book's return, in shape (n_currencies, n_draws)."""
        local_gains = self._shares_by_currency @ simple_returns
        local_values = self._currency_exposures[:, None] + local_gains
        return local_values * self._currency_returns(simple_returns)

    def position_shares(self, names: pd.Index) -> pd.Series:
        """Return each position's share, under its column's name or its cash's currency."""
        labels = pd.Index([*names[self.columns], *self.currencies], tupleize_cols=False)
        shares = pd.Series(np.append(self.shares, self.cash), labels)
        return shares[self._is_position]

    def position_returns(self, simple_returns: Floats, names: pd.Index) -> pd.DataFrame:
        """Return each position's simple return in the book's currency, with a column a draw."""
        currency_returns = self._currency_returns(simple_returns)
        rate_returns = self._by_column(currency_returns)
        converted = simple_returns + rate_returns + simple_returns * rate_returns
        returns = np.vstack([converted, currency_returns])[self._is_position]
        return pd.DataFrame(returns, self.position_shares(names).index)

    def position_covariance(self, covariance: Floats, names: pd.Index) -> pd.DataFrame:
        """Turn the covariance of the columns' log returns into that of the positions'."""
        if self.currencies:
            converted = np.eye(len(self.columns)) + self._by_column(self.conversions)
            loadings = np.vstack([converted, self.conversions])[self._is_position]
            covariance = loadings @ covariance @ loadings.T
        labels = self.position_shares(names).index
        return pd.DataFrame(covariance, labels, labels)

    @property
    def _is_position(self) -> Flags:
        """Whether the book holds each column, and then cash in each foreign currency."""
        return np.append(self.shares, self.cash) != 0

    @cached_property
    def _shares_by_currency(self) -> Floats:
        """The columns' shares, each in its currency's row, in shape (n_currencies, n_columns)."""
        is_in_currency = self.currency_index == np.arange(len(self.currencies))[:, None]
        return self.shares * is_in_currency

    @cached_property
    def _currency_exposures(self) -> Floats:
        """The share of the book in each foreign currency, with its cash."""
        return self._shares_by_currency.sum(axis=1) + self.cash

    def _currency_returns(self, simple_returns: Floats) -> Floats:
        """Return each foreign currency's simple return, in shape (n_currencies, n_draws)."""
        is_rate = self.conversions.any(axis=0)
        log_returns = np.log1p(np.maximum(simple_returns[is_rate], WORST_ASSET_RETURN))
        return np.expm1(self.conversions[:, is_rate] @ log_returns)

    def _by_column(self, rows_by_currency: Floats) -> Floats:
        """Give each column the row of its currency, or zeros if that is the book's own."""
        domestic_row = np.zeros(rows_by_currency.shape[1])
        return np.vstack([rows_by_currency, domestic_row])[self.currency_index]


def make_book(
    amounts: Floats,
    cash: Mapping[str, float],
    names: pd.Index,
    currencies: list[str | None],
    base: str | None,
    revalued: bool,
) -> BookPositions:
    """Describe a book whose amounts are all counted in the ``base`` currency.

    ``amounts``, ``names`` and ``currencies`` have one entry for each column of the panel, and
    ``cash`` is by currency.
    """
    held = np.flatnonzero(amounts)
    foreign = _foreign_currencies([currencies[asset] for asset in held], cash, base)

    # A route gives the sign with which each rate enters a currency's return in the base.
    rates = Rates.among(names)
    routes = [rates.legs(currency, str(base)) for currency in foreign]
    needed = set(held.tolist())
    for route in routes:
        needed.update(names.get_loc(rate) for rate in route)
    if not needed:
        raise ValueError(f"The book holds nothing but cash in {base}, so there is no risk.")
    columns = np.array(sorted(needed))

    conversions = np.zeros((len(foreign), len(columns)))
    for row, route in enumerate(routes):
        conversions[row] = [route.get(name, 0) for name in names[columns]]
    currency_index = np.full(len(columns), _DOMESTIC)
    for place, column in enumerate(columns):
        currency = currencies[column]
        if currency in foreign:
            currency_index[place] = foreign.index(currency)

    foreign_cash = np.array([cash.get(currency, 0.0) for currency in foreign])
    signed_gross = _signed_gross(amounts, foreign_cash)
    return BookPositions(
        columns=columns,
        shares=amounts[columns] / signed_gross,
        currencies=foreign,
        currency_index=currency_index,
        cash=foreign_cash / signed_gross,
        conversions=conversions,
        signed_gross=signed_gross,
        revalued=revalued,
    )


def _foreign_currencies(
    held_currencies: list[str | None], cash: Mapping[str, float], base: str | None
) -> list[str]:
    """Return the currencies that must be converted, or refuse a book that has no base for that."""
    of_assets = {currency for currency in held_currencies if currency}
    stated = sorted(of_assets | set(cash))
    if base is not None:
        return [currency for currency in stated if currency != base]
    if len(stated) > 1 or cash:
        raise ValueError(
            f"The positions are in {choices(stated, quoted=False)}. Set currency= to the one in "
            "which they are counted."
        )
    return []


def _signed_gross(amounts: Floats, foreign_cash: Floats) -> float:
    """Return the gross value, with a minus if the assets, or else the cash, are net short."""
    gross = float(np.abs(amounts).sum() + np.abs(foreign_cash).sum())
    net = amounts.sum() if amounts.any() else foreign_cash.sum()
    if net < -_NEUTRAL_TOLERANCE * gross:
        return -gross
    return gross
