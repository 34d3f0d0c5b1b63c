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
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PINK = "#CC79A7"
SKY = "#56B4E9"
COLOURS = (BLUE, ORANGE, GREEN, RED, PINK, SKY)
INK = "#222222"
GREY = "#8A8F98"
AMOUNT_TICKS = "{x:,.7g}"  # In full, where matplotlib would write 1e6 in a corner.

_WIDEST_LABEL = 36.0  # In units of the font's size: about 60 letters, or a phone's width.
_LEGEND_SHARE = 0.8  # Of the axes' width. The rest is for the entry's line.
_HANDLE_INCHES = 0.55  # A legend entry's line and the gap after the entry.
_LETTER_INCHES = 0.065  # A letter of the legend's small font.
# A logarithmic axis whose top is so many times its bottom has ticks at 1, 2 and 5 in each decade,
# or else one tick a decade. A narrower one has evenly spaced ticks.
_RATIO_FOR_LOG_TICKS = 8
_RATIO_FOR_DECADE_TICKS = 300


def styled_axes(ax: Axes | None, index: pd.Index | None = None) -> Axes:
    """Return ``ax``, or new axes, in the shared style; with date ticks if ``index`` has dates."""
    from matplotlib import dates

    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=(8, 3.6), layout="constrained")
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


def name_labels(
    ax: Axes, names: Iterable[object], share: float, font_size: float | str
) -> list[str]:
    """Return literal labels that take at most a share of the axes' width."""
    from matplotlib.font_manager import FontProperties

    points = FontProperties(size=font_size).get_size_in_points()
    inches = share * _width_in_inches(ax)
    return [_literal(name) for name in fitted_names(names, inches, points)]


def _literal(text: str) -> str:
    label = text.replace("$", r"\$")
    if label.startswith("_"):
        return f" {label}"
    return label


def _width_in_inches(ax: Axes) -> float:
    return float(ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi)


def legend_above(ax: Axes) -> None:
    """Put the legend over the axes, where it hides no data, in as many columns as fit."""
    handles, escaped = ax.get_legend_handles_labels()
    names = [label.replace(r"\$", "$") for label in escaped]  # A cut must not split an escape.
    labels = name_labels(ax, names, _LEGEND_SHARE, "small")
    longest = max(map(len, labels), default=0)
    entry_inches = _HANDLE_INCHES + _LETTER_INCHES * longest
    n_columns = max(1, int(_width_in_inches(ax) / entry_inches))
    ax.legend(
        handles,
        labels,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=n_columns,
        frameon=False,
        fontsize="small",
        columnspacing=1.0,
        handlelength=1.6,
    )


def log_axis(ax: Axes) -> None:
    """Make the y axis logarithmic, with plain numbers at round values."""
    from matplotlib import ticker

    ax.set_yscale("log")
    bottom, top = ax.get_ylim()
    if top > _RATIO_FOR_DECADE_TICKS * bottom:
        ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1,)))
    elif top > _RATIO_FOR_LOG_TICKS * bottom:
        ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    else:
        ax.yaxis.set_major_locator(ticker.MaxNLocator(5))
    ax.yaxis.set_major_formatter(AMOUNT_TICKS)
    ax.yaxis.set_minor_locator(ticker.NullLocator())


def on_dates(values: Any) -> Any:
    """Index a series or a frame by its dates, however they are stored."""
    values = to_pandas(values)
    if not isinstance(values, pd.Series | pd.DataFrame):
        values = pd.Series(values)
    return values.set_axis(as_axis(values.index))


def as_axis(labels: Any) -> pd.Index:
    """Turn labels into dates, if they are any."""
    if not isinstance(labels, pd.Index):
        labels = pd.Index(list(labels))
    clock = Clock(labels)
    if clock.dated:
        return clock.dates
    return clock.labels
