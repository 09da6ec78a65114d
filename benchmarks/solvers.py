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
    values, origin = np.linalg.eigvalsh(ambiguity.covariance), np.zeros(ambiguity.dimension)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return eigvec_fixed_minmax(
            values, [lambda *_: gamma0, ambiguity.gamma1, ambiguity.gamma2], origin, origin
        )


def tables():
    """Yield the speed and the differences."""
    root = np.random.default_rng(0).normal(size=(12, 12))
    general, batch = (
        AmbiguitySet(root @ root.T / 12 + 0.1 * np.eye(12), 0.5, 3),
        np.linspace(0.1, 25, 1000),
    )
    calls = {
        "ppsds": (lambda: _theirs(general, 25.0), 1),
        "One `eig` solve": (lambda: solve(general, 25.0, "eig").covariance, 500),
        "One `exact` solve": (lambda: solve(general, 25.0, "exact").covariance, 100),
        "`eig` in a batch of 1,000, each": (lambda: solve(general, batch, "eig").covariance, 20),
        "Building an `AmbiguitySet`, once": (lambda: AmbiguitySet(general.covariance, 0.5, 3), 100),
    }
    times = best_times(calls)
    theirs = times.pop("ppsds")
    times["`eig` in a batch of 1,000, each"] /= len(batch)
    rows = [[name, f"{1e6 * time:.2f}", f"{theirs / time:,.0f}"] for name, time in times.items()]
    yield (
        f"d = 12, beside {1e3 * theirs:.0f} ms for `eigvec_fixed_minmax`",
        ["What", "Time, us", "Times faster"],
        rows,
    )

    cases = {
        "The paper's linear system": (LINEAR, (0.45, 4, 25)),
        "The paper's arm": (ARM, (0.005, 0.05)),
        "Random, d = 12": (general, (0.1, 25)),
        "Eigenvalues 1e-10 and 1e-4": (AmbiguitySet(np.diag([1e-10, 1e-4]), 0.5, 3), (1e-10,)),
    }
    rows = []
    for name, (ambiguity, radii) in cases.items():
        pairs = [(solve(ambiguity, gamma0, "eig"), _theirs(ambiguity, gamma0)) for gamma0 in radii]
        variance = max(
            np.abs(np.sort(other[0]) / ours.variances - 1).max() for ours, other in pairs
        )
        value = max(abs(other[1] - ours.paper_score) for ours, other in pairs)
        optimism = max(other[1] - ours.worst_case_score for ours, other in pairs)
        rows.append([name, f"{variance:.1e}", f"{value:.1e}", f"{optimism:.1e}"])
    header = [
        "Inputs",
        "Variances, relative",
        "Stated value, against `paper_score`",
        "Against the true worst case",
    ]
    yield "Largest differences of `ppsds` from `eig`", header, rows

    arm, ours, rng = (
        NLink(6, {"m": 0.8, "l": 0.5, "lc": 0.25}),
        PaperArm(),
        np.random.default_rng(0),
    )
    position, velocity = rng.normal(size=(2, 6))
    state = np.concatenate([position, velocity])
    bias = ours.torque(state, np.zeros(6))
    inertia = arm.M_numeric(position) / (ours.torque(state, np.eye(6)) - bias)
    their_bias = arm.g_numeric(position) + arm.C_numeric(position, velocity) @ velocity
    rows = [
        ["Gravity and coupling, largest difference", f"{np.abs(their_bias - bias).max():.1e}"],
        ["Inertia on the diagonal, ratio", f"{inertia.diagonal().mean():.3f}"],
        ["Inertia off the diagonal, ratio", f"{inertia[np.triu_indices(6, 1)].mean():.3f}"],
        ["Joint damping, which the paper lacks", arm.d[0]],
    ]
    yield "Its six-link arm against the paper's equations", ["Term", "Value"], rows
