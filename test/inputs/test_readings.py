"""Velocities that the positions contradict: in scale, in time, or in single samples."""

import json
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from swinging_arm import DAMPING, DT, JOINTS, arm_urdf, calibrate, swing

from benchmarks.samples import drpp
from drpp_ros import Predictor, PredictorSettings
from drpp_ros.inputs.agreement import Agreement, Disagreement
from drpp_ros.inputs.messages import Event, JointSample
from drpp_ros.models.robot import Robot
from drpp_ros.monitoring.scoreboard import Scoreboard
from drpp_ros.prediction.diagnostics import assess
from drpp_ros.prediction.scheduler import Scheduler

UNCALIBRATED = PredictorSettings(robot_description=arm_urdf(), dt=DT, command_source="measured")


class Running:
    """Plays a recording as the node does, and keeps what it says."""

    def __init__(self, recording, settings=UNCALIBRATED):
        self.warnings = []
        self.scheduler = Scheduler(settings, Robot.of(settings), self, keep_all=True)
        self.log = self.scheduler.pipeline.log
        for time, position, velocity, _, torque in zip(*recording, strict=True):
            stamp = round(1e9 * (1 + time))
            sample = JointSample(stamp, JOINTS, position, velocity, torque)
            self.scheduler.replay([Event(stamp, False, sample)])
        self.health = assess(self.scheduler, Scoreboard(settings.horizon))

    def predicted(self, prediction):
        pass

    def settled(self, scores):
        pass

    def warn(self, cause, text):
        self.warnings.append(text)


def filtered(velocity, lag):
    share = DT / (lag + DT)
    return lfilter([share], [1, share - 1], velocity - velocity[0], axis=0) + velocity[0]


def with_spikes(recording, joint, size):
    velocity = recording.velocity.copy()
    velocity[25::50, joint] += size
    return recording._replace(velocity=velocity)


def disagreement(recording):
    motions = zip(JOINTS, recording.position.T, recording.velocity.T, strict=True)
    return Disagreement.among(
        {name: Agreement.of(recording.time, *each) for name, *each in motions}
    )


@pytest.mark.parametrize("seed", range(20))
def test_a_scale_is_told_from_a_lag_and_from_spikes(seed):
    rng = np.random.default_rng(seed)
    joint = rng.integers(3)
    scale = rng.uniform(1.12, 5) ** rng.choice([-1, 1])
    run = swing(5, seed)
    run = run._replace(velocity=filtered(run.velocity, rng.uniform(0, 0.06)))
    run = with_spikes(run, rng.integers(3), rng.normal(0, 5))
    assert disagreement(run) is None

    scale *= rng.choice([-1, 1])
    one = disagreement(
        run._replace(velocity=run.velocity * np.where(np.arange(3) == joint, scale, 1))
    )
    ((size, name),) = re.findall(r"(\S+) times it on (\w+)", one.statement)
    assert (float(size), name) == (pytest.approx(scale, rel=0.03), JOINTS[joint])

    every = disagreement(run._replace(time=run.time * abs(scale)))
    assert float(re.search(r"is (\S+) times.*clock", every.statement)[1]) == pytest.approx(
        abs(scale), rel=0.03
    )


def test_calibration_does_without_a_velocity_in_another_unit(tmp_path, capsys):
    run = swing()
    settings = calibrate(tmp_path, run._replace(velocity=run.velocity * [1, 1, -1.5]))
    assert "-1.5 times it on elbow" in capsys.readouterr().err
    assert settings.estimate_velocity
    assert_allclose(settings.damping, DAMPING, rtol=0.1)


def test_a_running_predictor_names_what_disagrees():
    run = swing(4)
    assert "elocit" not in Running(run).health.message
    for changes, message in (
        ({"time": 0.8 * run.time}, "Every velocity is 0.8 times"),
        ({"velocity": run.velocity * [1, 2, 1]}, "2 times it on shoulder"),
        ({"velocity": filtered(run.velocity, 0.04)}, "velocities lag by (39|40|41) ms"),
    ):
        assert re.search(message, Running(run._replace(**changes)).health.message)


@pytest.mark.parametrize("seed", range(8))
def test_spikes_are_replaced_and_counted(seed):
    rng = np.random.default_rng(seed)
    joint = rng.integers(3)
    run = swing(3, seed)
    running = Running(with_spikes(run, joint, rng.choice([-1, 1]) * 10 ** rng.uniform(-1.2, 3)))
    assert_allclose(running.log.states.at(running.log.states.stamps), run.states, atol=0.015)
    assert running.health.values["dropped_velocity_spike"] == 3
    (warning,) = running.warnings
    assert f"of {JOINTS[joint]} has spikes" in warning


@pytest.mark.parametrize("before_the_sample", [0.0, 0.1, 0.5, 1.0])
def test_an_impact_is_no_spike(before_the_sample):
    run = swing(2)
    since = (run.time - run.time[50] + before_the_sample * DT)[:, None]
    run = run._replace(
        position=run.position + 0.5 * np.maximum(since, 0),
        velocity=run.velocity + 0.5 * (since >= 0),
    )
    running = Running(run)
    assert_allclose(running.log.states.at(running.log.states.stamps), run.states, atol=1e-12)
    assert running.warnings == []


def test_a_spike_is_no_contact(tmp_path, capsys):
    assert calibrate(tmp_path, with_spikes(swing(12), 1, 1.0), "--window", ":9")
    said = capsys.readouterr().err
    assert "shoulder in motion.csv has spikes that its positions contradict, and 9 were" in said
    assert "knock" not in said
    options = ["--config", tmp_path / "arm.yaml", "--window", "9:", "--out", tmp_path]
    drpp("evaluate", tmp_path / "motion.csv", *options)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["contacts"], summary["dropped"]["velocity_spike"]) == ([], 3)

    rng = np.random.default_rng(0)
    for size in np.geomspace(0.03, 300, 9):
        predictor = Predictor(tmp_path / "arm.yaml")
        run = with_spikes(swing(2), rng.integers(3), size)
        for sample in zip(run.time, run.states, run.torque, strict=True):
            predictor.step(*sample)
            assert not predictor.alarm, size
