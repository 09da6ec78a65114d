"""Waits on a few subscriptions directly.

rclpy's executor builds a new wait set of all the node's services, timers and events for every
message. That takes longer than a prediction does. The calls here are those that the executor makes
itself, in Humble, Jazzy and Kilted alike.
"""

from collections.abc import Sequence
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation
from rosgraph_msgs.msg import Clock

from drpp_ros.ros.robot_node import RobotNode

_MOST_AT_ONCE = 1000


class _Withheld(ReentrantCallbackGroup):
    """Keeps its subscriptions away from the executor. Their QoS events still reach it."""

    def can_execute(self, entity: Any) -> bool:
        return not hasattr(entity, "msg_type")


class Inbox:
    """Subscribes a node to some topics, each given as a message type and a name."""

    def __init__(self, node: RobotNode[Any], topics: Sequence[tuple[type, str]]) -> None:
        self._node = node
        self._clock = node.get_clock()
        group = _Withheld()
        subscriptions = [
            node.listen(kind, topic, lambda _: None, callback_group=group) for kind, topic in topics
        ]
        self._sources = [(each.handle, each.msg_type) for each in subscriptions]
        self._wait_set = rclpy_implementation.WaitSet(
            len(topics), 0, 0, 0, 0, 0, node.context.handle
        )

    def wait(self, timeout: float) -> list[list[Any]]:
        """Wait for a message or for `timeout` seconds. Return all that each subscription holds."""
        self._wait_set.clear_entities()
        for handle, _ in self._sources:
            self._wait_set.add_subscription(handle)
        self._wait_set.wait(max(round(timeout * 1e9), 0))
        if self._clock.ros_time_is_active:
            self._follow_simulated_time()
        ready = self._wait_set.is_ready
        return [
            _take(*source) if ready("subscription", index) else []
            for index, source in enumerate(self._sources)
        ]

    def _follow_simulated_time(self) -> None:
        """Read `/clock` now. The executor would get to it too seldom for times of arrival."""
        for subscription in self._node.subscriptions:
            if subscription.msg_type is Clock:
                for message in _take(subscription.handle, Clock)[-1:]:
                    subscription.callback(message)


def _take(handle: Any, kind: type) -> list[Any]:
    messages: list[Any] = []
    while len(messages) < _MOST_AT_ONCE and (taken := handle.take_message(kind, False)):
        messages.append(taken[0])
    return messages
