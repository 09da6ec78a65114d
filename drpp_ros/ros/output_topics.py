"""The predictor's output topics. A message is built only if someone subscribes to it."""

import time
from collections.abc import Iterable
from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import InertiaStamped, PoseWithCovarianceStamped, WrenchStamped
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos_overriding_options import QoSOverridingOptions
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Float64, Float64MultiArray, MultiArrayDimension
from trajectory_msgs.msg import JointTrajectory
from visualization_msgs.msg import Marker, MarkerArray

from drpp_ros.core.arrays import Array
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.models.kinematics import Kinematics
from drpp_ros.models.robot import Robot
from drpp_ros.prediction.pipeline import Pipeline
from drpp_ros.ros import codecs
from drpp_ros.ros.markers import Scene, caption, contact_markers
from drpp_ros.ros.step_arrays import HEADER_SIZE, Packer, StepArrays
from drpp_ros.settings.predictor import MarginKind
from drpp_ros.uncertainty.prediction import Prediction, Score

_CAPTION_LIFETIME = 2.0  # s
_CAPTION_PAUSE = 1.0  # s. Without a drawing for this long, the caption goes out alone.


class _ArrayMessage:
    """One reusable message of a fixed shape."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        self._packer = Packer(shape)
        self._message = Float64MultiArray()
        self._message.layout.data_offset = HEADER_SIZE
        self._message.layout.dim = [
            MultiArrayDimension(label=label, size=shape[axis], stride=int(np.prod(shape[axis:])))
            for axis, label in enumerate(("step", "row", "column"))
        ]

    def send(
        self, to: Publisher, source: Prediction, confidence: float, vector: Array, matrix: Array
    ) -> None:
        arrays = StepArrays(source.stamp, source.dt, confidence, vector, matrix)
        self._message.data = self._packer.pack(arrays)
        to.publish(self._message)


class OutputTopics:
    """Publishes predictions, the most urgent form first."""

    def __init__(self, node: Node, frame_prefix: str) -> None:
        def publisher(kind: type, topic: str) -> Publisher:
            options = QoSOverridingOptions.with_default_policies()
            return node.create_publisher(kind, f"~/{topic}", 100, qos_overriding_options=options)

        self._frame_prefix = frame_prefix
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

    def prediction(self, prediction: Prediction, risk: float, kind: MarginKind) -> None:
        """Publish a prediction in each form that is wanted."""
        mean = prediction.mean
        confidence = prediction.confidence
        if self._gaussian.get_subscription_count():
            self._arrays.send(self._gaussian, prediction, confidence, mean, prediction.covariance)
        if self._ellipsoid.get_subscription_count():
            self._arrays.send(self._ellipsoid, prediction, confidence, mean, prediction.ellipsoid)
        if self._margins.get_subscription_count():
            margins = prediction.margin(self._axes, risk, kind=kind)
            shape = prediction.margin_shape(risk, kind)
            self._arrays.send(self._margins, prediction, 1 - risk, margins, shape)
        if self._jacobians.get_subscription_count():
            both = np.concatenate([prediction.state_jacobians, prediction.command_jacobians], -1)
            self._jacobian_arrays.send(self._jacobians, prediction, confidence, mean[:, :0], both)
        if self._mean.get_subscription_count():
            positions, velocities = np.hsplit(mean, 2)
            fields = {"positions": positions, "velocities": velocities}
            joints = self._robot.joints
            self._mean.publish(
                codecs.trajectory(prediction.stamp, joints, prediction.dt, 1, **fields)
            )
        if self._robot.kinematics and self._tool_pose.get_subscription_count():
            self._publish_in_frame(
                self._tool_pose, codecs.tool_pose(prediction, self._robot.kinematics)
            )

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
            self._publish_in_frame(self._wrench, codecs.wrench(stamp, seen))
        if self._payload in wanted:
            self._publish_in_frame(self._payload, codecs.payload(stamp, seen))

    def _publish_in_frame(self, topic: Publisher, message: Any) -> None:
        message.header.frame_id = self._frame_prefix + message.header.frame_id
        topic.publish(message)


class MarkerOutput:
    """The topic `~/markers`, on which a stale tube must not look like a live one.

    So every marker has a lifetime, which serves if the node dies. RViz counts it in ROS time,
    which a paused simulator stops, so the node also deletes its markers when predictions stop.
    """

    def __init__(self, node: Node, frame_prefix: str) -> None:
        self._frame_prefix = frame_prefix
        self._publisher = node.create_publisher(MarkerArray, "~/markers", 1)
        self._scene: Scene | None = None
        self._captions: list[Marker] = []
        self._last_drawn = 0.0
        self._expires: float | None = None

    def adopt(self, kinematics: Kinematics | None) -> None:
        """Draw this robot from now on."""
        self._scene = Scene(kinematics) if kinematics else None

    def scores(self, scores: Iterable[Score]) -> None:
        """Note where the tool turned out to be."""
        if self._scene:
            self._scene.outcomes.extend(score for score in scores if score.step == 1)

    def draw(self, pipeline: Pipeline, prediction: Prediction) -> None:
        """Publish a prediction, if it is time to."""
        settings = pipeline.settings
        now = time.monotonic()
        period = 1 / settings.marker_rate
        if not self._scene or now - self._last_drawn < period:
            return
        self._last_drawn = now
        if self._publisher.get_subscription_count():
            lifetime = period + settings.patience
            self._expires = now + lifetime
            markers = self._scene.draw(pipeline.log.state, prediction, settings).markers
            if seen := pipeline.contact_estimate():
                markers += contact_markers(seen)
            for marker in markers:
                marker.header.frame_id = self._frame_prefix + marker.header.frame_id
            self._publish(markers + self._captions, lifetime)

    def set_caption(self, text: str, frame: str) -> None:
        """Show a text beside the arm, even without predictions. An empty one shows nothing."""
        self._captions = [caption(self._frame_prefix + frame, text)] if text else []

    def tidy(self) -> None:
        """Delete a drawing that has not been renewed, and keep the caption up."""
        now = time.monotonic()
        if self._expires is not None and now > self._expires:
            self._expires = None
            self._publish([Marker(action=Marker.DELETEALL), *self._captions], _CAPTION_LIFETIME)
        elif self._captions and (self._expires is None or now - self._last_drawn > _CAPTION_PAUSE):
            self._publish(self._captions, _CAPTION_LIFETIME)

    def _publish(self, markers: list[Marker], lifetime: float) -> None:
        duration = codecs.time_of(nanoseconds(lifetime), Duration)
        for marker in markers:
            marker.lifetime = duration
        self._publisher.publish(MarkerArray(markers=markers))
