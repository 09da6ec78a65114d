"""What acts on the arm from outside, as users get it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.models.kinematics import Kinematics
from drpp_ros.models.payload import Payload

_LEVER = 0.2  # Of the arm's reach: how far from the tool a force is expected to act.
_LARGEST = 100  # The force that is expected, over the one that the dullest joint can feel.
_FELT = 1.0  # Of its threshold.


class Push(NamedTuple):
    """An external torque at a position, and how far it may be off. Each is `[n]`."""

    position: Array
    torque: Array
    uncertainty: Array


@dataclass(frozen=True, eq=False)
class ContactEstimate:
    """The findings at one state.

    Attributes:
        alarm: Whether something pushes on the arm.
        level: The largest external torque, as a multiple of its threshold.
        torque: `[n]` in N m: the least torque from outside that explains the motion.
        uncertainty: `[n]`, how far that may be off.
        touched_joint: Under the alarm, the furthest joint that feels the contact.
    """

    kinematics: Kinematics
    position: Array
    alarm: bool
    level: float
    torque: Array
    uncertainty: Array
    touched_joint: str
    payload: Payload

    @property
    def touched_link(self) -> str:
        """The link that this joint moves. The contact is on it, or further out."""
        return self.kinematics.link_of(self.touched_joint) if self.touched_joint else ""

    @cached_property
    def wrench(self) -> Array:
        """The force and the moment at the tool that explain the torque best, in the root's axes.

        This solves `J' w = torque` by damped least squares. A part that no joint feels comes out
        as zero, so it is finite at a singularity, and with fewer than six joints.
        """
        _, _, jacobian = self.kinematics.tool(self.position)
        reach = self.kinematics.reach
        prior = _LARGEST * self.uncertainty.max() * np.repeat([1 / reach, _LEVER], 3)
        design = jacobian.T * prior / self.uncertainty[:, None]
        target = self.torque / self.uncertainty
        return prior * np.linalg.solve(design.T @ design + np.eye(6), design.T @ target)


def furthest_joint(kinematics: Kinematics, joints: Sequence[str], levels: Array) -> str:
    """Name the furthest joint that feels a contact. None beyond the touched link can."""
    felt = np.flatnonzero(levels >= min(_FELT, levels.max())).tolist()
    return max((joints[index] for index in felt), key=kinematics.depth)
