"""Recordings as they come, through `drpp calibrate`: each is fitted, or refused with its cause."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from swinging_arm import DAMPING, JOINTS, arm_urdf, calibrate, swing

from benchmarks.samples import drpp
from drpp_ros import Predictor
from drpp_ros.calibration import job
from drpp_ros.calibration.checks import RefusalError
from drpp_ros.inputs.messages import Event, JointSample
from drpp_ros.recordings.recording import Recording
from drpp_ros.settings.predictor import PredictorSettings

GOOD = swing(6)
NOISE = np.random.default_rng(0).normal(size=GOOD.torque.shape)
STUCK, MOSTLY_STUCK = (GOOD.torque[np.arange(len(GOOD.time)).clip(max=row)] for row in (150, 60))
UNEXPLAINED = "explains under half of the torque of {}, and the cause is unknown"
DEGREES = r"not degrees; .*position \[deg\]`: waist, shoulder, elbow"
REFUSED = {
    "denormal": ({"torque": 1e-309 * GOOD.torque}, "every recorded torque is zero"),
    "noise": ({"torque": NOISE}, UNEXPLAINED.format("waist, shoulder, elbow")),
    "one noisy joint": (
        {"torque": np.where([0, 0, 1], NOISE, GOOD.torque)},
        UNEXPLAINED.format("elbow"),
    ),
    "frozen": ({"torque": STUCK}, "stuck at one value.*--window: .*shoulder"),
    "mostly frozen": ({"torque": MOSTLY_STUCK}, "stuck at one value"),
    "swapped": (
        {"torque": GOOD.torque[:, [0, 2, 1]]},
        "far better in the order waist elbow shoulder.*: shoulder, elbow",
    ),
    "degrees": (
        {"position": np.degrees(GOOD.position), "velocity": np.degrees(GOOD.velocity)},
        DEGREES,
    ),
    "positions in degrees": ({"position": np.degrees(GOOD.position)}, DEGREES),
    "a slow simulator": ({"time": GOOD.time / 0.7}, r"velocity is 1\.43 times .* clock"),
    "velocities in degrees": ({"velocity": np.degrees(GOOD.velocity)}, DEGREES),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_refusal_names_the_cause_and_leaves_the_old_files(tmp_path, capsys, case):
    changes, message = REFUSED[case]
    old_files = [tmp_path / "arm.yaml", tmp_path / "new.urdf"]
    for path in old_files:
        path.write_text("old")
    assert calibrate(tmp_path, GOOD._replace(**changes), "--out-urdf", old_files[1]) is None
    assert re.search(f"error: .*{message}", capsys.readouterr().err)
    assert [path.read_text() for path in old_files] == ["old", "old"]


def test_force_writes_the_file_with_the_reason_in_it(tmp_path, capsys):
    assert calibrate(tmp_path, GOOD._replace(torque=NOISE)) is None
    assert "add --force" in capsys.readouterr().err
    assert calibrate(tmp_path, GOOD._replace(torque=NOISE), "--force")
    assert "# Warning: written only because of --force" in (tmp_path / "arm.yaml").read_text()
    assert Predictor(tmp_path / "arm.yaml").model.command_size == 3


def test_an_array_in_another_order_than_the_urdfs_is_refused_with_the_right_one():
    events = []
    for time, position, velocity, _, torque in zip(*GOOD, strict=True):
        stamp = round(1e9 * (1 + time))
        events.append(Event(stamp, False, JointSample(stamp, JOINTS, position, velocity)))
        events.append(Event(stamp, True, JointSample(stamp, (), effort=torque)))
    recording = Recording("arrays", events, "array")
    settings = PredictorSettings(robot_description=arm_urdf(JOINTS[::-1]))
    with pytest.raises(RefusalError, match="pass --joints waist shoulder elbow"):
        job.calibrate([recording], settings, "auto", print)
    result = job.calibrate([recording], settings.replace(joints=JOINTS), "auto", print)
    assert result.findings.explained.min() > 0.99


def test_a_negated_effort_gives_the_same_arm(tmp_path, capsys):
    negated = calibrate(tmp_path, GOOD._replace(torque=-GOOD.torque))
    assert "The torques are -1 times" in capsys.readouterr().err
    assert negated.effort_scale == (-1, -1, -1)
    assert_allclose(negated.damping, DAMPING, rtol=0.1)
    assert_allclose(negated.torque_offset, 0, atol=0.1)


def test_a_given_scale_is_used_as_it_is_and_a_wrong_one_refused(tmp_path, capsys):
    currents = GOOD._replace(torque=GOOD.torque / [12, -12, 7.5])
    found = calibrate(tmp_path, currents, "--effort-scale", 12, -12, 7.5)
    assert found.effort_scale == (12, -12, 7.5)
    assert_allclose(found.damping, DAMPING, rtol=0.1)
    for scale, message in (([12], "shoulder"), ([1, 2], "one for each of"), ([0], "zero")):
        capsys.readouterr()
        assert calibrate(tmp_path, currents, "--effort-scale", *scale) is None
        assert re.search(f"error: .*{message}", capsys.readouterr().err)


def test_on_a_wall_a_push_raises_the_alarm(tmp_path, capsys):
    recording = swing(12, gravity=(0, 9.81, 0))
    recording.torque[(recording.time > 10) & (recording.time < 11), 1] += 5
    assert calibrate(tmp_path, recording, "--window", ":8")
    printed = capsys.readouterr()
    assert "not mounted upright" in printed.err
    assert "Identifying links and drives" in printed.err
    for text in (printed.out, (tmp_path / "arm.yaml").read_text()):
        assert re.search(r"shoulder +(99\.9|100\.0)%", text)
        assert re.search(r"Gravity is (89|90)\.\d degrees", text)

    options = ["--config", tmp_path / "arm.yaml", "--window", "8:", "--out", tmp_path]
    drpp("evaluate", tmp_path / "motion.csv", *options)
    arrays = np.load(tmp_path / "predictions.npz")
    alarmed = arrays["time"][arrays["alarm"]]
    assert 10 < alarmed[0] < 10.2
    assert alarmed[-1] < 11.5
