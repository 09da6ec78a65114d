"""Predictions under a plan, on MuJoCo arms whose true state is known.

Each arm is calibrated on 30 s of tracking. It then tracks another motion, with a random torque of
20% of the usual size added, and each prediction is given the coming commands as its plan.
"""

import tempfile
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from benchmarks.least_squares import PlainLeastSquares
from benchmarks.plants import plants
from benchmarks.samples import drpp
from drpp_ros import Predictor
from drpp_ros.models.model import linearize

HORIZON = 10
SEEDS = range(1, 6)
SETTLING = 1.0  # s
MOVING = 0.05  # rad/s


class Run(NamedTuple):
    """For each predicted row: the true error `[H, d]`, the 5% margins and the alarm.

    `coverage` is `[H]`, the share of the readings that the regions held.
    """

    rows: np.ndarray
    errors: np.ndarray
    margins: np.ndarray
    alarms: np.ndarray
    coverage: np.ndarray


def calibrated(plant, folder, seed, duration=30):
    """Record, calibrate, and return the file and the recording."""
    log = plant.record(duration, seed=seed)
    plant.write_csv(log, folder / "motion.csv")
    options = "--urdf", plant.urdf, "--dt", 0.02, "--horizon", HORIZON
    drpp("calibrate", folder / "motion.csv", *options, "--out", folder / "arm.yaml")
    return folder / "arm.yaml", log


def unfamiliar(plant, calibration_log, seed, duration=14):
    """Record a motion under torques unlike any in the calibration."""
    typical = np.sqrt((calibration_log.command**2).mean(0))
    return plant.record(duration, seed=100 + seed, dither=0.2 * typical)


def predict(config, log):
    """Predict along a recording."""
    predictor = Predictor(config)
    axes = np.eye(predictor.model.state_size)
    made = []
    hits = [[] for _ in range(HORIZON)]
    for row in range(len(log.time) - HORIZON):
        plan = log.command[row : row + HORIZON]
        prediction = predictor.step(log.time[row], log.measured[row], log.command[row], plan)
        if log.time[row] >= SETTLING:
            error = log.true[row + 1 : row + HORIZON + 1] - prediction.mean
            made.append((row, error, prediction.margin(axes, 0.05), predictor.alarm))
            for score in predictor.scores:
                hits[score.step - 1].append(score.inside)
    return Run(*map(np.array, zip(*made, strict=True)), np.array([np.mean(each) for each in hits]))


def over_constant_velocity(log, rows, last_errors):
    """Return the RMS error of the last step's velocities, over that of constant velocity."""
    joints = log.command.shape[1]
    coasting = log.true[rows + HORIZON] - log.measured[rows]
    return np.linalg.norm(last_errors[:, joints:]) / np.linalg.norm(coasting[:, joints:])


def most_broken(run):
    """Return how often the worst margin is broken, over steps, entries and both sides."""
    return max((side * run.errors > run.margins).mean(0).max() for side in (1, -1))


def tightness(run):
    """Return each entry's median margin at the last step, over the 90th percentile of its error."""
    usual_error = np.percentile(np.abs(run.errors[:, -1]), 90, axis=0)
    return np.median(run.margins[:, -1], axis=0) / usual_error


def least_squares_ratio(plant, calibration_log, log, rows):
    """Return the yardstick's figure, on every third row."""
    yardstick = PlainLeastSquares(plant.urdf, calibration_log)
    rows = rows[::3]
    ends = [
        yardstick.predict(log.measured[row], log.command[row - 1], log.command[row : row + HORIZON])
        for row in rows
    ]
    return over_constant_velocity(log, rows, log.true[rows + HORIZON] - ends)


def torque_effect_error(plant, config, log, run):
    """Return the 95th percentile of the relative error in a torque's effect on a moving joint.

    One joint's second planned torque is changed, and its velocity two steps later is compared.
    That takes a plant that can roll out from a saved state.
    """
    if not hasattr(plant, "rollout"):
        return np.nan
    joints = log.command.shape[1]
    change = 0.2 * log.command.std(0)
    predictor = Predictor(config)
    errors = []
    for row in range(run.rows[0] + 200):
        joint = row % joints
        entry = joints + joint
        plan = log.command[row : row + HORIZON].copy()
        plan[1, joint] += change[joint]
        prediction = predictor.step(log.time[row], log.measured[row], plan[0], plan)
        if row < run.rows[0]:
            continue
        changed = plant.rollout(log.saved[row], plan[:3])[:, entry]
        unchanged = log.true[row : row + 4, entry]
        if (np.sign(unchanged[0]) * np.append(changed, unchanged) > MOVING).all():
            usual = unchanged[-1] - run.errors[row - run.rows[0], 2, entry]
            effect = prediction.mean[2, entry] - usual
            errors.append(abs(effect / (changed[-1] - unchanged[-1]) - 1))
    return np.percentile(errors, 95)


def jacobian_errors(config, log):
    """Return how badly our Jacobians, and exact ones, predict a change the size of the friction.

    Each is the median, over some rows, of the relative error in the last step's velocities.
    """
    predictor = Predictor(config)
    model = predictor.model
    joints = model.command_size
    rng = np.random.default_rng(0)
    errors = []
    for row in range(50, len(log.time) - HORIZON, 12):
        start, plan = log.measured[row], log.command[row : row + HORIZON]
        change = predictor.settings.friction * rng.normal(size=plan.shape)
        true = (model.rollout(start, plan + change) - model.rollout(start, plan))[-1, joints:]
        for each in (model, SimpleNamespace(step=model.step)):
            effect = np.zeros(2 * joints)
            for _, a, b, du in zip(*linearize(each, start, plan), change, strict=True):
                effect = a @ effect + b @ du
            errors.append(np.linalg.norm(effect[joints:] - true) / np.linalg.norm(true))
    return np.median(np.reshape(errors, (-1, 2)), axis=0)


def measure(plant, config, calibration_log, log):
    """Return one seed's figures, by name."""
    run = predict(config, log)
    shuffled = predict(
        config, log._replace(command=np.random.default_rng(0).permutation(log.command))
    )
    midpoint, exact = jacobian_errors(config, log)
    return {
        "Error": over_constant_velocity(log, run.rows, run.errors[:, -1]),
        "Plain least squares": least_squares_ratio(plant, calibration_log, log, run.rows),
        "Shuffled torques": over_constant_velocity(log, run.rows, shuffled.errors[:, -1]),
        "Worst margin broken, %": 100 * most_broken(run),
        "Margin over error, median entry": np.median(tightness(run)),
        "Widest entry": tightness(run).max(),
        "Torque effect off by, %": 100 * torque_effect_error(plant, config, log, run),
        "Jacobians off by, %": 100 * midpoint,
        "Exact ones, %": 100 * exact,
    }


def tables():
    """Yield the figures of every seed."""
    rows = []
    for rough in (False, True):
        for name, make in plants(rough).items():
            for seed in SEEDS:
                with tempfile.TemporaryDirectory() as folder:
                    plant = make(seed)
                    config, calibration_log = calibrated(plant, Path(folder), seed)
                    log = unfamiliar(plant, calibration_log, seed)
                    figures = measure(plant, config, calibration_log, log)
                arm = f"Rough {name}" if rough else name
                rows.append([arm, seed, *(f"{value:.2g}" for value in figures.values())])
    yield "The plan test", ["Arm", "Seed", *figures], rows
