"""The picture of a fitted network."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from skforecast_bn.report._document import Plot
from skforecast_bn.report._risk_plots import plot_assets
from skforecast_bn.report._sessions_plot import plot_sessions
from skforecast_bn.report._style import BLUE, GREY, INK, ORANGE, name_labels, styled_axes
from skforecast_bn.report._volatility_factors import SURE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAME_SHARE = 0.45  # Of the width. A name may reach past the axes on the left.
# Where each column of the picture lies, as a share of the width.
_NAME_END = 0.3
_LABEL_START = 0.33
_LABEL_WIDTH = 0.08
_VOLATILITY_X = 0.66
_CHILD_X = 0.89
_BOX = {"boxstyle": "round,pad=0.3", "facecolor": "white"}


class _Edge(NamedTuple):
    """An edge from a parent, with the text that stands on it."""

    parent: str
    label: str
    sure: bool = True


def plot_network(model: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the edges into the next return, and into its volatility. An unsure edge is dashed.

    A ``PortfolioNetwork`` whose assets close at different hours is drawn along the hours of the
    day, with an arrow from each close to the later ones that it helps most to forecast. Any other
    is drawn as an outline, with each asset under its strongest parent.

    Parameters
    ----------
    model : BayesianNetworkForecaster, K2NetworkClassifier or PortfolioNetwork
        Fitted.
    ax : Axes, optional
        Allow about a third of an inch of height a parent or a closing time.

    Returns
    -------
    Axes
    """
    from skforecast_bn.portfolio import PortfolioNetwork  # A report may never draw this plot.

    if not hasattr(model, "parents_"):
        raise ValueError("model must be a fitted network.")
    if not isinstance(model, PortfolioNetwork):
        return _plot_parents(model, styled_axes(ax))
    if len(model.sessions_):
        return plot_sessions(model, ax=ax)
    return plot_assets(model, ax=ax)


def network_plot(network: Any) -> Plot:
    """Lay out the graph of a fitted forecaster."""
    n_edges = len(network.parents_) + len(_volatility_edges(network))
    caption = ""
    if network.size_parents_:
        caption = "Weights are on the log volatility. A dashed edge is not sure."
    return Plot("The network", partial(plot_network, network), caption, 0.9 + 0.32 * n_edges)


def _plot_parents(model: Any, ax: Axes) -> Axes:
    """Draw a row for each parent: first those of the volatility, then those of the child."""
    volatility_edges = _volatility_edges(model)
    direct_edges = [_Edge(name, _describe_edge(model, name)) for name in model.parents_]
    n_rows = len(volatility_edges) + max(len(direct_edges), 1)
    ax.set(xlim=(0, 1), ylim=(n_rows, 0))
    ax.set_axis_off()

    volatility_y = len(volatility_edges) / 2
    if direct_edges:
        child_y = (len(volatility_edges) + n_rows) / 2
    else:
        child_y = volatility_y or 0.3
    child_name = "next return" if hasattr(model, "n_states_") else "class"
    child = _draw_node(ax, (_CHILD_X, child_y), child_name, BLUE, "white")

    edges = volatility_edges + direct_edges
    names = name_labels(ax, [edge.parent for edge in edges], _NAME_SHARE, "small")
    if volatility_edges:
        place = (_VOLATILITY_X, volatility_y)
        volatility = _draw_node(ax, place, "volatility", ORANGE, INK)
        _draw_arrow(ax, place, volatility, child, sure=True)
        for row, edge in enumerate(volatility_edges):
            _draw_parent(ax, row, names[row], edge, volatility, ORANGE)
    for row, edge in enumerate(direct_edges, start=len(volatility_edges)):
        _draw_parent(ax, row, names[row], edge, child, BLUE)
    if not direct_edges:
        note = "No node helps to forecast the direction."
        ax.text(0.5, n_rows - 0.3, note, ha="center", va="center", color=GREY, size="small")
    return ax


def _volatility_edges(model: Any) -> list[_Edge]:
    """List the parents of the conditional volatility: the recent errors, and the factors."""
    if not getattr(model, "scale_weights_", None):
        return []
    edges = [_Edge("recent_errors", "base")]
    for name, weight in model.size_parents_.items():
        edges.append(_Edge(name, f"{weight:+.2f}", model.size_evidence_[name] > SURE))
    return edges


def _describe_edge(model: Any, name: str) -> str:
    """Give a parent's slope in each regime, and say if it is in the table."""
    roles = []
    slopes = [f"{regime[name]:+.2f}" for regime in getattr(model, "slopes_", []) if name in regime]
    if slopes:
        roles.append(f"slope {' / '.join(slopes)}")
    if name in getattr(model, "table_parents_", model.parents_):
        roles.append("table")
    return ", ".join(roles)


def _draw_parent(ax: Axes, row: int, name: str, edge: _Edge, target: Any, colour: str) -> None:
    y = row + 0.5
    text_style: dict[str, Any] = {"va": "center", "size": "small", "zorder": 4}
    ax.text(_NAME_END, y, name, ha="right", bbox=_BOX | {"edgecolor": colour}, **text_style)
    label = ax.text(_LABEL_START, y, edge.label, bbox={"color": "white", "pad": 1}, **text_style)
    arrow_start = _LABEL_START
    if edge.label:
        arrow_start += _LABEL_WIDTH
    _draw_arrow(ax, (arrow_start, y), label, target, edge.sure)


def _draw_node(ax: Axes, place: tuple[float, float], text: str, fill: str, ink: str) -> Any:
    box = {"boxstyle": "round,pad=0.45", "facecolor": fill, "edgecolor": fill}
    return ax.text(*place, text, ha="center", va="center", color=ink, bbox=box, zorder=4)


def _draw_arrow(ax: Axes, start: tuple[float, float], source: Any, target: Any, sure: bool) -> None:
    """Draw an arrow that stops short of the texts at its two ends."""
    style = {
        "arrowstyle": "-|>",
        "color": INK,
        "linestyle": "-",
        "linewidth": 0.8,
        "patchA": source,
        "patchB": target,
        "shrinkA": 4,
        "shrinkB": 8,
    }
    if not sure:
        style |= {"color": GREY, "linestyle": "--"}
    ax.annotate("", target.get_position(), start, arrowprops=style)
