"""What every model of a URDF offers."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.models.description import Description
from drpp_ros.models.links import Links
from drpp_ros.models.model import Linearization, rollout


class Arm(ABC):
    """An arm whose state is `[q, qd]`, and whose command is a torque for each joint.

    Attributes:
        links: Its rigid bodies.
        effort_scale: The torque in N m for each unit of a joint's command.
        mobility: Each joint's acceleration for a unit of its own torque, at worst.
    """

    mobility: Array

    def __init__(self, description: Description, dt: float) -> None:
        self.description = description
        self.dt = dt
        self.command_size = len(description.joints)
        self.state_size = 2 * self.command_size
        self.links = Links(description)
        self.effort_scale = np.ones(self.command_size)

    @abstractmethod
    def step(self, state: Array, command: Array) -> Array:
        """Return the next state, with the command held."""

    def rollout(self, state: Array, commands: Array) -> Array:
        """Return the state after each step's command."""
        return rollout(self, state, commands)

    @abstractmethod
    def linearize(self, state: Array, commands: Array) -> Linearization:
        """Roll out, with the exact Jacobians of every step."""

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
        if state.ndim > 1:
            return np.array([self.torque(*row) for row in zip(state, acceleration, strict=True)])
        return self._torque(state[:n], state[n:], acceleration)

    def inertia(self, position: Array) -> Array:
        """Return the mass matrix in SI units, with the rotors."""
        return self.links.inertia(position)

    def inverse_inertia(self, position: Array) -> Array:
        """Return a row for each joint: the acceleration that a unit of its command adds."""
        return self.links.inverse_inertia(position)

    def stiff_joints(self) -> list[str]:
        """Name the joints whose damping makes a step unstable."""
        return []

    @abstractmethod
    def _torque(self, position: Array, velocity: Array, acceleration: Array) -> Array:
        """Return the inverse dynamics at one state."""
