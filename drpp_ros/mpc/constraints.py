"""The MPC's wall, and the margins that it makes of the predictor's published arrays."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from drpp_ros.core.arrays import Array, apply, spread
from drpp_ros.errors import InputError
from drpp_ros.models.kinematics import Kinematics
from drpp_ros.settings.simulator import MpcSettings

Tightening = Callable[[Array], Array]
"""Maps normals `[H, c, d]` to margins `[H, c]`."""


def robust(vector: Array, matrix: Array) -> Tightening:
    """Use `~/margins`. Both of its parts give a valid margin, so take the smaller."""
    return lambda normals: np.minimum(apply(np.abs(normals), vector), spread(matrix, normals))


def gaussian(covariance: Array, risk: float) -> Tightening:
    """Use the quantiles of `~/gaussian`, which hold only if the error is that Gaussian."""
    return lambda normals: ndtri(1 - risk) * spread(covariance, normals)


def no_margin(normals: Array) -> Array:
    """Trust the mean."""
    return np.zeros(normals.shape[:2])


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
