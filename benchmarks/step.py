"""The cost of what an MPC asks for: a step under a plan, and its margins.

The yardstick is the dynamics underneath: a call of Pinocchio's `computeABADerivatives` for each of
the four RK4 stages of each step. All are timed in turns, a second of motion at a time.
"""

import tempfile
from pathlib import Path
from time import process_time

import numpy as np
import pinocchio

from benchmarks.plans import HORIZON, calibrated, unfamiliar
from benchmarks.plants import plants
from drpp_ros import Predictor
from drpp_ros.simulation.mujoco_plant import MujocoArm

_ROWS_A_TURN = 50
_TICK = 1e-3  # s


def yardstick(predictor, log):
    """Return a function of a row."""
    model = predictor.model.description.model
    data = model.createData()

    def run(row):
        position, velocity = np.split(log.measured[row], 2)
        torque = log.command[row]
        for _ in range(4 * HORIZON):
            pinocchio.computeABADerivatives(model, data, position, velocity, torque)

    return run


def mujoco_rollout(predictor, log, tick):
    """Step the bare URDF over the horizon in MuJoCo, without friction or a delay."""
    description = predictor.model.description
    arm = MujocoArm(description.urdf, description.joints, tick)
    ticks = round(predictor.model.dt / tick)

    def run(row):
        arm.place(log.measured[row])
        for command in log.command[row : row + HORIZON]:
            arm.tick(command, ticks)

    return run


def planned_step(predictor, log, replanning=0.0, jacobians=False):
    """Predict under the coming commands. `replanning` changes the later ones at every step."""
    axes = np.eye(predictor.model.state_size)
    changes = np.random.default_rng(0).normal(size=(len(log.time), HORIZON, len(axes) // 2))
    changes[:, 0] = 0
    changes *= replanning

    def run(row):
        plan = log.command[row : row + HORIZON] + changes[row]
        prediction = predictor.step(log.time[row], log.measured[row], log.command[row], plan)
        if prediction:
            prediction.margin(axes)
            return jacobians and prediction.state_jacobians
        return None

    return run


def ratios(runs, rows):
    """Return each run's median over the turns of its time over the first run's, and that time."""
    times = []
    for first in range(0, rows - _ROWS_A_TURN, _ROWS_A_TURN):
        marks = [process_time()]
        for run in runs.values():
            for row in range(first, first + _ROWS_A_TURN):
                run(row)
            marks.append(process_time())
        times.append(np.diff(marks))
    times = np.array(times[1:]) / _ROWS_A_TURN
    return dict(zip(runs, np.median(times / times[:, :1], axis=0), strict=True)), times[:, 0].mean()


def tables():
    """Yield the ratios for each arm."""
    rows = []
    for name, make in plants().items():
        plant = make(1)
        with tempfile.TemporaryDirectory() as folder:
            config, log = calibrated(plant, Path(folder), 1)
            settings = Predictor(config).settings
        log = unfamiliar(plant, log, 1, duration=20)
        runs = {
            "Yardstick": yardstick(Predictor(settings), log),
            "Step and margins": planned_step(Predictor(settings), log),
            "With Jacobians": planned_step(Predictor(settings), log, jacobians=True),
            "Replanned every step": planned_step(Predictor(settings), log, replanning=0.1),
            "MuJoCo, 20 ms ticks": mujoco_rollout(Predictor(settings), log, settings.dt),
            "MuJoCo, 1 ms ticks": mujoco_rollout(Predictor(settings), log, _TICK),
        }
        found, unit = ratios(runs, len(log.time) - HORIZON)
        cells = [f"{value:.1f}" for value in found.values()]
        rows.append([f"{name}, {len(plant.home)} joints", f"{1e6 * unit:.0f} us", *cells[1:]])
    yield "Ten planned steps, over the yardstick", ["Arm", *runs], rows
