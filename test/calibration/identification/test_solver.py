"""The fit's solver against the semidefinite program in CVXPY."""

import cvxpy
import numpy as np
import pinocchio
import pytest
from numpy.testing import assert_allclose
from swinging_arm import arm_urdf, swing

from drpp_ros.calibration.identification import arm_regression
from drpp_ros.calibration.identification.arm_regression import Freedom
from drpp_ros.calibration.identification.equations import Equations
from drpp_ros.calibration.identification.link_prior import PSEUDO_INERTIA
from drpp_ros.calibration.identification.solver import MatrixBlocks, solve
from drpp_ros.inputs.motion import SmoothedMotion
from drpp_ros.models.description import Description


def assert_optimal(hessian, moment, start, conditions, tolerance):
    """Solve both ways, and return our solution. The conditions must cost something."""
    ours = solve(hessian, moment, start, conditions, tolerance)
    root = np.linalg.cholesky(hessian).T
    free = np.linalg.solve(hessian, moment)
    whitened = cvxpy.Variable(len(start))
    unknowns = free + np.linalg.inv(root) @ whitened
    constraints = [
        sum(unknowns[k] * matrix for k, matrix in zip(index, blocks.basis, strict=True)) >> 0
        for blocks in conditions
        for index in blocks.members
    ]
    least = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(whitened) / 2), constraints).solve(
        "CLARABEL"
    )
    assert least > 10 * tolerance
    cost = np.sum((root @ (ours - free)) ** 2) / 2
    assert cost == pytest.approx(least, abs=2 * tolerance, rel=1e-6)
    assert all(np.linalg.eigvalsh(blocks.matrices(ours)).min() > 0 for blocks in conditions)
    return ours


@pytest.mark.parametrize("seed", range(4))
def test_random_problems(seed):
    rng = np.random.default_rng(seed)
    columns = rng.normal(size=(40, 25)) * 10 ** rng.uniform(-1, 1, 25)
    ball = pinocchio.Inertia.FromSphere(1, 1).toDynamicParameters()
    start = np.concatenate([ball, ball, np.ones(5)])
    conditions = [
        MatrixBlocks(np.arange(20).reshape(2, 10), PSEUDO_INERTIA),
        MatrixBlocks.positive(np.arange(20, 23)),
    ]
    assert_optimal(columns.T @ columns, columns.T @ rng.normal(size=40), start, conditions, 1e-6)


def test_an_arm_whose_torques_ask_for_impossible_links(monkeypatch):
    recording = swing(4)
    with_negative_tool = recording._replace(torque=2 * recording.torque - swing(4, tool=1).torque)
    equations = Equations(
        Description(arm_urdf()), SmoothedMotion([with_negative_tool.segment()], 1000)
    )
    monkeypatch.setattr(arm_regression, "solve", assert_optimal)
    freedom = Freedom(0.1, np.ones(3), np.zeros(3))
    estimate = arm_regression.refine(equations, equations.urdf_estimate(), freedom)
    for link in estimate.links:
        body = pinocchio.Inertia.FromDynamicParameters(link)
        smallest, middle, largest = np.linalg.eigvalsh(body.inertia)
        assert body.mass > 0
        assert 0 < largest < smallest + middle


def test_the_pseudo_inertia_is_the_second_moment_of_the_mass():
    rng = np.random.default_rng(0)
    points = np.column_stack([rng.normal(size=(5, 3)), np.ones(5)])
    masses = rng.uniform(0.5, 2, 5)
    link = sum(
        pinocchio.Inertia(mass, point[:3], np.zeros((3, 3))).toDynamicParameters()
        for mass, point in zip(masses, points, strict=True)
    )
    assert_allclose(np.tensordot(link, PSEUDO_INERTIA, 1), points.T * masses @ points)
