"""Files that users stored must open, whole, in every release. Never rewrite those in formats/."""

from contextlib import suppress

import numpy as np
import pytest
import yaml
from formats.replay import FOLDER, MODES, replay
from numpy.testing import assert_allclose, assert_array_equal

from drpp_ros import DrppError, Predictor, PredictorSettings
from drpp_ros.monitoring.health import model_warnings
from drpp_ros.settings.parameter_file import load_settings

# The seconds of `arm_motion.npz` in which each thing happens, or still shows.
PHASES = {
    "free": (0, 2),
    "lost samples and a gap": (2, 4.9),
    "contact": (4.9, 7.9),
    "picking up": (7.9, 10),
    "carrying": (10, 14),
}


def then_and_now(version, mode, arm="arm"):
    """Return the results that a release stored, and those of today."""
    now = replay(FOLDER / f"{arm}_version_{version}.yaml", mode)
    stored = np.load(FOLDER / f"{arm}_version_{version}.npz")
    return {name: stored[f"{mode}_{name}"] for name in now}, now


@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*_version_?.yaml")), ids=lambda path: path.stem
)
def test_every_stored_value_is_loaded(path):
    settings = Predictor(load_settings(PredictorSettings, path, warn=pytest.fail)).settings
    for name, value in yaml.safe_load(path.read_text())["/**"]["ros__parameters"].items():
        assert_array_equal(getattr(settings, name), value, name)


@pytest.mark.parametrize("mode", MODES)
def test_an_arm_of_version_1_is_predicted_as_it_was(mode):
    then, now = then_and_now(1, mode)
    for name in then:
        assert_allclose(now[name], then[name], rtol=1e-5, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("mode", MODES)
def test_an_arm_of_version_2_is_predicted_no_worse(mode):
    then, now = then_and_now(2, mode)
    assert_array_equal(now["time"], then["time"])
    assert (now["alarm"] != then["alarm"]).sum() <= 1
    assert_allclose(now["payload"], then["payload"], atol=0.03)
    for phase, (start, end) in PHASES.items():
        rows = (start <= now["time"]) & (now["time"] < end)
        # A region's radius follows its last few misses, so its extent scatters most.
        for name, most in (("error", 1.05), ("margin", 1.05), ("extent", 1.15)):
            size, old_size = (np.abs(each[name][rows]).mean(0) for each in (now, then))
            assert np.mean(size / old_size) < most, f"{name}, {phase}"
        broken, old_broken = (np.abs(each["error"]) > each["margin"] for each in (now, then))
        assert broken[rows].mean() <= old_broken[rows].mean() + 0.005, phase


@pytest.mark.parametrize(
    ("arm", "mode"),
    [
        *(("arm", mode) for mode in MODES),
        *(("servo", mode) for mode in MODES if mode != "observed"),
    ],
)
def test_an_arm_of_version_3_is_predicted_as_it_was(arm, mode):
    """But for regions beyond the arm's reach, which that release let grow to metres."""
    then, now = then_and_now(3, mode, arm)
    for name in then.keys() - {"extent"}:
        assert_allclose(now[name], then[name], rtol=1e-3, atol=1e-6, err_msg=name)
    before_the_push = then["time"] < 5
    assert_allclose(now["extent"][before_the_push], then["extent"][before_the_push], rtol=1e-3)
    assert np.median(now["extent"] / then["extent"]) < 1.001

    motion = np.load(FOLDER / f"{arm}_motion.npz")
    speeds = np.abs(motion["measured"][np.isin(motion["time"], now["time"]), None, 6:])
    steps = np.arange(1, now["extent"].shape[1] + 1)[:, None]
    reach = np.maximum(speeds, 3.0) * 0.02 * steps  # The URDF allows 3 rad/s.
    assert (now["extent"][..., :6] <= 1.05 * reach).all()


@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*_version_?.yaml")), ids=lambda path: path.stem
)
def test_a_stored_calibration_gets_calibrated_margins_from_its_own_errors(path):
    robust = replay(path, "planned")["margin"]
    now = replay(path, "planned", kind="calibrated")
    assert_array_equal(now["margin"][0], robust[0])
    assert np.median(now["margin"] / robust) < 0.7
    for side in (1, -1):
        assert 0.005 < np.mean(side * now["error"] > now["margin"]) < 0.06


@pytest.mark.parametrize("version", [2, 3])
def test_a_stored_calibration_outlives_a_wild_command(version):
    motion = dict(np.load(FOLDER / "arm_motion.npz"))

    def last_margins(torque):
        commands = motion["command"][:245].copy()
        commands[30, 1] += torque
        predictor = Predictor(FOLDER / f"arm_version_{version}.yaml")
        made = None
        for row in range(240):
            with suppress(DrppError):
                sample = motion["time"][row], motion["measured"][row], commands[row]
                made = predictor.step(*sample, commands[row : row + 4])
        assert made.stamp == round(1e9 * motion["time"][239])
        return made.margin(np.eye(12))

    assert np.median(last_margins(3000) / last_margins(0)) < 3


def test_a_calibration_of_version_1_predicts_as_it_did(root, monkeypatch):
    monkeypatch.chdir(root / "test/formats")
    predictor = Predictor(load_settings(PredictorSettings, "version_1.yaml", warn=pytest.fail))
    assert not model_warnings(predictor.settings, predictor.model)
    made = {}
    for step in [*range(60), 61, 62, 63]:  # The gap calls for the fallback.
        time = step / 100
        state = [0.3 * np.sin(2 * time), 0.6 * np.cos(2 * time)]
        made[step] = predictor.step(time, state, [1.1 * np.sin(2 * time) + 0.3])
    assert_allclose(made[59].mean[1], [0.28589343, 0.19548358], rtol=1e-6)
    assert_allclose(made[59].ellipsoid[1].diagonal(), [6.05914e-08, 0.000149806], rtol=1e-4)
    assert_allclose(made[63].mean[1], [0.29234252, 0.15187628], rtol=1e-6)
    assert_allclose(made[63].ellipsoid[1].diagonal(), [2.91714e-07, 0.000709753], rtol=1e-4)


def test_a_calibration_of_version_2_predicts_as_it_did(root):
    path = root / "test/formats/version_2.yaml"
    predictor = Predictor(load_settings(PredictorSettings, path, warn=pytest.fail))
    assert not model_warnings(predictor.settings, predictor.model)
    made = {}
    for step in range(60):
        time = step / 100
        state = [0.3 * np.sin(2 * time), 0.6 * np.cos(2 * time)]
        command = [1.1 * np.sin(2 * time) + 0.6]
        made[step] = predictor.step(time, state, command, [command] * 2 if step >= 50 else None)
    assert_allclose(made[49].mean[1], [0.26177199, 0.29614171], rtol=1e-6)
    assert_allclose(made[49].ellipsoid[1].diagonal(), [8.88253e-09, 2.81588e-05], rtol=1e-4)
    assert_allclose(made[59].mean[1], [0.2856708, 0.18469025], rtol=1e-6)
    assert_allclose(made[59].margin([1, 0]), [8.90307e-05, 2.58461e-04], rtol=1e-4)
    assert_allclose(predictor.external_torque, [-0.05164599], rtol=1e-5)
