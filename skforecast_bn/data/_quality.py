"""Signs that prices or returns are not what their user takes them for."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from skforecast_bn._text import choices, in_all
from skforecast_bn._validation import Floats, QualityWarning, label_text, warn
from skforecast_bn.data._clock import Clock
from skforecast_bn.data._door import closing_prices
from skforecast_bn.data._faults import Faults

_FEWEST = 20  # A shorter series does not show what is usual.
_MOST_ASSETS = 3
_MOSTLY_ZERO = 0.5
_SPLITS = np.array([1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100, 200, 1000])
# How near a move must land to a split's factor. Real crashes reach the small factors, so there
# only a close hit counts, unless quiet volume shows that there was no news.
_NEAR, _FAIRLY_NEAR, _SMALL_SPLIT = 0.03, 0.08, 2.5
_LARGE = 6  # Usual moves. Nothing smaller stands out as a split.
_PANIC = 2.5  # Volume, or the moves after a jump, this many times those before it.


def check_prices(prices: pd.DataFrame, prefix: str = "") -> None:
    """Warn of faults in a frame of prices under the reader's names."""
    if not {"close", "adj_close"} & set(prices):
        return
    close = closing_prices(prices)
    moves = np.append(np.nan, np.diff(np.log(close.to_numpy())))
    volume = prices["volume"].to_numpy() if "volume" in prices else None
    clock = Clock(prices.index)
    faults = Faults.of(moves)
    notes = list(_faults(moves, faults, clock))
    # An adjusted close has had its splits taken out, so a jump in it is real, or a change of unit.
    adjusted = close.name == "adj_close" and "close" in prices
    adjusted = adjusted and not np.allclose(close, prices["close"], equal_nan=True)
    notes += _splits(moves, faults, [moves], clock, volume, smallest=10 if adjusted else 1)
    if adjusted:
        raw = np.append(np.nan, np.diff(np.log(prices["close"].to_numpy())))
        found = _splits(
            raw, faults, [np.where(np.abs(raw - moves) > 0.2, raw, np.nan)], clock, None
        )
        notes += [f"{note} The column adj_close has them." for note in found]
    for note in notes:
        warn(prefix + note, QualityWarning)


def check_panel(closes: pd.DataFrame, prefix: str = "") -> None:
    """Warn of faults in the closes of many assets: a few in full, and the rest by name."""
    found, clock = {}, Clock(closes.index)
    times = clock.wall.to_numpy("datetime64[s]").view(np.int64) if clock.dated else np.empty(0)

    def has_gap(seconds: np.ndarray) -> bool:
        return bool((np.diff(seconds) > 14 * 86_400).any())

    halted = has_gap(times)
    for name, column in zip(closes.columns, closes.to_numpy().T, strict=True):
        seen = np.flatnonzero(~np.isnan(column))
        whole = len(seen) == len(column)
        logs = np.log(column if whole else column[seen])
        moves = np.full(len(seen), np.nan)
        np.subtract(logs[1:], logs[:-1], out=moves[1:])
        faults = Faults.of(moves)
        # Most assets show at a glance that they need no closer look.
        large = np.flatnonzero(np.abs(moves) > _LARGE * faults.size)
        suspect = (np.diff(large) <= 3).any() or (np.abs(moves[large]) > 0.3).any()
        zeros = np.count_nonzero(moves == 0)
        suspect = suspect or zeros > _MOSTLY_ZERO * len(moves) / 2 or not faults.size
        suspect = suspect or (zeros >= faults.stale and len(faults.stale_runs(moves)[0]))
        suspect = suspect or (clock.dated and (halted if whole else has_gap(times[seen])))
        if suspect and len(seen) > 1:
            own = Clock(closes.index[seen])
            if notes := [*_faults(moves, faults, own), *_splits(moves, faults, [moves], own, None)]:
                found[name] = notes
    for name in list(found)[:_MOST_ASSETS]:
        for note in found.pop(name):
            warn(f"{prefix}{name}: {note}", QualityWarning)
    if found:
        warn(
            f"{prefix}{len(found)} more assets have such faults: "
            f"{choices(list(found), quoted=False)}. Read one alone to see its own.",
            QualityWarning,
        )


def check_returns(returns: pd.Series, splits: bool = True, faults: Faults | None = None) -> None:
    """Warn of faults in returns of any unit."""
    values, clock = returns.to_numpy(), Clock(returns.index)
    faults = faults or Faults.of(values)
    notes = list(_faults(values, faults, clock))
    if splits and np.nanmax(np.abs(values), initial=0) > _LARGE * faults.size:
        # No market moves by 200% a year on a usual step, so larger returns are in percent.
        unit = 100 if faults.size * np.sqrt(clock.per_year) > 2 else 1
        decimal, faults = values / unit, Faults(faults.size / unit, faults.stale)
        with np.errstate(invalid="ignore", divide="ignore"):
            notes += _splits(decimal, faults, [decimal, np.log1p(decimal)], clock, None)
    for note in notes:
        warn(note, QualityWarning)


def check_not_prices(values: Floats, name: str, *, ratios: bool = True) -> None:
    """Warn when supposed returns move like a level, and refuse ratios of prices."""
    if len(values) < _FEWEST or not 0 < values.min() < values.max():
        return
    if np.diff(values).std() < 0.6 * values.std():
        warn(
            f"The values of {name} look like prices, not returns: all are positive and each is "
            "close to the one before. Convert prices with log_returns()."
        )
    elif ratios:
        low, middle, high = np.quantile(values, [0.1, 0.5, 0.9])
        for one in (1, 100):
            if low <= one <= high and high - low < 0.4 * one and abs(middle / one - 1) < 0.05:
                message = (
                    f"The values of {name} look like ratios of prices, not returns: all are "
                    f"positive and near {one}. Subtract {one}, or use log_returns() on the prices."
                )
                if one == 1:
                    raise ValueError(message)
                warn(message)  # Other things than ratios lie near 100.


def _date(clock: Clock, row: int) -> str:
    return label_text((clock.dates if clock.dated else clock.labels)[row])


def _faults(moves: Floats, faults: Faults, clock: Clock) -> Iterator[str]:
    """Describe halts, ticks and stale prices. A missing move is NaN."""
    step, seen = clock.step, moves[~np.isnan(moves)]
    if len(halts := clock.halts()):
        gaps = clock.wall[halts] - clock.wall[halts - 1]
        k = halts[gaps.argmax()]
        yield (
            f"There is a gap of {gaps.max().days} days from {_date(clock, k - 1)} to "
            f"{_date(clock, k)}{in_all(len(halts))}. The return across it counts as one "
            f"{step.noun}'s, which overstates the risk."
        )
    if len(seen) < _FEWEST:
        return
    span = f"from {_date(clock, 0)} to {_date(clock, -1)}"
    if np.ptp(seen) <= 1e-12 * abs(seen[0]):
        yield f"The returns are constant {span}, so a model of them shows no risk at all."
        return
    _, first, second, _ = faults.ticks(moves[None])
    if len(first):
        k = np.abs(moves[first]).argmax()
        yield (
            f"The price jumps on {_date(clock, first[k])} and is back on "
            f"{_date(clock, second[k])}{in_all(len(first))}, which looks like a bad tick. Fits and "
            "forecasts leave it out, but scores, backtests and alarms count it as two huge moves. "
            "Correct or drop that price."
        )
    starts, stops = faults.stale_runs(moves)
    if len(starts):
        k = (stops - starts).argmax()
        yield (
            f"The price does not move for {step.counted(stops[k] - starts[k])}, from "
            f"{_date(clock, starts[k])} to {_date(clock, stops[k] - 1)}{in_all(len(starts))}, "
            "which looks like stale prices, a peg or a halt. Fits and forecasts leave that out, "
            "but scores, backtests and alarms count it as calm. Drop those rows."
        )
    stale = int((stops - starts).sum())
    if (share := (np.sum(seen == 0) - stale) / (len(seen) - stale)) > _MOSTLY_ZERO:
        yield (
            f"{share:.0%} of the returns {span} are exactly zero, as with a coarse tick or thin "
            "trading. A model can then put the risk far too low. Use a longer step."
        )


def _splits(
    moves: Floats,
    faults: Faults,
    readings: list[Floats],
    clock: Clock,
    volume: Floats | None,
    smallest: float = 1,
) -> list[str]:
    """Describe jumps that land on a split's factor under one of the readings as log returns."""
    jumps = np.flatnonzero(np.abs(moves) > max(0.3, _LARGE * faults.size))
    if not len(jumps):
        return []
    jumps = np.setdiff1d(jumps, np.concatenate(faults.ticks(moves[None])[1:3]))[:1000]
    calm = faults.neighbours(moves[None], np.zeros_like(jumps), jumps, jumps)
    found = []
    for k in jumps[np.abs(moves[jumps]) > 8 * calm]:
        before, after = np.abs(moves[max(k - 20, 1) : k]), np.abs(moves[k + 1 : k + 6])
        turmoil = len(after) and np.median(after) > _PANIC * np.append(before, faults.size).mean()
        # A market that makes half such a jump twice more within a year may also make this one.
        others = np.abs(np.delete(moves[max(k - 250, 0) : k + 250], min(k, 250)))
        turmoil = turmoil or np.sum(others > abs(moves[k]) / 2) >= 2
        for reading in readings:
            gaps = np.abs(abs(reading[k]) - np.log(_SPLITS))
            factor, panic = _SPLITS[gaps.argmin()], _panic(volume, k, reading[k])
            loose = reading is readings[0] and (factor > _SMALL_SPLIT or panic is False)
            # Reverse splits are by whole numbers.
            news = factor <= _SMALL_SPLIT and (panic or turmoil or (moves[k] > 0 and factor % 1))
            if gaps.min() < (_FAIRLY_NEAR if loose else _NEAR) and factor >= smallest and not news:
                found.append((k, float(np.exp(reading[k]))))
                break
    return [
        f"The price changes by a factor of {ratio:.3g} on {_date(clock, k)}{in_all(len(found))}, "
        "which looks like an unadjusted split. It counts as a real move, which overstates the risk "
        "and distorts the returns. Use adjusted prices."
        for k, ratio in found[:1]
    ]


def _panic(volume: Floats | None, row: int, move: float) -> bool | None:
    """Whether volume rose by far more than a split would multiply the shares, if it is known."""
    before = np.empty(0) if volume is None else volume[max(row - 20, 0) : row]
    if volume is None or not (before > 0).any() or not volume[row] > 0:
        return None
    return bool(volume[row] > _PANIC * max(np.exp(-move), 1) * np.median(before[before > 0]))
