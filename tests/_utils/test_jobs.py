"""Long runs that meet a crash, a missing module, a lost scheduler or an edited function."""

import logging
import os
import subprocess
import sys
import time
import types
import warnings

import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skforecast_bn as lib
from skforecast_bn._utils import _cluster
from skforecast_bn._utils._fingerprint import fingerprint
from skforecast_bn._utils._jobs import run_jobs
from skforecast_bn.cli import main

TASKS = {k: (k,) for k in range(6)}
# Dask leaves sockets to the garbage collector when a worker or a scheduler dies.
pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


def cluster(threads, workers=1):
    distributed = pytest.importorskip("distributed")
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address="127.0.0.1:0",
        silence_logs=logging.CRITICAL,
    )


def fatal_at_three():
    def job(k):
        time.sleep(0.05)
        warnings.warn(f"from {k}", stacklevel=1)
        time.sleep(0.05)
        if k == 3:
            os._exit(1)
        return os.getpid()

    return job


def assert_only_three_died(outcomes):
    assert "died" in outcomes.pop(3).error
    assert {k: one.warnings for k, one in outcomes.items()} == {
        k: [f"from {k}"] for k in (0, 1, 2, 4, 5)
    }
    assert not {one.value for one in outcomes.values()} & {None, os.getpid()}


def test_a_crashed_local_worker_costs_only_its_own_series():
    assert_only_three_died(dict(run_jobs(fatal_at_three(), TASKS, 2)))


@pytest.mark.parametrize("threads", [1, 3])
def test_a_dask_worker_that_dies_or_lacks_a_module(threads, monkeypatch):
    module = types.ModuleType("only_here")
    exec("def job(k): return k", vars(module))
    monkeypatch.setitem(sys.modules, "only_here", module)
    with cluster(threads) as running:
        address = running.scheduler_address
        assert_only_three_died(dict(run_jobs(fatal_at_three(), TASKS, scheduler=address)))
        outcomes = dict(run_jobs(module.job, TASKS, scheduler=address))
    assert all(
        "lacks a module" in one.error and "only_here" in one.error for one in outcomes.values()
    )


def test_a_lost_scheduler_ends_in_one_line_after_the_finished_work():
    with cluster(2) as running:
        results = run_jobs(
            time.sleep, {k: (k / 2,) for k in range(30)}, None, running.scheduler_address
        )
        assert next(results)[1].error is None
    with pytest.raises(ValueError, match="was lost"):
        list(results)


def test_a_cluster_without_workers_is_not_waited_for_for_ever(monkeypatch):
    monkeypatch.setattr(_cluster, "_WORKERLESS_SECONDS", 1)
    with cluster(1, 0) as running, pytest.raises(ValueError, match="no worker"):
        list(run_jobs(abs, TASKS, scheduler=running.scheduler_address))


SOURCE = """
from sklearn.base import BaseEstimator, TransformerMixin
import numpy as np
WIDTH = 3
def helper(X): return np.asarray(X)[:, :WIDTH]
class Mine(TransformerMixin, BaseEstimator):
    power = 1
    def fit(self, X, y=None, sample_weight=None): return self
    def transform(self, X): return helper(X) ** self.power * 1
def features(X, shift=0): return Mine().transform(X) + shift
"""


def compiled(source):
    scope = {"__name__": "mine"}
    exec(source, scope)
    return make_pipeline(FunctionTransformer(scope["features"]), Ridge())


@pytest.mark.parametrize(
    "edit",
    [
        ("WIDTH = 3", "WIDTH = 4"),
        (":WIDTH", "WIDTH:"),
        ("power = 1", "power = 2"),
        ("* 1", "* 2"),
        ("=0", "=1"),
    ],
)
def test_the_fingerprint_follows_every_edit(edit):
    assert fingerprint(compiled(SOURCE)) == fingerprint(compiled("\n\n" + SOURCE))
    assert fingerprint(compiled(SOURCE)) != fingerprint(compiled(SOURCE.replace(*edit)))


def test_a_checkpoint_resumes_a_users_model_and_never_an_edited_one(tmp_path):
    series = {"a": np.random.default_rng(0).standard_normal(200)}
    for source in (SOURCE, SOURCE, SOURCE.replace("WIDTH = 3", "WIDTH = 9")):
        resumed = lib.compare_many([compiled(source)], series, checkpoint=tmp_path)
        assert resumed["rmse"].equals(lib.compare_many([compiled(source)], series)["rmse"])
    assert len(list(tmp_path.iterdir())) == 2


def test_a_damaged_numba_cache_is_rebuilt(tmp_path):
    program = "import skforecast_bn as b; print(b.bsadf([1, 3, 2, 5, 4, 9, 7, 8, 12], 4)[-1])"

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.check_output([sys.executable, "-c", program], env=environment)

    first = run()
    files = list(tmp_path.rglob("*.nb?"))
    for file in files:
        file.write_bytes(b"")
    assert run() == first
    assert files
    assert all(file.stat().st_size for file in files)


def test_costs_out_of_proportion_are_refused_at_once(capsys):
    assert main(["volatility", "--n-draws", "1000000000"]) == 1
    assert "--n-draws must be" in capsys.readouterr().err
    with pytest.raises(ValueError, match="max_states"):
        lib.BayesianNetworkForecaster(max_states=10**6).fit(*lib.make_windows(np.sin(range(99))))


def test_an_error_keeps_the_name_of_a_file_in_a_folder(tmp_path, capsys):
    (tmp_path / "a  ticker=b.csv").write_text("junk")
    assert main(["benchmark", str(tmp_path)]) == 1
    assert "a  ticker=b.csv" in capsys.readouterr().err
