"""Runs a node until it is told to stop. Also the small nodes of `drpp demo` and of RViz's start."""

import gc
import sys
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.clock import Clock, ClockType
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import String

from drpp_ros.errors import DrppError, InputError
from drpp_ros.models.tree import movable_joints, parse, root_link
from drpp_ros.monitoring.health import Health, Level
from drpp_ros.ros.codecs import LEVELS
from drpp_ros.ros.robot_node import DESCRIPTIONS, RobotNode, given_parameters
from drpp_ros.settings.parameter_file import open_for_ros, wrong_namespace

_LEVEL_NAMES: dict[bytes, Level] = {code: name for name, code in LEVELS.items()}
_STOP_CHECK_PERIOD = 0.2  # s


def spin(
    make_node: Callable[[], Node], stopped: Callable[[], bool], args: list[str] | None = None
) -> None:
    """Spin a node, which must have a timer, until `stopped` returns true.

    The caller handles signals. rclpy's own handler would shut the context down under a running
    callback, whose next publish then raises.
    """
    # Read the files before ROS does, whose refusals name no remedy.
    words = sys.argv if args is None else args
    paths = [Path(value) for flag, value in pairwise(words) if flag == "--params-file"]
    files = [open_for_ros(path) for path in paths if not path.is_fifo()]
    try:
        rclpy.init(args=args, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"ROS refuses the arguments: {error}") from error
    try:
        node = make_node()
        for file in files:
            misplaced = wrong_namespace(file, node.get_fully_qualified_name())
            for text in filter(None, [*file.warnings, misplaced]):
                node.get_logger().warning(text)
        gc.freeze()  # A full collection would otherwise visit every module, for several steps.
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        try:
            serve = node.serve if isinstance(node, RobotNode) else SingleThreadedExecutor.spin_once
            while not stopped():
                serve(executor)
        finally:
            executor.shutdown()
            node.destroy_node()
    except ExternalShutdownException:
        pass
    finally:
        rclpy.try_shutdown()


class DiagnosticsMonitor(Node):
    """Keeps each node's last report in `reports`, and calls `refresh` four times a second."""

    def __init__(self, reports: dict[str, Health], refresh: Callable[[], None]) -> None:
        super().__init__("drpp_demo")
        self._reports = reports
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)
        self.create_timer(0.25, refresh)

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            values = {pair.key: pair.value for pair in status.values}
            level = _LEVEL_NAMES.get(status.level, "error")
            self._reports[status.name] = Health(level, status.message, values)


def wait_for_root_frame(args: list[str], stopped: Callable[[], bool]) -> str:
    """Return the root frame of the arm on `robot_description`, or nothing if stopped first."""
    frames: list[str] = []

    def make_node() -> Node:
        node = Node("drpp_root_frame", start_parameter_services=False)
        prefix = given_parameters(node).get("frame_prefix", "")

        def on_description(message: String) -> None:
            try:
                robot = parse(message.data)
                if movable_joints(robot):  # A camera may publish its own URDF there.
                    frames.append(prefix + root_link(robot))
            except DrppError as error:
                node.get_logger().error(str(error))

        subscription = node.create_subscription(
            String, "robot_description", on_description, DESCRIPTIONS
        )
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        node.create_timer(_STOP_CHECK_PERIOD, lambda: None, clock=steady)
        node.get_logger().info(f"RViz starts once there is a URDF on {subscription.topic_name}")
        return node

    spin(make_node, lambda: bool(frames) or stopped(), args)
    return frames[0] if frames else ""
