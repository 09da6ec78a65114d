"""The predictor's input topics."""

from typing import Any, NamedTuple

from rclpy.node import Node
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

from drpp_ros.inputs.messages import JointSample
from drpp_ros.monitoring.health import Finding
from drpp_ros.prediction.handover import Plan
from drpp_ros.ros import codecs
from drpp_ros.ros.inbox import Inbox
from drpp_ros.ros.robot_node import RobotNode
from drpp_ros.settings.predictor import PredictorSettings

_STATE_TYPE = "sensor_msgs/msg/JointState"
_COMMAND_SOURCES = {
    _STATE_TYPE: "joint_state",
    "std_msgs/msg/Float64MultiArray": "array",
    "control_msgs/msg/JointTrajectoryControllerState": "controller_state",
}


class Batch(NamedTuple):
    """The messages that have queued up, oldest first."""

    states: list[JointSample]
    commands: list[JointSample]
    plans: list[Plan]


class Inputs:
    """Subscribes to states and plans, and to commands once it is told their kind.

    Attributes:
        state_topic: The full name, as is `command_topic`.
        command_source: The kind of commands that is listened for. `measured` if none is.
    """

    def __init__(self, node: RobotNode[Any], settings: PredictorSettings) -> None:
        self._node = node
        states = _choose_topic(node, "joint_states", settings.calibrated_state_topic)
        self._commands = _choose_topic(node, "joint_commands", settings.calibrated_command_topic)
        self.state_topic = node.resolve_topic_name(states)
        self.command_topic = node.resolve_topic_name(self._commands)
        self.command_source = "measured"
        self._inbox = Inbox(node)
        self._inbox.subscribe("states", JointState, states, codecs.sample_of)
        self._inbox.subscribe("plans", JointTrajectory, "planned_commands", codecs.plan_of)

    def listen_for(self, source: str) -> None:
        """Subscribe to this kind of commands, in place of any other."""
        if source not in ("measured", self.command_source):
            kind, read = codecs.command_reader(source)
            self._inbox.subscribe("commands", kind, self._commands, read)
            self.command_source = source

    def wait(self, timeout: float) -> Batch:
        """Wait for a message, or for `timeout` seconds."""
        received = self._inbox.wait(timeout)
        return Batch(received["states"], received.get("commands", []), received["plans"])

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
