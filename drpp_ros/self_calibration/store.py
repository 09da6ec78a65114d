"""Where a node keeps the calibrations that it makes."""

import hashlib
import os
import re
from pathlib import Path

from drpp_ros.errors import DrppError
from drpp_ros.files import atomic_write, user_path
from drpp_ros.models.description import dynamics_only
from drpp_ros.models.tree import parse
from drpp_ros.settings.predictor import PredictorSettings

# A calibration that was made with other values of these is of no use.
_DEFINING = (
    *("dt", "horizon", "joints", "joint_aliases"),
    *("command_source", "gravity_compensated", "effort_scale"),
)


def calibration_path(settings: PredictorSettings, namespace: str, *setup: object) -> Path:
    """Return the file for this robot. Each robot has its own, so none replaces another's.

    Args:
        settings: As the user gave them, with the URDF in `robot_description`.
        namespace: The node's.
        setup: Whatever else tells robots with the same URDF apart, such as their topics.
    """
    urdf = dynamics_only(settings.robot_description)
    defining = [getattr(settings, name) for name in _DEFINING]
    digest = hashlib.sha256(repr([urdf, defining, setup]).encode()).hexdigest()
    robot_name = re.sub(r"[^A-Za-z0-9_]+", "_", parse(urdf).get("name") or "robot")[:40]
    ros_home = user_path(os.environ.get("ROS_HOME") or "~/.ros").absolute()
    return ros_home / "drpp_ros" / namespace.strip("/") / f"{robot_name}-{digest[:12]}.yaml"


def save(path: Path, content: bytes) -> None:
    """Write a calibration, and keep the one that it replaces as `NAME.previous`."""
    if path.is_file():
        try:
            previous = path.read_bytes()
        except OSError as error:
            raise DrppError(f"cannot read {path}: {error.strerror}") from error
        with atomic_write(path.with_name(f"{path.name}.previous")) as file:
            file.write(previous)
    with atomic_write(path) as file:
        file.write(content)
