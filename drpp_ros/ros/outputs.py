"""The predictor's output topics. A message is built only if someone subscribes to it."""

import numpy as np
from geometry_msgs.msg import InertiaStamped, PoseWithCovarianceStamped, WrenchStamped
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos_overriding_options import QoSOverridingOptions
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Float64, Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from drpp_ros.core.arrays import Array
from drpp_ros.models.robot import Robot
from drpp_ros.prediction.pipeline import Pipeline
from drpp_ros.ros import codecs
from drpp_ros.ros.step_arrays import Packer, StepArrays
from drpp_ros.uncertainty.prediction import Prediction, Score


class _ArrayMessage:
    """One reusable message of a fixed shape."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        self._packer = Packer(shape)
        self._message = codecs.empty_step_arrays(shape)

    def send(
        self, to: Publisher, source: Prediction, confidence: float, vector: Array, matrix: Array
    ) -> None:
        arrays = StepArrays(source.stamp, source.dt, confidence, vector, matrix)
        self._message.data = self._packer.pack(arrays)
        to.publish(self._message)


class Outputs:
    """Publishes predictions, the most urgent form first."""

    def __init__(self, node: Node) -> None:
        def publisher(kind: type, topic: str) -> Publisher:
            options = QoSOverridingOptions.with_default_policies()
            return node.create_publisher(kind, f"~/{topic}", 100, qos_overriding_options=options)

        self._gaussian = publisher(Float64MultiArray, "gaussian")
        self._ellipsoid = publisher(Float64MultiArray, "ellipsoid")
        self._margins = publisher(Float64MultiArray, "margins")
        self._jacobians = publisher(Float64MultiArray, "jacobians")
        self._mean = publisher(JointTrajectory, "mean")
        self._tool_pose = publisher(PoseWithCovarianceStamped, "tool_pose")
        self._score = publisher(Float64, "score")
        self._alarm = publisher(Bool, "alarm")
        self._external_torque = publisher(JointState, "external_torque")
        self._wrench = publisher(WrenchStamped, "wrench")
        self._payload = publisher(InertiaStamped, "payload")

    def adopt(self, robot: Robot, horizon: int) -> None:
        """Publish for this robot from now on. Call it before the first prediction."""
        self._robot = robot
        size = robot.model.state_size
        self._axes = np.eye(size)
        self._arrays = _ArrayMessage((horizon, size + 1, size))
        self._jacobian_arrays = _ArrayMessage((horizon, size, size + robot.model.command_size))

    def prediction(self, prediction: Prediction, risk: float) -> None:
        """Publish a prediction in each form that is wanted."""
        mean = prediction.mean
        confidence = prediction.confidence
        if self._gaussian.get_subscription_count():
            self._arrays.send(self._gaussian, prediction, confidence, mean, prediction.covariance)
        if self._ellipsoid.get_subscription_count():
            self._arrays.send(self._ellipsoid, prediction, confidence, mean, prediction.ellipsoid)
        if self._margins.get_subscription_count():
            margins = prediction.margin(self._axes, risk)
            shape = prediction.margin_shape(risk)
            self._arrays.send(self._margins, prediction, 1 - risk, margins, shape)
        if self._jacobians.get_subscription_count():
            both = np.concatenate([prediction.state_jacobians, prediction.command_jacobians], -1)
            self._jacobian_arrays.send(self._jacobians, prediction, confidence, mean[:, :0], both)
        if self._mean.get_subscription_count():
            self._mean.publish(codecs.mean_trajectory(prediction, self._robot.joints))
        if self._robot.kinematics and self._tool_pose.get_subscription_count():
            self._tool_pose.publish(codecs.tool_pose(prediction, self._robot.kinematics))

    def scores(self, scores: list[Score]) -> None:
        """Publish the scores of step 1."""
        if self._score.get_subscription_count():
            for score in scores:
                if score.step == 1:
                    self._score.publish(Float64(data=score.log_score))

    def contact_estimate(self, pipeline: Pipeline) -> None:
        """Publish what acts on the arm from outside, while the pipeline can tell."""
        topics = self._alarm, self._external_torque, self._wrench, self._payload
        wanted = [topic for topic in topics if topic.get_subscription_count()]
        seen = pipeline.contact_estimate() if wanted else None
        if seen is None:
            return
        stamp = pipeline.log.states.newest
        if self._alarm in wanted:
            self._alarm.publish(Bool(data=seen.alarm))
        if self._external_torque in wanted:
            message = codecs.joint_state(stamp, self._robot.joints, effort=seen.torque)
            self._external_torque.publish(message)
        if self._wrench in wanted:
            self._wrench.publish(codecs.wrench(stamp, seen))
        if self._payload in wanted:
            self._payload.publish(codecs.payload(stamp, seen))
