"""A URDF's arm with smooth friction. It is the model until the arm has been identified."""

import numpy as np
from numpy.typing import ArrayLike

from drpp_ros.core.arrays import Array, finite, non_negative
from drpp_ros.models.arm import Arm
from drpp_ros.models.description import Description
from drpp_ros.models.model import Linearization
from drpp_ros.models.rk4 import STABILITY_LIMIT, rk4_jacobians, rk4_step, stage_jacobians

_MIN_FRICTION_VELOCITY = 1e-3


class SmoothArm(Arm):
    """One RK4 step of the equation below, for the torque `u`.

        (M(q) + diag(rotor_inertia)) qdd + C(q, qd) qd + g(q)
            = u - damping qd - friction tanh(qd / friction_velocity) - torque_offset

    Args:
        description: The robot.
        dt: The step in seconds.
        gravity_compensated: Leave `g` out, because the robot adds that torque itself.
        damping: Viscous friction for each joint. By default, the URDF's.
        friction: Coulomb friction for each joint. By default, the URDF's.
        friction_velocity: The speed over which Coulomb friction builds up. By default, the lowest
            at which friction alone cannot reverse the joint within a step.
        rotor_inertia: Inertia that turns with each joint alone.
        torque_offset: A constant torque that each joint loses.
    """

    def __init__(
        self,
        description: Description,
        dt: float,
        *,
        gravity_compensated: bool = False,
        damping: ArrayLike | None = None,
        friction: ArrayLike | None = None,
        friction_velocity: ArrayLike | None = None,
        rotor_inertia: ArrayLike | None = None,
        torque_offset: ArrayLike | None = None,
    ) -> None:
        super().__init__(description, dt)
        zeros = np.zeros(self.command_size)

        def each(name: str, value: ArrayLike | None, default: Array) -> Array:
            return non_negative(name, default if value is None else value, zeros.shape)

        self.links.set_rotors(each("rotor_inertia", rotor_inertia, zeros))
        if gravity_compensated:
            self.links.set_gravity(np.zeros(3))
        self.mobility = self.links.largest_mobility()
        offset = zeros if torque_offset is None else torque_offset
        self._offset = finite("torque_offset", offset, zeros.shape)
        self._damping = each("damping", damping, description.damping)
        self._friction = each("friction", friction, description.friction)
        never_reverses = self._friction * self.mobility * dt / 2
        build_up = each("friction_velocity", friction_velocity, never_reverses)
        self._sharpness = 1 / np.maximum(build_up, _MIN_FRICTION_VELOCITY)
        self._has_damping = bool(self._damping.any())
        self._has_friction = bool(self._friction.any())

    def step(self, state: Array, command: Array) -> Array:
        """Return the next state."""
        return rk4_step(self._derivative, state, command - self._offset, self.dt)

    def linearize(self, state: Array, commands: Array) -> Linearization:
        """Roll out, with the exact Jacobians of every RK4 step."""
        n = self.command_size
        partials = []
        velocities = []

        def derivative(stage: Array, torque: Array) -> Array:
            velocity = stage[n:]
            net = self._after_friction(torque, velocity)
            acceleration, partial = self.links.acceleration_partials(stage[:n], velocity, net)
            partials.append(partial)
            velocities.append(velocity)
            return np.concatenate((velocity, acceleration))

        states = np.empty((len(commands), 2 * n))
        for index, torque in enumerate(commands - self._offset):
            states[index] = state = rk4_step(derivative, state, torque, self.dt)

        saturation = np.tanh(np.array(velocities) * self._sharpness)
        slopes = self._damping + self._friction * self._sharpness * (1 - saturation**2)
        stages = stage_jacobians(np.array(partials), slopes)
        return Linearization(states, *rk4_jacobians(stages, self.dt))

    def stiff_joints(self) -> list[str]:
        """Name the joints whose damping is too strong for RK4 at this `dt`."""
        unstable = self._damping * self.mobility * self.dt > STABILITY_LIMIT
        return np.array(self.description.joints)[unstable].tolist()

    def _torque(self, position: Array, velocity: Array, acceleration: Array) -> Array:
        rigid = self.links.torque(position, velocity, acceleration)
        return rigid - self._after_friction(-self._offset, velocity)

    def _derivative(self, state: Array, torque: Array) -> Array:
        velocity = state[self.command_size :]
        net = self._after_friction(torque, velocity)
        acceleration = self.links.acceleration(state[: self.command_size], velocity, net)
        return np.concatenate((velocity, acceleration))

    def _after_friction(self, torque: Array, velocity: Array) -> Array:
        if self._has_damping:
            torque = torque - self._damping * velocity
        if self._has_friction:
            torque = torque - self._friction * np.tanh(velocity * self._sharpness)
        return torque
