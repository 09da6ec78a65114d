"""The entry points of the three nodes. `python -m drpp_ros.cli.nodes NAME` starts one too.

With `rviz PROGRAM ARGS...` in place of the name, it runs RViz with the URDF's root as its fixed
frame. The launch file does that when the URDF is on a topic, and so not known to it.
"""

import os
import sys
from importlib import import_module

from drpp_ros.cli.main import run, stop_requested


def predictor() -> int:
    """Run `drpp_predictor`."""
    return _run_node("predictor")


def simulator() -> int:
    """Run `drpp_simulator`."""
    return _run_node("simulator")


def mpc() -> int:
    """Run `drpp_mpc`."""
    return _run_node("mpc")


def _run_node(name: str) -> int:
    stopped = stop_requested()

    def work() -> None:
        from drpp_ros.ros.runtime import spin

        module = import_module(f"drpp_ros.ros.{name}_node")
        spin(getattr(module, f"{name.title()}Node"), stopped)

    return run(f"drpp_{name}", work)


def _run_rviz() -> None:
    program, *arguments = sys.argv[2:]
    stopped = stop_requested()

    from drpp_ros.ros.runtime import wait_for_root_frame

    if frame := wait_for_root_frame(arguments, stopped):
        os.execvp(program, [program, "-f", frame, *arguments])


if __name__ == "__main__":
    if sys.argv[1] == "rviz":
        sys.exit(run("rviz2", _run_rviz))
    sys.exit(_run_node(sys.argv[1].removeprefix("drpp_")))
