import os
import signal

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skforecast_bn as lib
from benchmarks._simulate import dated, garch, prices_from
from skforecast_bn.evaluation import _many

MODELS = {"network": lib.BayesianNetworkForecaster(), "ar": lib.ARForecaster()}
SERIES = {f"s{seed}": dated(garch(700, seed)) for seed in range(6)}


@pytest.fixture(scope="module")
def serial():
    return lib.compare_many(MODELS, SERIES)


def test_each_series_gets_its_own_comparison(serial):
    alone = lib.compare(MODELS, *lib.make_windows(SERIES["s3"]))
    pd.testing.assert_frame_equal(serial.loc["s3"][alone.columns], alone)
    pd.testing.assert_frame_equal(lib.compare_many(MODELS, pd.DataFrame(SERIES), n_jobs=2), serial)


def test_a_bad_series_is_reported_and_the_others_finish(tmp_path):
    prices_from(SERIES["s0"]).rename_axis("date").to_csv(tmp_path / "good.csv")
    series = {
        "file": tmp_path / "good.csv",
        "lost": tmp_path / "no.csv",
        "gap": [1, np.nan],
        "short": np.ones(9),
    }
    with pytest.warns(lib.DataWarning, match="3 of 4 series failed"):
        table = lib.compare_many(MODELS, series).xs("ar", level="model")
    assert (
        table["rmse"].notna().tolist()
        == table["error"].isna().tolist()
        == [True, False, False, False]
    )
    assert "NaN" in table["error"]["gap"]


def test_an_interrupted_run_resumes(serial, tmp_path, monkeypatch):
    ran = []
    run = _many._compare_one

    def interrupt_the_fourth(returns, *rest):
        ran.extend([name for name, x in SERIES.items() if np.array_equal(x, returns)] or ["new"])
        if len(ran) == 4:
            raise KeyboardInterrupt
        return run(returns, *rest)

    monkeypatch.setattr(_many, "_compare_one", interrupt_the_fourth)
    with pytest.raises(KeyboardInterrupt):
        lib.compare_many(MODELS, SERIES, checkpoint=tmp_path)
    pd.testing.assert_frame_equal(lib.compare_many(MODELS, SERIES, checkpoint=tmp_path), serial)
    assert ran[4:] == ["s3", "s4", "s5"]

    next(tmp_path.iterdir()).write_text("{damaged")
    lib.compare_many(MODELS, SERIES | {"new": -SERIES["s0"]}, checkpoint=tmp_path)
    assert len(ran) == 7 + 2
    lib.compare_many(MODELS, SERIES, checkpoint=tmp_path, train_size=0.5)
    assert len(ran) == 9 + 6


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as running:
        yield running


def test_a_dask_cluster_gives_the_serial_results(serial, cluster):
    table = lib.compare_many(MODELS, SERIES, scheduler=cluster.scheduler_address)
    pd.testing.assert_frame_equal(table, serial)


def test_a_worker_killed_in_mid_run_changes_nothing(serial, cluster, tmp_path):
    marker = str(tmp_path / "killed")
    parent = os.getpid()
    fatal = SERIES["s3"].iloc[0]

    def die_once(X):
        if X.iloc[0, -1] == fatal and os.getpid() != parent and not os.path.exists(marker):
            os.mkdir(marker)
            os.kill(os.getpid(), signal.SIGKILL)
        return X

    models = MODELS | {"ar": make_pipeline(FunctionTransformer(die_once), MODELS["ar"])}
    table = lib.compare_many(models, SERIES, scheduler=cluster.scheduler_address)
    assert os.path.exists(marker)
    pd.testing.assert_frame_equal(table, serial)


def test_one_table_of_prices_for_all_series_is_not_dropped_in_silence():
    inputs = {"prices": prices_from(garch(700, 0))}
    with pytest.warns(lib.DataWarning, match="is ignored, since one table"):
        lib.forecast_many(lib.ARForecaster(1), {"s0": SERIES["s0"]}, inputs=inputs)
