"""The targets on real arms. These skip unless `DRPP_DATA` is set."""

import json

import numpy as np
import pytest

from benchmarks import pendulum
from benchmarks.recordings import SPLITS, TRIALS, held_out, touches
from benchmarks.samples import drpp
from drpp_ros import Predictor


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Shared, so that trials on the same part share its calibration."""
    return tmp_path_factory.mktemp("real_arms")


@pytest.mark.parametrize(("name", "ratio"), [("UR10", 0.7), ("Panda", 0.7), ("Pendulum", 1.0)])
def test_held_out_data(data, folder, name, ratio):
    for figures in held_out(SPLITS[name], folder).values():
        assert figures.velocity_rms <= ratio * figures.baseline_rms
        assert 0.87 <= figures.coverage <= 0.93
        assert figures.score > figures.baseline_score


@pytest.mark.parametrize("trial", ["Parts swapped", "One sample lost"])
def test_the_sharpest_calibration_bears_what_it_has_not_seen(data, folder, trial):
    for figures in held_out(SPLITS["UR10"], folder, **TRIALS[trial]).values():
        assert figures.score > figures.baseline_score


@pytest.mark.parametrize("run", ["", "2"])
def test_the_alarm_catches_touches(data, tmp_path, run):
    caught, false, delay, quiet_time_under_alarm = touches(0.02, tmp_path, run)
    assert delay <= 0.055
    assert quiet_time_under_alarm < 0.02
    assert caught >= 14
    assert false <= 1


@pytest.mark.parametrize(
    ("recording", "urdf", "dt", "joints"),
    [
        ("tx40/excitation.csv", "tx40/tx40.urdf", 0.02, 6),
        ("panda/excitation.db3", "panda/panda.urdf", 0.033, 7),
    ],
)
def test_awkward_recordings_calibrate(data, tmp_path, recording, urdf, dt, joints):
    config = tmp_path / "arm.yaml"
    drpp("calibrate", data / recording, "--urdf", data / urdf, "--dt", dt, "--out", config)
    drpp("evaluate", data / recording, "--config", config, "--out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    shares = [row["share"] for row in summary["explained_torque"]]
    assert len(shares) == joints
    assert np.median(shares) > 0.95
    assert min(shares) > 0.5
    # The TX40's last link has no inertia in its URDF, so only the fit can give its joint one.
    assert Predictor(config).model.inertia(np.zeros(joints))[-1, -1] > 1e-3


def test_a_published_urdf_that_does_not_load_names_the_link(data, tmp_path):
    with pytest.raises(RuntimeError, match="world"):
        drpp(
            "calibrate",
            data / "pendulum/run1.csv",
            "--urdf",
            data / "pendulum/missing_link.urdf",
            "--out",
            tmp_path / "x",
        )


@pytest.mark.parametrize(("name", "gain"), [("UR10", 0), ("Panda", 7)])
def test_uneven_stamps_call_for_the_fallback_only_where_it_helps(data, folder, name, gain):
    figures = held_out(SPLITS[name], folder, **TRIALS["Stamps off by up to 0.5 ms"])[1]
    assert figures.velocity_rms < 0.7 * figures.baseline_rms
    assert figures.score > figures.baseline_score + gain


def test_without_a_plan_another_controller_is_not_extrapolated_wildly(data, folder):
    config = pendulum.calibrated(pendulum.CHOICES["Brisk sines"], folder)
    assert pendulum.without_a_plan(config, pendulum.Run.named("pendubot_1")) <= 1.2
    assert pendulum.without_a_plan(config, pendulum.Run.named("open_143524")) <= 0.2
