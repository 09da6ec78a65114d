"""The plan test on arms with effects that real ones have, and that rigid bodies lack.

Each arm is calibrated on 30 s of tracking, and then predicted for 20 s of another motion. Errors
are from the true state on the encoders' side. One part of the table takes well under a minute:

    python -c "from benchmarks.worn import measure; print(measure('flex', 'panda', seed=1))"
"""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.plans import (
    HORIZON,
    least_squares_ratio,
    most_broken,
    over_constant_velocity,
    predict,
)
from benchmarks.plants import ABSENT, independent
from benchmarks.samples import drpp
from drpp_ros import Predictor

ARMS = ("panda", "ur10")
SEEDS = (1, 2, 3)
EFFECTS = ("flex", "lash", "dahl", "wrist", "cable", "filter", "jitter", "limits", "dead")
CASES = ("Plant", "RoughPlant", "idle", "CompensatedPlant", *EFFECTS, "warming", "TYPICAL")
DURATION = 20  # s
DITHER = 0.2  # Of each joint's RMS torque.
WITHOUT_DITHER = ("idle", "CompensatedPlant")  # It would keep their joints from sticking.
WARMING = 2, 12  # Its start and its duration, in s.


def make_plant(case, arm, seed):
    """Return the arm of a case. Effects can also be joined, as in `flex+lash`."""
    worn = independent("worn")
    if case in ("Plant", "RoughPlant", "CompensatedPlant"):
        return getattr(worn, case)(arm, seed)
    if case == "idle":
        return worn.idle(worn.Plant(arm, seed))
    named = {"warming": (), "TYPICAL": worn.TYPICAL, "ALL": worn.ALL}
    return worn.WornPlant(arm, seed, effects=named.get(case, case.split("+")))


def calibrate(plant, seed):
    """Record and calibrate. Return the settings, the recording and the fit's CPU seconds."""
    log = plant.record(30, seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        motion, config = Path(folder, "motion.csv"), Path(folder, "arm.yaml")
        plant.write_csv(log, motion)
        options = "--urdf", plant.urdf, "--dt", 0.02, "--horizon", HORIZON
        began = time.process_time()
        drpp("calibrate", motion, *options, "--out", config)
        seconds = time.process_time() - began
        return Predictor(config).settings, log, seconds


def dither(calibration_log):
    """Return the size of the random torque that makes a motion unlike the calibration's."""
    return DITHER * np.sqrt((calibration_log.command**2).mean(0))


def at_the_encoders(log):
    """Return the recording with the encoders' true state in place of the links'."""
    return log._replace(true=np.array([state for state, *_ in log.saved]))


def gears_of(plant, arm):
    """Return the parameters that describe a plant's gears, if they are not rigid."""
    effects = getattr(plant, "effects", ())
    gears = {}
    if "flex" in effects:
        gears["joint_stiffness"] = independent("worn").STIFFNESS[arm]
    if "lash" in effects:
        gears["joint_backlash"] = plant.backlash
    return gears


def measure(case, arm, seed):
    """Return one run's figures, by name. That of the links is NaN where the gears are rigid."""
    plant = make_plant(case, arm, seed)
    settings, calibration_log, seconds = calibrate(plant, seed)
    links = plant.record(
        DURATION,
        seed=seed + 1,
        dither=0.0 if case in WITHOUT_DITHER else dither(calibration_log),
        event=independent("worn").warming(*WARMING) if case in ("warming", "TYPICAL") else None,
    )
    encoders = at_the_encoders(links)
    start = DURATION / 2 if case == "warming" else 0.0
    run = _since(start, predict(settings, encoders), encoders)
    links_broken = np.nan
    if gears := gears_of(plant, arm):
        links_broken = most_broken(predict(settings.replace(**gears), links))
    figures = {
        "Error": over_constant_velocity(encoders, run.rows, run.errors[:, -1]),
        "Plain least squares": least_squares_ratio(plant, calibration_log, encoders, run.rows),
        "Broken at the encoders, %": 100 * most_broken(run),
        "Broken at the links, %": 100 * links_broken,
        "Alarm, %": 100 * run.alarms.mean(),
        "Calibration, CPU s": seconds,
    }
    return {name: float(value) for name, value in figures.items()}


def _since(start, run, log):
    kept = log.time[run.rows] >= start
    by_row = ("rows", "errors", "margins", "alarms")
    return run._replace(**{name: getattr(run, name)[kept] for name in by_row})


def _span(values):
    """Return the lowest and the highest of some figures, as a cell."""
    if np.isnan(values).all():
        return ""
    return " to ".join(dict.fromkeys(f"{float(f'{end(values):.2g}'):g}" for end in (min, max)))


def tables():
    """Yield each figure's range over the seeds."""
    if independent("worn") is None:
        print(f"\nThe worn arms are skipped, because {ABSENT}")
        return
    rows = []
    for case in CASES:
        for arm in ARMS:
            runs = [measure(case, arm, seed) for seed in SEEDS]
            rows.append([case, arm, *(_span([run[name] for run in runs]) for name in runs[0])])
    yield "The plan test on worn arms", ["Case", "Arm", *runs[0]], rows
