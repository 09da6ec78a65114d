"""Where the links and the tool are, in the frame of the URDF's root link."""

import re

import numpy as np
import pinocchio

from drpp_ros.core.arrays import Array
from drpp_ros.errors import unknown
from drpp_ros.models.description import Description

# How words in a link's name speak for or against its being the tool. The first that fits counts.
_TOOL_WORDS = {"camera|optical|imu": -1, "tcp": 2, "tool0?|ee|eef|end_?effector": 1}


class Kinematics:
    """Forward kinematics of a robot and one tool frame.

    Args:
        description: The robot.
        tool_frame: A link. By default, see `default_tool`.

    Attributes:
        base_frame: The name of the root link.
        tool_frame: The name of the tool's link.
    """

    def __init__(self, description: Description, tool_frame: str = "") -> None:
        self._description = description
        self._model = description.model
        self._data = self._model.createData()
        links = _links(self._model)
        self.base_frame = next(iter(links))
        self.tool_frame = tool_frame or default_tool(description)
        if self.tool_frame not in links:
            raise unknown("tool_frame", self.tool_frame, links)
        self._tool = self._model.getFrameId(self.tool_frame, pinocchio.FrameType.BODY)

    def tool(self, position: Array) -> tuple[Array, Array, Array]:
        """Return the tool's position, its rotation, and the 6 by n Jacobian in the root's axes."""
        configuration = position[self._description.to_tree]
        jacobian = pinocchio.computeFrameJacobian(
            self._model, self._data, configuration, self._tool, pinocchio.LOCAL_WORLD_ALIGNED
        )
        jacobian = jacobian.reshape(6, -1)[:, self._description.from_tree]
        pose = pinocchio.updateFramePlacement(self._model, self._data, self._tool)
        return pose.translation.copy(), pose.rotation.copy(), jacobian

    def skeleton(self, position: Array) -> Array:
        """Return `[n + 1, 2, 3]`: the ends of a segment up to each joint, then up to the tool."""
        configuration = position[self._description.to_tree]
        pinocchio.framesForwardKinematics(self._model, self._data, configuration)
        origins = np.array([pose.translation for pose in self._data.oMi])
        parents = list(self._model.parents)[1:]
        parents.append(self._model.frames[self._tool].parentJoint)
        ends = np.vstack([origins[1:], self._data.oMf[self._tool].translation])
        return np.stack([origins[parents], ends], axis=1)


def default_tool(description: Description) -> str:
    """Choose among the links on the last joint of the longest chain, leaving fingers out.

    A name such as `tcp` or `tool0` wins, and a camera loses. Otherwise the furthest link wins.
    """
    model = description.model
    links = _links(model)

    def merit(name: str) -> tuple[int, int, float]:
        frame = links[name]
        depth = len(model.supports[frame.parentJoint])
        distance = float(np.linalg.norm(frame.placement.translation))
        return depth, _rank_by_name(name), distance

    candidates = [name for name in links if name not in description.finger_links]
    return max(reversed(candidates), key=merit)


def _rank_by_name(link: str) -> int:
    for words, rank in _TOOL_WORDS.items():
        if re.search(rf"(?<![a-z])({words})(?![a-z])", link.lower()):
            return rank
    return 0


def _links(model: pinocchio.Model) -> dict[str, pinocchio.Frame]:
    return {frame.name: frame for frame in model.frames if frame.type == pinocchio.FrameType.BODY}
