"""Mornings in a row on the command line."""

import json

import numpy as np
import pandas as pd
import pytest

import skforecast_bn as lib
from benchmarks._simulate import stocks
from skforecast_bn.cli import main

CLOSES = 100 * np.exp(stocks(330, 4).cumsum() / 100)
HELD = "Account,Symbol,Value\nA,s0,300000\nB,s0,100000\nB,s1,-200000\nA,Cash,400000\n"


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "held.csv").write_text(HELD)

    def run(*options, closes=CLOSES, status=0):
        closes.to_csv("prices.csv", index_label="date")
        words = ["risk", "prices.csv", "--positions", "held.csv", "--json", *map(str, options)]
        assert main(words) == status
        output = capsys.readouterr()
        return json.loads(output.out) if output.out else output.err

    return run


def test_a_saved_model_takes_new_days_and_explains_the_change(run, tmp_path, monkeypatch):
    first = run("--save", "book.skops", closes=CLOSES[:-1])
    (tmp_path / "first.json").write_text(json.dumps(first), encoding="utf-16")
    monkeypatch.setattr(lib.PortfolioNetwork, "fit", None)
    options = "--model", "book.skops", "--previous", "first.json"
    second = run(*options)
    change = second["change"]
    assert change.pop("total") == pytest.approx(second["value_at_risk"] - first["value_at_risk"])
    assert sum(change.values()) == pytest.approx(second["value_at_risk"] - first["value_at_risk"])
    moves = CLOSES.iloc[-1] / CLOSES.iloc[-2] - 1
    assert second["outcome"]["profit"] == pytest.approx(4e5 * moves["s0"] - 2e5 * moves["s1"])
    assert "within its value at risk" in second["verdict"]
    assert second["backtest"] is second["refit_due"] is None
    recent = run("--model", "book.skops", closes=CLOSES[-20:])
    assert recent["value_at_risk"] == pytest.approx(second["value_at_risk"])
    assert "has not seen 's2'" in run("--model", "book.skops", "--trade", "s2=5k", status=1)
    assert "had --alpha 0.01" in run(*options, "--alpha", 0.05, status=1)
    assert "not the output of risk --json" in run("--previous", "held.csv", status=1)


def test_an_old_model_is_due_a_refit(run):
    run("--save", "book.skops", closes=CLOSES[:200])
    assert "due a refit: 130 days have passed" in run("--model", "book.skops")["verdict"]


def test_a_broken_limit_exits_with_3_after_all_is_written(run, tmp_path):
    broken = run("--limit", "0.1%", "--csv", "out.csv", "--report", "out.html", status=3)
    assert broken["limit"]["amount"] == pytest.approx(1000)
    assert broken["limit"]["breached"]
    assert "is broken by" in broken["verdict"]
    assert "if_closed" in (tmp_path / "out.csv").read_text()
    assert "Limit broken" in (tmp_path / "out.html").read_text("utf-8")
    kept = run("--limit", "50k", "--trade", "s3=5M")
    assert not kept["limit"]["breached"]
    assert "over the limit" in kept["verdict"]
    assert "neither money nor a share" in run("--limit", "1,5", status=1)


def test_groups_come_from_the_holdings_or_the_assets(run, tmp_path):
    result = run("--by", "account")
    groups = pd.DataFrame(result["groups"]).set_index("group")
    assert groups["position"].to_dict() == {"A": 3e5, "B": -1e5}
    assert groups["contribution"].sum() == pytest.approx(result["expected_shortfall"])
    (tmp_path / "assets.csv").write_text("name,Sector\ns0,=cmd\n")
    by_sector = run("--by", "sector", "--assets", "assets.csv")["groups"]
    assert {row["group"]: row["position"] for row in by_sector} == {"=cmd": 4e5, "(none)": -2e5}
    assert "There are 'Account'" in run("--by", "desk", status=1)


def test_a_replay_fills_in_a_young_asset_from_one_that_is_not_held(run):
    assert len(run()["replays"]) == 3
    start, end = CLOSES.index[[10, 30]].strftime("%Y-%m-%d")
    growth = CLOSES.iloc[30] / CLOSES.iloc[9] - 1
    (whole,) = run("--replay", f"{start}:{end}")["replays"]
    assert whole["loss"] == pytest.approx(-4e5 * growth["s0"] + 2e5 * growth["s1"])
    young = CLOSES.assign(s0=CLOSES["s0"][100:], s1=CLOSES["s1"][100:])
    result = run("--replay", f"{start}:{end}", closes=young)
    assert result["replays"][0]["filled"] == ["s0", "s1"]
    assert "filled in" in result["verdict"]
    assert "reaches beyond the data" in run("--replay", f"2001:{end}", status=1)


@pytest.mark.parametrize(("factor", "way"), [(0.4, "low"), (3.0, "high")])
def test_a_failed_backtest_says_which_way(run, monkeypatch, factor, way):
    def scaled(actual, value_at_risk, expected_shortfall, alpha):
        return lib.backtest_risk(actual, factor * value_at_risk, factor * expected_shortfall, alpha)

    monkeypatch.setattr("skforecast_bn.evaluation._risk_study.backtest_risk", scaled)
    result = run("--alpha", 0.05, closes=100 * np.exp(stocks(700, 2).cumsum() / 100))
    assert result["verdict"].endswith(f"its value at risk was too {way}.")
    assert not result["backtest"]["passed"]


def test_a_backtest_that_is_too_short_has_not_passed(run):
    result = run("--alpha", 0.001, closes=100 * np.exp(stocks(700, 2).cumsum() / 100))
    assert "too short" in result["verdict"]
    assert result["backtest"]["passed"] is False
