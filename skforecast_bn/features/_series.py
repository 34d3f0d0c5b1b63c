"""The two sides of an alignment: the steps that get columns, and a series that gives values.

Each is validated once, and carries the one clock that all later steps use.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, warn
from skforecast_bn.data import Clock, ValidatedReturns, as_series, dates_of


@dataclass(frozen=True)
class Target:
    """The steps that get columns: those of the returns, and for a forecast the steps after them.

    Attributes
    ----------
    returns : ValidatedReturns
        The returns of the first ``n_observed`` steps.
    clock : Clock
        The clock of all ``n_steps`` steps. If none lies ahead, it is ``returns.clock`` itself.
    """

    returns: ValidatedReturns
    clock: Clock

    @property
    def n_steps(self) -> int:
        """The number of steps, with those ahead."""
        return len(self.clock.labels)

    @property
    def n_observed(self) -> int:
        """The number of steps that have a return."""
        return len(self.returns.series)


@dataclass(frozen=True)
class Source:
    """Another series on its own calendar, without gaps.

    Attributes
    ----------
    name : str
        What messages call it.
    values : ndarray of shape (n_values,)
        Its values, oldest first.
    clock : Clock
        The clock of their labels.
    """

    name: str
    values: Floats
    clock: Clock

    @classmethod
    def of(cls, name: str, series: pd.Series) -> "Source":
        """Give a validated series its clock."""
        return cls(name, series.to_numpy(), Clock(series.index))


def validate_other_series(
    values: Any, name: str, labelled: bool, returns: ValidatedReturns
) -> pd.Series:
    """Validate a series that is to be aligned with the returns, and drop its gaps.

    ``labelled`` says whether the user gave it labels. If neither side has dates, the labels of the
    result are row numbers that compare with those of the returns.
    """
    series = as_series(values, name, allow_nan=True)
    if returns.clock.dated or dates_of(series.index) is not None:
        return series.dropna()
    if labelled and returns.labelled:
        _check_row_numbers(series, name, returns)
        return series.dropna()
    return _match_row_for_row(series, name, returns).dropna()


def _check_row_numbers(series: pd.Series, name: str, returns: ValidatedReturns) -> None:
    """Warn if a series that is matched by row number does not end where the returns do."""
    last_row = series.index[-1]
    last_return_row = returns.clock.labels[-1]
    if last_row == last_return_row:
        _warn_of_empty_end(series, name)
        return
    warn(
        f"{name} ends at row {last_row} and the returns at {last_return_row}. They were matched "
        "by row number, and if equal numbers are not equal times, a row may see its future. Give "
        "both their dates."
    )


def _match_row_for_row(series: pd.Series, name: str, returns: ValidatedReturns) -> pd.Series:
    """Give a series the labels of the returns. It must have as many rows as the user gave them."""
    _warn_of_empty_end(series, name)
    if len(series) != returns.n_given:
        raise ValueError(
            f"{name} has {len(series)} values and the returns {returns.n_given}, and there are no "
            "dates to match them by. Give both their dates, or the same rows."
        )
    # The returns may have lost missing values at their start, so the two are matched at the end.
    labels = returns.clock.labels
    return series.iloc[-len(labels) :].set_axis(labels)


def _warn_of_empty_end(series: pd.Series, name: str) -> None:
    present = np.flatnonzero(series.notna())
    if len(present) and present[-1] < len(series) - 1:
        warn(
            f"{name} ends at row {series.index[present[-1]]}, and is missing from there on. Its "
            "last value goes stale, so the later steps do without it."
        )
