"""Columns that say how large the next move may be. Each uses only what was known before its step.

They have no unit, and are 0 where their input is missing. ``docs/size.md`` lists them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, Ints, label_text, warn
from skforecast_bn.data import (
    DAY,
    Clock,
    as_frame,
    as_prices,
    as_series,
    check_not_prices,
    has_labels,
    price_columns,
)
from skforecast_bn.features._averages import average, before, long_average, standardised
from skforecast_bn.features._exog import latest_known, match_undated
from skforecast_bn.features._lateness import stale_rows
from skforecast_bn.features._seasonality import calendar_columns, known_columns, rhythm_columns

PREFIX = "size_"
# The keyword that brings each column.
SOURCES = {
    **dict.fromkeys(["days_closed", "holiday", "year_end", "new_year"], "prices"),
    **dict.fromkeys(["season", "earnings", "last_range", "recent_ranges", "volume"], "prices"),
    **dict.fromkeys(["implied", "implied_trend", "implied_change"], "implied"),
    **dict.fromkeys(["last_realized", "recent_realized", "longer_realized"], "realized"),
    **dict.fromkeys(["log_variance_1", "log_variance_5", "log_variance_22"], "realized"),
    **dict.fromkeys(["market_move", "market_impact", "market_trend"], "market"),
}
_TOO_OLD = 12 * DAY  # Longer than any holiday. An older value counts as missing.
_WILDEST = 12  # Times the recent values. More is a bad tick, and would linger in the averages.
Columns = Iterator[tuple[str, Floats]]


def factor_of_column(column: str) -> str | None:
    """Return the node that a column of ``X`` holds, if it is a size column."""
    name = column.removeprefix(PREFIX)
    return name if name != column and source_of(name) else None


def source_of(node: str) -> str | None:
    """Return the keyword that brings a node."""
    return "known" if node.startswith("known_") else SOURCES.get(node)


@dataclass(frozen=True)
class VolatilityInputs:
    """The keywords of ``make_windows`` that bring size columns."""

    prices: Any = None
    implied: Any = None
    realized: Any = None
    market: Any = None
    known: Any = None

    def given(self) -> list[str]:
        """Name the keywords that were given."""
        return [name for name, value in vars(self).items() if value is not None]

    def columns(
        self, returns: Any, series: pd.Series, clock: Clock, window: int, horizon: int = 1
    ) -> dict[str, Floats]:
        """Return each node's value for every step of ``clock``, which may go on past ``series``.

        ``series`` is ``returns`` once read. With a ``horizon``, the calendar and the known values
        are those of the target, and the rest those of the first step that is not yet seen.
        """
        target = _Target(returns, series, clock, window)
        ahead, past = dict[str, Floats](), dict[str, Floats]()
        if self.prices is not None:
            ahead |= calendar_columns(clock)
            past |= rhythm_columns(clock, target.surprises) if horizon == 1 else {}
            past |= _bars(self.prices, target)
        if self.implied is not None:
            past |= _implied(self.implied, target)
        if self.realized is not None:
            past |= _realized(self.realized, target)
        if self.market is not None:
            past |= _market(self.market, target)
        if self.known is not None:
            ahead |= known_columns(self.known, clock)
        every = {name: np.roll(column, 1 - horizon) for name, column in ahead.items()} | past
        return {name: np.where(np.isfinite(x), x, 0.0) for name, x in every.items()}


class _Target:
    """The steps that get the columns."""

    def __init__(self, returns: Any, series: pd.Series, clock: Clock, window: int) -> None:
        self.returns, self.series, self.clock, self.window = returns, series, clock, window
        future = np.full(len(clock.labels) - len(series), np.nan)
        self.surprises = np.append(standardised(series.to_numpy()), future)

    def read(self, values: Any, name: str, labelled: bool) -> pd.Series:
        """Read another series, without its gaps."""
        series = as_series(values, name, allow_nan=True)
        if not (self.clock.dated or Clock(series.index).dated):
            both = labelled and has_labels(self.returns)
            series = match_undated(name, series, both, self.returns, self.series.index)
        return series.dropna()

    def places(self, series: pd.Series, name: str) -> Ints:
        """Return the position of the last value known before each step, or -1 if none is recent."""
        if series.empty:
            return np.full(len(self.clock.labels), -1)
        latest = latest_known(series, name, self.clock, self.series.to_numpy())
        source = Clock(series.index)
        stale = stale_rows(name, source, self.clock, len(self.series), latest)
        latest[stale] = -1
        if source.dated:
            oldest = max(_TOO_OLD, 2.5 * max(source.step.length, self.clock.step.length))
            latest[self.clock.wall - source.wall[latest] > oldest] = -1
            if latest[len(self.series) - 1] < 0 and not len(stale):
                # A series that goes on after a gap ends on a date that has no bearing here.
                ends_early = source.wall[-1] < self.clock.wall[len(self.series) - 1]
                ending = f", and ends on {label_text(series.index[-1])}" if ends_early else ""
                warn(
                    f"{name} has no recent value on {label_text(self.series.index[-1])}{ending}. "
                    "Rows without one do without it."
                )
        return latest

    def level(self, values: Floats, decay: float) -> Floats:
        """Return the log of a measure of size, smoothed, over its own long average."""
        typical = np.exp(before(average(np.log(values), 0.9)))
        capped = np.minimum(values, np.nan_to_num(_WILDEST * typical, nan=np.inf))
        return np.log(average(capped, decay) / long_average(capped, self.window))


def _at(values: Floats, places: Ints) -> Floats:
    return np.append(values, np.nan)[places]


def _positive(series: pd.Series, name: str) -> pd.Series:
    if (series < 0).any():
        raise ValueError(
            f"{name} is negative at {label_text(series.index[(series < 0).argmax()])}. Give its "
            "level, not its change or its log."
        )
    return series[series > 0]


def _bars(prices: Any, target: _Target) -> Columns:
    frame = as_frame(prices, "prices")
    columns = price_columns(frame, "prices")
    if not columns:
        as_prices(frame)  # One unnamed column is a close. Several are refused.
    measures = {}
    if "high" in columns and "low" in columns:
        high, low = (as_series(frame[columns[k]], k, allow_nan=True) for k in ("high", "low"))
        measures["range"] = np.log((high / low).where((low > 0) & (high > low)))
    if "volume" in columns:
        volume = as_series(frame[columns["volume"]], "volume", allow_nan=True)
        measures["volume"] = np.log(volume.where(volume > 0))
    if not measures:
        return
    rows = pd.Series(np.arange(len(frame), dtype=float), frame.index)
    # Bars that were joined to longer closes end in empty cells.
    measured = [columns[role] for role in ("high", "low", "volume") if role in columns]
    filled = np.flatnonzero(frame[measured].notna().any(axis=1))
    if len(filled):
        rows.iloc[filled[-1] + 1 :] = np.nan
    own = rows.dropna().index.get_indexer(target.series.index)
    # The series' own bars are matched row for row, whatever their dates mean.
    if own[0] >= 0 and (np.diff(own) == 1).all():
        places = np.append(own - 1, np.full(len(target.surprises) - len(own), own[-1]))
    else:
        rows = target.read(rows, "prices", labelled=True)
        places = target.places(rows, "prices")
    for name, measure in measures.items():
        values = measure.to_numpy()
        seen = np.where(np.isnan(values), np.nan, 0)
        if name == "volume":
            yield name, _at((values - before(average(values, 0.95))).clip(-3, 3), places)
        else:
            yield "last_range", _at(target.level(values, 0) + seen, places)
            # The average outlasts a missing row or two.
            fresh = np.where(average(np.isnan(values).astype(float), 0.85) < 0.5, 0, np.nan)
            yield "recent_ranges", _at(target.level(values, 0.85) + fresh, places)


def _implied(implied: Any, target: _Target) -> Columns:
    series = _positive(target.read(implied, "implied", has_labels(implied)), "implied")
    places, logs = target.places(series, "implied"), np.log(series.to_numpy())
    yield "implied", _at(target.level(series.to_numpy(), 0), places)
    yield "implied_trend", _at((logs - before(average(logs, 0.9))).clip(-1, 1), places)
    yield "implied_change", _at((logs - before(logs)).clip(-1, 1), places)


def _realized(realized: Any, target: _Target) -> Columns:
    series = _positive(target.read(realized, "realized", has_labels(realized)), "realized")
    places, sizes = target.places(series, "realized"), np.sqrt(series.to_numpy())
    for name, decay in (("last", 0), ("recent", 0.6), ("longer", 0.85)):
        yield f"{name}_realized", _at(target.level(sizes, decay), places)
    for span in (1, 5, 22):
        means = np.log(series).rolling(span, min_periods=1).mean().to_numpy()
        yield f"log_variance_{span}", _at(means, places)


def _market(market: Any, target: _Target) -> Columns:
    series = target.read(market, "market", has_labels(market))
    check_not_prices(series.to_numpy(), "market")
    places, moves = target.places(series, "market"), np.nan_to_num(standardised(series.to_numpy()))
    # All that it did since the row before, which is nothing if it was closed.
    count = np.maximum(np.diff(places, prepend=places[0]), 1)
    move = np.diff(_at(np.cumsum(moves), places), prepend=np.nan) / np.sqrt(count)
    slope = before(average(move * target.surprises, 0.998) / (average(move**2, 0.998) + 1e-9))
    impact = np.log1p((slope.clip(-1, 1) * move) ** 2)
    yield "market_move", np.abs(move) - 1
    yield "market_impact", impact - before(average(impact, 0.998))
    yield "market_trend", _at(average(moves, 0.85), places)
