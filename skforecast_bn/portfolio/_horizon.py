"""The steps that a forecast covers: who trades in each, and which news reaches whom."""

from dataclasses import dataclass, replace

import numpy as np

from skforecast_bn._utils import Floats, Ints
from skforecast_bn.portfolio._leads import Decomposition
from skforecast_bn.portfolio._numeric import Flags
from skforecast_bn.portfolio._panel import Panel
from skforecast_bn.portfolio._schedule import Schedule, due_to_trade, next_trading_rows
from skforecast_bn.portfolio._sessions import Sessions
from skforecast_bn.portfolio._spans import Spans, future_spans
from skforecast_bn.portfolio._timeline import Timeline
from skforecast_bn.portfolio._valuation import BookPositions

# A holiday of more than this share of the gross positions is no step of the book's. The rest, and
# the rates, would show next to no risk.
_LARGEST_HOLIDAY_SHARE = 0.75
# The search for the book's steps looks at twice as many rows, and so many more. That is more than
# the longest holiday.
_SPARE_ROWS = 10
# A market that has traded in none of so many last rows is not waited for.
_RECENT_ROWS = 5


@dataclass(frozen=True)
class Horizon:
    """The rows after a panel. If the panel's last day is not over, its rest is the first of them.

    There may be more rows than the steps that were asked for, since other markets make news on days
    when the book does not trade.

    Attributes
    ----------
    is_open : ndarray of shape (n_steps, n_assets)
        Whether each of the model's assets trades in each step.
    spans : Spans
        Of the book's columns, in shape (n_steps, n_columns).
    session_of_asset : ndarray of shape (n_assets,)
    session_is_open : ndarray of shape (n_steps, n_sessions)
    closes_later : ndarray of shape (n_steps, n_sessions, n_sessions)
        Cell (step, k, j) is whether session j closes after session k in that step.
    session_closed_today : ndarray of shape (n_sessions,)
        The sessions that are done, if the last day is not over.
    priced_today : ndarray of shape (n_assets,)
        The assets that are done, if the last day is not over.
    scenario_step : int
        The first step in which all the given assets trade.
    counts_rest_of_day : bool
        Whether the rest of the last day is one of the steps that were asked for.
    """

    is_open: Flags
    spans: Spans
    session_of_asset: Ints
    session_is_open: Flags
    closes_later: Flags
    session_closed_today: Flags
    priced_today: Flags
    scenario_step: int
    counts_rest_of_day: bool

    def __len__(self) -> int:
        return len(self.is_open)

    @property
    def starts_within_a_day(self) -> bool:
        """Whether the first step is the rest of the last row's day."""
        return bool(self.session_closed_today.any())

    def pending_from_news(self, step: int, assets: Ints, slopes: Floats, news: Floats) -> Floats:
        """Return what a step's news adds to the pending moves of some assets.

        ``slopes`` has shape (n_assets, n_sessions), and ``news`` (n_sessions, ...). An asset that
        trades in the step has the earlier closes in its return already.
        """
        trades = self.is_open[step, assets]
        if step == 0:
            trades = trades | self.priced_today[assets]
        closes_after_asset = self.closes_later[step, self.session_of_asset[assets]]
        is_unseen = closes_after_asset | ~trades[:, None]
        return (slopes[assets] * is_unseen * self.session_is_open[step]) @ news

    def total_returns(self, past: Decomposition, innovations: Floats, news: Floats) -> Floats:
        """Return every asset's percent log return over all the steps, with its pending moves.

        ``innovations`` has shape (n_steps, n_assets), and ``news`` (n_steps, n_sessions). An
        innovation counts once in each step in which its asset trades, whatever the span.
        """
        assets = np.arange(self.is_open.shape[1])
        pending = past.pending[-1]
        totals = np.zeros(len(assets))
        for step, is_open in enumerate(self.is_open):
            totals += (pending + innovations[step]) * is_open
            pending = pending * ~is_open
            if past.n_sessions:
                pending += self.pending_from_news(step, assets, past.next_slopes, news[step])
        return totals


def plan_horizon(
    panel: Panel,
    schedules: list[Schedule],
    sessions: Sessions,
    book: BookPositions,
    given_assets: list[int],
    steps: int,
) -> Horizon:
    """Lay out the rows after a panel, up to the last of ``steps`` steps in which a book trades."""
    # Find where the past ends, and whether its last day is over.
    book_panel = panel.select(book.columns)
    if len(sessions):  # Other markets' closes are news to the book, so their rows count.
        n_rows = np.flatnonzero(panel.priced.any(axis=1))[-1] + 1
        book_panel = book_panel[:n_rows]
        still_open = _find_still_open(panel[:n_rows], schedules, sessions)
        priced_today = panel.priced[n_rows - 1] & still_open.any()
    else:
        book_panel = book_panel.without_empty_rows()
        still_open = np.zeros(len(schedules), dtype=bool)
        priced_today = np.zeros(len(schedules), dtype=bool)
    starts_within_a_day = bool(still_open.any())
    past_rows = book_panel.timeline
    last_row = past_rows[-1:]

    # The rest of the day is a step if more than the rates are left of the book.
    counts_rest_of_day = bool(still_open[book.step_columns].any())
    n_whole_steps = steps - 1 if counts_rest_of_day else steps
    book_schedules = [schedules[column] for column in book.columns]
    rows = _rows_for_steps(past_rows, book_schedules, book.shares, n_whole_steps)

    scenario_row = last_row
    if given_assets and not still_open[given_assets].all():
        first_rows = [next_trading_rows(past_rows, [schedules[asset]], 1) for asset in given_assets]
        if not len(sessions):
            # A scenario in a market that the book does not hold waits for the book's first step.
            first_rows.append(rows[:1])
        scenario_row = max(first_rows, key=lambda row: row.times[0])
        rows = rows.union(scenario_row)
    if len(sessions) and len(rows):  # Add the days on which only other markets trade.
        last_day = rows.days[-1]
        rows = next_trading_rows(past_rows, schedules, int(last_day - past_rows.days[-1]))
        rows = rows[rows.days <= last_day]
    if starts_within_a_day:  # That day moves from the past to the future.
        rows = last_row.followed_by(rows)
        book_panel = book_panel[:-1]

    is_open = due_to_trade(rows, schedules)
    scenario_step = int(np.searchsorted(rows.times, scenario_row.times[0]))
    if given_assets:
        is_open[scenario_step, given_assets] = True
    spans = future_spans(book_panel, book_schedules, rows, is_open[:, book.columns])
    if starts_within_a_day:
        is_open[0] = still_open
        spans.shared[0, priced_today[book.columns]] = 0
        spans.backlog[0, priced_today[book.columns]] = 0

    closing_times = sessions.closing_times(rows)
    return Horizon(
        is_open=is_open,
        spans=spans,
        session_of_asset=sessions.of_asset,
        session_is_open=sessions.any_member(is_open),
        closes_later=closing_times[:, None, :] > closing_times[:, :, None],
        session_closed_today=sessions.any_member(priced_today),
        priced_today=priced_today,
        scenario_step=scenario_step,
        counts_rest_of_day=counts_rest_of_day,
    )


def _rows_for_steps(
    past_rows: Timeline, schedules: list[Schedule], shares: Floats, steps: int
) -> Timeline:
    """Return the rows up to the last of ``steps`` steps. A holiday of most of the book is none."""
    if not steps or all(schedule.holidays is None for schedule in schedules):
        return next_trading_rows(past_rows, schedules, steps)

    rows = next_trading_rows(past_rows, schedules, 2 * steps + _SPARE_ROWS)
    without_holidays = [replace(schedule, holidays=None) for schedule in schedules]
    is_on_holiday = due_to_trade(rows, without_holidays) & ~due_to_trade(rows, schedules)
    absolute_shares = np.abs(shares)
    is_a_step = is_on_holiday @ absolute_shares <= _LARGEST_HOLIDAY_SHARE * absolute_shares.sum()
    last_needed = np.searchsorted(np.cumsum(is_a_step), steps)
    return rows[: last_needed + 1]


def _find_still_open(panel: Panel, schedules: list[Schedule], sessions: Sessions) -> Flags:
    """Flag the assets that are due to close on the last row's day, after all that have closed."""
    last_row = panel[-1:]
    has_closed = sessions.any_member(last_row.priced[0])
    if not has_closed.any():
        return np.zeros(len(schedules), dtype=bool)

    closing_times = sessions.closing_times(last_row.timeline)[0]
    session_closes_later = closing_times > closing_times[has_closed].max()
    # The appended value is for the assets in no session.
    closes_later = np.append(session_closes_later, False)[sessions.of_asset]
    traded_lately = panel[-_RECENT_ROWS:].priced.any(axis=0)
    is_due = due_to_trade(last_row.timeline, schedules)[0]
    return np.asarray(closes_later & traded_lately & is_due)
