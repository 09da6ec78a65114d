"""A real double pendulum under commanded torques, in the folder that `DRPP_DATA` names.

It is calibrated on some runs. Each of the others is then played whole, sample by sample: once with
its coming commands as the plans, and once without a plan. Errors are against the recorded states,
so they include the sensor noise that margins under a plan leave out.
"""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.plans import most_broken
from benchmarks.recordings import DATA
from benchmarks.samples import drpp
from drpp_ros import Predictor

DT = 0.02
HORIZON = 10
OPEN_LOOP = ("open_143339", "open_143524", "open_143601", "open_144003")
RUNS = (*OPEN_LOOP, "acrobot_1", "pendubot_1", "swingup_154220")
CHOICES = {
    "Brisk sines": ("open_143339", "open_143601", "open_144003"),
    "Gentler sines": ("open_143339", "open_143524", "open_144003"),
    "With feedback": ("open_143524", "acrobot_1", "swingup_154220"),
}


class Run(NamedTuple):
    """A recording: its times `[N]`, states `[N, 4]` and commands `[N, 2]`."""

    time: np.ndarray
    states: np.ndarray
    commands: np.ndarray

    @classmethod
    def named(cls, name):
        """Read one of `RUNS`."""
        table = np.loadtxt(_path(name), delimiter=",", skiprows=1)
        return cls(table[:, 0], table[:, 1:5], table[:, 7:9])

    def states_at(self, times):
        """Return the states, interpolated."""
        return _interpolated(times, self.time, self.states)

    def plans(self):
        """Return `[N, H, 2]`: the mean command of each step, from each sample on."""
        impulses = self.commands[:-1] * np.diff(self.time)[:, None]
        integral = np.vstack([np.zeros(2), impulses.cumsum(0)])
        edges = self.time[:, None] + DT * np.arange(HORIZON + 1)
        return np.diff(_interpolated(edges, self.time, integral), axis=1) / DT


class Replay(NamedTuple):
    """For each prediction: its time, its errors and 5% margins `[H, 4]`, and the alarm."""

    time: np.ndarray
    errors: np.ndarray
    margins: np.ndarray
    alarm: np.ndarray


def _path(name):
    return DATA / f"pendulum/commanded/{name}.csv"


def _interpolated(times, known_times, rows):
    return np.stack([np.interp(times, known_times, column) for column in rows.T], -1)


def calibrated(names, folder):
    """Calibrate on some of `RUNS`, and return the file."""
    config = folder / f"{'+'.join(names)}.yaml"
    options = "--urdf", DATA / "pendulum/pendulum.urdf", "--dt", DT, "--horizon", HORIZON
    drpp("calibrate", *map(_path, names), *options, "--out", config)
    return config


def replay(config, run, planned):
    """Predict along a run, for as long as it covers the horizon. `config` may be settings."""
    predictor = Predictor(config)
    ahead = DT * np.arange(1, HORIZON + 1)
    made = []
    for time, state, command, plan in zip(*run, run.plans(), strict=True):
        if time + ahead[-1] > run.time[-1]:
            break
        if prediction := predictor.step(time, state, command, plan if planned else None):
            made.append((time, prediction.mean, prediction.margin(np.eye(4)), predictor.alarm))
    times, means, margins, alarm = map(np.array, zip(*made, strict=True))
    return Replay(times, run.states_at(times[:, None] + ahead) - means, margins, alarm)


def velocity_rms(run, replayed):
    """Return the last step's error: ours, constant velocity's, and constant acceleration's."""
    before, now, last = (run.states_at(replayed.time + k * DT)[:, 2:] for k in (-1, 0, HORIZON))
    errors = replayed.errors[:, -1, 2:], last - now, last - now - HORIZON * (now - before)
    return np.sqrt(np.mean(np.square(errors), axis=(1, 2)))


def under_plans(config, run):
    """Return the error over constant velocity's, the worst margin's violations, and the alarm."""
    replayed = replay(config, run, planned=True)
    ours, constant_velocity, _ = velocity_rms(run, replayed)
    return ours / constant_velocity, most_broken(replayed), replayed.alarm.mean()


def without_a_plan(config, run):
    """Return the error over the better baseline's."""
    ours, *baselines = velocity_rms(run, replay(config, run, planned=False))
    return ours / min(baselines)


def tables():
    """Yield the figures of every held-out run, for each choice of calibration runs."""
    if DATA is None:
        print("\npendulum: skipped, because DRPP_DATA is not set")
        return
    rows = []
    for choice, names in CHOICES.items():
        with tempfile.TemporaryDirectory() as folder:
            config = calibrated(names, Path(folder))
            for name in (each for each in RUNS if each not in names):
                run = Run.named(name)
                error, broken, alarm = under_plans(config, run)
                planned = f"{error:.2f}", f"{broken:.1%}", f"{alarm:.1%}"
                rows.append([choice, name, *planned, f"{without_a_plan(config, run):.2f}"])
    header = [
        "Calibrated on",
        "Run",
        "Under plans, over constant velocity",
        "Worst margin broken",
        "Alarm up",
        "Without a plan, over the better baseline",
    ]
    yield "The real pendulum: the velocity's error at step 10", header, rows
