"""Draw docs/overview.png from the S&P 500 sample."""

from pathlib import Path

from matplotlib.figure import Figure

import skforecast_bn as lib
from skforecast_bn.report._style import BLUE, INK, legend_above, styled_axes

X, y = lib.make_windows(lib.log_returns(lib.load_sp500()["close"]))
models = {
    "network": lib.BayesianNetworkForecaster(),
    "GJR skewed t": lib.GARCHForecaster(distribution="skewt", gjr=True),
    "GARCH-t": lib.GARCHForecaster(),
}
forecasts = lib.compare(models, X, y, return_forecasts=True)[1]
year = forecasts["network"].loc["2018"]

figure = Figure(figsize=(10, 2.9), layout="constrained")
left, right = figure.subplots(1, 2)
styled_axes(left, year.index).set_ylabel("S&P 500 return, %")
left.fill_between(
    year.index, year["q0.05"], year["q0.95"], color=BLUE, alpha=0.25, lw=0, label="90% forecast"
)
left.plot(year["actual"], ".", color=INK, markersize=3, label="outcome")
legend_above(left)
lib.plot_cumulative_loss(forecasts, "GARCH-t", ax=right)
figure.savefig(Path(__file__).parents[1] / "docs" / "overview.png", dpi=110)
