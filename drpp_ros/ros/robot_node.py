"""What the three nodes share: settings, the wait for a URDF, diagnostics, and a throttled log."""

import time
from collections.abc import Callable
from typing import Any, Generic

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.clock import Clock, ClockType
from rclpy.executors import Executor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions
from rclpy.subscription import Subscription
from rclpy.timer import Timer
from std_msgs.msg import String

from drpp_ros.errors import DrppError
from drpp_ros.monitoring.health import Health
from drpp_ros.ros import codecs
from drpp_ros.ros.parameters import NODE_OPTIONS, SettingsParameters
from drpp_ros.settings.system import S

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_REPORT_PERIOD = 0.5
_LOG_PERIOD = 5.0


class RobotNode(Node, Generic[S]):
    """A node that starts its work once it knows the robot. Subclasses define `start` and `health`.

    Args:
        kind: The settings class, which also names the node.
        change: See `SettingsParameters`.
        options: Passed on to `rclpy.node.Node`.
    """

    def __init__(
        self, kind: type[S], change: Callable[..., None] | None = None, **options: Any
    ) -> None:
        super().__init__(kind.node, **NODE_OPTIONS, **options)
        self._declared = SettingsParameters(self, kind, change)
        self.settings = self._declared.given
        self.choices = self._declared.choices
        self._logged: dict[str, float] = {}
        self._steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._unready: Health | None = None
        self._refused: S | None = None
        self.steady_timer(_REPORT_PERIOD, self._on_timer)
        if self.settings.model != "urdf" or self.settings.urdf:
            self.start()
            return
        self.create_subscription(String, "robot_description", self._on_description, LATCHED)
        if self.settings.robot_description:
            self.start()
            return
        awaited = "waiting for a URDF on robot_description, since `urdf` is not set"
        self._unready = Health("warn", awaited, {})
        self.get_logger().info(awaited)

    @property
    def started(self) -> bool:
        """Whether the node knows its robot."""
        return self._unready is None

    def start(self) -> None:
        """Build the model from `settings`, then the topics."""
        raise NotImplementedError

    def health(self) -> Health:
        """Sum up the running node."""
        raise NotImplementedError

    def described(self, urdf: str) -> None:
        """Hear of a URDF that came on the topic after the start."""

    def tidy(self) -> None:
        """Do periodic work, just before each report."""

    def adopt(self, settings: S) -> None:
        """Put other settings in force."""
        self.settings = settings
        self._declared.show(settings)

    def serve(self, executor: Executor) -> None:
        """Do the next piece of work."""
        executor.spin_once()

    def warn(self, cause: str, text: str) -> None:
        """Log a warning, at most once in five seconds for each cause."""
        if time.monotonic() - self._logged.get(cause, -_LOG_PERIOD) >= _LOG_PERIOD:
            self._logged[cause] = time.monotonic()
            self.get_logger().warning(text)

    def now(self) -> int:
        """Return the ROS time in nanoseconds."""
        return self.get_clock().now().nanoseconds

    def steady_timer(self, period: float, callback: Callable[[], None]) -> Timer:
        """Create a timer that runs even while a simulated `/clock` stands still."""
        return self.create_timer(period, callback, clock=self._steady)

    def listen(
        self,
        kind: type,
        topic: str,
        callback: Callable[[Any], None],
        depth: int = 100,
        **options: Any,
    ) -> Subscription:
        """Subscribe with best effort, which hears every publisher, unless `qos_overrides` say."""
        qos = QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)
        overridable = QoSOverridingOptions.with_default_policies()
        return self.create_subscription(
            kind, topic, callback, qos, qos_overriding_options=overridable, **options
        )

    def _on_description(self, message: String) -> None:
        if self._unready:
            self.settings = self.settings.replace(robot_description=message.data)
            self._try_to_start()
        else:
            self.described(message.data)

    def _on_timer(self) -> None:
        if self._unready and self.settings.robot_description and self.settings is not self._refused:
            self._try_to_start()  # A parameter has been corrected.
        if self.started:
            self.tidy()
        self._report()

    def _try_to_start(self) -> None:
        try:
            self.start()
        except DrppError as error:
            self._refused = self.settings
            reason = f"cannot start with this robot_description: {error}"
            self._unready = Health("error", reason, {})
            self.get_logger().error(reason)
        else:
            self._unready = None

    def _report(self) -> None:
        if self._diagnostics.get_subscription_count():
            name = self.get_fully_qualified_name().lstrip("/")
            health = self._unready or self.health()
            message = DiagnosticArray(status=[codecs.status(name, health)])
            message.header.stamp = codecs.time_of(self.now())
            self._diagnostics.publish(message)
