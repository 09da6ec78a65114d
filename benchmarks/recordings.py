"""Calibration and evaluation on recordings of real arms, in the folder that `DRPP_DATA` names.

Everything is computed from `predictions.npz` and the CSV files, not taken from `summary.json`.
"""

import json
import os
import tempfile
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
    columns = table[:, 1 : 1 + (table.shape[1] - 1) // 3 * 2].T
    return np.column_stack([np.interp(times, table[:, 0], column) for column in columns])


def _baseline_errors(table, times, dt, step):
    now, before, truth = (_states_at(table, times + shift * dt) for shift in (0, -1, step))
    position, velocity = np.hsplit(now, 2)
    for gained in (0, step * (velocity - np.hsplit(before, 2)[1])):
        yield truth - np.hstack([position + step * dt * (velocity + gained / 2), velocity + gained])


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


def held_out(split, folder, parts=None, spoil=None):
    """Calibrate, evaluate, and return the figures for steps 1 and 5.

    `parts` maps the whole recording, or its two runs, to other parts than the usual ones. `spoil` changes the table
    that the predictor sees, but not the truth.
    """
    runs = [_table(name) for name in (split.first, split.second) if name]
    first, second = parts(runs) if parts else _halves(runs)
    header, config = (DATA / split.first).read_text().partition("\n")[0], folder / "arm.yaml"
    for name, table in (("first.csv", first), ("second.csv", spoil(second) if spoil else second)):
        np.savetxt(folder / name, table, "%.12g", ",", header=header, comments="")
    options = "--urdf", DATA / split.urdf, "--dt", split.dt, "--horizon", 5
    drpp("calibrate", folder / "first.csv", *options, "--out", config)
    drpp("evaluate", folder / "second.csv", "--config", config, "--out", folder)
    arrays, summary = (
        np.load(folder / "predictions.npz"),
        json.loads((folder / "summary.json").read_text()),
    )

    results = {}
    for step in (1, 5):
        rows = arrays["time"] + step * split.dt <= second[-1, 0]
        times, covariance = arrays["time"][rows], arrays["covariance"][rows, step - 1]
        errors = _states_at(second, times + step * split.dt) - arrays["mean"][rows, step - 1]
        squares = np.einsum(
            "ni,ni->n", errors, np.linalg.solve(covariance, errors[..., None])[..., 0]
        )
        scores = -(squares + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2
        fitted_on = first[
            (first[:, 0] >= first[0, 0] + split.dt)
            & (first[:, 0] <= first[-1, 0] - step * split.dt),
            0,
        ]
        rivals = list(_baseline_errors(second, times, split.dt, step))
        fixed = [
            multivariate_normal(np.zeros(len(scale)), np.corrcoef(fit.T))
            .logpdf((rival - fit.mean(0)) / scale)
            .mean()
            - np.log(scale).sum()
            for fit, rival in zip(
                _baseline_errors(first, fitted_on, split.dt, step), rivals, strict=True
            )
            for scale in [fit.std(0)]
        ]
        adaptive = [
            row["mean_score"]
            for row in summary["results"]
            if row["step"] == step and row["name"] in ("constant_velocity", "constant_acceleration")
        ]
        results[step] = Figures(
            _velocity_rms(errors),
            min(map(_velocity_rms, rivals)),
            np.mean(squares <= arrays["radius"][rows, step - 1] ** 2),
            scores.mean(),
            max(fixed),
            max(adaptive),
            np.mean(summary["torque_effect_kept"][step - 1]),
        )
    return results


def touches(dt, folder):
    """Return the touches caught, the false alarms, the median delay, and the share of quiet time under alarm.

    A touch is caught if an alarm rises during it. An alarm that rises outside every touch is false.
    The labels lead the torque, so each touch is taken to last 0.1 s longer.
    """
    recording, config = DATA / "panda_contacts/touches.csv", folder / "arm.yaml"
    drpp(
        "calibrate",
        recording,
        "--window",
        ":1.4",
        "--urdf",
        DATA / "panda/panda.urdf",
        "--dt",
        dt,
        "--out",
        config,
    )
    drpp("evaluate", recording, "--config", config, "--out", folder)
    arrays, (starts, ends) = (
        np.load(folder / "predictions.npz"),
        _table("panda_contacts/contacts.csv").T,
    )
    during = (arrays["time"][:, None] >= starts) & (arrays["time"][:, None] <= ends + 0.1)
    rises = np.diff(arrays["alarm"].astype(int), prepend=0) > 0
    caught = (during & rises[:, None]).any(0)
    delays = arrays["time"][(during & rises[:, None]).argmax(0)] - starts
    quiet = ~during.any(1)
    return (
        caught.sum(),
        (rises & quiet).sum(),
        np.median(delays[caught]),
        arrays["alarm"][quiet].mean(),
    )


def _jittered(table):
    return np.column_stack(
        [table[:, 0] + np.random.default_rng(0).uniform(-5e-4, 5e-4, len(table)), table[:, 1:]]
    )


TRIALS = {
    "Parts swapped": {"parts": lambda runs: _halves(runs)[::-1]},
    "First third, then the rest": {"parts": _thirds(0, 1, 2)},
    "Middle third, then the first": {"parts": _thirds(1, 0)},
    "Middle third, then the last": {"parts": _thirds(1, 2)},
    "Last third, then the rest": {"parts": _thirds(2, 0, 1)},
    "One sample lost": {"spoil": lambda table: np.delete(table, 200, 0)},
    "10% of samples lost": {
        "spoil": lambda table: table[np.random.default_rng(0).random(len(table)) > 0.1]
    },
    "Stamps off by up to 0.5 ms": {"spoil": _jittered},
}


def _brief(figures):
    gain = figures.score - figures.baseline_score
    return f"{figures.velocity_rms / figures.baseline_rms:.2f}, {figures.coverage:.0%}, {gain:+.0f}"


def tables():
    """Yield the accuracy and the alarm's record."""
    if DATA is None:
        print("\nrecordings: skipped, because DRPP_DATA is not set")
        return
    with tempfile.TemporaryDirectory() as folder:
        rows = [
            [
                f"{name}, {1e3 * split.dt:g} ms",
                step,
                f"{each.velocity_rms:.2g}",
                f"{each.velocity_rms / each.baseline_rms:.2f}",
                f"{each.coverage:.1%}",
                *(
                    f"{score:.1f}"
                    for score in (each.score, each.baseline_score, each.adaptive_baseline_score)
                ),
                f"{each.torque_effect:.0%}",
            ]
            for name, split in SPLITS.items()
            for step, each in held_out(split, Path(folder)).items()
        ]
        header = [
            "Arm",
            "Step",
            "Velocity RMS, rad/s",
            "Over the better baseline",
            "Coverage",
            "Log score",
        ]
        yield (
            "Held-out data",
            [*header, "Baseline, fixed", "Baseline, adaptive", "Torque effect kept"],
            rows,
        )
        rows = [
            [
                title,
                *(_brief(held_out(split, Path(folder), **options)[1]) for split in SPLITS.values()),
            ]
            for title, options in TRIALS.items()
        ]
        yield (
            "Harder trials, step 1: error ratio, coverage, log score gained",
            ["Trial", *SPLITS],
            rows,
        )
        rows = []
        for dt in (0.005, 0.01, 0.02, 0.04):
            caught, false, delay, share = touches(dt, Path(folder))
            rows.append(
                [f"{1e3 * dt:g} ms", caught, false, f"{1e3 * delay:.0f} ms", f"{share:.1%}"]
            )
        yield (
            "The alarm on 15 touches",
            ["Step", "Caught", "False", "Median delay", "Quiet time under alarm"],
            rows,
        )
