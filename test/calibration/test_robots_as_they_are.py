"""What a calibration makes of grippers, lifts, topics, clocks and a URDF in the bag."""

import json
import shutil

import numpy as np
import pytest
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore

from benchmarks.samples import chain_urdf, drpp, on_a_base, with_gripper
from drpp_ros import DrppError, Predictor, PredictorSettings
from drpp_ros.calibration.joints import describe_inputs
from drpp_ros.inputs.messages import Event, JointSample
from drpp_ros.models.robot import Robot
from drpp_ros.recordings.recording import Recording

URDF = chain_urdf(2)
JOINTS = ["joint1", "joint2"]
FINGERS = ["left_finger_joint", "right_finger_joint"]
TIME = np.arange(600) / 100
STAMPS = 10**9 + 10**7 * np.arange(len(TIME))
RATES = np.array([[2.1, 3.3], [7.0, 5.2]])
SIZES = np.array([[0.8], [0.1]])
PHASE = TIME[:, None, None] * RATES
POSITION = (SIZES * np.sin(PHASE)).sum(1)
VELOCITY = (SIZES * RATES * np.cos(PHASE)).sum(1)
ACCELERATION = -(SIZES * RATES**2 * np.sin(PHASE)).sum(1)
TRUTH = Robot.of(PredictorSettings(robot_description=URDF, damping=[0.3, 0.2])).model
TORQUE = TRUTH.torque(np.hstack([POSITION, VELOCITY]), ACCELERATION)


def states(extra=None, rows=slice(None), stamps=STAMPS):
    """The arm's states. `extra` gives each further joint a position and an effort."""
    extra = extra or {}
    names = [*JOINTS, *extra]
    more = [[np.broadcast_to(each, TIME.shape) for each in pair] for pair in extra.values()]
    position = np.column_stack([POSITION, *(pair[0] for pair in more)])[rows]
    velocity = np.column_stack([VELOCITY, *(np.gradient(pair[0], TIME) for pair in more)])[rows]
    effort = np.column_stack([TORQUE, *(pair[1] for pair in more)])[rows]
    samples = zip(stamps.tolist(), position, velocity, effort, strict=False)
    return [Event(stamp, False, JointSample(stamp, names, *rest)) for stamp, *rest in samples]


def commands(names, *extra):
    rows = zip(STAMPS.tolist(), TORQUE, strict=True)
    return [Event(t, True, JointSample(t, names, effort=[*row, *extra])) for t, row in rows]


def described(urdf, events, source="measured", **chosen):
    notes = []
    recording = Recording("bag", sorted(events, key=lambda event: event.arrival), source)
    values = describe_inputs([recording], PredictorSettings(**chosen), urdf, notes.append)
    return PredictorSettings(**values), "\n".join(notes)


@pytest.mark.parametrize(
    ("source", "orders"),
    [
        ("joint_state", commands([*JOINTS, *FINGERS], np.nan, np.nan)),
        ("joint_state", commands([*JOINTS, *FINGERS], 0.0, 0.0)),
        ("joint_state", commands(JOINTS)),
        ("array", commands([])),
        ("measured", []),
    ],
    ids=["NaN", "zero", "left out", "array", "measured"],
)
def test_fingers_that_move_without_a_torque_are_locked(source, orders):
    opening = dict.fromkeys(FINGERS, (0.02 + 0.02 * np.sin(TIME), 0.0))
    settings, notes = described(with_gripper(URDF, "link2", ""), states(opening) + orders, source)
    assert list(settings.joints) == JOINTS
    assert "without a torque, so locked: left_finger_joint at 0.02" in notes


def test_a_moving_joint_of_the_arm_is_not_locked_for_want_of_a_command():
    orders = [Event(t, True, JointSample(t, ["joint2"], effort=[1.0])) for t in STAMPS.tolist()]
    with pytest.raises(DrppError, match="no command for joint1"):
        described(URDF, states() + orders, "joint_state")


@pytest.mark.parametrize("chosen", [[], JOINTS])
@pytest.mark.parametrize("effort", [0.0, 120.0])
def test_a_lift_is_locked_where_it_stands(chosen, effort):
    settings, notes = described(on_a_base(URDF), states({"lift": (0.3, effort)}), joints=chosen)
    assert list(settings.joints) == JOINTS
    assert "lift at 0.3" in notes
    assert Robot.of(settings).kinematics.tool(np.zeros(2))[0][2] == pytest.approx(0.3 - 0.4)


def test_a_still_joint_stays_if_unnamed_commands_include_it():
    events = states({"lift": (0.3, 0.0)}) + commands([], 120.0)
    assert len(described(on_a_base(URDF), events, "array")[0].joints) == 3


def test_a_carrier_that_moves_but_was_left_out_is_named():
    _, notes = described(on_a_base(URDF), states({"lift": (TIME / 10, 0.0)}), joints=JOINTS)
    assert "which spoils the fit; hold it still, or add it to --joints: lift" in notes


@pytest.mark.parametrize("copies", [2, 10])
def test_stale_values_are_reported_with_their_true_period(copies):
    _, notes = described(URDF, states(rows=np.arange(len(TIME)) // copies * copies))
    assert f"stamped every 0.01 s, but change only every {copies / 100:g} s" in notes


def test_an_arm_that_rests_has_no_stale_values():
    moves_and_rests = np.cumsum(np.arange(len(TIME)) % 200 < 50)
    assert "repeat" not in described(URDF, states(rows=moves_and_rests))[1]


@pytest.mark.parametrize("every", [1, 10, 100])
def test_two_clocks_are_named(every):
    wall = 1_760_000_000 * 10**9
    zeros = [Event(t + 1, False, JointSample(wall + t, JOINTS, [0, 0])) for t in STAMPS.tolist()]
    with pytest.raises(DrppError, match=r"different clocks.*use_sim_time"):
        described(URDF, states() + zeros[::every])


def test_a_bag_that_loops_has_one_clock():
    looped = states(stamps=np.tile(STAMPS[:120], 5))
    in_order = [event._replace(arrival=index) for index, event in enumerate(looped)]
    assert list(described(URDF, in_order)[0].joints) == JOINTS


def test_a_urdf_without_joints_is_refused():
    with pytest.raises(DrppError, match="no joint that moves"):
        described('<robot name="a"/>', states())


def write_bag(path):
    """The URDF, the driver's topic, and a slow relay."""
    store = get_typestore(Stores.ROS2_JAZZY)
    kinds = store.types
    with Writer(path, version=8) as writer:

        def write(topic, kind, stamped_messages):
            connection = writer.add_connection(topic, kind, typestore=store)
            for stamp, message in stamped_messages:
                writer.write(connection, stamp, store.serialize_cdr(message, kind))

        def joint_states(events):
            for _, _, (stamp, *fields) in events:
                time = kinds["builtin_interfaces/msg/Time"](*divmod(stamp, 10**9))
                header = kinds["std_msgs/msg/Header"](time, "")
                yield stamp, kinds["sensor_msgs/msg/JointState"](header, *fields)

        text = kinds["std_msgs/msg/String"](URDF)
        write("/robot_description", "std_msgs/msg/String", [(10**9, text)])
        write("/arm/joint_states", "sensor_msgs/msg/JointState", joint_states(states()))
        write("/joint_states", "sensor_msgs/msg/JointState", joint_states(states()[::10]))


def test_a_bag_alone_gives_a_file_that_stands_alone_and_keeps_its_topic(tmp_path):
    bag = tmp_path / "bag"
    write_bag(bag)
    topic = "--state-topic", "/arm/joint_states"
    drpp("calibrate", bag, *topic, "--out", tmp_path / "made/arm.yaml")
    moved = shutil.move(tmp_path / "made/arm.yaml", tmp_path)
    assert str(tmp_path) not in (tmp_path / "arm.yaml").read_text()
    settings = Predictor(moved).settings
    assert settings.calibrated_state_topic == "/arm/joint_states"
    assert settings.calibrated_period == 0.01

    for options in (["--config", moved], ["--config", "uncalibrated", *topic]):
        drpp("evaluate", bag, *options, "--out", tmp_path / "out")
        assert json.loads((tmp_path / "out/summary.json").read_text())["predictions"] > 500
