"""What every executable does before its work: threads, signals and errors."""

import atexit
import gc
import io
import os
import signal
import sys
from collections.abc import Callable

from drpp_ros.errors import DrppError

_OBJECTS_BETWEEN_COLLECTIONS = 20_000
_FROM_PIP = {
    "viser": "viser",
    "cvxpy": "cvxpy",
    "mujoco": "mujoco",
    **dict.fromkeys(["rosbags", "mcap", "lz4", "zstandard"], '"rosbags>=0.11" mcap'),
}


def run(name: str, work: Callable[[], object]) -> int:
    """Run an executable's work, and turn an expected failure into one line and an exit status."""
    # Matrices here are tiny, so extra BLAS threads only spin. NumPy reads these when it loads.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Predictions make many small tuples and hardly any cycles, so collect less often, and not at
    # the exit.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):  # The terminal may lack a letter of some name.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        work()
    except DrppError as error:
        problem = str(error)
    except ModuleNotFoundError as error:
        module = (error.name or "").partition(".")[0]
        problem = f"{module} is not installed; {_how_to_install(module)}"
    except KeyboardInterrupt:
        return 130
    else:
        return 0
    print(f"{name}: error: {problem}", file=sys.stderr)
    return 1


def _how_to_install(module: str) -> str:
    if module not in _FROM_PIP:
        return 'source a ROS 2 installation, or run `pip install ".[ros]"` in the checkout'
    import numpy

    # Left to itself, pip may replace NumPy, which breaks the Pinocchio that was built against it.
    return f"run `pip install {_FROM_PIP[module]} numpy=={numpy.__version__}`"


def stop_requested() -> Callable[[], bool]:
    """Catch Ctrl-C, SIGTERM and a closed terminal. The result tells whether one has come."""
    received: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, _: received.append(number))
    return lambda: bool(received)
