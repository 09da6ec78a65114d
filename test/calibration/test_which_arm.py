"""Several robots on one topic, several arms in one URDF, and a rail that reports millimetres."""

from itertools import permutations

import numpy as np
import pytest
from swinging_arm import JOINTS, arm_urdf, calibrate, swing

from benchmarks.samples import chain_urdf, on_a_base, with_gripper
from drpp_ros import DrppError
from drpp_ros.calibration.checks import choose_tool
from drpp_ros.models.description import Description
from drpp_ros.models.tree import description_with

CAMERA = '<robot name="camera"><link name="lens"/></robot>'


def two_arms():
    """Return the swinging arm, with a second one on its foot."""
    second = arm_urdf().split("\n", 2)[2]
    for joint in JOINTS:
        second = second.replace(joint, f"other_{joint}")
    return arm_urdf().replace("</robot>", second)


@pytest.mark.parametrize("urdfs", list(permutations([arm_urdf(), CAMERA, chain_urdf(5)])))
def test_the_urdf_with_the_joints_is_taken_in_any_order(urdfs):
    assert description_with([*urdfs, "no XML"], JOINTS) == arm_urdf()
    assert description_with(urdfs, ["unknown"]) == chain_urdf(5)
    changed = arm_urdf().replace("0.35", "0.4")
    assert description_with([*urdfs, changed], JOINTS) == changed


def test_with_two_chains_the_tool_is_named_and_stored():
    notes = []
    description = Description(two_arms())
    assert choose_tool(description, "elbow_link", notes.append) == {"tool_frame": "elbow_link"}
    assert not notes
    (used,) = choose_tool(description, "", notes.append).values()
    (other,) = {"elbow_link", "other_elbow_link"} - {used}
    assert f"tool {used}; for {other}, name it with --tool-frame" in notes[0]
    with pytest.raises(DrppError, match="unknown tool_frame 'hand'"):
        choose_tool(description, "hand", notes.append)


def test_neither_fingers_nor_a_locked_arm_make_a_second_chain():
    with_fingers = Description(with_gripper(chain_urdf(3), "link3", coupling=""))
    for description in (with_fingers, Description(two_arms(), JOINTS)):
        assert choose_tool(description, "", pytest.fail) == {}


def test_the_tool_of_the_command_line_is_stored(tmp_path):
    settings = calibrate(tmp_path, swing(3), "--tool-frame", "shoulder_link")
    assert settings.tool_frame == "shoulder_link"


@pytest.mark.parametrize("unit", [100, 1000])
def test_a_rail_is_told_to_use_metres(tmp_path, capsys, unit):
    urdf = on_a_base(chain_urdf(2))
    recording = swing(3, urdf=urdf)
    factors = np.array([unit, 1, 1])
    recording = recording._replace(
        position=recording.position * factors, velocity=recording.velocity * factors
    )
    path = recording.write(tmp_path / "rail.csv", ["lift", "joint1", "joint2"])
    assert calibrate(tmp_path, path, urdf=urdf) is None
    error = capsys.readouterr().err
    assert "m and not mm; in a CSV file, label it as in `lift/position [mm]`: lift\n" in error
    assert "degrees" not in error
