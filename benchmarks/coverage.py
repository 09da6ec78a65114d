"""Coverage at each step on the default arm, and what linearising it costs."""

import numpy as np

from drpp_ros import Predictor, PredictorSettings, solve
from drpp_ros.core.solution import score_and_distance
from drpp_ros.core.worst_case import worst_case
from drpp_ros.settings.parameter_file import load_settings
from drpp_ros.settings.simulator import SimulatorSettings
from drpp_ros.simulation.simulator import Simulator
from drpp_ros.simulation.systems import shaped_noise

STEPS = (1, 2, 5, 8, 10, 12, 15, 20, 30)
REGIONS = ("gaussian", "guaranteed")
DYNAMICS = ("arm", "linearised")
RUNS_PER_START = 20
STEPS_BETWEEN_STARTS = 25
PD_GAINS = np.hstack([900 * np.eye(6), 50 * np.eye(6)])


def _stopping_plan(arm, state, horizon):
    plan = np.empty((horizon, 6))
    for step in range(horizon):
        plan[step] = arm.torque(state, -16 * state[6:])
        state = arm.step(state, plan[step])
    return plan


def _errors(arm, start, plan, gain, noise):
    """Return `[dynamics, step, 12]`: the errors that a noise gives on the arm, and linearised."""
    means, by_state, by_command = arm.linearize(start, plan)
    errors = np.zeros((len(DYNAMICS), *noise.shape))
    state = start
    error = np.zeros(12)
    linear_error = np.zeros(12)
    for step, command in enumerate(plan):
        state = arm.step(state, command + gain @ error) + noise[step]
        error = state - means[step]
        linear_error = (by_state[step] + by_command[step] @ gain) @ linear_error + noise[step]
        errors[:, step] = error, linear_error
    return errors


def coverage(gains, horizon, runs, seed=0):
    """Return the coverage as `[region, dynamics, step]`, under feedback with these gains.

    Each run starts on the reference motion and plans to stop. Then the one-step worst case
    lasts for the whole horizon, with the same noise on the arm and on its linearisation.
    """
    rng = np.random.default_rng(seed)
    simulator = Simulator(load_settings(SimulatorSettings, "default"))
    arm = simulator.robot.model
    settings = load_settings(PredictorSettings, "default", horizon=horizon)
    ambiguity = settings.ambiguity(12)
    covariance = solve(ambiguity, settings.gamma0).covariance
    shift, drift = worst_case(ambiguity, settings.gamma0, covariance)

    hits = np.zeros((len(REGIONS), len(DYNAMICS), horizon))
    for _ in range(runs // RUNS_PER_START):
        for _ in range(STEPS_BETWEEN_STARTS):
            simulator.step(simulator.command())
        start = simulator.state
        plan = _stopping_plan(arm, start, horizon)
        gain = -arm.inertia(start[:6]) @ gains
        variants = [settings.replace(region=region, feedback_gain=gain) for region in REGIONS]
        predictions = [Predictor(each).step(0.0, start, plan[0], plan) for each in variants]
        for _ in range(RUNS_PER_START):
            standard = rng.standard_normal((horizon, 12))
            noise = drift + shaped_noise(ambiguity, shift, ambiguity.gamma2, standard)
            with np.errstate(all="ignore"):
                errors = _errors(arm, start, plan, gain, noise)
                for index, prediction in enumerate(predictions):
                    _, distances = score_and_distance(errors, prediction.covariance)
                    hits[index] += distances <= prediction.radius
    return hits / runs


def tables():
    """Yield coverage without and with feedback."""
    rows = []
    for feedback, gains in (("none", 0 * PD_GAINS), ("PD", PD_GAINS)):
        shares = coverage(gains, STEPS[-1], 1000)
        for region, by_dynamics in zip(REGIONS, shares, strict=True):
            for dynamics, by_step in zip(DYNAMICS, by_dynamics, strict=True):
                cells = [f"{by_step[step - 1]:.0%}" for step in STEPS]
                rows.append([feedback, region, dynamics, *cells])
    header = ["Feedback", "Region", "Dynamics", *STEPS]
    yield "Coverage of the 90% region by step, 1,000 runs", header, rows
