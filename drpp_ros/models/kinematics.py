"""Where the links and the tool are, in the frame of the URDF's root link."""

import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pinocchio

from drpp_ros.core.arrays import Array
from drpp_ros.errors import unknown
from drpp_ros.models.description import Description
from drpp_ros.models.tree import chains, parse

_SHORTEST = 0.05  # m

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
        tool_index: Its place among Pinocchio's frames.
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
        self.tool_index = self._model.getFrameId(self.tool_frame, pinocchio.FrameType.BODY)

    @property
    def tool_moves(self) -> bool:
        """Whether some modelled joint carries the tool."""
        return self._model.frames[self.tool_index].parentJoint > 0

    @cached_property
    def reach(self) -> float:
        """The length of the links, from the first joint to the tool or the last centre of mass."""
        model = self._model
        tool = model.frames[self.tool_index]
        last = tool.parentJoint or model.njoints - 1
        offsets = [model.jointPlacements[joint].translation for joint in model.supports[last]][2:]
        ends = tool.placement.translation, model.inertias[last].lever
        last_length = max(np.linalg.norm(ends, axis=1).max(), _SHORTEST)
        return float(sum(map(np.linalg.norm, offsets)) + last_length)

    def depth(self, joint: str) -> int:
        """Return how many joints lie from the root up to this one."""
        return len(self._model.supports[self._model.getJointId(joint)]) - 1

    def link_of(self, joint: str) -> str:
        """Return the name of the link that a joint moves."""
        index = self._model.getJointId(joint)
        return next(
            name for name, frame in _links(self._model).items() if frame.parentJoint == index
        )

    def tool(self, position: Array) -> tuple[Array, Array, Array]:
        """Return the tool's position, its rotation, and the 6 by n Jacobian in the root's axes."""
        configuration = position[self._description.to_tree]
        jacobian = pinocchio.computeFrameJacobian(
            self._model, self._data, configuration, self.tool_index, pinocchio.LOCAL_WORLD_ALIGNED
        )
        jacobian = jacobian.reshape(6, -1)[:, self._description.from_tree]
        pose = pinocchio.updateFramePlacement(self._model, self._data, self.tool_index)
        return pose.translation.copy(), pose.rotation.copy(), jacobian

    def link_poses(self, position: Array) -> dict[str, pinocchio.SE3]:
        """Return the pose of every link, by name."""
        configuration = position[self._description.to_tree]
        pinocchio.framesForwardKinematics(self._model, self._data, configuration)
        return {
            frame.name: pose.copy()
            for frame, pose in zip(self._model.frames, self._data.oMf, strict=True)
            if frame.type == pinocchio.FrameType.BODY
        }

    def skeleton(self, position: Array) -> Array:
        """Return `[n + 1, 2, 3]`: the ends of a segment up to each joint, then up to the tool."""
        configuration = position[self._description.to_tree]
        pinocchio.framesForwardKinematics(self._model, self._data, configuration)
        origins = np.array([pose.translation for pose in self._data.oMi])
        parents = list(self._model.parents)[1:]
        parents.append(self._model.frames[self.tool_index].parentJoint)
        ends = np.vstack([origins[1:], self._data.oMf[self.tool_index].translation])
        return np.stack([origins[parents], ends], axis=1)


def default_tool(description: Description, chain: Sequence[str] = ()) -> str:
    """Choose among the links on the last joint of a chain, leaving fingers out.

    A name such as `tcp` or `tool0` wins, and a camera loses. Otherwise the furthest link wins.
    The chain is by default the longest.
    """
    model = description.model
    links = _links(model)

    def merit(name: str) -> tuple[int, int, float]:
        frame = links[name]
        depth = len(model.supports[frame.parentJoint])
        distance = float(np.linalg.norm(frame.placement.translation))
        return depth, _rank_by_name(name), distance

    candidates = [name for name in links if name not in description.finger_links]
    if chain:
        candidates = [name for name in candidates if model.names[links[name].parentJoint] in chain]
    return max(reversed(candidates), key=merit)


def tool_warnings(description: Description, option: str) -> list[str]:
    """Say which tool is followed by default, if each of several chains has one."""
    arms = chains(parse(description.urdf), description.joints)
    if len(arms) < 2:
        return []
    used = default_tool(description)
    others = [tool for chain in arms if (tool := default_tool(description, chain)) != used]
    return [
        f"the joints form {len(arms)} chains, and payloads and forces are found only at the tool "
        f"{used}; for {' or '.join(others)}, name it with {option}, and to "
        "follow several tools, run a node on each chain's joints"
    ]


def _rank_by_name(link: str) -> int:
    for words, rank in _TOOL_WORDS.items():
        if re.search(rf"(?<![a-z])({words})(?![a-z])", link.lower()):
            return rank
    return 0


def _links(model: pinocchio.Model) -> dict[str, pinocchio.Frame]:
    return {frame.name: frame for frame in model.frames if frame.type == pinocchio.FrameType.BODY}
