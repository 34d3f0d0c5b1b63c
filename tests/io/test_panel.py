import gzip
import io
import json
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

import skforecast_bn as lib
from benchmarks import fuzz_reader
from skforecast_bn.cli import main

DAYS = pd.bdate_range("2018-01-01", periods=600, name="date")
MOVES = np.random.default_rng(0).standard_normal((600, 3))
CLOSES = pd.DataFrame(100 * np.exp(np.cumsum(MOVES, axis=0) / 100), DAYS, ["AAA", "LOW", "7203.T"])
CLOSES = CLOSES.round(4)
CLOSES.iloc[:40, 1] = CLOSES.iloc[[100, 333], 2] = np.nan
ONE = CLOSES[["AAA"]].set_axis(["close"], axis=1)
LONG = CLOSES.melt(ignore_index=False, var_name="ticker", value_name="close").dropna()


def same(found, expected):
    assert found.index.tolist() == expected.index.tolist()
    assert sorted(found) == sorted(expected)
    np.testing.assert_allclose(found[list(expected)], expected)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "prices").mkdir()
    for name in CLOSES:
        CLOSES[name].dropna().rename("Close").to_csv(tmp_path / "prices" / f"{name}.csv")
    return tmp_path / "prices"


def test_every_form_of_a_panel_gives_the_same_closes(tmp_path, folder):
    wide = CLOSES.rename(columns={"LOW": "BBB"})
    wide.to_csv(tmp_path / "wide.csv")
    same(lib.read_panel(tmp_path / "wide.csv"), wide)
    LONG.sort_index().to_csv(tmp_path / "long.csv")
    pd.concat({"Close": CLOSES, "Volume": CLOSES * 0 + 7}, axis=1).to_csv(tmp_path / "levels.csv")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for file in folder.iterdir():
            archive.write(file, file.name)
    files = [tmp_path / name for name in ("long.csv", "levels.csv", "all.zip")]
    for source in (*files, folder, sorted(folder.iterdir()), LONG):
        same(lib.read_panel(source), CLOSES)


def test_longer_bars_join_daily_ones_only_if_they_are_dated_by_their_close():
    monthly = ONE.resample("BME").last()[:-1]
    closes = lib.read_panel({"a": ONE, "b": monthly})
    assert closes["b"].dropna().index.tolist() == monthly.index.tolist()
    with pytest.raises(ValueError, match="one step, or date each bar by its last day"):
        lib.read_panel({"a": ONE, "b": ONE.resample("MS").last()})
    with pytest.raises(ValueError, match="Give all one step"):
        lib.read_panel({"a": ONE.resample("W-FRI").last(), "b": monthly})


@pytest.mark.parametrize("kind", ["parquet", "feather", "json", "zip", "gz", "text", "frame"])
def test_containers(kind):
    buffer, flat = io.BytesIO(), ONE.reset_index()
    if kind in ("parquet", "feather"):
        pytest.importorskip("pyarrow")
        getattr(flat, f"to_{kind}")(buffer)
    elif kind == "json":
        flat.to_json(buffer, orient="records", date_format="iso")
    else:
        ONE.to_csv(buffer, compression={"zip": "zip", "gz": "gzip"}.get(kind))
    buffer.seek(0)
    same(lib.read_prices({"text": io.StringIO(ONE.to_csv()), "frame": ONE}.get(kind, buffer)), ONE)


@pytest.mark.parametrize(("unit", "factor"), [("percent", 1), ("decimal", 0.01)])
def test_returns_are_recognised_and_the_advice_works(tmp_path, capsys, unit, factor):
    path = tmp_path / "moves.csv"
    pd.DataFrame({"fund": factor * MOVES[:, 0]}, DAYS).to_csv(path)
    for options in ({}, {"drop_invalid": True}):
        with pytest.raises(ValueError, match="returns="):
            lib.read_prices(path, **options)
    np.testing.assert_allclose(
        lib.log_returns(lib.read_prices(path, returns=unit).close), MOVES[:, 0]
    )
    assert main(["forecast", str(path)]) == 1
    assert "--returns" in capsys.readouterr().err
    assert main(["forecast", str(path), "--returns", unit]) == 0


def test_a_yield_below_zero_is_not_cut_to_its_positive_days():
    with pytest.raises(ValueError, match=r"(?i)changes|differences"):
        lib.read_prices(ONE - ONE.median())


def test_a_cut_list_of_tickers_says_so():
    wide = pd.concat({f"T{k}": ONE["close"] + k for k in range(60)}, axis=1)
    with pytest.raises(ValueError, match=r"\d+ more"):
        lib.read_prices(wide)


@pytest.mark.parametrize("command", [["benchmark", "--models", "garch,zero"], ["forecast"]])
def test_commands_run_each_ticker_of_a_panel(tmp_path, capsys, command):
    LONG.to_csv(tmp_path / "long.csv")
    assert main([*command, str(tmp_path / "long.csv"), "--json", "--n-jobs", "1"]) == 0
    result = json.loads(capsys.readouterr().out)
    rows = result["scores" if "benchmark" in command else "forecast"]
    assert {row["series"] for row in rows if not row["error"]} == set(CLOSES)


def test_forecast_many_equals_one_at_a_time():
    returns = {name: lib.log_returns(CLOSES[name].dropna()) for name in CLOSES}
    table = lib.forecast_many(lib.GARCHForecaster(), returns, steps=2, n_jobs=1)
    alone = lib.GARCHForecaster().fit(*lib.make_windows(returns["LOW"])).forecast(returns["LOW"], 2)
    np.testing.assert_allclose(table.loc["LOW", "value_at_risk"], alone["value_at_risk"])


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's count of memory")
def test_a_bomb_of_commas_is_refused_in_bounded_memory(tmp_path):
    path = tmp_path / "commas.csv.gz"
    path.write_bytes(gzip.compress(b"Date,Close\n2020-01-02,1") + gzip.compress(b"," * 10**7) * 45)
    program = (
        "import sys, skforecast_bn\n"
        "try: skforecast_bn.read_prices(sys.argv[1])\n"
        "except ValueError: print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    run = subprocess.run([sys.executable, "-c", program, path], capture_output=True, check=True)
    assert int(run.stdout) < 10**6


def test_damaged_files_give_a_result_or_a_value_error():
    counts, failures = fuzz_reader.run(seed=0, rounds=300)
    assert not failures
    assert counts["read"] > 30
    assert counts["refused"] > 30


def test_columns_called_adjusted_may_hold_returns():
    text = "Date,A.Adjusted,B.Adjusted\n2020-01-02,0.5,-0.2\n2020-01-03,-0.1,0.3\n"
    closes = lib.read_panel(io.StringIO(text), returns="percent")
    np.testing.assert_allclose(lib.log_returns(closes).iloc[-1], [-0.1, 0.3])
