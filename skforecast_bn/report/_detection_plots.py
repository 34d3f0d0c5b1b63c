"""Plots of regime changes."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from skforecast_bn.data import as_series
from skforecast_bn.report import _style as style
from skforecast_bn.report._style import (
    as_axis,
    legend_above,
    log_axis,
    on_dates,
    plain,
    styled_axes,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from skforecast_bn.detection import PoissonChangePoint, PSYDetector

_MOST_RANKS = 10  # More numbers would hide the prices.
_REGIME_COLOURS = {"up": style.RED, "down": style.BLUE}
_EPISODE_COLOURS = {"rise": style.GREEN, "crash": style.RED}


class _Mark(NamedTuple):
    """How one kind of event is marked. Its rank stands ``lift`` points above the marker."""

    marker: str
    colour: str
    lift: int


_MARKS = {
    "volatility rise": _Mark("o", style.ORANGE, 12),
    "volatility fall": _Mark("o", style.BLUE, 12),
    "explosive rise": _Mark("^", style.GREEN, -13),
    "crash": _Mark("v", style.RED, -13),
}


def plot_alarms(series: pd.Series, alarms: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw a series with its CUSUM alarms.

    Parameters
    ----------
    series : Series
        The values that were watched.
    alarms : DataFrame
        From ``CusumDetector.alarms``, or a ``CusumMonitor``'s ``alarms_``.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
    """
    series = on_dates(as_series(series, "series", allow_nan=True))
    ax = styled_axes(ax, series.index)
    ax.plot(series, color=style.GREY, linewidth=0.5, label=plain(series.name or "series"))
    for (regime, rows), spare_colour in zip(alarms.groupby("regime"), cycle(style.COLOURS)):
        ax.vlines(
            as_axis(rows["date"]),
            ymin=0,
            ymax=1,
            colors=_REGIME_COLOURS.get(str(regime), spare_colour),
            label=plain(f"alarm: {regime}"),
            transform=ax.get_xaxis_transform(),
            linewidth=0.9,
        )
    legend_above(ax)
    return ax


def plot_events(close: pd.Series, events: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Mark ranked events on the prices, each with its rank."""
    close = on_dates(close)
    ax = styled_axes(ax, close.index)
    ax.plot(close, color=style.GREY, linewidth=0.8, label="price")
    log_axis(ax)
    for kind, mark in _MARKS.items():
        event_dates = events.loc[events["event"] == kind, "date"]
        if event_dates.empty:
            continue
        dates = as_axis(event_dates.sort_values())
        ax.plot(dates, close[dates], mark.marker, color=mark.colour, markersize=7, label=kind)
        for rank, date in event_dates[event_dates.index < _MOST_RANKS].items():
            ax.annotate(
                str(rank + 1),
                (date, close[date]),
                (0, mark.lift),
                textcoords="offset points",
                color=mark.colour,
                ha="center",
                va="center",
            )
    legend_above(ax)
    return ax


def plot_scores(monitors: dict[str, Any], *, ax: Axes | None = None) -> Axes:
    """Draw how near the CUSUM monitor and the PSY monitor, in that order, were to an alarm."""
    cusum_name, psy_name = monitors
    cusum_scores = on_dates(monitors[cusum_name].scores_).abs()  # Its sign is the direction.
    psy_scores = on_dates(monitors[psy_name].scores_).clip(lower=0)
    ax = styled_axes(ax, cusum_scores.index)
    ax.plot(cusum_scores, color=style.BLUE, linewidth=0.7, label=cusum_name, zorder=3)
    ax.plot(psy_scores, color=style.ORANGE, linewidth=0.7, label=psy_name, zorder=2)
    ax.axhline(1, color=style.INK, linestyle="--", linewidth=0.8, label="alarm")
    legend_above(ax)
    return ax


def plot_episodes(
    detector: PSYDetector, prices: pd.Series | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw a PSY test's episodes over its statistic, or over the prices.

    Parameters
    ----------
    detector : PSYDetector
        Fitted.
    prices : Series, optional
        Prices to draw in place of the statistic.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
    """
    ax = styled_axes(ax, as_axis(detector.bsadf_.index))
    if prices is None:
        critical_values = on_dates(detector.critical_values_)
        ax.plot(on_dates(detector.bsadf_), color=style.INK, linewidth=0.7, label="BSADF")
        ax.plot(critical_values, color=style.SKY, linewidth=0.7, label="pointwise")
        ax.axhline(detector.threshold_, color=style.BLUE, linestyle="--", lw=1, label="threshold")
    else:
        prices = on_dates(as_series(prices, "prices", allow_nan=True))
        ax.plot(prices, color=style.INK, linewidth=0.8, label="price")
        log_axis(ax)
    for kind, colour in _EPISODE_COLOURS.items():
        episodes = detector.episodes_[detector.episodes_["kind"] == kind]
        _shade(ax, episodes["start"], episodes["end"], colour, kind)
    legend_above(ax)
    return ax


def _shade(ax: Axes, starts: pd.Series, ends: pd.Series, colour: str, label: str | None) -> None:
    """Shade spans of time, with one entry in the legend for all of them."""
    for start, end in zip(as_axis(starts), as_axis(ends), strict=True):
        ax.axvspan(start, end, color=colour, alpha=0.35, label=label)
        label = None


def plot_change_point(model: PoissonChangePoint, counts: Any, *, ax: Axes | None = None) -> Axes:
    """Draw counts with each regime's rate and each break's credible range.

    Parameters
    ----------
    model : PoissonChangePoint
        Fitted.
    counts : Series or array-like
        What it was fitted on.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
    """
    counts = as_series(counts, "counts").set_axis(as_axis(model.posterior_.index))
    ax = styled_axes(ax, counts.index)
    ax.plot(counts, color=style.GREY, linewidth=0.5, label=plain(counts.name or "counts"))
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
    ax.plot(_fitted_rate(model, counts), color=style.BLUE, label="rate")
    _shade(ax, model.breaks_["lower"], model.breaks_["upper"], style.ORANGE, "break (95%)")
    legend_above(ax)
    return ax


def _fitted_rate(model: PoissonChangePoint, counts: pd.Series) -> pd.Series:
    """Return the trend times each regime's mean count without the trend."""
    trend = pd.Series(1.0, counts.index)
    if model.trend:
        trend[:] = model.trend_.to_numpy()
    # A break's date is the last row of its regime, so regimes are numbered from the end.
    ends_a_regime = counts.index.isin(as_axis(model.breaks_["date"]))
    regimes = ends_a_regime[::-1].cumsum()[::-1]
    return trend * (counts / trend).groupby(regimes).transform("mean")
