"""Our 5% margins beside simpler ones, in steady motion and just after a change.

The arm has all the effects of `worn.py`. Every method puts its margins about our mean under a plan,
and learns from the errors of the readings as they come due, for each entry and step. None is told
of the change. All are judged against the true state on the encoders' side.

Each run begins with 20 s of steady motion. Its first half lets the methods settle, and its second
is judged. A payload is then picked up on the way. Or the run cuts to the middle of another motion,
after a gap in the stamps. A change is judged for its first 2 s.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtri

from benchmarks.plans import HORIZON
from benchmarks.plants import ABSENT, Log, independent
from benchmarks.worn import ARMS, SEEDS, at_the_encoders, calibrate, dither, make_plant
from drpp_ros import Predictor

RISK = 0.05
DT = 0.02  # s, as are the next four.
SETTLED = 10.0
CHANGE = 20.0
JUDGED = 2.0
RUN_UP = 3.0  # A motion starts from rest, so this much of another one is cut off.
PAYLOAD = 2.0  # kg
POSE_SHIFT = 0.6  # rad, at most, on each joint.
CONFORMAL_RATE = 0.1
SIDES = np.reshape([1, -1], (2, 1, 1))


class Replay(NamedTuple):
    """For each prediction: its time, and its errors and our margins as `[H, d]`."""

    time: np.ndarray
    reading_errors: np.ndarray
    true_errors: np.ndarray
    margins: np.ndarray


def replay(settings, logs):
    """Predict along some recordings, one after the other."""
    predictor = Predictor(settings)
    axes = np.eye(predictor.model.state_size)
    made = []
    for log in logs:
        for row in range(len(log.time) - HORIZON):
            plan = log.command[row : row + HORIZON]
            if prediction := predictor.step(log.time[row], log.measured[row], plan[0], plan):
                coming = slice(row + 1, row + HORIZON + 1)
                errors = (states[coming] - prediction.mean for states in (log.measured, log.true))
                made.append((log.time[row], *errors, prediction.margin(axes, RISK)))
    return Replay(*map(np.array, zip(*made, strict=True)))


def when_due(errors):
    """Move each step's errors `[N, H, d]` to the row at which they become known."""
    known = np.zeros_like(errors)
    for step in range(1, HORIZON + 1):
        known[step:, step - 1] = errors[:-step, step - 1]
    return known


def running_rms(errors, seconds):
    """Return the RMS of the errors that became known within this much of the past."""
    count = round(seconds / DT)
    return np.sqrt(lfilter(np.ones(count) / count, 1, when_due(errors) ** 2, axis=0))


def adaptive_conformal(errors):
    """Return `[N, 2, H, d]`: for each side, the last second's RMS times a scale that is learnt.

    Each error that comes due moves `log(scale)` by `CONFORMAL_RATE (broken - RISK)`, so the margin
    is broken with just that risk in the long run. The RMS lets it follow a change quickly.
    """
    rms = running_rms(errors, 1)
    steps = np.arange(HORIZON)
    margins = np.zeros((len(errors), 2, *errors.shape[1:]))
    scale = np.full(margins.shape[1:], ndtri(1 - RISK))
    for row in range(len(errors)):
        if row * DT > 1 + HORIZON * DT:
            due = row - 1 - steps
            broken = SIDES * errors[due, steps] > margins[due, :, steps].swapaxes(0, 1)
            scale *= np.exp(CONFORMAL_RATE * (broken - RISK))
        margins[row] = scale * rms[row]
    return margins


def all_margins(run):
    """Return each method's margins, as `[N, 2, H, d]`, or `[N, 1, H, d]` if both sides agree."""
    errors = run.reading_errors
    return {
        "Ours": run.margins[:, None],
        "Gaussian quantile, last 10 s": ndtri(1 - RISK) * running_rms(errors, 10)[:, None],
        "Gaussian quantile, last second": ndtri(1 - RISK) * running_rms(errors, 1)[:, None],
        "Adaptive conformal": adaptive_conformal(errors),
        "Three times the last second's RMS": 3 * running_rms(errors, 1)[:, None],
    }


def judge(run, start, end):
    """Return for each method where it is broken, and its widths over ours, during this time."""
    rows = (run.time >= start) & (run.time < end)
    errors = SIDES * run.true_errors[rows, None]
    return {
        method: (errors > margins[rows], margins[rows].mean(1) / run.margins[rows])
        for method, margins in all_margins(run).items()
    }


def measure(arm, seed, case="ALL"):
    """Return `judge`'s result for steady motion and for each change, by name."""
    plant = make_plant(case, arm, seed)
    settings, calibration_log, _ = calibrate(plant, seed)

    def record(start, motion, **options):
        duration = start + JUDGED + 2 * HORIZON * DT
        log = plant.record(duration, seed + motion, dither=dither(calibration_log), **options)
        return Log(*at_the_encoders(log)[:4])

    def pick_up(plant, time):
        if abs(time - CHANGE) < DT / 2:
            plant.set_payload(PAYLOAD)

    loaded = record(CHANGE, 100, event=pick_up)
    plant.set_payload(0)
    others = {"Twice the speed": record(RUN_UP, 200, speed=2.0)}
    shift = np.random.default_rng(seed).uniform(-POSE_SHIFT, POSE_SHIFT, len(plant.home))
    plant.home = plant.home + shift
    others["Other poses"] = record(RUN_UP, 300)

    run = replay(settings, [loaded])
    results = {"Steady": judge(run, SETTLED, CHANGE - HORIZON * DT)}
    steady = Log(*(each[loaded.time < CHANGE] for each in loaded[:4]))
    for name, log in others.items():
        later = Log(*(each[log.time >= RUN_UP] for each in log[:4]))
        cut = replay(settings, [steady, later._replace(time=later.time + CHANGE)])
        first = cut.time[cut.time > CHANGE][0]
        results[name] = judge(cut, first, first + JUDGED)
    return results | {"A payload": judge(run, CHANGE, CHANGE + JUDGED)}


def rows_of(runs):
    """Pool the seeds of one arm, and return a row for each method."""

    def cell(situation, method):
        broken, widths = zip(*(run[situation][method] for run in runs), strict=True)
        shares = np.concatenate(broken).mean(0)
        return f"{shares.max():.1%} ({shares.mean():.1%}), {np.median(np.concatenate(widths)):.2f}"

    return [[method, *(cell(each, method) for each in runs[0])] for method in runs[0]["Steady"]]


def tables():
    """Yield a table for each arm."""
    if independent("worn") is None:
        print(f"\nThe margins are skipped, because {ABSENT}")
        return
    for arm in ARMS:
        runs = [measure(arm, seed) for seed in SEEDS]
        title = f"{arm}: the worst margin's violations (the average's), and the width over ours"
        yield title, ["Method", *runs[0]], rows_of(runs)
