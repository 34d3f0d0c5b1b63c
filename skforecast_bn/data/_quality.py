"""Warnings that prices or returns are not what their user takes them for.

The checks look at the whole series, and only warn or refuse. They change no value, so nothing
passes from them into a forecast.
"""

from collections.abc import Collection, Hashable, Mapping

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, Ints, QualityWarning, choices, in_all, label_text, warn
from skforecast_bn.data._cleaning import LARGE_MOVE, LONGEST_BAD_TICK, Cleaner
from skforecast_bn.data._clock import Clock
from skforecast_bn.data._suspects import TIGHT_TOLERANCE, Jump, Suspect, find_jumps, find_suspects
from skforecast_bn.data._validation import closing_prices, has_close

_MIN_RETURNS = 20  # A shorter series does not show what is usual.
_MAX_ZERO_SHARE = 0.5  # With more zero returns, a model can put the risk far too low.
_CONSTANT_TOLERANCE = 1e-12  # Returns that differ by this share differ only by rounding.

# Splits.
_MORE_THAN_DIVIDEND = 0.2  # A close that moves this much more than the adjusted close has split.
_NEAR_TOTAL_LOSS = np.log(20)  # Read as a simple return, hardly any real log return gives this.
_MAX_ANNUAL_MOVE = 2  # No market's usual move is 200% a year, so larger returns are in percent.

# Panels.
_MAX_DESCRIBED_ASSETS = 3  # Further assets are only named, to keep the warnings few.

# Prices that were filled in where none was due, as for a fund that is priced once a week.
_MIN_FILLED_SHARE = 0.05  # Of the rows. Filling even one day a week repeats more prices than that.
_SHORTEST_CYCLE = 4  # Rows from one price of a fund to the next. A week may have a holiday.
_MIN_ON_TIME_SHARE = 0.8  # Of a fund's prices, those that keep its cycle. Thin trading keeps none.
_CYCLE_PARTS = 3  # A price is on time if it is at most a third of a cycle early or late.
_MAX_CYCLES_MISSED = 3.5  # A longer wait for a fund's price is a stale run.
_CLOSED_CHANGE_SHARE = 0.02  # How often a price moves though its market is closed, at the most.
_HOURS_IN_WEEK = 7 * 24

# Positive values that are not returns.
_MAX_CHANGE_RATIO = 0.6  # Of the changes' standard deviation to the values'. Returns give 1.4.
_MAX_RATIO_RANGE = 0.4  # Price ratios lie closer together than this from the 10% to the 90% point,
_MAX_RATIO_OFFSET = 0.05  # and their median is this near to 1, or in proportion to 100.

_USE_ADJUSTED_PRICES = "Use adjusted prices."


def check_prices(prices: pd.DataFrame, prefix: str = "") -> None:
    """Warn of likely errors in one asset's prices.

    The columns have the names that ``read_prices`` gives. Each warning starts with ``prefix``.
    """
    if not has_close(set(prices)):
        return
    close = closing_prices(prices)
    moves = _log_moves(close.to_numpy())
    volume = None
    if "volume" in prices:
        volume = prices["volume"].to_numpy()
    clock = Clock(prices.index)

    notes = _describe_series(moves, Cleaner.of(moves), clock)
    suspects = _as_suspects(find_jumps(moves, volume), clock)
    if close.name == "adj_close":
        advice = "The adjusted close has it too: correct the earlier prices."
        notes += _describe_suspects(suspects, advice)
        if "close" in prices:
            notes += _describe_splits_in_raw_close(prices["close"], moves, clock)
    else:
        notes += _describe_suspects(suspects, _USE_ADJUSTED_PRICES)
    for note in notes:
        warn(prefix + note, QualityWarning)


def check_returns(
    returns: pd.Series,
    splits: bool = True,
    cleaner: Cleaner | None = None,
    *,
    clock: Clock | None = None,
) -> None:
    """Warn of likely errors in returns of any unit.

    Parameters
    ----------
    returns : Series
        Log or simple returns, as fractions or in percent, oldest first.
    splits : bool, default=True
        Whether to look for splits and failed quotes too.
    cleaner : Cleaner, optional
        The series' cleaner, if the caller has it already.
    clock : Clock, optional
        The series' clock, if the caller has it already.
    """
    values = returns.to_numpy()
    if clock is None:
        clock = Clock(returns.index)
    cleaner = cleaner or Cleaner.of(values)

    notes = _describe_series(values, cleaner, clock)
    if splits and np.nanmax(np.abs(values), initial=0) > LARGE_MOVE * cleaner.usual_move:
        annual_move = cleaner.usual_move * np.sqrt(clock.per_year)
        unit = 100 if annual_move > _MAX_ANNUAL_MOVE else 1
        jumps = _jumps_in_log_or_simple_returns(values / unit)
        notes += _describe_suspects(_as_suspects(jumps, clock), _USE_ADJUSTED_PRICES)
    for note in notes:
        warn(note, QualityWarning)


def check_not_prices(values: Floats, name: str, *, ratios: bool = True) -> None:
    """Warn when supposed returns move like a level. With ``ratios``, refuse price ratios too."""
    if len(values) < _MIN_RETURNS or not 0 < values.min() < values.max():
        return
    if np.diff(values).std() < _MAX_CHANGE_RATIO * values.std():
        warn(
            f"The values of {name} look like prices, not returns: all are positive and each is "
            "close to the one before. Convert prices with log_returns()."
        )
    elif ratios:
        _check_not_price_ratios(values, name)


def _check_not_price_ratios(values: Floats, name: str) -> None:
    """Refuse positive values that gather around 1, and warn of those that gather around 100."""
    low, median, high = np.quantile(values, [0.1, 0.5, 0.9])
    for par in (1, 100):
        is_narrow = high - low < _MAX_RATIO_RANGE * par
        is_centred = low <= par <= high and abs(median / par - 1) < _MAX_RATIO_OFFSET
        if not (is_narrow and is_centred):
            continue
        message = (
            f"The values of {name} look like ratios of prices, not returns: all are positive and "
            f"near {par}. Subtract {par}, or use log_returns() on the prices."
        )
        if par == 1:
            raise ValueError(message)
        warn(message)  # Other things than ratios lie near 100.


# Panels.


def check_panel(
    closes: pd.DataFrame,
    prefix: str = "",
    volumes: Mapping[Hashable, pd.Series] | None = None,
    assets: Collection[Hashable] | None = None,
) -> None:
    """Warn of likely errors in the closes of many assets: a few in full, and the rest by name.

    A constant column is no error, and neither is one that is priced less often than the others.

    Parameters
    ----------
    closes : DataFrame of shape (n_rows, n_assets)
        Positive prices, oldest first, with NaN for gaps.
    prefix : str, default=""
        The start of each warning, such as the name of a file.
    volumes : mapping of asset to Series, optional
        Shares traded, for any of the assets.
    assets : collection, optional
        The columns to examine. The others then serve only as their peers.
    """
    clock = Clock(closes.index)

    # With a row for each asset, each one's returns are contiguous in memory.
    prices = closes.to_numpy().T
    returns = np.full(prices.shape, np.nan)
    notes: dict[Hashable, list[str]] = {}
    for position, asset in enumerate(closes.columns):
        rows = np.flatnonzero(~np.isnan(prices[position]))
        if len(rows) < 2:
            continue
        moves = _log_moves(prices[position][rows])
        returns[position][rows] = 100 * moves
        is_examined = assets is None or asset in assets
        if is_examined and not _is_constant(moves[1:]):
            asset_notes = _describe_panel_column(moves, rows, clock)
            if asset_notes:
                notes[asset] = asset_notes

    panel = pd.DataFrame(returns.T, closes.index, closes.columns, copy=False)
    suspects = find_suspects(panel, volumes, assets)
    _warn_by_asset(_with_suspects(notes, suspects), prefix)


def _describe_panel_column(moves: Floats, rows: Ints, panel_clock: Clock) -> list[str]:
    """Describe the halts, bad ticks and stale prices of the asset that is priced in ``rows``."""
    is_quoted = ~_is_filled_in(moves, rows, panel_clock)
    rows = rows[is_quoted]
    moves = moves[is_quoted]
    cleaner = Cleaner.of(moves)
    # Most assets pass these quick screens, and need no clock of their own.
    if not panel_clock.may_have_halts(rows) and not _may_have_bad_prices(moves, cleaner):
        return []
    clock = panel_clock
    if len(rows) < len(panel_clock.labels):
        clock = Clock(panel_clock.labels[rows])
    return _describe_series(moves, cleaner, clock, in_panel=True)


def _may_have_bad_prices(moves: Floats, cleaner: Cleaner) -> bool:
    """Whether a series has two large moves close together, many zeros, or a stale run."""
    large = np.flatnonzero(np.abs(moves) > LARGE_MOVE * cleaner.usual_move)
    if (np.diff(large) <= LONGEST_BAD_TICK).any():
        return True
    n_zeros = np.count_nonzero(moves == 0)
    if n_zeros > _MAX_ZERO_SHARE * len(moves) / 2:
        return True
    if n_zeros < cleaner.min_stale_run:
        return False
    starts, _ = cleaner.stale_runs(moves)
    return bool(len(starts))


def _is_filled_in(moves: Floats, rows: Ints, panel_clock: Clock) -> np.ndarray:
    """Say which of a column's rows only repeat its price, at a time when none was due."""
    is_repeat = moves == 0
    if is_repeat.mean() < _MIN_FILLED_SHARE:
        return np.zeros_like(is_repeat)
    if _is_priced_in_a_cycle(is_repeat):
        return is_repeat
    if not panel_clock.dated:
        return np.zeros_like(is_repeat)

    # Otherwise the market may be closed at certain hours of the week, such as the weekend's.
    hours = panel_clock.local_times.to_numpy("datetime64[h]").view(np.int64)
    hour_of_week = hours[rows] % _HOURS_IN_WEEK
    n_rows = np.bincount(hour_of_week)
    n_changes = np.bincount(hour_of_week, weights=~is_repeat)
    # A price that hardly moves at any time is stale, and has no weekend.
    if not (n_changes > n_rows / 2).any():
        return np.zeros_like(is_repeat)
    change_share = 1 - is_repeat.mean()
    is_closed = n_changes <= _CLOSED_CHANGE_SHARE * n_rows * change_share
    return is_repeat & is_closed[hour_of_week]


def _is_priced_in_a_cycle(is_repeat: np.ndarray) -> bool:
    """Whether new prices come at regular waits of several rows, as a weekly fund's do."""
    waits = np.diff(np.flatnonzero(~is_repeat), append=len(is_repeat))
    cycle = np.median(waits)
    if cycle < _SHORTEST_CYCLE or waits.max() > _MAX_CYCLES_MISSED * cycle:
        return False
    # The first and the last wait are cut short by the ends of the table.
    on_time = np.abs(waits[1:-1] - cycle) <= cycle / _CYCLE_PARTS
    return bool(len(on_time) > 1 and on_time.mean() >= _MIN_ON_TIME_SHARE)


def _with_suspects(
    notes: Mapping[Hashable, list[str]], suspects: list[Suspect]
) -> dict[Hashable, list[str]]:
    """Add the splits and failed quotes to each asset's notes, and put the assets in order."""
    # A late suspect sways today's risk the most, so its asset comes first.
    assets = [suspect.asset for suspect in reversed(suspects)]
    assets.extend(notes)
    all_notes = {}
    for asset in dict.fromkeys(assets):
        asset_suspects = [suspect for suspect in suspects if suspect.asset == asset]
        suspect_notes = _describe_suspects(asset_suspects, _USE_ADJUSTED_PRICES)
        all_notes[asset] = notes.get(asset, []) + suspect_notes
    return all_notes


def _warn_by_asset(notes: Mapping[Hashable, list[str]], prefix: str) -> None:
    """Give the notes of the first few assets, and only the names of the others."""
    assets = [asset for asset in notes if notes[asset]]
    for asset in assets[:_MAX_DESCRIBED_ASSETS]:
        for note in notes[asset]:
            warn(f"{prefix}{asset}: {note}", QualityWarning)
    others = assets[_MAX_DESCRIBED_ASSETS:]
    if others:
        warn(
            f"{prefix}{len(others)} more assets have such errors: "
            f"{choices(others, quoted=False)}. Read one alone to see its own.",
            QualityWarning,
        )


# Splits and failed quotes.


def _jumps_in_log_or_simple_returns(fractions: Floats) -> list[Jump]:
    """Find suspect jumps in returns that may be log returns or simple ones."""
    jump_by_row = {jump.row: jump for jump in find_jumps(fractions)}
    if np.nanmin(fractions) <= -1:  # No simple return loses everything.
        return list(jump_by_row.values())
    for jump in find_jumps(np.log1p(fractions)):
        # A second interpretation is a second chance of a false alarm, so it must be a clear case.
        is_clear = jump.distance_to_split < TIGHT_TOLERANCE or abs(jump.move) > _NEAR_TOTAL_LOSS
        if not is_clear:
            continue
        as_log_return = jump_by_row.get(jump.row)
        if as_log_return is None or jump.distance_to_split < as_log_return.distance_to_split:
            jump_by_row[jump.row] = jump
    return [jump_by_row[row] for row in sorted(jump_by_row)]


def _describe_splits_in_raw_close(
    raw_close: pd.Series, adjusted_moves: Floats, clock: Clock
) -> list[str]:
    """Describe the splits that the close has and the adjusted close does not."""
    raw_moves = _log_moves(raw_close.to_numpy())
    is_adjusted = np.abs(raw_moves - adjusted_moves) > _MORE_THAN_DIVIDEND
    jumps = find_jumps(raw_moves)
    splits = [jump for jump in jumps if jump.kind == "split" and is_adjusted[jump.row]]
    advice = f"{_USE_ADJUSTED_PRICES} The column adj_close has them."
    return _describe_suspects(_as_suspects(splits, clock), advice)


def _as_suspects(jumps: list[Jump], clock: Clock) -> list[Suspect]:
    return [jump.as_suspect(asset=None, date=_row_label(clock, jump.row)) for jump in jumps]


def _describe_suspects(suspects: list[Suspect], split_advice: str) -> list[str]:
    """Describe one asset's latest split, and the first of its failed quotes."""
    splits = [suspect for suspect in suspects if suspect.kind == "split"]
    quotes = [suspect for suspect in suspects if suspect.kind == "quote"]
    notes = []
    if splits:
        latest = splits[-1]
        notes.append(
            f"The price changes by a factor of {latest.factor:.3g} on {label_text(latest.date)}"
            f"{in_all(len(splits))}, which looks like an unadjusted split or a change of unit. "
            "Taken as a real move, it would overstate the risk and distort the returns. "
            f"{split_advice}"
        )
    if quotes:
        first = quotes[0]
        notes.append(
            f"The price changes by a factor of {first.factor:.3g} on {label_text(first.date)}, "
            "just as the series ends, which looks like a failed quote. Taken as a real move, it "
            "would overstate the risk. Check the prices from that date on."
        )
    return notes


# Halts, bad ticks and stale prices.


def _describe_series(
    moves: Floats, cleaner: Cleaner, clock: Clock, in_panel: bool = False
) -> list[str]:
    """Describe a series' halts, bad ticks and stale prices. A missing move is NaN.

    A panel may go to any model, so its notes do not say what a fit does with the error.
    """
    notes = _describe_halts(clock)
    observed = moves[~np.isnan(moves)]
    if len(observed) < _MIN_RETURNS:
        return notes
    span = f"from {_row_text(clock, 0)} to {_row_text(clock, -1)}"
    if _is_constant(observed):
        notes.append(f"The returns are constant {span}, so a model of them shows no risk at all.")
        return notes

    notes += _describe_bad_ticks(moves, cleaner, clock, in_panel)
    starts, stops = cleaner.stale_runs(moves)
    notes += _describe_stale_runs(starts, stops, clock, in_panel)

    n_stale = int((stops - starts).sum())
    zero_share = (np.sum(observed == 0) - n_stale) / (len(observed) - n_stale)
    if zero_share > _MAX_ZERO_SHARE:
        notes.append(
            f"{zero_share:.0%} of the returns {span} are exactly zero, as with a coarse tick or "
            "thin trading. A model can then put the risk far too low. Use a longer step."
        )
    return notes


def _describe_halts(clock: Clock) -> list[str]:
    """Describe the longest gap in the dates, if any is longer than a holiday."""
    halts = clock.halts()
    if not len(halts):
        return []
    gaps = clock.local_times[halts] - clock.local_times[halts - 1]
    row_after = halts[gaps.argmax()]
    note = (
        f"There is a gap of {gaps.max().days} days from {_row_text(clock, row_after - 1)} to "
        f"{_row_text(clock, row_after)}{in_all(len(halts))}. Taken as one {clock.step.noun}'s, as "
        "a model of a single series takes it, the return across it would overstate the risk."
    )
    return [note]


def _describe_bad_ticks(moves: Floats, cleaner: Cleaner, clock: Clock, in_panel: bool) -> list[str]:
    """Describe the largest bad tick, if there is one."""
    ticks = cleaner.bad_ticks(moves[np.newaxis])
    if not len(ticks.first):
        return []
    largest = np.abs(moves[ticks.first]).argmax()
    if in_panel:
        effect = "Taken as two real moves, it would overstate the risk."
    else:
        effect = (
            "Fits and forecasts leave it out, but scores, backtests and alarms count it as two "
            "huge moves."
        )
    note = (
        f"The price jumps on {_row_text(clock, ticks.first[largest])} and is back on "
        f"{_row_text(clock, ticks.second[largest])}{in_all(len(ticks.first))}, which looks like a "
        f"bad tick. {effect} Correct or drop that price."
    )
    return [note]


def _describe_stale_runs(starts: Ints, stops: Ints, clock: Clock, in_panel: bool) -> list[str]:
    """Describe the longest stale run, if there is one."""
    if not len(starts):
        return []
    longest = (stops - starts).argmax()
    start = starts[longest]
    stop = stops[longest]
    if in_panel:
        effect = "Taken as calm, that would understate the risk. Empty those cells."
    else:
        effect = (
            "Fits and forecasts leave that out, but scores, backtests and alarms count it as calm. "
            "Drop those rows."
        )
    note = (
        f"The price does not move for {clock.step.counted(stop - start)}, from "
        f"{_row_text(clock, start)} to {_row_text(clock, stop - 1)}{in_all(len(starts))}, "
        f"which looks like stale prices, a peg or a halt. {effect}"
    )
    return [note]


def _log_moves(prices: Floats) -> Floats:
    """Return each row's decimal log return. The first row has NaN."""
    return np.append(np.nan, np.diff(np.log(prices)))


def _is_constant(moves: Floats) -> bool:
    return bool(np.ptp(moves) <= _CONSTANT_TOLERANCE * abs(moves[0]))


def _row_label(clock: Clock, row: int) -> Hashable:
    """Return a row's date, or its label if it has no date."""
    if clock.dated:
        return clock.dates[row]
    return clock.labels[row]


def _row_text(clock: Clock, row: int) -> str:
    return label_text(_row_label(clock, row))
