"""Plays a MuJoCo arm's motion as its driver would: in a namespace, on simulated time."""

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import String

from drpp_ros.ros import codecs
from drpp_ros.ros.robot_node import LATCHED

FINGERS = ["left_finger_joint", "right_finger_joint"]
_START = 10**9  # ns


class Driver:
    """Publishes the URDF, `/clock`, and then one row of a log at a time. Fingers report no torque.

    Attributes:
        stamp: That of the last row.
        report: The message and the values of the predictor's last diagnostics.
    """

    def __init__(self, probe, urdf, joints, log, namespace="/arm"):
        self._probe = probe
        self._joints = list(joints)
        self._log = log
        self._name = f"{namespace}/drpp_predictor".lstrip("/")
        self._period = round(1e9 * (log.time[1] - log.time[0]))
        self._rows = 0
        self.stamp = _START
        self.report = "", {}
        node = probe.node
        self._description = node.create_publisher(String, f"{namespace}/robot_description", LATCHED)
        self._description.publish(String(data=urdf))
        self._clock = node.create_publisher(Clock, "/clock", 10)
        self._states = node.create_publisher(JointState, f"{namespace}/joint_states", 100)
        self._commands = node.create_publisher(JointState, f"{namespace}/joint_commands", 100)
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)

    @property
    def stage(self):
        """How far the self-calibration is."""
        return self.report[1].get("calibration_stage")

    def connect(self):
        """Wait until the predictor listens."""

        def listening():
            return self._states.get_subscription_count() and self._commands.get_subscription_count()

        self._probe.until(lambda: listening() and self.stage, "the predictor")

    def send(self):
        """Publish the next row. After the last comes the first."""
        row = self._rows % len(self._log.time)
        self._rows += 1
        self.stamp = _START + self._rows * self._period
        position, velocity = np.split(self._log.measured[row], 2)
        command = self._log.command[row]
        self._clock.publish(Clock(clock=codecs.time_of(self.stamp)))
        self._commands.publish(codecs.joint_state(self.stamp, self._joints, effort=command))
        state = codecs.joint_state(
            self.stamp,
            self._joints + FINGERS,
            position=np.append(position, [0.01, 0.01]),
            velocity=np.append(velocity, [0.0, 0.0]),
            effort=np.append(command, [np.nan, np.nan]),
        )
        self._states.publish(state)

    def _on_diagnostics(self, message):
        for status in message.status:
            if status.name == self._name:
                self.report = status.message, {pair.key: pair.value for pair in status.values}
