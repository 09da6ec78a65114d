"""Stock controllers' commands are found in a bag without being named."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
from rosbags import rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from swinging_arm import JOINTS, arm_urdf, calibrate, swing

from drpp_ros import DrppError
from drpp_ros.cli.main import main
from drpp_ros.recordings import bag
from drpp_ros.recordings.reader import read_recording

MOTION = swing(8)
SETPOINTS = MOTION.setpoints()
NAN = np.full_like(MOTION.torque, np.nan)
EMPTY = np.zeros((len(MOTION.time), 0))
ORDER = [2, 0, 1]
NAMES = [JOINTS[index] for index in ORDER]
TRAJECTORY = "/arm_controller/controller_state"
FORWARD = "/forward_controller/commands"
FRANKA = "/franka_robot_state_broadcaster/desired_joint_states"

CONTROLLER_STATE = "control_msgs/msg/JointTrajectoryControllerState"
POINTS = ("reference", "feedback", "error", "output", "desired", "actual")  # As on Humble.
STORE = get_typestore(Stores.ROS2_HUMBLE)
FIELDS = [f"trajectory_msgs/JointTrajectoryPoint {name}" for name in POINTS]
STORE.register(
    get_types_from_msg(
        "\n".join(["std_msgs/Header header", "string[] joint_names", *FIELDS]), CONTROLLER_STATE
    )
)


def new(kind, *values):
    return STORE.types[kind.replace("/", "/msg/")](*values)


def stamp(row):
    return 10**9 + row * 20_000_000


def header(row):
    return new("std_msgs/Header", new("builtin_interfaces/Time", *divmod(stamp(row), 10**9)), "")


def states(effort=MOTION.torque, names=JOINTS, position=MOTION.position):
    rows = enumerate(zip(position, MOTION.velocity, effort, strict=True))
    return [new("sensor_msgs/JointState", header(row), list(names), *each) for row, each in rows]


def arrays(values):
    layout = new("std_msgs/MultiArrayLayout", [], 0)
    return [new("std_msgs/Float64MultiArray", layout, row.copy()) for row in values]


def controller_states(positions=SETPOINTS[:, ORDER], effort=EMPTY, names=NAMES):
    def state(row):
        fields = positions[row].copy(), EMPTY[0], EMPTY[0], effort[row].copy()
        time = new("builtin_interfaces/Duration", 0, 0)
        point = new("trajectory_msgs/JointTrajectoryPoint", *fields, time)
        return STORE.types[CONTROLLER_STATE](header(row), list(names), *[point] * len(POINTS))

    return list(map(state, range(len(positions))))


@pytest.fixture
def write(tmp_path):
    def write_bag(topics):
        with rosbag2.Writer(tmp_path / "run", version=9) as writer:
            for topic, messages in ({"/joint_states": states()} | topics).items():
                kind = messages[0].__msgtype__
                connection = writer.add_connection(topic, kind, typestore=STORE)
                for row, message in enumerate(messages):
                    writer.write(connection, stamp(row), STORE.serialize_cdr(message, kind))
        return tmp_path / "run"

    return write_bag


def taken(recording):
    return recording.command_topic, recording.command_interface


@pytest.mark.parametrize("topic", [TRAJECTORY, FORWARD])
def test_setpoints_beside_an_effort_are_used_only_on_request(write, topic):
    commands = arrays(SETPOINTS[:, ORDER]) if topic == FORWARD else controller_states()
    path = write({topic: commands})
    usual = read_recording(path)
    assert (usual.command_source, len(usual.events)) == ("measured", len(commands))
    (note,) = usual.notes
    assert f"{topic} are positions" in note
    assert "--command-interface position" in note
    asked = read_recording(path, command_interface="position")
    assert taken(asked) == (topic, "position")
    first = next(event.sample for event in asked.events if event.is_command)
    assert dict(zip(first.names, first.position, strict=True)) == dict(
        zip(JOINTS, SETPOINTS[0], strict=True)
    )
    assert read_recording(path, command_topic="none").notes == ()


def test_an_arm_without_efforts_is_inspected_and_calibrated_unaided(write, tmp_path, capsys):
    path = write({"/joint_states": states(NAN), FORWARD: arrays(SETPOINTS[:, ORDER])})
    assert main(["inspect", str(path)]) == 0
    assert f"the commands on {FORWARD} -> positions" in capsys.readouterr().out
    settings = calibrate(tmp_path, path)
    assert (settings.calibrated_command_topic, list(settings.command_joints)) == (FORWARD, NAMES)
    assert settings.servo_lag == pytest.approx([0.08] * 3, abs=0.03)


def test_torques_win_over_setpoints_and_a_gripper_counts_for_nothing(write):
    gripper = controller_states(EMPTY, np.ones((len(EMPTY), 1)), ["finger_joint"])
    topics = {
        TRAJECTORY: controller_states(),
        FRANKA: states(MOTION.torque - 1),
        "/gripper_controller/controller_state": gripper,
        "/gripper_position/commands": arrays(SETPOINTS[:, :1]),
        "/franka_gripper/joint_states": states(names=["left", "right", "thumb"]),
    }
    path = write(topics)
    recording = read_recording(path)
    assert (recording.state_topic, recording.notes) == ("/joint_states", ())
    assert taken(recording) == (FRANKA, "effort")
    assert taken(read_recording(path, command_interface="position")) == (TRAJECTORY, "position")


def test_frankas_stale_positions_are_no_commands(write):
    path = write({FRANKA: states(0 * MOTION.torque, position=0 * SETPOINTS)})
    recording = read_recording(path)
    assert (recording.command_source, recording.with_setpoints) == ("measured", None)


def test_several_candidates_are_listed(write):
    path = write({TRAJECTORY: controller_states(), FORWARD: arrays(SETPOINTS)})
    listed = f"any of {TRAJECTORY}, {FORWARD}; choose one with --command-topic"
    recording = read_recording(path)
    assert (recording.command_source, recording.with_setpoints) == ("measured", None)
    assert listed in recording.notes[0]
    with pytest.raises(DrppError, match=listed):
        read_recording(path, command_interface="position")


def test_an_array_that_nothing_follows_is_not_taken_for_torques(write):
    recording = read_recording(write({FORWARD: arrays(swing(8, seed=5).position + 7)}))
    assert recording.command_source == "measured"
    assert f"has not shown what the values on {FORWARD} command" in recording.notes[0]


def test_each_of_two_arms_gets_its_own_controller(write):
    topics = {}
    for side in ("/left", "/right"):
        topics |= {f"{side}/joint_states": states(NAN), side + TRAJECTORY: controller_states()}
    path = write(topics)
    assert read_recording(path, "/right/joint_states").command_topic == "/right" + TRAJECTORY


def test_commands_beside_a_relay_are_the_arms(write):
    topics = {"/arm/joint_states": states(), "/joint_commands": states()}
    topics["/robot_description"] = [new("std_msgs/String", arm_urdf())]
    assert taken(read_recording(write(topics), "/arm/joint_states")) == (
        "/joint_commands",
        "effort",
    )


def test_a_bag_from_humble_has_no_definitions(write):
    path = write({TRAJECTORY: controller_states(EMPTY, MOTION.torque[:, ORDER])})
    with closing(sqlite3.connect(path / "run.db3")) as database, database:
        database.execute("DROP TABLE message_definitions")
    recording = read_recording(path)
    assert taken(recording) == (TRAJECTORY, "effort")
    commands = [event.sample.effort for event in recording.events if event.is_command]
    np.testing.assert_array_equal(commands, MOTION.torque[:, ORDER])


def test_a_controller_with_too_many_messages_does_not_cost_the_bag(write, monkeypatch):
    monkeypatch.setattr(bag, "MAX_SAMPLES", len(MOTION.time) + 1)
    recording = read_recording(write({FRANKA: states()}))
    assert recording.command_source == "measured"
    assert FRANKA in recording.notes[0]
