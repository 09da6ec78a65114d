"""Self-calibration without ROS. The fit runs in its real process."""

import subprocess
import sys
import time

import numpy as np
import pytest

from benchmarks.samples import chain_urdf, on_a_base
from drpp_ros import Predictor, PredictorSettings
from drpp_ros.inputs.messages import Event, JointSample
from drpp_ros.models.robot import Robot
from drpp_ros.recordings.controllers import CommandTopic
from drpp_ros.recordings.recording import Recording
from drpp_ros.ros.bringup import Bringup
from drpp_ros.self_calibration import gathering
from drpp_ros.self_calibration.calibrator import Calibrator, NodeHooks, for_a_node
from drpp_ros.self_calibration.gathering import ClipCutter, Gathering, events_of
from drpp_ros.self_calibration.store import calibration_path
from drpp_ros.settings.parameter_file import open_for_ros, values_of_node

URDF = chain_urdf(2)
JOINTS = ["joint1", "joint2"]
GIVEN = PredictorSettings(robot_description=URDF, calibration_duration=5, method="noise")
MODEL = Robot.of(GIVEN.replace(damping=[0.3, 0.2])).model
TOPICS = Recording("states", [], "measured", state_topic="/states", command_topic="/commands")
OFFERS = {"/commands": CommandTopic("/commands", "joint_state")}
RATES = np.array([[2.1, 3.3], [7.0, 5.2]])


def motion(seconds, start=0.0, sizes=(1, 1), period=0.02):
    sizes = np.outer([0.8, 0.1], sizes)
    for now in start + period * np.arange(1, 1 + round(seconds / period)):
        position = (sizes * np.sin(RATES * now)).sum(0)
        velocity = (sizes * RATES * np.cos(RATES * now)).sum(0)
        acceleration = -(sizes * RATES**2 * np.sin(RATES * now)).sum(0)
        torque = MODEL.torque(np.append(position, velocity), acceleration)
        yield JointSample(round(now * 1e9), JOINTS, position, velocity, torque)


def gather(gathered, cutter, states):
    for state in states:
        if clip := cutter.add(Event(state.stamp, False, state)):
            gathered.add(clip)


class Host:
    def __init__(self, path, given=GIVEN, **choices):
        self.choices = choices
        self.ran = []
        self.log = []
        hooks = NodeHooks(self.run_with, self.other_state_topics, self.log.append, self.log.append)
        self.calibrator = Calibrator(given.replace(**choices), choices, path, TOPICS, hooks)

    def run_with(self, settings):
        Predictor(settings)
        self.ran.append(settings)

    def other_state_topics(self):
        return ["/fast/joint_states"]

    def play(self, states, command=lambda state: []):
        for state in states:
            commands = {"/commands": each} if (each := command(state)) else {}
            self.calibrator.hear([state], commands, OFFERS, state.stamp)

    @property
    def stage(self):
        return self.calibrator.figures()["calibration_stage"]

    def finish(self):
        assert self.stage == "fitting"
        while self.stage == "fitting":
            time.sleep(0.05)
            self.calibrator.poll()
        return " ".join(text for _, text in self.calibrator.findings())


@pytest.fixture
def path(tmp_path):
    return tmp_path / "arm.yaml"


@pytest.mark.parametrize("no_torque", [[], [np.nan] * 2])
def test_the_source_is_the_effort_until_commands_hold_a_torque(path, no_torque):
    host = Host(path)
    host.play(motion(2), lambda state: [JointSample(state.stamp, JOINTS, effort=no_torque)])
    host.play(motion(3, start=2), lambda state: [state])
    assert [settings.command_source for settings in host.ran] == ["measured", "joint_state"]
    assert "the torque is the measured effort on /states" in host.log
    assert host.calibrator.figures()["calibration_seconds"] < 3


def test_a_new_calibration_chooses_the_source_again(path):
    host = Host(path)
    host.play(motion(2), lambda state: [state])
    host.calibrator.begin()
    host.play(motion(2, start=2))
    assert [settings.command_source for settings in host.ran] == ["joint_state", "measured"]


def test_a_remedy_names_the_parameter_and_not_the_flag(path):
    host = Host(path)
    host.play(state._replace(names=["shoulder", "elbow"]) for state in motion(2))
    assert "match them with `joint_aliases`" in host.calibrator.findings()[-1][1]
    text = "pass --joints a--dt b, or choose a part with --window"
    assert (
        for_a_node(text) == "pass `joints` a--dt b, or choose a part with `drpp calibrate --window`"
    )


def test_a_driver_that_begins_with_nan_is_predicted_for_once_it_is_up(path):
    host = Host(path)
    host.play(state._replace(effort=[np.nan] * 2) for state in motion(3))
    assert not host.ran
    assert sum("no predictions yet" in line for line in host.log) == 1
    host.play(motion(1.5, start=3))
    assert len(host.ran) == 1
    assert [level for level, _ in host.calibrator.findings()] == ["warn"]


def test_a_damping_too_strong_for_rk4_is_predicted_from_the_start(path):
    host = Host(path, GIVEN.replace(damping=[100.0, 100.0]))
    host.play(motion(2))
    model = Robot.of(host.ran[0]).model
    holding = model.torque(np.array([0.3, 0.3, 0.0, 0.0]), np.zeros(2))
    prediction = Predictor(host.ran[0]).step(0, [0.3, 0.3, 0.2, 0.2], holding)
    assert np.abs(prediction.mean[0, 2:]).max() < 0.1  # The damping brakes it.


def test_slow_states_set_the_step_and_the_other_topics_are_named(path):
    host = Host(path)
    host.play(motion(2, period=1 / 30))
    assert host.ran[0].dt == 0.033
    assert any("set state_topic to /fast/joint_states" in line for line in host.log)


def test_a_lift_without_a_force_is_not_awaited(path):
    host = Host(path, GIVEN.replace(robot_description=on_a_base(URDF)))
    for state in motion(3.5):
        fields = [np.append(values, 0.0) for values in state[2:]]
        host.play([JointSample(state.stamp, [*JOINTS, "lift"], *fields)])
    assert host.calibrator.progress() == "calibrating: 3 of 5 s of motion"


def test_a_still_joint_is_awaited_then_locked_and_a_broken_file_is_kept(path):
    path.write_text("/**: [")
    host = Host(path, method="noise", joint_stiffness=[9e3, 4e3])
    assert "the saved calibration cannot be used" in host.log[0]
    host.play(motion(20, sizes=(0, 0)))
    assert host.calibrator.progress().endswith("0 of 5 s of motion, still to move: joint1, joint2")
    host.play(motion(8, start=20, sizes=(1, 0)))
    assert host.calibrator.progress().endswith("still to move: joint2")
    host.play(motion(4, start=28, sizes=(1, 0)))
    assert host.finish() == ""
    assert len(set(host.log)) == len(host.log)
    assert host.ran[-1].joints == ("joint1",)
    assert host.ran[-1].method == "noise"
    assert path.with_suffix(".yaml.previous").read_text() == "/**: ["
    assert host.ran[0].joint_stiffness == host.ran[-1].joint_stiffness == (9e3, 4e3)

    restarted = Host(path, method="eig", joint_backlash=0.001)
    assert (restarted.ran[0].joint_stiffness, restarted.ran[0].joint_backlash) == ((9e3,), (0.001,))
    assert restarted.stage == "done"
    assert restarted.ran[0].damping == pytest.approx(host.ran[-1].damping)
    assert restarted.ran[0].method == "eig"


def test_a_choice_that_equals_the_default_stays_in_force(path):
    host = Host(path, min_period=0.0)
    host.play(motion(7))
    host.choices["region"] = "gaussian"  # While the fit runs.
    assert host.finish() == ""
    assert [settings.min_period for settings in host.ran] == [0.0, 0.0]
    assert host.ran[-1].region == "gaussian"

    (saved,) = Host(path).ran
    assert (saved.method, saved.region) == ("noise", "adaptive")
    (chosen,) = Host(path, method="exact", region="gaussian").ran
    assert (chosen.method, chosen.region) == ("exact", "gaussian")

    # What the launch file and auto.yaml give a node must not pass for a choice.
    launched = Bringup.of("auto", simulator=None, mpc=False, method="", tool_frame="", joints=[])
    unasked = values_of_node(open_for_ros(launched.config), "/drpp_predictor") | launched.overrides
    assert Host(path, **unasked).ran == [saved.replace(self_calibrate=True)]


def test_a_refusal_changes_nothing_and_gives_the_reason(path):
    host = Host(path)
    host.play(state._replace(effort=[0.0, 0.0]) for state in motion(7))
    said = host.finish()
    assert "refused" in said
    assert "torque" in said
    assert (len(host.ran), host.stage, path.exists()) == (1, "failed", False)


def test_a_calibration_that_the_node_refuses_does_not_replace_the_saved_one(path):
    host = Host(path, feedback_gain=[-1.0, 0.0, -0.1, 0.0, 0.0, -1.0, 0.0, -0.1])
    host.play(motion(7))
    assert host.finish() == ""
    saved = path.read_bytes()
    host.calibrator.begin()
    host.play(
        motion(12, start=7, sizes=(1, 0))
    )  # The gain does not fit the one joint that is left.
    assert "cannot be used: feedback_gain" in host.finish()
    assert host.ran[-1].joints == tuple(JOINTS)
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == saved


def test_a_urdf_without_inertia_calibrates_even_where_nothing_can_be_saved(path):
    path.touch()
    massless = URDF.replace('value="1"', 'value="0"').replace("0.05", "0")
    host = Host(path / "in_a_file.yaml", GIVEN.replace(robot_description=massless))
    host.play(motion(7))
    assert not host.ran
    assert "not saved" in host.finish()
    assert host.ran[-1].format_version


def test_a_kill_during_the_save_leaves_the_old_file(path):
    path.write_text("old")
    script = (
        "import os, pathlib, sys\n"
        "from drpp_ros.self_calibration.store import save\n"
        "os.fsync = lambda file: os.fstat(file).st_size > 100 and os.kill(os.getpid(), 9)\n"
        "save(pathlib.Path(sys.argv[1]), b'new' * 100)"
    )
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == -9
    assert path.read_text() == "old"


def test_only_motion_and_its_edges_are_kept_up_to_a_limit(monkeypatch):
    gathered = Gathering(dict.fromkeys(JOINTS, 1.0), {})

    def add(pattern, start=0):
        for second, moves in enumerate(pattern, start):
            gather(gathered, cutter, motion(1, second, sizes=(moves, moves)))

    cutter = ClipCutter()
    add([0, 0, 0, 1, 0, 0, 1, 0, 0, 0, 0, 1, 0])
    seconds = [{(event.arrival - 1) // 10**9 for event in events_of(t)} for t in gathered.segments]
    assert seconds == [{2, 3, 4, 5, 6, 7}, {10, 11}]
    monkeypatch.setattr(gathering, "MAX_BYTES", 150_000)
    add([1] * 50, 13)
    assert gathered.is_full
    assert sum(len(clip) for segment in gathered.segments for clip in segment) < 200_000


def test_each_robot_has_a_file_of_its_own(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    usual = calibration_path(GIVEN, "/", "/joint_states")
    repainted = GIVEN.replace(robot_description=URDF + "<!-- red -->", confidence=0.5)
    assert calibration_path(repainted, "/", "/joint_states") == usual
    heavier = GIVEN.replace(robot_description=URDF.replace('value="1"', 'value="2"'))
    oddly_named = GIVEN.replace(robot_description=URDF.replace("chain", "../../x"))
    paths = {
        usual,
        calibration_path(GIVEN, "/left", "/joint_states"),
        calibration_path(GIVEN, "/", "/left/joint_states"),
        calibration_path(GIVEN.replace(horizon=3), "/", "/joint_states"),
        calibration_path(heavier, "/", "/joint_states"),
        calibration_path(oddly_named, "/", "/joint_states"),
    }
    assert len(paths) == 6
    assert all(path.resolve().is_relative_to(tmp_path / "drpp_ros") for path in paths)
