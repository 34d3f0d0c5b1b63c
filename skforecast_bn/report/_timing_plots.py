"""Plots of trades and of the tree behind them."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import count
from typing import TYPE_CHECKING, Any

import pandas as pd

from skforecast_bn.report import _style as style
from skforecast_bn.report._style import legend_above, log_axis, on_dates, plain, styled_axes
from skforecast_bn.timing import align

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from skforecast_bn.timing import Backtest, CARTTimingClassifier

_SIGNAL_COLOURS = {"buy": style.GREEN, "sell": style.RED}
_SIGNAL_MARKERS = {"buy": "^", "sell": "v"}


def plot_signals(close: pd.Series, signals: pd.Series, *, ax: Axes | None = None) -> Axes:
    """Draw prices over the signals' span, with a mark wherever the signal turns.

    Parameters
    ----------
    close : Series
        Closing prices.
    signals : Series
        "buy", "hold" or "sell", on dates of ``close``.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
    """
    close, clock, signals = align(close, signals, "signals")
    if clock.dated:
        close = close.set_axis(clock.dates)
    signals = signals.set_axis(close.index)
    ax = styled_axes(ax, close.index)
    ax.plot(close, color=style.GREY, linewidth=0.9, label="close")
    active = signals[signals.isin(list(_SIGNAL_COLOURS))]
    turns = active[active != active.shift()]
    for signal, colour in _SIGNAL_COLOURS.items():
        marker = _SIGNAL_MARKERS[signal]
        days = turns.index[turns == signal]
        ax.scatter(days, close.loc[days], 24, colour, marker=marker, zorder=3, label=signal)
    log_axis(ax)
    legend_above(ax)
    return ax


def plot_equity(backtest: Backtest, *, ax: Axes | None = None) -> Axes:
    """Draw the growth of the strategy, of buy-and-hold and of the filter rule.

    Parameters
    ----------
    backtest : Backtest
        From ``backtest_signals`` or ``backtest_positions``.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
    """
    curves = on_dates(backtest.equity)
    ax = styled_axes(ax, curves.index)
    colours = (style.BLUE, style.INK, style.ORANGE)
    for (name, equity), colour in zip(curves.items(), colours, strict=True):
        ax.plot(equity, color=colour, linewidth=1.1, label=str(name).replace("_", " "))
    ax.set_ylabel("growth of 1, after costs")
    log_axis(ax)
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
        Names for the features, in place of those seen in ``fit``.
    ax : Axes, optional
        Allow about half an inch of height a leaf.

    Returns
    -------
    Axes
    """
    nodes = model.describe_nodes(feature_names)
    noun = model.training_.step.noun
    ax = styled_axes(ax)
    ax.set_axis_off()
    free_lines = count()

    def draw(node_id: Any, depth: int, condition: str) -> int:
        """Draw a node and all below it, and return the line that it stands on."""
        node = nodes.loc[node_id]
        line = next(free_lines)
        is_leaf = node["left"] < 0
        if is_leaf:
            text = f"{condition}  →  {node['signal']} ({node['days']} {noun}s)"
            colour = _SIGNAL_COLOURS.get(node["signal"], style.GREY)
            ax.text(depth + 0.15, line, plain(text), va="center", size="small", color=colour)
            return line
        ax.text(depth + 0.15, line, plain(condition), va="center", size="small", color=style.INK)
        for side, sign in (("left", "≤"), ("right", ">")):
            split = f"{node['feature']} {sign} {node['threshold']:.4g}"
            child_line = draw(node[side], depth + 1, split)
            elbow_x = [depth + 0.4, depth + 0.4, depth + 1]
            elbow_y = [line + 0.45, child_line, child_line]
            ax.plot(elbow_x, elbow_y, color=style.GREY, lw=0.7)
        return line

    draw(0, 0, f"all {noun}s")
    ax.set(xlim=(0, max(22, 2.5 * model.depth_)), ylim=(len(nodes) - 0.5, -0.5))
    return ax
