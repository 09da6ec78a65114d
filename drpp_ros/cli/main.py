"""`drpp`: the command line. Each command's module loads only when it is chosen."""

import math
import sys
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path

from drpp_ros.cli.process import run

_CONFIG = "a parameter file, or the name of a shipped one"


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    args = _parser().parse_args(argv)
    return run("drpp", lambda: import_module(f"drpp_ros.cli.{args.command}").run(args))


def _parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="drpp", description="Distributionally robust prediction for robot arms."
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    demo = command("demo", "Run the nodes on loopback, with a live table.")
    demo.add_argument(
        "--duration", type=_positive(float), metavar="S", help="default: 15, or endless with --view"
    )
    demo.add_argument("--mpc", action="store_true", help="close the loop with the example MPC")
    demo.add_argument("--view", action="store_true", help="show the markers in a browser")
    demo.add_argument(
        "--port", type=_positive(int, 65535), default=8080, help="port of the view; default: 8080"
    )
    demo.add_argument("--config", default="", metavar="F", help=_CONFIG)
    demo.add_argument("--method", help="nominal, noise, eig or exact")
    demo.add_argument("--mode", help="random_fixed, random_varying or adversarial")
    demo.add_argument("--horizon", type=int, metavar="H", help="steps to predict")

    experiment = command("experiment", "Reproduce an experiment of the paper.")
    experiment.add_argument("name", choices=["linear", "manipulator"])
    experiment.add_argument("--out", type=Path, required=True, metavar="DIR")
    experiment.add_argument(
        "--runs", type=_positive(int, 200_000), default=1000, help="default: 1000"
    )
    experiment.add_argument("--seed", type=_seed, default=0, help="default: 0")
    experiment.add_argument(
        "--adversary", choices=["exact", "paper"], default="exact", help="default: exact"
    )

    bounds = command("bounds", "Bound the robust value function.")
    bounds.add_argument(
        "--config",
        nargs="+",
        action="extend",
        required=True,
        metavar="F",
        help=f"{_CONFIG}; several follow one another in time",
    )
    bounds.add_argument(
        "--steps",
        nargs="+",
        type=_positive(int, 10**6),
        metavar="N",
        help="steps under each file; default: its horizon",
    )
    bounds.add_argument("--json", action="store_true", help="print JSON")

    simulate = command("simulate", "Record the simulator to a CSV file, without ROS.")
    simulate.add_argument("--out", type=Path, required=True, metavar="F.csv")
    simulate.add_argument("--config", default="worn", metavar="F", help=f"{_CONFIG}; default: worn")
    simulate.add_argument(
        "--duration", type=_positive(float), default=30.0, metavar="S", help="default: 30"
    )
    simulate.add_argument("--seed", type=_seed, help="default: the configuration's")

    calibrate = command("calibrate", "Fit a parameter file for the predictor to recordings.")
    calibrate.add_argument(
        "recordings", nargs="+", type=Path, metavar="RECORDING", help="a bag or a CSV file"
    )
    calibrate.add_argument(
        "--urdf", required=True, metavar="U", help="a path or a package:// address"
    )
    calibrate.add_argument(
        "--dt", type=_positive(float), default=0.02, metavar="S", help="default: 0.02"
    )
    calibrate.add_argument("--horizon", type=int, default=1, metavar="H", help="default: 1")
    calibrate.add_argument("--out", type=Path, required=True, metavar="F.yaml")
    calibrate.add_argument(
        "--joints",
        nargs="+",
        default=(),
        metavar="J",
        help="default: those in both URDF and recording",
    )
    calibrate.add_argument(
        "--gravity",
        choices=["auto", "included", "compensated"],
        default="auto",
        help="whether the torques include gravity",
    )
    calibrate.add_argument(
        "--max-skew",
        type=_positive(float),
        metavar="S",
        help="spread of stamps among merged messages; default: 0.0075",
    )

    evaluate = command("evaluate", "Replay a recording through the predictor, beside baselines.")
    evaluate.add_argument("recording", type=Path, metavar="RECORDING", help="a bag or a CSV file")
    evaluate.add_argument("--config", required=True, metavar="F.yaml", help=_CONFIG)
    evaluate.add_argument("--out", type=Path, required=True, metavar="DIR")

    for each in (calibrate, evaluate):
        each.add_argument(
            "--window",
            action="append",
            default=[],
            metavar="[N=]START:END",
            help="use only these seconds from the start, of recording N or of all; repeatable",
        )
        each.add_argument("--state-topic", metavar="T", help="default: the one joint_states topic")
        each.add_argument(
            "--command-topic", metavar="T", help="default: joint_commands, if there is one"
        )
        each.add_argument(
            "--alias",
            action="append",
            default=[],
            metavar="INCOMING=URDF",
            help="another name for a joint; repeatable",
        )
    return parser


def _positive(kind: type, limit: float = math.inf) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not 0 < (value := kind(text)) <= limit or math.isinf(value):
            raise ArgumentTypeError(
                f"must be above 0{f' and at most {limit}' if limit < math.inf else ''}"
            )
        return value

    return number


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise ArgumentTypeError("must be a whole number, 0 or more")
    return int(text)


if __name__ == "__main__":
    sys.exit(main())
