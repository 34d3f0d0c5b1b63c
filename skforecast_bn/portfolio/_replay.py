"""A book's positions, kept through a period of the past."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats
from skforecast_bn.portfolio._imputation import GaussianImputer
from skforecast_bn.portfolio._numeric import RIDGE, Flags, to_correlation, to_simple_return
from skforecast_bn.portfolio._valuation import BookPositions

# In rows. A longer gap is no holiday, and the last price says little inside it.
_LONGEST_HOLIDAY_ROWS = 10
# The search for the worst periods skips one in which more of the gross positions is filled in.
_LARGEST_FILLED_SHARE = 0.75
# Is added to the correlations' diagonal. It keeps the slopes on near copies of one asset small.
_IMPUTATION_RIDGE = 1e4 * RIDGE


@dataclass(frozen=True)
class Replay:
    """What today's positions would have lost in a past period. A gain is negative.

    Attributes
    ----------
    start, end : label
        The first and the last row. The positions are kept from the close before ``start``.
    loss : float
        The loss over the period, in the money of the positions.
    losses : Series
        Each position's part of it.
    path : Series
        The loss up to each row.
    filled : list
        The assets and rates without a price at its start or its end. The network gave their moves.
    """

    start: Any
    end: Any
    loss: float
    losses: pd.Series
    path: pd.Series
    filled: list[Any]


class ReplayHistory:
    """The log prices of a book's columns, with what they lack filled in from the other assets.

    Parameters
    ----------
    returns : DataFrame of shape (n_rows, n_assets)
        Cleaned percent log returns of all the assets.
    covariance : ndarray of shape (n_assets, n_assets)
        Under which an absent asset gets its expected move.
    book : BookPositions
    """

    def __init__(self, returns: pd.DataFrame, covariance: Floats, book: BookPositions) -> None:
        self._book = book
        self._names = returns.columns
        self._labels = returns.index
        values = returns.to_numpy()
        priced = ~np.isnan(values)
        is_absent = _find_absences(priced)
        book_is_absent = is_absent[:, book.columns]
        self._is_book_step = priced[:, book.columns].any(axis=1) | book_is_absent.all(axis=1)
        self._any_asset_present = np.logical_or.reduce(~is_absent, axis=1)

        # A period's total depends on its two closes alone, whatever gaps lie between them.
        is_unknown_close = _find_unknown_closes(is_absent, priced)
        self._is_filled_close = is_unknown_close[:, book.columns]
        self._any_close_known = np.logical_or.reduce(~is_unknown_close, axis=1)

        moves = np.where(priced, values, 0.0)
        book_moves = moves[:, book.columns]
        if book_is_absent.any():
            expected = _expected_moves(moves, is_absent, covariance)[:, book.columns]
            book_moves = _fill_absences(book_moves, expected, book_is_absent)
        # Row t holds the log prices, in percent, at the close before row t of the returns.
        self._log_prices = np.vstack([np.zeros(len(book.columns)), np.cumsum(book_moves, axis=0)])

    def replay(self, first: int, stop: int) -> Replay:
        """Keep the positions through the rows from ``first`` up to, but without, ``stop``."""
        # A period that starts on the row that ends a gap runs from the last close before the gap.
        has_start = self._any_close_known[first] or self._any_asset_present[first]
        if not has_start or not self._any_close_known[stop]:
            raise ValueError(
                "That period starts or ends where no asset had a price, so its loss is not known. "
                "Give dates with prices."
            )
        book = self._book
        log_returns = self._log_prices[first + 1 : stop + 1] - self._log_prices[first]
        simple_returns = to_simple_return(log_returns.T)
        running_losses = -book.signed_gross * book.simple_return(simple_returns)
        final_returns = book.position_returns(simple_returns[:, -1:], self._names)[0]
        losses = -book.signed_gross * final_returns * book.position_shares(self._names)

        is_filled = self._is_filled_close[first] | self._is_filled_close[stop]
        start, end = self._labels[[first, stop - 1]]
        return Replay(
            start=start,
            end=end,
            loss=float(running_losses[-1]),
            losses=losses.rename("loss"),
            path=pd.Series(running_losses, self._labels[first:stop], name="loss"),
            filled=self._names[book.columns[is_filled]].tolist(),
        )

    def worst(self, count: int, length: int) -> list[Replay]:
        """Return up to ``count`` periods of ``length`` steps with the largest losses.

        They are chosen greedily, the worst first, so that no two overlap.
        """
        book = self._book
        step_rows = np.flatnonzero(self._is_book_step)
        stops = step_rows[length - 1 :] + 1
        firsts = step_rows[: len(stops)]
        log_returns = self._log_prices[stops] - self._log_prices[firsts]
        losses = -book.signed_gross * book.simple_return(to_simple_return(log_returns.T))

        absolute_weights = np.abs(book.weights)
        is_filled = self._is_filled_close[firsts] | self._is_filled_close[stops]
        filled_weights = is_filled @ absolute_weights
        losses[filled_weights > _LARGEST_FILLED_SHARE * absolute_weights.sum()] = -np.inf

        replays: list[Replay] = []
        while len(replays) < count and losses.max(initial=0) > 0:
            worst = int(losses.argmax())
            replays.append(self.replay(int(firsts[worst]), int(stops[worst])))
            overlapping = slice(max(worst - length + 1, 0), worst + length)
            losses[overlapping] = -np.inf
        return replays


def _find_absences(priced: Flags) -> Flags:
    """Flag the rows before an asset's listing, and those in a gap that is no holiday."""
    is_absent = np.zeros(priced.shape, dtype=bool)
    for asset in np.flatnonzero(~priced.all(axis=0)):
        rows = np.flatnonzero(priced[:, asset])
        gap_starts = np.append(0, rows + 1)
        gap_stops = np.append(rows, len(priced))
        is_absence = gap_stops - gap_starts > _LONGEST_HOLIDAY_ROWS
        is_absence[0] = gap_stops[0] > 0
        for start, stop in zip(gap_starts[is_absence], gap_stops[is_absence], strict=True):
            is_absent[start:stop, asset] = True
    return is_absent


def _find_unknown_closes(is_absent: Flags, priced: Flags) -> Flags:
    """Flag the unknown closes before each row and after the last, in shape (n_rows + 1, n_assets).

    The close before an asset's first return is known: it is the price that the return runs from.
    """
    is_unknown = np.vstack([is_absent[:1], is_absent])
    listed = np.flatnonzero(priced.any(axis=0))
    first_return_rows = priced.argmax(axis=0)[listed]
    is_unknown[first_return_rows, listed] = False
    return is_unknown


def _expected_moves(moves: Floats, is_absent: Flags, covariance: Floats) -> Floats:
    """Return each absent move's mean given the others in its row, and 0 in the other cells.

    ``moves``, ``is_absent`` and the result have shape (n_rows, n_assets).
    """
    # The return that ends a gap covers all of it, and says little of its own row.
    is_unknown = is_absent.copy()
    is_unknown[1:] |= is_absent[:-1]

    rows = is_absent.any(axis=1)
    volatility = np.sqrt(np.diag(covariance))
    standardised = np.where(is_unknown[rows], np.nan, moves[rows] / volatility)
    filled = GaussianImputer(to_correlation(covariance), _IMPUTATION_RIDGE).fill(standardised)
    expected = np.zeros(moves.shape)
    expected[rows] = np.where(is_absent[rows], filled * volatility, 0.0)
    return expected


def _fill_absences(moves: Floats, expected: Floats, is_absent: Flags) -> Floats:
    """Add the expected moves, and take their sum off the return that ends each gap."""
    filled = moves + expected
    for asset in np.flatnonzero(is_absent.any(axis=0)):
        edges = np.flatnonzero(np.diff(is_absent[:, asset], prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2):
            lies_between_prices = start > 0 and stop < len(moves)
            if lies_between_prices:
                filled[stop, asset] -= expected[start:stop, asset].sum()
    return filled
