"""Series side by side, on the steps that they share."""

from collections.abc import Mapping

import pandas as pd

from skforecast_bn._utils import warn
from skforecast_bn.data._clock import Clock
from skforecast_bn.data._step import DAY


def match_steps(closes: Mapping[str, pd.Series]) -> pd.DataFrame:
    """Put closes in one row where they end the same step, and drop the steps that one lacks."""
    clocks = {name: Clock(series.index) for name, series in closes.items()}
    for name, clock in clocks.items():
        if not clock.dated:
            raise ValueError(f"{name} needs dates, such as a DatetimeIndex, to be matched by.")
    longest = max(clocks.values(), key=lambda clock: clock.step.length)
    alike = all(clock.dated_like(longest) for clock in clocks.values())
    if any(clock.step.intraday for clock in clocks.values()):
        keys = _instants(clocks)
    elif longest.step.daily:
        keys = {name: clock.days for name, clock in clocks.items()}
        if not alike and not all(clock.settled for clock in clocks.values()):
            warn(
                "The times of these daily closes do not show which day each belongs to, so one "
                "series may seem to lead the other by a day. Give both their local dates."
            )
    else:
        keys = _long_bars(clocks, longest, alike)
    columns = {}
    for name, series in closes.items():
        key = keys[name].rename(clocks[name].dates.name)
        columns[name] = series.set_axis(key)[key.notna() & ~key.duplicated(keep="last")]
    return pd.concat(columns, axis=1, join="inner")


def _instants(clocks: Mapping[str, Clock]) -> dict[str, pd.DatetimeIndex]:
    if len({clock.step.length for clock in clocks.values()}) > 1:
        steps = " and ".join(str(clock.step) for clock in clocks.values())
        raise ValueError(
            f"The series have steps of {steps}, so one has several prices in a step of the other. "
            "Give both the same step."
        )
    zones = [clock.zone for clock in clocks.values()]
    if None in zones and any(zones):
        raise ValueError("Only one of the series has a time zone. Give both a zone, or neither.")
    return {
        name: clock.dates if clock.zone is None else clock.dates.tz_convert(zones[0])
        for name, clock in clocks.items()
    }


def _long_bars(clocks: Mapping[str, Clock], longest: Clock, alike: bool) -> dict[str, pd.Index]:
    """Key each close by the date of the longest bar that it ends, or by NaT."""
    keys = {}
    for name, clock in clocks.items():
        if not (alike or clock.settled):
            raise ValueError(
                f"The dates of {name} do not show whether a bar starts or ends at its date, and "
                "the other series is dated otherwise, so one would seem to lead. Date each bar by "
                "its last trading day."
            )
        if clock.step.length != longest.step.length:
            # The shorter series' last close in each bar, if that is at the bar's end.
            bar = longest.days.searchsorted(clock.days).clip(max=len(longest.days) - 1)
            wait = longest.days[bar] - clock.days
            near = (wait >= 0 * DAY) & (wait <= DAY * (3 if clock.step.daily else 0))
            keys[name] = longest.days[bar].where(near)
            continue
        period = "M" if clock.step.months else "W" if clock.step.unit == "week" else "D"
        ends = pd.Series(longest.days, longest.days.to_period(period))
        ends = ends[~ends.index.duplicated(keep="last")]
        keys[name] = pd.DatetimeIndex(ends.reindex(clock.days.to_period(period)))
    return keys
