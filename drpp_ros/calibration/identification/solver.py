"""Least squares under the condition that some small matrices stay positive definite.

A primal-dual interior-point method for

    minimise  x' H x / 2 - b' x   subject to   sum_k x[members[i, k]] basis[k] >= 0   for each i.

A 4 by 4 block keeps a link physically possible, and a 1 by 1 block keeps a number positive.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from drpp_ros.core.arrays import Array

_ROUNDING = 1e-14  # Added to a diagonal, relative to it, so that rounding leaves it definite.
_MOST_STEPS = 80
_TO_BOUNDARY = 0.95  # The share of the way to the boundary that one step may go.


class MatrixBlocks(NamedTuple):
    """Matrices of one size that are linear in the unknowns.

    Attributes:
        members: `[B, K]`, the unknowns of each block. No two blocks share one.
        basis: `[K, d, d]`, the symmetric matrix that each of them multiplies.
    """

    members: Array
    basis: Array

    @classmethod
    def positive(cls, index: Array) -> "MatrixBlocks":
        """Return the blocks that keep each of these unknowns positive."""
        return cls(index.reshape(-1, 1), np.ones((1, 1, 1)))

    def matrices(self, unknowns: Array) -> Array:
        """Return the blocks `[B, d, d]` at these unknowns."""
        return np.tensordot(unknowns[self.members], self.basis, 1)


def solve(
    hessian: Array,
    moment: Array,
    start: Array,
    conditions: Sequence[MatrixBlocks],
    tolerance: float,
) -> Array:
    """Return unknowns that meet the conditions strictly, within `tolerance` of the least cost.

    Args:
        hessian: `H`, positive definite.
        moment: `b`.
        start: Unknowns at which every block is positive definite.
        conditions: The blocks.
        tolerance: In the units of the cost.
    """
    free = _solve_positive(hessian, moment)
    conditions = [blocks for blocks in conditions if len(blocks.members)]
    if all(np.linalg.eigvalsh(blocks.matrices(free)).min() > 0 for blocks in conditions):
        return free

    order = sum(len(blocks.members) * len(blocks.basis[0]) for blocks in conditions)
    unknowns = start
    barrier = max((start - free) @ hessian @ (start - free), tolerance) / order
    duals = [barrier * np.linalg.inv(blocks.matrices(start)) for blocks in conditions]
    unmet = 1.0  # The share that is left of the first error in the condition of optimality.
    length = 0.5
    for _ in range(_MOST_STEPS):
        slacks = [blocks.matrices(unknowns) for blocks in conditions]
        gap = sum(np.sum(slack * dual) for slack, dual in zip(slacks, duals, strict=True))
        if gap < tolerance and unmet * barrier < tolerance:
            break
        # After a short step the point is off centre, so the next aims less far.
        aim = max((1 - length) ** 2, 0.03) * gap / order
        gradient = hessian @ unknowns - moment
        try:
            step, dual_steps = _newton_step(hessian, gradient, conditions, slacks, duals, aim)
            slack_steps = [blocks.matrices(step) for blocks in conditions]
            length = min(map(_longest_step, slacks + duals, slack_steps + dual_steps))
        except np.linalg.LinAlgError:  # Rounding allows no closer approach to the boundary.
            break
        unknowns = unknowns + length * step
        duals = [dual + length * change for dual, change in zip(duals, dual_steps, strict=True)]
        unmet *= 1 - length
    return unknowns


def _newton_step(
    hessian: Array,
    gradient: Array,
    conditions: Sequence[MatrixBlocks],
    slacks: list[Array],
    duals: list[Array],
    aim: float,
) -> tuple[Array, list[Array]]:
    """Step toward the point at which each block times its dual is `aim` times the identity."""
    curvature = hessian.copy()
    descent = -gradient
    inverses = [np.linalg.inv(slack) for slack in slacks]
    for (index, basis), inverse, dual in zip(conditions, inverses, duals, strict=True):
        flat = basis.reshape(len(basis), -1)
        weighted = inverse[:, None] @ basis @ dual[:, None]
        curvature[index[:, :, None], index[:, None]] += weighted.reshape(*index.shape, -1) @ flat.T
        descent[index] += aim * inverse.reshape(len(index), -1) @ flat.T
    step = _solve_positive(curvature, descent)

    dual_steps = []
    for blocks, inverse, dual in zip(conditions, inverses, duals, strict=True):
        product = inverse @ blocks.matrices(step) @ dual
        dual_steps.append(aim * inverse - dual - (product + product.swapaxes(1, 2)) / 2)
    return step, dual_steps


def _longest_step(matrices: Array, changes: Array) -> float:
    """Return how much of the changes, up to all, leaves the matrices safely positive definite."""
    whiten = np.linalg.inv(np.linalg.cholesky(matrices))
    steepest_fall = -np.linalg.eigvalsh(whiten @ changes @ whiten.swapaxes(1, 2)).min()
    return _TO_BOUNDARY / max(steepest_fall, _TO_BOUNDARY)


def _solve_positive(matrix: Array, vector: Array) -> Array:
    matrix = matrix + np.diag(_ROUNDING * matrix.diagonal())
    return cho_solve(cho_factor(matrix, check_finite=False), vector, check_finite=False)
