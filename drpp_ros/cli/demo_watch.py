"""What the demo knows of its nodes while they run."""

import time

from rich.console import Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from drpp_ros.cli.demo_rows import SECTIONS, contact_rows, mpc_steps
from drpp_ros.errors import DrppError
from drpp_ros.monitoring.health import Health
from drpp_ros.ros.children import Child

_START_TIMEOUT = 60.0  # s
_PRINT_PERIOD = 2.0  # s
_STYLES = {"ok": "green", "warn": "yellow", "error": "red"}


class Watch:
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
        """Tell whether the time is up. Raise if a node has died, or they never got going."""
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
        """Redraw the table. Without a terminal, print a line now and then."""
        live.update(self.table(), refresh=True)
        values = self._values("drpp_predictor")
        if live.console.is_terminal or "coverage" not in values:
            return
        if time.monotonic() - self._printed > _PRINT_PERIOD:
            self._printed = time.monotonic()
            figures = [f"{key} {values[key]}" for key in ("scored", "mean_score", "coverage")]
            if "alarm_level" in values:
                figures += [f"{name.lower()} {text}" for name, text in contact_rows(values).items()]
            if "calibration_stage" in values:
                figures.append(self.reports["drpp_predictor"].message.partition(";")[0])
            live.console.print(", ".join(figures), soft_wrap=True)

    def table(self, title: str = "Live") -> Group:
        """Return the figures, with a line for each node's status."""
        table = Table("Figure", "Value", title=title)
        for node, rows_of in SECTIONS:
            for figure, value in rows_of(self._values(node)).items():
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
        return any(kind != "stale" for kind in mpc_steps(self._values("drpp_mpc")))

    def _values(self, node: str) -> dict[str, str]:
        if node not in self.reports:
            return {}
        return {key: str(value) for key, value in self.reports[node].values.items()}
