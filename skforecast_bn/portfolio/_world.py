"""Where a model's assets trade: their currencies, their closing times and their holidays."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Ints, stored, warn
from skforecast_bn.data import (
    Hours,
    Listing,
    exchange_holidays,
    exchange_hours,
    pair_of,
    with_rate_hours,
)
from skforecast_bn.portfolio._correlations import Settings
from skforecast_bn.portfolio._leads import Leads, fit_leads
from skforecast_bn.portfolio._model import AssetModel
from skforecast_bn.portfolio._panel import Panel
from skforecast_bn.portfolio._schedule import FEWEST_MOVES, Schedule, find_trading_steps
from skforecast_bn.portfolio._sessions import Sessions, find_sessions
from skforecast_bn.portfolio._timeline import Timeline

_MINUTES_PER_DAY = 24 * 60
# When a coin's day ends, by the usual convention.
_MIDNIGHT_UTC = Hours("UTC", _MINUTES_PER_DAY)
# The last training rows, on which an asset must be seen to keep its exchange's holidays.
_CHECKED_ROWS = 500
# A few moves on holidays are wrong prices. Moves on more than this share show another market's.
_MOST_MOVED_HOLIDAYS = 0.5
# Holidays are looked up for so many days ahead for each step, which leaves room for weekends.
_DAYS_PER_STEP = 2
# They are looked up for so many days more, which is longer than any holiday.
_SPARE_DAYS = 14


@stored("world")
@dataclass(frozen=True)
class World:
    """What a model knows of currencies and closing times.

    Attributes
    ----------
    listings : list of Listing
        Each asset's currency, exchange and hours, as far as they were stated.
    currency : str or None
        The book's.
    leads : Leads
        The edges between closing times.
    history : Panel or None
        If there are such edges, the training returns with their pending moves still in them.
    """

    listings: list[Listing]
    currency: str | None
    leads: Leads
    history: Panel | None = None

    @property
    def currencies(self) -> list[str | None]:
        """Each asset's currency, where it is stated."""
        return [listing.currency for listing in self.listings]

    def closing_ranks(self, timeline: Timeline) -> list[int]:
        """Rank the assets by their mean closing time. One that is in no session comes last."""
        sessions = self.leads.sessions
        mean_times = np.append(sessions.closing_times(timeline).mean(axis=0), np.inf)
        session_ranks = np.searchsorted(np.unique(mean_times), mean_times)
        return list(session_ranks[sessions.of_asset].tolist())

    def with_holidays(self, model: AssetModel, rows: Timeline, steps: int) -> AssetModel:
        """Give each asset its exchange's holidays, over some rows and the steps after them.

        An asset gets them only if its prices kept them at the end of the training period.
        """
        exchanges = {listing.exchange for listing in self.listings if listing.exchange is not None}
        if not exchanges or not rows.calendar or not len(model.history):
            return model
        has_calendars = exchange_hours(min(exchanges)) is not None
        if not has_calendars:
            warn(
                "This model was fitted with exchange_calendars, and without it takes holidays for "
                "trading days. Install this package with its extra 'calendars'."
            )
            return model

        recent = model.history[-_CHECKED_ROWS:]
        first_year = _year_of(min(rows.days[0], recent.timeline.days[0]))
        last_year = _year_of(rows.days[-1] + _DAYS_PER_STEP * steps + _SPARE_DAYS)
        marginals = list(model.marginals)
        for exchange in exchanges:
            holidays = exchange_holidays(exchange, first_year, last_year)
            listed = np.flatnonzero([listing.exchange == exchange for listing in self.listings])
            for asset in _keeping_holidays(listed, holidays, recent):
                schedule = replace(marginals[asset].schedule, holidays=holidays)
                marginals[asset] = replace(marginals[asset], schedule=schedule)
        return replace(model, marginals=marginals)


def _year_of(day: int) -> int:
    """Return the year of a day that is counted from 1970."""
    return pd.Timestamp(np.datetime64(int(day), "D")).year


def _keeping_holidays(assets: Ints, holidays: Ints, panel: Panel) -> Ints:
    """Return those of the assets whose prices stood still on the holidays within a panel."""
    days = panel.timeline.days
    past_holidays = holidays[(holidays >= days[0]) & (holidays <= days[-1])]
    holiday_returns = panel.returns[np.ix_(np.isin(days, past_holidays), assets)]
    n_moves = np.count_nonzero(np.nan_to_num(holiday_returns), axis=0)
    return assets[n_moves <= _MOST_MOVED_HOLIDAYS * len(past_holidays)]


def fit_world(
    names: list[Any],
    listings: list[Listing],
    currency: str | None,
    panel: Panel,
    settings: Settings,
) -> World:
    """Fit the edges between closing times, if daily prices are stated to close at several."""
    # A rate is held at its face, whatever currency is stated for it.
    is_rate = np.array([pair_of(name) is not None for name in names])
    listings = list(listings)
    for rate in np.flatnonzero(is_rate):
        listings[rate] = replace(listings[rate], currency=None)
    without_leads = World(listings, currency, Leads.none(len(names)))

    hours = [with_rate_hours(name, listing) for name, listing in zip(names, listings, strict=True)]
    is_daily = panel.timeline.calendar and panel.timeline.slots_per_day == 1
    any_hours_stated = any(listing.hours for listing in listings)
    n_closing_times = len(set(hours) - {None})
    if not is_daily or not any_hours_stated or n_closing_times < 2:
        return without_leads

    # Only the trading steps matter here. The whole schedules are fitted to the innovations.
    schedules = [find_trading_steps(column, panel.timeline) for column in panel.returns.T]
    history = panel.without_stale_prices(schedules)
    hours = _complete_hours(hours, schedules, history)
    sessions = find_sessions([str(name) for name in names], hours, is_rate, panel.timeline)
    if len(sessions) < 2:
        return without_leads
    leads = fit_leads(sessions, history, settings.max_parents, settings.parent_penalty)
    return World(listings, currency, leads, history)


def _complete_hours(
    hours: list[Hours | None], schedules: list[Schedule], panel: Panel
) -> list[Hours | None]:
    """Give hours to the assets that have none, and take them from those that seldom move."""
    last_day = panel.timeline.days[-1:]
    stated = [value for value in hours if value is not None]
    latest = max(stated, key=lambda value: (value.instants(last_day)[0], str(value)))
    moves_by_asset = np.count_nonzero(np.nan_to_num(panel.returns), axis=0)

    completed: list[Hours | None] = []
    for asset_hours, schedule, n_moves in zip(hours, schedules, moves_by_asset, strict=True):
        if schedule.is_infrequent or n_moves < FEWEST_MOVES:
            completed.append(None)
        elif asset_hours is not None:
            completed.append(asset_hours)
        elif schedule.weekdays.all():
            completed.append(_MIDNIGHT_UTC)
        else:
            completed.append(latest)
    return completed


def describe_sessions(sessions: Sessions, names: list[Any], timeline: Timeline) -> pd.DataFrame:
    """Return each session's hour of closing on the last day, in UTC, and its assets."""
    last_midnight = _MINUTES_PER_DAY * timeline.days[-1]
    minutes = sessions.closing_times(timeline[-1:])[0] - last_midnight
    member_names = []
    for session in range(len(sessions)):
        member_names.append([names[asset] for asset in sessions.members(session)])
    index = pd.Index(sessions.names, name="session", dtype=object)
    assets = pd.Series(member_names, index, dtype=object)
    return pd.DataFrame({"utc_hour": minutes / 60, "assets": assets}, index)


def describe_leads(leads: Leads, names: list[Any]) -> dict[Any, dict[str, float]]:
    """Return each asset's percent return for one percent of each earlier session's news."""
    sessions = leads.sessions
    slopes_by_asset: dict[Any, dict[str, float]] = {name: {} for name in names}
    for session, label in enumerate(sessions.names):
        session_volatility = leads.usual_volatility[sessions.members(session)].mean()
        is_led = (leads.slopes[:, session] != 0) & (sessions.of_asset != session)
        for asset in np.flatnonzero(is_led):
            percent_per_unit = leads.slopes[asset, session] * leads.usual_volatility[asset]
            slopes_by_asset[names[asset]][label] = float(percent_per_unit / session_volatility)
    return slopes_by_asset
