"""The torque that an identified arm leaves unexplained, on held-out parts of real recordings.

Where `DRPP_BASELINE` names the `drpp` executable of another version, its fit is measured too. The
residual is computed here from `Predictor.model.torque`, and shares no code with the fit.
"""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy.signal import convolve

from benchmarks.recordings import DATA, SPLITS, Split
from benchmarks.samples import drpp
from drpp_ros import Predictor

ARMS = {
    "UR10": SPLITS["UR10"],
    "Panda": SPLITS["Panda"],
    "Panda, URDF with a hand that it lacks": SPLITS["Panda"]._replace(urdf="panda/panda.urdf"),
    "Gen3": Split("gen3/gen3.urdf", 0.01, "gen3/run1.csv", "gen3/run2.csv"),
    "Gen3, motor side": Split("gen3/gen3.urdf", 0.01, "gen3/run1_motor.csv", "gen3/run2_motor.csv"),
    "Pendulum": SPLITS["Pendulum"],
}
_WINDOW = 0.2  # s


def parts(split):
    """Return `{name: (the table to calibrate on, the table to judge on)}`."""
    files = [name for name in (split.first, split.second) if name]
    runs = [np.loadtxt(DATA / name, delimiter=",", skiprows=1) for name in files]
    first, second = runs if len(runs) > 1 else np.array_split(runs[0], 2)
    thirds = np.array_split(runs[0], 3)
    return {
        "Usual": (first, second),
        "Swapped": (second, first),
        "First third": (thirds[0], np.vstack(thirds[1:])),
        "Last third": (thirds[2], np.vstack(thirds[:2])),
    }


def unexplained(config, table):
    """Return the RMS, over all joints and samples, of the smoothed residual torque."""
    predictor = Predictor(config)
    time = table[:, 0]
    period = np.median(np.diff(time))
    grid = np.arange(time[0], time[-1], period)

    def sampled(columns, times):
        return np.column_stack([np.interp(times, time, column) for column in columns.T])

    position, velocity, torque = np.hsplit(table[:, 1:], 3)
    states = sampled(np.hstack([position, velocity]), grid)
    acceleration = np.gradient(np.hsplit(states, 2)[1], period, axis=0)
    acting = sampled(torque, grid - predictor.settings.command_delay)
    residual = acting - predictor.model.torque(states, acceleration)
    window = np.hanning(round(_WINDOW / period) + 2)[:, None]
    return np.sqrt(np.mean(convolve(residual, window / window.sum(), "valid") ** 2))


def calibrated(split, table, folder, run=drpp):
    """Calibrate on a table with the command `run`, and return the file."""
    header = (DATA / split.first).read_text().partition("\n")[0]
    np.savetxt(folder / "motion.csv", table, "%.12g", ",", header=header, comments="")
    options = ["--urdf", DATA / split.urdf, "--dt", split.dt, "--out", folder / "arm.yaml"]
    run("calibrate", folder / "motion.csv", *options)
    return folder / "arm.yaml"


def _baseline(*arguments):
    command = [os.environ["DRPP_BASELINE"], *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True)


def _cell(split, first, second, folder):
    ours = unexplained(calibrated(split, first, folder), second)
    if not os.environ.get("DRPP_BASELINE"):
        return f"{ours:.2f}"
    theirs = unexplained(calibrated(split, first, folder, _baseline), second)
    return f"{ours:.2f} ({ours / theirs:.2f})"


def tables():
    """Yield the unexplained torque of every arm and split."""
    if DATA is None:
        print("\nidentification: skipped, because DRPP_DATA is not set")
        return
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, split in ARMS.items():
            cuts = parts(split)
            rows.append([name, *(_cell(split, *cut, Path(folder)) for cut in cuts.values())])
    yield "Unexplained torque, N m (and over the baseline's)", ["Arm", *cuts], rows
