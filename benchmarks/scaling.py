"""How the cost of a state, with its prediction and its scoring, grows with joints and horizon."""

import itertools

import numpy as np

from benchmarks.samples import best_times, chain_urdf
from drpp_ros import Predictor, PredictorSettings

JOINTS, HORIZONS = (2, 6, 12, 20, 30), (1, 3, 10, 30, 100)


def _stepper(joints, horizon):
    predictor = Predictor(
        PredictorSettings(robot_description=chain_urdf(joints), dt=0.01, horizon=horizon)
    )
    state, times = np.zeros(2 * joints), itertools.count(0.0, 0.01)
    command = predictor.model.torque(state, np.zeros(joints))

    def step():
        predictor.step(next(times), state, command)

    for _ in range(horizon):  # Until every step is being scored.
        step()
    return step, max(1, 30 // horizon)


def tables():
    """Yield each cost as a multiple of that for six joints and one step."""
    times = best_times(
        {case: _stepper(*case) for case in itertools.product(JOINTS, HORIZONS)}, rounds=10
    )
    rows = [
        [joints, *(f"{times[joints, horizon] / times[6, 1]:.1f}" for horizon in HORIZONS)]
        for joints in JOINTS
    ]
    title = (
        f"Cost of `Predictor.step`, over the {1e6 * times[6, 1]:.0f} us of six joints and one step"
    )
    yield title, ["Joints", *(f"Horizon {horizon}" for horizon in HORIZONS)], rows
