"""Between ROS messages and the package's own types.

rclpy silently serialises an `int` or a `float32` in a float field as garbage, so all are cast.
"""

from array import array
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pinocchio
from builtin_interfaces.msg import Duration, Time
from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from geometry_msgs.msg import (
    InertiaStamped,
    Point,
    Pose,
    PoseWithCovarianceStamped,
    Quaternion,
    Vector3,
    WrenchStamped,
)
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from drpp_ros.core.arrays import Array
from drpp_ros.errors import DrppError
from drpp_ros.inputs.history import nanoseconds
from drpp_ros.inputs.messages import JointSample, PlanPoint, controller_commands
from drpp_ros.models.kinematics import Kinematics
from drpp_ros.monitoring.contacts import ContactEstimate
from drpp_ros.monitoring.health import Health, Level
from drpp_ros.uncertainty.prediction import Prediction

LEVELS: dict[Level, bytes] = {
    "ok": DiagnosticStatus.OK,
    "warn": DiagnosticStatus.WARN,
    "error": DiagnosticStatus.ERROR,
}


def stamp_of(time: Time | Duration) -> int:
    """Return a time or a duration in nanoseconds."""
    return time.sec * 10**9 + time.nanosec


def time_of(stamp: int, kind: type = Time) -> Any:
    """Return nanoseconds as a `Time` or a `Duration`."""
    seconds, rest = divmod(stamp, 10**9)
    return kind(sec=min(seconds, 2**31 - 1), nanosec=rest)


def doubles(values: Array) -> "array[float]":
    """Return values in the form that a `float64[]` field takes fastest."""
    return array("d", np.asarray(values, float).tobytes())


def sample_of(message: JointState) -> JointSample:
    """Read a joint state or a command."""
    stamp = stamp_of(message.header.stamp)
    return JointSample(stamp, message.name, message.position, message.velocity, message.effort)


def command_reader(source: str) -> tuple[type, Callable[[Any], JointSample]]:
    """Return the message type of a command source, and the function that reads it."""
    if source == "joint_state":
        return JointState, sample_of
    if source == "array":
        return Float64MultiArray, _sample_of_array
    try:
        from control_msgs.msg import JointTrajectoryControllerState
    except ImportError as error:
        raise DrppError(
            "command_source controller_state needs control_msgs; "
            "install ros-$ROS_DISTRO-control-msgs"
        ) from error
    return JointTrajectoryControllerState, _sample_of_controller_state


def _sample_of_array(message: Float64MultiArray) -> JointSample:
    return JointSample(0, (), effort=message.data[message.layout.data_offset :])


def _sample_of_controller_state(message: Any) -> JointSample:
    stamp = stamp_of(message.header.stamp)
    return JointSample(stamp, message.joint_names, *controller_commands(message))


def plan_of(message: JointTrajectory) -> tuple[int, Sequence[str], list[PlanPoint]]:
    """Read planned commands as a stamp, the names, and the points."""
    points = [
        PlanPoint(stamp_of(p.time_from_start), p.effort, p.positions, p.velocities, p.accelerations)
        for p in message.points
    ]
    return stamp_of(message.header.stamp), message.joint_names, points


def joint_state(stamp: int, names: Sequence[str], **fields: Array) -> JointState:
    """Build a `JointState` from any of `position`, `velocity` and `effort`."""
    arrays = {name: doubles(values) for name, values in fields.items()}
    message = JointState(name=list(names), **arrays)
    message.header.stamp = time_of(stamp)
    return message


def trajectory(
    stamp: int, names: Sequence[str], dt: float, first_step: int, **fields: Array
) -> JointTrajectory:
    """Build a trajectory with a point for each row of the fields, `dt` apart."""
    message = JointTrajectory(joint_names=list(names))
    message.header.stamp = time_of(stamp)
    for step, rows in enumerate(zip(*fields.values(), strict=True), first_step):
        values = {name: doubles(row) for name, row in zip(fields, rows, strict=True)}
        elapsed = time_of(step * nanoseconds(dt), Duration)
        message.points.append(JointTrajectoryPoint(time_from_start=elapsed, **values))
    return message


def point(position: Array) -> Point:
    """Build a point."""
    x, y, z = map(float, position)
    return Point(x=x, y=y, z=z)


def vector(values: Array) -> Vector3:
    """Build a vector."""
    x, y, z = map(float, values)
    return Vector3(x=x, y=y, z=z)


def pose(position: Array, rotation: Array) -> Pose:
    """Build a pose from a position and a rotation matrix."""
    x, y, z, w = pinocchio.Quaternion(np.array(rotation)).normalized().coeffs().tolist()
    return Pose(position=point(position), orientation=Quaternion(x=x, y=y, z=z, w=w))


def tool_pose(prediction: Prediction, kinematics: Kinematics) -> PoseWithCovarianceStamped:
    """Project step 1 onto the tool frame. The stamp is the time that is predicted."""
    count = prediction.mean.shape[1] // 2
    position, rotation, jacobian = kinematics.tool(prediction.mean[0, :count])
    message = PoseWithCovarianceStamped()
    message.header.stamp = time_of(prediction.stamp + nanoseconds(prediction.dt))
    message.header.frame_id = kinematics.base_frame
    message.pose.pose = pose(position, rotation)
    joint_covariance = prediction.covariance[0, :count, :count]
    message.pose.covariance = (jacobian @ joint_covariance @ jacobian.T).ravel()
    return message


def wrench(stamp: int, seen: ContactEstimate) -> WrenchStamped:
    """Build the force and the moment that act on the tool, in its own frame."""
    _, rotation, _ = seen.kinematics.tool(seen.position)
    message = WrenchStamped()
    message.header.stamp = time_of(stamp)
    message.header.frame_id = seen.kinematics.tool_frame
    message.wrench.force = vector(seen.wrench[:3] @ rotation)
    message.wrench.torque = vector(seen.wrench[3:] @ rotation)
    return message


def payload(stamp: int, seen: ContactEstimate) -> InertiaStamped:
    """Build the payload, in the tool's frame. Its inertia is about its own centre."""
    message = InertiaStamped()
    message.header.stamp = time_of(stamp)
    message.header.frame_id = seen.kinematics.tool_frame
    body = message.inertia
    body.m = float(seen.payload.mass)
    body.com = vector(seen.payload.centre)
    upper = seen.payload.inertia[np.triu_indices(3)].tolist()
    body.ixx, body.ixy, body.ixz, body.iyy, body.iyz, body.izz = upper
    return message


def status(name: str, health: Health) -> DiagnosticStatus:
    """Build one entry of `/diagnostics`."""
    values = [KeyValue(key=key, value=_text(value)) for key, value in health.values.items()]
    level = LEVELS[health.level]
    return DiagnosticStatus(level=level, name=name, message=health.message, values=values)


def _text(value: object) -> str:
    if isinstance(value, np.ndarray):
        return " ".join(map(_text, value))
    if isinstance(value, float):
        return f"{value:.6g}"
    return str(value).lower() if isinstance(value, (bool, np.bool_)) else str(value)
