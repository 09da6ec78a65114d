"""`drpp evaluate` tells whether predictions under a plan are true."""

import json

import numpy as np
import pytest

from benchmarks.samples import drpp, simulated
from drpp_ros import Predictor
from drpp_ros.evaluation.model_checks import under_plans
from drpp_ros.inputs.history import CommandLog, History, nanoseconds
from drpp_ros.inputs.segment import Segment
from drpp_ros.recordings.csv_file import write_csv

JOINTS = [f"joint_{index}" for index in range(1, 7)]
STATES, COMMANDS = simulated("worn", 200, seed=4)
TIMES = 100 + 0.01 * np.arange(200)


def evaluate(folder, config, commands=COMMANDS):
    write_csv(folder / "r.csv", JOINTS, zip(TIMES, STATES, commands, strict=True))
    drpp("evaluate", folder / "r.csv", "--config", config, "--out", folder)
    return json.loads((folder / "summary.json").read_text())


def test_the_true_commands_beat_constant_velocity(calibration, tmp_path):
    summary = evaluate(tmp_path, calibration)
    last = summary["under_plans"][-1]
    coasting = np.sqrt(np.mean((STATES[6:] - STATES[:-6])[26:, 6:] ** 2))
    assert last["step"] == 3
    assert last["constant_velocity_rms"] == pytest.approx(coasting, rel=0.1)
    assert last["velocity_rms"] < 0.1 * coasting
    assert last["coverage"] == pytest.approx(0.9, abs=0.1)
    assert [row["joint"] for row in last["joints"]] == JOINTS
    assert not [note for note in summary["notes"] if "as plans" in note]
    assert "Under the recorded commands as plans" in (tmp_path / "report.html").read_text()


def test_random_commands_fail(calibration, tmp_path):
    shuffled = np.random.default_rng(0).permutation(COMMANDS)
    summary = evaluate(tmp_path, calibration, shuffled)
    last = summary["under_plans"][-1]
    assert last["velocity_rms"] > last["constant_velocity_rms"]
    assert "do not give this model to an MPC" in summary["notes"][-1]


def test_a_measured_torque_is_no_plan(calibration):
    settings = Predictor(calibration).settings.replace(command_source="measured")
    states = History(12, None)
    commands = CommandLog(6, None)
    stamps = [nanoseconds(time) for time in TIMES[:60]]
    for stamp, state, command in zip(stamps, STATES, COMMANDS, strict=False):
        states.append(stamp, state)
        commands.append(stamp, command)
    segments = [Segment(states, commands, stamps)]
    assert under_plans(settings, segments, JOINTS) is None
    assert under_plans(settings.replace(command_source="joint_state"), segments, JOINTS)
