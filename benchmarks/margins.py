"""Both kinds of margin beside a running RMS and adaptive conformal prediction.

All margins are those of the positions at step 10, about our mean under the coming commands as the
plan. They learn from the readings. They are judged against the readings of a real arm, and against
the true state on the encoders' side of a simulated one. Every run starts with a fresh predictor.

Commands that were recorded under feedback reveal the coming error. Blind runs have commands that do
not: setpoints from a script, open-loop torques, or a random dither on top of the feedback.

A change comes after 20 s of steady motion, and is judged for its first 2 s. A payload is picked up
on the way. Or the run cuts to the middle of another motion, after a gap in the stamps.

At the edges, the arm repeats one reading for 30 s before it moves. Under setpoints, it is then also
asked about a plan that stays, and one that moves every joint at 1 rad/s.
"""

import tempfile
from itertools import chain, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import pendulum, servos, worn
from benchmarks.plans import HORIZON
from benchmarks.plants import ABSENT, independent
from benchmarks.servos import Motion
from drpp_ros import Predictor
from drpp_ros.evaluation.margin_check import SETTLING, MarginFigures, rivals
from drpp_ros.settings.predictor import MARGIN_KINDS

RISK = 0.05
OURS = {
    "robust": ("robust", RISK),
    "calibrated": ("calibrated", RISK),
    "calibrated at 1%": ("calibrated", 0.01),
}
YARDSTICK = "3 x running RMS"
CASES = ("TYPICAL", "ALL", "position", "velocity")
SEEDS = (3, 4, 5)  # The error model was developed on 1 and 2.
BRISK = 1.0  # rad/s
DT = 0.02  # s, as are the next five.
REST = 30.0
DURATION = 30.0
CHANGE = 20.0
JUDGED = 2.0
RUN_UP = 3.0  # A motion starts from rest, so this much of another one is cut off.
PAYLOAD = 2.0  # kg
POSE_SHIFT = 0.6  # rad, at most, on each joint.


class Replay(NamedTuple):
    """For each prediction: its time, its errors `[2 n]`, and its margins `[2 n]` by name.

    They are along each joint's position, and then along as many random mixes of the positions.
    """

    time: np.ndarray
    errors: np.ndarray
    margins: dict

    def only(self, rows):
        """Return some of the predictions."""
        margins = {name: each[rows] for name, each in self.margins.items()}
        return Replay(self.time[rows], self.errors[rows], margins)


def replay(settings, *motions):
    """Predict along some runs, one after the other."""
    predictor = Predictor(settings)
    joints = predictor.model.state_size // 2
    mixes = np.vstack([np.eye(joints), np.random.default_rng(0).normal(size=(joints, joints))])
    axes = mixes @ np.eye(joints, 2 * joints)
    made = []
    for motion in motions:
        for row in range(len(motion.time) - HORIZON):
            plan = motion.command[row : row + HORIZON]
            if prediction := predictor.step(motion.time[row], motion.measured[row], plan[0], plan):
                later = motion.measured[row + HORIZON], motion.true[row + HORIZON]
                errors = (mixes @ (each[:joints] - prediction.mean[-1, :joints]) for each in later)
                ours = (prediction.margin(axes, risk, kind=kind) for kind, risk in OURS.values())
                made.append((motion.time[row], *errors, *(each[-1] for each in ours)))
    time, read, true, *ours = map(np.array, zip(*made, strict=True))
    return Replay(time, true, dict(zip(OURS, ours, strict=True)) | rivals(read, HORIZON, RISK))


def settled(settings, motions):
    """Replay each run, and leave out its start, where the rivals know nothing."""
    return [replay(settings, motion).only(slice(SETTLING, None)) for motion in motions]


def figures(runs, mixed=False):
    """Pool some runs, and return each margin's figures by name, along the joints or their mixes."""

    def pooled(arrays):
        return np.hsplit(np.concatenate(arrays), 2)[mixed]

    errors = pooled([run.errors for run in runs])
    return {
        name: MarginFigures.of(errors, pooled([run.margins[name] for run in runs]), RISK)
        for name in runs[0].margins
    }


def after_a_rest(settings, motion):
    """Return the 90% region's coverage at step 10, and a brisk plan's margin over a still one's."""
    predictor = Predictor(settings)
    joints = motion.command.shape[1]
    reading = motion.measured[0] * (np.arange(2 * joints) < joints)
    for time in np.arange(-REST, -1.5 * DT, DT):
        predictor.step(time, reading, motion.command[0], motion.command[[0] * HORIZON])
    predictor.observe(-DT, reading)
    ratio = np.nan
    if settings.takes_setpoints:
        ramp = DT * np.arange(HORIZON) if settings.command_interface == "position" else [1]
        plans = (motion.command[0] + speed * np.c_[ramp] for speed in (BRISK, 0))
        brisk, still = (
            predictor.predict(plan).margin(np.eye(joints, 2 * joints)) for plan in plans
        )
        ratio = (brisk[-1] / still[-1]).min()
    inside = []
    for row in range(round(JUDGED / DT) + HORIZON):
        plan = motion.command[row : row + HORIZON]
        predictor.step(motion.time[row], motion.measured[row], plan[0], plan)
        inside += [s.inside for s in predictor.scores if s.step == HORIZON and row >= HORIZON]
    return np.mean(inside), ratio


def pendulum_motion(name):
    """Return one of the pendulum's runs, once a step."""
    run = pendulum.Run.named(name)
    time = np.arange(run.time[0], run.time[-1] - DT, DT)
    commands = [np.interp(time, run.time, each) for each in run.plans()[:, 0].T]
    return Motion(time, run.states_at(time), run.states_at(time), np.transpose(commands))


def real_arms():
    """Yield a name, whether the runs are blind, and the replays."""
    settings, _ = servos.real_arm("so101", servos.SO101_FITTED, 0.02)
    runs = servos.real_runs("so101", servos.SO101_HELD_OUT, settings)
    yield "SO-101", True, settled(settings, runs)
    settings, _ = servos.real_arm("g1", servos.G1_FITTED, 0.0333)
    yield "G1", False, settled(settings, servos.real_runs("g1", servos.G1_HELD_OUT, settings))
    for choice, fitted in pendulum.CHOICES.items():
        with tempfile.TemporaryDirectory() as folder:
            settings = Predictor(pendulum.calibrated(fitted, Path(folder))).settings
        others = [name for name in pendulum.RUNS if name not in fitted]
        for is_blind in (True, False):
            names = [name for name in others if (name in pendulum.OPEN_LOOP) == is_blind]
            runs = settled(settings, map(pendulum_motion, names))
            yield f"Pendulum, {choice.lower()}", is_blind, runs


class SimulatedArm:
    """A worn arm under torques, or a servo under setpoints, and its calibration."""

    def __init__(self, case, arm, seed):
        self._seed = seed
        if case in ("position", "velocity"):
            self._plant = independent("servo").ServoPlant(arm, seed, case)
            self.settings, _ = servos.calibrated_plant(self._plant, case, seed)
            self._dither = servos.JUMP
        else:
            self._plant = worn.make_plant(case, arm, seed)
            self.settings, log, _ = worn.calibrate(self._plant, seed)
            self._dither = worn.dither(log)

    def steady(self):
        """Return the replays of a smooth motion, and of one with dither."""
        runs = self._record(DURATION, 100), self._record(DURATION, 200, dither=self._dither)
        return settled(self.settings, runs)

    def edges(self):
        """Return the cells of `after_a_rest`."""
        covered, ratio = after_a_rest(self.settings, self._record(2 * JUDGED, 600))
        return [f"{covered:.0%}", "" if np.isnan(ratio) else f"{ratio:.1f}"]

    def changes(self):
        """Return the replay of the first moments after each change, by name."""
        plant = self._plant
        tail = JUDGED + 2 * HORIZON * DT

        def pick_up(plant, time):
            if abs(time - CHANGE) < DT / 2:
                plant.set_payload(PAYLOAD)

        loaded = self._record(CHANGE + tail, 300, event=pick_up)
        plant.set_payload(0)
        others = {"Twice the speed": self._record(RUN_UP + tail, 400, speed=2.0)}
        home = plant.home
        plant.home = home + np.random.default_rng(self._seed).uniform(-1, 1, len(home)) * POSE_SHIFT
        others["Other poses"] = self._record(RUN_UP + tail, 500)
        plant.home = home

        runs = {"A payload": replay(self.settings, loaded)}
        steady = Motion(*(each[loaded.time < CHANGE] for each in loaded))
        for name, motion in others.items():
            later = Motion(*(each[motion.time >= RUN_UP] for each in motion))
            runs[name] = replay(self.settings, steady, later._replace(time=later.time + CHANGE))
        return {name: _just_changed(run) for name, run in runs.items()}

    def _record(self, duration, motion, **options):
        log = self._plant.record(duration, self._seed + motion, **options)
        return Motion(*(log if self.settings.takes_setpoints else worn.at_the_encoders(log))[:4])


def _just_changed(run):
    first = run.time[run.time >= CHANGE][0]
    return run.only((run.time >= first) & (run.time < first + JUDGED))


def _cells(runs):
    """Return each margin's width, its violations, and its loss over the running RMS's."""
    pooled = figures(runs)
    unit = pooled[YARDSTICK].quantile_loss
    cells = {
        name: f"{1e3 * each.width:.3g}, {each.broken_margins:.1%}, {each.quantile_loss / unit:.2f}"
        for name, each in pooled.items()
    }
    cells["calibrated at 1%"] = f"{pooled['calibrated at 1%'].broken_margins:.1%}"
    mixed = figures(runs, mixed=True)
    return cells | {f"{kind}, mixes": f"{mixed[kind].broken_margins:.1%}" for kind in MARGIN_KINDS}


def _table(title, header, runs_by_row):
    rows = {labels: _cells(runs) for labels, runs in runs_by_row.items()}
    names = next(iter(rows.values()))
    title = f"{title}: mrad, the worst joint and side broken, and the loss over the running RMS's"
    return title, [*header, *names], [[*labels, *cells.values()] for labels, cells in rows.items()]


def tables():
    """Yield the real arms' figures, the simulated ones', those after a change, and the edges."""
    if independent("worn") is None:
        print(f"\nThe margins are skipped, because {ABSENT}")
        return
    real = {(name, "yes" if is_blind else "no"): runs for name, is_blind, runs in real_arms()}
    for is_blind in ("yes", "no"):
        of_splits = [
            runs for key, runs in real.items() if "Pendulum," in key[0] and is_blind in key
        ]
        real["Pendulum", is_blind] = list(chain(*of_splits))
    real["Pendulum", "both"] = real["Pendulum", "yes"] + real["Pendulum", "no"]
    yield _table("Real arms", ["Arm", "Blind"], real)
    edges = []
    steady = {}
    changed = {}
    for case, arm, seed in product(CASES, worn.ARMS, SEEDS):
        simulated = SimulatedArm(case, arm, seed)
        for motion, run in zip(("smooth", "dither"), simulated.steady(), strict=True):
            steady[case, arm, seed, motion] = [run]
        edges.append([case, arm, seed, *simulated.edges()])
        for change, run in simulated.changes().items():
            changed.setdefault((change, case, arm), []).append(run)
    yield _table("Simulated arms", ["Case", "Arm", "Seed", "Motion"], steady)
    yield _table("The first 2 s after a change", ["Change", "Case", "Arm"], changed)
    yield "At the edges", ["Case", "Arm", "Seed", "Covered after a rest", "Brisk over still"], edges
