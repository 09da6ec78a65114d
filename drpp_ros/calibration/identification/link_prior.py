"""The links' inertial parameters: what the URDF says of them, and how they enter the torque.

A link has Pinocchio's ten parameters, in its joint's frame: the mass, the first moment, and the
inertia about the origin as xx, xy, yy, xz, yz, zz. The torque is linear in them. They belong to a
real body exactly if its pseudo-inertia, the integral of `[x, 1] [x, 1]'` over the mass, is positive
definite.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np
import pinocchio

from drpp_ros.core.arrays import Array
from drpp_ros.inputs.motion import SmoothedMotion
from drpp_ros.models.description import Description
from drpp_ros.models.links import BODY_SIZE

_STATIC_SIZE = 4  # Only the mass and the first moment have weight.
_URDF_ERROR = 0.25  # How far off a link is expected to be, relative to itself.
_LEAST_RADIUS = 0.04  # Of the arm's length. No link is known more finely than that.
_SMALLEST_MOMENT = 1e-6  # Relative to the link's expected error.
_LEAST_SIZE = 0.15  # Of the arm's length. A wrist's frames may all lie in one point.
# These are a link's RMS radius about its centre, over its size. A thin rod has 0.29.
_IMPOSSIBLE = 1.5
_DOUBTFUL = 0.6
_USUAL = 0.35


class ToolSize(NamedTuple):
    """The size of an unknown tool, as shares of the arm's mass and of its length."""

    mass: float
    radius: float


USUAL_TOOL = ToolSize(mass=0.1, radius=0.08)
HEAVY_TOOL = ToolSize(mass=0.7, radius=0.2)


def _pseudo_inertia(link: Array) -> Array:
    mass, x, y, z, xx, xy, yy, xz, yz, zz = link
    half_trace = (xx + yy + zz) / 2
    return np.array(
        [
            [half_trace - xx, -xy, -xz, x],
            [-xy, half_trace - yy, -yz, y],
            [-xz, -yz, half_trace - zz, z],
            [x, y, z, mass],
        ]
    )


PSEUDO_INERTIA = np.array([_pseudo_inertia(unit) for unit in np.eye(BODY_SIZE)])
_FROM_PSEUDO_INERTIA = np.linalg.pinv(PSEUDO_INERTIA.reshape(BODY_SIZE, -1))


def joint_ids(description: Description) -> list[int]:
    """Return Pinocchio's number for each modelled joint."""
    return [description.model.getJointId(name) for name in description.joints]


def link_settings(links: Array) -> dict[str, Array]:
    """Turn parameters `[n, 10]` into the settings that describe the links."""
    bodies = [pinocchio.Inertia.FromDynamicParameters(link) for link in links]
    return {
        "link_mass": np.array([body.mass for body in bodies]),
        "link_centre": np.array([body.lever for body in bodies]),
        "link_inertia": np.array([body.inertia[np.triu_indices(3)] for body in bodies]),
    }


class LinkPrior:
    """What is believed of the links before any motion is seen.

    An error is measured against the link's own mass and extent, so the belief depends on neither
    the frames nor the size of the arm. A link at the end may also carry an unknown tool.

    Attributes:
        oversized: The links whose tensors are too large for their size, and are not believed.
        urdf: `[n, 10]`, as the URDF has them, but with those tensors made smaller.
        centre: The same, changed just enough to be physically possible.
        interior: Links that are well inside what is possible.
        covariance: `[n, 10, 10]`, of each link's error.
    """

    def __init__(self, description: Description, tool: ToolSize = USUAL_TOOL) -> None:
        model = description.model
        ids = joint_ids(description)
        length = _length(description)
        radii = np.array([_relative_radius(model, index, length) for index in ids])
        # One placeholder is seldom alone, though a heavy link hides its own.
        self.oversized = radii > (_DOUBTFUL if radii.max() > _IMPOSSIBLE else _IMPOSSIBLE)
        bodies = [model.inertias[index].copy() for index in ids]
        for body, radius in compress(zip(bodies, radii, strict=True), self.oversized):
            body.inertia = body.inertia * (_USUAL / radius) ** 2
        self.urdf = np.array([body.toDynamicParameters() for body in bodies])
        ends = np.array([index not in list(model.parents) for index in ids])

        masses = np.maximum(self.urdf[:, 0], 0)
        usual_mass = masses.mean() or 1.0
        centres = []
        interiors = []
        covariances = []
        for body, at_end in zip(bodies, ends, strict=True):
            # A link without a mass was left out of the URDF, and may weigh as much as any.
            mass = body.mass if body.mass > 1e-4 * usual_mass else usual_mass / _URDF_ERROR
            blur = _ball(mass, body.lever, _LEAST_RADIUS * length)
            possible = _made_possible(body) + _SMALLEST_MOMENT * blur
            extent = (possible + blur) / 2
            covariance = _URDF_ERROR**2 * _relative_covariance(extent)
            if at_end:
                tool_mass = tool.mass * usual_mass * len(bodies)
                radius = tool.radius * length
                covariance += _relative_covariance(_ball(tool_mass, body.lever, radius))
            centres.append(possible)
            interiors.append(extent)
            covariances.append(covariance)
        self.centre = np.reshape(centres, (len(ids), -1)) @ _FROM_PSEUDO_INERTIA
        self.interior = np.reshape(interiors, (len(ids), -1)) @ _FROM_PSEUDO_INERTIA
        self.covariance = np.array(covariances)

    def cost(self, links: Array) -> float:
        """Return how unlikely these links `[n, 10]` are: half their squared distance."""
        errors = (links - self.centre)[..., None]
        return float(np.sum(errors * np.linalg.solve(self.covariance, errors))) / 2


def _length(description: Description) -> float:
    """Return roughly how far the arm reaches from its first joint, in metres."""
    model = description.model
    reach = np.zeros(model.njoints)
    for index in range(1, model.njoints):
        if parent := model.parents[index]:
            reach[index] = reach[parent] + np.linalg.norm(model.jointPlacements[index].translation)
    levers = [np.linalg.norm(body.lever) for body in model.inertias]
    return float(np.max((reach + levers)[1:])) or 1.0


def _relative_radius(model: pinocchio.Model, index: int, length: float) -> float:
    """Return `sqrt(trace(I) / 2 m)` over the link's size, as its frames and its centre show it."""
    body = model.inertias[index]
    joints = zip(model.jointPlacements, model.parents, strict=True)
    places = [place for place, parent in joints if parent == index]
    places.append(model.jointPlacements[index])  # A link may reach back to the joint before.
    places += [frame.placement for frame in model.frames if frame.parentJoint == index]
    points = [2 * body.lever, *(place.translation for place in places)]
    size = max(*np.linalg.norm(points, axis=1), _LEAST_SIZE * length)
    square = np.trace(body.inertia) / (2 * body.mass) if body.mass > 0 else 0.0
    return float(np.sqrt(max(square, 0.0)) / size)


def _ball(mass: float, centre: Array, radius: float) -> Array:
    """Return the pseudo-inertia of a mass with this standard deviation along each axis."""
    point = np.append(centre, 1)
    return mass * (np.outer(point, point) + np.diag([radius**2] * 3 + [0]))


def _made_possible(body: pinocchio.Inertia) -> Array:
    """Return a body's pseudo-inertia, with any negative moment about its centre raised to zero."""
    sizes, axes = np.linalg.eigh(np.trace(body.inertia) / 2 * np.eye(3) - body.inertia)
    pseudo_inertia = _ball(max(body.mass, 0.0), body.lever, 0.0)
    pseudo_inertia[:3, :3] += (axes * np.maximum(sizes, 0)) @ axes.T
    return pseudo_inertia


def _relative_covariance(pseudo_inertia: Array) -> Array:
    """Return the covariance of a link's parameters that are each as uncertain as they are large."""
    entries = np.kron(pseudo_inertia, pseudo_inertia)
    return _FROM_PSEUDO_INERTIA.T @ entries @ _FROM_PSEUDO_INERTIA


class LinkRegressor:
    """How the links' parameters enter each row of the torque, for any gravity."""

    def __init__(self, description: Description, motion: SmoothedMotion) -> None:
        self._count = len(description.joints)
        inertial = []
        static = []
        for cells, window in motion.by_piece():
            position = motion.position[cells]
            moving = regressor(
                description, position, motion.velocity[cells], motion.acceleration[cells]
            )
            inertial.append(window @ moving.reshape(len(position), -1))
            static.append(window @ _static_regressor(description, position))
        shape = (-1, self._count, self._count)
        self._inertial = np.concatenate(inertial).reshape(*shape, BODY_SIZE)
        self._static = np.concatenate(static).reshape(*shape, _STATIC_SIZE, 3)

    def columns(self, gravity: Array) -> Array:
        """Return `[N, n, 10 n]`, the torque for a unit of each parameter."""
        columns = self._inertial.copy()
        columns[..., :_STATIC_SIZE] += np.tensordot(self._static, gravity, 1)
        return columns.reshape(len(columns), self._count, -1)

    def inertial_torque(self, links: Array) -> Array:
        """Return `[N, n]`, the torque that these links need without gravity."""
        return np.tensordot(self._inertial, links, 2)

    def weight(self, links: Array) -> Array:
        """Return `[N, n, 3]`, the torque that holds these links against a unit of gravity."""
        per_moment = self._static.reshape(len(self._static), self._count, -1, 3)
        return links[:, :_STATIC_SIZE].ravel() @ per_moment


def regressor(
    description: Description,
    position: Array,
    velocity: Array,
    acceleration: Array,
    gravity: tuple[float, ...] = (0.0, 0.0, 0.0),
) -> Array:
    """Return Pinocchio's regressor at each row as `[rows, joint, link, 10]`, in our order."""
    model = description.model.copy()
    model.gravity = pinocchio.Motion(np.array(gravity), np.zeros(3))
    data = model.createData()
    count = len(description.joints)
    signals = (each[:, description.to_tree].copy() for each in (position, velocity, acceleration))
    columns = np.empty((len(position), count, count * BODY_SIZE))
    for row, sample in enumerate(zip(*signals, strict=True)):
        columns[row] = pinocchio.computeJointTorqueRegressor(model, data, *sample)
    by_link = columns.reshape(-1, count, count, BODY_SIZE)
    return by_link[:, description.from_tree][:, :, description.from_tree]


def _static_regressor(description: Description, position: Array) -> Array:
    rest = np.zeros_like(position)
    by_axis = [
        regressor(description, position, rest, rest, tuple(axis))[..., :_STATIC_SIZE].copy()
        for axis in np.eye(3)
    ]
    return np.stack(by_axis, axis=-1).reshape(len(position), -1)
