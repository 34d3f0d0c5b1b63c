"""What the user has said about a file."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skforecast_bn._utils import check_choice
from skforecast_bn.data.parsing import DATE_ORDERS

_RETURN_UNITS = ("percent", "decimal", "simple", "simple_percent")
RETURNS_ADVICE = (
    "Set returns= to 'simple' for simple returns as fractions, 'simple_percent' for simple returns "
    "in percent, 'decimal' for log returns as fractions, or 'percent' for log returns in percent"
)


@dataclass(frozen=True)
class Request:
    """The options of ``read_prices``, and what the caller wants of the file.

    Attributes
    ----------
    wanted : {"one", "all", "columns"}
        One asset's series, the series of all assets, or every column of numbers as it stands.
    start, end : str or None
        ISO dates, such as 2015 or 2015-06-30, between which the caller will use the rows. The
        other rows are read too, but no note speaks of them.
    """

    close: str | None = None
    ticker: str | None = None
    sheet: str | None = None
    names: Sequence[str] | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    timezone: str | None = None
    drop_invalid: bool = False
    need_close: bool = True
    returns: str | None = None
    wanted: str = "one"
    start: str | None = None
    end: str | None = None

    def __post_init__(self) -> None:
        check_choice("date_order", self.date_order, (None, *DATE_ORDERS))
        check_choice("decimal", self.decimal, (None, ".", ","))
        check_choice("returns", self.returns, (None, *_RETURN_UNITS))

    def in_span(self, dates: pd.DatetimeIndex) -> np.ndarray:
        """Mark the rows from ``start`` to ``end``. One without a date goes with its neighbours."""
        is_inside = np.ones(len(dates), dtype=bool)
        if self.start is None and self.end is None:
            return is_inside
        local_times = dates.tz_localize(None)
        if self.start is not None:
            is_inside &= local_times >= pd.Period(self.start).start_time
        if self.end is not None:
            is_inside &= local_times <= pd.Period(self.end).end_time
        if not dates.hasnans:
            return is_inside
        # 1 inside the span, 0 outside it, and NaN without a date.
        indicator = pd.Series(is_inside, dtype=float).where(dates.notna())
        previous_is_inside = indicator.ffill() == 1
        next_is_inside = indicator.bfill() == 1
        return np.asarray(previous_is_inside | next_is_inside)


class SeveralSeriesError(ValueError):
    """One series was asked of a file with several. ``columns`` holds them if it is a wide one."""

    def __init__(self, message: str, columns: Sequence[int] = ()) -> None:
        super().__init__(message)
        self.columns = columns
