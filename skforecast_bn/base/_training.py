"""What a fitted model remembers of its data, so that it can speak up when used against it."""

from dataclasses import dataclass

import pandas as pd

from skforecast_bn._validation import Floats, label_text, warn
from skforecast_bn.data import Clock, Faults, Step, dates_of

# Calm and wild years differ by up to ten times, and percent and decimal returns by a hundred.
OTHER_UNIT = 25.0
_FEWEST = 20  # Fewer rows do not show their step or their unit.


@dataclass(frozen=True)
class Training:
    """The step of the training data, its last date, and what was usual in it."""

    step: Step
    end: pd.Timestamp | None
    faults: Faults | None = None

    @classmethod
    def of(cls, clock: Clock, returns: Floats | None = None) -> "Training":
        """Describe a series in time order."""
        end = clock.wall[-1] if clock.dated else None
        return cls(clock.step, end, None if returns is None else Faults.of(returns))

    @property
    def unit(self) -> float:
        """The mean size of a return, which shows its unit, or 0 if it is not known."""
        return 0.0 if self.faults is None else self.faults.size

    def check_step(self, clock: Clock) -> None:
        """Warn of data with another step."""
        if not (self.step.known and clock.dated and len(clock.labels) >= _FEWEST):
            return
        if str(clock.step) != str(self.step):
            warn(
                f"This model was fitted on steps of {self.step}, and these rows have steps of "
                f"{clock.step}, so its figures do not apply to them. Fit it on data of their step."
            )

    def check_unit(self, returns: Floats) -> None:
        """Warn of returns in another unit."""
        size = Faults.of(returns).size
        if (
            len(returns) >= _FEWEST and size and self.unit and not (returns > 0).all()
        ):  # Not prices.
            ratio = size / self.unit
            if not 1 / OTHER_UNIT < ratio < OTHER_UNIT:
                warn(
                    f"These returns are {max(ratio, 1 / ratio):,.0f} times "
                    f"{'larger' if ratio > 1 else 'smaller'} than those that the model was fitted "
                    "on, as when percent and decimal units are mixed, so its figures are wrong. "
                    "Use one unit for both."
                )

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


UNKNOWN = Training(Step(), None)


def training_of(estimator: object) -> Training:
    """Return what a fitted estimator remembers, which is nothing if it was saved without it."""
    return getattr(estimator, "training_", UNKNOWN)


def clock_of(*inputs: object) -> Clock:
    """Return the clock of the first input with dates in order, or a clock without dates."""
    for rows in inputs:
        dates = dates_of(rows.index) if isinstance(rows, pd.Series | pd.DataFrame) else None
        if dates is not None and dates.is_monotonic_increasing and dates.is_unique:
            return Clock(dates)
    return Clock(pd.RangeIndex(0))
