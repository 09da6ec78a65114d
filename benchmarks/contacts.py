"""Pushes, payloads and false alarms, on MuJoCo arms and on recordings of real ones.

Each MuJoCo arm is calibrated as for the plan test. The alarm alone needs no prediction, so most
trials run only the part of the pipeline that watches the arm.
"""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import worn
from benchmarks.identification import ARMS, parts
from benchmarks.plans import HORIZON, calibrated, over_constant_velocity
from benchmarks.plants import independent, plants
from benchmarks.recordings import DATA
from benchmarks.samples import drpp
from drpp_ros import Predictor
from drpp_ros.models.robot import Robot
from drpp_ros.prediction.pipeline import Pipeline

SEEDS = (4, 5, 6)  # The alarm was developed on 1 to 3.
PUSHES = {"Panda": 25, "UR10": 90, "Bundled": 25}  # N
FORCES = (2, 3, 5, 7, 10, 15, 20, 30, 45, 65, 90)  # N
STEPS = (1, 2, 3, 5, 7, 10, 15, 20, 30, 45, 65)  # N m
START, END = 2.0, 8.0  # s
SIDEWAYS = np.eye(3)[:2]
SPEEDS = (0.1, 0.5, 1.5, 2.0)
FREE_TIME = 50  # s, at each speed. Three seeds make ten minutes.


class Watched(NamedTuple):
    """What the alarm and the payload's estimate gave at each state."""

    time: np.ndarray
    alarm: np.ndarray
    payload: np.ndarray

    @property
    def rises(self):
        """How often the alarm rose."""
        return int((np.diff(self.alarm.astype(int), prepend=0) > 0).sum())

    def share_up(self, start, end):
        """Return the share of this time for which the alarm was up."""
        return self.alarm[(self.time > start) & (self.time <= end)].mean()


def watch(settings, times, states, commands):
    """Run the contact monitor along some samples."""
    pipeline = Pipeline(settings, Robot.of(settings).model)
    rows = []
    for time, state, command in zip(times, states, commands, strict=True):
        stamp = round(time * 1e9)
        if rows and stamp <= pipeline.log.states.newest:
            continue
        pipeline.log.add_state(stamp, state)
        pipeline.log.add_command(stamp, command)
        pipeline.contacts.update(pipeline.log, settings)
        seen = pipeline.contact_estimate()
        rows.append((time, seen.alarm, seen.payload.mass) if seen else (time, 0, 0))
    return Watched(*np.array(rows).T)


def pushed(plant, settings, force, speed=1.0, seed=7, end=END):
    """Push at the tool from `START` to `end`."""

    def push(plant, time):
        plant.push(force * (START <= time < end))

    log = plant.record(end + 1, seed=seed, speed=speed, event=push)
    return watch(settings, log.time, log.measured, log.command)


def smallest(sizes, is_caught):
    """Bisect for the smallest size that is caught."""
    low, high = 0, len(sizes)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if is_caught(sizes[middle]) else (middle + 1, high)
    return sizes[low] if low < len(sizes) else f"over {sizes[-1]}"


def _smallest_push(plant, settings, speed):
    def is_caught(size):
        runs = (pushed(plant, settings, size * way, speed, end=5) for way in SIDEWAYS)
        return all(run.share_up(START, 5) >= 0.85 for run in runs)

    return smallest(FORCES, is_caught)


def _push_row(plant, settings, size, seed):
    runs = [pushed(plant, settings, size * way, seed=10 + seed) for way in SIDEWAYS]
    at_rest = [pushed(plant, settings, size * way, speed=0) for way in SIDEWAYS]
    return [
        f"{min(run.share_up(START, END) for run in runs):.0%}",
        f"{max(run.time[run.alarm > 0].max(initial=END) - END for run in runs):.2f}",
        _smallest_push(plant, settings, 1),
        _smallest_push(plant, settings, 0),
        sum(run.payload.any() for run in runs + at_rest),
    ]


def _false_alarms(plant, settings, seed):
    """Count them at other speeds, around other poses."""
    home = plant.home
    count = 0
    for index, speed in enumerate(SPEEDS):
        plant.home = home + np.random.default_rng([seed, index]).uniform(-0.6, 0.6, len(home))
        log = plant.record(FREE_TIME, seed=10 * seed + index, speed=speed)
        run = watch(settings, log.time, log.measured, log.command)
        count += run.rises + run.payload.any()
    plant.home = home
    return count


class Carried(NamedTuple):
    """The worse of picking up and putting down.

    Attributes:
        learnt_after: The seconds until the mass stays right to 15% and the alarm stays down.
        error: The plan test's, from 5 s after the change.
        broken: How often the worst 5% margin is broken, from 0.1 s after the change.
    """

    learnt_after: float
    mass_error: float
    error: float
    broken: float


def carried(plant, settings, mass, seed, dither, hold=8.0):
    """Run the plan test through a pick-up at `START`, and a put-down `hold` seconds later."""

    def carry(plant, time):
        for when, load in ((START, mass), (START + hold, 0.0)):
            if abs(time - when) < 1e-6:
                plant.set_payload(load)

    log = plant.record(START + 2 * hold, seed=100 + seed, dither=dither, event=carry)
    predictor = Predictor(settings)
    axes = np.eye(predictor.model.state_size)
    made = []
    for row in range(len(log.time) - HORIZON):
        plan = log.command[row : row + HORIZON]
        if prediction := predictor.step(log.time[row], log.measured[row], plan[0], plan):
            error = log.true[row + 1 : row + HORIZON + 1] - prediction.mean
            made.append((row, error, prediction.margin(axes), predictor.alarm, predictor.payload))
    rows, errors, margins, alarms, masses = map(np.array, zip(*made, strict=True))

    def after(change, load):
        since = log.time[rows] - change
        during = (since >= 0) & (since < hold - HORIZON * settings.dt)
        wrong = during & (alarms | (np.abs(masses - load) > 0.15 * mass))
        late = during & (since >= min(5, hold / 2))
        judged = during & (since >= 0.1)
        return (
            since[wrong].max(initial=0),
            np.abs(masses[late] - load).max() / mass,
            over_constant_velocity(log, rows[late], errors[late, -1]),
            max((side * errors[judged] > margins[judged]).mean(0).max() for side in (1, -1)),
        )

    return Carried(*np.maximum(after(START, mass), after(START + hold, 0.0)))


def measure(plant, size, folder, seed):
    """Return one seed's figures for pushes of this size, and for a payload of 1 to 3 kg."""
    config, log = calibrated(plant, folder, seed)
    settings = Predictor(config).settings
    push = [*_push_row(plant, settings, size, seed), _false_alarms(plant, settings, seed)]
    dither = 0.2 * np.sqrt((log.command**2).mean(0))
    mass = 1 + (seed - 1) % 3
    result = carried(plant, settings, mass, seed, dither)
    payload = [f"{result.learnt_after:.1f}", f"{result.mass_error:.1%}", f"{result.error:.3f}"]
    return push, [mass, *payload, f"{result.broken:.1%}"]


def _simulated_tables(folder):
    pushes = []
    payloads = []
    for rough in (False, True):
        for name, make in plants(rough).items():
            for seed in SEEDS:
                push, payload = measure(make(seed), PUSHES[name], folder, seed)
                arm = f"Rough {name}" if rough else name
                pushes.append([arm, seed, *push])
                payloads.append([arm, seed, *payload])
    header = ["Alarm up", "Falls after, s", "Smallest moving, N", "At rest, N", "Taken for a mass"]
    yield "Sideways pushes", ["Arm", "Seed", *header, "False alarms in 200 s"], pushes
    header = ["Arm", "Seed", "kg", "Learnt after, s", "Mass error", "Plan test", "Margin broken"]
    yield "Payloads", header, payloads


def _worn_table():
    rows = []
    for arm in worn.ARMS:
        for seed in SEEDS:
            plant = worn.make_plant("TYPICAL", arm, seed)
            settings, _, _ = worn.calibrate(plant, seed)
            rows.append([arm, seed, *(_smallest_push(plant, settings, speed) for speed in (1, 0))])
    return "Smallest push on a worn arm, N", ["Arm", "Seed", "Moving", "At rest"], rows


def _watch_table(settings, table):
    states, commands = np.split(table[:, 1:], [2 * len(settings.joints)], axis=1)
    return watch(settings, table[:, 0], states, commands)


def _smallest_step(settings, table, joint):
    """Add a step of one second to a joint's torque, at three times and with either sign."""
    time = table[:, 0]
    starts = time[0] + (time[-1] - time[0]) * np.array([0.2, 0.5, 0.8])
    during = (time[:, None] >= starts) & (time[:, None] < starts + 1)

    def is_caught(size):
        for sign in (1, -1):
            spoilt = table.copy()
            spoilt[during.any(1), 1 + 2 * len(settings.joints) + joint] += sign * size
            run = _watch_table(settings, spoilt)
            if not all(run.share_up(start, start + 1) for start in starts):
                return False
        return True

    return smallest(STEPS, is_caught)


def real_calibration(split, table, folder):
    """Calibrate on a part of a real recording, and return the settings."""
    header = (DATA / split.first).read_text().partition("\n")[0]
    np.savetxt(folder / "part.csv", table, "%.12g", ",", header=header, comments="")
    options = "--urdf", DATA / split.urdf, "--dt", split.dt, "--horizon", 1
    drpp("calibrate", folder / "part.csv", *options, "--out", folder / "arm.yaml")
    return Predictor(folder / "arm.yaml").settings


def _real_tables(folder):
    rows = []
    for name, split in ARMS.items():
        cells = {}
        for part, (first, second) in parts(split).items():
            try:
                settings = real_calibration(split, first, folder)
            except RuntimeError:
                cells[part] = "refused"
                continue
            run = _watch_table(settings, second)
            cells[part] = run.rises
            if (name, part) == ("UR10", "Usual"):
                steps = [_smallest_step(settings, second, joint) for joint in range(6)]
        rows.append([name, *cells.values()])
    yield "Alarms on held-out free motion", ["Arm", *cells], rows
    yield "Smallest torque step caught on the real UR10, N m", list("123456"), [steps]


def tables():
    """Yield the figures of every seed and split."""
    with tempfile.TemporaryDirectory() as name:
        if DATA:
            yield from _real_tables(Path(name))
        yield from _simulated_tables(Path(name))
    if independent("worn"):
        yield _worn_table()
