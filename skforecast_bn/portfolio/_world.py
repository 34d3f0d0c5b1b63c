"""Where a model's assets trade: their currencies, their closing times and their holidays."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import stored, warn
from skforecast_bn.data import (
    Hours,
    Listing,
    exchange_holidays,
    exchange_hours,
    pair_of,
    with_rate_hours,
)
from skforecast_bn.portfolio._correlations import Settings
from skforecast_bn.portfolio._leads import Leads, Sessions, find_sessions, fit_leads
from skforecast_bn.portfolio._model import Model
from skforecast_bn.portfolio._panel import Panel
from skforecast_bn.portfolio._schedule import FEWEST_MOVES, Schedule, Timeline, fit_schedule

_MIDNIGHT_UTC = Hours("UTC", 24 * 60)  # When a coin's day ends, by the usual convention.
_CHECKED_ROWS = 500  # On which an asset is seen to keep its exchange's holidays.


@stored("world")
@dataclass(frozen=True)
class World:
    """Each asset's listing, the book's currency, and the edges between closing times.

    ``history`` is the training returns as they were given, if there are such edges.
    """

    listings: list[Listing]
    currency: str | None
    leads: Leads
    history: Panel | None = None

    @property
    def currencies(self) -> list[str | None]:
        """Each asset's currency, where it is stated."""
        return [listing.currency for listing in self.listings]

    def turns(self, timeline: Timeline) -> list[int]:
        """Rank the assets by when they close. One that is in no session comes last."""
        sessions = self.leads.sessions
        closes = np.append(sessions.instants(timeline).mean(axis=0), np.inf)
        ranks = np.searchsorted(np.unique(closes), closes)
        return list(ranks[sessions.of_asset].tolist())

    def with_holidays(self, model: Model, rows: Timeline, steps: int) -> Model:
        """Tell each asset of its exchange's holidays, over some rows and the steps after them."""
        codes = {listing.exchange for listing in self.listings if listing.exchange is not None}
        if not codes or not rows.calendar or not len(model.history):
            return model
        recent = model.history[-_CHECKED_ROWS:]
        days = np.array(
            [min(rows.days[0], recent.timeline.days[0]), rows.days[-1] + 2 * steps + 14]
        )
        first_year, last_year = (days.astype("M8[D]").astype("M8[Y]").astype(int) + 1970).tolist()
        if exchange_hours(min(codes)) is None:
            warn(
                "This model was fitted with exchange_calendars, and without it takes holidays for "
                "trading days. Install this package with its extra 'calendars'."
            )
            return model
        holidays = {code: exchange_holidays(code, first_year, last_year) for code in codes}
        first_day, last_day = recent.timeline.days[[0, -1]]
        past = {code: x[(x >= first_day) & (x <= last_day)] for code, x in holidays.items()}
        rows_shut = {code: np.isin(recent.timeline.days, past[code]) for code in codes}
        marginals = []
        for asset, marginal in enumerate(model.marginals):
            code = self.listings[asset].exchange
            if code is not None:
                n_moves = np.count_nonzero(np.nan_to_num(recent.returns[rows_shut[code], asset]))
                # A few moves on such days are wrong prices. More show another market's prices.
                if n_moves <= len(past[code]) / 2:
                    schedule = replace(marginal.schedule, holidays=holidays[code])
                    marginal = replace(marginal, schedule=schedule)
            marginals.append(marginal)
        return replace(model, marginals=marginals)


def fit_world(
    names: list[Any],
    listings: list[Listing],
    currency: str | None,
    panel: Panel,
    settings: Settings,
) -> World:
    """Fit the edges between closing times, if daily prices are stated to close at several."""
    is_rate = np.array([pair_of(name) is not None for name in names])
    # A rate is held at its face, whatever currency is stated for it.
    listings = [
        replace(listing, currency=None) if rate else listing
        for listing, rate in zip(listings, is_rate, strict=True)
    ]
    plain = World(listings, currency, Leads.none(len(names)))
    daily = panel.timeline.calendar and panel.timeline.slots_per_day == 1
    hours = [with_rate_hours(*pair) for pair in zip(names, listings, strict=True)]
    if not daily or not any(listing.hours for listing in listings) or len(set(hours) - {None}) < 2:
        return plain
    schedules = [fit_schedule(column, panel.timeline) for column in panel.returns.T]
    history = panel.without_repeats(schedules)
    hours = _completed(hours, schedules, history)
    sessions = find_sessions(list(map(str, names)), hours, is_rate, panel.timeline)
    if len(sessions) < 2:
        return plain
    leads = fit_leads(sessions, history, settings.max_parents, settings.parent_penalty)
    return World(listings, currency, leads, history)


def _completed(
    hours: list[Hours | None], schedules: list[Schedule], panel: Panel
) -> list[Hours | None]:
    """Let an asset without hours close last. One that seldom moves is in no session."""
    last_day = panel.timeline.days[-1:]
    latest = max(filter(None, hours), key=lambda each: (each.instants(last_day)[0], str(each)))
    n_moves = np.count_nonzero(np.nan_to_num(panel.returns), axis=0)
    completed: list[Hours | None] = []
    for stated, schedule, count in zip(hours, schedules, n_moves, strict=True):
        if schedule.slow or count < FEWEST_MOVES:
            completed.append(None)
        else:
            completed.append(stated or (_MIDNIGHT_UTC if schedule.weekdays.all() else latest))
    return completed


def describe_sessions(sessions: Sessions, names: list[Any], timeline: Timeline) -> pd.DataFrame:
    """Return each session's hour of closing on the last day, in UTC, and its assets."""
    minutes = sessions.instants(timeline[-1:])[0] - 24 * 60 * timeline.days[-1]
    members = [[names[asset] for asset in sessions.members(k)] for k in range(len(sessions))]
    index = pd.Index(sessions.names, name="session", dtype=object)
    return pd.DataFrame(
        {"utc_hour": minutes / 60, "assets": pd.Series(members, index, dtype=object)}, index
    )


def describe_leads(leads: Leads, names: list[Any]) -> dict[Any, dict[str, float]]:
    """Return each asset's percent return for one percent of each earlier session's news."""
    sessions = leads.sessions
    described: dict[Any, dict[str, float]] = {name: {} for name in names}
    for session, label in enumerate(sessions.names):
        unit = leads.usual[sessions.members(session)].mean()
        for asset in np.flatnonzero(leads.slopes[:, session] * (sessions.of_asset != session)):
            slope = leads.slopes[asset, session] * leads.usual[asset] / unit
            described[names[asset]][label] = float(slope)
    return described
