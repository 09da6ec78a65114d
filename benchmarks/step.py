"""The cost of what an MPC asks for: a step under a new plan, with its Jacobians and margins.

The yardstick is the dynamics underneath: a call of Pinocchio's `computeABADerivatives` for each of
the four RK4 stages of each step. All are timed in turns, a second of motion at a time, by the CPU
time of this process.
"""

import os
import tempfile
from importlib.util import find_spec
from pathlib import Path
from time import process_time
from unittest.mock import patch

import numpy as np
import pinocchio

from benchmarks.plans import HORIZON, calibrated, unfamiliar
from benchmarks.plants import BundledPlant, independent, plants
from benchmarks.samples import drpp
from drpp_ros import Predictor

_ROWS_A_TURN = 50
_DURATION = 20  # s
_REPLANNING = 0.01  # Of the spread of each command.


def yardstick(model, log):
    """Return a function of a row, as the next three do."""
    links = model.description.model
    data = links.createData()

    def run(row):
        position, velocity = np.split(log.measured[row], 2)
        torque = log.command[row]
        for _ in range(4 * HORIZON):
            pinocchio.computeABADerivatives(links, data, position, velocity, torque)

    return run


def replanned_step(predictor, log):
    """Predict under the coming commands. All but the first are changed at every step."""
    axes = np.eye(predictor.model.state_size)
    changes = np.random.default_rng(0).normal(size=(len(log.time), HORIZON, len(axes) // 2))
    changes[:, 0] = 0
    changes *= _REPLANNING * log.command.std(0)

    def run(row):
        plan = log.command[row : row + HORIZON] + changes[row]
        predictor.observe(log.time[row], log.measured[row])
        prediction = predictor.commit(plan)
        return prediction and (prediction.margin(axes), prediction.state_jacobians)

    return run


def our_rollout(model, log):
    """Roll out with Jacobians, under the recorded commands and the delay's split of each step."""
    previous = np.roll(log.command, 1, axis=0)
    commands = np.stack([previous, log.command], axis=1) if model.switch else log.command
    return lambda row: model.linearize(log.measured[row], commands[row : row + HORIZON])


def crocoddyl_rollout(model, log):
    """Run `calc` and `calcDiff` of RK4 steps of the same links, without friction or costs."""
    import crocoddyl

    state = crocoddyl.StateMultibody(model.to_pinocchio())
    parts = crocoddyl.ActuationModelFull(state), crocoddyl.CostModelSum(state)
    dynamics = crocoddyl.DifferentialActionModelFreeFwdDynamics(state, *parts)
    step = crocoddyl.IntegratedActionModelRK(dynamics, crocoddyl.RKType.four, model.dt)
    end = crocoddyl.IntegratedActionModelEuler(dynamics, 0.0)
    problem = crocoddyl.ShootingProblem(log.measured[0], [step] * HORIZON, end)
    problem.nthreads = 1
    points = []
    for row in range(len(log.time) - HORIZON):  # Converted ahead, so that this is not timed.
        states, commands = crocoddyl.StdVec_VectorXs(), crocoddyl.StdVec_VectorXs()
        states.extend(list(log.measured[row : row + HORIZON + 1]))
        commands.extend(list(log.command[row : row + HORIZON]))
        points.append((states, commands))
    return lambda row: (problem.calc(*points[row]), problem.calcDiff(*points[row]))


def predictor_on(path, config):
    """Return a predictor on the `compiled` or the `plain` path, with its choice made for good."""
    with patch.dict(os.environ, DRPP_COMPILE="wait" if path == "compiled" else "off"):
        predictor = Predictor(config)
        status = predictor.model.kernel.status
    if not status.startswith(path):
        raise RuntimeError(f"the rollout is {status}")
    return predictor


def times(runs, rows):
    """Return `{name: [the seconds for a row, in each turn]}`. The first turn is left out."""
    turns = {name: [] for name in runs}
    for first in range(0, rows - _ROWS_A_TURN, _ROWS_A_TURN):
        for name, (mode, run) in runs.items():
            with patch.dict(os.environ, DRPP_COMPILE=mode):  # For a model that is learnt anew.
                start = process_time()
                for row in range(first, first + _ROWS_A_TURN):
                    run(row)
                turns[name].append((process_time() - start) / _ROWS_A_TURN)
    return {name: np.array(each[1:]) for name, each in turns.items()}


def measure(config, log, servo_config, servo_log):
    """Return the `times` of everything on one arm."""
    model = predictor_on("compiled", config).model
    runs = {"yardstick": ("off", yardstick(model, log))}
    for path, mode in (("compiled", "wait"), ("plain", "off")):
        runs[f"torque, {path}"] = mode, replanned_step(predictor_on(path, config), log)
        runs[f"servo, {path}"] = mode, replanned_step(predictor_on(path, servo_config), servo_log)
        runs[f"rollout, {path}"] = mode, our_rollout(predictor_on(path, config).model, log)
    if find_spec("crocoddyl"):
        runs["crocoddyl"] = "off", crocoddyl_rollout(model, log)
    return times(runs, len(log.time) - HORIZON)


def _servo_case(name, folder):
    """Return a calibration of the same arm behind a position loop, without efforts, and a run."""
    if name == "Bundled":
        plant = BundledPlant(1, command_interface="position")
    else:
        plant = independent("servo").ServoPlant(name.lower(), 1, "position")
    log = plant.record(30, seed=1)
    plant.write_csv(log._replace(effort=np.full_like(log.effort, np.nan)), folder / "servo.csv")
    options = "--urdf", plant.urdf, "--dt", 0.02, "--horizon", HORIZON
    drpp("calibrate", folder / "servo.csv", *options, "--out", folder / "servo.yaml")
    return folder / "servo.yaml", plant.record(_DURATION, seed=2)


def _table(title, measured, names, unit):
    rows = []
    for arm, found in measured.items():
        ratios = [f"{np.median(found[name] / found[unit]):.2f}" for name in names]
        rows.append([arm, f"{1e6 * np.median(found[unit]):.0f} us", *ratios])
    return title, ["Arm", *map(str.capitalize, (unit, *names))], rows


def tables():
    """Yield the step over the yardstick, and the rollout over Crocoddyl's."""
    measured = {}
    for name, make in plants().items():
        plant = make(1)
        with tempfile.TemporaryDirectory() as folder:
            config, log = calibrated(plant, Path(folder), 1)
            log = unfamiliar(plant, log, 1, _DURATION)
            found = measure(config, log, *_servo_case(name, Path(folder)))
        measured[f"{name}, {len(plant.home)} joints"] = found
    steps = ["torque, compiled", "torque, plain", "servo, compiled", "servo, plain"]
    yield _table("The replanned step with Jacobians and margins", measured, steps, "yardstick")
    unit = "crocoddyl" if find_spec("crocoddyl") else "yardstick"
    yield _table(
        "Ten steps with Jacobians", measured, ["rollout, compiled", "rollout, plain"], unit
    )
