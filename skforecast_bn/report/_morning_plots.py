"""Plots of why a book's risk moved, and of its replays."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from skforecast_bn._utils import label_text
from skforecast_bn.report._style import BLUE, COLOURS, GREEN, GREY, legend_above, styled_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from skforecast_bn.portfolio import Replay


def plot_change(parts: pd.Series, *, ax: Axes | None = None) -> Axes:
    """Draw the parts of a change in the value at risk. One that lowers it points left."""
    ax = styled_axes(ax)
    ax.barh(parts.index, parts, color=np.where(parts > 0, BLUE, GREEN))
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.invert_yaxis()
    ax.set_xlabel("change in the value at risk")
    ax.xaxis.set_major_formatter("{x:,.7g}")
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
    ax.yaxis.set_major_formatter("{x:,.7g}")
    ax.locator_params(axis="x", integer=True)
    legend_above(ax)
    return ax
