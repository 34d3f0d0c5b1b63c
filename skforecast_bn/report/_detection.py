"""The report of the detectors' findings."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skforecast_bn._utils import counted, label_text
from skforecast_bn.data import Clock
from skforecast_bn.evaluation import format_p_value
from skforecast_bn.report._cells import spaced
from skforecast_bn.report._detection_plots import (
    plot_change_point,
    plot_episodes,
    plot_events,
    plot_scores,
)
from skforecast_bn.report._document import Plot, Report, Section, Table

_MOST_EVENTS = 20  # In the table. The JSON and the CSV have all.
_EVENT_NAMES = {
    "up": "volatility rise",
    "down": "volatility fall",
    "rise": "explosive rise",
    "crash": "crash",
}


@dataclass(frozen=True)
class PriceFindings:
    """The closes, and their fitted detectors. A file too short to monitor has no CUSUM."""

    close: pd.Series
    psy_test: Any
    psy_monitor: Any
    cusum_monitor: Any | None


@dataclass(frozen=True)
class VolumeFindings:
    """The volumes, and the Poisson change point that was fitted to them."""

    volume: pd.Series
    model: Any


class _Event(NamedTuple):
    date: Any
    event: str
    until: Any
    strength: float


def findings_report(
    name: str,
    dates: pd.Index,
    since: str | None,
    prices: PriceFindings | None,
    volumes: VolumeFindings | None,
) -> Report:
    """Lay out whichever detectors ran. With ``since``, only what happened from that date on."""
    first = None
    if since is not None:
        first = pd.Timestamp(since, tz=dates.tz)
    ends_before_since = first is not None and first > dates[-1]

    events = _events(prices, first)
    sentences = []
    sections: list[Section] = []
    data: dict[str, Any] = {"psy": None, "cusum": None, "poisson": None, "events": events}
    main = events
    if prices is not None and prices.cusum_monitor is not None:
        state = _monitor_states(prices)
        title = "Events, the strongest first"
        if since is not None and not ends_before_since:
            title += f", since {since}"
        sentences.append(_on_today(dates[-1], state))
        sentences.append(_on_the_events(events, prices.cusum_monitor, first))
        sections += _monitor_sections(prices, state, events, dates[-1], title)
        data["cusum"] = _cusum_data(prices.cusum_monitor, first)
        data["state"] = state
    if prices is not None:
        if first is None:  # The test speaks of the whole history.
            sentences.append(_on_the_psy_test(prices.psy_test))
            sections += _psy_test_sections(prices.psy_test)
        data["psy"] = _psy_data(prices, first)
    if volumes is not None:
        breaks = _since(volumes.model.breaks_, "date", first)
        has_trend = bool(np.ptp(volumes.model.trend_))
        sentences.append(_on_the_volume(volumes.volume.index, len(breaks), has_trend, first))
        sections += _volume_sections(volumes, breaks, detail=prices is not None)
        dispersion = volumes.model.dispersion_
        data["poisson"] = {"dispersion": dispersion, "trend": has_trend, "breaks": breaks}
        if prices is None:
            main = breaks
    if ends_before_since:
        end = label_text(dates[-1])
        sentences.append(f"The data ends on {end}, before --since, so there is nothing to list.")
    verdict = " ".join(sentence for sentence in sentences if sentence)
    return Report(f"Regime changes: {name}", verdict, sections, data, main)


def _since(table: pd.DataFrame, column: str, first: pd.Timestamp | None) -> pd.DataFrame:
    """Keep the rows whose date in this column is ``first`` or later."""
    if first is None or table.empty:
        return table
    return table[table[column] >= first]


def _events(prices: PriceFindings | None, first: pd.Timestamp | None) -> pd.DataFrame:
    """List what both monitors found, the strongest first."""
    events = []
    if prices is not None:
        for alert in _since(prices.psy_monitor.alerts_, "start", first).itertuples():
            kind = _EVENT_NAMES[alert.direction]
            events.append(_Event(alert.start, kind, alert.end, alert.strength))
    if prices is not None and prices.cusum_monitor is not None:
        for alarm in _since(prices.cusum_monitor.alarms_, "date", first).itertuples():
            kind = _EVENT_NAMES[alarm.regime]
            events.append(_Event(alarm.date, kind, alarm.end, alarm.strength))
    table = pd.DataFrame(events, columns=_Event._fields)
    return table.sort_values("strength", ascending=False, ignore_index=True)


def _monitors(prices: PriceFindings) -> dict[str, Any]:
    return {"volatility (CUSUM)": prices.cusum_monitor, "prices (PSY)": prices.psy_monitor}


def _monitor_states(prices: PriceFindings) -> pd.DataFrame:
    """Tabulate each monitor's state and score on the last date."""
    monitors = _monitors(prices)
    rows = []
    for monitor in monitors.values():
        state = _EVENT_NAMES.get(monitor.state_, "quiet")
        rows.append({"state": state, "score": abs(monitor.scores_.iloc[-1])})
    return pd.DataFrame(rows, pd.Index(monitors, name="monitor"))


def _monitor_sections(
    prices: PriceFindings, state: pd.DataFrame, events: pd.DataFrame, today: Any, events_title: str
) -> list[Section]:
    events_caption = (
        "Each is dated as it would have been seen at the time. Its strength is in multiples of the "
        "threshold: summed over its alarms for CUSUM, and at its peak for PSY."
    )
    if len(events) > _MOST_EVENTS:
        events_caption += f" The {_MOST_EVENTS} strongest are listed."
    return [
        Table(
            f"The state on {label_text(today)}",
            state,
            "The score is the statistic as a share of its threshold. At 1 is an alarm.",
            {"score": ".2f"},
        ),
        Table(events_title, events.head(_MOST_EVENTS), events_caption, {"strength": ".1f"}),
        Plot("Prices and events", partial(plot_events, prices.close, events)),
        Plot("The monitors' scores", partial(plot_scores, _monitors(prices)), height=3.0),
    ]


def _psy_data(prices: PriceFindings, first: pd.Timestamp | None) -> dict[str, Any]:
    test = prices.psy_test
    return {
        "gsadf": test.gsadf_,
        "threshold": test.threshold_,
        "p_value": test.p_value_,
        "episodes": _since(test.episodes_, "end", first),
        "arl": prices.psy_monitor.arl,
        "alerts": _since(prices.psy_monitor.alerts_, "start", first),
    }


def _cusum_data(monitor: Any, first: pd.Timestamp | None) -> dict[str, Any]:
    return {"arl": monitor.arl, "alarms": _since(monitor.alarms_, "date", first)}


def _on_today(date: Any, state: pd.DataFrame) -> str:
    running = []
    for kind in state["state"]:
        if kind != "quiet":
            article = "an" if kind.startswith("e") else "a"
            running.append(f"{article} {kind}")
    if not running:
        return f"On {label_text(date)}, no alarm is running."
    return f"On {label_text(date)}, an alarm is running for {' and '.join(running)}."


def _on_the_events(events: pd.DataFrame, cusum_monitor: Any, first: pd.Timestamp | None) -> str:
    """Count the events, beside the number that chance would give."""
    scores = cusum_monitor.scores_
    watched = scores.dropna()
    period = "In the whole history"
    if first is not None:
        if first > scores.index[-1]:
            return ""
        watched = watched[watched.index >= first]
        period = f"Since {label_text(max(first, scores.index[0]))}"
    if watched.empty:
        return "No row was watched."
    # Each of the two monitors has one false alarm in an average run length.
    by_chance = 2 * len(watched) / cusum_monitor.arl
    text = (
        f"{period} the two monitors found {counted(len(events), 'event')}, where volatility "
        f"clusters alone would give about {by_chance:.2g}"
    )
    if len(events):
        text += f"; the strongest is the {events['event'][0]} of {label_text(events['date'][0])}"
    return f"{text}."


def _on_the_psy_test(test: Any) -> str:
    p_value = format_p_value(test.p_value_)
    if test.p_value_ > test.alpha:
        return f"As a whole, the prices show no clear explosive behaviour (PSY test, {p_value})."
    if len(test.episodes_):
        when = f"in {counted(len(test.episodes_), 'lasting episode')}"
    else:
        when = f"only briefly, at {label_text(test.bsadf_.idxmax())}"
    return f"As a whole, the prices were explosive (PSY test, {p_value}), {when}."


def _psy_test_sections(test: Any) -> list[Section]:
    longest_window = test.max_window or len(test.bsadf_) - 1
    caption = (
        f"These are dated in hindsight. GSADF is {test.gsadf_:.2f} over windows of "
        f"{test.min_window_} to {test.training_.step.counted(longest_window)}, and the threshold "
        f"under the {test.null} null is {test.threshold_:.2f}."
    )
    return [
        Table("Lasting episodes in the whole history (PSY)", test.episodes_, caption, detail=True),
        Plot("The whole history's PSY statistic", partial(plot_episodes, test), height=3.0),
    ]


def _on_the_volume(
    dates: pd.Index, n_breaks: int, has_trend: bool, first: pd.Timestamp | None
) -> str:
    finding = counted(n_breaks, "break")
    if has_trend:
        finding = f"a smooth trend and {finding}"
    if first is None:
        return f"The volume has {finding}."
    if first > dates[-1]:
        return f"The last volume is that of {label_text(dates[-1])}."
    return f"The volume has {finding} since {label_text(max(first, dates[0]))}."


def _volume_sections(volumes: VolumeFindings, breaks: pd.DataFrame, detail: bool) -> list[Section]:
    noun = Clock(volumes.volume.index).step.noun
    return [
        Table(
            "Breaks in volume (Poisson change point)",
            breaks.rename(columns=spaced),
            f"The date is the last {noun} of the old rate, in hindsight. "
            "Lower and upper bound its 95% credible set.",
            {"probability": ".3f"},
            detail=detail,
        ),
        Plot("Volume and its rate", partial(plot_change_point, volumes.model, volumes.volume)),
    ]
