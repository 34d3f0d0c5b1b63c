import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("needs vendors' market data in ../shared, which the project cannot ship")
    return folder


@pytest.fixture(scope="session")
def reference():
    """Results computed by spc, coda, JAGS and stochvol, and simulated critical values."""
    return Path(__file__).parent / "reference"
