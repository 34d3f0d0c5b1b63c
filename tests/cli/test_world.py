import json

import numpy as np
import pandas as pd
import pytest

import skforecast_bn as lib
from benchmarks._world import simulated_world
from skforecast_bn.cli import main
from skforecast_bn.evaluation._test_rows import find_testable_rows

WORLD = simulated_world(800, assets_per_market=2, coin=False)
TOKYO = WORLD.markets["tokyo"]
NEW_YORK = WORLD.assets.index[WORLD.assets["timezone"] == "America/New_York"].tolist()
RETURNS = WORLD.returns[[*TOKYO, *NEW_YORK, "USDJPY"]]
CLOSES = 120 * np.exp(RETURNS.cumsum() / 100)


def write(folder, closes=CLOSES, positions=f"{TOKYO[0]},1000000\n"):
    """Save a folder that holds the assets and the positions too, and return the command."""
    closes.to_csv(folder / "prices.csv", index_label="date")
    WORLD.assets.to_csv(folder / "assets.csv", index_label="name")
    (folder / "book.csv").write_text(positions)
    words = ["risk", folder, "--assets", folder / "assets.csv", "--positions", folder / "book.csv"]
    return [*map(str, words), "--currency", "USD"]


def run(capsys, words):
    assert main([*words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_new_yorks_fall_is_on_its_way_to_tokyo(tmp_path, capsys):
    closes = CLOSES.loc[: CLOSES.dropna().index[-1]].copy()
    closes.loc[closes.index[-1], NEW_YORK] *= 0.96
    result = run(capsys, [*write(tmp_path, closes), "--report", str(tmp_path / "page.html")])
    assert result["warnings"] == []
    roles = {row["asset"]: row["role"] for row in result["assets"]}
    assert roles == dict.fromkeys(RETURNS, "informs") | {TOKYO[0]: "held", "USDJPY": "rate"}
    assert [row["asset"] for row in result["positions"]] == [TOKYO[0]]
    assert 10_000 < result["pending_loss"] < 45_000
    assert f"loss of {result['pending_loss']:,.0f} USD that is already" in result["verdict"]
    assert "forecasts stale marks, and cannot be traded" in result["verdict"]
    assert f"{abs(result['currency_contributions']['JPY']):,.0f} USD" in result["verdict"]
    assert result["backtest"]["rows"] > 280
    assert "The network along the day" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.parametrize("given", ["USDJPY=-20", "usd/jpy=-20", "JPY=X=-20", "JPYUSD=25"])
def test_yen_cash_gains_what_the_yen_does(given, tmp_path, capsys):
    words = write(tmp_path, positions="JPY cash,1200000\n")
    result = run(capsys, [*words, "--given", given])
    worth = 1_200_000 / CLOSES["USDJPY"].dropna().iloc[-1]
    assert {row["asset"]: row["position"] for row in result["positions"]}["JPY"] == pytest.approx(
        worth
    )
    assert result["scenario"]["expected_loss"] == pytest.approx(-0.25 * worth, rel=1e-3)


def test_a_last_row_of_early_closes_gives_the_rest_of_its_day(tmp_path, capsys):
    closes = CLOSES.loc[: CLOSES.dropna().index[-1]].copy()
    closes.loc[closes.index[-1], [*NEW_YORK, "USDJPY"]] = np.nan
    result = run(capsys, write(tmp_path, closes, f"{TOKYO[0]},5000\n{NEW_YORK[0]},5000\n"))
    assert result["verdict"].startswith(f"Over the rest of {closes.index[-1]:%Y-%m-%d},")
    assert NEW_YORK[0] in result["still_open"]
    assert result["last_prices"] == {}


def test_a_missing_rate_is_refused_before_any_fit(tmp_path, capsys, monkeypatch):
    monkeypatch.delattr(lib.PortfolioNetwork, "fit")
    assert main(write(tmp_path, CLOSES.drop(columns="USDJPY"))) == 1
    assert "Add the prices of USDJPY" in capsys.readouterr().err


def test_an_upside_down_rate_is_questioned_and_the_advice_works(tmp_path, capsys):
    inverted = CLOSES.assign(USDJPY=1 / CLOSES["USDJPY"])
    questioned = run(capsys, write(tmp_path, inverted))
    assert "rename its file or column to JPYUSD" in questioned["warnings"][0]
    assert "USDJPY looks upside down" in questioned["verdict"]
    renamed = run(capsys, write(tmp_path, inverted.rename(columns={"USDJPY": "JPYUSD"})))
    right = run(capsys, write(tmp_path))
    assert renamed["warnings"] == []
    assert renamed["value_at_risk"] == pytest.approx(right["value_at_risk"], rel=0.05)


@pytest.mark.parametrize("column", ["JPY", "USDJPY"])
def test_a_file_of_one_rate_is_known_by_its_column(column, tmp_path, capsys):
    words = write(tmp_path, CLOSES.drop(columns="USDJPY"), f"{TOKYO[0]},¥1200000\n")
    rate = CLOSES["USDJPY"].dropna()
    rate.rename(column).to_csv(tmp_path / "fx.csv", index_label="date")
    assert run(capsys, words)["positions"][0]["position"] == pytest.approx(1.2e6 / rate.iloc[-1])


def test_a_holiday_is_a_test_row_and_a_gap_is_none():
    pytest.importorskip("exchange_calendars")
    dates = pd.bdate_range("2015-01-05", "2015-12-18")
    moves = np.random.default_rng(0).normal(size=(len(dates), 2))
    returns = pd.DataFrame(moves, dates, ["tokyo", "new york"])
    returns.loc[["2015-05-05", "2015-06-10"], "tokyo"] = np.nan  # Children's Day, and a lost price.
    assets = {"tokyo": {"exchange": "XTKS"}, "new york": {"exchange": "XNYS"}}
    model = lib.PortfolioNetwork(assets=assets).fit(returns)

    def untested(positions):
        return dates[~find_testable_rows(model, returns, pd.Series(positions))].strftime("%m-%d")

    assert list(untested({"tokyo": 1, "new york": -1})) == ["06-10"]
    assert list(untested({"tokyo": 1})) == ["05-05", "06-10"]
