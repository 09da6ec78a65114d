"""The MPC's quadratic program, in deviations from a nominal trajectory."""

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

    The decision is a change in each step's acceleration. That conditions the problem far better than
    torque does, on an arm whose inertias differ a hundredfold.

    Attributes:
        by_state: `[H, 2n, 2n]`.
        by_acceleration: `[H, 2n, n]`.
        inertia: `[H, n, n]`, from a change in acceleration to one in torque.
        state_goal: `[H, 2n]`, the deviation that would follow the reference.
        acceleration_goal: `[H, n]`, likewise.
        state_low: `[H, 2n]`, the lowest deviation allowed. The other bounds are alike.
        wall_normal: `[H, 2n]`.
        wall_room: `[H]`.
    """

    by_state: Array
    by_acceleration: Array
    inertia: Array
    state_goal: Array
    acceleration_goal: Array
    state_low: Array
    state_high: Array
    torque_low: Array
    torque_high: Array
    wall_normal: Array
    wall_room: Array


class Problem:
    """Parametrised and compiled once.

    OSQP starts each solve from the last solution. Where the arm presses on a constraint it can need
    thousands of iterations, so after 150 the interior-point solver Clarabel takes over.

    Inside, positions and velocities are scaled by `omega^2` and `omega` to accelerations. Then all
    weights are one, the unconstrained loop has the natural frequency `omega`, and OSQP converges fast.
    """

    def __init__(self, horizon: int, joints: int, omega: float) -> None:
        h, n, d = horizon, joints, 2 * joints
        self._scale = np.repeat([omega**2, omega], n)
        # CVXPY is fastest with matrices, so the stacks of matrices are stacked by rows.
        shapes = [
            (h * d, d),
            (h * d, n),
            (h * n, n),
            (h, d),
            (h, n),
            (h, d),
            (h, d),
            (h, n),
            (h, n),
            (h, d),
            (h,),
        ]
        self._parameters = [cp.Parameter(shape) for shape in shapes]
        terms = Terms(*self._parameters)
        states, self._accelerations = cp.Variable((h, d)), cp.Variable((h, n))

        self._states = states
        constraints = [
            states >= terms.state_low,
            states <= terms.state_high,
            cp.sum(cp.multiply(terms.wall_normal, states), axis=1) <= terms.wall_room,
        ]
        for k in range(h):
            rows, acceleration = slice(k * d, (k + 1) * d), self._accelerations[k]
            carried = terms.by_state[rows] @ states[k - 1] if k else 0
            torque = terms.inertia[k * n : (k + 1) * n] @ acceleration
            constraints += [
                states[k] == carried + terms.by_acceleration[rows] @ acceleration,
                torque >= terms.torque_low[k],
                torque <= terms.torque_high[k],
            ]
        # The squares are multiplied out. Otherwise the goals would enter equality constraints, and
        # OSQP 1 turns down an update of the inequalities alone when those are not zero.
        cost = sum(
            cp.sum_squares(variable) - 2 * cp.sum(cp.multiply(goal, variable))
            for variable, goal in (
                (states, terms.state_goal),
                (self._accelerations, terms.acceleration_goal),
            )
        )
        for parameter in self._parameters:
            parameter.value = np.zeros(parameter.shape)
        # CVXPY keeps one compilation for each problem, so each solver gets a problem of its own.
        self._problems = {solver: cp.Problem(cp.Minimize(cost), constraints) for solver in _SOLVERS}
        for solver, problem in self._problems.items():
            problem.get_problem_data(solver, enforce_dpp=True)

    def solve(self, terms: Terms) -> tuple[Array, Array] | None:
        """Return the deviations of the states and of the accelerations, or `None` if no solution was found."""
        scale = self._scale
        terms = terms._replace(
            by_state=terms.by_state * scale[:, None] / scale,
            by_acceleration=terms.by_acceleration * scale[:, None],
            state_goal=terms.state_goal * scale,
            state_low=terms.state_low * scale,
            state_high=terms.state_high * scale,
            wall_normal=terms.wall_normal * scale[0] / scale,
            wall_room=terms.wall_room * scale[0],
        )
        for parameter, value in zip(self._parameters, terms, strict=True):
            parameter.value = np.clip(value, -UNBOUNDED, UNBOUNDED).reshape(parameter.shape)
        for solver, problem in self._problems.items():
            with warnings.catch_warnings(), suppress(cp.SolverError):
                warnings.simplefilter(
                    "ignore"
                )  # They are about inaccurate solutions, which are not used.
                problem.solve(solver, warm_start=True, **_SOLVERS[solver])
                if problem.status == cp.OPTIMAL:
                    return self._states.value / scale, self._accelerations.value
        return None
