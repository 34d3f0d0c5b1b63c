import os
import subprocess
import sys
from pathlib import Path

import pytest

import skforecast_bn as lib


@pytest.mark.parametrize("own", [False, True])
def test_a_study_runs_on_the_samples_or_on_a_users_folder(own, tmp_path):
    if own:
        lib.load_nasdaq()[-1100:].to_csv(tmp_path / "mine.csv", sep=";", decimal=",")
        (tmp_path / "notes.txt").write_text("no prices")
    run = subprocess.run(
        [sys.executable, "-m", "benchmarks.network_replication"],
        env=os.environ | {"SKFORECAST_BN_DATA": str(tmp_path)},
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "needs nikkei225.csv" in run.stdout
    assert f"\n{'mine' if own else 'nasdaq'} " in run.stdout
