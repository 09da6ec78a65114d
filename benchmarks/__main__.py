"""Print the named benchmarks as Markdown tables, or all that need neither root nor patience."""

import os
import sys
from importlib import import_module

DEFAULT = [
    "solvers",
    "step",
    "nodes",
    "scaling",
    "coverage",
    "closed_loop",
    "recordings",
    "identification",
    "growth",
]
ON_REQUEST = [
    "plans",
    "worn",
    "margins",
    "pendulum",
    "servos",
    "contacts",
    "calibrated_mpc",
    "reading",
    "largest",
    "soak",
    "network",
    "self_calibration",
]

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("DRPP_COMPILE", "wait")  # So that no compiler runs beside a measurement.
for name in sys.argv[1:] or DEFAULT:
    if name not in DEFAULT + ON_REQUEST:
        sys.exit(f"unknown benchmark {name!r}; choose from {', '.join(DEFAULT + ON_REQUEST)}")
    for title, header, rows in import_module(f"benchmarks.{name}").tables():
        rule = ["---"] * len(header)
        lines = [f"| {' | '.join(map(str, row))} |" for row in (header, rule, *rows)]
        print(f"\n{title}\n", *lines, sep="\n", flush=True)
