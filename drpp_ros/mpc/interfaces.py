"""All that the MPC does differently for an arm that takes torques, and one that takes setpoints."""

import math

import numpy as np

from drpp_ros.core.arrays import Array, apply
from drpp_ros.models.arm import Arm
from drpp_ros.models.servo_arm import ServoArm
from drpp_ros.mpc.quadratic_program import Constraints, integrate, midpoints

_OBSERVER_POLE = 30.0  # rad/s. It must stay well below the gears' resonance.


class Torques:
    """Commands from the inverse dynamics.

    Attributes:
        step: From a state and a command to the next state.
        max_command: Where each drive saturates, in the commands' units.
        max_velocity: Each joint's speed limit.
    """

    def __init__(self, arm: Arm) -> None:
        self._arm = arm
        self.step = arm.step
        self.max_command = arm.description.max_effort / np.abs(arm.effort_scale)
        self.max_velocity = arm.description.max_velocity

    def command(self, states: Array, accelerations: Array) -> Array:
        """Return the command for each of these motions."""
        return self._arm.torque(states, accelerations)

    def braking_command(self, states: Array, accelerations: Array) -> Array:
        """Return the same, but leave friction to help. To cancel it would let the joints creep."""
        still = np.zeros_like(accelerations)
        gravity = self._arm.torque(np.hstack([states[:, : still.shape[1]], still]), still)
        return gravity + apply(self._inertias(states), accelerations)

    def command_limits(self, states: Array, guess: Array, disturbance: Array) -> Constraints:
        """Return `|M qdd + bias| <= max_command`, linearised at these states and accelerations."""
        inertias = self._inertias(states)
        bias = self.command(states, guess) - disturbance - apply(inertias, guess)
        normals = np.concatenate([np.zeros((*guess.shape, states.shape[1])), inertias], -1)
        limits = np.hstack([self.max_command - bias, self.max_command + bias])
        return Constraints(np.hstack([normals, -normals]), limits)

    def correction(self, state: Array, error: Array) -> tuple[Array, Array, Array]:
        """Return what an error in position adds to an estimate of `q`, `qd` and the disturbance.

        This is a critically damped alpha-beta-gamma filter.
        """
        dt = self._arm.dt
        pole = math.exp(-_OBSERVER_POLE * dt)
        alpha = 1 - pole**3
        beta = 1.5 * (1 - pole) ** 2 * (1 + pole) / dt
        gamma = (1 - pole) ** 3 / dt**2
        return alpha * error, beta * error, gamma * self._inertias(state[None])[0] @ error

    def _inertias(self, states: Array) -> Array:
        """Return the mass matrix at each state, in the commands' units."""
        arm = self._arm
        inertias = [arm.inertia(state[: arm.command_size]) for state in states]
        return np.array(inertias) / arm.effort_scale[:, None]


class Setpoints:
    """Positions or velocities from the inverse of the servo model. The methods are as above."""

    max_command = math.inf

    def __init__(self, arm: ServoArm) -> None:
        self._arm = arm
        self.max_velocity = np.minimum(arm.description.max_velocity, arm.servos.speed_limit)
        self.command = self.braking_command = arm.setpoint

    def step(self, state: Array, command: Array) -> Array:
        """Return the next state under the acceleration for which `command` was made.

        A servo is stiff, so the least mismatch between this and `command` would act as a large
        acceleration. The model's own step, with its dead band, has such a mismatch.
        """
        dt = self._arm.dt
        motions = [integrate(state, np.full((1, len(command)), each), dt) for each in (0.0, 1.0)]
        for_none, for_one = self.command(*midpoints(np.vstack(motions), dt))
        acceleration = (command - for_none) / (for_one - for_none)
        return integrate(state, acceleration[None], dt)[0, : len(state)]

    def command_limits(self, states: Array, guess: Array, disturbance: Array) -> Constraints:
        """Return none. A servo keeps to its own torque limits."""
        steps, joints = guess.shape
        return Constraints(np.zeros((steps, 0, 3 * joints)), np.zeros((steps, 0)))

    def correction(self, state: Array, error: Array) -> tuple[Array, Array, Array]:
        """Shift the position and its setpoint alike. The velocity is the servo's own business."""
        shift = -math.expm1(-_OBSERVER_POLE * self._arm.dt) * error
        return (
            shift,
            np.zeros_like(shift),
            shift * self._arm.takes_positions / self._arm.servos.gain,
        )


Interface = Torques | Setpoints
