"""Waits on a few subscriptions directly.

rclpy's executor builds a new wait set of all the node's services, timers and events for every
message. That takes longer than a prediction does. The calls here are those that the executor makes
itself, in Humble, Jazzy and Kilted alike.
"""

from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.subscription import Subscription
from rosgraph_msgs.msg import Clock

from drpp_ros.ros.robot_node import RobotNode

_MOST_AT_ONCE = 1000


class _Withheld(ReentrantCallbackGroup):
    """Keeps its subscriptions away from the executor. Their QoS events still reach it."""

    def can_execute(self, entity: Any) -> bool:
        return not hasattr(entity, "msg_type")


class Inbox:
    """Subscribes a node to some topics."""

    def __init__(self, node: RobotNode[Any]) -> None:
        self._node = node
        self._clock = node.get_clock()
        self._group = _Withheld()
        self._sources: dict[str, tuple[Subscription, Callable[[Any], Any]]] = {}

    def subscribe(self, key: str, kind: type, topic: str, read: Callable[[Any], Any]) -> None:
        """Collect a topic under a key, in place of any other. `read` converts each message."""
        node = self._node
        if key in self._sources:
            self._wait_set.clear_entities()
            node.destroy_subscription(self._sources.pop(key)[0])
        subscription = node.listen(kind, topic, lambda _: None, callback_group=self._group)
        self._sources[key] = subscription, read
        count = len(self._sources)
        self._wait_set: Any = rclpy_implementation.WaitSet(
            count, 0, 0, 0, 0, 0, node.context.handle
        )

    def wait(self, timeout: float) -> dict[str, list[Any]]:
        """Wait for a message or for `timeout` seconds. Return all that each subscription holds."""
        self._wait_set.clear_entities()
        for subscription, _ in self._sources.values():
            self._wait_set.add_subscription(subscription.handle)
        self._wait_set.wait(max(round(timeout * 1e9), 0))
        if self._clock.ros_time_is_active:
            self._follow_simulated_time()
        received = {}
        for index, (key, (subscription, read)) in enumerate(self._sources.items()):
            ready = self._wait_set.is_ready("subscription", index)
            received[key] = list(map(read, _take(subscription))) if ready else []
        return received

    def _follow_simulated_time(self) -> None:
        """Read `/clock` now. The executor would get to it too seldom for times of arrival."""
        for subscription in self._node.subscriptions:
            if subscription.msg_type is Clock:
                for message in _take(subscription)[-1:]:
                    subscription.callback(message)


def _take(subscription: Subscription) -> list[Any]:
    handle = subscription.handle
    kind = subscription.msg_type
    messages: list[Any] = []
    while len(messages) < _MOST_AT_ONCE and (taken := handle.take_message(kind, False)):
        messages.append(taken[0])
    return messages
