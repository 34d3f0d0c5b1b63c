"""What a fitted model records of its training data, so that it can warn of data that differs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, declare, label_text, stored, warn
from skforecast_bn.data import Cleaner, Clock, Step, check_not_prices, dates_of

# Returns that are this many times larger or smaller are in another unit. Calm and turbulent years
# differ by up to ten times, and percent and decimal returns by a hundred.
OTHER_UNIT_RATIO = 25.0
# Positive values within this ratio of the training data get no warning that they look like prices:
# the model was fitted on such levels, and its fit has given that warning.
_SAME_LEVEL_RATIO = 2.0
# Only the first rows of a table are checked, which bounds the cost.
_PROBE_ROWS = 500
# Fewer rows do not show their step or their unit.
_MIN_ROWS_TO_CHECK = 20


@stored("training")
@dataclass(frozen=True)
class Training:
    """A summary of the training data, which an estimator keeps as ``training_``.

    Attributes
    ----------
    step : Step
        The time between two rows.
    end : Timestamp or None
        The last date, if there were dates.
    cleaner : Cleaner or None
        The thresholds for bad ticks and stale prices, if the data were returns.
    """

    step: Step
    end: pd.Timestamp | None
    cleaner: Cleaner | None = None

    _saved = declare(faults="cleaner")

    @classmethod
    def of(cls, clock: Clock, returns: Floats | None = None) -> "Training":
        """Summarise a series in time order."""
        end = None
        if clock.dated:
            end = clock.local_times[-1]
        if returns is None:
            return cls(clock.step, end)
        return cls(clock.step, end, Cleaner.of(returns))

    @classmethod
    def of_rows(cls, dates: Any, cleaner: Cleaner, is_thinned: bool) -> "Training":
        """Summarise rows in any order. The dates of thinned rows do not show the step."""
        if dates is None or dates.hasnans:
            return cls(Step(), None, cleaner)
        if not in_time_order(dates):
            dates = dates.unique().sort_values()
        clock = Clock(dates)
        if is_thinned:
            return cls(Step(), clock.local_times[-1], cleaner)
        return cls(clock.step, clock.local_times[-1], cleaner)

    @property
    def unit(self) -> float:
        """The mean absolute return, which shows the unit of the returns, or 0 if it is unknown."""
        if self.cleaner is None:
            return 0.0
        return self.cleaner.usual_move

    def check_step(self, clock: Clock) -> None:
        """Warn if the data have another step than the training data."""
        if not (self.step.known and clock.dated) or len(clock.labels) < _MIN_ROWS_TO_CHECK:
            return
        if str(clock.step) != str(self.step):
            warn(
                f"This model was fitted on steps of {self.step}, and these rows have steps of "
                f"{clock.step}, so its figures do not apply to them. Fit it on data of their step."
            )

    def check_unit(self, returns: Floats, levels: bool = True) -> None:
        """Warn if returns are in another unit and, with ``levels``, if they look like prices."""
        mean_absolute_return = Cleaner.of(returns).usual_move
        if len(returns) < _MIN_ROWS_TO_CHECK or mean_absolute_return == 0 or self.unit == 0:
            return
        ratio = mean_absolute_return / self.unit
        if (returns > 0).all():
            if levels and not 1 / _SAME_LEVEL_RATIO < ratio < _SAME_LEVEL_RATIO:
                check_not_prices(returns, "X", ratios=False)
            return
        if 1 / OTHER_UNIT_RATIO < ratio < OTHER_UNIT_RATIO:
            return
        direction = "larger" if ratio > 1 else "smaller"
        warn(
            f"These returns are {max(ratio, 1 / ratio):,.0f} times {direction} than those that the "
            "model was fitted on, as when percent and decimal units are mixed, so its figures are "
            "wrong. Use one unit for both."
        )

    def check_origin(self, clock: Clock) -> None:
        """Warn if a forecast starts from a date that the training data went past."""
        if self.end is None or not clock.dated:
            return
        origin = clock.local_times[-1]
        training_end = self.end
        if not clock.step.intraday:
            training_end = training_end.normalize()
        if origin < training_end:
            warn(
                f"This model was fitted on data up to {label_text(self.end)}, so a forecast from "
                f"{label_text(origin)} has seen its own future. Fit it on the data up to that date."
            )

    def check_windows(self, lags: Floats, clock: Clock, hold_returns: bool) -> None:
        """Warn if windows have another step or, if they should hold returns, another unit."""
        probe = lags[:_PROBE_ROWS]
        if hold_returns:
            self.check_unit(np.append(probe[0, ::-1], probe[1:, 0]))
        # The dates of thinned rows do not show their step.
        are_consecutive = lags.shape[1] == 1 or np.allclose(probe[1:, 1], probe[:-1, 0])
        if are_consecutive:
            self.check_step(clock)

    def check_history(self, returns: Floats, clock: Clock) -> None:
        """Check the step, the unit and the last date of a series to forecast from."""
        self.check_step(clock)
        self.check_unit(returns, levels=False)  # Its validation has already warned of prices.
        self.check_origin(clock)


def first_dates(*inputs: object) -> Any:
    """Return the dates of the first input that has any, or None."""
    for data in inputs:
        if isinstance(data, pd.Series | pd.DataFrame):
            dates = dates_of(data.index)
            if dates is not None:
                return dates
    return None


def in_time_order(dates: Any) -> bool:
    """Return whether there are dates, and each is later than the one before."""
    return dates is not None and dates.is_monotonic_increasing and dates.is_unique


def clock_of(*inputs: object) -> Clock:
    """Return the clock of the first dated input, or one without dates if its rows are shuffled."""
    dates = first_dates(*inputs)
    if in_time_order(dates):
        return Clock(dates)
    return Clock(pd.RangeIndex(0))
