"""A real DDS participant that starts nodes and talks to them. The tests use it too."""

import itertools
import os
import time
from contextlib import ExitStack

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from drpp_ros.ros.bringup import NodeProcess, stay_on_loopback
from drpp_ros.settings.parameter_file import config_path

_DOMAINS = itertools.count(os.getpid())


def isolate():
    """Keep this process and its children on loopback, in a domain that no recent probe used."""
    stay_on_loopback()
    # Tests that run side by side share the domains out.
    workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    domains = range(20, 100)[worker::workers]
    os.environ["ROS_DOMAIN_ID"] = str(domains[next(_DOMAINS) % len(domains)])


class Probe(ExitStack):
    """A node in a domain of its own. Leaving the context ends every process that it started."""

    def __init__(self, isolated=True):
        super().__init__()
        if isolated:
            isolate()
        context = rclpy.Context()
        rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
        self.callback(context.try_shutdown)
        self.node = rclpy.create_node("probe", context=context, start_parameter_services=False)
        self.callback(self.node.destroy_node)
        self._executor = SingleThreadedExecutor(context=context)
        self.callback(self._executor.shutdown)
        self._executor.add_node(self.node)
        self.children = []

    def start(self, name, config=None, *ros_args, **parameters):
        """Start one of the package's nodes."""
        child = NodeProcess(name, config and config_path(config), parameters, *ros_args)
        self.callback(child.stop)
        self.children.append(child)
        return child

    def collect(self, kind, topic, convert=lambda message: message, qos=1000):
        """Return a list that fills with a topic's messages."""
        received = []

        def keep(message):
            received.append(convert(message))

        self.node.create_subscription(kind, topic, keep, qos)
        return received

    def publisher(self, kind, topic, qos=1000, subscribers=1):
        """Return a publisher, once it has its subscribers."""
        publisher = self.node.create_publisher(kind, topic, qos)
        count = publisher.get_subscription_count
        self.until(lambda: count() >= subscribers, f"a subscriber to {topic}")
        return publisher

    def spin(self, seconds):
        """Receive for this long."""
        end = time.perf_counter() + seconds
        self._executor.spin_once(0)
        while (left := end - time.perf_counter()) > 0:
            self._executor.spin_once(left)

    def until(self, condition, what="the condition", timeout=60, meanwhile=None):
        """Receive until a condition holds, and return its value. Call `meanwhile` every 20 ms."""
        end = time.monotonic() + timeout
        while not (value := condition()):
            if time.monotonic() > end:
                outputs = [child.output() for child in self.children]
                raise TimeoutError("\n".join([f"waited in vain for {what}", *outputs]))
            if meanwhile:
                meanwhile()
                self.spin(0.02)
            else:
                self._executor.spin_once(0.02)
        return value
