"""A URDF's arm with smooth friction. It is the model until the arm has been identified.

Calibrations of format 1 were fitted behind it, so its step and its Jacobians must stay as they are.
"""

from typing import TYPE_CHECKING

import numpy as np

from drpp_ros.core.arrays import Array
from drpp_ros.models.arm import Arm
from drpp_ros.models.description import Description
from drpp_ros.models.drives import Drives
from drpp_ros.models.links import Links
from drpp_ros.models.model import Linearization, rollout
from drpp_ros.models.rk4 import STABILITY_LIMIT, rk4_jacobians, rk4_step
from drpp_ros.settings.system import SystemSettings

if TYPE_CHECKING:
    from drpp_ros.models.symbolic.export import CasadiModel

_MIN_FRICTION_VELOCITY = 1e-3


class SmoothArm(Arm):
    """One RK4 step of the equation below, for the torque `u`.

        (M(q) + diag(rotor_inertia)) qdd + C(q, qd) qd + g(q)
            = u - damping qd - friction tanh(qd / friction_velocity) - torque_offset

    `gravity_compensated` leaves `g` out. By default, `friction_velocity` is the lowest at which
    friction alone cannot reverse the joint within a step.
    """

    def __init__(self, description: Description, settings: SystemSettings) -> None:
        drives = Drives.of(settings, description)
        gravity = np.zeros(3) if settings.gravity_compensated else None
        links = Links.stock(description, gravity).with_rotors(drives.rotor_inertia)
        never_reverses = drives.friction * links.largest_inverse_inertia * settings.dt / 2
        build_up = drives.friction_velocity if settings.friction_velocity else never_reverses
        drives = drives.replace(friction_velocity=np.maximum(build_up, _MIN_FRICTION_VELOCITY))
        super().__init__(description, links, drives, settings.dt)
        self._delay = settings.command_delay
        self._has_damping = bool(drives.damping.any())
        self._has_friction = bool(drives.friction.any())

    def step(self, state: Array, command: Array) -> Array:
        """Return the next state."""
        return rk4_step(self._derivative, state, command - self.drives.torque_offset, self.dt)

    def rollout(self, state: Array, commands: Array) -> Array:
        """Return the state after each step's command."""
        return rollout(self, state, commands)

    def linearize(self, state: Array, commands: Array) -> Linearization:
        """Roll out, with the exact Jacobians of every RK4 step."""
        n = self.command_size
        drives = self.drives
        stages = []

        def derivative(stage: Array, torque: Array) -> Array:
            stages.append(stage)
            return self._derivative(stage, torque)

        torques = commands - drives.torque_offset
        states = np.empty((len(commands), 2 * n))
        for index, torque in enumerate(torques):
            states[index] = state = rk4_step(derivative, state, torque, self.dt)

        position, velocity = np.hsplit(np.array(stages), 2)
        output = self._after_friction(torques.repeat(4, 0), velocity)
        partials = self.links.acceleration_partials(position, velocity, output)
        friction_slope = drives.damping + drives.friction * drives.direction_slope(velocity)
        partials[1] -= partials[2] * friction_slope[:, None]
        slopes = np.zeros((len(stages), 2 * n, 3 * n))
        slopes[:, :n, n : 2 * n] = np.eye(n)
        slopes[:, n:] = np.concatenate(partials, axis=-1)
        return Linearization(states, *rk4_jacobians(slopes.reshape(-1, 4, 2 * n, 3 * n), self.dt))

    def to_casadi(self) -> "CasadiModel":
        """Return the arm as `casadi.Function`s."""
        from drpp_ros.models.symbolic.export import export_smooth_arm

        return export_smooth_arm(self.links, self.drives, self.dt, self._delay)

    def stiff_joints(self) -> list[str]:
        """Name the joints whose damping is too strong for RK4 at this `dt`."""
        decay = self.drives.damping * self.links.largest_inverse_inertia * self.dt
        return np.array(self.description.joints)[decay > STABILITY_LIMIT].tolist()

    def _derivative(self, state: Array, torque: Array) -> Array:
        velocity = state[self.command_size :]
        output = self._after_friction(torque, velocity)
        acceleration = self.links.acceleration(state[: self.command_size], velocity, output)
        return np.concatenate((velocity, acceleration))

    def _after_friction(self, torque: Array, velocity: Array) -> Array:
        if self._has_damping:
            torque = torque - self.drives.damping * velocity
        if self._has_friction:
            torque = torque - self.drives.friction * self.drives.direction(velocity)
        return torque
