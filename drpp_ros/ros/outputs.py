"""The predictor's output topics. A message is built only if someone subscribes to it."""

import time

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos_overriding_options import QoSOverridingOptions
from std_msgs.msg import Bool, Float64, Float64MultiArray
from trajectory_msgs.msg import JointTrajectory
from visualization_msgs.msg import MarkerArray

from drpp_ros.core.arrays import Array
from drpp_ros.models.robot import Robot
from drpp_ros.ros import codecs
from drpp_ros.ros.markers import Scene
from drpp_ros.ros.step_arrays import Packer, StepArrays
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.uncertainty.prediction import Prediction, Score


class Outputs:
    """Publishes predictions, the most urgent form first."""

    def __init__(self, node: Node, robot: Robot, horizon: int) -> None:
        def publisher(kind: type, topic: str) -> Publisher:
            options = QoSOverridingOptions.with_default_policies()
            return node.create_publisher(kind, f"~/{topic}", 100, qos_overriding_options=options)

        self._robot = robot
        self._axes = np.eye(robot.model.state_size)
        self._gaussian = publisher(Float64MultiArray, "gaussian")
        self._ellipsoid = publisher(Float64MultiArray, "ellipsoid")
        self._margins = publisher(Float64MultiArray, "margins")
        self._mean = publisher(JointTrajectory, "mean")
        self._tool_pose = publisher(PoseWithCovarianceStamped, "tool_pose")
        self._score = publisher(Float64, "score")
        self._alarm = publisher(Bool, "alarm")
        self._markers = node.create_publisher(MarkerArray, "~/markers", 1)
        self._packer = Packer(horizon, robot.model.state_size)
        self._arrays = codecs.empty_step_arrays(self._packer.shape)
        self._scene = Scene(robot.kinematics) if robot.kinematics else None
        self._last_drawn = 0.0

    def prediction(self, prediction: Prediction, risk: float) -> None:
        """Publish a prediction in each form that is wanted."""
        mean = prediction.mean
        confidence = prediction.confidence
        if self._gaussian.get_subscription_count():
            self._send(self._gaussian, prediction, confidence, mean, prediction.covariance)
        if self._ellipsoid.get_subscription_count():
            self._send(self._ellipsoid, prediction, confidence, mean, prediction.ellipsoid)
        if self._margins.get_subscription_count():
            margins = prediction.margin(self._axes, risk)
            shape = prediction.margin_shape(risk)
            self._send(self._margins, prediction, 1 - risk, margins, shape)
        if self._mean.get_subscription_count():
            self._mean.publish(codecs.mean_trajectory(prediction, self._robot.joints))
        if self._robot.kinematics and self._tool_pose.get_subscription_count():
            self._tool_pose.publish(codecs.tool_pose(prediction, self._robot.kinematics))

    def scores(self, scores: list[Score], alarm: bool | None) -> None:
        """Publish the scores of step 1, and the alarm if there is one."""
        if alarm is not None and self._alarm.get_subscription_count():
            self._alarm.publish(Bool(data=alarm))
        for score in scores:
            if score.step != 1:
                continue
            if self._score.get_subscription_count():
                self._score.publish(Float64(data=score.log_score))
            if self._scene:
                self._scene.outcomes.append(score)

    def draw(self, state: Array, prediction: Prediction, settings: PredictorSettings) -> None:
        """Publish markers, if it is time to."""
        now = time.monotonic()
        if self._scene and now - self._last_drawn >= 1 / settings.marker_rate:
            self._last_drawn = now
            if self._markers.get_subscription_count():
                self._markers.publish(self._scene.draw(state, prediction, settings))

    def _send(
        self, to: Publisher, source: Prediction, confidence: float, vector: Array, matrix: Array
    ) -> None:
        arrays = StepArrays(source.stamp, source.dt, confidence, vector, matrix)
        self._arrays.data = self._packer.pack(arrays)
        to.publish(self._arrays)
