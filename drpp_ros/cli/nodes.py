"""The entry points of the three nodes. `python -m drpp_ros.cli.nodes NAME` starts one too."""

import sys
from importlib import import_module

from drpp_ros.cli.process import run, stop_requested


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


if __name__ == "__main__":
    sys.exit(_run_node(sys.argv[1].removeprefix("drpp_")))
