import os
import sys
from importlib.util import find_spec
from pathlib import Path

sys.path[:0] = [str(Path(__file__).parents[1]), str(Path(__file__).parent)]

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A switch to the compiled rollout would change the last digits in the middle of a test.
os.environ.setdefault("DRPP_COMPILE", "wait")
# Without this, a wrong type in a message becomes garbage silently.
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"

import pytest
from hypothesis import settings

from benchmarks.plans import calibrated
from benchmarks.plants import BundledPlant
from benchmarks.recordings import DATA
from benchmarks.samples import practice_calibration

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# rosdep does not install these, so `colcon test` runs without them.
FROM_PIP = ("casadi", "cvxpy", "lz4", "mcap", "mujoco", "rosbags", "trimesh", "viser", "zstandard")
ABSENT = [name for name in FROM_PIP if not find_spec(name)]


def skip_if_for_want_of_a_package(report):
    """Turn a failure into a skip if it names one of those packages as missing."""
    for name in ABSENT if report.failed else ():
        complaints = (f"No module named '{name}'", f"{name} is not installed")
        if any(text in report.longreprtext for text in complaints):
            report.outcome = "skipped"
            report.longrepr = report.fspath, 0, f"needs {name}"


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report():
    outcome = yield
    skip_if_for_want_of_a_package(outcome.get_result())


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    outcome = yield
    skip_if_for_want_of_a_package(outcome.get_result())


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


@pytest.fixture(scope="session")
def geared(tmp_path_factory):
    """The bundled MuJoCo arm, its calibration at dt 0.02 and horizon 10, and its motion."""
    pytest.importorskip("mujoco")
    plant = BundledPlant()
    return plant, *calibrated(plant, tmp_path_factory.mktemp("geared"), seed=1, duration=16)
