"""The resident memory of a calibrated, adapting predictor node over a million states."""

import re
import tempfile
from pathlib import Path

from benchmarks.nodes import Target
from benchmarks.probe import Probe
from benchmarks.samples import practice_calibration


def _resident_megabytes(pid):
    status = Path(f"/proc/{pid}/status").read_text()
    kilobytes = int(re.search(r"VmRSS:\s*(\d+)", status)[1])
    return kilobytes * 1024 / 1e6


def tables():
    """Yield the memory after each fifth of the run."""
    sizes = {}
    with tempfile.TemporaryDirectory() as folder, Probe() as probe:
        target = Target(probe, "/arm", practice_calibration(Path(folder), 1), 1)
        done = 0
        for total in (10_000, 200_000, 400_000, 600_000, 800_000, 1_000_000):
            target.flood(total - done)
            done = total
            sizes[f"{total:,}"] = f"{_resident_megabytes(target.pid):.1f}"
    yield "Resident memory of the predictor", ["States", *sizes], [["MB", *sizes.values()]]
