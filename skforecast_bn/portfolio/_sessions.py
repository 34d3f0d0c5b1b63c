"""Sessions: the groups of assets that close at one time of day."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from skforecast_bn._utils import Ints, stored
from skforecast_bn.data import Hours
from skforecast_bn.portfolio._numeric import Flags
from skforecast_bn.portfolio._timeline import Timeline

# The session of an asset that is in none. As an index, it picks a value that is appended for it.
NO_SESSION = -1


@stored("sessions")
@dataclass(frozen=True)
class Sessions:
    """The sessions in their order of closing. There are none if all assets close together.

    Attributes
    ----------
    names : list of str
    hours : list of Hours
        Each session's time zone and local closing time.
    of_asset : ndarray of shape (n_assets,)
        Each asset's session, or -1.
    """

    names: list[str]
    hours: list[Hours]
    of_asset: Ints

    @classmethod
    def none(cls, n_assets: int) -> Self:
        """Describe assets that all close together."""
        return cls([], [], np.full(n_assets, NO_SESSION))

    def __len__(self) -> int:
        return len(self.hours)

    def members(self, session: int) -> Ints:
        """Return a session's assets."""
        return np.flatnonzero(self.of_asset == session)

    def closing_times(self, timeline: Timeline) -> Ints:
        """Return the closes in minutes since 1970 UTC, in shape (n_rows, n_sessions).

        Summer time moves them, so their order may differ from row to row.
        """
        closing_times = np.empty((len(timeline), len(self)), dtype=np.int64)
        for session, hours in enumerate(self.hours):
            closing_times[:, session] = hours.instants(timeline.days)
        return closing_times

    def any_member(self, flags: Flags) -> Flags:
        """Flag the sessions with a flagged member, from (..., n_assets) to (..., n_sessions)."""
        is_member = self.of_asset[:, None] == np.arange(len(self))
        return np.asarray(flags @ is_member)


class _Group(NamedTuple):
    """One session, before the sessions are put in order."""

    mean_closing_time: float
    name: str
    hours: Hours
    assets: list[int]


def find_sessions(
    names: list[str], hours: list[Hours | None], stands_alone: Flags, timeline: Timeline
) -> Sessions:
    """Group the assets that close at the same instant on every row.

    An asset that ``stands_alone`` is a session of its own, under its own name. One without hours
    is in no session.
    """
    stated = {asset: value for asset, value in enumerate(hours) if value is not None}
    closing_times = {value: value.instants(timeline.days) for value in set(stated.values())}
    members: dict[tuple[bytes, str], list[int]] = {}
    for asset, asset_hours in stated.items():
        own_name = names[asset] if stands_alone[asset] else ""
        key = (closing_times[asset_hours].tobytes(), own_name)
        members.setdefault(key, []).append(asset)

    groups = []
    for (_, own_name), assets in members.items():
        # Several time zones may give the same instants. The first by name stands for them.
        group_hours = min((stated[asset] for asset in assets), key=str)
        mean_closing_time = float(closing_times[group_hours].mean())
        groups.append(_Group(mean_closing_time, own_name or str(group_hours), group_hours, assets))
    groups.sort(key=lambda group: (group.mean_closing_time, group.name))

    of_asset = np.full(len(hours), NO_SESSION)
    for session, group in enumerate(groups):
        of_asset[group.assets] = session
    return Sessions([group.name for group in groups], [group.hours for group in groups], of_asset)
