"""Dates as people write them."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skforecast_bn.data.files._numbers import clean

DATE_ORDERS = ("dmy", "mdy", "ymd")
_MONTH_NAMES = (
    "january januar jänner jän jan|february februar feb|march märz maerz mär mrz mar|april apr"
    "|may mai|june juni jun|july juli jul|august aug|september sept sep|october oktober oct okt"
    "|november nov|december dezember dec dez"
)
_MONTHS = {n: k for k, names in enumerate(_MONTH_NAMES.split("|"), 1) for n in names.split()}
_ERAS = {"令和": 2018, "平成": 1988, "昭和": 1925, "r": 2018, "h": 1988, "s": 1925}
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "jst": 9, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "bst": 1}
_ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "pst": -8, "pdt": -7}
_WEEKDAY = re.compile(
    r"\(?\b(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|mo|di|mi|do|fr|sa|so"
    r"|(?:mon|diens|donners|frei|sams|sonn)tag|mittwoch)\b[.,)]*|\([月火水木金土日]\)|[月火水木金土日]曜日?"
)
_TIME = re.compile(
    r"(?:^|[t ,_]+)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?(?:uhr)? ?"
    rf"({'|'.join(_ZONES)})? ?(?:([-+])(\d\d?):?(\d\d)?)?(?: ?\[?[a-z_]+/[a-z_]+\]?)?$"
)
_ERA = re.compile(rf"({'|'.join(_ERAS)}) ?(\d\d?|元)(?=[年./-])")
_FIELDS = re.compile(
    r"(\d{1,4}|[a-zä]+)(?:[-/. ,年月]+(\d{1,4}|[a-zä]+))(?:[-/. ,月]+(\d{1,4}))?[日月.]?"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?")
_EXCEL_EPOCH = datetime.datetime(1899, 12, 30)
_UNIX_EPOCH = datetime.datetime(1970, 1, 1)
# What is known of the order of a date's three fields: all, that the year is last, nothing, that
# the month is in the middle, or not even whether they are YYYYMM. "Jan 06" may have no year.
_KNOWN, _YEAR_LAST, _OPEN, _NAMED, _SIX_DIGITS, _MONTH_AND_NUMBER = range(6)


class _Parts(NamedTuple):
    kind: int
    first: int
    second: int
    third: int
    seconds: float = 0.0
    offset: float = np.nan


def is_date(cell: Any, numeric: bool = False) -> bool:
    """Whether a cell is spelt as a date. A bare number counts only if ``numeric``."""
    text = clean(cell)
    bare = re.fullmatch(r"[\d,]*\.?\d*|[\d.]*,\d*", text) or re.fullmatch(r"\d+(\.\d{3})+", text)
    return (numeric or not bare) and _parse(text) is not None


def is_time(cell: Any) -> bool:
    """Whether a cell is a time of day."""
    return _TIME.match(clean(cell)) is not None


def _parse(text: str) -> _Parts | None:
    if not 4 <= len(text) <= 60:
        return None
    seconds, offset = 0.0, np.nan
    if ":" in text:
        if (time := _TIME.search(text)) is None:
            return None
        hour = int(time[1]) % 12 + 12 * (time[4] == "pm") if time[4] else int(time[1])
        if hour > 24 or int(time[2]) > 59:
            return None
        seconds = 3600 * hour + 60 * int(time[2]) + float((time[3] or "0").replace(",", "."))
        if time[6]:
            offset = int(time[6] + "1") * (3600 * int(time[7]) + 60 * int(time[8] or 0))
        elif time[5]:
            offset = 3600 * _ZONES[time[5]]
        text = text[: time.start()]
    parts = _parse_day(text)
    if parts is None or not (seconds or offset == offset):
        return parts
    return parts._replace(seconds=seconds, offset=offset)


def _parse_day(text: str) -> _Parts | None:
    if re.fullmatch(r"\d+(?:[.,]\d+)?", text, re.ASCII):
        return _parse_number(text.replace(",", "."))
    if re.search(r"[^\d./-]", text):
        text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|\bof\b|'", "", _WEEKDAY.sub("", text)).strip(" ,")
        text = _ERA.sub(lambda m: str(_ERAS[m[1]] + int(m[2].replace("元", "1"))), text)
        text = re.sub(r"(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d)", " ", text)
    match = _FIELDS.fullmatch(text)
    if match is None:
        return None
    fields = [field for field in match.groups() if field]
    named = [k for k, field in enumerate(fields) if field in _MONTHS]
    if len(named) > 1 or len(named) != sum(not field.isdecimal() for field in fields):
        return None
    a, b, c = [_MONTHS.get(field) or int(field) for field in fields] + [1] * (3 - len(fields))
    long = [field.isdecimal() and len(field) == 4 for field in fields]
    if long[0] or "年" in text:
        return _Parts(_KNOWN, a, b, c)
    if len(fields) == 2:
        kind = _KNOWN if long[1] else _MONTH_AND_NUMBER
        return _Parts(kind, b, a, 1) if long[1] or named == [0] else None
    if named == [0]:
        return _Parts(_KNOWN, c, a, b)
    if named:
        return _Parts(_KNOWN, c, b, a) if long[2] else _Parts(_NAMED, a, b, c)
    return _Parts(_YEAR_LAST if long[2] else _OPEN, a, b, c)


def _parse_number(text: str) -> _Parts | None:
    whole, _, fraction = text.partition(".")
    digits, value = len(whole), float(text)
    if digits in (5, 9, 10, 13) or (digits == 12 and whole[:2] not in ("19", "20")):
        seconds = round(value * 86400) if digits == 5 else value / (1000 if digits > 10 else 1)
        moment = (_EXCEL_EPOCH if digits == 5 else _UNIX_EPOCH) + datetime.timedelta(
            seconds=seconds
        )
        offset = np.nan if digits == 5 else 0
        return _Parts(_KNOWN, moment.year, moment.month, moment.day, seconds % 86400, offset)
    if fraction.strip("0") or digits not in (4, 6, 8, 12, 14):
        return None
    year, month, day = int(whole[:4]), int(whole[4:6] or 1), int(whole[6:8] or 1)
    if digits != 6 and 1700 <= year <= 2100 and 1 <= month <= 12:
        clock = sum(int(whole[k : k + 2] or 0) * unit for k, unit in ((8, 3600), (10, 60), (12, 1)))
        return _Parts(_KNOWN, year, month, day, clock)
    if digits in (6, 8):
        kind = _SIX_DIGITS if digits == 6 else _YEAR_LAST
        return _Parts(kind, int(whole[:2]), int(whole[2:4]), int(whole[4:]))
    return None


def parse_dates(
    cells: pd.Series, date_order: str | None, timezone: str | None, notes: list[str]
) -> pd.DatetimeIndex:
    """Read a column of dates, with NaT where a cell is none. Daily data loses its times."""
    head = cells.iloc[:20].dropna()
    if len(head) and all(isinstance(cell, str) and _ISO.fullmatch(cell) for cell in head):
        fast = _parse_iso(cells, head.iloc[0])
        if fast is not None:
            return _drop_times(fast)
    codes, distinct, parts = _parse_distinct(cells)
    days = _choose_order(parts[:, :4].astype(np.int64), distinct, date_order, notes)
    local = pd.DatetimeIndex((days + (parts[:, 4] * 1e6).round().astype("m8[us]"))[codes])
    offsets = parts[codes, 5]
    if np.isnan(offsets[local.notna()]).any() or local.isna().all():
        return _drop_times(local)
    instants = (local - pd.to_timedelta(offsets, unit="s")).tz_localize("UTC")
    if timezone is not None:
        try:
            instants = instants.tz_convert(timezone)
        except (KeyError, ValueError, TypeError, OSError):
            raise ValueError(f"timezone={timezone!r} is not a zone such as 'Asia/Tokyo'.") from None
        local = instants.tz_localize(None)
    dates = _drop_times(local)
    if not dates.dropna().is_normalized:
        return instants
    if (dates.day_of_week == 6).sum() > (dates.day_of_week == 4).sum() + 1:
        notes.append(
            "There are more Sundays than Fridays, so the times seem to be in another zone than "
            "the market's, and the dates a day early. Set timezone= to the market's."
        )
    return dates


def _parse_distinct(cells: pd.Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each cell's code, the distinct cells, and their parts, with a blank one last."""
    codes, distinct = pd.factorize(cells.to_numpy(dtype=object))
    blank = _Parts(_KNOWN, 0, 0, 0)
    parts = np.array([*(_parse(clean(cell)) or blank for cell in distinct), blank], dtype=float)
    return codes, distinct, parts


def date_readings(cells: pd.Series) -> list[pd.DatetimeIndex]:
    """Read local times under each order of day, month and year."""
    codes, _, parts = _parse_distinct(cells)
    fields, times = parts[:, :4].astype(np.int64), (parts[:, 4] * 1e6).round().astype("m8[us]")
    _settle_months(fields, None)
    return [pd.DatetimeIndex((_days(fields, order) + times)[codes]) for order in DATE_ORDERS]


def _parse_iso(cells: pd.Series, example: str) -> pd.DatetimeIndex | None:
    """Parse at pandas' speed, unless that leaves a date unread."""
    clock = "%H:%M:%S.%f"[: {10: 0, 16: 5, 19: 8}.get(len(example), 11)]
    spelling = f"%Y-%m-%d{example[10:11]}{clock}"
    dates = pd.DatetimeIndex(pd.to_datetime(cells, format=spelling, errors="coerce", cache=False))
    if any(is_date(cell, numeric=True) for cell in cells[dates.isna()].dropna()):
        return None
    return dates.as_unit("us")


def _drop_times(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    days = dates.normalize()
    new_time = np.count_nonzero(dates[1:] != dates[:-1])
    new_day = np.count_nonzero(days[1:] != days[:-1])
    return dates if new_time > 1.1 * new_day else days


def _choose_order(
    parts: np.ndarray, cells: np.ndarray, date_order: str | None, notes: list[str]
) -> np.ndarray:
    """Return the days under the one order of fields that the column allows."""
    kinds = parts[:, 0]
    _settle_months(parts, date_order)
    if date_order is not None or (kinds == _KNOWN).all():
        return _days(parts, date_order or "ymd")
    readings = {order: _days(parts, order) for order in DATE_ORDERS}
    valid = {order: np.count_nonzero(~np.isnat(days)) for order, days in readings.items()}
    possible: list[str] = []
    for order in (order for order in readings if valid[order] == max(valid.values())):
        if not any(np.array_equal(readings[order], readings[o], equal_nan=True) for o in possible):
            possible.append(order)
    turns = {order: _turns(readings[order]) for order in possible}
    ranked = sorted(possible, key=turns.__getitem__)
    if len(ranked) > 1:
        example = cells[np.flatnonzero(kinds != _KNOWN)[0]]
        clear = turns[ranked[1]] > 3 * turns[ranked[0]]
        if not clear and not (kinds == _NAMED).any():
            raise ValueError(
                f"The dates are ambiguous: is the day or the month first in {example!r}? Set "
                f"date_order= to {' or '.join(map(repr, possible))}."
            )
        if {"dmy", "mdy"} <= set(possible):
            notes.append(
                f"Dates such as {example!r} were read as {ranked[0]!r}, the only order of day and "
                "month that puts the rows in sequence. Set date_order= to confirm it."
            )
    return readings[ranked[0]]


def _settle_months(parts: np.ndarray, date_order: str | None) -> None:
    """Mark dates such as "202001" and "Jan 20" as months, where the whole column bears that out."""
    digits, named = parts[:, 0] == _SIX_DIGITS, parts[:, 0] == _MONTH_AND_NUMBER
    _, century, year, month = parts[digits].T
    if date_order is None and (np.isin(century, (17, 18, 19, 20)) & (month <= 12)).all():
        parts[digits, 0], parts[digits, 1] = _KNOWN, 100 * century + year
        parts[digits, 2], parts[digits, 3] = month, 1
    if 2 * np.count_nonzero(np.diff(parts[named, 2]) == 0) >= named.sum() > 0:
        raise ValueError("The dates seem to have a month and a day but no year. Add the year.")
    parts[named, 0] = _KNOWN


def _turns(days: np.ndarray) -> int:
    steps = np.diff(days[~np.isnat(days)]).astype(np.int64)
    return int(min((steps > 0).sum(), (steps < 0).sum()))


def _days(parts: np.ndarray, order: str) -> np.ndarray:
    kind, a, b, c = (parts[:, k] for k in range(4))
    year_first = (kind == _KNOWN) | ((order == "ymd") & (kind != _YEAR_LAST))
    month_first = ~year_first & (order == "mdy") & (kind != _NAMED)
    year, month = np.where(year_first, a, c), np.where(month_first, a, b)
    day = np.select([year_first, month_first], [c, b], a)
    # Prices lie in the past, so a two-digit year is the latest such year up to the next one.
    latest = datetime.date.today().year + 1
    year = np.where(year < 100, latest - (latest - year) % 100, year)
    start = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = start.astype("M8[D]") + (day - 1).astype("m8[D]")
    valid = (month >= 1) & (month <= 12) & (days.astype("M8[M]") == start) & (year >= 1000)
    valid &= (kind != _YEAR_LAST) | (order != "ymd")
    return np.where(valid, days, np.datetime64("NaT", "D"))
