"""What every model of a URDF offers."""

from abc import ABC, abstractmethod
from functools import partial

import numpy as np
import pinocchio
from numpy.typing import ArrayLike

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.models.description import Description
from drpp_ros.models.drives import Drives
from drpp_ros.models.links import Links
from drpp_ros.models.model import LazyRollout, Linearization, Model


class Arm(ABC):
    """`Links` that `Drives` move. The state is `[q, qd]`, and the command a torque for each joint.

    An arm never changes, so a prediction can keep the one that made it.

    Attributes:
        effort_scale: The torque in N m for each unit of a joint's command.
    """

    def __init__(self, description: Description, links: Links, drives: Drives, dt: float) -> None:
        self.description = description
        self.links = links
        self.drives = drives
        self.dt = dt
        self.command_size = len(description.joints)
        self.state_size = 2 * self.command_size
        self.effort_scale = drives.effort_scale

    @abstractmethod
    def step(self, state: Array, command: Array) -> Array:
        """Return the next state, with the command held."""

    @abstractmethod
    def rollout(self, state: Array, commands: Array) -> Array:
        """Return the state after each step's command."""

    @abstractmethod
    def linearize(self, state: Array, commands: Array) -> Linearization:
        """Roll out, with the Jacobians of every step."""

    def lazy_rollout(self, state: Array, commands: Array) -> LazyRollout:
        """Roll out, and leave the Jacobians until they are wanted."""
        return LazyRollout(self.rollout(state, commands), partial(self.linearize, state, commands))

    def torque(self, state: ArrayLike, acceleration: ArrayLike) -> Array:
        """Return the command that gives this acceleration: the inverse dynamics. Takes stacks.

        The command is in the units and the sign of the calibration's recording. A joint that
        sticks is taken to break away in the direction of its acceleration.
        """
        n = self.command_size
        state = np.asarray(state, float)
        acceleration = np.asarray(acceleration, float)
        if state.shape[-1:] != (2 * n,) or acceleration.shape != (*state.shape[:-1], n):
            shapes = f"{state.shape} and {acceleration.shape}"
            raise InputError(f"state and acceleration need {2 * n} and {n} entries, not {shapes}")
        position = state[..., :n]
        velocity = state[..., n:]
        motions = np.concatenate([state, acceleration], -1).reshape(-1, 3, n)
        output = np.reshape([self.link_torque(*each) for each in motions], position.shape)
        direction = np.sign(np.where(velocity, velocity, acceleration))
        return self.drives.command(position, velocity, output, direction)

    def link_torque(self, position: Array, velocity: Array, acceleration: Array) -> Array:
        """Return the torque in N m that the drives must pass on for this motion."""
        return self.links.torque(position, velocity, acceleration)

    def inertia(self, position: Array) -> Array:
        """Return the mass matrix in SI units, with the rotors."""
        return self.links.inertia(position)

    def inverse_inertia(self, position: Array) -> Array:
        """Return a row for each joint: the acceleration that a unit of its command adds."""
        return self.links.inverse_inertia(position)

    def to_pinocchio(self) -> pinocchio.Model:
        """Return a copy of the links, with the rotors as `armature`. It has its own joint order.

        Its `damping` and `friction` are set too, but Pinocchio's dynamics ignore them. For all that
        the drives do, pass accelerations through `torque`.
        """
        model = self.links.model.copy()
        order = self.description.to_tree
        model.damping = self.drives.damping[order]
        model.friction = self.drives.friction[order]
        model.lowerPositionLimit = self.description.lower[order]
        model.upperPositionLimit = self.description.upper[order]
        return model

    def stiff_joints(self) -> list[str]:
        """Name the joints whose damping makes a step unstable."""
        return []


def as_arm(model: Model, feature: str) -> Arm:
    """Return the model, which this feature needs to be an arm."""
    if not isinstance(model, Arm):
        raise InputError(f"{feature} works only with the urdf model, under torque commands")
    return model
