"""What a recording's commands are taken to be, and in which order an array is read."""

import numpy as np
import pytest
from swinging_arm import JOINTS, arm_urdf, swing

from drpp_ros import DrppError, PredictorSettings
from drpp_ros.calibration.joints import describe_inputs
from drpp_ros.inputs.messages import Event, JointSample
from drpp_ros.recordings.commands import choose_commands
from drpp_ros.recordings.reader import read_recording
from drpp_ros.recordings.recording import Recording

GOOD = swing(6)
LEAD = 4  # samples
COMMANDS = {
    "position": np.roll(GOOD.position, -LEAD, axis=0) + 0.01,
    "velocity": np.roll(GOOD.velocity, -LEAD, axis=0),
    "effort": GOOD.torque + 0.01,
}


def recorded(commands, motion=GOOD, fields=("position", "velocity", "torque")):
    """States, each followed by a bare array."""
    events = []
    for row, time in enumerate(motion.time):
        stamp = round(1e9 * (1 + time))
        readings = [getattr(motion, field)[row] for field in fields]
        events.append(Event(stamp, False, JointSample(stamp, JOINTS, *readings)))
        events.append(Event(stamp, True, JointSample(0, (), effort=commands[row])))
    return Recording("run", events, "array")


@pytest.mark.parametrize("interface", COMMANDS)
@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1], [1, 0]])
def test_an_arrays_quantity_and_order_are_found(interface, order):
    found = choose_commands(recorded(COMMANDS[interface][:, order]))
    found = found.with_setpoints or found
    assert found.command_interface == interface
    assert list(found.command_joints) == [JOINTS[index] for index in order]
    command = found.events[1].sample
    assert list(getattr(command, interface)) == list(COMMANDS[interface][0, order])


@pytest.mark.parametrize("interface", ["position", "velocity"])
def test_setpoints_give_way_to_an_effort_unless_they_are_asked_for(interface):
    recording = recorded(COMMANDS[interface])
    for asked in (None, "effort"):
        usual = choose_commands(recording, asked)
        assert (usual.command_source, usual.events) == ("measured", recording.states)
        assert f"--command-interface {interface}" in usual.notes[0]
    chosen = choose_commands(recording, interface)
    assert (chosen.command_source, chosen.command_interface, chosen.notes) == (
        "array",
        interface,
        (),
    )
    assert chosen.states == recording.states


@pytest.mark.parametrize("interface", ["position", "velocity"])
@pytest.mark.parametrize("filler", [None, np.nan, 0.0])
def test_setpoints_are_used_where_there_is_no_effort_or_velocity(interface, filler):
    fields = ("position",) if filler is None else ("position", "velocity", "torque")
    blank = np.full_like(GOOD.torque, filler)
    motion = GOOD._replace(velocity=blank, torque=blank)
    recording = choose_commands(recorded(COMMANDS[interface][:, ::-1], motion, fields))
    settings = PredictorSettings(robot_description=arm_urdf())
    values = describe_inputs([recording], settings, arm_urdf(), print)
    assert values["command_interface"] == interface
    assert (values["joints"], values["command_joints"]) == (list(JOINTS), list(JOINTS[::-1]))


def test_torques_without_a_measured_effort_stay_torques_in_the_models_order():
    found = choose_commands(recorded(GOOD.torque, fields=("position", "velocity")))
    assert (found.command_interface, found.command_joints, found.notes) == ("effort", (), ())


def test_joints_that_move_alike_leave_the_order_open():
    alike = GOOD._replace(position=GOOD.position[:, [0, 0, 2]])
    found = choose_commands(recorded(alike.position, alike), "position")
    assert found.command_joints == ()


def test_joints_that_rest_at_the_same_angle_are_not_guessed():
    resting = GOOD._replace(position=GOOD.position * [1, 0, 0])
    found = choose_commands(recorded(resting.position[:, ::-1], resting), "position")
    assert found.command_joints == ("unknown_0", "unknown_1", "waist")


def test_a_wrong_interface_is_warned_of_and_a_missing_one_refused():
    recording = recorded(COMMANDS["position"])
    assert "look like positions" in choose_commands(recording, "velocity").notes[0]
    with pytest.raises(DrppError, match="run holds no position commands"):
        choose_commands(Recording("run", recording.states, "measured"), "position")


def test_setpoints_are_found_in_a_long_recording():
    events = []
    for step in range(1, 20_000):
        angle = np.sin(step / 500)
        stamp = step * 10**6
        events.append(Event(stamp, False, JointSample(stamp, ["a"], [angle], effort=[5.0])))
        events.append(Event(stamp, True, JointSample(stamp, (), effort=[angle + 0.01])))
    judged = choose_commands(Recording("run", events, "array"))
    assert (judged.command_source, len(judged.events)) == ("measured", len(events) // 2)


@pytest.mark.parametrize(
    ("name", "source", "interface"),
    [
        ("g1/episode_00.csv", "joint_state", "position"),
        ("so101/multisine.csv", "measured", "position"),
        ("pendulum/commanded/open_143339.csv", "joint_state", "effort"),
    ],
)
def test_real_arms(data, name, source, interface):
    recording = read_recording(data / name)
    assert recording.command_source == source
    assert (recording.with_setpoints or recording).command_interface == interface
