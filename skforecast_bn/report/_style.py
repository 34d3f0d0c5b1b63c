"""The look that all plots share."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import pandas as pd

from skforecast_bn._utils import printable
from skforecast_bn.data import Clock, to_pandas
from skforecast_bn.report._labels import cut_middle, fitted_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From the Okabe-Ito palette, which readers with colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9"
COLOURS = BLUE, ORANGE, GREEN, RED, "#CC79A7", SKY
INK, GREY = "#222222", "#8A8F98"
_WIDEST_LABEL = 36.0  # In units of the font's size: about 60 letters, or a phone's width.
_LEGEND_SHARE = 0.8  # Of the axes' width. The rest is for the entry's line.


def styled_axes(ax: Axes | None, index: pd.Index | None = None) -> Axes:
    """Return ``ax``, or new axes, in the shared style; with date ticks if ``index`` has dates."""
    from matplotlib import dates

    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(8, 3.6), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25, linewidth=0.6)
    ax.set_axisbelow(True)
    if isinstance(index, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(index.tz, minticks=3, maxticks=8)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, index.tz))
    return ax


def plain(text: object) -> str:
    """Keep a user's text literal in a label: no math mode, and no hiding by a leading ``_``."""
    return _literal(cut_middle(printable(text), _WIDEST_LABEL))


def name_labels(ax: Axes, names: Iterable[object], share: float, size: float | str) -> list[str]:
    """Return literal labels that take at most a share of the axes' width, in a font's size."""
    from matplotlib.font_manager import FontProperties

    points = FontProperties(size=size).get_size_in_points()
    return [_literal(name) for name in fitted_names(names, share * _inches(ax), points)]


def _literal(text: str) -> str:
    label = text.replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label


def _inches(ax: Axes) -> float:
    return float(ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi)


def legend_above(ax: Axes) -> None:
    """Put the legend over the axes, where it hides no data, in as many columns as fit."""
    handles, escaped = ax.get_legend_handles_labels()
    names = [label.replace(r"\$", "$") for label in escaped]  # A cut must not split an escape.
    labels = name_labels(ax, names, _LEGEND_SHARE, "small")
    columns = max(1, int(_inches(ax) / (0.55 + 0.065 * max(map(len, labels), default=0))))
    ax.legend(
        handles,
        labels,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
        columnspacing=1.0,
        handlelength=1.6,
    )


def log_scale(ax: Axes) -> None:
    """Make the y axis logarithmic, with plain numbers at round values."""
    from matplotlib import ticker

    ax.set_yscale("log")
    low, high = ax.get_ylim()
    steps = (1,) if high > 300 * low else (1, 2, 5)
    wide = high > 8 * low
    ax.yaxis.set_major_locator(ticker.LogLocator(subs=steps) if wide else ticker.MaxNLocator(5))
    ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.7g}"))
    ax.yaxis.set_minor_locator(ticker.NullLocator())


def on_dates(values: Any) -> Any:
    """Index a series or a frame by its dates, however they are stored."""
    values = to_pandas(values)
    values = values if isinstance(values, pd.Series | pd.DataFrame) else pd.Series(values)
    return values.set_axis(as_axis(values.index))


def as_axis(labels: Any) -> pd.Index:
    """Turn labels into dates, if they are any."""
    clock = Clock(labels if isinstance(labels, pd.Index) else pd.Index(list(labels)))
    return clock.dates if clock.dated else clock.labels
