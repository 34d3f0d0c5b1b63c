"""Plots and the HTML report."""

from skforecast_bn.report._detection_plots import plot_alarms, plot_change_point, plot_episodes
from skforecast_bn.report._forecast_plots import (
    plot_calibration,
    plot_cumulative_loss,
    plot_fan_chart,
    plot_network,
)
from skforecast_bn.report._timing_plots import plot_equity, plot_rules, plot_signals
from skforecast_bn.report._volatility_plots import plot_chains, plot_volatility

__all__ = [
    "plot_alarms",
    "plot_calibration",
    "plot_chains",
    "plot_change_point",
    "plot_cumulative_loss",
    "plot_episodes",
    "plot_equity",
    "plot_fan_chart",
    "plot_network",
    "plot_rules",
    "plot_signals",
    "plot_volatility",
]
