"""Lifts, held commands, calibrated topics, two clocks and stale values, over real DDS."""

import subprocess
import sys

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from numpy.testing import assert_allclose
from std_msgs.msg import String
from visualization_msgs.msg import Marker, MarkerArray
from wire import DT, JOINTS, STATE, TORQUE, URDF, Diagnostics, Wire, expected_mean, message

from benchmarks.samples import on_a_base
from drpp_ros.ros.codecs import stamp_of
from drpp_ros.ros.robot_node import LATCHED

Q, V = np.split(STATE, 2)


def test_the_tool_follows_a_lift(probe):
    poses = probe.collect(PoseWithCovarianceStamped, "drpp_predictor/tool_pose")
    wire = Wire(probe, robot_description=on_a_base(URDF), joints=JOINTS, format_version=1)

    def send(height):
        wire.commands.publish(message(wire.tick(), effort=TORQUE))
        wire.states.publish(message(wire.stamp, [*JOINTS, "lift"], [*Q, height], [*V, 0]))

    wire.connect(poses, send=lambda: send(0.3))
    raised = poses[0].pose.pose.position.z

    def lowered():
        return poses[-1].pose.pose.position.z == pytest.approx(raised - 0.2)

    probe.until(lowered, "the tool to come down", meanwhile=lambda: send(0.1))
    assert_allclose(wire.answer().vector, expected_mean())


def test_one_command_is_held_and_what_is_wrong_with_the_robot_is_named(probe):
    frames = probe.collect(MarkerArray, "drpp_predictor/markers", qos=10)
    wire = Wire(probe, hold_commands=True).connect(frames)
    wire.states.publish(message(wire.tick(100), JOINTS, Q, V))
    assert_allclose(wire.answer().vector, expected_mean())

    assert all(0.5 <= stamp_of(each.lifetime) / 1e9 < 1 for each in frames[0].markers)
    wire.diagnostics.saying("joint_states stopped")
    probe.until(lambda: frames[-1].markers[0].action == Marker.DELETEALL, "the markers to go")

    def copies():
        step = wire.tick() // DT
        wire.states.publish(message(wire.stamp, JOINTS, Q + 0.02 * (step // 3 % 2), V))

    wire.diagnostics.saying("states repeat", "change only every 0.06 s", meanwhile=copies)

    def two_clocks():
        wire.send()
        wire.states.publish(message(wire.stamp + 10**18, JOINTS, [0, 0]))

    wire.diagnostics.saying("different clocks", "use_sim_time", meanwhile=two_clocks)

    descriptions = probe.publisher(String, "robot_description", LATCHED)
    descriptions.publish(String(data=URDF.replace('value="1"', 'value="2"')))
    wire.diagnostics.saying("the URDF on robot_description has changed")


def test_the_calibrated_topic_is_heard_unless_remapped_or_in_another_namespace(probe):
    cases = {
        "root": (["-r", "__node:=root"], "/left/driver/joint_states"),
        "remapped": (["-r", "__node:=remapped", "-r", "joint_states:=/other"], "/other"),
        "right/drpp_predictor": (["-r", "__ns:=/right"], "/right/joint_states"),
    }
    parameters = {"robot_description": URDF, "calibrated_state_topic": "/left/driver/joint_states"}
    for arguments, _ in cases.values():
        probe.start("drpp_predictor", None, *arguments, **parameters)
    diagnostics = Diagnostics(probe)
    for node, (_, topic) in cases.items():
        diagnostics.saying(f"nobody publishes {topic}", node=node)
        assert probe.until(lambda topic=topic: probe.node.count_subscribers(topic)) == 1


def test_rviz_gets_the_root_of_the_urdf_on_the_topic(probe):
    descriptions = probe.node.create_publisher(String, "/left/robot_description", LATCHED)
    descriptions.publish(String(data=on_a_base(URDF)))
    arguments = ["-d", "drpp.rviz", "--ros-args", "-r", "__ns:=/left", "-p", "frame_prefix:=left/"]
    command = [sys.executable, "-m", "drpp_ros.cli.nodes", "rviz", "echo", *arguments]
    printed = subprocess.check_output(command, text=True, timeout=60)
    assert printed.split() == ["-f", "left/floor", *arguments]
