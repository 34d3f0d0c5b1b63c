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

_NAME_HEADINGS = ("name", "asset", "ticker", "symbol", "id")  # In order of preference.
_TIME_OF_DAY = re.compile(
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::\d\d)? ?(?P<half>[ap]m)?", re.IGNORECASE
)
_MINUTES_IN_DAY = 24 * 60
_MAX_LISTED_NAMES = 3  # Enough for a message to show how the names are spelt.
_CACHED_CALENDARS = 256  # More than exchange_calendars has exchanges.


@stored("hours")
@dataclass(frozen=True)
class Hours:
    """The time of a daily close.

    Attributes
    ----------
    timezone : str
        The name of the market's zone, such as "Asia/Tokyo".
    minutes : int
        Minutes after the local midnight at which the date began, from 1 to 1,440.
    """

    timezone: str
    minutes: int

    def __str__(self) -> str:
        hour, minute = divmod(self.minutes, 60)
        return f"{hour:02}:{minute:02} {self.timezone}"

    def instants(self, days: Ints) -> Ints:
        """Return the close of each day since 1970, in minutes since then in UTC."""
        local_minutes = days * _MINUTES_IN_DAY + self.minutes
        local_closes = pd.DatetimeIndex(local_minutes.astype("datetime64[m]"))
        market_clock = Clock(pd.DatetimeIndex([], tz=self.timezone))
        utc_closes = market_clock.localise(local_closes).to_numpy()
        return np.asarray(utc_closes.astype("datetime64[m]").astype(np.int64))


# The Federal Reserve's fixing. If the rates are really taken later, no edge is lost by it.
RATE_HOURS = Hours("America/New_York", 12 * 60)


@stored("listing")
@dataclass(frozen=True)
class Listing:
    """What is known of one asset.

    Attributes
    ----------
    currency : str or None
        The code of the currency of its prices.
    unit : float
        One unit of its prices in that currency: 0.01 for pence, and 1 for pounds.
    exchange : str or None
        The code of its exchange. It is set only if exchange_calendars knows the holidays.
    hours : Hours or None
        The time of its close.
    """

    currency: str | None = None
    unit: float = 1.0
    exchange: str | None = None
    hours: Hours | None = None


# What the user states.


def listings_of(assets: Any, names: Sequence[Hashable]) -> list[Listing]:
    """Return the listing of each name, from a frame or a dict by asset. Any may be left out."""
    stated = stated_fields(assets)
    stated_by_text = {_normalise(name): fields for name, fields in stated.items()}
    matched = []
    for name in names:
        fields = stated.get(name)
        if not fields:
            fields = stated_by_text.get(str(name).lower(), {})
        matched.append(fields)
    if any(stated.values()) and not any(matched):
        stated_names = choices(list(stated), most=_MAX_LISTED_NAMES)
        column_names = choices(list(names), most=_MAX_LISTED_NAMES)
        raise ValueError(
            f"assets names {stated_names}, and none of these has returns. Use the names of the "
            f"columns, such as {column_names}."
        )
    return [_listing(name, fields) for name, fields in zip(names, matched, strict=True)]


def stated_fields(assets: Any) -> dict[Hashable, dict[str, Any]]:
    """Return the ``FIELDS`` that a frame or a dict gives for each asset."""
    if assets is None:
        return {}
    if not isinstance(assets, Mapping):
        assets = _rows_by_asset(to_pandas(assets))
    stated = {}
    for name, row in assets.items():
        if not isinstance(row, Mapping | pd.Series):
            raise ValueError(f"assets[{name!r}] must be a dict, such as {{'currency': 'JPY'}}.")
        cells = {_normalise(heading): value for heading, value in row.items()}
        stated[name] = {field: cells[field] for field in FIELDS if _is_given(cells.get(field))}
    return stated


def with_rate_hours(name: Hashable, listing: Listing) -> Hours | None:
    """Return an asset's hours, or the usual ones if it is an exchange rate that has none."""
    if listing.hours is None and pair_of(name) is not None:
        return RATE_HOURS
    return listing.hours


def _normalise(label: Hashable) -> str:
    return str(label).strip().lower()


def _is_given(value: Any) -> bool:
    return not (pd.isna(value) or value == "")


def _rows_by_asset(table: Any) -> dict[Hashable, Any]:
    """Return a frame's rows by its index, or by its column of names if the rows are numbered."""
    if not isinstance(table, pd.DataFrame):
        raise ValueError(f"assets must be a frame or a dict by asset, not {type(table).__name__}.")
    columns = {_normalise(column): column for column in table.columns}
    name_columns = [columns[heading] for heading in _NAME_HEADINGS if heading in columns]
    rows_are_numbered = table.index.dtype.kind in "iu" and table.index.name is None
    if name_columns and rows_are_numbered:
        table = table.set_index(name_columns[0])
    if table.index.has_duplicates:
        repeated = table.index[table.index.duplicated()][0]
        raise ValueError(f"assets names {repeated!r} twice.")
    return dict(table.to_dict("index"))


def _listing(name: Hashable, fields: Mapping[str, Any]) -> Listing:
    """Validate one asset's stated fields."""
    currency = None
    unit = 1.0
    if "currency" in fields:
        currency, unit = check_currency(f"The currency of {name!r}", fields["currency"])
    code = str(fields.get("exchange", "")).strip().upper()
    hours = _closing_hours(name, fields, code)
    if code and exchange_hours(code) is not None:
        return Listing(currency, unit, code, hours)
    return Listing(currency, unit, None, hours)


def _closing_hours(name: Hashable, fields: Mapping[str, Any], code: str) -> Hours | None:
    """Return an asset's hours. A stated close wins over that of the exchange ``code``."""
    timezone = fields.get("timezone")
    minutes = None
    if "close" in fields:
        minutes = _validate_close(name, fields["close"])

    usual_hours = exchange_hours(code) if code else None
    if usual_hours is not None:
        if minutes is None:  # The exchange's time is in its own zone, whichever is stated.
            timezone = usual_hours.timezone
            minutes = usual_hours.minutes
        elif timezone is None:
            timezone = usual_hours.timezone

    if timezone is not None and minutes is not None:
        return Hours(_validate_timezone(name, timezone), minutes)
    if code and find_spec("exchange_calendars") is None:
        raise ValueError(
            f"The hours of {code}, for {name!r}, need exchange_calendars. Install this package "
            "with its extra 'calendars', or state the asset's timezone and close."
        )
    if code:
        raise ValueError(
            f"The exchange of {name!r}, {code}, is not a known code such as XNYS, XLON or XTKS. "
            "Correct it, or state the asset's timezone and close."
        )
    if timezone is not None or minutes is not None:
        raise ValueError(f"{name!r} needs both a timezone and a close, or else an exchange.")
    return None


def _validate_close(name: Hashable, close: Any) -> int:
    """Return a time such as "16:30" or "4:30 pm" in minutes after the start of its date."""
    text = close.strftime("%H:%M") if isinstance(close, datetime.time) else str(close).strip()
    match = _TIME_OF_DAY.fullmatch(text)
    if match is not None:
        hour = int(match["hour"])
        minute = int(match["minute"])
        if match["half"]:
            hour %= 12
            if match["half"].lower() == "pm":
                hour += 12
        minutes = _closing_minutes(hour, minute)
        if minute < 60 and minutes <= _MINUTES_IN_DAY:
            return minutes
    raise ValueError(f"The close of {name!r} must be a time such as 16:30, got {close!r}.")


def _closing_minutes(hour: int, minute: int) -> int:
    """Return the minutes from the start of a date to its close. Midnight ends the date."""
    if hour == 0 and minute == 0:
        return _MINUTES_IN_DAY
    return 60 * hour + minute


def _validate_timezone(name: Hashable, timezone: Any) -> str:
    try:
        return ZoneInfo(str(timezone).strip()).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(
            f"The timezone of {name!r} must be a name such as Asia/Tokyo, got {timezone!r}."
        ) from None


# What exchange_calendars knows.


@lru_cache(maxsize=_CACHED_CALENDARS)
def exchange_hours(code: str) -> Hours | None:
    """Return an exchange's present closing time, if exchange_calendars is there and knows it."""
    calendar = _calendar_class(code)
    if calendar is None:
        return None
    if isinstance(calendar.close_times, property):  # A few compute their hours in an instance.
        calendar = calendar()
    _valid_since, close = calendar.close_times[-1]
    return Hours(str(calendar.tz), _closing_minutes(close.hour, close.minute))


@lru_cache(maxsize=_CACHED_CALENDARS)
def exchange_holidays(code: str, first_year: int, last_year: int) -> Ints:
    """Return an exchange's holidays on its weekdays, as days since 1970, as far as they are known.

    New York's one-off closures, such as 11 September 2001, were not scheduled, and are left out.
    """
    calendar_class = _calendar_class(code)
    if calendar_class is None:
        return np.empty(0, dtype=np.int64)
    first_known = calendar_class.bound_min() or pd.Timestamp.min
    last_known = calendar_class.bound_max() or pd.Timestamp.max
    start = max(pd.Timestamp(first_year, 1, 1), first_known)
    end = min(pd.Timestamp(last_year, 12, 31), last_known)
    if start >= end:
        return np.empty(0, dtype=np.int64)

    calendar = calendar_class(start, end)
    weekdays = pd.bdate_range(start, end, freq="C", weekmask=calendar.weekmask)
    holidays = weekdays.difference(calendar.sessions)
    if str(calendar.tz) == "America/New_York":
        one_off_closures = pd.DatetimeIndex(calendar.adhoc_holidays).tz_localize(None)
        holidays = holidays[~holidays.isin(one_off_closures)]
    return np.asarray(holidays.to_numpy().astype("datetime64[D]").astype(np.int64))


def _calendar_class(code: str) -> Any:
    """Return an exchange's class, or None if exchange_calendars is absent or does not know it."""
    if find_spec("exchange_calendars") is None:
        return None
    from exchange_calendars import calendar_utils

    if code not in calendar_utils.get_calendar_names():
        return None
    # The public way to its hours would build the calendar, which takes up to seconds.
    factories = calendar_utils.global_calendar_dispatcher._calendar_factories
    return factories[calendar_utils.resolve_alias(code)]
