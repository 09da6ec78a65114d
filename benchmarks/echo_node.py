"""The yardstick: a bare rclpy node that answers each state with an array of a given length."""

import sys
from array import array
from contextlib import suppress

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray


def main(namespace, length):
    """Echo until stopped."""
    rclpy.init(args=[])
    node = rclpy.create_node("drpp_predictor", namespace=namespace)
    publisher = node.create_publisher(Float64MultiArray, "~/gaussian", 100)
    answer = Float64MultiArray(data=array("d", bytes(8 * length)))

    def on_state(message):
        answer.data[0] = message.header.stamp.sec
        answer.data[1] = message.header.stamp.nanosec
        publisher.publish(answer)

    qos = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
    node.create_subscription(JointState, "joint_states", on_state, qos)
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
