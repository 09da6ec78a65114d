"""Predictions under setpoints, beside a ridge regression for each joint on the same information.

The real SO-101 and G1 are in the folder that `DRPP_DATA` names, and `ServoPlant` is beside it. Each
held-out run is played whole, with its coming setpoints as the plans. Errors are those of the
positions at step 10: of the readings for a real arm, and of the true state for a simulated one.
"""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.plans import HORIZON, most_broken
from benchmarks.plants import ABSENT, independent
from benchmarks.recordings import DATA
from benchmarks.samples import drpp
from drpp_ros import Predictor

PAST = 12  # The steps that the regression reads. Ours reads as many.
SETTLING = 25  # Steps before the first one that is judged.
RIDGES = 10.0 ** np.arange(-8, 2)
SEEDS = (2, 3, 4)  # The model was developed on 1.
JUMP = 0.02  # rad
SO101_FITTED = ("random_waypoints", "multisine", "prbs_excitation")
SO101_HELD_OUT = ("pick_place", "lissajous_pattern", "reaching_points", "chirp_sweep")
G1_FITTED = [f"episode_{number:02}" for number in range(0, 33, 8)]
G1_HELD_OUT = [f"episode_{number:02}" for number in range(40, 97, 8)]
HEADER = ["Ours, mrad", "Regression", "Ratio", "Constant velocity", "Worst margin broken"]


class Motion(NamedTuple):
    """A run at a steady rate. Without velocity readings, `measured` holds only the positions."""

    time: np.ndarray
    measured: np.ndarray
    true: np.ndarray
    command: np.ndarray

    @classmethod
    def read(cls, path, joints):
        """Read these joints from a CSV file, whose readings stand in for the truth."""
        table = np.genfromtxt(path, delimiter=",", names=True, deletechars="")

        def columns(*kinds):
            names = [f"{joint}/{kind}" for kind in kinds for joint in joints]
            return np.column_stack([table[name] for name in names if name in table.dtype.names])

        states = columns("position", "velocity")
        return cls(table["time"], states, states, columns("command"))


class Replay(NamedTuple):
    """For each judged row: the positions' errors and their 5% margins, `[H, n]`."""

    rows: np.ndarray
    errors: np.ndarray
    margins: np.ndarray


class JointRidges:
    """For each joint, its change in position over the horizon, from all that ours reads of it."""

    def __init__(self, motions, interface):
        self._is_position = interface == "position"
        self._joints = motions[0].command.shape[1]
        self._fits = []
        for joint in range(self._joints):
            features = np.vstack([self._features(each, joint) for each in motions])
            changes = np.concatenate([self._changes(each, joint) for each in motions])
            self._fits.append(_validated_ridge(features, changes))

    def errors(self, motion, rows):
        """Return `[rows, n]`."""
        changes = [self._features(motion, joint) @ fit for joint, fit in enumerate(self._fits)]
        predicted = motion.measured[rows, : self._joints] + np.transpose(changes)[rows - PAST]
        return motion.true[rows + HORIZON, : self._joints] - predicted

    def _features(self, motion, joint):
        readings = motion.measured[:, joint :: self._joints].T
        positions, *velocities = (_windows(each)[:, : PAST + 1] for each in readings)
        now = positions[:, -1:]
        setpoints = _windows(motion.command[:, joint])[:, :-1] - self._is_position * now
        return np.hstack([positions[:, :-1] - now, *velocities, setpoints, now, np.ones_like(now)])

    def _changes(self, motion, joint):
        positions = _windows(motion.measured[:, joint])
        return positions[:, -1] - positions[:, PAST]


def _windows(signal):
    return sliding_window_view(signal, PAST + HORIZON + 1)


def _validated_ridge(features, target):
    scale = np.linalg.norm(features, axis=0) + 1e-12
    features = features / scale

    def fit(rows, ridge):
        gram = features[rows].T @ features[rows] + ridge * np.eye(len(scale))
        return np.linalg.solve(gram, features[rows].T @ target[rows])

    block = np.arange(len(target)) * 5 // len(target)

    def held_out(ridge):
        errors = [(target - features @ fit(block != k, ridge))[block == k] for k in range(5)]
        return np.linalg.norm(np.concatenate(errors))

    return fit(block >= 0, min(RIDGES, key=held_out)) / scale


def calibrated(paths, urdf, dt, interface="position"):
    """Return the settings that `drpp calibrate` fits to these files."""
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "arm.yaml")
        options = "--urdf", urdf, "--dt", dt, "--horizon", HORIZON, "--command-interface", interface
        drpp("calibrate", *paths, *options, "--out", config)
        return Predictor(config).settings


def calibrated_plant(plant, interface, seed, duration=30, effort=False):
    """Record and calibrate. Return the settings and the recording."""
    log = plant.record(duration, seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "motion.csv")
        plant.write_csv(log if effort else log._replace(effort=np.nan * log.effort), path)
        return calibrated([path], plant.urdf, 0.02, interface), log


def replay(settings, motion):
    """Predict along a run, under its own setpoints."""
    predictor = Predictor(settings)
    joints = motion.command.shape[1]
    axes = np.eye(joints, 2 * joints)
    made = []
    for row in range(len(motion.time) - HORIZON):
        plan = motion.command[row : row + HORIZON]
        prediction = predictor.step(motion.time[row], motion.measured[row], plan[0], plan)
        if prediction and row >= SETTLING:
            truth = motion.true[row + 1 : row + HORIZON + 1, :joints]
            made.append((row, truth - prediction.mean[:, :joints], prediction.margin(axes, 0.05)))
    return Replay(*map(np.array, zip(*made, strict=True)))


def compared(settings, regression, motions):
    """Return our RMS error, the regression's, constant velocity's, and the worst margin's share."""
    runs = [replay(settings, motion) for motion in motions]
    errors = [
        (run.errors[:, -1], regression.errors(motion, run.rows), _coasting(motion, run.rows))
        for motion, run in zip(motions, runs, strict=True)
    ]
    sizes = np.sqrt(np.mean(np.concatenate(errors, axis=1) ** 2, axis=(1, 2)))
    return *sizes, most_broken(Replay(*map(np.concatenate, zip(*runs, strict=True))))


def _coasting(motion, rows):
    """Constant velocity's errors, with the last step's mean velocity where none is read."""
    joints = motion.command.shape[1]
    position, velocity = np.hsplit(motion.measured[rows], [joints])
    step = (motion.time[rows + HORIZON] - motion.time[rows])[:, None] / HORIZON
    travel = step * velocity if velocity.size else position - motion.measured[rows - 1]
    return motion.true[rows + HORIZON, :joints] - position - HORIZON * travel


def real_runs(arm, names, settings):
    """Read some runs of `so101` or `g1`."""
    return [Motion.read(DATA / arm / f"{name}.csv", settings.joints) for name in names]


def real_arm(arm, fitted, dt):
    """Return the settings and the regression that some of its runs give."""
    paths = [DATA / arm / f"{name}.csv" for name in fitted]
    settings = calibrated(paths, DATA / arm / f"{arm}.urdf", dt)
    return settings, JointRidges(real_runs(arm, fitted, settings), "position")


def _cells(ours, regression, coasting, broken):
    errors = [f"{1e3 * each:.3g}" for each in (ours, regression, coasting)]
    return [*errors[:2], f"{ours / regression:.2f}", errors[2], f"{broken:.1%}"]


def real_rows():
    """Yield a row for each held-out run of the SO-101, and one for all of the G1's."""
    settings, regression = real_arm("so101", SO101_FITTED, 0.02)
    for name in SO101_HELD_OUT:
        figures = compared(settings, regression, real_runs("so101", [name], settings))
        yield ["SO-101", name, *_cells(*figures)]
    settings, regression = real_arm("g1", G1_FITTED, 0.0333)
    figures = compared(settings, regression, real_runs("g1", G1_HELD_OUT, settings))
    yield ["G1", f"{len(G1_HELD_OUT)} episodes", *_cells(*figures)]


def simulated_rows(arm, interface, seed):
    """Yield a row for a motion like the calibration's, and one with jumps in the setpoints."""
    plant = independent("servo").ServoPlant(arm, seed, interface)
    settings, log = calibrated_plant(plant, interface, seed)
    regression = JointRidges([log], interface)
    for name, dither in (("smooth", 0.0), ("jumps", JUMP)):
        figures = compared(settings, regression, [plant.record(15, seed=100 + seed, dither=dither)])
        yield [arm, interface, seed, name, *_cells(*figures)]


def tables():
    """Yield the real arms' figures, and then the simulated ones'."""
    if independent("servo") is None:
        print(f"\nThe servo arms are skipped, because {ABSENT}")
        return
    yield "Real arms under setpoints", ["Arm", "Run", *HEADER], list(real_rows())
    rows = [
        row
        for arm in ("panda", "ur10")
        for interface in ("position", "velocity")
        for seed in SEEDS
        for row in simulated_rows(arm, interface, seed)
    ]
    yield "ServoPlant", ["Arm", "Interface", "Seed", "Motion", *HEADER], rows
