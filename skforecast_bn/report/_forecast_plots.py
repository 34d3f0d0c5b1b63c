"""Plots of forecasts and of their scores."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle, product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import check_choice, label_text
from skforecast_bn.data import Clock, as_series
from skforecast_bn.evaluation import row_losses
from skforecast_bn.report._style import (
    BLUE,
    COLOURS,
    GREY,
    INK,
    as_axis,
    legend_above,
    plain,
    styled_axes,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _quantile_columns(frame: pd.DataFrame, prefix: str = "q") -> dict[float, str]:
    names = [name for name in frame if name.startswith(prefix)]
    return dict(sorted((float(name.removeprefix(prefix)), name) for name in names))


def _lines() -> Any:
    return cycle({"linestyle": dash, "color": c} for dash, c in product(("-", "--", ":"), COLOURS))


def plot_fan_chart(forecast: pd.DataFrame, history: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw a forecast's quantiles as a fan.

    Parameters
    ----------
    forecast : DataFrame
        From a forecaster's ``forecast``. Prices are drawn if it has them, and else the
        cumulative return.
    history : array-like, optional
        The latest prices, to draw before a fan of prices.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    prices = _quantile_columns(forecast, "price_q")
    columns = prices or _quantile_columns(forecast, "cumulative_q")
    if not columns or (history is not None and not prices):
        raise ValueError("forecast must come from forecast(), with last_price if there is history.")
    ax, fan, levels = styled_axes(ax), forecast[list(columns.values())].copy(), list(columns)
    fan.index, clock = range(1, len(fan) + 1), Clock(forecast.index)
    origin = "the last observation"
    if history is not None:
        series = as_series(history, "history")
        past = series.to_numpy()
        if Clock(series.index).dated:
            clock = Clock(series.index)
            origin = label_text(clock.dates[-1])
        ax.plot(np.arange(1 - len(past), 1), past, color=INK, linewidth=1.1, label="past")
        fan.loc[0] = past[-1]
    elif not prices:
        fan.loc[0] = 0.0
    fan = fan.sort_index()
    for k in range(len(levels) // 2):
        label = f"{levels[k]:.0%} to {levels[-1 - k]:.0%}"
        bounds = fan.iloc[:, k], fan.iloc[:, -1 - k]
        ax.fill_between(
            fan.index, *bounds, color=BLUE, alpha=min(0.15 + 0.15 * k, 0.6), lw=0, label=label
        )
    if 0.5 in columns:
        ax.plot(fan.index, fan[columns[0.5]], color=BLUE, label="median")
    ax.set(
        xlabel=f"{clock.step.noun}s from {origin}",
        ylabel="price" if prices else "cumulative return",
    )
    ax.locator_params(axis="x", integer=True)
    legend_above(ax)
    return ax


def plot_cumulative_loss(
    forecasts: Mapping[str, pd.DataFrame],
    baseline: str,
    loss: str = "crps",
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw each model's running loss less the baseline's. A falling line is winning.

    Parameters
    ----------
    forecasts : dict of str to DataFrame
        From ``compare(..., return_forecasts=True)``.
    baseline : str
    loss : {"crps", "rmse"}, default="crps"
        "rmse" sums squared errors.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    check_choice("loss", loss, ("crps", "rmse"))
    every = {name: row_losses(frame) for name, frame in forecasts.items()}
    losses = {name: kinds[loss] for name, kinds in every.items() if loss in kinds}
    index = as_axis(forecasts[check_choice("baseline", baseline, losses)].index)
    ax = styled_axes(ax, index)
    ax.axhline(0, color=INK, linewidth=0.8)
    for (name, values), line in zip(losses.items(), _lines(), strict=False):
        if name != baseline:
            ax.plot(index, np.cumsum(values - losses[baseline]), lw=1.2, label=plain(name), **line)
    gaps = [np.cumsum(x - losses[baseline]) for name, x in losses.items() if name != baseline]
    if len(gaps) > 1:  # The best models set the scale, with the two strongest always in full.
        best = np.array(sorted(gaps, key=lambda gap: gap[-1])[:2])
        if np.ptp(best):
            ax.set_ylim(top=min(ax.get_ylim()[1], max(best.max(), 0) + np.ptp(best)))
            ax.set_ylim(bottom=min(np.min(gaps), 0) - 0.1 * np.ptp(best))
    ax.set_ylabel(
        f"{'CRPS' if loss == 'crps' else 'squared error'} minus {plain(baseline)}'s, summed"
    )
    if len(losses) > 1:
        legend_above(ax)
    return ax


def plot_calibration(forecasts: Mapping[str, pd.DataFrame], *, ax: Axes | None = None) -> Axes:
    """Draw how much more often outcomes fell below each quantile than its level says.

    Parameters
    ----------
    forecasts : dict of str to DataFrame
        From ``compare(..., return_forecasts=True)``, or from ``walk_forward``.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    ax, grid = styled_axes(ax), np.linspace(0, 1, 101)
    for (name, frame), line in zip(forecasts.items(), _lines(), strict=False):
        if columns := _quantile_columns(frame):
            below = frame[list(columns.values())].ge(frame["actual"], axis=0).mean().to_numpy()
            ax.plot(list(columns), 100 * (below - list(columns)), lw=1.2, label=plain(name), **line)
    margin = 196 * np.sqrt(grid * (1 - grid) / min(map(len, forecasts.values())))
    ax.fill_between(grid, -margin, margin, color=GREY, alpha=0.2, lw=0, label="chance (95%)")
    ax.set_ylim(*np.clip(ax.get_ylim(), -3 * margin.max(), 3 * margin.max()))
    ax.set(xlabel="forecast quantile", ylabel="excess below, in points", xlim=(0, 1))
    legend_above(ax)
    return ax
