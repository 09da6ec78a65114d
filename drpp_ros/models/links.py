"""The rigid bodies of an arm, through Pinocchio, in the order of `joints`."""

import copy
from collections.abc import Callable
from functools import partial

import numpy as np
import pinocchio

from drpp_ros.core.arrays import Array
from drpp_ros.errors import InputError
from drpp_ros.models.description import Description

PARAMETERS = 10
"""Of a rigid body: its mass, its first moment and its inertia. The dynamics are linear in them."""

_POSES = 4
_UPPER_TRIANGLE = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])


class Links:
    """`M(q) qdd + C(q, qd) qd + g(q) = torque`, without friction.

    Attributes:
        model: This object's own copy of the Pinocchio model.
        acceleration: The forward dynamics, from a position, a velocity and a torque.
        torque: The inverse dynamics, from a position, a velocity and an acceleration.
        weight: `g(q)`.
    """

    def __init__(self, description: Description) -> None:
        self._joints = description.joints
        self._to_tree = description.to_tree
        self._from_tree = description.from_tree
        self._in_order = isinstance(description.to_tree, slice)
        self.model = description.model.copy()
        self._bind()

    def set_rotors(self, inertia: Array) -> None:
        """Give each joint an inertia that turns with it alone."""
        self.model.armature = inertia[self._to_tree]

    def with_rotors(self, inertia: Array) -> "Links":
        """Return a copy with other rotors."""
        other = copy.copy(self)
        other.model = self.model.copy()
        other._bind()
        other.set_rotors(inertia)
        return other

    def set_gravity(self, gravity: Array) -> None:
        """Set gravity, in the root link's axes."""
        self.model.gravity = pinocchio.Motion(gravity, np.zeros(3))

    def set_bodies(self, masses: Array, centres: Array, inertias: Array) -> None:
        """Replace the body that each joint carries. `inertias` holds upper triangles, `[n, 6]`."""
        for joint, mass, centre, upper in zip(self._joints, masses, centres, inertias, strict=True):
            body = pinocchio.Inertia(float(mass), centre, upper[_UPPER_TRIANGLE])
            self.model.inertias[self.model.getJointId(joint)] = body

    @property
    def mass(self) -> float:
        """That of all the links that move."""
        return sum(each.mass for each in list(self.model.inertias)[1:])

    def weight_at(self, reach: float) -> float:
        """Return the torque in N m of all their weight at this distance: a scale for the arm."""
        return self.mass * 9.81 * reach

    def regressor(self, position: Array, velocity: Array, acceleration: Array) -> Array:
        """Return `[n, 10 n]`: the torques for each parameter, with the links in tree order."""
        tree = self._to_tree
        regressor = pinocchio.computeJointTorqueRegressor(
            self.model, self._data, position[tree], velocity[tree], acceleration[tree]
        )
        return regressor.reshape(len(position), -1)[self._from_tree]

    def acceleration_partials(
        self, position: Array, velocity: Array, torque: Array
    ) -> tuple[Array, Array]:
        """Return the acceleration, and `[3, n, n]`: its derivatives by the three arguments."""
        tree = self._to_tree
        partials = pinocchio.computeABADerivatives(
            self.model, self._data, position[tree], velocity[tree], torque[tree]
        )
        square = np.reshape(partials, (3, len(position), len(position)))
        if self._in_order:
            return self._data.ddq, square
        return self._data.ddq[self._from_tree], square[:, self._from_tree][..., self._from_tree]

    def inertia(self, position: Array) -> Array:
        """Return the mass matrix, with the rotors."""
        matrix = pinocchio.crba(self.model, self._data, position[self._to_tree])
        return self._square(matrix)

    def inverse_inertia(self, position: Array) -> Array:
        """Return the inverse of the mass matrix."""
        inverse = pinocchio.computeMinverse(self.model, self._data, position[self._to_tree])
        return self._square(inverse)

    def largest_mobility(self) -> Array:
        """Return each joint's acceleration for a unit of its own torque, at worst over some poses.

        Raises:
            InputError: If the mass matrix is singular.
        """
        mobility = np.zeros(len(self._joints))
        for position in np.random.default_rng(0).uniform(-1.5, 1.5, (_POSES, len(self._joints))):
            inertia = self.inertia(position)
            sizes, modes = np.linalg.eigh(inertia)
            if sizes[0] <= 1e-10 * sizes[-1]:
                name = self._joints[np.abs(modes[:, 0]).argmax()]
                raise InputError(
                    f"joint {name!r} moves no inertia, so the mass matrix is singular; give its "
                    "link an <inertial>, set `rotor_inertia`, or run `drpp calibrate`, "
                    "which fits one"
                )
            mobility = np.maximum(mobility, np.diag(np.linalg.inv(inertia)))
        return mobility

    def _square(self, matrix: Array) -> Array:
        square = matrix.reshape(len(self._joints), -1)
        return square if self._in_order else square[self._from_tree][:, self._from_tree]

    def _bind(self) -> None:
        self._data = self.model.createData()
        self.acceleration = self._in_our_order(pinocchio.aba)
        self.torque = self._in_our_order(pinocchio.rnea)
        self.weight = self._in_our_order(pinocchio.computeGeneralizedGravity)

    def _in_our_order(self, function: Callable[..., Array]) -> Callable[..., Array]:
        """Bind one of Pinocchio's functions from vectors to a vector. Usually the orders agree."""
        bound = partial(function, self.model, self._data)
        if self._in_order:
            return bound
        return lambda *vectors: bound(*(each[self._to_tree] for each in vectors))[self._from_tree]
