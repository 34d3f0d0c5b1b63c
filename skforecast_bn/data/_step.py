"""The step of a series: how long one row is."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, stored

DAY = pd.Timedelta(days=1)
YEAR = 365.25 * DAY

_UNIT_LENGTHS = {
    "second": pd.Timedelta(seconds=1),
    "minute": pd.Timedelta(minutes=1),
    "hour": pd.Timedelta(hours=1),
    "day": DAY,
    "week": 7 * DAY,
    "month": YEAR / 12,
    "quarter": YEAR / 4,
    "year": YEAR,
}
_MONTHS_IN_UNIT = {"year": 12, "quarter": 3, "month": 1}
_SECONDS_IN_MINUTE = 60
_SECONDS_IN_HOUR = 3600
_SECONDS_IN_DAY = 86_400
_DAYS_IN_MONTH = 30.44

# Summer time and early closes shorten the gap between daily rows, but not below this.
_SHORTEST_DAY_SECONDS = 20 * _SECONDS_IN_HOUR
# A market trades on all seven days if every weekday has more than this share of the rows.
_MIN_WEEKDAY_SHARE = 0.05
# A series is intraday if more than this share of its gaps are shorter than a day.
_MIN_INTRADAY_SHARE = 0.3
# A series is daily if more than this share of its rows follow on the next day or business day.
_MIN_DAILY_SHARE = 0.4
# Months differ in length, and a weekend may move a month's date.
_MONTH_TOLERANCE_DAYS = 4.5
# With this share of gaps of exactly 28 days, the step is four weeks and not a month.
_FOUR_WEEKLY_SHARE = 0.7


@stored("step")
@dataclass(frozen=True)
class Step:
    """The time from one row to the next.

    Attributes
    ----------
    unit : str
        From "second" to "year", or "step" if the rows have no dates to show it.
    count : int
        How many of that unit make one step.
    weekends : bool
        Whether the market trades on all seven days.
    """

    unit: str = "step"
    count: int = 1
    weekends: bool = False

    @property
    def known(self) -> bool:
        """Whether dates showed the step."""
        return self.unit in _UNIT_LENGTHS

    @property
    def length(self) -> pd.Timedelta:
        """The mean length. An unknown step is taken as a day."""
        return self.count * _UNIT_LENGTHS.get(self.unit, DAY)

    @property
    def months(self) -> int:
        """The length in calendar months, or 0 if the step is not made of months."""
        return self.count * _MONTHS_IN_UNIT.get(self.unit, 0)

    @property
    def intraday(self) -> bool:
        """Whether a day has several steps."""
        return bool(self.length < DAY)

    @property
    def daily(self) -> bool:
        """Whether a step is one session."""
        return bool(self.length == DAY)

    @property
    def weekday_sessions(self) -> bool:
        """Whether a step is one session of a market that closes at weekends."""
        return self.daily and not self.weekends

    @property
    def noun(self) -> str:
        """What to call one step, such as "week" or "5-minute step"."""
        if self.count == 1:
            return self.unit
        return f"{self.count}-{self.unit} step"

    def counted(self, number: float) -> str:
        """Write a number of steps, such as "1 week" or "12 weeks"."""
        rounded = f"{number:,.0f}"
        if rounded == "1":
            return f"1 {self.noun}"
        return f"{rounded} {self.noun}s"

    def __str__(self) -> str:
        text = f"{self.count} {self.unit}"
        if self.count > 1:
            text += "s"
        if self.weekends and self.daily:
            text += ", seven days a week"
        return text


def infer_step(local_times: pd.DatetimeIndex) -> Step:
    """Find the usual step of sorted local times. Holidays and gaps do not change it."""
    if len(local_times) < 2:
        return Step()
    times = local_times.to_numpy()
    days = times.astype("datetime64[D]")
    weekends = trades_all_week(days)

    gap_seconds = np.diff(times) / np.timedelta64(1, "s")
    within_day = gap_seconds < _SHORTEST_DAY_SECONDS
    if within_day.mean() > _MIN_INTRADAY_SHARE:
        return _intraday_step(gap_seconds[within_day], weekends)

    gap_days = (gap_seconds / _SECONDS_IN_DAY).round()
    business_days = np.busday_count(days[:-1], days[1:])
    on_next_day = (gap_days <= 1) | (business_days == 1)
    if on_next_day.mean() > _MIN_DAILY_SHARE:
        return Step("day", 1, weekends)
    return _step_of_several_days(gap_days)


def trades_all_week(local_times: np.ndarray) -> bool:
    """Whether each of the seven weekdays has a fair share of some datetime64 values."""
    days = local_times.astype("datetime64[D]", copy=False)
    rows_per_weekday = np.bincount(days.astype(np.int64) % 7, minlength=7)
    return bool(rows_per_weekday.min() > _MIN_WEEKDAY_SHARE * len(days))


def _intraday_step(gap_seconds: Floats, weekends: bool) -> Step:
    """Return the most common gap, in the largest unit that divides it."""
    gaps, counts = np.unique(gap_seconds.round(), return_counts=True)
    seconds = max(int(gaps[counts.argmax()]), 1)
    if seconds % _SECONDS_IN_HOUR == 0:
        return Step("hour", seconds // _SECONDS_IN_HOUR, weekends)
    if seconds % _SECONDS_IN_MINUTE == 0:
        return Step("minute", seconds // _SECONDS_IN_MINUTE, weekends)
    return Step("second", seconds, weekends)


def _step_of_several_days(gap_days: Floats) -> Step:
    """Return the median gap, in years, quarters, months, weeks or days."""
    median_gap = int(np.quantile(gap_days, 0.5, method="lower"))
    months = round(median_gap / _DAYS_IN_MONTH)
    near_whole_months = abs(median_gap - _DAYS_IN_MONTH * months) < _MONTH_TOLERANCE_DAYS
    four_weekly = np.mean(gap_days == 28) >= _FOUR_WEEKLY_SHARE
    if months and near_whole_months and not four_weekly:
        for unit, months_in_unit in _MONTHS_IN_UNIT.items():
            if months % months_in_unit == 0:
                return Step(unit, months // months_in_unit)
    if median_gap % 7 == 0:
        return Step("week", median_gap // 7)
    return Step("day", median_gap)
