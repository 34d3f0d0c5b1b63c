"""Plots of a portfolio's risk."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skforecast_bn.report._style import (
    BLUE,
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

MOST_BARS = 25
_MOST_NODES = 110  # More names than this would not be legible on a page.
_NAME_SHARE = 0.55  # Of the width, so that the bars or the lines keep about half.
_NODE_POINTS = 8


def plot_contributions(contributions: pd.Series, *, ax: Axes | None = None) -> Axes:
    """Draw the largest contributions. A hedge points left."""
    ranked = contributions.iloc[np.argsort(-contributions.abs().to_numpy())]
    shown, rest = ranked[:MOST_BARS].sort_values(ascending=False), ranked[MOST_BARS:]
    ax = styled_axes(ax)
    labels = name_labels(ax, shown.index, _NAME_SHARE, "medium")
    ax.barh(range(len(labels)), shown, color=np.where(shown > 0, BLUE, GREEN))
    if len(rest):
        ax.set_title(f"{len(rest)} others add {rest.sum():,.0f}", loc="right", size="small")
    ax.set_yticks(range(len(labels)), labels)
    ax.set(xlabel="mean loss in the worst cases", ylim=(len(labels) - 0.5, -0.5))
    ax.xaxis.set_major_formatter("{x:,.7g}")
    ax.locator_params(axis="x", nbins=5)
    return ax


def plot_exceptions(history: pd.DataFrame, test: RiskBacktest, *, ax: Axes | None = None) -> Axes:
    """Draw each step's profit, the value at risk below it, and the exceptions."""
    ax = styled_axes(ax, history.index)
    ax.plot(history.index, history["actual"], ".", color=GREY, markersize=2.5, label="profit")
    ax.plot(history.index, -history["value_at_risk"], color=BLUE, lw=1, label="value at risk")
    ax.plot(
        test.exceptions.index, -test.exceptions["loss"], "o", color=RED, ms=4, label="exception"
    )
    ax.yaxis.set_major_formatter("{x:,.7g}")
    legend_above(ax)
    return ax


def plot_assets(model: Any, *, ax: Axes | None = None) -> Axes:
    """Draw a portfolio network as an outline, with each asset under its strongest parent."""
    children: dict[Any, list[Any]] = {}
    for name, parents in model.parents_.items():
        children.setdefault(parents[0] if parents else None, []).append(name)
    kept, left = set[Any](), list(children[None])
    while left and len(kept) < _MOST_NODES:  # Those nearest to a root are kept.
        kept.add(left[0])
        left = left[1:] + children.get(left[0], [])
    places: dict[Any, tuple[int, int]] = {}
    stack = [(name, 0) for name in children[None][::-1]]
    while stack:
        name, depth = stack.pop()
        if name in kept:
            places[name] = depth, len(places)
            stack += [(child, depth + 1) for child in children.get(name, [])[::-1]]
    ax, deepest = styled_axes(ax), max(depth for depth, _ in places.values())
    label = {
        "va": "center",
        "size": _NODE_POINTS,
        "bbox": {"color": "white", "pad": 0.5, "alpha": 0.85},
    }
    texts = name_labels(ax, places, _NAME_SHARE, _NODE_POINTS)
    for text, (name, (x, y)) in zip(texts, places.items(), strict=True):
        for rank, parent in enumerate(p for p in model.parents_[name][:2] if p in places):
            px, py = places[parent]
            if rank:
                ax.plot([px, x], [py, y], color=BLUE, lw=0.5, alpha=0.2, zorder=1)
            else:
                ax.plot([px, px, x], [py, y, y], color=INK, lw=0.7, zorder=2)
        ax.plot(x, y, "o", color=BLUE, markersize=3.5)
        ax.annotate(text, (x, y), (5, 0), textcoords="offset points", **label)  # type: ignore[arg-type]
    ax.set(xlim=(-0.2, 1.2 * deepest + 1), ylim=(len(places), -1))
    ax.set_axis_off()
    if hidden := len(model.parents_) - len(places):
        ax.set_title(f"{hidden} more assets are not shown", loc="right", size="small")
    return ax
