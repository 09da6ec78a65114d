"""The flags of each command. A function's docstring is its command's line in `drpp --help`.

This module must not load NumPy, whose threads can be limited only before that.
"""

import math
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from pathlib import Path

_INTERFACES = ["effort", "position", "velocity"]
_CONFIG = "a parameter file, or the name of a shipped one"
_RECORDING = "a bag or a CSV file"


def demo(parser: ArgumentParser) -> None:
    """Run the nodes on loopback, with a live table."""
    add = parser.add_argument
    add("--duration", type=_positive(), metavar="S", help="default: 15, or endless with --view")
    add("--mpc", action="store_true", help="close the loop with the example MPC")
    add("--mujoco", action="store_true", help="record and calibrate the MuJoCo arm, then run --mpc")
    add("--command-interface", choices=_INTERFACES, help="what that arm takes; default: effort")
    add("--view", action="store_true", help="show the markers in a browser")
    add("--port", type=_positive(int, 65535), default=8080, help="port of the view; default: 8080")
    add("--config", default="", metavar="F", help=f"{_CONFIG}; auto shows a self-calibration")
    add("--method", help="nominal, noise, eig or exact")
    add("--margin-kind", choices=["robust", "calibrated"], help="for the MPC; default: robust")
    add("--mode", help="random_fixed, random_varying or adversarial")
    add("--horizon", type=int, metavar="H", help="steps to predict")


def experiment(parser: ArgumentParser) -> None:
    """Reproduce an experiment of the paper."""
    add = parser.add_argument
    add("name", choices=["linear", "manipulator"])
    add("--out", type=Path, required=True, metavar="DIR")
    add("--runs", type=_positive(int, 200_000), default=1000, help="default: 1000")
    add("--seed", type=_seed, default=0, help="default: 0")
    add("--adversary", choices=["exact", "paper"], default="exact", help="default: exact")


def bounds(parser: ArgumentParser) -> None:
    """Bound the robust value function."""
    add = parser.add_argument
    add(
        "--config",
        nargs="+",
        action="extend",
        required=True,
        metavar="F",
        help=f"{_CONFIG}; several follow one another in time",
    )
    add(
        "--steps",
        nargs="+",
        type=_positive(int, 10**6),
        metavar="N",
        help="steps under each file; default: its horizon",
    )
    add("--json", action="store_true", help="print JSON")


def simulate(parser: ArgumentParser) -> None:
    """Record the simulator to a CSV file, without ROS."""
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="F.csv")
    add("--config", default="worn", metavar="F", help=f"{_CONFIG}; default: worn")
    add("--duration", type=_positive(), default=30.0, metavar="S", help="default: 30")
    add("--seed", type=_seed, help="default: the configuration's")
    add("--command-interface", choices=_INTERFACES, help="default: the configuration's")


def inspect(parser: ArgumentParser) -> None:
    """Show how a recording is read, with its rates, its gaps and how far each joint moved."""
    parser.add_argument("recording", type=Path, metavar="RECORDING", help=_RECORDING)
    _reading_a_recording(parser)


def calibrate(parser: ArgumentParser) -> None:
    """Fit a parameter file for the predictor to recordings."""
    add = parser.add_argument
    add("recordings", nargs="+", type=Path, metavar="RECORDING", help=_RECORDING)
    add(
        "--urdf", default="", metavar="U", help="a path or a package:// address; default: the bag's"
    )
    add(
        "--xacro-args",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME:=VALUE",
        help="arguments for a xacro file",
    )
    add("--dt", type=_positive(), default=0.02, metavar="S", help="default: 0.02")
    add("--horizon", type=int, default=1, metavar="H", help="default: 1")
    add("--out", type=Path, required=True, metavar="F.yaml")
    add(
        "--joints",
        nargs="+",
        default=(),
        metavar="J",
        help="default: those of the URDF that move under a torque in the recording",
    )
    add("--tool-frame", default="", metavar="LINK", help="default: a likely link at the tip")
    add("--hold-commands", action="store_true", help="each command lasts until the next one")
    add(
        "--gravity",
        choices=["auto", "included", "compensated"],
        default="auto",
        help="whether the torques include gravity",
    )
    add(
        "--effort-scale",
        nargs="+",
        type=float,
        default=(),
        metavar="K",
        help="N m for a unit of effort, for all joints or for each; default: fitted",
    )
    add(
        "--joint-stiffness",
        nargs="+",
        type=float,
        default=(),
        metavar="K",
        help="N m/rad between encoder and link, for all joints or for each; margins then cover it",
    )
    add(
        "--joint-backlash",
        nargs="+",
        type=float,
        default=(),
        metavar="B",
        help="rad of total play between encoder and link, likewise",
    )
    add("--out-urdf", type=Path, metavar="F.urdf", help="also write the identified arm as a URDF")
    add("--force", action="store_true", help="write the files even if the fit would be refused")
    add(
        "--max-skew",
        type=_positive(),
        metavar="S",
        help="spread of stamps among merged messages; default: 0.0075",
    )
    _reading_a_recording(parser)
    _matching_names(parser)


def evaluate(parser: ArgumentParser) -> None:
    """Replay a recording through the predictor, beside baselines."""
    add = parser.add_argument
    add("recording", type=Path, metavar="RECORDING", help=_RECORDING)
    add("--config", required=True, metavar="F.yaml", help=_CONFIG)
    add("--out", type=Path, required=True, metavar="DIR")
    _reading_a_recording(parser)
    _matching_names(parser)


def _reading_a_recording(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--window",
        action="append",
        default=[],
        metavar="[N=]START:END",
        help="use only these seconds from the start, of recording N or of all; repeatable",
    )
    add("--state-topic", metavar="T", help="default: the one joint_states topic")
    add(
        "--command-topic",
        metavar="T",
        help="default: joint_commands, or a stock controller's; "
        "`none` takes the measured effort, in a CSV file too",
    )
    add(
        "--command-interface",
        choices=_INTERFACES,
        help="what the commands are; default: found from the recording",
    )
    add(
        "--column",
        action="append",
        default=[],
        metavar="COLUMN=NAME",
        help="read a CSV column as if it had this name, as in 'enc_*=*/position [deg]'; repeatable",
    )


def _matching_names(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--alias",
        action="append",
        default=[],
        metavar="INCOMING=URDF",
        help="another name for a joint; repeatable",
    )


def _positive(kind: type = float, limit: float = math.inf) -> Callable[[str], float]:
    at_most = f" and at most {limit}" if limit < math.inf else ""

    def number(text: str) -> float:
        value = kind(text)
        if not 0 < value <= limit or math.isinf(value):
            raise ArgumentTypeError(f"must be above 0{at_most}")
        return value

    return number


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise ArgumentTypeError("must be a whole number, 0 or more")
    return int(text)
