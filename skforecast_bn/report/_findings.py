"""The report of the detectors' findings."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import counted, label_text
from skforecast_bn.data import Clock
from skforecast_bn.evaluation import describe_p
from skforecast_bn.report._detection_plots import (
    plot_change_point,
    plot_episodes,
    plot_events,
    plot_scores,
)
from skforecast_bn.report._document import Listing, Plot, Report, Table

_MOST_SHOWN = 20
_KINDS = {
    "up": "volatility rise",
    "down": "volatility fall",
    "rise": "explosive rise",
    "crash": "crash",
}


@dataclass(frozen=True)
class Part:
    """What one kind of detector adds to the report."""

    sentence: str
    sections: list[Table | Listing | Plot]
    data: dict[str, Any]
    events: list[tuple[Any, ...]] = field(default_factory=list)


def findings_report(
    name: str,
    dates: pd.Index,
    since: str | None,
    psy: Any = None,
    cusum: Any = None,
    poisson: Any = None,
) -> Report:
    """Lay out whichever detectors ran. Each argument holds its series and then its results."""
    first = None if since is None else pd.Timestamp(since, tz=dates.tz)
    too_late = first is not None and first > dates[-1]
    parts = {
        "psy": psy and _psy(psy[1], psy[2], first),
        "cusum": cusum and _cusum(cusum[1], first),
        "poisson": poisson and _poisson(poisson[0], poisson[1], first, alone=psy is None),
    }
    ran = [part for part in parts.values() if part]
    columns = ["date", "event", "until", "strength"]
    events = pd.DataFrame([row for part in ran for row in part.events], columns=columns)
    events = events.sort_values("strength", ascending=False, ignore_index=True)
    sentences, sections = [part.sentence for part in ran], [s for p in ran for s in p.sections]
    data: dict[str, Any] = {key: part and part.data for key, part in parts.items()} | {
        "events": events
    }
    if cusum:
        monitors = {"volatility (CUSUM)": cusum[1], "prices (PSY)": psy[2]}
        state = pd.DataFrame(
            [(_KINDS.get(m.state_, "quiet"), abs(m.scores_.iloc[-1])) for m in monitors.values()],
            pd.Index(monitors, name="monitor"),
            ["state", "score"],
        )
        data["state"] = state
        sentences[:0] = [_on_today(dates[-1], state), _on_events(events, cusum[1], first)]
        period = "" if first is None or too_late else f", since {since}"
        cut = f" The {_MOST_SHOWN} strongest are listed." * (len(events) > _MOST_SHOWN)
        sections[:0] = [
            Table(
                f"The state on {label_text(dates[-1])}",
                state,
                "The score is the statistic as a share of its threshold. At 1 is an alarm.",
                {"score": ".2f"},
            ),
            Table(
                f"Events, the strongest first{period}",
                events.head(_MOST_SHOWN),
                "Each is dated as it would have been seen at the time. Its strength is in "
                "multiples of the threshold: summed over its alarms for CUSUM, and at its peak for "
                f"PSY.{cut}",
                {"strength": ".1f"},
            ),
            Plot("Prices and events", partial(plot_events, psy[0], events)),
            Plot("The monitors' scores", partial(plot_scores, monitors), height=3.0),
        ]
    if too_late:
        end = label_text(dates[-1])
        sentences.append(f"The data ends on {end}, before --since, so there is nothing to list.")
    main = events if psy else data["poisson"]["breaks"]
    return Report(
        f"Regime changes: {name}", " ".join(filter(None, sentences)), sections, data, main
    )


def _on_today(date: Any, state: pd.DataFrame) -> str:
    running = [
        f"{'an' if kind[0] == 'e' else 'a'} {kind}" for kind in state["state"] if kind != "quiet"
    ]
    found = f"an alarm is running for {' and '.join(running)}" if running else "no alarm is running"
    return f"On {label_text(date)}, {found}."


def _on_events(events: pd.DataFrame, cusum: Any, first: Any) -> str:
    watched = cusum.scores_.dropna()
    watched = watched if first is None else watched[watched.index >= first]
    if first is not None and first > cusum.scores_.index[-1]:
        return ""
    if watched.empty:
        return "No row was watched."
    period = "In the whole history"
    if first is not None:
        period = f"Since {label_text(max(first, cusum.scores_.index[0]))}"
    text = (
        f"{period} the two "
        f"monitors found {counted(len(events), 'event')}, where volatility clusters alone would "
        f"give about {2 * len(watched) / cusum.arl:.2g}"
    )
    if len(events):
        text += f"; the strongest is the {events['event'][0]} of {label_text(events['date'][0])}"
    return f"{text}."


def _new(table: pd.DataFrame, column: str, first: Any) -> pd.DataFrame:
    return table if first is None or table.empty else table[table[column] >= first]


def _cusum(monitor: Any, first: Any) -> Part:
    alarms = _new(monitor.alarms_, "date", first)
    events = [(a.date, _KINDS[a.regime], a.end, a.strength) for a in alarms.itertuples()]
    return Part("", [], {"arl": monitor.arl, "alarms": alarms}, events)


def _psy(test: Any, monitor: Any, first: Any) -> Part:
    alerts, episodes = _new(monitor.alerts_, "start", first), _new(test.episodes_, "end", first)
    p_value = describe_p(test.p_value_)
    sentence = f"As a whole, the prices show no clear explosive behaviour (PSY test, {p_value})."
    if test.p_value_ <= test.alpha:
        dated = f"in {counted(len(test.episodes_), 'lasting episode')}"
        dated = (
            dated if len(test.episodes_) else f"only briefly, at {label_text(test.bsadf_.idxmax())}"
        )
        sentence = f"As a whole, the prices were explosive (PSY test, {p_value}), {dated}."
    longest = test.training_.step.counted(test.max_window or len(test.bsadf_) - 1)
    caption = (
        f"These are dated in hindsight. GSADF is {test.gsadf_:.2f} over windows of "
        f"{test.min_window_} to {longest}, and the threshold under the {test.null} null is "
        f"{test.threshold_:.2f}."
    )
    sections: list[Table | Listing | Plot] = [
        Table("Lasting episodes in the whole history (PSY)", episodes, caption, detail=True),
        Plot("The whole history's PSY statistic", partial(plot_episodes, test), height=3.0),
    ]
    data = {"gsadf": test.gsadf_, "threshold": test.threshold_, "p_value": test.p_value_}
    data |= {"episodes": episodes, "arl": monitor.arl, "alerts": alerts}
    events = [(a.start, _KINDS[a.direction], a.end, a.strength) for a in alerts.itertuples()]
    return Part(sentence if first is None else "", sections if first is None else [], data, events)


def _poisson(volume: pd.Series, model: Any, first: Any, alone: bool) -> Part:
    """Lay out the breaks in volume, which are the main table if no other detector ran."""
    breaks, trending = _new(model.breaks_, "date", first), bool(np.ptp(model.trend_))
    sentence = f"The volume has {'a smooth trend and ' * trending}{counted(len(breaks), 'break')}"
    sections: list[Table | Listing | Plot] = [
        Table(
            "Breaks in volume (Poisson change point)",
            breaks.rename(columns=lambda label: label.replace("_", " ")),
            f"The date is the last {Clock(volume.index).step.noun} of the old rate, in hindsight. "
            "Lower and upper bound its 95% credible set.",
            {"probability": ".3f"},
            detail=not alone,
        ),
        Plot("Volume and its rate", partial(plot_change_point, model, volume)),
    ]
    data = {"dispersion": model.dispersion_, "trend": trending, "breaks": breaks}
    if first is None:
        sentence += "."
    elif first > volume.index[-1]:
        sentence = f"The last volume is that of {label_text(volume.index[-1])}."
    else:
        sentence += f" since {label_text(max(first, volume.index[0]))}."
    return Part(sentence, sections, data)
