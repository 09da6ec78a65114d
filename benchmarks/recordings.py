"""Calibration and evaluation on recordings of real arms, in the folder that `DRPP_DATA` names.

Everything is computed from `predictions.npz` and the CSV files, not taken from `summary.json`.
"""

import json
import os
import tempfile
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import multivariate_normal

from benchmarks.samples import drpp

DATA = Path(os.environ.get("DRPP_DATA", "")).resolve() if os.environ.get("DRPP_DATA") else None


class Split(NamedTuple):
    """What to calibrate on and what to evaluate on. One file is cut in half."""

    urdf: str
    dt: float
    first: str
    second: str = ""


SPLITS = {
    "UR10": Split("ur10/ur10.urdf", 0.024, "ur10/excitation.csv"),
    "Panda": Split("panda/panda_nohand.urdf", 0.033, "panda/excitation.csv"),
    "Pendulum": Split("pendulum/pendulum.urdf", 0.02, "pendulum/run1.csv", "pendulum/run2.csv"),
}


class Figures(NamedTuple):
    """One step's results on held-out data."""

    velocity_rms: float
    baseline_rms: float
    coverage: float
    score: float
    baseline_score: float
    adaptive_baseline_score: float
    torque_effect: float


def _table(name):
    return np.loadtxt(DATA / name, delimiter=",", skiprows=1)


def _states_at(table, times):
    joints = (table.shape[1] - 1) // 3
    columns = table[:, 1 : 1 + 2 * joints].T
    return np.column_stack([np.interp(times, table[:, 0], column) for column in columns])


def _baseline_errors(table, times, dt, step):
    """Return the errors of constant velocity and of constant acceleration."""
    position, velocity = np.hsplit(_states_at(table, times), 2)
    _, velocity_before = np.hsplit(_states_at(table, times - dt), 2)
    truth = _states_at(table, times + step * dt)
    errors = []
    for gained in (0, step * (velocity - velocity_before)):
        travelled = step * dt * (velocity + gained / 2)
        errors.append(truth - np.hstack([position + travelled, velocity + gained]))
    return errors


def _fixed_gaussian_score(fitted_errors, errors):
    """Return the mean log score of some errors, under the Gaussian that fits others."""
    scale = fitted_errors.std(0)
    gaussian = multivariate_normal(np.zeros(len(scale)), np.corrcoef(fitted_errors.T))
    standard = (errors - fitted_errors.mean(0)) / scale
    return gaussian.logpdf(standard).mean() - np.log(scale).sum()


def _best_fixed_score(first, baseline_errors, dt, step):
    """Return the better baseline's score, with a Gaussian that is fitted on the first part."""
    times = first[:, 0]
    usable = (times >= times[0] + dt) & (times <= times[-1] - step * dt)
    fitted_errors = _baseline_errors(first, times[usable], dt, step)
    return max(map(_fixed_gaussian_score, fitted_errors, baseline_errors))


def _best_adaptive_score(summary, step):
    baselines = ("constant_velocity", "constant_acceleration")
    rows = [row for row in summary["results"] if row["step"] == step]
    return max(row["mean_score"] for row in rows if row["name"] in baselines)


def _velocity_rms(errors):
    return np.sqrt(np.mean(np.hsplit(errors, 2)[1] ** 2))


def _halves(runs):
    return runs if len(runs) > 1 else np.array_split(runs[0], 2)


def _thirds(fitted, *tried):
    """Calibrate on one third of the first run, and evaluate on others."""

    def parts(runs):
        thirds = np.array_split(runs[0], 3)
        return thirds[fitted], np.vstack([thirds[index] for index in tried])

    return parts


def held_out(split, folder, parts=_halves, spoil=None):
    """Calibrate, evaluate, and return the figures for steps 1 and 5.

    `parts` maps the whole recording, or its two runs, to the part to fit and the part to try.
    `spoil` changes the table that the predictor sees, but not the truth.
    """
    runs = [_table(name) for name in (split.first, split.second) if name]
    first, second = parts(runs)
    seen = spoil(second) if spoil else second
    header = (DATA / split.first).read_text().partition("\n")[0]
    for name, table in (("first.csv", first), ("second.csv", seen)):
        np.savetxt(folder / name, table, "%.12g", ",", header=header, comments="")

    config = folder / f"{zlib.crc32(repr(split).encode() + first.tobytes())}.yaml"
    if not config.exists():  # Several trials share a calibration.
        options = "--urdf", DATA / split.urdf, "--dt", split.dt, "--horizon", 5
        drpp("calibrate", folder / "first.csv", *options, "--out", config)
    drpp("evaluate", folder / "second.csv", "--config", config, "--out", folder)
    return {step: _figures(folder, first, second, split.dt, step) for step in (1, 5)}


def _figures(folder, first, second, dt, step):
    arrays = np.load(folder / "predictions.npz")
    summary = json.loads((folder / "summary.json").read_text())
    rows = arrays["time"] + step * dt <= second[-1, 0]
    times = arrays["time"][rows]
    covariance = arrays["covariance"][rows, step - 1]
    errors = _states_at(second, times + step * dt) - arrays["mean"][rows, step - 1]
    weighted = np.linalg.solve(covariance, errors[..., None])[..., 0]
    squares = np.einsum("ni,ni->n", errors, weighted)
    scores = -(squares + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2
    baseline_errors = _baseline_errors(second, times, dt, step)
    return Figures(
        velocity_rms=_velocity_rms(errors),
        baseline_rms=min(map(_velocity_rms, baseline_errors)),
        coverage=np.mean(squares <= arrays["radius"][rows, step - 1] ** 2),
        score=scores.mean(),
        baseline_score=_best_fixed_score(first, baseline_errors, dt, step),
        adaptive_baseline_score=_best_adaptive_score(summary, step),
        torque_effect=np.mean(summary["torque_effect_kept"][step - 1]),
    )


def touches(dt, folder, run=""):
    """Return the touches caught, the false alarms, the median delay, and the quiet time in alarm.

    A touch is caught if an alarm rises during it. An alarm that rises outside every touch is false.
    The labels lead the torque, so each touch is taken to last 0.1 s longer.
    """
    recording = DATA / f"panda_contacts/touches{run}.csv"
    config = folder / "arm.yaml"
    options = "--window", ":1.4", "--urdf", DATA / "panda/panda.urdf", "--dt", dt
    drpp("calibrate", recording, *options, "--out", config)
    drpp("evaluate", recording, "--config", config, "--out", folder)
    arrays = np.load(folder / "predictions.npz")
    times = arrays["time"]
    alarm = arrays["alarm"]
    starts, ends = _table(f"panda_contacts/contacts{run}.csv").T

    during = (times[:, None] >= starts) & (times[:, None] <= ends + 0.1)
    quiet = ~during.any(1)
    rises = np.diff(alarm.astype(int), prepend=0) > 0
    rises_during = during & rises[:, None]
    caught = rises_during.any(0)
    delays = times[rises_during.argmax(0)] - starts
    return caught.sum(), (rises & quiet).sum(), np.median(delays[caught]), alarm[quiet].mean()


def _jittered(table):
    jitter = np.random.default_rng(0).uniform(-5e-4, 5e-4, len(table))
    return np.column_stack([table[:, 0] + jitter, table[:, 1:]])


def _thinned(table):
    return table[np.random.default_rng(0).random(len(table)) > 0.1]


TRIALS = {
    "Parts swapped": {"parts": lambda runs: _halves(runs)[::-1]},
    "First third, then the rest": {"parts": _thirds(0, 1, 2)},
    "Middle third, then the first": {"parts": _thirds(1, 0)},
    "Middle third, then the last": {"parts": _thirds(1, 2)},
    "Last third, then the rest": {"parts": _thirds(2, 0, 1)},
    "One sample lost": {"spoil": lambda table: np.delete(table, 200, 0)},
    "10% of samples lost": {"spoil": _thinned},
    "Stamps off by up to 0.5 ms": {"spoil": _jittered},
}


def _brief(figures):
    gain = figures.score - figures.baseline_score
    return f"{figures.velocity_rms / figures.baseline_rms:.2f}, {figures.coverage:.0%}, {gain:+.0f}"


def _accuracy_table(usual):
    rows = []
    for name, split in SPLITS.items():
        for step, figures in usual[name].items():
            row = [
                f"{name}, {1e3 * split.dt:g} ms",
                step,
                f"{figures.velocity_rms:.2g}",
                f"{figures.velocity_rms / figures.baseline_rms:.2f}",
                f"{figures.coverage:.1%}",
                f"{figures.score:.1f}",
                f"{figures.baseline_score:.1f}",
                f"{figures.adaptive_baseline_score:.1f}",
                f"{figures.torque_effect:.0%}",
            ]
            rows.append(row)
    header = [
        "Arm",
        "Step",
        "Velocity RMS, rad/s",
        "Over the better baseline",
        "Coverage",
        "Log score",
        "Baseline, fixed",
        "Baseline, adaptive",
        "Torque effect kept",
    ]
    return "Held-out data", header, rows


def _trials_table(trials):
    rows = [[title, *(_brief(arms[name][1]) for name in SPLITS)] for title, arms in trials.items()]
    title = "Harder trials, step 1: error ratio, coverage, log score gained"
    return title, ["Trial", *SPLITS], rows


def _all_splits_table(splits):
    rows = []
    for name in SPLITS:
        for step in (1, 5):
            figures = [arms[name][step] for arms in splits]
            ratios = [each.velocity_rms / each.baseline_rms for each in figures]
            coverage = [each.coverage for each in figures]
            spread = f"{np.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
            rows.append([name, step, spread, f"{min(coverage):.0%} to {max(coverage):.0%}"])
    header = ["Arm", "Step", "Error over the better baseline: median (range)", "Coverage"]
    return f"All {len(splits)} splits", header, rows


def _every_arm(folder, **options):
    return {name: held_out(split, folder, **options) for name, split in SPLITS.items()}


def _alarm_table(folder):
    rows = []
    for run in ("", "2"):
        for dt in (0.005, 0.01, 0.02, 0.04):
            caught, false, delay, share = touches(dt, folder, run)
            figures = caught, false, f"{1e3 * delay:.0f} ms", f"{share:.1%}"
            rows.append([f"touches{run}", f"{1e3 * dt:g} ms", *figures])
    header = ["Recording", "Step", "Caught", "False", "Median delay", "Quiet time under alarm"]
    return "The alarm on 15 touches", header, rows


def tables():
    """Yield the accuracy and the alarm's record."""
    if DATA is None:
        print("\nrecordings: skipped, because DRPP_DATA is not set")
        return
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        usual = _every_arm(folder)
        yield _accuracy_table(usual)
        trials = {title: _every_arm(folder, **options) for title, options in TRIALS.items()}
        yield _trials_table(trials)
        recut = [trials[title] for title, options in TRIALS.items() if "parts" in options]
        yield _all_splits_table([usual, *recut])
        yield _alarm_table(folder)
