"""Many runs of one predictor against one system."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from drpp_ros.core.ambiguity import AmbiguitySet
from drpp_ros.core.arrays import Array
from drpp_ros.core.bounds import value_bounds
from drpp_ros.core.regions import gaussian_radius
from drpp_ros.core.solution import score_and_distance, solve
from drpp_ros.core.variances import METHODS
from drpp_ros.experiments.paper_system import PaperRandomSystem
from drpp_ros.models.model import Model
from drpp_ros.models.robot import Robot
from drpp_ros.settings.parameter_file import load_settings
from drpp_ros.settings.simulator import SimulatorSettings
from drpp_ros.simulation.control import lqr
from drpp_ros.simulation.systems import Adversary, System

STEPS = 32
CONFIDENCE = 0.9
_DIVERGED = 1e6  # Past this, rounding would soon swallow the noise.


class Case(NamedTuple):
    """One predictor in one scenario."""

    mode: str
    control: str
    method: str


def cases(experiment: str) -> list[Case]:
    """List the cases of `linear` or `manipulator`. A system that reacts has no oracle."""
    if experiment == "manipulator":
        return [Case("adversarial", "zero", method) for method in METHODS]
    listed = []
    for control in ("zero", "lqr"):
        for mode in ("random_fixed", "random_varying"):
            listed += [Case(mode, control, method) for method in (*METHODS, "oracle")]
        listed += [Case("adversarial", control, method) for method in METHODS]
    return listed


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


class _Runs:
    """What happened at each step of each run, as `[runs, steps]`, and the path of the first."""

    def __init__(self, start: Array) -> None:
        shape = (len(start), STEPS)
        self.alive = np.ones(len(start), bool)
        self.scores = np.zeros(shape)
        self.distances = np.zeros(shape)
        self.worst_case_scores = np.zeros(shape)
        self.paper_scores = np.zeros(shape)
        self.outside_set = np.zeros(shape)
        self.states = [start[0]]
        self.means: list[Array] = []
        self.covariances: list[Array] = []

    def score(self, step: int, state: Array, mean: Array, covariance: Array) -> None:
        """Score a step's predictions by the states that came."""
        self.scores[:, step], self.distances[:, step] = score_and_distance(state - mean, covariance)
        self.states.append(state[0].copy())
        self.means.append(mean[0].copy())
        self.covariances.append(covariance[0].copy())

    def average(self, values: Array) -> float | None:
        """Return the mean over the runs that did not diverge, if there are any."""
        return float(values[self.alive].mean()) if self.alive.any() else None

    def standard_error(self) -> float | None:
        """Return the standard error of the mean score."""
        if not self.alive.any():
            return None
        by_run = self.scores[self.alive].mean(1)
        return float(by_run.std() / np.sqrt(len(by_run)))


def run_trial(experiment: str, case: Case, runs: int, seed: int, one_axis: bool) -> Trial:
    """Run a case. With the same seed, every method meets the same random numbers."""
    settings = load_settings(SimulatorSettings, "linear" if experiment == "linear" else "paper")
    model = Robot.of(settings).model
    ambiguity = settings.ambiguity(model.state_size)
    rng = np.random.default_rng(seed)
    system: System
    if case.mode == "adversarial":
        system = Adversary(ambiguity, rng, "gaussian", one_axis)
        adversary = "paper" if one_axis else "exact"
    else:
        system = PaperRandomSystem(ambiguity, rng, case.mode == "random_varying")
        adversary = None

    played = _play(case, settings, model, system, runs)
    record = _record(case, played, ambiguity, settings.gamma0)
    return Trial(
        case=case,
        record=record | {"seed": seed, "adversary": adversary},
        running_mean=played.scores[played.alive].cumsum(1) / np.arange(1, STEPS + 1),
        states=np.array(played.states),
        means=np.array(played.means),
        covariances=np.array(played.covariances),
    )


def _play(
    case: Case, settings: SimulatorSettings, model: Model, system: System, count: int
) -> _Runs:
    size = model.state_size
    ambiguity = settings.ambiguity(size)
    method = "nominal" if case.method == "oracle" else case.method
    policy = lqr(model, np.zeros(size)) if case.control == "lqr" else None
    state = np.tile(settings.initial_state or np.zeros(size), (count, 1))
    runs = _Runs(state)

    for step in range(STEPS):
        command = policy(0.0, state) if policy else np.zeros((count, model.command_size))
        with np.errstate(all="ignore"):
            mean = model.step(state, command)
        runs.alive &= np.abs(mean).max(1) <= _DIVERGED
        mean[~runs.alive] = 0.0

        gamma0 = settings.drift_bound(state, command)
        solution = solve(ambiguity, gamma0, method)
        covariance = solution.covariance
        runs.worst_case_scores[:, step] = solution.worst_case_score
        runs.paper_scores[:, step] = solution.paper_score

        state = mean + system.deviation(state, command, gamma0, covariance)
        if isinstance(system, PaperRandomSystem):
            runs.outside_set[:, step] = system.left_the_set(gamma0)
            if case.method == "oracle":
                mean, covariance = system.oracle(mean)
        runs.score(step, state, mean, covariance)
    return runs


def _record(case: Case, runs: _Runs, ambiguity: AmbiguitySet, gamma0: float) -> dict[str, Any]:
    bounds = value_bounds(ambiguity, gamma0)
    radius = gaussian_radius(ambiguity.dimension, CONFIDENCE)
    has_worst_case = case.method != "oracle"
    return {
        **case._asdict(),
        "mean_score": runs.average(runs.scores),
        "standard_error": runs.standard_error(),
        "coverage": runs.average(runs.distances <= radius),
        "worst_case_score": runs.average(runs.worst_case_scores) if has_worst_case else None,
        "paper_worst_case_score": runs.average(runs.paper_scores) if has_worst_case else None,
        "upper_bound": bounds.upper,
        "lower_bound": bounds.lower,
        "paper_lower_bound": bounds.paper_lower,
        "outside_set": runs.average(runs.outside_set),
        "runs": len(runs.alive),
        "steps": STEPS,
        "diverged": int((~runs.alive).sum()),
    }
