"""Plots of a portfolio's risk."""

from __future__ import annotations

from collections import deque
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from skforecast_bn._utils import label_text
from skforecast_bn.report._document import Plot
from skforecast_bn.report._style import (
    AMOUNT_TICKS,
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    INK,
    RED,
    legend_above,
    name_labels,
    styled_axes,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from skforecast_bn.evaluation import RiskBacktest
    from skforecast_bn.portfolio import Replay

_MOST_BARS = 25  # More would not fit on a screen.
_MOST_NODES = 110  # More names than this would not be legible on a page.
_NAME_SHARE = 0.55  # Of the width, so that the bars or the lines keep about half.
_NODE_POINTS = 8  # The font size of an asset's name.


def contributions_plot(title: str, contributions: pd.Series) -> Plot:
    """Lay out ``plot_contributions``, with room for each bar."""
    height = 0.9 + 0.22 * min(len(contributions), _MOST_BARS)
    return Plot(title, partial(plot_contributions, contributions), height=height)


def plot_contributions(contributions: pd.Series, *, ax: Axes | None = None) -> Axes:
    """Draw the largest contributions. A hedge points left."""
    largest_first = contributions.iloc[np.argsort(-contributions.abs().to_numpy())]
    shown = largest_first[:_MOST_BARS].sort_values(ascending=False)
    others = largest_first[_MOST_BARS:]
    ax = styled_axes(ax)
    labels = name_labels(ax, shown.index, _NAME_SHARE, "medium")
    ax.barh(range(len(labels)), shown, color=np.where(shown > 0, BLUE, GREEN))
    if len(others):
        ax.set_title(f"{len(others)} others add {others.sum():,.0f}", loc="right", size="small")
    ax.set_yticks(range(len(labels)), labels)
    ax.set(xlabel="mean loss in the worst cases", ylim=(len(labels) - 0.5, -0.5))
    ax.xaxis.set_major_formatter(AMOUNT_TICKS)
    ax.locator_params(axis="x", nbins=5)
    return ax


def plot_change(causes: pd.Series, *, ax: Axes | None = None) -> Axes:
    """Draw the causes of a change in the value at risk. One that lowers it points left."""
    ax = styled_axes(ax)
    ax.barh(causes.index, causes, color=np.where(causes > 0, BLUE, GREEN))
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.invert_yaxis()
    ax.set_xlabel("change in the value at risk")
    ax.xaxis.set_major_formatter(AMOUNT_TICKS)
    ax.locator_params(axis="x", nbins=5)
    return ax


def plot_replays(replays: list[Replay], *, ax: Axes | None = None) -> Axes:
    """Draw the running profit of each replay, from the close before it."""
    ax = styled_axes(ax)
    for replay, colour in zip(replays, cycle(COLOURS)):
        profit = np.append(0.0, -replay.path.to_numpy())
        ax.plot(profit, color=colour, linewidth=1.4, label=f"from {label_text(replay.start)}")
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set_xlabel("rows since the start")
    ax.yaxis.set_major_formatter(AMOUNT_TICKS)
    ax.locator_params(axis="x", integer=True)
    legend_above(ax)
    return ax


def plot_exceptions(history: pd.DataFrame, test: RiskBacktest, *, ax: Axes | None = None) -> Axes:
    """Draw each step's profit, the value at risk below it, and the exceptions."""
    ax = styled_axes(ax, history.index)
    ax.plot(history.index, history["actual"], ".", color=GREY, markersize=2.5, label="profit")
    ax.plot(history.index, -history["value_at_risk"], color=BLUE, lw=1, label="value at risk")
    ax.plot(
        test.exceptions.index, -test.exceptions["loss"], "o", color=RED, ms=4, label="exception"
    )
    ax.yaxis.set_major_formatter(AMOUNT_TICKS)
    legend_above(ax)
    return ax


class _Place(NamedTuple):
    """An asset's place in the outline."""

    depth: int
    row: int


def plot_assets(model: Any, *, ax: Axes | None = None) -> Axes:
    """Draw a portfolio network as an outline, with each asset under its strongest parent."""
    places = _outline(model.parents_)
    ax = styled_axes(ax)
    labels = name_labels(ax, places, _NAME_SHARE, _NODE_POINTS)
    for label, (name, place) in zip(labels, places.items(), strict=True):
        two_strongest = model.parents_[name][:2]
        _draw_edges(ax, place, [places[parent] for parent in two_strongest if parent in places])
        ax.plot(place.depth, place.row, "o", color=BLUE, markersize=3.5)
        ax.annotate(
            label,
            place,
            (5, 0),
            textcoords="offset points",
            va="center",
            size=_NODE_POINTS,
            bbox={"color": "white", "pad": 0.5, "alpha": 0.85},
        )
    deepest = max(place.depth for place in places.values())
    ax.set(xlim=(-0.2, 1.2 * deepest + 1), ylim=(len(places), -1))
    ax.set_axis_off()
    n_hidden = len(model.parents_) - len(places)
    if n_hidden:
        ax.set_title(f"{n_hidden} more assets are not shown", loc="right", size="small")
    return ax


def _outline(parents: dict[Any, list[Any]]) -> dict[Any, _Place]:
    """Place each asset under its strongest parent. Of too many, keep those nearest to a root."""
    roots = [name for name in parents if not parents[name]]
    children: dict[Any, list[Any]] = {name: [] for name in parents}
    for name, its_parents in parents.items():
        if its_parents:
            children[its_parents[0]].append(name)

    kept: set[Any] = set()
    queue = deque(roots)
    while queue and len(kept) < _MOST_NODES:
        name = queue.popleft()
        kept.add(name)
        queue.extend(children[name])

    places: dict[Any, _Place] = {}
    stack = [(root, 0) for root in reversed(roots)]
    while stack:
        name, depth = stack.pop()
        if name in kept:
            places[name] = _Place(depth, row=len(places))
            stack += [(child, depth + 1) for child in reversed(children[name])]
    return places


def _draw_edges(ax: Axes, child: _Place, parents: list[_Place]) -> None:
    """Join an asset to its strongest parent by a dark elbow, and to the next by a faint line."""
    for rank, parent in enumerate(parents):
        if rank == 0:
            depths = [parent.depth, parent.depth, child.depth]
            ax.plot(depths, [parent.row, child.row, child.row], color=INK, lw=0.7, zorder=2)
        else:
            depths = [parent.depth, child.depth]
            ax.plot(depths, [parent.row, child.row], color=BLUE, lw=0.5, alpha=0.2, zorder=1)
