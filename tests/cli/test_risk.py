import csv
import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import skforecast_bn as lib
from benchmarks._simulate import linked_assets, stocks
from skforecast_bn.cli import main
from skforecast_bn.io import (
    AssetDirectory,
    HoldingOverrides,
    Market,
    currencies_written,
    match_holdings,
    open_book,
)

LAST = {"AAPL": 200.0, "BRK B": 50.0, "7203": 10.0}


def read_positions(source, last_prices, value):
    """Return a file's positions as money, by the steps that the command takes."""
    dates = pd.bdate_range("2015", periods=2)
    prices = {name: pd.DataFrame({"close": last}, dates) for name, last in last_prices.items()}
    table = lib.read_holdings(source, assets=prices)
    holdings = match_holdings(table, AssetDirectory(prices), HoldingOverrides(), "")
    market = Market.of(prices, {}, None, currencies_written(holdings), True)
    return open_book(market, holdings, value, None, []).money


@pytest.mark.parametrize(
    "text",
    [
        "# mine\naapl $60,000\nBRK B -5k\n",
        "Ticker;Wert\nAAPL;60.000,00 €\nBRK B;-5.000,00 €\nSumme;55.000,00 €\n",
        "ticker,weight\nAAPL,0.6\nBRK B,-0.05\ncash,0.45\n",
        "symbol,shares\nAAPL,300\nBRK B,-100\n",
        "AAPL USD 60000  # tech\nBRK B -100 sh\n",
        'Symbol,Qty,Price,Market Value\nAAPL,3,1,"$60,000.00"\nBRK B,1,1,"-$5,000.00"\n',
    ],
)
def test_each_kind_of_typed_amount_becomes_money(text):
    found = read_positions(io.BytesIO(text.encode()), LAST, 100_000)
    assert found.to_dict() == pytest.approx({"AAPL": 60_000, "BRK B": -5_000})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("APPL,5000", "Did you mean 'AAPL'"),
        ("AAPL,5000\n7203,lots", "Cannot read '7203 lots'"),
        ("7203,lots\nAAPL,5000", "'7203' has no amount"),
        ("ticker,value\n7203,\nAAPL,5000", "'7203' has no amount"),
        ("brk b\nAAPL 5000", "has no amount"),
        ("AAPL;5.000", "ambiguous"),
        ("ticker,a,b\nAAPL,1,2", "clearly the amount"),
        ("AAPL", "No line"),
    ],
)
def test_unclear_positions_are_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        read_positions(io.BytesIO(text.encode()), LAST, 1)


def test_a_scenario_on_a_panel_with_formulas_for_names(tmp_path, capsys):
    closes = 100 * np.exp(linked_assets(900, 3)[0].cumsum() / 100)
    closes.set_axis(["=1+1", "@b", "index"], axis=1).to_csv(tmp_path / "p.csv", index_label="Date")
    (tmp_path / "book.csv").write_text("name,value\n=1+1,1000\n@b,-300\n")
    words = ["risk", tmp_path / "p.csv", "--positions", tmp_path / "book.csv", "--json"]
    words = [*map(str, words), "--csv", str(tmp_path / "out.csv")]
    assert main([*words, "--given", "index=-5%"]) == 0
    result = json.loads(capsys.readouterr().out)
    rows = {row["asset"]: row for row in csv.DictReader((tmp_path / "out.csv").read_text().split())}
    assert set(rows) == {"'=1+1", "'@b", "index"}
    assert float(rows["'@b"]["position"]) == -300
    assert float(rows["index"]["scenario_move"]) == pytest.approx(-5)
    total = sum(float(row["contribution"]) for row in rows.values())
    assert total == pytest.approx(result["expected_shortfall"])
    assert result["backtest"]["rows"] == 359
    assert main([*words, "--given", "dax=-5"]) == 1
    assert "'dax', which has no prices" in capsys.readouterr().err


def test_a_narrow_pass_names_the_test_that_nearly_failed(capsys, monkeypatch):
    def narrow(*arguments):
        return replace(lib.backtest_risk(*arguments), christoffersen_p=0.03)

    monkeypatch.setattr("skforecast_bn.evaluation._risk_study.backtest_risk", narrow)
    result = run(capsys)
    assert result["backtest"]["passed"]
    assert "though only narrowly on the Christoffersen test" in result["verdict"]
    assert "Kupiec" not in result["verdict"]


def run(capsys, *words):
    assert main(["risk", *map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def write_folder(folder, closes):
    folder.mkdir(exist_ok=True)
    for name in closes:
        closes[name].dropna().rename("close").to_csv(folder / f"{name}.csv", index_label="date")
    return folder


CLOSES = 100 * np.exp(stocks(700, 3).cumsum() / 100)


@pytest.mark.parametrize(("rows", "factor", "kind"), [(4, 1 / 4, "split"), (1, 1 / 70, "quote")])
def test_a_suspect_price_is_left_out_and_shown_beside(rows, factor, kind, tmp_path, capsys):
    (book := tmp_path / "book.txt").write_text("s0 1000 shares\ns1 $50,000\n")
    right = run(capsys, write_folder(tmp_path / "p", CLOSES), "--positions", book)
    corrupted = CLOSES.copy()
    if kind == "split":
        corrupted.iloc[:-rows, 0] /= factor
    else:
        corrupted.iloc[-rows:, 0] *= factor
    found = run(capsys, write_folder(tmp_path / "p", corrupted), "--positions", book)
    date = f"{CLOSES.index[-rows]:%Y-%m-%d}"
    assert [(x["asset"], x["date"], x["kind"]) for x in found["suspects"]] == [("s0", date, kind)]
    assert found["value_at_risk"] == pytest.approx(right["value_at_risk"], rel=0.2)
    other = found["as_given"]["value_at_risk"]
    assert other > 2 * right["value_at_risk"]
    assert f"s0 on {date}" in found["verdict"]
    assert f"real, the value at risk is {other:,.0f}" in found["verdict"]
    assert right["suspects"] == right["warnings"] == []


def test_a_file_that_ends_early_is_named_with_its_date(tmp_path, capsys):
    folder = write_folder(tmp_path / "p", CLOSES.assign(s1=CLOSES["s1"][:-9]))
    date = f"{CLOSES.index[-10]:%Y-%m-%d}"
    result = run(capsys, folder)
    assert f"Prices end early for s1 on {date}" in result["verdict"]
    assert result["backtest"]["rows"] == 279 - 9
    (book := tmp_path / "book.txt").write_text("s1 $50,000\n")
    assert f"s1 end on {date}" in run(capsys, folder, "--positions", book)["warnings"][0]


def test_a_monthly_fund_in_a_daily_folder_has_a_days_risk(tmp_path, capsys):
    monthly = CLOSES["s2"].groupby(CLOSES.index.to_period("M")).tail(1)[:-1]
    (book := tmp_path / "book.txt").write_text("s2 $1,000,000\n")
    result = run(
        capsys, write_folder(tmp_path / "p", CLOSES.assign(s2=monthly)), "--positions", book
    )
    assert result["verdict"].startswith("Over the day after")
    assert result["value_at_risk"] == pytest.approx(2.4 * 10_000, rel=0.4)
    assert result["backtest"] is None
