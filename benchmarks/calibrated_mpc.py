"""The example MPC on MuJoCo arms that it knows only from a calibration.

Every arm gets the same treatment: 30 s of motion, `drpp calibrate` at 20 ms and horizon 10, and the
MPC's default settings. Errors and clearances are those of the links' true state.

The rival of the margins is a constant back-off from the wall. It is chosen in hindsight for each
run, as the smallest that is broken no more often than the risk.
"""

from functools import partial
from itertools import product
from time import process_time
from typing import NamedTuple

import numpy as np

from benchmarks import worn
from benchmarks.closed_loop import tightening_of
from benchmarks.plants import ABSENT, independent
from benchmarks.servos import calibrated_plant
from drpp_ros import Predictor
from drpp_ros.models.robot import Robot
from drpp_ros.mpc.constraints import no_margin
from drpp_ros.mpc.controller import Mpc
from drpp_ros.settings.declaration import declarations
from drpp_ros.settings.simulator import MpcSettings
from drpp_ros.settings.system import SystemSettings
from drpp_ros.simulation.control import Reference

SETPOINTS = ("position", "velocity")
CASES = ("Plant", "flex", "TYPICAL", *SETPOINTS)
SEEDS = (3,)  # The MPC and the margins were developed on 1 and 2.
BACK_OFFS = 5e-5, 1.28e-2  # m
BISECTIONS = 5  # They narrow that range to a factor of 1.2.
DURATION = 20  # s
AMPLITUDE = 0.4  # rad
SHARE_BEYOND_THE_WALL = 0.35  # Of the time, for the reference.


class Outcome(NamedTuple):
    """One closed loop.

    Attributes:
        errors: `[steps, n]`, the positions less the reference.
        clearances: In m, at each step whose reference lies beyond the wall.
        chatter: The RMS of the commands' second difference, over their standard deviation.
        seconds: The processor time of an MPC step.
    """

    errors: np.ndarray
    clearances: np.ndarray
    braking_steps: int
    chatter: float
    seconds: float


def free_motion(plant, config):
    """Return the MPC's settings for a swing of every joint about the plant's home."""
    swing = {"reference_centre": plant.home, "reference_amplitude": [AMPLITUDE] * len(plant.home)}
    model = Predictor(config).settings
    shared = {name: getattr(model, name) for name in declarations(SystemSettings)}
    return MpcSettings(**shared, **swing)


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


def run(plant, config, settings, duration=DURATION, margins="robust", event=None, **gears):
    """Close the loop as the nodes do: the MPC sees only the last prediction's published arrays.

    `margins` may also be a number, the metres to keep from the wall.
    """
    mpc = Mpc(settings.replace(joint_stiffness=gears.get("joint_stiffness", ())))
    predictor = Predictor(Predictor(config).settings.replace(**gears))
    rng = np.random.default_rng(0)
    plant.reset()
    tightening = None
    errors = []
    clearances = []
    commands = []
    braking_steps = 0
    seconds = 0.0
    for time in np.arange(0, duration, settings.dt):
        if event:
            event(plant, time)
        state = plant.measure(rng)
        seconds -= process_time()
        plan = mpc.plan(time, state, tightening, predictor.alarm)
        seconds += process_time()
        braking_steps += plan.status == "infeasible"
        if prediction := predictor.step(time, state, plan.commands[0], plan.commands):
            mpc.observe(time, prediction.mean)
            tightening = _tightening(prediction, margins, settings.risk)

        wanted, _, _ = mpc.reference(time)
        errors.append(plant.state[: len(wanted)] - wanted)
        if mpc.is_pressing(time):
            clearances.append(mpc.wall.clearance(plant.state))
        commands.append(plan.commands[0])
        plant.apply(plan.commands[0], round(1e3 * settings.dt))
    settled = np.array(commands[len(commands) // 10 :])
    chatter = np.linalg.norm(np.diff(settled, 2, axis=0)) / np.linalg.norm(
        settled - settled.mean(0)
    )
    return Outcome(
        np.array(errors), np.array(clearances), braking_steps, chatter, seconds / len(errors)
    )


def _tightening(prediction, margins, risk):
    if isinstance(margins, str):
        return tightening_of(prediction, margins, risk)
    return lambda normals: no_margin(normals) + margins * np.eye(normals.shape[1])[-1]


def best_constant(press, risk):
    """Bisect between the `BACK_OFFS`. Return the metres, and what `press` gave for them."""
    low, high = BACK_OFFS
    best = None
    for _ in range(BISECTIONS):
        middle = np.sqrt(low * high)
        outcome = press(middle)
        if np.mean(outcome.clearances < 0) <= risk:
            high, best = middle, outcome
        else:
            low = middle
    return high, best or press(high)


def _at_the_wall(outcome):
    return f"{np.mean(outcome.clearances < 0):.1%}, {1e3 * outcome.clearances.mean():.2f}"


def row(plant, config, **options):
    """Return the cells for one calibrated plant."""
    settings = free_motion(plant, config)
    free = run(plant, config, settings, **options)
    press = partial(run, plant, config, with_wall(settings), DURATION, **options)
    pressed, calibrated, unguarded = map(press, ("robust", "calibrated", "none"))
    back_off, constant = best_constant(press, settings.risk)
    return [
        f"{1e3 * np.sqrt(np.mean(free.errors**2)):.1f}",
        f"{1e3 * np.abs(free.errors).max():.1f}",
        *map(_at_the_wall, (pressed, calibrated, constant, unguarded)),
        f"{1e3 * back_off:.2f}",
        f"{max(free.chatter, pressed.chatter, calibrated.chatter):.2f}",
        free.braking_steps + pressed.braking_steps + calibrated.braking_steps,
        f"{1e3 * pressed.seconds:.1f}",
    ]


HEADER = [
    "Tracking RMS, mrad",
    "Largest, mrad",
    "Robust: wall broken, mean clearance in mm",
    "Calibrated",
    "Best constant",
    "None",
    "That constant, mm",
    "Chatter",
    "Braked",
    "Step, ms",
]


def measure(case, arm, seed):
    """Calibrate one arm of `benchmarks.worn`, or a `ServoPlant`, and return its cells."""
    if case in SETPOINTS:
        plant = independent("servo").ServoPlant(arm, seed, case)
        return row(plant, calibrated_plant(plant, case, seed)[0])
    plant = worn.make_plant(case, arm, seed)
    event = independent("worn").warming(*worn.WARMING) if case == "TYPICAL" else None
    return row(plant, worn.calibrate(plant, seed)[0], event=event, **worn.gears_of(plant, arm))


def tables():
    """Yield a row for each case, arm and seed."""
    if independent("worn") is None:
        print(f"\nThe MPC's arms are skipped, because {ABSENT}")
        return
    runs = product(CASES, worn.ARMS, SEEDS)
    rows = [[*each, *measure(*each)] for each in runs]
    yield "The MPC on a calibration", ["Case", "Arm", "Seed", *HEADER], rows
