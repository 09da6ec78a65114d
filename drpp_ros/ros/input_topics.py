"""The predictor's input topics, on which it waits directly.

rclpy's executor builds a new wait set of all the node's services, timers and events for every
message. That takes longer than a prediction does. The calls here are those that the executor makes
itself, in Humble, Jazzy and Kilted alike.
"""

from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.subscription import Subscription
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

from drpp_ros.monitoring.health import Finding
from drpp_ros.prediction.handover import MessageBatch
from drpp_ros.ros import codecs
from drpp_ros.ros.robot_node import RobotNode
from drpp_ros.settings.predictor import PredictorSettings

_STATE_TYPE = "sensor_msgs/msg/JointState"
_COMMAND_SOURCES = {
    _STATE_TYPE: "joint_state",
    "std_msgs/msg/Float64MultiArray": "array",
    "control_msgs/msg/JointTrajectoryControllerState": "controller_state",
}
_MOST_AT_ONCE = 1000


class _HiddenFromExecutor(ReentrantCallbackGroup):
    """Keeps its subscriptions away from the executor. Their QoS events still reach it."""

    def can_execute(self, entity: Any) -> bool:
        return not hasattr(entity, "msg_type")


class InputTopics:
    """Subscribes to states and plans, and to commands once it is told their kind.

    Attributes:
        state_topic: The full name, as is `command_topic`.
        command_source: The kind of commands that is listened for. `measured` if none is.
    """

    def __init__(self, node: RobotNode[PredictorSettings]) -> None:
        self._node = node
        self._clock = node.get_clock()
        self._group = _HiddenFromExecutor()
        settings = node.settings
        states = _choose_topic(node, "joint_states", settings.calibrated_state_topic)
        self._commands = _choose_topic(node, "joint_commands", settings.calibrated_command_topic)
        self.state_topic = node.resolve_topic_name(states)
        self.command_topic = node.resolve_topic_name(self._commands)
        self.command_source = "measured"
        # Each subscription, with the function that reads its messages. That of commands is last.
        self._sources: list[tuple[Subscription, Callable[[Any], Any]]] = []
        self._subscribe(states, JointState, codecs.sample_of)
        self._subscribe("planned_commands", JointTrajectory, codecs.plan_of)

    def listen_for(self, source: str) -> None:
        """Subscribe to this kind of commands, in place of any other."""
        if source in ("measured", self.command_source):
            return
        kind, read = codecs.command_reader(source)
        if self.command_source != "measured":
            self._wait_set.clear_entities()
            self._node.destroy_subscription(self._sources.pop()[0])
        self._subscribe(self._commands, kind, read)
        self.command_source = source

    def wait(self, timeout: float) -> MessageBatch:
        """Wait for a message or for `timeout` seconds. Return all that the subscriptions hold."""
        self._wait_set.clear_entities()
        for subscription, _ in self._sources:
            self._wait_set.add_subscription(subscription.handle)
        self._wait_set.wait(max(round(timeout * 1e9), 0))
        if self._clock.ros_time_is_active:
            self._follow_simulated_time()
        batch = MessageBatch([], [], [])
        for index, (subscription, read) in enumerate(self._sources):
            if self._wait_set.is_ready("subscription", index):
                batch[index].extend(map(read, _take(subscription)))
        return batch

    def published_source(self) -> str | None:
        """Return the kind of commands that the command topic has a publisher of, if any."""
        publishers = self._node.get_publishers_info_by_topic(self.command_topic)
        sources = (_COMMAND_SOURCES.get(each.topic_type) for each in publishers)
        return next(filter(None, sources), None)

    def findings(self) -> list[Finding]:
        """Say so if nobody publishes the states."""
        if self._node.count_publishers(self.state_topic):
            return []
        others = ", ".join(self.other_state_topics())
        hint = f", but there is {others}; set the namespace or state_topic" if others else ""
        return [("warn", f"nobody publishes {self.state_topic}{hint}")]

    def other_state_topics(self) -> list[str]:
        """List the topics that the user may have meant."""
        candidates = [
            name
            for name, types in self._node.get_topic_names_and_types()
            if _STATE_TYPE in types and name.endswith("joint_states") and name != self.state_topic
        ]
        return list(filter(self._node.count_publishers, candidates))

    def _subscribe(self, topic: str, kind: type, read: Callable[[Any], Any]) -> None:
        subscription = self._node.listen(kind, topic, lambda _: None, callback_group=self._group)
        self._sources.append((subscription, read))
        sizes = len(self._sources), 0, 0, 0, 0, 0
        self._wait_set: Any = rclpy_implementation.WaitSet(*sizes, self._node.context.handle)

    def _follow_simulated_time(self) -> None:
        """Read `/clock` now. The executor would get to it too seldom for times of arrival."""
        for subscription in self._node.subscriptions:
            if subscription.msg_type is Clock:
                for message in _take(subscription)[-1:]:
                    subscription.callback(message)


def _choose_topic(node: Node, usual: str, calibrated: str) -> str:
    """Return the calibration's topic, unless the usual one is remapped.

    A topic outside the node's namespace is likely another arm's, and is not used either.
    """
    remapped = node.resolve_topic_name(usual) != node.resolve_topic_name(usual, only_expand=True)
    if remapped or not calibrated:
        return usual
    namespace = node.get_namespace().rstrip("/")
    if node.resolve_topic_name(calibrated, only_expand=True).startswith(f"{namespace}/"):
        return calibrated
    node.get_logger().warning(
        f"the calibration was made on {calibrated}, which is outside the namespace {namespace}, "
        f"so {namespace}/{usual} is used; remap {usual} to choose another topic"
    )
    return usual


def _take(subscription: Subscription) -> list[Any]:
    handle = subscription.handle
    kind = subscription.msg_type
    messages: list[Any] = []
    while len(messages) < _MOST_AT_ONCE and (taken := handle.take_message(kind, False)):
        messages.append(taken[0])
    return messages
