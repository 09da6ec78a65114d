"""What every executable does before its work: threads, signals and errors."""

import os
import signal
import sys
from collections.abc import Callable

from drpp_ros.errors import DrppError

_INSTALL = {
    "rclpy": 'source a ROS 2 installation, or run `pip install ".[ros]"` in the checkout',
    "viser": "run `pip install viser`",
    "cvxpy": "run `pip install cvxpy`",
    "rosbags": "run `pip install rosbags`",
}


def run(name: str, work: Callable[[], object]) -> int:
    """Run an executable's work, and turn an expected failure into one line and an exit status."""
    # Matrices here are tiny, so extra BLAS threads only spin. This must precede the import of NumPy.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        work()
    except DrppError as error:
        problem = str(error)
    except ModuleNotFoundError as error:
        module = (error.name or "").partition(".")[0]
        problem = f"{module} is not installed; {_INSTALL.get(module, _INSTALL['rclpy'])}"
    except KeyboardInterrupt:
        return 130
    else:
        return 0
    print(f"{name}: error: {problem}", file=sys.stderr)
    return 1


def stop_requested() -> Callable[[], bool]:
    """Catch Ctrl-C, SIGTERM and a closed terminal. The result tells whether one has come."""
    received: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, _: received.append(number))
    return lambda: bool(received)
