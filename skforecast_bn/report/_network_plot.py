"""The picture of a fitted network."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from skforecast_bn.portfolio import PortfolioNetwork
from skforecast_bn.report._document import Plot
from skforecast_bn.report._risk_plots import plot_assets
from skforecast_bn.report._sessions_plot import plot_sessions
from skforecast_bn.report._style import BLUE, GREY, INK, ORANGE, name_labels, styled_axes
from skforecast_bn.report._volatility_factors import SURE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAME_SHARE = 0.45  # Of the width. A name may reach into the margin on the left.
_BOX = {"boxstyle": "round,pad=0.3", "facecolor": "white", "edgecolor": BLUE}


def plot_network(model: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the edges into the next return, and into its size. An unsure edge is dashed.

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
    if not hasattr(model, "parents_"):
        raise ValueError("model must be a fitted network.")
    if isinstance(model, PortfolioNetwork):
        draw = plot_sessions if len(model.sessions_) else plot_assets
        return draw(model, ax=ax)
    sizes = _size_edges(model)
    direct = [(name, _describe_edge(model, name), True) for name in model.parents_]
    ax, rows = styled_axes(ax), len(sizes) + len(direct) + (not direct)
    ax.set(xlim=(0, 1), ylim=(rows, 0))
    ax.set_axis_off()
    middle = len(sizes) / 2
    child = "next return" if hasattr(model, "n_states_") else "class"
    at = 0.89, (len(sizes) + rows) / 2 if direct else middle or 0.3
    target = _node(ax, at, child, BLUE)
    if sizes:
        hub = _node(ax, (0.68, middle), "size", ORANGE)
        _arrow(ax, (0.68, middle), target, hub, True)
    edges = [*sizes, *direct]
    names = name_labels(ax, [name for name, _, _ in edges], _NAME_SHARE, "small")
    for row, (_, label, sure) in enumerate(edges):
        box = _BOX | {"edgecolor": ORANGE if row < len(sizes) else BLUE}
        place: dict[str, Any] = {"va": "center", "size": "small", "zorder": 4}
        ax.text(0.3, row + 0.5, names[row], ha="right", bbox=box, **place)
        weight = ax.text(0.33, row + 0.5, label, bbox={"color": "white", "pad": 1}, **place)
        _arrow(
            ax,
            (0.33 + 0.08 * bool(label), row + 0.5),
            hub if row < len(sizes) else target,
            weight,
            sure,
        )
    if not direct:
        note = "No node helps to forecast the direction."
        ax.text(0.5, rows - 0.3, note, ha="center", va="center", color=GREY, size="small")
    return ax


def network_plot(network: Any) -> Plot:
    """Lay out the graph of a fitted network."""
    height = 0.9 + 0.32 * (len(network.parents_) + len(_size_edges(network)))
    caption = "Weights are on the log size. A dashed edge is not sure." * bool(
        network.size_parents_
    )
    return Plot("The network", partial(plot_network, network), caption, height)


def _size_edges(model: Any) -> list[tuple[str, str, bool]]:
    edges = [
        (name, f"{weight:+.2f}", model.size_evidence_[name] > SURE)
        for name, weight in getattr(model, "size_parents_", {}).items()
    ]
    return [("recent_errors", "scale", True), *edges] if getattr(model, "scale_weights_", 0) else []


def _describe_edge(model: Any, name: str) -> str:
    slopes = [f"{regime[name]:+.2f}" for regime in getattr(model, "slopes_", []) if name in regime]
    parts = [f"slope {' / '.join(slopes)}"] if slopes else []
    return ", ".join(parts + ["table"] * (name in getattr(model, "table_parents_", model.parents_)))


def _node(ax: Axes, at: tuple[float, float], text: str, colour: str) -> Any:
    box = _BOX | {"boxstyle": "round,pad=0.45", "facecolor": colour, "edgecolor": colour}
    ink = "white" if colour == BLUE else INK
    return ax.text(*at, text, ha="center", va="center", color=ink, bbox=box, zorder=4)


def _arrow(ax: Axes, start: tuple[float, float], end: Any, source: Any, sure: bool) -> None:
    style: dict[str, Any] = {
        "arrowstyle": "-|>",
        "color": INK if sure else GREY,
        "linestyle": "-" if sure else "--",
    }
    style |= {"patchA": source, "patchB": end, "shrinkA": 4, "shrinkB": 8, "linewidth": 0.8}
    ax.annotate("", end.get_position(), start, arrowprops=style)
