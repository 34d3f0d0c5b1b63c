"""What a fitted model remembers of its data, so that it can speak up when used against it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, label_text, stored, warn
from skforecast_bn.data import Cleaner, Clock, Step, check_not_prices, dates_of

# Calm and wild years differ by up to ten times, and percent and decimal returns by a hundred.
OTHER_UNIT = 25.0
_OTHER_LEVEL = 2.0  # Within this, the model was fitted on such levels, and its fit has said so.
_PROBE_ROWS = 500
_FEWEST = 20  # Fewer rows do not show their step or their unit.


@stored("training")
@dataclass(frozen=True)
class Training:
    """The step of the training data, its last date, and what was usual in it."""

    step: Step
    end: pd.Timestamp | None
    faults: Cleaner | None = None

    @classmethod
    def of(cls, clock: Clock, returns: Floats | None = None) -> "Training":
        """Describe a series in time order."""
        end = clock.wall[-1] if clock.dated else None
        return cls(clock.step, end, None if returns is None else Cleaner.of(returns))

    @classmethod
    def of_rows(cls, dates: Any, faults: Cleaner, dense: bool) -> "Training":
        """Describe rows in any order. Only if they are ``dense`` do their dates show the step."""
        if dates is None or dates.hasnans:
            return cls(Step(), None, faults)
        clock = Clock(dates if in_order_of_time(dates) else dates.unique().sort_values())
        return cls(clock.step if dense else Step(), clock.wall[-1], faults)

    @property
    def unit(self) -> float:
        """The mean size of a return, which shows its unit, or 0 if it is not known."""
        return 0.0 if self.faults is None else self.faults.usual_move

    def check_step(self, clock: Clock) -> None:
        """Warn of data with another step."""
        if not (self.step.known and clock.dated and len(clock.labels) >= _FEWEST):
            return
        if str(clock.step) != str(self.step):
            warn(
                f"This model was fitted on steps of {self.step}, and these rows have steps of "
                f"{clock.step}, so its figures do not apply to them. Fit it on data of their step."
            )

    def check_unit(self, returns: Floats, levels: bool = True) -> None:
        """Warn of returns in another unit, and with ``levels`` of prices in their place."""
        size = Cleaner.of(returns).usual_move
        if len(returns) < _FEWEST or not (size and self.unit):
            return
        ratio = size / self.unit
        if (returns > 0).all():
            if levels and not 1 / _OTHER_LEVEL < ratio < _OTHER_LEVEL:
                check_not_prices(returns, "X", ratios=False)
        elif not 1 / OTHER_UNIT < ratio < OTHER_UNIT:
            warn(
                f"These returns are {max(ratio, 1 / ratio):,.0f} times "
                f"{'larger' if ratio > 1 else 'smaller'} than those that the model was fitted "
                "on, as when percent and decimal units are mixed, so its figures are wrong. "
                "Use one unit for both."
            )

    def check_windows(self, lags: Floats, clock: Clock, returns: bool) -> None:
        """Warn of rows with another step, or in another unit if they should hold ``returns``."""
        probe = lags[:_PROBE_ROWS]
        if returns:
            self.check_unit(np.append(probe[0, ::-1], probe[1:, 0]))
        # The dates of thinned rows do not show their step.
        if lags.shape[1] == 1 or np.allclose(probe[1:, 1], probe[:-1, 0]):
            self.check_step(clock)

    def check_history(self, returns: Floats, clock: Clock) -> None:
        """Warn of all that is amiss with a series to forecast from."""
        self.check_step(clock)
        self.check_unit(returns, levels=False)  # Reading the series has warned of those.
        self.check_origin(clock)

    def check_origin(self, clock: Clock) -> None:
        """Warn of a forecast from a date that the training data went past."""
        if self.end is None or not clock.dated:
            return
        if clock.wall[-1] < (self.end if clock.step.intraday else self.end.normalize()):
            warn(
                f"This model was fitted on data up to {label_text(self.end)}, so a forecast from "
                f"{label_text(clock.wall[-1])} has seen its own future. Fit it on the data up to "
                "that date."
            )


def first_dates(*inputs: object) -> Any:
    """Return the dates of the first input that has any, or None."""
    indexes = (x.index for x in inputs if isinstance(x, pd.Series | pd.DataFrame))
    return next((dates for dates in map(dates_of, indexes) if dates is not None), None)


def in_order_of_time(dates: Any) -> bool:
    """Whether there are dates, and they rise."""
    return dates is not None and dates.is_monotonic_increasing and dates.is_unique


def clock_of(*inputs: object) -> Clock:
    """Return the clock of the first dated input, or one without dates if its rows are shuffled."""
    dates = first_dates(*inputs)
    return Clock(dates if in_order_of_time(dates) else pd.RangeIndex(0))
