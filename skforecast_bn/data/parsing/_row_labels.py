"""Columns that number the rows, or hold a part of their date."""

import re
from collections.abc import Callable

import numpy as np

from skforecast_bn._utils import Floats

DATE_PARTS = {
    "year": "year yr jahr 年 ano anno annee",
    "month": "month mon monat 月 mes mois mese",
    "day": "day tag 日 dia jour giorno",
}
# The range of each part of a date that may have a column of its own beside the date.
_CALENDAR = {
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
_RANGES = {word: bounds for words, bounds in _CALENDAR.items() for word in words.split()}
_ROW_LABEL = re.compile(r"(index|indexlevel|level|unnamed:?|row|rowid|id|no\.?|nr\.?|n|t|obs|#)\d*")


def labels_rows(name: str, values: Callable[[], Floats]) -> bool:
    """Whether a column is a part of the date, or the rows' numbers, by its name and its values."""
    word = name.lower().replace("_", "").replace(" ", "")
    if word not in _RANGES and not _ROW_LABEL.fullmatch(word):
        return False
    numbers = values()
    numbers = numbers[~np.isnan(numbers)]
    if not len(numbers) or (numbers % 1).any():
        return False
    if word in _RANGES:
        low, high = _RANGES[word]
        steps = np.diff(numbers)
        # A part of a date stays, counts on or starts again, where a price goes up and down.
        turns = min(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0))
        in_range = low <= numbers.min() and numbers.max() <= high
        return bool(in_range and (high <= 366 or not turns))
    if word.startswith(("indexlevel", "unnamed")):
        return True
    return len(numbers) > 2 and abs(np.median(np.diff(numbers))) == 1
