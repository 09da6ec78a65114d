"""The resident memory of a calibrated, adapting predictor node over a million states.

Its MuJoCo arm is pushed, and picks a mass up and puts it down, every twenty seconds.
"""

import re
import tempfile
from pathlib import Path

from benchmarks.nodes import Case, Target
from benchmarks.plans import calibrated
from benchmarks.plants import BundledPlant
from benchmarks.probe import Probe
from benchmarks.samples import simulated

_EVENTS = {"push": (4, 6, 0, -15, 0), "payload": (9, 15, 1)}


def _resident_megabytes(pid):
    status = Path(f"/proc/{pid}/status").read_text()
    kilobytes = int(re.search(r"VmRSS:\s*(\d+)", status)[1])
    return kilobytes * 1024 / 1e6


def tables():
    """Yield the memory after each fifth of the run."""
    sizes = {}
    with tempfile.TemporaryDirectory() as folder, Probe() as probe:
        config, _ = calibrated(BundledPlant(), Path(folder), seed=1)
        target = Target(
            probe, "/arm", Case("soak", config, 1), simulated("mujoco", 1001, **_EVENTS)
        )
        done = 0
        for total in (10_000, 200_000, 400_000, 600_000, 800_000, 1_000_000):
            target.flood(total - done)
            done = total
            sizes[f"{total:,}"] = f"{_resident_megabytes(target.pid):.1f}"
    yield "Resident memory of the predictor", ["States", *sizes], [["MB", *sizes.values()]]
