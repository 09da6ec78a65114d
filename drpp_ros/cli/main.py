"""`drpp`: the command line. Each command's module loads only when it is chosen."""

import sys
from argparse import ArgumentParser
from collections.abc import Sequence
from importlib import import_module

from drpp_ros.cli import flags
from drpp_ros.cli.process import run

_COMMANDS = {
    "demo": flags.demo,
    "experiment": flags.experiment,
    "bounds": flags.bounds,
    "simulate": flags.simulate,
    "inspect": flags.inspect,
    "calibrate": flags.calibrate,
    "evaluate": flags.evaluate,
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    args = _parser().parse_args(argv)
    return run("drpp", lambda: import_module(f"drpp_ros.cli.{args.command}").run(args))


def _parser() -> ArgumentParser:
    description = "Distributionally robust prediction for robot arms."
    parser = ArgumentParser(prog="drpp", description=description)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, add_flags in _COMMANDS.items():
        text = add_flags.__doc__
        add_flags(commands.add_parser(name, help=text, description=text, allow_abbrev=False))
    return parser


if __name__ == "__main__":
    sys.exit(main())
