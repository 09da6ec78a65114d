"""`config:=auto` over real DDS, beside mocks of what stock drivers publish."""

import time
from array import array

import numpy as np
import pytest
import rclpy
from rclpy.parameter import Parameter
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String
from swinging_arm import DT, JOINTS, arm_urdf, swing
from trajectory_msgs.msg import JointTrajectory
from wire import Diagnostics, message

from drpp_ros import Predictor, decode
from drpp_ros.ros import codecs
from drpp_ros.ros.robot_node import LATCHED

MOTION = swing(120)
ORDER = [2, 0, 1]  # The controller's.
NAMES = [JOINTS[index] for index in ORDER]
HORIZON = 5
QUICKLY = {"calibration_duration": 8, "timeout": 60.0}


class Driver:
    """Publishes the URDF, the states and a controller's topic, one row at a time."""

    topic = ""
    kind = None
    plan_field = "positions"
    change = 0.1  # Of a plan, by which the arm would go over 10 mrad further.

    def __init__(self, probe, velocity=True, effort=True):
        self.probe = probe
        self.commands = MOTION.setpoints()
        self.row = 0
        self._velocity = MOTION.velocity[:, : 3 * velocity]
        self._effort = MOTION.torque if effort else np.full_like(MOTION.torque, np.nan)
        node = probe.node
        self._description = node.create_publisher(String, "/robot_description", LATCHED)
        self._description.publish(String(data=arm_urdf()))
        self._states = node.create_publisher(JointState, "/joint_states", 100)
        self._controller = node.create_publisher(self.kind, self.topic, 100)
        self._plans = node.create_publisher(JointTrajectory, "/planned_commands", 100)
        self._gaussians = probe.collect(Float64MultiArray, "/drpp_predictor/gaussian", decode)
        self.diagnostics = Diagnostics(probe)

    @property
    def stamp(self):
        return 10**9 + round(self.row * DT * 1e9)

    def start(self):
        self.node = self.probe.start("drpp_predictor", "auto", **QUICKLY)
        self.probe.until(self._controller.get_subscription_count, f"a subscriber to {self.topic}")

    def step(self, change=None):
        """Send a row, after a plan of the coming commands plus a change. Return any answer."""
        self.row += 1
        row = self.row
        if change is not None:
            coming = (self.commands[row : row + HORIZON + 1] + change)[:, ORDER]
            self._plans.publish(
                codecs.trajectory(self.stamp, NAMES, DT, 0, **{self.plan_field: coming})
            )
        self._controller.publish(self.command(self.commands[row, ORDER]))
        readings = MOTION.position[row], self._velocity[row], self._effort[row]
        self._states.publish(message(self.stamp, JOINTS, *readings))

        def answer():
            return next((each for each in self._gaussians[-1:] if each.stamp == self.stamp), None)

        deadline = time.monotonic() + 3 * DT
        self.probe.until(lambda: answer() or time.monotonic() > deadline)
        return answer()

    def rest(self):
        self.row += 1
        self._controller.publish(self.command([0.0] * 3))
        self._states.publish(message(self.stamp, JOINTS, *np.zeros((3, 3))))

    def calibrate(self):
        while "fitting a calibration" not in self.node.output():
            self.step()
        self.probe.until(lambda: "saved as" in self.node.output(), "the fit", 300)

    def miss(self, change):
        """Return the usual error of the positions at the last step, under a changed plan."""
        misses = []
        while len(misses) < 50:
            if answer := self.step(change):
                misses.append(answer.vector[-1, :3] - MOTION.position[self.row + HORIZON])
        return np.median(np.abs(misses[20:]), axis=0)

    def assert_it_predicts_under_plans(self):
        assert self.miss(0.0).max() < 1e-3
        changed = self.miss(np.array([self.change, 0, 0]))
        assert changed[0] > 0.01
        assert changed.argmax() == 0


class ForwardController(Driver):
    topic = "/forward_position_controller/commands"
    kind = Float64MultiArray

    def command(self, values):
        return Float64MultiArray(data=array("d", values))

    def serve_parameters(self):
        parameters = {"joints": NAMES, "interface_name": "position"}
        node = rclpy.create_node(
            "forward_position_controller",
            context=self.probe.node.context,
            parameter_overrides=[Parameter(name, value=each) for name, each in parameters.items()],
            automatically_declare_parameters_from_overrides=True,
        )
        self.probe.callback(node.destroy_node)
        self.probe.node.executor.add_node(node)


class TrajectoryController(Driver):
    topic = "/scaled_joint_trajectory_controller/controller_state"

    def __init__(self, probe, **readings):
        self.kind = pytest.importorskip("control_msgs.msg").JointTrajectoryControllerState
        super().__init__(probe, **readings)

    def command(self, values):
        state = self.kind(joint_names=NAMES)
        state.header.stamp = codecs.time_of(self.stamp)
        state.reference.positions = state.output.positions = array("d", values)
        return state


class Franka(Driver):
    """Its commands leave gravity out, and its desired positions stay where they were."""

    topic = "/franka_robot_state_broadcaster/desired_joint_states"
    kind = JointState
    plan_field = "effort"
    change = 10.0

    def __init__(self, probe):
        super().__init__(probe)
        self.commands = swing(120, gravity=(0, 0, 0)).torque

    def command(self, values):
        return message(self.stamp, NAMES, [0.3] * 3, [0.0] * 3, values)


@pytest.fixture(autouse=True)
def _ros_home(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))


def saved(folder):
    (path,) = (folder / "drpp_ros").iterdir()
    return Predictor(path).settings


def types_of(probe, topic):
    return dict(probe.node.get_topic_names_and_types()).get(topic, [])


def test_an_array_in_another_order_from_an_arm_with_positions_alone(probe, tmp_path):
    driver = ForwardController(probe, velocity=False, effort=False)
    driver.start()
    driver.calibrate()
    assert f"the commands are the positions on {driver.topic}" in driver.node.output()
    assert types_of(probe, driver.topic) == ["std_msgs/msg/Float64MultiArray"]
    assert types_of(probe, "/joint_commands") == []
    driver.assert_it_predicts_under_plans()
    settings = saved(tmp_path)
    assert (settings.joints, list(settings.command_joints)) == (JOINTS, NAMES)

    driver.node.process.terminate()
    driver.node.process.wait(60)
    driver.start()
    driver.diagnostics.until(
        lambda _, values: values["calibrated"] == "true" and values["command_topic"] == driver.topic
    )
    driver.assert_it_predicts_under_plans()
    assert "fitting" not in driver.node.output()


def test_a_forward_controller_tells_its_joints_before_anything_moves(probe):
    driver = ForwardController(probe)
    driver.serve_parameters()
    driver.start()

    said = f"positions on {driver.topic} (command_source array), in the order {' '.join(NAMES)}"
    probe.until(lambda: said in driver.node.output(), "the order", meanwhile=driver.rest)


@pytest.mark.parametrize("effort", [True, False])
def test_a_trajectory_controller(probe, tmp_path, effort):
    driver = TrajectoryController(probe, effort=effort)
    driver.start()
    driver.calibrate()
    driver.assert_it_predicts_under_plans()
    settings = saved(tmp_path)
    assert (settings.calibrated_command_topic, settings.has_alarm) == (driver.topic, effort)


def test_frankas_desired_torques(probe, tmp_path):
    driver = Franka(probe)
    driver.start()
    driver.calibrate()
    driver.assert_it_predicts_under_plans()
    settings = saved(tmp_path)
    assert (settings.calibrated_command_topic, settings.gravity_compensated) == (driver.topic, True)


def test_only_an_arms_measured_states_are_suggested(probe):
    broadcaster = "/franka_robot_state_broadcaster"
    topics = [f"{broadcaster}/{kind}_joint_states" for kind in ("desired", "measured")]
    for topic in ("/franka_gripper/joint_states", *topics):
        probe.node.create_publisher(JointState, topic, 1)
    named = probe.node.create_publisher(Float64MultiArray, "/torques", 1)
    remap = "joint_commands:=/torques"
    probe.start("drpp_predictor", "auto", "-r", remap, robot_description=arm_urdf())
    Diagnostics(probe).saying(f"but there is {topics[1]}; set")
    probe.until(named.get_subscription_count, "a subscriber to the named topic")
    assert types_of(probe, "/torques") == ["std_msgs/msg/Float64MultiArray"]
    assert not probe.node.count_subscribers(topics[0])
