"""Series of closes side by side, on the steps that they share."""

from collections.abc import Mapping

import pandas as pd

from skforecast_bn._utils import warn
from skforecast_bn.data._clock import Clock
from skforecast_bn.data._step import DAY

# A daily close ends a longer bar if it is at most this much earlier, as before a long weekend.
_LONGEST_WAIT_FOR_BAR_END = 3 * DAY


def match_steps(closes: Mapping[str, pd.Series]) -> pd.DataFrame:
    """Put closes in one row where they end the same step, and drop the steps that one lacks."""
    clocks = {name: Clock(series.index) for name, series in closes.items()}
    for name, clock in clocks.items():
        if not clock.dated:
            raise ValueError(f"{name} needs dates, such as a DatetimeIndex, to be matched by.")

    # Each close gets the date of the step that it ends, or NaT if it ends none.
    slowest = max(clocks.values(), key=lambda clock: clock.step.length)
    dated_alike = all(clock.dated_like(slowest) for clock in clocks.values())
    if any(clock.step.intraday for clock in clocks.values()):
        step_dates = _intraday_step_dates(clocks)
    elif slowest.step.daily:
        step_dates = _daily_step_dates(clocks, dated_alike)
    else:
        step_dates = _long_step_dates(clocks, slowest, dated_alike)

    columns = {}
    for name, series in closes.items():
        dates = step_dates[name].rename(clocks[name].dates.name)
        is_last_in_step = dates.notna() & ~dates.duplicated(keep="last")
        columns[name] = series.set_axis(dates)[is_last_in_step]
    return pd.concat(columns, axis=1, join="inner")


def _intraday_step_dates(clocks: Mapping[str, Clock]) -> dict[str, pd.DatetimeIndex]:
    """Return the times of intraday closes, all in the zone of the first series."""
    step_lengths = {clock.step.length for clock in clocks.values()}
    if len(step_lengths) > 1:
        steps = " and ".join(str(clock.step) for clock in clocks.values())
        raise ValueError(
            f"The series have steps of {steps}, so one has several prices in a step of the other. "
            "Give both the same step."
        )
    zones = [clock.zone for clock in clocks.values()]
    if not any(zones):
        return {name: clock.dates for name, clock in clocks.items()}
    if None in zones:
        raise ValueError("Only one of the series has a time zone. Give both a zone, or neither.")
    return {name: clock.dates.tz_convert(zones[0]) for name, clock in clocks.items()}


def _daily_step_dates(
    clocks: Mapping[str, Clock], dated_alike: bool
) -> dict[str, pd.DatetimeIndex]:
    """Return the dates of daily closes, each in its own market."""
    if not dated_alike and not all(clock.unambiguous for clock in clocks.values()):
        warn(
            "The times of these daily closes do not show which day each belongs to, so one "
            "series may seem to lead the other by a day. Give both their local dates."
        )
    return {name: clock.days for name, clock in clocks.items()}


def _long_step_dates(
    clocks: Mapping[str, Clock], slowest: Clock, dated_alike: bool
) -> dict[str, pd.DatetimeIndex]:
    """Return, for each close, the date of the bar of ``slowest`` that it ends, or NaT."""
    step_dates = {}
    for name, clock in clocks.items():
        if not (dated_alike or clock.unambiguous):
            raise ValueError(
                f"The dates of {name} do not show whether a bar starts or ends at its date, and "
                "the other series is dated otherwise, so one would seem to lead. Date each bar by "
                "its last trading day."
            )
        if clock.step.length == slowest.step.length:
            step_dates[name] = _bars_of_same_period(clock, slowest)
        else:
            step_dates[name] = _bars_about_to_end(clock, slowest)
    return step_dates


def _bars_of_same_period(clock: Clock, slowest: Clock) -> pd.DatetimeIndex:
    """Return the date of the bar of ``slowest`` in the same month, week or day as each close."""
    if clock.step.months:
        period = "M"
    elif clock.step.unit == "week":
        period = "W"
    else:
        period = "D"
    bar_dates = pd.Series(slowest.days, index=slowest.days.to_period(period))
    bar_dates = bar_dates[~bar_dates.index.duplicated(keep="last")]
    return pd.DatetimeIndex(bar_dates.reindex(clock.days.to_period(period)))


def _bars_about_to_end(clock: Clock, slowest: Clock) -> pd.DatetimeIndex:
    """Return the date of the longer bar that ends with each close, or just after a daily one."""
    bars = slowest.days.searchsorted(clock.days).clip(max=len(slowest.days) - 1)
    bar_dates = slowest.days[bars]
    longest_wait = _LONGEST_WAIT_FOR_BAR_END if clock.step.daily else 0 * DAY
    at_bar_end = (bar_dates >= clock.days) & (bar_dates - clock.days <= longest_wait)
    return bar_dates.where(at_bar_end)
