"""How long one row of a series is."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skforecast_bn._utils import stored

DAY = pd.Timedelta(days=1)
YEAR = 365.25 * DAY
_LENGTHS = {
    "second": pd.Timedelta(seconds=1),
    "minute": pd.Timedelta(minutes=1),
    "hour": pd.Timedelta(hours=1),
    "day": DAY,
    "week": 7 * DAY,
    "month": YEAR / 12,
    "quarter": YEAR / 4,
    "year": YEAR,
}
_MONTHS = {"year": 12, "quarter": 3, "month": 1}
_SHORTEST_DAY = 20 * 3600  # Seconds. Summer time and early closes shorten a day.


@stored("step")
@dataclass(frozen=True)
class Step:
    """The time from one row to the next: ``count`` of ``unit``, or "step" where no date says.

    ``weekends`` says that the market trades on all seven days.
    """

    unit: str = "step"
    count: int = 1
    weekends: bool = False

    @property
    def known(self) -> bool:
        """Whether dates showed the step."""
        return self.unit in _LENGTHS

    @property
    def length(self) -> pd.Timedelta:
        """The mean length. An unknown step is taken as a day, which promises the least."""
        return self.count * _LENGTHS.get(self.unit, DAY)

    @property
    def months(self) -> int:
        """The length in calendar months, or 0."""
        return self.count * _MONTHS.get(self.unit, 0)

    @property
    def intraday(self) -> bool:
        """Whether a day has several steps."""
        return bool(self.length < DAY)

    @property
    def daily(self) -> bool:
        """Whether a step is one session."""
        return bool(self.length == DAY)

    @property
    def noun(self) -> str:
        """What to call one step, such as "week" or "5-minute step"."""
        return self.unit if self.count == 1 else f"{self.count}-{self.unit} step"

    def counted(self, number: float) -> str:
        """Write a number of steps, such as "1 week" or "12 weeks"."""
        text = f"{number:,.0f}"
        return f"{text} {self.noun}{'s' * (text != '1')}"

    def __str__(self) -> str:
        length = f"{self.count} {self.unit}{'s' * (self.count > 1)}"
        return f"{length}, seven days a week" if self.weekends and self.daily else length


def infer_step(wall: pd.DatetimeIndex) -> Step:
    """Find the usual step of sorted local times. Holidays and gaps do not change it."""
    if len(wall) < 2:
        return Step()
    times = wall.to_numpy()
    seconds = np.diff(times) / np.timedelta64(1, "s")
    days = times.astype("M8[D]")
    weekdays = np.bincount(days.astype(np.int64) % 7, minlength=7)
    weekends = bool(weekdays.min() > 0.05 * len(days))
    if np.mean(seconds < _SHORTEST_DAY) > 0.3:
        lengths, counts = np.unique(seconds[seconds < _SHORTEST_DAY].round(), return_counts=True)
        usual = max(int(lengths[counts.argmax()]), 1)
        unit, size = next(
            (unit, size)
            for unit, size in (("hour", 3600), ("minute", 60), ("second", 1))
            if usual % size == 0
        )
        return Step(unit, usual // size, weekends)
    gaps = (seconds / 86400).round()
    if np.mean((gaps <= 1) | (np.busday_count(days[:-1], days[1:]) == 1)) > 0.4:
        return Step("day", 1, weekends)
    gap = float(np.quantile(gaps, 0.5, method="lower"))
    months = round(gap / _LENGTHS["month"].total_seconds() * 86400)
    if months and abs(gap - 30.44 * months) < 4.5 and np.mean(gaps == 28) < 0.7:
        unit = next(unit for unit, size in _MONTHS.items() if months % size == 0)
        return Step(unit, months // _MONTHS[unit])
    return Step("week", int(gap) // 7) if gap % 7 == 0 else Step("day", int(gap))
