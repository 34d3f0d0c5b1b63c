"""Jumps that no market made and that have not come back: unadjusted splits and failed quotes."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, Ints
from skforecast_bn.data._cleaning import Cleaner

_FACTORS = np.array([1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100, 200, 1000])
_SMALL_FACTOR = 2.5  # Real crashes often go this far, so up to here only a close hit counts.

# Sizes of a jump, as log price ratios.
_SMALLEST_JUMP = 0.3  # Below a 3-for-2 split, real news is far more common than any split.
_WILD = np.log(4)  # Such a jump is suspect even off a usual factor, unless news explains it.
_BEYOND_NEWS = np.log(9)  # Only the volume can show that such a jump was real.

# Sizes of a jump, in mean absolute returns.
_OVER_USUAL = 6  # Of the whole series. Nothing smaller stands out.
_OVER_NEIGHBOURS = 8  # Of the rows around it.
_OUT_OF_CALM = 20  # Of those rows too. Above it, the day's own return hardly blurs the factor.

# How far a jump may land from a split's factor, since the price also makes its own move that day.
NEAR = 0.03
_FAIRLY_NEAR = 0.06
_LOOSELY_NEAR = 0.08
_ORDINARY_DAY = 4  # Mean absolute returns, or about three standard deviations.

# Signs of news.
_PANIC = 2.5  # Volume, or the moves after a jump, this many times those before it.
_SELL_OFF = 0.15  # An ordinary bad day moves no peer this far, and an ordinary week no asset.
_SHARE_OF_JUMP = 0.2  # A move that is a smaller part of the jump does not make it plausible.
_CLOSEST_PEERS = 5  # About one sector of a large panel.
_WEEK, _MONTH, _YEAR = 5, 20, 250  # Rows.

_LAST_QUOTES = 3  # As many as a bad tick may last. A level that holds for longer is the new one.
_LIVELIEST = 0.15  # A series with a larger mean move is no price, and may jump by anything.
_MOST_JUMPS = 1000  # Of one series. The bound keeps the work small on input that is no price.


@dataclass(frozen=True)
class Suspect:
    """A return that is likely a fault of the data.

    Attributes
    ----------
    asset : hashable
        The column's name.
    date : hashable
        The row's label.
    kind : {"split", "quote"}
        An unadjusted split, reverse split or change of unit, or else a failed last quote.
    factor : float
        The price on that date over the price before.
    corrected : float
        The percent log return to use in its place: what is left once the split's factor is taken
        out, or NaN for a failed quote.
    """

    asset: Hashable
    date: Hashable
    kind: str
    factor: float
    corrected: float


@dataclass(frozen=True)
class Jump:
    """A suspect move of one series. ``move`` and ``corrected`` are decimal log returns."""

    row: int
    kind: str
    move: float
    corrected: float

    @property
    def miss(self) -> float:
        """How far the move lands from a usual split's factor."""
        return float(_miss(self.move))


@dataclass(frozen=True)
class _Peers:
    """A panel of percent log returns, as seen from one column, which has a return in ``rows``."""

    panel: Floats
    column: int
    rows: Ints

    def expected_move(self, position: int) -> float:
        """Return the asset's beta times the median move of the others, on one of its rows."""
        moves = self._moves(position)
        moves = moves[_is_real(moves)]
        own, others = self._year_before(position)
        if not len(moves) or len(own) < _MONTH:
            return 0.0
        market = others.mean(axis=1)
        if not market.any():
            return 0.0
        beta = own @ market / (market @ market)
        return float(beta * np.median(moves))

    def largest_move(self, position: int, direction: float) -> float:
        """Return the closest peers' largest move in one direction, on a row or one beside it."""
        own, others = self._year_before(position)
        # Signs give a correlation that no fault can sway.
        closeness = np.sign(own) @ np.sign(others)
        closest = np.argsort(-closeness)[:_CLOSEST_PEERS]
        largest = 0.0
        for nearby in range(max(position - 1, 0), min(position + 2, len(self.rows))):
            moves = self._moves(nearby)[closest]
            largest = np.max(direction * moves[_is_real(moves)], initial=largest)
        return float(largest)

    def _moves(self, position: int) -> Floats:
        """Return each peer's move over the rows that one of the asset's returns spans."""
        last = self.rows[position]
        first = self.rows[position - 1] + 1 if position else last
        span = np.delete(self.panel[first : last + 1], self.column, axis=1) / 100
        return np.where(np.isnan(span).all(axis=0), np.nan, np.nansum(span, axis=0))

    def _year_before(self, position: int) -> tuple[Floats, Floats]:
        """Return the asset's earlier returns and the others', with gaps as 0 and jumps cut."""
        rows = self.rows[max(position - _YEAR, 0) : position]
        past = np.nan_to_num(self.panel[rows] / 100).clip(-_SELL_OFF, _SELL_OFF)
        return past[:, self.column], np.delete(past, self.column, axis=1)


def find_suspects(
    returns: pd.DataFrame,
    volumes: Mapping[Hashable, pd.Series] | None = None,
    assets: Collection[Hashable] | None = None,
) -> list[Suspect]:
    """Find the unadjusted splits and the failed last quotes in a panel.

    A jump counts as real if it comes with signs of news: heavy volume, a sell-off in the closest
    peers or in the week before, or wild days after it. A jump that comes straight back is a bad
    tick, and is not listed. Later rows are evidence too, so give only those that may be known.

    Parameters
    ----------
    returns : DataFrame of shape (n_rows, n_assets)
        Percent log returns, oldest first, with NaN for gaps.
    volumes : mapping of asset to Series, optional
        Shares traded, under the labels of ``returns``, for any of the assets.
    assets : collection, optional
        The columns to examine. The default is all. Every column serves as a peer.

    Returns
    -------
    list of Suspect
        In date order.
    """
    panel = returns.to_numpy(dtype=np.float64, na_value=np.nan)
    # These reductions skip NaN and make no copy of the panel.
    highest = np.fmax.reduce(panel, axis=0, initial=0)
    lowest = np.fmin.reduce(panel, axis=0, initial=0)
    has_jump = np.maximum(highest, -lowest) > 100 * _SMALLEST_JUMP
    if assets is not None:
        has_jump &= returns.columns.isin(list(assets))
    found = []
    for column in np.flatnonzero(has_jump).tolist():
        asset = returns.columns[column]
        rows = np.flatnonzero(np.isfinite(panel[:, column]))
        volume = None
        if volumes is not None and asset in volumes:
            traded = volumes[asset].reindex(returns.index[rows])
            volume = traded.to_numpy(dtype=np.float64, na_value=np.nan)
        peers = _Peers(panel, column, rows) if panel.shape[1] > 1 else None
        for jump in find_jumps(panel[rows, column] / 100, volume, peers):
            row = rows[jump.row]
            factor = float(np.exp(jump.move))
            suspect = Suspect(asset, returns.index[row], jump.kind, factor, 100 * jump.corrected)
            found.append((row, suspect))
    found.sort(key=lambda pair: pair[0])
    return [suspect for _, suspect in found]


def find_jumps(
    moves: Floats, volume: Floats | None = None, peers: _Peers | None = None
) -> list[Jump]:
    """Find the suspect moves among one asset's decimal log returns. The first may be NaN."""
    if not (np.abs(moves) > _SMALLEST_JUMP).any():
        return []
    faults = Cleaner.of(moves)
    rows = np.flatnonzero(np.abs(moves) > max(_SMALLEST_JUMP, _OVER_USUAL * faults.usual_move))
    _, tick_starts, tick_ends, _ = faults.ticks(moves[None])
    rows = np.setdiff1d(rows, np.append(tick_starts, tick_ends))[-_MOST_JUMPS:]
    local_sizes = faults.neighbours(moves[None], np.zeros_like(rows), rows, rows)
    found: list[Jump] = []
    for row, local_size in zip(rows.tolist(), local_sizes, strict=True):
        move = float(moves[row])
        if found and found[-1].kind == "quote":  # A move from a failed quote is no better.
            found.append(Jump(row, "quote", move, np.nan))
            continue
        if abs(move) <= _OVER_NEIGHBOURS * local_size:
            continue
        heavy_volume = _has_heavy_volume(volume, row, move)
        if heavy_volume or _is_amid_news(moves, row, faults.usual_move, peers):
            continue
        factor = _split_factor(moves, row, local_size, heavy_volume is False, peers)
        if factor is None:
            if abs(move) < _WILD or local_size > _LIVELIEST:
                continue
            # Repeats of a price are no new quotes.
            if np.count_nonzero(moves[row:]) <= _LAST_QUOTES:
                found.append(Jump(row, "quote", move, np.nan))
                continue
            if abs(move) <= _OUT_OF_CALM * local_size:  # Only calm speaks for an unusual factor.
                continue
            factor = float(np.round(np.exp(abs(move))))
        corrected = move - np.sign(move) * np.log(factor)
        found.append(Jump(row, "split", move, float(corrected)))
    return found


def _miss(moves: Floats | float) -> Floats:
    """Return how far each move lands from a usual split's factor."""
    return np.abs(np.abs(moves)[..., None] - np.log(_FACTORS)).min(axis=-1)


def _is_real(moves: Floats) -> np.ndarray:
    """Say which of the peers' moves can be evidence, since a peer may split on the same day."""
    plausible = np.abs(moves) < _BEYOND_NEWS
    on_factor = _miss(moves) < NEAR
    if on_factor.sum() > max(plausible.sum() / 2, 1):  # Most of a market does not split at once.
        return plausible
    return plausible & ~on_factor


def _split_factor(
    moves: Floats, row: int, local_size: float, quiet_volume: bool, peers: _Peers | None
) -> float | None:
    """Return the usual factor on which a jump lands, as it is or without the market's part."""
    move = moves[row]
    out_of_calm = abs(move) > _OUT_OF_CALM * local_size
    readings = [move]
    if peers is not None and (out_of_calm or abs(move) > np.log(_SMALL_FACTOR)):
        readings.insert(0, move - peers.expected_move(row))
    for reading in readings:
        misses = np.abs(abs(reading) - np.log(_FACTORS))
        factor = float(_FACTORS[misses.argmin()])
        if move > 0 and not factor.is_integer():  # Reverse splits are by whole numbers.
            continue
        tolerance = NEAR
        if factor > _SMALL_FACTOR or quiet_volume:
            # The loose tolerance already allows for the market's part, so it is given only once.
            tolerance = _LOOSELY_NEAR if reading == move else NEAR
        elif factor >= 2 and out_of_calm:
            tolerance = np.clip(_ORDINARY_DAY * local_size, NEAR, _FAIRLY_NEAR)
        if misses.min() < tolerance:
            return factor
    return None


def _has_heavy_volume(volume: Floats | None, row: int, move: float) -> bool | None:
    """Whether volume rose by far more than a split would multiply the shares, if it is known."""
    if volume is None or not volume[row] > 0:
        return None
    before = volume[max(row - _MONTH, 0) : row]
    before = before[before > 0]
    if not len(before):
        return None
    new_shares = max(np.exp(-move), 1)
    return bool(volume[row] > _PANIC * new_shares * np.median(before))


def _is_amid_news(moves: Floats, row: int, usual_size: float, peers: _Peers | None) -> bool:
    """Whether the asset's other moves, or its peers', show that a jump was real."""
    size = abs(moves[row])
    if size > _BEYOND_NEWS:
        return False
    if _has_aftermath(moves, row, usual_size):
        return True
    if size < np.log(_SMALL_FACTOR) + _LOOSELY_NEAR:
        # A market that makes half such a jump twice more within a year may also make this one.
        year_around = np.abs(moves[max(row - _YEAR, 0) : row + _YEAR])
        if np.sum(year_around > size / 2) > 2:
            return True
    direction = np.sign(moves[row])
    sell_off = max(_SELL_OFF, _SHARE_OF_JUMP * size)
    if direction * np.nansum(moves[max(row - _WEEK, 0) : row]) > sell_off:
        return True
    return peers is not None and peers.largest_move(row, direction) > sell_off


def _has_aftermath(moves: Floats, row: int, usual_size: float) -> bool:
    """Whether the week after a jump was far wilder than the month before it."""
    after = np.abs(moves[row + 1 : row + 1 + _WEEK])
    if not len(after):
        return False
    before = np.abs(moves[max(row - _MONTH, 0) : row])
    size_before = np.nanmean(np.append(before, usual_size))
    # Fewer days must be wilder to show as much.
    needed = _PANIC * size_before * np.sqrt(_WEEK / len(after))
    # Days beside which the jump still comes out of calm do not explain it.
    return bool(np.median(after) > max(needed, abs(moves[row]) / _OUT_OF_CALM))
