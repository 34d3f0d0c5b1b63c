"""A book's positions, kept through a period of the past."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, Ints
from skforecast_bn.portfolio._graph import RIDGE, normalised
from skforecast_bn.portfolio._schedule import Flags
from skforecast_bn.portfolio._valuation import Book

_LONGEST_WAIT = 10  # Rows. A longer gap is no holiday, and the last price says little inside it.
_MOST_FILLED = 0.75  # Of the gross positions. A period with fewer prices is not searched.


@dataclass(frozen=True)
class Replay:
    """What today's positions would have lost in a past period. A gain is negative.

    Attributes
    ----------
    start, end : label
        The first and the last row. The positions are kept from the close before ``start``.
    loss : float
    losses : Series
        Each position's part of it.
    path : Series
        The loss up to each row.
    filled : list
        The assets and rates without prices for some of the period. The network gave their moves.
    """

    start: Any
    end: Any
    loss: float
    losses: pd.Series
    path: pd.Series
    filled: list[Any]


class Past:
    """The running log returns of a book's nodes, with what they lack filled in from the others."""

    def __init__(self, returns: pd.DataFrame, covariance: Floats, book: Book) -> None:
        values = returns.to_numpy()
        self._book = book
        self._names = returns.columns
        self.labels = returns.index
        absent = _without_prices(~np.isnan(values))
        self._absent = absent[:, book.nodes]
        self._has_evidence = np.logical_or.reduce(~absent, axis=1)
        self._traded = ~np.isnan(values[:, book.nodes]).all(axis=1) | self._absent.all(axis=1)
        moves = np.where(np.isnan(values), 0.0, values)
        own = moves[:, book.nodes]
        if self._absent.any():
            own = _with_stand_ins(
                own, _expected(moves, absent, covariance)[:, book.nodes], self._absent
            )
        self._levels = np.vstack([np.zeros(len(book.nodes)), np.cumsum(own, axis=0)])

    def growth(self, first: int, stop: int | Ints) -> Floats:
        """Return the simple returns over the rows from ``first``, by node and by ``stop``."""
        return np.expm1((np.atleast_2d(self._levels[stop]) - self._levels[first]).T / 100)

    def replay(self, first: int, stop: int) -> Replay:
        """Keep the positions through the rows from ``first`` up to, but without, ``stop``."""
        book = self._book
        if not self._has_evidence[first:stop].all():
            raise ValueError("No asset had a price for part of that period. Give a later one.")
        simple = self.growth(first, np.arange(first + 1, stop + 1))
        path = pd.Series(-book.scale * book.gain(simple), self.labels[first:stop], name="loss")
        losses = (
            -book.scale
            * book.position_returns(simple[:, -1:], self._names)[0]
            * book.held(self._names)
        )
        # A gap that lies wholly inside the period has its real total.
        at_the_ends = self._absent[max(first - 1, 0)] | self._absent[stop - 1]
        filled = self._names[book.nodes[at_the_ends]].tolist()
        start, end = self.labels[[first, stop - 1]]
        return Replay(start, end, float(path.iloc[-1]), losses.rename("loss"), path, filled)

    def worst(self, count: int, length: int) -> list[Replay]:
        """Return the worst periods of so many of the book's steps, of which no two overlap."""
        rows = np.flatnonzero(self._traded)
        firsts = rows[: max(len(rows) - length + 1, 0)]
        stops = rows[length - 1 :] + 1
        simple = np.expm1((self._levels[stops] - self._levels[firsts]).T / 100)
        losses = -self._book.scale * self._book.gain(simple)
        sizes = np.abs(self._book.weights)
        filled = (self._absent[firsts] | self._absent[stops - 1]) @ sizes
        losses[filled > _MOST_FILLED * sizes.sum()] = -np.inf
        found: list[Replay] = []
        while len(found) < count and losses.max(initial=0) > 0:
            worst = int(losses.argmax())
            found.append(self.replay(int(firsts[worst]), int(stops[worst])))
            losses[max(worst - length + 1, 0) : worst + length] = -np.inf
        return found


def _without_prices(priced: Flags) -> Flags:
    """Flag the rows before an asset's listing, and those in a gap that is no holiday."""
    absent = np.zeros(priced.shape, dtype=bool)
    for asset in np.flatnonzero(~priced.all(axis=0)):
        rows = np.flatnonzero(priced[:, asset])
        starts = np.append(0, rows + 1)
        stops = np.append(rows, len(priced))
        long = stops - starts > _LONGEST_WAIT
        long[0] = stops[0] > 0
        for start, stop in zip(starts[long], stops[long], strict=True):
            absent[start:stop, asset] = True
    return absent


def _expected(moves: Floats, absent: Flags, covariance: Floats) -> Floats:
    """Return each absent move's mean given the others in its row, and 0 for the rest."""
    volatility = np.sqrt(np.diag(covariance))
    precision = np.linalg.inv(normalised(covariance) + 1e4 * RIDGE * np.eye(len(covariance)))
    # The return that ends a gap covers all of it, and says little of its own row.
    unknown = absent.copy()
    unknown[1:] |= absent[:-1]
    pulls = np.where(unknown, 0.0, moves / volatility) @ precision
    rows_by_pattern: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(absent.any(axis=1)).tolist():
        rows_by_pattern.setdefault(unknown[row].tobytes(), []).append(row)
    expected = np.zeros(moves.shape)
    for rows in rows_by_pattern.values():
        gaps = np.flatnonzero(unknown[rows[0]])
        cells = np.ix_(np.array(rows), gaps)
        expected[cells] = -np.linalg.solve(precision[np.ix_(gaps, gaps)], pulls[cells].T).T
    return expected * volatility * absent


def _with_stand_ins(moves: Floats, expected: Floats, absent: Flags) -> Floats:
    """Add the expected moves, and take them off the return that ends each gap."""
    filled = moves + expected
    for asset in np.flatnonzero(absent.any(axis=0)):
        edges = np.flatnonzero(np.diff(absent[:, asset], prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2):
            if start > 0 and stop < len(moves):
                filled[stop, asset] -= expected[start:stop, asset].sum()
    return filled
