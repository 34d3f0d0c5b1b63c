"""Plots of trades and of the tree behind them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from skforecast_bn.report import _style as style
from skforecast_bn.report._style import legend_above, log_scale, on_dates, plain, styled_axes
from skforecast_bn.timing import align

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from skforecast_bn.timing import Backtest, CARTTimingClassifier

_SIGNAL_COLOURS = {"buy": style.GREEN, "sell": style.RED}


def plot_signals(close: pd.Series, signals: pd.Series, *, ax: Axes | None = None) -> Axes:
    """Draw prices over the signals' span, with a mark wherever the signal turns.

    Parameters
    ----------
    close : Series
    signals : Series
        "buy", "hold" or "sell", on dates of ``close``.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    close, clock, signals = align(close, signals, "signals")
    close = close.set_axis(clock.dates) if clock.dated else close
    signals = signals.set_axis(close.index)
    ax = styled_axes(ax, close.index)
    ax.plot(close, color=style.GREY, linewidth=0.9, label="close")
    active = signals[signals.isin(list(_SIGNAL_COLOURS))]
    turns = active[active != active.shift()]
    for (signal, colour), marker in zip(_SIGNAL_COLOURS.items(), "^v", strict=True):
        days = turns.index[turns == signal]
        ax.scatter(days, close.loc[days], 24, colour, marker=marker, zorder=3, label=signal)
    log_scale(ax)
    legend_above(ax)
    return ax


def plot_equity(backtest: Backtest, *, ax: Axes | None = None) -> Axes:
    """Draw the growth of the strategy, of buy-and-hold and of the filter rule.

    Parameters
    ----------
    backtest : Backtest
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    curves = on_dates(backtest.equity)
    ax = styled_axes(ax, curves.index)
    colours = style.BLUE, style.INK, style.ORANGE
    for (name, equity), colour in zip(curves.items(), colours, strict=True):
        ax.plot(equity, color=colour, linewidth=1.1, label=str(name).replace("_", " "))
    ax.set_ylabel("growth of 1, after costs")
    log_scale(ax)
    legend_above(ax)
    return ax


def plot_rules(
    model: CARTTimingClassifier,
    feature_names: Sequence[str] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw the tree as an outline, which stays legible however wide the tree is.

    Parameters
    ----------
    model : CARTTimingClassifier
        Fitted.
    feature_names : sequence of str, optional
    ax : Axes, optional
        Allow about half an inch of height a leaf.

    Returns
    -------
    Axes
    """
    nodes, ax = model.describe_nodes(feature_names), styled_axes(ax)
    ax.set_axis_off()
    lines, noun = iter(range(len(nodes))), model.training_.step.noun

    def draw(node: Any, depth: int, condition: str) -> int:
        row, line = nodes.loc[node], next(lines)
        leaf = row["left"] < 0
        outcome = f"  →  {row['signal']} ({row['days']} {noun}s)" if leaf else ""
        colour = _SIGNAL_COLOURS.get(row["signal"], style.GREY) if leaf else style.INK
        ax.text(
            depth + 0.15, line, plain(condition + outcome), va="center", size="small", color=colour
        )
        for side, sign in () if leaf else (("left", "≤"), ("right", ">")):
            below = draw(row[side], depth + 1, f"{row['feature']} {sign} {row['threshold']:.4g}")
            ax.plot(
                [depth + 0.4, depth + 0.4, depth + 1],
                [line + 0.45, below, below],
                c=style.GREY,
                lw=0.7,
            )
        return line

    draw(0, 0, f"all {noun}s")
    ax.set(xlim=(0, max(22, 2.5 * model.depth_)), ylim=(len(nodes) - 0.5, -0.5))
    return ax
