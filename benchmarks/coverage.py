"""Coverage at each step on the default arm, and what linearising it costs."""

import numpy as np

from drpp_ros import Predictor, PredictorSettings, solve
from drpp_ros.core.solution import score_and_distance
from drpp_ros.core.worst_case import worst_case
from drpp_ros.settings.parameter_file import load_settings
from drpp_ros.settings.simulator import SimulatorSettings
from drpp_ros.simulation.noise import shaped_noise
from drpp_ros.simulation.simulator import Simulator

STEPS = (1, 2, 5, 8, 10, 12, 15, 20, 30)


def coverage(feedback, horizon, runs, seed=0):
    """Return `[region, dynamics, step]`: the Gaussian and guaranteed regions, on the arm and on its linearisation.

    Each run starts on the reference motion and plans to stop. Then the one-step worst case
    lasts for the whole horizon, with the same noise on the arm and on its linearisation.
    """
    rng, simulator = (
        np.random.default_rng(seed),
        Simulator(load_settings(SimulatorSettings, "default")),
    )
    arm, settings = (
        simulator.robot.model,
        load_settings(PredictorSettings, "default", horizon=horizon),
    )
    ambiguity = settings.ambiguity(12)
    shift, drift = worst_case(
        ambiguity, settings.gamma0, solve(ambiguity, settings.gamma0).covariance
    )
    hits = np.zeros((2, 2, horizon))
    for _ in range(runs // 20):
        for _ in range(25):
            simulator.step(simulator.command())
        start = simulator.state
        plan = np.empty((horizon, 6))
        state = start
        for step in range(horizon):
            plan[step] = arm.torque(state, -16 * state[6:])
            state = arm.step(state, plan[step])
        gain = -arm.inertia(start[:6]) @ np.hstack([900 * np.eye(6), 50 * np.eye(6)]) * feedback
        predictions = [
            Predictor(settings.replace(region=region, feedback_gain=gain)).step(
                0.0, start, plan[0], plan
            )
            for region in ("gaussian", "guaranteed")
        ]
        means, by_state, by_command = arm.linearize(start, plan)
        for _ in range(20):
            noise = drift + shaped_noise(
                ambiguity, shift, ambiguity.gamma2, rng.standard_normal((horizon, 12))
            )
            errors, state, linear = np.zeros((2, horizon, 12)), start, np.zeros(12)
            for step in range(horizon):
                with np.errstate(all="ignore"):
                    state = (
                        arm.step(state, plan[step] + gain @ (state - [start, *means][step]))
                        + noise[step]
                    )
                linear = (by_state[step] + by_command[step] @ gain) @ linear + noise[step]
                errors[:, step] = state - means[step], linear
            for index, prediction in enumerate(predictions):
                with np.errstate(all="ignore"):
                    hits[index] += (
                        score_and_distance(errors, prediction.covariance)[1] <= prediction.radius
                    )
    return hits / runs


def tables():
    """Yield coverage without and with feedback."""
    rows = []
    for feedback in (False, True):
        shares = coverage(feedback, STEPS[-1], 1000)
        for region, by_dynamics in zip(("gaussian", "guaranteed"), shares, strict=True):
            for dynamics, values in zip(("arm", "linearised"), by_dynamics, strict=True):
                rows.append(
                    [
                        "PD" if feedback else "none",
                        region,
                        dynamics,
                        *(f"{values[h - 1]:.0%}" for h in STEPS),
                    ]
                )
    yield (
        "Coverage of the 90% region by step, 1,000 runs",
        ["Feedback", "Region", "Dynamics", *STEPS],
        rows,
    )
