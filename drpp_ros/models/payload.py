"""A body that the arm carries at its tool."""

from typing import NamedTuple

import numpy as np
import pinocchio

from drpp_ros.core.arrays import Array
from drpp_ros.models.kinematics import Kinematics
from drpp_ros.models.links import PARAMETERS, Links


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
        body = pinocchio.Inertia.FromDynamicParameters(parameters)
        sign = np.sign(body.mass)
        spread = np.trace(body.inertia) / 2 * np.eye(3) - body.inertia
        sizes, axes = np.linalg.eigh(sign * spread)
        spread = sign * axes * np.maximum(sizes, 0) @ axes.T
        return cls(body.mass, body.lever.copy(), np.trace(spread) * np.eye(3) - spread)

    @property
    def parameters(self) -> Array:
        """The ten that the dynamics are linear in, in Pinocchio's order."""
        symmetric = (self.inertia + self.inertia.T) / 2
        return pinocchio.Inertia(self.mass, self.centre, symmetric).toDynamicParameters()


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
        self.columns = slice(PARAMETERS * (self.joint - 1), PARAMETERS * self.joint)
        # Pinocchio's bodies need a mass, so move a unit mass with each parameter and without it.
        unit = np.eye(PARAMETERS)
        moved = [_moved(unit[0] + each, frame.placement) for each in unit]
        self.to_link = (np.array(moved) - _moved(unit[0], frame.placement)).T

    def regressor(self, position: Array, velocity: Array, acceleration: Array) -> Array:
        """Return `[n, 10]`: the joint torques that each of the body's parameters needs."""
        of_link = self._links.regressor(position, velocity, acceleration)[:, self.columns]
        return of_link.dot(self.to_link)


def _moved(parameters: Array, placement: pinocchio.SE3) -> Array:
    return placement.act(pinocchio.Inertia.FromDynamicParameters(parameters)).toDynamicParameters()
