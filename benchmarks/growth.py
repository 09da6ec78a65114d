"""Time and memory of `drpp calibrate` and `drpp evaluate` as a recording grows tenfold.

Where `DRPP_BASELINE` names the `drpp` executable of another version, times are set beside its own.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.samples import ARM, drpp

_OURS = [sys.executable, "-m", "drpp_ros.cli.main"]


def _usage(program, *arguments):
    command = [*program, *map(str, arguments)]
    # The other version must not import this one.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, env=None if program is _OURS else environment
    ) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"drpp {arguments[0]} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3


def _both_commands(program, recording, horizon):
    config = recording.with_suffix(".yaml")
    options = "--urdf", ARM, "--horizon", horizon, "--out", config
    calibration = _usage(program, "calibrate", recording, *options)
    evaluation = _usage(program, "evaluate", recording, "--config", config, "--out", config.parent)
    return calibration, evaluation


def tables():
    """Yield processor time and peak memory."""
    other = os.environ.get("DRPP_BASELINE")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        recording = Path(folder) / "arm.csv"
        for duration, horizon in ((30, 10), (30, 5), (100, 5), (300, 5)):
            drpp("simulate", "--out", recording, "--duration", duration)
            ours = _both_commands(_OURS, recording, horizon)
            cells = [f"{seconds:.0f} s, {megabytes:.0f} MB" for seconds, megabytes in ours]
            if other:
                theirs = _both_commands([other], recording, horizon)
                cells += [f"{mine[0] / its[0]:.2f}" for mine, its in zip(ours, theirs, strict=True)]
            rows.append([f"{duration} s", horizon, *cells])
    header = ["Recording", "Horizon", "`calibrate`", "`evaluate`"]
    header += ["`calibrate` over the other's", "`evaluate` over the other's"] if other else []
    yield "Six joints at 100 Hz", header, rows
