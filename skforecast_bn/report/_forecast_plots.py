"""Plots of forecasts and of their scores."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import cycle, product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skforecast_bn import evaluation
from skforecast_bn._utils import check_choice, label_text
from skforecast_bn.data import Clock, as_series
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

_NORMAL_95 = 1.96  # Standard errors on each side of a 95% interval.


def _quantile_columns(frame: pd.DataFrame, prefix: str = "q") -> dict[float, str]:
    """Return the names of a forecast's quantile columns by their levels, the lowest first."""
    names = {float(name.removeprefix(prefix)): name for name in frame if name.startswith(prefix)}
    return dict(sorted(names.items()))


def _line_styles() -> Iterator[dict[str, Any]]:
    """Give each colour as a solid line, then as a dashed and a dotted one, without end."""
    for dashes, colour in cycle(product(("-", "--", ":"), COLOURS)):
        yield {"linestyle": dashes, "color": colour}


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
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
    """
    price_columns = _quantile_columns(forecast, "price_q")
    columns = price_columns or _quantile_columns(forecast, "cumulative_q")
    if not columns or (history is not None and not price_columns):
        raise ValueError("forecast must come from forecast(), with last_price if there is history.")
    ax = styled_axes(ax)
    fan = forecast[list(columns.values())].copy()
    fan.columns = list(columns)
    fan.index = range(1, len(fan) + 1)

    clock = Clock(forecast.index)
    origin = "the last observation"
    if history is not None:
        history = as_series(history, "history")
        history_clock = Clock(history.index)
        if history_clock.dated:
            clock = history_clock
            origin = label_text(clock.dates[-1])
        past = history.to_numpy()
        ax.plot(np.arange(1 - len(past), 1), past, color=INK, linewidth=1.1, label="past")
        fan.loc[0] = past[-1]
    elif not price_columns:
        fan.loc[0] = 0.0
    _draw_fan(ax, fan.sort_index())
    ax.set_xlabel(f"{clock.step.noun}s from {origin}")
    ax.set_ylabel("price" if price_columns else "cumulative return")
    ax.locator_params(axis="x", integer=True)
    legend_above(ax)
    return ax


def _draw_fan(ax: Axes, fan: pd.DataFrame) -> None:
    """Shade between pairs of quantiles from the outside in. The columns are named by level."""
    levels = list(fan.columns)
    for band in range(len(levels) // 2):
        lower = levels[band]
        upper = levels[-1 - band]
        opacity = min(0.15 + 0.15 * band, 0.6)
        label = f"{lower:.0%} to {upper:.0%}"
        ax.fill_between(
            fan.index, fan[lower], fan[upper], color=BLUE, alpha=opacity, lw=0, label=label
        )
    if 0.5 in levels:
        ax.plot(fan.index, fan[0.5], color=BLUE, label="median")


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
        The name of one of them.
    loss : {"crps", "rmse"}, default="crps"
        "rmse" sums squared errors.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
    """
    check_choice("loss", loss, ("crps", "rmse"))
    losses = {}
    for name, frame in forecasts.items():
        by_kind = evaluation.row_losses(frame)
        if loss in by_kind:
            losses[name] = by_kind[loss]
    check_choice("baseline", baseline, losses)
    index = as_axis(forecasts[baseline].index)
    ax = styled_axes(ax, index)
    ax.axhline(0, color=INK, linewidth=0.8)
    gaps = []
    for name, line_style in zip(losses, _line_styles(), strict=False):
        if name != baseline:
            gap = np.cumsum(losses[name] - losses[baseline])
            ax.plot(index, gap, lw=1.2, label=plain(name), **line_style)
            gaps.append(gap)
    if len(gaps) > 1:
        _zoom_to_the_best(ax, gaps)
    loss_name = "CRPS" if loss == "crps" else "squared error"
    ax.set_ylabel(f"{loss_name} minus {plain(baseline)}'s, summed")
    if gaps:
        legend_above(ax)
    return ax


def _zoom_to_the_best(ax: Axes, gaps: list[np.ndarray]) -> None:
    """Show the two strongest models in full, and let a weak one leave the plot at the top."""
    best_two = np.array(sorted(gaps, key=lambda gap: gap[-1])[:2])
    extent = np.ptp(best_two)
    if not extent:
        return
    _, top = ax.get_ylim()
    ax.set_ylim(top=min(top, max(best_two.max(), 0) + extent))
    ax.set_ylim(bottom=min(np.min(gaps), 0) - 0.1 * extent)


def plot_calibration(forecasts: Mapping[str, pd.DataFrame], *, ax: Axes | None = None) -> Axes:
    """Draw how much more often outcomes fell below each quantile than its level says.

    Parameters
    ----------
    forecasts : dict of str to DataFrame
        From ``compare(..., return_forecasts=True)``, or from ``walk_forward``.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
    """
    ax = styled_axes(ax)
    for (name, frame), line_style in zip(forecasts.items(), _line_styles(), strict=False):
        columns = _quantile_columns(frame)
        if not columns:
            continue
        levels = list(columns)
        is_below = frame[list(columns.values())].ge(frame["actual"], axis=0)
        excess_points = 100 * (is_below.mean().to_numpy() - levels)
        ax.plot(levels, excess_points, lw=1.2, label=plain(name), **line_style)

    # Under a calibrated model, the count below a quantile is binomial.
    grid = np.linspace(0, 1, 101)
    n_rows = min(map(len, forecasts.values()))
    band = 100 * _NORMAL_95 * np.sqrt(grid * (1 - grid) / n_rows)
    ax.fill_between(grid, -band, band, color=GREY, alpha=0.2, lw=0, label="chance (95%)")
    widest_view = 3 * band.max()  # A model far outside the band must not flatten the others.
    ax.set_ylim(*np.clip(ax.get_ylim(), -widest_view, widest_view))
    ax.set(xlabel="forecast quantile", ylabel="excess below, in points", xlim=(0, 1))
    legend_above(ax)
    return ax


def plot_score_ratios(ratios: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw a row for each model, with a tick at each series' score over the baseline's."""
    ax = styled_axes(ax)
    ax.axvline(1, color=INK, linewidth=0.8)
    for row, (_, values) in enumerate(ratios.items()):
        ax.plot(values, [row] * len(values), "|", color=BLUE, alpha=0.6, markersize=12, mew=1.5)
    n_models = ratios.shape[1]
    ax.set_yticks(range(n_models), [plain(name) for name in ratios])
    # A weak model may leave the plot, so that the gains of the others stay visible.
    largest_gain = 1 - ratios.min().min()
    _, right = ax.get_xlim()
    ax.set_xlim(right=min(right, max(1 + 3 * largest_gain, 1.05)))
    ax.set(xlabel="ratio: lower is better", ylim=(n_models - 0.5, -0.5))
    return ax
