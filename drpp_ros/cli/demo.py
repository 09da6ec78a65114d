"""`drpp demo`: the launch file's nodes over real DDS, on loopback, with a live table."""

import math
import os
import random
import time
from argparse import Namespace
from contextlib import ExitStack
from tempfile import TemporaryDirectory

from rich.console import Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from drpp_ros.cli.output import console, say
from drpp_ros.cli.process import stop_requested
from drpp_ros.errors import DrppError
from drpp_ros.monitoring.health import Health
from drpp_ros.ros.bringup import Bringup
from drpp_ros.ros.children import Child, stay_on_loopback

_DEFAULT_DURATION = 15.0  # s
_START_TIMEOUT = 60.0  # s
_PRINT_PERIOD = 2.0  # s
_CLOSING_REMARK = (
    "The bounds are for the worst system in the set. "
    "Milder ones, as in the random modes, score and cover more."
)
_STYLES = {"ok": "green", "warn": "yellow", "error": "red"}


def run(args: Namespace) -> None:
    """Start the nodes, watch them for the duration, and sum up."""
    stopped = stop_requested()
    plan = Bringup.of(
        args.config, True, args.mpc, method=args.method, mode=args.mode, horizon=args.horizon
    )
    stay_on_loopback()
    domain = os.environ.setdefault("ROS_DOMAIN_ID", str(random.randint(20, 99)))

    from drpp_ros.ros.monitor import Monitor
    from drpp_ros.ros.runtime import spin

    say(f"Running {', '.join(plan.nodes)} with {plan.config.name}, on ROS domain {domain}.")
    with ExitStack() as stack:
        if plan.self_calibrates and "ROS_HOME" not in os.environ:
            # So each run starts from nothing, and the user's ROS home folder stays as it is.
            os.environ["ROS_HOME"] = stack.enter_context(TemporaryDirectory(prefix="drpp_"))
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
        watch = _Watch(children, args.duration or default_duration)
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
    if not plan.self_calibrates:
        say(_CLOSING_REMARK)


class _Watch:
    """The reports so far. The duration counts from when the nodes have found each other.

    Attributes:
        outlasts_calibration: Count it only from when the predictor has calibrated itself.
    """

    def __init__(self, children: list[Child], duration: float) -> None:
        self._children = children
        self._duration = duration
        self._launched = time.monotonic()
        self._printed = self._launched
        self._began: float | None = None
        self.reports: dict[str, Health] = {}
        self.outlasts_calibration = False

    def finished(self) -> bool:
        for child in self._children:
            if status := child.process.poll():
                raise DrppError(f"{child.name} stopped with status {status}:\n{child.output()}")
        now = time.monotonic()
        stage = self._values("drpp_predictor").get("calibration_stage")
        if self._began is not None:
            if self.outlasts_calibration and stage in ("gathering", "fitting"):
                self._began = now
            return now - self._began >= self._duration
        if self._connected():
            self._began = now
        elif now - self._launched > _START_TIMEOUT:
            said = "; ".join(f"{name}: {health.message}" for name, health in self.reports.items())
            raise DrppError(f"the nodes did not get going in {_START_TIMEOUT:g} s. {said}")
        return False

    def refresh(self, live: Live) -> None:
        live.update(self.table(), refresh=True)
        values = self._values("drpp_predictor")
        if live.console.is_terminal or "coverage" not in values:
            return
        if time.monotonic() - self._printed > _PRINT_PERIOD:
            self._printed = time.monotonic()
            figures = [f"{key} {values[key]}" for key in ("scored", "mean_score", "coverage")]
            if "calibration_stage" in values:
                figures.append(self.reports["drpp_predictor"].message.partition(";")[0])
            live.console.print(", ".join(figures), soft_wrap=True)

    def table(self, title: str = "Live") -> Group:
        rows = _predictor_rows(self._values("drpp_predictor"))
        rows |= _simulator_rows(self._values("drpp_simulator"))
        rows |= _mpc_rows(self._values("drpp_mpc"))
        table = Table("Figure", "Value", title=title)
        for figure, value in rows.items():
            table.add_row(figure, value)
        lines = []
        for child in self._children:
            health = self.reports.get(child.name, Health("warn", "starting", {}))
            lines.append(Text(f"{child.name}: {health.message}", _STYLES[health.level]))
        return Group(table, *lines)

    def _connected(self) -> bool:
        """Tell whether every node has reported, a prediction is scored, and an MPC has used one."""
        if any(child.name not in self.reports for child in self._children):
            return False
        if "coverage" not in self._values("drpp_predictor"):
            return False
        if "drpp_mpc" not in self.reports:
            return True
        return any(kind != "stale" for kind in _mpc_steps(self._values("drpp_mpc")))

    def _values(self, node: str) -> dict[str, str]:
        if node not in self.reports:
            return {}
        return {key: str(value) for key, value in self.reports[node].values.items()}


def _predictor_rows(values: dict[str, str]) -> dict[str, str]:
    if "coverage" not in values:
        return {}
    confidence = float(values["confidence"])
    coverage = [f"{float(each):.1%}" for each in values["coverage_by_step"].split()]
    return {
        "Method and region": f"{values['method']}, {values['region']}",
        "Predictions scored": values["scored"],
        f"Coverage of the {confidence:.0%} region, by step": " ".join(coverage),
        "Mean log score, recent": f"{float(values['mean_score']):.2f}",
        "Its guaranteed worst case": f"{float(values['score_lower_bound']):.2f}",
        "Upper bound on any guarantee": f"{float(values['score_upper_bound']):.2f}",
        "Time for a prediction": f"{1e3 * float(values['compute_time']):.2f} ms",
    }


def _simulator_rows(values: dict[str, str]) -> dict[str, str]:
    if "real_time_factor" not in values:
        return {}
    return {
        "Simulated time over real time": f"{float(values['real_time_factor']):.2f}",
        "Episodes, and those that diverged": f"{values['episodes']}, {values['diverged']}",
    }


def _mpc_rows(values: dict[str, str]) -> dict[str, str]:
    if not values:
        return {}
    return {
        "Time for an MPC step": f"{1e3 * float(values['solve_time']):.1f} ms",
        "MPC steps": ", ".join(f"{count} {kind}" for kind, count in _mpc_steps(values).items()),
    }


def _mpc_steps(values: dict[str, str]) -> dict[str, str]:
    """Return how many steps of each kind the MPC has taken."""
    prefix = "steps_"
    return {
        key.removeprefix(prefix): count for key, count in values.items() if key.startswith(prefix)
    }
