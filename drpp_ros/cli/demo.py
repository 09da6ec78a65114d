"""`drpp demo`: the launch file's nodes over real DDS, on loopback, with a live table."""

import math
import os
import random
import shlex
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rich.live import Live

from drpp_ros.cli import calibrate, flags, simulate
from drpp_ros.cli.demo_table import DemoWatch
from drpp_ros.cli.main import stop_requested
from drpp_ros.cli.output import console, say, warn
from drpp_ros.errors import InputError
from drpp_ros.ros.bringup import Bringup, NodeProcess, stay_on_loopback
from drpp_ros.settings.declaration import declarations
from drpp_ros.settings.parameter_file import config_path, load_settings
from drpp_ros.settings.predictor import PredictorSettings
from drpp_ros.settings.simulator import MpcSettings, SimulatorSettings
from drpp_ros.settings.system import SystemSettings

_DEFAULT_DURATION = 15.0  # s
_GUARANTEE = (
    "The guarantee: for any system within the ambiguity set, the log score is on average at least "
    "that worst case, and each robust margin is broken at most as often as its risk allows. "
)
_OF_A_GIVEN_SET = "Milder systems, as in the random modes, score and cover more."
_OF_A_CALIBRATED_SET = (
    "A calibrated set is an estimate from free motion. It does not cover the start of a contact."
)
_HORIZON = 10
_PREDICTOR_CHOICES = ("command_wait", "marker_magnification")
_EVENTS = {"push": (6.0, 7.5, 0.0, -12.0, 0.0), "payload": (10.0, 17.0, 0.8), "event_period": 20.0}


def run(args: Namespace) -> None:
    """Choose the nodes, run them, and sum up."""
    with TemporaryDirectory(prefix="drpp_") as folder:
        if args.mujoco:
            _watch(_calibrated_loop(args, Path(folder)), args)
            say(_GUARANTEE + _OF_A_CALIBRATED_SET)
            return
        if args.command_interface:
            raise InputError("--command-interface needs --mujoco")
        choices = {"method": args.method, "mode": args.mode, "horizon": args.horizon}
        plan = Bringup.of(args.config, True, args.mpc, margin_kind=args.margin_kind, **choices)
        if plan.self_calibrates:
            # So each run starts from nothing, and the user's ROS home folder stays as it is.
            os.environ.setdefault("ROS_HOME", folder)
        _watch(plan, args)
        say(_GUARANTEE + (_OF_A_CALIBRATED_SET if plan.self_calibrates else _OF_A_GIVEN_SET))


def _watch(plan: Bringup, args: Namespace) -> None:
    """Start the nodes, show their figures for the duration, and print the last ones."""
    stopped = stop_requested()
    stay_on_loopback()
    domain = os.environ.setdefault("ROS_DOMAIN_ID", str(random.randint(20, 99)))

    from drpp_ros.ros.runtime import DiagnosticsMonitor, spin

    say(f"Running {', '.join(plan.nodes)} with {plan.config.name}, on ROS domain {domain}.")
    with ExitStack() as stack:
        children = []
        for name, path in plan.configs.items():
            child = NodeProcess(name, path, plan.overrides)
            stack.callback(child.stop)
            children.append(child)
        view = None
        if args.view:
            from drpp_ros.ros.view import View

            plant = load_settings(SimulatorSettings, plan.configs[SimulatorSettings.node])
            view = View(args.port, plant)
            stack.callback(view.close)
            for text in view.warnings:
                warn(text)
            say(f"Open {view.address} in a browser. Ctrl-C stops.")
        default_duration = math.inf if view else _DEFAULT_DURATION
        watch = DemoWatch(children, args.duration or default_duration, not args.duration)
        live = Live(watch.table(), console=console, auto_refresh=False, transient=True)
        stack.enter_context(live)

        def make_node() -> DiagnosticsMonitor:
            node = DiagnosticsMonitor(watch.reports, lambda: watch.refresh(live))
            if view:
                view.subscribe(node)
            return node

        spin(make_node, lambda: stopped() or watch.finished(), args=[])
    console.print(watch.table("Summary"))


def _calibrated_loop(args: Namespace, folder: Path) -> Bringup:
    """Record and calibrate the MuJoCo arm as a user would, and return the nodes to start then."""
    config = args.config or ("mujoco" if args.command_interface in (None, "effort") else "servo")
    interface = args.command_interface or load_settings(SimulatorSettings, config).command_interface
    plant = load_settings(SimulatorSettings, config, command_interface=interface)
    if plant.plant == "model" or not plant.urdf:
        raise InputError(f"--mujoco needs a file that sets `urdf` and a MuJoCo plant, not {config}")
    if args.mode:
        raise InputError("the MuJoCo arm has no --mode")
    recording = folder / "motion.csv"
    calibration = folder / "arm.yaml"

    say("1. Record an arm whose links, tool, friction and delay are not in its URDF.")
    kind = ["--command-interface", interface] if interface != "effort" else []
    simulate.run(_typed(flags.simulate, "--config", config, *kind, "--out", recording))
    say("\n2. Identify it from that recording alone.")
    options = "--urdf", plant.urdf, "--dt", plant.dt, "--horizon", args.horizon or _HORIZON
    calibrate.run(_typed(flags.calibrate, recording, *options, *kind, "--out", calibration))
    say("\n3. Let the example MPC drive it on that calibration, through a push and a pick-up.")

    choices = {"method": args.method, "plant": plant.plant, **_task(config), **_EVENTS}
    choices["margin_kind"] = args.margin_kind
    plan = Bringup.of(str(calibration), True, True, command_interface=interface, **choices)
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
