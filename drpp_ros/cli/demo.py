"""`drpp demo`: the launch file's nodes over real DDS, on loopback, with a live table."""

import math
import os
import random
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from rich.live import Live

from drpp_ros.cli.demo_story import calibrated_loop
from drpp_ros.cli.demo_watch import Watch
from drpp_ros.cli.output import console, say
from drpp_ros.cli.process import stop_requested
from drpp_ros.ros.bringup import Bringup
from drpp_ros.ros.children import Child, stay_on_loopback

_DEFAULT_DURATION = 15.0  # s
_CLOSING_REMARK = (
    "The bounds are for the worst system in the set. "
    "Milder ones, as in the random modes, score and cover more."
)


def run(args: Namespace) -> None:
    """Choose the nodes, run them, and sum up."""
    with TemporaryDirectory(prefix="drpp_") as folder:
        if args.mujoco:
            _watch(calibrated_loop(args, Path(folder)), args)
            return
        choices = {"method": args.method, "mode": args.mode, "horizon": args.horizon}
        plan = Bringup.of(args.config, True, args.mpc, **choices)
        if plan.self_calibrates:
            # So each run starts from nothing, and the user's ROS home folder stays as it is.
            os.environ.setdefault("ROS_HOME", folder)
        _watch(plan, args)
        if not plan.self_calibrates:
            say(_CLOSING_REMARK)


def _watch(plan: Bringup, args: Namespace) -> None:
    """Start the nodes, show their figures for the duration, and print the last ones."""
    stopped = stop_requested()
    stay_on_loopback()
    domain = os.environ.setdefault("ROS_DOMAIN_ID", str(random.randint(20, 99)))

    from drpp_ros.ros.monitor import Monitor
    from drpp_ros.ros.runtime import spin

    say(f"Running {', '.join(plan.nodes)} with {plan.config.name}, on ROS domain {domain}.")
    with ExitStack() as stack:
        children = []
        for name in plan.nodes:
            child = Child(name, plan.configs[name], plan.overrides)
            stack.callback(child.stop)
            children.append(child)
        view = None
        if args.view:
            from drpp_ros.ros.view import View

            view = View(args.port)
            stack.callback(view.close)
            say(f"Open {view.address} in a browser. Ctrl-C stops.")
        default_duration = math.inf if view else _DEFAULT_DURATION
        watch = Watch(children, args.duration or default_duration)
        watch.outlasts_calibration = not args.duration
        live = Live(watch.table(), console=console, auto_refresh=False, transient=True)
        stack.enter_context(live)

        def make_node() -> Monitor:
            node = Monitor(watch.reports, lambda: watch.refresh(live))
            if view:
                view.subscribe(node)
            return node

        spin(make_node, lambda: stopped() or watch.finished(), args=[])
    console.print(watch.table("Summary"))
