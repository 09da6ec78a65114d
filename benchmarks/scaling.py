"""How the cost of a state, with its prediction and its scoring, grows with joints and horizon."""

import itertools

import numpy as np

from benchmarks.samples import best_times, chain_urdf
from drpp_ros import Predictor, PredictorSettings

JOINTS = (2, 6, 12, 20, 30)
HORIZONS = (1, 3, 10, 30, 100)


def _stepper(joints, horizon):
    settings = PredictorSettings(robot_description=chain_urdf(joints), dt=0.01, horizon=horizon)
    predictor = Predictor(settings)
    times = itertools.count(0.0, settings.dt)
    state = np.zeros(2 * joints)
    command = predictor.model.torque(state, np.zeros(joints))

    def step():
        predictor.step(next(times), state, command)

    for _ in range(horizon):  # Until every step is being scored.
        step()
    return step, max(1, 30 // horizon)


def tables():
    """Yield each cost as a multiple of that for six joints and one step."""
    steppers = {case: _stepper(*case) for case in itertools.product(JOINTS, HORIZONS)}
    times = best_times(steppers, rounds=10)
    unit = times[6, 1]
    rows = []
    for joints in JOINTS:
        cells = [f"{times[joints, horizon] / unit:.1f}" for horizon in HORIZONS]
        rows.append([joints, *cells])
    title = f"Cost of `Predictor.step`, over the {1e6 * unit:.0f} us of six joints and one step"
    yield title, ["Joints", *(f"Horizon {horizon}" for horizon in HORIZONS)], rows
