"""`drpp demo --mujoco`: record the MuJoCo arm, calibrate on that, and hand the MPC the result."""

import shlex
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from drpp_ros.cli import calibrate, flags, simulate
from drpp_ros.cli.output import say
from drpp_ros.errors import InputError
from drpp_ros.ros.bringup import Bringup
from drpp_ros.settings.declaration import declarations
from drpp_ros.settings.parameter_file import config_path, load_settings
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.settings.simulator import MpcSettings, SimulatorSettings
from drpp_ros.settings.system import SystemSettings

_HORIZON = 10
_PREDICTOR_CHOICES = ("command_wait", "marker_magnification")
_EVENTS = {"push": (6.0, 7.5, 0.0, -12.0, 0.0), "payload": (10.0, 17.0, 0.8), "event_period": 20.0}


def calibrated_loop(args: Namespace, folder: Path) -> Bringup:
    """Run the commands that a user would, into a folder, and return the nodes to start then."""
    config = args.config or "mujoco"
    plant = load_settings(SimulatorSettings, config)
    if plant.plant == "model" or not plant.urdf:
        raise InputError(f"--mujoco needs a file that sets `urdf` and a MuJoCo plant, not {config}")
    if args.mode:
        raise InputError("the MuJoCo arm has no --mode")
    recording = folder / "motion.csv"
    calibration = folder / "arm.yaml"

    say("1. Record an arm whose links, tool, friction and delay are not in its URDF.")
    simulate.run(_typed(flags.simulate, "--config", config, "--out", recording))
    say("\n2. Identify it from that recording alone.")
    options = "--urdf", plant.urdf, "--dt", plant.dt, "--horizon", args.horizon or _HORIZON
    calibrate.run(_typed(flags.calibrate, recording, *options, "--out", calibration))
    say("\n3. Let the example MPC drive it on that calibration, through a push and a pick-up.")

    choices = {"method": args.method, "plant": plant.plant, **_task(config), **_EVENTS}
    plan = Bringup.of(str(calibration), True, True, **choices)
    return replace(plan, configs=plan.configs | {plant.node: config_path(config)})


def _typed(command: Callable[[ArgumentParser], None], *arguments: object) -> Namespace:
    """Print a command as a user would type it, and parse it."""
    words = [str(argument) for argument in arguments]
    say(f"$ drpp {command.__name__} {shlex.join(words)}")
    parser = ArgumentParser(f"drpp {command.__name__}")
    command(parser)
    return parser.parse_args(words)


def _task(config: str) -> dict[str, Any]:
    """Return what a configuration asks of the MPC and the predictor, without its model."""
    mpc = load_settings(MpcSettings, config)
    predictor = load_settings(PredictorSettings, config)
    task = declarations(MpcSettings).keys() - declarations(SystemSettings).keys()
    values = {name: getattr(mpc, name) for name in sorted(task) if getattr(mpc, name) != ()}
    return values | {name: getattr(predictor, name) for name in _PREDICTOR_CHOICES}
