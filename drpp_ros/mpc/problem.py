"""The MPC's quadratic program, in deviations from a nominal motion."""

import warnings
from contextlib import suppress
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from drpp_ros.core.arrays import Array

UNBOUNDED = 1e6
_SOLVERS: dict[str, dict[str, float]] = {
    cp.OSQP: {"eps_abs": 1e-4, "eps_rel": 1e-6, "max_iter": 150},
    cp.CLARABEL: {},
}


class Terms(NamedTuple):
    """The data of one solve, for `H` steps and `n` joints.

    The decision is a change in each step's acceleration. That conditions the problem far better
    than torque does, on an arm whose inertias differ a hundredfold.

    Attributes:
        state_goal: `[H, 2n]`, the deviation that would follow the reference.
        acceleration_goal: `[H, n]`, likewise.
        state_low: `[H, 2n]`, the lowest deviation allowed. The other bounds are alike.
        inertia: `[H, n, n]`, from a change in acceleration to one in the command.
        wall_normal: `[H, 2n]`.
        wall_room: `[H]`.
    """

    state_goal: Array
    acceleration_goal: Array
    state_low: Array
    state_high: Array
    inertia: Array
    command_low: Array
    command_high: Array
    wall_normal: Array
    wall_room: Array


class Problem:
    """Parametrised and compiled once.

    OSQP starts each solve from the last solution. Where the arm presses on a constraint it can
    need thousands of iterations, so after 150 the interior-point solver Clarabel takes over.

    Inside, positions and velocities are scaled by `omega^2` and `omega` to accelerations. Then all
    weights are one, the unconstrained loop has the natural frequency `omega`, and OSQP is fast.
    """

    def __init__(self, horizon: int, joints: int, dt: float, omega: float) -> None:
        self._scale = np.repeat([omega**2, omega], joints)
        self._parameters = _parameters(horizon, joints)
        self._states = cp.Variable((horizon, 2 * joints))
        self._accelerations = cp.Variable((horizon, joints))
        terms = Terms(*self._parameters)
        cost = _distance(self._states, terms.state_goal)
        cost += _distance(self._accelerations, terms.acceleration_goal)
        constraints = [self._integration(omega * dt), *self._limits(terms)]
        # CVXPY keeps one compilation for each problem, so each solver gets a problem of its own.
        self._problems = {solver: cp.Problem(cp.Minimize(cost), constraints) for solver in _SOLVERS}
        for solver, problem in self._problems.items():
            problem.get_problem_data(solver, enforce_dpp=True)

    def solve(self, terms: Terms) -> Array | None:
        """Return the change in the accelerations, or `None` if no solution was found."""
        for parameter, value in zip(self._parameters, self._scaled(terms), strict=True):
            parameter.value = np.clip(value, -UNBOUNDED, UNBOUNDED).reshape(parameter.shape)
        for solver, problem in self._problems.items():
            with warnings.catch_warnings(), suppress(cp.SolverError):
                warnings.simplefilter("ignore")  # They are about inaccurate solutions, never used.
                problem.solve(solver, warm_start=True, **_SOLVERS[solver])
                if problem.status == cp.OPTIMAL:
                    return self._accelerations.value
        return None

    def _integration(self, step: float) -> cp.Constraint:
        """Tie the states to the accelerations. `step` is `dt` in the scaled units."""
        horizon, joints = self._accelerations.shape
        transition = np.kron([[1, step], [0, 1]], np.eye(joints))
        response = np.kron([[step**2 / 2], [step]], np.eye(joints))
        before = np.eye(horizon, k=-1) @ self._states
        return self._states == before @ transition.T + self._accelerations @ response.T

    def _limits(self, terms: Terms) -> list[cp.Constraint]:
        horizon, joints = self._accelerations.shape
        # Each step's acceleration, once for each row of that step's inertia.
        repeated = np.repeat(np.eye(horizon), joints, axis=0) @ self._accelerations
        commands = _row_products(terms.inertia, repeated)
        return [
            self._states >= terms.state_low,
            self._states <= terms.state_high,
            commands >= terms.command_low,
            commands <= terms.command_high,
            _row_products(terms.wall_normal, self._states) <= terms.wall_room,
        ]

    def _scaled(self, terms: Terms) -> Terms:
        scale = self._scale
        return terms._replace(
            state_goal=terms.state_goal * scale,
            state_low=terms.state_low * scale,
            state_high=terms.state_high * scale,
            wall_normal=terms.wall_normal * scale[0] / scale,
            wall_room=terms.wall_room * scale[0],
        )


def _parameters(horizon: int, joints: int) -> list[cp.Parameter]:
    """Return a parameter for each of the terms. CVXPY is fastest with stacks laid out by rows."""
    size = 2 * joints
    shapes = {
        "state_goal": (horizon, size),
        "acceleration_goal": (horizon, joints),
        "state_low": (horizon, size),
        "state_high": (horizon, size),
        "inertia": (horizon * joints, joints),
        "command_low": (horizon * joints,),
        "command_high": (horizon * joints,),
        "wall_normal": (horizon, size),
        "wall_room": (horizon,),
    }
    return [cp.Parameter(shapes[name], value=np.zeros(shapes[name])) for name in Terms._fields]


def _row_products(rows: Array, variable: cp.Expression) -> cp.Expression:
    return cp.sum(cp.multiply(rows, variable), axis=1)


def _distance(variable: cp.Expression, goal: Array) -> cp.Expression:
    """Return the squared distance from a goal, less a constant.

    The square is multiplied out. Otherwise the goal would enter an equality constraint, and OSQP 1
    turns down an update of the inequalities alone when those are not zero.
    """
    return cp.sum_squares(variable) - 2 * cp.sum(cp.multiply(goal, variable))
