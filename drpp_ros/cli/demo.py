"""`drpp demo`: the launch file's nodes over real DDS, on loopback, with a live table."""

import os
import random
import time
from argparse import Namespace
from contextlib import ExitStack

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

_START_TIMEOUT = 60.0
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
        children = []
        for name in plan.nodes:
            children.append(Child(name, plan.config, plan.overrides))
            stack.callback(children[-1].stop)
        view = None
        if args.view:
            from drpp_ros.ros.view import View

            view = View(args.port)
            stack.callback(view.close)
            say(f"Open {view.address} in a browser. Ctrl-C stops.")
        watch = _Watch(children, args.duration or (float("inf") if view else 15.0))
        live = stack.enter_context(
            Live(watch.table(), console=console, auto_refresh=False, transient=True)
        )

        def make_node() -> Monitor:
            node = Monitor(watch.reports, lambda: watch.refresh(live))
            if view:
                view.subscribe(node)
            return node

        spin(make_node, lambda: stopped() or watch.finished(), args=[])
    console.print(watch.table("Summary"))
    say(
        "The bounds are for the worst system in the set. Milder ones, as in the random modes, score and cover more."
    )


class _Watch:
    """The reports so far. The duration counts from when the nodes have found each other."""

    def __init__(self, children: list[Child], duration: float) -> None:
        self._children, self._duration = children, duration
        self._launched = self._printed = time.monotonic()
        self._began: float | None = None
        self.reports: dict[str, Health] = {}

    def finished(self) -> bool:
        for child in self._children:
            if child.process.poll():
                raise DrppError(
                    f"{child.name} stopped with status {child.process.returncode}:\n{child.output()}"
                )
        if self._began is None and self._connected():
            self._began = time.monotonic()
        if self._began is None and time.monotonic() - self._launched > _START_TIMEOUT:
            said = "; ".join(f"{name}: {health.message}" for name, health in self.reports.items())
            raise DrppError(f"the nodes did not get going in {_START_TIMEOUT:g} s. {said}")
        return self._began is not None and time.monotonic() - self._began >= self._duration

    def refresh(self, live: Live) -> None:
        live.update(self.table(), refresh=True)
        values = self._values("drpp_predictor")
        if (
            not live.console.is_terminal
            and "coverage" in values
            and time.monotonic() - self._printed > 2
        ):
            self._printed = time.monotonic()
            live.console.print(
                *(f"{key} {values[key]}" for key in ("scored", "mean_score", "coverage")), sep=", "
            )

    def table(self, title: str = "Live") -> Group:
        table, values = Table("Figure", "Value", title=title), self._values("drpp_predictor")
        if "coverage" in values:
            coverage = [f"{float(each):.1%}" for each in values["coverage_by_step"].split()]
            table.add_row("Method and region", f"{values['method']}, {values['region']}")
            table.add_row("Predictions scored", values["scored"])
            table.add_row(
                f"Coverage of the {float(values['confidence']):.0%} region, by step",
                " ".join(coverage),
            )
            table.add_row("Mean log score, recent", f"{float(values['mean_score']):.2f}")
            table.add_row("Its guaranteed worst case", f"{float(values['score_lower_bound']):.2f}")
            table.add_row(
                "Upper bound on any guarantee", f"{float(values['score_upper_bound']):.2f}"
            )
            table.add_row("Time for a prediction", f"{1e3 * float(values['compute_time']):.2f} ms")
        if "real_time_factor" in (simulator := self._values("drpp_simulator")):
            table.add_row(
                "Simulated time over real time", f"{float(simulator['real_time_factor']):.2f}"
            )
            table.add_row(
                "Episodes, and those that diverged",
                f"{simulator['episodes']}, {simulator['diverged']}",
            )
        if mpc := self._values("drpp_mpc"):
            steps = [
                f"{count} {key.removeprefix('steps_')}"
                for key, count in mpc.items()
                if key.startswith("steps_")
            ]
            table.add_row("Time for an MPC step", f"{1e3 * float(mpc['solve_time']):.1f} ms")
            table.add_row("MPC steps", ", ".join(steps))
        lines = []
        for child in self._children:
            health = self.reports.get(child.name, Health("warn", "starting", {}))
            lines.append(Text(f"{child.name}: {health.message}", _STYLES[health.level]))
        return Group(table, *lines)

    def _connected(self) -> bool:
        """Tell whether every node has reported, a prediction has been scored, and the MPC has used one."""
        if any(child.name not in self.reports for child in self._children):
            return False
        planned = any(
            key.startswith("steps_") and key != "steps_stale" for key in self._values("drpp_mpc")
        )
        return "coverage" in self._values("drpp_predictor") and (
            planned or "drpp_mpc" not in self.reports
        )

    def _values(self, node: str) -> dict[str, str]:
        return (
            {key: str(value) for key, value in self.reports[node].values.items()}
            if node in self.reports
            else {}
        )
