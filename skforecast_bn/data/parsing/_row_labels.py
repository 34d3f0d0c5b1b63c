"""Columns that number the rows, or hold a part of their date."""

import re
from collections.abc import Callable

import numpy as np

from skforecast_bn._utils import Floats

# The headings of the columns from which a date can be put together.
DATE_PARTS = {
    "year": "year yr jahr 年 ano anno annee",
    "month": "month mon monat 月 mes mois mese",
    "day": "day tag 日 dia jour giorno",
}
# The range of each part of a date that may have a column of its own beside the date.
_CALENDAR_RANGES = {
    DATE_PARTS["year"] + " années année año fiscalyear fy yyyy rok год 년": (1000, 2262),
    DATE_PARTS["month"] + " mm miesiąc месяц 월": (1, 12),
    DATE_PARTS["day"] + " dd dayofmonth день 일": (1, 31),
    "quarter qtr q quartal trimestre": (1, 4),
    "week wk weekofyear weeknum woche kw semaine": (0, 53),
    "weekday dayofweek dow wochentag": (0, 7),
    "dayofyear doy": (1, 366),
    "hour hr": (0, 24),
    "yearmonth yyyymm ym": (100001, 226212),
}
_RANGE_OF = {word: bounds for words, bounds in _CALENDAR_RANGES.items() for word in words.split()}
_LONGEST_CYCLE = 366  # A part with a higher limit holds the year, and never starts again.
_ROW_NUMBER_HEADING = re.compile(
    r"(index|indexlevel|level|unnamed:?|row|rowid|id|no\.?|nr\.?|n|t|obs|#)\d*"
)
_LEFTOVER_INDEX_HEADINGS = ("indexlevel", "unnamed")  # pyarrow and pandas write these themselves.


def is_row_label(name: str, values: Callable[[], Floats]) -> bool:
    """Whether a column is a part of the date, or the rows' numbers, by its name and its values.

    ``values`` returns the column's numbers, and is called only if the name fits.
    """
    heading = name.lower().replace("_", "").replace(" ", "")
    if heading not in _RANGE_OF and not _ROW_NUMBER_HEADING.fullmatch(heading):
        return False
    numbers = values()
    numbers = numbers[~np.isnan(numbers)]
    has_fractions = (numbers % 1).any()
    if len(numbers) == 0 or has_fractions:
        return False
    if heading in _RANGE_OF:
        lowest, highest = _RANGE_OF[heading]
        return _is_date_part(numbers, lowest, highest)
    return heading.startswith(_LEFTOVER_INDEX_HEADINGS) or _counts_in_ones(numbers)


def _is_date_part(numbers: Floats, lowest: int, highest: int) -> bool:
    """Whether numbers keep to their range and, if they are years, do not go both up and down."""
    if numbers.min() < lowest or numbers.max() > highest:
        return False
    if highest <= _LONGEST_CYCLE:
        return True
    steps = np.diff(numbers)
    goes_up_and_down = (steps > 0).any() and (steps < 0).any()
    return not goes_up_and_down


def _counts_in_ones(numbers: Floats) -> bool:
    return len(numbers) > 2 and abs(np.median(np.diff(numbers))) == 1
