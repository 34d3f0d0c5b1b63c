"""One date, as people write it."""

import datetime
import re
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from skforecast_bn.data.parsing._months import is_filler, month_of
from skforecast_bn.data.parsing._numbers import clean

_ERAS = {"令和": 2018, "平成": 1988, "昭和": 1925, "r": 2018, "h": 1988, "s": 1925}
_ERAS |= {"民國": 1911, "民国": 1911}
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "jst": 9, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "bst": 1}
_ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "pst": -8, "pdt": -7, "kst": 9, "msk": 3}
_TIME = re.compile(
    r"(?:^|[t ,_]+)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?(?:uhr)? ?"
    rf"({'|'.join(_ZONES)})? ?(?:([-+])(\d\d?):?(\d\d)?)?(?: ?\[?[a-z_]+/[a-z_]+\]?)?$"
)
_COMPACT_TIME = re.compile(
    r"(\d{8}|\d{1,4}([-/.])\d\d?\2\d{1,4}|\d{6})[t _]+(\d\d)(\d\d)(\d\d)?(\d{3})?(z?)"
)
_ERA = re.compile(rf"({'|'.join(_ERAS)}) ?(\d{{1,3}}|元)(?=[年./-])")
_EASTERN_WEEKDAY = re.compile(
    r"\([月火水木金土日월화수목금토일]\)|[月火水木金土日]曜日?|(?:星期|周|週).|.요일"
)
_PLAIN = re.compile(r"(\d{1,4})[-/.](\d{1,4})(?:[-/.](\d{1,4}))?\.?")
_TOKEN = re.compile(r"[0-9]+|[^\W\d_]+")
_QUARTER = re.compile(r"(\d{4})[- ]?([qm])(\d\d?)|q([1-4])[- ]?(\d{4})")
_EXCEL_EPOCH, _UNIX_EPOCH = datetime.datetime(1899, 12, 30), datetime.datetime(1970, 1, 1)


class Kind(IntEnum):
    """What is known of a date's three fields. The column settles the rest."""

    KNOWN = 0  # Year, month and day.
    YEAR_LAST = 1
    OPEN = 2
    NAMED = 3  # The month is in the middle.
    SIX_DIGITS = 4  # Perhaps YYYYMM.
    MONTH_AND_NUMBER = 5  # "Jan 06" may have no year.
    ONE_DIGIT_MONTH = 6  # 1901.1
    TWO_DIGIT_MONTH = 7  # 1901.06
    REPUBLIC = 8  # Years from 1912.
    SERIAL = 9  # Counted by a workbook, perhaps from 1904.


class _Parts(NamedTuple):
    kind: Kind
    first: int
    second: int
    third: int
    seconds: float = 0.0
    offset: float = np.nan


def is_date(cell: Any, numeric: bool = False) -> bool:
    """Whether a cell is spelt as a date. A bare number counts only if ``numeric``."""
    text = clean(cell)
    bare = re.fullmatch(r"-?[\d,]*\.?\d*|[\d.]*,\d*|\d{1,3}([. ']\d{3})+([.,]\d+)?", text)
    return (numeric or not bare) and parse_cell(text) is not None


def is_time(cell: Any) -> bool:
    """Whether a cell is a time of day."""
    return _TIME.match(clean(cell)) is not None


def parse_cell(text: str) -> _Parts | None:
    """Read a cleaned cell, or return None if it is no date."""
    if not 4 <= len(text) <= 60 or not re.search("[0-9]", text):
        return None
    seconds, offset = 0.0, np.nan
    if compact := _COMPACT_TIME.fullmatch(text):
        text = f"{compact[1]} {compact[3]}:{compact[4]}:{compact[5] or '00'}{compact[7]}"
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
    if re.fullmatch(r"-?\d+(?:[.,]\d+)?", text, re.ASCII):
        return _parse_number(text.replace(",", "."))
    if quarter := _QUARTER.fullmatch(text):
        number = int(quarter[3] or quarter[4])
        month = number if quarter[2] == "m" else 3 * number - 2
        return _Parts(Kind.KNOWN, int(quarter[1] or quarter[5]), month, 1)
    plain = _PLAIN.fullmatch(text)
    fields = [field for field in plain.groups() if field] if plain else _fields(text)
    named = [k for k, field in enumerate(fields) if not field.isdecimal()]
    if not 2 <= len(fields) <= 3 or len(named) > 1:
        return None
    a, b, c = [int(f) if f.isdecimal() else month_of(f) or 0 for f in fields] + [1] * (
        3 - len(fields)
    )
    long = [field.isdecimal() and len(field) == 4 for field in fields]
    if len(fields[0]) == 3 and not named:
        republic = 100 <= a < 140 and b <= 12 and (len(fields) == 3 or len(fields[1]) == 2)
        return _Parts(Kind.REPUBLIC, a, b, c) if republic and text[3] not in ", " else None
    if long[0] or re.search("[年년]", text):
        return _Parts(Kind.KNOWN, a, b, c)
    if len(fields) == 2:
        kind = Kind.KNOWN if long[1] else Kind.MONTH_AND_NUMBER
        return _Parts(kind, b, a, 1) if long[1] or named == [0] else None
    if named == [0]:
        return _Parts(Kind.KNOWN, c, a, b)
    if named:
        return _Parts(Kind.KNOWN, c, b, a) if long[2] else _Parts(Kind.NAMED, a, b, c)
    return _Parts(Kind.YEAR_LAST if long[2] else Kind.OPEN, a, b, c)


def _fields(text: str) -> list[str]:
    """Return the numbers and the month's name, or nothing if there is any other word or sign."""
    text = _ERA.sub(lambda m: str(_ERAS[m[1]] + int(m[2].replace("元", "1"))), text)
    text = re.sub("[年月日년월일]", " ", _EASTERN_WEEKDAY.sub("", text))
    if re.search(r"[^\w ,./()'º°-]|^-", text):
        return []
    tokens = _TOKEN.findall(text)
    numbers = [token for token in tokens if token.isascii() and token.isdecimal()]
    if not 1 <= len(numbers) <= 3 or max(map(len, numbers)) > 4:
        return []
    # A weekday comes first, and may be spelt like a month: "mar. 5 mars".
    months = [k for k, token in enumerate(tokens) if token not in numbers and month_of(token)]
    month = months[-1] if months and len(numbers) < 3 else None
    rest = (token for k, token in enumerate(tokens) if token not in numbers and k != month)
    if not all(map(is_filler, rest)) or (
        month is None and len(numbers) < 3 and re.search(r"\d[, ]\d{3}", text)
    ):
        return []
    return [token for k, token in enumerate(tokens) if token in numbers or k == month]


def _parse_number(text: str) -> _Parts | None:
    whole, _, fraction = text.partition(".")
    digits, value = len(whole.lstrip("-")), float(text)
    year, month, day = int(whole[:4]), int(whole[4:6] or 1), int(whole[6:8] or 1)
    calendar = 1700 <= year <= 2100 and 1 <= month <= 12 and day <= 31
    if digits == 4 and calendar and fraction.strip("0"):
        kinds = {1: Kind.ONE_DIGIT_MONTH, 2: Kind.TWO_DIGIT_MONTH}
        monthly = len(fraction) in kinds and int(fraction) <= 12
        return _Parts(kinds[len(fraction)], year, int(fraction), 1) if monthly else None
    if digits == 5 and value > 0:
        return _moment(Kind.SERIAL, _EXCEL_EPOCH, round(value * 86400), np.nan)
    if not fraction.strip("0") and value > 0:
        if digits in (4, 8, 10, 12, 14) and calendar:
            units = (8, 3600), (10, 60), (12, 1)
            clock = sum(int(whole[k : k + 2] or 0) * unit for k, unit in units)
            return _Parts(Kind.KNOWN, year, month, day, clock)
        if digits == 7 and whole[:2] in ("10", "11", "12") and 1 <= int(whole[3:5]) <= 12:
            return _Parts(Kind.REPUBLIC, int(whole[:3]), int(whole[3:5]), int(whole[5:]))
        if digits in (6, 8):
            kind = Kind.SIX_DIGITS if digits == 6 else Kind.YEAR_LAST
            return _Parts(kind, int(whole[:2]), int(whole[2:4]), int(whole[4:]))
    if 9 <= digits <= 19 or (value < 0 and 5 <= digits < 9 and not fraction):
        per_second = 1000 ** max((digits - 8) // 3, 0)
        return _moment(Kind.KNOWN, _UNIX_EPOCH, value / per_second, 0)
    return None


def _moment(kind: Kind, epoch: datetime.datetime, seconds: float, offset: float) -> _Parts:
    moment = epoch + datetime.timedelta(seconds=seconds)
    return _Parts(kind, moment.year, moment.month, moment.day, seconds % 86400, offset)
