"""The predictor's input topics, on which it waits directly.

rclpy's executor builds a new wait set of all the node's services, timers and events for every
message. That takes longer than a prediction does. The calls here are those that the executor makes
itself, in Humble, Jazzy and Kilted alike.
"""

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any, NamedTuple

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.subscription import Subscription
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

from drpp_ros.monitoring.health import Finding
from drpp_ros.prediction.handover import MessageBatch
from drpp_ros.recordings.topics import JOINT_STATE, may_hold_states
from drpp_ros.ros import codecs
from drpp_ros.ros.robot_node import RobotNode
from drpp_ros.settings.predictor import PredictorSettings

_MOST_AT_ONCE = 1000


class _HiddenFromExecutor(ReentrantCallbackGroup):
    """Keeps its subscriptions away from the executor. Their QoS events still reach it."""

    def can_execute(self, entity: Any) -> bool:
        return not hasattr(entity, "msg_type")


class _Input(NamedTuple):
    subscription: Subscription
    read: Callable[[Any], Any]


class InputTopics:
    """Subscribes to states and plans, and to commands once it is told their topics and kinds.

    Attributes:
        state_topic: The full name, as the other two are.
        own_command_topic: `joint_commands`, or what the user has put in its place.
        command_topic: Where the commands in use come from. Empty if there are none.
    """

    def __init__(self, node: RobotNode[PredictorSettings]) -> None:
        self._node = node
        self._clock = node.get_clock()
        self._group = _HiddenFromExecutor()
        settings = node.settings
        states = _choose_topic(node, "joint_states", settings.calibrated_state_topic)
        self._choose_commands = cache(partial(_choose_topic, node, "joint_commands"))
        self._own_commands = self._choose_commands(settings.calibrated_command_topic)
        self.state_topic = node.resolve_topic_name(states)
        self.own_command_topic = node.resolve_topic_name(self._own_commands)
        self.command_topic = ""
        self._states = self._subscribe(states, JointState, codecs.sample_of)
        self._plans = self._subscribe("planned_commands", JointTrajectory, codecs.plan_of)
        self._commands: dict[tuple[str, str], _Input] = {}  # By topic and `command_source`.
        self._in_use: dict[str, str] = {}
        self._on_trial: Mapping[str, str] = {}
        self._renew_wait_set()

    @property
    def is_command_topic_named(self) -> bool:
        """Whether the user has named one."""
        return self._own_commands != "joint_commands" or _is_remapped(self._node, "joint_commands")

    def command_topic_of(self, settings: PredictorSettings) -> str:
        """Return the full name of the topic that these settings read commands from, if any."""
        if settings.command_source == "measured":
            return ""
        codecs.command_reader(settings.command_source)  # Refuse a type that is not installed.
        topic = self._choose_commands(settings.calibrated_command_topic)
        return self._node.resolve_topic_name(topic)

    def use_commands(self, topic: str, source: str) -> None:
        """Listen to these commands, in place of those that were in use."""
        self.command_topic = topic
        self._in_use = {topic: source} if topic else {}
        self.try_commands(self._on_trial)

    def try_commands(self, sources: Mapping[str, str]) -> None:
        """Listen to these topics too, each for its `command_source`, and to no others."""
        self._on_trial = sources
        wanted = {**self._in_use, **sources}.items()
        if wanted == self._commands.keys():
            return
        self._wait_set.clear_entities()
        for key in self._commands.keys() - wanted:
            self._node.destroy_subscription(self._commands.pop(key).subscription)
        for topic, source in wanted - self._commands.keys():
            # A full name would be remapped once more.
            name = self._own_commands if topic == self.own_command_topic else topic
            self._commands[topic, source] = self._subscribe(name, *codecs.command_reader(source))
        self._renew_wait_set()

    def wait(self, timeout: float) -> MessageBatch:
        """Wait for a message or for `timeout` seconds. Return all that the subscriptions hold."""
        inputs = [self._states, self._plans, *self._commands.values()]
        self._wait_set.clear_entities()
        for subscription, _ in inputs:
            self._wait_set.add_subscription(subscription.handle)
        self._wait_set.wait(max(round(timeout * 1e9), 0))
        if self._clock.ros_time_is_active:
            self._follow_simulated_time()
        states, plans, *others = (
            list(map(read, _take(subscription)))
            if self._wait_set.is_ready("subscription", index)
            else []
            for index, (subscription, read) in enumerate(inputs)
        )
        by_topic = zip(self._commands, others, strict=True)
        return MessageBatch(states, plans, {topic: each for (topic, _), each in by_topic if each})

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
            if JOINT_STATE in types and name.endswith("joint_states") and name != self.state_topic
            if may_hold_states(name)
        ]
        return list(filter(self._node.count_publishers, candidates))

    def _subscribe(self, topic: str, kind: type, read: Callable[[Any], Any]) -> _Input:
        subscription = self._node.listen(kind, topic, lambda _: None, callback_group=self._group)
        return _Input(subscription, read)

    def _renew_wait_set(self) -> None:
        sizes = 2 + len(self._commands), 0, 0, 0, 0, 0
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
    if _is_remapped(node, usual) or not calibrated:
        return usual
    namespace = node.get_namespace().rstrip("/")
    if node.resolve_topic_name(calibrated, only_expand=True).startswith(f"{namespace}/"):
        return calibrated
    node.get_logger().warning(
        f"the calibration was made on {calibrated}, which is outside the namespace {namespace}, "
        f"so {namespace}/{usual} is used; remap {usual} to choose another topic"
    )
    return usual


def _is_remapped(node: Node, topic: str) -> bool:
    return node.resolve_topic_name(topic) != node.resolve_topic_name(topic, only_expand=True)


def _take(subscription: Subscription) -> list[Any]:
    handle = subscription.handle
    kind = subscription.msg_type
    messages: list[Any] = []
    while len(messages) < _MOST_AT_ONCE and (taken := handle.take_message(kind, False)):
        messages.append(taken[0])
    return messages
