"""Where the links and the tool are, in the frame of the URDF's root link."""

import numpy as np
import pinocchio

from drpp_ros.core.arrays import Array
from drpp_ros.errors import unknown
from drpp_ros.models.description import Description


class Kinematics:
    """Forward kinematics of a robot and one tool frame.

    Args:
        description: The robot.
        tool_frame: A link. By default, the furthest one on the last joint of the longest chain.

    Attributes:
        base_frame: The name of the root link.
        tool_frame: The name of the tool's link.
    """

    def __init__(self, description: Description, tool_frame: str = "") -> None:
        self._description = description
        self._model = model = description.model
        self._data = model.createData()
        links = {
            frame.name: frame for frame in model.frames if frame.type == pinocchio.FrameType.BODY
        }
        self.base_frame = next(iter(links))

        def reach(name: str) -> tuple[int, float]:
            frame = links[name]
            depth = len(model.supports[frame.parentJoint])
            return depth, float(np.linalg.norm(frame.placement.translation))

        tool_frame = tool_frame or max(reversed(links), key=reach)
        if tool_frame not in links:
            raise unknown("tool_frame", tool_frame, links)
        self.tool_frame = tool_frame
        self._tool = model.getFrameId(tool_frame, pinocchio.FrameType.BODY)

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
