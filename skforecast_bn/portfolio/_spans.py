"""The span of every return in a panel: as it turned out, as it was forecast, and in coming steps.

A span is a return's variance in units of one trading step's. ``_schedule`` has its formula.
"""

from dataclasses import dataclass

import numpy as np

from skforecast_bn._utils import Floats
from skforecast_bn.portfolio._numeric import Flags
from skforecast_bn.portfolio._panel import Panel
from skforecast_bn.portfolio._schedule import LONGEST_HOLIDAY, Gaps, Schedule, due_to_trade
from skforecast_bn.portfolio._timeline import Timeline


@dataclass(frozen=True)
class Spans:
    """Each asset's span on each row, in two parts of shape (n_rows, n_assets).

    Attributes
    ----------
    shared : ndarray
        The part since the last row in which any asset traded.
    backlog : ndarray
        The part before that, which an asset catches up on after it was closed and others were not.
    """

    shared: Floats
    backlog: Floats

    def __getitem__(self, rows: int | slice | np.ndarray) -> "Spans":
        return Spans(self.shared[rows], self.backlog[rows])

    @property
    def total(self) -> Floats:
        """The whole span of each return."""
        return self.shared + self.backlog

    def zero_unless(self, moves: Flags) -> "Spans":
        """Set to zero the cells in which the asset does not move."""
        return Spans(self.shared * moves, self.backlog * moves)


def realised_spans(panel: Panel, schedules: list[Schedule]) -> Spans:
    """Return the span that each asset's return has on each row, or would have if priced there."""
    # Most assets of a panel trade alike, so their gaps are measured once.
    gaps_by_key: dict[tuple[bytes, int, bytes], Gaps] = {}

    def span_since_last(priced_rows: Flags, schedule: Schedule) -> Floats:
        key = (schedule.key, schedule.usually_missed, priced_rows.tobytes())
        if key not in gaps_by_key:
            gaps_by_key[key] = schedule.gaps(priced_rows, panel.timeline)
        return schedule.span(gaps_by_key[key])

    priced = panel.priced
    any_priced = priced.any(axis=1)
    shared = np.empty(priced.shape, order="F")
    total = np.empty(priced.shape, order="F")
    for asset, schedule in enumerate(schedules):
        total[:, asset] = span_since_last(priced[:, asset], schedule)
        since_any_traded = span_since_last(any_priced, schedule)
        shared[:, asset] = np.minimum(since_any_traded, total[:, asset])
    return Spans(shared, backlog=total - shared)


def expected_spans(panel: Panel, schedules: list[Schedule]) -> Spans:
    """Return the spans that are forecast for each row, before it is known which assets are priced.

    Nobody knows when a halt will end. So a halted asset, like a monthly fund, has a span of 1.
    """
    spans = realised_spans(panel, schedules)
    priced = panel.priced
    for asset, schedule in enumerate(schedules):
        is_halted = schedule.gaps(priced[:, asset], panel.timeline).missed > LONGEST_HOLIDAY
        awaits_a_price = is_halted | schedule.is_infrequent
        spans.shared[awaits_a_price, asset] = 1
        spans.backlog[awaits_a_price, asset] = 0
    return spans.zero_unless(due_to_trade(panel.timeline, schedules))


def future_spans(
    panel: Panel, schedules: list[Schedule], future: Timeline, is_open: Flags
) -> Spans:
    """Return the spans of the steps after a panel, as far as they show in prices by the last one.

    ``is_open`` and the result have shape (n_steps, n_assets). A fund that follows a coin moves
    through the weekend, but only if it is priced after it. What an asset missed during a halt, or
    since a monthly price, lies in the past and is left out.
    """
    timeline = panel.timeline.followed_by(future)
    last_row = len(panel) - 1
    last_priced_rows = last_row - panel.priced[::-1].argmax(axis=0)
    shared = np.empty(is_open.shape)
    backlog = np.zeros(is_open.shape)
    for asset, schedule in enumerate(schedules):
        # The first interval runs from the asset's last price to the panel's last row. Each of the
        # others ends at a future step.
        bounds = np.append(last_priced_rows[asset], np.arange(last_row, len(timeline)))
        elapsed = schedule.elapsed(timeline[bounds])
        trading_steps = np.diff(elapsed.trading_steps)
        closures = np.diff(elapsed.closures)

        past_gap = Gaps(missed=trading_steps[0], closures=closures[0])
        if past_gap.missed <= LONGEST_HOLIDAY and not schedule.is_infrequent:
            backlog[0, asset] = schedule.span(past_gap) - 1

        # A trading step that lies between two rows, or on which the asset is shut, is a holiday.
        open_steps = is_open[:, asset].astype(int)
        holidays = np.maximum(trading_steps[1:] - open_steps, 0)
        while_shut = schedule.holiday_weight * holidays + schedule.closure_weight * closures[1:]
        shared[:, asset] = open_steps + while_shut

    is_priced_by_the_end = np.logical_or.accumulate(is_open[::-1], axis=0)[::-1]
    return Spans(shared, backlog).zero_unless(is_priced_by_the_end)
