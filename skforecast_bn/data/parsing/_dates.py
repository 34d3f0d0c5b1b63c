"""One date, as people write it. What one cell leaves open, ``_date_column`` settles."""

import datetime
import math
import re
from enum import IntEnum
from typing import Any, NamedTuple

from skforecast_bn.data.parsing._months import is_filler, month_of
from skforecast_bn.data.parsing._numbers import clean

REPUBLIC_YEAR_ZERO = 1911  # Taiwan counts 1912 as the year 1.
# The year before the first of each Japanese era, and of the Republic of China.
_ERA_YEAR_ZERO = {"令和": 2018, "平成": 1988, "昭和": 1925, "r": 2018, "h": 1988, "s": 1925}
_ERA_YEAR_ZERO |= {"民國": REPUBLIC_YEAR_ZERO, "民国": REPUBLIC_YEAR_ZERO}
# Each zone's hours east of UTC.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "jst": 9, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "bst": 1}
_ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "pst": -8, "pdt": -7, "kst": 9, "msk": 3}

_TIME = re.compile(
    r"(?:^|[t ,_]+)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half_day>[ap]m)? ?(?:uhr)?"
    rf" ?(?P<zone>{'|'.join(_ZONES)})?"
    r" ?(?:(?P<offset_sign>[-+])(?P<offset_hours>\d\d?):?(?P<offset_minutes>\d\d)?)?"
    r"(?: ?\[?[a-z_]+/[a-z_]+\]?)?$"  # A name such as [Asia/Tokyo], which is not used.
)
# A time without colons, as in 20200102 093000.
_COMPACT_TIME = re.compile(
    r"(?P<day>\d{8}|\d{1,4}(?P<mark>[-/.])\d\d?(?P=mark)\d{1,4}|\d{6})[t _]+"
    r"(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)?(?:\d{3})?(?P<zone>z?)"
)
_ERA = re.compile(rf"(?P<era>{'|'.join(_ERA_YEAR_ZERO)}) ?(?P<year>\d{{1,3}}|元)(?=[年./-])")
_EASTERN_WEEKDAY = re.compile(
    r"\([月火水木金土日월화수목금토일]\)|[月火水木金土日]曜日?|(?:星期|周|週).|.요일"
)
_EASTERN_UNIT = re.compile("[年月日년월일]")
_EASTERN_YEAR = re.compile("[年년]")
_ONLY_DIGITS_AND_MARKS = re.compile(r"(\d{1,4})[-/.](\d{1,4})(?:[-/.](\d{1,4}))?\.?")
_NUMBER_OR_WORD = re.compile(r"[0-9]+|[^\W\d_]+")
_SIGN_OF_NO_DATE = re.compile(r"[^\w ,./()'º°-]|^-")
_THOUSANDS = re.compile(r"\d[, ]\d{3}")
# 2020Q1, 2020M03 or Q1 2020.
_PERIOD = re.compile(
    r"(?P<year>\d{4})[- ]?(?P<unit>[qm])(?P<number>\d\d?)"
    r"|q(?P<leading_quarter>[1-4])[- ]?(?P<trailing_year>\d{4})"
)
_PLAIN_NUMBER = re.compile(r"-?\d+(?:[.,]\d+)?", re.ASCII)
# Any number without a unit: with a decimal point, a decimal comma, or groups of thousands.
_BARE_NUMBER = re.compile(r"-?[\d,]*\.?\d*|[\d.]*,\d*|\d{1,3}([. ']\d{3})+([.,]\d+)?")

_MIN_DATE_LENGTH = 4  # Characters, as in a year.
_MAX_DATE_LENGTH = 60  # A longer cell is text.
_YEAR_DIGITS = 4
_PLAUSIBLE_YEARS = range(1700, 2101)  # A bare number that starts otherwise starts with no year.
_REPUBLIC_YEARS = range(100, 140)  # Those with three digits, from 2011 to 2050.
_SECONDS_PER_HOUR = 3600
_SECONDS_PER_DAY = 24 * _SECONDS_PER_HOUR
_EXCEL_EPOCH = datetime.datetime(1899, 12, 30)
_UNIX_EPOCH = datetime.datetime(1970, 1, 1)


class DateKind(IntEnum):
    """What one cell shows of the meaning of its three fields."""

    KNOWN = 0  # The fields are the year, the month and the day.
    YEAR_LAST = 1  # 01/02/2020: the day or the month is first.
    ANY_ORDER = 2  # 01/02/03
    MONTH_IN_MIDDLE = 3  # 01-Feb-03: the day or the year is first.
    SIX_DIGITS = 4  # 200102: three fields in any order, or a year and a month.
    MONTH_AND_NUMBER = 5  # Jan 06: the number may be a day, which leaves no year.
    ONE_DIGIT_MONTH = 6  # 1901.1: January, or October without its zero.
    TWO_DIGIT_MONTH = 7  # 1901.06
    REPUBLIC = 8  # 109/01/02: the year counts from 1912.
    SERIAL = 9  # 43832: days as a workbook counts them, from 1900 or from 1904.


class ParsedDate(NamedTuple):
    """A date's fields: in the order year, month, day if ``kind`` settles it, or else as written."""

    kind: DateKind
    first: int
    second: int
    third: int
    time_of_day: float = 0.0  # Seconds since midnight.
    utc_offset: float = math.nan  # Seconds east of UTC, or NaN without a zone.


def is_date(cell: Any, numeric: bool = False) -> bool:
    """Whether a cell is spelt as a date. A bare number, like 20200102, counts if ``numeric``."""
    text = clean(cell)
    if not numeric and _BARE_NUMBER.fullmatch(text):
        return False
    return parse_date(text) is not None


def is_time(cell: Any) -> bool:
    """Whether a cell is a time of day."""
    return _TIME.match(clean(cell)) is not None


def parse_date(text: str) -> ParsedDate | None:
    """Read a cleaned cell, with any time and zone, or return None if it is no date."""
    if not _MIN_DATE_LENGTH <= len(text) <= _MAX_DATE_LENGTH or not re.search("[0-9]", text):
        return None
    compact = _COMPACT_TIME.fullmatch(text)
    if compact:
        second = compact["second"] or "00"
        text = f"{compact['day']} {compact['hour']}:{compact['minute']}:{second}{compact['zone']}"
    if ":" not in text:
        return _parse_day(text)

    time = _TIME.search(text)
    if time is None:
        return None
    time_of_day = _seconds_since_midnight(time)
    if time_of_day is None:
        return None
    utc_offset = _utc_offset(time)
    day = _parse_day(text[: time.start()])
    is_plain_midnight = time_of_day == 0 and math.isnan(utc_offset)
    if day is None or is_plain_midnight:
        return day
    return day._replace(time_of_day=time_of_day, utc_offset=utc_offset)


def _seconds_since_midnight(time: re.Match[str]) -> float | None:
    """Return the seconds of a match of ``_TIME``, or None if no clock shows that time."""
    hour = int(time["hour"])
    if time["half_day"]:
        hour %= 12
    if time["half_day"] == "pm":
        hour += 12
    minute = int(time["minute"])
    if hour > 24 or minute > 59:
        return None
    second = (time["second"] or "0").replace(",", ".")
    return _SECONDS_PER_HOUR * hour + 60 * minute + float(second)


def _utc_offset(time: re.Match[str]) -> float:
    """Return the seconds east of UTC of a match of ``_TIME``, or NaN if it has no zone."""
    if time["offset_sign"]:
        hours = int(time["offset_hours"])
        minutes = int(time["offset_minutes"] or 0)
        offset = _SECONDS_PER_HOUR * hours + 60 * minutes
        return -offset if time["offset_sign"] == "-" else offset
    if time["zone"]:
        return _SECONDS_PER_HOUR * _ZONES[time["zone"]]
    return math.nan


def _parse_day(text: str) -> ParsedDate | None:
    """Read a date that has no time after it."""
    if _PLAIN_NUMBER.fullmatch(text):
        return _parse_number(text.replace(",", "."))
    period = _PERIOD.fullmatch(text)
    if period:
        return _first_day_of(period)

    plain = _ONLY_DIGITS_AND_MARKS.fullmatch(text)
    if plain:
        return _from_numeric_fields([field for field in plain.groups() if field], text)
    fields = _split_fields(text)
    if len(fields) < 2:
        return None
    if all(field.isdecimal() for field in fields):
        return _from_numeric_fields(fields, text)
    return _from_fields_with_month_name(fields, text)


def _first_day_of(period: re.Match[str]) -> ParsedDate:
    """Date a quarter or a month, such as 2020Q1, by its first day."""
    year = int(period["year"] or period["trailing_year"])
    number = int(period["number"] or period["leading_quarter"])
    if period["unit"] == "m":
        return ParsedDate(DateKind.KNOWN, year, number, 1)
    return ParsedDate(DateKind.KNOWN, year, 3 * number - 2, 1)


def _field_values(fields: list[str]) -> list[int]:
    """Return three numbers: a month's name as its number, and 1 for a day that is not given."""
    values = [1, 1, 1]
    for position, field in enumerate(fields):
        if field.isdecimal():
            values[position] = int(field)
        else:
            values[position] = month_of(field) or 0
    return values


def _is_full_year(field: str) -> bool:
    return field.isdecimal() and len(field) == _YEAR_DIGITS


def _starts_with_year(fields: list[str], text: str) -> bool:
    """Whether a date is like 2020-01-02 or 20年1月2日, which are never in another order."""
    return _is_full_year(fields[0]) or _EASTERN_YEAR.search(text) is not None


def _from_numeric_fields(fields: list[str], text: str) -> ParsedDate | None:
    """Interpret two or three numbers, such as 2020-01-02, 01/2020 or 01/02/03."""
    first, second, third = _field_values(fields)
    has_day = len(fields) == 3
    if len(fields[0]) == 3:  # A year of the Republic of China, or else a number such as 109.5.
        has_month = second <= 12 and (has_day or len(fields[1]) == 2)
        if first in _REPUBLIC_YEARS and has_month and text[3] not in ", ":
            return ParsedDate(DateKind.REPUBLIC, first, second, third)
        return None
    if _starts_with_year(fields, text):
        return ParsedDate(DateKind.KNOWN, first, second, third)
    ends_with_year = _is_full_year(fields[-1])
    if has_day and ends_with_year:
        return ParsedDate(DateKind.YEAR_LAST, first, second, third)
    if has_day:
        return ParsedDate(DateKind.ANY_ORDER, first, second, third)
    if ends_with_year:  # 01/2020
        return ParsedDate(DateKind.KNOWN, second, first, 1)
    return None


def _from_fields_with_month_name(fields: list[str], text: str) -> ParsedDate | None:
    """Interpret a month's name with one or two numbers."""
    first, second, third = _field_values(fields)
    if _starts_with_year(fields, text):  # 2020 Jan 2
        return ParsedDate(DateKind.KNOWN, first, second, third)
    starts_with_month = not fields[0].isdecimal()
    ends_with_year = _is_full_year(fields[-1])
    if len(fields) == 2:
        if ends_with_year:  # Jan 2020
            return ParsedDate(DateKind.KNOWN, second, first, 1)
        if starts_with_month:  # Jan 20
            return ParsedDate(DateKind.MONTH_AND_NUMBER, second, first, 1)
        return None
    if starts_with_month:  # Jan 2, 2020
        return ParsedDate(DateKind.KNOWN, third, first, second)
    if ends_with_year:  # 2 Jan 2020
        return ParsedDate(DateKind.KNOWN, third, second, first)
    return ParsedDate(DateKind.MONTH_IN_MIDDLE, first, second, third)


def _western_year(era: re.Match[str]) -> str:
    """Turn a match of ``_ERA`` into a year: 令和2 is 2020. 元 names an era's first year."""
    year_of_era = int(era["year"].replace("元", "1"))
    return str(_ERA_YEAR_ZERO[era["era"]] + year_of_era)


def _split_fields(text: str) -> list[str]:
    """Return a date's numbers and its month's name, which are three fields at most.

    "thu, 2nd of jan 2020" gives "2", "jan" and "2020". Text with any other word or sign gives
    nothing.
    """
    text = _ERA.sub(_western_year, text)
    text = _EASTERN_WEEKDAY.sub("", text)
    text = _EASTERN_UNIT.sub(" ", text)
    if _SIGN_OF_NO_DATE.search(text):
        return []
    tokens = _NUMBER_OR_WORD.findall(text)
    numbers = [token for token in tokens if token.isascii() and token.isdecimal()]
    if not 1 <= len(numbers) <= 3 or max(map(len, numbers)) > _YEAR_DIGITS:
        return []

    month_position = None
    if len(numbers) < 3:
        # The last such word counts, since a weekday may be spelt like a month: "mar. 5 mars".
        for position, token in enumerate(tokens):
            if token not in numbers and month_of(token):
                month_position = position
        if month_position is None and _THOUSANDS.search(text):  # 1,234 is no month and year.
            return []

    fields = []
    for position, token in enumerate(tokens):
        if token in numbers or position == month_position:
            fields.append(token)
        elif not is_filler(token):
            return []
    return fields


def _parse_number(text: str) -> ParsedDate | None:
    """Read a date that is written as one number. Its count of digits shows the convention."""
    whole, _, fraction = text.partition(".")
    n_digits = len(whole.lstrip("-"))
    value = float(text)
    has_fraction = bool(fraction.strip("0"))

    if n_digits == _YEAR_DIGITS and has_fraction:
        return _parse_year_point_month(int(whole), fraction)
    if n_digits == 5 and value > 0:  # A workbook's count of days, from 1927 to 2173.
        seconds = round(value * _SECONDS_PER_DAY)
        return _after_epoch(DateKind.SERIAL, _EXCEL_EPOCH, seconds, utc_offset=math.nan)
    if value > 0 and not has_fraction:
        date = _parse_joined_fields(whole)
        if date is not None:
            return date
    is_just_before_1970 = value < 0 and 5 <= n_digits < 9 and not fraction
    if 9 <= n_digits <= 19 or is_just_before_1970:
        # A Unix time has up to ten digits in seconds, and three more for each finer unit.
        units_per_second = 1000 ** max((n_digits - 8) // 3, 0)
        return _after_epoch(DateKind.KNOWN, _UNIX_EPOCH, value / units_per_second, utc_offset=0)
    return None


def _parse_year_point_month(year: int, fraction: str) -> ParsedDate | None:
    """Read a month such as 1901.06."""
    month = int(fraction)
    if year not in _PLAUSIBLE_YEARS or len(fraction) > 2 or month > 12:
        return None
    if len(fraction) == 1:
        return ParsedDate(DateKind.ONE_DIGIT_MONTH, year, month, 1)
    return ParsedDate(DateKind.TWO_DIGIT_MONTH, year, month, 1)


def _parse_joined_fields(digits: str) -> ParsedDate | None:
    """Read fields that have no marks between them, such as 20200102, 1090102 or 02012020."""
    if len(digits) in (4, 8, 10, 12, 14):  # YYYY, or YYYYMMDD and any of HH, MM and SS.
        year = int(digits[:4])
        month = int(digits[4:6] or 1)
        day = int(digits[6:8] or 1)
        if year in _PLAUSIBLE_YEARS and 1 <= month <= 12 and day <= 31:
            hour = int(digits[8:10] or 0)
            minute = int(digits[10:12] or 0)
            second = int(digits[12:14] or 0)
            time_of_day = _SECONDS_PER_HOUR * hour + 60 * minute + second
            return ParsedDate(DateKind.KNOWN, year, month, day, time_of_day)
    if len(digits) == 7 and digits.startswith(("10", "11", "12")):  # YYYMMDD, in Taiwan.
        month = int(digits[3:5])
        if 1 <= month <= 12:
            return ParsedDate(DateKind.REPUBLIC, int(digits[:3]), month, int(digits[5:]))
    if len(digits) == 6:
        return ParsedDate(DateKind.SIX_DIGITS, int(digits[:2]), int(digits[2:4]), int(digits[4:]))
    if len(digits) == 8:
        return ParsedDate(DateKind.YEAR_LAST, int(digits[:2]), int(digits[2:4]), int(digits[4:]))
    return None


def _after_epoch(
    kind: DateKind, epoch: datetime.datetime, seconds: float, utc_offset: float
) -> ParsedDate:
    moment = epoch + datetime.timedelta(seconds=seconds)
    time_of_day = seconds % _SECONDS_PER_DAY
    return ParsedDate(kind, moment.year, moment.month, moment.day, time_of_day, utc_offset)
