from ._benchmark import RISK_ALPHA, many_series_report, one_series_report
from ._cells import to_csv, to_json
from ._detection import PriceFindings, VolumeFindings, findings_report
from ._detection_plots import plot_alarms, plot_change_point, plot_episodes
from ._document import Report
from ._forecast import forecast_report, many_forecasts_report
from ._forecast_plots import (
    plot_calibration,
    plot_cumulative_loss,
    plot_fan_chart,
)
from ._html import render_html
from ._network_plot import plot_network
from ._risk import risk_report
from ._terminal import print_report
from ._timing import timing_report
from ._timing_plots import plot_equity, plot_rules, plot_signals
from ._volatility import spillover_report, volatility_report
from ._volatility_factors import describe_risk
from ._volatility_plots import plot_chains, plot_volatility

__all__ = [
    "RISK_ALPHA",
    "PriceFindings",
    "Report",
    "VolumeFindings",
    "describe_risk",
    "findings_report",
    "forecast_report",
    "many_forecasts_report",
    "many_series_report",
    "one_series_report",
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
    "print_report",
    "render_html",
    "risk_report",
    "spillover_report",
    "timing_report",
    "to_csv",
    "to_json",
    "volatility_report",
]
