"""The steps that a forecast covers: who trades in each, and which news reaches whom."""

from dataclasses import dataclass, replace

import numpy as np

from skforecast_bn._utils import Floats, Ints
from skforecast_bn.portfolio._leads import Flow, Sessions
from skforecast_bn.portfolio._panel import Panel, Spans, spans_ahead
from skforecast_bn.portfolio._schedule import Flags, Schedule, Timeline
from skforecast_bn.portfolio._valuation import Book

_MOSTLY_SHUT = 0.75  # Of the gross positions. The rest, and the rates, would show next to no risk.
_SPARE_ROWS = 10  # More than the longest holiday.
_RECENT_ROWS = 5  # A market that has traded in none of these is not waited for.


@dataclass(frozen=True)
class Horizon:
    """The coming rows. ``is_open`` has shape (n_steps, n_assets), and ``spans`` is for the book.

    If the panel's last day is not over, it is the first step, and ``closed_today`` flags the
    sessions that are done. ``rest_of_day`` says that it counts among the book's steps.
    ``scenario_step`` is the first in which all the given assets trade.
    ``reaches[step, k, j]`` says that session j closes after session k in that step.
    """

    is_open: Flags
    spans: Spans
    session_of: Ints
    session_is_open: Flags
    closed_today: Flags
    priced_today: Flags
    reaches: Flags
    scenario_step: int
    rest_of_day: bool

    def __len__(self) -> int:
        return len(self.is_open)

    @property
    def under_way(self) -> bool:
        """Whether the first step is the rest of the last row's day."""
        return bool(self.closed_today.any())

    def spill(self, step: int, assets: Ints, slopes: Floats, news: Floats) -> Floats:
        """Return what a step's ``news`` adds to the pending moves of some assets.

        An asset that trades in the step has the earlier closes in its return already.
        """
        later = self.reaches[step, self.session_of[assets]]
        trades = self.is_open[step, assets] | (self.priced_today[assets] & (step == 0))
        unseen = later | ~trades[:, None]
        return (slopes[assets] * unseen * self.session_is_open[step]) @ news

    def expected(self, flow: Flow, innovations: Floats, news: Floats) -> Floats:
        """Return every asset's total over the steps, given each step's innovations and news."""
        assets = np.arange(self.is_open.shape[1])
        pending = flow.pending[-1].copy()
        total = np.zeros(len(assets))
        for step, is_open in enumerate(self.is_open):
            total += (pending + innovations[step]) * is_open
            pending = pending * ~is_open
            if news.shape[1]:
                pending += self.spill(step, assets, flow.slopes, news[step])
        return total


def plan_horizon(
    panel: Panel,
    schedules: list[Schedule],
    sessions: Sessions,
    book: Book,
    given: list[int],
    steps: int,
) -> Horizon:
    """Lay out ``steps`` steps in which a book trades, after a panel."""
    nodes = book.nodes
    own = panel.columns(nodes)
    still_open = np.zeros(len(schedules), dtype=bool)
    if len(sessions):  # Other markets' closes are news to the book, so their rows count.
        own = own[: np.flatnonzero(panel.priced.any(axis=1))[-1] + 1]
        still_open = _still_open(panel[: len(own)], schedules, sessions)
    else:
        own = own.traded()
    under_way = bool(still_open.any())
    priced_today = panel.priced[len(own) - 1] & under_way

    # The rest of the day is a step if more than the rates are left of the book.
    positions = nodes[book.shares != 0] if book.shares.any() else nodes
    rest_of_day = bool(still_open[positions].any())
    held = [schedules[node] for node in nodes]
    ahead = _trading_steps(own.timeline, held, book.shares, steps - rest_of_day)
    scenario_row = own.timeline[-1:]
    if given and not still_open[given].all():
        firsts = [own.timeline.ahead([schedules[asset]], 1) for asset in given]
        # A scenario in a market that the book does not hold waits for the book's first step.
        firsts += [ahead[:1]] * (not len(sessions))
        scenario_row = max(firsts, key=lambda row: row.ticks[0])
        ahead = ahead.merged(scenario_row)
    if len(sessions) and len(ahead):
        every = own.timeline.ahead(schedules, int(ahead.days[-1] - own.timeline.days[-1]))
        ahead = every[every.days <= ahead.days[-1]]
    if under_way:
        ahead = own.timeline[-1:].joined(ahead)

    is_open = _open_on(ahead, schedules)
    scenario_step = int(np.searchsorted(ahead.ticks, scenario_row.ticks[0]))
    if given:
        is_open[scenario_step, given] = True
    spans = spans_ahead(own[: len(own) - under_way], held, ahead, is_open[:, nodes])
    if under_way:
        is_open[0] = still_open
        spans.shared[0] *= ~priced_today[nodes]
        spans.backlog[0] *= ~priced_today[nodes]
    instants = sessions.instants(ahead)
    reaches = instants[:, None, :] > instants[:, :, None]
    return Horizon(
        is_open,
        spans,
        sessions.of_asset,
        sessions.any_member(is_open),
        sessions.any_member(priced_today),
        priced_today,
        reaches,
        scenario_step,
        rest_of_day,
    )


def _trading_steps(
    timeline: Timeline, held: list[Schedule], shares: Floats, steps: int
) -> Timeline:
    """Return the rows up to the last of ``steps`` steps. A holiday of most of the book is none."""
    if not steps or all(schedule.holidays is None for schedule in held):
        return timeline.ahead(held, steps)
    rows = timeline.ahead(held, 2 * steps + _SPARE_ROWS)
    in_week = _open_on(rows, [replace(schedule, holidays=None) for schedule in held])
    on_holiday = (in_week & ~_open_on(rows, held)) @ np.abs(shares)
    counted = np.cumsum(on_holiday <= _MOSTLY_SHUT * np.abs(shares).sum())
    return rows[: np.searchsorted(counted, steps) + 1]


def _open_on(timeline: Timeline, schedules: list[Schedule]) -> Flags:
    """Say which assets are due to trade on each row."""
    distinct = {schedule.pattern: schedule for schedule in schedules}
    flags = {pattern: schedule.is_open(timeline) for pattern, schedule in distinct.items()}
    return np.column_stack([flags[schedule.pattern] for schedule in schedules])


def _still_open(panel: Panel, schedules: list[Schedule], sessions: Sessions) -> Flags:
    """Flag the assets that are due to close on the last row's day, after all that have."""
    closes = sessions.instants(panel.timeline[-1:])[0]
    done = sessions.any_member(panel[-1:].priced[0])
    if not done.any():
        return np.zeros(len(schedules), dtype=bool)
    later = np.append(closes > closes[done].max(), False)[sessions.of_asset]
    alive = panel[-_RECENT_ROWS:].priced.any(axis=0)
    return np.asarray(later & alive & _open_on(panel.timeline[-1:], schedules)[0])
