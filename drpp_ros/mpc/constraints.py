"""The MPC's constraints: its wall, its margins, and how gently it comes up to a limit."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from drpp_ros.core.arrays import Array, apply, spread
from drpp_ros.errors import InputError
from drpp_ros.models.kinematics import Kinematics
from drpp_ros.mpc.quadratic_program import UNBOUNDED, Constraints
from drpp_ros.settings.simulator import MpcSettings

CREEP = 0.2
"""A speed in rad/s or m/s that is always allowed."""

Tightening = Callable[[Array], Array]
"""Maps normals `[H, c, d]` to margins `[H, c]`."""


def robust(vector: Array, matrix: Array) -> Tightening:
    """Use `~/margins`, of either kind. Both of its parts give a margin, so take the smaller."""
    return lambda normals: np.minimum(apply(np.abs(normals), vector), spread(matrix, normals))


def gaussian(covariance: Array, risk: float) -> Tightening:
    """Use the quantiles of `~/gaussian`, which hold only if the error is that Gaussian."""
    return lambda normals: ndtri(1 - risk) * spread(covariance, normals)


def no_margin(normals: Array) -> Array:
    """Trust the mean."""
    return np.zeros(normals.shape[:2])


def barriers(
    untightened: Constraints, margins: Array, start: Array, ease: float, dt: float
) -> tuple[Constraints, bool]:
    """Turn limits on the states into constraints on the motion that ask for nothing abrupt.

    A limit on `q` is put on the place where the arm could come to rest, `q + ease qd`. The room
    that is left there may shrink no faster than `exp(-t / ease)`. Where a margin has grown past the
    arm, the arm returns at that rate too, but no faster than at `CREEP`. A demand to be back by the
    next step would have no solution, or make elastic gears ring.

    Args:
        untightened: For the start, and then for each step.
        margins: `[H, c]`.
        start: The state.
        ease: In seconds, as is `dt`.
        dt: The step.

    Returns:
        The constraints, and whether the arm is now so far out that it creeps back.
    """
    by_position, by_velocity = np.split(untightened.normals, 2, axis=-1)
    normals = np.concatenate([by_position, by_velocity + ease * by_position, 0 * by_position], -1)
    limits = np.minimum(untightened.limits, UNBOUNDED)
    room = limits[0] - margins - normals[0, :, : len(start)] @ start
    times = dt * np.arange(1, len(margins) + 1)[:, None]
    easing = room * np.exp(-times / ease)
    creeping = room + CREEP * times * np.linalg.norm(by_position + by_velocity / ease, axis=-1)[0]
    kept = np.minimum(easing, creeping)
    is_creeping = bool((creeping[0] < easing[0]).any())
    return Constraints(normals[1:], limits[1:] - margins - kept), is_creeping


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
