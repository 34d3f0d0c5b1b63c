"""A verdict claims what the data supports, and a warning speaks only of rows that are used."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import skforecast_bn as lib
from benchmarks._simulate import garch
from skforecast_bn.cli import _app, main
from skforecast_bn.report import Report, print_report, render_html
from skforecast_bn.report._backtests import backtest_outcome, on_the_value_at_risk
from skforecast_bn.report._document import Listing, Table

DAYS = pd.bdate_range("2010-01-01", periods=1000, name="date")
NOISE = np.random.default_rng(0).standard_normal(1000)
ZERO = "--models", "zero", "--baseline", "zero", "--window", 5, "--n-jobs", 1
CHAINS = "--n-draws", 600, "--n-burn", 250, "--n-jobs", 1


def closes(returns):
    return pd.DataFrame({"close": 100 * np.exp(np.cumsum(np.asarray(returns)) / 100)}, DAYS)


@pytest.fixture
def run(tmp_path, capsys):
    def call(command, tables, *options):
        paths = [tmp_path / f"s{k}.csv" for k in range(len(tables))]
        for table, path in zip(tables, paths, strict=True):
            table.to_csv(path)
        status = main([command, *map(str, [*paths, *options]), "--json", "--quiet"])
        out, err = capsys.readouterr()
        assert status == 0, err
        return json.loads(out)

    return call


def test_the_terminal_names_what_full_adds_and_the_page_keeps_it(capsys):
    long = Table("Long", pd.DataFrame({"name": [f"row{k}" for k in range(40)]}), most_rows=3)
    sections = [long, Listing("Rules", "if this", detail=True)]
    report = Report("Title", "Verdict.", sections, {}, headline=[("<i>", "5%")])
    print_report(report, [], full=False)
    short = capsys.readouterr().out
    assert "row2" in short
    assert "row3" not in short
    assert short.endswith("--full shows 37 more rows.\n\n--full adds: Rules.\n\nVerdict.\n")
    print_report(report, [], full=True)
    page = render_html(report, [], [])
    for whole in (capsys.readouterr().out, page):
        assert "row39" in whole
        assert "if this" in whole
        assert "--full" not in whole
    assert "Show all 40 rows" in page
    assert "<dt>&lt;i&gt;</dt><dd>5%</dd>" in page


def test_a_status_comes_after_all_the_output(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(_app.app, "registered_commands", [])

    def finding(context):
        return Report("Title", "Found.", [], {}, status=3)

    _app._register(finding)
    assert main(["finding", "--json", "--report", str(tmp_path / "page.html")]) == 3
    assert json.loads(capsys.readouterr().out)["verdict"] == "Found."
    assert "Found." in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    ("later", "width", "level"), [(2.5, "too narrow", "too low"), (0.3, "too wide", "too high")]
)
def test_failed_tails_are_told_with_their_direction(run, later, width, level):
    prices = closes(NOISE * np.repeat([1, later], [400, 600]))
    result = run("benchmark", [prices], *ZERO, "--train-size", 390)
    assert f"intervals of zero fail their tests (p < 0.001): they were {width}" in result["verdict"]
    assert f"failed its backtest, as it was {level}" in result["verdict"]
    assert result["risk_backtests"][0]["passed"] is False
    many = run("benchmark", [prices, closes(NOISE)], *ZERO, "--train-size", 390)
    assert "on 1 of 2 series" in many["verdict"]
    assert f"{width} on 1" in many["verdict"]


def test_a_sound_model_passes_unless_the_backtest_is_too_short(run):
    long = run("benchmark", [closes(NOISE)], *ZERO)
    assert long["risk_backtests"][0]["passed"] is True
    assert "fail" not in long["verdict"]
    short = run("benchmark", [closes(NOISE)], *ZERO, "--train-size", 0.9)
    assert short["risk_backtests"][0]["outcome"] == "too short"
    assert short["risk_backtests"][0]["passed"] is False
    assert "too short" in short["verdict"]


def test_a_red_zone_fails_and_is_told_with_its_rows():
    red = replace(lib.backtest_risk(NOISE, np.full(1000, 2.33)), zone="red")
    assert backtest_outcome(red) == "failed"
    assert "too low in the last 250 rows" in on_the_value_at_risk("m", red, 0.01)


@pytest.mark.parametrize("noise", [NOISE, np.random.default_rng(1).standard_t(4, 1000)])
def test_constant_volatility_has_no_half_life(run, noise):
    verdict = run("volatility", [closes(noise)], *CHAINS)["verdict"]
    assert "no clear sign of volatility clusters" in verdict
    assert "halves" not in verdict


def test_a_half_life_comes_with_its_interval(run):
    verdict = run("volatility", [closes(garch(1000, 0))], *CHAINS)["verdict"]
    assert "halves" in verdict
    assert "95% interval" in verdict


@pytest.mark.parametrize("command", ["forecast", "timing"])
@pytest.mark.parametrize(
    ("row", "span"), [(50, ("--start", "2011")), (900, ("--end", "2012-12"))], ids=["start", "end"]
)
def test_no_warning_speaks_of_rows_outside_the_dates(run, command, row, span):
    prices = closes(NOISE).assign(volume=1000.0 + np.arange(1000))
    prices.iloc[row, 0] *= 3
    prices.iloc[row + 10, 0] = np.nan
    prices.iloc[row + 20, 1] = -1
    prices = pd.concat([prices, prices.iloc[[row + 30]]]).sort_index()
    told = " ".join(run(command, [prices])["warnings"])
    for problem in ("bad tick", "without a close", "invalid volume", "repeated date"):
        assert problem in told
    assert run(command, [prices], *span)["warnings"] == []


def test_a_note_counts_only_the_rows_between_the_dates(run, tmp_path):
    prices = closes(NOISE)
    prices.iloc[[50, 60, 700], 0] = np.nan
    other = closes(NOISE[::-1])
    other.iloc[50, 0] *= 3
    other.to_csv(tmp_path / "other.csv")
    result = run("forecast", [prices], "--start", "2011", "--exog", tmp_path / "other.csv")
    (note,) = result["warnings"]
    assert f"Dropped 1 row without a close, first '{DAYS[700]:%Y-%m-%d}'" in note


def test_no_sentence_speaks_of_a_date_past_the_end(run):
    prices = closes(NOISE).assign(volume=np.random.default_rng(0).poisson(100, 1000))[:200]
    verdict = run("detect", [prices], "--arl", 300, "--since", 2030, "--n-jobs", 1)["verdict"]
    assert "2030" not in verdict
    assert f"The data ends on {DAYS[199]:%Y-%m-%d}, before --since" in verdict


def test_a_gap_in_another_file_is_told_without_its_later_rows(run, tmp_path):
    implied = (closes(NOISE[::-1]) / 5).drop(DAYS[700:900])
    implied.to_csv(tmp_path / "implied.csv")
    result = run("forecast", [closes(NOISE)], "--end", 2012, "--implied", tmp_path / "implied.csv")
    told = " ".join(result["warnings"])
    assert "no recent value on 2012-12-31" in told
    assert "2013" not in told
