"""Long names leave a plot its room, and can still be told apart."""

from functools import partial
from types import SimpleNamespace

import pandas as pd
import pytest
from matplotlib.figure import Figure

from skforecast_bn.report._labels import fitted_names
from skforecast_bn.report._network_plot import plot_network
from skforecast_bn.report._risk_plots import plot_assets, plot_contributions
from skforecast_bn.report._sessions_plot import plot_sessions
from skforecast_bn.report._style import legend_above, plain

NAMES = [
    "Example Global Aggregate Corporate Bond UCITS ETF EUR Hedged Accumulating",
    "Example Global Aggregate Treasury Bond UCITS ETF EUR Hedged Accumulating",
    "EXAMPLE WORLDWIDE EMERGING MARKETS MINIMUM VOLATILITY FUND US$ CLASS A ($)" * 2,
    "SPY",
]


def draw_legend(ax):
    for k, name in enumerate(NAMES):
        ax.plot([0, k], label=plain(name))
    legend_above(ax)


CHAIN = {name: NAMES[k + 1 : k + 2] for k, name in enumerate(NAMES)}
SESSIONS = pd.DataFrame({"utc_hour": [6, 12, 16, 21], "assets": [[x] for x in NAMES]}, NAMES)
PLOTS = {
    "contributions": partial(plot_contributions, pd.Series([4e4, 3e4, -2e4, 1e4], NAMES)),
    "assets": partial(plot_assets, SimpleNamespace(parents_=CHAIN)),
    "sessions": partial(plot_sessions, SimpleNamespace(sessions_=SESSIONS, leads_={})),
    "network": partial(plot_network, SimpleNamespace(parents_=NAMES, n_states_=3)),
    "legend": draw_legend,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("inches", [9, 4.3])
@pytest.mark.parametrize("plot", PLOTS)
def test_the_plot_keeps_its_room(plot, inches):
    figure = Figure(figsize=(inches, 2.4), layout="constrained")
    ax = figure.subplots()
    PLOTS[plot](ax=ax)
    figure.draw_without_rendering()
    assert ax.get_position().width > 0.45
    drawn = figure.get_tightbbox()
    assert drawn.x0 > -0.02
    assert drawn.x1 < inches + 0.02


def test_names_stay_different_and_short_ones_whole():
    labels = fitted_names(NAMES, inches=2, points=10)
    assert "Corporate" in labels[0]
    assert "Treasury" in labels[1]
    assert labels[3] == "SPY"
    alike = [f"{'x' * 40}{a}{'x' * 40}{b}{'x' * 40}" for a in "12" for b in "12"]
    assert len(set(fitted_names(alike, inches=2, points=10))) == 4
