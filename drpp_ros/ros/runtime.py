"""Runs a node until it is told to stop."""

from collections.abc import Callable

import rclpy
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from drpp_ros.ros.robot_node import RobotNode


def spin(
    make_node: Callable[[], Node], stopped: Callable[[], bool], args: list[str] | None = None
) -> None:
    """Spin a node, which must have a timer, until `stopped` returns true.

    The caller handles signals. rclpy's own handler would shut the context down under a running
    callback, whose next publish then raises.
    """
    rclpy.init(args=args, signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = make_node()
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
