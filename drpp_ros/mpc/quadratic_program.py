"""The MPC's quadratic program: the joints' accelerations, under linear constraints on their motion.

A motion is `[H, 3n]`. For each step, it holds `q` and `qd` at the end, and the constant `qdd`.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from drpp_ros.core.arrays import Array, apply

UNBOUNDED = 1e6
_FARTHEST = 1e5  # A solution beyond this is a rounding error of one that does not exist.


class Constraints(NamedTuple):
    """`normals @ motion <= limits` at each step. They are `[H, c, 3n]` and `[H, c]`."""

    normals: Array
    limits: Array


class QuadraticProgram:
    """Minimises `|omega^2 dq|^2 + |omega dqd|^2 + |dqdd|^2`, for the deviation from a goal.

    Without constraints, that gives a loop whose natural frequency is about `omega`. The cost never
    changes, so it is factored once. In the factor's coordinates `z`, it is `|z|^2`.
    """

    def __init__(self, horizon: int, joints: int, dt: float, omega: float) -> None:
        self._dt = dt
        self._weights = np.repeat([omega**2, omega, 1.0], joints)
        units = np.eye(horizon * joints).reshape(-1, horizon, joints)
        response = np.stack([integrate(np.zeros(2 * joints), each, dt) for each in units], axis=-1)
        basis, _ = np.linalg.qr(np.vstack(self._weights[:, None] * response))
        self._to_z = basis.T
        self._from_z = basis.reshape(response.shape) / self._weights[:, None]

    def solve(self, start: Array, goal: Array, constraints: Constraints) -> Array | None:
        """Return the best motion from a state, or `None` if none keeps the constraints."""
        coasting = integrate(start, np.zeros((len(goal), len(start) // 2)), self._dt)
        error = self._weights * (goal - coasting)
        unconstrained = coasting + self._from_z @ (self._to_z @ error.ravel())

        rows = constraints.normals @ self._from_z
        room = constraints.limits - apply(constraints.normals, unconstrained)
        is_bound = ~(room > UNBOUNDED / 10)
        z = nearest_point(rows[is_bound], room[is_bound])
        return None if z is None else unconstrained + self._from_z @ z


def nearest_point(rows: Array, room: Array) -> Array | None:
    """Return the shortest `z` with `rows @ z <= room`, or `None` if there is none.

    The dual of that problem is a non-negative least squares, whose residual points along `[z, -1]`.
    """
    if (room >= 0).all():
        return np.zeros(rows.shape[1])
    dual = -np.vstack([rows.T, room])
    target = np.append(np.zeros(rows.shape[1]), 1.0)
    try:
        multipliers, _ = nnls(dual, target)
    except (ValueError, RuntimeError):  # It was given a NaN, or did not converge.
        return None
    residual = dual @ multipliers - target
    return residual[:-1] / -residual[-1] if -residual[-1] > _FARTHEST**-2 else None


def integrate(start: Array, accelerations: Array, dt: float) -> Array:
    """Return the motion from a state under these accelerations."""
    position, velocity = start.reshape(2, -1)
    velocities = velocity + dt * accelerations.cumsum(0)
    positions = position + dt * (velocities - dt / 2 * accelerations).cumsum(0)
    return np.hstack([positions, velocities, accelerations])


def midpoints(motion: Array, dt: float) -> tuple[Array, Array]:
    """Return the state in the middle of each step, and the step's acceleration."""
    position, velocity, acceleration = np.hsplit(motion, 3)
    middle_velocity = velocity - dt / 2 * acceleration
    middle_position = position - dt / 4 * (velocity + middle_velocity)
    return np.hstack([middle_position, middle_velocity]), acceleration
