"""Finds the root link of the URDF on `robot_description`."""

from collections.abc import Callable

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_msgs.msg import String

from drpp_ros.errors import DrppError
from drpp_ros.models.tree import parse, root_link
from drpp_ros.ros.robot_node import LATCHED
from drpp_ros.ros.runtime import spin

_STOP_CHECK_PERIOD = 0.2  # s


def wait_for_root_frame(args: list[str], stopped: Callable[[], bool]) -> str:
    """Return the root link, or nothing if stopped first. `args` may hold ROS arguments."""
    frames: list[str] = []

    def make_node() -> Node:
        node = Node("drpp_root_frame", start_parameter_services=False)

        def on_description(message: String) -> None:
            try:
                frames.append(root_link(parse(message.data)))
            except DrppError as error:
                node.get_logger().error(str(error))

        subscription = node.create_subscription(
            String, "robot_description", on_description, LATCHED
        )
        node.create_timer(
            _STOP_CHECK_PERIOD, lambda: None, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )
        node.get_logger().info(f"RViz starts once there is a URDF on {subscription.topic_name}")
        return node

    spin(make_node, lambda: bool(frames) or stopped(), args)
    return frames[0] if frames else ""
