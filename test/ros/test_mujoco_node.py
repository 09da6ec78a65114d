"""The simulator node as the stand-in for a robot's driver."""

import pytest
from numpy.testing import assert_array_equal
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import String

from benchmarks.samples import ARM, simulated, with_gripper
from drpp_ros.models.urdf import read_urdf
from drpp_ros.ros.codecs import sample_of

JOINTS = [f"joint_{number}" for number in range(1, 7)]


def test_an_arm_with_a_mimic_gripper_in_a_namespace_on_simulated_time(probe, tmp_path):
    pytest.importorskip("mujoco")
    urdf = tmp_path / "gripper.urdf"
    urdf.write_text(with_gripper(read_urdf(ARM), "tool"))
    robot = {"urdf": str(urdf), "joints": JOINTS}
    states = probe.collect(JointState, "/arm/joint_states", sample_of)
    ticks = probe.collect(Clock, "/clock", lambda tick: tick.clock.sec * 10**9 + tick.clock.nanosec)
    driver = {"publish_clock": True, "use_sim_time": True, "publish_description": True}
    probe.start("drpp_simulator", "mujoco", "-r", "__ns:=/arm", **robot, **driver)
    probe.until(lambda: states and states[-1].stamp in ticks, "a state on the clock's time")

    last = states[-1]
    steps = (last.stamp - 10**9) // 20_000_000
    expected, commands = simulated("mujoco", steps + 1, **robot)
    assert list(last.names) == [*JOINTS, "left_finger_joint", "right_finger_joint"]
    assert_array_equal(last.position, [*expected[-1, :6], 0, 0])
    assert_array_equal(last.effort, [*commands[-1], 0, 0])

    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    descriptions = probe.collect(String, "/arm/robot_description", qos=latched)
    assert probe.until(lambda: descriptions, "the URDF")[0].data == urdf.read_text()


def test_it_follows_positions_from_the_topic_and_keeps_the_last(probe):
    pytest.importorskip("mujoco")
    goal = [0.2, -0.2, 1.4, 0.1, 0.4, -0.1]
    states = probe.collect(JointState, "joint_states", sample_of)
    probe.start("drpp_simulator", "servo", control="topic")
    commands = probe.publisher(JointState, "joint_commands")
    probe.until(lambda: states, "a state")

    def has_begun():
        commands.publish(JointState(name=JOINTS[::-1], position=goal[::-1]))
        return states[-1].position[0] > 0.01

    probe.until(has_begun, "the arm to move")
    count = len(states)
    probe.until(lambda: len(states) > count + 50, "a second without commands")
    assert list(states[-1].position) == pytest.approx(goal, abs=2e-3)
    assert states[-1].effort[2] < -10  # It holds the forearm.
