"""Rigid-body dynamics from a URDF, with what Pinocchio leaves to its user: friction and offsets."""

import numpy as np
import pinocchio
from numpy.typing import ArrayLike

from drpp_ros.core.arrays import Array, finite, non_negative
from drpp_ros.errors import InputError
from drpp_ros.models.description import Description
from drpp_ros.models.model import Linearization
from drpp_ros.models.rk4 import STABILITY_LIMIT, rk4_jacobians, rk4_step

_MIN_FRICTION_VELOCITY = 1e-3


class Arm:
    """One RK4 step of the equation below. The state is `[q, qd]` and the command is the torque `u`.

        (M(q) + diag(rotor_inertia)) qdd + C(q, qd) qd + g(q)
            = u - damping qd - friction tanh(qd / friction_velocity) - torque_offset

    Args:
        description: The robot.
        dt: The step in seconds.
        gravity_compensated: Leave `g` out, because the robot adds that torque to the command itself.
        damping: Viscous friction for each joint. By default, the URDF's.
        friction: Coulomb friction for each joint. By default, the URDF's.
        friction_velocity: The speed over which Coulomb friction builds up. By default, the lowest
            at which friction alone cannot reverse the joint within a step.
        rotor_inertia: Inertia that turns with each joint alone.
        torque_offset: A constant torque that each joint loses.

    Attributes:
        mobility: Each joint's acceleration per unit of its own torque, at worst over a few poses.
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
        self.description, self.dt = description, dt
        self.command_size = count = len(description.joints)
        self.state_size = 2 * count
        self._to_tree, self._from_tree = description.to_tree, description.from_tree

        def each(name: str, value: ArrayLike | None, default: Array) -> Array:
            return non_negative(name, default if value is None else value, (count,))

        zeros = np.zeros(count)
        self._model = description.model.copy()
        self._model.armature = each("rotor_inertia", rotor_inertia, zeros)[self._to_tree]
        if gravity_compensated:
            self._model.gravity = pinocchio.Motion.Zero()
        self._data = self._model.createData()
        self.mobility = self._largest_mobility()
        self._offset = finite(
            "torque_offset", zeros if torque_offset is None else torque_offset, (count,)
        )
        self._damping = each("damping", damping, description.damping)
        self._friction = each("friction", friction, description.friction)
        smooth = each(
            "friction_velocity", friction_velocity, self._friction * self.mobility * dt / 2
        )
        self._sharpness = 1 / np.maximum(smooth, _MIN_FRICTION_VELOCITY)
        self._viscous, self._coulomb = bool(self._damping.any()), bool(self._friction.any())

    def step(self, state: Array, command: Array) -> Array:
        """Return the next state."""
        return rk4_step(self._derivative, state, command - self._offset, self.dt)

    def linearize(self, state: Array, commands: Array) -> Linearization:
        """Roll out, with the exact Jacobians of every RK4 step."""
        n, to_tree = self.command_size, self._to_tree
        partials = np.empty((4 * len(commands), 3, n, n))
        velocities: list[Array] = []

        def derivative(x: Array, torque: Array) -> Array:
            position, velocity = x[:n], x[n:]
            partials[len(velocities)] = pinocchio.computeABADerivatives(
                self._model,
                self._data,
                position[to_tree],
                velocity[to_tree],
                self._after_friction(torque, velocity)[to_tree],
            )
            velocities.append(velocity)
            return np.concatenate((velocity, self._data.ddq[self._from_tree]))

        states = np.empty((len(commands), 2 * n))
        for index, torque in enumerate(commands - self._offset):
            states[index] = state = rk4_step(derivative, state, torque, self.dt)

        partials = partials[..., self._from_tree, :][..., self._from_tree]
        if self._viscous or self._coulomb:
            saturation = np.tanh(np.array(velocities) * self._sharpness)
            slopes = self._damping + self._friction * self._sharpness * (1 - saturation**2)
            partials[:, 1] -= partials[:, 2] * slopes[:, None, :]
        stages = np.zeros((len(partials), 2 * n, 3 * n))
        stages[:, :n, n : 2 * n] = np.eye(n)
        stages[:, n:] = partials.transpose(0, 2, 1, 3).reshape(-1, n, 3 * n)
        return Linearization(states, *rk4_jacobians(stages.reshape(-1, 4, 2 * n, 3 * n), self.dt))

    def torque(self, state: Array, acceleration: Array) -> Array:
        """Return the command that gives this acceleration: the inverse dynamics. Takes stacks too."""
        if state.ndim > 1:
            return np.array([self.torque(*row) for row in zip(state, acceleration, strict=True)])
        n, to_tree = self.command_size, self._to_tree
        position, velocity = state[:n], state[n:]
        rigid = pinocchio.rnea(
            self._model, self._data, position[to_tree], velocity[to_tree], acceleration[to_tree]
        )
        return rigid[self._from_tree] - self._after_friction(-self._offset, velocity)

    def inertia(self, position: Array) -> Array:
        """Return the mass matrix, with the rotors."""
        upper = np.triu(
            np.atleast_2d(pinocchio.crba(self._model, self._data, position[self._to_tree]))
        )
        return (upper + np.triu(upper, 1).T)[self._from_tree][:, self._from_tree]

    def inverse_inertia(self, position: Array) -> Array:
        """Return the acceleration that a unit of each torque adds."""
        inverse = pinocchio.computeMinverse(self._model, self._data, position[self._to_tree])
        return inverse.reshape(self.command_size, -1)[self._from_tree][:, self._from_tree]

    def stiff_joints(self) -> list[str]:
        """Name the joints whose damping is too strong for RK4 at this `dt`."""
        rates = self._damping * self.mobility * self.dt
        return [
            name
            for name, rate in zip(self.description.joints, rates, strict=True)
            if rate > STABILITY_LIMIT
        ]

    def _derivative(self, state: Array, torque: Array) -> Array:
        n, to_tree = self.command_size, self._to_tree
        velocity = state[n:]
        torque = self._after_friction(torque, velocity)
        acceleration = pinocchio.aba(
            self._model, self._data, state[:n][to_tree], velocity[to_tree], torque[to_tree]
        )
        return np.concatenate((velocity, acceleration[self._from_tree]))

    def _after_friction(self, torque: Array, velocity: Array) -> Array:
        if self._viscous:
            torque = torque - self._damping * velocity
        return (
            torque - self._friction * np.tanh(velocity * self._sharpness)
            if self._coulomb
            else torque
        )

    def _largest_mobility(self) -> Array:
        mobility = np.zeros(self.command_size)
        for position in np.random.default_rng(0).uniform(-1.5, 1.5, (4, self.command_size)):
            inertia = self.inertia(position)
            sizes, modes = np.linalg.eigh(inertia)
            if sizes[0] <= 1e-10 * sizes[-1]:
                name = self.description.joints[np.abs(modes[:, 0]).argmax()]
                raise InputError(
                    f"joint {name!r} moves no inertia, so the mass matrix is singular; give its link an "
                    "<inertial>, set `rotor_inertia`, or run `drpp calibrate`, which fits one"
                )
            mobility = np.maximum(mobility, np.diag(np.linalg.inv(inertia)))
        return mobility
