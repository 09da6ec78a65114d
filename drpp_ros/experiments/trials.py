"""Many runs of one predictor against one system."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from drpp_ros.core.arrays import Array, outer
from drpp_ros.core.bounds import value_bounds
from drpp_ros.core.regions import gaussian_radius
from drpp_ros.core.solution import score_and_distance, solve
from drpp_ros.core.variances import METHODS
from drpp_ros.experiments.paper_system import PaperRandomSystem
from drpp_ros.models.robot import Robot
from drpp_ros.settings.parameter_file import load_settings
from drpp_ros.settings.simulator import SimulatorSettings
from drpp_ros.simulation.control import lqr
from drpp_ros.simulation.systems import Adversary

STEPS = 32
CONFIDENCE = 0.9
_DIVERGED = 1e6  # Past this, rounding would soon swallow the noise.


class Case(NamedTuple):
    """One predictor in one scenario."""

    mode: str
    control: str
    method: str


def cases(experiment: str) -> list[Case]:
    """List the cases of `linear` or `manipulator`. The oracle exists only where the system is not reactive."""
    if experiment == "manipulator":
        return [Case("adversarial", "zero", method) for method in METHODS]
    return [
        Case(mode, control, method)
        for control in ("zero", "lqr")
        for mode in ("random_fixed", "random_varying", "adversarial")
        for method in (*METHODS, *["oracle"] * (mode != "adversarial"))
    ]


@dataclass(frozen=True)
class Trial:
    """The outcome of a case.

    Attributes:
        record: Its entry in `results.json`.
        running_mean: `[runs, steps]`, the mean score so far, of the runs that did not diverge.
        states: `[steps + 1, d]` for the first run, with its `means` and `covariances`.
    """

    case: Case
    record: dict[str, Any]
    running_mean: Array
    states: Array
    means: Array
    covariances: Array


def run_trial(experiment: str, case: Case, runs: int, seed: int, one_axis: bool) -> Trial:
    """Run a case. With the same seed, every method meets the same random numbers."""
    settings = load_settings(SimulatorSettings, "linear" if experiment == "linear" else "paper")
    model, rng = Robot.of(settings).model, np.random.default_rng(seed)
    ambiguity, size = settings.ambiguity(model.state_size), model.state_size
    system = (
        Adversary(ambiguity, rng, "gaussian", one_axis)
        if case.mode == "adversarial"
        else PaperRandomSystem(ambiguity, rng, case.mode == "random_varying")
    )
    policy = lqr(model, np.zeros(size)) if case.control == "lqr" else None
    state = np.tile(settings.initial_state or np.zeros(size), (runs, 1))
    scores, distances, stated, paper, outside = np.zeros((5, runs, STEPS))
    alive, states, means, covariances = np.ones(runs, bool), [state[0]], [], []

    for step in range(STEPS):
        command = policy(0.0, state) if policy else np.zeros((runs, model.command_size))
        with np.errstate(all="ignore"):
            mean = model.step(state, command)
        alive &= np.abs(mean).max(1) <= _DIVERGED
        mean[~alive] = 0.0
        gamma0 = settings.drift_bound(state, command)
        solution = solve(ambiguity, gamma0, "nominal" if case.method == "oracle" else case.method)
        covariance, stated[:, step], paper[:, step] = (
            solution.covariance,
            solution.worst_case_score,
            solution.paper_score,
        )
        state = mean + system.deviation(state, command, gamma0, covariance)
        if isinstance(system, PaperRandomSystem):
            shift_size = (system.shift @ np.linalg.inv(ambiguity.covariance) * system.shift).sum(1)
            outside[:, step] = (shift_size > ambiguity.gamma1) | ((system.drift**2).sum(1) > gamma0)
            if case.method == "oracle":
                mean = mean + system.drift + system.shift
                covariance = ambiguity.gamma2 * ambiguity.covariance - outer(system.shift)
        scores[:, step], distances[:, step] = score_and_distance(state - mean, covariance)
        states.append(state[0].copy())
        means.append(mean[0].copy())
        covariances.append(covariance[0].copy())

    def average(values: Array) -> float | None:
        return float(values[alive].mean()) if alive.any() else None

    bounds, judged = value_bounds(ambiguity, settings.gamma0), case.method != "oracle"
    record = {
        **case._asdict(),
        "mean_score": average(scores),
        "standard_error": float(scores[alive].mean(1).std() / np.sqrt(alive.sum()))
        if alive.any()
        else None,
        "coverage": average(distances <= gaussian_radius(size, CONFIDENCE)),
        "worst_case_score": average(stated) if judged else None,
        "paper_worst_case_score": average(paper) if judged else None,
        "upper_bound": bounds.upper,
        "lower_bound": bounds.lower,
        "paper_lower_bound": bounds.paper_lower,
        "outside_set": average(outside),
        "runs": runs,
        "steps": STEPS,
        "diverged": int((~alive).sum()),
        "seed": seed,
        "adversary": ("paper" if one_axis else "exact") if case.mode == "adversarial" else None,
    }
    running_mean = scores[alive].cumsum(1) / np.arange(1, STEPS + 1)
    return Trial(case, record, running_mean, *map(np.array, (states, means, covariances)))
