"""Which topic a running calibration takes its commands from."""

import time

import numpy as np
import pytest
from swinging_arm import JOINTS, arm_urdf, swing

from drpp_ros import Predictor, PredictorSettings
from drpp_ros.inputs.messages import JointSample
from drpp_ros.recordings.controllers import CommandTopic
from drpp_ros.recordings.recording import Recording
from drpp_ros.self_calibration.calibrator import Calibrator, NodeHooks

MOTION = swing(20)
GIVEN = PredictorSettings(robot_description=arm_urdf(), calibration_duration=8, horizon=2)
TOPICS = Recording("states", [], "measured", state_topic="/states", command_topic="/own")
ORDER = [2, 0, 1]
NAMES = tuple(JOINTS[index] for index in ORDER)
TRAJECTORY = CommandTopic("/arm/controller_state", "controller_state")
FORWARD = CommandTopic("/forward/commands", "array")
FRANKA = CommandTopic("/franka/desired_joint_states", "joint_state")
OWN = CommandTopic("/own", "array")
POSITIONS = MOTION.setpoints()


class Host:
    def __init__(self, path, **choices):
        self.ran = []
        self.log = []
        self.row = 0
        hooks = NodeHooks(self.run_with, list, self.log.append, self.log.append)
        self.calibrator = Calibrator(GIVEN.replace(**choices), choices, path, TOPICS, hooks)

    def run_with(self, settings):
        Predictor(settings)
        self.ran.append(settings)

    def play(self, seconds, topics, motion=MOTION):
        """Send states, and each topic's values. Only a trajectory controller's are `position`."""
        for row in range(self.row, self.row + 50 * seconds):
            stamp = 10**9 + row * 20_000_000
            readings = motion.position[row], motion.velocity[row], motion.torque[row]
            commands = {}
            for topic, values in topics.items():
                head = (0, ()) if topic.source == "array" else (stamp, NAMES)
                field = "position" if topic == TRAJECTORY else "effort"
                commands[topic.topic] = [JointSample(*head, **{field: values[row, ORDER]})]
            offers = {each.topic: each for each in topics}
            self.calibrator.hear([JointSample(stamp, JOINTS, *readings)], commands, offers, stamp)
        self.row += 50 * seconds

    @property
    def taken(self):
        return self.ran[-1].calibrated_command_topic, self.ran[-1].command_interface

    @property
    def said(self):
        return "; ".join(text for _, text in self.calibrator.findings())


@pytest.fixture
def path(tmp_path):
    return tmp_path / "arm.yaml"


@pytest.mark.parametrize("topic", [FORWARD, OWN])
@pytest.mark.parametrize("interface", ["position", "velocity", "effort"])
def test_the_motion_shows_what_an_array_is_and_a_pause_undoes_nothing(path, topic, interface):
    values = MOTION.torque if interface == "effort" else MOTION.setpoints(interface)
    host = Host(path)
    host.play(5, {topic: values})
    assert (*host.taken, host.ran[-1].command_joints) == (topic.topic, interface, NAMES)
    switches = len(host.ran)
    still = MOTION._replace(position=0 * POSITIONS, velocity=0 * POSITIONS, torque=0 * POSITIONS)
    host.play(8, {topic: 0 * values}, still)
    assert len(host.ran) == switches


@pytest.mark.parametrize(
    ("choices", "taken"),
    [
        ({}, (FRANKA.topic, "effort")),
        ({"command_interface": "position"}, (TRAJECTORY.topic, "position")),
    ],
)
def test_torques_win_unless_setpoints_are_asked_for(path, choices, taken):
    host = Host(path, **choices)
    host.play(2, {TRAJECTORY: POSITIONS, FRANKA: MOTION.torque})
    assert (host.taken, len(host.ran)) == (taken, 1)


def test_the_interface_that_the_user_chose_is_kept(path):
    host = Host(path, command_interface="effort")
    host.play(2, {TRAJECTORY: POSITIONS})
    assert host.ran[-1].command_source == "measured"
    host = Host(path, command_interface="velocity")
    host.play(10, {TRAJECTORY: POSITIONS})
    assert (host.ran, host.said) == ([], "calibrating: waiting for velocity commands")


def test_two_controllers_are_listed_until_one_falls_silent(path):
    host = Host(path)
    host.play(5, {TRAJECTORY: POSITIONS, FORWARD: POSITIONS})
    assert (
        f"any of {TRAJECTORY.topic}, {FORWARD.topic}; choose one with `command_topic" in host.said
    )
    assert host.ran[-1].command_source == "measured"
    host.play(6, {FORWARD: POSITIONS})
    assert host.taken == (FORWARD.topic, "position")
    assert "any of" not in host.said


def test_joints_that_are_jogged_one_by_one_give_the_whole_order(path):
    moves = (MOTION.time[:, None] // 6 == range(3)) * 1.0
    position = np.cumsum(moves * MOTION.velocity, axis=0) * 0.02
    motion = MOTION._replace(position=position, velocity=moves * MOTION.velocity)
    host = Host(path, calibration_duration=30)
    host.play(18, {FORWARD: moves * MOTION.setpoints("velocity")}, motion)
    assert (host.taken[1], host.ran[-1].command_joints) == ("velocity", NAMES)
    assert host.calibrator.figures()["calibration_seconds"] > 14


def test_a_trajectory_controllers_calibration_is_saved_with_its_topic(path):
    host = Host(path)
    host.play(11, {TRAJECTORY: POSITIONS}, MOTION._replace(torque=np.nan * POSITIONS))
    while host.calibrator.figures()["calibration_stage"] == "fitting":
        time.sleep(0.05)
        host.calibrator.poll()
    restarted = Host(path)
    assert restarted.calibrator.calibrated
    assert restarted.taken == (TRAJECTORY.topic, "position")
    assert restarted.ran[0].command_source == "controller_state"
