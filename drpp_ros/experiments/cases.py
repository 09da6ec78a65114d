"""The paper's cases: many runs of one predictor against one system."""

from typing import Any, NamedTuple

import numpy as np

from drpp_ros.core.ambiguity import AmbiguitySet
from drpp_ros.core.arrays import Array, outer
from drpp_ros.core.bounds import value_bounds
from drpp_ros.core.regions import gaussian_radius
from drpp_ros.core.solution import score_and_distance, solve
from drpp_ros.core.variances import METHODS
from drpp_ros.models.robot import Robot
from drpp_ros.settings.parameter_file import load_settings
from drpp_ros.settings.simulator import SimulatorSettings
from drpp_ros.simulation.control import lqr
from drpp_ros.simulation.systems import Adversary, System, shaped_noise

STEPS = 32
CONFIDENCE = 0.9
_DIVERGED = 1e6  # Past this, rounding would soon swallow the noise.


class PaperRandomSystem:
    """The paper's random linear system, as written. It sometimes leaves its own ambiguity set.

    It adds `0.3 alpha1` to `A[0, 1]` and `0.3 alpha2` to `B[0, 1]`, and shifts the noise by
    `0.5 alpha3`. Every alpha is uniform on [-1, 1], drawn once for each run, or at each step if
    `varying`.

    Attributes:
        drift: The model error of the last step, for the oracle. `shift` is its noise mean.
    """

    drift: Array
    shift: Array

    def __init__(self, ambiguity: AmbiguitySet, rng: np.random.Generator, varying: bool) -> None:
        self._ambiguity = ambiguity
        self._rng = rng
        self._varying = varying
        self._alphas: Array | None = None

    def deviation(self, state: Array, command: Array, gamma0: Array, covariance: Array) -> Array:
        """Draw `b + w` for a stack of runs."""
        if self._varying or self._alphas is None:
            self._alphas = self._rng.uniform(-1, 1, (len(state), 4))
        alphas = self._alphas
        self.shift = 0.5 * alphas[:, 2:]
        self.drift = np.zeros_like(state)
        self.drift[:, 0] = 0.3 * (alphas[:, 0] * state[:, 1] + alphas[:, 1] * command[:, 1])
        standard = self._rng.standard_normal(state.shape)
        noise = shaped_noise(self._ambiguity, self.shift, self._ambiguity.gamma2, standard)
        return self.drift + noise

    def left_the_set(self, gamma0: Array) -> Array:
        """Tell for each run whether its last step lay outside the ambiguity set."""
        precision = np.linalg.inv(self._ambiguity.covariance)
        shift_size = (self.shift @ precision * self.shift).sum(1)
        drift_size = (self.drift**2).sum(1)
        return (shift_size > self._ambiguity.gamma1) | (drift_size > gamma0)

    def oracle(self, nominal_mean: Array) -> tuple[Array, Array]:
        """Return the true mean and covariance of the last step."""
        second_moment = self._ambiguity.gamma2 * self._ambiguity.covariance
        return nominal_mean + self.drift + self.shift, second_moment - outer(self.shift)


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


class CaseResult(NamedTuple):
    """What came of a case.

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


def run_case(experiment: str, case: Case, runs: int, seed: int, one_axis: bool) -> CaseResult:
    """Run a case. With the same seed, every method meets the same random numbers."""
    settings = load_settings(SimulatorSettings, "linear" if experiment == "linear" else "paper")
    model = Robot.of(settings).model
    size = model.state_size
    ambiguity = settings.ambiguity(size)
    rng = np.random.default_rng(seed)
    system: System = PaperRandomSystem(ambiguity, rng, case.mode == "random_varying")
    adversary = None
    if case.mode == "adversarial":
        system = Adversary(ambiguity, rng, "gaussian", one_axis)
        adversary = "paper" if one_axis else "exact"
    is_oracle = case.method == "oracle"
    policy = lqr(model, np.zeros(size)) if case.control == "lqr" else None

    state = start = np.tile(settings.initial_state or np.zeros(size), (runs, 1))
    alive = np.ones(runs, bool)
    scores, distances, worst_scores, paper_scores, outside_set = np.zeros((5, runs, STEPS))
    first_run = []
    for step in range(STEPS):
        command = policy(state) if policy else np.zeros((runs, model.command_size))
        with np.errstate(all="ignore"):
            mean = model.step(state, command)
        alive &= np.abs(mean).max(1) <= _DIVERGED
        mean[~alive] = 0.0

        gamma0 = settings.drift_bound(state, command)
        solution = solve(ambiguity, gamma0, "nominal" if is_oracle else case.method)
        covariance = solution.covariance
        worst_scores[:, step] = solution.worst_case_score
        paper_scores[:, step] = solution.paper_score

        state = mean + system.deviation(state, command, gamma0, covariance)
        if isinstance(system, PaperRandomSystem):
            outside_set[:, step] = system.left_the_set(gamma0)
            if is_oracle:
                mean, covariance = system.oracle(mean)
        scores[:, step], distances[:, step] = score_and_distance(state - mean, covariance)
        first_run.append([each[0].copy() for each in (state, mean, covariance)])

    def average(values: Array) -> float | None:
        return float(values[alive].mean()) if alive.any() else None

    by_run = scores[alive].mean(1)
    bounds = value_bounds(ambiguity, settings.gamma0)
    record = {
        **case._asdict(),
        "mean_score": average(scores),
        "standard_error": float(by_run.std() / np.sqrt(len(by_run))) if alive.any() else None,
        "coverage": average(distances <= gaussian_radius(size, CONFIDENCE)),
        "worst_case_score": None if is_oracle else average(worst_scores),
        "paper_worst_case_score": None if is_oracle else average(paper_scores),
        "upper_bound": bounds.upper,
        "lower_bound": bounds.lower,
        "paper_lower_bound": bounds.paper_lower,
        "outside_set": average(outside_set),
        "runs": runs,
        "steps": STEPS,
        "diverged": int((~alive).sum()),
        "seed": seed,
        "adversary": adversary,
    }
    running_mean = scores[alive].cumsum(1) / np.arange(1, STEPS + 1)
    states, means, covariances = map(np.array, zip(*first_run, strict=True))
    return CaseResult(case, record, running_mean, np.vstack([start[0], states]), means, covariances)
