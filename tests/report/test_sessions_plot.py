from matplotlib.figure import Figure

import skforecast_bn as lib
from benchmarks._world import simulated_world

WORLD = simulated_world(600, assets_per_market=1, coin=False)
ASSETS = WORLD.assets[WORLD.assets["timezone"].isin(["Asia/Tokyo", "America/New_York"])]
RETURNS = WORLD.returns[ASSETS.index]


def test_an_arrow_runs_from_last_nights_new_york_to_tokyo():
    model = lib.PortfolioNetwork(assets=ASSETS[["timezone", "close"]]).fit(RETURNS)
    ax = lib.plot_network(model, ax=Figure().subplots())
    tokyo, new_york = model.sessions_["utc_hour"]
    arrows = [(text.xyann, text.xy) for text in ax.texts if text.arrow_patch is not None]
    assert ((new_york - 24, 1), (tokyo, 0)) in arrows
    assert all(start[0] < end[0] for start, end in arrows)
    assert ax.get_yticklabels()[0].get_text() == "15:00 Asia/Tokyo\ntokyo0"


def test_without_hours_the_network_is_an_outline():
    model = lib.PortfolioNetwork().fit(WORLD.returns[["london0", "frankfurt0"]])
    ax = lib.plot_network(model, ax=Figure().subplots())
    assert {text.get_text() for text in ax.texts} == {"london0", "frankfurt0"}
