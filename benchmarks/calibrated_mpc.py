"""The example MPC on MuJoCo arms that it knows only from a calibration.

Every arm gets the same treatment: 30 s of motion, `drpp calibrate` at 20 ms and horizon 10, and the
MPC's default settings. Errors and clearances are those of the true state.
"""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.closed_loop import tightening_of
from benchmarks.plans import calibrated
from benchmarks.plants import plants
from drpp_ros import Predictor
from drpp_ros.models.robot import Robot
from drpp_ros.mpc.controller import Mpc
from drpp_ros.settings.parameter_file import load_settings
from drpp_ros.settings.simulator import MpcSettings
from drpp_ros.simulation.control import Reference

SEEDS = range(1, 6)
DURATION = 20  # s
AMPLITUDE = 0.4  # rad
SHARE_BEYOND_THE_WALL = 0.35  # Of the time, for the reference.


class Outcome(NamedTuple):
    """One closed loop.

    Attributes:
        errors: `[steps, n]`, the positions less the reference.
        clearances: In m, at each step whose reference lies beyond the wall.
        coverage: Of the 90% region, by step.
    """

    errors: np.ndarray
    clearances: np.ndarray
    braking_steps: int
    coverage: np.ndarray


def free_motion(plant, config):
    """Return the MPC's settings for a swing of every joint about the plant's home."""
    swing = {"reference_centre": plant.home, "reference_amplitude": [AMPLITUDE] * len(plant.home)}
    return load_settings(MpcSettings, config, **swing)


def with_wall(settings, duration=DURATION):
    """Put a wall across the direction in which the reference moves the tool most."""
    robot = Robot.of(settings)
    positions, _, _ = Reference(settings, robot.model)(np.arange(0, duration, settings.dt))
    path = np.array([robot.kinematics.tool(position)[0] for position in positions])
    _, axes = np.linalg.eigh(np.cov(path.T))
    normal = axes[:, -1]
    if normal @ path[0] > np.median(path @ normal):
        normal = -normal  # The arm must start in front of it.
    offset = np.quantile(path @ normal, 1 - SHARE_BEYOND_THE_WALL)
    return settings.replace(wall_normal=normal, wall_offset=offset)


def run(plant, config, settings, duration=DURATION, margins="robust"):
    """Close the loop as the nodes do: the MPC sees only the last prediction's published arrays."""
    mpc = Mpc(settings)
    predictor = Predictor(config)
    rng = np.random.default_rng(0)
    plant.reset()
    tightening = None
    errors = []
    clearances = []
    statuses = []
    inside = [[] for _ in range(settings.horizon)]
    for time in np.arange(0, duration, settings.dt):
        state = plant.measure(rng)
        plan = mpc.plan(time, state, tightening)
        if tightening:
            statuses.append(plan.status)
        prediction = predictor.step(time, state, plan.commands[0], plan.commands)
        if prediction:
            mpc.observe(time, prediction.mean)
            tightening = tightening_of(prediction, margins, settings.risk)
        for score in predictor.scores:
            inside[score.step - 1].append(score.inside)

        wanted, _, _ = mpc.reference(time)
        errors.append(plant.state[: len(wanted)] - wanted)
        if mpc.is_pressing(time):
            clearances.append(mpc.wall.clearance(plant.state))
        plant.apply(plan.commands[0], round(1e3 * settings.dt))
    return Outcome(
        errors=np.array(errors),
        clearances=np.array(clearances),
        braking_steps=len(statuses) - statuses.count("tracking"),
        coverage=np.array([np.mean(each) for each in inside]),
    )


def row(plant, config):
    """Return the cells for one calibrated plant."""
    settings = free_motion(plant, config)
    free = run(plant, config, settings)
    pressed = run(plant, config, with_wall(settings))
    unguarded = run(plant, config, with_wall(settings), margins="none")
    return [
        f"{1e3 * np.sqrt(np.mean(free.errors**2)):.1f}",
        f"{1e3 * np.abs(free.errors).max():.1f}",
        f"{np.mean(pressed.clearances < 0):.1%}",
        f"{1e3 * pressed.clearances.mean():.2f}",
        f"{np.mean(unguarded.clearances < 0):.0%}",
        f"{pressed.coverage.min():.0%} to {pressed.coverage.max():.0%}",
        free.braking_steps + pressed.braking_steps,
    ]


HEADER = [
    "Arm",
    "Seed",
    "Tracking RMS, mrad",
    "Largest, mrad",
    "Wall broken",
    "Mean clearance, mm",
    "Broken without margins",
    "Coverage by step",
    "Braked",
]


def _rows(makers, seeds):
    with tempfile.TemporaryDirectory() as folder:
        for name, make in makers.items():
            for seed in seeds:
                plant = make(seed)
                config, _ = calibrated(plant, Path(folder), seed)
                yield [name, seed, *row(plant, config)]


def tables():
    """Yield a row for each arm and seed, and then the same for the rough plants."""
    yield "The MPC on a calibration", HEADER, list(_rows(plants(), SEEDS))
    yield "The same on rough plants", HEADER, list(_rows(plants(rough=True), SEEDS))
