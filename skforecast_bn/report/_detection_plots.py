"""Plots of regime changes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from skforecast_bn.data import as_series
from skforecast_bn.report import _style as style
from skforecast_bn.report._style import (
    as_axis,
    legend_above,
    log_scale,
    on_dates,
    plain,
    styled_axes,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from skforecast_bn.detection import PoissonChangePoint, PSYDetector

_MOST_RANKS = 10
_MARKS = {
    "volatility rise": ("o", style.ORANGE, 12),
    "volatility fall": ("o", style.BLUE, 12),
    "explosive rise": ("^", style.GREEN, -13),
    "crash": ("v", style.RED, -13),
}


def plot_alarms(series: pd.Series, alarms: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw a series with its CUSUM alarms.

    Parameters
    ----------
    series : Series
    alarms : DataFrame
        From ``CusumDetector.alarms``, or a ``CusumMonitor``'s ``alarms_``.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    series = on_dates(as_series(series, "series", allow_nan=True))
    ax = styled_axes(ax, series.index)
    ax.plot(series, color=style.GREY, linewidth=0.5, label=plain(series.name or "series"))
    for k, (regime, rows) in enumerate(alarms.groupby("regime")):
        colour = {"up": style.RED, "down": style.BLUE}.get(str(regime), style.COLOURS[k % 6])
        span: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "linewidth": 0.9}
        ax.vlines(as_axis(rows["date"]), 0, 1, colour, label=plain(f"alarm: {regime}"), **span)
    legend_above(ax)
    return ax


def plot_events(close: pd.Series, events: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Mark ranked events on the prices, each with its rank."""
    close = on_dates(close)
    ax = styled_axes(ax, close.index)
    ax.plot(close, color=style.GREY, linewidth=0.8, label="price")
    log_scale(ax)
    for kind, (marker, colour, lift) in _MARKS.items():
        if len(rows := events[events["event"] == kind]):
            dates = as_axis(rows["date"].sort_values())
            ax.plot(dates, close[dates], marker, color=colour, markersize=7, label=kind)
        for rank, date in rows.loc[: _MOST_RANKS - 1, "date"].items():
            place: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
            ax.annotate(str(rank + 1), (date, close[date]), (0, lift), color=colour, **place)
    legend_above(ax)
    return ax


def plot_scores(monitors: dict[str, Any], *, ax: Axes | None = None) -> Axes:
    """Draw how near each monitor was to an alarm."""
    scores = {name: on_dates(monitor.scores_) for name, monitor in monitors.items()}
    ax = styled_axes(ax, next(iter(scores.values())).index)
    for (name, score), colour in zip(scores.items(), (style.BLUE, style.ORANGE), strict=True):
        shown = score.abs() if "CUSUM" in name else score.clip(lower=0)
        ax.plot(shown, color=colour, linewidth=0.7, label=name, zorder=2 + ("CUSUM" in name))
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
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    ax = styled_axes(ax, as_axis(detector.bsadf_.index))
    if prices is None:
        ax.plot(on_dates(detector.bsadf_), color=style.INK, linewidth=0.7, label="BSADF")
        ax.plot(
            on_dates(detector.critical_values_), color=style.SKY, linewidth=0.7, label="pointwise"
        )
        ax.axhline(detector.threshold_, color=style.BLUE, linestyle="--", lw=1, label="threshold")
    else:
        ax.plot(
            on_dates(as_series(prices, "prices", allow_nan=True)),
            color=style.INK,
            linewidth=0.8,
            label="price",
        )
        log_scale(ax)
    for kind, colour in (("rise", style.GREEN), ("crash", style.RED)):
        episodes = detector.episodes_[detector.episodes_["kind"] == kind]
        for k, (start, end) in enumerate(
            zip(as_axis(episodes["start"]), as_axis(episodes["end"]), strict=True)
        ):
            ax.axvspan(start, end, color=colour, alpha=0.35, label=None if k else kind)
    legend_above(ax)
    return ax


def plot_change_point(model: PoissonChangePoint, counts: Any, *, ax: Axes | None = None) -> Axes:
    """Draw counts with each regime's rate and each break's credible range.

    Parameters
    ----------
    model : PoissonChangePoint
        Fitted.
    counts : Series or array-like
        What it was fitted on.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    counts = as_series(counts, "counts").set_axis(as_axis(model.posterior_.index))
    breaks = model.breaks_.assign(
        **{c: as_axis(model.breaks_[c]) for c in ("date", "lower", "upper")}
    )
    ax = styled_axes(ax, counts.index)
    ax.plot(counts, color=style.GREY, linewidth=0.5, label=plain(counts.name or "counts"))
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
    trend = pd.Series(model.trend_.to_numpy() if model.trend else 1.0, counts.index)
    regimes = counts.index.isin(breaks["date"])[::-1].cumsum()[::-1]
    rate = trend * (counts / trend).groupby(regimes).transform("mean")
    ax.plot(rate, color=style.BLUE, label="rate")
    for k, (lower, upper) in enumerate(zip(breaks["lower"], breaks["upper"], strict=True)):
        ax.axvspan(lower, upper, color=style.ORANGE, alpha=0.35, label=None if k else "break (95%)")
    legend_above(ax)
    return ax
