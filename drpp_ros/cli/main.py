"""`drpp`, and what every executable does first. A command's module loads only if it is chosen."""

import atexit
import gc
import io
import os
import signal
import sys
from argparse import SUPPRESS, Action, ArgumentParser
from collections.abc import Callable, Sequence
from importlib import import_module

from drpp_ros.cli import flags
from drpp_ros.errors import DrppError

_COMMANDS = ("demo", "experiment", "bounds", "simulate", "inspect", "calibrate", "evaluate")
_OBJECTS_BETWEEN_COLLECTIONS = 20_000
_FROM_PIP = {
    **dict.fromkeys(["viser", "trimesh"], "viser pycollada"),
    "mujoco": "mujoco",
    **dict.fromkeys(["rosbags", "mcap", "lz4", "zstandard"], '"rosbags>=0.11" mcap'),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    description = "Distributionally robust prediction for robot arms."
    parser = ArgumentParser(prog="drpp", description=description)
    parser.add_argument(
        "--version",
        action=_PrintVersion,
        nargs=0,
        default=SUPPRESS,
        help="show the version and exit",
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name in _COMMANDS:
        add_flags = getattr(flags, name)
        text = add_flags.__doc__
        add_flags(commands.add_parser(name, help=text, description=text, allow_abbrev=False))
    args = parser.parse_args(argv)
    return run("drpp", lambda: import_module(f"drpp_ros.cli.{args.command}").run(args))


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


class _PrintVersion(Action):
    """Prints what `package.xml` said at installation. Only `--version` pays for looking that up."""

    def __call__(self, parser: ArgumentParser, *_: object, **__: object) -> None:
        from importlib import metadata

        try:
            version = metadata.version("drpp_ros")
        except metadata.PackageNotFoundError:
            version = "(not installed)"
        print(f"drpp {version}")
        parser.exit()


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


if __name__ == "__main__":
    sys.exit(main())
