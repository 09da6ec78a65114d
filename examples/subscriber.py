"""Prints where each prediction expects the first joint, at the end of the horizon."""

from contextlib import suppress

import rclpy
from rclpy.executors import ExternalShutdownException
from std_msgs.msg import Float64MultiArray

from drpp_ros import decode


def show(message):
    """Print the centre of the last region, and its reach along the first entry of the state."""
    region = decode(message)
    ahead = len(region.vector) * region.dt
    reach = region.matrix[-1, 0, 0] ** 0.5
    print(f"in {ahead:g} s: {region.vector[-1, 0]:.4f} +- {reach:.4f} rad", flush=True)


def main():
    """Listen until Ctrl-C."""
    rclpy.init()
    node = rclpy.create_node("drpp_listener")
    node.create_subscription(Float64MultiArray, "drpp_predictor/ellipsoid", show, 1)
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)
    rclpy.try_shutdown()


if __name__ == "__main__":
    main()
