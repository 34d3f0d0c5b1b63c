"""Plots of volatility and of the chains that estimated it."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING, Any

import pandas as pd

from skforecast_bn._utils import check_choice
from skforecast_bn.report._style import COLOURS, legend_above, on_dates, plain, styled_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_volatility(model: Any, coverage: float = 0.9, *, ax: Axes | None = None) -> Axes:
    """Draw the smoothed volatility with its credible band.

    Parameters
    ----------
    model : StochasticVolatility or BivariateStochasticVolatility
        Fitted.
    coverage : float, default=0.9
        The posterior probability inside the band.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
    """
    bands = model.volatility_bands(coverage)
    paths = on_dates(pd.DataFrame(model.volatility_))
    ax = styled_axes(ax, paths.index)
    # Each series has three columns of bands: the lower end, the centre and the upper end.
    lower_ends = bands.iloc[:, 0::3]
    upper_ends = bands.iloc[:, 2::3]
    for series, (name, path) in enumerate(paths.items()):
        lower = lower_ends.iloc[:, series]
        upper = upper_ends.iloc[:, series]
        colour = COLOURS[series]
        ax.fill_between(path.index, lower, upper, color=colour, alpha=0.25, lw=0, rasterized=True)
        ax.plot(path, color=colour, linewidth=0.8, label=plain(name))
    ax.set(ylabel=f"standard deviation per {model.training_.step.noun}", ylim=(0, None))
    legend_above(ax)
    return ax


def plot_chains(draws: pd.DataFrame, parameter: str, *, ax: Axes | None = None) -> Axes:
    """Draw one parameter's trace in each chain.

    Parameters
    ----------
    draws : DataFrame
        An estimator's ``draws_``.
    parameter : str
        One of its columns.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
    """
    values = draws[check_choice("parameter", parameter, list(draws))]
    chains = [values]
    if "chain" in values.index.names:
        chains = [chain for _, chain in values.groupby(level="chain")]
    ax = styled_axes(ax)
    for chain, colour in zip(chains, cycle(COLOURS)):
        ax.plot(chain.to_numpy(), color=colour, linewidth=0.4, alpha=0.7, rasterized=True)
    ax.set(xlabel="draw", ylabel=plain(parameter))
    return ax
