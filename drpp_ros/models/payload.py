"""A body that the arm carries at its tool."""

from typing import NamedTuple

import numpy as np
import pinocchio

from drpp_ros.core.arrays import Array
from drpp_ros.models.kinematics import Kinematics
from drpp_ros.models.links import BODY_SIZE, Links

_LOWER_TRIANGLE = np.tril_indices(3)
_INERTIA_ENTRIES = np.array([[0, 1, 3], [1, 2, 4], [3, 4, 5]])  # In Pinocchio's order.


class Payload(NamedTuple):
    """What the tool carries beyond its load in calibration, in the tool's frame.

    Attributes:
        mass: In kg. Negative if something was put down that the calibration had.
        inertia: `[3, 3]`, about the centre.
    """

    mass: float
    centre: Array
    inertia: Array

    @classmethod
    def none(cls) -> "Payload":
        """Return the empty one."""
        return cls(0.0, np.zeros(3), np.zeros((3, 3)))

    @classmethod
    def nearest(cls, parameters: Array) -> "Payload":
        """Return a real body, or the lack of one, with the mass and centre of these parameters."""
        mass = float(parameters[0])
        centre = parameters[1:4] / mass
        inertia = parameters[4:][_INERTIA_ENTRIES] - mass * _of_point(centre)
        # A body is real if its mass has no negative spread in any direction.
        sizes, axes = np.linalg.eigh(np.sign(mass) * (np.trace(inertia) / 2 * np.eye(3) - inertia))
        spread = np.sign(mass) * axes * np.maximum(sizes, 0) @ axes.T
        return cls(mass, centre, np.trace(spread) * np.eye(3) - spread)

    @property
    def parameters(self) -> Array:
        """The ten that the dynamics are linear in. Pinocchio's own bodies cannot be negative."""
        about_origin = self.inertia + self.mass * _of_point(self.centre)
        return np.array([self.mass, *(self.mass * self.centre), *about_origin[_LOWER_TRIANGLE]])


class ToolBody:
    """Relates a body in the tool's frame to the link that carries the tool.

    Attributes:
        joint: That link's index in the Pinocchio model.
        columns: Its parameters among those of all links.
        to_link: `[10, 10]`, from a body's parameters in the tool's frame to those in the link's.
    """

    def __init__(self, links: Links, kinematics: Kinematics) -> None:
        frame = links.model.frames[kinematics.tool_index]
        self._links = links
        self.joint = frame.parentJoint
        self.columns = slice(BODY_SIZE * (self.joint - 1), BODY_SIZE * self.joint)
        # Pinocchio moves only real bodies, so move one with each parameter added, and without.
        real = Payload(10.0, np.zeros(3), 10 * np.eye(3)).parameters
        moved = [_moved(real + each, frame.placement) for each in np.eye(BODY_SIZE)]
        self.to_link = (np.array(moved) - _moved(real, frame.placement)).T

    def regressor(self, position: Array, velocity: Array, acceleration: Array) -> Array:
        """Return `[n, 10]`: the joint torques that each of the body's parameters needs."""
        of_link = self._links.regressor(position, velocity, acceleration)[:, self.columns]
        return of_link.dot(self.to_link)


def _of_point(position: Array) -> Array:
    """Return the inertia of a unit mass at this position."""
    return position @ position * np.eye(3) - np.outer(position, position)


def _moved(parameters: Array, placement: pinocchio.SE3) -> Array:
    return placement.act(pinocchio.Inertia.FromDynamicParameters(parameters)).toDynamicParameters()
