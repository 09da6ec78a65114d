"""Time and memory of `drpp calibrate` and `drpp evaluate` as a recording grows tenfold."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.samples import ARM, drpp


def _measure(*arguments):
    command = [sys.executable, "-m", "drpp_ros.cli.main", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"drpp {arguments[0]} failed")
    return f"{usage.ru_utime + usage.ru_stime:.0f} s, {usage.ru_maxrss / 1e3:.0f} MB"


def tables():
    """Yield processor time and peak memory."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        recording = Path(folder) / "arm.csv"
        config = Path(folder) / "arm.yaml"
        for duration in (30, 100, 300):
            drpp("simulate", "--out", recording, "--duration", duration)
            options = "--urdf", ARM, "--horizon", 5
            calibration = _measure("calibrate", recording, *options, "--out", config)
            evaluation = _measure("evaluate", recording, "--config", config, "--out", folder)
            rows.append([f"{duration} s", calibration, evaluation])
    yield "Six joints at 100 Hz, horizon 5", ["Recording", "`calibrate`", "`evaluate`"], rows
