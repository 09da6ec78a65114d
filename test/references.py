"""Slow, independent answers from conic solvers. Each takes plain matrices, with the identity drift metric."""

import cvxpy as cp
import numpy as np


def _solved(objective, constraints):
    problem = cp.Problem(objective, constraints)
    problem.solve(cp.CLARABEL)
    assert problem.status == cp.OPTIMAL
    return problem.value


def _score(size, cost):
    return -(size * np.log(2 * np.pi) + cost) / 2


def algorithm_2(covariance, gamma0, gamma1, gamma2):
    """The paper's Eig-DRPP: one convex program for each choice of the worst axis. Returns its value too."""
    values, axes = np.linalg.eigh(covariance)
    costs = 2 * np.sqrt(gamma0 * min(gamma1, gamma2) * values) + gamma0
    results = []
    for worst in range(len(values)):
        p = cp.Variable(len(values))
        cost = -cp.sum(cp.log(p)) + gamma2 * values @ p + costs[worst] * p[worst]
        results.append(
            (
                _solved(cp.Minimize(cost), [cp.multiply(costs, p) <= costs[worst] * p[worst]]),
                p.value,
            )
        )
    cost, precisions = min(results, key=lambda result: result[0])
    return axes / precisions @ axes.T, _score(len(values), cost)


def best_gaussian(covariance, gamma0, gamma1, gamma2):
    """The semidefinite program over all precision matrices. Returns the covariance and its value."""
    size = len(covariance)
    p, s1, s2 = cp.Variable((size, size), symmetric=True), cp.Variable(), cp.Variable()
    block = cp.bmat([[s1 * np.linalg.inv(covariance), -p], [-p, s2 * np.eye(size) - p]])
    cost = (
        -cp.log_det(p) + gamma2 * cp.trace(p @ covariance) + min(gamma1, gamma2) * s1 + gamma0 * s2
    )
    value = _solved(cp.Minimize(cost), [(block + block.T) / 2 >> 0])
    return np.linalg.inv(p.value), _score(size, value)


def worst_case_score(predicted, covariance, gamma0, gamma1, gamma2):
    """The worst expected score of any Gaussian, from the primal relaxation in `[a, b] [a, b]'`."""
    size, p = len(covariance), np.linalg.inv(predicted)
    z = cp.Variable((2 * size, 2 * size), PSD=True)
    constraints = [
        cp.trace(np.linalg.inv(covariance) @ z[:size, :size]) <= min(gamma1, gamma2),
        cp.trace(z[size:, size:]) <= gamma0,
    ]
    penalty = _solved(
        cp.Maximize(cp.trace(p @ (2 * z[:size, size:] + z[size:, size:]))), constraints
    )
    return _score(
        size, np.linalg.slogdet(predicted)[1] + gamma2 * np.trace(p @ covariance) + penalty
    )


def random_covariance(rng, size):
    root = rng.normal(size=(size, size))
    return root @ root.T / size + 0.2 * np.eye(size)
