"""A motion as joint accelerations, and the commands that make it.

The MPC plans accelerations, and leaves the torques to the inverse dynamics. It does not linearise
the arm's response to torque: a stuck joint has none, so such a planner would never move it again.
"""

from typing import NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.models.arm import Arm


class Motion(NamedTuple):
    """`H` steps, each of constant acceleration.

    Attributes:
        start: `[2n]`.
        accelerations: `[H, n]`.
        states: `[H, 2n]`, at the end of each step.
    """

    start: Array
    accelerations: Array
    states: Array

    @classmethod
    def of(cls, start: Array, accelerations: Array, dt: float) -> "Motion":
        """Integrate accelerations from a state."""
        position, velocity = np.split(start, 2)
        velocities = velocity + dt * accelerations.cumsum(0)
        mean_velocities = velocities - dt / 2 * accelerations
        positions = position + dt * mean_velocities.cumsum(0)
        return cls(start, accelerations, np.hstack([positions, velocities]))

    def commands(self, arm: Arm) -> Array:
        """Return the inverse dynamics of each step."""
        return arm.torque(self.midpoints, self.accelerations)

    @property
    def midpoints(self) -> Array:
        """The state halfway through each step."""
        before = np.vstack([self.start, self.states[:-1]])
        return (before + self.states) / 2


def command_inertia(arm: Arm, state: Array) -> Array:
    """Return the matrix from a change of acceleration to the change of command that it takes."""
    return arm.inertia(state[: arm.command_size]) / arm.effort_scale[:, None]


def braking_commands(arm: Arm, state: Array, steps: int, rate: float, limits: Array) -> Array:
    """Return commands within `[low, high]` that slow every joint at a rate in 1/s.

    Friction is left to help. Made up for, it would let the joints creep.
    """
    commands = []
    for _ in range(steps):
        position, velocity = np.split(state, 2)
        still = np.zeros_like(velocity)
        holding = arm.torque(np.concatenate([position, still]), still)
        command = holding - rate * command_inertia(arm, state) @ velocity
        commands.append(np.clip(command, *limits))
        state = arm.step(state, commands[-1])
    return np.array(commands)
