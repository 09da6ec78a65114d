import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Without this, a wrong type in a message becomes garbage silently.
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"

import pytest
from hypothesis import settings

from benchmarks.recordings import DATA
from benchmarks.samples import practice_calibration

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    if DATA is None:
        pytest.skip("DRPP_DATA does not name the folder of real recordings")
    return DATA


@pytest.fixture(scope="session")
def calibration(tmp_path_factory):
    """A calibration of the worn arm, at dt 0.02 and horizon 3. `arm.csv` lies beside it."""
    return practice_calibration(tmp_path_factory.mktemp("calibration"), 3, duration=20)


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parents[1]
