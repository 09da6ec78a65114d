"""A plane that the tool must stay behind."""

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.models.kinematics import Kinematics
from drpp_ros.settings.simulator import MpcSettings


class Wall:
    """The half-space `normal . p <= offset` for the tool's position `p`, with a unit normal.

    Attributes:
        frame: The link in whose axes it is given.
        near: Where the tool rests, for drawing the wall close by.
    """

    def __init__(self, settings: MpcSettings, kinematics: Kinematics, rest: Array) -> None:
        normal = settings.array("wall_normal", 3)
        length = float(np.linalg.norm(normal))
        if not length:
            raise InputError("wall_normal must not be zero")
        self.normal = normal / length
        self.offset = settings.wall_offset / length
        self.frame = kinematics.base_frame
        self.near = kinematics.tool(rest)[0]
        self._kinematics = kinematics

    def linearize(self, state: Array) -> tuple[Array, float]:
        """Return the constraint's normal in the state space, and the room that is left in m."""
        count = len(state) // 2
        position, _, jacobian = self._kinematics.tool(state[:count])
        normal = np.concatenate([self.normal @ jacobian[:3], np.zeros(count)])
        return normal, float(self.offset - self.normal @ position)

    def clearance(self, state: Array) -> float:
        """Return how far the tool is from the wall, in m. Beyond it, that is negative."""
        return self.linearize(state)[1]


class Clearances:
    """Counts how the wall held, over the steps in which the reference lay beyond it."""

    def __init__(self) -> None:
        self._steps = 0
        self._broken = 0
        self._total = 0.0

    def add(self, clearance: float) -> None:
        """Count one such step."""
        self._steps += 1
        self._broken += int(clearance < 0)
        self._total += clearance

    def summary(self) -> dict[str, float]:
        """Return the counts and the mean clearance in m, or nothing before the first step."""
        if not self._steps:
            return {}
        return {
            "wall_pressed_steps": self._steps,
            "wall_broken_steps": self._broken,
            "wall_mean_clearance": self._total / self._steps,
        }
