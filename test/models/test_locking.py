"""Joints that are locked where they stand, and the tool that is chosen."""

import numpy as np
import pinocchio
import pytest
from numpy.testing import assert_allclose

from benchmarks.samples import ARM, chain_urdf, on_a_base, with_gripper
from drpp_ros import PredictorSettings
from drpp_ros.models.description import Description, dynamics_only
from drpp_ros.models.robot import Robot
from drpp_ros.models.urdf import read_urdf
from drpp_ros.monitoring.health import model_warnings

CHAIN = chain_urdf(3)


def with_frames(urdf, **heights):
    frames = [
        f'<link name="{name}"/><joint name="to_{name}" type="fixed"><parent link="link3"/>'
        f'<child link="{name}"/><origin xyz="0 0 {height}"/></joint>'
        for name, height in heights.items()
    ]
    return urdf.replace("</robot>", "".join(frames) + "</robot>")


@pytest.mark.parametrize("seed", range(6))
def test_a_locked_joint_acts_as_one_that_stands_still_there(seed):
    rng = np.random.default_rng(seed)
    tilted = chain_urdf(4).replace('xyz="0 0 -0.2"', 'xyz="0.1 0 -0.2" rpy="0.3 -0.4 1"')
    urdf = on_a_base(tilted, "prismatic" if seed % 2 else "revolute")
    full = pinocchio.buildModelFromXML(urdf)
    data = full.createData()
    names = np.array(list(full.names)[1:])
    free = rng.permutation([True, True, True, False, False])
    position = rng.normal(size=5)
    velocity, acceleration = free * rng.normal(size=(2, 5))
    locked = {"locked_joints": names[~free].tolist(), "locked_positions": position[~free]}
    chosen = {"joints": names[free].tolist(), "tool_frame": "link4"}
    robot = Robot.of(PredictorSettings(robot_description=urdf, **chosen, **locked))

    torque = robot.model.torque(np.append(position[free], velocity[free]), acceleration[free])
    assert_allclose(torque, pinocchio.rnea(full, data, position, velocity, acceleration)[free])
    pinocchio.framesForwardKinematics(full, data, position)
    tool = data.oMf[full.getFrameId("link4")].translation
    assert_allclose(robot.kinematics.tool(position[free])[0], tool, atol=1e-12)
    assert robot.description.checksum == Description(urdf, chosen["joints"]).checksum


def test_coupled_fingers_are_locked_with_a_warning_and_follow_their_leader():
    coupling = '<mimic joint="left_finger_joint" multiplier="-2" offset="0.1"/>'
    urdf = with_gripper(CHAIN, "link3", coupling)
    settings = PredictorSettings(
        robot_description=urdf, locked_joints=["left_finger_joint"], locked_positions=[0.02]
    )
    robot = Robot.of(settings)
    assert robot.joints == ("joint1", "joint2", "joint3")
    assert robot.description.locked["right_finger_joint"] == pytest.approx(0.06)
    assert "locked: left_finger_joint, right" in " ".join(model_warnings(settings, robot.model))


@pytest.mark.parametrize(
    ("urdf", "joints", "tool"),
    [
        (with_gripper(with_frames(CHAIN, hand=0.1), "hand"), [], "hand"),
        (with_gripper(with_frames(CHAIN, hand=0.1), "hand", ""), ["joint1", "joint3"], "hand"),
        (with_frames(CHAIN, flange=0.1, tool0=0.1, ft_frame=0.1), [], "tool0"),
        (with_frames(CHAIN, hand_tcp=0.1, link_eef=0.2), [], "hand_tcp"),
        (with_frames(CHAIN, plate=0.1, wrist_camera_link=0.3, screen=0.05), [], "plate"),
        (with_frames(CHAIN, tip=-0.1), ["joint1"], "tip"),
    ],
    ids=["mimic fingers", "free fingers", "tool0", "tcp", "camera", "locked wrist"],
)
def test_the_default_tool(urdf, joints, tool):
    robot = Robot.of(PredictorSettings(robot_description=urdf, joints=joints))
    assert robot.kinematics.tool_frame == tool


def test_a_urdf_without_its_geometry_is_the_same_robot():
    urdf = read_urdf(ARM).replace("joint_2", "épaule")
    reduced = dynamics_only(urdf)
    assert "<visual" in urdf
    assert "<visual" not in reduced
    assert dynamics_only(reduced) == reduced
    assert Description(reduced).joints == Description(urdf).joints
    assert Description(reduced).checksum == Description(urdf).checksum
