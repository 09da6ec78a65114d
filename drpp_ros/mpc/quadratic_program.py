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


class ProgramData(NamedTuple):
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


class QuadraticProgram:
    """Minimises `|x - state_goal|^2 + |a - acceleration_goal|^2`. It is compiled once.

    OSQP starts each solve from the last solution. Where the arm presses on a constraint it can
    need thousands of iterations, so after 150 the interior-point solver Clarabel takes over.

    Inside, positions and velocities are scaled by `omega^2` and `omega` to accelerations. Then all
    weights are one, the unconstrained loop has the natural frequency `omega`, and OSQP is fast.
    """

    def __init__(self, horizon: int, joints: int, dt: float, omega: float) -> None:
        self._scale = np.repeat([omega**2, omega], joints)
        self._parameters = data = _parameters(horizon, joints)
        self._states = cp.Variable((horizon, 2 * joints))
        self._accelerations = cp.Variable((horizon, joints))
        cost = _distance(self._states, data.state_goal)
        cost += _distance(self._accelerations, data.acceleration_goal)
        constraints = [self._integration(omega * dt), *self._limits(data)]
        # CVXPY keeps one compilation for each problem, so each solver gets a problem of its own.
        self._problems = {solver: cp.Problem(cp.Minimize(cost), constraints) for solver in _SOLVERS}
        for solver, problem in self._problems.items():
            problem.get_problem_data(solver, enforce_dpp=True)

    def solve(self, data: ProgramData) -> Array | None:
        """Return the change in the accelerations, or `None` if no solution was found."""
        parameters: tuple[cp.Parameter, ...] = self._parameters
        for parameter, value in zip(parameters, self._scaled(data), strict=True):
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

    def _limits(self, data: ProgramData) -> list[cp.Constraint]:
        horizon, joints = self._accelerations.shape
        # Each step's acceleration, once for each row of that step's inertia.
        repeated = np.repeat(np.eye(horizon), joints, axis=0) @ self._accelerations
        commands = _row_products(data.inertia, repeated)
        return [
            self._states >= data.state_low,
            self._states <= data.state_high,
            commands >= data.command_low,
            commands <= data.command_high,
            _row_products(data.wall_normal, self._states) <= data.wall_room,
        ]

    def _scaled(self, data: ProgramData) -> ProgramData:
        scale = self._scale
        return data._replace(
            state_goal=data.state_goal * scale,
            state_low=data.state_low * scale,
            state_high=data.state_high * scale,
            wall_normal=data.wall_normal * scale[0] / scale,
            wall_room=data.wall_room * scale[0],
        )


def _parameters(horizon: int, joints: int) -> ProgramData:
    """Return a parameter for each field. CVXPY is fastest with stacks laid out by rows."""

    def zeros(*shape: int) -> cp.Parameter:
        return cp.Parameter(shape, value=np.zeros(shape))

    return ProgramData(
        state_goal=zeros(horizon, 2 * joints),
        acceleration_goal=zeros(horizon, joints),
        state_low=zeros(horizon, 2 * joints),
        state_high=zeros(horizon, 2 * joints),
        inertia=zeros(horizon * joints, joints),
        command_low=zeros(horizon * joints),
        command_high=zeros(horizon * joints),
        wall_normal=zeros(horizon, 2 * joints),
        wall_room=zeros(horizon),
    )


def _row_products(rows: Array, variable: cp.Expression) -> cp.Expression:
    return cp.sum(cp.multiply(rows, variable), axis=1)


def _distance(variable: cp.Expression, goal: Array) -> cp.Expression:
    """Return the squared distance from a goal, less a constant.

    The square is multiplied out. Otherwise the goal would enter an equality constraint, and OSQP 1
    turns down an update of the inequalities alone when those are not zero.
    """
    return cp.sum_squares(variable) - 2 * cp.sum(cp.multiply(goal, variable))
