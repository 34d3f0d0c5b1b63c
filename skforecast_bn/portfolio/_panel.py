"""Rows of returns in time, and how much time each return covers."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skforecast_bn._utils import Floats, Ints, stored
from skforecast_bn.portfolio._schedule import LONGEST_HOLIDAY, Flags, Schedule, Timeline


@stored("panel")
@dataclass(frozen=True)
class Panel:
    """Percent log returns of shape (n_rows, n_assets), with NaN for no price, and their times."""

    returns: Floats
    timeline: Timeline

    def __len__(self) -> int:
        return len(self.returns)

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        return replace(self, returns=self.returns[rows], timeline=self.timeline[rows])

    def columns(self, assets: Ints) -> Self:
        """Keep some assets."""
        if np.array_equal(assets, np.arange(self.returns.shape[1])):
            return self
        return replace(self, returns=self.returns[:, assets])

    def without_repeats(self, schedules: list[Schedule]) -> Self:
        """Empty the cells that only repeat an earlier price."""
        returns = self.returns.copy(order="F")
        for column, schedule in zip(returns.T, schedules, strict=True):
            column[~schedule.priced(column, self.timeline)] = np.nan
        return replace(self, returns=returns)

    @property
    def priced(self) -> Any:
        """Which cells have a return."""
        return ~np.isnan(self.returns)

    def traded(self) -> Self:
        """Keep the rows in which some asset has a return."""
        rows = self.priced.any(axis=1)
        return self if rows.all() else self[rows]

    def traded_since(self, n_rows: int) -> Ints:
        """Count the rows with a return, from each of the last ``n_rows`` rows to the end."""
        traded = self[-n_rows:].priced.any(axis=1)
        return np.cumsum(traded[::-1])[::-1]

    def starts_with(self, other: "Panel") -> bool:
        """Whether the first rows are those of another panel."""
        head = self[: len(other)]
        same_times = np.array_equal(head.timeline.ticks, other.timeline.ticks)
        return same_times and np.array_equal(head.returns, other.returns, equal_nan=True)

    def after(self, history: "Panel") -> Self:
        """Put the rows of ``history`` that came before these in front, if they lead up to them."""
        if not len(history) or self.timeline.kind != history.timeline.kind:
            return self
        if self.timeline.dated:
            earlier = history[history.timeline.ticks < self.timeline.ticks[0]]
            if not len(earlier) or self.timeline.follows_a_halt(earlier.timeline):
                return self
            timeline = earlier.timeline.joined(self.timeline)
        else:
            earlier = history[: _first_match(history.returns, self.returns)]
            timeline = Timeline.undated(len(earlier) + len(self))
        return replace(self, returns=np.vstack([earlier.returns, self.returns]), timeline=timeline)


def _first_match(history: Floats, rows: Floats) -> int:
    """Find where undated rows start in ``history``. If they are new, that is after its end."""
    first = np.nan_to_num(rows[0])
    for start in np.flatnonzero((np.nan_to_num(history) == first).all(axis=1)).tolist():
        length = min(len(history) - start, len(rows), 5)  # One row of zeros would match by chance.
        if np.array_equal(history[start : start + length], rows[:length], equal_nan=True):
            return int(start)
    return len(history)


@dataclass(frozen=True)
class Spans:
    """The variance of each asset's return on each row, in sessions, of shape (n_rows, n_assets).

    ``shared`` is the part since the last row in which any asset traded. ``backlog`` is the part
    before that, which an asset catches up on after it was closed and others were not.
    """

    shared: Floats
    backlog: Floats

    def __getitem__(self, rows: int | slice | np.ndarray) -> "Spans":
        return Spans(self.shared[rows], self.backlog[rows])

    def where(self, moves: Flags) -> "Spans":
        """Set to zero the cells that do not move."""
        return Spans(self.shared * moves, self.backlog * moves)


def spans_of(panel: Panel, schedules: list[Schedule]) -> Spans:
    """Return the spans that the assets' returns have on each row, or would have if priced there."""
    priced = panel.priced
    any_priced = priced.any(axis=1)
    shared = np.empty(priced.shape, order="F")
    total = np.empty(priced.shape, order="F")
    known: dict[
        tuple[bytes, int, bytes], tuple[Ints, Ints]
    ] = {}  # Most assets of a panel trade alike.

    def spans(schedule: Schedule, rows: Flags) -> Floats:
        key = (schedule.pattern, schedule.usually_missed, rows.tobytes())
        if key not in known:
            known[key] = schedule.gaps(rows, panel.timeline)
        return schedule.span(*known[key])

    for asset, schedule in enumerate(schedules):
        total[:, asset] = spans(schedule, priced[:, asset])
        shared[:, asset] = np.minimum(spans(schedule, any_priced), total[:, asset])
    return Spans(shared, total - shared)


def spans_due(panel: Panel, schedules: list[Schedule]) -> Spans:
    """Return the spans that are forecast for each row, before it is known which assets are priced.

    Nobody knows when a halt will end. So a halted asset, like a monthly fund, bears one session.
    """
    spans = spans_of(panel, schedules)
    is_open = np.column_stack([each.is_open(panel.timeline) for each in schedules])
    priced = panel.priced
    for asset, schedule in enumerate(schedules):
        missed = schedule.gaps(priced[:, asset], panel.timeline)[0]
        waiting = schedule.slow | (missed > LONGEST_HOLIDAY)
        spans.shared[waiting, asset] = 1
        spans.backlog[waiting, asset] = 0
    return spans.where(is_open)


def spans_ahead(panel: Panel, schedules: list[Schedule], ahead: Timeline, is_open: Flags) -> Spans:
    """Return the spans of the steps after a panel, as far as they show in prices by the last one.

    A fund that follows a coin moves through the weekend, but only if it is priced after it. What
    an asset missed during a halt, or since a monthly price, lies in the past and is left out.
    """
    timeline = panel.timeline.joined(ahead)
    last = len(panel) - 1
    last_priced = last - panel.priced[::-1].argmax(axis=0)
    priced_later = np.logical_or.accumulate(is_open[::-1], axis=0)[::-1]
    shared = np.empty(is_open.shape)
    backlog = np.zeros(is_open.shape)
    for asset, schedule in enumerate(schedules):
        rows = np.r_[last_priced[asset], last : len(timeline)]
        sessions, closures = np.diff(schedule.counters(timeline[rows]))
        # A session that lies between two steps, or on which the asset is shut, is a holiday.
        holidays = np.maximum(sessions[1:] - is_open[:, asset], 0)
        shut = schedule.holiday_weight * holidays + schedule.closure_weight * closures[1:]
        shared[:, asset] = is_open[:, asset] + shut
        if sessions[0] <= LONGEST_HOLIDAY and not schedule.slow:
            backlog[0, asset] = schedule.span(sessions[0], closures[0]) - 1
    return Spans(shared, backlog).where(priced_later)
