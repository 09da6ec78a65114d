"""Each fault of a recording is found under its own cause, and sound recordings have none."""

import numpy as np
import pytest
from swinging_arm import JOINTS, arm_urdf, swing

from drpp_ros.cli.main import main
from drpp_ros.inputs.messages import Event, JointSample
from drpp_ros.models.description import Description
from drpp_ros.recordings.audit import Audit
from drpp_ros.recordings.reader import read_recording
from drpp_ros.recordings.recording import Recording, joined

GOOD = swing(4)
ELBOW = np.array([False, False, True])
NOISE = np.random.default_rng(0).normal(size=GOOD.position.shape)
COPIES = np.arange(len(GOOD.time)) // 3 * 3


def recorded(motion):
    """States, each followed by a command without names."""
    events = []
    for time, position, velocity, _, torque in zip(*motion, strict=True):
        stamp = round(1e9 * (1 + time))
        events.append(Event(stamp, False, JointSample(stamp, JOINTS, position, velocity)))
        events.append(Event(stamp, True, JointSample(stamp, (), effort=torque)))
    return Recording("run", events, "array")


def faults(recording, estimate_velocity=False):
    audit = Audit(recording, JOINTS, {})
    motion = audit.motion_faults(Description(arm_urdf(), JOINTS), estimate_velocity)
    return {fault.cause: list(fault.joints) for fault in (*audit.message_faults(), *motion)}


def at_the_elbow(**changes):
    return {name: np.where(ELBOW, new, getattr(GOOD, name)) for name, new in changes.items()}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, {}),
        ({"position": np.where(NOISE > 2.5, 1e200, GOOD.position)}, {}),
        (at_the_elbow(position=0.03 * GOOD.position, velocity=NOISE), {}),
        (at_the_elbow(torque=0.0), {"passive_joint": ["elbow"]}),
        (at_the_elbow(velocity=-GOOD.velocity), {"velocity_scale": []}),
        ({"time": 1.2 * GOOD.time}, {"clock_scale": []}),
        (at_the_elbow(velocity=np.nan), {"missing_velocity": ["elbow"]}),
        (at_the_elbow(position=np.degrees(GOOD.position)), {"degrees": ["elbow"]}),
        (at_the_elbow(position=GOOD.position + 20), {"beyond_limits": ["elbow"]}),
        ({"position": GOOD.position[COPIES]}, {"stale_values": []}),
    ],
)
def test_a_fault_has_one_cause(changes, expected):
    assert faults(recorded(GOOD._replace(**changes))) == expected


def test_degrees_are_found_without_velocities():
    motion = GOOD._replace(position=np.degrees(GOOD.position), velocity=0 * GOOD.velocity)
    assert faults(recorded(motion), estimate_velocity=True)["degrees"] == list(JOINTS)


def test_two_poses_at_rest_are_no_motion_to_judge_a_velocity_by():
    rests = [GOOD._replace(position=pose + 1e-5 * NOISE, velocity=0.01 * NOISE) for pose in (0, 1)]
    assert faults(joined([recorded(rest) for rest in rests])) == {}


@pytest.mark.parametrize(("zeros", "without_command"), [(1, 0), (50, 50)])
def test_a_driver_that_starts_with_zeros_has_no_fault(zeros, without_command):
    row = np.arange(len(GOOD.time))[:, None]
    motion = GOOD._replace(
        **at_the_elbow(position=1.0 * (row >= zeros), velocity=0.01 * NOISE),
        torque=np.where(row < without_command, np.nan, GOOD.torque),
    )
    assert faults(recorded(motion)) == {}


def test_inspect_tells_of_stale_values(tmp_path, capsys):
    path = GOOD._replace(position=GOOD.position[COPIES]).write(tmp_path / "run.csv")
    assert main(["inspect", str(path)]) == 0
    assert "The states repeat while the arm moves" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("recording", "urdf"),
    [
        ("ur10/excitation.csv", "ur10/ur10.urdf"),
        ("panda/excitation.csv", "panda/panda.urdf"),
        ("panda_contacts/touches.csv", "panda/panda.urdf"),
        ("gen3/run2.csv", "gen3/gen3.urdf"),
        ("pendulum/commanded/swingup_154220.csv", "pendulum/pendulum.urdf"),
    ],
)
def test_real_arms_pass(data, recording, urdf):
    run = read_recording(data / recording)
    audit = Audit(run, run.joints(), {})
    description = Description((data / urdf).read_text(), run.joints())
    assert [*audit.message_faults(), *audit.motion_faults(description, False)] == []
