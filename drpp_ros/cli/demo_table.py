"""The demo's table, from the values that each node reports in `/diagnostics`."""

import time
from collections.abc import Iterator
from itertools import chain

from rich.console import Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from drpp_ros.errors import DrppError
from drpp_ros.monitoring.health import Health
from drpp_ros.ros.bringup import NodeProcess

_START_TIMEOUT = 60.0  # s
_PRINT_PERIOD = 2.0  # s
_STYLES = {"ok": "green", "warn": "yellow", "error": "red"}

Report = dict[str, str]
TableRows = Iterator[tuple[str, str]]


class DemoWatch:
    """The reports so far. The duration counts from when the nodes have found each other.

    With `outlasts_calibration`, it counts only from when the predictor has calibrated itself.
    """

    def __init__(
        self, children: list[NodeProcess], duration: float, outlasts_calibration: bool
    ) -> None:
        self._children = children
        self._duration = duration
        self._outlasts_calibration = outlasts_calibration
        self._launched = time.monotonic()
        self._printed = self._launched
        self._began: float | None = None
        self.reports: dict[str, Health] = {}

    def finished(self) -> bool:
        """Tell whether the time is up. Raise if a node has died, or they never got going."""
        for child in self._children:
            if status := child.process.poll():
                raise DrppError(f"{child.name} stopped with status {status}:\n{child.output()}")
        now = time.monotonic()
        stage = self._values("drpp_predictor").get("calibration_stage")
        if self._began is not None:
            if self._outlasts_calibration and stage in ("gathering", "fitting"):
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
            figures = [f"{key} {values[key]}" for key in ("scored", "coverage")]
            figures += [f"{name.lower()} {text}" for name, text in _contact_rows(values)]
            if "calibration_stage" in values:
                figures.append(self.reports["drpp_predictor"].message.partition(";")[0])
            live.console.print(", ".join(figures), soft_wrap=True)

    def table(self, title: str = "Live") -> Group:
        """Return the figures, with a line for each node's status."""
        table = Table("Figure", "Value", title=title)
        predictor = self._values("drpp_predictor")
        for row in chain(
            _predictor_rows(predictor),
            _contact_rows(predictor),
            _simulator_rows(self._values("drpp_simulator")),
            _mpc_rows(self._values("drpp_mpc")),
        ):
            table.add_row(*row)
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

    def _values(self, node: str) -> Report:
        if node not in self.reports:
            return {}
        return {key: str(value) for key, value in self.reports[node].values.items()}


def _predictor_rows(values: Report) -> TableRows:
    if "coverage" not in values:
        return
    region = f"{float(values['confidence']):.0%} region"
    coverage = [f"{float(each):.0%}" for each in values["coverage_by_step"].split()]
    yield "Method and region", f"{values['method']}, {values['region']}"
    yield "Time for a prediction", f"{1e3 * float(values['compute_time']):.2f} ms"
    yield f"Coverage of the {region}, by step", " ".join(coverage)
    if "free_scored" in values:
        yield "In free motion", _phase_text(values, "free")
        yield "  Mean log score", f"{float(values['free_mean_score']):.1f}"
        yield "  Its guaranteed worst case", f"{float(values['free_score_lower_bound']):.1f}"
    if "contact_scored" in values:
        yield "In a contact or a pick-up", _phase_text(values, "contact")


def _phase_text(values: Report, phase: str) -> str:
    held = float(values[f"{phase}_coverage"])
    return f"{values[f'{phase}_scored']} predictions, {held:.0%} within the region"


def _contact_rows(values: Report) -> TableRows:
    if "alarm_level" in values:
        link = values["touched_link"]
        yield "Contact", f"{float(values['external_force']):.0f} N at {link}" if link else "none"
        yield "Payload", f"{float(values['payload']):.2f} kg"


def _simulator_rows(values: Report) -> TableRows:
    if "real_time_factor" in values:
        yield "Simulated time over real time", f"{float(values['real_time_factor']):.2f}"
        yield "Episodes, and those that diverged", f"{values['episodes']}, {values['diverged']}"


def _mpc_rows(values: Report) -> TableRows:
    if "solve_time" in values:
        yield "Time for an MPC step", f"{1e3 * float(values['solve_time']):.1f} ms"
        yield "MPC steps", ", ".join(f"{n} {kind}" for kind, n in _mpc_steps(values).items())
    for prefix, phase in (
        ("wall", "in free motion"),
        ("disturbed_wall", "after a contact or a stop"),
    ):
        if pressed := values.get(f"{prefix}_pressed_steps"):
            clearance = 1e3 * float(values[f"{prefix}_mean_clearance"])
            steps = f"{pressed} steps, {values[f'{prefix}_broken_steps']} beyond it"
            yield f"Pressing on the wall {phase}", f"{steps}, {clearance:.1f} mm clear on average"


def _mpc_steps(values: Report) -> Report:
    """Return how many steps of each kind the MPC has taken."""
    return {key.removeprefix("steps_"): n for key, n in values.items() if key.startswith("steps_")}
