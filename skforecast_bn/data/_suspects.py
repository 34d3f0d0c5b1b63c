"""Jumps that no market made and that have not come back: unadjusted splits and failed quotes.

In this module a move is a decimal log return, and a jump is a large move. A jump is examined in
three steps:

1. It must stand out from the series' usual move, and from the moves around it.
2. It must come without signs of news, such as heavy volume or a sell-off in the asset's peers.
3. It is a split if it lands on a usual split factor. If it does not, and is very large, it is a
   failed quote at the end of the series, and elsewhere a split by an unusual factor.
"""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, Ints
from skforecast_bn.data._cleaning import LARGE_MOVE, LONGEST_BAD_TICK, Cleaner

_SPLIT_FACTORS = np.array(
    [1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100, 200, 1000]
)
_LOG_SPLIT_FACTORS = np.log(_SPLIT_FACTORS)
_SMALL_FACTOR = 2.5  # Real crashes often go this far, so up to here only a close hit counts.

# Magnitudes of a jump, as log price ratios.
_SMALLEST_JUMP = 0.3  # Below a 3-for-2 split, real news is far more common than any split.
_EXTREME_JUMP = np.log(4)  # Suspect even off a usual factor, unless news explains it.
_BEYOND_NEWS = np.log(9)  # Only the volume can show that such a jump was real.

# Magnitudes of a jump, in local moves: the mean absolute return of the rows around it.
_STANDS_OUT = 8  # A smaller jump is not examined.
_OUT_OF_CALM = 20  # Above this, the day's own return hardly blurs the split factor.

# How far a jump may land from a split factor, since the price also makes its own move that day.
TIGHT_TOLERANCE = 0.03  # For small factors, which real crashes also hit.
_MEDIUM_TOLERANCE = 0.06  # The most for a factor of 2 or 2.5 that comes out of calm.
_LOOSE_TOLERANCE = 0.08  # For larger factors, or where the volume speaks against news.
_ORDINARY_DAY = 4  # The day's own move, in local moves: about three standard deviations.

# Signs of news.
_PANIC = 2.5  # Volume, or the moves after a jump, this many times those before it.
_SELL_OFF = 0.15  # An ordinary bad day moves no peer this far, and an ordinary week no asset.
_SHARE_OF_JUMP = 0.2  # A move that is a smaller part of the jump does not make it plausible.
_CLOSEST_PEERS = 5  # About one sector of a large panel.
_MIN_SIMILAR_MOVES = 3  # Of half the jump or more within a year, the jump itself among them.

# Spans, in rows.
_WEEK = 5
_MONTH = 20
_YEAR = 250

_LAST_QUOTES = LONGEST_BAD_TICK  # A level that holds for longer than a bad tick is the new one.
_MAX_LOCAL_MOVE = 0.15  # A series with a larger mean move is no price, and may jump by anything.
_MAX_JUMPS = 1000  # Of one series. The bound keeps the work small on input that is no price.


@dataclass(frozen=True)
class Suspect:
    """A return that is likely an error in the data.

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

    @classmethod
    def split(cls, row: int, move: float, factor: float) -> "Jump":
        """Make a split, or a reverse split if the move is upward, by a factor above 1."""
        corrected = move - np.sign(move) * np.log(factor)
        return cls(row, "split", move, float(corrected))

    @classmethod
    def failed_quote(cls, row: int, move: float) -> "Jump":
        """Make a failed quote, whose true return is not known."""
        return cls(row, "quote", move, np.nan)

    @property
    def distance_to_split(self) -> float:
        """How far the move lands from the nearest usual split factor."""
        return float(_distance_to_split(self.move))

    def as_suspect(self, asset: Hashable, date: Hashable) -> Suspect:
        """Describe the jump for the user, by its price ratio and in percent."""
        return Suspect(asset, date, self.kind, float(np.exp(self.move)), 100 * self.corrected)


class _Volume(Enum):
    """What the volume on the day of a jump was."""

    UNKNOWN = auto()
    ORDINARY = auto()
    HEAVY = auto()


@dataclass(frozen=True)
class _Peers:
    """The other assets of a panel, as evidence about one asset.

    The methods take a ``position`` among the asset's own returns, which is an index of ``rows``.
    """

    panel: Floats  # Percent log returns, of shape (n_rows, n_assets).
    column: int  # The asset's column.
    rows: Ints  # The rows in which the asset has a return.

    def expected_move(self, position: int) -> float:
        """Return the asset's beta times the median move of its peers.

        The beta is that of a regression, without intercept, on the peers' mean in the year before.
        """
        peer_moves = self._peer_moves(position)
        peer_moves = peer_moves[_is_evidence(peer_moves)]
        asset_history, peer_history = self._year_before(position)
        if not len(peer_moves) or len(asset_history) < _MONTH:
            return 0.0
        market = peer_history.mean(axis=1)
        if not market.any():
            return 0.0
        beta = asset_history @ market / (market @ market)
        return float(beta * np.median(peer_moves))

    def largest_move(self, position: int, direction: float) -> float:
        """Return the closest peers' largest move in one direction, on a row or one beside it."""
        asset_history, peer_history = self._year_before(position)
        # Signs give a correlation that no outlier can sway.
        sign_agreement = np.sign(asset_history) @ np.sign(peer_history)
        closest = np.argsort(-sign_agreement)[:_CLOSEST_PEERS]
        largest = 0.0
        for nearby in range(max(position - 1, 0), min(position + 2, len(self.rows))):
            peer_moves = self._peer_moves(nearby)[closest]
            peer_moves = peer_moves[_is_evidence(peer_moves)]
            largest = np.max(direction * peer_moves, initial=largest)
        return float(largest)

    def _peer_moves(self, position: int) -> Floats:
        """Return each peer's move over the rows that one return spans, of shape (n_peers,)."""
        last_row = self.rows[position]
        first_row = self.rows[position - 1] + 1 if position else last_row
        moves = np.delete(self.panel[first_row : last_row + 1], self.column, axis=1) / 100
        has_no_return = np.isnan(moves).all(axis=0)
        return np.where(has_no_return, np.nan, np.nansum(moves, axis=0))

    def _year_before(self, position: int) -> tuple[Floats, Floats]:
        """Return the earlier moves of the asset, (n,), and of its peers, (n, n_peers).

        Gaps count as 0, and jumps are clipped.
        """
        rows = self.rows[max(position - _YEAR, 0) : position]
        history = np.nan_to_num(self.panel[rows] / 100).clip(-_SELL_OFF, _SELL_OFF)
        return history[:, self.column], np.delete(history, self.column, axis=1)


def find_suspects(
    returns: pd.DataFrame,
    volumes: Mapping[Hashable, pd.Series] | None = None,
    assets: Collection[Hashable] | None = None,
) -> list[Suspect]:
    """Find the unadjusted splits and the failed last quotes in a panel.

    A jump counts as real if it comes with signs of news: heavy volume, a sell-off in the closest
    peers or in the week before, or volatile days after it. A jump that comes straight back is a bad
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

    Examples
    --------
    >>> import numpy as np
    >>> import skforecast_bn as bn
    >>> from skforecast_bn.data import find_suspects
    >>> returns = bn.log_returns(bn.load_sp500()[["close"]])
    >>> returns.loc["2017-06-01"] -= 100 * np.log(2)  # A 2-for-1 split.
    >>> [suspect] = find_suspects(returns)
    >>> print(f"{suspect.date:%Y-%m-%d} {suspect.kind} {suspect.factor:.1f}")
    2017-06-01 split 0.5
    """
    panel = returns.to_numpy(dtype=np.float64, na_value=np.nan)
    # These reductions skip NaN and make no copy of the panel.
    highest = np.fmax.reduce(panel, axis=0, initial=0)
    lowest = np.fmin.reduce(panel, axis=0, initial=0)
    has_jump = np.maximum(highest, -lowest) > 100 * _SMALLEST_JUMP
    if assets is not None:
        has_jump &= returns.columns.isin(list(assets))

    suspects_by_row: dict[int, list[Suspect]] = {}
    for column in np.flatnonzero(has_jump).tolist():
        asset = returns.columns[column]
        rows = np.flatnonzero(np.isfinite(panel[:, column]))
        moves = panel[rows, column] / 100
        volume = None
        if volumes is not None and asset in volumes:
            traded = volumes[asset].reindex(returns.index[rows])
            volume = traded.to_numpy(dtype=np.float64, na_value=np.nan)
        peers = None
        if panel.shape[1] > 1:
            peers = _Peers(panel, column, rows)
        for jump in find_jumps(moves, volume, peers):
            row = int(rows[jump.row])
            suspect = jump.as_suspect(asset, returns.index[row])
            suspects_by_row.setdefault(row, []).append(suspect)

    suspects = []
    for row in sorted(suspects_by_row):
        suspects += suspects_by_row[row]
    return suspects


def find_jumps(
    moves: Floats, volume: Floats | None = None, peers: _Peers | None = None
) -> list[Jump]:
    """Find the suspect jumps among one asset's decimal log returns. The first may be NaN."""
    if not (np.abs(moves) > _SMALLEST_JUMP).any():
        return []
    cleaner = Cleaner.of(moves)
    one_series = moves[np.newaxis]
    threshold = max(_SMALLEST_JUMP, LARGE_MOVE * cleaner.usual_move)
    large_rows = np.flatnonzero(np.abs(moves) > threshold)
    ticks = cleaner.bad_ticks(one_series)
    tick_rows = np.append(ticks.first, ticks.second)
    rows = np.setdiff1d(large_rows, tick_rows)[-_MAX_JUMPS:]
    local_moves = cleaner.local_moves(one_series, np.zeros_like(rows), first=rows, last=rows)

    jumps: list[Jump] = []
    for row, local_move in zip(rows.tolist(), local_moves, strict=True):
        move = float(moves[row])
        if jumps and jumps[-1].kind == "quote":  # A move from a failed quote is no better.
            jumps.append(Jump.failed_quote(row, move))
            continue
        if abs(move) <= _STANDS_OUT * local_move:
            continue
        day_volume = _classify_volume(volume, row, move)
        if day_volume is _Volume.HEAVY or _is_amid_news(moves, row, cleaner.usual_move, peers):
            continue
        factor = _usual_split_factor(move, row, local_move, day_volume, peers)
        if factor is not None:
            jumps.append(Jump.split(row, move, factor))
            continue
        jump = _jump_off_usual_factors(moves, row, local_move)
        if jump is not None:
            jumps.append(jump)
    return jumps


# Split factors.


def _distance_to_split(moves: Floats | float) -> Floats:
    """Return the least of | |move| - log(factor) | over the usual split factors, for each move."""
    distances = np.abs(np.abs(moves)[..., None] - _LOG_SPLIT_FACTORS)
    return distances.min(axis=-1)


def _usual_split_factor(
    move: float, row: int, local_move: float, day_volume: _Volume, peers: _Peers | None
) -> float | None:
    """Return the usual factor on which a jump lands, without the market's part or as it is."""
    out_of_calm = abs(move) > _OUT_OF_CALM * local_move
    candidates = [move]
    if peers is not None and (out_of_calm or abs(move) > np.log(_SMALL_FACTOR)):
        idiosyncratic_move = move - peers.expected_move(row)
        candidates = [idiosyncratic_move, move]

    for candidate in candidates:
        distances = np.abs(abs(candidate) - _LOG_SPLIT_FACTORS)
        factor = float(_SPLIT_FACTORS[distances.argmin()])
        if move > 0 and not factor.is_integer():  # Reverse splits are by whole numbers.
            continue
        tolerance = TIGHT_TOLERANCE
        if factor > _SMALL_FACTOR or day_volume is _Volume.ORDINARY:
            # The loose tolerance allows for the market's part, so it is not given on top of that.
            if candidate == move:
                tolerance = _LOOSE_TOLERANCE
        elif factor >= 2 and out_of_calm:
            tolerance = np.clip(_ORDINARY_DAY * local_move, TIGHT_TOLERANCE, _MEDIUM_TOLERANCE)
        if distances.min() < tolerance:
            return factor
    return None


def _jump_off_usual_factors(moves: Floats, row: int, local_move: float) -> Jump | None:
    """Classify a jump that lands on no usual factor. Return None if it is taken as real."""
    move = float(moves[row])
    if abs(move) < _EXTREME_JUMP or local_move > _MAX_LOCAL_MOVE:
        return None
    n_quotes_since = np.count_nonzero(moves[row:])  # Repeats of a price are no new quotes.
    if n_quotes_since <= _LAST_QUOTES:
        return Jump.failed_quote(row, move)
    if abs(move) <= _OUT_OF_CALM * local_move:  # Only calm speaks for an unusual factor.
        return None
    whole_factor = float(np.round(np.exp(abs(move))))
    return Jump.split(row, move, whole_factor)


# Signs of news.


def _is_evidence(peer_moves: Floats) -> np.ndarray:
    """Say which of the peers' moves can be taken as real, since a peer may split on that day."""
    plausible = np.abs(peer_moves) < _BEYOND_NEWS
    on_factor = _distance_to_split(peer_moves) < TIGHT_TOLERANCE
    if on_factor.sum() > max(plausible.sum() / 2, 1):  # Most of a market does not split at once.
        return plausible
    return plausible & ~on_factor


def _classify_volume(volume: Floats | None, row: int, move: float) -> _Volume:
    """Say whether the volume rose by far more than a split would multiply the shares."""
    if volume is None or not volume[row] > 0:
        return _Volume.UNKNOWN
    month_before = volume[max(row - _MONTH, 0) : row]
    month_before = month_before[month_before > 0]
    if not len(month_before):
        return _Volume.UNKNOWN
    shares_per_old_share = max(np.exp(-move), 1)
    if volume[row] > _PANIC * shares_per_old_share * np.median(month_before):
        return _Volume.HEAVY
    return _Volume.ORDINARY


def _is_amid_news(moves: Floats, row: int, usual_move: float, peers: _Peers | None) -> bool:
    """Whether the asset's other moves, or its peers', show that a jump was real."""
    magnitude = abs(moves[row])
    if magnitude > _BEYOND_NEWS:
        return False
    if _has_volatile_aftermath(moves, row, usual_move):
        return True
    if magnitude < np.log(_SMALL_FACTOR) + _LOOSE_TOLERANCE:
        # A market that makes half such a jump twice more within a year may also make this one.
        years_around = np.abs(moves[max(row - _YEAR, 0) : row + _YEAR])
        if np.sum(years_around > magnitude / 2) >= _MIN_SIMILAR_MOVES:
            return True
    direction = np.sign(moves[row])
    sell_off = max(_SELL_OFF, _SHARE_OF_JUMP * magnitude)
    week_before = np.nansum(moves[max(row - _WEEK, 0) : row])
    if direction * week_before > sell_off:
        return True
    return peers is not None and peers.largest_move(row, direction) > sell_off


def _has_volatile_aftermath(moves: Floats, row: int, usual_move: float) -> bool:
    """Whether the week after a jump was far more volatile than the month before it."""
    week_after = np.abs(moves[row + 1 : row + 1 + _WEEK])
    if not len(week_after):
        return False
    month_before = np.abs(moves[max(row - _MONTH, 0) : row])
    mean_before = np.nanmean(np.append(month_before, usual_move))
    # Fewer days must be more volatile to show as much.
    panic_level = _PANIC * mean_before * np.sqrt(_WEEK / len(week_after))
    # Days beside which the jump still comes out of calm do not explain it.
    calm_level = abs(moves[row]) / _OUT_OF_CALM
    return bool(np.median(week_after) > max(panic_level, calm_level))
