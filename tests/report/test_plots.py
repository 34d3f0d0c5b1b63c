import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import skforecast_bn as lib
from benchmarks._simulate import arma, dated, prices_from
from skforecast_bn.report._cells import tabulate
from skforecast_bn.report._document import Table

RETURNS = dated(arma(600, [0.5]))
X, Y = lib.make_windows(RETURNS)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def test_the_fan_spans_the_quantiles():
    table = lib.ARForecaster().fit(X, Y).forecast(RETURNS, 3, last_price=100)
    ax = pyplot.subplots()[1]
    assert lib.plot_fan_chart(table, [99, 100], ax=ax) is ax
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert [heights.min(), heights.max()] == [
        table["price_q0.05"].min(),
        table["price_q0.95"].max(),
    ]


def test_loss_and_calibration_lines_show_the_scores():
    models = {"$ar$": lib.ARForecaster(), "zero": lib.RandomWalkForecaster()}
    scores, forecasts = lib.compare(models, X, Y, return_forecasts=True)
    line = lib.plot_cumulative_loss(forecasts, "zero").lines[-1]
    assert line.get_label() == r"\$ar\$"
    assert line.get_ydata()[-1] == pytest.approx(-180 * scores["crps"].diff().iloc[1])
    excess = lib.plot_calibration(forecasts).lines[0].get_ydata()
    assert 0.9 + (excess[94] - excess[4]) / 100 == pytest.approx(scores["coverage"].iloc[0])


def test_the_graph_names_each_edge():
    model = lib.BayesianNetworkForecaster().fit(X, Y)
    texts = {text.get_text() for text in lib.plot_network(model).texts}
    assert {
        *model.parents_,
        "next return",
        f"slope {model.slopes_[0][model.parents_[0]]:+.2f}",
    } <= texts


def test_signals_are_marked_where_they_turn():
    close = prices_from(arma(6))
    signals = pd.Series(["buy", "buy", "hold", "sell", "buy", "hold"], close.index)
    buys, sells = (
        marks.get_offsets()[:, 1] for marks in lib.plot_signals(close, signals).collections
    )
    np.testing.assert_array_equal([*buys, *sells], close.iloc[[0, 4, 3]])


def test_episodes_are_shaded():
    detector = lib.PSYDetector(n_simulations=99).fit(lib.simulate_crash(random_state=0))
    assert (
        [patch.get_x() for patch in lib.plot_episodes(detector).patches]
        == detector.episodes_["start"].tolist()
        != []
    )


def test_a_table_shows_no_negative_zero():
    frame = pd.DataFrame({"share": [-1e-6, -0.02], "weight": [-1e-6, 0.5]})
    table = Table("", frame, formats={"share": ".1%", "weight": "+.2f"})
    assert tabulate(table)[2] == [["0.0%", "+0.00"], ["-2.0%", "+0.50"]]
