"""Runs a node until it is told to stop."""

import gc
import sys
from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path

import rclpy
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from drpp_ros.errors import InputError
from drpp_ros.ros.robot_node import RobotNode
from drpp_ros.settings.parameter_file import open_for_ros, wrong_namespace
from drpp_ros.settings.ros_yaml import ParameterFile


def spin(
    make_node: Callable[[], Node], stopped: Callable[[], bool], args: list[str] | None = None
) -> None:
    """Spin a node, which must have a timer, until `stopped` returns true.

    The caller handles signals. rclpy's own handler would shut the context down under a running
    callback, whose next publish then raises.
    """
    files = _parameter_files(sys.argv if args is None else args)
    try:
        rclpy.init(args=args, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"ROS refuses the arguments: {error}") from error
    try:
        node = make_node()
        _warn_about(files, node)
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


def _parameter_files(args: Sequence[str]) -> list[ParameterFile]:
    """Read the files before ROS does, whose refusals name no remedy."""
    paths = [Path(value) for flag, value in pairwise(args) if flag == "--params-file"]
    return [open_for_ros(path) for path in paths if not path.is_fifo()]


def _warn_about(files: Sequence[ParameterFile], node: Node) -> None:
    for file in files:
        for text in (*file.warnings, wrong_namespace(file, node.get_fully_qualified_name())):
            if text:
                node.get_logger().warning(text)
