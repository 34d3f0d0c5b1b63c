"""Many assets' returns, with the time of each row."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from skforecast_bn._utils import Floats, Ints, stored
from skforecast_bn.portfolio._schedule import Schedule
from skforecast_bn.portfolio._timeline import Timeline

# The undated rows that must equal those of the history. One row of zeros would match by chance.
_ROWS_TO_MATCH = 5


@stored("panel")
@dataclass(frozen=True)
class Panel:
    """Percent log returns of shape (n_rows, n_assets), with NaN for no price, and their times."""

    returns: Floats
    timeline: Timeline

    def __len__(self) -> int:
        return len(self.returns)

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        return replace(self, returns=self.returns[rows], timeline=self.timeline[rows])

    @property
    def priced(self) -> Any:
        """Flags of shape (n_rows, n_assets) for the cells that have a return."""
        return ~np.isnan(self.returns)

    def select(self, assets: Ints) -> Self:
        """Keep the columns of some assets."""
        n_assets = self.returns.shape[1]
        if np.array_equal(assets, np.arange(n_assets)):
            return self
        return replace(self, returns=self.returns[:, assets])

    def without_stale_prices(self, schedules: list[Schedule]) -> Self:
        """Put NaN in the cells that, by the asset's schedule, only repeat an earlier price."""
        returns = self.returns.copy(order="F")
        for column, schedule in zip(returns.T, schedules, strict=True):
            column[~schedule.has_new_price(column, self.timeline)] = np.nan
        return replace(self, returns=returns)

    def without_empty_rows(self) -> Self:
        """Keep the rows in which some asset has a return."""
        is_traded = self.priced.any(axis=1)
        if is_traded.all():
            return self
        return self[is_traded]

    def count_traded_rows_to_end(self, n_rows: int) -> Ints:
        """Count the rows with a return, from each of the last ``n_rows`` rows to the end."""
        is_traded = self[-n_rows:].priced.any(axis=1)
        return np.cumsum(is_traded[::-1])[::-1]

    def starts_with(self, other: "Panel") -> bool:
        """Return whether the first rows are those of another panel."""
        head = self[: len(other)]
        same_times = np.array_equal(head.timeline.times, other.timeline.times)
        return same_times and np.array_equal(head.returns, other.returns, equal_nan=True)

    def preceded_by(self, history: "Panel") -> Self:
        """Put the earlier rows of ``history`` in front of these, if they lead up to them."""
        if not len(history) or not self.timeline.is_comparable_with(history.timeline):
            return self
        if self.timeline.dated:
            earlier = history[history.timeline.times < self.timeline.times[0]]
            if not len(earlier) or self.timeline.starts_long_after(earlier.timeline):
                return self
            timeline = earlier.timeline.followed_by(self.timeline)
        else:
            earlier = history[: _find_start(history.returns, self.returns)]
            timeline = Timeline.undated(len(earlier) + len(self))
        returns = np.vstack([earlier.returns, self.returns])
        return replace(self, returns=returns, timeline=timeline)


def _find_start(history: Floats, returns: Floats) -> int:
    """Find the row of ``history`` at which undated returns start. New ones start after its end."""
    equals_first_row = (np.nan_to_num(history) == np.nan_to_num(returns[0])).all(axis=1)
    for start in np.flatnonzero(equals_first_row).tolist():
        n_compared = min(len(history) - start, len(returns), _ROWS_TO_MATCH)
        candidate = history[start : start + n_compared]
        if np.array_equal(candidate, returns[:n_compared], equal_nan=True):
            return int(start)
    return len(history)
