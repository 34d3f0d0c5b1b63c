"""The commands speak of the file's own step, and of flags."""

import json
import re

import pandas as pd
import pytest

import skforecast_bn as lib
from skforecast_bn.cli import main
from skforecast_bn.cli._wording import in_flags

PRICES = lib.load_sp500()[["close", "volume"]][-420:]
OPTIONS = {
    "benchmark": ["--models", "network,ar"],
    "forecast": [],
    "timing": [],
    "detect": ["--arl", "300"],
    "volatility": ["--n-draws", "200"],
}


@pytest.mark.parametrize("command", OPTIONS)
@pytest.mark.parametrize(("freq", "noun"), [("ME", "month"), ("W-FRI", "week"), ("min", "minute")])
def test_no_other_step_is_called_a_day(command, freq, noun, tmp_path, capsys):
    dates = pd.date_range(end="2020-01-31", periods=len(PRICES), freq=freq, name="date")
    PRICES.set_axis(dates).to_csv(path := tmp_path / "prices.csv")
    assert main([command, str(path), "--quiet", *OPTIONS[command]]) == 0
    text = "".join(capsys.readouterr()).replace(str(path), "")
    assert f"in steps of 1 {noun}" in text
    assert not re.findall(r"\bda(?:ys?|ily)\b|\w\(\)|Forecaster|set unit", text)


def test_a_forecast_has_dates_and_knows_what_its_model_has_seen(tmp_path, capsys):
    saved = str(tmp_path / "model")
    main(["forecast", "--json", "--save", saved, "--exchange", "XTKS"])
    first = json.loads(capsys.readouterr().out)["forecast"][0]
    assert (first["step"], first["date"]) == (1, "2019-01-04")
    main(["forecast", "--json", "--model", saved, "--end", "2008-09"])
    assert "has seen its own future" in json.loads(capsys.readouterr().out)["warnings"][0]


def test_an_outlier_is_reported_once(tmp_path, capsys):
    prices = PRICES.copy()
    prices.iloc[-20, 0] *= 100
    prices.to_csv(path := tmp_path / "prices.csv")
    main(["benchmark", str(path), "--json", "--models", "network,ar"])
    assert ["bad tick" in note for note in json.loads(capsys.readouterr().out)["warnings"]] == [
        True
    ]


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Too short. Raise window= in make_windows().", "Too short. Raise --window."),
        ("It has gaps. Fill them. In pandas, call dropna().", "It has gaps. Fill them."),
        ("window must be an integer, got 0.", "--window must be an integer, got 0."),
        (
            "a  window=3.csv: Set window=5 and other=1.",
            "a  window=3.csv: Set --window 5 and other=1.",
        ),
    ],
)
def test_messages_name_flags(message, expected):
    assert in_flags(message, ["window"], ["a  window=3.csv"]) == expected


def test_volatility_inputs_come_from_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    prices = lib.load_sp500()
    ranges = (100 * (prices["high"] / prices["low"] - 1)).rename("rv")
    (ranges.ewm(alpha=0.2).mean().rename("close") * 12).to_csv("vix.csv")
    pd.DataFrame({"close": prices["close"], "rv": ranges**2}).to_csv("rv.csv")
    lib.load_nasdaq().to_csv("nasdaq.csv")
    wild = lib.log_returns(prices["close"]).abs().nlargest(60).index.sort_values()
    pd.Series("news", wild, name="what").to_csv("events.csv")
    options = "--implied vix.csv --realized rv.csv --market nasdaq.csv --known events.csv --json"
    assert main(["forecast", *options.split()]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["size_parents"]["known_event"] > 0.5
    assert sum(result["shares"].values()) == pytest.approx(1)
    assert main(["benchmark", "--models", "factor,har", *options.split()]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["warnings"], len(result["scores"])) == ([], 3)
