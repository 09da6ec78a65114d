"""A node that collects `/diagnostics`, for `drpp demo`."""

from collections.abc import Callable

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node

from drpp_ros.monitoring.health import Health, Level
from drpp_ros.ros.codecs import LEVELS

_NAMES: dict[bytes, Level] = {code: name for name, code in LEVELS.items()}


class Monitor(Node):
    """Keeps each node's last report in `reports`, and calls `refresh` four times a second."""

    def __init__(self, reports: dict[str, Health], refresh: Callable[[], None]) -> None:
        super().__init__("drpp_demo")
        self._reports = reports
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)
        self.create_timer(0.25, refresh)

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            values = {pair.key: pair.value for pair in status.values}
            level = _NAMES.get(status.level, "error")
            self._reports[status.name] = Health(level, status.message, values)
