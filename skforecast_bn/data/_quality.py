"""Signs that prices or returns are not what their user takes them for."""

from collections.abc import Collection, Hashable, Iterator, Mapping

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, Ints, QualityWarning, choices, in_all, label_text, warn
from skforecast_bn.data._cleaning import Cleaner
from skforecast_bn.data._clock import Clock
from skforecast_bn.data._suspects import NEAR, Jump, Suspect, find_jumps, find_suspects
from skforecast_bn.data._validation import closing_prices

_FEWEST = 20  # A shorter series does not show what is usual.
_MOST_ASSETS = 3
_MOSTLY_ZERO = 0.5
_LARGE = 6  # Usual moves. Nothing smaller stands out as a fault.
_LONGEST_HOLIDAY = 14 * 86_400  # Seconds.
_MORE_THAN_DIVIDEND = 0.2  # A close that moves this much more than the adjusted close has split.
_NEAR_TOTAL_LOSS = np.log(20)  # Read as a simple return, hardly any real log return gives this.
_SHORTEST_CYCLE = 4  # Rows from one price of a fund to the next. A week may have a holiday.
_MOSTLY_ON_TIME = 0.8  # The share of a fund's prices that keep its cycle. Thin trading keeps none.
_MOST_CYCLES_MISSED = 3.5  # A longer wait for a fund's price is a stale stretch.
_FEWEST_FILLED = 0.05  # Of the rows. Filling even one day a week repeats more prices than that.
_HARDLY_EVER = 0.02  # The share of days on which a price moves though its market is closed.


def check_prices(prices: pd.DataFrame, prefix: str = "") -> None:
    """Warn of faults in a frame of prices under the reader's names."""
    if not {"close", "adj_close"} & set(prices):
        return
    close = closing_prices(prices)
    moves = _log_moves(close.to_numpy())
    volume = prices["volume"].to_numpy() if "volume" in prices else None
    clock = Clock(prices.index)
    notes = list(_faults(moves, Cleaner.of(moves), clock))
    suspects = _dated(find_jumps(moves, volume), clock)
    if close.name == "adj_close":
        notes += _describe(suspects, "The adjusted close has it too: correct the earlier prices.")
    else:
        notes += _describe(suspects)
    if close.name == "adj_close" and "close" in prices:
        raw = _log_moves(prices["close"].to_numpy())
        adjusted_away = np.abs(raw - moves) > _MORE_THAN_DIVIDEND
        splits = [x for x in find_jumps(raw) if x.kind == "split" and adjusted_away[x.row]]
        advice = "Use adjusted prices. The column adj_close has them."
        notes += _describe(_dated(splits, clock), advice)
    for note in notes:
        warn(prefix + note, QualityWarning)


def check_panel(
    closes: pd.DataFrame,
    prefix: str = "",
    volumes: Mapping[Hashable, pd.Series] | None = None,
    assets: Collection[Hashable] | None = None,
) -> None:
    """Warn of faults in the closes of many assets: a few in full, and the rest by name.

    A constant column is no fault, and neither is one that is priced less often than the others.
    If ``assets`` are named, the other columns serve only as their peers.
    """
    clock = Clock(closes.index)
    seconds = clock.wall.to_numpy("datetime64[s]").view(np.int64) if clock.dated else None
    returns = np.full(closes.shape[::-1], np.nan)
    notes: dict[Hashable, list[str]] = {}
    for name, column, percent in zip(closes.columns, closes.to_numpy().T, returns, strict=True):
        rows = np.flatnonzero(~np.isnan(column))
        if len(rows) < 2:
            continue
        moves = _log_moves(column[rows])
        percent[rows] = 100 * moves
        if _is_constant(moves[1:]) or (assets is not None and name not in assets):
            continue
        priced = ~_is_filled(moves, rows, clock)
        rows = rows[priced]
        moves = moves[priced]
        faults = Cleaner.of(moves)
        has_gap = seconds is not None and (np.diff(seconds[rows]) > _LONGEST_HOLIDAY).any()
        if has_gap or _may_have_faults(moves, faults):
            own_clock = clock if len(rows) == len(closes) else Clock(closes.index[rows])
            notes[name] = list(_faults(moves, faults, own_clock, in_panel=True))
    panel = pd.DataFrame(returns.T, closes.index, closes.columns, copy=False)
    suspects = find_suspects(panel, volumes, assets)
    # A late suspect sways today's risk the most, so its asset is named first.
    found = {}
    for name in dict.fromkeys([*(x.asset for x in reversed(suspects)), *notes]):
        own = [suspect for suspect in suspects if suspect.asset == name]
        found[name] = notes.get(name, []) + _describe(own)
    faulty = [name for name in found if found[name]]
    for name in faulty[:_MOST_ASSETS]:
        for note in found[name]:
            warn(f"{prefix}{name}: {note}", QualityWarning)
    others = faulty[_MOST_ASSETS:]
    if others:
        warn(
            f"{prefix}{len(others)} more assets have such faults: "
            f"{choices(others, quoted=False)}. Read one alone to see its own.",
            QualityWarning,
        )


def check_returns(returns: pd.Series, splits: bool = True, faults: Cleaner | None = None) -> None:
    """Warn of faults in returns of any unit."""
    values = returns.to_numpy()
    clock = Clock(returns.index)
    faults = faults or Cleaner.of(values)
    notes = list(_faults(values, faults, clock))
    if splits and np.nanmax(np.abs(values), initial=0) > _LARGE * faults.usual_move:
        # No market moves by 200% a year on a usual step, so larger returns are in percent.
        unit = 100 if faults.usual_move * np.sqrt(clock.per_year) > 2 else 1
        notes += _describe(_dated(_jumps_in_either_form(values / unit), clock))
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


def _log_moves(prices: Floats) -> Floats:
    """Return each row's decimal log return. The first row has none."""
    return np.append(np.nan, np.diff(np.log(prices)))


def _is_constant(moves: Floats) -> bool:
    return bool(np.ptp(moves) <= 1e-12 * abs(moves[0]))


def _is_filled(moves: Floats, rows: Ints, clock: Clock) -> np.ndarray:
    """Say which of a column's rows only repeat its price, at a time when none was due."""
    repeated = moves == 0
    if repeated.mean() < _FEWEST_FILLED:
        return np.zeros_like(repeated)
    waits = np.diff(np.flatnonzero(~repeated), append=len(moves))
    cycle = np.median(waits)
    # The first and the last wait are cut short by the ends of the table.
    on_time = np.abs(waits[1:-1] - cycle) <= cycle / 3
    keeps_cycle = len(on_time) > 1 and on_time.mean() >= _MOSTLY_ON_TIME
    if keeps_cycle and cycle >= _SHORTEST_CYCLE and waits.max() <= _MOST_CYCLES_MISSED * cycle:
        return repeated
    if not clock.dated:
        return np.zeros_like(repeated)
    hour_of_week = clock.wall.to_numpy("datetime64[h]").view(np.int64)[rows] % (7 * 24)
    counts = np.bincount(hour_of_week)
    changes = np.bincount(hour_of_week, weights=~repeated)
    # A price that hardly moves at any time is stale, and has no weekend.
    closed = changes <= _HARDLY_EVER * counts * (1 - repeated.mean())
    return repeated & closed[hour_of_week] & (changes > counts / 2).any()


def _may_have_faults(moves: Floats, faults: Cleaner) -> bool:
    """Whether a series needs a closer look. Most show at a glance that they do not."""
    large = np.flatnonzero(np.abs(moves) > _LARGE * faults.usual_move)
    zeros = np.count_nonzero(moves == 0)
    if (np.diff(large) <= 3).any() or zeros > _MOSTLY_ZERO * len(moves) / 2:
        return True
    return bool(zeros >= faults.stale and len(faults.stale_runs(moves)[0]))


def _jumps_in_either_form(decimal: Floats) -> list[Jump]:
    """Find suspect moves in returns that may be log returns or simple ones."""
    found = {jump.row: jump for jump in find_jumps(decimal)}
    if np.nanmin(decimal) <= -1:  # No simple return loses everything.
        return list(found.values())
    for jump in find_jumps(np.log1p(decimal)):
        # A second reading is a second chance of a false alarm, so it must be a clear case.
        clear = jump.miss < NEAR or abs(jump.move) > _NEAR_TOTAL_LOSS
        if clear and (jump.row not in found or jump.miss < found[jump.row].miss):
            found[jump.row] = jump
    return [found[row] for row in sorted(found)]


def _label(clock: Clock, row: int) -> Hashable:
    return (clock.dates if clock.dated else clock.labels)[row]


def _date(clock: Clock, row: int) -> str:
    return label_text(_label(clock, row))


def _dated(jumps: list[Jump], clock: Clock) -> list[Suspect]:
    return [
        Suspect(None, _label(clock, x.row), x.kind, float(np.exp(x.move)), 100 * x.corrected)
        for x in jumps
    ]


def _describe(suspects: list[Suspect], advice: str = "Use adjusted prices.") -> list[str]:
    """Describe one asset's latest split, and the first of its failed quotes."""
    splits = [suspect for suspect in suspects if suspect.kind == "split"]
    quotes = [suspect for suspect in suspects if suspect.kind == "quote"]
    notes = []
    if splits:
        notes.append(
            f"The price changes by a factor of {splits[-1].factor:.3g} on "
            f"{label_text(splits[-1].date)}{in_all(len(splits))}, which looks like an unadjusted "
            "split or a change of unit. Taken as a real move, it would overstate the risk and "
            f"distort the returns. {advice}"
        )
    if quotes:
        notes.append(
            f"The price changes by a factor of {quotes[0].factor:.3g} on "
            f"{label_text(quotes[0].date)}, just as the series ends, which looks like a failed "
            "quote. Taken as a real move, it would overstate the risk. Check the prices from that "
            "date on."
        )
    return notes


def _faults(moves: Floats, faults: Cleaner, clock: Clock, in_panel: bool = False) -> Iterator[str]:
    """Describe halts, ticks and stale prices. A missing move is NaN.

    A panel may go to any model, so its notes do not say what a fit does with the fault.
    """
    step = clock.step
    seen = moves[~np.isnan(moves)]
    halts = clock.halts()
    if len(halts):
        gaps = clock.wall[halts] - clock.wall[halts - 1]
        k = halts[gaps.argmax()]
        yield (
            f"There is a gap of {gaps.max().days} days from {_date(clock, k - 1)} to "
            f"{_date(clock, k)}{in_all(len(halts))}. Taken as one {step.noun}'s, as a model of a "
            "single series takes it, the return across it would overstate the risk."
        )
    if len(seen) < _FEWEST:
        return
    span = f"from {_date(clock, 0)} to {_date(clock, -1)}"
    if _is_constant(seen):
        yield f"The returns are constant {span}, so a model of them shows no risk at all."
        return
    _, first, second, _ = faults.ticks(moves[None])
    if len(first):
        k = np.abs(moves[first]).argmax()
        effect = (
            "Fits and forecasts leave it out, but scores, backtests and alarms count it as two "
            "huge moves."
        )
        if in_panel:
            effect = "Taken as two real moves, it would overstate the risk."
        yield (
            f"The price jumps on {_date(clock, first[k])} and is back on "
            f"{_date(clock, second[k])}{in_all(len(first))}, which looks like a bad tick. {effect} "
            "Correct or drop that price."
        )
    starts, stops = faults.stale_runs(moves)
    if len(starts):
        k = (stops - starts).argmax()
        effect = (
            "Fits and forecasts leave that out, but scores, backtests and alarms count it as calm. "
            "Drop those rows."
        )
        if in_panel:
            effect = "Taken as calm, that would understate the risk. Empty those cells."
        yield (
            f"The price does not move for {step.counted(stops[k] - starts[k])}, from "
            f"{_date(clock, starts[k])} to {_date(clock, stops[k] - 1)}{in_all(len(starts))}, "
            f"which looks like stale prices, a peg or a halt. {effect}"
        )
    stale = int((stops - starts).sum())
    share = (np.sum(seen == 0) - stale) / (len(seen) - stale)
    if share > _MOSTLY_ZERO:
        yield (
            f"{share:.0%} of the returns {span} are exactly zero, as with a coarse tick or thin "
            "trading. A model can then put the risk far too low. Use a longer step."
        )
