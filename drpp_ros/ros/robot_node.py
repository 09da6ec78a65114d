"""What the three nodes share: parameters, the wait for a URDF, diagnostics and a throttled log."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any, Generic

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.executors import Executor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions
from rclpy.subscription import Subscription
from rclpy.timer import Timer
from std_msgs.msg import String

from drpp_ros.errors import DrppError, InputError
from drpp_ros.models.tree import description_with, moving_joint_names
from drpp_ros.monitoring.health import Health
from drpp_ros.ros import codecs
from drpp_ros.settings.declaration import declarations
from drpp_ros.settings.parameter_file import belongs_to_ros, not_a_parameter, settings_from
from drpp_ros.settings.system import S

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
DESCRIPTIONS = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
"""For a subscription, which gets one URDF from each publisher."""
_REPORT_PERIOD = 0.5
_LOG_PERIOD = 5.0


class RobotNode(Node, Generic[S]):
    """A node that starts its work once it knows the robot. Subclasses define `start` and `health`.

    Args:
        kind: The settings class, which also names the node. Each setting becomes a parameter.
        options: Passed on to `rclpy.node.Node`.

    Attributes:
        choices: The settings that the user has set, at the start or since, even if to the default.
        takes_changes: Whether it defines `change`. If not, every parameter is read-only.
    """

    takes_changes = False

    def __init__(self, kind: type[S], **options: Any) -> None:
        # A misspelt name must reach `_on_set`, which can then name the nearest valid one.
        super().__init__(kind.node, allow_undeclared_parameters=True, **options)
        given = given_parameters(self)
        self.settings = settings_from(kind, given, self.get_logger().warning)
        self.choices = {name: given[name] for name in declarations(kind) if name in given}
        # ROS lets not even a node change what it declared read-only.
        self._replaceable = getattr(self.settings, "self_calibrate", False)
        self._adopting = False
        self._declare_settings()

        self._logged: dict[str, float] = {}
        self._steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._unready: Health | None = None
        self._refused: S | None = None
        self.steady_timer(_REPORT_PERIOD, self._on_timer)
        if self.settings.model != "urdf" or self.settings.urdf:
            self.start()
            return
        self._descriptions: deque[str] = deque(maxlen=DESCRIPTIONS.depth)
        self.create_subscription(String, "robot_description", self._on_description, DESCRIPTIONS)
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

    def change(self, **values: Any) -> None:
        """Take new values of live settings, or refuse them by raising."""
        raise NotImplementedError

    def adopt(self, settings: S) -> None:
        """Put other settings in force. A node that calibrates itself shows them as parameters."""
        self.settings = settings
        if not self._replaceable:
            return
        changed = [
            Parameter(name, value=value)
            for name, value in _parameter_values(settings).items()
            if value != _value(self.get_parameter(name))
        ]
        self._adopting = True
        try:
            self.set_parameters_atomically(changed)
        finally:
            self._adopting = False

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

    def _declare_settings(self) -> None:
        values = _parameter_values(self.settings)
        for name, declared in declarations(type(self.settings)).items():
            unit = f" [{declared.unit}]" if declared.unit else ""
            descriptor = ParameterDescriptor(
                description=declared.description + unit,
                additional_constraints=declared.constraint,
                read_only=not (self.takes_changes and (declared.live or self._replaceable)),
                dynamic_typing=True,  # So that 50 passes for 50.0. The settings check the type.
            )
            self.declare_parameter(name, values[name], descriptor, ignore_override=True)
        self.add_on_set_parameters_callback(self._on_set)

    def _on_set(self, parameters: list[Parameter]) -> SetParametersResult:
        values = {each.name: _value(each) for each in parameters if not belongs_to_ros(each.name)}
        if self._adopting or not values:
            return SetParametersResult(successful=True)
        kind = type(self.settings)
        try:
            for name in values:
                if name not in declarations(kind):
                    raise InputError(not_a_parameter(name, kind))
                if not declarations(kind)[name].live:
                    raise InputError(f"{name} is read-only")
            self.change(**values)
        except DrppError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self.choices.update(values)
        return SetParametersResult(successful=True)

    def _on_description(self, message: String) -> None:
        """Take the arm's URDF among all that were heard. Those of other robots change nothing."""
        self._descriptions.append(message.data)
        joints = self.settings.joints or moving_joint_names(message.data)
        urdf = description_with(self._descriptions, joints)
        if urdf != message.data:
            return
        if self._unready:
            self.settings = self.settings.replace(robot_description=urdf)
            self._try_to_start()
        elif moving_joint_names(urdf):
            self.described(urdf)

    def _on_timer(self) -> None:
        if self._unready and self.settings.robot_description and self.settings is not self._refused:
            self._try_to_start()  # A parameter has been corrected.
        if self.started:
            self.tidy()
        if self._diagnostics.get_subscription_count():
            name = self.get_fully_qualified_name().lstrip("/")
            message = DiagnosticArray(status=[codecs.status(name, self._unready or self.health())])
            message.header.stamp = codecs.time_of(self.now())
            self._diagnostics.publish(message)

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


def given_parameters(node: Node) -> dict[str, Any]:
    """Return what ROS read for a node from its arguments and files.

    rclpy's public way to these, declaring them all automatically, raises on an empty list.
    """
    return {name: _value(parameter) for name, parameter in node._parameter_overrides.items()}


def _value(parameter: Parameter) -> Any:
    """Return a parameter's value. ROS reads `[]` in a file as no value."""
    return [] if parameter.value is None else parameter.value


def _parameter_values(settings: S) -> dict[str, Any]:
    values = {name: getattr(settings, name) for name in declarations(type(settings))}
    return {name: list(each) if isinstance(each, tuple) else each for name, each in values.items()}
