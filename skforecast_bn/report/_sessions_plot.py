"""A portfolio network drawn along the hours of the day."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skforecast_bn.report._document import Plot
from skforecast_bn.report._style import BLUE, GREY, INK, RED, name_labels, styled_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DAY = 24  # Hours.
_MOST_EDGES = 3  # Into one session. More would hide each other.
_LEAST_SLOPE = 0.1  # A weaker edge would be a hairline.
_LONGEST_LIST = 26  # Characters. A longer list of assets would be cut on a phone.
_LABEL_SHARE = 0.5  # Of the width. The other half is for the arrows.
_LABEL_POINTS = 7.5  # The font size of a session's name.
_INCHES_A_SESSION = 0.38  # Room for its name and, below that, its assets.


def sessions_plot(model: Any) -> Plot:
    """Lay out the graph of a network that has sessions."""
    caption = (
        "A row is a closing time, with a hollow dot for the day before. An arrow runs from a close "
        "to a later one that it helps to forecast, and is orange if the slope is negative. Its "
        f"width is the mean slope of the later assets. A row shows at most {_MOST_EDGES} arrows, "
        f"with slopes of {_LEAST_SLOPE} or more either way, and gives the slope of the strongest."
    )
    height = 1.0 + _INCHES_A_SESSION * len(model.sessions_)
    return Plot("The network along the day", partial(plot_sessions, model), caption, height)


def plot_sessions(model: Any, *, ax: Axes | None = None) -> Axes:
    """Draw each session at its closing hour, with the edges from the closes before it."""
    sessions = model.sessions_
    hours = sessions["utc_hour"]
    rows = pd.Series(np.arange(len(sessions)), sessions.index)
    diameters = 5 + 1.2 * np.log(sessions["assets"].map(len))
    ax = styled_axes(ax)
    for name in sessions.index:
        dot: dict[str, Any] = {"marker": "o", "markersize": diameters[name], "zorder": 4}
        ax.plot(hours[name] - _DAY, rows[name], color=GREY, markerfacecolor="white", **dot)
        ax.plot(hours[name], rows[name], color=INK, **dot)
        edges = _strongest_edges(model, name)
        for source, slope in edges.items():
            start = hours[source]
            if start >= hours[name]:  # That market's latest close was on the day before.
                start -= _DAY
            _arrow(ax, (start, rows[source]), (hours[name], rows[name]), slope, diameters[name])
        if len(edges):
            ax.annotate(
                f"{edges.iloc[0]:+.2f}",
                (hours[name], rows[name]),
                (diameters[name] / 2 + 3, 0),
                textcoords="offset points",
                va="center",
                size=7.5,
                zorder=5,
                bbox={"color": "white", "pad": 0.5, "alpha": 0.8},
            )
    ax.axvline(0, color=GREY, linewidth=0.8)
    ticks = np.arange(-_DAY, _DAY + 1, 6)
    ax.set_xticks(ticks, [f"{tick % _DAY:02}" for tick in ticks], size=8)
    ax.set_yticks(rows, _labels(ax, sessions["assets"]), size=_LABEL_POINTS)
    ax.tick_params(axis="y", length=0)
    ax.set_xlim(hours.min() - _DAY - 2, hours.max() + 9)  # The room on the right is for a slope.
    ax.set_ylim(len(sessions) - 0.5, -0.5)
    ax.set_xlabel("hour of the close, UTC", size=8)
    for text, offset, side in (("the day before", -4, "right"), ("the day", 4, "left")):
        place: dict[str, Any] = {"xycoords": ("data", "axes fraction"), "ha": side}
        ax.annotate(text, (0, 1), (offset, 3), textcoords="offset points", size=8, **place)
    return ax


def _strongest_edges(model: Any, session: str) -> pd.Series:
    """Return the mean slopes of a session's assets on other closes, the strongest first."""
    assets = model.sessions_.loc[session, "assets"]
    slopes = pd.DataFrame([model.leads_.get(asset, {}) for asset in assets], dtype=float)
    means = slopes.fillna(0).mean()
    strong = means[means.abs() >= _LEAST_SLOPE]
    return strong.sort_values(key=np.abs, ascending=False).head(_MOST_EDGES)


def _arrow(
    ax: Axes, start: tuple[float, float], end: tuple[float, float], slope: float, diameter: float
) -> None:
    strength = min(abs(slope), 1)
    start_hour, _ = start
    # Closes crowd together in the afternoon, where straight arrows would cross their dots.
    bend = 0.25 if start_hour > 0 else 0
    style = {
        "arrowstyle": "-|>",
        "color": BLUE if slope > 0 else RED,
        "linewidth": 0.4 + 3 * strength,
        "alpha": min(0.4 + strength, 0.9),
        "mutation_scale": 8,
        "connectionstyle": f"arc3,rad={bend}",
        "shrinkA": 3,
        "shrinkB": diameter / 2 + 1,
    }
    ax.annotate("", end, start, arrowprops=style)


def _labels(ax: Axes, assets: pd.Series) -> list[str]:
    """Name each session, and below it its assets, unless it is named after its only one."""
    titles = name_labels(ax, assets.index, _LABEL_SHARE, _LABEL_POINTS)
    members = name_labels(ax, map(_members, assets), _LABEL_SHARE, _LABEL_POINTS)
    labels = []
    for row, (session, held) in enumerate(assets.items()):
        if held == [session]:
            labels.append(titles[row])
        else:
            labels.append(f"{titles[row]}\n{members[row]}")
    return labels


def _members(assets: list[Any]) -> str:
    """List a session's assets, or count them if their names are too long."""
    listed = ", ".join(map(str, assets))
    if len(listed) > _LONGEST_LIST and len(assets) > 1:
        return f"{len(assets)} assets"
    return listed
