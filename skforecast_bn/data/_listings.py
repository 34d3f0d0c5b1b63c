"""Where each asset is listed: its currency, its closing time, and its exchange's holidays."""

import datetime
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from importlib.util import find_spec
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from skforecast_bn._utils import Ints, choices, stored
from skforecast_bn.data._clock import Clock
from skforecast_bn.data._currencies import check_currency, pair_of
from skforecast_bn.data._validation import to_pandas

FIELDS = ("currency", "exchange", "timezone", "close")
_NAME_COLUMNS = ("name", "asset", "ticker", "symbol", "id")
_TIME = re.compile(r"(\d{1,2}):(\d\d)(?::\d\d)? ?([ap]m)?", re.IGNORECASE)
_MINUTES_A_DAY = 24 * 60


@stored("hours")
@dataclass(frozen=True)
class Hours:
    """A daily close, in minutes after the local midnight at which its date began."""

    timezone: str
    minutes: int

    def __str__(self) -> str:
        return f"{self.minutes // 60:02}:{self.minutes % 60:02} {self.timezone}"

    def instants(self, days: Ints) -> Ints:
        """Return the close of each day since 1970, in minutes since then in UTC."""
        zone = Clock(pd.DatetimeIndex([], tz=self.timezone))
        wall = pd.DatetimeIndex((days * _MINUTES_A_DAY + self.minutes).astype("M8[m]"))
        return np.asarray(zone.localise(wall).to_numpy().astype("M8[m]").astype(np.int64))


# The Federal Reserve's fixing. If the rates are really taken later, no edge is lost by it.
RATE_HOURS = Hours("America/New_York", 12 * 60)


@stored("listing")
@dataclass(frozen=True)
class Listing:
    """What is known of one asset. ``unit`` is 0.01 for prices in pence, and 1 in pounds.

    ``exchange`` is set only if exchange_calendars knows its holidays.
    """

    currency: str | None = None
    unit: float = 1.0
    exchange: str | None = None
    hours: Hours | None = None


def listings_of(assets: Any, names: Sequence[Hashable]) -> list[Listing]:
    """Return the listing of each name, from a frame or a dict by asset. Any may be left out."""
    stated = stated_fields(assets)
    by_text = {str(name).strip().lower(): fields for name, fields in stated.items()}
    found = [stated.get(name) or by_text.get(str(name).lower()) for name in names]
    if any(stated.values()) and not any(found):
        raise ValueError(
            f"assets names {choices(list(stated), most=3)}, and none of these has returns. Use the "
            f"names of the columns, such as {choices(list(names), most=3)}."
        )
    return [_listing(name, fields or {}) for name, fields in zip(names, found, strict=True)]


def stated_fields(assets: Any) -> dict[Hashable, dict[str, Any]]:
    """Return the ``FIELDS`` that a frame or a dict gives for each asset."""
    if assets is None:
        return {}
    if not isinstance(assets, Mapping):
        assets = _by_asset(to_pandas(assets))
    stated = {}
    for name, fields in assets.items():
        if not isinstance(fields, Mapping | pd.Series):
            raise ValueError(f"assets[{name!r}] must be a dict, such as {{'currency': 'JPY'}}.")
        lowered = {str(key).strip().lower(): value for key, value in fields.items()}
        stated[name] = {key: lowered[key] for key in FIELDS if _is_given(lowered.get(key))}
    return stated


def _by_asset(table: Any) -> dict[Hashable, Any]:
    if not isinstance(table, pd.DataFrame):
        raise ValueError(f"assets must be a frame or a dict by asset, not {type(table).__name__}.")
    headings = {str(column).strip().lower(): column for column in table.columns}
    named = [headings[name] for name in _NAME_COLUMNS if name in headings]
    if named and table.index.dtype.kind in "iu" and table.index.name is None:
        table = table.set_index(named[0])
    if table.index.has_duplicates:
        raise ValueError(f"assets names {table.index[table.index.duplicated()][0]!r} twice.")
    return dict(table.to_dict("index"))


def _is_given(value: Any) -> bool:
    return not (pd.isna(value) or value == "")


def _listing(name: Hashable, fields: Mapping[str, Any]) -> Listing:
    currency = None
    unit = 1.0
    if "currency" in fields:
        currency, unit = check_currency(f"The currency of {name!r}", fields["currency"])
    code = str(fields.get("exchange", "")).strip().upper()
    usual = exchange_hours(code) if code else None
    timezone = fields.get("timezone")
    minutes = _minutes(name, fields["close"]) if "close" in fields else None
    if usual is not None and minutes is None:  # The exchange's time is in its own zone.
        timezone = usual.timezone
        minutes = usual.minutes
    elif usual is not None and timezone is None:
        timezone = usual.timezone
    hours = None
    if timezone is not None and minutes is not None:
        hours = Hours(_zone(name, timezone), minutes)
    elif code and find_spec("exchange_calendars") is None:
        raise ValueError(
            f"The hours of {code}, for {name!r}, need exchange_calendars. Install this package "
            "with its extra 'calendars', or state the asset's timezone and close."
        )
    elif code:
        raise ValueError(
            f"The exchange of {name!r}, {code}, is not a known code such as XNYS, XLON or XTKS. "
            "Correct it, or state the asset's timezone and close."
        )
    elif timezone is not None or minutes is not None:
        raise ValueError(f"{name!r} needs both a timezone and a close, or else an exchange.")
    return Listing(currency, unit, code if usual else None, hours)


def with_rate_hours(name: Hashable, listing: Listing) -> Hours | None:
    """Return an asset's hours, or the usual ones if it is a rate that has none."""
    if listing.hours is None and pair_of(name) is not None:
        return RATE_HOURS
    return listing.hours


def _minutes(name: Hashable, close: Any) -> int:
    """Read a time of day. Midnight is the one that ends the date."""
    text = close.strftime("%H:%M") if isinstance(close, datetime.time) else str(close).strip()
    match = _TIME.fullmatch(text)
    if match is not None:
        hour = int(match[1])
        if match[3]:
            hour = hour % 12 + 12 * (match[3].lower() == "pm")
        minutes = 60 * hour + int(match[2])
        if minutes <= _MINUTES_A_DAY and int(match[2]) < 60:
            return minutes or _MINUTES_A_DAY
    raise ValueError(f"The close of {name!r} must be a time such as 16:30, got {close!r}.")


def _zone(name: Hashable, timezone: Any) -> str:
    try:
        return ZoneInfo(str(timezone).strip()).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(
            f"The timezone of {name!r} must be a name such as Asia/Tokyo, got {timezone!r}."
        ) from None


def _calendar_type(code: str) -> Any:
    """Return an exchange's class in exchange_calendars, or None if either is not known."""
    if find_spec("exchange_calendars") is None:
        return None
    from exchange_calendars import calendar_utils

    if code not in calendar_utils.get_calendar_names():
        return None
    # The public way to its hours would build the calendar, which takes up to seconds.
    factories = calendar_utils.global_calendar_dispatcher._calendar_factories
    return factories[calendar_utils.resolve_alias(code)]


@lru_cache(maxsize=256)
def exchange_hours(code: str) -> Hours | None:
    """Return an exchange's present closing time, if exchange_calendars is there and knows it."""
    calendar = _calendar_type(code)
    if calendar is None:
        return None
    if isinstance(calendar.close_times, property):  # A few work their hours out.
        calendar = calendar()
    close = calendar.close_times[-1][1]
    return Hours(str(calendar.tz), 60 * close.hour + close.minute or _MINUTES_A_DAY)


@lru_cache(maxsize=256)
def exchange_holidays(code: str, first_year: int, last_year: int) -> Ints:
    """Return an exchange's holidays on its weekdays, as days since 1970, as far as they are known.

    New York's one-off closures, such as 11 September 2001, were not due, and are left out.
    """
    calendar_type = _calendar_type(code)
    if calendar_type is None:
        return np.empty(0, dtype=np.int64)
    start = max(pd.Timestamp(first_year, 1, 1), calendar_type.bound_min() or pd.Timestamp.min)
    end = min(pd.Timestamp(last_year, 12, 31), calendar_type.bound_max() or pd.Timestamp.max)
    if start >= end:
        return np.empty(0, dtype=np.int64)
    calendar = calendar_type(start, end)
    week = pd.bdate_range(start, end, freq="C", weekmask=calendar.weekmask)
    shut = week.difference(calendar.sessions)
    if str(calendar.tz) == "America/New_York":
        shut = shut[~shut.isin(pd.DatetimeIndex(calendar.adhoc_holidays).tz_localize(None))]
    return np.asarray(shut.to_numpy().astype("M8[D]").astype(np.int64))
