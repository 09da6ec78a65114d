"""Slow, independent answers from conic solvers, for plain matrices and no drift metric."""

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
    """The paper's Eig-DRPP and its value: a convex program for each choice of the worst axis."""
    values, axes = np.linalg.eigh(covariance)
    costs = 2 * np.sqrt(gamma0 * min(gamma1, gamma2) * values) + gamma0
    results = []
    for worst in range(len(values)):
        p = cp.Variable(len(values))
        cost = -cp.sum(cp.log(p)) + gamma2 * values @ p + costs[worst] * p[worst]
        is_worst = cp.multiply(costs, p) <= costs[worst] * p[worst]
        value = _solved(cp.Minimize(cost), [is_worst])
        results.append((value, p.value))
    cost, precisions = min(results, key=lambda result: result[0])
    return axes / precisions @ axes.T, _score(len(values), cost)


def best_gaussian(covariance, gamma0, gamma1, gamma2):
    """The covariance and the value of the semidefinite program over all precision matrices."""
    size = len(covariance)
    p = cp.Variable((size, size), symmetric=True)
    s1 = cp.Variable()
    s2 = cp.Variable()
    block = cp.bmat([[s1 * np.linalg.inv(covariance), -p], [-p, s2 * np.eye(size) - p]])
    noise_cost = -cp.log_det(p) + gamma2 * cp.trace(p @ covariance)
    cost = noise_cost + min(gamma1, gamma2) * s1 + gamma0 * s2
    value = _solved(cp.Minimize(cost), [(block + block.T) / 2 >> 0])
    return np.linalg.inv(p.value), _score(size, value)


def worst_case_score(predicted, covariance, gamma0, gamma1, gamma2):
    """The worst expected score of any Gaussian, by the primal relaxation in `[a, b] [a, b]'`."""
    size = len(covariance)
    p = np.linalg.inv(predicted)
    z = cp.Variable((2 * size, 2 * size), PSD=True)
    constraints = [
        cp.trace(np.linalg.inv(covariance) @ z[:size, :size]) <= min(gamma1, gamma2),
        cp.trace(z[size:, size:]) <= gamma0,
    ]
    penalty = cp.trace(p @ (2 * z[:size, size:] + z[size:, size:]))
    noise_cost = np.linalg.slogdet(predicted)[1] + gamma2 * np.trace(p @ covariance)
    return _score(size, noise_cost + _solved(cp.Maximize(penalty), constraints))


def random_covariance(rng, size):
    root = rng.normal(size=(size, size))
    return root @ root.T / size + 0.2 * np.eye(size)
