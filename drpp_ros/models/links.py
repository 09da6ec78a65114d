"""The rigid bodies of an arm, through Pinocchio, in the order of `joints`."""

from collections.abc import Callable
from functools import cache, cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np
import pinocchio

from drpp_ros.core.arrays import Array, diagonal
from drpp_ros.errors import InputError
from drpp_ros.models.description import Description
from drpp_ros.settings.system import SystemSettings

GRAVITY = 9.81  # m/s^2
BODY_SIZE = 10
"""A rigid body's mass, first moment and inertia. The dynamics are linear in these numbers."""

_POSES = 4
_UPPER_TRIANGLE = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])
_GEOMETRY_DIGITS = 12  # So that the cosine of a right angle is zero, and drops out of formulas.


class TreeJoint(NamedTuple):
    """The geometry of one joint.

    Attributes:
        place: Its place in `joints`.
        parent: That of the joint before it, or -1.
        rotation: With `translation`, its frame at position zero, in its parent's.
        axis: Its linear and angular velocity for a unit of speed, in its own frame.
    """

    place: int
    parent: int
    rotation: tuple[tuple[float, ...], ...]
    translation: tuple[float, ...]
    axis: tuple[float, ...]


class Links:
    """`M(q) qdd + C(q, qd) qd + g(q) = torque`, where `M` includes the rotors. It never changes.

    Args:
        description: Gives the order of the joints.
        model: The Pinocchio model, which nobody may change afterwards.

    Attributes:
        acceleration: The forward dynamics, from a position, a velocity and a torque.
        torque: The inverse dynamics, from a position, a velocity and an acceleration.
        weight: `g(q)`.
    """

    def __init__(self, description: Description, model: pinocchio.Model) -> None:
        self.model = model
        self._description = description
        self._to_tree = description.to_tree
        self._from_tree = description.from_tree
        self._in_order = isinstance(description.to_tree, slice)
        self._data = model.createData()
        self.acceleration = self._in_our_order(pinocchio.aba)
        self.torque = self._in_our_order(pinocchio.rnea)
        self.weight = self._in_our_order(pinocchio.computeGeneralizedGravity)

    @classmethod
    def stock(cls, description: Description, gravity: Array | None = None) -> "Links":
        """Return the URDF's links. `gravity` is in the root link's axes, by default down z."""
        model = description.model.copy()
        if gravity is not None:
            model.gravity = pinocchio.Motion(gravity, np.zeros(3))
        return cls(description, model)

    def identified(self, settings: SystemSettings) -> "Links":
        """Return a copy with the bodies that the settings give, if they give any."""
        model = self.model.copy()
        if settings.link_mass or settings.link_centre or settings.link_inertia:
            masses = settings.array("link_mass", model.nv).tolist()
            centres = settings.array("link_centre", model.nv, 3)
            inertias = settings.array("link_inertia", model.nv, 6)[:, _UPPER_TRIANGLE]
            for joint, *body in zip(
                self._description.joints, masses, centres, inertias, strict=True
            ):
                model.inertias[model.getJointId(joint)] = pinocchio.Inertia(*body)
        return Links(self._description, model)

    def with_rotors(self, inertia: Array) -> "Links":
        """Return a copy in which each joint has this inertia that turns with it alone."""
        model = self.model.copy()
        model.armature = inertia[self._to_tree]
        return Links(self._description, model)

    def with_body(self, link: int, parameters: Array) -> "Links":
        """Return a copy in which a link also carries a body. Both are as Pinocchio has them."""
        model = self.model.copy()
        total = model.inertias[link].toDynamicParameters() + parameters
        model.inertias[link] = pinocchio.Inertia.FromDynamicParameters(total)
        return Links(self._description, model)

    @property
    def mass(self) -> float:
        """That of all the links that move."""
        return sum(each.mass for each in list(self.model.inertias)[1:])

    @property
    def tree(self) -> tuple[TreeJoint, ...]:
        """The joints, each after its parent."""
        return _tree(self._description)

    @property
    def bodies(self) -> Array:
        """`[n, BODY_SIZE]`: the parameters of each joint's link."""
        in_tree_order = [each.toDynamicParameters() for each in list(self.model.inertias)[1:]]
        return np.array(in_tree_order)[self._from_tree]

    @property
    def gravity(self) -> Array:
        """In the root link's axes."""
        return self.model.gravity.linear.copy()

    def weight_at(self, reach: float) -> float:
        """Return the torque in N m of all their weight at this distance: a scale for the arm."""
        return self.mass * GRAVITY * reach

    def regressor(self, position: Array, velocity: Array, acceleration: Array) -> Array:
        """Return `[n, 10 n]`: the torques for each parameter, with the links in tree order."""
        tree = self._to_tree
        regressor = pinocchio.computeJointTorqueRegressor(
            self.model, self._data, position[tree], velocity[tree], acceleration[tree]
        )
        return regressor.reshape(len(position), -1)[self._from_tree]

    def acceleration_partials(self, position: Array, velocity: Array, torque: Array) -> Array:
        """Return `[3, N, n, n]`: the derivatives of `acceleration` at `N` points."""
        return self._partials(pinocchio.computeABADerivatives, position, velocity, torque)

    def torque_partials(self, position: Array, velocity: Array, acceleration: Array) -> Array:
        """Return the same for `torque`. The last is the mass matrix."""
        return self._partials(pinocchio.computeRNEADerivatives, position, velocity, acceleration)

    def inertia(self, position: Array) -> Array:
        """Return the mass matrix."""
        return self._square(pinocchio.crba(self.model, self._data, position[self._to_tree]))

    def inverse_inertia(self, position: Array) -> Array:
        """Return the inverse of the mass matrix."""
        configuration = position[self._to_tree]
        return self._square(pinocchio.computeMinverse(self.model, self._data, configuration))

    @cached_property
    def largest_inverse_inertia(self) -> Array:
        """Each joint's acceleration for a unit of its own torque, at most, over some poses.

        Raises:
            InputError: If the mass matrix is singular.
        """
        inertias = np.array([self.inertia(position) for position in _poses(self.model.nv)])
        sizes = np.linalg.eigvalsh(inertias)
        singular = inertias[sizes[:, 0] <= 1e-10 * sizes[:, -1]]
        if len(singular):
            _, modes = np.linalg.eigh(singular[0])
            name = self._description.joints[np.abs(modes[:, 0]).argmax()]
            raise InputError(
                f"joint {name!r} moves no inertia, so the mass matrix is singular; give its "
                "link an <inertial>, set `rotor_inertia`, or run `drpp calibrate`, which fits one"
            )
        return diagonal(np.linalg.inv(inertias)).max(0)

    def _partials(self, function: Callable[..., tuple[Array, ...]], *arguments: Array) -> Array:
        rows, n = arguments[0].shape
        partials = np.empty((rows, 3, n, n))
        in_tree_order = (np.ascontiguousarray(each[:, self._to_tree]) for each in arguments)
        for row, point in enumerate(zip(*in_tree_order, strict=True)):
            partials[row].flat = function(self.model, self._data, *point)
        return partials.swapaxes(0, 1)[..., self._from_tree, :][..., self._from_tree]

    def _square(self, matrix: Array) -> Array:
        square = matrix.reshape(len(matrix), -1)
        return square if self._in_order else square[self._from_tree][:, self._from_tree]

    def _in_our_order(self, function: Callable[..., Array]) -> Callable[..., Array]:
        """Bind one of Pinocchio's functions from vectors to a vector. Usually the orders agree."""
        bound = partial(function, self.model, self._data)
        if self._in_order:
            return bound
        return lambda *vectors: bound(*(each[self._to_tree] for each in vectors))[self._from_tree]


@cache
def _poses(joints: int) -> Array:
    return np.random.default_rng(0).uniform(-1.5, 1.5, (_POSES, joints))


@lru_cache(maxsize=16)
def _tree(description: Description) -> tuple[TreeJoint, ...]:
    def rounded(values: Array) -> tuple[float, ...]:
        return tuple((np.round(values, _GEOMETRY_DIGITS) + 0.0).tolist())

    model = description.model
    data = model.createData()
    places = [-1, *map(description.joints.index, list(model.names)[1:])]
    joints = []
    for index in range(1, model.njoints):
        origin = model.jointPlacements[index]
        axes = pinocchio.computeJointJacobian(model, data, np.zeros(model.nq), index)
        rotation = tuple(map(rounded, origin.rotation))
        geometry = rotation, rounded(origin.translation), rounded(axes.reshape(6, -1)[:, index - 1])
        joints.append(TreeJoint(places[index], places[model.parents[index]], *geometry))
    return tuple(joints)
