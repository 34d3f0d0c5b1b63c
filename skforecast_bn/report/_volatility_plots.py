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
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    bands, paths = model.volatility_bands(coverage), on_dates(pd.DataFrame(model.volatility_))
    ax = styled_axes(ax, paths.index)
    for k, (name, path) in enumerate(paths.items()):
        lower, upper = bands.iloc[:, 3 * k], bands.iloc[:, 3 * k + 2]
        ax.fill_between(
            path.index, lower, upper, color=COLOURS[k], alpha=0.25, lw=0, rasterized=True
        )
        ax.plot(path, color=COLOURS[k], linewidth=0.8, label=plain(name))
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
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    values, ax = draws[check_choice("parameter", parameter, list(draws))], styled_axes(ax)
    chains = values.groupby(level="chain") if "chain" in values.index.names else [(0, values)]
    for (_, chain), colour in zip(chains, cycle(COLOURS)):
        ax.plot(chain.to_numpy(), color=colour, linewidth=0.4, alpha=0.7, rasterized=True)
    ax.set(xlabel="draw", ylabel=plain(parameter))
    return ax
