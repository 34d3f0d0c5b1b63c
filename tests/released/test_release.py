import json
import runpy
from pathlib import Path

import numpy as np
import pytest

HERE = Path(__file__).parent


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_program_written_against_the_release_sees_what_it_saw(tmp_path):
    then = json.loads((HERE / "seen_in_0.1.json").read_text())
    now = runpy.run_path(str(HERE / "program.py"))["observe"](tmp_path)
    for name, names in then["layouts"].items():
        if names[0].startswith("index"):
            assert now["layouts"][name] == names
        else:  # JSON may gain keys.
            assert not set(names) - set(now["layouts"][name]), name
    np.testing.assert_allclose(now["numbers"], then["numbers"], rtol=1e-3)
