"""The solvers beside `ppsds`, the package of the paper's authors: speed, and agreement."""

import warnings

import numpy as np
from ppsds.dynamics.mechanical import NLink
from ppsds.probabilistic_predictor.drpp.additive_drift.conic_moment import eigvec_fixed_minmax

from benchmarks.samples import best_times
from drpp_ros import AmbiguitySet, solve
from drpp_ros.models.paper_arm import PaperArm

LINEAR = AmbiguitySet([[1, 0.5], [0.5, 1.5]], 0.5, 3)
ARM = AmbiguitySet(np.kron([[0.01, 0.005], [0.005, 0.015]], np.eye(6)), 0.005, 3)


def _theirs(ambiguity, gamma0):
    """Return their variances, and the value that they state."""
    values = np.linalg.eigvalsh(ambiguity.covariance)
    origin = np.zeros(ambiguity.dimension)
    gammas = [lambda *_: gamma0, ambiguity.gamma1, ambiguity.gamma2]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return eigvec_fixed_minmax(values, gammas, origin, origin)[:2]


def _speed_table(general):
    batch = np.linspace(0.1, 25, 1000)
    batched = "`eig` in a batch of 1,000, each"
    calls = {
        "ppsds": (lambda: _theirs(general, 25.0), 1),
        "One `eig` solve": (lambda: solve(general, 25.0, "eig").covariance, 500),
        "One `exact` solve": (lambda: solve(general, 25.0, "exact").covariance, 100),
        batched: (lambda: solve(general, batch, "eig").covariance, 20),
        "Building an `AmbiguitySet`, once": (lambda: AmbiguitySet(general.covariance, 0.5, 3), 100),
    }
    times = best_times(calls)
    theirs = times.pop("ppsds")
    times[batched] /= len(batch)
    rows = [[name, f"{1e6 * time:.2f}", f"{theirs / time:,.0f}"] for name, time in times.items()]
    title = f"d = 12, beside {1e3 * theirs:.0f} ms for `eigvec_fixed_minmax`"
    return title, ["What", "Time, us", "Times faster"], rows


def _differences(ambiguity, gamma0):
    ours = solve(ambiguity, gamma0, "eig")
    variances, value = _theirs(ambiguity, gamma0)
    relative = np.abs(np.sort(variances) / ours.variances - 1).max()
    return relative, abs(value - ours.paper_score), value - ours.worst_case_score


def _agreement_table(general):
    cases = {
        "The paper's linear system": (LINEAR, (0.45, 4, 25)),
        "The paper's arm": (ARM, (0.005, 0.05)),
        "Random, d = 12": (general, (0.1, 25)),
        "Eigenvalues 1e-10 and 1e-4": (AmbiguitySet(np.diag([1e-10, 1e-4]), 0.5, 3), (1e-10,)),
    }
    rows = []
    for name, (ambiguity, radii) in cases.items():
        largest = np.max([_differences(ambiguity, gamma0) for gamma0 in radii], axis=0)
        rows.append([name, *(f"{difference:.1e}" for difference in largest)])
    header = [
        "Inputs",
        "Variances, relative",
        "Stated value, against `paper_score`",
        "Against the true worst case",
    ]
    return "Largest differences of `ppsds` from `eig`", header, rows


def _arm_table():
    theirs = NLink(6, {"m": 0.8, "l": 0.5, "lc": 0.25})
    ours = PaperArm()
    position, velocity = np.random.default_rng(0).normal(size=(2, 6))
    state = np.concatenate([position, velocity])
    bias = ours.torque(state, np.zeros(6))
    their_bias = theirs.g_numeric(position) + theirs.C_numeric(position, velocity) @ velocity
    ratios = theirs.M_numeric(position) / (ours.torque(state, np.eye(6)) - bias)
    rows = [
        ["Gravity and coupling, largest difference", f"{np.abs(their_bias - bias).max():.1e}"],
        ["Inertia on the diagonal, ratio", f"{ratios.diagonal().mean():.3f}"],
        ["Inertia off the diagonal, ratio", f"{ratios[np.triu_indices(6, 1)].mean():.3f}"],
        ["Joint damping, which the paper lacks", theirs.d[0]],
    ]
    return "Its six-link arm against the paper's equations", ["Term", "Value"], rows


def tables():
    """Yield the speed and the differences."""
    root = np.random.default_rng(0).normal(size=(12, 12))
    general = AmbiguitySet(root @ root.T / 12 + 0.1 * np.eye(12), 0.5, 3)
    yield _speed_table(general)
    yield _agreement_table(general)
    yield _arm_table()
