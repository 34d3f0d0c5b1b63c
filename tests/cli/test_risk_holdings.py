"""A broker's export on the command line: matched to prices, and shown as it was read."""

import json

import numpy as np
import pandas as pd
import pytest

from benchmarks._simulate import stocks
from skforecast_bn.cli import main
from skforecast_bn.io import AssetDirectory

NAMES = ["ALDR", "BRK-B", "ES=F", "Energy"]
EXPORT = """Positions of account 123, 28 June 2024

Symbol,Description,Sector,Asset Class,Quantity,Price,Multiplier,Market Value,Notional Value,Cost
ALDR,ALDER SYSTEMS INC,Energy,Equity,100,50.00,1,5000.00,5000.00,4100.00
BRK.B,BERKSHIRE CL B,Financials,Equity,-10,300.00,1,-3000.00,-3000.00,-2500.00
ALDR 20SEP24 55 C,ALDER CALL,Energy,Option,2,2.50,100,500.00,500.00,410.00
912797ZQ3,US TREASURY BILL,Government,Bond,1000,99.00,1,990.00,990.00,985.00
ESU4,S&P500 EMINI SEP 24,Index,Futures,1,5500.00,50,0.00,275000.00,0.00
CASH,Cash,,Cash,,,,510.00,510.00,
Total,,,,,,,4000.00,,
"""


@pytest.fixture
def run(tmp_path, capsys):
    closes = 100 * np.exp(stocks(200, 4).cumsum() / 100)
    closes.set_axis(NAMES, axis=1).to_csv(tmp_path / "prices.csv", index_label="date")

    def run(text, *options):
        (tmp_path / "held.csv").write_text(text)
        files = [str(tmp_path / "prices.csv"), "--positions", str(tmp_path / "held.csv")]
        return main(["risk", *files, *map(str, options)]), capsys.readouterr()

    return run


def test_every_line_is_modelled_or_named(run):
    result = json.loads(run(EXPORT, "--map", "ESU4=ES=F", "--json")[1].out)
    held = {row["asset"]: row["position"] for row in result["positions"]}
    assert held == {"ALDR": 5000, "BRK-B": -3000, "ES=F": 275_000}
    assert [row["why"] for row in result["unmodelled"]] == ["an option", "a bond without prices"]
    share = 1490 / (5000 + 3000 + 275_000 + 1490 + 510)
    assert f"{100 * share:.2g}% of the book's gross value" in result["verdict"]
    assert "ALDR 20SEP24 55 C (an option)" in result["verdict"]
    assert result["holdings_total"]["file"] == sum(result["holdings_total"]["lines"].values())
    assert [row["line"] for row in result["holdings"]] == [4, 5, 6, 7, 8, 9]
    assert result["warnings"] == []


def test_the_terminal_puts_the_sum_beside_the_files_total(run):
    text = run(EXPORT, "--leave-out", "esu4")[1].out
    assert "add up to 4,000.00, and the file's own total is 4,000.00" in text
    assert "ESU4 (left out)" in text


def test_all_that_has_no_prices_is_listed_at_once_with_advice_that_works(run):
    text = "ticker,value\nALDRR,1000\nZZZ,500\nBRK B,2000\n"
    status, output = run(text)
    assert status == 1
    assert "2 positions have no prices: 'ALDRR' (near 'ALDR'), 'ZZZ'" in output.err
    assert "--map 'ALDRR=ALDR'" in output.err
    assert "--leave-out 'ALDRR'" in output.err
    assert run(text, "--map", "ALDRR=ALDR", "--leave-out", "ZZZ")[0] == 0
    assert "names no holding" in run(text, "--leave-out", "YYY")[1].err
    assert "leads to 'QQQ', which has no prices" in run(text, "--map", "ZZZ=QQQ")[1].err


def test_an_isin_is_matched_through_the_assets_file(run, tmp_path):
    (tmp_path / "assets.csv").write_text("ticker,isin,sector\nALDR,US99ZZ000226,Tech\n")
    text = "ISIN,Name,Sector,Value\nUS99ZZ000226,Alder,Energy,1000\n"
    result = json.loads(run(text, "--assets", tmp_path / "assets.csv", "--json")[1].out)
    assert [row["asset"] for row in result["positions"]] == ["ALDR"]
    assert "has no prices" in run(text)[1].err  # Its sector is no identifier.


@pytest.mark.parametrize(
    ("identifiers", "asset"),
    [
        (["7203"], "7203.T"),
        (["7203 JP Equity"], "7203.T"),
        (["AAPL.US"], "AAPL"),
        (["X1", "Nestlé SA"], "nestlé"),
        (["X2", "Toyota Motor Corp."], "7203.T"),
        (["MC.L"], None),
        (["BP"], None),
    ],
)
def test_a_loose_match_must_be_the_only_one(identifiers, asset):
    assets = ["7203.T", "AAPL", "nestlé", "MC.PA", "BP.L", "BP.DE"]
    described = pd.DataFrame({"name": ["Toyota Motor"]}, ["7203.T"])
    assert AssetDirectory(assets, described).find(identifiers) == asset
