import base64
import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import skforecast_bn as lib
from benchmarks._simulate import garch, prices_from
from skforecast_bn.cli import main

HOSTILE = "<b>$a$[red]\x1b&日本"
QUICK = {
    "benchmark": ["--models", "network,ar"],
    "forecast": [],
    "risk": [],
    "timing": [],
    "detect": ["--arl", "300"],
    "volatility": ["--n-draws", "600", "--n-burn", "250"],
}


def write(path, seed=0, n=700):
    volume = np.random.default_rng(seed).poisson(np.where(np.arange(n) < 300, 100, 200))
    close = prices_from(garch(n, seed) * np.where(np.arange(n) < 400, 1, 3))
    close.to_frame("Close").assign(**{"Adj Close": close / 2, "Volume": volume}).to_csv(
        path, index_label="Date"
    )
    return str(path)


@pytest.fixture
def file(tmp_path):
    return write(tmp_path / "prices.csv")


@pytest.fixture
def run(capsys):
    def call(*arguments, status=0):
        assert main(list(map(str, arguments))) == status, capsys.readouterr().err
        return capsys.readouterr()

    return call


@pytest.fixture
def data(run):
    return lambda *arguments: json.loads(run(*arguments, "--json").out, parse_constant=pytest.fail)


@pytest.mark.parametrize("command", QUICK)
def test_users_text_stays_text_on_the_terminal_and_the_page(command, run, tmp_path):
    file = write(tmp_path / f"{HOSTILE}.csv")
    page = tmp_path / "report.html"
    extra = {"volatility": [write(tmp_path / "_other.csv", 1)], "forecast": ["--exog", file]}
    out = run(command, file, *QUICK[command], *extra.get(command, []), "--report", page).out
    assert "<b>$a$[red] &日本" in out
    assert "'Adj Close' as adj_close" in out
    html = page.read_text("utf-8")
    assert "<b>" not in html
    assert html.index('class="verdict"') < html.index("<h2>")
    links = re.findall(r'(?:src|srcset|href)="([^"]*)"', html)
    assert links
    assert all(link.startswith("data:image/svg+xml;base64,") for link in links)
    drawn = "".join(base64.b64decode(link.split(",")[1]).decode() for link in links)
    assert command != "volatility" or ("&lt;b&gt;$a$[red]" in drawn and "_other" in drawn)


@pytest.mark.parametrize(
    ("command", "keys"),
    [
        ("benchmark", "baseline test scores risk_backtests size_parents"),
        ("forecast", "model parents last_date last_price alpha forecast size_parents shares"),
        ("timing", "test p_value latest_signal position summary rules trades"),
        ("detect", "psy cusum poisson events state"),
        (
            "risk",
            "last_date alpha steps value_at_risk expected_shortfall expected_loss positions "
            "parents scenario last_prices suspects as_given backtest change outcome limit groups "
            "trade replays refit_due",
        ),
        ("volatility", "converged summary dic log_marginal_likelihood next_volatility"),
    ],
)
def test_json_stands_alone_and_keeps_its_keys(command, keys, data, file):
    result = data(command, file, *QUICK[command])
    assert list(result) == ["command", "verdict", "sources", *keys.split(), "warnings"]
    assert result["sources"][0]["column"] == "adj_close"


def test_benchmark_gives_the_librarys_scores(data):
    prices = lib.load_sp500()
    X, y = lib.make_windows(lib.log_returns(prices["close"]), prices=prices)
    expected = lib.compare([lib.BayesianNetworkForecaster()], X, y)["crps"].iloc[0]
    result = data("benchmark")
    assert result["scores"][0]["crps"] == pytest.approx(expected)
    assert len(result["scores"]) == 10
    assert "recent_ranges" in result["size_parents"]
    assert "published" in result["verdict"].split("lose")[0]


def test_a_folder_is_benchmarked_past_a_bad_file(run, data, tmp_path):
    write(tmp_path / "a.csv"), write(tmp_path / "b.csv", 1), (tmp_path / "c.csv").write_text("junk")
    options = *QUICK["benchmark"], "--checkpoint", tmp_path / "done", "--n-jobs", 1
    scores = data("benchmark", tmp_path, *options)["scores"]
    assert [row["error"] is None for row in scores] == [True] * 6 + [False] * 3
    assert len(list((tmp_path / "done").iterdir())) == 2
    assert (
        "No table of dates"
        in run("benchmark", tmp_path, *options, "--report", tmp_path / "r.html").out
    )


def test_a_saved_model_gives_the_same_forecast(data, file, tmp_path):
    other = "--exog", write(tmp_path / "other.csv", 1)
    fresh = data("forecast", file, *other, "--steps", 3, "--save", tmp_path / "model")
    assert data("forecast", file, *other, "--steps", 3, "--model", tmp_path / "model") == fresh
    assert len(fresh["forecast"]) == 3


def test_detect_dates_the_planted_changes(data, file, tmp_path):
    result = data("detect", file, "--arl", 1000)
    days = lib.read_prices(file).index.strftime("%Y-%m-%d")
    assert [row["date"] for row in result["poisson"]["breaks"]] == [days[299]]
    assert any(
        days[400] <= row["date"] <= days[440] and row["regime"] == "up"
        for row in result["cusum"]["alarms"]
    )
    later = data("detect", file, "--arl", 1000, "--since", days[500], "--lags", 1, "--levels")
    assert later["cusum"]["alarms"] == [
        a for a in result["cusum"]["alarms"] if a["date"] >= days[500]
    ]
    lib.read_prices(file)["volume"].rename("count").to_csv(tmp_path / "counts.csv")
    counts = data("detect", tmp_path / "counts.csv")
    assert (counts["psy"], counts["cusum"], counts["poisson"]) == (None, None, result["poisson"])


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("forecast missing.csv", 1, "missing.csv: No such file"),
        ("timing . ", 1, "directory"),
        ("forecast prices.csv --steps 0", 1, "steps must be"),
        ("forecast prices.csv --steps many", 2, "--steps"),
        ("forecast prices.csv --model prices.csv", 1, "not a saved model"),
        ("forecast prices.csv --model netwrok", 1, "--model 'netwrok' is no file"),
        ("forecast prices.csv --save prices.csv", 1, "overwritten"),
        ("forecast prices.csv --report nowhere/page.html", 1, "folder does not exist"),
        ("forecast prices.csv --start 01/02/1991", 1, "--start '01/02/1991' is not a date"),
        ("forecast prices.csv --start 2050", 1, "No row lies between"),
        ("forecast prices.csv --end 1990-01", 1, "Too few rows"),
        ("forecast vague.csv", 1, "Set --date-order to"),
        ("benchmark prices.csv --models lstm", 1, "no model 'lstm'"),
        ("benchmark vague.csv missing.csv", 1, "No file could be scored"),
        ("timing prices.csv --end 1990-06", 1, "Too few rows"),
        ("volatility prices.csv prices.csv --leverage", 1, "one file"),
        ("predict", 2, "No such command"),
    ],
)
def test_a_mistake_gives_one_line(arguments, status, message, run, file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "vague.csv").write_text("Date,Close\n01/02/2020,5\n01/03/2020,6\n")
    before = (tmp_path / "prices.csv").read_bytes()
    out, err = run(*arguments.split(), status=status)
    assert (out, err.count("\n")) == ("", 1)
    assert message in err
    assert (tmp_path / "prices.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("from skforecast_bn.cli import main; main(['--help'])", "numpy pandas sklearn"),
        (
            "from skforecast_bn import GARCHForecaster, BayesianNetworkForecaster",
            "numba arch statsmodels matplotlib",
        ),
    ],
)
def test_heavy_libraries_wait_until_they_are_used(code, absent):
    check = f"{code}; import sys; sys.exit(any(m in sys.modules for m in {absent.split()}))"
    assert subprocess.run([sys.executable, "-c", check], capture_output=True).returncode == 0


@pytest.mark.parametrize(
    ("command", "libraries", "packages"),
    [
        ("forecast", "sklearn.pipeline", "portfolio timing baselines io.files"),
        ("risk", "numba sklearn.pipeline", "timing baselines volatility detection"),
        ("timing --train-size 0.95", "scipy.signal", "portfolio network baselines io.files"),
    ],
)
def test_a_command_imports_only_what_it_runs(command, libraries, packages):
    unused = {"arch", "statsmodels", "matplotlib", "skops", "sklearn.compose", *libraries.split()}
    unused |= {f"skforecast_bn.{package}" for package in packages.split()}
    code = (
        "import gc, sys; from skforecast_bn.cli import main; "
        "assert main(sys.argv[1:]) == 0; assert gc.isenabled(); print(*sys.modules)"
    )
    words = [sys.executable, "-c", code, *command.split()]
    output = subprocess.run(words, capture_output=True, text=True, check=True).stdout
    imported = set(output.splitlines()[-1].split())
    assert "skforecast_bn.report" in imported
    assert unused & imported == set()


@pytest.mark.parametrize("command", QUICK)
def test_every_command_writes_its_main_table(command, run, file, tmp_path):
    run(command, file, *QUICK[command], "--csv", tmp_path / "table.csv")
    assert pd.read_csv(tmp_path / "table.csv").shape[1] > 2
    assert "overwritten" in run(command, file, "--csv", file, status=1).err


def test_detect_tests_a_file_that_is_too_short_to_monitor(tmp_path, run):
    output = run("detect", write(tmp_path / "short.csv", n=108), "--json")
    found = json.loads(output.out)
    assert found["cusum"] is None
    assert 0 < found["psy"]["p_value"] <= 1
    assert "Monitoring needs more than" in output.err


def test_a_panel_keeps_its_young_asset_when_the_longest_has_ended(tmp_path, run):
    closes = pd.DataFrame({"OLD": prices_from(garch(1000, 0)), "NEW": prices_from(garch(1000, 1))})
    closes.iloc[600:, 0] = np.nan
    closes.iloc[:600, 1] = np.nan
    closes.to_csv(tmp_path / "two.csv", index_label="Date")
    output = run("forecast", tmp_path / "two.csv", "--start", closes.index[600].date())
    assert "Left out 'OLD'" in output.err
    refusal = run("forecast", tmp_path / "two.csv", "--start", "2100", status=1).err
    assert f"{closes.index[0].date()} to {closes.index[-1].date()}" in refusal
