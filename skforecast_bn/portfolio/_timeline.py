"""The place in time of each row of a panel, as whole numbers of days and slots."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from skforecast_bn._utils import Ints, stored
from skforecast_bn.data import Clock, Step

# Day 0, 1 January 1970, was a Thursday, and Monday is weekday 0.
EPOCH_WEEKDAY = 3
# Japan's holiday in 2019, with its weekends.
_LONGEST_HOLIDAY_DAYS = 11
_DAY = pd.Timedelta(days=1)


@stored("timeline")
@dataclass(frozen=True)
class Timeline:
    """The time of each row.

    Attributes
    ----------
    days : ndarray of shape (n_rows,)
        Days since 1970. Without a ``calendar`` these count weeks, months or undated rows.
    slots : ndarray of shape (n_rows,)
        The number of each row's bar within its day. It is 0 unless the rows are intraday.
    slots_per_day : int
        The number of bars in 24 hours.
    calendar : bool
        Whether the rows are daily or intraday, so that weekdays and holidays apply.
    dated : bool
        Whether the rows have dates at all.
    """

    days: Ints
    slots: Ints
    slots_per_day: int = 1
    calendar: bool = False
    dated: bool = False

    @classmethod
    def undated(cls, n_rows: int) -> Self:
        """Return the timeline of rows that have no dates."""
        return cls(np.arange(n_rows), np.zeros(n_rows, dtype=np.int64))

    @classmethod
    def from_clock(cls, clock: Clock, step: Step) -> Self:
        """Place rows that are ``step`` apart, except where there are gaps."""
        if not (clock.dated and step.known):
            return cls.undated(len(clock.labels))

        if step.intraday:
            days = _count_since_1970(clock.local_times, "D")
            slots = np.asarray(clock.time_of_day // step.length, dtype=np.int64)
            slots_per_day = int(np.ceil(_DAY / step.length))
            return cls(days, slots, slots_per_day, calendar=True, dated=True)

        if step.months:
            periods = _count_since_1970(clock.days, "M") // step.months
        elif step.daily:
            periods = _count_since_1970(clock.days, "D")
        else:  # Weeks start on Mondays.
            periods = (_count_since_1970(clock.days, "D") + EPOCH_WEEKDAY) // step.length.days
        return cls(periods, np.zeros_like(periods), calendar=step.daily, dated=True)

    def __len__(self) -> int:
        return len(self.days)

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        return replace(self, days=self.days[rows], slots=self.slots[rows])

    @property
    def times(self) -> Ints:
        """Each row's time, in slots since 1970."""
        return self.days * self.slots_per_day + self.slots

    @property
    def weekdays(self) -> Ints:
        """Each row's day of the week, with 0 for Monday."""
        return (self.days + EPOCH_WEEKDAY) % 7

    def is_comparable_with(self, other: "Timeline") -> bool:
        """Return whether two timelines count time in the same way."""
        return (
            self.slots_per_day == other.slots_per_day
            and self.calendar == other.calendar
            and self.dated == other.dated
        )

    def label(self, row: int, step: Step) -> pd.Timestamp | int:
        """Return the start of a row's step, or the row's number if it has no date."""
        if not self.dated:
            return row
        period = int(self.days[row])
        if step.months:
            return pd.Timestamp(np.datetime64(period * step.months, "M"))
        day = period
        if not self.calendar:
            day = period * step.length.days - EPOCH_WEEKDAY
        return pd.Timestamp(np.datetime64(day, "D")) + int(self.slots[row]) * step.length

    def followed_by(self, later: "Timeline") -> Self:
        """Return these rows with later ones appended."""
        days = np.append(self.days, later.days)
        slots = np.append(self.slots, later.slots)
        return replace(self, days=days, slots=slots)

    def union(self, other: "Timeline") -> Self:
        """Return the rows that either timeline has, in order."""
        times = np.union1d(self.times, other.times)
        days, slots = np.divmod(times, self.slots_per_day)
        return replace(self, days=days, slots=slots)

    def starts_long_after(self, earlier: "Timeline") -> bool:
        """Return whether more time lies between ``earlier`` and these rows than a holiday takes."""
        distance = int(self.days[0] - earlier.days[-1])
        if self.calendar:
            return distance > _LONGEST_HOLIDAY_DAYS
        return distance > 1


def _count_since_1970(dates: pd.DatetimeIndex, unit: str) -> Ints:
    """Return the number of whole days ("D") or months ("M") from 1970 to each date."""
    return dates.to_numpy().astype(f"M8[{unit}]").astype(np.int64)
